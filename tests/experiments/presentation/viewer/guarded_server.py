"""Run `hantasim`, log each use of the network to a file, and refuse all uses but listening."""

import sys
from pathlib import Path

log, *arguments = sys.argv[1:]
OUTGOING = ("connect", "sendto", "sendmsg", "getaddrinfo", "gethostbyname", "gethostbyaddr")


def guard(event, details):
    action = event.removeprefix("socket.")
    if event.startswith("socket.") and action in ("bind", *OUTGOING):
        address = details[0] if action.startswith("get") else details[1]
        with Path(log).open("a") as file:
            file.write(f"{action} {address}\n")
        if action in OUTGOING:
            raise OSError("The network is closed to this process.")


sys.addaudithook(guard)

from experiments.cli.app import main  # noqa: E402

main(arguments)
