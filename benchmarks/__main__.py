"""Run the benchmarks, or those named, and print their figures. Run nothing else meanwhile.

For a benchmark that is named several times, medians follow at the end. With a git revision in the
environment variable AGAINST, `main_job`, `small`, `compilation` and `analysis` time that too.
"""

import importlib
import logging
import os
import platform
import statistics
import sys
from collections import defaultdict

# `threads` runs three times, minutes apart, because a shared host's second core varies in speed.
CORE = (
    *("threads", "land", "agents", "patches", "small", "analysis"),
    *("threads", "compilation", "hundred_million", "threads"),
)
BENCHMARKS = (
    *("main_job", "forecasts", *CORE),
    *("scale", "replicates", "commands", "pde", "fitting", "viewer"),
)
GROUPS = {"core": CORE}


def print_figures(figures: dict[str, float]) -> None:
    for label, value in figures.items():
        number = f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
        print(f"  {label:<64}{number:>12}", flush=True)


def main(names: list[str]) -> None:
    known = dict.fromkeys([*GROUPS, *BENCHMARKS])
    if unknown := set(names) - set(known):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(known)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    logging.getLogger("hantasim").setLevel(logging.ERROR)
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    runs = defaultdict(list)
    for name in [each for word in names for each in GROUPS.get(word, [word])] or BENCHMARKS:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
        runs[name].append(module.measure())
        print_figures(runs[name][-1])
    for name, rows in runs.items():
        if len(rows) > 1:
            print(f"\n{name}: the medians of {len(rows)} runs")
            print_figures(
                {label: statistics.median(row[label] for row in rows) for label in rows[0]}
            )


main(sys.argv[1:])
