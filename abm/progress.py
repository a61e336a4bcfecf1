"""Progress reports from long computations, and their display as a bar or as lines in a log.

Code reports through `progress`. Nothing is shown unless a caller has set a display with `watching`.
"""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

Advance = Callable[[float], None]
Watcher = Callable[[str, float], AbstractContextManager[Advance]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SECONDS_BETWEEN_LOG_LINES = 5.0
SECONDS_BETWEEN_UPDATES = 0.2  # of a notebook's bar


def ignore(amount: float) -> None:
    """Discard a progress report. This is the `Advance` to use when nothing is shown."""


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Send the progress of the work inside the block to `watcher`, which displays it."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def progress(label: str, total: float) -> Iterator[Advance]:
    """Start a task of `total` units, and yield a function that reports progress from any thread.

    Tasks started inside this one count as parts of it, and are not shown.
    """
    watcher = _watcher.get()
    with watcher(label, total) if watcher else nullcontext(ignore) as advance, watching(None):
        yield advance


def shows_progress(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function so that it displays its progress when called with `progress=True`."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if not keywords.get("progress"):
            return function(*arguments, **keywords)
        with watching(_notebook_bar() if _in_notebook() else partial(on_console, stays=True)):
            return function(*arguments, **keywords)

    return wrapper


def on_console(label: str, total: float, *, stays: bool = False) -> AbstractContextManager[Advance]:
    """Show a task's progress on standard error: as a bar on a terminal, or else as lines.

    Unless `stays` is set, the bar is erased at the end, and a short task writes no line.
    """
    if sys.stderr.isatty():
        return _terminal_bar(label, total, stays)

    def write(share: float) -> None:
        with suppress(OSError):  # a log that is closed or full must not end the work
            sys.stderr.write(f"{label}: {share:.0%}\n")
            sys.stderr.flush()

    return _throttled(write, total, SECONDS_BETWEEN_LOG_LINES, at_the_end=stays)


@contextmanager
def _terminal_bar(label: str, total: float, stays: bool) -> Iterator[Advance]:
    """Draw a progress bar on the terminal, and yield the function that advances it."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=not stays, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda amount: bar.advance(task, amount)
        bar.update(task, total=1, completed=1)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _notebook_bar() -> Watcher:
    """Return a watcher that shows all tasks in one notebook bar, in plain HTML without widgets."""
    output: Any = sys.modules["IPython"].display.DisplayHandle()
    send = output.display

    def draw(label: str, share: float) -> None:
        nonlocal send
        text = f"{label}: {share:.0%}"
        bar = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        send({"text/plain": text, "text/html": bar}, raw=True)
        send = output.update

    def watch(label: str, total: float) -> AbstractContextManager[Advance]:
        draw(label, 0)
        return _throttled(partial(draw, label), total, SECONDS_BETWEEN_UPDATES, at_the_end=True)

    return watch


@contextmanager
def _throttled(
    show: Callable[[float], None], total: float, seconds: float, *, at_the_end: bool
) -> Iterator[Advance]:
    """Yield an `Advance` that calls `show` with the finished fraction, at most every `seconds`."""
    done, shown, lock = 0.0, time.monotonic(), threading.Lock()

    def advance(amount: float) -> None:
        nonlocal done, shown
        with lock:
            done += amount
            if time.monotonic() - shown >= seconds:
                shown = time.monotonic()
                show(done / total if done < total else 1)

    yield advance
    if at_the_end:
        show(1)
