"""Solving a sweep's mean fields on several processes."""

import logging
from functools import partial

import pandas as pd
import pytest

import experiments
from abm import limits, load_scenario
from abm.simulation import processes
from abm.simulation.processes import Worker
from experiments import sweeps
from tests.abm.simulation.test_processes import until, workers

MAP = {  # large enough for the iterative solvers
    "space": {"cells": [54, 40], "cell_size": 50, "sites_per_cell": 1},
    "run.duration": 20,
    "run.scale": 0.1,
    "forcing": [],
}
VARY = {"infection.contact_rate": [0.001, 0.002, 0.003]}


@pytest.fixture
def worker_results(monkeypatch):
    """Block this process's first point until a worker finishes one. Return the workers' results."""
    done, call, r0_columns = [], Worker.call, sweeps._r0_columns

    def counted(self, item):
        if (result := call(self, item)) is not None:
            done.append(result)
        return result

    monkeypatch.setattr(Worker, "call", counted)
    monkeypatch.setattr(
        sweeps, "_r0_columns", lambda model: until(lambda: done) or r0_columns(model)
    )
    return done


@pytest.mark.parametrize(
    "name, changes, pairs",
    [
        ("river_refugia", MAP, False),
        pytest.param("persistence", {"run.duration": 20}, True, marks=pytest.mark.slow),
    ],
)
def test_workers_give_the_results_and_notes_of_one_core(request, caplog, name, changes, pairs):
    def swept(threads):
        caplog.clear()
        scenario = load_scenario(name, changes)
        result = experiments.sweep(scenario, VARY, replicates=1, pairs=pairs, threads=threads)
        return result, sorted(r.message for r in caplog.records if r.levelno >= logging.WARNING)

    alone, logged = swept(1)
    done = request.getfixturevalue("worker_results")
    shared, also_logged = swept(2)
    pd.testing.assert_frame_equal(shared.table, alone.table, check_exact=True)
    assert (shared.notes, also_logged) == (alone.notes, logged)
    assert done and (logged or pairs) and not workers()


def test_points_solved_before_ctrl_c_are_not_solved_again(request, tmp_path, monkeypatch):
    scenario = load_scenario("ak_endemic", {"run.scale": 5, "run.duration": 4})
    sweep = partial(experiments.sweep, scenario, {"habitat.capacity": [20, 30, 40]}, report=False)
    expected, r0_columns = sweep(threads=1).table, sweeps._r0_columns
    done = request.getfixturevalue("worker_results")

    def interrupted(model):
        until(lambda: len(done) == 2)
        raise KeyboardInterrupt

    monkeypatch.setattr(sweeps, "_r0_columns", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(threads=2, out=tmp_path)
    again = []
    monkeypatch.setattr(sweeps, "_r0_columns", lambda m: again.append(m) or r0_columns(m))
    resumed = sweep(threads=1, out=tmp_path, resume=True).table
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
    assert len(again) == 1


@pytest.mark.parametrize(
    "threads, start_up, memory, started",
    [(3, 0, 1e12, 2), (1, 0, 1e12, 0), (3, 1e6, 1e12, 0), (3, 0, 7e8, 1)],
)
def test_workers_are_limited_by_threads_work_and_memory(
    monkeypatch, threads, start_up, memory, started
):
    ranks = []
    monkeypatch.setattr(processes, "START_UP", start_up)
    monkeypatch.setattr(limits, "memory", lambda: memory)
    monkeypatch.setattr(processes._Job, "_results_of_a_worker", lambda *_: ranks.append(1) or [])
    scenario = load_scenario("ak_endemic", {"run.scale": 1, "run.duration": 1})
    experiments.sweep(scenario, {"habitat.capacity": [20, 25, 30, 35]}, threads=threads)
    assert len(ranks) == started
