import math

import numpy as np
import pytest

import abm
from abm.scenario.model import build_model
from experiments.presentation.viewer import controls
from experiments.presentation.viewer.controls import CONTROLS

CAPACITY, CONTACT, DIFFUSION, SIGMA, SIGMA_CV, CONTACT_CV, CROWDED, SETTLE, SCALE, SEED = CONTROLS
RIVER = abm.load_scenario("river_refugia")


def apply_controls(scenario, typed):
    return controls.apply_controls(scenario, {control.key: text for control, text in typed.items()})


@pytest.mark.parametrize("name", abm.presets())
def test_entering_the_displayed_values_leaves_the_scenario_unchanged(name):
    scenario = abm.load_scenario(name)
    shown = {control: control.text(scenario) for control in CONTROLS if control.text(scenario)}
    assert apply_controls(scenario, shown) == scenario


def test_classes_and_patches_are_scaled_in_proportion():
    scenario = apply_controls(RIVER, {CAPACITY: "6", SIGMA: "30", SEED: str(2**60 + 1)})
    assert scenario.habitat.capacity == 6
    assert [patch.capacity for patch in scenario.habitat.patches] == [22.5, 22.5]
    assert scenario.movement.home_sigma == {"default": 30, "subadult": math.inf}
    assert scenario.run.seed == 2**60 + 1
    contact = apply_controls(
        abm.load_scenario("allen_seir"), {CONTACT: "0.004"}
    ).infection.contact_rate
    assert contact == {"default": 0.004, "male -> male": 0.02}


def test_the_capacity_control_leaves_a_preference_alone():
    road = {"habitat.patches.0.capacity": None, "habitat.patches.0.preference": 0.1}
    scenario = apply_controls(abm.load_scenario(RIVER, road), {CAPACITY: "6"})
    assert [(p.capacity, p.preference) for p in scenario.habitat.patches] == [
        (None, 0.1),
        (22.5, None),
    ]


def test_a_value_of_zero_or_infinity_can_be_replaced():
    scenario = apply_controls(abm.load_scenario("ak_endemic"), {DIFFUSION: "2", SIGMA: "3"})
    assert (scenario.movement.diffusion, scenario.movement.home_sigma) == (2, 3)


def test_variation_and_dispersal_can_be_added_and_removed():
    assert [control.text(RIVER) for control in (SIGMA_CV, CONTACT_CV, CROWDED, SETTLE)] == ["0"] * 4
    typed = {SIGMA_CV: "0.5", CONTACT_CV: "1.5", CROWDED: "0.01", SETTLE: "0.05"}
    scenario = apply_controls(RIVER, typed)
    variation, dispersal = scenario.population.variation, scenario.dispersal
    assert (variation.home_sigma, variation.contact_rate) == (0.5, 1.5)
    assert (dispersal.crowded_emigration_rate, dispersal.settlement_rate) == (0.01, 0.05)
    alike = apply_controls(scenario, {SIGMA_CV: "0", CONTACT_CV: "0"})
    assert not build_model(alike).classes.has_types


def test_controls_that_do_not_apply_have_no_value():
    typed = abm.load_scenario(RIVER, {"population.types": {"shy": 0.5, "bold": 0.5}})
    healthy = abm.load_scenario("agk_home_range")
    assert [c for c in CONTROLS if c.value(typed) is None] == [SIGMA_CV, CONTACT_CV]
    assert [c for c in CONTROLS if c.value(healthy) is None] == [CONTACT, CONTACT_CV]


def test_only_a_change_of_rates_resets_the_time_step():
    assert apply_controls(RIVER, {SCALE: "2", SEED: "4"}).run.step == RIVER.run.step
    assert apply_controls(RIVER, {CONTACT: "0.1"}).run.step is None


@pytest.mark.parametrize("rule", [None, {"slope": 2, "intercept": -1}, {"classes": {"default": 4}}])
def test_the_capacity_of_a_raster_is_a_factor(rule, tmp_path):
    np.save(tmp_path / "land.npy", [[1.0, 2.0], [3.0, 4.0]])
    changes = {"habitat": {"capacity": tmp_path / "land.npy"}, "habitat.raster": rule}
    scenario = abm.load_scenario(RIVER, changes | {"space.cells": None, "initial": None})
    assert (CAPACITY.label(scenario), CAPACITY.text(scenario)) == ("Capacity (× the map)", "1")
    before, after = map(build_model, (scenario, apply_controls(scenario, {CAPACITY: "1.5"})))
    np.testing.assert_allclose(after.landscape.capacity, 1.5 * before.landscape.capacity)


def test_labels_have_units_only_in_scenarios_with_field_units():
    assert DIFFUSION.label(RIVER) == "Diffusion D (m²/day)"
    assert DIFFUSION.label(abm.load_scenario("ak_endemic")) == "Diffusion D"


@pytest.mark.parametrize(
    ("control", "text", "message"),
    [
        (CAPACITY, "-3", "habitat.capacity"),
        (CAPACITY, "nan", "habitat.capacity"),
        (CONTACT, "0,5", "Contact rate: '0,5' is not a number"),
        (SIGMA, "", "not a number"),
        (SCALE, "0", "run.scale"),
        (SEED, "1.5", "whole number"),
    ],
)
def test_invalid_text_gives_an_error_that_names_the_problem(control, text, message):
    with pytest.raises(abm.InputError, match=message):
        apply_controls(RIVER, {control: text})
