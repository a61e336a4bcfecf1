import math

import numpy as np
import pandas as pd
import pytest

from abm import load_scenario, simulate
from abm.errors import InputError
from abm.results.tables import table
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

DENSITY, NIGHTS = 50, 100
# Immortal mice that cross the map in a night, so that each night is an independent draw.
MIXED = {
    "run": {"duration": NIGHTS, "step": 1},
    "space": {"cells": [8, 8], "cell_size": 25, "boundary": "periodic"},
    "habitat": {"capacity": math.inf},
    "population": {"birth_rate": 0, "death_rate": 0},
    "movement": {"diffusion": 20_000},
    "initial": {"density": DENSITY},
    "trapping": {"grid": {"traps": [6, 5], "spacing": 11.3}, "nights": NIGHTS, "sessions": 1},
}
SHORT_SURVEY = {"run.duration": 60, "record.tracks": None}


def captures(scenario, changes):
    return table(simulate(load_scenario(scenario, changes)), "captures")


def test_every_trap_draws_on_the_disc_within_its_reach():
    changes = {"trapping.single_catch": False, "trapping.reach": 4, "initial.density": 2000}
    caught = captures(MIXED, changes)["trap"].value_counts()
    expected = NIGHTS * 0.5 * 2000 * math.pi * 4**2 / 1e4
    assert caught.sum() == pytest.approx(30 * expected, abs=4 * math.sqrt(30 * expected))
    # The spacing is no multiple of the sites, yet the counts are no more uneven than Poisson's.
    assert ((caught - expected) ** 2 / expected).sum() < 30 + 4 * math.sqrt(2 * 30)


def test_a_single_catch_trap_is_full_as_often_as_poisson_says():
    caught = captures(MIXED, {"initial.density": 200})
    assert not caught.duplicated(["occasion", "trap"]).any()
    full, trials = -math.expm1(-0.5 * 200 * math.pi * 5.65**2 / 1e4), 30 * NIGHTS
    assert len(caught) / trials == pytest.approx(
        full, abs=4 * math.sqrt(full * (1 - full) / trials)
    )


def test_a_mouse_within_reach_of_two_traps_enters_one():
    two = {"positions": [[100, 100], [100.01, 100]], "reach": 20, "single_catch": False}
    caught = captures(MIXED, {"trapping": two | {"nights": NIGHTS, "sessions": 1}})
    assert not caught.duplicated(["occasion", "id"]).any()
    each = NIGHTS * DENSITY * math.pi * 20**2 / 1e4 * (1 - 0.5**2) / 2
    assert caught["trap"].value_counts().tolist() == pytest.approx([each] * 2, abs=4 * each**0.5)


def test_trappability_differs_by_class():
    changes = {
        "trapping.trappability": {"male": 0.9, "female": 0.3},
        "trapping.single_catch": False,
    }
    male = captures(MIXED, changes)["sex"] == "male"
    assert male.mean() == pytest.approx(0.75, abs=4 * math.sqrt(0.75 * 0.25 / len(male)))


def test_a_capture_describes_the_mouse_as_it_was_that_night():
    changes = {"record.mice_at": [46], "population.transient_fraction": 0.3, "run.replicates": 2}
    changes |= {"infection.onset_rate": 0.02, "infection.recovery_rate": 0.02}
    changes |= {"infection.import_rate": 0.02}
    results = simulate(load_scenario("example_survey", SHORT_SURVEY | changes))
    caught, mice = table(results, "captures"), table(results, "mice")
    assert sorted(set(caught["occasion"])) == [15, 16, 17, 45, 46, 47]
    assert (caught.groupby("id")[["replicate", "mouse"]].nunique() == 1).all(axis=None)
    assert (caught.groupby("site")["replicate"].nunique() == 1).all()

    night = caught[caught["occasion"] == 46]
    both = night.merge(mice, left_on=["replicate", "mouse"], right_on=["replicate", "id"])
    assert len(both) == len(night) and set(both["date"]) == {"2020-02-16"}
    assert both["state"].nunique() == 4 and both["stage"].nunique() == 4
    assert both["serostatus"].eq("positive").equals(both["state"].isin(["infectious", "recovered"]))
    assert both["age"].eq("adult").equals(both["stage"].isin(["adult", "transient"]))
    assert np.hypot(both["x_x"] - both["x_y"], both["y_x"] - both["y_y"]).max() < 5 + 2.5


