"""Set up a calibration: its base scenario, simulator, priors and observed statistics."""

import datetime
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from importlib.metadata import version
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.exact.limits import NEEDS_STEPS
from abm.notes import Note
from abm.scenario.fields import ByClass
from abm.scenario.forcing import Series
from abm.scenario.loading import SIGMA_VARIATION, apply_setting, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.saving import digest
from abm.scenario.schema import Scenario, to_data
from abm.scenario.signals.factors import forcing_on_run_clock
from abm.simulation.traps.detection import night_spread
from experiments.calibration import default_priors, keys
from experiments.calibration.apply_posterior import RUN_KEYS
from experiments.calibration.breeding import BreedingLikelihood, breeding_likelihood
from experiments.calibration.default_priors import MAP_KEYS, PriorContext
from experiments.calibration.inference.priors import Priors
from experiments.calibration.keys import Tables
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.counts import CountSeries
from experiments.calibration.observation.live_trapping import live_trapping
from experiments.calibration.observation.statistics import (
    FEWEST_CASES,
    Climate,
    FieldWork,
    Fitted,
    SurveyOutline,
    SurveySummary,
)
from experiments.calibration.observation.unmatched_tests import (
    TrappingAndTests,
    add_unmatched_tests,
)
from experiments.calibration.observation.years import SHORTEST_FOR_YEARS
from experiments.calibration.simulation.forcing import (
    LoadedSeries,
    forcing_to_try,
    tied_to_calendar,
    time_zero,
    with_added_forcing,
)
from experiments.calibration.simulation.simulator import SimulationSize, Simulator, Trial
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.result import MovementFitData
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state, reproduction_number

LOWEST_LINEAR_FACTOR = 0.05  # the default floor of a linear forcing whose slope is estimated
USUAL_CELL_SIZE = 25.0  # metres
SITES_PER_NIGHTLY_SD, MOST_SITES = 1.25, 8  # lattice sites per SD of movement, and per cell
LARGEST_SIGMA_ERROR = 0.3
STARTING_PREVALENCE = (0.03, 0.9)  # bounds on the prevalence at the start of a burn-in
USUAL_TRAPPABILITY = 0.1
STATISTICS_OF_YEARS = {Fitted.YEARS, Fitted.OUTBREAKS}
NO_TRANSMISSION = {"contact_rate": 0.0, "import_rate": 0.0, "infected_birth_fraction": 0.0}


class Release(IntEnum):
    """The release whose defaults a calibration uses. The earlier ones resume their own folders.

    SECOND has no good and bad years, and takes a table of counts to be of one plot. FIRST also has
    identical mice, and ignores their breeding condition and the tests that match no capture.
    """

    FIRST = 1
    SECOND = 2
    PRESENT = 3


@dataclass(frozen=True)
class Problem:
    """Everything needed to run a calibration: the simulator, the priors and the observed data."""

    base: Scenario  # the scenario that receives the estimates
    movement: MovementFitData | None
    simulator: Simulator
    priors: Priors
    observed: SurveySummary
    fitted: Integers  # the indices of the statistics that are fitted
    notes: list[Note]
    breeding: BreedingLikelihood | None  # None unless breeding records inform a parameter

    @property
    def outline(self) -> SurveyOutline:
        return self.simulator.field_work.outline

    @property
    def has_sites(self) -> bool:
        """Whether a separate capacity is estimated for each of several sites."""
        return len(self.outline.sites) > 1 and keys.CAPACITY in self.priors.keys

    def trials(self, normal: Floats, factors: Floats, *stream: int) -> list[Trial]:
        """Return a trial for each row of parameter draws and site factors, seeded by `stream`."""
        rows = zip(rounded(self.priors.values(normal)).tolist(), rounded(factors), strict=True)
        return [
            Trial((*stream, n), dict(zip(self.priors.keys, values, strict=True)), sites.tolist())
            for n, (values, sites) in enumerate(rows)
        ]

    def identity(self, *options: int) -> str:
        """Return a fingerprint of everything that affects the result, checked before resuming."""
        simulator, outline = self.simulator, self.outline
        series = [(copy.index.times, copy.index.values) for copy in simulator.series.values()]
        forcing = [entry | {"file": ""} for entry in simulator.tables["forcing"]]
        tables = simulator.tables | {"name": "", "forcing": forcing}
        facts: list[Any] = [version("hantasim"), options, tables, sorted(simulator.held)]
        facts += [repr(self.priors), series, simulator.sigma_error]
        facts += [simulator.field_work.observed, vars(outline.visits)]
        if isinstance(simulator.field_work, TrappingAndTests):
            facts.append(simulator.field_work.sampling)
        if self.breeding:
            facts.append(vars(self.breeding.records))
        if simulator.good_and_bad_years:
            facts.append("good and bad years")
        return digest(facts, _as_json)


