"""Judge how well a study supports each difference between a scenario and the fitted mice."""

from typing import NamedTuple

from experiments.intervals import Interval
from experiments.studies.measures import differs
from experiments.studies.result import Outcome, StudyData

OF_THE_INFECTION = ("prevalence", "speed", "persistence", "focus_persistence")


class Change(NamedTuple):
    """A scenario's paired difference from the fitted mice, in one quantity.

    Attributes:
        clear: Whether the 95% interval of the difference excludes zero.
        probable: Whether only the interval of its mean over the posterior excludes zero.
        at_least: Whether the true difference may be larger, as the higher speed is a lower bound.
    """

    quantity: str
    interval: Interval
    clear: bool
    probable: bool
    at_least: bool

    @classmethod
    def of(cls, quantity: str, outcome: Outcome, fitted: Outcome) -> "Change":
        """Judge one difference. No speed counts as higher than one that is only a lower bound."""
        interval = outcome.differences[quantity]
        higher, lower = (outcome, fitted) if interval.estimate > 0 else (fitted, outcome)
        if quantity == "speed" and _is_held_back(lower, higher):
            return cls(quantity, interval, clear=False, probable=False, at_least=False)
        clear = differs(interval)
        probable = not clear and differs(outcome.average_differences[quantity])
        at_least = quantity == "speed" and _is_held_back(higher, lower)
        return cls(quantity, interval, clear, probable, at_least)


def _is_held_back(outcome: Outcome, other: Outcome) -> bool:
    """Tell whether a speed is limited by the map's edge, or by a bound that `other` lacks."""
    return outcome.agents.spread.cramped or not {*outcome.unbounded_keys} <= {*other.unbounded_keys}


def changes_by_scenario(study: StudyData) -> dict[str, dict[str, Change]]:
    """Return the changes in the infection and in density, by compared scenario and by quantity."""
    fitted, *others = study.compared
    quantities = (*OF_THE_INFECTION, "density")
    return {each.name: {q: Change.of(q, each, fitted) for q in quantities} for each in others}


def strongest_effects(study: StudyData) -> dict[str, list[Change]]:
    """Return each scenario's clear and probable changes in the infection, with the clear first.

    Scenarios are ordered by the strength of the evidence: by their clear changes in prevalence and
    speed, then by all their supported changes, and then by the size of the change in prevalence.
    """

    def strength(name: str) -> tuple[int, int, float]:
        main = changes[name]["prevalence"], changes[name]["speed"]
        return sum(each.clear for each in main), len(effects[name]), abs(main[0].interval.estimate)

    changes, effects = changes_by_scenario(study), {}
    for name, by_quantity in changes.items():
        each = [by_quantity[quantity] for quantity in OF_THE_INFECTION]
        effects[name] = [c for c in each if c.clear] + [c for c in each if c.probable]
    return {name: effects[name] for name in sorted(effects, key=strength, reverse=True)}
