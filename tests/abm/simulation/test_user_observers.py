import threading
import time
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abm
from abm.errors import Unfinished
from abm.files.delimited import csv_text
from abm.results.tables import table_names

SMALL = {"space.cells": [20, 40], "run.duration": 25, "habitat.patches.1": None}
MIXED = {"run.duration": 2, "run.record_every": 1, "run.scale": 20}


@pytest.fixture(scope="module")
def mixed():
    return abm.load_scenario("ak_endemic", MIXED)


def infectious(mice):
    return (mice["state"] == "infectious").sum()


def test_an_observer_sees_the_mice_of_the_mesa_model_at_every_record():
    scenario, seen = abm.load_scenario("river_refugia", SMALL), []
    results = abm.simulate(scenario, observers=[seen.append])
    assert [mice.attrs["time"] for mice in seen] == [0, 10, 20, 25]
    assert not table_names(results)
    model = abm.MouseModel(scenario, rng=scenario.run.seed)
    for mice in seen:
        assert set(mice.pop("time")) == {mice.attrs["time"]}
        assert set(mice.pop("replicate")) == {0}
        pd.testing.assert_frame_equal(mice, model.mice)
        model.step()


def test_observers_change_no_result_and_their_tables_do_not_depend_on_threads(mixed):
    def vandal(mice):
        mice["state"] = "recovered"
        mice.loc[:, "id"] = 0

    plain = abm.simulate(mixed, replicates=6)
    one, three = (
        abm.simulate(mixed, replicates=6, threads=threads, observers=[vandal, infectious, vandal])
        for threads in (1, 3)
    )
    xr.testing.assert_identical(one, three)
    xr.testing.assert_identical(one.drop_dims("infectious_row"), plain)
    expected = plain["count"].sel(state="infectious").sum(["species", "sex", "stage"])
    expected = expected.to_dataframe("value")["value"].reset_index()
    pd.testing.assert_frame_equal(abm.table(three, "infectious"), expected)


def test_calls_never_overlap_and_each_replicate_is_seen_in_order(mixed):
    inside, calls = threading.Lock(), []

    def slow(mice):
        assert inside.acquire(blocking=False)
        time.sleep(0.005)
        calls.append((mice.attrs["replicate"], mice.attrs["time"]))
        inside.release()

    abm.simulate(mixed, replicates=4, threads=4, observers=[slow, slow])
    expected = [(r, t) for r in range(4) for t in (0, 0, 1, 1, 2, 2)]
    assert sorted(calls, key=lambda call: call[0]) == expected


def test_an_error_is_the_last_call_and_says_where_it_was(mixed):
    calls = []

    def fails(mice):
        calls.append(mice.attrs)
        if len(calls) == 5:
            raise KeyError("weight")

    with pytest.raises(KeyError, match="weight") as caught:
        abm.simulate(mixed, replicates=1000, threads=3, observers=fails)
    assert len(calls) == 5
    where = "replicate {replicate}, time {time:g}".format(**calls[-1])
    assert caught.value.__notes__ == [f"In the observer 'fails': {where}."]


def test_the_time_is_known_when_no_mouse_is_left(mixed):
    cull = {"interventions": [{"kind": "cull", "start": 0.5, "fraction": 1}]}
    observers = {"left": lambda mice: {"at": mice.attrs["time"], "mice": len(mice)}}
    observers["all"] = lambda mice: mice
    results = abm.simulate(abm.load_scenario(mixed, cull), observers=observers)
    left, everyone = abm.table(results, "left"), abm.table(results, "all")
    assert left["at"].tolist() == [0, 1, 2]
    assert left["mice"].tolist() == [len(everyone), 0, 0]
    assert list(everyone)[:3] == ["replicate", "time", "id"]


def test_whatever_is_returned_becomes_a_table_that_can_be_stored(mixed, tmp_path):
    running = pd.DataFrame({"calls": [0]})

    def same_frame(mice):
        running.loc[0, "calls"] += 1
        return running

    forms = {
        "word": (lambda m: "a", {"value": ["a"] * 3}),
        "truth": (lambda m: len(m) > 0, {"value": [True] * 3}),
        "array": (lambda m: np.array([1.5, 2]), {"value": [1.5, 2] * 3}),
        "no_axis": (lambda m: np.array(2), {"value": [2] * 3}),
        "lists": (lambda m: {"a": [1, 2], "b": "x"}, {"a": [1, 2] * 3, "b": ["x"] * 6}),
        "named": (lambda m: namedtuple("Pair", "a b")(1, 2), {"a": [1] * 3, "b": [2] * 3}),
        "means": (lambda m: m[["time"]].add_prefix("a/").mean(), {"a_per_time": [0.0, 1, 2]}),
        "late": (lambda m: 7 if m.attrs["time"] else None, {"value": [7, 7]}),
        "gaps": (lambda m: {"a": m.attrs["time"] or None}, {"a": [np.nan, 1, 2]}),
        "ragged": (
            lambda m: {"a": 1} if m.attrs["time"] else {3: "x"},
            {"3": ["x", np.nan, np.nan], "a": [np.nan, 1, 1]},
        ),
        "own_time": (lambda m: {"time": 9}, {"time_returned": [9] * 3}),
        "same_frame": (same_frame, {"calls": [1, 2, 3]}),
        "nobody": (lambda m: m.loc[m["id"] < 0, ["id"]], {"id": np.zeros(0, np.int64)}),
    }
    observers = {name: function for name, (function, _) in forms.items()}
    observers["grouped"] = lambda m: m.groupby(["sex", "state"], observed=False).size()
    observers["binned"] = lambda m: pd.cut(m["id"] % 4, [-1, 1, 3]).value_counts()
    abm.simulate(mixed, observers=observers).to_netcdf(tmp_path / "results.nc")
    results = abm.open_results(tmp_path)
    for name, (_, columns) in forms.items():
        found = abm.table(results, name).drop(columns=["replicate", "time"])
        found = found.astype(dict.fromkeys(found.select_dtypes("category"), object))
        pd.testing.assert_frame_equal(found, pd.DataFrame(columns).astype(found.dtypes), obj=name)
    assert abm.table(results, "late")["time"].tolist() == [1, 2]
    assert abm.table(results, "gaps")["a"].dtype == float
    heads = results["count"].sum(["replicate", "species", "sex", "stage", "state"]).values.tolist()
    assert abm.table(results, "grouped").groupby("time")["value"].sum().tolist() == heads
    assert abm.table(results, "binned").groupby("time")["count"].sum().tolist() == heads


