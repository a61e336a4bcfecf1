"""field_million against Mesa and NumPy, in nanoseconds per mouse-step.

The peers are in `benchmarks/peers`. Their final prevalences show that they run the same model.
"""

from functools import partial

import pandas as pd

from abm.simulation.agent_tables import mice_table
from benchmarks.peers import mesa_agents, numpy_arrays
from benchmarks.timing import HantasimRun, Population, interleaved_medians, ns_per_mouse_step

CELLS, MESA_CELLS = 1000, 100  # along a side


def measure() -> dict[str, float]:
    one, two = (HantasimRun({"space.cells": [CELLS, CELLS]}, threads) for threads in (1, 2))
    mesa, numpy = mesa_agents.Field(MESA_CELLS), numpy_arrays.Field(CELLS)
    populations: dict[str, Population] = {
        "hantasim": one,
        "hantasim, two threads": two,
        "Mesa": mesa,
        "NumPy": numpy,
    }
    times = interleaved_medians(
        {name: partial(ns_per_mouse_step, each) for name, each in populations.items()}
    )
    pd.testing.assert_frame_equal(mice_table(one.engine), mice_table(two.engine))
    return {
        **{f"{name}, ns": value for name, value in times.items()},
        "times faster than NumPy": times["NumPy"] / times["hantasim"],
        "times faster than Mesa": times["Mesa"] / times["hantasim"],
        "times faster than Mesa, two threads": times["Mesa"] / times["hantasim, two threads"],
        "gain of two threads, identical results": times["hantasim"]
        / times["hantasim, two threads"],
        "prevalence at the end, hantasim": one.share("infectious"),
        "prevalence at the end, Mesa": mesa.prevalence(),
        "prevalence at the end, NumPy": numpy.prevalence(),
    }
