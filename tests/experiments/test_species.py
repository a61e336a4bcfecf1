"""Adding 2,000 voles that cannot be infected and do not compete leaves the host's numbers alone."""

import numpy as np
import pytest
from pytest import approx

import abm
import experiments
import mean_field
from experiments.outcomes import summarise
from tests import wider_biology as cases

WITH_VOLES = cases.BYSTANDER | {
    "population.species": ["vole", "mouse"],
    "habitat.capacity.vole": 4000,
    "initial.prevalence": {"mouse": 0.5},
    "run": {"duration": 4, "scale": 4, "replicates": 3},
}


def with_voles(changes=()):
    return abm.load_scenario("ak_endemic", WITH_VOLES | dict(changes))


@pytest.mark.parametrize(
    "changes", [{}, {"infection.contact_rate": {"default": 0.1, "any -> vole": 0}}]
)
def test_the_analysis_reports_the_host_first(changes):
    analysis = mean_field.analyze(with_voles(changes))
    assert (analysis.critical_capacity, analysis.critical_density) == approx((20, 10))
    assert analysis.equilibrium.prevalence == approx(0.5) and list(analysis.by_species) == [
        "mouse",
        "vole",
    ]
    mouse, vole = analysis.by_species.values()
    assert (mouse["r0"], mouse["critical_capacity"], mouse["infectious"]) == approx((2, 20, 10))
    assert (vole["host"], vole["r0"], vole["susceptible"]) == (False, 0, approx(2000))
    assert mean_field.r0(with_voles(changes | cases.FREQUENCY_DEPENDENT)) == approx(2)
    assert mean_field.r0_from_seroprevalence(with_voles(changes), 0.5) == approx(2, rel=1e-4)


def test_a_summary_reports_the_host_first_even_if_the_results_do_not_mark_the_hosts():
    results = mean_field.solve(with_voles())
    for variant in (results, results.drop_vars(["host", "host_capacity"])):
        summary = summarise(variant)
        assert summary["late"]["prevalence"] == approx(0.5)
        assert summary["final"]["susceptible"] == approx(2010)
        assert list(summary["by_species"]) == ["mouse", "vole"]
        assert summary["by_species"]["vole"]["late"]["prevalence"] == 0
    assert experiments.risk(results).critical_capacity == approx(20)
    assert results["host_capacity"].max() == 40


def test_comparisons_sweeps_and_the_mesa_model_report_the_prevalence_of_the_host(tmp_path):
    comparison = experiments.compare(with_voles(), threads=1).summary()
    assert comparison["differences"]["prevalence"]["mean_field"] == approx(0.5)
    assert comparison["by_species"]["vole"]["susceptible"]["mean_field"] == approx(2000)
    assert "prevalence of the hosts" in comparison["findings"][1]
    sweep = experiments.sweep(
        with_voles(), {"habitat.capacity.vole": [40, 400]}, threads=1, out=tmp_path
    )
    assert sweep.points["mean_field"].tolist() == approx([0.5, 0.5])
    assert sweep.by_species["vole"]["mean_field_density"].tolist() == approx([20, 200])
    row = abm.MouseModel(with_voles(), rng=1).datacollector.get_model_vars_dataframe().iloc[0]
    assert row[["prevalence", "mouse prevalence", "vole density"]].tolist() == [0.5, 0.5, 2000]


def test_a_refugium_is_found_among_the_hosts():
    patch = {"region": {"rectangle": [0, 0, 1, 1]}, "capacity": {"mouse": 10, "vole": 4000}}
    changes = {"space.cells": [2, 1], "habitat.patches": [patch], "run.duration": 60}
    maps = experiments.risk(mean_field.solve(with_voles(changes))).maps
    assert np.ravel(maps["lean_prevalence"]) == approx([0, 0.5], abs=1e-5)


def test_a_sweep_under_seasons_gives_the_periodic_r0():
    cycle = {"kind": "cycle", "target": "capacity", "amplitude": 0.8, "period": 20}
    scenario = abm.load_scenario("ak_endemic", {"forcing": [cycle], "run": {"duration": 1}})
    (point,) = experiments.sweep(scenario, {"habitat.capacity": [24]}).summary()["points"]
    assert (point["r0_periodic"], point["r0"]) == approx((1.05056, 1.2), rel=1e-4)
