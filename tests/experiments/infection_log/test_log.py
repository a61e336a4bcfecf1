"""The log, checked against a table of all the mice at every step."""

import numpy as np
import pytest
import xarray as xr

from abm import load_scenario, simulate, table

STEPS, STEP = 60, 0.05
MICE = {
    "units": "dimensionless",
    "run": {"duration": STEPS * STEP, "step": STEP, "record_every": 0.25, "replicates": 2},
    "space": {"cells": [5, 4]},
    "habitat": {"capacity": 25},
    "population": {"birth_rate": 3, "mating": "female", "death_rate": 0.3, "maturation_rate": 3},
    "infection": {
        "contact_rate": {"default": 0.15, "adult male -> male": 0.3, "juvenile -> default": 0},
        "onset_rate": 3,
        "recovery_rate": 0.3,
        "import_rate": 0.05,
        "vertical_transmission": 0.3,
    },
    "movement": {"diffusion": 4, "home_sigma": 0.5, "home_drift": 0.1},
    "initial": {"prevalence": 0.3},
}


@pytest.fixture(scope="module")
def results():
    record = {"transmissions": True, "mice_at": np.arange(STEPS + 1) * STEP}
    return simulate(load_scenario(MICE, {"record": record}), threads=1)


def stepped(results, name):
    rows = table(results, name)
    return rows.assign(step=(rows["time"] / STEP).round().astype(int))


def found(mice, log, who, later=0):
    """Return the row of the mouse in the log's column `who`, at the step of each infection."""
    keys = list(zip(log["replicate"], log["step"] + later, log[who], strict=True))
    return mice.set_index(["replicate", "step", "id"]).loc[keys]


def test_every_infection_has_one_source(results):
    log, mice = stepped(results, "transmissions"), stepped(results, "mice")
    assert not log.duplicated(["replicate", "id"]).any()
    contact, birth, imported = (log[log["route"] == way] for way in ("contact", "birth", "import"))
    assert min(len(contact), len(birth), len(imported)) > 20
    assert len(contact) + len(birth) + len(imported) == len(log)

    sources, cases = found(mice, contact, "source"), found(mice, contact, "id")
    assert (sources["state"] == "infectious").all()
    assert (sources["stage"] != "juvenile").all()
    assert (cases["state"] == "susceptible").all()
    np.testing.assert_array_equal(sources[["x", "y"]] // 1, cases[["x", "y"]] // 1)

    mothers = found(mice, birth, "source")[["sex", "stage", "state"]]
    assert (mothers == ["female", "adult", "infectious"]).all(axis=None)
    assert (imported["source"] == -1).all()
    assert (found(mice, log, "id", later=1)["state"] == "exposed").all()


def test_the_totals_agree_with_the_counts(results):
    log, mice = stepped(results, "transmissions"), stepped(results, "mice")
    for replicate in (0, 1):
        steps = log["step"][log["replicate"] == replicate]
        so_far = [(steps < round(time / STEP)).sum() for time in results["time"].to_numpy()]
        assert so_far == results["infections"][replicate].to_numpy().tolist()

    def names(rows):
        return set(zip(rows["replicate"], rows["id"], strict=True))

    first, infected = table(results, "first_cases"), mice["state"].isin(["exposed", "infectious"])
    assert names(mice[infected]) == names(first) | names(log)
    assert names(mice[infected & (mice["step"] == STEPS)]) == names(table(results, "open_cases"))


def test_the_log_changes_no_result(results):
    plain = simulate(MICE, threads=1)
    xr.testing.assert_equal(plain, results[list(plain)])
