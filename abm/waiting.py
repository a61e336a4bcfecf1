"""Waits that Ctrl-C can interrupt on every operating system.

On Windows, Ctrl-C cannot interrupt a wait for a lock, nor therefore for a future, event, queue or
thread. So the main thread always waits through these functions, which poll with short timeouts.
"""

import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import TypeVar

Result = TypeVar("Result")
Pool = TypeVar("Pool", bound=Executor)
POLL_SECONDS = 0.1


def wait_until(attempt: Callable[[float], object]) -> None:
    """Repeat a wait that takes a timeout, such as `Event.wait`, until it succeeds."""
    while not attempt(POLL_SECONDS):
        pass


def completed(futures: Collection[Future[Result]]) -> Iterator[Future[Result]]:
    """Yield each future as it finishes, like `as_completed`, but interruptibly."""
    ended: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    for _ in range(len(futures)):
        finished = None
        while finished is None:
            with suppress(queue.Empty):
                finished = ended.get(timeout=POLL_SECONDS)
        yield finished


def wait_for(
    call: Callable[[], Result],
    *,
    seconds: float = float("inf"),
    meanwhile: Callable[[], None] = lambda: None,
) -> Result:
    """Make a blocking call in a background thread, and wait interruptibly for its result.

    `meanwhile` is called between polls, and TimeoutError is raised after `seconds`. A timeout,
    Ctrl-C or an error in `meanwhile` abandons the thread, which does not keep the process alive.
    """
    outcome: Future[Result] = Future()
    ended, deadline = threading.Event(), time.monotonic() + seconds

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        ended.set()

    threading.Thread(target=work, name="hantasim-wait", daemon=True).start()
    while not ended.wait(POLL_SECONDS):
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer in {seconds:g} s")
        meanwhile()
    return outcome.result()


@contextmanager
def closing_pool(pool: Pool) -> Iterator[Pool]:
    """Yield the pool. On exit, cancel the calls that have not started, and wait for the others."""
    try:
        yield pool
    finally:
        wait_for(lambda: pool.shutdown(cancel_futures=True))
