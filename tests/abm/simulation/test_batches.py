"""The exact method as users meet it: the same results however it is run, and clear refusals."""

import itertools
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

import experiments
from abm import InputError, MouseModel, load_scenario, open_results, simulate
from abm.engine.machine.compiling import _cache_folder
from abm.execution import Execution
from abm.scenario.saving import fingerprint_of
from abm.simulation import batches, checkpoints, tasks
from abm.simulation.batches import ExactBatch
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import plan_draws

SMALL = {"run.method": "exact", "run.scale": 3, "run.duration": 4, "run.replicates": 6}
NOISE = {"kind": "noise", "target": "capacity", "reversion_rate": 1, "volatility": 0.4}
BUSY = SMALL | {
    "infection.environment": {"shedding_rate": 1, "decay_rate": 2, "uptake_rate": 0.05},
    "forcing": [NOISE, {"kind": "cycle", "target": "decay_rate", "amplitude": 0.5, "period": 2}],
    "interventions": [{"kind": "cull", "start": 1, "period": 1, "fraction": 0.2}],
}


@pytest.mark.parametrize("per_replicate", [False, True])
def test_results_depend_on_nothing_but_the_scenario(per_replicate, monkeypatch):
    scenario = load_scenario("ak_endemic", BUSY | {"forcing.0.per_replicate": per_replicate})
    expected = simulate(scenario, threads=1)
    assert len({tuple(path) for path in expected["births"].values}) == 6
    assert (expected["capacity"].std("replicate").max() > 1) == per_replicate
    monkeypatch.setattr(batches, "WORK_PER_CALL", 50)
    xr.testing.assert_identical(simulate(scenario, threads=3), expected)
    xr.testing.assert_equal(simulate(scenario, replicates=2), expected.isel(replicate=[0, 1]))
    assert not simulate(load_scenario(scenario, {"run.seed": 1}))["births"].equals(
        expected["births"]
    )


def test_results_have_the_form_of_stepped_ones():
    exact = simulate(load_scenario("ak_endemic", BUSY))
    stepped = simulate(load_scenario("ak_endemic", BUSY | {"run.method": "steps"}))
    xr.testing.assert_equal(exact.isel(time=0), stepped.isel(time=0))
    assert exact.dtypes == stepped.dtypes and exact.sizes == stepped.sizes
    assert set(stepped.attrs) ^ set(exact.attrs) == {"step"}


@pytest.mark.parametrize(("work_per_task", "threads"), [(1, 1), (1e9, 1), (1e9, 2)])
def test_an_interrupted_run_goes_on_where_it_was(work_per_task, threads, tmp_path, monkeypatch):
    scenario = load_scenario("ak_endemic", BUSY)
    monkeypatch.setattr(checkpoints, "SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoints, "WAIT_FOR_A_SECOND_OF_SAVING", 0)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", work_per_task)
    monkeypatch.setattr(batches, "WORK_PER_CALL", 900)
    proceed, turns, last = ExactBatch.proceed, itertools.count(), 10**9

    def counted(self):
        if last <= next(turns):
            raise KeyboardInterrupt
        proceed(self)

    monkeypatch.setattr(ExactBatch, "proceed", counted)
    expected, needed = simulate(scenario, threads=1), next(turns)
    turns, last = itertools.count(), 7
    with pytest.raises(KeyboardInterrupt):
        experiments.run(scenario, out=tmp_path, threads=1, report=False)
    turns, last = itertools.count(), 10**9
    resumed = experiments.run(tmp_path, out=tmp_path, resume=True, threads=threads, report=False)
    xr.testing.assert_identical(resumed, expected)
    assert threads > 1 or next(turns) == needed - 7


@pytest.mark.slow
def test_ctrl_c_stops_one_long_stretch_of_one_replicate(tmp_path):
    simulate(load_scenario("ak_endemic", SMALL))  # compiles
    settings = ("run.method=exact", "run.scale=1e8", "run.record_every=100")
    command = [sys.executable, "-m", "hantasim", "run", "ak_endemic", "--out", tmp_path]
    with subprocess.Popen([*command, *(f"--set={each}" for each in settings)]) as process:
        try:
            while process.poll() is None and not list(tmp_path.glob("checkpoint/running-*.npz")):
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()


