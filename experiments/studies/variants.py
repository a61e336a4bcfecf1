"""The scenarios that a study compares: the standard set, or a user's own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abm import limits
from abm.errors import InputError, suggest
from abm.scenario.biology import Process
from abm.scenario.classes import Classes, as_table
from abm.scenario.fields import ByClass
from abm.scenario.loading import SIGMA_VARIATION, load_scenario, plain_value, read_toml
from abm.scenario.model import build_model
from abm.scenario.schema import SEXES, Dispersal, Scenario
from abm.scenario.variation import variation_of
from experiments.calibration import keys
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import (
    PARAMETERS,
    MovementTable,
    SigmaVariation,
    sigma_variation,
)

AS_FITTED, LOW_END, HIGH_END = "As fitted", "Low end of the fit", "High end of the fit"
FREE, NO_DISPERSAL, MORE_TRANSIENTS = "Free diffusion", "No subadult dispersal", "More transients"
IDENTICAL, SETTLING = "Identical mice", "Settling in vacancies"
ENDS_OF_THE_FIT = (LOW_END, HIGH_END)  # these show uncertainty, and are no kinds of movement
RESERVED_NAMES = (AS_FITTED, *ENDS_OF_THE_FIT, FREE, NO_DISPERSAL, MORE_TRANSIENTS)
STANDARD = (*RESERVED_NAMES, IDENTICAL, SETTLING)  # a user's scenario may have either further name
DISPERSING_STAGES = ("subadult", "transient")  # traps on a grid cannot follow these mice
EXTRA_TRANSIENTS = 0.15
SAME_RATES = 0.01  # the relative difference within which two rates count as equal
ASSUMED_SETTLING = {  # the rates are per day
    "crowded_emigration_rate": 0.01,
    "settlement_rate": 0.05,
    "settlement_crowding": 1.0,
}
Scenarios: TypeAlias = str | Path | Sequence[Mapping[str, Any]]
VARIABLE_TABLES = (
    "movement",
    "dispersal",
    "population",
    "infection",
    "habitat",
    "forcing",
    "interventions",
)
MOST_SCENARIOS = 200
LONGEST_NAME = 60


@dataclass(frozen=True)
class Variant:
    """A scenario of a study, as changes to the base with the fitted movement."""

    name: str
    description: str
    changes: Mapping[str, Any]


class Movements(NamedTuple):
    """The `[movement]` table of a fit: at its estimates, and at the ends of their intervals."""

    movement: MovementTable
    movement_low: MovementTable
    movement_high: MovementTable
    sigma_cv: float = 0.0  # the variation in σ among mice; above 0, each σ is a mean over mice

    @classmethod
    def of(cls, fit: MovementFitData, variation: SigmaVariation) -> "Movements":
        """Return a fit's tables for mice whose σ has this variation."""
        tables = fit.movement, fit.movement_low, fit.movement_high
        middle, low, high = map(variation.with_mean_sigma, tables)
        return cls(middle, low, high, variation.cv)

    def changes(self, base: Scenario) -> dict[str, ByClass]:
        """Return the changes that give the base this movement, and any variation in σ."""
        varied = {SIGMA_VARIATION: self.sigma_cv} if self.sigma_cv else {}
        return fitted_changes(base, self.movement) | varied


def simulated_variation(
    fit: MovementFitData, base: Scenario, changed: Collection[str] = (), z_score: float = 0.0
) -> SigmaVariation:
    """Return the variation in σ to simulate: the fit's, unless the user has chosen otherwise.

    A CV in the base is kept. Mice are identical in σ if that CV is 0, if the base has types of its
    own, or if the user has `changed` a whole table to one without a CV. A `z_score` gives the fit's
    variation at that many standard errors from its estimate.
    """
    given = base.population.variation.home_sigma if base.population.variation else None
    removed = given is None and keys.is_held(SIGMA_VARIATION, changed)
    if base.population.types or given == 0 or removed:
        return SigmaVariation()
    if given:
        return sigma_variation(fit.groups)._replace(cv=given)
    return sigma_variation(fit.groups, z_score)


