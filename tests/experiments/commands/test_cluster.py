"""A real Dask scheduler and two worker processes, on loopback."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import experiments
from abm import InputError, load_scenario, simulate
from abm.execution import Execution
from abm.simulation import ensemble
from abm.simulation.plan import make_plan
from abm.simulation.tasks import run_on_cluster

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")


@pytest.fixture(scope="module")
def cluster():
    simulate("home_ranges")  # compile once here, not once in each worker
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster.scheduler_address, client


def test_results_are_the_same_when_a_worker_is_killed_and_files_are_gone(
    cluster, tmp_path, monkeypatch
):
    address, client = cluster
    np.savetxt(tmp_path / "land.csv", [[10, 20, 0, 40], [30, 30, 30, 5]], delimiter=",")
    (tmp_path / "rain.csv").write_text("date,rain\n2020-01-01,1\n2020-07-01,3\n2021-02-01,2\n")
    changes = {
        "space": {"cell_size": 100},
        "habitat": {"capacity": tmp_path / "land.csv"},
        "forcing": [{"kind": "series", "target": "capacity", "file": tmp_path / "rain.csv"}],
        "run.start_date": "2020-01-01",
        "run.replicates": 24,
    }
    plan = make_plan(load_scenario("home_ranges", changes))
    (expected,) = ensemble.run_plans([plan], Execution())
    for file in tmp_path.iterdir():
        file.unlink()

    victims = [next(iter(client.run(os.getpid).values()))]

    def killing(tasks, address, context, collect):
        def collect_and_kill(plan, records):
            collect(plan, records)
            if victims:
                assert any(client.processing().values())
                os.kill(victims.pop(), signal.SIGKILL)

        run_on_cluster(tasks, address, context, collect_and_kill)

    monkeypatch.setattr(ensemble, "run_on_cluster", killing)
    xr.testing.assert_identical(
        ensemble.run_plans([plan], Execution(scheduler=address))[0], expected
    )
    assert not victims


def test_a_sweep_is_the_same_on_a_cluster(cluster):
    scenario = load_scenario("persistence", {"run.duration": 30, "run.replicates": 2})
    there, here = (
        experiments.sweep(scenario, {"habitat.capacity": [15, 30]}, scheduler=address).table
        for address in (cluster[0], None)
    )
    pd.testing.assert_frame_equal(there, here)


def test_a_bad_address_is_refused():
    with pytest.raises(InputError, match="dask scheduler"):
        simulate("home_ranges", scheduler="nonsense://")


def test_the_exact_method_gives_the_same_on_a_cluster(cluster):
    changes = {"run.method": "exact", "run.scale": 2, "run.replicates": 5}
    scenario = load_scenario("ak_seasons", changes)
    expected = simulate(scenario)
    xr.testing.assert_identical(simulate(scenario, scheduler=cluster[0]), expected)
