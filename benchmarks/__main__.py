"""Run the benchmarks, or those named, and print their figures. Run nothing else meanwhile."""

import importlib
import os
import platform
import sys

BENCHMARKS = ("agents", "scale", "replicates", "commands", "pde", "fitting", "viewer")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or BENCHMARKS:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
        for label, value in module.measure().items():
            print(f"  {label:<46}{value:>12,.4g}", flush=True)


main(sys.argv[1:])
