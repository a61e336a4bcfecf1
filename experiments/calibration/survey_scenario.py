"""A scenario that traps the calibrated mice as the survey's busiest site did."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, TrapGrid
from abm.simulation.draws import plan_with_a_step
from experiments.calibration import keys
from experiments.calibration.observation.catch import UNKNOWN
from experiments.calibration.observation.live_trapping import LiveTrapping
from experiments.calibration.seasons import tied_to_calendar
from experiments.calibration.simulation.land import MOST_MARGIN
from experiments.calibration.simulation.simulator import Simulator
from experiments.trapping.layouts import Floats

LEAST_SIDE = 1000.0  # metres


def survey_scenario(simulator: Simulator, values: Mapping[str, float]) -> Scenario | None:
    """Return it, unless the data are counts, or the base starts after the first night."""
    survey = simulator.field_work
    if not isinstance(survey, LiveTrapping):
        return None
    site_of = survey.outline.visits.site
    site = int(np.bincount(site_of[survey.observed.session]).argmax())
    days = [day for day, trapped in survey.nights if any(site_of[s] == site for s, _ in trapped)]
    days = sorted({round(day - simulator.time_zero) for day in days})
    if days[0] < 0:
        return None
    tables = keys.with_numbers(simulator.tables, values, simulator.held)
    cell_size, extent = tables["space"]["cell_size"], survey.outline.extents[site]
    cells = math.ceil(max(extent.max() + 2 * MOST_MARGIN, LEAST_SIDE) / cell_size)
    trapping = {
        **_layout(survey.layouts[site], cells * cell_size),
        **tables.pop("trapping"),
        "days": days,
        "detection": "range",
        "tested": round(float(np.mean(survey.observed.test != UNKNOWN)), 3),
        "single_catch": survey.single_catch,
    }
    del tables["survey"]
    run = {"duration": days[-1] + 1, "record_every": math.ceil((days[-1] + 1) / 100)}
    name = survey.outline.sites[site] or "the site"
    simulated = [forcing for forcing in tables["forcing"] if simulator.simulates(forcing)]
    changes = {
        "name": "survey",
        "description": f"The calibrated mice, trapped as at {name}",
        "run": tables["run"] | run | simulator.start_date,
        "space": {"cells": [cells, cells], "cell_size": cell_size, "boundary": "periodic"},
        "forcing": tied_to_calendar(simulated, simulator.start_date.get("start_date")),
        "trapping": trapping,
    }
    return plan_with_a_step(load_scenario(tables, changes)).model.scenario


def _layout(points: Floats, side: float) -> dict[str, Any]:
    """Return the traps in the middle of a square: as a grid, if they are one."""
    centred = (points - points.max(0) / 2).round(3)
    xs, ys = np.unique(centred[:, 0]), np.unique(centred[:, 1])
    if len(xs) > 1 and len(xs) * len(ys) == len(points):
        grid = TrapGrid(traps=[len(xs), len(ys)], spacing=float(xs[1] - xs[0]))
        if np.allclose(np.unique(grid.offsets(), axis=0), np.unique(centred, axis=0), atol=0.01):
            return {"grid": grid.model_dump()}
    return {"positions": np.unique(centred + side / 2, axis=0).tolist()}
