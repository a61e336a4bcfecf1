"""Short messages and exit codes for a command that ends on Ctrl-C, a signal or an error."""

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
from typing import Any

from abm.errors import InputError, Unfinished
from abm.files.text import SPELL_IN_ASCII
from abm.resources import free_memory

INTERRUPTED, PIPE_CLOSED = 130, 141  # exit codes, as a shell reports these signals
# Ctrl-C; the end of a job on a batch system; a closed terminal; Ctrl-Break on Windows.
SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
SAME_PRESS_SECONDS = 0.5  # a launcher may forward a Ctrl-C that this process also gets directly
SLOW_STOP_SECONDS = 2.0  # after this long, tell the user that the work is still stopping
OUT_OF_MEMORY_PHRASES = ("can't start new thread", "failed to map segment", "annot allocate memory")
SHOW_CURSOR = "\x1b[?25h"


@contextmanager
def handle_exits(*, catch_bugs: bool) -> Iterator[None]:
    """Turn an exception or a signal in the block into a short message and an exit code.

    Unexpected exceptions are raised as they are, unless `catch_bugs` is true.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_IN_ASCII)  # for symbols, such as σ, that it lacks
    with _SignalHandlers() as signals:
        try:
            yield
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except Exception as error:
            if signals.received_at is not None:  # a library turned Ctrl-C into another error
                sys.exit(INTERRUPTED)
            if isinstance(error, BrokenPipeError):
                _discard_stdout()
                sys.exit(PIPE_CLOSED)
            message = _expected_error_message(error)
            if message is None and not catch_bugs:
                raise
            message = message or _save_bug_report(error)
            _print_to_stderr(" ".join(["Error:", message, *getattr(error, "__notes__", ())]))
            try:
                if sys.stdout:
                    sys.stdout.flush()
            except OSError:
                _discard_stdout()
            sys.exit(2 if isinstance(error, InputError) else 1)


def _expected_error_message(error: Exception) -> str | None:
    """Return the message for bad input, unfinished work or a system failure; None for a bug."""
    if isinstance(error, InputError | Unfinished):
        return str(error)
    if isinstance(error, MemoryError) or any(text in str(error) for text in OUT_OF_MEMORY_PHRASES):
        return (
            f"The work ran out of memory, within {free_memory().bound_by}. Allow it more, or use "
            "fewer --threads, a lower run.scale or a smaller map."
        )
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{(error.strerror or str(error)).rstrip('.')}."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            message += " Make room, or choose another folder with --out."
        return message
    return None


def _save_bug_report(error: Exception) -> str:
    """Write the traceback to a temporary file, and return a message that asks to report it."""
    first_line = str(error).partition("\n")[0][:300]
    message = f"This is a bug in hantasim ({type(error).__name__}: {first_line})."
    with suppress(OSError):
        descriptor, name = tempfile.mkstemp(".txt", "hantasim-fault-")
        with os.fdopen(descriptor, "w", encoding="utf-8", errors="backslashreplace") as file:
            traceback.print_exception(error, file=file)
        message += f" Please report it, with the file {name}"
    return message


def _print_to_stderr(text: str) -> None:
    with suppress(OSError, ValueError, RuntimeError):
        print(text, file=sys.stderr, flush=True)  # noqa: T201


def _discard_stdout() -> None:
    """Redirect standard output to the null device, so that Python's flush at exit cannot fail."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _SignalHandlers:
    """A context manager that handles the `SIGNALS`, except those already ignored (as by nohup).

    The first signal raises KeyboardInterrupt, so the work can save a checkpoint. A second Ctrl-C
    exits at once. That is safe because files are written atomically.
    """

    def __init__(self) -> None:
        self.received_at: float | None = None
        self._timer: threading.Timer | None = None

    def __enter__(self) -> "_SignalHandlers":
        """Install the signal handlers and the hook for unraisable exceptions."""
        numbers = [getattr(signal, name) for name in SIGNALS if hasattr(signal, name)]
        active = [n for n in numbers if signal.getsignal(n) != signal.SIG_IGN]
        self._previous_handlers = {
            number: signal.signal(number, self._on_signal) for number in active
        }
        self._previous_hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        return self

    def __exit__(self, *error: object) -> None:
        """Cancel the timer, and restore the previous handlers and hook."""
        if self._timer:
            self._timer.cancel()
        sys.unraisablehook = self._previous_hook
        for number, handler in self._previous_handlers.items():
            signal.signal(number, handler)

    def _on_signal(self, number: int, frame: object) -> None:
        """Raise KeyboardInterrupt on the first signal, and exit at once on a later Ctrl-C."""
        if self.received_at is None:
            self.received_at = time.monotonic()
            self._set_timer(
                SLOW_STOP_SECONDS, _print_to_stderr, "Stopping. Another Ctrl-C stops at once."
            )
            raise KeyboardInterrupt
        if number == signal.SIGINT and time.monotonic() - self.received_at > SAME_PRESS_SECONDS:
            cursor = SHOW_CURSOR if sys.stderr.isatty() else ""
            _print_to_stderr(f"{cursor}Stopped. Use --resume to continue from the last checkpoint.")
            os._exit(INTERRUPTED)

    def _on_unraisable(self, unraisable: Any) -> None:
        """Send Ctrl-C again if Python dropped it, as it does in finalisers and Numba callbacks."""
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            self.received_at = None
            self._set_timer(0.01, signal.raise_signal, signal.SIGINT)
        elif self.received_at is None:
            self._previous_hook(unraisable)

    def _set_timer(self, seconds: float, action: Any, argument: object) -> None:
        """Call `action(argument)` after a delay, in place of any call that is still pending."""
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(seconds, action, [argument])
        self._timer.daemon = True
        self._timer.start()
