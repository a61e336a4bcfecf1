"""The result of a calibration, in memory and as read back from its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import read_table
from abm.files.text import read_text
from abm.notes import Note, worded
from abm.scenario.loading import load_scenario, read_toml
from abm.scenario.schema import Scenario
from experiments.calibration.checks import Check
from experiments.calibration.inference.priors import Parameter
from experiments.calibration.keys import RESPONSE_TO_TRAPS, Template
from experiments.calibration.observation.statistics import SurveyOutline
from experiments.json_values import json_ready
from experiments.trapping.movement.result import MovementFitData

CALIBRATED, POSTERIOR, SUMMARY = "calibrated.toml", "posterior.csv", "calibration.json"
SURVEY = "survey.toml"


@dataclass(frozen=True, repr=False)
class CalibrationData:
    """The result of a calibration. `experiments.Calibration` describes the attributes."""

    outline: SurveyOutline
    fit: MovementFitData | None
    parameters: dict[str, Parameter]
    nuisance: dict[str, Parameter]
    posterior: pd.DataFrame
    sites: pd.DataFrame | None
    checks: dict[str, Check]
    sessions: pd.DataFrame
    distances: pd.DataFrame | None
    scenario: Scenario
    survey_scenario: Scenario | None
    template: Template
    simulations: int
    warnings: list[Note]
    seed: int | None = None

    @property
    def notes(self) -> list[str]:
        """The warnings, as sentences."""
        return worded(self.warnings)

    @property
    def missed(self) -> list[Check]:
        """The checks in which the simulated surveys differ from the real one, worst first."""
        missed = (check for check in self.checks.values() if check.missed)
        return sorted(missed, key=lambda check: -abs(check.surprise))

    def changes(self, draw: int) -> dict[str, Any]:
        """Return one draw as changes to `scenario`, as `load_scenario` takes them.

        Args:
            draw: A row of `posterior`. The rows are in random order, and the index wraps around.
        """
        return self.template.changes(self.posterior.iloc[draw % len(self.posterior)].to_dict())

    def summary(self) -> dict[str, Any]:
        """Return the calibration as plain dictionaries, with None where there is no value."""
        sites = None if self.sites is None else self.sites.set_index("site").to_dict("index")
        summary = {
            "source": self.outline.source,
            "simulations": self.simulations,
            "serology": self.outline.prevalence is not None,
            "held": list(self.template.held),
            "parameters": {key: each.summary() for key, each in self.parameters.items()},
            "nuisance": {key.partition(".")[2]: n.summary() for key, n in self.nuisance.items()},
            "sites": sites,
            "checks": {name: check.summary() for name, check in self.checks.items()},
            "notes": self.notes,
        }
        return dict(json_ready(summary))


@dataclass(frozen=True)
class SavedCalibration:
    """A calibration, as read from its output folder."""

    scenario: Scenario  # the base scenario with the posterior's medians
    posterior: pd.DataFrame  # a row for each draw, and a column for each estimated key
    summary: dict[str, Any]  # the contents of calibration.json
    response_to_traps: dict[str, Any]  # the keys of `[trapping]` for that; empty for counts


def folder_of(posterior: str | Path) -> Path:
    """Return the folder that --posterior names, directly or by a file in it."""
    path = Path(posterior)
    return path.parent if path.is_file() else path


def open_calibration(source: str | Path) -> SavedCalibration:
    """Read a calibration from the output folder of `calibrate` or `study`, or a file in it."""
    folder = folder_of(source)
    for name in (POSTERIOR, CALIBRATED, SUMMARY):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has no {name}. Give the folder of a finished `calibrate`, or of a "
                "`study` that calibrated."
            )
    try:
        summary = json.loads(read_text(folder / SUMMARY))
        wanted = list(summary["parameters"])
        summary["held"], summary["serology"] = list(summary["held"]), bool(summary["serology"])
    except (ValueError, KeyError, TypeError):
        message = f"{folder / SUMMARY} is damaged. Calibrate again, with --resume."
        raise InputError(message) from None
    table = read_table(folder / POSTERIOR, expect=wanted)
    posterior = pd.DataFrame({key: table.numbers(key) for key in wanted})
    if posterior.empty or not np.isfinite(posterior.to_numpy()).all():
        raise InputError(f"{folder / POSTERIOR} has empty cells, or no draws. Fix or remove them.")
    traps = read_toml(folder / SURVEY).get("trapping", {}) if (folder / SURVEY).is_file() else {}
    names = (key.removeprefix("trapping.") for key in RESPONSE_TO_TRAPS)
    response = {name: traps[name] for name in names if name in traps}
    return SavedCalibration(load_scenario(folder / CALIBRATED), posterior, summary, response)
