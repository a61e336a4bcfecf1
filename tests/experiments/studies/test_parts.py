"""The parts of a study that need no agents."""

import math

import numpy as np
import pytest

import experiments
import mean_field
from abm import load_scenario
from abm.errors import InputError
from abm.scenario.model import build_model
from experiments.intervals import share_interval
from experiments.studies import design, measures, variants
from experiments.studies.draws import ScenarioSet
from experiments.studies.measures import measure_spread
from experiments.studies.variants import read_variants

BASE = load_scenario("study_base")


def standard_scenarios(base, fit):
    mice = ScenarioSet.of(base, variants.Movements.of(fit, variants.simulated_variation(fit, base)))
    return {each.name: design.apply_variant(mice.fitted, each) for each in mice.standard}


def by_class(scenario, values, *words):
    model = build_model(scenario)
    return set(getattr(model.movement, values)[model.classes.where(*words)].tolist())


@pytest.mark.parametrize(
    "drift",
    [
        3.0,
        {"default": 1, "subadult": 2, "adult": 4, "adult male": 3},
        {"default": 1, "female": 4, "male": 3, "subadult male": 2, "subadult female": 2},
    ],
)
def test_residents_get_the_fitted_movement_and_dispersers_keep_that_of_the_base(drift):
    fitted = {"diffusion": {"default": 50, "adult male": 70}, "home_sigma": 9, "home_drift": drift}
    scenario = load_scenario(BASE, variants.fitted_changes(BASE, fitted))
    assert by_class(scenario, "home_diffusion", "subadult") == {100}
    assert by_class(scenario, "home_diffusion", "transient") == {200}
    assert by_class(scenario, "home_diffusion", "adult", "male") == {3, 200}
    assert by_class(scenario, "diffusion", "adult", "male") == {70, 0}
    assert by_class(scenario, "sigma", "subadult") == {9}


def test_each_standard_scenario_changes_what_it_names():
    fit = experiments.fit(diffusion=80, home_sigma=12)
    fitted = load_scenario(BASE, variants.fitted_changes(BASE, fit.movement))
    made = standard_scenarios(BASE, fit)
    assert made[variants.LOW_END] == made[variants.HIGH_END] == fitted
    assert by_class(made[variants.FREE], "sigma") == {0}
    assert by_class(made[variants.FREE], "home_diffusion") == {80}
    assert by_class(made[variants.NO_DISPERSAL], "home_diffusion", "subadult") == {0}
    assert by_class(made[variants.NO_DISPERSAL], "home_diffusion", "transient") == {200}
    assert made[variants.MORE_TRANSIENTS].population.transient_fraction == 0.2
    assert made[variants.MORE_TRANSIENTS].movement == fitted.movement
    assert made[variants.IDENTICAL] == fitted
    settling = made[variants.SETTLING].dispersal
    assert settling.settlement_rate and settling.settlement_crowding == 1


def test_identical_mice_have_the_mean_of_those_that_vary():
    base = load_scenario(BASE, {"population.variation": {"home_sigma": 0.5, "contact_rate": 1}})
    made = standard_scenarios(base, experiments.fit(diffusion=80, home_sigma=12))
    assert len(by_class(made[variants.AS_FITTED], "sigma", "subadult")) == 3
    assert by_class(made[variants.IDENTICAL], "sigma", "subadult") == {12}
    assert not build_model(made[variants.IDENTICAL]).classes.has_types
    assert made[variants.FREE].population.variation.model_dump(exclude_none=True) == {
        "contact_rate": 1
    }


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"movement.home_drift.subadult": 97}, True),  # 2 × 3 m²/day × 29 days is under σ² = 324 m²
        ({"movement.home_drift.subadult": 90}, False),
        ({"movement.home_drift": {"default": 3, "subadult": 100, "transient": 0}}, False),
        ({"population.birth_rate": 0.06001}, True),
        ({"population.transient_fraction": 0.1}, False),
        ({"movement.home_sigma": 19}, False),
        ({"habitat.capacity": 15.01}, False),
    ],
)
def test_only_a_slight_change_makes_a_scenario_nearly_the_same(changes, same):
    assert variants.is_nearly_the_same(BASE, load_scenario(BASE, changes)) == same


