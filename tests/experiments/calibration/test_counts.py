"""Tables of counts with several sites, areas and effort."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from experiments.calibration.observation.counts import read_counts, share_counted


def three_sites():
    rows = [
        ("north", "2019-05", 30, 300, None),
        ("02", "2019-03", 8, 100, 1),
        ("north", "2019-03", 20, 300, 3),
        ("far south", "2019-04", 12, None, None),
        ("north", "2019-04", 14, 150, None),
        ("north", "2019-06", 0, 0, None),
    ]
    return pd.DataFrame(rows, columns=["Site", "date", "mna", "Trap nights", "area"])


def test_sites_are_read_in_order_with_their_areas_and_effort():
    counts = read_counts(three_sites(), 2)
    visits = counts.outline.visits
    assert counts.outline.sites == ("02", "far south", "north")
    assert visits.site.tolist() == [0, 1, 2, 2, 2]  # June had no traps, so it is no count of 0.
    assert counts.observed.mice.tolist() == [8, 12, 20, 14, 30]
    assert counts.areas.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(counts.effort, [100, np.nan, 300, 150, 300])
    half = (1 - 0.55**1.5) / (1 - 0.55**3)  # a night and a half of three, each catching 45%
    assert visits.exposure == pytest.approx([1, 2, 3, 3 * half, 3])
    assert [note.code for note in counts.notes] == ["effort_used"]


def test_the_kind_of_blank_in_a_name_makes_no_new_site():
    table = three_sites().replace({"north": "far\N{NO-BREAK SPACE}south"}).drop(index=4)
    assert read_counts(table, 2).outline.sites == ("02", "far south")


def test_constant_effort_changes_nothing():
    table = three_sites().query("Site == 'north'")[["date", "mna"]]
    plain, recorded = read_counts(table, 3.1), read_counts(table.assign(effort=444), 3.1)
    assert plain.outline.visits.exposure.tolist() == recorded.outline.visits.exposure.tolist()
    assert not recorded.notes


def test_an_estimated_density_is_not_corrected_for_effort():
    counts = read_counts(three_sites().rename(columns={"mna": "density"}), 2)
    assert counts.outline.visits.exposure.tolist() == [1, 2, 3, 3, 3, 3]
    assert np.isnan(counts.effort).all()


def test_the_share_counted_saturates():
    shares = share_counted(np.array([0, 300, np.nan, 1e9]), 300)
    assert shares == pytest.approx([0, 1, 1, 1 / (1 - 0.55**3)])


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (0, "date", "2019-03", "twice for one site"),
        (1, "Site", "", "site is missing"),
        (0, "area", 4, "another `area`"),
        (1, "area", 10_000, "in hectares"),
        (1, "area", None, "area trapped at 02"),
        (0, "Trap nights", 0, "effort of 0"),
        (0, "Trap nights", -1, "no effort"),
        (0, "effort", 1, "both `trap_nights` and `effort`"),
    ],
)
def test_faults_are_named(row, column, value, message):
    table = three_sites()
    table.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        read_counts(table, None)
