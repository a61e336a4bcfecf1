"""The run, cut into *stretches* at records, pulses, and every jump, bend or turn of a forcing.

The ends of the stretches are called *edges*. Within a stretch, each forcing is a straight line or a
monotonic part of a cosine. Its *level* is therefore known at any time, and its levels at the two
edges bound it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.machine.compiling import inlined
from abm.exact.cell import Array, Counts
from abm.scenario.biology import Process
from abm.scenario.environment import DIVIDED_BY_CAPACITY, PROCESSES
from abm.scenario.forcing import Cycle, Signal, TimeWindow, round_times
from abm.scenario.model import Model
from abm.scenario.signals.factors import forcing_on_run_clock

MULTIPLIES, DIVIDES, ADDS = range(3)  # how a term's level acts on a rate
# Higher values of these make events rarer.
SLOWING = (Process.BIRTH_CROWDING, Process.SETTLEMENT_CROWDING, Process.DECAY)
STRETCHES_IN_A_CYCLE = 12  # even, so that the peaks and troughs are edges
MAX_DIVISOR_RATIO = 1.5  # the most that a divisor may change in a stretch, to keep the bound tight
HINT = "Shorten run.duration, lengthen the shortest period, or lower a forced virus's decay_rate."


class Term(NamedTuple):
    """The effect of one forcing or intervention on one process."""

    process: Process
    effect: int
    weight: Array  # by class: 0 where it has no effect; otherwise 1, or the rate that it `ADDS`
    signal: Signal | TimeWindow
    cycle: Cycle | None = None


class Timetable(NamedTuple):
    edges: Array
    record_times: Array
    unforced: Array  # [class, process]; births are litters, and arrivals are mice
    varies: bool  # whether any rate changes within a stretch
    virus_forced: bool  # whether shedding or decay changes within a stretch
    # By term:
    process: Counts
    effect: Counts
    weight: Array  # [term, class]
    hastens: NDArray[np.bool_]  # whether a higher level makes events more frequent
    wave: Array  # [term, (amplitude, period, peak)], or zeros for a line
    levels: Array  # [stretch, term, (at its start, at its end)]
    # By pulse:
    pulse_times: Array
    pulse_process: Counts
    pulse_fraction: Array  # [pulse, class]


def build_timetable(model: Model, record_times: Array) -> Timetable:
    """Cut the run into stretches, and tabulate each forcing's level at their edges."""
    terms, pulses, classes = list(_terms(model)), model.environment.pulses, len(model.classes)
    smooth = [term for term in terms if isinstance(term.signal, Signal)]
    virus_forced = any(term.process in (Process.SHEDDING, Process.DECAY) for term in smooth)
    pulse_times, duration = round_times(np.array([p.time for p in pulses])), record_times[-1]
    cuts = [record_times, pulse_times, *(_cut_times(term, duration) for term in terms)]
    if virus_forced:  # the reservoir's quadrature spans one lifetime of the virus at most
        factors = [term.signal.high for term in terms if term.process == Process.DECAY]
        fastest_decay = math.prod(factors, start=float(model.biology.rates[0, Process.DECAY]))
        cuts.append(_regular_times(0.0, 1 / max(fastest_decay, 1 / duration), duration))
    edges = np.unique(np.clip(np.concatenate(cuts), 0, duration))
    for term in smooth:
        edges = _subdivide(edges, term) if term.effect == DIVIDES else edges

    unforced = model.biology.rates.copy()
    unforced[:, Process.BIRTH] /= model.biology.litter_size
    unforced[:, Process.IMMIGRATION] *= model.mice_per_density
    levels, wave = np.zeros((len(edges) - 1, len(terms), 2)), np.zeros((len(terms), 3))
    for number, term in enumerate(terms):
        levels[:, number] = _levels_at_edges(term, edges)
        wave[number] = (c.amplitude, c.period, c.peak) if (c := term.cycle) else 0
    return Timetable(
        edges=edges,
        record_times=record_times,
        unforced=unforced,
        varies=bool(smooth) or model.biology.has_reservoir,
        virus_forced=virus_forced,
        process=np.array([term.process for term in terms], dtype=np.int64),
        effect=np.array([term.effect for term in terms], dtype=np.int64),
        weight=np.array([term.weight for term in terms], dtype=float).reshape(-1, classes),
        hastens=np.array([(t.effect == DIVIDES) == (t.process in SLOWING) for t in terms], bool),
        wave=wave,
        levels=levels,
        pulse_times=pulse_times,
        pulse_process=np.array([pulse.process for pulse in pulses], dtype=np.int64),
        pulse_fraction=np.array([p.fraction[0] for p in pulses], float).reshape(-1, classes),
    )


