"""The virus in the environment: in batches, in checkpoints, in the log, and when it is alone."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import abm
import experiments
from abm.results import table
from abm.simulation import tasks
from abm.simulation.ensemble import build_dataset
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation
from experiments.outcomes import lost_infection
from tests import wider_biology as cases


def scenario(changes):
    return abm.load_scenario("ak_endemic", cases.RESERVOIR | changes)


def test_a_replicate_starts_without_the_virus_of_the_one_before(monkeypatch):
    few = scenario({"run": {"duration": 5, "scale": 3, "replicates": 4}})
    together = abm.simulate(few, threads=1)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", 1)
    xr.testing.assert_identical(abm.simulate(few, threads=1), together)


def test_a_checkpoint_carries_the_virus_and_who_shed_it():
    changes = {
        "run": {"duration": 2, "scale": 5},
        "space.cells": [3, 2],
        "record.transmissions": True,
    }
    plan = make_plan(
        scenario(
            changes
            | cases.BYSTANDER
            | {"infection.environment.uptake_rate": {"mouse": 0.1, "vole": 0}}
        )
    )
    whole = Simulation(plan)
    while whole.engine.time < 1:
        whole.proceed()
    resumed = Simulation(plan, saved={name: kept.copy() for name, kept in whole.save().items()})
    for simulation in (whole, resumed):
        while not simulation.finished:
            simulation.proceed()
    results = build_dataset(plan, whole.records())
    xr.testing.assert_identical(build_dataset(plan, resumed.records()), results)
    assert "environment" in table(results, "transmissions").query("time > 1")["route"].to_numpy()
    assert results["virus_map"][0, -1].mean() == pytest.approx(
        results["virus"][0, -1].item(), rel=1e-6
    )
    hosts = results["count"][0, -1].sel(species="mouse").sum().item() / 5
    assert results["host_map"][0, -1].sum() == pytest.approx(hosts, rel=1e-6)


def test_the_log_names_the_shedder_and_the_realised_r_counts_its_cases():
    """At equilibrium R is 1. Virus is taken up at an age of mean 1/decay; males shed 3/4 of it."""
    changes = {
        "infection.contact_rate": 0,
        "infection.environment.shedding_rate": {"male": 7.5, "female": 2.5},
        "infection.recovery_rate": 0.2,
        "infection.transitions": [{"from": "recovered", "to": "susceptible", "rate": 5}],
        "initial.prevalence": 0.4,
        "run": {"duration": 10, "scale": 50, "step": 0.02},
        "record.transmissions": True,
    }
    results = abm.simulate(scenario(changes), threads=1)
    log = table(results, "transmissions").query("time > 4")
    assert set(log["route"]) == {"environment"} and log["id"].duplicated().any()
    ages = log["time"] - log["source_time"]
    assert abs(ages.mean() - (0.5 + 0.01)) < 4 * stats.sem(ages)
    assert stats.binomtest((log["source_sex"] == "male").sum(), len(log), 0.75).pvalue > 1e-4
    found = experiments.transmission_summary(results, since=4).reproduction.set_index("group")
    for group, expected in (("all", 1), ("male", 1.5), ("female", 0.5)):
        low, estimate = found.loc[group, ["low", "estimate"]]
        assert abs(estimate - expected) < 2 * (estimate - low) < 0.3


def test_the_infection_is_not_lost_while_virus_remains():
    """All the infected are culled, and no mouse takes the virus up for the rest of the run."""
    cull = {"kind": "cull", "start": 1, "fraction": {"infectious": 1}}
    pause = {"kind": "interval", "target": "uptake_rate", "start": 0.9, "end": 99, "factor": 0}
    for duration, lost in ((2, 0), (10, 1)):
        run = {"duration": duration, "scale": 20, "replicates": 2}
        results = abm.simulate(scenario({"run": run, "interventions": [cull], "forcing": [pause]}))
        assert not results["infectious"][:, -1].any()
        assert lost_infection(results).estimate == lost
        assert experiments.risk(results).persistence.lost.estimate == lost


def test_traps_read_the_serostatus_of_the_declared_state():
    changes = {"space.cells": [3, 3], "run.duration": 200, "record.mice_at": [199]}
    changes["trapping"] = {"grid": {"traps": [14, 14], "spacing": 20}, "start": 199, "nights": 1}
    changes |= {"initial.prevalence": 0.4, "habitat.capacity": 60}
    results = abm.simulate(abm.load_scenario("sin_nombre", changes), threads=1)
    caught = table(results, "captures").merge(
        table(results, "mice"), left_on="mouse", right_on="id"
    )
    positive = (caught["serostatus"] == "positive").groupby(caught["declared_state"]).mean()
    assert positive.to_dict() == {"susceptible": 0, "acute": 0, "chronic": 1, "protected": 1}


def test_exposure_is_the_virus_relative_to_its_mean():
    patch = {"region": {"rectangle": [0, 0, 1, 1]}, "capacity": 80}
    results = experiments.solve(scenario({"space.cells": [2, 1], "habitat.patches": [patch]}))
    virus = 1.5 * (np.array([40, 20]) - 12.5)
    exposure = experiments.risk(results).maps["exposure"].to_numpy().ravel()
    assert exposure == pytest.approx(virus / virus.mean(), rel=1e-5)
