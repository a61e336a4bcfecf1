"""The table of captures by sex and age."""

import pandas as pd

from experiments.trapping.movement.statistics import recapture_table

COUNTS = ["captures", "individuals", "recaptured"]


def test_all_captures_of_a_mouse_count_under_its_first_age():
    captures = pd.DataFrame(
        {
            "mouse": [0, 0, 0, 1, 2, 2],
            "day": [60, 0, 30, 0, 0, 30],
            "sex": "female",
            "age": ["adult", "juvenile", "subadult", "juvenile", "adult", "unknown"],
        }
    )
    table = recapture_table(captures).set_index("group")[COUNTS]
    assert table.loc["juvenile"].tolist() == table.loc["juvenile female"].tolist() == [4, 2, 1]
    assert table.loc["adult"].tolist() == [2, 1, 1]
    assert not {"subadult", "age unknown"} & set(table.index)


def test_every_row_of_the_example_has_a_capture_for_each_recapture(quick_fit):
    table = quick_fit("example").statistics.recaptures.set_index("group")[COUNTS]
    assert (table["captures"] >= table["individuals"] + table["recaptured"]).all()
    by_age = table.loc[["juvenile", "subadult", "adult"]].sum()
    assert by_age.tolist() == table.loc["all"].tolist()
