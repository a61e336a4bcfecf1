"""The decisions that make up a reading of capture files, and reading.toml, which records them.

A reader never acts on a guess of its own. It declares a `Question`, and asks
`ReadingOptions.decide` for the answer, offering a function that guesses it. The answer is the
user's if there is one, and `Decisions` records every answer. So the record is enough to repeat the
reading, and any line of it can be edited.
"""

import json
import re
import textwrap
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from abm.errors import InputError, suggest
from abm.files.headings import normalise
from abm.files.text import read_text
from abm.notes import Catalogue, Note
from abm.scenario.loading import plain_value
from experiments.trapping.notes import join_first
from experiments.trapping.readers.roles import HEADINGS

READING_FILE = "reading.toml"
_HEADER = """\
# How the captures were read. Each decision was either given by you or guessed from the files.
# To repeat the reading, or after you correct a line, give this file with --reading."""
_STOPPED = "# This reading ended in an error, so later decisions may be missing."

Answer = TypeVar("Answer")
Key = tuple[str, ...]
"""The place of a value in reading.toml: the names of its tables, and then its own name."""


class DecisionNote(Catalogue):
    """Notes on repeating a reading."""

    NOT_IN_FILE = "{file} does not settle these, so they were guessed: {keys}."
    OVERRIDDEN = "Your changes leave these lines of {file} without effect: {keys}."


@dataclass(frozen=True)
class Question(Generic[Answer]):
    """Something that a reader must decide.

    Attributes:
        key: Its name in reading.toml. If an option has the same name, the option answers it.
        kind: The type of the answer, such as `bool`, `list[int]` or `Literal["xy", "trap"]`.
        meaning: A sentence for reading.toml, which says what the answer means and may be.
    """

    key: str
    kind: Any
    meaning: str
    KEYS: ClassVar[set[str]] = set()

    def __post_init__(self) -> None:
        """Register the key, so that a reading file's misspelt keys can be told from idle ones."""
        self.KEYS.add(self.key)


class _Entry(NamedTuple):
    """One line of reading.toml."""

    value: Any
    given: bool
    meaning: str


