"""`calibrate example` and `study example` with their default options, on all cores.

Each source tree runs its own built-in example, after a small study that compiles its kernels. The
last case is this tree's study with identical mice and the six scenarios of commit 55da9e8.
"""

import tempfile
from pathlib import Path

from benchmarks.revisions import compare_revisions
from benchmarks.timing import run_command

SMALL = ("--simulations=40", "--replicates=4", "--no-sensitivity", "--no-report")
FIRST_SCENARIOS = (
    *("Low end of the fit", "High end of the fit", "Free diffusion"),
    *("No subadult dispersal", "More transients"),
)
IDENTICAL = ("--set=population.variation={home_sigma=0,trappability=0}", "--scenarios=six.toml")


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(command: str, *options: str) -> dict[str, float]:
            def in_tree(tree: Path) -> float:
                return run_command(command, "example", *options, folder=folder, tree=tree).seconds

            return compare_revisions(command, in_tree, rounds=1, warm_up=False)

        seconds("study", *SMALL)
        figures = seconds("calibrate") | seconds("study")
        entries = (f'[[scenarios]]\nname = "{name}"\n' for name in FIRST_SCENARIOS)
        Path(folder, "six.toml").write_text("".join(entries), encoding="utf-8")
        simpler = run_command("study", "example", *IDENTICAL, folder=folder).seconds
    return figures | {"study, identical mice and six scenarios, seconds": simpler}
