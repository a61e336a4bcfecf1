"""2,500 mice for five years with four trap grids, from its scenario to its dataset, on one thread.

They are field_million's mice on 50 × 50 cells, trapped for three nights a month on grids of
10 × 10 traps at 10 m. Each source tree has its own interpreter, with its kernels already compiled.
"""

import timeit
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.revisions import compare_revisions, source_trees

SMALL = {
    "space.cells": [50, 50],
    "run.duration": 1825,
    "trapping.grid": {"traps": [10, 10], "spacing": 10},
    "trapping.centres": [[x, y] for x in (300, 950) for y in (300, 950)],
}
CASES: dict[str, dict[str, Any]] = {
    "a record every 5 days": SMALL,
    "default records": SMALL | {"run.record_every": None},
}


def _start_interpreter(tree: Path) -> ProcessPoolExecutor:
    """Return a pool of one Python process that imports hantasim from a source tree."""
    set_path = f"import sys; sys.path.insert(0, {str(tree)!r})"
    return ProcessPoolExecutor(1, get_context("spawn"), exec, (set_path,))


def measure() -> dict[str, float]:
    with ExitStack() as stack:
        python = {
            tree: stack.enter_context(_start_interpreter(tree)) for tree in source_trees().values()
        }

        def seconds(changes: dict[str, Any], tree: Path) -> float:
            call = f"abm.simulate(abm.load_scenario('field_million', {changes!r}), threads=1)"
            return python[tree].submit(timeit.timeit, call, "import abm", number=1).result()

        return {
            label: value
            for case, changes in CASES.items()
            for label, value in compare_revisions(case, partial(seconds, changes)).items()
        }
