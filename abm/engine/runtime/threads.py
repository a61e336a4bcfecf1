"""Threads that take one population through many steps together, without returning to Python.

They synchronise at a thread barrier after each pass. A thread that arrives early spin-waits,
because waking a sleeping thread is too slow for steps of a few milliseconds. After a while it
yields its core to any other thread that needs it.
"""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm.engine.machine.compiling import routine
from abm.engine.machine.intrinsics import atomic_add, atomic_load, call_c_function

Result = TypeVar("Result")
# Indices into `Team.counters`. GENERATION counts the barriers passed. From CLAIMS on, each thread
# has a counter of the shards that have been claimed from its share.
ARRIVED, FAILURES, ALL_OK, GENERATION, ABORTED, CLAIMS = range(6)
SPINS_BEFORE_YIELD = 2_000


class Team(NamedTuple):
    """The threads that work on one population, and the atomic counters that coordinate them."""

    threads: int
    counters: NDArray[np.int64]
    yield_address: int  # of the C function that yields the core


def new_team(threads: int) -> Team:
    """Return the shared counters for a team of this many threads."""
    return Team(threads, np.zeros(CLAIMS + threads, dtype=np.int64), _yield_address())


@cache
def _yield_address() -> int:
    """Return the address of the system's C function that yields the core to other threads."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def run_on_threads(job: Callable[[int], Result], team: Team) -> Result:
    """Call `job(thread)` on each thread of a team. Return the result of thread 0, the caller.

    If one raises an exception, the team is aborted so that the others do not wait for it for ever.
    """
    if team.threads == 1:
        return job(0)

    def run_or_abort(thread: int) -> Result:
        try:
            return job(thread)
        except BaseException:
            team.counters[ABORTED] = 1
            raise

    with ThreadPoolExecutor(team.threads - 1, thread_name_prefix="hantasim") as pool:
        try:
            others = pool.map(run_or_abort, range(1, team.threads))
            return [job(0), *others][0]  # collecting the others raises their exceptions
        except BaseException:
            team.counters[ABORTED] = 1
            raise


@routine
def thread_barrier(team: Team, ok: bool) -> bool:
    """Wait until every thread arrives. Return True if all passed ok=True and none has aborted."""
    counters = team.counters
    if team.threads == 1:
        counters[CLAIMS] = 0
        return ok
    generation = atomic_load(counters, GENERATION)
    atomic_add(counters, FAILURES, 1 - ok)
    if atomic_add(counters, ARRIVED, 1) == team.threads - 1:
        counters[ALL_OK] = counters[FAILURES] == 0
        counters[ARRIVED] = counters[FAILURES] = 0
        for thread in range(team.threads):
            counters[CLAIMS + thread] = 0
        atomic_add(counters, GENERATION, 1)
    spins = 0
    while atomic_load(counters, GENERATION) == generation:
        if atomic_load(counters, ABORTED):
            return False
        spins += 1
        if spins > SPINS_BEFORE_YIELD:
            call_c_function(team.yield_address)
    return bool(counters[ALL_OK])


@routine
def claim_shard(team: Team, thread: int, shards: int) -> int:
    """Claim a shard that no thread has taken since the last barrier, or return −1 if none is left.

    A thread first takes its own share, whose cells it has just counted, and then helps the others.
    """
    for other in range(thread, thread + team.threads):
        owner = other - team.threads * (other >= team.threads)
        shard = shards * owner // team.threads + atomic_add(team.counters, CLAIMS + owner, 1)
        if shard < shards * (owner + 1) // team.threads:
            return int(shard)
    return -1
