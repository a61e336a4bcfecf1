"""`Survey`: the cleaned trapping records of one species, from which every estimator starts."""

import re
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note, worded
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote, join_first
from experiments.trapping.reasons import OTHER_SPECIES

SEE_INSPECT = "Check the reading with `hantasim inspect`."


@dataclass(frozen=True, eq=False)
class UnmatchedTests:
    """The dated blood tests that belong to no capture, and are not known to be of another species.

    Attributes:
        rows: One row for each test, sorted by `mouse` and `day`, with its `site` and whether it is
            `positive`. The mice are numbered apart from those of any captures.

            - `tagged`: Whether the test names its mouse. If not, it has a number of its own.
            - `species_known`: Whether the mouse is known to be of the species that was read.
            - `caught`: Whether its tag is among the captures.
        other_species: Whether the first test of each captured mouse of another species is positive.
    """

    rows: pd.DataFrame
    other_species: NDArray[np.bool_]


@dataclass(frozen=True)
class Survey:
    """The usable captures of one species, their traps, and the reason for dropping any other row.

    Attributes:
        format: The files' format: "plain table", "NEON", "Portal" or "DENSITY".
        species: The species' code, several pooled codes joined by commas, or None if the files
            name none.
        captures: One row for each mouse and night on which it was caught, sorted by mouse and day.

            - `mouse`: The individual, numbered from 0. Use this, not `id`, to follow an animal.
            - `id`: The tag as written. Mice can share a tag, and a mouse can have several.
            - `site`: The key of the site in `layouts`; "" if the files name no site.
            - `session`: The label of an undated session; "" if there is none, or there are dates.
            - `day`: The time in days. See `dated`.
            - `place`: The index of the trap in the site's layout.
            - `x`, `y`: The position of that trap, in metres.
            - `sex`: "female", "male" or "unknown"; the same in all rows of a mouse.
            - `age`: "juvenile", "subadult", "adult" or "unknown".
            - `serostatus`: "positive", "negative" or "unknown".
            - `elsewhere`: Whether the mouse was also recorded in another trap that night.
            - `breeding`: "yes", "no" or "unknown".
            - `removed`: Whether the mouse died or was taken away at this capture.
        layouts: The traps of each site that has captures, in metres, with their effort.
        nights: One row (`site`, `session`, `day`) for each night known to have been trapped, with
            or without a catch. It may include sites that are not in `layouts`.
        dropped: The rows that were not used: `file`, `line`, `reason` (see `reasons.py`), `id`,
            `species`, `site`, `when` (the date or occasion as written), `trap`, `x` and `y`.
        warnings: Notes on what was assumed, what was dropped, and what may be a data entry error.
        source: A short name for the files, for display.
        dated: If True, `day` counts days since 1 January 1970. If False, it is derived from
            numbered occasions, and is comparable only within one `session`.
        simulated: Whether these are the captures of the built-in example.
        columns: The heading that was read for each role, such as `{"id": "Ear tag"}`. Columns that
            together fill one role are joined by "+", and those of different files by ", ".
        unused: A description of each file, sheet or column that was ignored, with the reason.
        night_days: In an undated survey, the days from one numbered night to the next.
        further_tests: Serological tests from rows that were dropped, for example for an unknown
            trap, with the columns of `captures`. Mice that appear only here are numbered last.
        unmatched_tests: The tests in a table of results that match no capture. They are not among
            `tests`.
        barren_sites: The sites that had traps, but no usable capture of the species.
        habitat_records: The `site`, `place` and `habitat` of every row, of any species, that has
            both a trap and a habitat class.
    """

    format: str
    species: str | None
    captures: pd.DataFrame
    layouts: dict[str, Layout]
    nights: pd.DataFrame
    dropped: pd.DataFrame
    warnings: list[Note]
    source: str
    dated: bool = True
    simulated: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    night_days: float = 1.0
    further_tests: pd.DataFrame | None = None
    barren_sites: list[str] = field(default_factory=list)
    habitat_records: pd.DataFrame | None = None
    unmatched_tests: UnmatchedTests | None = None

    @property
    def tests(self) -> pd.DataFrame:
        """One row for each serological test with a result (`positive`), sorted by mouse and day."""
        tested = self.captures[self.captures["serostatus"].isin(["positive", "negative"])]
        if self.further_tests is not None and len(self.further_tests):
            tested = pd.concat([tested, self.further_tests], ignore_index=True)
            tested = tested.sort_values(["mouse", "day"], ignore_index=True)
        columns = ["mouse", "site", "session", "day", "sex", "age"]
        return tested[columns].assign(positive=tested["serostatus"] == "positive")

    @property
    def headings(self) -> set[str]:
        """The headings of all the input columns that were read."""
        parts = (re.split(r"\+|, ", heading) for heading in self.columns.values())
        return {*self.columns.values(), *chain.from_iterable(parts)}

    @property
    def notes(self) -> list[str]:
        """The warnings, as sentences."""
        return worded(self.warnings)

    @property
    def individuals(self) -> int:
        """The number of distinct mice caught."""
        return int(self.captures["mouse"].nunique())

    @property
    def description(self) -> str:
        """A phrase such as "213 captures of 78 PEMA mice in captures.csv"."""
        kind = f"{self.species} " if self.species not in (None, "mouse") else ""
        mice = f"{self.individuals:,} {kind}mice"
        return f"{len(self.captures):,} captures of {mice} in {self.source}"

    @property
    def reasons(self) -> dict[str, int]:
        """The number of rows dropped for each reason, commonest first."""
        return count_labels(self.dropped["reason"])

    @property
    def dropped_note(self) -> list[Note]:
        """A note that counts the dropped rows, ignoring other species; or [] if there are none."""
        counts = {why: count for why, count in self.reasons.items() if why != OTHER_SPECIES}
        if not (dropped := sum(counts.values())):
            return []
        rows = dropped + len(self.captures)
        return [ReadingNote.DROPPED_ROWS(dropped=dropped, rows=rows, reasons=format_counts(counts))]

    @property
    def losses(self) -> str:
        """A sentence that counts the dropped rows, ignoring other species; or ""."""
        return " ".join(worded(self.dropped_note))


