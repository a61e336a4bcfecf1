"""Choose which parameters to estimate, and their prior ranges."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from abm.errors import InputError
from abm.scenario.classes import Classes
from abm.scenario.forcing import Series
from abm.scenario.loading import SIGMA_VARIATION
from abm.scenario.schema import SEXES
from abm.scenario.signals.series import response_of
from abm.scenario.signals.series_file import IndexSeries
from experiments.calibration import keys
from experiments.calibration.inference.priors import Prior, Priors
from experiments.calibration.keys import CONTACT, Tables, number_at, parts_of
from experiments.calibration.observation.catch import UNEVEN_CAPTURE
from experiments.calibration.observation.statistics import YEAR, Fitted, SurveyOutline
from experiments.calibration.simulation.forcing import (
    BREEDING,
    FAST_NOISE,
    LARGEST_AMPLITUDES,
    LEAN_SEASON,
    SLOW_NOISE,
    LoadedSeries,
    find_forcing,
    is_yearly,
)

KeysToEstimate: TypeAlias = Mapping[str, Sequence[float] | None] | Sequence[str] | str

USUAL = "usual"  # stands for every key that is estimated by default
BIRTHS = "population.birth_rate"
DISPERSAL, TRANSIENTS = "movement.home_drift.subadult", "population.transient_fraction"
MALE_CONTACT = keys.key_of("infection", "contact_rate", "adult male -> adult male")
JUVENILE_TRAPPABILITY = f"{keys.TRAPPABILITY}.juvenile"
MALE_TRAPPABILITY = f"{keys.TRAPPABILITY}.male"
SHORTEST_FOR_A_SEASON, SHORTEST_FOR_A_CLIMATE = 120, 540  # days
LARGEST_NOISE_SD = 1.5
# These run from about one arrival on a plot in decades, to enough for all its mice or infections.
IMMIGRANTS_PER_MOUSE, IMPORT_RATES = (1e-5, 1e-2), (1e-6, 3e-3)  # per day
LONGEST_LAG = 540  # days
RANGE_FACTOR = 4.0  # a key with no default prior ranges this factor either side of its value
NOT_ESTIMABLE = ("run", "record", "space", "initial", "interventions", "survey")
MAP_KEYS = ("raster", "patches", "preference")  # of [habitat]; a calibration sets its own land
LARGEST_CV = 1.2  # the top of the default range of a coefficient of variation
SHARES = ("transient_fraction", "vertical_transmission", "infected_birth_fraction", "amplitude")


class PriorContext(NamedTuple):
    """The facts about the survey and the scenario on which the default priors depend."""

    outline: SurveyOutline
    tables: Tables
    classes: Classes
    series: Mapping[int, LoadedSeries]
    capacity: float  # the capacity that would give the survey's rough density
    threshold: float | None  # the contact rate at which R0 is 1 there; None without serology
    available: Collection[str]  # the statistics for which the survey has enough cases
    years: bool  # whether to estimate good and bad years, and arrivals from outside


def parse_wanted(wanted: KeysToEstimate | None) -> dict[str, tuple[float, float] | None]:
    """Parse --estimate into each key's range or None. It takes a mapping, or "KEY=LOW,HIGH"."""
    wanted = [wanted] if isinstance(wanted, str) else wanted or [USUAL]
    if isinstance(wanted, Mapping):
        pairs: list[tuple[str, Any]] = list(wanted.items())
    else:
        split = (text.partition("=") for text in wanted)
        pairs = [(key, ends.strip("[] ").split(",") if sign else None) for key, sign, ends in split]
    ranges: dict[str, tuple[float, float] | None] = {}
    for key, ends in pairs:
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
    context: PriorContext, wanted: Mapping[str, tuple[float, float] | None], held: Collection[str]
) -> list[Prior]:
    """Return priors for the `wanted` keys, and for the survey's own detection parameters."""
    defaults = list(_default_priors(context))
    known = {prior.key: prior for prior, _ in defaults}
    chosen = {
        prior.key: prior
        for prior, identifiable in defaults
        if identifiable
        and not keys.is_held(prior.key, held)
        and (USUAL in wanted or parts_of(prior.key)[0] in keys.SURVEY_TABLES)
    }
    for key in wanted:
        if key != USUAL:
            _check_estimable(key, context, held)
    if not (priors := with_requested(chosen, known, wanted, context.tables)):
        raise InputError("Nothing is left to estimate. Hold less, or name a key with --estimate.")
    return priors


