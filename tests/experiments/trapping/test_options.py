"""No option of `fit` is silently ignored."""

import pandas as pd
import pytest

import experiments
from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from tests.experiments.trapping.movement.test_published import curve
from tests.experiments.trapping.walkers import grid

TYPED = {"diffusion": 200, "box_width": 70}
FOR_CAPTURES = {
    "traps": grid(),
    "species": "PEMA",
    "columns": "id=Tag",
    "date_order": "dmy",
    "units": "feet",
    "occasion_days": 7,
    "max_lag": 5,
}
DATED = pd.DataFrame({"id": "a", "date": "2021-03-01", "x": [0, 10], "y": 0, "visit": 1})
NEON = pd.DataFrame({"plotID": "p", "trapCoordinate": ["A1"], "date": "2021-03-01", "tagID": "a"})
LABELS = pd.DataFrame({"id": "a", "occasion": [1, 2], "trap": ["A1", "B2"]})


@pytest.mark.parametrize(
    ("captures", "needed", "name", "value"),
    [
        *((None, TYPED, *option) for option in FOR_CAPTURES.items()),
        (None, TYPED, "spacing", 10),
        (None, TYPED, "grid_size", 90),
        *((curve(), {"grid_size": 90}, *option) for option in FOR_CAPTURES.items()),
        (DATED, {}, "occasion_days", 7),
        (DATED, {}, "columns", "session=visit"),
        (DATED, {}, "columns", "usage=visit"),
        (DATED, {}, "grid_size", 90),
        (DATED, {"units": "feet"}, "spacing", 10),
        (NEON, {}, "units", "feet"),
        (NEON, {}, "spacing", 15),
        (LABELS, {"spacing": 30}, "units", "feet"),
        (LABELS, {"spacing": 10}, "date_order", "dmy"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused_by_name(captures, needed, name, value):
    with pytest.raises(InputError, match="^--" + name.replace("_", "-")):
        experiments.fit(captures, **needed, **{name: value})


def test_options_that_only_skip_work_are_noted():
    notes = experiments.fit(**TYPED, units="metres", groups=False, resamples=50, seed=3).notes
    expected = "These options have no effect on typed values: --no-groups, --resamples, --seed."
    assert notes[-1] == expected
    assert not has_note(experiments.fit(**TYPED).warnings, ReadingNote.UNUSED_OPTIONS)
    assert "--seed" in experiments.fit(curve(), grid_size=90, resamples=0, seed=3).notes[-1]


@pytest.mark.parametrize("command", ["fit", "study"])
def test_typed_values_in_feet_exit_with_code_2(hantasim, command):
    outcome = hantasim(command, "--diffusion", 200, "--box-width", 70, "--units", "feet")
    assert outcome.code == 2
    assert "--units cannot be used" in outcome.err


def test_a_table_beside_a_table_of_msd_is_named_as_unused():
    notes = experiments.fit([curve(), grid()], grid_size=90, resamples=0).notes
    assert notes[-1].endswith("captures 2 (a table of MSD is fitted alone).")
