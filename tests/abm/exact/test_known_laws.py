"""The exact method against laws that are known exactly. Only sampling error is allowed."""

import numpy as np
import pytest
from scipy import integrate, sparse, stats

from abm import load_scenario, simulate
from abm.scenario.model import build_model
from tests.abm.simulation.test_exact_laws import DSMTS, THIRTY_MICE, exact_moments, master_equation

FALSE_ALARM = 1e-4  # for each comparison
REPLICATES = 20_000
STILL = {"birth_rate": 0, "death_rate": 0}


def one_cell(population, density, changes=None, **tables):
    run = {"duration": 1, "record_every": 1, "replicates": REPLICATES, "method": "exact"}
    scenario = {"units": "dimensionless", "run": run, "habitat": {"capacity": float("inf")}}
    scenario |= {"population": population, "initial": {"density": density}} | tables
    return load_scenario(scenario, changes)


def at_the_end(results, state):
    return results["count"].sel(state=state).isel(time=-1).sum(["species", "sex", "stage"]).values


def assert_law(outcomes, chances):
    """Apply Pearson's χ² test, pooling the outcomes that are expected under ten times."""
    expected = np.ravel(chances) * len(outcomes)
    observed, common = (
        np.bincount(outcomes, minlength=len(expected))[: len(expected)],
        expected >= 10,
    )
    observed, expected = observed[common], expected[common]
    if (rest := len(outcomes) - expected.sum()) > 1:
        observed, expected = (
            np.append(observed, len(outcomes) - observed.sum()),
            np.append(expected, rest),
        )
    assert len(observed) > 1
    assert (
        stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(observed) - 1)
        > FALSE_ALARM
    )


def assert_binomial(outcomes, mice, chance):
    assert_law(outcomes, stats.binom.pmf(np.arange(mice + 1), mice, chance))


