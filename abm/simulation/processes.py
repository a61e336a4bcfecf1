"""The process pool, for work that is mostly Python and so gains nothing from threads.

The calling process works from the first moment, and never waits for a worker to start. Workers
start only if enough work is left to repay their start-up time. Every process uses one thread for
its linear algebra, so a result does not depend on where it was computed.

Workers ignore Ctrl-C, end when their parent does, and never import the user's main script.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from logging.handlers import QueueHandler
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from queue import SimpleQueue
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from abm import limits
from abm.execution import Execution
from abm.simulation.cluster import Cluster, Collect, Function, connect
from abm.waiting import closing_pool, wait_until

START_UP = 1.0  # seconds: about what a worker takes to import; its kernels take half as long
ESTIMATE_EVERY = 0.1  # seconds between estimates of the work that is left
SWITCH_INTERVAL = 5e-4  # seconds that a thread may hold the GIL while a worker's result waits
LOG = logging.getLogger("hantasim")
_starting = threading.Lock()


@contextmanager
def open_pool(execution: Execution) -> Iterator["Pool"]:
    """Yield the Dask cluster if `execution` names one, or else a pool of local processes."""
    scheduler = execution.scheduler
    with connect(scheduler) if scheduler else process_pool(execution.cores) as pool:
        yield pool


def process_pool(cores: int, bytes_per_call: float = 0) -> "closing[ProcessPool]":
    """Return a pool for a `with` block, of as many of the `cores` as fit in memory."""
    memory = limits.BYTES_OF_A_PROCESS + bytes_per_call
    return closing(ProcessPool(limits.side_by_side(cores, memory)))


class ProcessPool:
    """This process and up to `cores` − 1 workers, which are kept from one `map` to the next."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._workers: list[Worker] = []

    def map(self, function: Function, items: Sequence[Any], collect: Collect) -> None:
        """Call `function` on each item, and pass each result to `collect` as soon as it is ready.

        `collect` may be called from any thread, but never from two at once. An item on which a
        worker fails is done again here, so an error is raised as on one core.
        """
        worker_count = min(self._cores, len(items)) - 1
        ready = [worker for worker in self._workers if not worker.killed]
        job = _Job(function, items, collect, self._workers)
        with (
            threadpool_limits(1),
            _frequent_thread_switches(),
            closing_pool(ThreadPoolExecutor(max(worker_count, 1), "hantasim")) as threads,
        ):
            try:
                feeders = [
                    threads.submit(job.feed_worker, rank, ready.pop() if ready else None)
                    for rank in range(1, worker_count + 1)
                ]
                job.work_here()
            finally:
                job.stop()
        for feeder in feeders:
            if not feeder.cancelled():
                feeder.result()
        if job.worker_failed:
            LOG.warning(
                "A worker ended early, perhaps for want of memory. The others did its share."
            )

    def close(self) -> None:
        """End the workers."""
        while self._workers:
            self._workers.pop().close()


Pool = ProcessPool | Cluster  # both have the same `map`


