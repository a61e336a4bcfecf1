"""The entry point of `hantasim`. It handles Ctrl-C before it imports anything slow."""

import gc
import os
import signal
import sys

OBJECTS_BETWEEN_COLLECTIONS = 100_000  # Python's 700 makes importing the libraries a fifth slower


def start() -> None:
    """Run the command line. Before and after the command's work, Ctrl-C exits at once."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(130))
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        _hide_dask()
    from experiments.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # Python need not search the libraries' objects for garbage as it exits.


def _hide_dask() -> None:
    """Make Dask look uninstalled. Otherwise xarray imports it, which takes half a second."""
    for name in ("dask", "distributed"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


if __name__ == "__main__":
    start()
