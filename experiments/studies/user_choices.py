"""What the user chose for a study, and the calibration that keeps those values fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import Scenario
from experiments.calibration import default_priors, keys
from experiments.calibration.default_priors import (
    BIRTHS,
    DISPERSAL,
    MALE_CONTACT,
    TRANSIENTS,
    KeysToEstimate,
)
from experiments.calibration.inference.priors import Priors
from experiments.calibration.keys import Template
from experiments.calibration.problem import Problem, Release, build_problem
from experiments.studies.variants import with_fitted_mice
from experiments.trapping.movement.result import MovementFitData

KEYS_THAT_CHOOSE_LAND = ("space.cells", "space.boundary", "initial.infected_region")
USUALLY_ESTIMATED = (keys.CAPACITY, BIRTHS, DISPERSAL, TRANSIENTS, "forcing")


@dataclass(frozen=True)
class UserChoices:
    """The user's options for a study. `base` and `prevalence` are None if they were not given."""

    base: Source | None
    changes: Mapping[str, Any]
    prevalence: float | None
    estimate: KeysToEstimate | None = None

    def sets(self, key: str) -> bool:
        """Tell whether a change touches this key, a part of it, or a table that holds it."""
        parts = keys.parts_of(key)
        changed = map(keys.parts_of, self.changes)
        return any(path[: len(parts)] == parts[: len(path)] for path in changed)

    @property
    def source(self) -> Source:
        """The user's base, or else the usual one."""
        return keys.USUAL_BASE if self.base is None else self.base

    @cached_property
    def added_forcing(self) -> dict[str, Any]:
        """The changes to a season or noise that the base lacks, but a calibration may add."""
        return keys.split_changes(load_scenario(self.source), self.changes).of_added_forcing

    @property
    def needs_calibration(self) -> bool:
        """Whether an option has a meaning only if the study calibrates."""
        return bool(self.estimate or self.added_forcing)

    @property
    def has_duration(self) -> bool:
        """Whether the user chose `run.duration`. Every base states one."""
        return self.base is not None or self.sets("run.duration")

    @property
    def has_step(self) -> bool:
        """Whether the user chose `run.step`, as a change or in a base."""
        in_base = self.base is not None and load_scenario(self.base).run.step is not None
        return in_base or self.sets("run.step")

    @property
    def has_land(self) -> bool:
        """Whether the user chose the land: with a base, or by its size, boundary or focus."""
        return self.base is not None or any(map(self.sets, KEYS_THAT_CHOOSE_LAND))

    @property
    def holds_contact(self) -> bool:
        """Whether the user fixed the contact rate, and gave no prevalence to tune it to."""
        return self.prevalence is None and keys.is_held(keys.CONTACT, self.changes)

    def held_by_base(self, estimated: Sequence[str] = USUALLY_ESTIMATED) -> list[str]:
        """Return those of the keys that would be `estimated` which the user's base fixes."""
        if self.base is None:
            return []
        written = load_scenario(self.base).model_dump(exclude_unset=True)
        asked = default_priors.parse_wanted(self.estimate)
        return [
            key
            for key in estimated
            if keys.value_at(written, key) not in (None, [], ())
            and not any(keys.is_held(wanted, [key]) for wanted in asked)
        ]


def build_calibration_problem(
    movement: MovementFitData,
    base: Scenario,
    given: UserChoices,
    release: Release = Release.PRESENT,
) -> Problem:
    """Build a study's calibration problem. `base` does not have the user's changes yet."""
    base, held = with_fitted_mice(base, movement, given.changes), given.held_by_base()
    is_mapped = isinstance(base.habitat.capacity, str) and base.space.cells
    if keys.CAPACITY in held and not given.sets("habitat") and is_mapped:
        typical = {keys.CAPACITY: Template.of(base).capacity, "habitat.raster": None}
        base = load_scenario(base, typical | {"habitat.patches": None, "habitat.preference": None})
    build = partial(build_problem, movement, base, given.changes, release=release)
    problem = build(held, given.estimate)
    if arrivals := given.held_by_base([k for k in keys.ARRIVALS if k in problem.priors.keys]):
        held += arrivals
        problem = build(held, given.estimate)
    asked = default_priors.parse_wanted(given.estimate)
    known = [*problem.priors.keys, *given.changes]
    if problem.outline.prevalence is not None and not keys.is_held(keys.CONTACT, known):
        problem = build(held, asked | {keys.CONTACT: None})
    if given.base is None or MALE_CONTACT in asked:
        return problem
    # A base gives the ratios of its contact rates, which then follow the default.
    priors = tuple(prior for prior in problem.priors.each if prior.key != MALE_CONTACT)
    return replace(problem, priors=Priors(priors))
