"""The next event, by Gillespie's direct method with the thinning of Lewis and Shedler.

Candidate events arrive at a rate that bounds the true rate until the end of the stretch. Each
candidate is given a class, and becomes one of its events with the probability (true rate at that
time) / (bound). If no rate varies within a stretch, every candidate becomes an event.

Between events the shedding mice do not change, and the virus follows dV/dt = shed − decay × V.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.polynomial import legendre

from abm.engine.events.outcomes import FATAL
from abm.engine.events.reservoir import NEGLIGIBLE_VIRUS
from abm.engine.machine.compiling import inlined
from abm.engine.mice import LedgerEntry
from abm.engine.random import draw, poisson, uniform
from abm.exact.cell import (
    EVENTS,
    Array,
    Cell,
    CellState,
    Counts,
    accumulate_rates,
    count_neighbours,
    measure_surroundings,
)
from abm.exact.timetable import Timetable, forced_rates, levels_at
from abm.scenario.biology import Process

NODES = 6  # of the quadrature for the virus


def _gauss_legendre() -> tuple[Array, Array, Array]:
    """Return the Gauss–Legendre nodes in (0, 1), with two sets of quadrature weights.

    The first set integrates from 0 to 1. Row i of the second integrates from node i to 1.
    """
    nodes, weights = legendre.leggauss(NODES)
    through_nodes = np.linalg.inv(legendre.legvander(nodes, NODES - 1))
    tails = -legendre.legval(nodes, legendre.legint(through_nodes, lbnd=1)).T
    return (nodes + 1) / 2, weights / 2, np.ascontiguousarray(tails / 2)


NODE_TIMES, NODE_WEIGHTS, TAIL_WEIGHTS = _gauss_legendre()


class Workspace(NamedTuple):
    """Working memory for the kernels, which cannot allocate. No value is kept between calls."""

    bounds: Array  # [class, process]: the rates at which events are most frequent in the stretch
    rates: Array  # by process: the rates of one class at one time
    levels: Array  # by term of the timetable
    tallies: Array  # by row of `Cell.weights`
    by_event: Array  # [class, event]: cumulative rates within each class
    by_class: Array  # cumulative rates over the classes
    decay: Array  # by quadrature node
    shed: Array  # by quadrature node


def new_workspace(cell: Cell, table: Timetable) -> Workspace:
    """Allocate the working memory for the exact method's kernels."""
    classes, processes = table.unforced.shape
    return Workspace(
        bounds=np.zeros((classes, processes)),
        rates=np.zeros(processes),
        levels=np.zeros(len(table.process)),
        tallies=np.zeros(len(cell.weights)),
        by_event=np.zeros((classes, EVENTS)),
        by_class=np.zeros(classes),
        decay=np.zeros(NODES),
        shed=np.zeros(NODES),
    )


@inlined
def next_event(
    cell: Cell, table: Timetable, state: CellState, work: Workspace, key: uint64
) -> None:
    """Advance to the next candidate and apply it if accepted, or to the stretch's end if sooner."""
    mice, now = state.mice, state.now[0]
    end = table.edges[now["edge"]]
    left = end - now["time"]

    count_neighbours(cell, mice, work.tallies)
    virus, total = _virus_bound(cell, state, work, left) if cell.has_reservoir else 0.0, 0.0
    for kind in range(len(mice)):
        if mice[kind] or work.bounds[kind, Process.IMMIGRATION.value]:
            local = measure_surroundings(cell, kind, work.tallies, virus)
            accumulate_rates(work.by_event[kind], work.bounds[kind], mice[kind], local)
            total += work.by_event[kind, EVENTS - 1]
        work.by_class[kind] = total

    wait = -np.log(1 - uniform(key)) / total if total else np.inf
    if cell.has_reservoir:
        _advance_virus(cell, table, state, work, min(wait, left))
    if wait >= left:
        now["time"] = end
        return
    now["time"] = min(now["time"] + wait, end)

    kind = _search_cumulative(work.by_class, total * uniform(draw(key, 1)))
    level = work.by_event[kind, EVENTS - 1] * uniform(draw(key, 2))
    if table.varies:
        levels_at(table, now["edge"] - 1, now["time"], work.levels)
        forced_rates(table, work.levels, kind, work.rates)
        local = measure_surroundings(cell, kind, work.tallies, now["virus"])
        accumulate_rates(work.by_event[kind], work.rates, mice[kind], local)
    process = _search_cumulative(work.by_event[kind], level)
    if process < EVENTS:
        apply_event(cell, state, process, kind, draw(key, 3))


