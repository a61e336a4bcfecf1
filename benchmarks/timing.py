"""Timing helpers. A machine's speed drifts, so the timers take turns and medians are compared."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from abm import load_scenario
from abm.scenario.loading import Source
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

REPOSITORY = Path(__file__).parent.parent
ROUNDS = 9
STEPS = 20  # in a round
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


class Population(Protocol):
    """A running simulation that can be timed step by step. Its length is its number of mice."""

    @property
    def steps(self) -> int: ...
    def step(self) -> None: ...
    def __len__(self) -> int: ...


class HantasimRun:
    """One replicate as `simulate` runs it, with counts and observers but no intermediate maps."""

    def __init__(
        self,
        changes: Mapping[str, Any] | None = None,
        threads: int = 1,
        scenario: Source = "field_million",
    ) -> None:
        changed = load_scenario(scenario, changes)
        plan = make_plan(load_scenario(changed, {"record.map_every": changed.run.duration}))
        self.simulation = Simulation(plan, threads=threads)
        self.engine = self.simulation.engine

    @property
    def steps(self) -> int:
        return self.engine.step

    def step(self) -> None:
        """Take one step or several, up to the next record."""
        self.simulation.proceed()

    def __len__(self) -> int:
        return len(self.engine.population)

    def share(self, state: str) -> float:
        """Return the fraction of the mice that are in an infection state."""
        classes = self.engine.model.classes
        counts = self.engine.population.class_counts(len(classes))
        return float(counts[classes.where(state)].sum() / counts.sum())


def ns_per_mouse_step(population: Population, steps: int = STEPS) -> float:
    """Advance the population by some steps, and return the wall time in ns per mouse-step."""
    work, until, start = 0, population.steps + steps, time.perf_counter()
    while (before := population.steps) < until:
        mice = len(population)
        population.step()
        work += mice * (population.steps - before)
    return (time.perf_counter() - start) / work * 1e9


def interleaved_medians(
    timers: Mapping[str, Callable[[], float]], rounds: int = ROUNDS, warm_up: bool = True
) -> dict[str, float]:
    """Call the timers in turn for several rounds, and return each timer's median.

    With `warm_up`, an extra first round compiles the kernels and is not counted.
    """
    figures = [{name: run() for name, run in timers.items()} for _ in range(warm_up + rounds)]
    return {name: statistics.median(row[name] for row in figures[-rounds:]) for name in timers}


class Usage(NamedTuple):
    """The wall time, CPU time and peak memory of a process."""

    seconds: float
    cpu_seconds: float
    peak_bytes: float


def run_command(*arguments: str, folder: str, tree: Path = REPOSITORY, **environment: str) -> Usage:
    """Run the `hantasim` command of a source tree in `folder`, and measure its time and memory."""
    return run_python("-m", "experiments.cli", *arguments, folder=folder, tree=tree, **environment)


def run_python(*arguments: str, folder: str, tree: Path = REPOSITORY, **environment: str) -> Usage:
    """Run Python on a source tree in `folder`, and measure its time and memory.

    A small launcher starts it, because a direct child would inherit this process's peak memory.
    """
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    environment |= {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}  # as when installed
    output = subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)
    seconds, cpu_seconds, peak = map(float, output.split())
    return Usage(seconds, cpu_seconds, peak * (1 if sys.platform == "darwin" else 1024))
