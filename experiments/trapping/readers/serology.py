"""Read tables of blood test results: join them to the captures, or read them alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.labels import UNKNOWN, standardise, unify_case
from experiments.trapping.notes import ReadingNote, note_unknown_labels, refuse_unused
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled, read_days, read_keys
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.formats.neon import is_hantavirus, stamped_number, tag_in_sample
from experiments.trapping.readers.options import SPECIES, ReadingOptions
from experiments.trapping.readers.roles import Columns, Parts
from experiments.trapping.readers.rows import RawCaptures, drop, is_tag
from experiments.trapping.readers.species import choose_species
from experiments.trapping.readers.table_columns import TableKind, numbered
from experiments.trapping.survey import UnmatchedTests, count_labels, format_counts, note_ignored

SEROLOGY_COLUMNS = Question[str](
    "serology_columns",
    str,
    "The heading of the test results (`serostatus`), and of the columns that join them to the "
    "captures: `sample`, or else `id` with `date` or `occasion`, and perhaps `site` and `session`.",
)
_KEYS = ("sample", "id", "date", "occasion", "site", "session")
_TESTS = TableKind(SEROLOGY_COLUMNS, required=("serostatus",), optional=_KEYS, left_to_guess=_KEYS)
_RESULTS_ALONE = TableKind(SEROLOGY_COLUMNS, required=("serostatus",))

TEST_COLUMNS = Question[str](
    "test_columns",
    str,
    "For the test results that belong to no capture, the heading of the `date` on which blood was "
    "taken, and of any `sample`, `id`, `site` and `species`.",
)
_LABELS = ("sample", "id", "site", "species")
_DATED_TESTS = TableKind(TEST_COLUMNS, optional=("date", *_LABELS))
_MAX_DAYS_APART = 1
"""A sample may bear the date on which the trap was set, or the date on which it was checked."""
_MOST_COPIES = 4
"""If samples share a name and a date more often than this, the name is a word such as "yes"."""


@dataclass(frozen=True)
class BloodTables:
    """The tests of tables that came without captures, the headings by role, and the notes."""

    tests: UnmatchedTests
    columns: dict[str, str]
    notes: list[Note]


def read_blood_tables(tables: list[TextTable], options: ReadingOptions) -> BloodTables:
    """Read tables of dated test results that came without any captures."""
    usable = ("--species", "--columns", "--date-order", "--reading")
    given = {flag: value for flag, value in options.given().items() if flag not in usable}
    refuse_unused(given, "with a table of blood tests alone")
    notes: list[Note] = []
    parts, headings, unused = [], dict[str, str](), list[str]()
    for index, table in enumerate(tables):
        about = numbered(index, len(tables))
        guess = partial(_guess_result_column, table, options)
        result = _RESULTS_ALONE.decide(table, guess, options, *about)["serostatus"]
        results = _read_results(table, result, unused, notes)
        tests, columns = _describe_tests(table, results[results != UNKNOWN], options, *about)
        headings |= {"serostatus": roles.as_written(table, result), **columns}
        parts.append(tests)
    tests, species = pd.concat(parts, ignore_index=True).assign(caught=False, reason=""), None
    files = ", ".join(PurePath(table.source).name for table in tables[:3])
    if counts := count_labels(unify_case(tests["species"])[tests["species"] != ""]):
        wanted = options.decide(SPECIES, lambda: choose_species(counts, ())[0])
        species = ",".join(choose_species(counts, [code.strip() for code in wanted.split(",")]))
        drop(tests, tests["species"] == "", "no species")
    elif options.species_codes and len(tests):
        raise InputError(
            f"--species cannot be used, because {files} names no species. Leave it out to pool all "
            "species, or give the captures too."
        )
    if (selected := _select_tests(tests, species, notes)) is None:
        why = " ".join(map(str, notes))
        raise InputError(
            f"{files} holds no hantavirus test with a result and a date. {why}".strip()
        )
    listed = ", ".join(f"{role} = {heading}" for role, heading in headings.items())
    notes = [ReadingNote.TESTS_ALONE(files=files, columns=listed), *notes, *note_ignored(unused)]
    return BloodTables(selected, headings, [*options.decisions.finish(), *notes])


def join_serology(
    raw: RawCaptures, tables: list[TextTable], options: ReadingOptions
) -> tuple[list[Note], list[pd.DataFrame]]:
    """Fill in the captures' `serostatus` from tables of results, ignoring contradictory results.

    This also adds to `raw.columns` and `raw.unused`. It returns notes on the join, and the tests
    of each table that match no capture, as from `_describe_tests`.
    """
    notes: list[Note] = []
    rows, matches, total, unmatched = raw.rows, [], 0, list[pd.DataFrame]()
    for index, table in enumerate(tables):
        about = numbered(index, len(tables))
        guess = partial(_guess_columns, table, raw, options)
        columns = _TESTS.decide(table, guess, options, *about)
        tests = _read_tests(table, columns, raw, options, notes)
        if tests.empty:
            notes.append(ReadingNote.NO_TEST_RESULTS(file=PurePath(table.source).name))
            continue
        numbers = total + np.arange(len(tests))
        matches.append(_match_tests(tests.set_axis(numbers), rows))
        left = tests["result"][~np.isin(numbers, matches[-1]["test"])]
        total += len(tests)
        if len(left) and (roles.candidates(table, "date") or "date" in options.headings):
            try:
                unmatched.append(_describe_tests(table, left, options, *about)[0])
            except InputError as error:  # The join by sample needs no dates, so it still stands.
                notes.append(ReadingNote.TESTS_UNDATED(reason=error))
    if not total:
        return notes, []
    pairs = pd.concat(matches, ignore_index=True)
    period = rows["day"].min() - _MAX_DAYS_APART, rows["day"].max() + _MAX_DAYS_APART
    outside = sum((t["day"].notna() & ~t["day"].between(*period)).sum() for t in unmatched)
    if pairs.empty and options.serology is not None and not (raw.dated and outside == total):
        raise InputError(
            f"None of the {total:,} results in {tables[0].source} matches a capture by "
            f"{raw.columns['serology joined by']}. Write those values alike in both files."
        )
    # One sample cannot be from two mice.
    shared = pairs["row"].map(rows["mouse"]).groupby(pairs["test"]).transform("nunique") > 1
    recorded = pairs["row"].map(standardise(rows["serostatus"], "serostatus")[0])
    disputed = (recorded != UNKNOWN) & (recorded != pairs["result"])
    disputed |= pairs.groupby("row")["result"].transform("nunique") > 1
    rows.loc[pairs.loc[disputed, "row"].unique(), "serostatus"] = ""
    # A sample's number may have been copied to a later capture. It belongs to the first.
    agreed = pairs[~disputed & ~shared].assign(day=pairs["row"].map(rows["day"]))
    agreed = agreed[agreed["day"] == agreed.groupby("test")["day"].transform("min")]
    rows.loc[agreed["row"], "serostatus"] = agreed["result"].to_numpy()
    matched, conflicting = pairs["test"].nunique(), pairs.loc[disputed | shared, "test"].nunique()
    counts = {"joined": matched - conflicting, "unmatched": total - matched}
    notes.append(ReadingNote.SEROLOGY_JOINED(results=total, conflicting=conflicting, **counts))
    return notes, unmatched


def _guess_columns(table: TextTable, raw: RawCaptures, options: ReadingOptions) -> Columns:
    """Return the column of a table's results, and those by which they can join the captures."""
    given = roles.named_by_user(table, options.headings)

    def candidates(role: str) -> list[Parts]:
        """Return the column that the user named for a role, or else all that could fill it."""
        return [given[role]] if role in given else [(n,) for n in roles.candidates(table, role)]

    def best(role: str) -> Parts | None:
        """Return the candidate column that shares most values with the captures, if any does."""
        known = raw.rows[role][is_filled].str.casefold().unique()
        shared = {
            parts: read_keys(table, parts).str.casefold().isin(known).sum()
            for parts in candidates(role)
        }
        return max(shared, key=shared.__getitem__) if any(shared.values()) else None

    columns = _guess_result_column(table, options)
    keys, time = {"sample": best("sample")}, "date" if raw.dated else "occasion"
    if not keys["sample"]:
        if candidates("sample") and is_filled(raw.rows["sample"]).any() and not candidates("id"):
            keys = {"sample": candidates("sample")[0]}
        elif candidates("id") and candidates(time):
            keys = {"id": best("id") or candidates("id")[0], time: candidates(time)[0]}
            keys |= {"site": best("site"), "session": best("session")}
    return columns | {role: parts for role, parts in keys.items() if parts}


