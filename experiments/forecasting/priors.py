"""Set up the model of a forecast from a base scenario, and choose the rates to estimate."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario.biology import Process
from abm.scenario.forcing import Noise, Series
from abm.scenario.schema import Scenario, to_data
from abm.scenario.signals.series import response_of
from abm.scenario.signals.series_file import IndexSeries, read_index
from experiments.calibration import default_priors, keys
from experiments.calibration.apply_posterior import INFECTION_RATES
from experiments.calibration.default_priors import BIRTHS, MAP_KEYS, USUAL
from experiments.calibration.inference.priors import Prior, Priors
from experiments.calibration.keys import (
    CAPACITY,
    CONTACT,
    COUNT_ERROR,
    IMMIGRATION,
    IMPORT,
    Tables,
    number_at,
)
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.problem import LOWEST_LINEAR_FACTOR, NO_TRANSMISSION, contact_threshold
from experiments.calibration.simulation.forcing import (
    BREEDING,
    FAST_NOISE,
    SLOW_NOISE,
    find_forcing,
    time_zero,
    with_added_forcing,
)
from experiments.forecasting.model.climate import ClimateIndex
from experiments.forecasting.model.plot import EXTRA_TABLES, PERIOD, SEASON_SUFFIX, PlotSettings
from experiments.forecasting.series import SiteSeries, sites_before

FALSE_POSITIVE = "survey.false_positive"
EXTRA_DEFAULTS = {  # the keys that no scenario has, with their values if they are not estimated
    COUNT_ERROR: 0.0,
    FALSE_POSITIVE: 0.0,
    "sites.capacity": 1.0,
    "sites.immigration_rate": 1.0,
    "sites.contact_rate": 0.0,
    f"sites.capacity{SEASON_SUFFIX}": 0.0,
    f"sites.birth_rate{SEASON_SUFFIX}": 0.0,
}
# The noise that is added to a base without any on its target, with the top of the prior of its SD.
ADDED_NOISE = (
    (FAST_NOISE, 2.0),
    (FAST_NOISE | {"target": "capacity"}, 2.5),
    (FAST_NOISE | {"target": "immigration_rate"}, 2.0),
    (SLOW_NOISE, 1.2),
    (FAST_NOISE | {"target": "contact_rate", "reversion_rate": 0.0027}, 1.5),  # over a year
)
CONTACT_SEASON = BREEDING | {"target": "contact_rate"}
UNUSED = {"kind": "unused", "target": ""}  # a placeholder, so that later entries keep their numbers
NOUNS = {"birth_rate": "births", "immigration_rate": "immigration", "contact_rate": "contact"}
OF_INFECTION = (*INFECTION_RATES, "import_rate")
FEWEST_STEPS, LARGEST_CHANCE = 3, 0.3  # in a period; of a mouse's events in a step, if uncrowded
STARTING_PREVALENCE = (0.02, 0.5)


@dataclass(frozen=True)
class ModelChoices:
    """What the user chose about the model of a forecast.

    Attributes:
        base: The scenario, with the user's changes.
        extra: The user's values for any of `EXTRA_DEFAULTS`.
        of_added: The user's values for the seasons and noise that the forecast adds.
        held: The keys that are not estimated.
        wanted: The keys of --estimate, each with its range or None.
        calibrated: Draws of keys that a calibration supplies, with a column for each.
        step: The longest step in days, if the user set one.
    """

    base: Scenario
    extra: Mapping[str, float]
    of_added: Tables
    held: tuple[str, ...]
    wanted: Mapping[str, tuple[float, float] | None]
    calibrated: pd.DataFrame | None
    step: float | None


def build_settings(
    choices: ModelChoices, sites: list[SiteSeries], until: float
) -> tuple[PlotSettings, Priors]:
    """Return the model and the priors of its rates, from the sessions before the day `until`."""
    # Tests after `until` count here, so that a forcing has the same number in every estimation.
    forcing = _all_forcing(choices, any(site.tested.any() for site in sites))
    base, sites = choices.base, sites_before(sites, until)
    fixed = (*choices.held, *(() if choices.calibrated is None else choices.calibrated))
    first_day = min(site.day[0] for site in sites)
    tables = _one_plot(choices, forcing, sites)
    settings = PlotSettings(tables, choices.held, time_zero(base, first_day), FEWEST_STEPS, 1.0, {})
    settings = _at_density(settings, choices, sites)
    series_priors = []
    for number, index in read_climates(base, settings.time_zero).items():
        if tables["forcing"][number] == UNUSED:
            continue
        if index.begins[0] + tables["forcing"][number].get("lag", 0) > first_day:
            raise InputError(
                f"The series of forcing.{number} begins after the first session, or less than its "
                "lag before. Extend the series, or leave out the earlier sessions."
            )
        series_priors += _fix_response(tables["forcing"][number], number, index, first_day, until)
        settings.climates[number] = ClimateIndex.of(index)

    rates = [*_rate_priors(settings), *series_priors]
    chance = list(_chance_priors(settings, len(sites)))
    defaults = [*rates, *chance] if USUAL in choices.wanted else chance
    usual = {prior.key: prior for prior in defaults if not keys.is_held(prior.key, fixed)}
    for key in choices.wanted:
        if key != USUAL:
            _check_estimable(key, fixed, settings.has_infection)
    known = {prior.key: prior for prior in (*rates, *chance)}
    priors = Priors(tuple(default_priors.with_requested(usual, known, choices.wanted, tables)))
    return replace(settings, steps=_steps_in_a_period(settings, priors, choices.step)), priors


def read_climates(base: Scenario, start: float) -> dict[int, IndexSeries]:
    """Read each series of a scenario, by its number in the forcing.

    Times become days since 1970. Those of a series without dates count from the day `start`.
    """
    indices = {}
    for number, forcing in enumerate(base.forcing):
        if isinstance(forcing, Series) and forcing.region is None:
            index = read_index(forcing, f"forcing.{number}")
            zero = 0.0 if index.dated else start
            indices[number] = replace(index, begins=index.begins + zero, ends=index.ends + zero)
    return indices


def _one_plot(choices: ModelChoices, forcing: list[Tables], sites: list[SiteSeries]) -> Tables:
    """Return the base's biology on one hectare, with the infection only if mice were tested."""
    base, data = choices.base, to_data(choices.base)
    if base.units != "field" or len(base.population.species) > 1:
        raise InputError(f'A forecast needs units = "field" and one species, unlike {base.name}.')
    tables: Tables = {
        name: data[name] for name in ("units", "population", "dispersal") if name in data
    }
    variation = tables["population"].pop("variation", {})
    if contact := variation.get("contact_rate"):  # The plot has neither ranges nor traps.
        tables["population"]["variation"] = {"contact_rate": contact}
    tested = sum(site.tested.sum() for site in sites)
    prevalence = 0.0
    if tested:
        if not number_at(data, CONTACT):
            raise InputError(f"The data have tests, so {base.name} needs an {CONTACT} above 0.")
        positive = sum(site.positive.sum() for site in sites)
        prevalence = float(np.clip(positive / tested, *STARTING_PREVALENCE))
        tables["infection"] = data["infection"]
    elif base.infection:  # Keep the table, since other tables may name its states.
        tables["infection"] = data["infection"] | NO_TRANSMISSION
    tables |= {
        "space": {"cells": [1, 1], "cell_size": 100},
        "habitat": {k: v for k, v in data["habitat"].items() if k not in MAP_KEYS},
        "initial": {"prevalence": prevalence},
        "forcing": [_on_the_plot(entry, bool(tested)) for entry in forcing],
        "survey": {},
        "sites": {},
    }
    return keys.with_numbers(tables, EXTRA_DEFAULTS | dict(choices.extra))


