"""Notes: warnings as data.

Code that has a warning to give returns a `Note`, which holds a kind and the values to report. The
wording is written once, in the `Catalogue` in the package's module `notes`. Other code tests a
note's `kind`, never its wording, and a note becomes a string only when it is shown to the user.

A catalogue also says how much each kind of note matters. An entry wrapped in `Caveat` may change
the conclusion, and one wrapped in `Detail` cannot, and needs no action. Any other entry is advice
on which the user can act.
"""

import logging
import re
import string
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

from abm.formatting import fill

PARTICULARS = re.compile(r"\d[\d.,e+-]*|(?<!\w)'[^']*'")  # numbers and quoted names


class Caveat(str):
    """The wording of a note that may change the conclusion. Reports show these notes first."""


class Detail(str):
    """The wording of a note that needs no action. Reports fold it away, and commands omit it."""


class Catalogue(Enum):
    """An enum of kinds of note. Each value is a message template, as for `str.format`."""

    def __call__(self, **values: Any) -> "Note":
        """Return a note of this kind, with the values for its template."""
        return Note(self, values)


@dataclass(frozen=True)
class Note:
    """A warning: its kind, and the values for its message. `str` gives the message."""

    kind: Catalogue
    values: Mapping[str, Any]

    @property
    def code(self) -> str:
        """The name of the note's kind, in lower case."""
        return self.kind.name.lower()

    def __str__(self) -> str:
        return fill(str(self.kind.value), **self.values)


def has_note(notes: Iterable[Note], kind: Catalogue) -> bool:
    return any(note.kind is kind for note in notes)


@cache
def _pattern(template: str) -> re.Pattern[str]:
    """Return the regular expression that a template's messages match."""
    fixed_parts = (re.escape(part) for part, *_ in string.Formatter().parse(template))
    return re.compile(".*".join(filter(None, fixed_parts)))


def is_wording_of(text: str, kind: Catalogue) -> bool:
    """Tell whether a text contains a note of this kind. Results store only their notes' text."""
    return _pattern(kind.value).search(text) is not None


def has_rank(text: str, rank: type[Caveat | Detail]) -> bool:
    """Tell whether a text contains a note of this rank, from any catalogue that is imported."""
    kinds = (kind for catalogue in Catalogue.__subclasses__() for kind in catalogue)
    return any(isinstance(kind.value, rank) and is_wording_of(text, kind) for kind in kinds)


class RankedNotes(NamedTuple):
    """Messages sorted by how much they matter. `details` includes the repeats of the others."""

    caveats: list[str]
    advice: list[str]
    details: list[str]


def rank_notes(notes: Iterable[Note | str]) -> RankedNotes:
    """Sort notes by rank, and merge those that differ only in their numbers and quoted names."""
    alike: dict[str, list[str]] = {}
    for text in worded(notes):
        alike.setdefault(PARTICULARS.sub("", text), []).append(text)
    ranked = RankedNotes([], [], [])
    for first, *repeats in alike.values():
        is_caveat = has_rank(first, Caveat)
        if not is_caveat and has_rank(first, Detail):
            ranked.details.append(first)
        else:
            more = f" ({len(repeats)} more like this under Diagnostics.)" if repeats else ""
            (ranked.caveats if is_caveat else ranked.advice).append(first + more)
        ranked.details.extend(repeats)
    return ranked


def worded(notes: Iterable[Note | str]) -> list[str]:
    """Return the distinct messages of the notes. Notes from saved results are already strings."""
    return list(dict.fromkeys(map(str, notes)))


@contextmanager
def muted(kinds: Collection[Catalogue] | None = None) -> Iterator[None]:
    """Stop the logging of these kinds of warning, or by default of all warnings.

    Use it around side computations, whose warnings a reader would take for those of the result.
    """

    def should_log(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        return kinds is not None and not any(is_wording_of(record.getMessage(), k) for k in kinds)

    logger = logging.getLogger("hantasim")
    logger.filters.insert(0, should_log)  # first, so that no other filter counts a muted warning
    try:
        yield
    finally:
        logger.removeFilter(should_log)


def log_notes(notes: Iterable[Note | str]) -> list[str]:
    """Log each distinct note as a warning to the logger "hantasim", and return the messages."""
    sentences = worded(notes)
    for sentence in sentences:
        logging.getLogger("hantasim").warning(sentence)
    return sentences


@contextmanager
def without_minor_notes() -> Iterator[None]:
    """Hold back the logged warnings that a report folds away: details, and repeats of others.

    If the block fails, there is no report to hold them, so they are logged after all.
    """
    logger, seen, held = logging.getLogger("hantasim"), set(), []

    def should_log(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        text = record.getMessage()
        wording = PARTICULARS.sub("", text)
        if is_minor := wording in seen or text in rank_notes([text]).details:
            held.append(text)
        seen.add(wording)
        return not is_minor

    logger.addFilter(should_log)
    try:
        yield
        held.clear()
    finally:
        logger.removeFilter(should_log)
        log_notes(held)
