"""Read the input files of the program MARK, whose records have this form:

    /* comment */  history  frequency in each group  [individual covariates] ;

The format has no place for the groups or the time intervals, for which MARK asks its user. Our
export states them in comments at the top, and reading those back keeps the estimates the same.
"""

import re
import textwrap
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import to_number
from experiments.trapping.labels import SEXES, UNKNOWN
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.histories import columns
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.histories.records import (
    CaptureMatrix,
    are_counts,
    parse_history_strings,
    read_columns,
)
from experiments.trapping.readers.options import ReadingOptions

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_HISTORY = re.compile(r"[01]{2,}")
_RECORD = re.compile(r"^[ \t]*[01.]{2,}([ \t]+[-+.\deE]+)+[ \t]*;(?=\s*$)", re.MULTILINE)

# The lines that `header_comments` writes.
_HEADER_LINE = re.compile(r"^/\* (.*) \*/[ \t\r]*$", re.MULTILINE)
_TITLE = re.compile(r"Live recaptures \(CJS\)\. Occasions: \d+\. Groups: \d+\.")
_GROUP = re.compile(r"Group \d+: (.*)")
_UNIT = re.compile(r"Time intervals, in units of (?:(\d+) days|one occasion):")


class ExportHeader(NamedTuple):
    """What the comments at the top of a file exported by hantasim say.

    Attributes:
        groups: One row for each column of frequencies, with its `sex`, its `group`, or both.
        times: The time of each occasion, from 0.
        in_days: Whether the times are in days. If not, they count occasions.
    """

    groups: pd.DataFrame
    times: Floats
    in_days: bool


def recognises(text: str) -> bool:
    """Return whether most of the first lines of a text are MARK records."""
    lines = [line for line in _blank_comments(text[:20_000]).splitlines() if line.strip()]
    return 2 * sum(bool(_RECORD.match(line)) for line in lines) > len(lines)


def read(text: str, source: str, options: ReadingOptions) -> CaptureMatrix:
    """Read the text of a MARK file, as a table whose columns are numbered from 1."""
    lines, records = _split_records(text, source)
    strings = pd.Series([words[0] for words in records], lines)
    caught, _ = parse_history_strings(strings, source, pad=False)
    _check_records(lines, records, source)
    table = columns.with_headings(TextTable(source, pd.DataFrame(records, lines, dtype=str), {}))
    numbers = list(table.headings)[1:]
    header = _read_header(text, source, caught.shape[1], len(numbers))

    def guess(given: dict[str, str]) -> dict[str, str]:
        if "count" in given:
            return {"history": "1"}
        free = list(takewhile(lambda name: name not in given.values(), numbers)) or numbers[:1]
        groups = len(header.groups) if header else _count_groups(table, free)
        return {"history": "1", "count": "+".join(numbers[:groups])}

    chosen = columns.decide(table, guess, options)
    counts = chosen.get("count", [])
    if header:
        labels = header.groups.set_axis(numbers[: len(header.groups)])
        matrix = read_columns(table, chosen, options, labels)
        notes = [*matrix.notes, HistoryNote.MARK_HEADING()]
        return replace(matrix, times=header.times, in_days=header.in_days, notes=notes)
    labels = pd.DataFrame({"group": [str(n + 1) for n in range(len(numbers))]}, numbers)
    matrix = read_columns(table, chosen, options, labels if len(counts) > 1 else None)
    if len(numbers) > 1:
        matrix.notes.append(HistoryNote.MARK_COLUMNS(groups=", ".join(counts) or "none"))
    return matrix


