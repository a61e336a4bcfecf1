import pytest

from abm.errors import InputError
from abm.scenario.model import build_model
from benchmarks.pairs import late_values
from mean_field.pairs.notes import PairNote
from mean_field.pairs.solver import solve_pair_run

CORNER = {"rectangle": [0, 0, 2, 2]}
MANY_CELLS = {"space.cells": [200, 200], "run.duration": 30}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"habitat.patches": [{"region": CORNER, "capacity": 0}]}, "habitat.patches"),
        (
            {"interventions": [{"kind": "cull", "rate": 1, "region": CORNER}]},
            "interventions.0.region",
        ),
        ({"initial.infected_region": CORNER}, "initial.infected_region"),
        ({"initial.region": CORNER}, "initial.region"),
    ],
)
def test_settings_that_vary_in_space_are_refused_with_their_key(plain, changes, key):
    with pytest.raises(InputError, match=key):
        solve_pair_run(build_model(plain(changes)), [1])
    values, (reason,) = late_values(plain(changes))
    assert values is None
    assert key in str(reason)


def test_a_region_that_covers_the_map_is_no_obstacle(plain):
    values, _ = late_values(plain({"initial.infected_region": {"rectangle": [0, 0, 6, 6]}}))
    assert values == late_values(plain())[0]


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        (MANY_CELLS, []),
        (MANY_CELLS | {"infection.contact_rate": 0.02, "run.duration": 100}, []),
        (MANY_CELLS | {"infection.contact_rate": 0.12}, [PairNote.NEAR_THRESHOLD]),
        (
            MANY_CELLS | {"movement.diffusion": 0.03, "infection.contact_rate": 2},
            [PairNote.STRONG_CLUSTERING],
        ),
        (
            {"space.cells": [1, 1], "run.scale": 200, "initial.prevalence": 0.001},
            [PairNote.MAY_DIE_OUT],
        ),
        (
            MANY_CELLS | {"movement.home_sigma": 1, "movement.diffusion": 0.3, "run.scale": 3},
            [PairNote.SLOW_RANGES],
        ),
    ],
)
def test_an_unreliable_correction_gets_a_note(plain, changes, kinds):
    assert [note.kind for note in late_values(plain(changes))[1]] == kinds
