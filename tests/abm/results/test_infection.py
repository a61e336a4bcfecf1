"""The prevalence and the seroprevalence that every dataset holds."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import abm
import mean_field
from experiments import outcomes
from experiments.outcomes import select_hosts, select_species

SHARES = ["prevalence", "seroprevalence"]
SHORT = {"run.duration": 4, "run.replicates": 2}
ACUTE = {
    "infection.states": {
        "acute": {"counts_as": "infectious", "seropositive": False},
        "chronic": {"counts_as": "infectious"},
    },
    "infection.first_state": "acute",
    "infection.transitions": [{"from": "acute", "to": "chronic", "rate": 2}],
}
CASES = {
    "four states": ("allen_seir", {}),
    "a non-host species": ("peixoto_dilution", {}),
    "declared states": ("ak_endemic", ACUTE),
}


@pytest.mark.parametrize("method", [abm.simulate, mean_field.solve])
@pytest.mark.parametrize(("preset", "changes"), CASES.values(), ids=CASES)
def test_prevalence_matches_the_summaries_and_is_recomputed_if_a_file_lacks_it(
    method, preset, changes, tmp_path
):
    results = method(abm.load_scenario(preset, SHORT | changes))
    hosts = select_hosts(results)
    mice = outcomes.population(hosts)
    assert results["prevalence"].max() > 0
    xr.testing.assert_allclose(results["prevalence"], hosts["infectious"] / mice)
    xr.testing.assert_allclose(
        results["seroprevalence"], outcomes.seropositive_density(hosts) / mice
    )
    results.drop_vars(SHARES).to_netcdf(tmp_path / "results.nc")
    xr.testing.assert_allclose(abm.open_results(tmp_path)[SHARES], results[SHARES])


def test_a_state_without_antibodies_is_not_seropositive():
    results = mean_field.solve(abm.load_scenario("ak_endemic", SHORT | ACUTE))
    mice = outcomes.population(results)
    xr.testing.assert_allclose(results["seroprevalence"], results["chronic"] / mice)
    assert (results["seroprevalence"] < results["prevalence"]).all()


def test_non_hosts_do_not_dilute_prevalence_and_have_zero_prevalence():
    results = mean_field.solve(abm.load_scenario("peixoto_dilution", SHORT))
    assert (results["prevalence"] > results["infectious"] / outcomes.population(results)).all()
    others = results["species"].to_numpy()[results["host"] == 0]
    assert (select_species(results, others)["prevalence"] == 0).all()


def test_prevalence_is_nan_without_hosts():
    dying = {"population.death_rate": 5, "initial.density": 20, "run.scale": 1}
    results = abm.simulate(abm.load_scenario("ak_endemic", SHORT | dying))
    none = outcomes.population(results) == 0
    assert none.any()
    assert not none.all()
    for name in SHARES:
        assert (np.isnan(results[name]) == none).all()


def test_stored_results_of_format_1_gain_prevalence():
    results = abm.open_results(Path(__file__).parents[2] / "formats/1/results.nc")
    xr.testing.assert_allclose(results["prevalence"], outcomes.prevalence(results))
