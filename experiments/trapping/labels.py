"""Translate field workers' codes for sex, age, serostatus, breeding and fate to standard labels."""

import re
from collections.abc import Collection, Iterable

import pandas as pd

from abm.files.headings import normalise
from abm.files.values import MISSING

SEXES = ("female", "male")
AGES = ("juvenile", "subadult", "adult")
UNKNOWN = "unknown"
REMOVED = "removed"
LABEL_COLUMNS = ("sex", "age", "serostatus", "breeding")

_YES = "y yes 1 true t"
_NO = "n no 0 false f"
_SPELLINGS = {
    "sex": {"female": "f fem ♀", "male": "m ♂"},
    "age": {"juvenile": "j juv jv", "subadult": "sa sub subad sad", "adult": "a ad"},
    "serostatus": {
        "positive": "pos p + 1 true yes y seropositive",
        "negative": "neg n - 0 false no seronegative",
    },
    "breeding": {
        "yes": f"{_YES} breeding reproductive active scrotal pregnant preg lactating lact "
        "perforate",
        "no": f"{_NO} nonbreeding nonreproductive nr inactive nonscrotal abdominal imperforate",
    },
    "fate": {
        REMOVED: "d dead died death dit deadintrap diedintrap founddead trapdeath mortality killed "
        "euthanized euthanised sacrificed collected voucher relocated translocated",
        "released": "r rel release a alive live ok escaped processed nontarget new n recap "
        "recapture marked tagged",
    },
}
"""For each column and standard label, the other accepted spellings, separated by spaces."""
_UNKNOWN_SPELLINGS = MISSING | {"u", "unk", UNKNOWN}


def unify_case(labels: "pd.Series[str]") -> "pd.Series[str]":
    """Give labels that differ only in letter case the spelling of their first occurrence."""
    return labels.groupby(labels.str.casefold()).transform("first")


def standardise(cells: "pd.Series[str]", column: str) -> tuple["pd.Series[str]", list[str]]:
    """Translate the cells of a column such as "sex" to standard labels, or to `UNKNOWN`.

    Returns the labels, and the distinct cells that were not recognised.
    """
    label_of = {
        spelling: label
        for label, spellings in _SPELLINGS[column].items()
        for spelling in (label, *spellings.split())
    }
    labels = {cell: label_of.get(_normalise_code(cell), UNKNOWN) for cell in cells.unique()}
    labels |= dict.fromkeys(_ambiguous_codes(labels, column), UNKNOWN)
    unrecognised = [
        cell
        for cell, label in labels.items()
        if label == UNKNOWN and cell.lower() not in _UNKNOWN_SPELLINGS
    ]
    return cells.map(labels), sorted(unrecognised)


def _ambiguous_codes(labels: dict[str, str], column: str) -> list[str]:
    """Return the recognised codes whose usual meaning the rest of the column puts in doubt.

    A dash among `pos` and `neg` means a blank, not a negative. Among titres, or codes such as 1
    and 2, only one result is recognised, and every tested mouse would appear to have that result.
    """
    known = {cell: label for cell, label in labels.items() if label != UNKNOWN}
    if "-" in known and "+" not in known and list(known.values()).count(known["-"]) > 1:
        return ["-"]
    numbers = [cell for cell in labels.keys() - known if re.match(r"[<>≥]?(?!9+$)\d", cell)]
    one_sided = column in ("serostatus", "breeding") and len(set(known.values())) == 1
    return list(known) if numbers and one_sided else []


def _normalise_code(cell: str) -> str:
    """Reduce a word to lower-case letters. A number only loses a trailing `.0`."""
    return re.sub(r"\.0+$", "", cell) if re.search(r"\d", cell) else normalise(cell) or cell


def removals(cells: "pd.Series[str]", *, yes_or_no: bool) -> tuple["pd.Series[bool]", list[str]]:
    """Flag the fates that mean death or removal, and list the cells that were not recognised.

    `yes_or_no` is for a column such as `dead`, in which "yes" means that the mouse was removed.
    """
    if yes_or_no:
        answers = cells.map(_normalise_code)
        cells = cells.mask(answers.isin([*_YES.split(), "x"]), REMOVED)
        cells = cells.mask(answers.isin(_NO.split()), "")
    fates, unrecognised = standardise(cells, "fate")
    return fates == REMOVED, unrecognised


def breeding_status(
    signs: Iterable[tuple["pd.Series[str]", Collection[str], Collection[str]]],
) -> "pd.Series[str]":
    """Combine several columns of reproductive signs into "yes", "no" or "" for each row.

    Each sign is a column, its lower-case codes for breeding, and its codes for not breeding. A
    "yes" in any column outranks a "no" in the others.
    """
    ranks = [
        2 * cells.str.lower().isin(yes) + cells.str.lower().isin(no) for cells, yes, no in signs
    ]
    return pd.concat(ranks, axis=1).max(axis=1).map({0: "", 1: "no", 2: "yes"})
