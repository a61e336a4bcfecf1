"""Counter-based random numbers: a function of (seed, replicate, step, stream, mouse id).

No generator has a state, so neither the order of the mice nor the number of threads can change a
draw. The mixing function is that of SplitMix64 (Steele, Lea and Flood 2014).
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.compiling import inlined, kernel

GOLDEN = uint64(0x9E3779B97F4A7C15)
LARGEST_POISSON_PART = 30.0  # exp(−mean) must stay far above the rounding of a sum near 1


class Stream(IntEnum):
    """Each purpose draws from a stream of its own, and so cannot disturb another."""

    EVENT = 0
    OUTCOME = 1
    RANGE = 2
    HOME = 3
    ARRIVAL = 4
    PULSE = 5
    FOUNDING = 6
    OBSERVER = 7


class Moment(NamedTuple):
    seed: int
    replicate: int
    step: int  # negative while the founders settle


@inlined
def draw(key: uint64, counter: Any) -> uint64:
    """Return 64 random bits. They can serve as the key of further draws."""
    bits = key + uint64(counter) * GOLDEN
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return uint64(bits ^ (bits >> uint64(31)))


@inlined
def stream_key(moment: Moment, stream: Stream) -> uint64:
    replicate = draw(draw(GOLDEN, moment.seed), moment.replicate)
    return draw(draw(replicate, moment.step), stream.value + 1)


@inlined
def uniform(bits: uint64) -> float:
    """Return a number in [0, 1)."""
    return float(np.int64(bits >> uint64(11))) * 2.0**-53


@inlined
def below(bits: uint64, count: int) -> int:
    """Return one of 0 … count − 1."""
    return min(int(uniform(bits) * count), count - 1)


@inlined
def poisson(key: uint64, mean: float) -> int:
    """Draw by inversion; a large mean is a sum of small ones."""
    total, part = 0, 0
    while mean > 0:
        piece = min(mean, LARGEST_POISSON_PART)
        left, count, chance = uniform(draw(key, part)), 0, np.exp(-piece)
        while left >= chance > 0:
            left -= chance
            count += 1
            chance *= piece / count
        total, part, mean = total + count, part + 1, mean - piece
    return total


@kernel
def fill_uniform(
    out: NDArray[np.float64], ids: NDArray[np.int64], moment: Moment, purpose: int
) -> None:
    """Draw a number for each id, from a stream that the model itself never uses."""
    key = draw(stream_key(moment, Stream.OBSERVER), purpose)
    for index in range(len(ids)):
        out[index] = uniform(draw(key, ids[index]))