class _Job:
    """One call of `ProcessPool.map`. It adds the workers that it starts to the list `started`."""

    def __init__(
        self, function: Function, items: Sequence[Any], collect: Collect, started: "list[Worker]"
    ) -> None:
        self._function, self._items, self._collect = function, items, collect
        self._started = started
        self._waiting = deque(range(len(items)))
        self._with_workers = 0  # the number of items that workers are computing
        self._taken_here = 0
        self._busy: set[Worker] = set()  # the workers that are starting or computing
        self._changed, self._stopped = threading.Condition(), threading.Event()
        self._collecting = threading.Lock()
        self._began = time.monotonic()
        self.worker_failed = False

    def work_here(self) -> None:
        """Compute items in this process until none is waiting and none is with a worker."""

        def can_go_on() -> bool:
            return bool(self._waiting) or not self._with_workers

        while True:
            with self._changed:
                wait_until(partial(self._changed.wait_for, can_go_on))
                if not self._waiting:
                    return
                index = self._waiting.popleft()
                self._taken_here += 1
            self._deliver(index, self._function(self._items[index]))

    def feed_worker(self, rank: int, worker: "Worker | None") -> None:
        """Keep one worker busy. This runs in a thread of its own.

        If no worker is given, one starts once the work left would repay starting `rank` workers.
        """
        if worker or self._wait_for_backlog(rank * START_UP):
            for index, result in self._results_of_a_worker(worker):
                self._deliver(index, result)

    def stop(self) -> None:
        """Hand out no more items, and kill the workers that are still starting or computing."""
        with self._changed:
            self._stopped.set()
            for worker in self._busy:
                worker.kill()

    def _deliver(self, index: int, result: Any) -> None:
        """Pass a result to `collect`, from one thread at a time."""
        with self._collecting:
            self._collect(index, result)

    def _wait_for_backlog(self, seconds: float) -> bool:
        """Wait until the waiting items look set to take this process at least `seconds`.

        Return False if the job stops first.
        """
        while True:
            seconds_per_item = (time.monotonic() - self._began) / max(self._taken_here, 1)
            if len(self._waiting) * seconds_per_item >= seconds:
                return True
            if self._stopped.wait(ESTIMATE_EVERY):
                return False

    def _results_of_a_worker(self, worker: "Worker | None") -> Iterator[tuple[int, Any]]:
        """Yield the index and the result of each item that a worker computes.

        A new worker starts if none is given. If the worker fails, its item waits again.
        """
        is_new, index = worker is None, None
        try:
            if worker is None:
                worker = Worker()
                self._started.append(worker)
            with self._changed:
                if self._stopped.is_set():
                    return
                self._busy.add(worker)
            worker.prepare(self._function)
            if is_new and not self._wait_for_backlog(START_UP / 2):  # it has yet to load kernels
                return
            while (index := self._lend_item(worker)) is not None:
                result = worker.call(self._items[index])
                self._take_back(worker, unfinished=[])
                yield index, result
        except Exception:
            self.worker_failed |= not self._stopped.is_set()
            if worker:
                worker.kill()
                if index is not None:
                    self._take_back(worker, unfinished=[index])

    def _lend_item(self, worker: "Worker") -> int | None:
        """Return the index of a worker's next item, or None if there is no more for it to do."""
        with self._changed:
            if not self._waiting or self._stopped.is_set():
                self._busy.discard(worker)
                return None
            self._busy.add(worker)
            self._with_workers += 1
            return self._waiting.popleft()

    def _take_back(self, worker: "Worker", unfinished: list[int]) -> None:
        """Record that a worker's call has ended, and put any `unfinished` item first in line."""
        with self._changed:
            self._busy.discard(worker)
            self._with_workers -= 1
            self._waiting.extendleft(unfinished)
            self._changed.notify()


class Worker:
    """A process that calls a function for its parent. It can be killed at any moment.

    Its methods block, so give it a thread of its own. They raise an error if the process fails.
    """

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, child_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(child_end,))
        with child_end, _starting, _main_module_hidden(), _children_ignore_ctrl_c():
            self._process.start()
        self.killed = False

    def prepare(self, function: Function) -> None:
        """Set the function for later calls, and wait until the process has imported it."""
        self._request("prepare", function)

    def call(self, item: Any) -> Any:
        """Return the function's result for an item."""
        return self._request("call", item)

    def kill(self) -> None:
        """End the process, and with it any call that another thread is waiting for."""
        self.killed = True
        self._process.kill()

    def close(self) -> None:
        """End the process, wait for it, and close the pipe."""
        self.kill()
        self._process.join()
        self._pipe.close()

    def _request(self, action: str, argument: Any) -> Any:
        """Send a request to the process and return its answer. Log here what it logged there."""
        self._pipe.send((action, argument))
        result, records = self._pipe.recv()
        for record in records:
            LOG.log(record.levelno, record.getMessage())
        return result


def _serve(pipe: Connection) -> None:
    """Answer the parent's requests until any error. This is the main function of a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logged: SimpleQueue[logging.LogRecord] = SimpleQueue()
    LOG.addHandler(QueueHandler(logged))
    with suppress(Exception):  # the parent takes the item back, and meets the error itself
        while True:
            action, argument = pipe.recv()
            if action == "prepare":
                function, result = argument, None
                threadpool_limits(1)  # only libraries that are already imported can be limited
            else:
                result = function(argument)
            pipe.send((result, [logged.get() for _ in range(logged.qsize())]))


def _exit_with_parent() -> None:
    """Wait for the parent process to end, even by a kill, and then end this process."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Keep Ctrl-C from the processes that this thread starts, even while they import."""
    if sys.platform == "win32":
        import ctypes

        ignore = ctypes.windll.kernel32.SetConsoleCtrlHandler
        ignore(None, True)
        try:
            yield
        finally:
            ignore(None, False)
    else:
        resource_tracker.ensure_running()  # if it started later, it would unblock the signal
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Stop new processes from running the user's script, which may lack a `__main__` guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _frequent_thread_switches() -> Iterator[None]:
    """Make Python switch threads more often, so that a worker gets its next item promptly."""
    previous = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(previous)
