"""The skill on real series, with the default options. The manual quotes these runs."""

import pytest

import experiments

pytestmark = pytest.mark.slow
HORIZONS = (1, 3, 6, 12)


def scores(result):
    return result.skill.set_index(["variable", "horizon", "model"]).sort_index()


@pytest.fixture(scope="module")
def sin_nombre(shared_data):
    file = shared_data / "sin-nombre/counts.csv"
    return scores(experiments.forecast(observed=file, area=3.1, score_from="2001-01-01"))


@pytest.mark.parametrize("horizon", [3, 6])
def test_infected_mice_are_forecast_better_than_by_the_autoregression(sin_nombre, horizon):
    assert sin_nombre.loc[("positive", horizon, "autoregression"), "ratio"] <= 0.85


@pytest.mark.parametrize(
    ("horizon", "baseline"),
    [(1, "autoregression"), (3, "autoregression"), (6, "autoregression"), (12, "climatology")],
)
def test_mice_are_forecast_no_worse_than_by_a_baseline(sin_nombre, horizon, baseline):
    assert sin_nombre.loc[("caught", horizon, baseline), "ratio"] <= 1


def test_the_intervals_cover(sin_nombre):
    assert (sin_nombre.xs("agents", level="model")["coverage"] >= 0.85).all()


def test_morogoro_is_forecast_no_worse_than_by_the_autoregression(shared_data):
    file = shared_data / "mosa/mosa_Feb2023_flags.csv"
    reading = {"species": "MN", "spacing": 10, "columns": "id=TOE"}
    skill = scores(experiments.forecast(file, **reading, score_from="2010-01-01"))
    assert all(skill.loc[("caught", h, "autoregression"), "ratio"] <= 1 for h in HORIZONS)
