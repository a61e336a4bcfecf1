import pytest

from abm import load_scenario


def patch(capacity, **region):
    return {"region": region, "capacity": capacity}


@pytest.fixture
def rough_country():
    """Stages, sexes and home ranges, on a small map with a pond and a poor corner."""

    def scenario(changes=None):
        country = {
            "run.duration": 40,
            "run.record_every": 10,
            "space.cells": [5, 4],
            "habitat.patches": [patch(0, disc=[62, 62, 5]), patch(4, disc=[10, 10, 30])],
            "infection.contact_rate": {"default": 0.01, "adult male -> adult male": 0.03},
            "movement.diffusion": {"default": 400, "subadult": 20},
            "movement.home_sigma.juvenile": 12.5,
        }
        return load_scenario("field_million", country | (changes or {}))

    return scenario


@pytest.fixture
def line():
    """The 2002 model on a line of cells."""

    def scenario(cells, changes):
        base = {"space.cells": [cells, 1], "space.cell_size": 1, "movement.diffusion": 1}
        return load_scenario("ak_endemic", base | changes)

    return scenario