def _on_the_plot(forcing: Tables, has_infection: bool) -> Tables:
    """Convert a forcing's table for use on the plot.

    A regional forcing, or one on an infection that is not simulated, becomes `UNUSED`.
    """
    if "region" in forcing or (forcing["target"] in OF_INFECTION and not has_infection):
        return UNUSED
    if forcing["kind"] != "noise":
        return forcing
    if forcing.get("rule") != "exponential":
        raise InputError(
            f"A forecast needs lognormal noise. Give the noise of {forcing['target']} rule = "
            '"exponential", or remove it: the forecast adds noise of its own.'
        )
    sd = Noise.model_construct(**forcing).stationary_sd
    return {key: value for key, value in forcing.items() if key != "volatility"} | {"sd": sd}


def _at_density(
    settings: PlotSettings, choices: ModelChoices, sites: list[SiteSeries]
) -> PlotSettings:
    """Return the settings with the capacity at which the plot has the mean density of the counts.

    Each site's own capacity is then learnt by the filter. A capacity that the user holds or
    estimates is instead that of every site.
    """
    tables = settings.tables
    given = number_at(tables, CAPACITY)
    tables["habitat"]["capacity"], tables["initial"]["density"] = 1.0, 1.0
    closed = keys.with_numbers(tables | {"forcing": []}, {IMMIGRATION: 0})
    mice = settings.model(closed, 0, 1).start.equilibrium[0].item()
    mice = mice if 0 < mice < math.inf else 1.0
    counted = np.concatenate([site.caught / (site.detection * site.area) for site in sites])
    density = float(np.nanmean(counted)) if (counted > 0).any() else 0.0
    if keys.is_held(CAPACITY, choices.held) or CAPACITY in choices.wanted:
        if not given or math.isinf(given):
            raise InputError(f"A forecast that holds {CAPACITY} needs it as one finite number.")
        density = given * mice
        tables["sites"]["capacity"] = choices.extra.get("sites.capacity", 0.0)
    elif not density:
        raise InputError("No mouse was counted in the sessions from which the rates are estimated.")
    if keys.is_held(IMMIGRATION, choices.held):
        tables["sites"]["immigration_rate"] = choices.extra.get("sites.immigration_rate", 0.0)
    tables["habitat"]["capacity"] = float(f"{density / mice:.4g}")
    tables["initial"]["density"] = float(f"{density:.4g}")
    if settings.has_infection:
        tables["infection"].setdefault("reference_density", tables["initial"]["density"])
    return replace(settings, mice_for_capacity=float(f"{mice:.4g}"))


