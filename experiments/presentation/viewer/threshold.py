"""Compute R0 and the critical capacity of the scenario on screen, in the background.

On a map the search takes seconds, and in a thread it would hold the GIL and stall the page. It
therefore runs in a separate process, which is killed when its answer is no longer wanted.
"""

import os
import sys
import threading
from functools import cache

from abm.errors import InputError
from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario
from abm.simulation.processes import Worker
from mean_field.analysis.floquet import periodic_r0
from mean_field.analysis.thresholds import Threshold, find_threshold

NICENESS = 5

_cache: dict[str, Threshold] = {}  # shared by all tabs, seeds and scales
_idle_workers: list[Worker] = []  # at most one, as a new one takes seconds to start
_busy_workers: dict["ThresholdSearch", Worker] = {}
_lock = threading.Lock()


def threshold_of(scenario: Scenario) -> Threshold:
    """Compute a scenario's R0 and critical capacity. The result is empty if it is too large."""
    try:
        model = build_model(scenario)
        return find_threshold(model)._replace(r0_periodic=periodic_r0(model))
    except InputError:  # too large to analyse
        return Threshold()


def threshold_cache_key(scenario: Scenario) -> str:
    """Return the scenario as text without its seed, scale and step, which do not affect R0."""
    return load_scenario(scenario, {"run.seed": 0, "run.scale": 1, "run.step": None}).to_toml()


class ThresholdSearch:
    """A background computation of R0. One thread may `run` it, and another may `cancel` it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._cancelled = scenario, False
        self._key = threshold_cache_key(scenario)
        self.result = _cache.get(self._key) if scenario.infection else Threshold()

    def run(self) -> None:
        """Block until `result` is set. It stays None if cancelled, and is empty on a failure."""
        try:
            self._call_worker()
        except (EOFError, OSError):
            self.result = None if self._cancelled else Threshold()

    def cancel(self) -> None:
        """Stop the search, and kill its worker process if it has one."""
        with _lock:
            self._cancelled = True
            if self in _busy_workers:
                _busy_workers[self].kill()

    def _call_worker(self) -> None:
        """Compute and cache the result in a worker process, unless it is known or cancelled."""
        with _lock:
            if self.result is not None or self._cancelled:
                return
            is_new = not _idle_workers
            worker = _busy_workers[self] = Worker() if is_new else _idle_workers.pop()
        try:
            if is_new:
                worker.prepare(_threshold_at_low_priority)
            self.result = _cache[self._key] = worker.call(self._scenario)
        finally:
            with _lock:
                del _busy_workers[self]
                if self.result is None or self._cancelled or _idle_workers:
                    worker.close()
                else:
                    _idle_workers.append(worker)


def end_searches() -> None:
    """End all worker processes. Python would otherwise wait for them when it exits."""
    for search in list(_busy_workers):
        search.cancel()
    with _lock:
        while _idle_workers:
            _idle_workers.pop().close()


def _threshold_at_low_priority(scenario: Scenario) -> Threshold:
    """Compute a scenario's threshold in a worker process, after lowering its priority."""
    _lower_priority()
    return threshold_of(scenario)


@cache
def _lower_priority() -> None:
    """Lower this process's priority once, so that the page and the browser run first."""
    if sys.platform != "win32":
        os.nice(NICENESS)
