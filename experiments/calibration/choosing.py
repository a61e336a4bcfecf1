"""What to estimate, and within which ranges."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from abm.errors import InputError
from abm.scenario.schema import SEXES
from experiments.calibration import keys
from experiments.calibration.inference.priors import Prior
from experiments.calibration.keys import CONTACT, Tables, number_at, parts_of
from experiments.calibration.observation.course import YEAR
from experiments.calibration.observation.field_work import Outline
from experiments.calibration.observation.statistics import Use
from experiments.calibration.seasons import (
    BREEDING,
    LARGEST_AMPLITUDES,
    LEAN_SEASON,
    is_yearly,
    number_of,
)
from experiments.calibration.simulation.calendar import SeriesCopy

Wanted: TypeAlias = Mapping[str, Sequence[float] | None] | Sequence[str] | str

USUAL = "usual"  # in place of a key: all that would be estimated by default
BIRTHS = "population.birth_rate"
DISPERSAL, TRANSIENTS = "movement.home_drift.subadult", "population.transient_fraction"
MALE_CONTACT = keys.key_of("infection", "contact_rate", "adult male -> adult male")
JUVENILE_TRAPPABILITY = f"{keys.TRAPPABILITY}.juvenile"
SHORTEST_FOR_A_SEASON, SHORTEST_FOR_A_CLIMATE = 120, 540  # days
LONGEST_LAG = 540
UNFAMILIAR_RANGE = 4.0  # times the scenario's value, each way
NOT_OF_THE_MICE = ("run", "record", "space", "initial", "interventions", "survey")
SHARES = ("transient_fraction", "vertical_transmission", "infected_birth_fraction", "amplitude")


class Setting(NamedTuple):
    """What the choice depends on.

    Attributes:
        capacity: The one that would hold the survey's rough density.
        threshold: The contact rate at which R0 is 1 there; None without serology.
        seen: Names of the statistics that the survey has enough cases for.
    """

    outline: Outline
    tables: Tables
    stages: tuple[str, ...]
    series: Mapping[int, SeriesCopy]
    capacity: float
    threshold: float | None
    seen: Collection[str]


def parse_wanted(wanted: Wanted | None) -> dict[str, tuple[float, float] | None]:
    """Return the range of each key, from a mapping or from texts such as "KEY=LOW,HIGH"."""
    wanted = [wanted] if isinstance(wanted, str) else wanted or [USUAL]
    if not isinstance(wanted, Mapping):
        split = (text.partition("=") for text in wanted)
        pairs = [(key, ends.strip("[] ").split(",") if sign else None) for key, sign, ends in split]
    ranges: dict[str, tuple[float, float] | None] = {}
    for key, ends in wanted.items() if isinstance(wanted, Mapping) else pairs:
        parts = parts_of(key)
        key = keys.key_of(*(parts[:-1] if parts[-1:] == ("default",) else parts))
        if key in ranges:
            raise InputError(f"--estimate names {key} twice. Give it once.")
        try:
            low, high = (0.0, 1.0) if ends is None else map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"--estimate {key}: write the range as LOW,HIGH with LOW below HIGH, as in "
                "habitat.capacity=5,40."
            )
        ranges[key] = None if ends is None else (low, high)
    return ranges


def choose_priors(
    setting: Setting, wanted: Mapping[str, tuple[float, float] | None], held: Collection[str]
) -> list[Prior]:
    """Return those `wanted`, and those of the field work, which no scenario can know."""
    familiar = list(_familiar(setting))
    known = {prior.key: prior for prior, _ in familiar}
    chosen = {
        prior.key: prior
        for prior, can_tell in familiar
        if can_tell
        and not keys.is_held(prior.key, held)
        and (USUAL in wanted or parts_of(prior.key)[0] in keys.ON_THE_FIELD_WORK)
    }
    for key, ends in wanted.items():
        if key != USUAL:
            _check(key, setting, held)
            chosen[key] = _asked_for(key, ends, known.get(key), setting.tables)
    if not chosen:
        raise InputError("Nothing is left to estimate. Hold less, or name a key with --estimate.")
    on_discs = {key for key, prior in chosen.items() if prior == known.get(key)}
    return [_on_its_own(prior, chosen, on_discs, setting.tables) for prior in chosen.values()]


def uses_fitted(priors: Sequence[Prior], tables: Tables) -> set[Use]:
    """Return which kinds of statistic bear on what is estimated."""
    uses = {Use.ALWAYS}
    for key in (prior.key for prior in priors):
        table, name, *rest = parts_of(key)
        if table == "forcing":
            forcing = tables["forcing"][int(name)]
            if forcing["kind"] == "series":
                uses.add(Use.SERIES)
            elif rest[0] in ("volatility", "reversion_rate"):
                uses.add(Use.NOISE)
            elif is_yearly(forcing):
                uses |= {
                    Use.SEASON,
                    Use.SEASON if forcing["target"] == "birth_rate" else Use.LEAN_SEASON,
                }
            else:
                uses.add(Use.COURSE)
        if (table == "movement" and key != DISPERSAL) or key == keys.TRAP_RESPONSE:
            uses.add(Use.MOVEMENT)
        if table != "infection" and set(" ".join(rest).split()) & set(SEXES):
            uses.add(Use.SEX)
    return uses


def _familiar(setting: Setting) -> Iterator[tuple[Prior, bool]]:
    """Yield each usual range, and whether a survey of this kind can tell anything of it."""
    outline, tables, seen, capacity = (
        setting.outline,
        setting.tables,
        setting.seen,
        setting.capacity,
    )
    counted, followed = "abundance" in seen, "return_new" in seen or "return_young" in seen
    yield Prior(keys.CAPACITY, capacity / 3, capacity * 6, True, "Carrying capacity"), counted
    if births := number_at(tables, BIRTHS):
        yield Prior(BIRTHS, births / 3, births * 4, True, "Birth rate"), followed
    dispersing = "subadult" in setting.stages and followed
    yield Prior(DISPERSAL, 1, 1000, True, "Dispersal of subadults"), dispersing
    yield Prior(TRANSIENTS, 0, 0.8, False, "Share of transients", limits=(0,)), followed

    seasonal = counted and outline.dated and outline.visits.span >= SHORTEST_FOR_A_SEASON
    yield from ((prior, seasonal) for prior in _of_the_seasons(tables))
    for number, series in setting.series.items():
        forcing, long = tables["forcing"][number], outline.visits.span >= SHORTEST_FOR_A_CLIMATE
        shortest, longest = series.lags_covered(outline)
        shortest, longest = max(shortest, 0), min(longest, LONGEST_LAG)
        if shortest < longest:
            label = f"Lag of {series.index.name}"
            yield Prior(f"{series.key}.lag", shortest, longest, False, label, limits=(0,)), long
        if not series.is_factor(forcing) and forcing.get("rule") != "relative":
            given, label = forcing.get("slope", 0), f"Slope on {series.index.name}"
            steepest = max(1 / (float(series.index.values.std()) or 1), 2 * abs(given))
            low, high = -steepest * (given <= 0), steepest * (given >= 0)
            yield Prior(f"{series.key}.slope", low, high, False, label), long

    if threshold := setting.threshold:
        yield Prior(CONTACT, threshold / 4, threshold * 12, True, "Contact rate"), True
        sexed = "seropositive_males" in seen and "seropositive_females" in seen
        yield Prior(MALE_CONTACT, 0.5, 20, True, "Contact among adult males", CONTACT), sexed
    if "trapping" in tables:
        yield Prior(keys.TRAPPABILITY, 0.005, 0.6, True, "Trappability"), True
        label = "Trappability of juveniles"  # without ages too: nestlings cannot be caught
        juveniles = Prior(JUVENILE_TRAPPABILITY, 0.01, 1.6, True, label, keys.TRAPPABILITY)
        yield juveniles, "juvenile" in setting.stages
    else:
        yield Prior(keys.COUNT_ERROR, 0, 0.8, False, "Error of the counts", limits=(0,)), counted


def _of_the_seasons(tables: Tables) -> Iterator[Prior]:
    for season, name in ((BREEDING, "the breeding season"), (LEAN_SEASON, "the capacity's cycle")):
        if (number := number_of(season, tables)) is not None:
            size, most = f"forcing.{number}.amplitude", LARGEST_AMPLITUDES[season["target"]]
            yield Prior(size, 0, most, False, f"Amplitude of {name}", limits=(0, most))
            yield Prior(f"forcing.{number}.peak", 0, YEAR, False, f"Peak of {name}", phase_of=size)


def _check(key: str, setting: Setting, held: Collection[str]) -> None:
    table, *rest = parts_of(key) or ("",)
    if not rest:
        raise InputError(f"--estimate '{key}' names no number. Check the key: it reads TABLE.KEY.")
    if keys.is_of_the_design(key):
        raise InputError(f"--estimate {key}: {keys.OF_THE_TRAPS}.")
    if keys.is_held(key, held):
        raise InputError(f"{key} is both held and estimated. Drop one of the two.")
    if table in NOT_OF_THE_MICE or (table == "habitat" and rest[:1] in (["patches"], ["raster"])):
        raise InputError(
            f"--estimate {key}: a calibration sets its own land, start and clock, so this number "
            "would have no effect on it."
        )
    if table == "infection" and setting.outline.prevalence is None:
        raise InputError(f"--estimate {key} needs serology, and these data have no test results.")
    if table == "trapping" and table not in setting.tables:
        raise InputError(f"--estimate {key} needs captures: a table of counts has no traps.")


def _asked_for(
    key: str, ends: tuple[float, float] | None, known: Prior | None, tables: Tables
) -> Prior:
    """A range is uniform in the logarithm if it is above 0, unless it is of a time or a share."""
    if ends is None and known and np.isfinite(known.low):
        return known
    name = parts_of(key)[2 if key.startswith("forcing.") else 1 :][:1]
    is_share = bool(set(name) & set(SHARES))
    linear = is_share or bool(set(name) & {"peak", "start", "end", "lag", "slope", "reference"})
    if ends is None and is_share:
        ends = (0.0, 1.0)
    elif ends is None:
        value = number_at(tables, key)
        if linear or not value or not 0 < value < math.inf:
            raise InputError(
                f"--estimate {key}: the scenario has no value there to take a range from. Check "
                f"the key, or give a range, as {key}=LOW,HIGH."
            )
        ends = (value / UNFAMILIAR_RANGE, value * UNFAMILIAR_RANGE)
    label, limits = known.label if known else key, (0.0, 1.0) if is_share else (0.0,)
    return Prior(key, *ends, ends[0] > 0 and not linear, label, limits=limits)


def _on_its_own(
    prior: Prior, chosen: Mapping[str, Prior], unchanged: Collection[str], tables: Tables
) -> Prior:
    """Free a prior from another that is not estimated after all, or not within its usual range."""
    if prior.relative_to and prior.relative_to not in chosen:
        whole = number_at(tables, prior.relative_to) or 1.0
        return replace(prior, low=prior.low * whole, high=prior.high * whole, relative_to=None)
    if prior.phase_of and prior.phase_of not in unchanged:
        peak = number_at(tables, prior.key) or YEAR / 2
        return replace(prior, low=peak - YEAR / 2, high=peak + YEAR / 2, phase_of=None)
    return prior
