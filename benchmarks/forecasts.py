"""`forecast` of the built-in simulated counts with its default options, and an update of it."""

import tempfile
from pathlib import Path

from benchmarks.timing import run_command
from experiments.trapping.example import COUNTS


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*options: str) -> float:
            return run_command("forecast", *options, folder=folder).seconds

        rows = COUNTS.read_text(encoding="utf-8").splitlines()
        Path(folder, "shorter.csv").write_text("\n".join(rows[:-1]), encoding="utf-8")
        seconds("--observed=example", "--simulations=40", "--months=1")  # compiles the kernel
        return {
            "nine years of one site, seconds": seconds("--observed=shorter.csv", "--out=first"),
            "an update by one month, seconds": seconds("--observed=example", "--posterior=first"),
        }
