"""Ten million mice against one million: the cost when new and after three years, and the memory."""

from functools import partial

from benchmarks.hundred_million import measure_whole_run
from benchmarks.timing import HantasimRun, interleaved_medians, ns_per_mouse_step

CELLS = {"one million": 1000, "ten million": 3163}
THREE_YEARS = 1095
DAYS_PAST_FIRST_SORT = 210  # the engine sorts its mice every 200 steps


def measure() -> dict[str, float]:
    figures = {
        f"ten million, {label}": value
        for label, value in measure_whole_run(CELLS["ten million"], DAYS_PAST_FIRST_SORT).items()
    }
    populations = {
        name: HantasimRun({"space.cells": [cells, cells], "run.duration": 2 * THREE_YEARS})
        for name, cells in CELLS.items()
    }
    for age, day in (("new", 0), ("after three years", THREE_YEARS)):
        for each in populations.values():
            while each.steps < day:
                each.step()
        # The later rounds span 200 steps, and so a whole period between two sorts.
        steps = 20 if day else 5
        times = interleaved_medians(
            {name: partial(ns_per_mouse_step, each, steps) for name, each in populations.items()}
        )
        figures |= {f"{name}, {age}, ns": value for name, value in times.items()}
        figures[f"ratio, {age}"] = times["ten million"] / times["one million"]
    return figures
