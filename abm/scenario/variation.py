"""Lifelong types of mice, and `population.variation` as shorthand for three of them.

The shorthand divides a lognormal distribution into its lower half, its top tenth and the part in
between. A type's value is the median times exp(spread × z), where z is the mean normal score of its
part. The median and the spread are then chosen to give the mean and the coefficient of variation
(CV) exactly. For a probability, it is the hazard −log(1 − p) that varies in this way, so that no
type's probability exceeds 1.
"""

import math
import operator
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
TOLERANCE = 1e-11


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
        shares = dict(zip(VARIATION_TYPES, shares_for_variation(max(cvs.values())), strict=True))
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


def shares_for_variation(largest_cv: float) -> tuple[float, ...]:
    """Return the shares of the three types of `population.variation`, given its largest CV.

    A share p at the top allows a CV of at most √(1/p − 1), so a large CV needs a smaller p.
    """
    high = min(HIGH_SHARE, 0.5 / (1 + largest_cv**2))
    return LOW_SHARE, 1 - LOW_SHARE - high, high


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
    spread = _spread_for(cv, lambda spread: _cv(shares, _relative_values(shares, spread)))
    factors: Array = np.array(_relative_values(shares, spread))
    return factors / float(np.dot(shares, factors))


@lru_cache(maxsize=256)
def probabilities_by_type(shares: tuple[float, ...], cv: float, mean: float) -> Array:
    """Return a trappability for each type, such that they have this mean and this CV."""
    if mean == 0:
        return np.zeros(len(shares))
    if cv > (largest := largest_cv_of_probability(shares, mean)):
        raise InputError(
            f"population.variation.trappability is {cv:g}, but a trappability is at most 1, so "
            f"with a mean of {mean:g} its CV can be at most {int(100 * largest) / 100:g}. Lower "
            "the CV, or trapping.trappability."
        )
    spread = _spread_for(cv, lambda spread: _cv(shares, _probabilities(shares, spread, mean)))
    return np.array(_probabilities(shares, spread, mean))


def largest_cv_of_probability(shares: tuple[float, ...], mean: float) -> float:
    """Return the largest CV that types with these shares can have in a probability of this mean."""
    return _cv(shares, _probabilities(shares, LARGEST_SPREAD, mean)) if mean < 1 else 0.0


def _relative_values(shares: tuple[float, ...], spread: float) -> list[float]:
    """Return each type's value over the median, if its logarithm has this standard deviation."""
    return [math.exp(spread * score) for score in _normal_scores(shares)]


def _probabilities(shares: tuple[float, ...], spread: float, mean: float) -> list[float]:
    """Return the probabilities by type that have this mean, and this spread of the log hazard.

    Their mean is a concave function of the median hazard, so Newton's method converges from 0.
    """
    relative, median = _relative_values(shares, spread), 0.0
    while True:
        chances = [-math.expm1(-median * value) for value in relative]
        shortfall = mean - sum(map(operator.mul, shares, chances))
        if shortfall <= TOLERANCE * mean:
            return chances
        terms = zip(shares, relative, strict=True)
        median += shortfall / sum(
            share * value * math.exp(-median * value) for share, value in terms
        )


@lru_cache(maxsize=16)
def _normal_scores(shares: tuple[float, ...]) -> list[float]:
    """Return the mean of a standard normal variable in consecutive parts with these shares."""
    normal = NormalDist()
    densities = [normal.pdf(normal.inv_cdf(below)) for below in np.cumsum(shares[:-1])]
    scores: list[float] = (-np.diff([0, *densities, 0]) / np.array(shares)).tolist()
    return scores


def _cv(shares: tuple[float, ...], values: list[float]) -> float:
    """Return the coefficient of variation of values that occur in these shares."""
    mean = sum(map(operator.mul, shares, values))
    return math.sqrt(sum(map(operator.mul, shares, [(value / mean - 1) ** 2 for value in values])))


def _spread_for(cv: float, cv_at: Callable[[float], float]) -> float:
    """Return the spread at which `cv_at` gives `cv`, by the Illinois form of regula falsi.

    SciPy's solvers are slow to import.
    """
    older, older_miss, spread = LARGEST_SPREAD, cv_at(LARGEST_SPREAD) - cv, 0.0
    miss = -cv
    while abs(miss) > TOLERANCE and abs(spread - older) > TOLERANCE:
        guess = spread - miss * (spread - older) / (miss - older_miss)
        new_miss = cv_at(guess) - cv
        older, older_miss = (spread, miss) if new_miss * miss < 0 else (older, older_miss / 2)
        spread, miss = guess, new_miss
    return spread