def with_fitted_mice(base: Scenario, fit: MovementFitData, changes: Mapping[str, Any]) -> Scenario:
    """Return the base with the fit's movement and variation, to which `changes` will be applied."""
    changed = load_scenario(base, keys.split_changes(base, changes).of_base)
    variation = simulated_variation(fit, changed, changes)
    return load_scenario(base, Movements.of(fit, variation).changes(base))


def selects_any(selector: str, labels: Sequence[str]) -> bool:
    """Tell whether a class selector, such as "adult male", contains one of these labels."""
    return any(label in labels for label in selector.split())


def assumed_movement(
    base: Scenario, stages: tuple[str, ...] = DISPERSING_STAGES
) -> dict[str, dict[str, float]]:
    """Return, by parameter, the entries of the base's movement whose keys name these stages."""
    tables = {name: as_table(getattr(base.movement, name)) for name in PARAMETERS}
    return {
        name: {key: value for key, value in table.items() if selects_any(key, stages)}
        for name, table in tables.items()
    }


def fitted_changes(
    base: Scenario, fitted: MovementTable, assumed: tuple[str, ...] = DISPERSING_STAGES
) -> dict[str, ByClass]:
    """Return the changes that give the base a fitted movement, but for the `assumed` stages."""
    kept = assumed_movement(base, assumed)
    return {f"movement.{name}": _overlay_assumed(fitted[name], kept[name]) for name in PARAMETERS}


def _overlay_assumed(fitted: ByClass, assumed: dict[str, float]) -> ByClass:
    """Merge assumed entries into fitted ones, so that the assumed take precedence.

    If the fitted keys name a sex, each assumed key is split by sex, to be at least as specific.
    """
    if not assumed:
        return fitted
    table = as_table(fitted)
    by_sex = any(selects_any(key, SEXES) for key in table)
    to_split = [key for key in assumed if by_sex and not selects_any(key, SEXES)]
    split = {f"{key} {sex}": assumed[key] for key in to_split for sex in SEXES}
    unsplit = {key: value for key, value in assumed.items() if key not in to_split}
    return not_overridden(table, assumed) | split | unsplit


def not_overridden(fitted: dict[str, float], assumed: dict[str, float]) -> dict[str, float]:
    """Return the fitted entries that select some mice for which nothing is assumed."""
    taken = [set(key.split()) for key in assumed]
    return {k: v for k, v in fitted.items() if not any(t <= set(k.split()) for t in taken)}


def standard_variants(base: Scenario, fit: Movements) -> list[Variant]:
    """Return the standard scenarios. Some may be identical to the first, "As fitted"."""
    ends = "σ, D and the home drift of every group at the {} ends of their 95% intervals, at once."
    free = {"diffusion": fit.movement["diffusion"], "home_sigma": float("inf"), "home_drift": 0.0}
    shares = {"default": 0.0} | as_table(base.population.transient_fraction)
    more = {key: min(1.0, round(value + EXTRA_TRANSIENTS, 12)) for key, value in shares.items()}
    settled = fitted_changes(base, fit.movement, assumed=("transient",))
    homeless: dict[str, Any] = {f"movement.{name}": value for name, value in free.items()}
    if fit.sigma_cv:  # Without ranges, σ has nothing to vary.
        others = variation_of(base.population).keys() - {"movement.home_sigma"}
        homeless[SIGMA_VARIATION if others else "population.variation"] = None
    varies = fit.sigma_cv or variation_of(base.population)
    dispersal = base.dispersal or Dispersal()
    settling = {
        f"dispersal.{name}": value
        for name, value in ASSUMED_SETTLING.items()
        if not any(as_table(getattr(dispersal, name)).values())
    }
    standard = [
        Variant(AS_FITTED, "The fitted movement, with dispersal and transients.", {}),
        Variant(LOW_END, ends.format("low"), fitted_changes(base, fit.movement_low)),
        Variant(HIGH_END, ends.format("high"), fitted_changes(base, fit.movement_high)),
        Variant(
            FREE,
            "No mouse has a home: all diffuse with the fitted D, as in the classical model.",
            homeless,
        ),
        Variant(
            NO_DISPERSAL,
            "Subadults move like residents, and do not disperse.",
            settled if "subadult" in Classes(base).stages else {},
        ),
        Variant(
            MORE_TRANSIENTS,
            f"A further {EXTRA_TRANSIENTS:.0%} of the new adults never settle.",
            {"population.transient_fraction": more if len(more) > 1 else more["default"]},
        ),
        Variant(
            IDENTICAL,
            "Mice of the same sex and age do not differ.",
            {"population.variation": None} if varies else {},
        ),
        Variant(
            SETTLING,
            "Adults leave crowded ground, and transients settle in vacancies, at assumed rates.",
            settling,
        ),
    ]
    # Types that the user named have values of their own, for which no mean is defined.
    return [each for each in standard if each.name != IDENTICAL or not base.population.types]


