"""SIMD vectors compute as NumPy does, and pinned tuples behave as plain ones do."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from llvmlite import binding

from abm.engine.machine.pinning import pin
from abm.engine.machine.simd import (
    LANES,
    append_lanes,
    convert,
    floor_log2,
    gather,
    load,
    look_up,
    max_lane,
    padded,
    store,
    where,
)

NUMBERS = np.random.default_rng(0).integers(-1000, 1000, (2, LANES)).astype(np.int32)


@numba.njit
def arithmetic(a, b, out):
    x, y = load(a, 0), load(b, 0)
    store(out[0], 0, where(x < y, x * y + 3, x - y >> 2))
    store(out[1], 0, max(x, y) ^ min(x, 7) << 1)
    store(out[2], 0, convert(x, np.uint32) >> 20)
    store(out[3], 0, floor_log2(convert(x * x + 1, np.float32)))
    return max_lane(x)


@numba.njit
def reading(table, indices, out):
    store(out[0], 0, gather(table, load(indices, 0)))
    store(out[1], 0, look_up(table, load(indices, 0)))


@numba.njit
def listing(values, listed):
    return append_lanes(listed, 1, load(values, 0) > 0, 100)


def test_operators_act_as_in_numpy():
    (x, y), out = NUMBERS, np.zeros((4, LANES), dtype=np.int32)
    assert arithmetic(x, y, out) == x.max()
    assert (out[0] == np.where(x < y, x * y + 3, x - y >> 2)).all()
    assert (out[1] == np.maximum(x, y) ^ np.minimum(x, 7) << 1).all()
    assert (out[2] == x.view(np.uint32) >> 20).all()
    assert (out[3] == np.floor(np.log2(x * x + 1))).all()


@pytest.mark.parametrize("size", [1, 17, 33, 64, 100, 129, 1000])
def test_gather_and_look_up_read_tables_of_any_length(size):
    table, out = padded(np.arange(size) ** 2 + 1, np.int32), np.zeros((2, LANES), dtype=np.int32)
    for first in range(0, size, LANES):
        indices = (first + np.arange(LANES, dtype=np.int32)[::-1]) % size
        reading(table, indices, out)
        assert (out == table[indices]).all()


def test_true_lanes_are_listed_in_order():
    listed = np.zeros(2 * LANES + 1, dtype=np.uint32)
    count = listing(NUMBERS[0], listed)
    assert listed[:count].tolist() == [0, *(100 + np.flatnonzero(NUMBERS[0] > 0))]


class Inner(NamedTuple):
    table: np.ndarray
    on: bool


class Outer(NamedTuple):
    count: int
    inner: Inner
    share: float


@numba.njit
def use(outer):
    outer.inner.table[1, 2] += outer.count
    return outer.share * outer.inner.table.sum() * outer.inner.on


def test_a_pinned_tuple_reads_and_writes_as_a_plain_one():
    plain, other = (Outer(-3, Inner(np.arange(6.0).reshape(2, 3), True), 0.25) for _ in range(2))
    assert use(pin(other)) == use(plain) == 3
    assert (other.inner.table == plain.inner.table).all()
    with pytest.raises(TypeError, match="contiguous"):
        pin(Inner(plain.inner.table.T, True))


RUN = """
import hashlib, abm
lake = {"region": {"disc": [500, 500, 120]}, "capacity": 0}
changes = {"space.cells": [70, 70], "habitat.patches": [lake], "run.duration": 40}
results = abm.simulate(abm.load_scenario("field_million", changes | {"record.mice_at": [40]}))
print(hashlib.sha256(abm.table(results, "mice").to_csv().encode()).hexdigest())
"""


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("features", ["", "+avx2,+fma"], ids=["generic", "avx2"])
def test_a_processor_with_narrower_vectors_gives_the_same_mice(features):
    if features and not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor cannot run AVX2 code")
    narrower = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    digests = [
        subprocess.check_output([sys.executable, "-c", RUN], env=os.environ | changes)
        for changes in ({}, narrower)
    ]
    assert digests[0] == digests[1]