def with_requested(
    usual: Mapping[str, Prior],
    known: Mapping[str, Prior],
    wanted: Mapping[str, tuple[float, float] | None],
    tables: Tables,
) -> list[Prior]:
    """Return the `usual` priors and one for each `wanted` key, by default its `known` prior."""
    chosen = dict(usual)
    for key, ends in wanted.items():
        if key != USUAL:
            chosen[key] = _requested_prior(key, ends, known.get(key), tables)
    for key in (key for key in chosen if key.endswith(".reversion_rate")):
        sd = key.replace(".reversion_rate", ".sd")
        if number_at(tables, sd) == 0 and sd not in chosen:
            raise InputError(f"--estimate {key} has no effect while {sd} is 0. Estimate that too.")
    unchanged = {key for key, prior in chosen.items() if prior == known.get(key)}
    return [_detach_prior(prior, chosen, unchanged, tables) for prior in chosen.values()]


def informative_statistics(priors: Sequence[Prior], tables: Tables) -> set[Fitted]:
    """Return the groups of statistics that are informative about the estimated parameters."""
    uses = {Fitted.ALWAYS}
    for key in (prior.key for prior in priors):
        table, name, *rest = parts_of(key)
        if table == "forcing":
            forcing = tables["forcing"][int(name)]
            if forcing["kind"] == "series":
                uses.add(Fitted.SERIES)
            elif rest[0] in ("sd", "volatility", "reversion_rate"):
                uses |= {Fitted.NOISE, Fitted.YEARS}
            elif is_yearly(forcing):
                uses.add(Fitted.SEASON)
                if forcing["target"] != "birth_rate":
                    uses.add(Fitted.LEAN_SEASON)
            else:
                uses.add(Fitted.TREND)
        of_residents = table == "movement" and key != DISPERSAL
        if of_residents or key in (keys.TRAP_RESPONSE, SIGMA_VARIATION):
            uses.add(Fitted.MOVEMENT)
        if keys.is_held(key, [keys.IMMIGRATION]):
            uses.add(Fitted.YEARS)
        if keys.is_held(key, [keys.IMPORT, keys.CONTACT_EXPONENT]):
            uses.add(Fitted.OUTBREAKS)
        if key in (keys.TRAP_VARIATION, SIGMA_VARIATION):
            uses.add(Fitted.VARIATION)
        if table != "infection" and set(" ".join(rest).split()) & set(SEXES):
            uses.add(Fitted.SEX)
    return uses


def _default_priors(context: PriorContext) -> Iterator[tuple[Prior, bool]]:
    """Yield each default prior, and whether this kind of survey can inform its parameter."""
    outline, tables, capacity = context.outline, context.tables, context.capacity
    available = context.available
    counted = "abundance" in available
    followed = "return_new" in available or "return_young" in available
    # Mice fall with the capacity faster than they follow it up. So if it has both a season and
    # noise, its mean can lie far above their density.
    swings = context.years and find_forcing(LEAN_SEASON, tables) is not None
    highest = capacity * (30 if swings else 6)
    yield Prior(keys.CAPACITY, capacity / 3, highest, True, "Carrying capacity"), counted
    if births := number_at(tables, BIRTHS):
        yield Prior(BIRTHS, births / 3, births * 4, True, "Birth rate"), followed
    dispersing = "subadult" in context.classes.stages and followed
    yield Prior(DISPERSAL, 1, 1000, True, "Dispersal of subadults"), dispersing
    yield Prior(TRANSIENTS, 0, 0.8, False, "Share of transients", limits=(0,)), followed

    seasonal = counted and outline.dated and outline.visits.span >= SHORTEST_FOR_A_SEASON
    for season, name in ((BREEDING, "the breeding season"), (LEAN_SEASON, "the capacity's cycle")):
        most = LARGEST_AMPLITUDES[season["target"]]
        yield from ((prior, seasonal) for prior in season_priors(season, tables, name, most))
    long = outline.visits.span >= SHORTEST_FOR_A_CLIMATE
    for number, series in context.series.items():
        forcing, lags = tables["forcing"][number], series.lags_covered(outline)
        yield from ((p, long) for p in climate_priors(series.key, forcing, series.index, *lags))

    if threshold := context.threshold:
        yield Prior(CONTACT, threshold / 4, threshold * 12, True, "Contact rate"), True
        sexed = "seropositive_males" in available and "seropositive_females" in available
        yield Prior(MALE_CONTACT, 0.5, 20, True, "Contact among adult males", CONTACT), sexed
    if context.years:
        yield from _priors_of_years(context)
    if "trapping" in tables:
        yield from _trapping_priors(context)
    else:
        yield Prior(keys.COUNT_ERROR, 0, 0.8, False, "Error of the counts", limits=(0,)), counted


