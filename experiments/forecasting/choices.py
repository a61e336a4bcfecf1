"""Turn the user's options, and any calibration, into the choices for a forecast's model."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import is_number
from abm.scenario.loading import Source, apply_setting, load_scenario
from abm.scenario.saving import digest
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.default_priors import KeysToEstimate, parse_wanted
from experiments.calibration.keys import Tables
from experiments.calibration.problem import can_be_held
from experiments.calibration.result import SavedCalibration
from experiments.forecasting.baselines import MONTH
from experiments.forecasting.model.climate import ClimateIndex
from experiments.forecasting.notes import ForecastNote
from experiments.forecasting.priors import (
    EXTRA_DEFAULTS,
    FALSE_POSITIVE,
    ModelChoices,
    read_climates,
)
from experiments.forecasting.result import EstimatedRates, ForecastData
from experiments.forecasting.running import AllRates

# Counts cannot tell the sexes or the transients apart, so the default mice have neither.
USUAL_MICE = {
    "population.mating": "any",
    "population.birth_rate": 0.03,
    "population.transient_fraction": 0,
    "infection.contact_rate": {"default": 0.001, "any -> juvenile": 0},
    "movement": None,
}
# These have another meaning on a calibration's lattice, or none on a plot.
NOT_FROM_A_CALIBRATION = (
    *(keys.CAPACITY, keys.CONTACT, keys.IMMIGRATION, keys.IMPORT),
    *("movement", "trapping", keys.TRAP_VARIATION, "population.variation.home_sigma"),
)
WITHOUT_EFFECT = ("movement", "space", "trapping", "initial", "record", "zones")


@dataclass(frozen=True)
class UserModel:
    """The options that define the model of a forecast, as `forecast` takes them."""

    base: Source | None = None
    changes: dict[str, Any] = field(default_factory=dict)
    hold: tuple[str, ...] = ()
    estimate: KeysToEstimate | None = None

    @cached_property
    def options(self) -> str:
        """A hash of these options, apart from the interventions and the files of any series."""
        base = None if self.base is None else to_data(load_scenario(self.base))
        changes = {k: v for k, v in self.changes.items() if k not in self._intervention_keys}
        facts = [_without_files(base), _without_files(changes), sorted(self.hold)]
        return digest([*facts, parse_wanted(self.estimate)], str)

    def resolve(
        self, calibration: SavedCalibration | None, months: int, notes: list[Note]
    ) -> tuple[ModelChoices, list[Tables]]:
        """Return the choices for the model, and the interventions. Add any warnings to `notes`."""
        if calibration and self.base is not None:
            raise InputError(
                "The calibration of --posterior is the base. Drop --base, or use --set."
            )
        scenario, of_added = self._scenario(calibration)
        for key in self.hold:
            of_forecast = any(keys.is_held(extra, [key]) for extra in EXTRA_DEFAULTS)
            if not (of_forecast or can_be_held(scenario, key)):
                raise InputError(f"{key} cannot be held: a forecast has no such key.")
        if any(forcing.region for forcing in scenario.forcing):
            notes.append(ForecastNote.REGIONS_LEFT_OUT())
        # Setting the list of forcing holds its entries, but the usual ones are still added.
        held = [*self.hold, *(key for key in self.changes if key != "forcing")]
        if "forcing" in self.changes:
            held += [f"forcing.{number}" for number in range(len(scenario.forcing))]
        held = [key for key in held if key not in self._intervention_keys]

        draws = None
        if calibration:
            of_lattice = ["forcing", *NOT_FROM_A_CALIBRATION]
            held += [k for k in calibration.summary["held"] if not keys.is_held(k, of_lattice)]
            replaced = [*NOT_FROM_A_CALIBRATION, *held]
            carried = [key for key in calibration.posterior if not keys.is_held(key, replaced)]
            draws = calibration.posterior[carried]
            notes.append(ForecastNote.FROM_CALIBRATION(keys=", ".join(carried) or "nothing"))
        wanted, step = parse_wanted(self.estimate), self.changes.get("run.step")
        choices = ModelChoices(
            scenario, self._extra, of_added, tuple(dict.fromkeys(held)), wanted, draws, step
        )
        return choices, _checked_interventions(scenario, months, notes)

    def updated_rates(self, earlier: ForecastData) -> AllRates:
        """Return the rates of an earlier forecast, with its climate series read again.

        The files are those that these options name, or else the ones that it read.
        """
        settings, (scenario, of_added) = earlier.rates.settings, self._scenario(None)
        entries = to_data(scenario).get("forcing") or copy.deepcopy(settings.tables["forcing"])
        for key in (key for key in of_added if key.endswith(".file")):
            apply_setting({"forcing": entries}, key, of_added[key])
        series = load_scenario(scenario, {"forcing": [entries[n] for n in settings.climates]})
        indices = read_climates(series, settings.time_zero).values()
        by_number = dict(zip(settings.climates, map(ClimateIndex.of, indices), strict=True))

        def updated(rates: EstimatedRates) -> EstimatedRates:
            climates = {number: by_number[number] for number in rates.settings.climates}
            return replace(rates, settings=replace(rates.settings, climates=climates))

        past = {model: updated(rates) for model, rates in earlier.hindcast_rates.items()}
        return AllRates(updated(earlier.rates), past)

    def identity(self, choices: ModelChoices, rates: AllRates | None) -> list[Any]:
        """Return all that determines the model and its rates, as values that JSON can hold."""
        calibrated = None if choices.calibrated is None else choices.calibrated.to_dict("list")
        base = _without_files(to_data(choices.base))
        # The rates of an update already hold the climate series, so they are not read again.
        indices = rates.final.settings.climates if rates else read_climates(choices.base, 0)
        climates = [vars(index) | {"notes": ""} for index in indices.values()]
        facts = [self.options, base, climates, calibrated]
        return [*facts, rates.final.draws.to_dict("list")] if rates else facts

    @property
    def _intervention_keys(self) -> list[str]:
        return [key for key in self.changes if keys.parts_of(key)[0] == "interventions"]

    @property
    def _extra(self) -> dict[str, float]:
        """The changes to keys that a forecast has, and a scenario lacks."""
        extra = {key: self.changes[key] for key in EXTRA_DEFAULTS if key in self.changes}
        for key, value in extra.items():
            most = 0.5 if key == FALSE_POSITIVE else 5
            if not (is_number(value) and 0 <= value <= most):
                raise InputError(f"{key} is {value!r}. Give a number from 0 to {most}.")
        return extra

    def _scenario(self, calibration: SavedCalibration | None) -> tuple[Scenario, Tables]:
        """Load the base, or the calibrated scenario, with the changes.

        Also return the changes to any season or noise that the forecast has yet to add.
        """
        changes = {key: value for key, value in self.changes.items() if key not in EXTRA_DEFAULTS}
        for key in changes:
            if keys.is_held(key, WITHOUT_EFFECT):
                raise InputError(
                    f"{key} would have no effect: a forecast simulates one well-mixed plot for "
                    "each site, and takes its present state from the survey. Remove that setting."
                )
        if calibration:
            base = load_scenario(calibration.scenario, {"interventions": None})
        elif self.base is None:
            base = load_scenario(keys.USUAL_BASE, USUAL_MICE)
        else:
            base = load_scenario(self.base)
        of_base, _, of_added = keys.split_changes(base, changes)
        return load_scenario(base, of_base), of_added


def _without_files(value: Any) -> Any:
    """Return nested tables without their interventions, and without the names of their files."""
    if isinstance(value, dict):
        kept = (key for key in value if key.rpartition(".")[2] not in ("file", "interventions"))
        return {key: _without_files(value[key]) for key in kept}
    return list(map(_without_files, value)) if isinstance(value, list) else value


def _checked_interventions(scenario: Scenario, months: int, notes: list[Note]) -> list[Tables]:
    """Return a scenario's interventions as tables. Refuse one that has a region."""
    for number, action in enumerate(scenario.interventions):
        if action.region:
            raise InputError(
                f"interventions.{number} has a region, but a forecast treats the site as one plot. "
                "Remove the region, and give the share or the rate for the whole plot."
            )
        if action.start >= months * MONTH:
            notes.append(ForecastNote.LATE_INTERVENTION(number=number, start=action.start))
    return list(to_data(scenario).get("interventions", []))
