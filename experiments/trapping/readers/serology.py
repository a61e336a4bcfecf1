"""Join serological test results that are kept in a separate table to the captures."""

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled, parse_days, read_labels
from experiments.trapping.readers.formats.neon import is_hantavirus
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures

_MAX_DAYS_APART = 1
"""A sample may bear the date on which the trap was set, or the date on which it was checked."""


def join_serology(raw: RawCaptures, tables: list[TextTable], options: ReadingOptions) -> list[Note]:
    """Fill in the captures' `serostatus` from tables of results, ignoring contradictory results.

    This also adds to `raw.columns` and `raw.unused`, and returns notes on the join.
    """
    notes: list[Note] = []
    rows, matches, total = raw.rows, [], 0
    for table in tables:
        tests = _read_tests(table, raw, options, notes)
        matches.append(_match_tests(tests.set_axis(total + np.arange(len(tests))), rows))
        total += len(tests)
    if not total:
        return notes
    pairs = pd.concat(matches, ignore_index=True)
    if pairs.empty and options.serology is not None:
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
    return [*notes, ReadingNote.SEROLOGY_JOINED(results=total, conflicting=conflicting, **counts)]


def _read_tests(
    table: TextTable, raw: RawCaptures, options: ReadingOptions, notes: list[Note]
) -> pd.DataFrame:
    """Return a table's hantavirus tests: the `result`, and the columns to join the captures by."""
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

    result_column, result = _read_results(table, candidates("serostatus"), notes, raw.unused)
    keys = {"sample": best("sample")}
    if not keys["sample"]:
        time = "date" if raw.dated else "occasion"
        if candidates("sample") and is_filled(raw.rows["sample"]).any() and not candidates("id"):
            keys = {"sample": candidates("sample")[0]}
        elif candidates("id") and candidates(time):
            keys = {"id": best("id") or candidates("id")[0], time: candidates(time)[0]}
            keys |= {"site": best("site"), "session": best("session")}
        elif (result != UNKNOWN).any():
            raise InputError(
                f"{table.source} cannot be joined to the captures. Give both files a `sample` "
                f"column, or give this file the animal's `id` and the `{time}`."
            )
    used = {role: parts for role, parts in keys.items() if parts}
    tests = pd.DataFrame({role: _text(table, used[role]) for role in used}, table.cells.index)
    if "date" in used:
        tests["day"] = parse_days(tests.pop("date"), table, options)
    if "occasion" in used:
        occasions = pd.to_numeric(tests.pop("occasion"), errors="coerce")
        tests["day"] = np.abs(occasions) * options.occasion_days
    if used:
        raw.columns["serostatus"] = roles.as_written(table, result_column)
        raw.columns["serology joined by"] = roles.as_written(table, sum(used.values(), ()))
    return tests.assign(result=result)[result != UNKNOWN].assign(dated="date" in used)


def _read_results(
    table: TextTable, candidates: list[roles.Parts], notes: list[Note], unused: list[str]
) -> tuple[roles.Parts, "pd.Series[str]"]:
    """Choose the column of test results, and return it with each row's standard serostatus.

    Tests for other pathogens than hantaviruses get the result `UNKNOWN`.
    """
    if not candidates:
        raise roles.missing_column_error(table, "the result of the test", "serostatus")
    parsed = {parts: standardise(_text(table, parts), "serostatus") for parts in candidates}
    readable = [parts for parts, (labels, _) in parsed.items() if (labels != UNKNOWN).any()]
    column = (readable or candidates)[0]
    result, unrecognised = parsed[column]
    if any(not parsed[parts][0].equals(result) for parts in readable):
        names = " and ".join(repr(roles.as_written(table, parts)) for parts in readable)
        raise InputError(
            f"{table.source}: {names} could each be the result. "
            "Say which with --columns serostatus=HEADING."
        )
    if unrecognised:
        quoted = ", ".join(map(repr, unrecognised[:8]))
        notes.append(ReadingNote.UNKNOWN_LABELS(column="serostatus", labels=quoted))
    pathogen = next((name for name in table.cells.columns if "pathogen" in name), None)
    if pathogen and (other := ~is_hantavirus(table.cells[pathogen])).any():
        names = ", ".join(table.cells[pathogen][other].unique()[:4])
        unused.append(f"tests of {names} (not a hantavirus)")
        result = result.mask(other, UNKNOWN)
    return column, result


def _text(table: TextTable, parts: roles.Parts) -> "pd.Series[str]":
    """Return these columns as one label for each row, in the same Unicode form as the captures."""
    return read_labels(table, parts).str.normalize("NFKC")


def _match_tests(tests: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row (`test`, `row`, `result`) for each test and each capture that it matches."""
    if tests.empty:
        return pd.DataFrame({"test": 0, "row": 0, "result": ""}, index=[])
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