def _as_json(value: Any) -> Any:
    """Return a date as text, and an array or a NumPy number as its Python equivalent."""
    return value.isoformat() if isinstance(value, datetime.date) else np.asarray(value).tolist()


def rounded(values: Floats) -> Floats:
    """Round the values to five significant digits, as they are saved in files."""
    return np.array([float(f"{value:.5g}") for value in values.ravel()]).reshape(values.shape)


def build_problem(
    data: MovementFitData | CountSeries,
    base: Scenario,
    changes: Mapping[str, Any] | None = None,
    held: Collection[str] = (),
    estimate: default_priors.KeysToEstimate | None = None,
    *,
    release: Release = Release.PRESENT,
) -> Problem:
    """Set up a calibration, and raise InputError for any fault before simulating anything.

    Args:
        data: A fit of captures, with its survey; or a table of counts.
        base: The scenario, which already has the fitted movement.
        changes: Values by dotted key, which are set in the base and held.
        held: More keys, or whole tables, that keep the base's values.
        estimate: Keys to estimate instead of the default ones, with or without ranges.
        release: The release whose defaults to use.
    """
    changes = changes or {}
    for key in held:
        if not can_be_held(base, key):
            raise InputError(f"{key} cannot be held: {base.name} has no such key. Check its name.")
    held = (*held, *changes)
    of_base, of_traps, of_added = keys.split_changes(base, changes)
    base = load_scenario(base, of_base)
    movement = None if isinstance(data, CountSeries) else data
    field_work, notes = _field_work(data, base, release)
    outline, wanted = field_work.outline, default_priors.parse_wanted(estimate)
    _check_base(base, outline)
    if not outline.dated:
        undated = [
            entry.model_dump(exclude={"origin_date"}, exclude_none=True)
            for entry in forcing_on_run_clock(base)
        ]
        base = load_scenario(base, {"forcing": undated})
    zero = time_zero(base, outline.visits.day.min()) if outline.dated else 0.0
    series = {
        number: LoadedSeries.of(forcing, f"forcing.{number}", outline, zero)
        for number, forcing in enumerate(base.forcing)
        if isinstance(forcing, Series) and forcing.region is None
    }
    if movement and not keys.is_held(keys.HOME_SIGMA, held):
        base = load_scenario(base, {keys.HOME_SIGMA: narrowed_ranges(base.movement.home_sigma)})

    # The scenario that every simulation starts from.
    tables = _on_uniform_land(base, outline)
    model, cell_size = build_model(_one_cell(tables, 1.0)), tables["space"]["cell_size"]
    mice = float(model.start.equilibrium[0].mean())  # the density per unit of capacity
    if not 0 < mice < math.inf or base.population.immigration_rate:
        mice = 1.0  # Density is not proportional to capacity.
    capacity = outline.density / mice
    if keys.is_held(keys.CAPACITY, held) or math.isnan(capacity):
        capacity = _given_capacity(tables)
    tables["space"]["sites_per_cell"] = _sites_per_cell(model, cell_size)
    threshold = None if outline.prevalence is None else contact_threshold(tables, capacity)
    sigma_varies = bool(keys.number_at(tables, SIGMA_VARIATION)) or SIGMA_VARIATION in wanted
    tables |= _survey_tables(movement, of_traps, sigma_varies=sigma_varies)

    # The priors.
    is_long = outline.visits.span >= SHORTEST_FOR_YEARS
    years = is_long and release is Release.PRESENT  # whether to estimate good and bad years
    statistics = field_work.summarise(field_work.observed, {}).statistics
    added = forcing_to_try(tables, outline, statistics, with_noise=years)
    is_held = keys.is_held("forcing", held)
    tables["forcing"] = with_added_forcing(base, [] if is_held else added, of_added)
    seen = {statistic.name for statistic in statistics if statistic.cases >= FEWEST_CASES}
    context = PriorContext(outline, tables, model.classes, series, capacity, threshold, seen, years)
    fixed = list(held)
    if release is Release.FIRST:
        fixed += {keys.TRAP_VARIATION, default_priors.MALE_TRAPPABILITY} - wanted.keys()
    priors = Priors(tuple(default_priors.choose_priors(context, wanted, fixed)))
    estimated = priors.keys
    _finish_forcing(tables["forcing"], len(base.forcing), [*estimated, *of_added])
    is_estimated = keys.CAPACITY in estimated
    tables["habitat"]["capacity"] = capacity if is_estimated else _given_capacity(tables)
    default_priors.check_ranges(priors, tables, _load_with_one_trap)

    # The simulator, and the statistics that it must match.
    climates = _climates(series.values(), outline, tables, priors)
    sigma_is_fitted = not any(key.startswith(keys.HOME_SIGMA) for key in (*held, *estimated))
    error = _sigma_error(movement) if movement and sigma_is_fitted else 0.0
    size = SimulationSize.at(capacity * mice * base.run.scale, cell_size, bool(threshold))
    groups = default_priors.informative_statistics(priors.each, tables)
    if not years:
        groups -= STATISTICS_OF_YEARS
    has_noise = any(entry["kind"] == "noise" for entry in tables["forcing"])
    noise_by_site = years and (has_noise or bool(groups & STATISTICS_OF_YEARS))
    simulator = Simulator(
        field_work, tables, held, zero, series, climates, size, mice, error, noise_by_site
    )
    observed = simulator.summarise(field_work.observed)
    fitted = np.flatnonzero(
        [s.fitted_when in groups and s.cases >= FEWEST_CASES for s in observed.statistics]
    )
    if not len(fitted):
        raise InputError(f"There is too little in {outline.source} to calibrate to.")

    breeding = None
    if movement and movement.survey and release > Release.FIRST:
        breeding, warnings = breeding_likelihood(movement.survey, tables["forcing"], priors, zero)
        notes += warnings
    if is_long and release is Release.SECOND:
        notes.append(CalibrationNote.STEADY_YEARS())
    if base.interventions or any(forcing.region for forcing in base.forcing):
        notes.append(CalibrationNote.LEFT_OUT())
    start = {"run.start_date": simulator.start_date} if outline.dated else {}
    base = load_scenario(base, {"forcing": _saved_forcing(simulator, estimated), **start})
    return Problem(base, movement, simulator, priors, observed, fitted, notes, breeding)