def season_priors(season: Tables, tables: Tables, name: str, most: float) -> Iterator[Prior]:
    """Yield the priors of a season's amplitude, up to `most`, and peak, if the scenario has it."""
    if (number := find_forcing(season, tables)) is not None:
        size = f"forcing.{number}.amplitude"
        yield Prior(size, 0, most, False, f"Amplitude of {name}", limits=(0, most))
        yield Prior(f"forcing.{number}.peak", 0, YEAR, False, f"Peak of {name}", phase_of=size)


def climate_priors(
    key: str, forcing: Tables, index: IndexSeries, shortest: float, longest: float
) -> Iterator[Prior]:
    """Yield the priors of a climate's lag and slope. A slope in the forcing fixes its sign.

    `shortest` and `longest` are the lags at which the index covers the survey.
    """
    shortest, longest = max(shortest, 0), min(longest, LONGEST_LAG)
    if shortest < longest:
        yield Prior(f"{key}.lag", shortest, longest, False, f"Lag of {index.name}", limits=(0,))
    rule = response_of(Series.model_construct(**forcing), index)["rule"]
    if rule == "factor" or forcing.get("rule") == "relative":  # These rules have no slope.
        return
    given = forcing.get("slope", 0)
    steepest = max(1 / (float(index.values.std()) or 1), 2 * abs(given))
    # The sign of the zero is part of the fingerprint of saved calibrations.
    low, high = -steepest if given <= 0 else -0.0, steepest if given >= 0 else 0.0
    yield Prior(f"{key}.slope", low, high, False, f"Slope on {index.name}")


def _priors_of_years(context: PriorContext) -> Iterator[tuple[Prior, bool]]:
    """Yield the priors on noise and on arrivals from outside, and whether to estimate each.

    The time scales are assumed: even eight sites over twelve years narrowed the prior of the slow
    one by only 3%. A noise in the base keeps its way of stating its strength.
    """
    tables, outline, counted = context.tables, context.outline, "abundance" in context.available

    def may_be_absent(key: str, low: float, high: float, label: str) -> Prior:
        return Prior(key, low, high, low > 0, label, limits=(low,), may_be_absent=True)

    for noise, name in ((FAST_NOISE, "births"), (SLOW_NOISE, "the capacity")):
        if (number := find_forcing(noise, tables)) is None:
            continue
        forcing, key = tables["forcing"][number], f"forcing.{number}"
        strength, measure, most = "sd", "SD", LARGEST_NOISE_SD
        if "volatility" in forcing:
            strength = measure = "volatility"
            most *= math.sqrt(2 * forcing["reversion_rate"])
        elif forcing.get("rule") == "exponential":
            measure = "SD of the log"
        label = f"Good and bad years in {name} ({measure})"
        yield may_be_absent(f"{key}.{strength}", 0, most, label), counted
    if counted:
        low, high = (float(f"{outline.density * rate:.3g}") for rate in IMMIGRANTS_PER_MOUSE)
        yield may_be_absent(keys.IMMIGRATION, low, high, "Immigration"), True
    if context.threshold:
        yield may_be_absent(keys.IMPORT, *IMPORT_RATES, "Infection from outside"), True


