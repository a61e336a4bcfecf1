"""Lifelong types, and `population.variation` as shorthand for them."""

import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from abm.scenario.biology import Process
from abm.scenario.classes import Classes
from abm.scenario.model import build_model
from abm.scenario.notes import ScenarioNote

TYPES = {"population.types": {"shy": 0.8, "bold": 0.2}}
RANGES = {"movement": {"diffusion": 1, "home_sigma": {"default": 2, "male": 3}}}


def model_with(changes):
    return build_model(load_scenario("ak_endemic", changes))


def mean_and_cv(classes, values, *words):
    """Return the mean and the CV, over the types, of a [class] value among some mice."""
    by_type = np.array([values[classes.where(name, *words)][0] for name in classes.types])
    shares = list(classes.type_shares.values())
    mean = np.dot(shares, by_type)
    assert (np.diff(by_type) > 0).all()
    return mean, np.sqrt(np.dot(shares, (by_type - mean) ** 2)) / mean


@pytest.mark.parametrize("cv", [0.01, 0.54, 0.95, 2, 5])
def test_sigma_keeps_its_mean_and_has_exactly_the_cv_in_each_class(cv):
    scenario = load_scenario("ak_endemic", RANGES | {"population.variation.home_sigma": cv})
    classes = Classes(scenario)
    sigma = classes.values("movement.home_sigma", scenario.movement.home_sigma)
    assert mean_and_cv(classes, sigma, "female") == approx((2, cv), rel=1e-8)
    assert mean_and_cv(classes, sigma, "male") == approx((3, cv), rel=1e-8)


def test_each_value_has_its_own_cv_and_contact_varies_at_both_ends():
    model = model_with(RANGES | {"population.variation": {"home_sigma": 0.5, "contact_rate": 3}})
    classes, contact = model.classes, model.biology.contact
    assert mean_and_cv(classes, model.movement.sigma, "female") == approx((2, 0.5))
    shares = np.array([classes.type_shares[member.type] for member in classes])
    from_average_source = contact @ (shares * classes.where("male"))
    to_average_recipient = (shares * classes.where("male")) @ contact
    assert mean_and_cv(classes, from_average_source, "susceptible") == approx((0.1, 3))
    assert mean_and_cv(classes, to_average_recipient, "infectious") == approx((0.1, 3))


@pytest.mark.parametrize(("mean", "cv"), [(1e-4, 2), (0.1, 0.6), (0.3, 1), (0.5, 0.6), (0.9, 0.1)])
def test_trappability_keeps_its_mean_and_cv_and_stays_a_probability(mean, cv):
    classes = model_with({"population.variation.trappability": cv}).classes
    values = classes.values("trapping.trappability", mean)
    assert mean_and_cv(classes, values) == approx((mean, cv), rel=1e-7)
    assert values.max() <= 1


def test_a_cv_that_no_probabilities_can_have_is_refused_with_one_that_they_can():
    classes = model_with({"population.variation.trappability": 0.6}).classes
    with pytest.raises(InputError, match=r"at most 0\.25\."):
        classes.values("trapping.trappability", 0.8)
    classes = model_with({"population.variation.trappability": 0.25}).classes
    assert classes.values("trapping.trappability", 0.8).max() <= 1


def test_no_variation_makes_no_types():
    assert not model_with({"population.variation.home_sigma": 0}).classes.has_types


def test_the_shares_hold_at_birth_and_on_arrival_but_not_among_mice_that_die_faster():
    death = {"population.death_rate.bold": 1, "population.immigration_rate": 2}
    model = model_with(TYPES | death | {"initial": {"density": 10}})
    bold = model.classes.where("bold")
    assert model.biology.becomes[Process.BIRTH] @ bold == approx(0.2)
    assert model.biology.rates[bold, Process.IMMIGRATION].sum() == approx(0.4)
    r = model.start.growth_rates[0]
    assert 0.8 / (0.5 + r) + 0.2 / (1 + r) == approx(1)
    founders = sum(model.start.density(kind).item() for kind in np.flatnonzero(bold))
    assert founders == approx(10 * 0.2 / (1 + r))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population.types": {"shy": 0.8, "bold": 0.3}}, "population.types.*sum to 1.1"),
        ({"population.types": {"shy": 80, "bold": 20}}, "'shy', use a share above 0"),
        ({"population.types": ["shy", "bold"]}, "Give each type its share"),
        ({"population.types": {"male": 0.5, "bold": 0.5}}, "'male'.*it is a sex"),
        ({"population.types": {"transient": 0.5, "bold": 0.5}}, "it is a stage"),
        ({"population.types": {"exposed": 0.5, "bold": 0.5}}, "it is a state"),
        ({"population.types": {"mouse": 0.5, "bold": 0.5}}, "names a species"),
        ({"population.types": {"default": 0.5, "bold": 0.5}}, "selects all mice"),
        ({"population.types": {"very shy": 0.5, "bold": 0.5}}, "not a single word"),
        ({"population.types": {f"t{n}": 1 / 128 for n in range(128)}}, "256 classes.*types"),
        (TYPES | {"population.variation.home_sigma": 1}, "either `types` or `variation`"),
        (TYPES | {"population.death_rate.blod": 1}, "selects no mice.*bold"),
        (TYPES | {'population.death_rate."shy bold"': 1}, "no mouse is both bold and shy"),
        ({"population.variation.home_sigma": 54}, "not a percentage"),
        ({"population.variation.sigma": 0.5}, "not a known key.*home_sigma"),
        ({"population.variation.home_sigma": 1, "population.species": "low"}, "named 'low'"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("ak_endemic", changes)


def test_variation_with_nothing_to_act_on_gets_a_note():
    variation = {"population.variation": {"home_sigma": 0.5, "contact_rate": 1}}
    assert not model_with(variation | RANGES).notes
    notes = model_with(variation | {"infection": None, "initial": None}).notes
    assert notes == (ScenarioNote.NO_RANGES_TO_VARY(), ScenarioNote.NO_CONTACT_TO_VARY())
