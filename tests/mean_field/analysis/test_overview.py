"""R0, thresholds and equilibria, against closed forms, the papers, and runs."""

import math

import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from mean_field import analyze, r0, r0_from_seroprevalence, smallest_refugium, solve
from mean_field.analysis import linear_solvers


def ak(changes=None):
    return load_scenario("ak_endemic", changes)


def test_the_2002_model():
    summary = analyze(ak({"movement.diffusion": 3})).summary()
    assert [summary[key] for key in ("r0", "critical_capacity", "critical_density")] == approx(
        [2, 20, 10]
    )
    endemic = summary["equilibrium"]
    assert [endemic[key] for key in ("susceptible", "infectious", "growth_rate")] == approx(
        [10, 10, -0.5]
    )
    assert endemic["stable"] is True and summary["disease_free"]["stable"] is False
    speeds = {"population": 2 * math.sqrt(3 * 0.5), "infection": 2 * math.sqrt(3 * 1)}
    assert summary["front_speed"] == approx(speeds)


def test_below_the_threshold_there_is_no_endemic_state_and_no_front():
    analysis = analyze(ak({"habitat.capacity": 15, "movement.diffusion": 1}))
    assert analysis.endemic is None and analysis.front_speed["infection"] is None
    assert analysis.equilibrium.stable and analysis.equilibrium.growth_rate == approx(-0.25)


def test_just_above_the_threshold_the_endemic_state_is_found():
    assert analyze(ak({"habitat.capacity": 20.001})).endemic.infectious == approx(0.0005, rel=1e-3)


def test_infected_births():
    assert analyze(ak({"infection.vertical_transmission": 0.25})).critical_capacity == approx(15)
    analysis = analyze(ak({"habitat.capacity": 15, "infection.infected_birth_fraction": 0.01}))
    assert [analysis.r0, analysis.equilibrium.infectious] == approx([0.75, 0.2707], abs=5e-5)
    assert any("leave out" in note for note in analysis.notes)


@pytest.mark.parametrize(
    ("capacity", "expected", "digits"), [(600, 0.831, 3), (1000, 1.384, 3), (1500, 2.0765, 4)]
)
def test_r0_of_the_seir_model(capacity, expected, digits):
    assert (
        round(r0(load_scenario("allen_seir", {"habitat.capacity": capacity})), digits) == expected
    )


@pytest.mark.parametrize(
    ("capacity", "exchange", "expected", "digits"), [(600, 10, 1.377, 3), (1500, 1, 2.0757, 4)]
)
def test_r0_of_two_patches(capacity, exchange, expected, digits):
    changes = {
        "space.cells": [2, 1],
        "habitat.patches": [{"region": {"rectangle": [1, 0, 2, 1]}, "capacity": capacity}],
        "movement.patch_exchange": {"male": exchange},
    }
    assert round(r0(load_scenario("allen_seir", changes)), digits) == expected


def test_r0_with_a_spillover_host():
    contact = {
        "deer -> deer": 0.1,
        "deer -> vole": 0.02,
        "vole -> deer": 0.03,
        "vole -> vole": 0.01,
    }
    changes = {
        "population.species": ["deer", "vole"],
        "habitat.capacity": {"deer": 40, "vole": 60},
        "infection.contact_rate": contact,
    }
    expected = np.linalg.eigvals([[0.1 * 20, 0.03 * 20], [0.02 * 30, 0.01 * 30]]).max()
    assert r0(ak(changes)) == approx(expected)


@pytest.mark.parametrize("onset", [4, 8 / 3])
def test_r0_from_seroprevalence(onset):
    contact = {"default": 0.002, "male -> any": 0.01}
    changes = {"infection.contact_rate": contact, "infection.onset_rate": onset}
    scenario = load_scenario("allen_seir", changes)
    assert r0_from_seroprevalence(scenario, 0.16) == approx(1 / (1 - 0.16 * (2 + onset) / onset))


@pytest.mark.parametrize(("share", "message"), [(16, "Write 16% as 0.16"), (0.9, "No multiple")])
def test_an_impossible_seroprevalence_is_refused(share, message):
    with pytest.raises(InputError, match=message):
        r0_from_seroprevalence("allen_seir", share)


@pytest.mark.parametrize(
    ("measure", "expected", "critical"),
    [
        ({"kind": "vaccinate", "rate": 0.6}, 2 / 1.6, 20 * 1.6),
        ({"kind": "cull", "rate": 0.2}, 2 * 0.3 / 0.5, 20 * 0.5 / 0.3),
        ({"kind": "cull", "rate": 0.7}, 0, None),
        ({"kind": "reduce_contact", "factor": 0.25}, 0.5, 80),
        ({"kind": "reduce_habitat", "factor": 0.25}, 0.5, 20),
    ],
)
def test_an_intervention_counts_only_when_asked_for(measure, expected, critical):
    scenario = ak({"interventions": [measure | {"start": 10}]})
    unforced, frozen = analyze(scenario), analyze(scenario, at=10)
    assert [unforced.r0, r0(scenario, at=5), frozen.r0] == approx([2, 2, expected])
    assert frozen.critical_capacity == approx(critical)
    assert any("--at" in note for note in unforced.notes) and not frozen.notes


def test_a_closed_population_has_the_classic_r0():
    changes = {
        "population": {"birth_rate": 0, "death_rate": 0},
        "habitat.capacity": math.inf,
        "initial.density": 30,
    }
    analysis = analyze(ak(changes | {"infection.recovery_rate": 2}))
    assert analysis.r0 == approx(1.5)
    assert analysis.critical_capacity is None and analysis.endemic is None
    assert r0(ak(changes)) == math.inf


