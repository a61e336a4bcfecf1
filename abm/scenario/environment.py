"""The rates at each place and time: the biology, modified by forcing and interventions.

Cells that lie in the same regions form a *zone*, and share their rates. These are not the
scenario's named `[[zones]]`, which only report results (`abm.results.zones`).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm import limits
from abm.errors import InputError, suggest
from abm.notes import Note
from abm.scenario.biology import Biology, Process
from abm.scenario.classes import Classes, Mask
from abm.scenario.fields import Array
from abm.scenario.forcing import (
    Campaign,
    Cycle,
    IntervalForcing,
    Noise,
    Reduction,
    Signal,
    TimeWindow,
    repeat_times,
)
from abm.scenario.landscape import Landscape
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Scenario
from abm.scenario.signals.factors import build_signal, forcing_on_run_clock

DIVIDED_BY_CAPACITY = [
    Process.CROWDING,
    Process.BIRTH_CROWDING,
    Process.EXCHANGE,
    Process.CROWDED_EMIGRATION,
    Process.SETTLEMENT_CROWDING,
]
PROCESSES = {
    "birth_rate": Process.BIRTH,
    "death_rate": Process.DEATH,
    "maturation_rate": Process.MATURATION,
    "immigration_rate": Process.IMMIGRATION,
    "contact_rate": Process.CONTACT,
    "import_rate": Process.IMPORT,
    "onset_rate": Process.ONSET,
    "recovery_rate": Process.RECOVERY,
    "shedding_rate": Process.SHEDDING,
    "decay_rate": Process.DECAY,
    "uptake_rate": Process.UPTAKE,
    "patch_exchange": Process.EXCHANGE,
    "emigration_rate": Process.EMIGRATION,
    "crowded_emigration_rate": Process.CROWDED_EMIGRATION,
    "settlement_rate": Process.SETTLEMENT,
    "cull": Process.CULL,
    "vaccinate": Process.VACCINATION,
}
REDUCTION_TARGETS = {"reduce_habitat": "capacity", "reduce_contact": "contact_rate"}

MAX_SHORTEST_PERIODS = 1_000  # repeats of the shortest period within the common period
MAX_LONGEST_PERIODS = 30  # repeats of the longest period within the common period
Timed = TypeVar("Timed", bound=Cycle | IntervalForcing | Campaign | Reduction)


class Factor(NamedTuple):
    """A time-dependent multiplier on the capacity or a rate, from a forcing or an intervention."""

    target: str  # "capacity", or a key of `PROCESSES`
    zones: Mask  # [zone]: where it acts
    signal: Signal | TimeWindow  # its value as a function of time
    classes: Mask  # [class]: the mice that it acts on, always whole species

    @property
    def processes(self) -> list[Process]:
        """The processes whose rates it multiplies, or for the capacity, divides."""
        return DIVIDED_BY_CAPACITY if self.target == "capacity" else [PROCESSES[self.target]]

    def over(self, times: Array, step: float, power: int) -> Array:
        """Return factor**power as [time, zone, class], for the steps that start at `times`.

        A window is averaged over each step, and a continuous signal is taken at the step's middle.
        """
        signal = self.signal
        if isinstance(signal, TimeWindow):
            share = signal.overlap(times, step)
            values = 1 - share + share * signal.factor**power
        else:
            values = signal.at(times + step / 2) ** power
        return np.where(
            self.zones[:, None] & self.classes, np.atleast_2d(values.T).T[..., None], 1.0
        )


class ControlEffort(NamedTuple):
    """A continuous cull or vaccination, at a per-mouse `rate` [zone, class] during `window`."""

    process: Process
    rate: Array
    window: TimeWindow


class Pulse(NamedTuple):
    """An instantaneous cull or vaccination of a `fraction` [zone, class] of the mice.

    A record at `time` shows the state just before the pulse.
    """

    time: float
    process: Process
    fraction: Array


@dataclass(frozen=True)
class Environment:
    """The rates of all processes as functions of place and time. `rates` evaluates them."""

    zone: NDArray[np.uint8]  # [y, x]: each cell's zone; 1 × 1 if no entry has a region
    unforced: Array  # [zone, class, process]: `Biology.rates`, repeated for each zone
    factors: tuple[Factor, ...]  # each forcing in order, then the reductions of habitat or contact
    efforts: tuple[ControlEffort, ...]  # these add to the rates
    pulses: tuple[Pulse, ...]  # in order of time

    @property
    def zones(self) -> int:
        """The number of zones."""
        return len(self.unforced)

    @property
    def constant(self) -> bool:
        """Whether the rates never change."""
        return not (self.factors or self.efforts)

    @cached_property
    def breaks(self) -> list[float]:
        """The sorted times at which rates or densities jump."""
        windows = [f.signal for f in self.factors if isinstance(f.signal, TimeWindow)]
        windows += [effort.window for effort in self.efforts]
        edges = {edge for window in windows for edge in window.edges.tolist()}
        return sorted((edges | {pulse.time for pulse in self.pulses}) - {math.inf})

    @property
    def time_scale(self) -> float:
        """The shortest time in which a continuous factor changes appreciably; inf if none does."""
        scales = [f.signal.time_scale for f in self.factors if isinstance(f.signal, Signal)]
        return min(scales, default=math.inf)

    @property
    def notes(self) -> list[Note]:
        """The remarks from reading the forcing series."""
        return [n for f in self.factors if isinstance(f.signal, Signal) for n in f.signal.notes]

    @cached_property
    def forced_processes(self) -> list[int]:
        """The processes whose rates change over time, in ascending order."""
        scaled = {process for factor in self.factors for process in factor.processes}
        in_use = {process for process in scaled if self.unforced[..., process].any()}
        return sorted(map(int, in_use | {effort.process for effort in self.efforts}))

    def rates(self, times: ArrayLike, step: float = 0.0, only: list[int] | None = None) -> Array:
        """Return the rates [time, zone, class, process] at `times`, or over a `step` from each.

        With `only`, the last axis has just those processes.
        """
        times = np.atleast_1d(np.asarray(times, dtype=float))
        processes = list(range(len(Process))) if only is None else only
        rates = np.repeat(self.unforced[None][..., processes], len(times), axis=0)
        for factor in self.factors:
            values = factor.over(times, step, -1 if factor.target == "capacity" else 1)
            for process in set(factor.processes).intersection(processes):
                rates[..., processes.index(process)] *= values
        for effort in self.efforts:
            if effort.process in processes:
                share = effort.window.overlap(times, step)[:, None, None]
                rates[..., processes.index(effort.process)] += share * effort.rate
        return rates

    def capacity_factor(self, times: ArrayLike, kind: int = 0) -> Array:
        """Return the factor on the capacity for the class with index `kind`, as [time, zone]."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        product = np.ones((len(times), self.zones))
        for factor in self.factors:
            if factor.target == "capacity":
                product *= factor.over(times, 0.0, 1)[..., kind]
        return product

    def for_replicate(self, scenario: Scenario, replicate: int) -> "Environment":
        """Return the environment with its per-replicate noise redrawn for the given replicate."""
        factors, entries = list(self.factors), forcing_on_run_clock(scenario)
        for number, forcing in enumerate(entries):
            if isinstance(forcing, Noise) and forcing.per_replicate:
                signal = build_signal(entries, scenario.run, number, replicate)
                factors[number] = factors[number]._replace(signal=signal)
        return replace(self, factors=tuple(factors))