def _field_work(
    data: MovementFitData | CountSeries, base: Scenario, release: Release
) -> tuple[FieldWork, list[Note]]:
    """Return the survey that each simulation repeats, and notes on which of its data are used."""
    if isinstance(data, CountSeries):
        return data, list(data.notes)
    trapping = live_trapping(data)
    if release is Release.FIRST:
        return trapping, [CalibrationNote.EARLIER_DEFAULTS()]
    follows_climate = any(isinstance(forcing, Series) for forcing in base.forcing)
    assert data.survey  # `live_trapping` refuses a fit without one.
    return add_unmatched_tests(trapping, data.survey, follows_climate=follows_climate)


def _finish_forcing(forcing: list[Tables], given: int, used: Collection[str]) -> None:
    """Adapt the forcing in place to the keys that are `used`, by being estimated or set.

    Unused entries are removed from the end, except the first `given` ones, which are the base's.
    A linear response with an estimated slope gets a floor, so that its factor stays positive.
    """
    numbers = [int(keys.parts_of(key)[1]) for key in used if key.startswith("forcing.")]
    del forcing[max([given, *(number + 1 for number in numbers)]) :]
    for number, entry in enumerate(forcing[:given]):
        is_linear = entry["kind"] == "series" and entry.get("rule") == "linear"
        if is_linear and "region" not in entry and f"forcing.{number}.slope" in used:
            entry.setdefault("floor", LOWEST_LINEAR_FACTOR)


