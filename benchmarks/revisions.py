"""Timing the same public calls in this tree and in the git revision that AGAINST names."""

import atexit
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from shutil import rmtree

from benchmarks.timing import REPOSITORY, ROUNDS, interleaved_medians

THIS_TREE = "this tree"


@cache
def source_trees() -> dict[str, Path]:
    """Return the folder of this tree, and of a temporary export of the revision in AGAINST."""
    if not (revision := os.environ.get("AGAINST")):
        return {THIS_TREE: REPOSITORY}
    archive = subprocess.run(["git", "archive", revision], cwd=REPOSITORY, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"Git has no revision {revision}. Set AGAINST to a commit, tag or branch.")
    folder = tempfile.mkdtemp()
    atexit.register(rmtree, folder)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {THIS_TREE: REPOSITORY, revision: Path(folder)}


def compare_revisions(
    what: str, seconds: Callable[[Path], float], rounds: int = ROUNDS, warm_up: bool = True
) -> dict[str, float]:
    """Time each source tree in turn with `seconds`, and return the medians and their ratio."""
    sides = {name: partial(seconds, tree) for name, tree in source_trees().items()}
    times = interleaved_medians(sides, rounds, warm_up)
    return {
        **{f"{what}, {name}, seconds": value for name, value in times.items()},
        **{
            f"{what}, over {name}": times[THIS_TREE] / times[name]
            for name in times
            if name != THIS_TREE
        },
    }
