"""The usable rows as captures: mice numbered, and positions and labels in their standard form."""

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.trapping.checks import reasons
from experiments.trapping.labels import LABELLED, UNKNOWN, standardise
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.roles import filled

_COLUMNS = [
    *("mouse", "id", "site", "session", "day", "place", "x", "y"),
    *("sex", "age", "serostatus", "elsewhere", "breeding", "removed"),
]
_LEAST_DISTINCT_SAMPLES = 0.8
"""A `sample` column with a smaller share of distinct values holds something else, such as "yes"."""


def tidy(
    rows: pd.DataFrame, layouts: dict[str, Layout], notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the captures and the further tests, as `Survey` has them, and add to `notes`."""
    own = rows[rows["reason"].isin(["", reasons.REPEATED, *reasons.UNPLACED])].copy()
    usable = own["reason"] == ""
    for column in LABELLED:
        own[column], strange = standardise(own[column], column)
        if strange:
            shown = ", ".join(f"'{label[:20]}'" for label in strange[:8])
            notes.append(ReadingNote.UNKNOWN_LABELS(column=column, labels=shown))
    notes += _one_sex(own, usable)
    mice = pd.concat([own.loc[usable, "mouse"].sort_values(), own["mouse"]]).unique()
    own["mouse"] = pd.Index(mice).get_indexer(pd.Index(own["mouse"]))
    own = pd.concat([own[usable], own[~usable]])
    notes += _count_each_test_once(own)

    further = (own["reason"] != "") & ~own.duplicated(["mouse", "day"])
    further &= own["serostatus"] != UNKNOWN
    captures = own.loc[own["reason"] == "", _COLUMNS].sort_values(
        ["mouse", "day"], ignore_index=True
    )
    points = np.empty((len(captures), 2))
    for site, members in captures.groupby("site").indices.items():
        points[members] = layouts[str(site)].points[captures["place"].to_numpy()[members]]
    captures[["x", "y"]] = points
    return captures, own.loc[further, _COLUMNS]


def _one_sex(rows: pd.DataFrame, usable: "pd.Series[bool]") -> list[Note]:
    """Give each mouse the sex that its captures record most often, or else its other rows."""
    counted = usable | ~rows["mouse"].isin(rows.loc[usable, "mouse"].unique())
    votes = (rows["sex"].map({"female": 1, "male": -1, UNKNOWN: 0}) * counted).groupby(
        rows["mouse"]
    )
    rows["sex"] = np.sign(votes.transform("sum")).map({1: "female", -1: "male", 0: UNKNOWN})
    disputed = int(((votes.max() > 0) & (votes.min() < 0)).sum())
    return [ReadingNote.BOTH_SEXES(count=disputed)] * bool(disputed)


def _count_each_test_once(rows: pd.DataFrame) -> list[Note]:
    """Leave one result for each mouse and night, and for each blood sample, and note the rest."""
    tested = rows[rows["serostatus"] != UNKNOWN]
    later_copies = _copies_on_later_nights(tested)
    rows.loc[later_copies, "serostatus"] = UNKNOWN
    same_night = tested.drop(later_copies).duplicated(["mouse", "day", "serostatus"])
    notes = _one_result(rows)
    if copies := len(later_copies) + int(same_night.sum()):
        notes.append(ReadingNote.TESTED_TWICE(count=copies))
    return notes


def _copies_on_later_nights(tested: pd.DataFrame) -> "pd.Index[int]":
    """Return the rows that repeat the sample and the result of a mouse's earlier capture."""
    named = tested[filled(tested["sample"])]
    samples = named.drop_duplicates(["mouse", "day"])["sample"]
    if samples.nunique() < _LEAST_DISTINCT_SAMPLES * len(samples):
        return named.index[:0]
    first_day = named.groupby(["mouse", "sample", "serostatus"])["day"].transform("min")
    return named.index[named["day"] > first_day]


def _one_result(rows: pd.DataFrame) -> list[Note]:
    """Give all of a mouse's rows of one night the result that any has, unless they differ."""
    results = rows["serostatus"].where(rows["serostatus"] != UNKNOWN)
    by_night = results.groupby([rows["mouse"], rows["day"]])
    disputed = by_night.transform("nunique") > 1
    rows["serostatus"] = by_night.transform("first").mask(disputed).fillna(UNKNOWN)
    count = rows.loc[disputed, "mouse"].nunique()
    return [ReadingNote.BOTH_RESULTS(count=count)] * bool(count)
