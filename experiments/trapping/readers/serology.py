"""Read tables of blood test results: join them to the captures, or read them alone."""

from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise, unify_case
from experiments.trapping.notes import ReadingNote, note_unknown_labels, refuse_unused
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled, read_days, read_labels
from experiments.trapping.readers.dated_tests import MAX_DAYS_APART, describe_tests, select_tests
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.formats.neon import is_hantavirus
from experiments.trapping.readers.options import SPECIES, ReadingOptions
from experiments.trapping.readers.rows import RawCaptures, drop
from experiments.trapping.readers.species import choose_species
from experiments.trapping.readers.table_columns import TableKind, numbered
from experiments.trapping.survey import UnmatchedTests, count_labels

SEROLOGY_COLUMNS = Question[str](
    "serology_columns",
    str,
    "The heading of the test results (`serostatus`), and of the columns that join them to the "
    "captures: `sample`, or else `id` with `date` or `occasion`, and perhaps `site` and `session`.",
)
_KEYS = ("sample", "id", "date", "occasion", "site", "session")
_TESTS = TableKind(SEROLOGY_COLUMNS, required=("serostatus",), optional=_KEYS, left_to_guess=_KEYS)
_RESULTS_ALONE = TableKind(SEROLOGY_COLUMNS, required=("serostatus",), optional=())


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
        tests, columns = describe_tests(table, results[results != UNKNOWN], options, *about)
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
    if (selected := select_tests(tests, species, notes)) is None:
        why = " ".join(map(str, notes))
        raise InputError(
            f"{files} holds no hantavirus test with a result and a date. {why}".strip()
        )
    if unused:
        notes.append(ReadingNote.PASSED_OVER(inputs="; ".join(unused)))
    listed = ", ".join(f"{role} = {heading}" for role, heading in headings.items())
    notes = [ReadingNote.TESTS_ALONE(files=files, columns=listed), *notes]
    return BloodTables(selected, headings, [*options.decisions.finish(), *notes])


def join_serology(
    raw: RawCaptures, tables: list[TextTable], options: ReadingOptions
) -> tuple[list[Note], list[pd.DataFrame]]:
    """Fill in the captures' `serostatus` from tables of results, ignoring contradictory results.

    This also adds to `raw.columns` and `raw.unused`. It returns notes on the join, and the tests
    of each table that match no capture, as from `describe_tests`.
    """
    notes: list[Note] = []
    rows, matches, total, unmatched = raw.rows, [], 0, list[pd.DataFrame]()
    for index, table in enumerate(tables):
        about = numbered(index, len(tables))
        columns = _TESTS.decide(
            table, partial(_guess_columns, table, raw, options), options, *about
        )
        tests = _read_tests(table, columns, raw, options, notes)
        if tests.empty:
            notes.append(ReadingNote.NO_TEST_RESULTS(file=PurePath(table.source).name))
            continue
        matches.append(_match_tests(tests.set_axis(total + np.arange(len(tests))), rows))
        left = tests["result"][~np.isin(total + np.arange(len(tests)), matches[-1]["test"])]
        total += len(tests)
        if len(left) and (roles.candidates(table, "date") or "date" in options.headings):
            try:
                unmatched.append(describe_tests(table, left, options, *about)[0])
            except InputError as error:  # The join by sample needs no dates, so it still stands.
                notes.append(ReadingNote.TESTS_UNDATED(reason=error))
    if not total:
        return notes, []
    pairs = pd.concat(matches, ignore_index=True)
    period = rows["day"].min() - MAX_DAYS_APART, rows["day"].max() + MAX_DAYS_APART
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


def _guess_columns(
    table: TextTable, raw: RawCaptures, options: ReadingOptions
) -> dict[str, roles.Parts]:
    """Return the column of a table's results, and those by which they can join the captures."""
    given = roles.named_by_user(table, options.headings)

    def candidates(role: str) -> list[roles.Parts]:
        """Return the column that the user named for a role, or else all that could fill it."""
        return [given[role]] if role in given else [(n,) for n in roles.candidates(table, role)]

    def best(role: str) -> roles.Parts | None:
        """Return the candidate column that shares most values with the captures, if any does."""
        known = raw.rows[role][is_filled].str.casefold().unique()
        shared = {
            parts: _text(table, parts).str.casefold().isin(known).sum()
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


def _guess_result_column(table: TextTable, options: ReadingOptions) -> roles.Columns:
    """Return the column that holds the test results, unless several candidates disagree."""
    if given := roles.named_by_user(table, options.headings).get("serostatus"):
        return {"serostatus": given}
    candidates = [(name,) for name in roles.candidates(table, "serostatus")]
    if not candidates:
        raise roles.missing_column_error(table, "the result of the test", "serostatus")
    results = {parts: standardise(_text(table, parts), "serostatus")[0] for parts in candidates}
    readable = [parts for parts in candidates if (results[parts] != UNKNOWN).any()]
    if any(not results[parts].equals(results[readable[0]]) for parts in readable):
        names = " and ".join(repr(roles.as_written(table, parts)) for parts in readable)
        raise InputError(
            f"{table.source}: {names} could each be the result. "
            "Say which with --columns serostatus=HEADING."
        )
    return {"serostatus": (readable or candidates)[0]}


def _read_results(
    table: TextTable, column: roles.Parts, unused: list[str], notes: list[Note]
) -> "pd.Series[str]":
    """Return each row's result, which is unknown if the test is not for a hantavirus."""
    result, unrecognised = standardise(_text(table, column), "serostatus")
    notes += note_unknown_labels("serostatus", unrecognised)
    pathogen = next((name for name in table.cells.columns if "pathogen" in name), None)
    if pathogen and (other := ~is_hantavirus(table.cells[pathogen])).any():
        names = ", ".join(table.cells[pathogen][other].unique()[:4])
        unused.append(f"tests of {names} (not a hantavirus)")
        result = result.mask(other, UNKNOWN)
    return result


def _read_tests(
    table: TextTable,
    columns: dict[str, roles.Parts],
    raw: RawCaptures,
    options: ReadingOptions,
    notes: list[Note],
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
    tests = pd.DataFrame({role: _text(table, keys[role]) for role in keys})
    if "date" in keys:
        tests["day"] = read_days(table, keys["date"], options)
    if "occasion" in keys:
        occasions = pd.to_numeric(tests.pop("occasion"), errors="coerce")
        tests["day"] = np.abs(occasions) * options.occasion_days
    raw.columns["serostatus"] = roles.as_written(table, columns["serostatus"])
    raw.columns["serology joined by"] = roles.as_written(table, sum(keys.values(), ()))
    return tests.assign(result=result, dated="date" in keys)[result != UNKNOWN]


def _text(table: TextTable, parts: roles.Parts) -> "pd.Series[str]":
    """Return these columns as one label for each row, in the same Unicode form as the captures."""
    return read_labels(table, parts).str.normalize("NFKC")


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
        pairs = pairs[nearest & (apart <= MAX_DAYS_APART * pairs["dated"])]
    return pairs[["test", "row", "result"]]
