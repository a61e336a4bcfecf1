"""Open the calibration that `study --posterior` uses, and the fit of movement that goes with it."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.text import read_text
from abm.scenario.loading import load_scenario
from abm.scenario.saving import fingerprint_of
from abm.scenario.schema import Scenario
from experiments.calibration.checks import Check
from experiments.calibration.inference.priors import Parameter, Prior
from experiments.calibration.keys import Template
from experiments.calibration.observation.live_trapping import live_trapping
from experiments.calibration.observation.statistics import SurveyOutline, Visits
from experiments.calibration.result import SURVEY, SavedCalibration, folder_of, open_calibration
from experiments.commands.calibrate import SESSIONS, SITES, Calibration
from experiments.commands.fit import MovementFit, fit
from experiments.commands.resuming import identity_of
from experiments.commands.stored.file import RESULT, open_results
from experiments.studies.result import StudyData
from experiments.trapping.readers.options import list_sources
from experiments.trapping.readers.reading import Captures

SAME_CAPTURES = ("captures", "individuals", "pooled_spread", "seroprevalence")  # keys of fit.json
SAME_SETTINGS = ("max_lag", "drift", "groups")


@dataclass(frozen=True)
class ReusedCalibration:
    """The calibration in a folder, with all that a study needs of it."""

    folder: Path
    rates: Calibration
    movement: MovementFit | None = None  # None if the folder stores no fit
    earlier_base: Scenario | None = None  # the base of the study that wrote the folder

    @classmethod
    def open(cls, source: str | Path) -> "ReusedCalibration":
        """Read the folder of `calibrate` or `study`, from its stored result if it has one."""
        saved, folder = open_calibration(source), folder_of(source)
        if not (folder / RESULT).is_file():
            try:
                return cls(folder, _from_tables(folder, saved))
            except (OSError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"A study cannot use the calibration in {folder}, because its files are "
                    f"incomplete ({error}). Copy the whole folder, or calibrate again."
                ) from None
        stored = open_results(folder)
        is_study = isinstance(stored, StudyData)
        rates = replace(stored.calibration.rates if is_study else stored, posterior=saved.posterior)
        return cls(folder, rates, stored.fit, stored.base if is_study else None)

    @property
    def identity(self) -> str:
        """A hash of the draws and of the scenario that they go into."""
        rates = self.rates
        scenarios = map(fingerprint_of, (rates.scenario, load_scenario(rates.template.tables)))
        return identity_of(rates.posterior.to_dict("list"), *scenarios, sorted(rates.template.held))

    def with_movement(
        self, captures: Captures | MovementFit, seed: int, fitting: dict[str, Any]
    ) -> "tuple[Calibration, MovementFit]":
        """Return the calibration and its fit. Any captures must be those that it was made from."""
        to_counts = "caught" not in set(self.rates.sessions["quantity"])
        has_captures = isinstance(captures, MovementFit) or list_sources(captures)
        if not (has_captures or fitting):
            if self.movement:
                return self.rates, self.movement
            if to_counts:
                raise InputError(
                    f"The calibration in {self.folder} is to counts, which say nothing of "
                    "movement. Give captures too, or a published --diffusion and --home-sigma."
                )
            raise InputError(
                f"{self.folder} does not store the whole fit of movement, which a study needs. "
                "Give the same captures again. They will be fitted, but not calibrated."
            )
        if not (has_captures or to_counts):
            raise InputError(
                f"The calibration in {self.folder} has its own fit of movement, so the options "
                f"for fitting do not apply. Drop {', '.join(fitting)}."
            )
        if not isinstance(captures, MovementFit):
            captures = fit(captures, seed=seed, **fitting)
        if to_counts:
            return self.rates, captures
        self._check_same_fit(captures)
        if self.movement:
            return self.rates, self.movement
        return replace(self.rates, fit=captures, outline=live_trapping(captures).outline), captures

    def _check_same_fit(self, movement: MovementFit) -> None:
        """Raise InputError unless a fit has the calibration's captures and options."""
        try:
            then = json.loads(read_text(self.folder / "fit.json"))
            before = [then[key] for key in SAME_CAPTURES], then["settings"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.folder / 'fit.json'} is damaged. Calibrate again.") from None
        now = movement.summary()
        numbers = np.array([before[0], [now.get(key) for key in SAME_CAPTURES]], dtype=float)
        advice = "Drop the captures" if self.movement else "Give the same captures and options"
        advice += ", or drop --posterior to calibrate again."
        if not np.allclose(numbers[0], numbers[1], rtol=1e-6, equal_nan=True):
            raise InputError(
                f"The calibration in {self.folder} is to {self.rates.outline.source}. These data "
                f"differ, or were read differently: {movement.source}. {advice}"
            )
        if differing := [k for k in SAME_SETTINGS if before[1].get(k) != now["settings"].get(k)]:
            raise InputError(
                f"The calibration in {self.folder} was fitted with another value of "
                f"{', '.join(differing)}. {advice}"
            )


def _from_tables(folder: Path, saved: SavedCalibration) -> Calibration:
    """Rebuild a calibration from a folder without a stored result, as the first release wrote."""
    summary = saved.summary
    sessions = pd.read_csv(folder / SESSIONS, dtype={"site": str})
    if "date" in sessions:
        sessions["date"] = pd.to_datetime(sessions["date"])
    checks = {
        name: Check(**{key: _or_nan(check[key]) for key in Check.__dataclass_fields__})
        for name, check in summary["checks"].items()
    }
    prevalence = None
    if summary["serology"] and "seroprevalence" in checks:
        prevalence = checks["seroprevalence"].observed
    elif summary["serology"]:
        prevalence = float(sessions.query("quantity == 'seroprevalence'")["observed"].mean())
    unknown = np.empty(0)  # The rest of the outline serves only to run a calibration.
    outline = SurveyOutline(
        source=summary["source"],
        sites=tuple(sessions["site"].unique()),
        extents=unknown,
        visits=Visits(unknown.astype(int), unknown, unknown),
        last_day=math.nan,
        dated="date" in sessions,
        density=math.nan,
        prevalence=prevalence,
        mice=math.nan,
    )
    nuisance = {f"survey.{name}": each for name, each in summary["nuisance"].items()}
    return Calibration(
        outline=outline,
        fit=None,
        parameters={key: _parameter(key, each) for key, each in summary["parameters"].items()},
        nuisance={key: _parameter(key, each) for key, each in nuisance.items()},
        posterior=saved.posterior,
        sites=pd.read_csv(folder / SITES, dtype={"site": str}) if summary["sites"] else None,
        checks=checks,
        sessions=sessions,
        distances=None,
        scenario=saved.scenario,
        survey_scenario=load_scenario(folder / SURVEY) if (folder / SURVEY).is_file() else None,
        template=Template.of(saved.scenario, summary["held"]),
        simulations=summary["simulations"],
        warnings=summary["notes"],
    )


def _parameter(key: str, saved: dict[str, Any]) -> Parameter:
    """Rebuild a parameter from its entry in calibration.json."""
    phase_of = key.removesuffix("peak") + "amplitude" if key.endswith(".peak") else None
    prior = Prior(key, label=saved["label"], phase_of=phase_of, **saved["prior"])
    ratio = saved["ratio"] and tuple(saved["ratio"].values())
    ends = saved["estimate"], saved["low"], saved["high"]
    return Parameter(*ends, prior, saved["narrowing"], saved["edge"], ratio)


def _or_nan(value: Any) -> Any:
    """Return NaN for a null of JSON, and any other value as it is."""
    return math.nan if value is None else value
