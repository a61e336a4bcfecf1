"""Notes: warnings as data.

Code that finds something worth a warning returns a `Note`, which holds a code and the values at
stake. Its words stand once, in the `Catalogue` of its package, a module named `notes`. Other code
asks a note for its `kind` and never looks at its words, which become a string only for the user.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from abm.formatting import fill


class Catalogue(Enum):
    """Kinds of note. A member's value is its wording, with fields as for `str.format`."""

    def __call__(self, **values: Any) -> "Note":
        return Note(self, values)


@dataclass(frozen=True)
class Note:
    kind: Catalogue
    values: Mapping[str, Any]

    @property
    def code(self) -> str:
        return self.kind.name.lower()

    def __str__(self) -> str:
        return fill(str(self.kind.value), **self.values)


def has_note(notes: Iterable[Note], kind: Catalogue) -> bool:
    return any(note.kind is kind for note in notes)


def worded(notes: Iterable[Note | str]) -> list[str]:
    """Return each distinct note as the user gets it. Those of saved results are strings already."""
    return list(dict.fromkeys(map(str, notes)))


def log_notes(notes: Iterable[Note | str]) -> list[str]:
    """Pass the notes to the logger "hantasim" as warnings, and return them in words."""
    sentences = worded(notes)
    for sentence in sentences:
        logging.getLogger("hantasim").warning(sentence)
    return sentences
