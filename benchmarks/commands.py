"""Whole commands, in seconds of wall time: start-up, compilation, and the cost of recording."""

import tempfile
import time

from abm.simulation.workers import available_cores
from benchmarks.timing import Ours, in_turns, run_command

SMALL = ("run", "ak_endemic", "--set=run.scale=1", "--no-report")


def _steps_alone() -> float:
    engine, start = Ours(threads=available_cores()).engine, time.perf_counter()
    while engine.step < engine.clock.steps:
        engine.advance(engine.clock.steps)
    return time.perf_counter() - start


def measure() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str, **environment: str) -> float:
            return run_command(*arguments, folder=folder, **environment).seconds

        cold = seconds(
            "run", "home_ranges", "--replicates=2", "--no-report", NUMBA_CACHE_DIR=folder
        )
        times = in_turns(
            {
                "--help": lambda: seconds("--help"),
                "a small run": lambda: seconds(*SMALL),
                "field_million, its steps alone": _steps_alone,
                "field_million, --no-report": lambda: seconds(
                    "run", "field_million", "--no-report"
                ),
                "field_million, with its report": lambda: seconds("run", "field_million"),
            },
            rounds=3,
        )
    floor = times["field_million, its steps alone"] + times["a small run"]
    return {
        "a first run, which compiles": cold,
        **times,
        "whole run over steps plus start-up": times["field_million, with its report"] / floor,
    }
