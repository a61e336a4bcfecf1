"""A first `run home_ranges`, which compiles the kernels into an empty cache, start-up included."""

import tempfile
from pathlib import Path

from benchmarks.revisions import compare_revisions
from benchmarks.timing import run_command

FIRST_RUN = ("run", "home_ranges", "--replicates=2", "--no-report")


def _time_first_run(tree: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return run_command(*FIRST_RUN, folder=folder, tree=tree, NUMBA_CACHE_DIR=folder).seconds


def measure() -> dict[str, float]:
    return compare_revisions("a first run", _time_first_run, rounds=3, warm_up=False)
