"""How the command ends when its work does not: on Ctrl-C, on a signal, or on an error."""

import errno
import io
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from abm.errors import InputError, Unfinished
from abm.files.text import SPELL_IN_ASCII
from abm.resources import free_memory

INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports them
# Ctrl-C; the end of a job on a batch system; a closed terminal; Ctrl-Break on Windows.
SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
SECONDS_OF_ONE_PRESS = 0.5  # a launcher may pass on the Ctrl-C that we also get ourselves
SECONDS_TO_STOP = 2.0  # after which the user is told why it has not
WANT_OF_MEMORY = ("can't start new thread", "failed to map segment", "annot allocate memory")
SHOW_CURSOR = "\x1b[?25h"


@contextmanager
def plain_endings(*, bugs_too: bool) -> Iterator[None]:
    """Turn whatever ends the block into a short message and an exit code."""
    _prepare_streams()
    with _Interruptions() as interruptions:
        try:
            yield
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except Exception as error:
            if interruptions.since is not None:  # a library has turned it into an error of its own
                sys.exit(INTERRUPTED)
            if isinstance(error, BrokenPipeError):
                _discard_output()
                sys.exit(PIPE_CLOSED)
            message = _explain(error)
            if message is None and not bugs_too:
                raise
            _say(" ".join(["Error:", message or _record(error), *getattr(error, "__notes__", ())]))
            _flush_or_discard()
            sys.exit(2 if isinstance(error, InputError) else 1)


def _explain(error: Exception) -> str | None:
    if isinstance(error, InputError | Unfinished):
        return str(error)
    if isinstance(error, MemoryError) or any(words in str(error) for words in WANT_OF_MEMORY):
        return (
            f"The work ran out of memory, within {free_memory().bound_by}. Allow it more, or use "
            "fewer --threads, a lower run.scale or a smaller map."
        )
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = " Make room, or choose another folder with --out." * full
        return f"{place}{(error.strerror or str(error)).rstrip('.')}.{advice}"
    return None


def _record(error: Exception) -> str:
    """Keep the traceback of a bug for its report."""
    first_line = str(error).partition("\n")[0][:300]
    message = f"hantasim met a fault of its own ({type(error).__name__}: {first_line})."
    with suppress(OSError):
        number, name = tempfile.mkstemp(".txt", "hantasim-fault-")
        with os.fdopen(number, "w", encoding="utf-8", errors="backslashreplace") as file:
            traceback.print_exception(error, file=file)
        message += f" Please report it, with the file {name}"
    return message


def _prepare_streams() -> None:
    """A console or a pipe whose encoding lacks σ must not lose the result."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_IN_ASCII)


def _say(text: str) -> None:
    with suppress(OSError, ValueError, RuntimeError):
        print(text, file=sys.stderr, flush=True)  # noqa: T201


def _flush_or_discard() -> None:
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Python would try to write it again as it exits, and complain."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Interruptions:
    """The first signal stops the work, which saves a checkpoint. Another Ctrl-C does not wait."""

    def __init__(self) -> None:
        self.since: float | None = None
        self._timer: threading.Timer | None = None

    def __enter__(self) -> "_Interruptions":
        numbers = [getattr(signal, name) for name in SIGNALS if hasattr(signal, name)]
        heard = [n for n in numbers if signal.getsignal(n) != signal.SIG_IGN]  # not under nohup
        self._usual = {number: signal.signal(number, self._hear) for number in heard}
        self._usual_hook, sys.unraisablehook = sys.unraisablehook, self._unraisable
        return self

    def __exit__(self, *error: object) -> None:
        if self._timer:
            self._timer.cancel()
        sys.unraisablehook = self._usual_hook
        for number, handler in self._usual.items():
            signal.signal(number, handler)

    def _hear(self, number: int, frame: object) -> None:
        if self.since is None:
            self.since = time.monotonic()
            self._later(SECONDS_TO_STOP, _say, "Stopping. Another Ctrl-C stops at once.")
            raise KeyboardInterrupt
        if number == signal.SIGINT and time.monotonic() - self.since > SECONDS_OF_ONE_PRESS:
            _leave_at_once()

    def _unraisable(self, lost: Any) -> None:
        """Python drops a Ctrl-C that lands in a finaliser or a callback of the compiler."""
        if issubclass(lost.exc_type, KeyboardInterrupt):
            self.since = None
            self._later(0.01, signal.raise_signal, signal.SIGINT)
        elif self.since is None:
            self._usual_hook(lost)

    def _later(self, seconds: float, action: Any, argument: object) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(seconds, action, [argument])
        self._timer.daemon = True
        self._timer.start()


def _leave_at_once() -> NoReturn:
    """Files appear whole or not at all, so the last checkpoint stays good."""
    _say(SHOW_CURSOR * sys.stderr.isatty() + "Stopped. --resume goes on from the last checkpoint.")
    os._exit(INTERRUPTED)
