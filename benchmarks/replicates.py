"""10,000 replicates of 30 well-mixed mice to t = 10, by both methods, against rebop."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import rebop
from numpy.typing import NDArray
from scipy import stats

from abm import load_scenario, simulate
from benchmarks.timing import interleaved_medians

Counts = NDArray[np.int64]
REPLICATES, DURATION, SCALE, CAPACITY = 10_000, 10, 2, 30
START = {"S": 27, "I": 3}


def _run_hantasim(method: str, threads: int | None) -> Counts:
    """Simulate with hantasim, and return each replicate's final number of infectious mice."""
    changes = {"habitat.capacity": CAPACITY, "initial.density": 15, "run.scale": SCALE}
    scenario = load_scenario(
        "ak_endemic", changes | {"run.duration": DURATION, "run.method": method}
    )
    counts = simulate(scenario, replicates=REPLICATES, threads=threads)["count"]
    return np.ravel(counts.sel(state="infectious", time=DURATION))


def _rebop_model() -> rebop.Gillespie:
    """Write the SI model as reactions. In rebop, two of a kind react at rate · n (n − 1)."""
    model = rebop.Gillespie()
    model.add_reaction(0.1 / SCALE, ["S", "I"], ["I", "I"])
    for mouse in START:
        model.add_reaction(1.0, [mouse], [mouse, "S"])
        model.add_reaction(0.5, [mouse], [])
        for rival in START:
            model.add_reaction(1 / (CAPACITY * SCALE), [mouse, rival], [rival])
    return model


def _run_rebop() -> Counts:
    """Simulate with rebop, and return each replicate's final number of infectious mice."""
    model, random = _rebop_model(), np.random.default_rng(0)
    runs = (model.run(START, DURATION, DURATION, rng=random) for _ in range(REPLICATES))
    return np.array([run["I"].to_numpy()[-1] for run in runs])


def _run_rebop_core() -> Counts:
    """Simulate with rebop's private Rust core, which builds no dataset for each replicate."""
    core = _rebop_model().gillespie
    core.set_init(START)
    runs = (core.run(DURATION, DURATION, seed=seed, params={}) for seed in range(REPLICATES))
    return np.array([counts["I"][-1] for _, counts in runs])


def measure() -> dict[str, float]:
    samples: dict[str, Counts] = {}

    def seconds(name: str, run: Callable[[], Counts]) -> float:
        start = time.perf_counter()
        samples[name] = run()
        return time.perf_counter() - start

    runs: dict[str, Callable[[], Counts]] = {
        "hantasim": partial(_run_hantasim, "steps", None),
        "hantasim, one thread": partial(_run_hantasim, "steps", 1),
        "exact, two threads": partial(_run_hantasim, "exact", 2),
        "exact, one thread": partial(_run_hantasim, "exact", 1),
        "rebop": _run_rebop,
        "rebop's private core": _run_rebop_core,
    }
    times = interleaved_medians(
        {name: partial(seconds, name, run) for name, run in runs.items()}, rounds=3
    )
    stepped, by_rebop = samples["hantasim"], samples["rebop"]
    exact, core = samples["exact, two threads"], times["rebop's private core"]
    return {
        **{f"{name}, seconds": value for name, value in times.items()},
        "times faster than rebop": times["rebop"] / times["hantasim"],
        "times faster than rebop, one thread": times["rebop"] / times["hantasim, one thread"],
        "exact, times faster than rebop's core, two threads": core / times["exact, two threads"],
        "exact, times faster than rebop's core, one thread": core / times["exact, one thread"],
        "infection lost, exact": float(np.mean(exact == 0)),
        "infection lost, hantasim": float(np.mean(stepped == 0)),
        "infection lost, rebop": float(np.mean(by_rebop == 0)),
        "p of the same distribution (Kolmogorov–Smirnov)": stats.ks_2samp(stepped, by_rebop).pvalue,
        "p of the same distribution, exact": stats.ks_2samp(exact, by_rebop).pvalue,
    }
