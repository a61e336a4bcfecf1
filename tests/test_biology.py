"""Optional biology against closed forms, in the analysis, the ODE, the SDE and the agents."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import abm
import mean_field
from abm.results import table
from tests import wider_biology as cases

# Each case is (changes, R0, steady densities). In the last case, mice die at c + N/2K = 3/4.
STEADY = {
    "protected": (
        cases.PROTECTED,
        2,
        {"susceptible": 10, "infectious": 20 / 3, "protected": 10 / 3},
    ),
    "chronic": (cases.CHRONIC, 2, {"susceptible": 10, "acute": 10 / 3, "chronic": 20 / 3}),
    "reservoir": (cases.RESERVOIR, 1.6, {"susceptible": 12.5, "infectious": 7.5, "virus": 11.25}),
    "competitor": (cases.COMPETITOR, 1.4, {"susceptible": 10 + 15, "infectious": 4}),
    "frequency": (
        cases.FREQUENCY_DEPENDENT | {"habitat.capacity": 16},
        2,
        {"susceptible": 4, "infectious": 4},
    ),
    "crowded contact": (
        {"infection.contact_exponent": 2, "infection.reference_density": 16},
        2.5,
        {"susceptible": 8, "infectious": 12},
    ),
    "incubation": (cases.incubation(2, 3), 2 * (6 / 7) ** 3, {"susceptible": 10 * (7 / 6) ** 3}),
    "fewer births": (
        {"habitat.crowding_on_births": 0.5},
        8 / 3,
        {"susceptible": 7.5, "infectious": 12.5},
    ),
}
STEADY_CASES = pytest.mark.parametrize("changes, r0, steady", STEADY.values(), ids=STEADY)


def endemic(changes, **run):
    return abm.load_scenario("ak_endemic", changes | {f"run.{k}": v for k, v in run.items()})


@STEADY_CASES
def test_the_equations_give_the_closed_forms(changes, r0, steady):
    assert mean_field.r0(endemic(changes)) == approx(r0, rel=1e-6)
    end = mean_field.solve(endemic(changes)).isel(time=-1, replicate=0)
    assert {name: float(end[name]) for name in steady} == approx(steady, rel=1e-4)


@STEADY_CASES
@pytest.mark.parametrize("side", ["agents", pytest.param("sde", marks=pytest.mark.slow)])
def test_the_stochastic_sides_give_the_closed_forms_within_sampling_error(
    changes, r0, steady, side
):
    """With 2,000 mice or so, the finite population shifts a mean by about 1 part in 1,000."""
    scenario = endemic(changes, duration=70, replicates=8, scale=120)
    if side == "agents":
        results = abm.simulate(scenario, threads=1)
    else:
        results = mean_field.solve(scenario, noise=True)
    for name, expected in steady.items():
        means = results[name].sel(time=slice(35, None)).mean("time").to_numpy()
        assert abs(means.mean() - expected) < stats.t.isf(1e-4, 7) * stats.sem(means), name


@pytest.mark.parametrize("capacity", [4, 40, 4000])
def test_frequency_dependence_has_no_critical_capacity(capacity):
    analysis = mean_field.analyze(
        endemic(cases.FREQUENCY_DEPENDENT | {"habitat.capacity": capacity})
    )
    assert (analysis.r0, analysis.critical_capacity) == (approx(2), None)


def test_the_infection_ends_at_a_competitor_density_of_25():
    assert mean_field.r0(endemic(cases.COMPETITOR | {"habitat.capacity.vole": 50})) == approx(1)


def test_a_relapse_counts_in_r0():
    """An infectious spell lasts 1/(1 + 3), and comes again with the chance 3/4 × 4/5."""
    relapse = [{"from": "recovered", "to": "infectious", "rate": 4}]
    changes = {"infection.recovery_rate": 3, "infection.transitions": relapse}
    assert mean_field.r0(endemic(changes)) == approx(2 / 4 / (1 - 3 / 5), rel=1e-6)


def test_recovered_mice_infect_if_their_state_has_infectiousness():
    changes = {"infection.recovery_rate": 1, "infection.states.recovered.infectiousness": 0.5}
    assert mean_field.r0(endemic(changes)) == approx(2 * (1 / 2 + 0.5 / 2))


CLOSED = {
    "units": "dimensionless",
    "run": {"duration": 1, "record_every": 1},
    "habitat": {"capacity": float("inf")},
    "population": {"birth_rate": 0, "death_rate": 0},
    "initial": {"density": 1},
}


def test_competing_transitions_have_independent_erlang_waiting_times():
    transitions = [
        {"from": "infectious", "to": "recovered", "rate": 1, "steps": 3},
        {"from": "infectious", "to": "susceptible", "rate": 0.5, "steps": 2},
    ]
    changes = {
        "infection": {"contact_rate": 0, "transitions": transitions},
        "initial.prevalence": 1,
    }
    left = mean_field.solve(abm.load_scenario(CLOSED, changes))["infectious"][0, -1]
    assert left == approx(stats.gamma.sf(1, 3, scale=1 / 3) * stats.gamma.sf(1, 2, scale=1))


def test_with_steps_of_maturation_hardly_any_mouse_is_adult_early():
    """Each step takes a geometric number of time steps, so the age at maturity is their sum."""
    changes = {
        "population": {"birth_rate": 1, "death_rate": 0, "maturation_rate": {"juvenile": 1}},
        "population.maturation_steps": 6,
        "run": {"duration": 3, "step": 0.01, "scale": 5000},
        "record.mice_at": [3],
    }
    results = abm.simulate(abm.load_scenario(CLOSED, changes), threads=1)
    assert results["stage"].to_numpy().tolist() == ["juvenile", "adult"]
    born = table(results, "mice").dropna(subset="birth_time")
    steps_lived = np.round((3 - born["birth_time"].to_numpy(float)) / 0.01) - 1
    for ages in (steps_lived < 50, (steps_lived >= 50) & (steps_lived < 150)):
        chance = stats.binom.sf(5, steps_lived[ages], 0.06)
        adults = (born["stage"][ages] == "adult").sum()
        assert abs(adults - chance.sum()) < 4 * np.sqrt((chance * (1 - chance)).sum())


@pytest.mark.parametrize("exponent", [0, 2])
def test_a_mouse_is_not_among_its_own_contacts(exponent):
    """Of two mice, the susceptible sees N = 1, the reference: so the exponent changes nothing."""
    pair = {"initial": {"density": 2, "prevalence": 0.5}, "run.replicates": 2000, "run.step": 0.01}
    infection = {"contact_rate": 1, "contact_exponent": exponent, "reference_density": 1}
    results = abm.simulate(abm.load_scenario(CLOSED, pair | {"infection": infection}), threads=1)
    spared = int((results["susceptible"][:, -1] > 0).sum())
    assert stats.binomtest(spared, 2000, 0.99**100).pvalue > 1e-3


def test_a_lone_mouse_is_crowded_by_its_competitor_alone():
    changes = {
        "population.species": ["mouse", "vole"],
        "habitat": {"capacity": 2, "competition": "abramson-kenkre"},
        "habitat.competition_weights": {"vole -> mouse": 3},
        "run": {"duration": 1, "step": 0.01, "replicates": 2000},
    }
    alive = abm.simulate(abm.load_scenario(CLOSED, changes), threads=1)["count"][:, -1]
    assert alive.sel(species="vole").sum() == 2000
    assert stats.binomtest(int(alive.sel(species="mouse").sum()), 2000, 0.985**100).pvalue > 1e-3


def test_crowding_on_births_leaves_the_logistic_capacity_as_the_equilibrium():
    changes = {"habitat.crowding_on_births": 0.7, "space": None, "initial.density": 3}
    changes |= {"population.maturation_steps": 3, "run": {"duration": 6000}}
    end = mean_field.solve(abm.load_scenario("field_million", changes)).isel(time=-1)
    assert (end["susceptible"] + end["exposed"] + end["infectious"]).item() == approx(16, rel=1e-5)


def test_onset_and_recovery_rates_equal_declared_transitions_even_when_forced():
    forcing = [
        {"kind": "cycle", "target": target, "amplitude": 0.5, "period": 3}
        for target in ("onset_rate", "recovery_rate")
    ]
    transitions = [
        {"from": "exposed", "to": "infectious", "rate": 4},
        {"from": "infectious", "to": "recovered", "rate": 0.2},
    ]
    short, long = (
        abm.simulate(endemic(changes | {"forcing": forcing}, duration=5, scale=20))["count"]
        for changes in (
            {"infection.onset_rate": 4, "infection.recovery_rate": 0.2},
            {"infection.transitions": transitions},
        )
    )
    assert short.sel(state="recovered").any() and short.equals(long)


def test_the_deer_mice_have_the_seroprevalences_to_which_they_were_tuned():
    by_class = mean_field.analyze("sin_nombre").endemic.by_class
    for sex, expected in (("male", 0.185), ("female", 0.088)):
        adults = {
            name.split()[-1]: d for name, d in by_class.items() if name.startswith(f"{sex} adult")
        }
        positive = adults["chronic"] + adults["protected"]
        assert positive / sum(adults.values()) == approx(expected, abs=5e-4)
