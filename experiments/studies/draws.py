"""The mice that a study simulates: one set of values, or many from a posterior."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.keys import Template
from experiments.calibration.problem import narrowed_ranges
from experiments.calibration.result import CalibrationData
from experiments.studies import variants
from experiments.studies.bounds import highest_drawn
from experiments.studies.variants import DISPERSING_STAGES, Variant, as_table
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import PARAMETERS, MovementTable

RUNS_OF_A_DRAW = 2  # the fewest that tell chance from the spread of the posterior
LEAST_SHARE = 0.1  # of its estimate, to which a drawn σ or D may fall


@dataclass(frozen=True)
class Mice:
    """A scenario as fitted, and the standard variants of it."""

    fitted: Scenario
    standard: list[Variant]

    @classmethod
    def of(cls, base: Scenario, fit: MovementFitData | variants.Movements) -> "Mice":
        fitted = load_scenario(base, variants.fitted_changes(base, fit.movement))
        return cls(fitted, variants.standard_variants(base, fit))


def calibrated_mice(
    base: Scenario, fit: MovementFitData, rates: CalibrationData, changes: Mapping[str, Any]
) -> tuple[Mice, list[Mice]]:
    """Return the mice of the posterior's medians, and those of each draw."""
    theirs = to_data(rates.scenario)
    seasons = {"forcing": theirs.get("forcing"), "run.start_date": rates.scenario.run.start_date}
    template = Template.of(load_scenario(base, seasons), rates.template.held)

    def mice(values: dict[str, float], movement: MovementTable) -> Mice:
        ends = (movement, fit.movement_low, fit.movement_high)
        residents = (_of_residents(end, base, changes, values) for end in ends)
        scenario = _with_dispersers(template.scenario(values), rates.template.filled(values))
        return Mice.of(scenario, variants.Movements(*residents))

    medians = {key: found.estimate for key, found in rates.parameters.items()}
    medians |= {k: keys.number_at(theirs, k) or 0 for k in medians if k.startswith("forcing.")}
    count = math.ceil(base.run.replicates / RUNS_OF_A_DRAW)
    generator = np.random.default_rng(base.run.seed)
    strata = ndtri((np.arange(count) + 0.5) / count)
    errors = np.column_stack([generator.permutation(strata) for _ in PARAMETERS])
    rows = rates.posterior.iloc[np.arange(count) % len(rates.posterior)].to_dict("records")
    draws = [mice(row, drawn_movement(fit, own)) for row, own in zip(rows, errors, strict=True)]
    return mice(medians, fit.movement), draws


def drawn_movement(fit: MovementFitData, errors: np.ndarray) -> MovementTable:
    """Return the movement so many standard errors from its estimate, for each of `PARAMETERS`.

    Square roots are taken as normal, and each side of an interval has its own width. Where the data
    set no upper bound, no draw exceeds the value of the fit.
    """
    table: MovementTable = {}
    for name, error in zip(PARAMETERS, errors.tolist(), strict=True):
        middle = as_table(fit.movement[name])
        end = as_table((highest_drawn(fit) if error > 0 else fit.movement_low)[name])
        own = {}
        for key in middle | end:
            near, far = (math.sqrt(side.get(key, side["default"])) for side in (middle, end))
            shift = (far - near) * abs(error) / 1.96 if math.isfinite(far - near) else 0
            least = 0 if name == "home_drift" else LEAST_SHARE * near**2
            own[key] = float(f"{max(max(near + shift, 0) ** 2, least):.4g}")
        table[name] = own if len(own) > 1 else own["default"]
    return table


def _with_dispersers(scenario: Scenario, calibrated: keys.Tables) -> Scenario:
    """Give subadults and transients the movement that they had in the calibration.

    It differs from the base's if it was scaled with an estimated value of all mice, or narrowed.
    """
    changes = {}
    for name, entries in variants.assumed_movement(scenario).items():
        for selector in entries:
            key = keys.key_of("movement", name, selector)
            if (value := keys.number_at(calibrated, key)) is not None:
                changes[key] = value
    return load_scenario(scenario, changes)


def _of_residents(
    movement: MovementTable,
    base: Scenario,
    changes: Mapping[str, Any],
    values: Mapping[str, float],
) -> MovementTable:
    """Return a fit's movement as the calibration had it: with what was set, or estimated anew."""

    def of_residents(key: str) -> bool:
        table, *rest = keys.parts_of(key)
        named = set(" ".join(rest).split())
        return (
            table == "movement" and bool(named & {*PARAMETERS}) and not named & {*DISPERSING_STAGES}
        )

    if "movement" in changes:  # the whole table was set, and the base holds it
        movement = {name: getattr(base.movement, name) for name in PARAMETERS}
    tables: dict[str, Any] = {"movement": copy.deepcopy(movement)}
    for key in filter(of_residents, changes):
        if changes[key] is not None:
            apply_setting(tables, key, changes[key])
    if not keys.is_held(keys.HOME_SIGMA, changes):
        tables["movement"]["home_sigma"] = narrowed_ranges(tables["movement"]["home_sigma"])
    estimated = {key: value for key, value in values.items() if of_residents(key)}
    return dict(keys.with_numbers(tables, estimated, changes)["movement"])