def _guess_result_column(table: TextTable, options: ReadingOptions) -> Columns:
    """Return the column that holds the test results, unless several candidates disagree."""
    if given := roles.named_by_user(table, options.headings).get("serostatus"):
        return {"serostatus": given}
    candidates = [(name,) for name in roles.candidates(table, "serostatus")]
    if not candidates:
        raise roles.missing_column_error(table, "the result of the test", "serostatus")
    results = {parts: standardise(read_keys(table, parts), "serostatus")[0] for parts in candidates}
    readable = [parts for parts in candidates if (results[parts] != UNKNOWN).any()]
    if any(not results[parts].equals(results[readable[0]]) for parts in readable):
        names = " and ".join(repr(roles.as_written(table, parts)) for parts in readable)
        raise InputError(
            f"{table.source}: {names} could each be the result. "
            "Say which with --columns serostatus=HEADING."
        )
    return {"serostatus": (readable or candidates)[0]}


def _read_results(
    table: TextTable, column: Parts, unused: list[str], notes: list[Note]
) -> "pd.Series[str]":
    """Return each row's result, which is unknown if the test is not for a hantavirus."""
    result, unrecognised = standardise(read_keys(table, column), "serostatus")
    notes += note_unknown_labels("serostatus", unrecognised)
    pathogen = next((name for name in table.cells.columns if "pathogen" in name), None)
    if pathogen and (other := ~is_hantavirus(table.cells[pathogen])).any():
        names = ", ".join(table.cells[pathogen][other].unique()[:4])
        unused.append(f"tests of {names} (not a hantavirus)")
        result = result.mask(other, UNKNOWN)
    return result


