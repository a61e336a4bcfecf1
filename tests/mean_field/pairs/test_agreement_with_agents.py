"""The correction against the agents."""

import math
from itertools import count, islice

import numpy as np
import pytest

from abm import load_scenario, simulate
from abm.scenario.model import build_model
from benchmarks.pairs import CHANGES, field, late_values, onaqui
from mean_field.pairs.solver import PairSolver
from tests.mean_field.pairs.first_order import FirstOrderSolver
from tests.random_scenarios import DURATION, Draw

pytestmark = pytest.mark.slow

MICE, REPLICATES = 100_000, 8
MICE_IN_A_CELL = (2, 4, 8)
MANY_IN_A_CELL = 500
KNOWN_MISS = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="With so little dispersal the mice cluster too strongly for the pair correction. Its "
    "density is 10.58 mice/ha, 5.0% above the agents' 10.08, where 2% is allowed.",
)


def on_uniform_land(seed, folder):
    """Return the tables of a random scenario without its regions, and whether it is a line."""
    draw = Draw(seed, folder)
    if not (draw.shape and draw.infected):
        return None
    tables = draw.tables()
    tables["habitat"] |= {"capacity": draw.by_species(10, 20), "patches": []}
    tables["habitat"].pop("preference", None)
    for table in (tables["initial"], *tables["forcing"], *tables["interventions"]):
        for key in ("region", "infected_region"):
            table.pop(key, None)
    return tables, 1 in draw.shape


def with_mice_in_a_cell(tables, line, mice):
    """Return the scenario at this many mice per cell, on a map that keeps the total the same."""
    model = build_model(load_scenario(tables))
    at_scale_one = sum(total.item() for total in model.start.totals) * model.mice_per_density
    side = round(math.sqrt(MICE / mice))
    changes = {"run.scale": mice / at_scale_one, "space.cells": [side, side]}
    if line:
        changes["space.cells"] = [side**2, 1]
    return load_scenario(tables, changes | {"run.replicates": REPLICATES, "run.step": 0.02})


def errors_against_agents(scenario):
    """Return [form, total]: the relative error in all mice and the infectious; its variance."""
    model = build_model(scenario)
    totals = np.array([model.classes.where(), model.classes.where("infectious")])
    mice = simulate(scenario, threads=1)["count"].isel(time=-1).sum(["species", "sex", "stage"])
    counts = np.array([mice.sum("state"), mice.sel(state="infectious")])
    agents = counts / (model.mice_per_density * model.landscape.cells)
    forms = []
    for form in (FirstOrderSolver, PairSolver):
        solver = form(model)
        solver.advance(DURATION)
        forms.append(solver.moments().density)
    theory = np.array([solver.moments().plain, *forms])[:, : len(model.classes)] @ totals.T
    mean = agents.mean(1)
    return theory / mean - 1, agents.var(1, ddof=1) / REPLICATES / mean**2


def test_on_random_scenarios_the_error_falls_with_the_square_of_the_scale(tmp_path):
    """A run with many mice to a cell takes out the bias of the agents' step.

    The sampling variance is taken off each squared error.
    """
    drawn = list(islice(filter(None, (on_uniform_land(seed, tmp_path) for seed in count())), 8))
    squares, uncertainty = np.zeros((2, len(MICE_IN_A_CELL), 3))
    for tables, line in drawn:
        bias, bias_noise = errors_against_agents(with_mice_in_a_cell(tables, line, MANY_IN_A_CELL))
        for row, mice in enumerate(MICE_IN_A_CELL):
            errors, noise = errors_against_agents(with_mice_in_a_cell(tables, line, mice))
            squares[row] += ((errors - bias[1]) ** 2 - noise - bias_noise).sum(1)
            uncertainty[row] += 2 * (noise + bias_noise).sum() ** 2  # of a sum of squares

    scales = np.array(MICE_IN_A_CELL)[:, None] / MICE_IN_A_CELL[0]
    plain_order = np.log(squares[0, 0] / squares[-1, 0]) / np.log(scales[-1, 0]) / 2
    assert plain_order == pytest.approx(1, abs=0.25)
    falls_faster = squares <= squares[0] / scales ** (2 * 1.75) + 3 * np.sqrt(uncertainty)
    assert falls_faster.all(0).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("change", "prevalence", "density"),
    [
        ("None", 17.9, 13.26),
        ("Scale 2", 22.5, 14.15),
        ("Cells of 50 m", 19.9, 13.63),
        ("Subadults' drift 300", 19.3, 13.66),
        ("Subadults' drift 30", 14.8, 12.30),
        pytest.param("Subadults' drift 5.13", 9.9, 10.08, marks=KNOWN_MISS),
        ("20% transients", 20.0, 13.42),
        ("Free diffusion", 25.4, 14.94),
    ],
)
def test_the_correction_matches_the_agents_for_the_deer_mice_of_onaqui(change, prevalence, density):
    values, _ = late_values(onaqui(CHANGES[change]))
    assert 100 * values.prevalence == pytest.approx(prevalence, abs=1)
    assert values.density == pytest.approx(density, rel=0.02)


def test_in_field_scenarios_the_correction_removes_most_error_and_warns_of_the_rest():
    rows = field()
    assert rows["removed"].median() >= 0.8
    assert (rows.loc[rows["off"] > 3, "warnings"] != "").all()
    assert (rows["warnings"] == "").mean() > 0.5  # a warning on all would say nothing
