"""The periodic R0, against closed forms and against runs of the equations."""

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.model import build_model
from mean_field import analyze, solve
from mean_field.analysis import floquet
from mean_field.notes import MeanFieldNote
from tests import wider_biology as cases

CYCLE = {"kind": "cycle", "target": "capacity", "amplitude": 0.8, "period": 20}
WINTER = {
    "kind": "interval",
    "target": "birth_rate",
    "start": 0.6,
    "end": 1,
    "factor": 0,
    "period": 1,
}


def periodic(changes):
    return floquet.periodic_r0(build_model(load_scenario("ak_endemic", changes)))


def test_under_a_cycle_of_capacity_periodic_r0_is_r0_at_the_mean_density():
    analysis = analyze(load_scenario("ak_endemic", {"habitat.capacity": 24, "forcing": [CYCLE]}))
    assert (analysis.r0, analysis.r0_periodic, analysis.period) == approx(
        (1.2, 1.05056, 20), rel=2e-5
    )


def test_winters_without_births_end_an_infection_whose_r0_is_above_1():
    """⟨N⟩ = K (⟨b⟩ − c), and mice die at ⟨b⟩ on average: R0 = a K (0.6 − 0.5) / 0.6."""
    analysis = analyze(load_scenario("ak_endemic", {"habitat.capacity": 30, "forcing": [WINTER]}))
    assert (analysis.r0, analysis.r0_periodic) == approx((1.5, 0.5), rel=1e-4)


@pytest.mark.parametrize("start, period, fraction", [(7, 2, 0.3), (0.3, 0.1, 0.02)])
def test_a_repeated_cull_counts_and_a_single_one_does_not(start, period, fraction):
    """Culls act as deaths at the rate −log(1 − f)/T: R0 = a K (b − c − that) / b."""
    culls = [
        {"kind": "cull", "fraction": fraction, "start": start, "period": period},
        {"kind": "cull", "fraction": 0.9, "start": 1},
    ]
    assert periodic({"interventions": culls}) == approx(
        2 + 4 * np.log(1 - fraction) / period, rel=1e-4
    )


def test_periodic_r0_is_0_if_the_seasons_kill_the_mice():
    assert periodic({"forcing": [WINTER | {"start": 0.3}]}) == 0


def test_without_seasons_periodic_r0_is_the_plain_r0():
    changes = cases.RESERVOIR | {"infection.vertical_transmission": 0.3}
    assert periodic(changes | {"forcing": [CYCLE | {"amplitude": 0}]}) == approx(1.9, rel=1e-6)


@pytest.mark.parametrize(
    "other", [{"kind": "noise", "reversion_rate": 1, "volatility": 0.1}, CYCLE | {"period": np.pi}]
)
def test_forcing_that_does_not_repeat_gives_a_note_and_no_periodic_r0(other):
    analysis = analyze(
        load_scenario("ak_endemic", {"forcing": [CYCLE, {"target": "capacity"} | other]})
    )
    assert analysis.r0_periodic is None and str(MeanFieldNote.NO_COMMON_PERIOD()) in analysis.notes


PATCHES = cases.RESERVOIR | {
    "space.cells": [4, 1],
    "movement.diffusion": 0.3,
    "habitat.patches": [{"region": {"rectangle": [0, 0, 1, 1]}, "capacity": 80}],
    "infection.onset_rate": 3,
    "forcing": [
        WINTER | {"start": 1.5, "end": 2, "period": 2},
        CYCLE | {"target": "uptake_rate", "period": 4, "region": {"rectangle": [0, 0, 2, 1]}},
    ],
}


def test_following_a_faint_infection_gives_what_the_matrices_do(monkeypatch):
    by_matrices = periodic(PATCHES)
    monkeypatch.setattr(floquet, "DENSE_UNKNOWNS", 0)
    assert periodic(PATCHES) == approx(by_matrices, rel=1e-3)


@pytest.mark.slow
def test_periodic_r0_is_the_threshold_of_a_run_on_a_map():
    changes = PATCHES | {"space.cells": [80, 1], "initial.prevalence": 1e-30}
    number = periodic(changes)
    for margin in (0.995, 1.005):
        rates = {"infection.contact_rate": 0.02, "infection.environment.uptake_rate": 0.04}
        scaled = {key: rate * margin / number for key, rate in rates.items()}
        run = solve(load_scenario("ak_endemic", changes | scaled | {"run.duration": 400}))
        earlier, later = run["infectious"][0].sel(time=[380, 400]).to_numpy()
        assert (later > earlier) == (margin > 1)


@pytest.mark.slow
@pytest.mark.ci
def test_a_patch_that_is_the_best_only_under_the_seasons_is_not_overlooked():
    """The west has R0 = 1. The east has 2 at mean rates, but 0.95: most contact is amid few."""
    east = {"rectangle": [8, 0, 150, 1]}
    changes = {
        "space.cells": [150, 1],
        "movement.diffusion": 0,
        "habitat.capacity": 20,
        "habitat.patches": [{"region": east, "capacity": 30}],
        "forcing": [
            {"kind": "interval", "target": "contact_rate", "region": east, "period": 40}
            | {"start": 0, "end": 20, "factor": 4},
            {"kind": "interval", "target": "capacity", "region": east, "period": 40}
            | {"start": 0, "end": 20, "factor": 0.1},
        ],
    }
    assert periodic(changes) == approx(1, rel=1e-3)


@pytest.mark.slow
@pytest.mark.ci
def test_seasons_so_long_that_the_infection_swings_by_over_1e250_are_followed():
    """The mice keep up, so it is R0 at the mean capacity; on a map, as in one cell."""
    changes = {"forcing": [CYCLE | {"period": 3000}], "space.cells": [110, 1]}
    uneven = {"habitat.patches": [{"region": {"rectangle": [0, 0, 1, 1]}, "capacity": 40.0001}]}
    assert periodic(changes | uneven | {"movement.diffusion": 0.01}) == approx(2, rel=1e-3)


def test_an_infection_that_does_not_settle_gives_a_note_and_no_number(monkeypatch):
    monkeypatch.setattr(floquet, "DENSE_UNKNOWNS", 0)
    monkeypatch.setattr(floquet, "MOST_PERIODS", 1)
    analysis = analyze(load_scenario("ak_endemic", PATCHES))
    assert analysis.r0_periodic is None and str(MeanFieldNote.NO_PERIODIC_ORBIT()) in analysis.notes
