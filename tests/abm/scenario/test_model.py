"""Test the `Model` against closed forms.

The agents and the mean field share the model, so comparing the two cannot find its errors.
"""

import numpy as np
import pytest
from scipy import linalg

from abm import load_scenario
from abm.errors import InputError
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from abm.scenario.notes import ScenarioNote


def model_of(name, changes=None):
    return build_model(load_scenario(name, changes))


def shared_value(model, values, *words):
    """Return the one value that the classes with these words share."""
    (value,) = set(values[model.classes.where(*words)])
    return value


def test_the_key_with_most_words_wins_and_transient_counts_as_two():
    rates = {
        "default": 1,
        "male": 2,
        "adult": 3,
        "adult male": 4,
        "transient female": 5,
        "transient male": 6,
    }
    model = model_of("home_ranges", {"population.death_rate": rates, "initial.density": 1})
    death = model.biology.rates[:, Process.DEATH]
    by_class = death.reshape(model.classes.shape)[0, :, :, 0]
    assert by_class.tolist() == [[1, 1, 3, 5], [2, 2, 4, 6]]


def test_contact_keys_read_source_to_recipient():
    model = model_of("allen_seir", {"infection.contact_rate": {"default": 1, "male -> female": 7}})
    where, contact = model.classes.where, model.biology.contact
    assert contact[where("female", "susceptible"), where("male", "infectious")] == 7
    assert contact[where("male", "susceptible"), where("female", "infectious")] == 1
    assert not contact[:, ~where("infectious")].any()


@pytest.mark.parametrize(
    "changes, shape",
    [
        ({}, (1, 1, 1, 2)),
        ({"population.death_rate.male": 0.6}, (1, 2, 1, 2)),
        ({"population.maturation_rate": 1}, (1, 1, 3, 2)),
        (
            {"population.maturation_rate": {"juvenile": 1}, "population.transient_fraction": 0.1},
            (1, 1, 3, 2),
        ),
        (
            {"population.species": ["deer mouse", "vole"], "population.death_rate.deer mouse": 0.1},
            (2, 1, 1, 2),
        ),
        ({"infection.onset_rate": 1, "infection.recovery_rate": 1}, (1, 1, 1, 4)),
    ],
)
def test_only_what_is_used_becomes_a_class(changes, shape):
    assert model_of("ak_endemic", changes).classes.shape == shape


def test_a_key_that_selects_no_class_gets_a_note():
    (note,) = model_of("ak_endemic", {"population.death_rate.juvenile": 9}).notes
    assert note == ScenarioNote.UNUSED_SELECTOR(key="population.death_rate", selector="juvenile")


def test_transients_have_no_range_unless_a_key_names_them():
    model = model_of("home_ranges")
    assert (
        shared_value(model, model.movement.sigma, "transient"),
        shared_value(model, model.movement.home_diffusion, "transient"),
    ) == (0, 32)
    model = model_of("home_ranges", {"movement.home_sigma.transient": 90})
    assert shared_value(model, model.movement.sigma, "transient") == 90


def test_growth_rate_and_stage_shares_match_the_stage_matrix():
    matrix = np.array([[-0.056, 0, 0.045], [0.048, -0.037, 0], [0, 0.029, -0.008]])
    rates, vectors = linalg.eig(matrix)
    stable = vectors[:, rates.real.argmax()].real
    model = model_of("field_million", {"initial.prevalence": 0})
    assert model.biology.rates[:, Process.CROWDING] == pytest.approx(rates.real.max(), rel=1e-12)
    start = np.array([model.start.density(kind).item() for kind in range(18)]).reshape(2, 3, 3)
    assert start.sum((0, 2)) == pytest.approx(16 * stable / stable.sum())


def test_harmonic_mating_with_unequal_deaths():
    """Each sex has (B/2)/(d + r) adults, so B = 2b Nm Nf/(Nm + Nf) gives r = (b − Σd)/2."""
    model = model_of("allen_seir", {"population.death_rate": {"male": 1.0, "female": 0.2}})
    assert model.start.growth_rates == pytest.approx([(4 - 1.2) / 2])


@pytest.mark.parametrize(
    "capacity, expected", [(40, 10 + np.sqrt(100 + 40 * 3)), (np.inf, 3 / 0.25)]
)
def test_the_equilibrium_with_immigration(capacity, expected):
    births = 1 if capacity == 40 else 0.25
    changes = {
        "population.immigration_rate": 3,
        "habitat.capacity": capacity,
        "population.birth_rate": births,
    }
    assert model_of("ak_endemic", changes).start.totals[0].item() == pytest.approx(expected)


