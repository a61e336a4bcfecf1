import math

import numpy as np
import pytest

from abm import InputError, load_scenario
from experiments.studies import contact_tuning
from experiments.studies.contact_tuning import MOST_ROUNDS, PrevalenceFit, tune_contact_rate
from experiments.studies.design import Case, Experiments, Runner
from experiments.studies.equations import _Draw

# Well mixed, without stages: the endemic prevalence is 1 − birth rate / (contact × K).
MIXED = {
    "run": {"duration": 600, "step": 1, "replicates": 12},
    "habitat": {"capacity": 2000},
    "population": {"birth_rate": 0.05, "death_rate": 0.025},
    "infection": {"contact_rate": 0.05 / 2000},
}


@pytest.mark.parametrize("guess", [0.02, 0.2, 5])
def test_tuning_finds_the_contact_rate_of_theory(guess, monkeypatch):
    monkeypatch.setattr(contact_tuning, "first_guess", lambda *_: guess)
    found, _ = tune_contact_rate(Case(load_scenario(MIXED)), 0.4, Runner())
    assert 1 - 1 / found.factor == pytest.approx(0.4, abs=4 * found.standard_error)
    assert found.standard_error < 0.01


@pytest.mark.parametrize(
    ("changes", "target"),
    [({"infection.import_rate": 0.05}, 0.1), ({"infection.recovery_rate": 0.05}, 0.8)],
)
def test_a_target_out_of_reach_is_refused(changes, target, monkeypatch):
    monkeypatch.setattr(contact_tuning, "first_guess", lambda *_: 1)
    with pytest.raises(InputError, match=r"could not be brought .* The nearest was 0\.[345]"):
        tune_contact_rate(Case(load_scenario(MIXED, changes)), target, Runner())


@pytest.mark.parametrize(("threshold", "slope"), [(-0.9, 1), (0, 0.6), (0.8, 0.25)])
def test_each_draw_is_brought_to_the_target_from_far_off(threshold, slope):
    generator, reached, noise = np.random.default_rng(3), [], 0.012

    def prevalence(factor):
        return -math.expm1(-max(slope * (math.log(factor) - threshold), 0))

    for _ in range(20):
        fit = PrevalenceFit(0.13, guess=1)
        for _ in range(MOST_ROUNDS):
            level = prevalence(fit.factor)
            fit.update([max(level + generator.normal(0, noise), 0) * (level > 0)])
        reached.append(prevalence(fit.factor))
    assert np.sqrt(np.mean((np.array(reached) - 0.13) ** 2)) < noise  # better than one run there


WEATHER = {"kind": "noise", "target": "capacity", "rule": "exponential", "per_replicate": True}


def draws_in_weather():
    """Six draws whose capacity keeps one lognormal factor through each run."""
    changes = {"forcing": [WEATHER | {"sd": 0.2, "reversion_rate": 1e-6}]}
    draws = [load_scenario(MIXED, changes | {"habitat.capacity": 200 * n}) for n in range(3, 9)]
    return Case(draws[0], draws)


def test_draws_in_good_and_bad_years_are_tuned_to_their_mean_prevalence():
    found, tuned = tune_contact_rate(draws_in_weather(), 0.5, Runner())
    r0 = [draw.infection.contact_rate * draw.habitat.capacity / 0.05 for draw in tuned.draws]
    assert r0 == pytest.approx([r0[0]] * 6, rel=1e-3)
    assert 1 - math.exp(0.2**2) / r0[0] == pytest.approx(0.5, abs=4 * found.standard_error)
    assert found.standard_error < 0.03


def test_the_mean_field_of_a_draw_has_the_weather_of_its_agents():
    case, experiments = draws_in_weather(), Experiments(0.5, False, 600)
    agents, run = experiments.endemic_plan(case).model, experiments.separate_runs(case, 1)[2][0]
    equations = _Draw([], case.central.run.seed, range(2, 12, 6)).endemic_model(run)
    factors = [
        [model.for_replicate(n).environment.capacity_factor(9).item() for n in replicates]
        for model, replicates in ((agents, (2, 8)), (equations, (0, 1)))
    ]
    assert factors[0] == factors[1] and factors[0][0] != factors[0][1]
