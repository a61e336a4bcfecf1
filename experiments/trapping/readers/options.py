"""The options that say how to read capture files."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeAlias, TypeVar

import pandas as pd

from abm.errors import InputError, suggest
from abm.files.headings import normalise
from experiments.trapping.readers.roles import HEADINGS

Source: TypeAlias = str | Path | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]
Traps: TypeAlias = Sources | Mapping[str, Source]
Columns: TypeAlias = Mapping[str, str] | str | Sequence[str]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

METRES_IN = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0}
UNITS = (*METRES_IN, "degrees")


@dataclass(frozen=True)
class ReadingOptions:
    """How to read capture files. Each is a keyword of `fit`, `inspect`, `calibrate` and `study`.

    Attributes:
        traps: A file or data frame of `trap`, `x` and `y`. Without it the layout is inferred.
            If sessions or sites differ in layout, give a list in their order or a mapping by name.
        species: The code of the species to read, if there are several. By default, `inspect`
            shows the commonest.
        columns: The file's heading for each standard column, as `{"id": "Ear tag"}` or as on the
            command line, "id=Ear tag". The heading "year+season" joins two columns into one.
        date_order: "dmy", "mdy" or "ymd", for dates that could be read in two ways.
        units: The unit of x and y: "metres", "feet", "kilometres" or "degrees".
        spacing: Metres between traps, if positions are rows and columns, or for a table of MSD.
        occasion_days: Days from one trapping occasion to the next, if there are no dates.
        serology: A file or data frame of test results, joined by sample, or by tag and date.
    """

    traps: Traps | None = None
    species: str | None = None
    columns: Columns | None = None
    date_order: str | None = None
    units: str | None = None
    spacing: float | None = None
    occasion_days: float = 1.0
    serology: Sources | None = None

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

    @property
    def headings(self) -> Mapping[str, str]:
        """The `columns` option as a mapping from standard column names to the file's headings."""
        if self.columns is None or isinstance(self.columns, Mapping):
            return self.columns or {}
        texts = [self.columns] if isinstance(self.columns, str) else self.columns
        return parse_columns(",".join(texts)) if texts else {}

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
        for option in fields(self):
            value = getattr(self, option.name)
            empty = isinstance(value, Mapping | list | tuple) and not value
            differs = isinstance(value, pd.DataFrame) or not (empty or value == option.default)
            given["--" + option.name.replace("_", "-")] = differs
        return given | {"--units": self.other_units}


def with_reading_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function so that its `**reading` shows as a keyword for each reading option.

    The options follow the first parameter in the signature. In the docstring, their descriptions
    replace the one line on `reading`. Any other keyword raises TypeError.
    """
    signature = inspect.signature(function)
    first, *others, _ = signature.parameters.values()
    options = inspect.signature(ReadingOptions).parameters.values()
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


def parse_columns(text: str) -> dict[str, str]:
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
