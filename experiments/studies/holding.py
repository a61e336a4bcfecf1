"""What a user gave a study, which its calibration must leave alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import Scenario
from experiments.calibration import default_priors, keys
from experiments.calibration.default_priors import KeysToEstimate
from experiments.calibration.inference.priors import Priors
from experiments.calibration.keys import Template
from experiments.calibration.problem import Problem, build_problem
from experiments.studies.variants import fitted_changes
from experiments.trapping.movement.result import MovementFitData

OF_THE_LAND = ("space.cells", "space.boundary", "initial.infected_region")
USUALLY_ESTIMATED = (
    keys.CAPACITY,
    default_priors.BIRTHS,
    default_priors.DISPERSAL,
    default_priors.TRANSIENTS,
)


@dataclass(frozen=True)
class Given:
    """`base` and `prevalence` are None where the user left them to the study."""

    base: Source | None
    changes: Mapping[str, Any]
    prevalence: float | None
    estimate: KeysToEstimate | None = None

    def sets(self, key: str) -> bool:
        """Tell whether a change touches this key, a part of it, or a table that holds it."""
        parts = keys.parts_of(key)
        return any(
            own[: len(parts)] == parts[: len(own)] for own in map(keys.parts_of, self.changes)
        )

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
        return self.base is not None or any(map(self.sets, OF_THE_LAND))

    @property
    def holds_contact(self) -> bool:
        return self.prevalence is None and keys.is_held(keys.CONTACT, self.changes)

    def held_by_base(self) -> list[str]:
        """Return what the base writes out, of all that would be estimated unasked."""
        if self.base is None:
            return []
        written = load_scenario(self.base).model_dump(exclude_unset=True)
        asked = default_priors.parse_wanted(self.estimate)
        return [
            key
            for key in (*USUALLY_ESTIMATED, "forcing")
            if keys.value_at(written, key) not in (None, [], ())
            and not any(keys.is_held(own, [key]) for own in asked)
        ]


def pose_study(movement: MovementFitData, base: Scenario, given: Given) -> Problem:
    """Set up the calibration of `base`, which is without the user's changes."""
    base, held = load_scenario(base, fitted_changes(base, movement.movement)), given.held_by_base()
    if keys.CAPACITY in held and not given.sets("habitat") and _is_mapped(base):
        typical = {keys.CAPACITY: Template.of(base).capacity, "habitat.raster": None}
        base = load_scenario(base, typical | {"habitat.patches": None})
    problem = build_problem(movement, base, given.changes, held, given.estimate)
    asked, known = (
        default_priors.parse_wanted(given.estimate),
        [*problem.priors.keys, *given.changes],
    )
    if problem.outline.prevalence is not None and not keys.is_held(keys.CONTACT, known):
        problem = build_problem(movement, base, given.changes, held, asked | {keys.CONTACT: None})
    if given.base is None or default_priors.MALE_CONTACT in asked:
        return problem
    # A base gives the ratios of its contact rates, which then follow the default.
    priors = tuple(
        prior for prior in problem.priors.each if prior.key != default_priors.MALE_CONTACT
    )
    return replace(problem, priors=Priors(priors))


def _is_mapped(base: Scenario) -> bool:
    return isinstance(base.habitat.capacity, str) and bool(base.space.cells)