def can_be_held(base: Scenario, key: str) -> bool:
    """Return whether a key is in the base's schema, or in a table that a calibration adds."""
    name, *rest = keys.parts_of(key)
    if not rest or name in ("forcing", "trapping"):
        return name in Scenario.model_fields
    table = base.model_dump().get(name)
    return isinstance(table, dict) and rest[0] in table


def _saved_forcing(simulator: Simulator, estimated: Collection[str]) -> list[Tables]:
    """Return the forcing as a calibration saves it, so that it keeps its meaning in other runs.

    Seasons are tied to the calendar, and so do not move with `run.start_date`. The response to a
    series is written out, and so is not centred anew when its file is exchanged for another.
    """
    forcing = tied_to_calendar(simulator.tables["forcing"], simulator.start_date)
    for number, series in simulator.series.items():
        names = [name for name in ("slope", "reference") if f"{series.key}.{name}" in estimated]
        # An estimated key will have a value, and that affects which rule is the default.
        placeholders = {"slope": 0.0, "reference": float(series.index.values.mean())}
        entry = {name: placeholders[name] for name in names} | forcing[number]
        forcing[number] = entry | series.response(entry)
    return forcing


def _load_with_one_trap(tables: Tables) -> Scenario:
    """Load a calibration's tables, whose `[trapping]` has no layout, in order to check them."""
    scenario = {name: table for name, table in tables.items() if name != "survey"}
    if "trapping" in tables:
        scenario["trapping"] = tables["trapping"] | {"positions": [[0, 0]], "detection": "range"}
    return load_scenario(scenario)


def _climates(
    series: Iterable[LoadedSeries], outline: SurveyOutline, tables: Tables, priors: Priors
) -> dict[str, Climate]:
    """Check that each series covers the survey. Return the lagged index of the estimated ones."""
    climates, ranges = {}, {prior.key: (prior.low, prior.high) for prior in priors.each}
    for each in series:
        given = keys.number_at(tables, f"{each.key}.lag") or 0.0
        shortest, longest = ranges.get(f"{each.key}.lag", (given, given))
        least, most = each.lags_covered(outline)
        if shortest < least or longest > most:
            allowed = f"It allows lags of {max(least, 0):.0f} to {most:.0f} days"
            if max(least, 0) > most:
                allowed = "It is too short for any lag"
            raise InputError(
                f"The series of {each.key} does not cover the survey at a lag of "
                f"{shortest if shortest < least else longest:g} days. {allowed}."
            )
        if any(key.startswith(f"{each.key}.") for key in ranges):
            climates[each.key] = each.climate(outline, shortest, longest)
    return climates


def _check_base(base: Scenario, outline: SurveyOutline) -> None:
    """Raise InputError if the base scenario cannot be calibrated to this survey."""
    if base.run.method == "exact":
        raise InputError(NEEDS_STEPS)
    if base.units != "field":
        raise InputError(f'Field data use metres and days, so {base.name} needs units = "field".')
    if len(base.population.species) > 1:
        raise InputError(f"A survey is of one species, but {base.name} has several. Keep one.")
    if outline.prevalence is not None and not keys.number_at(to_data(base), keys.CONTACT):
        raise InputError(
            f"The data have serology, so {base.name} needs an infection.contact_rate above 0."
        )


def _on_uniform_land(base: Scenario, outline: SurveyOutline) -> Tables:
    """Return the base's biology and forcing on one uniform cell, without its other settings."""
    data = to_data(base)
    tables = {name: table for name, table in data.items() if name not in (*RUN_KEYS, "infection")}
    step = 1 / math.ceil(1 / (base.run.step or 1) - 1e-9)
    tables |= {
        "run": {"duration": 1, "step": step, "scale": base.run.scale},
        "space": {"cells": [1, 1], "cell_size": base.space.cell_size or USUAL_CELL_SIZE},
        "habitat": {k: v for k, v in data["habitat"].items() if k not in MAP_KEYS},
        "forcing": data.get("forcing", []),
    }
    if outline.prevalence is not None:
        prevalence = float(np.clip(outline.prevalence, *STARTING_PREVALENCE))
        return tables | {"infection": data["infection"], "initial": {"prevalence": prevalence}}
    if base.infection:  # Keep the table, since other tables may name its states.
        tables["infection"] = data["infection"] | NO_TRANSMISSION
    return tables


