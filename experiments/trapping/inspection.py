"""Describe how capture files are read, for `hantasim inspect`: their columns, sites and sessions.

The files are read as `fit` reads them. Where `fit` would stop, this reports as much as it can.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.notes import Note, worded
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import InspectionNote, ReadingNote, join_first
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.readers.options import SPECIES, ReadingOptions, list_sources
from experiments.trapping.readers.reading import Captures, OpenInput, open_input
from experiments.trapping.readers.recognition import InputFile, file_names, open_files
from experiments.trapping.readers.species import SeveralSpeciesError
from experiments.trapping.reasons import OTHER_SPECIES
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import SEE_INSPECT, Survey, SurveyError, count_labels

_COLUMN_FIELDS = ["table", "heading", "role", "filled", "distinct", "examples"]
_SITE_FIELDS = ["site", "traps", "spacing", "width", "height", "sessions", "nights"]
_SESSION_FIELDS = ["site", "session", "first", "last", "nights", "traps", "spacing", "trap_nights"]
_CATCH_FIELDS = ["captures", "individuals", "recaptured"]
_MAX_EXAMPLES = 4
_MAX_COLUMNS_NAMED = 40


@dataclass(frozen=True, repr=False)
class InspectionData:
    """The findings of an inspection. The public `experiments.Inspection` documents the fields."""

    source: str
    headings: pd.DataFrame
    problem: str | None = None
    survey: Survey | None = None
    unused: list[str] = field(default_factory=list)
    species: dict[str, int] = field(default_factory=dict)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    sessions: pd.DataFrame = field(default_factory=pd.DataFrame)
    trapping: list[TrappingSession] = field(default_factory=list)
    histories: EncounterHistories | None = None
    warnings: list[Note] = field(default_factory=list)
    reading: str = ""

    @property
    def notes(self) -> list[str]:
        """The warnings as sentences: what was assumed, and what may be a data entry error."""
        return worded(self.warnings)

    def summary(self) -> dict[str, Any]:
        """Return the findings as a dict for JSON. Without a survey, the counts are None."""
        survey = self.survey
        summary = {
            "source": self.source,
            "problem": self.problem,
            "format": survey and survey.format,
            "species": survey and survey.species,
            "rows": survey and len(survey.captures) + len(survey.dropped),
            "captures": survey and len(survey.captures),
            "individuals": survey and survey.individuals,
            "sites": survey and len(self.sites),
            "sessions": survey and len(self.sessions),
            "nights": survey and int(self.sessions["nights"].sum()),
            "traps": survey and int(self.sites["traps"].sum()),
            "columns": survey.columns if survey else {},
            "unused": self.unused,
            "dropped": survey.reasons if survey else {},
            "by_species": self.species,
            "by_site": self.sites.to_dict("records"),
            "by_session": self.sessions.to_dict("records"),
            "headings": self.headings.to_dict("records"),
            "notes": self.notes,
        }
        return summary | (self.histories.summary() if self.histories else {})


def inspect_input(captures: Captures, options: ReadingOptions) -> InspectionData:
    """Read the input and describe it. An error in reading captures becomes the `problem`.

    Raises `InputError` only if no table can be opened, or capture histories are malformed.
    """
    if (histories := read_histories(captures, options)) is not None:
        empty, notes = _column_table([], {}), histories.warnings
        return InspectionData(histories.source, empty, histories=histories, warnings=notes)
    try:
        opened = open_input(captures, options)
        if not opened.files:
            opened.survey()  # This raises the error that asks for a file.
        if blood := opened.blood_tables():
            headings = _column_table(opened.files, blood.columns)
            return InspectionData(file_names(opened.files), headings, warnings=blood.notes)
    except InputError as error:
        files = open_files(list_sources(captures), options).files
        if not files:
            raise InputError(_without_inspect_advice(error)) from None
        headings = _column_table(files, {})
        return InspectionData(file_names(files), headings, _without_inspect_advice(error))

    notes = [ReadingNote.SIMULATED()] if opened.simulated else []
    survey, problem = _try_reading(opened, notes)
    if problem is not None:
        notes.append(InspectionNote.REFUSED())
    headings = _column_table(opened.files, survey.columns if survey else {})
    if survey is None:
        return InspectionData(file_names(opened.files), headings, problem, warnings=notes)
    trapping = sorted(trapping_sessions(survey), key=_natural_sort_key)
    sessions = _session_table(survey, trapping)
    return InspectionData(
        source=survey.source,
        headings=headings,
        problem=problem,
        survey=survey,
        unused=[*survey.unused, *_columns_without_role(opened, headings, survey.unused)],
        species=_species_counts(survey),
        sites=_site_table(survey, sessions),
        sessions=sessions,
        trapping=trapping,
        warnings=[*notes, *survey.warnings],
    )


def _natural_sort_key(session: TrappingSession) -> list[str]:
    """Return a key that sorts sessions by site and label, with plot 2 before plot 10."""
    names = (session.site, session.label)
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in names]


def _try_reading(opened: OpenInput, notes: list[Note]) -> tuple[Survey | None, str | None]:
    """Return the survey as far as it could be read, and the error message if `fit` would stop.

    Of several species the commonest is read, and a note on that is appended to `notes`.
    """
    try:
        return opened.survey(), None
    except SeveralSpeciesError as error:
        notes.append(InspectionNote.COMMONEST_SPECIES(species=error.commonest))
        options = replace(opened.options, species=[error.commonest])
        outcome = _try_reading(replace(opened, options=options), notes)
        options.decisions.record(SPECIES, error.commonest, given=False)
        return outcome
    except InputError as error:
        survey = error.survey if isinstance(error, SurveyError) else None
        return survey, _without_inspect_advice(error)


def _without_inspect_advice(error: InputError) -> str:
    """Return an error's message without its closing advice to run `hantasim inspect`."""
    return str(error).removesuffix(SEE_INSPECT).strip()


