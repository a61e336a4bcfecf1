"""A run in which each replicate has rates of its own, such as a draw from a posterior."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace

from abm import limits
from abm.engine.clock import StepTooLong
from abm.engine.notes import StepNote
from abm.errors import InputError
from abm.notes import has_note
from abm.scenario.loading import load_scenario
from abm.scenario.model import Model
from abm.scenario.schema import Scenario
from abm.simulation.plan import Plan, make_plan


@dataclass(frozen=True)
class DrawnModel(Model):
    """The model that results are described by, and the `draws` that replicates take in turn."""

    draws: tuple[Model, ...]

    @property
    def varies_by_replicate(self) -> bool:
        return True

    def for_replicate(self, replicate: int) -> Model:
        return self.draws[replicate % len(self.draws)].for_replicate(replicate)


def plan_with_a_step(scenario: Scenario, *, allow_coarse: bool = True) -> Plan:
    """Return the plan of a scenario, having halved its `run.step` as often as its rates need.

    Unless `allow_coarse`, also halve a step that is valid, but that the engine would warn of.
    """
    while step := scenario.run.step:
        with suppress(StepTooLong):
            plan = make_plan(scenario)
            if allow_coarse or not has_note(plan.clock.notes, StepNote.COARSE_STEP):
                return plan
        run = scenario.run.model_copy(update={"step": step / 2})
        scenario = scenario.model_copy(update={"run": run})
    return make_plan(scenario)


def plan_draws(central: Scenario, draws: Sequence[Scenario], *, allow_coarse: bool = True) -> Plan:
    """Return one plan for scenarios that differ only in numbers. All take the shortest step."""
    first = plan_with_a_step(central, allow_coarse=allow_coarse)
    maps = 3 * first.model.landscape.capacity.nbytes * len(draws)
    hint = "Lower run.replicates, or use larger cells."
    limits.check_limit("bytes for a map of each draw", maps, limits.memory() / 2, hint)
    plans = [plan_with_a_step(scenario, allow_coarse=allow_coarse) for scenario in draws]
    if any(list(plan.model.classes) != list(first.model.classes) for plan in plans):
        raise InputError(
            "The draws differ in their stages or states. Remove those with a rate of 0."
        )
    if not first.exact:
        step = min(plan.clock.step for plan in (first, *plans))
        if step < first.clock.step:
            first = make_plan(load_scenario(central, {"run.step": step}))
    shared = {field.name: getattr(first.model, field.name) for field in fields(Model)}
    digest = hashlib.sha256("".join(plan.fingerprint for plan in (first, *plans)).encode())
    return replace(
        first,
        model=DrawnModel(**shared, draws=tuple(plan.model for plan in plans)),
        mice=max(plan.mice for plan in plans),
        most_mice=max(plan.most_mice for plan in plans),
        fingerprint=digest.hexdigest()[:20],
    )
