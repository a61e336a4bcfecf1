"""Each process follows its rate law, and the engine's optimisations change no result."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm.engine import driver
from abm.engine.mice import LedgerEntry
from abm.engine.runtime import state
from abm.simulation.agent_tables import mice_table

MICE = 100_000
SMALL_FIELD = {"space.cells": [40, 30], "run.scale": 3, "run.duration": 1000}
LAKES = {
    "habitat.patches": [
        {"region": {"disc": [500, 400, 300]}, "capacity": 30},
        {"region": {"disc": [60, 60, 50]}, "capacity": 0},
        {"region": {"disc": [500, 500, 120]}, "capacity": 0},
    ]
}


def assert_binomial(count, trials, chance):
    assert abs(count - trials * chance) < 4 * np.sqrt(trials * chance * (1 - chance))


def test_events_exclude_each_other_and_have_chance_rate_times_step(engine, advance):
    rates = {"population.birth_rate": 3, "population.death_rate": 2, "infection.import_rate": 1}
    changes = {"run.scale": MICE, "run.step": 0.1, "infection.contact_rate": 0, "run.duration": 1}
    ledger = advance(engine(rates | changes), 1).population.ledger()
    for entry, chance in (
        (LedgerEntry.BIRTHS, 0.3),
        (LedgerEntry.DEATHS, 0.2),
        (LedgerEntry.INFECTIONS, 0.1),
    ):
        assert_binomial(ledger[entry], MICE, chance)


def test_a_mouse_does_not_crowd_itself(engine, advance):
    habitat = {"habitat.capacity": 1, "habitat.competition": "abramson-kenkre", "run.step": 0.1}
    for per_cell, chance in ((1, 0), (3, 0.2)):
        mice = engine(habitat | {"space.cells": [100, 100], "initial.density": per_cell})
        deaths = advance(mice, 1).population.ledger()[LedgerEntry.DEATHS]
        assert abs(deaths - 10_000 * per_cell * chance) <= 4 * np.sqrt(10_000 * per_cell * chance)


def test_litters_keep_the_birth_rate_and_are_born_at_the_mothers_home(engine, advance):
    changes = {
        "population": {"birth_rate": 1, "death_rate": 0, "litter_size": 5},
        "space.cells": [300, 300],
        "run": {"duration": 0.5, "step": 0.5},
    }
    mice = mice_table(advance(engine(changes), 1))
    litters = mice[mice["birth_time"] == 0].groupby(["home_x", "home_y"]).size()
    assert_binomial(len(litters), 90_000, 0.1)
    assert litters.mean() == pytest.approx(5, abs=4 * np.sqrt(4 / len(litters)))
    assert_binomial((litters == 1).sum(), len(litters), stats.poisson.pmf(0, 4))


def test_a_new_adult_settles_where_it_stands_unless_it_stays_a_transient(engine, advance):
    changes = {
        "population.maturation_rate": {"juvenile": 0.5},
        "population.death_rate": {"default": 0, "adult": 1e-6},
        "population.birth_rate": 0.3,
        "population.transient_fraction": 0.25,
        "movement": {"diffusion": 50, "home_sigma": 5},
        "space": {"cells": [60, 60], "cell_size": 5},
        "run": {"duration": 1, "step": 1},
    }
    mice = engine(changes)
    before = mice_table(mice).set_index("id").query("stage == 'juvenile'")
    after = mice_table(advance(mice, 1)).set_index("id").loc[before.index]
    young, settled, transient = (after["stage"] == s for s in ("juvenile", "adult", "transient"))
    assert_binomial(transient.sum(), (~young).sum(), 0.25)
    assert (after["home_x"] == before["home_x"])[young].all()
    assert (after["home_x"] == before["x"])[settled].all()
    assert (after["home_x"] == after["x"])[transient].all()
    assert (before["home_x"] != before["x"])[settled].mean() > 0.5


def test_a_hostile_cell_is_thinned_without_shortening_the_step(engine, advance):
    base = {"space.cells": [100, 1], "initial.density": 20, "run.scale": 100}
    hostile = [{"region": {"rectangle": [0, 0, 2, 1]}, "capacity": 0.01}]
    mice = engine(base | {"habitat.patches": hostile}, "ak_endemic")
    assert mice.clock.step == engine(base, "ak_endemic").clock.step
    survivors = (mice_table(advance(mice, 1))["x"] < 2).sum()
    assert 0 < survivors < 4000 / (20 / 0.01 * mice.clock.step)
    assert mice.population.ledger()[LedgerEntry.CAPPED] == 4000


@pytest.mark.parametrize("optimisation", ["packed census", "sorting", "threads"])
@pytest.mark.parametrize("land", [{}, LAKES], ids=["flat", "lakes"])
def test_optimisations_do_not_change_the_mice(engine, advance, monkeypatch, optimisation, land):
    expected = mice_table(advance(engine(SMALL_FIELD | land, "field_million"), 60))
    if optimisation == "packed census":
        monkeypatch.setattr(state, "SMALL_MAP", 10**9)
    monkeypatch.setattr(
        "abm.engine.runtime.population.SHARD_SIZE",
        100 if optimisation != "packed census" else 16384,
    )
    monkeypatch.setattr(driver, "MIN_MICE_PER_THREAD", 100)
    if optimisation == "sorting":
        monkeypatch.setattr(driver, "MIN_CELLS_TO_SORT", 0)
        monkeypatch.setattr(driver, "STEPS_BETWEEN_SORTS", 7)
    mice = engine(
        SMALL_FIELD | land, "field_million", threads=3 if optimisation == "threads" else 1
    )
    for step in range(10, 61, 10):
        advance(mice, step)
    pd.testing.assert_frame_equal(mice_table(mice), expected)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_packed_census_is_unpacked_when_it_fills_up(engine, advance, monkeypatch, threads):
    """Each cell grows from 100 mice to 2,000, more than a byte holds; the shards fill up too."""
    changes = {"space.cells": [70, 1], "initial.density": 1, "run.scale": 100, "run.step": 0.1}
    monkeypatch.setattr(driver, "MIN_MICE_PER_THREAD", 100)
    monkeypatch.setattr("abm.engine.runtime.population.SHARD_SIZE", 4000)
    mice = engine(changes, "ak_endemic", threads)
    assert advance(mice, 1)._stepper.census.half_full
    assert not advance(mice, 100)._stepper.census.half_full
    assert len(mice.population) > 70 * 1500
    monkeypatch.setattr(state, "SMALL_MAP", 10**9)
    pd.testing.assert_frame_equal(
        mice_table(mice), mice_table(advance(engine(changes, "ak_endemic"), 100))
    )


def test_founder_totals_are_rounded_not_drawn(engine):
    changes = {"habitat.capacity": 30, "run.scale": 2, "initial.density": 15}
    assert engine(changes, "ak_endemic").population.class_counts(2).tolist() == [27, 3]
    mice = mice_table(engine({"space.cells": [9, 7], "initial.prevalence": 0.3}, "field_million"))
    assert (len(mice), (mice["state"] == "infectious").sum()) == (63, 19)


def test_the_tight_census_of_types_is_loosened_when_it_fills_up(engine, advance, monkeypatch):
    """Six infectious groups get four bits each, until some cell has eight mice of one."""
    changes = {"space.cells": [12, 12], "run.step": 0.1, "initial.density": 16}
    changes |= {"habitat.capacity": 3000, "population.variation": {"contact_rate": 0.3}}
    changes |= {"infection.contact_rate": {"default": 2e-4, "adult male -> adult male": 4e-4}}
    changes |= {"population.birth_rate": 0.3, "initial.prevalence": 0.5}
    mice = engine(changes, "field_million")
    assert advance(mice, 1)._stepper.census.mask.tolist() == [255, *[15] * 6]
    assert advance(mice, 2500)._stepper.census.mask.min() > 15
    monkeypatch.setattr(state, "SMALL_MAP", 10**9)
    expected = advance(engine(changes, "field_million"), 2500)
    pd.testing.assert_frame_equal(mice_table(mice), mice_table(expected))