def test_the_two_kinds_of_infected_birth_are_independent():
    changes = {"infection.vertical_transmission": 0.5, "infection.infected_birth_fraction": 0.1}
    young = model_of("ak_endemic", changes).biology.becomes[Process.BIRTH]
    assert young == pytest.approx(np.array([[0.9, 0.1], [0.45, 0.55]]))


def test_a_cell_is_in_a_region_if_its_centre_is():
    patches = [
        {"region": {"rectangle": [0, 0, 2, 1]}, "capacity": 1},
        {"region": {"disc": [4.5, 0.5, 1]}, "capacity": 2},
        {"region": {"river": [[0.5, 2.5], [2.5, 2.5], [2.5, 1.5]], "width": 1}, "capacity": 3},
    ]
    model = model_of(
        "ak_endemic", {"space.cells": [5, 3], "habitat.capacity": 9, "habitat.patches": patches}
    )
    assert model.landscape.capacity[0].tolist() == [
        [1, 1, 9, 2, 2],
        [9, 9, 3, 9, 2],
        [3, 3, 3, 9, 9],
    ]


def test_forcing_multiplies_in_its_region_and_a_short_interval_is_not_missed():
    forcing = [
        {"kind": "cycle", "target": "birth_rate", "amplitude": 0.5, "period": 8, "peak": 1},
        {
            "kind": "interval",
            "target": "birth_rate",
            "start": 4.6,
            "end": 4.7,
            "factor": 11,
            "region": {"rectangle": [1, 0, 2, 1]},
        },
        {"kind": "interval", "target": "capacity", "start": 0, "end": 1, "factor": 0.25},
    ]
    environment = model_of("ak_endemic", {"space.cells": [2, 1], "forcing": forcing}).environment
    births = environment.rates([0.5, 4.5], 1.0)[:, environment.zone[0], 0, Process.BIRTH]
    assert births == pytest.approx(np.array([[1.5, 1.5], [0.5, 1.0]]))
    assert environment.rates([0, 1])[:, 0, 0, Process.CROWDING].tolist() == [4, 1]


def test_noise_has_the_expected_variance_and_autocorrelation():
    noise = {"kind": "noise", "target": "capacity", "reversion_rate": 0.5, "volatility": 0.1}
    long = model_of("ak_endemic", {"forcing": [noise], "run.duration": 20_000})
    path = long.environment.capacity_factor(np.arange(20_000.0))[:, 0]
    autocorrelation = np.exp(-0.5)
    assert path.var() == pytest.approx(
        0.01, rel=4 * np.sqrt(2 * (1 + autocorrelation**2) / (1 - autocorrelation**2) / 20_000)
    )
    assert np.corrcoef(path[1:], path[:-1])[0, 1] == pytest.approx(
        autocorrelation, abs=4 * np.sqrt((1 - autocorrelation**2) / 20_000)
    )

    for per_replicate in (False, True):
        short = model_of("ak_endemic", {"forcing": [noise | {"per_replicate": per_replicate}]})
        paths = [
            short.for_replicate(r).environment.capacity_factor(np.arange(100.0))[:, 0]
            for r in (0, 1)
        ]
        assert (paths[0] == path[:100]).all()
        assert (paths[0] == paths[1]).all() != per_replicate


LOGNORMAL = {"kind": "noise", "target": "capacity", "rule": "exponential", "reversion_rate": 0.5}


@pytest.mark.parametrize("strength", [{"sd": 0.8}, {"volatility": 0.8}])
def test_lognormal_noise_is_stationary_from_the_start_with_a_mean_of_one(strength):
    noise, count = LOGNORMAL | strength | {"per_replicate": True}, 1000
    model = model_of("ak_endemic", {"forcing": [noise], "run.duration": 2})
    paths = [model.for_replicate(r).environment.capacity_factor([0, 2])[:, 0] for r in range(count)]
    logs = np.log(paths)
    assert logs.mean(0) == pytest.approx([-0.32] * 2, abs=4 * 0.8 / np.sqrt(count))
    assert logs.std(0) == pytest.approx([0.8] * 2, rel=4 / np.sqrt(2 * count))
    assert np.corrcoef(logs.T)[0, 1] == pytest.approx(np.exp(-1), abs=4 / np.sqrt(count))
    assert load_scenario(model.scenario, {"run.seed": 1}).forcing == model.scenario.forcing


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either `volatility` or `sd`"),
        ({"sd": 1, "volatility": 1}, "either `volatility` or `sd`"),
        ({"sd": 1, "amplitude": 0.5, "period": 9}, "no `amplitude`"),
        ({"sd": 1, "floor": 0.2}, "Remove `floor`"),
        ({"sd": 30}, "at most 3"),
    ],
)
def test_lognormal_noise_refuses_keys_that_do_not_fit(keys, message):
    with pytest.raises(InputError, match=message):
        model_of("ak_endemic", {"forcing": [LOGNORMAL | keys]})
