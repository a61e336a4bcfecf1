"""Long work tells how far it is. Nothing is shown unless a caller is `watching`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Watcher = Callable[[str, float], AbstractContextManager[Advance]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def ignore(amount: float) -> None:
    """Advance nothing."""


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Send the progress of the work inside to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def progress(label: str, total: float) -> Iterator[Advance]:
    """Open a task of `total` units, and yield the function that advances it from any thread.

    Tasks opened inside this one are parts of it, and are not shown.
    """
    watcher = _watcher.get()
    with watcher(label, total) if watcher else nullcontext(ignore) as advance, watching(None):
        yield advance
