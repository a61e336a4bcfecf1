"""The agents against exact results for small populations."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from abm import load_scenario, simulate

# Model: X(0), birth rate, immigration rate, death rate, replicates (Evans et al. 2008).
DSMTS = {
    "001-01": (100, 0.1, 0, 0.11, 4000),
    "001-03": (100, 1, 0, 1.1, 4000),
    "001-04": (10, 0.1, 0, 0.11, 10_000),
    "001-05": (10_000, 0.1, 0, 0.11, 150),
    "002-01": (0, 0, 1, 0.1, 10_000),
    "002-02": (0, 0, 10, 0.1, 3000),
}
QUICK = ("001-01", "001-05", "002-02")
IN_CI = [pytest.mark.slow, pytest.mark.ci]
THIRTY_MICE = {"habitat.capacity": 30, "run.scale": 2, "initial.density": 15, "run.duration": 10}


def exact_moments(model):
    """Return the mean and the standard deviation of the number of mice at times 1 … 50."""
    start, births, immigration, deaths, _ = DSMTS[model]
    times = np.arange(1, 51)
    if immigration:  # from no mice and with no births, the number is Poisson
        mean = immigration / deaths * (1 - np.exp(-deaths * times))
        return mean, np.sqrt(mean)
    growth = np.exp((births - deaths) * times)  # the linear birth–death process
    variance = start * (births + deaths) / (births - deaths) * growth * (growth - 1)
    return start * growth, np.sqrt(variance)


@pytest.mark.parametrize("model", DSMTS)
def test_the_closed_forms_are_the_values_that_dsmts_publishes(shared_data, model):
    for name, exact in zip(("mean", "sd"), exact_moments(model), strict=True):
        published = pd.read_csv(shared_data / f"dsmts/dsmts-{model}-{name}.csv")["X"].to_numpy()
        assert published[1:] == pytest.approx(exact, rel=1e-6, abs=1e-5)  # as they are rounded


@pytest.mark.parametrize(
    ("model", "effort"),
    [
        *(pytest.param(model, 1, marks=() if model in QUICK else IN_CI) for model in DSMTS),
        *(pytest.param(model, 12, marks=pytest.mark.slow) for model in DSMTS),
    ],
)
def test_dsmts(model, effort):
    """The suite allows a time-stepped simulator 2%; four standard errors are added to that."""
    start, births, immigration, deaths, replicates = DSMTS[model]
    scenario = {
        "units": "dimensionless",
        "run": {"duration": 50, "record_every": 1, "replicates": replicates * effort},
        "habitat": {"capacity": float("inf")},
        "population": {"birth_rate": births, "death_rate": deaths, "immigration_rate": immigration},
        "initial": {"density": start},
    }
    mice = simulate(scenario)["susceptible"].to_numpy()[:, 1:]
    mean, sd = exact_moments(model)
    assert (abs(mice.mean(0) - mean) < 0.02 * mean + 4 * sd / np.sqrt(len(mice))).all()
    error_of_sd = ((mice - mean) ** 2).std(0) / np.sqrt(len(mice)) / (2 * sd)
    assert (abs(mice.std(0, ddof=1) - sd) < 0.02 * sd + 4 * error_of_sd).all()


def master_equation(time, most=90):
    """Return P(S, I) for the thirty mice: a = 0.1, b = 1, c = 0.5, K = 30, scale 2.

    The total is kept below `most`, which is more than seven standard deviations above its mean.
    """
    s, i = (axis.ravel() for axis in np.indices((most, most)))
    death = 0.5 + (s + i - 1) / 60
    generator = sparse.csr_array((most**2, most**2))
    for ds, di, rate in (
        (1, 0, s + i),
        (-1, 0, s * death),
        (0, -1, i * death),
        (-1, 1, s * i / 20),
    ):
        able = np.flatnonzero((rate > 0) & (np.maximum(s + i, s + i + ds + di) < most))
        flow = sparse.csr_array((rate[able] * 1.0, (able + ds * most + di, able)), generator.shape)
        generator += flow - sparse.diags_array(flow.sum(0))
    return expm_multiply(generator * time, 1.0 * ((s == 27) & (i == 3))).reshape(most, most)


def test_the_infection_is_lost_as_often_as_the_master_equation_says():
    exact, replicates = master_equation(10), 10_000
    assert exact[:, 0].sum() == pytest.approx(0.491, abs=5e-4)
    results = simulate(load_scenario("ak_endemic", THIRTY_MICE), replicates=replicates)
    infectious = results["count"].sel(state="infectious", time=10).to_numpy().ravel()
    assert (infectious == 0).mean() == pytest.approx(0.491, abs=3 * np.sqrt(0.25 / replicates))
    # The Kolmogorov–Smirnov bound at 0.001 is conservative for a discrete law.
    found = np.bincount(infectious, minlength=len(exact)).cumsum() / replicates
    assert abs(found - exact.sum(0).cumsum()).max() < 1.95 / np.sqrt(replicates)