def _fix_response(
    forcing: Tables, number: int, index: IndexSeries, first_day: float, until: float
) -> list[Prior]:
    """Fill in a climate forcing's default response, and return the priors of its lag and slope.

    Both use only the values of the index that were known on the day `until`.
    """
    known = index.ends <= until
    if known.sum() < 2:
        raise InputError(f"The series of forcing.{number} has too few values before the origins.")
    past = replace(
        index, begins=index.begins[known], ends=index.ends[known], values=index.values[known]
    )
    key, longest_lag = f"forcing.{number}", first_day - index.begins[0]
    priors = list(default_priors.climate_priors(key, forcing, past, 0, longest_lag))
    if any(prior.key == f"{key}.slope" for prior in priors):
        forcing.setdefault("rule", "exponential")
    forcing |= response_of(Series.model_construct(**forcing), past)
    if forcing["rule"] == "linear":
        forcing.setdefault("floor", LOWEST_LINEAR_FACTOR)
    return priors


def _all_forcing(choices: ModelChoices, has_tests: bool) -> list[Tables]:
    """Return the base's forcing, followed by the usual seasons and noise that it lacks."""
    data = to_data(choices.base)
    noises = [f for f in data.get("forcing", []) if f["kind"] == "noise" and "region" not in f]
    given = {(noise["target"], _is_fast(noise)) for noise in noises}
    usual = [season for season in (BREEDING, CONTACT_SEASON) if find_forcing(season, data) is None]
    usual += [noise for noise, _ in ADDED_NOISE if (noise["target"], _is_fast(noise)) not in given]
    added = [forcing for forcing in usual if has_tests or forcing["target"] not in OF_INFECTION]
    is_held = "forcing" in choices.held
    return with_added_forcing(choices.base, [] if is_held else added, choices.of_added)


def _is_fast(noise: Tables) -> bool:
    """Return whether a noise has a correlation time of under half a year."""
    return bool(noise["reversion_rate"] > 2 / YEAR)


def _rate_priors(settings: PlotSettings) -> Iterator[Prior]:
    """Yield the default priors of the life history, the contact and the seasons."""
    tables = settings.tables
    if births := number_at(tables, BIRTHS):
        yield Prior(BIRTHS, _lowest_births(settings, births), 4 * births, True, "Birth rate")
    label = "Share of crowding that lowers births"
    yield Prior("habitat.crowding_on_births", 0, 1, False, label, limits=(0, 1))
    if settings.has_infection:
        scenario = {name: table for name, table in tables.items() if name not in EXTRA_TABLES}
        capacity = tables["habitat"]["capacity"]
        threshold = contact_threshold(scenario | {"run": {"duration": 1}}, capacity)
        yield Prior(CONTACT, threshold / 20, threshold * 10, True, "Contact rate")
        yield Prior(keys.CONTACT_EXPONENT, 0, 1.5, False, "Contact exponent", limits=(0,))
    for season in (BREEDING, CONTACT_SEASON):
        name = f"the season of {NOUNS[season['target']]}"
        yield from default_priors.season_priors(season, tables, name, 1)


