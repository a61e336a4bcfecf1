"""The SDE, against exact moments. Tolerances are four standard errors."""

import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from abm.results import notes_of
from abm.scenario.model import build_model
from mean_field import solve
from mean_field.equations.balance import Equations
from mean_field.equations.resolution import plan_run_grid
from mean_field.solvers.sde import NoiseChannels, add_nonnegative_noise

INFINITY = float("inf")


def has_moments(sample, mean, variance):
    squares = (sample - mean) ** 2
    errors = 4 * np.array([sample.std(), squares.std()]) / np.sqrt(len(sample))
    assert sample.mean() == approx(mean, abs=errors[0])
    assert squares.mean() == approx(variance, abs=errors[1])
    return True


def solve_uncrowded(population, *, replicates=10_000, **tables):
    scenario = {
        "units": "dimensionless",
        "run": {"duration": 2, "record_every": 1, "replicates": replicates},
        "habitat": {"capacity": INFINITY},
        "population": {"birth_rate": 0, "death_rate": 0} | population,
        "initial": {"density": 1000},
    }
    return solve(scenario | tables, noise=True)


@pytest.mark.parametrize(("litter", "first"), [(1, 1000), (4, 1000), (1, 3)])
def test_births_and_deaths_have_the_moments_of_the_branching_process(litter, first):
    population = {"birth_rate": 1, "death_rate": 0.7, "litter_size": litter}
    sample = solve_uncrowded(population, initial={"density": first}).susceptible[:, -1].values
    growth, second_moment = np.exp(0.3 * 2), litter**2 + litter - 1
    variance = first * (second_moment / litter + 0.7) / 0.3 * growth * (growth - 1)
    assert sample.min() >= 0
    assert has_moments(sample, first * growth, variance)


def test_immigration_and_death_are_poisson():
    results = solve_uncrowded({"death_rate": 1, "immigration_rate": 500}, initial={"density": 0})
    mean = 500 * (1 - np.exp(-2))
    assert has_moments(results.susceptible[:, -1].values, mean, mean)


def test_a_one_off_vaccination_is_binomial_and_loses_no_mouse():
    results = solve_uncrowded(
        {}, interventions=[{"kind": "vaccinate", "fraction": 0.3, "start": 1}]
    )
    assert not results.recovered[:, 1].any()
    assert has_moments(results.recovered[:, -1].values, 300, 210)
    assert (results.susceptible + results.recovered).values == approx(1000)


def test_walkers_on_a_uniform_map_are_multinomial():
    space = {"cells": [2, 2], "cell_size": 1}
    results = solve_uncrowded({}, space=space, movement={"diffusion": 1}, replicates=4000)
    staying = ((1 + np.exp(-2 * 2 * 2)) / 2) ** 2  # Σ p² over the cells of a walker's start
    assert results.susceptible.values == approx(1000)
    assert has_moments(
        results["map"][:, -1, 0, 0, 0].values.astype(float), 1000, 1000 * (1 - staying)
    )


@pytest.mark.parametrize("mean", [0.2, 0.8, 2, 10])
def test_a_kick_near_zero_keeps_both_moments(mean):
    kick = np.random.default_rng(2).standard_normal(200_000)
    sample = add_nonnegative_noise(np.full_like(kick, mean), np.ones_like(kick), kick)
    assert sample.min() >= 0
    assert has_moments(sample, mean, 1)


def test_the_drift_is_that_of_the_equations(rough_country):
    changes = {
        "population.litter_size": 3,
        "population.immigration_rate": 0.1,
        "population.transient_fraction": 0.2,
        "movement.patch_exchange": {"male": 0.3},
        "infection.vertical_transmission": 0.2,
        "infection.import_rate": 0.01,
        "interventions": [{"kind": "vaccinate", "rate": 0.1, "region": {"disc": [0, 0, 60]}}],
    }
    model = build_model(rough_country(changes))
    equations, rates = Equations(plan_run_grid(model)), model.environment.rates(1)
    state = np.random.default_rng(3).random(equations.grid.start().shape) * equations.grid.habitat
    channels = NoiseChannels(equations, equations.events)
    flows = channels.rates(state.reshape(-1, 1), equations.hazards(state, rates), rates)
    change, infections = equations.change(state, rates)
    assert (channels.drift @ flows).ravel() == approx(change.ravel(), abs=1e-12)
    assert channels.infecting @ flows == approx(infections)


def test_with_many_mice_the_sde_equals_the_pde_even_beside_cells_of_tiny_capacity(line):
    changes = {
        "habitat.patches": [{"region": {"rectangle": [0, 0, 2, 1]}, "capacity": 1e-3}],
        "initial.density": 20,
        "run": {"duration": 6, "record_every": 2, "scale": 1e12},
    }
    noisy, smooth = (solve(line(30, changes), noise=noise) for noise in (True, False))
    assert noisy.attrs["method"] == "sde"
    for name in ("susceptible", "infectious", "infections"):
        assert noisy[name].values == approx(smooth[name].values, rel=0.01)


def test_a_seed_repeats_and_replicates_differ():
    def paths(seed):
        changes = {"run": {"duration": 2, "seed": seed, "replicates": 2}}
        return solve(load_scenario("allen_seir", changes), noise=True).infectious[:, -1].values

    assert (paths(1) == paths(1)).all()
    assert len({*paths(1), *paths(2)}) == 4


def test_a_lost_infection_stays_lost():
    changes = {"run": {"duration": 20, "replicates": 200}, "habitat.capacity": 25}
    lost = solve(load_scenario("ak_endemic", changes), noise=True).infectious.values == 0
    assert lost[:, -1].any() and (np.diff(lost.astype(int)) >= 0).all()


def test_few_mice_to_a_site_are_noted_and_a_huge_map_is_refused(line):
    results = solve(line(5, {"run": {"duration": 1, "scale": 0.1}}), noise=True)
    assert any("many mice per site" in note for note in notes_of(results))
    with pytest.raises(InputError, match="Use fewer, larger cells"):
        solve(load_scenario("field_million", {"run.replicates": 500}), noise=True)


@pytest.mark.parametrize(("scale", "noted"), [(5, True), (50, False)])
def test_classes_of_a_few_mice_are_noted(scale, noted):
    stay = {"from": "infectious", "to": "recovered", "rate": 0.2, "steps": 8}
    changes = {"infection.transitions": [stay], "run.scale": scale, "run.duration": 1}
    results = solve(load_scenario("ak_endemic", changes), noise=True)
    assert ("in 10 classes" in results.attrs["notes"]) == noted
