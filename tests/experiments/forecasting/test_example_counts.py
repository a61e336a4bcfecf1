"""Make the built-in simulated counts from their scenario."""

import numpy as np
import pandas as pd

import hantasim
from experiments.trapping.example import COUNTS


def simulated_counts():
    results = hantasim.run(COUNTS.with_suffix(".toml")).isel(replicate=0, time=slice(12, None))
    generator = np.random.default_rng(0)
    detection = generator.beta(10, 10, len(results.time))
    negative, positive = (
        generator.binomial(np.round(3 * results[state].to_numpy()).astype(int), detection)
        for state in ("susceptible", "infectious")
    )
    months = pd.period_range("2015-01", periods=len(positive), freq="M").astype(str)
    caught = negative + positive
    return pd.DataFrame(
        {"date": months, "mna": caught, "tested": caught, "positive": positive, "area": 3}
    )


def test_the_built_in_counts_are_those_of_their_scenario():
    pd.testing.assert_frame_equal(simulated_counts(), pd.read_csv(COUNTS))