def test_what_is_undefined_is_none():
    unbounded = ak({"habitat.capacity": math.inf, "initial.density": 1})
    summary = analyze(unbounded).summary()
    assert summary["r0"] is None and summary["equilibrium"]["susceptible"] is None
    with pytest.raises(InputError, match="R0 is not defined"):
        r0(unbounded)
    disease_free = analyze(ak({"infection": None, "initial": None}))
    assert disease_free.r0 is None and disease_free.equilibrium.susceptible == approx(20)


@pytest.mark.parametrize(
    ("changes", "disease_free"),
    [
        ({"population.birth_rate": 0.4, "initial.density": 5}, 0),
        ({"population.birth_rate": 0, "population.immigration_rate": 20}, 20),
    ],
)
def test_a_population_that_cannot_grow_has_the_mice_that_arrive(changes, disease_free):
    analysis = analyze(ak(changes | {"movement.diffusion": 1}))
    assert [analysis.disease_free.susceptible, analysis.r0] == approx(
        [disease_free, disease_free / 10]
    )
    assert analysis.front_speed["population"] is None


def test_the_refugium():
    analysis = analyze("ak_refugium")
    assert [analysis.endemic.susceptible, analysis.endemic.infectious] == approx(
        [9.224, 1.252], abs=5e-4
    )
    assert analysis.endemic.stable and not analysis.disease_free.stable
    assert analysis.front_speed == {"population": None, "infection": None}
    assert 6 < smallest_refugium("ak_refugium") <= 10


@pytest.mark.parametrize(
    ("changes", "width"),
    [({"habitat.capacity": 25}, 0), ({"habitat.patches.0.capacity": 19}, math.inf)],
)
def test_a_refugium_can_be_needless_or_useless(changes, width):
    assert smallest_refugium(load_scenario("ak_refugium", changes)) == width


@pytest.mark.parametrize("shape", [{"disc": [8, 8, 3]}, {"rectangle": [6, 6, 10, 10]}])
def test_the_smallest_refugium_in_a_plane_is_at_the_threshold(shape):
    def scenario(region):
        changes = {"space.cells": [16, 16], "movement.diffusion": 2, "habitat.capacity": 12}
        return load_scenario("ak_refugium", changes | {"habitat.patches.0.region": region})

    def sized(width):
        low = 8 - width // 2
        if "disc" in shape:
            return {"disc": [low + width / 2, low + width / 2, width / 2]}
        return {"rectangle": [low, low, low + width, low + width]}

    width = smallest_refugium(scenario(shape))
    assert r0(scenario(sized(width - 1))) < 1 < r0(scenario(sized(width)))


def test_with_home_ranges_a_faint_infection_holds_steady_where_r0_is_1(rough_country):
    moving = {"movement.patch_exchange": {"male": 0.05}, "population.immigration_rate": 0.01}
    contact = 0.01 / r0(rough_country(moving | {"infection.contact_rate": 0.01}))
    run = {"run.duration": 1000, "run.record_every": 100, "initial.prevalence": 1e-9}
    infectious = solve(rough_country(moving | run | {"infection.contact_rate": contact})).infectious
    # An R0 off by 0.5% would change it by 1% in these 100 days, about two generations.
    assert (infectious[0, -1] / infectious[0, -2]).item() == approx(1, abs=0.005)


@pytest.mark.slow
def test_with_home_ranges_the_endemic_state_is_where_a_run_ends(rough_country):
    scenario = rough_country({"run.duration": 700, "run.record_every": 100})
    endemic, end = analyze(scenario).endemic, solve(scenario).isel(replicate=0, time=-1)
    assert [endemic.susceptible, endemic.infectious] == approx(
        [end.susceptible.item(), end.infectious.item()], 1e-4
    )
    assert endemic.stable and endemic.growth_rate is None


def test_the_iterative_solver_of_huge_grids_gives_the_same_r0(monkeypatch):
    factorised = r0("ak_refugium")
    monkeypatch.setattr(linear_solvers, "FACTORISED_UP_TO", 0)
    assert r0("ak_refugium") == approx(factorised, rel=1e-6)


def test_the_command(hantasim):
    summary = hantasim("analyze", "ak_endemic", "--set", "habitat.capacity=30", "--json").json
    assert [summary["r0"], summary["equilibrium"]["infectious"]] == approx([1.5, 5])
    assert "susceptible 10, infectious 10 (stable)" in hantasim("analyze", "ak_endemic").out
    refused = hantasim("analyze", "ak_endemic", "--at", "1e6")
    assert refused.code == 2 and "outside the run" in refused.err


def test_a_refugium_at_the_edge_counts_only_its_width_on_the_map():
    def scenario(width):
        region = {"rectangle": [0, 0, width, 1]}
        return load_scenario("ak_refugium", {"habitat.patches.0.region": region})

    width, cell = smallest_refugium(scenario(1)), scenario(1).space.cell_size
    assert r0(scenario(width - cell)) < 1 < r0(scenario(width))


@pytest.mark.parametrize("infectious_births", [0.4, 2])
def test_mice_that_cannot_last_while_disease_free_end_where_a_run_does(infectious_births):
    births = {"susceptible": 0.4, "infectious": infectious_births}
    changes = {"population.birth_rate": births, "infection.import_rate": 0.2}
    scenario = ak(changes | {"initial.density": 5, "run.duration": 400})
    equilibrium, end = analyze(scenario).equilibrium, solve(scenario).isel(replicate=0, time=-1)
    assert equilibrium.stable and (equilibrium.infectious > 0) == (infectious_births > 1)
    assert equilibrium.infectious == approx(end.infectious.item(), abs=1e-5)
