"""CPU time and memory of `hantasim fit`, with intervals, groups, models and report.

The captures are simulated. Each fit runs in a process of its own, start-up included.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import run_command

NIGHTS = np.array([30 * month + night for month in range(12) for night in range(3)])


def write_survey(folder: Path, captures: int, sites: int) -> None:
    """Write mice with σ = 16 m on 10 × 10 grids, with one trap in twenty closed each night."""
    generator = np.random.default_rng(0)
    open_traps = generator.random((sites, 10, 10, NIGHTS[-1] + 1)) > 0.05
    site, x, y = np.indices((sites, 10, 10)).reshape(3, -1)
    usage = ["".join(row) for row in np.where(open_traps, "1", "0").reshape(len(site), -1)]
    traps = pd.DataFrame({"site": site, "x": 10 * x, "y": 10 * y, "usage": usage})
    traps.to_csv(folder / "traps.csv", index=False)

    # Each mouse is about for four months, and is caught on half the nights that it is at a trap.
    mouse = np.repeat(np.arange(captures), 12)
    night = 3 * (mouse % 9) + np.tile(np.arange(12), captures)
    homes = generator.uniform(-50, 140, (captures, 2))
    x, y = np.round(generator.normal(homes[mouse], 16) / 10).astype(int).T
    site = generator.integers(sites, size=captures)[mouse]
    caught = (x % 10 == x) & (y % 10 == y) & (generator.random(len(mouse)) < 0.5)
    caught &= open_traps[site, x % 10, y % 10, NIGHTS[night]]
    table = pd.DataFrame(
        {
            "id": mouse,
            "site": site,
            "occasion": NIGHTS[night] + 1,
            "x": 10 * x,
            "y": 10 * y,
            "sex": np.array(["F", "M"])[mouse % 2],
            "age": np.array(["J", "SA", "A", "A", "A"])[mouse % 5],
        }
    )
    table[caught].head(captures).to_csv(folder / "captures.csv", index=False)


def time_fit(captures: int, sites: int) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one fit."""
    with tempfile.TemporaryDirectory() as folder:
        write_survey(Path(folder), captures, sites)
        usage = run_command("fit", "captures.csv", "--traps", "traps.csv", folder=folder)
    return usage.cpu_seconds, usage.peak_bytes / 1e6


def measure() -> dict[str, float]:
    figures = {}
    for captures, sites in ((1_000, 4), (100_000, 50)):
        seconds, megabytes = time_fit(captures, sites)
        figures[f"fit_{captures}_captures_cpu_seconds"] = seconds
        figures[f"fit_{captures}_captures_peak_megabytes"] = megabytes
    return figures
