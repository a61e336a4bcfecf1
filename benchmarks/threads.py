"""The gain of two threads on field_million, beside that of two processes, which share nothing."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

from benchmarks.timing import HantasimRun, interleaved_medians, ns_per_mouse_step

CELLS = 1000  # along a side


def _population(cells: int, threads: int = 1) -> HantasimRun:
    """Start field_million on `cells` × `cells` cells."""
    return HantasimRun({"space.cells": [cells, cells]}, threads)


_cached_population = cache(_population)


def _time_in_worker(cells: int) -> float:
    """Time one round, in ns per mouse-step, on the population that this process keeps."""
    return ns_per_mouse_step(_cached_population(cells))


def measure() -> dict[str, float]:
    pool = partial(ProcessPoolExecutor, 1, get_context("spawn"))
    with pool() as first, pool() as second:

        def time_two_processes() -> float:
            rounds = [each.submit(_time_in_worker, CELLS) for each in (first, second)]
            return max(each.result() for each in rounds) / 2

        times = interleaved_medians(
            {
                "one thread": partial(ns_per_mouse_step, _population(CELLS)),
                "two threads": partial(ns_per_mouse_step, _population(CELLS, threads=2)),
                "two processes": time_two_processes,
            }
        )
    one, threads, processes = times.values()
    return {
        **{f"{name}, ns": value for name, value in times.items()},
        "gain of two threads": one / threads,
        "gain of two processes": one / processes,
        "the threads' gain over the processes'": processes / threads,
    }