def _chance_priors(settings: PlotSettings, sites: int) -> Iterator[Prior]:
    """Yield the priors of the arrivals, the errors, the differences among sites and the noise.

    These are estimated whatever --estimate names, since the intervals depend on them.
    """
    tables, density = settings.tables, settings.tables["initial"]["density"]
    yield Prior(IMMIGRATION, density * 1e-4, density * 0.03, True, "Immigration rate")
    yield Prior(COUNT_ERROR, 0, 0.6, False, "Error of the counts (CV)", limits=(0,))
    site_terms = {f"capacity{SEASON_SUFFIX}": 2.5, f"birth_rate{SEASON_SUFFIX}": 1.5}
    if settings.has_infection:
        yield Prior(IMPORT, 1e-5, 3e-3, True, "Infection from outside")
        yield Prior(FALSE_POSITIVE, 3e-4, 0.03, True, "Share of false positive tests")
        site_terms |= {"contact_rate": 1.2} if sites > 1 else {}
    for name, most in site_terms.items():
        target = name.removesuffix(SEASON_SUFFIX)
        what = "level" if target == name else "own season"
        label = f"A site's {what} of {NOUNS.get(target, target)} (SD of the log)"
        yield Prior(f"sites.{name}", 0, most, False, label, limits=(0,))

    tops = {(noise["target"], _is_fast(noise)): most for noise, most in ADDED_NOISE}
    for number, forcing in enumerate(tables["forcing"]):
        if forcing["kind"] == "noise":
            target, fast = forcing["target"], _is_fast(forcing)
            speed, most = "Fast" if fast else "Slow", tops.get((target, fast), 1.5)
            label = f"{speed} noise in {NOUNS.get(target, target)} (SD of the log)"
            yield Prior(f"forcing.{number}.sd", 0, most, False, label, limits=(0,))


def _lowest_births(settings: PlotSettings, births: float) -> float:
    """Return the lowest birth rate, down to a quarter of the base's, at which the mice can grow.

    Below it there is no density dependence, so the capacity would have no effect.
    """
    for divisor in (4, 3.5, 3, 2.5, 2, 1.5):
        tables = keys.with_numbers(settings.tables | {"forcing": []}, {BIRTHS: births / divisor})
        if settings.model(tables, 0, 1).start.growth_rates[0] > 0:
            return births / divisor
    return births


def _check_estimable(key: str, fixed: Collection[str], has_infection: bool) -> None:
    """Raise InputError if a key given to --estimate has no effect on a forecast, or is held."""
    table, *rest = keys.parts_of(key)
    of_plot = table in ("population", "infection", "dispersal", "habitat", "forcing")
    if not (key in EXTRA_DEFAULTS or (of_plot and rest and rest[0] not in MAP_KEYS)):
        raise InputError(
            f"--estimate {key}: a forecast simulates one well-mixed plot, without movement or "
            "traps, so this number has no effect on it. Check the key."
        )
    if keys.is_held(key, fixed):
        raise InputError(f"{key} is both given and estimated. Drop one of the two.")
    if table == "infection" and not has_infection:
        raise InputError(f"--estimate {key} needs serology, and these data have no test results.")


def _steps_in_a_period(settings: PlotSettings, priors: Priors, longest: float | None) -> int:
    """Return how many steps a period needs, and check that the ends of each prior are possible."""
    centre = {prior.key: prior.at(0.5) for prior in priors.each}
    tables = keys.with_numbers(settings.tables, centre, settings.held)
    rates = settings.model(tables, 0, 1).biology.rates
    default_priors.check_ranges(priors, tables, lambda changed: settings.model(changed, 0, 1))
    steady = [Process.DEATH, Process.MATURATION, Process.ONSET, Process.RECOVERY]
    steady += [Process.TRANSITION, Process.EMIGRATION, Process.SETTLEMENT]
    fastest = float(rates[:, steady].sum(1).max())
    needed = max(PERIOD * fastest / LARGEST_CHANCE, PERIOD / (longest or PERIOD))
    return max(math.ceil(needed), FEWEST_STEPS)
