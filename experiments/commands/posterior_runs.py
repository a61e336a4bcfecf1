"""`run --posterior`: the plan of a run whose replicates each take one draw."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from abm.files.delimited import csv_text
from abm.scenario.schema import Scenario
from abm.simulation.draws import plan_draws
from abm.simulation.plan import Plan
from experiments.calibration.carrying import carry
from experiments.calibration.saved import open_calibration

DRAWS = "draws.csv"


def plan_from_posterior(
    scenario: Scenario, posterior: str | Path, held: Collection[str] = ()
) -> tuple[Plan, dict[str, str]]:
    """Return the plan, and by its name the text of the file that lists each replicate's draw."""
    carried = carry(open_calibration(posterior), scenario, held)
    plan = plan_draws(carried.central, carried.draws)
    model = replace(plan.model, notes=(*carried.warnings, *plan.model.notes))
    rows = np.arange(scenario.run.replicates) % len(carried.values)
    table = carried.values.iloc[rows].reset_index(drop=True).rename_axis("replicate").reset_index()
    return replace(plan, model=model), {DRAWS: csv_text(table)}