@inlined
def apply_event(cell: Cell, state: CellState, process: int, kind: int, key: uint64) -> None:
    """Apply one event of a class to the counts of mice, and add it to the ledger."""
    ledger = state.ledger
    if FATAL >> process & 1:
        _add_mice(state, kind, -1)
        ledger[LedgerEntry.DEATHS.value] += 1
        ledger[LedgerEntry.CULLED.value] += process == Process.CULL.value
    elif process == Process.BIRTH.value:
        for pup in range(1 + poisson(draw(key, -1), cell.litter_size[kind] - 1)):
            young = _draw_class(cell, process, kind, draw(key, pup))
            _add_mice(state, young, 1)
            ledger[LedgerEntry.BIRTHS.value] += 1
            ledger[LedgerEntry.INFECTIONS.value] += cell.infected[young]
    elif process == Process.IMMIGRATION.value:
        _add_mice(state, kind, 1)
        ledger[LedgerEntry.ARRIVALS.value] += 1
    else:
        new_kind = _draw_class(cell, process, kind, key)
        _add_mice(state, kind, -1)
        _add_mice(state, new_kind, 1)
        ledger[LedgerEntry.INFECTIONS.value] += cell.infected[new_kind] > cell.infected[kind]
        ledger[LedgerEntry.VACCINATED.value] += process == Process.VACCINATION.value


@inlined
def _add_mice(state: CellState, kind: int, mice: int) -> None:
    """Add a number of mice, which may be negative, to a class and to the total."""
    state.mice[kind] += mice
    state.now[0]["mice"] += mice


@inlined
def _draw_class(cell: Cell, process: int, kind: int, key: uint64) -> int:
    """Draw a mouse's class after a process; for a birth, draw the class of one pup."""
    chances = cell.becomes[process, kind]
    return _search_cumulative(chances, chances[-1] * uniform(key))


@inlined
def _search_cumulative(cumulative: Array, level: float) -> int:
    """Return the index of the first cumulative value above `level`, or the length if none is."""
    for index in range(len(cumulative)):
        if level < cumulative[index]:
            return index
    return len(cumulative)


@inlined
def _virus_bound(cell: Cell, state: CellState, work: Workspace, span: float) -> float:
    """Return an upper bound on the virus over the next `span` of time, within the stretch."""
    virus, (shed, decay) = state.now[0]["virus"], _shedding_and_decay_bounds(cell, state.mice, work)
    return float(virus + max(shed - decay * virus, 0.0) * min(span, 1 / decay))


@inlined
def _advance_virus(
    cell: Cell, table: Timetable, state: CellState, work: Workspace, span: float
) -> None:
    """Advance the virus by a `span` of time, within the stretch."""
    if table.virus_forced:
        decayed, added = _integrate_forced_virus(cell, table, state, work, span)
    else:
        shed, decay = _shedding_and_decay_bounds(cell, state.mice, work)
        decayed = decay * span
        added = shed * (-np.expm1(-decayed) / decay if decay else span)
    virus = state.now[0]["virus"] * np.exp(-decayed) + added
    state.now[0]["virus"] = virus if virus > NEGLIGIBLE_VIRUS else 0.0


@inlined
def _shedding_and_decay_bounds(cell: Cell, mice: Counts, work: Workspace) -> tuple[float, float]:
    """Return the highest total shedding and the lowest decay rate in the present stretch."""
    shed = 0.0
    for kind in range(len(mice)):
        shed += work.bounds[kind, Process.SHEDDING.value] * mice[kind]
    return shed * cell.one_mouse, work.bounds[0, Process.DECAY.value]


@inlined
def _integrate_forced_virus(
    cell: Cell, table: Timetable, state: CellState, work: Workspace, span: float
) -> tuple[float, float]:
    """Return ∫ decay over the next `span` of time, and the newly shed virus left at its end.

    Under forcing these have no closed form. A stretch is so short that Gauss–Legendre quadrature
    gives them to about twelve digits.
    """
    now = state.now[0]
    for node in range(NODES):
        levels_at(table, now["edge"] - 1, now["time"] + span * NODE_TIMES[node], work.levels)
        work.shed[node] = 0.0
        for kind in range(len(state.mice)):
            if kind == 0 or table.unforced[kind, Process.SHEDDING.value] * state.mice[kind]:
                forced_rates(table, work.levels, kind, work.rates)
                work.shed[node] += work.rates[Process.SHEDDING.value] * state.mice[kind]
        work.decay[node] = work.rates[Process.DECAY.value]
    decayed = added = 0.0
    for node in range(NODES):
        onward = 0.0
        for other in range(NODES):
            onward += TAIL_WEIGHTS[node, other] * work.decay[other]
        decayed += NODE_WEIGHTS[node] * work.decay[node]
        added += NODE_WEIGHTS[node] * work.shed[node] * np.exp(-onward * span)
    return decayed * span, added * span * cell.one_mouse
