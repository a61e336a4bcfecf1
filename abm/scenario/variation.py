"""Lifelong types of mice, and `population.variation` as shorthand for three of them.

The shorthand divides a lognormal distribution into its lower half, its top tenth and the part in
between. A type's value is the median times exp(spread × z), where z is the mean normal score of its
part. The median and the spread are then chosen to give the mean and the coefficient of variation
(CV) exactly. For a probability, it is the hazard −log(1 − p) that varies in this way, so that no
type's probability exceeds 1.
"""

import re
from collections.abc import Callable, Collection
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import RESERVED_WORDS, SEXES, STAGES, STATES, Population, Scenario

VARIATION_TYPES = ("low", "medium", "high")
VARIED_KEYS = {
    "movement.home_sigma": "home_sigma",
    "infection.contact_rate": "contact_rate",
    "trapping.trappability": "trappability",
}
"""The dotted key of each value that can vary, with its name in `population.variation`."""
LOW_SHARE, HIGH_SHARE = 0.5, 0.1
LARGEST_SPREAD = 12.0


def variation_of(population: Population) -> dict[str, float]:
    """Return the CV of each value that varies among the mice, by its dotted key."""
    given = population.variation.model_dump() if population.variation else {}
    return {path: given[name] for path, name in VARIED_KEYS.items() if given.get(name)}


def unused_variation_notes(scenario: Scenario, has_ranges: bool) -> list[Note]:
    """Return a note for each CV of σ or of the contact rate that has nothing to act on."""
    varied, notes = variation_of(scenario.population), []
    if "movement.home_sigma" in varied and not has_ranges:
        notes.append(ScenarioNote.NO_RANGES_TO_VARY())
    if "infection.contact_rate" in varied and not scenario.infection:
        notes.append(ScenarioNote.NO_CONTACT_TO_VARY())
    return notes


def type_shares(population: Population, taken: Collection[str]) -> dict[str, float]:
    """Return each type's share of the newborn, by name. Identical mice have the one type "any".

    `taken` holds the names of the species and the declared states, which no type may have.
    """
    if cvs := variation_of(population):
        # A share p at the top allows a CV of at most √(1/p − 1), so a large CV needs a smaller p.
        high = min(HIGH_SHARE, 0.5 / (1 + max(cvs.values()) ** 2))
        shares = dict(zip(VARIATION_TYPES, (LOW_SHARE, 1 - LOW_SHARE - high, high), strict=True))
        if clash := set(shares).intersection(" ".join(taken).split()):
            raise InputError(
                f"population.variation makes the types {', '.join(shares)}, so a species or a "
                f"state cannot be named '{min(clash)}'. Rename it."
            )
        return shares
    if not population.types:
        return {"any": 1.0}
    for name in population.types:
        if fault := _fault_in_name(name, taken):
            raise InputError(
                f"population.types: {name!r} cannot name a type, because {fault}. Use another "
                "word, such as bold."
            )
    total = sum(population.types.values())
    return {name: share / total for name, share in population.types.items()}


def _fault_in_name(name: str, taken: Collection[str]) -> str | None:
    """Return the reason why a type cannot have this name, or None if it can."""
    if not re.fullmatch(r"[^\W\d_][\w-]*", name):
        return "it is not a single word that begins with a letter"
    meanings = {
        "it is a sex": SEXES,
        "it is a stage": STAGES,
        "it is a state of infection": STATES,
        "it selects all mice": RESERVED_WORDS,
        "it names a species or a declared state": " ".join(taken).split(),
    }
    return next((meaning for meaning, words in meanings.items() if name in words), None)


@lru_cache(maxsize=256)
def factors_by_type(shares: tuple[float, ...], cv: float) -> Array:
    """Return a factor for each type, such that the factors have a mean of 1 and this CV."""
    scores = _normal_scores(shares)
    spread = _bisect(lambda spread: _cv(shares, np.exp(spread * scores)) < cv, 0, LARGEST_SPREAD)
    factors: Array = np.exp(spread * scores)
    return factors / float(np.dot(shares, factors))


@lru_cache(maxsize=256)
def probabilities_by_type(shares: tuple[float, ...], cv: float, mean: float) -> Array:
    """Return a trappability for each type, such that they have this mean and this CV."""
    if mean == 0:
        return np.zeros(len(shares))
    scores = _normal_scores(shares)

    def with_spread(spread: float) -> Array:
        """Return the probabilities that have the right mean at this spread of the log hazard."""

        def at(log_median: float) -> Array:
            return -np.expm1(-np.exp(log_median + spread * scores))

        return at(_bisect(lambda log_median: np.dot(shares, at(log_median)) < mean, -100, 40))

    largest = _cv(shares, with_spread(LARGEST_SPREAD))
    if cv > largest:
        raise InputError(
            f"population.variation.trappability is {cv:g}, but a trappability is at most 1, so "
            f"with a mean of {mean:g} its CV can be at most {int(100 * largest) / 100:g}. Lower "
            "the CV, or trapping.trappability."
        )
    return with_spread(_bisect(lambda s: _cv(shares, with_spread(s)) < cv, 0, LARGEST_SPREAD))


def _normal_scores(shares: tuple[float, ...]) -> Array:
    """Return the mean of a standard normal variable in consecutive parts with these shares."""
    normal = NormalDist()
    densities = [normal.pdf(normal.inv_cdf(below)) for below in np.cumsum(shares[:-1])]
    scores: Array = -np.diff([0, *densities, 0]) / np.array(shares)
    return scores


def _cv(shares: tuple[float, ...], values: Array) -> float:
    """Return the coefficient of variation of values that occur in these shares."""
    return float(np.sqrt(np.dot(shares, (values / np.dot(shares, values) - 1) ** 2)))


def _bisect(is_too_low: Callable[[float], object], low: float, high: float) -> float:
    """Return the point at which a condition turns false. SciPy's solvers are slow to import."""
    while high - low > 1e-11:
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_low(middle) else (low, middle)
    return (low + high) / 2
