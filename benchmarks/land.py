"""The cost of uneven land, barriers, preference, types, harmonic mating and the transmission log.

Each is a change to field_million. The real landscape is simulated, from two independent Gaussian
fields. The correlation of each at the distance d is exp(−(d/300 m)²): it is white noise under a
Gaussian blur of 150 m. One gives the log of the capacity, with a standard deviation of 0.5. The
lowest tenth of the other is lakes, which come out about 400 m across. The map's mean is the flat
land's, so both hold as many mice. The smooth map is the same without its lakes, and is timed with
and without a preference for it.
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
from benchmarks.timing import ROUNDS, STEPS, HantasimRun, interleaved_medians, ns_per_mouse_step

CELLS = 1000  # along a side
CORRELATION_LENGTH = 300  # metres, at which the correlation is 1/e
CAPACITY_SPREAD = 0.5  # the standard deviation of the log capacity
LAKE_SHARE = 0.1
FLAT, LOG, HARMONIC = "flat land", "the log of transmissions", "harmonic mating"
SMOOTH, PREFERRED = "the smooth map", "the smooth map with preference"


def real_landscape(cells: int, lake_share: float = LAKE_SHARE) -> NDArray[np.float64]:
    """Return a random map of capacities, with smooth variation and lakes."""
    noise = np.random.default_rng(0).standard_normal((2, cells, cells))
    quality, height = gaussian_filter(
        noise, CORRELATION_LENGTH / 2 / CELL_SIZE, mode="wrap", axes=(1, 2)
    )
    capacity = np.exp(CAPACITY_SPREAD * quality / quality.std())
    capacity *= height >= np.quantile(height, lake_share)
    return np.asarray(capacity * CAPACITY / capacity.mean())


def _field_million(changes: dict[str, Any]) -> HantasimRun:
    """Start field_million with these changes, and with enough days for all the timing rounds."""
    return HantasimRun(
        {"space.cells": [CELLS, CELLS], "run.duration": STEPS * (ROUNDS + 1), **changes}
    )


def _time_early_days(changes: dict[str, Any]) -> float:
    """Time days 5 to 15. Under harmonic mating, mice as sparse as these then dwindle away."""
    population = _field_million(changes)
    ns_per_mouse_step(population, 5)
    return ns_per_mouse_step(population, 10)


def _time_assembly(population: HantasimRun) -> float:
    """Time the assembly of the dataset and its tables, in nanoseconds per mouse-step."""
    simulation = population.simulation
    times = timeit.repeat(
        lambda: build_dataset(simulation.plan, simulation.records()), repeat=3, number=1
    )
    return statistics.median(times) / (len(population) * population.steps) * 1e9


def measure() -> dict[str, float]:
    middle = (CELLS // 2 + 0.5) * CELL_SIZE
    pond = {"region": {"disc": [middle, middle, CELL_SIZE / 2]}, "capacity": 0}
    variation = {"home_sigma": 0.5, "contact_rate": 0.5}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "capacity.npy"), real_landscape(CELLS))
        np.save(smooth_file := Path(folder, "smooth.npy"), real_landscape(CELLS, lake_share=0))
        smooth = {"habitat.capacity": str(smooth_file)}
        populations = {
            FLAT: _field_million({}),
            "the real landscape": _field_million({"habitat.capacity": str(file)}),
            "one cell outside the habitat": _field_million({"habitat.patches": [pond]}),
            SMOOTH: _field_million(smooth),
            PREFERRED: _field_million(smooth | {"habitat.preference": "capacity"}),
            "three types": _field_million({"population.variation": variation}),
            LOG: _field_million({"record.transmissions": True}),
        }
    times = interleaved_medians(
        {name: partial(ns_per_mouse_step, each) for name, each in populations.items()}
    )
    whole = {name: times[name] + _time_assembly(populations[name]) for name in (FLAT, LOG)}
    matings = {FLAT: {}, HARMONIC: {"population.mating": "harmonic"}}
    early = interleaved_medians(
        {name: partial(_time_early_days, each) for name, each in matings.items()}, rounds=5
    )
    return {
        **{f"{name}, ns": value for name, value in times.items()},
        **{f"{name}, days 5 to 15, ns": value for name, value in early.items()},
        **{f"{name}, over flat land": times[name] / times[FLAT] for name in times if name != FLAT},
        f"{PREFERRED}, over the same without": times[PREFERRED] / times[SMOOTH],
        f"{LOG} with its tables, over flat land": whole[LOG] / whole[FLAT],
        f"{HARMONIC}, over flat land": early[HARMONIC] / early[FLAT],
        **{f"{name}, mice at the end": len(each) for name, each in populations.items()},
    }
