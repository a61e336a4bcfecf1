"""The mean field tells when much of a home range lies behind a barrier, a long way round."""

import pytest

from abm.results import notes_of
from mean_field import solve


def notes_with(*walls):
    patches = [{"region": {"rectangle": wall}, "capacity": 0} for wall in walls]
    scenario = {
        "units": "dimensionless",
        "run": {"duration": 0.01, "record_every": 0.01},
        "space": {"cells": [15, 15], "cell_size": 1},
        "habitat": {"capacity": 10, "patches": patches},
        "population": {"birth_rate": 1, "death_rate": 0.5},
        "movement": {"home_sigma": 2, "diffusion": 1000},
    }
    return " ".join(notes_of(solve(scenario)))


def test_a_wall_with_a_distant_gap_gets_a_note():
    assert "a long way round" in notes_with([7, 0, 8, 14])


@pytest.mark.parametrize("barrier", [[7, 0, 8, 15], [7, 7, 8, 8]], ids=["tight wall", "boulder"])
def test_barriers_that_hide_nothing_get_no_note(barrier):
    assert "a long way round" not in notes_with(barrier)
