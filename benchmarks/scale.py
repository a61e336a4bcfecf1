"""Ten million mice against one million: the cost when new and after three years, and the memory."""

import tempfile
from functools import partial

from benchmarks.timing import Ours, in_turns, nanoseconds, run_command

CELLS = {"one million": 1000, "ten million": 3163}
THREE_YEARS = 1095


def measure() -> dict[str, float]:
    figures = _memory()
    populations = {
        name: Ours({"space.cells": [cells, cells], "run.duration": 2 * THREE_YEARS})
        for name, cells in CELLS.items()
    }
    for age, day in (("new", 0), ("after three years", THREE_YEARS)):
        for each in populations.values():
            while each.engine.step < day:
                each.engine.advance(day)
        # The later rounds span 200 steps, and so a whole period between two sorts.
        steps = 20 if day else 2
        times = in_turns(
            {name: partial(nanoseconds, each, steps) for name, each in populations.items()}
        )
        figures |= {f"{name}, {age}, ns": value for name, value in times.items()}
        figures[f"ratio, {age}"] = times["ten million"] / times["one million"]
    return figures


def _memory() -> dict[str, float]:
    """The peak of a whole run, with a sort and checkpoints, less that of a run of 100 mice."""
    with tempfile.TemporaryDirectory() as folder:
        peaks = [
            run_command(
                *("run", "field_million", "--no-report", "--set=run.duration=210"),
                f"--set=space.cells=[{cells}, {cells}]",
                folder=folder,
            ).peak_bytes
            for cells in (10, 10, CELLS["ten million"])  # the first may compile
        ]
    return {
        "ten million, peak GB": peaks[-1] / 1e9,
        "ten million, peak bytes a mouse": (peaks[-1] - peaks[1]) / CELLS["ten million"] ** 2,
    }
