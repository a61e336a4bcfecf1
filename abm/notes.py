"""Notes: warnings as data.

Code that has a warning to give returns a `Note`, which holds a kind and the values to report. The
wording is written once, in the `Catalogue` in the package's module `notes`. Other code tests a
note's `kind`, never its wording, and a note becomes a string only when it is shown to the user.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from abm.formatting import fill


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


def worded(notes: Iterable[Note | str]) -> list[str]:
    """Return the distinct messages of the notes. Notes from saved results are already strings."""
    return list(dict.fromkeys(map(str, notes)))


def log_notes(notes: Iterable[Note | str]) -> list[str]:
    """Log each distinct note as a warning to the logger "hantasim", and return the messages."""
    sentences = worded(notes)
    for sentence in sentences:
        logging.getLogger("hantasim").warning(sentence)
    return sentences