def _read_tests(
    table: TextTable, columns: Columns, raw: RawCaptures, options: ReadingOptions, notes: list[Note]
) -> pd.DataFrame:
    """Return a table's hantavirus tests: the `result`, and the columns to join the captures by."""
    result = _read_results(table, columns["serostatus"], raw.unused, notes)
    if (result == UNKNOWN).all():
        return pd.DataFrame()
    keys = {role: parts for role, parts in columns.items() if role in _KEYS}
    time, other_time = ("date", "occasion") if raw.dated else ("occasion", "date")
    if other_time in keys or not ("sample" in keys or {"id", time} <= keys.keys()):
        raise InputError(
            f"{table.source} cannot be joined to the captures. Give both files a `sample` "
            f"column, or give this file the animal's `id` and the `{time}`."
        )
    tests = pd.DataFrame({role: read_keys(table, keys[role]) for role in keys})
    if "date" in keys:
        tests["day"] = read_days(table, keys["date"], options)
    if "occasion" in keys:
        occasions = pd.to_numeric(tests.pop("occasion"), errors="coerce")
        tests["day"] = np.abs(occasions) * options.occasion_days
    raw.columns["serostatus"] = roles.as_written(table, columns["serostatus"])
    raw.columns["serology joined by"] = roles.as_written(table, sum(keys.values(), ()))
    return tests.assign(result=result, dated="date" in keys)[result != UNKNOWN]


