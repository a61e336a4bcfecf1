"""SEIR with births and deaths, a million agents in 100 patches, no walk: against laser-generic.

Each side runs an epidemic through its peak on one thread, with its set-up left out. laser-generic
has two ways to let agents die, and both are timed: by a daily chance, as here, or on a day drawn
at birth. It keeps daily counts for each patch; hantasim counts its classes every five days.
"""

import math
from functools import partial

from benchmarks.peers import laser_seir
from benchmarks.peers.laser_seir import Epidemic
from benchmarks.timing import HantasimRun, interleaved_medians, ns_per_mouse_step

AGENTS_PER_PATCH, DAYS = 10_000, 150
PEERS = {"laser-generic": False, "laser-generic with lifespans": True}


def _start_hantasim() -> HantasimRun:
    """Set up the epidemic in hantasim, with a cell of one hectare for each patch."""
    tables = {
        "run": {"duration": DAYS, "record_every": 5, "step": 1},
        "space": {"cells": [laser_seir.SIDE] * 2, "cell_size": 100},
        "habitat": {"capacity": math.inf},
        "population": {"birth_rate": laser_seir.TURNOVER, "death_rate": laser_seir.TURNOVER},
        "infection": {
            "contact_rate": laser_seir.TRANSMISSION / AGENTS_PER_PATCH,
            "onset_rate": laser_seir.ONSET,
            "recovery_rate": laser_seir.RECOVERY,
        },
        "initial": {"density": AGENTS_PER_PATCH, "prevalence": laser_seir.PREVALENCE},
    }
    return HantasimRun(scenario=tables)


def measure() -> dict[str, float]:
    finished: dict[str, HantasimRun | Epidemic] = {}

    def time_hantasim() -> float:
        finished["hantasim"] = population = _start_hantasim()
        return ns_per_mouse_step(population, DAYS)

    def time_laser(name: str) -> float:
        finished[name] = epidemic = Epidemic(AGENTS_PER_PATCH, DAYS, lifespans=PEERS[name])
        return epidemic.ns_per_mouse_step()

    times = interleaved_medians(
        {"hantasim": time_hantasim} | {name: partial(time_laser, name) for name in PEERS}, rounds=3
    )
    return {
        **{f"{name}, ns": value for name, value in times.items()},
        **{f"times faster than {name}": times[name] / times["hantasim"] for name in PEERS},
        **{f"agents at the end, {name}": len(end) for name, end in finished.items()},
        **{
            f"{state} at the end, {name}": end.share(state)
            for state in laser_seir.STATES
            for name, end in finished.items()
        },
    }
