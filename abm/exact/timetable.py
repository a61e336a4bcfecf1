"""The run, cut into *stretches* at records, pulses, and every jump, bend or turn of a forcing.

Within a stretch each forcing is a straight line, or part of a cosine that only rises or only
falls. So it is known at any time, and its values at the two *edges* are true bounds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.compiling import inlined
from abm.exact.cell import Array, Counts
from abm.scenario.biology import Process
from abm.scenario.environment import DIVIDED_BY_CAPACITY, PROCESSES
from abm.scenario.forcing import Cycle, Signal, Window, rounded
from abm.scenario.model import Model
from abm.scenario.signals.building import forcing_on_run_clock

MULTIPLIES, DIVIDES, ADDS = range(3)
SLOWING = (Process.BIRTH_CROWDING, Process.DECAY)  # more of these makes events rarer
STRETCHES_IN_A_CYCLE = 12  # even, so that its peaks and troughs are edges
LOOSEST = 1.5  # the most that a divisor may change in a stretch, which keeps the bound close
HINT = "Shorten run.duration, lengthen the shortest period, or lower a forced virus's decay_rate."


class Term(NamedTuple):
    """What one forcing or intervention does to one process."""

    process: Process
    effect: int
    weight: Array  # by class: 0 where it does nothing; the rate, if it `ADDS`
    signal: Signal | Window
    cycle: Cycle | None = None


class Timetable(NamedTuple):
    edges: Array
    record_times: Array
    unforced: Array  # [class, process]; births are litters, and arrivals are mice
    varies: bool  # whether any rate changes within a stretch
    virus_forced: bool  # whether shedding or decay does
    # By term:
    process: Counts
    effect: Counts
    weight: Array  # [term, class]
    hastens: NDArray[np.bool_]  # whether a higher level makes events commoner
    wave: Array  # [term, (amplitude, period, peak)], or zeros for a line
    levels: Array  # [stretch, term, (at its start, at its end)]
    # By pulse:
    pulse_times: Array
    pulse_process: Counts
    pulse_fraction: Array  # [pulse, class]


def build_timetable(model: Model, record_times: Array) -> Timetable:
    terms, pulses, classes = list(_terms(model)), model.environment.pulses, len(model.classes)
    smooth = [term for term in terms if isinstance(term.signal, Signal)]
    virus_forced = any(term.process in (Process.SHEDDING, Process.DECAY) for term in smooth)
    pulse_times, duration = rounded(np.array([pulse.time for pulse in pulses])), record_times[-1]
    cuts = [record_times, pulse_times, *(_cuts(term, duration) for term in terms)]
    if virus_forced:  # the reservoir's quadrature spans one lifetime of the virus at most
        cuts.append(_grid(0.0, _shortest_lifetime(model, terms), duration))
    edges = np.unique(np.clip(np.concatenate(cuts), 0, duration))
    for term in smooth:
        edges = _tightened(edges, term) if term.effect == DIVIDES else edges

    unforced = model.biology.rates.copy()
    unforced[:, Process.BIRTH] /= model.biology.litter_size
    unforced[:, Process.IMMIGRATION] *= model.mice_per_density
    levels, wave = np.zeros((len(edges) - 1, len(terms), 2)), np.zeros((len(terms), 3))
    for number, term in enumerate(terms):
        levels[:, number] = _levels(term, edges)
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
    """The first factors are those of the scenario's `forcing`, in its order."""
    forcing = forcing_on_run_clock(model.scenario)
    cycles = {number: each for number, each in enumerate(forcing) if isinstance(each, Cycle)}
    for number, (target, zones, signal, classes) in enumerate(model.environment.factors):
        effect = DIVIDES if target == "capacity" else MULTIPLIES
        for process in DIVIDED_BY_CAPACITY if effect == DIVIDES else [PROCESSES[target]]:
            if (forced := zones[0] & classes & (model.biology.rates[:, process] > 0)).any():
                yield Term(process, effect, forced.astype(float), signal, cycles.get(number))
    for process, rate, window in model.environment.efforts:
        yield Term(process, ADDS, rate[0], window)


def _cuts(term: Term, duration: float) -> Array:
    if isinstance(term.signal, Window):
        return term.signal.edges
    if term.cycle:
        return _grid(term.cycle.peak, term.cycle.period / STRETCHES_IN_A_CYCLE, duration)
    if term.signal.knots is None:
        raise NotImplementedError("The exact method knows cycles, windows and joined lines.")
    return term.signal.knots


def _grid(through: float, spacing: float, duration: float) -> Array:
    limits.check_limit("stretches of forcing", duration / spacing, limits.STRETCHES, HINT)
    return np.arange(through % spacing, duration, spacing, dtype=np.float64)


def _shortest_lifetime(model: Model, terms: list[Term]) -> float:
    decay = model.biology.rates[0, Process.DECAY]
    for term in terms:
        if term.process == Process.DECAY:
            decay *= (
                term.signal.high if isinstance(term.signal, Signal) else max(term.signal.factor, 1)
            )
    return 1 / max(float(decay), 1 / model.scenario.run.duration)


def _tightened(edges: Array, term: Term) -> Array:
    """Halve stretches until the term changes little in each, or no number lies within."""
    while True:
        levels = _levels(term, edges)
        middles = ((edges[:-1] + edges[1:]) / 2)[levels.max(1) > LOOSEST * levels.min(1)]
        finer = np.union1d(edges, middles)
        if len(finer) == len(edges):
            return edges
        edges = finer


def _levels(term: Term, edges: Array) -> Array:
    if isinstance(term.signal, Signal):
        return np.lib.stride_tricks.sliding_window_view(term.signal.at(edges), 2)
    inside = term.signal.overlap(edges[:-1], 0.0)[:, None]
    return inside if term.effect == ADDS else np.where(inside, term.signal.factor, 1.0)


@inlined
def levels_at(table: Timetable, stretch: int, time: float, levels: Array) -> None:
    """Write the level of each term at a time in the stretch."""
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
    """Write the level of each term at which events are commonest in the stretch."""
    for term in range(len(levels)):
        first, last = table.levels[stretch, term, 0], table.levels[stretch, term, 1]
        levels[term] = max(first, last) if table.hastens[term] else min(first, last)


@inlined
def force_rates(table: Timetable, levels: Array, kind: int, own: Array) -> None:
    """Write a class's own rates, by process, with the terms at these levels."""
    for process in range(len(own)):
        own[process] = table.unforced[kind, process]
    for term in range(len(levels)):
        process, weight = table.process[term], table.weight[term, kind]
        if table.effect[term] == ADDS:
            own[process] += weight * levels[term]
        elif weight:
            own[process] *= 1 / levels[term] if table.effect[term] == DIVIDES else levels[term]