def build_environment(
    scenario: Scenario, classes: Classes, biology: Biology, landscape: Landscape
) -> Environment:
    """Resolve the scenario's forcing and interventions into zones, factors, efforts and pulses."""
    covers = [
        landscape.cover(f"{table}.{number}.region", entry.region)
        for table in ("forcing", "interventions")
        for number, entry in enumerate(getattr(scenario, table))
    ]
    zone, memberships = _partition_into_zones(covers)
    factors, efforts, pulses, duration = [], [], list[Pulse](), scenario.run.duration
    for number, forcing in enumerate(entries := forcing_on_run_clock(scenario)):
        path, signal = f"forcing.{number}", build_signal(entries, scenario.run, number)
        forced = _species_mask(path, forcing.species, classes)
        factor = Factor(forcing.target, next(memberships), signal, forced)
        factors.append(_check_factor(path, factor, biology))
    if len({f.signal.start_day for f in factors if isinstance(f.signal, Signal)} - {None}) > 1:
        raise InputError("The series in forcing begin on different dates. Give run.start_date.")
    for number, action in enumerate(scenario.interventions):
        path, zones = f"interventions.{number}", next(memberships)
        if action.start >= duration:
            classes.notes.append(ScenarioNote.LATE_INTERVENTION(key=path, start=action.start))
        if not isinstance(action, Campaign):
            window = action.window(action.factor, duration)
            reduced = _species_mask(path, action.species, classes)
            factor = Factor(REDUCTION_TARGETS[action.kind], zones, window, reduced)
            factors.append(_check_factor(path, factor, biology))
            continue
        process = PROCESSES[action.kind]
        among = classes.where("susceptible") if process == Process.VACCINATION else None
        if action.rate is not None:
            rate = classes.values(f"{path}.rate", action.rate, among=among, default=0)
            window = action.window(1, duration)
            efforts.append(ControlEffort(process, np.outer(zones, rate), window))
        elif action.fraction is not None:
            share = classes.values(f"{path}.fraction", action.fraction, among=among, default=0)
            fraction, times = np.outer(zones, share), [action.start]
            if action.period:
                times = repeat_times(action.start, action.period, duration).tolist()
            pulses += [Pulse(time, process, fraction) for time in times]
    pulses.sort(key=lambda pulse: pulse.time)
    unforced = np.repeat(biology.rates[None], int(zone.max()) + 1, axis=0)
    return Environment(zone, unforced, tuple(factors), tuple(efforts), tuple(pulses))


