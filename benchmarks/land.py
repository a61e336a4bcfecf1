"""What uneven land, barriers, harmonic mating and the log cost field_million, over flat land.

The real landscape is simulated, from two independent Gaussian fields. The correlation of each at
the distance d is exp(−(d/300 m)²): it is white noise under a Gaussian blur of 150 m. One gives the
log of the capacity, with a standard deviation of 0.5. The lowest tenth of the other is lakes,
which come out about 400 m across. The map's mean is the flat land's, so both hold as many mice.
"""

import statistics
import tempfile
import timeit
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from abm.simulation.ensemble import build_dataset
from benchmarks.peers.field import CAPACITY, CELL_SIZE
from benchmarks.timing import ROUNDS, STEPS, Ours, in_turns, nanoseconds

CELLS = 1000  # along a side
FEATURES = 300  # metres, at which the correlation is 1/e
SPREAD = 0.5
LAKES = 0.1
FLAT, LOG, HARMONIC = "flat land", "the log of transmissions", "harmonic mating"


def real_landscape(cells: int) -> NDArray[np.float64]:
    """Return the capacity of each cell."""
    noise = np.random.default_rng(0).standard_normal((2, cells, cells))
    quality, height = gaussian_filter(noise, FEATURES / 2 / CELL_SIZE, mode="wrap", axes=(1, 2))
    capacity = np.exp(SPREAD * quality / quality.std()) * (height > np.quantile(height, LAKES))
    return np.asarray(capacity * CAPACITY / capacity.mean())


def _population(changes: dict[str, Any]) -> Ours:
    return Ours({"space.cells": [CELLS, CELLS], "run.duration": STEPS * (ROUNDS + 1), **changes})


def _young(changes: dict[str, Any]) -> float:
    """Time days 5 to 15. Under harmonic mating, mice as sparse as these then dwindle away."""
    population = _population(changes)
    nanoseconds(population, 5)
    return nanoseconds(population, 10)


def _assembling(population: Ours) -> float:
    """Return the nanoseconds for a mouse and a step that go into the dataset, tables included."""
    simulation = population.simulation
    times = timeit.repeat(
        lambda: build_dataset(simulation.plan, simulation.records()), repeat=3, number=1
    )
    return statistics.median(times) / (len(population) * population.steps) * 1e9


def measure() -> dict[str, float]:
    middle = (CELLS // 2 + 0.5) * CELL_SIZE
    pond = {"region": {"disc": [middle, middle, CELL_SIZE / 2]}, "capacity": 0}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "capacity.npy"), real_landscape(CELLS))
        populations = {
            FLAT: _population({}),
            "the real landscape": _population({"habitat.capacity": str(file)}),
            "one cell outside the habitat": _population({"habitat.patches": [pond]}),
            LOG: _population({"record.transmissions": True}),
        }
    times = in_turns({name: partial(nanoseconds, each) for name, each in populations.items()})
    whole = {name: times[name] + _assembling(populations[name]) for name in (FLAT, LOG)}
    matings = {FLAT: {}, HARMONIC: {"population.mating": "harmonic"}}
    young = in_turns({name: partial(_young, each) for name, each in matings.items()}, rounds=5)
    return {
        **{f"{name}, ns": value for name, value in times.items()},
        **{f"{name}, days 5 to 15, ns": value for name, value in young.items()},
        **{f"{name}, over flat land": times[name] / times[FLAT] for name in times if name != FLAT},
        f"{LOG} with its tables, over flat land": whole[LOG] / whole[FLAT],
        f"{HARMONIC}, over flat land": young[HARMONIC] / young[FLAT],
        **{f"{name}, mice at the end": len(each) for name, each in populations.items()},
    }
