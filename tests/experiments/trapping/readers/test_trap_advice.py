"""Following the advice in a message about traps gives the right captures."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from tests.experiments.trapping.readers.repeating import open_traps
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid

pytestmark = pytest.mark.slow
METRES_PER_DEGREE = 111_195


def letters(mice):
    return (mice["x"] // 10).map(dict(enumerate("ABCDEFGHIJ")))


CASES = {  # The columns that give the place, the options at first, and those that the advice names.
    "--units: degrees": (
        lambda m: {"x": m["x"] / METRES_PER_DEGREE, "y": m["y"] / METRES_PER_DEGREE},
        {},
        {"units": "degrees"},
    ),
    "look like kilometres": (
        lambda m: {"x": m["x"] / 1000, "y": m["y"] / 1000},
        {},
        {"units": "kilometres"},
    ),
    "one number to the next with --spacing": (
        lambda m: {"x": m["x"] // 10, "y": m["y"] // 10},
        {},
        {"spacing": 10},
    ),
    "--spacing, and no --units": (
        lambda m: {"x": letters(m), "y": m["y"] // 10},
        {"units": "feet"},
        {"spacing": 10},
    ),
    "their true unit with --units": (
        lambda m: {"x": m["x"] / 0.3048, "y": m["y"] / 0.3048},
        {"spacing": 10},
        {"spacing": 10, "units": "feet"},
    ),
    "--columns x=HEADING,y=HEADING": (
        lambda m: {"x": "near", "y": "far", "p": m["x"], "q": m["y"]},
        {},
        {"columns": "x=p,y=q"},
    ),
    "--columns trap=HEADING\\+HEADING": (
        lambda m: {"trap": letters(m), "number": m["y"] // 10 + 1},
        {"spacing": 10},
        {"spacing": 10, "columns": "trap=trap+number"},
    ),
    "give no positions.*--traps": (lambda m: {"trap": m["trap"]}, {}, {"traps": grid()}),
    "different position.*--traps": (
        lambda m: {"x": m["x"] + np.linspace(0, 1, len(m)), "y": m["y"]},
        {},
        {"traps": grid()},
    ),
    "step by five or more.*--traps": (
        lambda m: {"x": m["x"], "y": m["y"] // 10, "trap": m["trap"]},
        {"spacing": 10},
        {"traps": grid()},
    ),
}


@pytest.mark.parametrize("advice", CASES)
def test_the_advice_in_a_refusal_gives_the_right_positions(mice, dated, advice):
    place, at_first, advised = CASES[advice]
    table = mice[["tag", "date"]].assign(**place(mice))
    with pytest.raises(InputError, match=advice):
        survey_of(table, **at_first)
    assert histories(survey_of(table, **advised)) == histories(survey_of(dated))


def test_effort_by_trap_can_be_given_as_a_trap_file(dated):
    nights = pd.concat(grid().assign(date=date, effort=0.5) for date in dated["date"].unique())
    with pytest.raises(InputError, match="Add x and y, and give it with --traps"):
        survey_of(dated, nights[["trap", "date", "effort"]])
    assert open_traps(survey_of(dated, traps=nights)) == [[50] * 3] * 4
