"""Under dispersal, a run without `initial.density` starts at the mean field's equilibrium."""

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.model import build_model
from abm.scenario.notes import ScenarioNote
from mean_field import solve

BASE = {
    "units": "dimensionless",
    "run": {"duration": 30, "record_every": 15},
    "habitat": {"capacity": 20},
    "population": {"birth_rate": 1, "death_rate": 0.3, "transient_fraction": 0.6},
    "dispersal": {
        "emigration_rate": 0.2,
        "crowded_emigration_rate": 1,
        "settlement_rate": 4,
        "settlement_crowding": 1,
    },
}
DIE_FASTER = {"population.death_rate.transient": 1.2}
BARREN = {"population.birth_rate.transient": 0}
RIVALS = {
    "population.species": ["deer", "brush"],
    "habitat.capacity": {"deer": 20, "brush": 14},
    "habitat.competition_weights": {"brush -> deer": 0.5, "deer -> brush": 0.3},
}
RICH_CELL = {
    "space.cells": [2, 1],
    "habitat.patches": [{"region": {"rectangle": [0, 0, 1, 1]}, "capacity": 50}],
}
CASES = {
    "transients die faster": DIE_FASTER,
    "transients do not breed": BARREN,
    "few vacancies": BARREN | {"dispersal.settlement_crowding": 8, "dispersal.settlement_rate": 40},
    "only transients breed": {"population.birth_rate": {"default": 0, "transient": 6}},
    "no vacancy rule": DIE_FASTER | {"dispersal.settlement_crowding": 0},
    "crowding on births": DIE_FASTER | {"habitat.crowding_on_births": 1},
    "abramson-kenkre": BARREN | {"habitat.competition": "abramson-kenkre"},
    "stages, sexes and types": BARREN
    | {
        "population.birth_rate.default": 3,
        "population.mating": "harmonic",
        "population.maturation_rate": 3,
        "population.maturation_steps": 2,
        "population.types": {"shy": 0.7, "bold": 0.3},
        "dispersal.crowded_emigration_rate": {"default": 0.5, "bold male": 4},
    },
    "immigration": BARREN | RICH_CELL | {"population.immigration_rate": 3},
    "a sink": {"population.birth_rate": 0.1, "population.immigration_rate": 3},
    "competitors": DIE_FASTER | RIVALS,
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_the_mean_field_stays_at_the_start(changes):
    count = solve(load_scenario(BASE, changes))["count"].to_numpy()[0]
    assert count[0].min() > 0
    assert count[-1] == approx(count[0], rel=1e-5)


def test_costly_dispersal_holds_the_mice_below_the_capacity():
    """The start is also the state that the mean field reaches from a low density."""
    scenario = load_scenario(BASE, BARREN)
    start = build_model(scenario).start.totals[0].item()
    reached = solve(load_scenario(scenario, {"initial.density": 1, "run.duration": 100}))
    assert start == approx(reached["susceptible"][0, -1].item(), rel=1e-4)
    assert start < 15


def test_a_species_that_is_crowded_out_starts_with_no_mice():
    changes = BARREN | RIVALS | {"habitat.competition_weights": {"deer -> brush": 4}}
    model = build_model(load_scenario(BASE, changes))
    assert np.array(model.start.totals).ravel().astype(bool).tolist() == [True, False]
    assert ScenarioNote.OUTCOMPETED(species="brush") in model.notes


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (
            {"population.transient_fraction": 0, "dispersal": {"settlement_rate": 1}},
            ScenarioNote.NO_TRANSIENTS_TO_SETTLE,
        ),
        ({"dispersal.settlement_rate": 0}, ScenarioNote.NO_SETTLEMENT_TO_SLOW),
    ],
)
def test_a_key_without_effect_gets_a_note(changes, note):
    assert build_model(load_scenario(BASE, changes)).notes == (note(),)
