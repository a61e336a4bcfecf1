"""Lifelong types and dispersal through the solvers and the analysis, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.model import build_model
from mean_field import analyze, measure_fronts, r0, solve
from mean_field.equations import resolution
from mean_field.equations.coverage import grid_notes
from mean_field.equations.resolution import plan_run_grid
from mean_field.notes import MeanFieldNote
from mean_field.presentation import analysis_lines
from mean_field.solvers.solver import Solver

ACTIVITY = {"shy": 0.25, "bold": 4}
SHY_AND_BOLD = {
    "population.types": {"shy": 0.8, "bold": 0.2},
    "infection.contact_rate": {
        f"{source} -> {recipient}": 0.025 * ACTIVITY[source] * ACTIVITY[recipient]
        for source in ACTIVITY
        for recipient in ACTIVITY
    },
}
KEYS = ("emigration_rate", "crowded_emigration_rate", "settlement_rate", "settlement_crowding")


def dispersing(transient, rates, changes=None):
    """Logistic growth to K = 20, at which every mouse dies at the birth rate of 1."""
    tables = {
        "habitat": {"capacity": 20},
        "population.transient_fraction": transient,
        "dispersal": dict(zip(KEYS, rates, strict=True)),
    }
    return load_scenario("ak_endemic", tables | (changes or {}))


def test_a_few_bold_mice_sustain_an_infection_that_identical_mice_cannot():
    assert r0(load_scenario("ak_endemic", {"infection.contact_rate": 0.025})) == approx(0.5)
    analysis = analyze(scenario := load_scenario("ak_endemic", SHY_AND_BOLD))
    assert [analysis.r0, analysis.critical_capacity] == approx([1.625, 40 / 1.625])
    assert analysis.endemic.infectious == approx(2.1749, rel=1e-4)
    assert solve(scenario)["infectious"][0, -1].item() == approx(2.1749, rel=1e-4)
    shy, bold = (analysis.summary()["endemic"]["by_type"][name] for name in ACTIVITY)
    assert shy["prevalence"] == approx(0.0384, abs=5e-5)
    assert bold["prevalence"] == approx(0.390, abs=5e-4)
    assert bold["susceptible"] + bold["infectious"] == approx(4)
    assert analysis.endemic.by_class["bold infectious"] == approx(bold["infectious"])
    assert "type bold: density 4; prevalence 39.0%" in "\n".join(analysis_lines(analysis))
    assert analyze("ak_endemic").endemic.by_type == {}


def test_variation_in_contact_multiplies_r0_by_one_plus_its_squared_cv():
    changes = {"infection.contact_rate": 0.025, "population.variation": {"contact_rate": 1.5}}
    assert r0(load_scenario("ak_endemic", changes)) == approx(1.625)


@pytest.mark.parametrize(
    ("transient", "rates", "residents"),
    [
        (1, (0, 0, 3, 0), 15),
        (1, (0, 0, 3, 1), 11.3148),
        (0, (0, 2, 3, 0), 13.3333),
        (1, (0.5, 1, 4, 1), 9.2482),
    ],
)
def test_the_density_of_residents(transient, rates, residents):
    scenario = dispersing(transient, rates, {"initial.density": 3})
    analysis = analyze(scenario)
    assert analysis.disease_free.by_class["adult susceptible"] == approx(residents, rel=1e-5)
    assert [analysis.r0, analysis.critical_capacity] == approx([2, 10])
    counts = solve(scenario)["count"].sel(stage="adult")[0, -1]
    assert counts.sum().item() / 1000 == approx(residents, rel=1e-5)


ONLY_RESIDENTS_MEET = {"infection.contact_rate": {"default": 0.4, "transient -> adult": 0}}


@pytest.mark.parametrize("factor", [1, 0.5])
def test_r0_follows_a_case_back_and_forth_between_the_stages(factor):
    """Only residents infect. The share of residents is the same at any capacity."""
    lasting = {"kind": "reduce_habitat", "factor": factor}
    flat = {"kind": "cycle", "target": "capacity", "amplitude": 0, "period": 2}
    changes = ONLY_RESIDENTS_MEET | {"interventions": [lasting], "forcing": [flat]}
    analysis = analyze(dispersing(1, (0.5, 1, 4, 1), changes), at=1)
    share = 9.2482 / 20
    settling = 4 * (1 - share)
    time = np.linalg.solve([[1 + 1.5, -settling], [-1.5, 1 + settling]], [share, 1 - share])
    expected = 0.4 * 20 * factor * time[0]
    assert [analysis.r0, analysis.r0_periodic] == approx([expected] * 2, rel=1e-4)
    assert analysis.critical_capacity == approx(20 * factor / expected, rel=1e-4)


def test_crowding_may_slow_a_class_that_never_settles():
    scenario = dispersing(1, (0, 0, {"female": 3}, {"male": 1}))
    by_class = analyze(scenario).disease_free.by_class
    assert by_class["female adult susceptible"] == approx(7.5)


ON_A_MAP = {
    "space": {"cells": [7, 6], "cell_size": 1},
    "habitat.patches": [
        {"region": {"disc": [2, 2, 1.5]}, "capacity": 40},
        {"region": {"disc": [5.5, 4.5, 0.6]}, "capacity": 1e-4},
    ],
    "population.variation": {"home_sigma": 0.3, "contact_rate": 0.5},
    "movement": {"diffusion": {"default": 100, "transient": 1}, "home_sigma": 1.5},
}


@pytest.mark.parametrize("preference", [pytest.param(None, marks=pytest.mark.slow), "capacity"])
def test_on_a_map_the_pde_agrees_with_lsoda_and_ends_at_the_equilibrium(monkeypatch, preference):
    changes = ON_A_MAP | {"habitat.preference": preference, "infection.contact_rate": 0.5}
    model = build_model(dispersing(0.5, (0.5, 1, 4, 1), changes))
    stepped, exact = Solver(model, tolerance=3e-5), Solver(model)
    stepped.advance(2)
    early = stepped.state
    stepped.advance(60)
    endemic = analyze(model).endemic
    assert endemic.stable
    assert stepped.density() == approx(list(endemic.by_class.values()), rel=1e-4)
    monkeypatch.setattr(resolution, "SMALL_SYSTEM", 1000)
    exact.advance(2)
    assert early == approx(exact.state, rel=5e-3, abs=1e-4)


def test_a_stay_that_dispersal_ends_counts_in_the_note_on_slow_ranges():
    def notes(rates):
        changes = {key: ON_A_MAP[key] for key in ("space", "habitat.patches", "movement")}
        return grid_notes(plan_run_grid(build_model(dispersing(0, rates, changes))))

    assert not notes((0.5, 1, 4, 0))
    (note,) = notes((4, 5, 4, 0))
    assert note.kind is MeanFieldNote.SLOW_HOME_RANGE
    assert note.values["lifetime"] == approx(1 / (1 + 4 + 5))


INVADING = {
    "space": {"cells": [600, 1], "cell_size": 0.25},
    "movement": {"diffusion": {"default": 0, "transient": 1}},
    "initial": {"region": {"rectangle": [0, 0, 3, 1]}},
}


def test_a_front_carried_by_transients_moves_at_the_predicted_speed():
    scenario = dispersing(0, (1, 0, 1, 0), INVADING | {"infection": None})
    steepness = np.linspace(0.1, 3, 2000)
    # Every mouse bears residents at the rate 1, dies at 0.5, and changes stage at 1.
    growth = [np.linalg.eigvals([[-0.5, 2], [1, mu**2 - 1.5]]).max() for mu in steepness]
    predicted = analyze(scenario).front_speed["population"]
    assert predicted == approx(min(growth / steepness), rel=1e-4)
    assert measure_fronts(solve(scenario))["speed"].values[0] == approx(predicted, rel=0.03)


@pytest.mark.parametrize("rates", [(0, 2, 1, 0), (1, 0, 3, 1)])
def test_a_front_that_crowding_may_push_gets_a_note_and_no_speed(rates):
    analysis = analyze(dispersing(0, rates, INVADING))
    assert analysis.front_speed["population"] is None
    assert analysis.front_speed["infection"] > 0
    assert str(MeanFieldNote.PUSHED_FRONT()) in analysis.notes


def test_sexes_that_disperse_differently_have_no_front_speed_under_harmonic_mating():
    mating = {"population.mating": "harmonic", "population.birth_rate": 2}
    analysis = analyze(dispersing(0, ({"male": 1, "female": 0.1}, 0, 1, 0), INVADING | mating))
    assert analysis.front_speed["population"] is None
    assert str(MeanFieldNote.NONLINEAR_FRONT()) in analysis.notes
