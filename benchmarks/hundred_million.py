"""A whole `run` of a hundred million mice for ten days, on all cores: its time and peak memory."""

import tempfile

from benchmarks.timing import run_command

CELLS, DAYS = 10_000, 10  # field_million has a mouse in each cell


def measure_whole_run(cells: int, days: int) -> dict[str, float]:
    """Run field_million on `cells` × `cells` cells, and return its time and peak memory.

    The bytes per mouse include the landscape, but not the peak memory of a run of 100 mice.
    """
    with tempfile.TemporaryDirectory() as folder:
        _, least, usage = (
            run_command(
                *("run", "field_million", "--no-report", f"--set=run.duration={days}"),
                f"--set=space.cells=[{side}, {side}]",
                folder=folder,
            )
            for side in (10, 10, cells)  # the first may compile
        )
    return {
        "seconds": usage.seconds,
        "peak GB": usage.peak_bytes / 1e9,
        "peak bytes a mouse": (usage.peak_bytes - least.peak_bytes) / cells**2,
    }


def measure() -> dict[str, float]:
    return measure_whole_run(CELLS, DAYS)