class SurveyError(InputError):
    """The files could be read, but were probably misread or cannot be fitted.

    Attributes:
        survey: What was read, with its notes and dropped rows. It may have no captures.
        reading: The text of reading.toml, once the command has added it.
    """

    reading = ""

    def __init__(self, message: str, survey: Survey) -> None:
        super().__init__(message)
        self.survey = survey

    def __reduce__(self) -> tuple[type["SurveyError"], tuple[str, Survey]]:
        """Keep the survey when the error is pickled to pass between processes."""
        return type(self), (str(self), self.survey)


def trap_values(rows: pd.DataFrame, layouts: dict[str, Layout], attribute: str) -> NDArray[Any]:
    """Return the `points` or the `patches` of each row's trap, given its `site` and `place`."""
    arrays = [getattr(layout, attribute) for layout in layouts.values()]
    starts = dict(zip(layouts, np.cumsum([0, *map(len, arrays)]), strict=False))
    return np.asarray(np.concatenate(arrays)[rows["site"].map(starts) + rows["place"]])


def crowded_share(captures: pd.DataFrame) -> float:
    """Return the share of the captures that were in a trap which already held a mouse."""
    return float(captures.duplicated(["site", "session", "day", "place"]).mean())


def format_counts(counts: dict[str, int]) -> str:
    """Format up to 60 counts for a message, as in `PEMA: 850; PEPA: 466`."""
    items = (f"{repr(label[:40])[1:-1]}: {count:,}" for label, count in counts.items())
    return join_first(items, 60, "; ")


def count_labels(labels: "pd.Series[str]") -> dict[str, int]:
    """Count how often each label occurs, commonest first."""
    counts = labels.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return {str(label): int(count) for label, count in counts.items()}


def note_ignored(inputs: list[str]) -> list[Note]:
    """Return a note that lists the files and columns that were ignored, if there are any."""
    return [ReadingNote.PASSED_OVER(inputs="; ".join(inputs))] if inputs else []
