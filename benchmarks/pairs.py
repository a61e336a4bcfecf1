"""The pair correction against the agents: the tables and the figure of docs/methods/pairs.md.

python -m benchmarks.pairs [table] [field] [figure] [uneven]
"""

import logging
import math
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm import load_scenario, simulate
from abm.display.style import BLUE, GREY, VERMILION, new_figure
from abm.notes import Catalogue, Note
from abm.results import plan_layout
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario
from benchmarks.field_scenarios import field_scenarios
from experiments.outcomes import late_mean, late_means, population
from mean_field import solve
from mean_field.equations.forcing import count_paths
from mean_field.equations.state import host_classes
from mean_field.pairs.limits import why_not_applicable
from mean_field.pairs.solver import solve_pair_run

FIGURE = Path(__file__).parent.parent / "docs" / "images" / "pairs.png"
CONFIRMING_SEED = 2  # the closure was chosen on the scenarios of seed 1
SIGMAS = (6, 9, 13, 18, 25, 35, 50)
ONAQUI = {  # movement as fitted to NEON's deer mice there; all else is assumed
    "run.replicates": 8,
    "space": {"cells": [64, 64], "cell_size": 25, "boundary": "periodic", "sites_per_cell": 3},
    "infection.contact_rate.default": 0.001599,
    "infection.contact_rate.'adult male -> adult male'": 0.004797,
    "movement.diffusion": {
        "default": 626.3,
        "adult male": 698.8,
        "transient female": 200,
        "transient male": 200,
    },
    "movement.home_sigma": {
        "default": 16.4,
        "subadult": 14.53,
        "adult female": 17.72,
        "adult male": 17.85,
    },
    "movement.home_drift": {
        "default": 0,
        "juvenile": 2.316,
        "subadult": 100,
        "adult male": 0.7108,
        "transient male": 0,
    },
    "initial": {"prevalence": 0.13},
}
CHANGES: dict[str, dict[str, Any]] = {
    "None": {},
    "Scale 2": {"run.scale": 2},
    "Cells of 50 m": {"space.cell_size": 50, "space.cells": [32, 32]},
    "Subadults' drift 300": {"movement.home_drift.subadult": 300},
    "Subadults' drift 30": {"movement.home_drift.subadult": 30},
    "Subadults' drift 5.13": {"movement.home_drift.subadult": 5.13},
    "20% transients": {"population.transient_fraction": 0.2},
    "Free diffusion": {"movement.home_sigma": math.inf},
}
STRIPS = [  # the capacity between the strips and on them; their width and spacing in metres
    (12, 25, 800, 1600),
    (6, 25, 800, 1600),
    (10, 20, 200, 400),
    (8, 40, 100, 800),
    (12, 20, 50, 100),
    (10, 28, 25, 50),
    (13.5, 40, 25, 200),
    (6, 40, 50, 400),
]


def onaqui(changes: dict[str, Any]) -> Scenario:
    """Return the scenario of the deer mice at NEON's Onaqui site, with some changes."""
    return load_scenario(load_scenario("study_base", ONAQUI), changes)


def strips(poor: float, rich: float, width: int, every: int) -> Scenario:
    """Return the Onaqui scenario with rich strips `width` metres wide, one `every` metres."""
    patches = [
        {"region": {"rectangle": [x, 0, x + width, 1600]}, "capacity": rich}
        for x in range(0, 1600, every)
    ]
    return onaqui({"habitat": {"capacity": poor, "patches": patches}, "run.replicates": 4})


class LateValues(NamedTuple):
    """Means over the second half of a run, among the species that can be infected.

    The prevalence is a ratio of means: the mean infectious density over the mean density.
    """

    prevalence: float
    density: float


