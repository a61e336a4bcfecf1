import json

import numpy as np
import pytest

from experiments.trapping.population.life_history import estimate_life_history
from tests.experiments.trapping.open_population import Mice, Site, schedule
from tests.experiments.trapping.open_surveys import codes, simulated_survey, survey_of

TWO_YEARS = [Site(sessions=schedule(24, gaps=(30, 31), first=14))] * 3


def test_a_steady_population_gives_its_ages_and_stays_and_no_season():
    history = estimate_life_history(simulated_survey(Mice(), TWO_YEARS))
    deaths = -np.log(0.7) / 30
    truths = [
        (history.stays["juvenile"].days, 20),
        (history.stays["subadult"].days, 25),
        (history.age_structure["juvenile"], deaths / (deaths + 1 / 20)),
    ]
    for interval, truth in truths:
        assert interval.estimate == pytest.approx(truth, abs=3.3 * interval.standard_error)
    assert 25 < history.stays["young"].days.estimate < 45
    assert history.breeding.season is None
    assert codes(history) == {"no_season"}


@pytest.mark.parametrize(("days", "months"), [((59, 273), (3, 9)), ((304, 59), (11, 2))])
def test_the_season_comes_from_breeding_females(days, months):
    breeding = estimate_life_history(simulated_survey(Mice(season=days), TWO_YEARS)).breeding
    season = breeding.season
    assert (breeding.sign, season.spans) == ("breeding females", [months])
    assert season.inside.estimate == pytest.approx(0.7, abs=3.3 * season.inside.standard_error)
    assert season.outside.estimate == 0


def test_without_breeding_records_the_season_comes_from_young_mice():
    survey = simulated_survey(Mice(season=(120, 243)), TWO_YEARS)
    survey.captures["breeding"] = "unknown"
    history = estimate_life_history(survey)
    assert history.breeding.season.spans in ([(5, 8)], [(5, 9)])  # The last young are still about.
    assert "season_from_young" in codes(history)


def test_a_season_at_the_end_of_the_trapping_may_be_longer():
    summer = [Site(sessions=schedule(6, first=130))] * 3
    history = estimate_life_history(simulated_survey(Mice(season=(0, 212)), summer))
    assert [note.values for note in history.cautions] == [{"months": "April"}]


def test_no_season_runs_through_months_without_trapping():
    summer = [Site(sessions=schedule(6, first=130))] * 3
    history = estimate_life_history(simulated_survey(Mice(season=(273, 181)), summer))
    assert history.breeding.season.spans == [(5, 6), (10, 10)]
    assert [note.values for note in history.cautions] == [{"months": "April, November"}]


def test_a_dip_among_months_of_breeding_is_no_season():
    rows = [
        {"id": 100 * month + mouse, "day": 30 * month + 10, "sex": "female"}
        | {"breeding": "no" if month == 3 and mouse < 30 else "yes"}
        for month in range(6)
        for mouse in range(100)
    ]
    assert "no_season" in codes(estimate_life_history(survey_of(rows)))


def test_if_all_had_grown_up_there_is_only_a_bound():
    rows = [
        {"id": mouse, "day": day, "age": age}
        for mouse in range(8)
        for day, age in ((0, "juvenile"), (30, "adult"), (60, "subadult" if mouse else "adult"))
    ]
    history = estimate_life_history(survey_of(rows))
    days = history.summary()["days_to_adult"]
    assert (days["estimate"], days["low"], days["mice"]) == (None, 0, 8)
    assert (1 - np.exp(-30 / days["high"])) ** 8 == pytest.approx(0.025)
    assert "younger_again" in codes(history)


@pytest.mark.parametrize(("dated", "reason"), [(True, "no_breeding_records"), (False, "undated")])
def test_captures_without_ages_or_breeding_give_reasons_and_no_estimates(dated, reason):
    history = estimate_life_history(survey_of({"id": [1, 1], "day": [0, 30]}, dated=dated))
    assert codes(history) == {"no_ages", reason}
    assert json.loads(json.dumps(history.summary(), allow_nan=False))["age_structure"] is None