def _trapping_priors(context: PriorContext) -> Iterator[tuple[Prior, bool]]:
    """Yield the priors on the response of mice to traps, and whether the survey can inform each."""
    classes, overall = context.classes, keys.TRAPPABILITY
    yield Prior(overall, 0.005, 0.6, True, "Trappability"), True
    juvenile = Prior(JUVENILE_TRAPPABILITY, 0.01, 1.6, True, "Trappability of juveniles", overall)
    yield juvenile, "juvenile" in classes.stages  # It is needed even without recorded ages.
    skewed = context.outline.sex_ratio_is_skewed and classes.sexes == SEXES
    yield Prior(MALE_TRAPPABILITY, 1 / 6, 6, True, "Trappability of males", overall), skewed
    label = "Variation in trappability among mice (CV)"
    can_vary = UNEVEN_CAPTURE in context.available and not context.tables["population"].get("types")
    cv = Prior(keys.TRAP_VARIATION, 0, LARGEST_CV, False, label, limits=(0,), may_be_absent=True)
    yield cv, can_vary


def check_ranges(priors: Priors, tables: Tables, load: Callable[[Tables], object]) -> None:
    """Raise InputError if `load` refuses the tables with some key at an end of its prior."""
    for prior in priors.each:
        for end in (prior.at(1e-9), prior.high) if not prior.relative_to else ():
            try:
                load(keys.with_numbers(tables, {prior.key: end}))
            except InputError as error:
                raise InputError(f"--estimate {prior.key}: {error}") from None


def _check_estimable(key: str, context: PriorContext, held: Collection[str]) -> None:
    """Raise InputError if a key given to --estimate cannot be estimated from these data."""
    table, *rest = parts_of(key)
    if not rest:
        raise InputError(
            f"--estimate '{key}' names no value. Check the key: its form is TABLE.KEY."
        )
    if keys.is_fixed_by_survey(key):
        raise InputError(f"--estimate {key}: {keys.FIXED_TRAPS_REASON}.")
    if keys.is_held(key, held):
        raise InputError(f"{key} is both held and estimated. Drop one of the two.")
    if table in NOT_ESTIMABLE or (table == "habitat" and rest[0] in MAP_KEYS):
        raise InputError(
            f"--estimate {key}: a calibration sets its own land, start and clock, so this number "
            "would have no effect on it."
        )
    is_of_infection = table == "infection" or rest == ["variation", "contact_rate"]
    if is_of_infection and context.outline.prevalence is None:
        raise InputError(f"--estimate {key} needs serology, and these data have no test results.")
    if keys.is_of_traps(key) and "trapping" not in context.tables:
        raise InputError(f"--estimate {key} needs captures: a table of counts has no traps.")


def _requested_prior(
    key: str, ends: tuple[float, float] | None, known: Prior | None, tables: Tables
) -> Prior:
    """Return the prior for a key named in --estimate, choosing a range if none was given.

    A positive range is log-uniform, unless the key is a time, a slope, a reference, a share or a
    coefficient of variation.
    """
    if ends is None and known and np.isfinite(known.low):
        return known
    name = next(iter(parts_of(key)[2 if key.startswith("forcing.") else 1 :]), "")
    is_share, is_cv = name in SHARES, name == "variation"
    linear = is_share or is_cv or name in ("peak", "start", "end", "lag", "slope", "reference")
    if ends is None and is_cv:
        ends = (0.0, LARGEST_CV)
    elif ends is None and is_share:
        ends = (0.0, 1.0)
    elif ends is None:
        value = number_at(tables, key)
        if linear or not value or not 0 < value < math.inf:
            raise InputError(
                f"--estimate {key}: the scenario has no value there to take a range from. Check "
                f"the key, or give a range, as {key}=LOW,HIGH."
            )
        ends = (value / RANGE_FACTOR, value * RANGE_FACTOR)
    label, limits = known.label if known else key, (0.0, 1.0) if is_share else (0.0,)
    return Prior(key, *ends, ends[0] > 0 and not linear, label, limits=limits, may_be_absent=is_cv)


def _detach_prior(
    prior: Prior, chosen: Mapping[str, Prior], unchanged: Collection[str], tables: Tables
) -> Prior:
    """Make a ratio or phase prior stand alone, if its partner is held or has a custom range."""
    if prior.relative_to and prior.relative_to not in chosen:
        whole = number_at(tables, prior.relative_to) or 1.0
        return replace(prior, low=prior.low * whole, high=prior.high * whole, relative_to=None)
    if prior.phase_of and prior.phase_of not in unchanged:
        peak = number_at(tables, prior.key) or YEAR / 2
        return replace(prior, low=peak - YEAR / 2, high=peak + YEAR / 2, phase_of=None)
    return prior