def late_values(scenario: Scenario) -> tuple[LateValues | None, list[Note]]:
    """Return the prevalence and density with pairs over a run's second half, and any warnings.

    If the correction does not apply or breaks down, return None and the reason.
    """
    model = build_model(scenario)
    if reason := why_not_applicable(model):
        return None, [reason]
    times, hosts = plan_layout(model).times, host_classes(model)
    groups = np.array([hosts & model.classes.where("infectious"), hosts])
    paths, notes = [], dict[Catalogue, Note]()
    for replicate in range(count_paths(model)):
        late = times[times >= times[-1] / 2].tolist()
        solution = solve_pair_run(model.for_replicate(replicate), late)
        if solution.stopped:
            return None, [solution.stopped]
        infectious, mice = groups @ np.mean([m.density[: len(hosts)] for m in solution.moments], 0)
        paths.append((infectious / mice if mice else 0.0, mice))
        notes |= {note.kind: note for note in solution.notes}
    return LateValues(*np.mean(paths, axis=0).tolist()), list(notes.values())


def compare_methods(scenario: Scenario) -> dict[str, Any]:
    """Return the late prevalence (%) and density by the agents, the mean field and the pairs."""
    began = time.process_time()
    pairs, notes = late_values(scenario)
    assert pairs is not None
    row: dict[str, Any] = {"seconds": time.process_time() - began}
    row |= {"pairs": 100 * pairs.prevalence, "pairs density": pairs.density}
    agents = simulate(scenario, threads=1)
    for name, results in (("agents", agents), ("plain", solve(scenario))):
        row[name] = 100 * float(late_means(results)["prevalence"].mean())
        row[f"{name} density"] = float(late_mean(population(results)).mean())
    error = 100 * float(late_means(agents)["prevalence"].std(ddof=1))
    row["error"] = error / math.sqrt(scenario.run.replicates)
    return row | {"warnings": " ".join(note.code for note in notes)}


def field(seed: int = CONFIRMING_SEED) -> pd.DataFrame:
    """Compare the methods on random field scenarios, with the share of error that pairs remove."""
    rows = pd.DataFrame([compare_methods(scenario) for scenario in field_scenarios(seed)])
    off, plain_off = ((rows[name] - rows["agents"]).abs() for name in ("pairs", "plain"))
    return rows.assign(off=off, removed=1 - off / plain_off)


def table() -> pd.DataFrame:
    """Compare the methods on the variants of the Onaqui scenario."""
    return pd.DataFrame(
        [compare_methods(onaqui(change)) for change in CHANGES.values()], list(CHANGES)
    )


def uneven() -> pd.DataFrame:
    """Return each method's late prevalence (%) on landscapes of rich and poor strips."""
    rows = []
    for scenario in (strips(*each) for each in STRIPS):
        sides = simulate(scenario, threads=1), solve(scenario), solve(scenario, pairs=True)
        rows.append([100 * float(late_means(side)["prevalence"].mean()) for side in sides])
    return pd.DataFrame(rows, list(map(str, STRIPS)), ["agents", "plain", "cell by cell"])


def figure() -> pd.DataFrame:
    """Plot each method's prevalence against the home range σ, and return the values.

    All residents have the same σ, and take half a day to cross it.
    """
    ranges = [
        {
            "movement.home_sigma": sigma,
            "movement.diffusion": {"default": 2 * sigma**2, "transient": 200},
        }
        for sigma in SIGMAS
    ]
    rows = pd.DataFrame([compare_methods(onaqui(change)) for change in ranges], list(SIGMAS))
    chart, (axis,) = new_figure(width=6, height=3.6)
    axis.plot(rows["plain"], "--", color=GREY, label="mean field")
    axis.plot(rows["pairs"], "-.", color=VERMILION, label="with pairs")
    bars = {"yerr": 2.36 * rows["error"], "label": "agents, with 95% intervals"}
    axis.errorbar(SIGMAS, rows["agents"], fmt="o", markersize=4, color=BLUE, **bars)
    axis.set(xlabel="Home range σ (m)", ylabel="Late prevalence (%)", xlim=(0, None), ylim=(0, 28))
    axis.legend(frameon=False, loc="lower right")
    chart.savefig(FIGURE, dpi=110)
    return rows


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (table, field, figure, uneven):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            rows = part()
            print(rows.round(2).to_string(), flush=True)
            if "removed" in rows:
                print(f"Median share of the error removed: {np.median(rows['removed']):.1%}")
