"""From a user's scenario and a fit to the tables that each simulated survey starts from."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.exact.limits import NEEDS_STEPS
from abm.scenario.fields import ByClass
from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario, to_data
from abm.simulation.traps.in_ranges import night_spread
from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.observation.field_work import Outline
from experiments.trapping.movement.result import MovementFitData
from mean_field.analysis.snapshot import Snapshot
from mean_field.analysis.thresholds import disease_free_state, reproduction_number

USUAL_CELL_SIZE = 25.0
SITES_IN_A_NIGHTS_SPREAD, MOST_SITES = 1.25, 8
LARGEST_SIGMA_ERROR = 0.3
STARTING_PREVALENCE = (0.03, 0.9)  # the least and the most
USUAL_TRAPPABILITY = 0.1


def check_base(base: Scenario, outline: Outline) -> None:
    if base.run.method == "exact":
        raise InputError(NEEDS_STEPS)
    if base.units != "field":
        raise InputError(
            f'Field data are in metres and days, so {base.name} needs units = "field".'
        )
    if len(base.population.species) > 1:
        raise InputError(f"A survey is of one species, but {base.name} has several. Keep one.")
    if outline.prevalence is not None and not keys.number_at(to_data(base), keys.CONTACT):
        raise InputError(
            f"The data have serology, so {base.name} needs an infection.contact_rate above 0."
        )


def on_uniform_land(base: Scenario, outline: Outline) -> Tables:
    """Return the base's mice, without its map, its start, and all that it records or does."""
    data = to_data(base)
    tables = {name: data[name] for name in ("population", "movement")}
    step = 1 / math.ceil(1 / (base.run.step or 1) - 1e-9)
    tables |= {
        "run": {"duration": 1, "step": step, "scale": base.run.scale},
        "space": {"cells": [1, 1], "cell_size": base.space.cell_size or USUAL_CELL_SIZE},
        "habitat": {k: v for k, v in data["habitat"].items() if k not in ("raster", "patches")},
        "forcing": data.get("forcing", []),
    }
    if outline.prevalence is not None:
        prevalence = float(np.clip(outline.prevalence, *STARTING_PREVALENCE))
        return tables | {"infection": data["infection"], "initial": {"prevalence": prevalence}}
    if base.infection:  # its states may be named in other tables
        quiet = dict.fromkeys(("contact_rate", "import_rate", "infected_birth_fraction"), 0.0)
        tables["infection"] = data["infection"] | quiet
    return tables


def capacity_as_given(tables: Tables) -> float:
    capacity = keys.number_at(tables, keys.CAPACITY)
    if not capacity or math.isinf(capacity):
        raise InputError(
            "The capacity is not estimated, so the base must give it as one finite number. "
            "Give that with --set habitat.capacity=15, or add --estimate habitat.capacity."
        )
    return capacity


def one_cell(tables: Tables, capacity: float) -> Model:
    changes = {keys.CAPACITY: capacity, "forcing": None, "initial": {"density": capacity}}
    return build_model(load_scenario(tables, changes))


def contact_threshold(tables: Tables, capacity: float) -> float:
    """Return the contact rate at which well-mixed mice have an R0 of about 1."""
    snapshot = Snapshot.of(one_cell(tables, capacity)).without_imports()
    r0 = reproduction_number(snapshot, disease_free_state(snapshot))
    return (keys.number_at(tables, keys.CONTACT) or 0) / (r0 if 0 < r0 < math.inf else 1)


def sites_per_cell(model: Model, cell_size: float) -> int:
    variance = night_spread(model.movement)[1]
    narrowest = math.sqrt(variance[variance > 0].min(initial=math.inf))
    return max(1, min(math.ceil(SITES_IN_A_NIGHTS_SPREAD * cell_size / narrowest), MOST_SITES))


def field_tables(movement: MovementFitData | None, traps: Mapping[str, Any]) -> Tables:
    """Mice return to a trap as much as the fit shows, if it shows that they do."""
    tables: Tables = {"survey": {"count_error": 0.0}}
    if movement:
        fidelity = movement.pooled.trap_fidelity
        shown = 1 < fidelity.estimate < math.inf and not fidelity.low <= 1
        response = float(f"{fidelity.estimate:.3g}") if shown else 1.0
        tables["trapping"] = {"trappability": USUAL_TRAPPABILITY, "trap_response": response}
    for key, value in traps.items():
        if not movement or keys.is_of_the_design(key):
            why = keys.OF_THE_TRAPS if movement else "a table of counts has no traps"
            raise InputError(f"{key} cannot be set: {why}.")
        apply_setting(tables, key, value)
    return tables


def sigma_error(movement: MovementFitData) -> float:
    sigma = movement.pooled.home_sigma
    if not 0 < sigma.low <= sigma.estimate < math.inf:
        return 0.0
    return min(math.log(sigma.high / sigma.low) / (2 * 1.96), LARGEST_SIGMA_ERROR)


def narrowed_ranges(sigma: ByClass) -> ByClass:
    """Return the ranges with none of the young's wider than the adults'.

    A fit sees the dispersal of the young as a wide range. The calibration estimates dispersal
    itself, and must not count it twice.
    """
    if not isinstance(sigma, dict):
        return sigma
    widest = max((v for key, v in sigma.items() if "adult" in key.split()), default=math.inf)
    return {key: v if "transient" in key else min(v, widest) for key, v in sigma.items()}


def mice_for_capacity(model: Model) -> float:
    """Return the equilibrium density of a model whose capacity is 1, if it is in proportion."""
    mice = float(model.start.equilibrium[0].mean())
    return mice if 0 < mice < math.inf and not model.scenario.population.immigration_rate else 1.0