def _match_tests(tests: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row (`test`, `row`, `result`) for each test and each capture that it matches."""
    keys = [name for name in ("sample", "id", "site", "session") if name in tests]

    def prepare(table: pd.DataFrame, index_name: str) -> pd.DataFrame:
        """Fold the case of all keys but the tag, drop blank keys, and make the index a column."""
        table = table.assign(**{name: table[name].str.casefold() for name in keys if name != "id"})
        return table[is_filled(table[keys[0]])].reset_index(names=index_name)

    captures = prepare(rows[[*keys, "day"]], "row")
    pairs = prepare(tests, "test").merge(captures, on=keys, suffixes=("_test", ""))
    if "day" in tests:
        apart = (pairs["day"] - pairs["day_test"]).abs()
        nearest = apart == apart.groupby(pairs["test"]).transform("min")
        pairs = pairs[nearest & (apart <= _MAX_DAYS_APART * pairs["dated"])]
    return pairs[["test", "row", "result"]]


def _describe_tests(
    table: TextTable, results: "pd.Series[str]", options: ReadingOptions, *about: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the `day` and the labels of the rows of these results, and the headings by role.

    A label is blank, and a day is NaN, where the table does not give it.
    """

    guess = {role: tuple(roles.candidates(table, role)[:1]) for role in _DATED_TESTS.optional}
    columns = _DATED_TESTS.decide(table, lambda: guess, options, *about)
    tests = pd.DataFrame({"day": np.nan, **dict.fromkeys(_LABELS, "")}, table.cells.index)
    for role, parts in columns.items():
        if role == "date":
            tests["day"] = read_days(table, parts, options)
        else:
            text = read_keys(table, parts)
            tests[role] = text.where(is_tag(text) if role == "id" else is_filled(text), "")
    stamped = tag_in_sample(tests["sample"])
    tests["id"] = stamped.where(stamped != "", tests["id"])
    tests["neon"] = stamped != ""
    tests = tests.loc[results.index].assign(positive=results == "positive")
    copies = tests.groupby(["sample", "day"])["day"].transform("size")
    words = tests["sample"][copies > _MOST_COPIES]
    tests.loc[tests["sample"].isin(words), "sample"] = ""
    tests["file"] = PurePath(table.source).name
    return tests, {role: roles.as_written(table, parts) for role, parts in columns.items()}


def tests_without_captures(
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
    same_night = (pairs["day"] - pairs["day_caught"]).abs() <= _MAX_DAYS_APART
    counted = tests.index.isin(pairs.loc[same_night & (pairs["result"] != UNKNOWN), "test"])
    others = rows[(rows["reason"] == reasons.OTHER_SPECIES) & (rows["result"] != UNKNOWN)]
    others = others.sort_values("day").drop_duplicates(["mouse", "species"])
    tests = tests.assign(reason=np.where(counted, "already counted with a capture", ""))
    named = unify_case(tests["species"])[tests["species"] != ""].unique()
    if species is None and len(named) > 1:
        drop(tests, True, "of several species, while the captures name none")
    species = species or next(iter(named), None)
    return _select_tests(tests, species, notes, (others["result"] == "positive").to_numpy())


def _select_tests(
    tests: pd.DataFrame, species: str | None, notes: list[Note], others: ArrayLike = ()
) -> UnmatchedTests | None:
    """Drop the tests that are undated, repeated or of another species, and number their mice.

    `tests` has the columns of `_describe_tests`, and `caught` and `reason`. Return None if no test
    is left. Notes on what was dropped and assumed are appended to `notes`.
    """
    tests = tests.assign(site=unify_case(tests["site"]), day=np.floor(tests["day"]))
    # NEON's tags are unique across plots. A test without a tag is taken for a distinct mouse.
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
