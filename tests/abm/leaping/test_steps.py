"""Leaping populations against the binomial law, the exact method and the mean field."""

import numpy as np
import pytest
from scipy import stats

import hantasim
from abm.leaping.cells import build_cells
from abm.leaping.steps import Conditions, leap, new_workspace
from abm.scenario.biology import Process
from abm.scenario.model import build_model

PLAIN = {
    "units": "dimensionless",
    "run": {"duration": 4, "record_every": 4, "scale": 1},
    "habitat": {"capacity": 40},
    "population": {"birth_rate": 1, "death_rate": 0.5},
    "infection": {"contact_rate": 0.06},
    "initial": {"prevalence": 0.25, "density": 24},
}
BIOLOGIES = {
    "plain": {},
    "sexes, stages and litters": {
        "population.mating": "harmonic",
        "population.birth_rate": 3,
        "population.litter_size": 2,
        "population.maturation_rate": {"juvenile": 2},
        "habitat.crowding_on_births": 0.5,
        "population.immigration_rate": 2,
    },
    "virus, recovery and a contact exponent": {
        "infection.environment": {"shedding_rate": 1, "decay_rate": 2, "uptake_rate": 0.05},
        "infection.recovery_rate": 0.3,
        "infection.import_rate": 0.05,
        "infection.contact_exponent": 0.4,
        "infection.reference_density": 10,
    },
    "types and dispersal": {
        "population.variation.contact_rate": 1,
        "population.transient_fraction": 0.5,
        "population.death_rate": {"default": 0.3, "transient": 1},
        "dispersal": {"crowded_emigration_rate": 1, "settlement_rate": 2, "settlement_crowding": 1},
    },
}


def leaped(scenario, steps, populations, founders=None, whole_mice=True):
    """Return the counts [class of the model, population] at the end of a scenario."""
    model = build_model(scenario)
    cells = build_cells([model])
    rates = model.environment.unforced[:, cells.kinds].astype(np.float32)
    rates[..., : Process.BIRTH_CROWDING] *= scenario.run.duration / steps
    counts = np.zeros((len(cells.kinds) + 1, populations), np.float32)
    counts[:-1] = (model.expected_founders if founders is None else founders)[cells.kinds, None]
    unforced = np.ones((1, populations), np.float32), np.full(len(Process), -1)
    conditions = Conditions(np.repeat(rates[None], steps, 0), *unforced, 1.0, whole_mice)
    keys = np.random.default_rng(0).integers(2**64, size=steps, dtype=np.uint64)
    leap(cells, conditions, counts, keys, new_workspace(cells))
    by_class = np.zeros((len(model.classes), populations))
    by_class[cells.kinds] = counts[:-1]
    return model, by_class


def only_deaths(mice, chance):
    changes = {"population": {"birth_rate": 0, "death_rate": chance}, "infection": None}
    changes |= {"run.duration": 1, "run.record_every": 1, "initial": {"density": mice}}
    return mice - leaped(hantasim.load_scenario(PLAIN, changes), 1, 64_000)[1].sum(0)


@pytest.mark.parametrize(("mice", "chance"), [(1, 0.3), (7, 0.45), (40, 0.2), (3000, 0.001)])
def test_the_deaths_of_a_step_are_binomial(mice, chance):
    deaths, law = only_deaths(mice, chance), stats.binom(mice, chance)
    top = int(law.ppf(0.999))
    observed = np.bincount(np.minimum(deaths, top).astype(int), minlength=top + 1)
    expected = np.append(law.pmf(np.arange(top)), law.sf(top - 1)) * len(deaths)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_many_deaths_have_the_binomial_mean_and_variance():
    deaths, variance = only_deaths(2000, 0.3), 2000 * 0.3 * 0.7
    assert abs(deaths.mean() - 600) < 4 * np.sqrt(variance / len(deaths))
    assert abs(deaths.var() / variance - 1) < 4 * np.sqrt(2 / len(deaths))


def test_a_rate_that_is_too_high_for_the_step_leaves_a_few_mice():
    survivors = 100 - only_deaths(100, 5.0)  # The chance of surviving is 1/(4 × 5).
    assert abs(survivors.mean() - 5) < 4 * np.sqrt(5 * 0.95 / len(survivors))


@pytest.mark.parametrize("changes", BIOLOGIES.values(), ids=BIOLOGIES)
def test_whole_mice_agree_with_the_exact_method(changes):
    from abm.engine.runtime.founders import founder_counts

    scenario, replicates = hantasim.load_scenario(PLAIN, changes | {"run.method": "exact"}), 4000
    exact = hantasim.simulate(scenario, replicates=replicates, threads=1).isel(time=-1)
    model, counts = leaped(scenario, 1000, replicates, founder_counts(build_model(scenario)))
    for state in ("susceptible", "infectious"):
        ours, theirs = counts[model.classes.where(state)].sum(0), exact[state].to_numpy()
        error = np.sqrt((ours.var() + theirs.var()) / replicates)
        assert abs(ours.mean() - theirs.mean()) < 4 * error, state


@pytest.mark.parametrize("changes", BIOLOGIES.values(), ids=BIOLOGIES)
def test_the_means_of_the_steps_are_the_mean_field(changes):
    scenario = hantasim.load_scenario(PLAIN, changes)
    solved = hantasim.solve(scenario).isel(time=-1)
    model, counts = leaped(scenario, 4000, 16, whole_mice=False)
    for state in ("susceptible", "infectious"):  # Euler's error is about rate × step = 0.002.
        ours = counts[model.classes.where(state), 0].sum()
        assert ours == pytest.approx(solved[state].item(), rel=0.004)
