"""The options that say how to read capture files."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from abm.errors import InputError, suggest
from abm.files.headings import normalise
from abm.files.values import to_number
from experiments.trapping.readers.decisions import Answer, Decisions, Question
from experiments.trapping.readers.roles import HEADINGS

Source: TypeAlias = str | Path | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]
Traps: TypeAlias = Sources | Mapping[str, Source]
Columns: TypeAlias = Mapping[str, str] | str | Sequence[str]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

METRES_IN = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0}
UNITS = (*METRES_IN, "degrees")

SPECIES = Question[str]("species", str, "The species to read. Codes joined by commas are pooled.")
DATE_ORDER = Question[str | None]("date_order", str, 'The order in dates: "dmy", "mdy" or "ymd".')
UNIT = Question[str]("units", str, f"The unit of x and y: {', '.join(UNITS)}.")
SPACING = Question[float]("spacing", float, "The metres between neighbouring traps.")
OCCASION_DAYS = Question[float]("occasion_days", float, "The days from one occasion to the next.")
NIGHTS = Question[list[int]]("nights", list[int], "The nights in each session of the histories.")
ENCOUNTERS = Question[str](
    "encounters", str, 'An occasion is one digit ("live") or a pair of digits ("live-dead").'
)
INTERVALS = Question[list[float]](
    "intervals", list[float], "The time from each session to the next, in units of occasion_days."
)
_TRUST = Question[bool](
    "trust_reading", bool, "Whether an implausible survey gives only a warning."
)
FORMAT = Question[str](
    "format",
    str,
    'The captures are "plain", "DENSITY", "NEON", "Portal" or "histories".',
)
COLUMNS = Question[str](
    "columns",
    str,
    'The heading of the captures for each role, as in --columns. "a+b" joins two columns, and a '
    "role that is not listed has no column.",
)
_VALUE_OPTIONS: tuple[Question[Any], ...] = (
    *(SPECIES, DATE_ORDER, UNIT, SPACING, OCCASION_DAYS),
    *(NIGHTS, ENCOUNTERS, INTERVALS, _TRUST),
)
_TRAP_FILES = Question[list[str]]("traps", list[str], "The trap files, each as FILE or NAME=FILE.")
_SEROLOGY_FILES = Question[list[str]]("serology", list[str], "The files of test results.")
_DATA_FRAME = "<data frame>"


@dataclass(frozen=True)
class ReadingOptions:
    """How to read capture files. Each is a keyword of `fit`, `inspect`, `calibrate` and `study`.

    Attributes:
        traps: A file or data frame of `trap`, `x` and `y`. Without it the layout is inferred.
            If sessions or sites differ in layout, give a list in their order or a mapping by name.
        species: The code of the species to read, if there are several. Codes in a list, or joined
            by commas, are pooled. By default, `inspect` shows the commonest.
        columns: The file's heading for each standard column, as `{"id": "Ear tag"}` or as on the
            command line, "id=Ear tag". The heading "year+season" joins two columns into one.
        date_order: "dmy", "mdy" or "ymd", for dates that could be read in two ways.
        units: The unit of x and y: "metres", "feet", "kilometres" or "degrees".
        spacing: Metres between traps, if positions are rows and columns, or for a table of MSD.
        occasion_days: Days from one trapping occasion to the next, if there are no dates.
        serology: A file or data frame of test results, joined by sample, or by tag and date.
        nights: For capture histories of a robust design, the nights in each session: one number
            for all, or a list with a number for each.
        encounters: For capture histories, "live" if each occasion is one digit, or "live-dead" if
            it is a pair of digits, for a live capture and a dead recovery.
        intervals: For capture histories, the time from each session to the next, in units of
            `occasion_days`.
        trust_reading: Whether to go on, with a warning, if the survey as read is implausible.
        reading: A reading.toml from an earlier command, perhaps edited. The files are read as it
            says, except where another of these options is given.
    """

    traps: Traps | None = None
    species: str | Sequence[str] | None = None
    columns: Columns | None = None
    date_order: str | None = None
    units: str | None = None
    spacing: float | None = None
    occasion_days: float = 1.0
    serology: Sources | None = None
    nights: int | str | Sequence[int] | None = None
    encounters: str | None = None
    intervals: str | Sequence[float] | None = None
    trust_reading: bool = False
    reading: str | Path | None = None
    decisions: Decisions = field(default_factory=Decisions, compare=False, repr=False)

    def __post_init__(self) -> None:
        """Refuse unknown column names and units, and a spacing or interval that is not positive."""
        for name in self.headings:
            if name not in HEADINGS:
                raise InputError(
                    f"--columns: there is no column '{name}'. {suggest(name, HEADINGS)}"
                )
        if self.units is not None and self.units not in UNITS:
            raise InputError(f"--units is '{self.units}'. {suggest(self.units, UNITS)}")
        check_positive({"--spacing": self.spacing, "--occasion-days": self.occasion_days})
        if self.species is not None and not self.species_codes:
            raise InputError("--species is empty. Give a code, or several joined by commas.")
        if self.encounters not in (None, "live", "live-dead"):
            raise InputError(f"--encounters is '{self.encounters}'. Give live or live-dead.")
        if not all(count.is_integer() for count in _parse_numbers(self.nights, "--nights")):
            raise InputError(f"--nights is {self.nights}. Give whole numbers, as in 3,3,4.")
        _parse_numbers(self.intervals, "--intervals")

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Return the options, taking any that is absent or None from the `reading` file."""
        given = {name: value for name, value in keywords.items() if value is not None}
        decisions = Decisions.load(Path(given["reading"])) if "reading" in given else Decisions()
        questions = (*_VALUE_OPTIONS, _TRAP_FILES, _SEROLOGY_FILES)
        from_file: dict[Question[Any], Any] = {}
        for question in questions:
            if question.key not in given and (saved := decisions.look_up(question)) is not None:
                is_value = question in _VALUE_OPTIONS
                from_file[question] = saved if is_value else _locate(saved, question, decisions)
        options = cls(**given, **{q.key: from_file[q] for q in from_file}, decisions=decisions)
        values = options._option_values()
        values["traps"] = [_describe(source, name) for name, source in options.trap_sources]
        values["serology"] = list(map(_describe, list_sources(options.serology)))
        for question in questions:
            if question in from_file:
                decisions.record(question, from_file[question], given=True)
            elif question.key in given:
                decisions.override(question, values.get(question.key, given[question.key]))
        return options

    def decide(
        self, question: Question[Answer], guess: Callable[[], Answer], *about: str
    ) -> Answer:
        """Answer a question by the option of its name, else by the reading file, else by `guess`.

        The answer is recorded for reading.toml. `about` names the file, site or session, if the
        question is asked of several. A guess of None means that the question does not arise, and
        is not recorded.
        """
        option = self._option_values().get(question.key)
        if question is OCCASION_DAYS and self.decisions.is_given(question):
            option = self.occasion_days  # It was given, even if it equals the default.
        if option is not None:
            self.decisions.record(question, option, given=True)
            return cast(Answer, option)
        saved = self.decisions.look_up(question, *about)
        answer = guess() if saved is None else saved
        if answer is not None:
            self.decisions.record(question, answer, *about, given=saved is not None)
        return answer

    def _option_values(self) -> dict[str, Any]:
        """Return the options that were given and hold a plain value, as reading.toml has them."""
        values = {question.key: getattr(self, question.key) for question in _VALUE_OPTIONS}
        values["species"] = ",".join(self.species_codes)
        values["nights"] = list(map(int, _parse_numbers(self.nights, "--nights")))
        values["intervals"] = list(_parse_numbers(self.intervals, "--intervals"))
        values["occasion_days"] = None if self.occasion_days == 1 else self.occasion_days
        return {key: value for key, value in values.items() if value}

    @property
    def species_codes(self) -> tuple[str, ...]:
        """The codes of the `species` option; empty if it was not given."""
        codes = self.species.split(",") if isinstance(self.species, str) else self.species or ()
        return tuple(dict.fromkeys(filter(None, (str(code).strip() for code in codes))))

    @property
    def headings(self) -> Mapping[str, str]:
        """The `columns` option as a mapping from standard column names to the file's headings."""
        if self.columns is None or isinstance(self.columns, Mapping):
            return self.columns or {}
        texts = [self.columns] if isinstance(self.columns, str) else self.columns
        return _parse_columns(",".join(texts)) if texts else {}

    @property
    def trap_sources(self) -> list[tuple[str | None, Source]]:
        """Each trap file, with the name of its session or site if it was given one."""
        if isinstance(self.traps, Mapping):
            return [(str(name), source) for name, source in self.traps.items()]
        return [_split_name(source) for source in list_sources(self.traps)]

    @property
    def other_units(self) -> bool:
        """Whether x and y were declared to be in a unit other than metres."""
        return self.units not in (None, "metres")

    def given(self) -> dict[str, bool]:
        """Return, for the flag of each option, whether its value differs from the default."""
        given = {}
        for option in fields(self)[:-1]:
            value = getattr(self, option.name)
            empty = isinstance(value, Mapping | list | tuple) and not value
            differs = value is not None and (option.default is None or value != option.default)
            given["--" + option.name.replace("_", "-")] = differs and not empty
        return given | {"--units": self.other_units}