@dataclass
class Decisions:
    """The answers in the user's reading file, if any, and a record of the answers that were used.

    Attributes:
        source: The name of the user's reading file, or "".
        text: The text of that file.
        saved: The values in that file.
    """

    source: str = ""
    text: str = ""
    saved: dict[Key, Any] = field(default_factory=dict)
    _used: dict[Key, _Entry] = field(default_factory=dict)
    _overridden: bool = False
    _finished: bool = False

    @classmethod
    def load(cls, path: Path) -> Self:
        """Open a reading file."""
        text = read_text(path)
        try:
            return cls(str(path), text, dict(_flatten(tomllib.loads(text))))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"--reading: {path} is not valid TOML: {error}. Give a {READING_FILE} that "
                "hantasim wrote, and keep any text in straight quotes."
            ) from None

    def look_up(self, question: Question[Answer], *about: str) -> Answer | None:
        """Return the answer in the reading file, or None. Refuse one of the wrong type."""
        value = self.saved.get((question.key, *about))
        if value is None:
            return None
        try:
            text = json.dumps(value, default=str)
            return cast(Answer, TypeAdapter(question.kind).validate_json(text, strict=True))
        except ValidationError as error:
            why = f"{error.errors()[0]['msg']}. {question.meaning}"
            raise self.refusal(question, why, *about) from None

    def record(self, question: Question[Answer], answer: Answer, *about: str, given: bool) -> None:
        """Record an answer that was used."""
        self._used[question.key, *about] = _Entry(plain_value(answer), given, question.meaning)

    def override(self, question: Question[Answer], answer: Answer) -> None:
        """Replace the reading file's answers to a question by an option's, and record that."""
        self._overridden |= self.saved.get((question.key,)) != answer
        self.record(question, answer, given=True)
        self.saved = {key: value for key, value in self.saved.items() if key[0] != question.key}

    def set_aside(self, name: str) -> None:
        """Allow idle lines if the reading file has answers about a table that it does not use."""
        self._overridden |= sum(name in key for key in self.saved) > 1

    def is_given(self, question: Question[Any], *about: str) -> bool:
        """Return whether the user gave the answer that was used."""
        entry = self._used.get((question.key, *about))
        return entry is not None and entry.given

    def refusal(self, question: Question[Any], why: str, *about: str) -> InputError:
        """Return an error that quotes a line of the reading file, and says why it cannot apply."""
        key = (question.key, *about)
        return InputError(f"{self.source} has {_dotted(key)} = {_toml(self.saved[key])}. {why}")

    def decide_columns(
        self,
        question: Question[str],
        guess: Callable[[], Mapping[str, str]],
        named: Mapping[str, str],
        *about: str,
        has: Callable[[str], object],
        among: Collection[str] = HEADINGS,
    ) -> dict[str, str]:
        """Return a table's heading for each role, and record it.

        The headings `named` with --columns apply to every table that `has` them, for the roles
        `among` those that it can fill. They replace the reading file's entry for the same role, and
        any entry that uses the same column. If the reading file lists the table's columns, nothing
        is guessed, and a role that it omits or leaves empty has no column.
        """
        named = {role: text for role, text in named.items() if role in among and has(text)}
        listed = [key[-1] for key in self.saved if key[:-1] == (question.key, *about)]
        saved = {role: self.look_up(question, *about, role) or "" for role in listed}
        self._overridden |= not named.items() <= saved.items()
        taken = {normalise(part) for text in named.values() for part in (text, *text.split("+"))}
        saved |= {role: "" for role, text in saved.items() if normalise(text) in taken}
        headings = {**(saved or guess()), **named}
        for role, text in headings.items():
            self.record(question, text, *about, role, given=bool(saved) or role in named)
            if saved and text and role not in among:
                why = f"This table has no such role. {suggest(role, among)}"
                raise self.refusal(question, why, *about, role)
            if saved and text and not has(text):
                raise self.refusal(question, "The table has no such column.", *about, role)
        return {role: text for role, text in headings.items() if text}

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Forget the decisions of the block, for a reading that is only tried in order to guess."""
        before = dict(self._used)
        try:
            yield
        finally:
            self._used = before

    def finish(self) -> list[Note]:
        """Refuse any line of the reading file that had no effect, and note what the file lacked.

        An option that overrides the file, or a table that is set aside, may leave other lines
        idle. Those get only a note.
        """
        idle = [key for key in self.saved if key not in self._used]
        for key in idle:
            if not (self._overridden and key[0] in Question.KEYS):
                missing = [_dotted(used) for used in self._used if used not in self.saved]
                hint = suggest(_dotted(key), missing, otherwise=" ")
                raise InputError(
                    f"{self.source} has {_dotted(key)} = {_toml(self.saved[key])}, which does not "
                    f"apply to these files. Correct or remove the line. {hint}".strip()
                )
        self._finished = True
        guessed = [key for key, entry in self._used.items() if self.source and not entry.given]
        return [
            kind(file=Path(self.source).name, keys=join_first(map(_dotted, keys), 12))
            for kind, keys in ((DecisionNote.NOT_IN_FILE, guessed), (DecisionNote.OVERRIDDEN, idle))
            if keys
        ]

    def to_toml(self) -> str:
        """Return the text of reading.toml.

        If a reading by the user's file stopped part of the way, this is that file's own text: the
        result may overwrite it, and the user's edits must not be lost.
        """
        if self.source and not self._finished:
            return self.text
        tables: dict[Key, list[Key]] = {(): []}
        for key in self._used:
            tables.setdefault(key[:-1], []).append(key)
        lines, explained = [_HEADER if self._finished else f"{_HEADER}\n{_STOPPED}"], set()
        for table, keys in tables.items():
            for key in keys:
                entry = self._used[key]
                if not table or key == keys[0]:
                    lines.append("")
                if key[0] not in explained:
                    lines += [f"# {line}" for line in textwrap.wrap(entry.meaning, 98)]
                    explained.add(key[0])
                if table and key == keys[0]:
                    lines.append(f"[{_dotted(table)}]")
                origin = "given" if entry.given else "guessed"
                lines.append(f"{_dotted(key[-1:])} = {_toml(entry.value)}  # {origin}")
        return "\n".join(lines) + "\n"


def _flatten(table: Mapping[str, Any], outer: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Yield the key and the value of each entry in nested tables."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, (*outer, name))
        else:
            yield (*outer, name), value


def _dotted(key: Key) -> str:
    """Return a key as TOML spells it."""
    return ".".join(part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else _toml(part) for part in key)


def _toml(value: Any) -> str:
    """Return a string, number, boolean or list as TOML spells it, on one line."""
    text = json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")
    return text.encode(errors="replace").decode()  # A file's name may hold undecodable bytes.
