"""The screening's bound covers the rate laws, and optimisations do not change the reservoir."""

import numpy as np
import pandas as pd
import pytest

from abm.engine import driver
from abm.engine.events.rate_laws import BASELINE, MAX_MATES, Surroundings, bound_weights, rate_laws
from abm.engine.runtime import state
from abm.scenario.biology import Process
from abm.simulation.agent_tables import mice_table

SMALL = {"space.cells": [12, 9], "infection.contact_exponent": 0.5}
SMALL |= {"infection.reference_density": 15, "infection.environment.uptake_rate": 0.001}


def test_there_is_a_law_for_each_event_and_the_bound_is_above_their_sum():
    random = np.random.default_rng(0)
    rates = random.random((len(Process), 5000)) * (random.random((len(Process), 5000)) < 0.3)
    *measured, _, occupancy = random.exponential(size=(len(Surroundings._fields), 5000)) ** 4
    local = Surroundings(*measured, MAX_MATES * random.random(5000), occupancy)
    laws = np.array(rate_laws(rates, local))
    assert np.array_equal(laws > 0, (laws > 0) & (rates[: Process.IMMIGRATION] > 0))
    baseline, *slopes = bound_weights(True).T @ rates
    assert (laws.sum(0) <= (baseline + (np.array(slopes) * measured).sum(0)) * (1 + 1e-12)).all()


@pytest.mark.parametrize("optimisation", ["screening", "packed census", "threads"])
def test_optimisations_change_nothing_with_a_reservoir_and_a_contact_exponent(
    engine, advance, monkeypatch, optimisation
):
    expected = advance(engine(SMALL, "puumala"), 150)
    chances = driver.tabulate_chances

    def chances_without_screening(*arguments):
        table = chances(*arguments)
        table.constant[..., BASELINE] = 1
        table.forced[:, table.columns == BASELINE] = 1
        return table

    if optimisation == "screening":
        monkeypatch.setattr(driver, "tabulate_chances", chances_without_screening)
    elif optimisation == "packed census":
        monkeypatch.setattr(state, "SMALL_MAP", 10**9)
    else:
        monkeypatch.setattr("abm.engine.runtime.population.SHARD_SIZE", 50)
        monkeypatch.setattr(driver, "MIN_MICE_PER_THREAD", 50)
    actual = advance(engine(SMALL, "puumala", threads=3 if optimisation == "threads" else 1), 150)
    pd.testing.assert_frame_equal(mice_table(actual), mice_table(expected))
    assert actual.virus.any() and np.array_equal(actual.virus, expected.virus)
