"""A calibration, set up: the simulator, the priors, and the statistics that are to be matched."""

import datetime
import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.forcing import Series
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.scenario.signals.factors import forcing_on_run_clock
from experiments.calibration import choosing, keys, staging
from experiments.calibration.breeding import BreedingLikelihood, breeding_likelihood
from experiments.calibration.inference.priors import Prior, Priors
from experiments.calibration.keys import Tables
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.counts import CountSeries
from experiments.calibration.observation.course import Climate
from experiments.calibration.observation.field_work import FieldWork, Outline
from experiments.calibration.observation.statistics import FEWEST_CASES, Summary
from experiments.calibration.seasons import seasons_to_try, tied_to_calendar
from experiments.calibration.simulation.calendar import SeriesCopy, time_zero
from experiments.calibration.simulation.land import Economy
from experiments.calibration.simulation.simulator import Simulator, Trial
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.result import MovementFitData

LOWEST_LINEAR_FACTOR = 0.05


@dataclass(frozen=True)
class Problem:
    """`base` is the scenario that the values go into. `fitted` indexes the statistics."""

    base: Scenario
    movement: MovementFitData | None
    simulator: Simulator
    priors: Priors
    observed: Summary
    fitted: Integers
    notes: list[Note]
    breeding: BreedingLikelihood | None  # None unless breeding records bear on a parameter

    @property
    def outline(self) -> Outline:
        return self.simulator.field_work.outline

    @property
    def scores(self) -> Floats:
        return np.array([self.observed.statistics[index].score for index in self.fitted])

    @property
    def has_sites(self) -> bool:
        """Whether there are several, each with a capacity of its own."""
        return len(self.outline.sites) > 1 and keys.CAPACITY in self.priors.keys

    def trials(self, normal: Floats, factors: Floats, *stream: int) -> list[Trial]:
        """Return one for each row of the priors' coordinates, and of the sites' `factors`."""
        rows = zip(rounded(self.priors.values(normal)), rounded(factors), strict=True)
        return [
            Trial(
                (*stream, n), dict(zip(self.priors.keys, row.tolist(), strict=True)), own.tolist()
            )
            for n, (row, own) in enumerate(rows)
        ]

    def identity(self, *options: int) -> str:
        """Return a digest of all that decides the result."""
        simulator, outline = self.simulator, self.outline
        series = [(copy.index.times, copy.index.values) for copy in simulator.series.values()]
        tables = simulator.tables | {
            "name": "",
            "forcing": [{**f, "file": ""} for f in simulator.tables["forcing"]],
        }
        facts: list[Any] = [
            version("hantasim"),
            options,
            tables,
            sorted(simulator.held),
            repr(self.priors),
        ]
        facts += [
            series,
            simulator.sigma_error,
            simulator.field_work.observed,
            vars(outline.visits),
        ]
        if self.breeding:
            facts.append(vars(self.breeding.records))
        text = json.dumps(facts, sort_keys=True, default=_as_json)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


def _as_json(value: Any) -> Any:
    """Return a date as text, and an array or a NumPy number as its Python equivalent."""
    return value.isoformat() if isinstance(value, datetime.date) else np.asarray(value).tolist()


def rounded(values: Floats) -> Floats:
    """Return the values to five significant digits, which is all that any file needs."""
    return np.array([float(f"{value:.5g}") for value in values.ravel()]).reshape(values.shape)


