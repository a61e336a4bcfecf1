"""Read the blood tests that belong to no capture: their date, site, species and mouse."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.labels import UNKNOWN, standardise, unify_case
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled, read_days, read_labels
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.formats.neon import stamped_number, tag_in_sample
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures, drop, is_tag
from experiments.trapping.readers.table_columns import TableKind
from experiments.trapping.survey import UnmatchedTests, count_labels, format_counts

TEST_COLUMNS = Question[str](
    "test_columns",
    str,
    "For the test results that belong to no capture, the heading of the `date` on which blood was "
    "taken, and of any `sample`, `id`, `site` and `species`.",
)
_LABELS = ("sample", "id", "site", "species")
_DATED_TESTS = TableKind(TEST_COLUMNS, required=(), optional=("date", *_LABELS))
MAX_DAYS_APART = 1
"""A sample may bear the date on which the trap was set, or the date on which it was checked."""
_MOST_COPIES = 4
"""If samples share a name and a date more often than this, the name is a word such as "yes"."""


def describe_tests(
    table: TextTable, results: "pd.Series[str]", options: ReadingOptions, *about: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the `day` and the labels of the rows of these results, and the headings by role.

    A label is blank, and a day is NaN, where the table does not give it.
    """

    def guess() -> roles.Columns:
        return {role: tuple(roles.candidates(table, role)[:1]) for role in ("date", *_LABELS)}

    columns = _DATED_TESTS.decide(table, guess, options, *about)
    tests = pd.DataFrame({"day": np.nan, **dict.fromkeys(_LABELS, "")}, table.cells.index)
    for role, parts in columns.items():
        if role == "date":
            tests["day"] = read_days(table, parts, options)
        else:
            text = read_labels(table, parts).str.normalize("NFKC")
            tests[role] = text.where(is_tag(text) if role == "id" else is_filled(text), "")
    stamped = tag_in_sample(tests["sample"])
    tests["id"] = stamped.where(stamped != "", tests["id"])
    tests["neon"] = stamped != ""
    tests = tests.loc[results.index].assign(positive=results == "positive")
    copies = tests.groupby(["sample", "day"])["day"].transform("size")
    tests["sample"] = tests["sample"].mask(
        tests["sample"].isin(tests["sample"][copies > _MOST_COPIES]), ""
    )
    tests["file"] = PurePath(table.source).name
    return tests, {role: roles.as_written(table, parts) for role, parts in columns.items()}


def beside_captures(
    parts: Sequence[pd.DataFrame], raw: RawCaptures, species: str | None, notes: list[Note]
) -> UnmatchedTests | None:
    """Return the tests that match no capture and may be of this species, or None if there are none.

    The captures may show the species of a test's tag, or that its result is already among them.
    """
    if not parts:
        return None
    tests, rows = pd.concat(parts, ignore_index=True), raw.rows
    rows = rows.assign(result=standardise(rows["serostatus"], "serostatus")[0])
    tags = stamped_number(rows["id"]) if tests["neon"].any() else rows["id"]
    pairs = tests[tests["id"] != ""].reset_index(names="test")
    pairs = pairs.merge(rows.assign(id=tags), on="id", suffixes=("", "_caught"))
    sites = [pairs[name].str.casefold() for name in ("site", "site_caught")]
    pairs = pairs[pairs["neon"] | (sites[0] == sites[1]) | (sites[0] == "") | (sites[1] == "")]
    tests["caught"] = tests.index.isin(pairs["test"])
    by_tag = pairs.groupby("test")["species_caught"].agg(["first", "nunique"]).query("nunique == 1")
    tests["species"] = tests["species"].mask(tests["species"] == "", by_tag["first"]).fillna("")
    same_night = (pairs["day"] - pairs["day_caught"]).abs() <= MAX_DAYS_APART
    counted = tests.index.isin(pairs.loc[same_night & (pairs["result"] != UNKNOWN), "test"])
    others = rows[(rows["reason"] == reasons.OTHER_SPECIES) & (rows["result"] != UNKNOWN)]
    others = others.sort_values("day").drop_duplicates(["mouse", "species"])
    tests = tests.assign(reason=np.where(counted, "already counted with a capture", ""))
    named = unify_case(tests["species"])[tests["species"] != ""].unique()
    if species is None and len(named) > 1:
        drop(tests, True, "of several species, while the captures name none")
    species = species or next(iter(named), None)
    return select_tests(tests, species, notes, (others["result"] == "positive").to_numpy())


def select_tests(
    tests: pd.DataFrame, species: str | None, notes: list[Note], others: ArrayLike = ()
) -> UnmatchedTests | None:
    """Drop the tests that are undated, repeated or of another species, and number their mice.

    `tests` has the columns of `describe_tests`, and `caught` and `reason`. Return None if no test
    is left. Notes on what was dropped and assumed are appended to `notes`.
    """
    tests = tests.assign(site=unify_case(tests["site"]), day=np.floor(tests["day"]))
    # NEON's tags are unique across plots. A test without a tag is taken for a mouse of its own.
    tests["tagged"] = tests["id"] != ""
    untagged = tests["sample"].str.casefold().where(tests["sample"] != "", tests.index.astype(str))
    mice = {
        "site": tests["site"].mask(tests["neon"], ""),
        "species": tests["species"].str.casefold().mask(tests["neon"], ""),
        "id": tests["id"],
        "test": (untagged + "\n" + tests["day"].astype(str)).mask(tests["tagged"], ""),
    }
    tests["mouse"] = pd.DataFrame(mice).fillna("").groupby(list(mice)).ngroup()
    wanted = [species.casefold(), *species.casefold().split(",")] if species else []
    tests["species_known"] = tests["species"].str.casefold().isin(wanted)
    drop(tests, ~(tests["day"].abs() < 1e9), "no date")
    if wanted:
        drop(tests, ~tests["species_known"] & (tests["species"] != ""), "other species")
    results = tests.groupby(["mouse", "day"])["positive"].transform("nunique")
    drop(tests, results > 1, "contradicted on the same day")
    drop(tests, tests.duplicated(["mouse", "day", "reason"]), "repeated")

    files = ", ".join(tests["file"].unique()[:3])
    if left_out := count_labels(tests.loc[tests["reason"] != "", "reason"]):
        notes.append(ReadingNote.TESTS_DROPPED(files=files, reasons=format_counts(left_out)))
    tests = tests[tests["reason"] == ""].sort_values(["mouse", "day"], ignore_index=True)
    if tests.empty:
        return None
    if unknown := int((~tests["species_known"]).sum()):
        notes.append(ReadingNote.TESTS_OF_ANY_SPECIES(count=unknown))
    if anonymous := int((~tests["tagged"]).sum()):
        notes.append(ReadingNote.TESTS_WITHOUT_TAGS(count=anonymous))
    columns = ["mouse", "site", "day", "positive", "tagged", "species_known", "caught"]
    return UnmatchedTests(tests[columns], np.asarray(others, dtype=bool))
