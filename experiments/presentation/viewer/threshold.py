"""R0 and the critical capacity of the scenario on screen.

On a map the search takes seconds, and in a thread it would hold Python's lock against the page. So
it runs in a process of its own, which is ended when its answer is no longer wanted.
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

_known: dict[str, Threshold] = {}  # for later tabs, seeds and scales
_spare: list[Worker] = []  # at most one, as a new one takes seconds to start
_busy: dict["Search", Worker] = {}
_lock = threading.Lock()


def threshold_of(scenario: Scenario) -> Threshold:
    try:
        model = build_model(scenario)
        return find_threshold(model)._replace(r0_periodic=periodic_r0(model))
    except InputError:  # too large to analyse
        return Threshold()


def question(scenario: Scenario) -> str:
    """Return a text that is the same for scenarios that differ only in how the agents are run."""
    return load_scenario(scenario, {"run.seed": 0, "run.scale": 1, "run.step": None}).to_toml()


class Search:
    """One thread calls `run`, and any other may `cancel` it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._question, self._cancelled = scenario, question(scenario), False
        self.result = _known.get(self._question) if scenario.infection else Threshold()

    def run(self) -> None:
        """Wait for the `result`. It stays None if cancelled, and is empty if the search fails."""
        try:
            self._ask()
        except (EOFError, OSError):
            self.result = None if self._cancelled else Threshold()

    def cancel(self) -> None:
        with _lock:
            self._cancelled = True
            if self in _busy:
                _busy[self].kill()

    def _ask(self) -> None:
        with _lock:
            if self.result is not None or self._cancelled:
                return
            new = not _spare
            worker = _busy[self] = Worker() if new else _spare.pop()
        try:
            if new:
                worker.prepare(_politely)
            self.result = _known[self._question] = worker.call(self._scenario)
        finally:
            with _lock:
                del _busy[self]
                if self.result is None or self._cancelled or _spare:
                    worker.close()
                else:
                    _spare.append(worker)


def end_searches() -> None:
    """End all processes, for which Python would otherwise wait as it exits."""
    for search in list(_busy):
        search.cancel()
    with _lock:
        while _spare:
            _spare.pop().close()


def _politely(scenario: Scenario) -> Threshold:
    _give_way()
    return threshold_of(scenario)


@cache
def _give_way() -> None:
    """Let the page and the browser go first, where cores are few."""
    if sys.platform != "win32":
        os.nice(NICENESS)
