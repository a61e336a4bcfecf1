import numpy as np
import pytest
from scipy.optimize import approx_fprime

from experiments.trapping.population.survival.histories import encounter_histories, releases_of
from experiments.trapping.population.survival.models import CjsModel, CjsModelSet
from tests.experiments.trapping.open_population import Mice, Site, schedule
from tests.experiments.trapping.open_surveys import simulated_survey


@pytest.fixture(scope="module")
def models():
    sites = [Site(sessions=schedule(7, 2, (20, 45))), Site(sessions=schedule(5, 3, 33, first=9))]
    mice = Mice(density=25, g0=0.04, trap_deaths=0.04, transients=3, force_of_infection=0.01)
    histories = encounter_histories(simulated_survey(mice, sites))
    return CjsModelSet(histories, releases_of(histories))


def forward_algorithm(histories, juvenile, subadult, adult, capture, *residencies):
    """Return the log likelihood by the forward algorithm, with the states alive and dead."""
    by_age, total = {"juvenile": juvenile, "subadult": subadult, "adult": adult}, 0.0
    residency = dict(zip(by_age, residencies, strict=True))
    for _, history in histories.encounters.groupby("mouse"):
        ages = dict(zip(history["occasion"], history["age"], strict=True))
        first = min(ages)
        last = np.flatnonzero(histories.sites == histories.sites[first])[-1]
        alive, dead = 1.0, 0.0
        for now in range(first, max(ages) if history["removed"].any() else last):
            gap = (histories.days[now + 1] - histories.days[now]) / histories.interval
            stays = by_age[ages.get(now, "adult")] ** gap * (
                residency[ages[now]] if now == first else 1
            )
            alive, dead = alive * stays, dead + alive * (1 - stays)
            alive, dead = (alive * capture, 0) if now + 1 in ages else (alive * (1 - capture), dead)
        total += np.log(alive + dead)
    return total


def test_the_likelihood_from_counts_matches_the_forward_algorithm(models):
    likelihood = models[CjsModel("age", transients=True)].likelihood
    values = np.array([0.4, 0.55, 0.8, 0.6, 0.9, 0.8, 0.7])
    expected = forward_algorithm(models.histories, *values)
    assert models.histories.encounters["removed"].any()
    assert -likelihood(values)[0] == pytest.approx(expected)
    assert likelihood.by_release(values).sum() == pytest.approx(expected)


def test_the_gradient_of_every_model_matches_finite_differences(models):
    candidates = models.candidates(transients=True)
    assert {"sex", "age", "serostatus", "season"} <= {model.survival for model in candidates}
    assert CjsModel(capture="effort") in candidates
    for model in candidates:
        likelihood = models[model].likelihood
        values = np.linspace(0.4, 0.8, len(likelihood.names))
        slopes = approx_fprime(values, lambda at, of=likelihood: of(at)[0], 1e-7)
        assert likelihood(values)[1] == pytest.approx(slopes, abs=1e-3), model.name
