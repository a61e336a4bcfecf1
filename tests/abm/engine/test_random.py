"""χ² tests of the random numbers. A sound generator passes each one 999 times in 1,000."""

import numba
import numpy as np
import pytest
from scipy import stats

from abm.engine.machine.simd import LANES, convert, gather, lane_numbers, load, store
from abm.engine.random import (
    RandomKey,
    Stream,
    alias_index,
    alias_value,
    build_alias_table,
    draw,
    mouse_seed,
    poisson,
    random_word,
    stream_key,
)

DRAWS = 400_000
FOUNDERS = np.arange(DRAWS)


@numba.njit
def words(ids, step_key, stream, salt):
    key = stream_key(step_key, stream)
    return np.array([random_word(mouse_seed(mouse, key), draw(key, salt)) for mouse in ids])


@numba.njit
def samples(table, row, random):
    out = np.zeros(len(random), dtype=np.int32)
    for first in range(0, len(out), LANES):
        word, zero = convert(load(random, first), np.uint32), lane_numbers() * 0
        entry = gather(table.entries, alias_index(table, zero + table.start[0], zero + row, word))
        store(out, first, alias_value(table, entry, word))
    return out


@numba.njit
def poissons(mean, count):
    return np.array([poisson(draw(np.uint64(1), index), mean) for index in range(count)])


def assert_follows(values, chances):
    """Apply a χ² test, pooling rare values so that every expected count is 10 or more."""
    counts, expected = np.bincount(values, minlength=len(chances)), chances * len(values)
    assert len(counts) == len(chances)
    rare = expected < 10
    if rare.any():
        rare[np.argmin(np.where(rare, np.inf, expected))] = True
        counts = np.append(counts[~rare], counts[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
    assert stats.chisquare(counts, expected).pvalue > 1e-3


@pytest.mark.parametrize(
    "other",
    [
        (FOUNDERS + 1, RandomKey(0, 0, 0), Stream.WALK, 0),
        (FOUNDERS + 2**32, RandomKey(0, 0, 0), Stream.WALK, 0),
        (FOUNDERS, RandomKey(1, 0, 0), Stream.WALK, 0),
        (FOUNDERS, RandomKey(0, 1, 0), Stream.WALK, 0),
        (FOUNDERS, RandomKey(0, 0, 1), Stream.WALK, 0),
        (FOUNDERS, RandomKey(0, 0, 0), Stream.EVENT, 0),
        (FOUNDERS, RandomKey(0, 0, 0), Stream.WALK, 1),
    ],
    ids=["next id", "high half of the id", "seed", "replicate", "step", "stream", "axis"],
)
def test_words_are_uniform_and_independent(other):
    first, second = words(FOUNDERS, RandomKey(0, 0, 0), Stream.WALK, 0), words(*other)
    both_ends = [(word >> 29) * 8 + word % 8 for word in (first, second)]
    assert_follows(both_ends[0] * 64 + both_ends[1], np.full(4096, 1 / 4096))


@pytest.mark.parametrize("mean", [0.05, 4.0, 100.0])
def test_poisson_draws_follow_the_poisson_distribution(mean):
    assert_follows(poissons(mean, 50_000), stats.poisson.pmf(np.arange(300), mean))


def test_alias_tables_sample_their_distributions():
    blocks = [np.random.default_rng(0).dirichlet(np.ones(size), size) for size in (3, 21)]
    blocks[1][12, :5] = 0
    table = build_alias_table(blocks, np.array([1, 0]))
    out = samples(table, 2, words(FOUNDERS, RandomKey(0, 0, 0), Stream.WALK, 0))
    assert out.min() == -5
    assert_follows(out + 10, blocks[1][12] / blocks[1][12].sum())
