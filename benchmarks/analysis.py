"""`analyze river_refugia` with its 3 km × 2 km cut into 190 × 126 cells, start-up included.

It is timed once in each source tree, after a coarse analysis that compiles whatever it needs. It is
also timed without seasons, and so without the periodic R0, which early revisions do not compute.
"""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.revisions import compare_revisions, source_trees
from benchmarks.timing import run_command

CELLS, COARSE = (190, 126), (30, 20)
WIDTH = 3000  # metres


def _time_analyze(cells: tuple[int, int], tree: Path, changes: tuple[str, ...] = ()) -> float:
    """Return the seconds that a source tree takes to analyse river_refugia on a grid of cells."""
    grid = f"--set=space.cells={list(cells)}", f"--set=space.cell_size={WIDTH / cells[0]}"
    with tempfile.TemporaryDirectory() as folder:
        command = "analyze", "river_refugia", *grid, *changes
        return run_command(*command, folder=folder, tree=tree).seconds


def measure() -> dict[str, float]:
    for tree in source_trees().values():
        _time_analyze(COARSE, tree)
    once, with_seasons = (
        partial(compare_revisions, rounds=1, warm_up=False),
        partial(_time_analyze, CELLS),
    )
    without_seasons = partial(with_seasons, changes=("--set=forcing=[]",))
    return once("analyze", with_seasons) | once("analyze without seasons", without_seasons)