def _terms(model: Model) -> Iterator[Term]:
    """Yield a term for each process that a forcing or a lasting intervention changes."""
    forcing = forcing_on_run_clock(model.scenario)
    # The environment's first factors are the scenario's `forcing`, in the same order.
    cycles = {number: entry for number, entry in enumerate(forcing) if isinstance(entry, Cycle)}
    for number, (target, zones, signal, classes) in enumerate(model.environment.factors):
        effect = DIVIDES if target == "capacity" else MULTIPLIES
        for process in DIVIDED_BY_CAPACITY if effect == DIVIDES else [PROCESSES[target]]:
            if (forced := zones[0] & classes & (model.biology.rates[:, process] > 0)).any():
                yield Term(process, effect, forced.astype(float), signal, cycles.get(number))
    for process, rate, window in model.environment.efforts:
        yield Term(process, ADDS, rate[0], window)


def _cut_times(term: Term, duration: float) -> Array:
    """Return the times at which a term needs an edge: its jumps, knots or parts of a cycle."""
    if isinstance(term.signal, TimeWindow):
        return term.signal.edges
    if term.cycle:
        return _regular_times(term.cycle.peak, term.cycle.period / STRETCHES_IN_A_CYCLE, duration)
    if term.signal.knots is None:
        raise NotImplementedError("The exact method supports only cycles, windows and polylines.")
    return term.signal.knots


def _regular_times(through: float, spacing: float, duration: float) -> Array:
    """Return times from 0 to `duration`, `spacing` apart and in phase with the time `through`."""
    limits.check_limit("stretches of forcing", duration / spacing, limits.STRETCHES, HINT)
    return np.arange(through % spacing, duration, spacing, dtype=np.float64)


def _subdivide(edges: Array, term: Term) -> Array:
    """Add edges by halving each stretch in which a term changes too much, while floats allow."""
    while True:
        levels = _levels_at_edges(term, edges)
        middles = ((edges[:-1] + edges[1:]) / 2)[levels.max(1) > MAX_DIVISOR_RATIO * levels.min(1)]
        finer = np.union1d(edges, middles)
        if len(finer) == len(edges):
            return edges
        edges = finer


def _levels_at_edges(term: Term, edges: Array) -> Array:
    """Return a term's level at the start and end of each stretch; one column if those are equal."""
    if isinstance(term.signal, Signal):
        return np.lib.stride_tricks.sliding_window_view(term.signal.at(edges), 2)
    inside = term.signal.overlap(edges[:-1], 0.0)[:, None]
    return inside if term.effect == ADDS else np.where(inside, term.signal.factor, 1.0)


@inlined
def levels_at(table: Timetable, stretch: int, time: float, levels: Array) -> None:
    """Write into `levels` the level of each term at a time within a stretch."""
    start, end = table.edges[stretch], table.edges[stretch + 1]
    for term in range(len(levels)):
        amplitude, period, peak = table.wave[term, 0], table.wave[term, 1], table.wave[term, 2]
        if amplitude:
            levels[term] = 1 + amplitude * np.cos(2 * np.pi * (time - peak) / period)
        else:
            first, last = table.levels[stretch, term, 0], table.levels[stretch, term, 1]
            levels[term] = first + (last - first) * ((time - start) / (end - start))


@inlined
def bounding_levels(table: Timetable, stretch: int, levels: Array) -> None:
    """Write into `levels` each term's level at which events are most frequent within a stretch."""
    for term in range(len(levels)):
        first, last = table.levels[stretch, term, 0], table.levels[stretch, term, 1]
        levels[term] = max(first, last) if table.hastens[term] else min(first, last)


@inlined
def forced_rates(table: Timetable, levels: Array, kind: int, rates: Array) -> None:
    """Write into `rates` a class's rate of each process, with the terms at these levels."""
    for process in range(len(rates)):
        rates[process] = table.unforced[kind, process]
    for term in range(len(levels)):
        process, weight = table.process[term], table.weight[term, kind]
        if table.effect[term] == ADDS:
            rates[process] += weight * levels[term]
        elif weight:
            rates[process] *= 1 / levels[term] if table.effect[term] == DIVIDES else levels[term]
