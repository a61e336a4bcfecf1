"""The agents give the theoretical values for mice that differ, and for dispersal.

Both start from `ak_endemic`, whose 20 mice for each unit of area all die at the rate 1.
"""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from abm import load_scenario, simulate
from abm.scenario.variation import factors_by_type

FALSE_ALARM = 1e-4  # for each comparison
REPLICATES = 24
METHODS = {
    "steps": {"run.step": 0.02},
    "half steps": {"run.step": 0.01},
    "exact": {"run.method": "exact"},
}
BOTH_METHODS = pytest.mark.parametrize("method", ["steps", "exact"])

CONTACT = 0.025  # identical mice have R0 = 0.5
ACTIVITY = {"shy": 0.25, "bold": 4}
SHY_AND_BOLD = {
    "population.types": {"shy": 0.8, "bold": 0.2},
    "infection.contact_rate": {
        f"{source} -> {recipient}": CONTACT * ACTIVITY[source] * ACTIVITY[recipient]
        for source in ACTIVITY
        for recipient in ACTIVITY
    },
}
VARIED = {"population.variation.contact_rate": 1.5, "infection.contact_rate": CONTACT}
DISPERSAL_KEYS = "emigration_rate", "crowded_emigration_rate", "settlement_rate"
RESIDENTS = {  # by the share born transient, those three rates, and settlement_crowding
    (1, 0, 0, 3, 0): 15,
    (1, 0, 0, 3, 1): 11.3148,
    (0, 0, 2, 3, 0): 13.3333,
    (1, 0.5, 1, 4, 1): 9.2482,
}


def late_density(changes, method, variable, *, duration, scale):
    """Return each replicate's mean densities over the last two thirds of a run."""
    run = {"duration": duration, "record_every": 0.2, "scale": scale, "replicates": REPLICATES}
    results = simulate(load_scenario("ak_endemic", {"run": run} | METHODS[method] | changes))
    return results[variable].sel(time=slice(duration / 3, None)).mean("time") / scale


def assert_mean(values, expected):
    assert stats.ttest_1samp(values, expected).pvalue > FALSE_ALARM, (values.mean(), expected)
    assert stats.sem(values) < 0.01 * expected  # or else the test would tell little


@cache
def shy_and_bold(method):
    """Return each replicate's infectious density, and the prevalence among shy and bold mice."""
    start = {"initial": {"prevalence": {"shy": 0.02, "bold": 0.3}}}
    density = late_density(SHY_AND_BOLD | start, method, "type_count", duration=30, scale=500)
    density = density.sum(["species", "sex", "stage"])
    infectious = density.sel(state="infectious")
    return [infectious.sum("type").data, *(infectious / density.sum("state")).data.T]


@pytest.mark.parametrize("method", ["steps", pytest.param("exact", marks=pytest.mark.slow)])
def test_shy_and_bold_mice_reach_their_endemic_state(method):
    for values, expected in zip(shy_and_bold(method), (2.1749, 0.0384, 0.390), strict=True):
        assert_mean(values, expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mice", ["shy and bold", "varied"])
def test_a_case_among_susceptible_mice_causes_r0_infections(mice, method):
    """Seeding in proportion to activity gives typical cases, which stay infectious for 1."""
    changes, activity = SHY_AND_BOLD, ACTIVITY
    if mice == "varied":
        factors = factors_by_type((0.5, 0.4, 0.1), 1.5)
        changes, activity = VARIED, dict(zip(("low", "medium", "high"), factors, strict=True))
    run = {"duration": 0.4, "record_every": 0.02, "scale": 50_000, "replicates": 64}
    start = {"prevalence": {name: 4e-4 * factor for name, factor in activity.items()}}
    changes = {"run": run, "initial": start} | METHODS[method] | changes
    results = simulate(load_scenario("ak_endemic", changes))
    infections = results["infections"][:, -1].sum().item()
    infectious_time = results["infectious"].integrate("time").sum().item() * run["scale"]
    error = stats.norm.isf(FALSE_ALARM / 2) / np.sqrt(infections)
    assert infections / infectious_time == pytest.approx(1.625, rel=error)


@pytest.mark.slow
@BOTH_METHODS
def test_variation_sustains_an_infection_that_identical_mice_would_lose(method):
    """A type of activity x has the prevalence x λ/(1 + x λ), where λ = a Σ x I."""
    shares = np.array([0.5, 0.4, 0.1])
    x = factors_by_type(tuple(shares), 1.5)
    force = brentq(lambda force: CONTACT * 20 * shares @ (x**2 / (1 + x * force)) - 1, 0, 10)
    start = {"initial": {"prevalence": {"low": 0.02, "medium": 0.1, "high": 0.3}}}
    density = late_density(VARIED | start, method, "count", duration=45, scale=600)
    assert_mean(
        density.sel(state="infectious").data.ravel(), 20 * shares @ (x * force / (1 + x * force))
    )


@cache
def residents(case, method):
    """Return each replicate's density of residents. The runs start away from the equilibrium."""
    born_transient, *rates, crowding = case
    changes = {
        "habitat": {"capacity": 20},
        "infection": None,
        "initial": {"density": 17},
        "population.transient_fraction": born_transient,
        "dispersal": dict(zip(DISPERSAL_KEYS, rates, strict=True)),
        "dispersal.settlement_crowding": crowding,
    }
    density = late_density(changes, method, "count", duration=36, scale=50)
    return density.sel(stage="adult").data.ravel()


@BOTH_METHODS
@pytest.mark.parametrize("case", RESIDENTS, ids=str)
def test_the_density_of_residents(case, method):
    assert_mean(residents(case, method), RESIDENTS[case])


@pytest.mark.slow
def test_halving_the_step_changes_nothing():
    whole, halved = (
        [*shy_and_bold(method), *(residents(case, method) for case in RESIDENTS)]
        for method in ("steps", "half steps")
    )
    assert (stats.ttest_ind(whole, halved, axis=1).pvalue > FALSE_ALARM).all()
    for values, expected in zip(halved, (2.1749, 0.0384, 0.390, *RESIDENTS.values()), strict=True):
        assert_mean(values, expected)