def test_unbounded_growth_stops_at_max_mice():
    changes = {"habitat.capacity": float("inf"), "initial.density": 5, "run.max_mice": 300}
    scenario = load_scenario("ak_endemic", SMALL | changes | {"run.duration": 20})
    results = simulate(scenario, threads=1)
    assert "passed 300 mice" in results.attrs["stopped"]
    assert 2 < results.sizes["time"] < 20
    assert results["count"].sum("state").max() <= 300
    xr.testing.assert_identical(simulate(scenario, threads=4), results)


def test_each_replicate_can_take_a_draw_of_its_own():
    draws = [load_scenario("ak_endemic", SMALL | {"habitat.capacity": k}) for k in (20, 60)]
    (results,) = run_plans([plan_draws(load_scenario("ak_endemic", SMALL), draws)], Execution())
    for number, draw in enumerate(draws):
        xr.testing.assert_equal(results["count"][number::2], simulate(draw)["count"][number::2])


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("space", {"cells": [2, 1], "cell_size": 1}, "one cell"),
        ("run.step", 0.01, "run.step"),
        ("record.transmissions", True, "record.transmissions"),
        ("record.mice_at", [1], "record.mice_at"),
        ("record.tracks", 2, "record.tracks"),
    ],
)
def test_unsupported_features_are_refused_by_name(key, value, named):
    with pytest.raises(InputError, match=f'{named}.*or set run.method = "steps"'):
        simulate(load_scenario("ak_endemic", SMALL | {key: value}))


def test_traps_are_refused():
    changes = {"run.method": "exact", "space.cells": [1, 1], "space.cell_size": 500}
    with pytest.raises(InputError, match=r"Remove \[trapping\]"):
        simulate(load_scenario("example_survey", changes))


@pytest.mark.parametrize(
    "start",
    [
        lambda scenario: MouseModel(scenario),
        lambda scenario: experiments.study("example", base=scenario),
        pytest.param(lambda s: experiments.calibrate("example", base=s), marks=pytest.mark.slow),
    ],
)
def test_features_that_need_time_steps_refuse_the_exact_method(start):
    with pytest.raises(InputError, match=r'Set run\.method = "steps"'):
        start(load_scenario("ak_endemic", SMALL | {"run.replicates": 1}))


def test_endless_work_is_refused():
    with pytest.raises(InputError, match="events; the limit"):
        simulate(load_scenario("ak_endemic", SMALL | {"run.scale": 1e12}))


def test_the_default_method_leaves_no_trace():
    plain, stepped, exact = (
        load_scenario("ak_endemic", {"run.method": method}) for method in (None, "steps", "exact")
    )
    assert "method" not in plain.to_toml() + stepped.to_toml()
    assert 'method = "exact"' in exact.to_toml()
    assert fingerprint_of(plain) == fingerprint_of(stepped) == "f5c85f5021746c111712"
    assert fingerprint_of(exact) != fingerprint_of(plain)


def test_an_edit_of_the_engine_renews_the_exact_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.engine.machine.compiling.ENGINE", tmp_path / "engine")
    for package in ("engine", "exact"):
        (tmp_path / package).mkdir()
    folders = set()
    for law in ("before", "after"):
        (tmp_path / "engine/rate_laws.py").write_text(law)
        folders.add(_cache_folder.__wrapped__(tmp_path / "exact", "cache"))
    assert len(folders) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ("run",),
        ("compare", "--scales", "3,30", "--baseline", "untreated"),
        ("sweep", "--vary", "habitat.capacity=20,40"),
    ],
)
def test_commands_run_the_exact_method_and_mention_no_time_step(command, hantasim, tmp_path):
    (tmp_path / "cell.toml").write_text(load_scenario("ak_endemic", BUSY).to_toml(), "utf-8")
    outcome = hantasim(command[0], "cell.toml", *command[1:], "--out", "out", "--json")
    assert outcome.json
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "a step of" not in report and "run.step" not in report + outcome.out + outcome.err
    if command[0] == "run":
        assert "event by event" in report and "step" not in open_results("out").attrs