def with_reading_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function so that its `**reading` shows as a keyword for each reading option.

    The options follow the first parameter in the signature. In the docstring, their descriptions
    replace the one line on `reading`. Any other keyword raises TypeError.
    """
    signature = inspect.signature(function)
    first, *others, _ = signature.parameters.values()
    *options, _ = inspect.signature(ReadingOptions).parameters.values()
    keywords = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    signature = signature.replace(parameters=[first, *keywords, *others])

    @wraps(function)
    def checked(*arguments: Arguments.args, **given: Arguments.kwargs) -> Result:
        """Check the arguments against the expanded signature, and call the function."""
        try:
            signature.bind(*arguments, **given)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        return function(*arguments, **given)

    descriptions = (inspect.getdoc(ReadingOptions) or "").partition("Attributes:\n")[2]
    docstring = inspect.getdoc(function) or ""
    checked.__doc__ = re.sub(r"(?m)^    reading: .*$", lambda _: descriptions, docstring)
    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def list_sources(sources: Sources | None) -> Sequence[Source]:
    """Return one source, several sources or None as a sequence of sources."""
    return [sources] if isinstance(sources, str | Path | pd.DataFrame) else sources or []


def _split_name(source: Source) -> tuple[str | None, Source]:
    """Split `NAME=FILE` into name and file. The name is None if the text is itself a file."""
    if isinstance(source, pd.DataFrame) or "=" not in str(source) or Path(source).exists():
        return None, source
    name, _, path = str(source).partition("=")
    return name.strip(), path


def _describe(source: Source, name: str | None = None) -> str:
    """Return a source as reading.toml lists it: its full path, after any `NAME=`."""
    path = _DATA_FRAME if isinstance(source, pd.DataFrame) else str(Path(source).absolute())
    return path if name is None else f"{name}={path}"


def _locate(sources: list[str], question: Question[Any], decisions: Decisions) -> list[str]:
    """Return the files that a reading file lists, with relative paths taken from its folder."""
    if any(source.endswith(_DATA_FRAME) for source in sources):
        why = f"A data frame cannot be saved there, so give `{question.key}` again."
        raise decisions.refusal(question, why)
    folder = Path(decisions.source).parent
    named = [(None, text) if (folder / text).exists() else _split_name(text) for text in sources]
    return [_describe(folder / str(path), name) for name, path in named]


def _parse_numbers(given: float | str | Sequence[float] | None, option: str) -> tuple[float, ...]:
    """Turn an option's number, list, or text such as `3,3,4` into numbers above zero."""
    if given is None:
        return ()
    text = given if isinstance(given, str) else ",".join(map(str, np.ravel(given)))
    numbers = tuple(to_number(item.strip(), ".") for item in text.split(","))
    if not all(0 < number < 1e9 for number in numbers):
        raise InputError(f"{option} is '{text[:40]}'. Give numbers above zero, as in 3,3,4.")
    return numbers


def _parse_columns(text: str) -> dict[str, str]:
    """Turn `id=Ear tag,date=Fecha` into a mapping from standard names to the file's headings."""
    columns: dict[str, str] = {}
    for item in text.split(","):
        name, _, heading = (part.strip() for part in item.partition("="))
        if not heading:
            raise InputError(f"--columns has '{item}'. Write NAME=HEADING, as in id=Tag,date=Day.")
        first = columns.setdefault(name.lower(), heading)
        if normalise(first) != normalise(heading):
            raise InputError(
                f"--columns gives {name} twice, as '{first}' and as '{heading}'. Keep one, or "
                f"for a {name} made of both, write {name}={first}+{heading}."
            )
    return columns


def check_positive(options: Mapping[str, float | None]) -> None:
    """Refuse any of these options that is given and is not a finite number above zero."""
    for option, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} is {value:g}. Give a finite number above zero.")