def set_up(
    field_work: FieldWork,
    base: Scenario,
    *,
    movement: MovementFitData | None = None,
    traps: Mapping[str, Any] | None = None,
    held: Collection[str] = (),
    estimate: choosing.Wanted | None = None,
) -> Problem:
    """`base` has its movement already. `traps` are values of keys in the table `trapping`."""
    outline, wanted = field_work.outline, choosing.parse_wanted(estimate)
    staging.check_base(base, outline)
    if not outline.dated:
        undated = [
            entry.model_dump(exclude={"origin_date"}, exclude_none=True)
            for entry in forcing_on_run_clock(base)
        ]
        base = load_scenario(base, {"forcing": undated})
    zero = time_zero(base, outline)
    series = {
        number: SeriesCopy.of(forcing, f"forcing.{number}", outline, zero)
        for number, forcing in enumerate(base.forcing)
        if isinstance(forcing, Series) and forcing.region is None
    }
    if movement and not keys.is_held(keys.HOME_SIGMA, held):
        ranges = staging.narrowed_ranges(base.movement.home_sigma)
        base = load_scenario(base, {keys.HOME_SIGMA: ranges})
    tables = staging.on_uniform_land(base, outline)
    model = staging.one_cell(tables, 1.0)
    mice = staging.mice_for_capacity(model)
    capacity = outline.density / mice
    if keys.is_held(keys.CAPACITY, held) or math.isnan(capacity):
        capacity = staging.capacity_as_given(tables)
    tables["space"]["sites_per_cell"] = staging.sites_per_cell(model, tables["space"]["cell_size"])
    threshold = (
        staging.contact_threshold(tables, capacity) if outline.prevalence is not None else None
    )
    tables |= staging.field_tables(movement, traps or {})

    statistics = field_work.summarise(field_work.observed, {}).statistics
    tables["forcing"] += seasons_to_try(tables, outline, statistics, held)
    seen = {statistic.name for statistic in statistics if statistic.cases >= FEWEST_CASES}
    setting = choosing.Setting(
        outline, tables, model.classes.stages, series, capacity, threshold, seen
    )
    priors = choosing.choose_priors(setting, wanted, held)
    estimated = {prior.key for prior in priors}
    numbers = [int(key.split(".")[1]) for key in estimated if key.startswith("forcing.")]
    del tables["forcing"][max([len(base.forcing), *(number + 1 for number in numbers)]) :]
    tables["habitat"]["capacity"] = (
        capacity if keys.CAPACITY in estimated else staging.capacity_as_given(tables)
    )
    for number in series:
        forcing = tables["forcing"][number]
        if forcing.get("rule") == "linear" and f"forcing.{number}.slope" in estimated:
            forcing.setdefault("floor", LOWEST_LINEAR_FACTOR)
    _check_ranges(tables, priors)

    climates = {
        copy.key: climate
        for copy in series.values()
        if (climate := _climate(copy, outline, tables, priors))
    }
    sigma_is_ours = not any("home_sigma" in key for key in (*held, *estimated))
    economy = Economy.at(
        capacity * mice * base.run.scale, tables["space"]["cell_size"], bool(threshold)
    )
    error = staging.sigma_error(movement) if movement and sigma_is_ours else 0.0
    simulator = Simulator(
        field_work, tables, tuple(held), zero, series, climates, economy, mice, error
    )
    observed = field_work.summarise(field_work.observed, climates)
    uses = choosing.uses_fitted(priors, tables)
    fitted = [
        n for n, s in enumerate(observed.statistics) if s.use in uses and s.cases >= FEWEST_CASES
    ]
    if not fitted:
        raise InputError(f"There is too little in {outline.source} to calibrate to.")
    start = {f"run.{key}": value for key, value in simulator.start_date.items()}
    breeding, notes = None, list[Note]()
    if isinstance(field_work, CountSeries):
        notes += field_work.notes
    elif movement and movement.survey:
        breeding, notes = breeding_likelihood(
            movement.survey, tables["forcing"], Priors(tuple(priors)), zero
        )
    if base.interventions or any(forcing.region for forcing in base.forcing):
        notes.append(CalibrationNote.LEFT_OUT())
    return Problem(
        base=load_scenario(base, {"forcing": _saved_forcing(simulator, estimated), **start}),
        movement=movement,
        simulator=simulator,
        priors=Priors(tuple(priors)),
        observed=observed,
        fitted=np.array(fitted),
        notes=notes,
        breeding=breeding,
    )


def _saved_forcing(simulator: Simulator, estimated: Collection[str]) -> list[Tables]:
    """Return the forcing as a calibration saves it, so that it keeps its meaning in other runs.

    Seasons are tied to the calendar, and so do not move with `run.start_date`. The response to a
    series is written out, and so is not centred anew when its file is exchanged for another.
    """
    forcing = tied_to_calendar(simulator.tables["forcing"], simulator.start_date.get("start_date"))
    for number, series in simulator.series.items():
        names = [name for name in ("slope", "reference") if f"{series.key}.{name}" in estimated]
        # An estimated key will have a value, and that bears on which rule is the default.
        placeholders = {"slope": 0.0, "reference": float(series.index.values.mean())}
        entry = {name: placeholders[name] for name in names} | forcing[number]
        forcing[number] = entry | series.response(entry)
    return forcing


def _check_ranges(tables: Tables, priors: list[Prior]) -> None:
    """Refuse a key that the schema does not know, or a range that it does not allow."""
    for prior in priors:
        for end in (prior.at(1e-9), prior.high) if not prior.relative_to else ():
            try:
                changed = keys.with_numbers(tables, {prior.key: end})
                del changed["survey"]
                if "trapping" in changed:
                    changed["trapping"] |= {"positions": [[0, 0]], "detection": "range"}
                load_scenario(changed)
            except InputError as error:
                raise InputError(f"--estimate {prior.key}: {error}") from None


def _climate(
    copy: SeriesCopy, outline: Outline, tables: Tables, priors: list[Prior]
) -> Climate | None:
    """Return the index before each session, if anything of that forcing is estimated."""
    key, own = f"{copy.key}.lag", [p for p in priors if p.key.startswith(f"{copy.key}.")]
    given = keys.number_at(tables, key) or 0.0
    shortest, longest = next(((p.low, p.high) for p in own if p.key == key), (given, given))
    least, most = copy.lags_covered(outline)
    if shortest < least or longest > most:
        allowed = (
            f"It allows lags of {max(least, 0):.0f} to {most:.0f} days"
            if max(least, 0) <= most
            else "It is too short for any lag"
        )
        raise InputError(
            f"The series of {copy.key} does not cover the survey at a lag of "
            f"{shortest if shortest < least else longest:g} days. {allowed}."
        )
    return copy.climate(outline, shortest, longest) if own else None
