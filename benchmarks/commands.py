"""Whole commands, in seconds of wall time: start-up, and the cost of recording."""

import tempfile
import time

from abm.resources import available_cores
from benchmarks.timing import HantasimRun, interleaved_medians, run_command, run_python

SMALL = ("run", "ak_endemic", "--set=run.scale=1", "--no-report")
LIBRARIES = "numpy, numba, pandas, xarray"


def _time_engine_steps() -> float:
    """Return the seconds that field_million's steps take on all cores, with nothing recorded."""
    engine, start = HantasimRun(threads=available_cores()).engine, time.perf_counter()
    while engine.step < engine.clock.steps:
        engine.advance(engine.clock.steps)
    return time.perf_counter() - start


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str) -> float:
            return run_command(*arguments, folder=folder).seconds

        times = interleaved_medians(
            {
                "--help": lambda: seconds("--help"),
                LIBRARIES: lambda: run_python("-c", f"import {LIBRARIES}", folder=folder).seconds,
                "a small run": lambda: seconds(*SMALL),
                "field_million, its steps alone": _time_engine_steps,
                "field_million, --no-report": lambda: seconds(
                    "run", "field_million", "--no-report"
                ),
                "field_million, with its report": lambda: seconds("run", "field_million"),
            },
            rounds=5,
        )
    floor = times["field_million, its steps alone"] + times["a small run"]
    return {
        **times,
        "a small run, over importing those libraries": times["a small run"] / times[LIBRARIES],
        "whole run over steps plus start-up": times["field_million, with its report"] / floor,
    }
