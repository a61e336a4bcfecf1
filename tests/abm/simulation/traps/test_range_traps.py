import math

import numpy as np
import pandas as pd
import pytest

from abm import load_scenario, simulate
from abm.errors import InputError
from abm.results.tables import table
from abm.scenario.variation import VARIATION_TYPES, factors_by_type, probabilities_by_type
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

DENSITY, NIGHTS, SIGMA = 400, 40, 15
SHARES = 0.5, 0.4, 0.1  # of the three types of `population.variation`
IMMORTAL = {
    "run": {"duration": NIGHTS, "step": 1},
    "space": {"cells": [10, 10], "cell_size": 25, "boundary": "periodic"},
    "habitat": {"capacity": math.inf},
    "population": {"birth_rate": 0, "death_rate": 0},
    "movement": {"diffusion": 400, "home_sigma": SIGMA},
    "initial": {"density": DENSITY},
    "trapping": {
        "positions": [[125, 125]],
        "detection": "range",
        "nights": NIGHTS,
        "sessions": 1,
        "single_catch": False,
        "trappability": 0.05,
    },
}
GRID = {"trapping.positions": None, "trapping.grid": {"traps": [8, 8], "spacing": 10}}


def captures(changes):
    return table(simulate(load_scenario(IMMORTAL, changes)), "captures")


@pytest.mark.parametrize("diffusion", [150, 50_000])
def test_a_lone_trap_has_the_half_normal_hazard_about_the_home(diffusion):
    changes = {"movement.diffusion": diffusion, "record.mice_at": [0], "initial.density": 4000}
    results = simulate(load_scenario(IMMORTAL, changes | {"trapping.trappability": 0.01}))
    mice = table(results, "mice").set_index("id")
    squared = (mice["home_x"] - 125) ** 2 + (mice["home_y"] - 125) ** 2
    expected = NIGHTS * 0.01 * np.exp(-squared / (2 * SIGMA**2)).sum()
    caught = squared[table(results, "captures")["mouse"]]
    assert len(caught) == pytest.approx(expected, abs=4 * math.sqrt(expected))
    assert caught.mean() == pytest.approx(2 * SIGMA**2, rel=4 / math.sqrt(expected))


def test_a_single_catch_trap_is_full_as_often_as_its_hazard_says():
    fast = {"movement.diffusion": 50_000, "trapping.single_catch": True, "trapping.nights": 400}
    caught = captures(fast | {"run.duration": 400, "trapping.trappability": 0.02})
    assert not caught["occasion"].duplicated().any()
    full = -math.expm1(math.log(0.98) * DENSITY * 2 * math.pi * SIGMA**2 / 1e4)
    assert len(caught) / 400 == pytest.approx(full, abs=4 * math.sqrt(full * (1 - full) / 400))


def test_a_mouse_returns_to_its_last_trap_by_the_factor_of_the_response():
    twins = {"trapping.positions": [[125, 125], [125.01, 125]], "trapping.trap_response": 3}
    caught = captures(twins | {"trapping.trappability": 0.2})
    moves = caught.groupby("id")["trap"].diff().dropna()
    assert not caught.duplicated(["id", "occasion"]).any()
    assert (moves == 0).mean() == pytest.approx(0.75, abs=4 * math.sqrt(0.75 * 0.25 / len(moves)))


def test_days_and_the_share_tested_are_followed():
    days = {"trapping.nights": None, "trapping.sessions": None, "trapping.days": [9, 2, 3]}
    caught = captures(GRID | days | {"trapping.tested": {"male": 0.5, "female": 0}})
    assert sorted(set(caught["occasion"])) == [2, 3, 9]
    tested = (caught["serostatus"] != "").groupby(caught["sex"], observed=True)
    assert not tested.any()["female"]
    assert tested.mean()["male"] == pytest.approx(0.5, abs=2 / math.sqrt(tested.size()["male"]))


def test_a_resumed_run_remembers_each_mouses_trap():
    changes = {"trapping.trap_response": 5, "initial.density": 30, "run.record_every": 10}
    plan = make_plan(load_scenario(IMMORTAL, GRID | changes))
    whole = Simulation(plan)
    while whole.engine.step < 20:
        whole.proceed()
    resumed = Simulation(plan, saved={key: value.copy() for key, value in whole.save().items()})
    for simulation in (whole, resumed):
        while not simulation.finished:
            simulation.proceed()
    tables = (pd.DataFrame(each.records().tables["captures"]) for each in (whole, resumed))
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reach": 3}, "Drop `reach`"),
        ({"detection": "point", "reach": 3, "trap_response": 2}, "needs `detection"),
        ({"days": [1]}, "either `days`"),
        ({"days": [99], "nights": None, "sessions": None}, "after the run ends"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        captures({f"trapping.{key}": value for key, value in changes.items()})


@pytest.mark.parametrize("compensatory", [True, False])
def test_wide_ranging_mice_are_caught_more_unless_the_traps_are_compensatory(compensatory):
    """A lone trap's hazard, summed over the homes, is g0 × 2πσ² × the density of a type."""
    changes = {"population.variation": {"home_sigma": 0.5}, "initial.density": 4000}
    changes |= {"trapping.trappability": 0.02, "movement.diffusion": 50_000}
    caught = captures(changes | {"trapping.compensatory": compensatory})["type"].value_counts()
    for name, share, factor in zip(
        VARIATION_TYPES, SHARES, factors_by_type(SHARES, 0.5), strict=True
    ):
        area = 2 * math.pi * (SIGMA * (1 if compensatory else factor)) ** 2 / 1e4
        expected = NIGHTS * 0.02 * area * 4000 * share
        assert caught[name] == pytest.approx(expected, abs=4 * math.sqrt(expected))


def test_with_compensatory_traps_trappability_varies_apart_from_the_range():
    """Each type is caught as its share says. Yet some mice are caught far more than others."""
    density = 80_000
    changes = {"initial.density": density, "trapping.trappability": 0.02, "movement.diffusion": 5e4}
    changes |= {"population.variation.home_sigma": 0.3, "trapping.compensatory": True}
    alike = captures(changes)
    varied = captures(changes | {"population.variation.trappability": 1})
    hazard = -np.dot(SHARES, np.log1p(-probabilities_by_type(SHARES, 1.0, 0.02)))
    for name, share in zip(VARIATION_TYPES, SHARES, strict=True):
        by_mouse = varied.loc[varied["type"] == name, "mouse"].value_counts()
        expected = NIGHTS * hazard * 2 * math.pi * SIGMA**2 / 1e4 * density * share
        assert by_mouse.sum() == pytest.approx(expected, abs=4 * math.sqrt((by_mouse**2).sum()))

    # The pairs of captures of one mouse grow with the mean square of the trappability, 1 + CV².
    (few, few_error), (many, many_error) = map(pairs_of_captures, (alike, varied))
    assert many == pytest.approx(2 * few, abs=4 * math.hypot(many_error, 2 * few_error))
    assert many > few + 4 * math.hypot(many_error, few_error)


def pairs_of_captures(caught):
    """Return the pairs of captures of the same mouse, and the Poisson error of that sum."""
    counts = caught["mouse"].value_counts()
    pairs = counts * (counts - 1) / 2
    return pairs.sum(), math.sqrt((pairs**2).sum())
