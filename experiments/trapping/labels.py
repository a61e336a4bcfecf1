"""The words that field workers write for sex, age, serostatus, breeding and fate."""

import re
from collections.abc import Collection, Iterable

import pandas as pd

from abm.files.headings import normalise
from abm.files.values import MISSING

SEXES = ("female", "male")
AGES = ("juvenile", "subadult", "adult")
UNKNOWN = "unknown"
REMOVED = "removed"

_YES = ("y", "yes", "1", "true", "t")
_NO = ("n", "no", "0", "false", "f")

_SPELLINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "sex": {"female": ("f", "fem", "♀"), "male": ("m", "♂")},
    "age": {
        "juvenile": ("j", "juv", "jv"),
        "subadult": ("sa", "sub", "subad", "sad"),
        "adult": ("a", "ad"),
    },
    "serostatus": {
        "positive": ("pos", "p", "+", "1", "true", "yes", "y", "seropositive"),
        "negative": ("neg", "n", "-", "0", "false", "no", "seronegative"),
    },
    "breeding": {
        "yes": (
            *_YES,
            "breeding",
            "reproductive",
            "active",
            "scrotal",
            "pregnant",
            "preg",
            "lactating",
            "lact",
            "perforate",
        ),
        "no": (
            *_NO,
            "nonbreeding",
            "nonreproductive",
            "nr",
            "inactive",
            "nonscrotal",
            "abdominal",
            "imperforate",
        ),
    },
    "fate": {
        REMOVED: (
            "d",
            "dead",
            "died",
            "death",
            "dit",
            "deadintrap",
            "diedintrap",
            "founddead",
            "trapdeath",
            "mortality",
            "killed",
            "euthanized",
            "euthanised",
            "sacrificed",
            "collected",
            "voucher",
            "relocated",
            "translocated",
        ),
        "released": (
            "r",
            "rel",
            "release",
            "a",
            "alive",
            "live",
            "ok",
            "escaped",
            "processed",
            "nontarget",
            "new",
            "n",
            "recap",
            "recapture",
            "marked",
            "tagged",
        ),
    },
}
LABELLED = ("sex", "age", "serostatus", "breeding")
_NOT_KNOWN = MISSING | {"u", "unk", UNKNOWN}


def standardise(cells: "pd.Series[str]", column: str) -> tuple["pd.Series[str]", list[str]]:
    """Return the cells in our words or as `UNKNOWN`, and the spellings that were not understood."""
    words = {
        spelling: word
        for word, spellings in _SPELLINGS[column].items()
        for spelling in (word, *spellings)
    }
    meanings = {cell: words.get(_spelling(cell), UNKNOWN) for cell in cells.unique()}
    meanings |= dict.fromkeys(_doubtful(meanings, column), UNKNOWN)
    strange = [
        cell
        for cell, word in meanings.items()
        if word == UNKNOWN and cell.lower() not in _NOT_KNOWN
    ]
    return cells.map(meanings), sorted(strange)


def _doubtful(meanings: dict[str, str], column: str) -> list[str]:
    """Return the cells that do not have their usual meaning beside these others.

    A dash beside `pos` and `neg` is a blank. Beside titres, or codes such as 1 and 2, the one
    value that is understood would stand for all the mice.
    """
    known = {cell: word for cell, word in meanings.items() if word != UNKNOWN}
    if "-" in known and "+" not in known and list(known.values()).count(known["-"]) > 1:
        return ["-"]
    numbers = [cell for cell in meanings.keys() - known if re.match(r"[<>≥]?(?!9+$)\d", cell)]
    one_sided = column in ("serostatus", "breeding") and len(set(known.values())) == 1
    return list(known) if numbers and one_sided else []


def _spelling(cell: str) -> str:
    """Reduce a word to its letters. In a number, the sign and the point do matter."""
    return re.sub(r"\.0+$", "", cell) if re.search(r"\d", cell) else normalise(cell) or cell


def removals(cells: "pd.Series[str]", *, yes_or_no: bool) -> tuple["pd.Series[bool]", list[str]]:
    """Flag the mice that died or were taken away, and return the spellings not understood.

    With `yes_or_no`, the column asks whether they were.
    """
    if yes_or_no:
        answers = cells.map(_spelling)
        cells = cells.mask(answers.isin([*_YES, "x"]), REMOVED).mask(answers.isin(_NO), "")
    words, strange = standardise(cells, "fate")
    return words == REMOVED, strange


def breeding_from(
    signs: Iterable[tuple["pd.Series[str]", Collection[str], Collection[str]]],
) -> "pd.Series[str]":
    """Return "yes" where any column shows breeding, else "no" where any shows the lack of it.

    Each column comes with its lower-case codes for the one and for the other.
    """
    ranks = [
        2 * cells.str.lower().isin(yes) + cells.str.lower().isin(no) for cells, yes, no in signs
    ]
    return pd.concat(ranks, axis=1).max(axis=1).map({0: "", 1: "no", 2: "yes"})