def _species_mask(path: str, names: list[str] | None, classes: Classes) -> Mask:
    """Return a [class] mask of the named species, or of all for None. Refuse an unknown name."""
    for name in names or ():
        if name not in classes.species:
            hint = suggest(name, classes.species)
            raise InputError(f"{path}.species: '{name}' is not in population.species. {hint}")
    return np.array([member.species in (names or classes.species) for member in classes])


def _partition_into_zones(covers: list[Mask]) -> tuple[NDArray[np.uint8], Iterator[Mask]]:
    """Group cells by which [y, x] masks cover them. Return each cell's zone, and each mask's."""
    zone = np.zeros((1, 1), dtype=np.int16)
    for cover in covers:
        split = 2 * zone + cover
        labels = np.unique(split)
        hint = "Use fewer overlapping regions in forcing and interventions."
        limits.check_limit("zones with rates of their own", len(labels), limits.ZONES, hint)
        zone = np.searchsorted(labels, split).astype(np.int16)
    all_zones = np.arange(zone.max() + 1)
    within = (np.isin(all_zones, zone[np.broadcast_to(cover, zone.shape)]) for cover in covers)
    return zone.astype(np.uint8), within


def _check_factor(path: str, factor: Factor, biology: Biology) -> Factor:
    """Return `factor`, but refuse it if it takes the capacity to 0 or has no rate to act on.

    The decay of the virus, which all species share, cannot be forced for only some of them.
    """
    if factor.target == "capacity":
        if factor.signal.low < 1e-9:
            raise InputError(
                f"{path} takes the capacity to {factor.signal.low:g} times its value, where the "
                "death rate is infinite. Keep the factor above 0, say at 0.01."
            )
        return factor
    process = PROCESSES[factor.target]
    if process == Process.DECAY and not factor.classes.all():
        raise InputError(f"{path}: all species share one reservoir and its decay. Drop `species`.")
    rates = biology.contact if process == Process.CONTACT else biology.rates[:, process]
    if not rates[factor.classes].any():
        raise InputError(
            f"{path} is a factor on {factor.target}, which is absent or 0, so it would do "
            f"nothing. Give {factor.target} a value, or remove the entry."
        )
    return factor


def periods_of(scenario: Scenario) -> list[float]:
    """Return the period of each cycle, and of each repeating interval and intervention."""
    entries = [*(f for f in scenario.forcing if f.kind != "noise"), *scenario.interventions]
    return [period for entry in entries if (period := getattr(entry, "period", None))]


def common_period(scenario: Scenario) -> float | None:
    """Return the least common multiple of the periods of all forcing and interventions.

    Return None if nothing repeats, if there is noise or a series, or if the multiple is too long.
    """
    periods = periods_of(scenario)
    if not periods or any(forcing.kind in ("noise", "series") for forcing in scenario.forcing):
        return None
    longest = max(periods)
    ratios = {p: Fraction(longest / p).limit_denominator(MAX_LONGEST_PERIODS) for p in periods}
    count = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    exact = all(math.isclose(ratio * p, longest, rel_tol=1e-6) for p, ratio in ratios.items())
    short = count <= MAX_LONGEST_PERIODS and count * max(ratios.values()) <= MAX_SHORTEST_PERIODS
    return float(f"{count * longest:.13g}") if exact and short else None


def long_run_scenario(scenario: Scenario, period: float) -> Scenario:
    """Return a scenario that lasts one common `period`, as it would be long after the start.

    Permanent entries are in force throughout, and entries that happen only once are over.
    """

    def in_force(entries: list[Any]) -> list[Any]:
        shifted = (_long_run_entry(entry, scenario.run.duration, period) for entry in entries)
        return [entry for entry in shifted if entry]

    run = scenario.run.model_copy(update={"duration": period})
    forcing, actions = in_force(forcing_on_run_clock(scenario)), in_force(scenario.interventions)
    return scenario.model_copy(update={"run": run, "forcing": forcing, "interventions": actions})


def _long_run_entry(entry: Timed, duration: float, common: float) -> Timed | None:
    """Shift a forcing or an intervention so that it is under way at time 0; None if it is over."""
    times = entry.model_dump(include={"start", "end"}, exclude_none=True)
    if isinstance(entry, Cycle):
        return entry
    if entry.period:
        # Divide the common period exactly, so that rounding cannot start an extra repeat in it.
        period = common / round(common / entry.period)
        shift = (math.floor(times["start"] / entry.period + 1e-9) + ("end" in times)) * entry.period
        times = {key: time - shift for key, time in times.items()} | {"period": period}
        times["start"] = times["start"] if "end" in times else max(times["start"], 0.0)
    elif getattr(entry, "fraction", None) is not None:
        return None
    elif "end" not in times or (times["start"] <= 0 and times["end"] >= duration):
        times = {"start": 0.0, "end": math.inf}
    else:
        return None
    return entry.model_copy(update=times)  # type: ignore[return-value]