def test_a_users_scenario_may_have_the_name_of_a_later_standard_one():
    own, standard = read_variants(
        [{"name": "Identical mice", "movement.home_sigma": 9}, {"name": "settling in vacancies"}]
    )
    assert own.changes == {"movement.home_sigma": 9}
    assert (standard.name, standard.changes) == (variants.SETTLING, {})


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_the_reach_of_diffusing_mice_is_that_of_a_gaussian(boundary):
    x = 2000 if boundary == "reflecting" else 0  # on a ring, half of them leave by the near edge
    tables = {
        "run": {"duration": 100, "record_every": 50},
        "space": {"cells": [400, 1], "cell_size": 10, "boundary": boundary},
        "habitat": {"capacity": math.inf},
        "population": {"birth_rate": 0, "death_rate": 0},
        "infection": {"contact_rate": 0},
        "movement": {"diffusion": 200},
        "initial": {"density": 1, "prevalence": 1},
    }
    focus = {"initial.infected_region": {"rectangle": [x, 0, x + 10, 10]}}
    scenario = load_scenario(tables, focus)
    spread = measure_spread(build_model(scenario), mean_field.solve(scenario))
    expected = 1.6449 * np.sqrt(2 * 200 * np.array([50, 100])) - 5  # from the edge of the focus
    assert spread.reach[0] == pytest.approx([0, *expected], rel=0.005)
    assert spread.speeds == pytest.approx([expected[1] / 100], rel=0.005)
    assert not spread.cramped


def test_the_interval_for_a_difference_of_shares_covers_the_truth():
    from scipy.stats import binom

    found = [share_interval(np.arange(24) < hits) for hits in range(25)]
    ends = np.array([[measures.difference_of_independent(a, b)[1:3] for b in found] for a in found])
    for one, other in ((0.5, 0.5), (0.99, 0.8), (0.1, 0.6)):
        chance = np.outer(*(binom.pmf(range(25), 24, share) for share in (one, other)))
        assert chance[(ends[..., 0] <= one - other) & (one - other <= ends[..., 1])].sum() >= 0.95


def test_a_base_without_a_focus_gets_a_strip_in_the_west():
    base = design.prepare_base(BASE, {"initial": None, "run.replicates": 1}, None)
    assert base.initial.infected_region.rectangle == [0, 0, 125, 250]
    assert (base.initial.prevalence, base.run.replicates) == (0.3, 24)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([], "must hold tables"),
        ([{"movement": {"home_sigma": 3}}], "give each scenario a `name`"),
        ([{"name": "Free difusion"}], "changes nothing.*Free diffusion"),
        ([{"name": "As fitted", "movement.home_sigma": 3}], "names a standard"),
        ([{"name": "a", "run": {"seed": 1}}], "changes 'run'"),
        ([{"name": "a", "movement.diffusion": 1}] * 2, "two scenarios"),
    ],
)
def test_bad_sets_of_scenarios_are_refused(entries, message):
    with pytest.raises(InputError, match=message):
        read_variants(entries)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("example", "--prevalence", 13), "write 13% as 0.13"),
        (("example", "--assume", "--estimate", "habitat.capacity"), "Drop it"),
        (("example", "--simulations", 3), "--simulations is 3"),
        (("example", "--resume", "--force"), "no --force"),
        (("example", "--replicates", 2), "too few"),
        (("example", "--base", "ak_endemic"), 'units = "field"'),
        (("example", "--set", "infection.contact_rate=0"), "above 0"),
        (("example", "--set", "habitat.capcity=3"), "Did you mean 'capacity'"),
        (("example", "--set", "initial.infected_region.rectangle=[0,0,4000,250]"), "Narrow it"),
        (("example", "--scenarios", "absent.toml"), "absent.toml"),
        (("absent.csv",), "absent.csv"),
    ],
)
def test_bad_input_exits_2(hantasim, arguments, message):
    outcome = hantasim("study", *arguments)
    assert outcome.code == 2 and message in outcome.err and not outcome.out
