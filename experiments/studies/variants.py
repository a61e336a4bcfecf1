"""The scenarios of a study. Each is a set of changes to the base with the fitted movement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from abm.scenario.classes import Classes
from abm.scenario.fields import ByClass
from abm.scenario.schema import SEXES, Scenario
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import PARAMETERS, MovementTable

AS_FITTED, LOW_END, HIGH_END = "As fitted", "Low end of the fit", "High end of the fit"
FREE, NO_DISPERSAL, MORE_TRANSIENTS = "Free diffusion", "No subadult dispersal", "More transients"
STANDARD = (AS_FITTED, LOW_END, HIGH_END, FREE, NO_DISPERSAL, MORE_TRANSIENTS)
DISPERSING_STAGES = ("subadult", "transient")  # traps on a grid cannot follow these mice
EXTRA_TRANSIENTS = 0.15


@dataclass(frozen=True)
class Variant:
    name: str
    description: str
    changes: Mapping[str, Any]


class Movements(NamedTuple):
    """What a study takes of a fit: its `[movement]` table, and the same at either end."""

    movement: MovementTable
    movement_low: MovementTable
    movement_high: MovementTable


def as_table(value: ByClass) -> dict[str, float]:
    return value if isinstance(value, dict) else {"default": value}


def assumed_movement(
    base: Scenario, stages: tuple[str, ...] = DISPERSING_STAGES
) -> dict[str, dict[str, float]]:
    """Return, by parameter, the entries of the base's movement whose keys name these stages."""
    tables = {name: as_table(getattr(base.movement, name)) for name in PARAMETERS}
    return {
        name: {key: value for key, value in table.items() if set(stages) & set(key.split())}
        for name, table in tables.items()
    }


def fitted_changes(
    base: Scenario, fitted: MovementTable, assumed: tuple[str, ...] = DISPERSING_STAGES
) -> dict[str, ByClass]:
    """Return the changes that give the base a fitted movement, but for the `assumed` stages."""
    kept = assumed_movement(base, assumed)
    return {f"movement.{name}": _overlay(fitted[name], kept[name]) for name in PARAMETERS}


def _overlay(fitted: ByClass, assumed: dict[str, float]) -> ByClass:
    """An assumed key must win over the fitted ones, so where these name a sex, it names one too."""
    if not assumed:
        return fitted
    table = as_table(fitted)
    by_sex = any(set(SEXES) & set(key.split()) for key in table)
    spelled = {
        f"{key} {sex}": value
        for key, value in assumed.items()
        for sex in SEXES
        if by_sex and not set(SEXES) & set(key.split())
    }
    ours = spelled | {key: v for key, v in assumed.items() if f"{key} male" not in spelled}
    return not_overridden(table, assumed) | ours


def not_overridden(fitted: dict[str, float], assumed: dict[str, float]) -> dict[str, float]:
    """Return the fitted entries that select some mice for which nothing is assumed."""
    taken = [set(key.split()) for key in assumed]
    return {k: v for k, v in fitted.items() if not any(t <= set(k.split()) for t in taken)}


def standard_variants(base: Scenario, fit: MovementFitData | Movements) -> list[Variant]:
    """Return the usual set. Some may turn out to be the same as the first."""
    ends = "σ, D and the home drift of every group at the {} ends of their 95% intervals, at once."
    free = {"diffusion": fit.movement["diffusion"], "home_sigma": float("inf"), "home_drift": 0.0}
    shares = {"default": 0.0} | as_table(base.population.transient_fraction)
    more = {key: min(1.0, round(value + EXTRA_TRANSIENTS, 12)) for key, value in shares.items()}
    settled = fitted_changes(base, fit.movement, assumed=("transient",))
    return [
        Variant(AS_FITTED, "The fitted movement, with dispersal and transients.", {}),
        Variant(LOW_END, ends.format("low"), fitted_changes(base, fit.movement_low)),
        Variant(HIGH_END, ends.format("high"), fitted_changes(base, fit.movement_high)),
        Variant(
            FREE,
            "No mouse has a home: all diffuse with the fitted D, as in the classical model.",
            {f"movement.{name}": value for name, value in free.items()},
        ),
        Variant(
            NO_DISPERSAL,
            "Subadults stay, and move like the mice that were caught again.",
            settled if "subadult" in Classes(base).stages else {},
        ),
        Variant(
            MORE_TRANSIENTS,
            f"A further {EXTRA_TRANSIENTS:.0%} of the new adults never settle.",
            {"population.transient_fraction": more if len(more) > 1 else more["default"]},
        ),
    ]
