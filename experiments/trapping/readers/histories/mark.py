"""The input files of the program MARK.

/* comment */  history  frequency in each group  [individual covariates] ;
"""

import re

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.values import to_number
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.histories.mark_heading import read_heading
from experiments.trapping.readers.histories.marks import Marks, are_counts, spell_out
from experiments.trapping.readers.histories.notes import HistoryNote

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_HISTORY = re.compile(r"[01]{2,}")
_RECORD = re.compile(r"^[ \t]*[01.]{2,}([ \t]+[-+.\deE]+)+[ \t]*;(?=\s*$)", re.MULTILINE)


def recognises(text: str) -> bool:
    """Tell whether most of the first lines are MARK's records."""
    lines = [line for line in _bare(text[:20_000]).splitlines() if line.strip()]
    return 2 * sum(bool(_RECORD.match(line)) for line in lines) > len(lines)


def read(text: str, source: str) -> Marks:
    """Return a row for each history and group with a frequency. A negative one counts losses."""
    lines, records = _records(text, source)
    caught, _ = spell_out(pd.Series([words[0] for words in records], lines), source, pad=False)
    values = _numbers(lines, records, source)
    heading = read_heading(text, source, caught.shape[1], values.shape[1])
    groups = len(heading.groups) if heading else _count_groups(values)
    history, group = np.nonzero(values[:, :groups])
    rows = pd.DataFrame({"count": values[history, group]})
    covariates, notes = values.shape[1] - groups, []
    if covariates or (groups > 1 and not heading):
        notes.append(HistoryNote.MARK_COLUMNS(groups=groups, covariates=covariates))
    if heading:
        rows = rows.join(heading.groups.iloc[group].reset_index(drop=True))
        notes.append(HistoryNote.MARK_HEADING())
        return Marks(
            "MARK", caught[history], rows, heading.times, in_days=heading.in_days, notes=notes
        )
    if groups > 1:
        rows["group"] = [f"group {number + 1}" for number in group]
    return Marks("MARK", caught[history], rows, notes=notes)


def _bare(text: str) -> str:
    """Blank out the comments, and keep every line in its place."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)


def _records(text: str, source: str) -> tuple[list[int], list[list[str]]]:
    """Return the line on which each record starts, and its words. The last may lack its `;`."""
    for comment in _COMMENT.finditer(text):
        if not comment[1]:
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{source}, line {line}: a comment is never closed. End it with */.")
    lines, records, line = [], [], 1
    for record in _bare(text).split(";"):
        if words := record.split():
            lines.append(line + record.count("\n", 0, record.index(words[0])))
            records.append(words)
        line += record.count("\n")
    if not records:
        raise InputError(f"{source} holds no capture histories.")
    return lines, records


def _numbers(lines: list[int], records: list[list[str]], source: str) -> Floats:
    usual = int(np.bincount([len(words) for words in records]).argmax())
    for line, words in zip(lines, records, strict=True):
        # Without its semicolon, a record runs on into the next line's history.
        run_on = any(len(word) == len(words[0]) and _HISTORY.fullmatch(word) for word in words[2:])
        if len(words) != usual or usual == 1 or (run_on and len(records) == 1):
            raise InputError(
                f"{source}, line {line}: each record needs a history, the same number of "
                "frequencies and covariates, and a semicolon, as in `01101 1 0;`."
            )
    values = np.array([[to_number(word, ".") for word in words[1:]] for words in records])
    for row in np.flatnonzero(~are_counts(values[:, 0]))[:1]:
        raise InputError(
            f"{source}, line {lines[row]}: the frequency {records[row][1][:40]!r} is no whole "
            "number of mice."
        )
    return values


def _count_groups(values: Floats) -> int:
    """Return how many of the columns are frequencies, which MARK asks of its user.

    Covariates belong to single animals, so the groups end where each record has been counted in
    just one, as one animal. A file of totals has no covariates, unless they have decimals.
    """
    whole = int(np.cumprod(are_counts(values).all(axis=0)).sum())
    for groups in range(1, whole + 1):
        frequencies = values[:, :groups]
        once = (np.count_nonzero(frequencies, axis=1) == 1).all()
        if once and np.abs(frequencies).max() == 1:
            return groups
    return whole
