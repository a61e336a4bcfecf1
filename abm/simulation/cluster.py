"""The client side of a Dask cluster. It reports long waits, and explains failures plainly."""

import logging
import math
import os
import pkgutil
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from operator import call
from typing import Any

from abm.errors import InputError, Unfinished, UnusableCluster, require
from abm.notes import log_notes
from abm.simulation.notes import SimulationNote
from abm.waiting import wait_for

Function = Callable[[Any], Any]  # it must be picklable, as must its argument and its result
Collect = Callable[[int, Any], None]  # takes the index of an item, and its result
Call = tuple[Function, Any]  # a function, and its item
REMOTE = "abm.simulation.cluster_worker"
SECONDS_TO_CONNECT = 10
SECONDS_TO_ANSWER = 60  # a scheduler does not answer while it receives a large sweep
SECONDS_TO_CLOSE = 3
SECONDS_BETWEEN_CHECKS = 1.0
SECONDS_BETWEEN_REMINDERS = 60
WAIT_VARIABLE = "HANTASIM_WAIT_MINUTES"  # sets how long to wait for workers
DEFAULT_WAIT_MINUTES = 10.0
CLIENT_LOGS = ("distributed.client", "distributed.batched", "distributed.comm")


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    """Connect to the Dask scheduler at this address. Unfinished work is cancelled on exit."""
    distributed, wait_minutes = require("distributed", extra="cluster"), _wait_minutes()
    start_client = partial(
        distributed.Client, address, timeout=SECONDS_TO_CONNECT, set_as_default=False
    )
    with _quiet_client():
        try:
            client = wait_for(start_client, seconds=2 * SECONDS_TO_CONNECT)
        except Exception as error:  # its type depends on what is listening at that address
            raise UnusableCluster(
                f"No Dask scheduler answers at {address} ({error or type(error).__name__}). "
                "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from None
        try:
            yield Cluster(client, address, wait_minutes)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                wait_for(lambda: client.close(SECONDS_TO_CLOSE), seconds=2 * SECONDS_TO_CLOSE)


class Cluster:
    """Runs calls on a Dask cluster. It gives up after `wait_minutes` without any worker."""

    def __init__(self, client: Any, address: str, wait_minutes: float) -> None:
        from abm.simulation.cluster_worker import CODE  # needs the extra "cluster"

        self._client, self._address, self._wait_minutes = client, address, wait_minutes
        self._code = CODE
        self._checked_workers: set[str] = set()
        self._last_check = self._last_had_workers = time.monotonic()
        self._reminders = 0

    def map(self, function: Function, items: Sequence[Any], collect: Collect) -> None:
        """Call `function` on each item, and pass the item's index and its result to `collect`."""
        for index, result in self.run([(function, item) for item in items]):
            collect(index, result)

    def run(self, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """Run the calls on the workers, and yield the index and result of each as it finishes."""
        import cloudpickle

        from abm.simulation.cluster_worker import Failure

        self._last_had_workers = time.monotonic()
        self._check_versions(self._worker_addresses())
        arrivals = self._submit(calls)
        for _ in calls:
            with self._explain_failures():
                index, packed = wait_for(lambda: next(arrivals), meanwhile=self._check_health)
            result = cloudpickle.loads(packed)
            if isinstance(result, Failure):
                if result.bad_input:
                    raise InputError(result.message)
                cause = RuntimeError(result.traceback)
                raise Unfinished(f"The work failed on a worker: {result.message}") from cause
            yield index, result

    def _submit(self, calls: Sequence[Call]) -> Iterator[tuple[int, bytes]]:
        """Send the calls to the scheduler, and yield each index and pickled result as it arrives.

        The scheduler keeps one copy of each function, so it can rerun the calls of a lost worker.
        """
        import distributed
        from cloudpickle import dumps

        token, entry = uuid.uuid4().hex, (pkgutil.resolve_name, f"{REMOTE}:call")
        graph: dict[Any, Any] = {}
        keys = {(f"hantasim-{token}", index): index for index in range(len(calls))}
        for key, (function, item) in zip(keys, calls, strict=True):
            shared = (f"function-{token}", id(function))
            if shared not in graph:
                graph[shared] = (bytes, dumps(function))
            graph[key] = (call, entry, self._code, shared, dumps(item))
        futures = self._client.get(graph, list(keys), sync=False)
        for future in distributed.as_completed(futures, loop=self._client.loop):
            packed = future.result()
            future.release()
            yield keys[future.key], packed

    @contextmanager
    def _explain_failures(self) -> Iterator[None]:
        """Turn Dask's exceptions in the block into errors that say what happened and what to do."""
        from distributed import KilledWorker

        try:
            yield
        except (InputError, Unfinished, MemoryError):
            raise
        except KilledWorker as error:
            raise Unfinished(
                f"{error.allowed_failures + 1} worker(s) died on the same piece of work, so Dask "
                "gave it up. They may lack memory or time: see their logs, and give each more."
            ) from None
        except (CancelledError, OSError):
            self._worker_addresses()
            raise Unfinished(
                f"The Dask scheduler at {self._address} dropped the work. It may have restarted."
            ) from None
        except Exception as error:
            self._checked_workers.clear()
            self._check_versions(self._worker_addresses())
            if isinstance(error, ImportError):  # the worker has left since
                raise self._version_error("A worker", error) from None
            raise Unfinished(f"The cluster failed: {type(error).__name__}: {error}") from error

    def _check_health(self) -> None:
        """Check, at most once a second, that the scheduler is alive and has suitable workers.

        While it has no workers, warn at intervals, and raise `Unfinished` once the wait is over.
        """
        if time.monotonic() - self._last_check < SECONDS_BETWEEN_CHECKS:
            return
        workers = self._worker_addresses()
        self._check_versions(workers)
        self._last_check = time.monotonic()
        if workers:
            self._last_had_workers, self._reminders = self._last_check, 0
            return
        waited = self._last_check - self._last_had_workers
        if waited >= 60 * self._wait_minutes:
            raise Unfinished(
                f"The Dask scheduler at {self._address} had no workers for "
                f"{self._wait_minutes:g} min. Start some with `dask worker {self._address}`, or "
                f"set {WAIT_VARIABLE} to wait longer."
            )
        if waited >= self._reminders * SECONDS_BETWEEN_REMINDERS:
            kind = SimulationNote.STILL_NO_WORKERS if self._reminders else SimulationNote.NO_WORKERS
            if self._checked_workers and not self._reminders:
                kind = SimulationNote.WORKERS_LOST
            values = {"address": self._address, "minutes": self._wait_minutes}
            log_notes([kind(waited=waited / 60, variable=WAIT_VARIABLE, **values)])
            self._reminders += 1

    def _worker_addresses(self) -> set[str]:
        """Return the addresses of the workers. Raise `Unfinished` if the scheduler is lost."""

        def check_link() -> None:
            if self._client.status != "running":
                raise ConnectionError

        try:
            check_link()
            ask = self._client.nthreads
            return set(wait_for(ask, seconds=SECONDS_TO_ANSWER, meanwhile=check_link))
        except Exception:
            raise Unfinished(
                f"The Dask scheduler at {self._address} was lost. Start it again, or do without "
                "--scheduler."
            ) from None

    def _check_versions(self, workers: set[str]) -> None:
        """Refuse any new worker whose hantasim differs from this one.

        A worker that does not answer in time is still checked by each call that it receives.
        """
        new, answers = sorted(workers - self._checked_workers), dict[str, Any]()
        self._checked_workers |= workers
        ask = partial(self._client.run, pkgutil.resolve_name, f"{REMOTE}:CODE", on_error="return")
        with suppress(Exception):
            answers = wait_for(partial(ask, workers=new), seconds=SECONDS_TO_CONNECT) if new else {}
        for worker, answer in answers.items():
            if isinstance(answer, str | ImportError) and answer != self._code:
                raise self._version_error(f"The worker at {worker}", answer)

    def _version_error(self, who: str, answer: str | ImportError) -> UnusableCluster:
        """Return the error for a worker that has another version of hantasim, or none."""
        has = f"hantasim {answer}" if isinstance(answer, str) else "another hantasim, or none"
        return UnusableCluster(
            f"{who} has {has}, and this is version {self._code}. Install the same on all the "
            "workers, and start them again."
        )


def _wait_minutes() -> float:
    """Return how many minutes to wait for workers, from the environment or the default."""
    given, minutes = os.environ.get(WAIT_VARIABLE), math.nan
    with suppress(ValueError):
        minutes = float(given or DEFAULT_WAIT_MINUTES)
    if not minutes >= 0:
        raise UnusableCluster(f"{WAIT_VARIABLE} is '{given}'. Give a number of minutes, or inf.")
    return minutes


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Silence Dask's client, which would log a traceback for each failure explained here."""
    levels = {log: log.level for log in map(logging.getLogger, CLIENT_LOGS)}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # maps travel with the work
            yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