def _columns_without_role(opened: OpenInput, headings: pd.DataFrame, told: list[str]) -> list[str]:
    """Describe the non-empty columns that have no role, and that `told` does not yet mention.

    This is only for plain tables, since a provider's reader also consults columns without a role.
    """
    spare = headings.loc[(headings["role"] == "") & (headings["filled"] > 0), "heading"].unique()
    names = [name for name in spare if f"'{name}'" not in " ".join(told)]
    if not names or any(file.format != "plain" for file in opened.files):
        return []
    return [f"{join_first(names, _MAX_COLUMNS_NAMED)} (columns without a role)"]


def _species_counts(survey: Survey) -> dict[str, int]:
    """Count the rows of each species, used or dropped, commonest first."""
    if survey.species is None:
        return {}
    dropped = survey.dropped[survey.dropped["species"] != ""]
    is_other = dropped["reason"] == OTHER_SPECIES
    counts = count_labels(dropped.loc[is_other, "species"])
    counts[survey.species] = len(survey.captures) + int((~is_other).sum())
    return dict(sorted(counts.items(), key=lambda item: -item[1]))


def _column_table(files: Sequence[InputFile], columns: Mapping[str, str]) -> pd.DataFrame:
    """Tabulate each input column's role and contents. Tables with the same headings are pooled."""
    roles_of: dict[str, list[str]] = {}
    for role, heading in columns.items():
        parts = [heading, *heading.split("+")]
        parts += [part.removeprefix("column ") for part in parts]
        for part in set(map(normalise, parts)):
            roles_of.setdefault(part, []).append(role)
    alike: dict[tuple[str, ...], list[InputFile]] = {}
    for file in files:
        alike.setdefault(tuple(file.table.cells.columns), []).append(file)
    rows = []
    for names, group in alike.items():
        first, source = group[0].table, PurePath(group[0].table.source).name
        if len(group) > 1:
            source += f" and {len(group) - 1} more"
        for name in names:
            cells = pd.concat([file.table.cells[name] for file in group])
            values = cells[cells != ""]
            distinct = values.unique()
            examples = ", ".join(value[:24] for value in distinct[:_MAX_EXAMPLES])
            heading, role = first.headings.get(name, name), ", ".join(roles_of.get(name, ()))
            rows.append([source, heading, role, len(values), len(distinct), examples])
    return pd.DataFrame(rows, columns=_COLUMN_FIELDS)


def _session_table(survey: Survey, sessions: Sequence[TrappingSession]) -> pd.DataFrame:
    """Tabulate each session's dates, effort and catch. `traps` counts those open on any night."""
    mice = survey.captures["mouse"].to_numpy()

    @cache
    def spacing(site: str, open_traps: bytes) -> float:
        """Return the spacing of a site's open traps. The flags are bytes, to be hashable."""
        return Layout(survey.layouts[site].points[np.frombuffer(open_traps, dtype=bool)]).spacing

    rows = []
    for session in sessions:
        is_open = session.effort.any(axis=0)
        span = [*(day_label(survey, day) for day in session.days[[0, -1]]), len(session.days)]
        traps = [int(is_open.sum()), spacing(session.site, is_open.tobytes())]
        totals = [float(session.effort.sum()), *_catch_counts(mice[session.captures])]
        rows.append([session.site, session.label, *span, *traps, *totals])
    return pd.DataFrame(rows, columns=[*_SESSION_FIELDS, *_CATCH_FIELDS])


def _site_table(survey: Survey, sessions: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each site's traps (with lengths in metres), sessions, nights and catch."""
    mice, rows_at = survey.captures["mouse"].to_numpy(), survey.captures.groupby("site").indices
    rows = []
    for site, site_sessions in sessions.groupby("site", sort=False):
        layout = survey.layouts[str(site)]
        size = [len(layout.points), layout.spacing, *np.ptp(layout.points, axis=0)]
        effort = [len(site_sessions), site_sessions["nights"].sum()]
        rows.append([site, *size, *effort, *_catch_counts(mice[rows_at[site]])])
    return pd.DataFrame(rows, columns=[*_SITE_FIELDS, *_CATCH_FIELDS])


def day_label(survey: Survey, day: float) -> str | float:
    """Return a day as an ISO date if the survey has dates, and otherwise as a number."""
    return str(np.datetime64(int(np.floor(day)), "D")) if survey.dated else float(day)


def _catch_counts(mice: np.ndarray) -> list[int]:
    """Count captures, distinct mice and mice caught more than once, given each capture's mouse."""
    _, captures = np.unique(mice, return_counts=True)
    return [len(mice), len(captures), int((captures > 1).sum())]
