import math

import numpy as np
import pytest

from abm import load_scenario
from abm.notes import has_note
from abm.scenario.model import build_model
from benchmarks.pairs import late_values
from mean_field import solve
from mean_field.pairs.notes import PairNote
from mean_field.pairs.solver import PairSolver, solve_pair_run

UNCROWDED = {
    "habitat.capacity": math.inf,
    "initial.density": 8,
    "infection": None,
    "initial.prevalence": 0,
}


def at_the_end(scenario):
    solver = PairSolver(build_model(scenario))
    solver.advance(scenario.run.duration)
    return solver


def test_a_branching_population_has_its_exact_variance_through_a_cull(plain):
    cull = {"kind": "cull", "start": 1, "fraction": 0.3}
    moments = at_the_end(plain(UNCROWDED | {"interventions": [cull]})).moments()

    def grown(mean, variance, time):
        growth = math.exp(0.5 * time)
        return mean * growth, variance * growth**2 + mean * 3 * growth * (growth - 1)

    mean, variance = grown(72, 0, 1)
    mean, variance = grown(0.7 * mean, 0.49 * variance + 0.21 * mean, 3)
    assert moments.density[0] * 9 == pytest.approx(mean, rel=1e-4)
    assert moments.covariance[0, 0] * 81 == pytest.approx(variance, rel=1e-3)


def test_the_virus_has_the_variance_of_filtered_shot_noise(plain):
    """Immigrants die at the rate 1, and are infected at once; the virus decays at the rate 2."""
    virus = {"shedding_rate": 3, "decay_rate": 2, "uptake_rate": 0}
    changes = {
        "run.duration": 20,
        "habitat.capacity": math.inf,
        "initial.density": 4,
        "population": {"birth_rate": 0, "death_rate": 1, "immigration_rate": 4},
        "infection": {"contact_rate": 0, "import_rate": 1e5, "environment": virus},
    }
    moments = at_the_end(plain(changes)).moments()
    assert moments.density[-1] == pytest.approx(6, rel=1e-3)
    assert moments.covariance[-1, -1] == pytest.approx(4 / 9 * 3**2 / (2 * (2 + 1)), rel=1e-3)


def test_with_many_mice_the_correction_vanishes(plain):
    changes = {
        "run.scale": 1e9,
        "population.mating": "harmonic",
        "population.birth_rate": 2,
        "infection.recovery_rate": 0.2,
        "forcing": [{"kind": "cycle", "target": "capacity", "amplitude": 0.5, "period": 3}],
        "interventions": [{"kind": "vaccinate", "start": 2, "fraction": 0.5}],
    }
    moments, results = at_the_end(plain(changes)).moments(), solve(plain(changes)).isel(time=-1)
    assert moments.density * 36e9 == pytest.approx(results["count"].values.ravel(), rel=1e-3)
    assert moments.infections * 36e9 == pytest.approx(results["infections"].item(), rel=1e-3)


def test_noisy_forcing_is_sampled_without_bias(plain):
    noise = {"kind": "noise", "target": "birth_rate", "volatility": 0.4, "reversion_rate": 1}
    scenario = plain({"run.scale": 1e9, "run.duration": 10, "forcing": [noise]})
    results = solve(scenario).isel(replicate=0)
    solution = solve_pair_run(build_model(scenario), results["time"].values.tolist())
    infectious = [moments.density[1] for moments in solution.moments]
    assert infectious == pytest.approx(results["infectious"].values, rel=3e-3)


def test_records_between_steps_are_those_of_a_run_that_ends_there(plain):
    passing = solve_pair_run(build_model(plain()), [1.3, 4], [1.3]).moments[0]
    ending = at_the_end(plain({"run.duration": 1.3})).moments()
    assert passing.density == pytest.approx(ending.density, rel=1e-4)
    assert passing.covariance == pytest.approx(ending.covariance, rel=1e-3)


def test_a_swap_keeps_the_correlations_and_can_add_a_class(plain):
    ranges = {"movement.home_sigma": 0.5, "movement.diffusion": 20}
    vaccination = {"interventions": [{"kind": "vaccinate", "start": 2, "rate": 0.3}]}
    solver = at_the_end(plain(ranges | {"run.duration": 2}))
    solver.swap(build_model(plain(ranges | vaccination)))
    solver.advance(4)
    whole = at_the_end(plain(ranges | vaccination))
    assert solver.moments().density == pytest.approx(whole.moments().density, rel=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"run.scale": 0.002},
        {"run.scale": 0.02, "space.cells": [1, 1], "run.duration": 15},
        {"movement.diffusion": 0, "population.litter_size": 8, "run.duration": 8},
        {"population.mating": "harmonic", "population.birth_rate": 2, "run.scale": 0.02},
        {"infection.contact_exponent": 0, "infection.reference_density": 10, "run.scale": 0.01},
        {"infection.contact_rate": 0.01, "run.duration": 900},
        {"interventions": [{"kind": "cull", "start": 1, "fraction": 1}]},
        {"initial.density": 0},
        {"population.birth_rate": 0, "population.death_rate": 0, "initial.density": 5},
    ],
)
def test_densities_are_never_negative_or_nan(plain, changes):
    model = build_model(plain(changes))
    times = np.linspace(0, model.scenario.run.duration, 9).tolist()
    solution = solve_pair_run(model, times, times[-1:])
    assert not solution.stopped
    values = [moments.density for moments in solution.moments] + list(
        solution.correlations.values()
    )
    assert all(np.isfinite(array).all() and (array >= 0).all() for array in values)


def test_an_infection_that_is_lost_in_a_trough_does_not_return():
    drought = {"kind": "interval", "target": "capacity", "start": 10, "end": 60, "factor": 0.2}
    scenario = load_scenario("ak_endemic", {"run.duration": 200, "forcing": [drought]})
    values, _ = late_values(scenario)
    assert values.prevalence == 0
    assert values.density == pytest.approx(20, rel=1e-3)


def test_growth_without_bound_stops_the_solver(plain):
    values, notes = late_values(plain(UNCROWDED | {"run.duration": 1000}))
    assert values is None
    assert has_note(notes, PairNote.BROKE_DOWN)


def test_the_corrected_prevalence_rises_with_the_home_range():
    sizes = [{"movement.home_sigma": sigma} for sigma in (10, 25, math.inf)]
    small = {"run.duration": 400, "space.cells": [40, 40], "initial.infected_region": None}
    prevalences = [
        late_values(load_scenario("study_base", small | size))[0].prevalence for size in sizes
    ]
    assert prevalences == sorted(prevalences)
