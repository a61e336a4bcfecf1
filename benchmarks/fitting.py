"""CPU time and memory of `hantasim fit`, with intervals, groups, models and report.

The captures are simulated. Each fit runs in a process of its own, start-up included.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import run_command


class Design(NamedTuple):
    """A survey of mice with σ = 16 m, on grids at 10 m, for three nights a month.

    Attributes:
        closed: The share of traps that are closed on each night.
        jitter: The error of the traps' positions on each axis, in metres, as from a GPS.
    """

    captures: int
    sites: int
    closed: float = 0.0
    jitter: float = 0.0
    columns: int = 10
    months: int = 12


DESIGNS = {
    "1000_captures": Design(1_000, 4, closed=0.05),
    "100000_captures": Design(100_000, 50, closed=0.05),
    "7_years": Design(11_250, 1, columns=30, months=87),
    "29_years": Design(45_000, 1, columns=30, months=348),
    "regular_grid": Design(5_000, 1),
    "gps_grid": Design(5_000, 1, jitter=1.5),
    "regular_sites": Design(20_000, 10),
    "gps_sites": Design(20_000, 10, jitter=1.5),
    "gps_sites_with_effort": Design(20_000, 10, closed=0.05, jitter=1.5),
}


def write_survey(folder: Path, design: Design) -> None:
    """Simulate a survey of this design, and write its traps.csv and captures.csv."""
    generator = np.random.default_rng(0)
    nights = (30 * np.arange(design.months)[:, np.newaxis] + np.arange(3)).ravel()
    shape, mice = (design.sites, design.columns, 10), design.captures
    open_traps = generator.random((*shape, nights[-1] + 1)) >= design.closed
    site, x, y = np.indices(shape).reshape(3, -1)
    error = np.random.default_rng(1).normal(0, design.jitter, (2, len(site))).round(2)
    traps = pd.DataFrame(
        {"site": site, "trap": 10 * x + y, "x": 10 * x + error[0], "y": 10 * y + error[1]}
    )
    if design.closed:
        usage = np.where(open_traps, "1", "0").reshape(len(site), -1)
        traps["usage"] = ["".join(row) for row in usage]
    traps.to_csv(folder / "traps.csv", index=False)

    # Each mouse is present for four months, and is caught on half the nights that it is at a trap.
    mouse = np.repeat(np.arange(mice), 12)
    night = nights[3 * (mouse % (design.months - 3)) + np.tile(np.arange(12), mice)]
    homes = generator.uniform(-50, (10 * design.columns + 40, 140), (mice, 2))
    x, y = np.round(generator.normal(homes[mouse], 16) / 10).astype(int).T
    site = generator.integers(design.sites, size=mice)[mouse]
    caught = (x % design.columns == x) & (y % 10 == y) & (generator.random(len(mouse)) < 0.5)
    caught &= open_traps[site, x % design.columns, y % 10, night]
    table = pd.DataFrame(
        {
            "id": mouse,
            "site": site,
            "occasion": night + 1,
            "trap": 10 * x + y,
            "sex": np.array(["F", "M"])[mouse % 2],
            "age": np.array(["J", "SA", "A", "A", "A"])[mouse % 5],
        }
    )
    table[caught].head(design.captures).to_csv(folder / "captures.csv", index=False)


def time_fit(design: Design) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one fit."""
    with tempfile.TemporaryDirectory() as folder:
        write_survey(Path(folder), design)
        usage = run_command("fit", "captures.csv", "--traps", "traps.csv", folder=folder)
    return usage.cpu_seconds, usage.peak_bytes / 1e6


def measure() -> dict[str, float]:
    figures = {}
    for name, design in DESIGNS.items():
        seconds, megabytes = time_fit(design)
        figures[f"fit_{name}_cpu_seconds"] = seconds
        figures[f"fit_{name}_peak_megabytes"] = megabytes
    return figures
