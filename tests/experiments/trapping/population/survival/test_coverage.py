"""Over 400 small surveys, a 95% interval should hold the truth 92 to 98 times in 100."""

import math
from collections import defaultdict

import numpy as np
import pytest

from experiments.trapping.population.life_history import estimate_life_history
from experiments.trapping.population.survival.estimation import estimate_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.serology import estimate_serology
from tests.experiments.trapping.open_population import Mice, Site, schedule, square_grid
from tests.experiments.trapping.open_surveys import simulated_survey

pytestmark = pytest.mark.slow

SURVEYS = 400


def check_coverage(truths, estimates_of):
    held = defaultdict(list)
    for seed in range(SURVEYS):
        estimates = estimates_of(seed)
        for name, truth in truths.items():
            if interval := estimates[name]:
                held[name].append(interval.low <= truth <= interval.high)
    shares = {name: float(np.mean(hits)) for name, hits in held.items()}
    assert all(len(held[name]) > 0.95 * SURVEYS for name in truths)
    assert all(0.92 <= share <= 0.98 for share in shares.values()), shares


def test_coverage_when_all_mice_are_equally_catchable():
    mice = Mice(density=4000, g0=0.1, sigma=1e4, trap_deaths=0.01)
    site = Site(square_grid(2), schedule(gaps=(21, 42, 30)))

    def estimates_of(seed):
        survey = simulated_survey(mice, site, margin=0, seed=seed)
        fit = estimate_survival(encounter_histories(survey), groups=False)
        stays = {name: stay.days for name, stay in estimate_life_history(survey).stays.items()}
        return vars(fit.monthly) | {"subadult_days": stays.get("subadult")}

    truths = {"survival": 0.7, "capture_probability": 1 - 0.9**12, "recruitment": 0.3}
    check_coverage(truths | {"subadult_days": 25}, estimates_of)


def test_coverage_on_a_grid_with_edge_effects():
    """Here constant survival is 0.03 too low (see the manual). Resident survival is not."""

    def estimates_of(seed):
        survey = simulated_survey(Mice(force_of_infection=0.003), seed=seed)
        serology = estimate_serology(survey)
        rates = estimate_survival(encounter_histories(survey), groups=False).monthly
        return vars(rates) | vars(serology.incidence) | vars(serology.prevalence)

    truths = {"resident_survival": 0.7, "resident_recruitment": 0.3, "force_of_infection": 0.003}
    check_coverage(truths | {"seroprevalence": 0.003 / (0.003 - math.log(0.7) / 30)}, estimates_of)
