"""Small populations, from their scenario to their dataset, on one thread.

The first is 2,500 of field_million's mice for five years, trapped for three nights a month on four
grids of 10 × 10 traps at 10 m. The others are replicates of about 120 of the mice in
onaq_fitted.toml. Each source tree has its own interpreter, with its kernels already compiled.
"""

import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from abm import load_scenario, simulate
from benchmarks.revisions import compare_revisions, source_trees
from benchmarks.timing import interleaved_medians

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
ONAQUI = str(Path(__file__).with_name("onaq_fitted.toml"))
SHORT = {"space.cells": [12, 12], "run.duration": 30, "run.replicates": 200}
LONG: dict[str, dict[str, Any]] = {
    "six years of 120 mice": {"space.cells": [12, 12], "run.replicates": 60},
    "six years of 50,000 mice": {"space.cells": [242, 242]},
}


def _ns_per_mouse_step(changes: dict[str, Any]) -> float:
    """Time a whole simulation of the mice of Onaqui, in nanoseconds for a mouse and a step."""
    scenario, start = load_scenario(ONAQUI, changes), time.perf_counter()
    results = simulate(scenario, threads=1)
    seconds = time.perf_counter() - start
    mice = float(results["count"].sum()) / results.sizes["time"]  # in all the replicates
    return seconds / (mice * scenario.run.duration / float(results.attrs["step"])) * 1e9


def _start_interpreter(tree: Path) -> ProcessPoolExecutor:
    """Return a pool of one Python process that imports hantasim from a source tree."""
    set_path = f"import sys; sys.path.insert(0, {str(tree)!r})"
    return ProcessPoolExecutor(1, get_context("spawn"), exec, (set_path,))


def measure() -> dict[str, float]:
    with ExitStack() as stack:
        python = {
            tree: stack.enter_context(_start_interpreter(tree)) for tree in source_trees().values()
        }

        def seconds(source: str, changes: dict[str, Any], tree: Path) -> float:
            """Return the seconds that one replicate takes."""
            call = f"abm.simulate(abm.load_scenario({source!r}, {changes!r}), threads=1)"
            whole = python[tree].submit(timeit.timeit, call, "import abm", number=1).result()
            return float(whole / changes.get("run.replicates", 1))

        figures = compare_revisions("30 days of 120 mice", partial(seconds, ONAQUI, SHORT), 5)
        for case, changes in CASES.items():
            figures |= compare_revisions(case, partial(seconds, "field_million", changes), 5)
    timers = {case: partial(_ns_per_mouse_step, changes) for case, changes in LONG.items()}
    costs = interleaved_medians(timers, rounds=5)
    among_few, among_many = costs.values()
    figures |= {f"{case}, ns": cost for case, cost in costs.items()}
    return figures | {"a mouse-step among 120, over one among 50,000": among_few / among_many}
