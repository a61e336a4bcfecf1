"""What the commands print. Results go to standard output, all else to standard error."""

import json
import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import typer

from abm.progress import Advance

SECONDS_BETWEEN_LOG_LINES = 5.0


def finish(summary: Mapping[str, Any], lines: Iterable[str], *, as_json: bool) -> None:
    """Print a command's result: `summary` as one JSON object, or else `lines`."""
    if as_json:
        typer.echo(json.dumps(_strict(summary), indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(lines))


def _strict(value: Any) -> Any:
    """Return the value in plain JSON types, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def show_progress(label: str, total: float) -> AbstractContextManager[Advance]:
    """Show a bar on a terminal, and plain lines in a log."""
    return _bar(label, total) if sys.stderr.isatty() else _lines(label, total)


@contextmanager
def _bar(label: str, total: float) -> Iterator[Advance]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def _lines(label: str, total: float) -> Iterator[Advance]:
    done, shown, lock = 0.0, time.monotonic(), threading.Lock()

    def advance(amount: float) -> None:
        nonlocal done, shown
        with lock:
            done += amount
            if time.monotonic() - shown >= SECONDS_BETWEEN_LOG_LINES:
                shown = time.monotonic()
                typer.echo(f"{label}: {min(done / total, 1):.0%}", err=True)

    yield advance