def test_observers_do_not_change_the_run():
    watched = load_scenario("example_survey", {"run.duration": 60, "space.sites_per_cell": 16})
    alone = load_scenario(watched, {"trapping": None, "record.tracks": None})
    assert simulate(watched)["count"].equals(simulate(alone)["count"])


def test_a_resumed_run_catches_and_tracks_the_same_mice():
    plan = make_plan(load_scenario("example_survey", {"run.duration": 60}))
    whole = Simulation(plan)
    while whole.engine.step < 16:
        whole.proceed()
    resumed = Simulation(plan, saved={name: np.copy(v) for name, v in whole.save().items()})
    for simulation in (whole, resumed):
        while not simulation.finished:
            simulation.proceed()
    for name in ("captures", "traps", "tracks"):
        ours, theirs = (pd.DataFrame(s.records().tables[name]) for s in (whole, resumed))
        assert len(ours) and ours.equals(theirs)


@pytest.mark.parametrize(
    "run", [{}, {"step": 7}, {"step": 0.3, "record_every": 10}, {"record_every": 30.5}]
)
def test_a_step_ends_on_every_night(run):
    clock = make_plan(load_scenario(MIXED, {"run": {"duration": 365, **run}})).clock
    assert [clock.time(clock.step_at(night)) for night in range(366)] == list(range(366))
    assert clock.step <= run.get("step", 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trapping.web": {"lines": 4, "radii": [5]}}, "exactly one of"),
        ({"trapping.grid.spacing": 100}, "off the map"),
        ({"trapping.grid.traps": [1000, 1000]}, "up to 10,000"),
        ({"trapping.grid.traps": [1, 1]}, "single trap"),
        ({"trapping": {"positions": [[5, 5], [5, 5]]}}, "in one place"),
        ({"trapping.sessions": 2}, "overlap"),
        ({"trapping.start": 50}, "after the run ends"),
        ({"trapping.trappability": 50}, "share from 0 to 1"),
        ({"trapping.trappability": {"male": 1}}, "no value for female"),
        ({"run.record_every": math.pi}, "whole number"),
        ({"record.tracks": "all"}, "number of mice, or a list"),
    ],
)
def test_bad_designs_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(load_scenario(MIXED, changes))


def test_tracks_follow_the_formula_for_the_msd():
    changes = {"trapping": None, "record.tracks": 2000, "initial.density": 100}
    changes |= {"run": {"duration": 8, "record_every": 1, "step": 1}}
    changes |= {"space.cells": [40, 40], "movement": {"diffusion": 100, "home_sigma": 20}}
    tracks = table(simulate(load_scenario(MIXED, changes)), "tracks")
    x, y = (tracks.pivot(index="time", columns="id", values=axis) for axis in "xy")
    assert x.shape == (9, 2000)
    for lag in (1, 8):
        squared = (x.loc[lag] - x.loc[0]) ** 2 + (y.loc[lag] - y.loc[0]) ** 2
        expected = 4 * 20**2 * -math.expm1(-100 * lag / 20**2)
        assert squared.mean() == pytest.approx(expected, abs=4 * squared.sem())


def test_listed_mice_are_followed_from_birth_to_death():
    everyone = {"record.mice_at": list(range(0, 61, 2)), "record.track_every": 2}
    scenario = load_scenario("example_survey", SHORT_SURVEY | everyone)
    mice = table(simulate(scenario), "mice")
    lives = mice.groupby("id")["time"].agg(["min", "max"])
    ids = [int(lives.query(chosen).index[-1]) for chosen in ("min > 0", "min == 0 and max < 60")]
    tracks = table(simulate(load_scenario(scenario, {"record.tracks": ids})), "tracks")
    expected = mice[mice["id"].isin(ids)].drop(columns="birth_time").reset_index(drop=True)
    assert tracks.equals(expected)
