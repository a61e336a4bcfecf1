import multiprocessing
import threading
import time

import pytest

import abm
from experiments.presentation.viewer import threshold
from experiments.presentation.viewer.threshold import ThresholdSearch, end_searches
from mean_field.analysis.thresholds import Threshold


@pytest.fixture(autouse=True)
def no_process_is_left(monkeypatch):
    monkeypatch.setattr(threshold, "_cache", {})
    before = set(multiprocessing.active_children())
    yield
    end_searches()
    assert set(multiprocessing.active_children()) <= before


def start_in_thread(search):
    """Run the search on a new thread. Return the thread and the search's worker process."""
    before, thread = set(multiprocessing.active_children()), threading.Thread(target=search.run)
    thread.start()
    while not (started := set(multiprocessing.active_children()) - before):
        assert thread.is_alive()
        time.sleep(0.01)
    return thread, started.pop()


def test_the_search_runs_in_another_process_and_is_cached_for_other_seeds(monkeypatch):
    """R0 = aK(b − c)/b."""
    monkeypatch.delattr(threshold, "find_threshold")  # here, but not in the other process
    for rate in (0.1, 0.2):
        search = ThresholdSearch(abm.load_scenario("ak_endemic", {"infection.contact_rate": rate}))
        assert search.result is None
        search.run()
        assert search.result.r0 == pytest.approx(20 * rate)
    assert ThresholdSearch(
        abm.load_scenario("ak_endemic", {"run.seed": 5})
    ).result.r0 == pytest.approx(2)


def test_cancelling_a_search_ends_its_process():
    search = ThresholdSearch(abm.load_scenario("river_refugia"))
    thread, process = start_in_thread(search)
    search.cancel()
    thread.join()
    assert search.result is None and not process.is_alive()


def test_a_search_that_dies_gives_no_number_and_is_tried_again():
    search = ThresholdSearch(abm.load_scenario("river_refugia"))
    thread, process = start_in_thread(search)
    process.kill()
    thread.join()
    assert search.result == Threshold()
    assert ThresholdSearch(abm.load_scenario("river_refugia")).result is None
