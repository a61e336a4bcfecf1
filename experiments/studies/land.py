"""Land without walls, for a study that was given none.

Walls, and the narrowness of a strip, lower prevalence. So the endemic level is measured on a
periodic square, and the spread on a periodic band that the infection does not get around.
"""

import math

import numpy as np

from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state

MICE_ON_THE_SQUARE = 1500  # at the capacity
SHORTEST_SIDE, LONGEST_SIDE = 600.0, 2500.0  # metres, as are the rest
BAND_WIDTH, FOCUS_WIDTH = 500.0, 50.0
LEAST_ROOM, MOST_ROOM = 500.0, 6000.0  # on either side of the focus
TURNOVER = 0.03  # a day: about how often the infection passes to a mouse with another home


def has_places(scenario: Scenario) -> bool:
    """Tell whether anything is tied to a place, so that the land cannot be swapped for another."""
    events = (*scenario.forcing, *scenario.interventions)
    return bool(
        scenario.habitat.patches
        or scenario.initial.region
        or any(event.region for event in events)
        or build_model(scenario).landscape.capacity[0].size > 1
    )


def on_a_square(scenario: Scenario) -> Scenario:
    """Return it on a square that holds about the same number of mice at any density."""
    model = build_model(scenario)
    density = sum(float(np.mean(own)) for own in model.start.totals)
    side = np.clip(
        100 * math.sqrt(MICE_ON_THE_SQUARE / (density or 1)), SHORTEST_SIDE, LONGEST_SIDE
    )
    cells = 2 * max(1, round(side / (2 * model.landscape.cell_size)))  # so that cells can double
    return load_scenario(scenario, {"space.cells": [cells, cells], "space.boundary": "periodic"})


def on_a_band(scenario: Scenario, prevalence: float, roominess: float = 1.0) -> Scenario:
    """Return it on a band with a focus across it, the longer the farther its mice travel.

    A front gains a few times √(Dt), and the more the higher the prevalence behind it.
    """
    size = scenario.space.cell_size
    assert size
    travel = math.sqrt(_long_run_diffusion(scenario) * scenario.run.duration)
    room = roominess * np.clip(100 + (4.5 + 20 * prevalence) * travel, LEAST_ROOM, MOST_ROOM)
    focus = max(1, round(FOCUS_WIDTH / size))
    length, width = (
        focus * max(1, round(metres / (focus * size))) for metres in (2 * room, BAND_WIDTH)
    )
    band = {
        "space.cells": [focus + length, width],
        "initial.infected_region": {"rectangle": [0, 0, focus * size, width * size]},
        "record.map_block": focus,
    }
    return load_scenario(scenario, band)


def _long_run_diffusion(scenario: Scenario) -> float:
    """Return the mean over the mice: of the free walk, or of the homes' drift and overlap."""
    snapshot = Snapshot.of(freeze_forcing(scenario, None)).without_imports()
    movement = snapshot.model.movement
    diffusion = movement.home_diffusion + TURNOVER * movement.sigma**2
    mice = disease_free_state(snapshot).ravel()[: len(diffusion)]
    return float(np.average(diffusion, weights=mice) if mice.any() else diffusion.mean())