def _given_capacity(tables: Tables) -> float:
    """Return the scenario's capacity. Raise InputError unless it is one finite number."""
    capacity = keys.number_at(tables, keys.CAPACITY)
    if not capacity or math.isinf(capacity):
        raise InputError(
            "The capacity is not estimated, so the base must give it as one finite number. "
            "Give that with --set habitat.capacity=15, or add --estimate habitat.capacity."
        )
    return capacity


def _one_cell(tables: Tables, capacity: float) -> Scenario:
    """Return the scenario of a single unforced cell with this capacity."""
    changes = {keys.CAPACITY: capacity, "forcing": None, "initial": {"density": capacity}}
    return load_scenario(tables, changes)


def unforced_r0(scenario: Scenario) -> float:
    """Return R0 as `mean_field.r0` does, without its advice on options that only it has."""
    snapshot = Snapshot.of(freeze_forcing(scenario, None)).without_imports()
    return reproduction_number(snapshot, disease_free_state(snapshot))


def contact_threshold(tables: Tables, capacity: float) -> float:
    """Return the contact rate at which well-mixed mice have an R0 of about 1."""
    r0 = unforced_r0(_one_cell(tables, capacity))
    return (keys.number_at(tables, keys.CONTACT) or 0) / (r0 if 0 < r0 < math.inf else 1)


def _sites_per_cell(model: Model, cell_size: float) -> int:
    """Return the lattice sites per cell side that resolve the narrowest nightly movement."""
    variance = night_spread(model.movement)[1]
    narrowest = math.sqrt(variance[variance > 0].min(initial=math.inf))
    return max(1, min(math.ceil(SITES_PER_NIGHTLY_SD * cell_size / narrowest), MOST_SITES))


def _survey_tables(
    movement: MovementFitData | None, traps: Mapping[str, Any], *, sigma_varies: bool
) -> Tables:
    """Return the "survey" and "trapping" tables, with the user's `traps` settings applied.

    The trap response is the fitted trap fidelity if that is significantly above 1. If σ varies
    among the mice, the traps are those that the fit of that variation assumes. They are
    compensatory, and have that fit's fidelity, since narrow ranges explain some returns to a trap.
    """
    tables: Tables = {"survey": {"count_error": 0.0}}
    if movement:
        fidelity = movement.pooled.trap_fidelity
        shown = 1 < fidelity.estimate < math.inf and not fidelity.low <= 1
        response, variation = fidelity.estimate if shown else 1.0, movement.pooled.variation
        if shown and sigma_varies and variation:
            response = max(variation.trap_fidelity, 1.0)
        traps = {"trapping.compensatory": True, **traps} if sigma_varies else traps
        response = float(f"{response:.3g}")
        tables["trapping"] = {"trappability": USUAL_TRAPPABILITY, "trap_response": response}
    for key, value in traps.items():
        if not movement or keys.is_fixed_by_survey(key):
            why = keys.FIXED_TRAPS_REASON if movement else "a table of counts has no traps"
            raise InputError(f"{key} cannot be set: {why}.")
        apply_setting(tables, key, value)
    return tables


def _sigma_error(movement: MovementFitData) -> float:
    """Return the standard error of the fitted log σ, from its 95% interval, up to a cap."""
    sigma = movement.pooled.home_sigma
    if not 0 < sigma.low <= sigma.estimate < math.inf:
        return 0.0
    return min(math.log(sigma.high / sigma.low) / (2 * 1.96), LARGEST_SIGMA_ERROR)


def narrowed_ranges(sigma: ByClass) -> ByClass:
    """Return the home range σ by class, with no young class wider than the widest adults.

    A fit mistakes dispersal of the young for a wide range. The calibration estimates dispersal
    separately, and must not count it twice.
    """
    if not isinstance(sigma, dict):
        return sigma
    widest = max((v for key, v in sigma.items() if "adult" in key.split()), default=math.inf)
    return {key: v if "transient" in key else min(v, widest) for key, v in sigma.items()}
