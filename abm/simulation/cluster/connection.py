"""A client of a Dask scheduler that never waits in silence, and fails in a sentence."""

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
from operator import call
from typing import Any

from abm.errors import InputError, Unfinished, UnusableCluster, require
from abm.notes import log_notes
from abm.simulation.notes import SimulationNote
from abm.waiting import wait_for

Call = tuple[Callable[[Any], Any], Any]  # a function, and its item
REMOTE = "abm.simulation.cluster.remote"
SECONDS_TO_CONNECT = 10
SECONDS_TO_ANSWER = 60  # a scheduler is deaf while it takes in a large sweep
SECONDS_TO_CLOSE = 3
SECONDS_BETWEEN_LOOKS = 1.0
SECONDS_BETWEEN_REMINDERS = 60
PATIENCE = "HANTASIM_WAIT_MINUTES"  # the variable that says how long to wait for workers
USUAL_PATIENCE = 10.0
CLIENT_LOGS = ("distributed.client", "distributed.batched", "distributed.comm")


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    """Yield the cluster of the scheduler at this address. What is left undone is cancelled."""
    distributed, patience = require("distributed", extra="cluster"), _patience()
    with _quiet_client():
        try:
            client = wait_for(
                lambda: distributed.Client(
                    address, timeout=SECONDS_TO_CONNECT, set_as_default=False
                ),
                seconds=2 * SECONDS_TO_CONNECT,
            )
        except Exception as error:  # by what is at that address, it may be of any kind
            raise UnusableCluster(
                f"No Dask scheduler answers at {address} ({error or type(error).__name__}). "
                "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from None
        try:
            yield Cluster(client, address, patience)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                wait_for(lambda: client.close(SECONDS_TO_CLOSE), seconds=2 * SECONDS_TO_CLOSE)


class Cluster:
    def __init__(self, client: Any, address: str, patience: float) -> None:
        """`patience` is the minutes to go on without a worker."""
        self._client, self._address, self._patience = client, address, patience
        self._checked: set[str] = set()
        self._looked = self._staffed = time.monotonic()
        self._reminders = 0

    def map(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        collect: Callable[[int, Any], None],
    ) -> None:
        """Call `function` on each item, and pass the item's index and its result to `collect`."""
        for index, result in self.run([(function, item) for item in items]):
            collect(index, result)

    def run(self, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """Yield the index and the result of each call as it ends."""
        import cloudpickle

        from abm.simulation.cluster.remote import Failure

        self._staffed = time.monotonic()
        self._check_code(self._workers())
        arrivals = self._arrivals(calls)
        for _ in calls:
            with self._explained():
                index, packed = wait_for(lambda: next(arrivals), meanwhile=self._look)
            result = cloudpickle.loads(packed)
            if isinstance(result, Failure):
                if result.bad_input:
                    raise InputError(result.message)
                cause = RuntimeError(result.traceback)
                raise Unfinished(f"The work failed on a worker: {result.message}") from cause
            yield index, result

    def _arrivals(self, calls: Sequence[Call]) -> Iterator[tuple[int, bytes]]:
        """The scheduler keeps each function, once, so it can run a lost worker's calls again."""
        import distributed
        from cloudpickle import dumps

        from abm.simulation.cluster.remote import CODE

        token, entry = uuid.uuid4().hex, (pkgutil.resolve_name, f"{REMOTE}:call")
        graph: dict[Any, Any] = {}
        keys = {(f"hantasim-{token}", index): index for index in range(len(calls))}
        for key, (function, item) in zip(keys, calls, strict=True):
            shared = (f"function-{token}", id(function))
            if shared not in graph:
                graph[shared] = (bytes, dumps(function))
            graph[key] = (call, entry, CODE, shared, dumps(item))
        futures = self._client.get(graph, list(keys), sync=False)
        for future in distributed.as_completed(futures, loop=self._client.loop):
            packed = future.result()
            future.release()
            yield keys[future.key], packed

    @contextmanager
    def _explained(self) -> Iterator[None]:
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
            self._workers()
            raise Unfinished(
                f"The Dask scheduler at {self._address} dropped the work. It may have restarted."
            ) from None
        except Exception as error:
            self._checked.clear()
            self._check_code(self._workers())
            if isinstance(error, ImportError):  # the worker has left since
                raise _other_code("A worker", error) from None
            raise Unfinished(f"The cluster failed: {type(error).__name__}: {error}") from error

    def _look(self) -> None:
        """See that the scheduler lives, and that it has workers."""
        if time.monotonic() - self._looked < SECONDS_BETWEEN_LOOKS:
            return
        workers = self._workers()
        self._check_code(workers)
        self._looked = time.monotonic()
        if workers:
            self._staffed, self._reminders = self._looked, 0
            return
        waited = self._looked - self._staffed
        if waited >= 60 * self._patience:
            raise Unfinished(
                f"The Dask scheduler at {self._address} had no workers for {self._patience:g} min. "
                f"Start some with `dask worker {self._address}`, or set {PATIENCE} to wait longer."
            )
        if waited >= self._reminders * SECONDS_BETWEEN_REMINDERS:
            values = {"address": self._address, "minutes": self._patience, "variable": PATIENCE}
            first = SimulationNote.WORKERS_LOST if self._checked else SimulationNote.NO_WORKERS
            kind = SimulationNote.STILL_NO_WORKERS if self._reminders else first
            log_notes([kind(waited=waited / 60, **values)])
            self._reminders += 1

    def _workers(self) -> set[str]:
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

    def _check_code(self, workers: set[str]) -> None:
        """Ask new workers what they have. One that does not answer is checked by each call."""
        from abm.simulation.cluster.remote import CODE

        new, answers = sorted(workers - self._checked), dict[str, Any]()
        self._checked |= workers

        def ask() -> Any:
            name = f"{REMOTE}:CODE"
            return self._client.run(pkgutil.resolve_name, name, workers=new, on_error="return")

        with suppress(Exception):
            answers = wait_for(ask, seconds=SECONDS_TO_CONNECT) if new else {}
        for worker, answer in answers.items():
            if isinstance(answer, str | ImportError) and answer != CODE:
                raise _other_code(f"The worker at {worker}", answer)


def _other_code(who: str, answer: str | ImportError) -> UnusableCluster:
    from abm.simulation.cluster.remote import CODE

    has = f"hantasim {answer}" if isinstance(answer, str) else "another hantasim, or none"
    return UnusableCluster(
        f"{who} has {has}, and this is version {CODE}. Install the same on all the workers, and "
        "start them again."
    )


def _patience() -> float:
    given, minutes = os.environ.get(PATIENCE), math.nan
    with suppress(ValueError):
        minutes = float(given or USUAL_PATIENCE)
    if not minutes >= 0:
        raise UnusableCluster(f"{PATIENCE} is '{given}'. Give a number of minutes, or inf.")
    return minutes


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask's client logs a traceback for each failure that is told here in a sentence."""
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