ID = 2**62 + 12_345  # as large as that of a mouse born during a run; a float would round it


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        ([{"a": None}, {"a": ID}, {"a": 7}], [None, ID, 7]),
        ([{"a": np.nan}, {"a": np.int64(ID)}, None], [None, ID]),
        ([{"b": 1}, {"a": ID}, None], [None, ID]),
        ([{"a": [ID, None]}, None, None], [ID, None]),
        ([{"a": (ID, np.nan)}, {"a": [ID + 1]}, None], [ID, None, ID + 1]),
        ([{"a": -1.0}, {"a": ID}, None], [-1, ID]),
        ([{"a": np.uint64(ID)}, {"a": -1}, None], [ID, -1]),
        ([{"a": pd.array([ID, None])}, None, None], [ID, None]),
        ([{"a": pd.Categorical([ID, None])}, None, None], [ID, None]),
        ([{"a": pd.Categorical([ID])}, {"b": 1}, None], [ID, None]),
        ([{"a": pd.Categorical([ID])}, {"a": pd.Categorical([7])}, {"a": 1.0}], [ID, 7, 1]),
        ([{"a": 0.5}, {"a": ID}, None], ["0.5", str(ID)]),
    ],
)
def test_ids_keep_every_digit_beside_gaps_and_floats(mixed, tmp_path, returned, expected):
    results = abm.simulate(mixed, observers={"ids": lambda m: returned[int(m.attrs["time"])]})
    results.to_netcdf(tmp_path / "results.nc")
    table = abm.table(abm.open_results(tmp_path), "ids")
    assert [None if pd.isna(each) else each for each in table["a"].tolist()] == expected
    assert str(ID) in csv_text(table)


def test_no_table_takes_the_name_of_another(mixed):
    def mice(mice):
        return 1

    scenario = abm.load_scenario(mixed, {"record.mice_at": [1]})
    results = abm.simulate(scenario, observers=[mice, len, lambda m: 2, lambda m: 3])
    assert table_names(results) == ["mice", "mice_2", "len", "observer", "observer_2"]


@pytest.mark.parametrize(
    ("observers", "message"),
    [
        ([3], "not a function"),
        ("len", "'len' is not a function"),
        ([lambda time, mice: 0], "one argument"),
        ({"a.b": len}, "cannot name a table"),
        ({"tracks": len}, "cannot name a table"),
        ([lambda mice: object()], "no table can hold"),
        ([lambda mice: {"a": [1], "b": [1, 2]}], "makes no table"),
        ([lambda mice: mice[["x", "x"]]], "two columns named 'x'"),
    ],
)
def test_bad_observers_are_named(mixed, observers, message):
    with pytest.raises(abm.InputError, match=message):
        abm.simulate(mixed, observers=observers)


def test_the_exact_method_refuses_observers(mixed):
    exact = abm.load_scenario(mixed, {"run.method": "exact", "run.step": None})
    with pytest.raises(abm.InputError, match="Remove the observers, or set run"):
        abm.simulate(exact, observers=[len])
    assert abm.simulate(exact, observers=[]).sizes["time"] == 3


@pytest.mark.slow
def test_a_cluster_returns_the_same_tables_and_names_an_observers_error(mixed, caplog):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    observers, lock = (
        {"males": lambda m: (m["sex"] == "male").sum(), "lost": [].append},
        threading.Lock(),
    )
    here = abm.simulate(mixed, replicates=3, observers=observers)
    assert "'lost' returned nothing" not in caplog.text
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        there = {"replicates": 3, "scheduler": cluster.scheduler_address}
        xr.testing.assert_identical(abm.simulate(mixed, observers=observers, **there), here)
        assert "'lost' returned nothing" in caplog.text
        with pytest.raises(Unfinished, match="KeyError: 'weight'\nIn the observer"):
            abm.simulate(mixed, observers=[lambda mice: mice["weight"]], **there)
        with pytest.raises(abm.InputError, match="cannot be sent"):
            abm.simulate(mixed, observers=[lambda mice: lock.locked()], **there)