def _blank_comments(text: str) -> str:
    """Replace each /* comment */ by white space, so that line numbers stay the same."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)


def _split_records(text: str, source: str) -> tuple[list[int], list[list[str]]]:
    """Return the line on which each record starts, and its words. The last may lack its `;`."""
    for comment in _COMMENT.finditer(text):
        if not comment[1]:
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{source}, line {line}: a comment is never closed. End it with */.")
    lines, records, line = [], [], 1
    for record in _blank_comments(text).split(";"):
        if words := record.split():
            lines.append(line + record.count("\n", 0, record.index(words[0])))
            records.append(words)
        line += record.count("\n")
    if not records:
        raise InputError(f"{source} holds no capture histories.")
    return lines, records


def _check_records(lines: list[int], records: list[list[str]], source: str) -> None:
    """Refuse a record with another number of words than the rest, or without a frequency."""
    usual = int(np.bincount([len(words) for words in records]).argmax())
    for line, words in zip(lines, records, strict=True):
        # Without its semicolon, a record runs on into the next line's history.
        run_on = any(len(word) == len(words[0]) and _HISTORY.fullmatch(word) for word in words[2:])
        if len(words) != usual or usual == 1 or (run_on and len(records) == 1):
            raise InputError(
                f"{source}, line {line}: each record needs a history, the same number of "
                "frequencies and covariates, and a semicolon, as in `01101 1 0;`."
            )


def _count_groups(table: TextTable, names: list[str]) -> int:
    """Guess how many of these columns of numbers are group frequencies, and not covariates.

    Covariates describe single animals. So if the first few columns count exactly one animal in each
    record, the rest are covariates. Otherwise all the leading columns of whole numbers are groups,
    but one that looks like a measurement raises `InputError`.
    """
    values = table.cells[names].map(lambda word: to_number(word, ".")).to_numpy(dtype=np.float64)
    whole = int(np.cumprod(are_counts(values).all(axis=0)).sum())
    for groups in range(1, whole + 1):
        frequencies = values[:, :groups]
        in_one_group = (np.count_nonzero(frequencies, axis=1) == 1).all()
        if in_one_group and np.abs(frequencies).max() == 1:
            return groups
    for groups, column in enumerate(values.T[1:whole], 1):
        if columns.is_measurement(column):
            raise InputError(
                f"{table.source}: column {names[groups]} runs from {column.min():g} to "
                f"{column.max():g}, and may count the mice of another group or be a covariate such "
                f"as weight. If it is a covariate, give --columns count={'+'.join(names[:groups])}."
                f" If it counts mice, give --columns count={'+'.join(names[:whole])}."
            )
    return max(whole, 1)


def header_comments(groups: list[list[str]], intervals: list[str], unit: str) -> list[str]:
    """Return the comment lines that give an export's groups and its intervals in `unit`.

    The unit is "30 days" or "one occasion".
    """
    lines = [
        f"Live recaptures (CJS). Occasions: {len(intervals) + 1}. Groups: {len(groups)}.",
        *(f"Group {n}: {' '.join(labels)}" for n, labels in enumerate(groups, 1) if labels),
        f"Time intervals, in units of {unit}:",
        *textwrap.wrap(" ".join(intervals), 90),
    ]
    return [f"/* {line} */" for line in lines]


def _read_header(text: str, source: str, occasions: int, numbers: int) -> ExportHeader | None:
    """Parse the comments that `header_comments` wrote, or return None if the file has none.

    Raises `InputError` if they do not fit histories of `occasions` digits followed by so many
    `numbers`, as may happen after an edit.
    """
    lines = _HEADER_LINE.findall(text)
    units = [(number, unit) for number, line in enumerate(lines) if (unit := _UNIT.fullmatch(line))]
    if not (units and any(map(_TITLE.fullmatch, lines))):
        return None
    start, unit = units[0]
    labels = [group[1].split() for line in lines[:start] if (group := _GROUP.fullmatch(line))]
    written = " ".join(line for line in lines[start + 1 :] if re.fullmatch(r"[\d. ]+", line))
    intervals = np.array([to_number(number, ".") for number in written.split()])
    fits = len(intervals) == occasions - 1 and (intervals > 0).all() and len(labels) <= numbers
    if not fits or len(set(map(len, labels))) > 1:
        raise InputError(
            f"{source}: the comments at the top give {len(intervals)} time intervals and "
            f"{max(len(labels), 1)} groups, which do not fit its histories of {occasions} "
            "occasions. Correct those comments, or delete them and give --occasion-days."
        )
    groups = pd.DataFrame(index=range(max(len(labels), 1)))
    for words in zip(*labels, strict=True):
        factor = "sex" if set(words) <= {*SEXES, UNKNOWN} else "group"
        groups[factor] = ["" if word == UNKNOWN else unquote(word) for word in words]
    times = np.append(0, intervals.cumsum()) * float(unit[1] or 1)
    return ExportHeader(groups, times, in_days=bool(unit[1]))