def is_nearly_the_same(one: Scenario, other: Scenario) -> bool:
    """Return whether two scenarios describe practically the same mice.

    That is so if their rates agree within 1%, and if the difference in home drift moves a mouse by
    less than its σ during its time in a class. It happens when the calibration finds that subadults
    hardly disperse, and a scenario then stops their dispersal.
    """
    compared_as_arrays = {"name", "description", "movement", "population", "dispersal"}
    if one.model_dump(exclude=compared_as_arrays) != other.model_dump(exclude=compared_as_arrays):
        return False
    first, second = build_model(one), build_model(other)
    if list(first.classes) != list(second.classes):
        return False
    names = {"biology": vars(first.biology), "movement": ("sigma", "diffusion")}
    pairs = (
        [getattr(getattr(model, part), name) for model in (first, second)]
        for part in names
        for name in names[part]
    )
    if not all(np.allclose(a, b, rtol=SAME_RATES, atol=0) for a, b in pairs):
        return False
    drift, other_drift = first.movement.home_diffusion, second.movement.home_diffusion
    leaving = first.biology.rates[:, [Process.DEATH, Process.MATURATION]].sum(1)
    slight = 2 * abs(drift - other_drift) <= first.movement.sigma**2 * leaving
    return bool((slight | np.isclose(drift, other_drift, rtol=SAME_RATES, atol=0)).all())


def read_variants(source: Scenarios) -> list[Variant]:
    """Read a user's `[[scenarios]]` in order. An entry without changes names a standard one."""
    where, entries = "scenarios", plain_value(source)
    if isinstance(source, str | Path):
        where, data = str(source), read_toml(Path(source))
        entries = data.get("scenarios") if data.keys() <= {"format", "scenarios"} else None
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise InputError(
            f"{where} must hold tables headed [[scenarios]] and nothing else, each with a `name` "
            "and changes such as movement.home_sigma = 30. A whole scenario goes with --base."
        )
    limits.check_limit(f"scenarios in {where}", len(entries), MOST_SCENARIOS, "Use `sweep`.")
    variants = [_parse_variant(entry, where) for entry in entries]
    names = [variant.name.casefold() for variant in variants]
    for variant in variants:
        if names.count(variant.name.casefold()) > 1:
            raise InputError(f"{where}: two scenarios are named '{variant.name}'. Rename one.")
    return [variant for variant in variants if variant.name != AS_FITTED]


def _parse_variant(entry: dict[str, Any], where: str) -> Variant:
    """Validate one entry of `[[scenarios]]`, and flatten its changes to dotted keys."""
    name, description = entry.pop("name", None), entry.pop("description", "")
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= LONGEST_NAME):
        raise InputError(f"{where}: give each scenario a `name` of up to {LONGEST_NAME} letters.")
    changes: dict[str, Any] = {}
    for key, value in entry.items():
        table = key.partition(".")[0]
        if table not in VARIABLE_TABLES:
            raise InputError(
                f"{where}: the scenario '{name}' changes '{key}'. Scenarios may differ in "
                f"{', '.join(VARIABLE_TABLES)}; change anything else for all of them, with --set."
            )
        nested = key == table and isinstance(value, dict)
        changes |= {f"{key}.{k}": v for k, v in value.items()} if nested else {key: value}
    standard = {known.casefold(): known for known in STANDARD}.get(name.strip().casefold())
    if standard in RESERVED_NAMES and changes:
        raise InputError(f"{where}: '{name}' names a standard scenario. Give yours another name.")
    if not standard and not changes:
        raise InputError(
            f"{where}: the scenario '{name}' changes nothing. Add changes, or name a standard "
            f"scenario. {suggest(name, STANDARD)}"
        )
    return Variant(name.strip() if changes else str(standard), str(description), changes)