@pytest.mark.parametrize("effort", [0.5, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", DSMTS)
def test_means_and_variances_match_the_dsmts_suite(model, effort):
    """Apply DSMTS's Z test of means, and its Y test of variances with a measured error.

    The error of a variance is measured because few of these distributions are normal.
    """
    start, births, immigration, deaths, replicates = DSMTS[model]
    rates = {"birth_rate": births, "death_rate": deaths, "immigration_rate": immigration}
    changes = {"run.duration": 50, "run.replicates": int(replicates * effort)}
    mice = simulate(one_cell(rates, start, changes))["susceptible"].to_numpy()[:, 1:]
    (mean, sd), most = exact_moments(model), stats.t.isf(FALSE_ALARM / 2 / 50, len(mice) - 1)
    assert abs((mice.mean(0) - mean) / sd).max() * np.sqrt(len(mice)) < most
    squares = (mice - mean) ** 2
    assert abs((squares.mean(0) - sd**2) / squares.std(0)).max() * np.sqrt(len(mice)) < most


@pytest.mark.parametrize("replicates", [10_000, pytest.param(500_000, marks=pytest.mark.slow)])
def test_thirty_mice_follow_the_master_equation(replicates):
    changes = THIRTY_MICE | {"run.method": "exact", "run.record_every": 10}
    results = simulate(load_scenario("ak_endemic", changes), replicates=replicates)
    exact = master_equation(10)
    pairs = at_the_end(results, "susceptible"), at_the_end(results, "infectious")
    assert_law(np.ravel_multi_index(pairs, exact.shape), exact)


def forced_master_equation(noise, most=36):
    """Return P(S, I) at time 3 for the scenario of the next test."""
    s, i = (axis.ravel() for axis in np.indices((most, most)))

    def generator(*events):
        total = sparse.csr_array((most**2, most**2))
        for ds, di, rate in events:
            able = np.flatnonzero((rate > 0) & (s + ds < most) & (i + di < most))
            flow = sparse.csr_array((rate[able] * 1.0, (able + ds * most + di, able)), total.shape)
            total += flow - sparse.diags_array(flow.sum(0))
        return total

    crowd = (s + i - 1) / 15
    births, deaths = generator((1, 0, s + i)), generator((-1, 0, s), (0, -1, i))
    crowding = generator((-1, 0, s * crowd), (0, -1, i * crowd))
    contact, cull = generator((-1, 1, s * i)), generator((0, -1, i))

    def change(time, p, contact_factor, cull_rate):
        capacity = np.interp(time, [0, 1, 1.7, 3], [1, 0.2, 1.5, 0.8])
        return (
            births @ p * (1 + 0.9 * np.cos(2 * np.pi * (time - 0.3) / 1.1))
            + deaths @ p * 0.3 * noise(time)
            + crowding @ p / capacity
            + contact @ p * 0.2 * contact_factor
            + cull @ p * cull_rate
        )

    p, times = 1.0 * ((s == 7) & (i == 3)), [0, 0.2, 0.6, 1.2, 1.4, 1.6, 2, 2.2, 2.6, 2.7, 3]
    for start, end in zip(times, times[1:], strict=False):  # noqa: RUF007
        if start == 2.7:
            survivors = stats.binom.pmf(np.arange(most)[:, None], np.arange(most), 0.75)
            p = (survivors @ p.reshape(most, most) @ survivors.T).ravel()
        held = 3 if 0.2 < (start + end) / 2 % 1 < 0.6 else 1, 0.8 * (1.4 <= start < 2)
        p = integrate.solve_ivp(change, (start, end), p, args=held, rtol=1e-6, atol=1e-9).y[:, -1]
    return p.reshape(most, most)


@pytest.mark.parametrize("replicates", [50_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_every_kind_of_forcing_at_once_follows_the_master_equation(replicates, tmp_path):
    (series := tmp_path / "series.csv").write_text("time,factor\n0,1\n1,0.2\n1.7,1.5\n3,0.8\n")
    scenario = one_cell(
        {"birth_rate": 1, "death_rate": 0.3},
        10,
        {"run.duration": 3, "run.record_every": 3, "initial.prevalence": 0.3},
        habitat={"capacity": 15, "competition": "abramson-kenkre"},
        infection={"contact_rate": 0.2},
        forcing=[
            {"kind": "noise", "target": "death_rate", "reversion_rate": 0.2, "volatility": 0.8},
            {"kind": "cycle", "target": "birth_rate", "amplitude": 0.9, "period": 1.1, "peak": 0.3},
            {
                "kind": "interval",
                "target": "contact_rate",
                "start": 0.2,
                "end": 0.6,
                "period": 1,
                "factor": 3,
            },
            {"kind": "series", "target": "capacity", "file": str(series)},
        ],
        interventions=[
            {"kind": "cull", "start": 1.4, "end": 2, "rate": {"infectious": 0.8}},
            {"kind": "cull", "start": 2.7, "fraction": 0.25},
        ],
    )
    exact = forced_master_equation(build_model(scenario).environment.factors[0].signal.at)
    results = simulate(scenario, replicates=replicates)
    pairs = at_the_end(results, "susceptible"), at_the_end(results, "infectious")
    assert_law(np.ravel_multi_index(pairs, exact.shape), exact)


def test_seasonal_arrivals_are_poisson():
    cycle = {"kind": "cycle", "target": "immigration_rate", "amplitude": 1, "period": 1.6}
    scenario = one_cell(STILL | {"immigration_rate": 3}, 0, {"run.scale": 2}, forcing=[cycle])
    mean = 6 * (1 + 1.6 / (2 * np.pi) * np.sin(2 * np.pi / 1.6))
    assert_law(simulate(scenario)["arrivals"].values[:, -1], stats.poisson.pmf(range(30), mean))


def test_a_capacity_that_all_but_vanishes_is_followed():
    """Two mice last until ∫ 2 / K(t) dt, and ∫ dt / (1 + a cos) over a cycle is 1 / √(1 − a²)."""
    amplitude = 1 - 1e-8
    scenario = one_cell(
        STILL,
        2,
        habitat={"capacity": 2 / np.sqrt(1 - amplitude**2), "competition": "abramson-kenkre"},
        forcing=[{"kind": "cycle", "target": "capacity", "amplitude": amplitude, "period": 1}],
    )
    assert_binomial(simulate(scenario)["deaths"].values[:, -1], 1, 1 - np.exp(-1))


def test_litters_are_one_plus_poisson():
    """Only the one infectious mouse breeds, so the young are a compound Poisson sum."""
    rates = {"birth_rate": {"infectious": 6, "default": 0}, "death_rate": 0, "litter_size": 3}
    scenario = one_cell(rates, 1, {"initial.prevalence": 1, "infection.contact_rate": 0})
    young, litters = np.arange(60)[:, None], np.arange(30)
    exact = stats.poisson.pmf(young - litters, 2 * litters) @ stats.poisson.pmf(litters, 2)
    assert_law(simulate(scenario)["births"].values[:, -1], exact)


def test_a_stay_of_several_steps_has_an_erlang_distribution():
    way = {"from": "infectious", "to": "recovered", "rate": 0.8, "steps": 4}
    infection = {"contact_rate": 0, "transitions": [way]}
    results = simulate(one_cell(STILL, 10, {"initial.prevalence": 1}, infection=infection))
    assert_binomial(at_the_end(results, "recovered"), 10, stats.gamma.cdf(0.8 * 4, 4))


SICK = {"initial.prevalence": 0.25}
FIRST_EVENTS = {  # four mice, in an area of 2: the scenario, and the sum of their rates
    "imports": (STILL, SICK | {"infection": {"contact_rate": 0, "import_rate": 0.3}}, 3 * 0.3),
    "a contact exponent": (
        STILL,
        SICK | {"infection": {"contact_rate": 2, "contact_exponent": 0, "reference_density": 0.5}},
        3 * 2 * 0.5 * (1 / 3),
    ),
    "harmonic mating": (
        {"birth_rate": 0.7, "death_rate": 0, "mating": "harmonic"},
        {"initial.density": 2.5},  # five: three of one sex, and two of the other
        0.7 * 2 * 3 * 2 / 5,
    ),
    "competition": (
        STILL | {"species": ["mouse", "vole"]},
        {
            "initial.density": {"mouse": 1.5, "vole": 0.5},
            "habitat.capacity": {"mouse": 4, "vole": 3},
            "habitat.competition": "abramson-kenkre",
            "habitat.competition_weights": {"vole -> mouse": 0.4, "mouse -> vole": 0.7},
        },
        3 * (2 + 0.4) / 2 / 4 + 0.7 * 3 / 2 / 3,
    ),
    "crowding on births": (
        {"birth_rate": 0.5, "death_rate": 0},
        {"habitat.capacity": 3, "habitat.crowding_on_births": 1},
        4 * 0.5 * (1 - 3 / 2 / 3),
    ),
}


@pytest.mark.parametrize("case", FIRST_EVENTS)
def test_the_first_event_comes_at_the_sum_of_the_rates(case):
    population, changes, total = FIRST_EVENTS[case]
    results = simulate(one_cell(population, 2, changes | {"run.scale": 2})).isel(time=-1)
    quiet = results["births"] + results["deaths"] + results["infections"] == 0
    assert_binomial(quiet.values.astype(int), 1, np.exp(-total))


@pytest.mark.parametrize("amplitude", [0, 0.9])
@pytest.mark.parametrize("decay", [0.5, 40])
def test_the_virus_follows_its_equation_and_infects_by_its_integral(amplitude, decay):
    """Two mice shed for ever, and the eight that they may infect never do."""
    infection = {
        "contact_rate": 0,
        "onset_rate": 1e-12,
        "environment": {"shedding_rate": 3, "decay_rate": decay, "uptake_rate": decay / 2},
    }
    forcing = [
        {"kind": "cycle", "target": "shedding_rate", "amplitude": amplitude, "period": 0.7},
        {
            "kind": "cycle",
            "target": "decay_rate",
            "amplitude": amplitude,
            "period": 0.45,
            "peak": 0.1,
        },
    ]
    changes = {"run.scale": 2, "initial.prevalence": 0.2}
    scenario = one_cell(STILL, 5, changes, infection=infection, forcing=forcing * (amplitude > 0))

    def change(time, y):
        shed = 3 * (1 + amplitude * np.cos(2 * np.pi * time / 0.7))
        return shed - decay * (1 + amplitude * np.cos(2 * np.pi * (time - 0.1) / 0.45)) * y[0], y[0]

    solved = integrate.solve_ivp(change, (0, 1), [0, 0], "DOP853", rtol=1e-13, atol=1e-15)
    (virus, dose), results = solved.y[:, -1], simulate(scenario, replicates=5000)
    assert results["virus"].values[:, -1] == pytest.approx(virus, rel=1e-10)
    assert_binomial(at_the_end(results, "susceptible"), 8, np.exp(-decay / 2 * dose))


def test_pulses_take_their_fractions_just_after_the_record_at_their_time():
    pulses = [
        {"kind": "vaccinate", "start": 0, "fraction": 0.3},
        {"kind": "cull", "start": 2 / 3, "period": 1 / 3, "fraction": {"recovered": 0.5}},
    ]
    changes = {"run.record_every": 1 / 3, "infection.contact_rate": 0}
    results = simulate(one_cell(STILL, 10, changes, interventions=pulses))
    assert not results["vaccinated"][:, 0].any() and not results["culled"][:, :3].any()
    assert_binomial(results["vaccinated"].values[:, 1], 10, 0.3)
    assert_binomial(results["culled"].values[:, -1], 10, 0.15)
