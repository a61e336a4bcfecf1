"""The entry point of `hantasim`. It handles Ctrl-C before it imports anything slow."""

import os
import signal


def start() -> None:
    """Run the command line. Before and after the command's work, Ctrl-C exits at once."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda number, frame: os._exit(130))
    from experiments.cli.app import main

    main()


if __name__ == "__main__":
    start()
