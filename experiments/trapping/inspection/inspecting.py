"""Read capture files as `fit` does, and go on as far as one can where `fit` would stop."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from abm.errors import InputError
from abm.files.values import MISSING
from abm.notes import Note
from experiments.trapping.inspection import tables
from experiments.trapping.inspection.notes import InspectionNote
from experiments.trapping.inspection.result import InspectionData
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions, list_sources
from experiments.trapping.readers.reading import Captures, OpenInput, open_input
from experiments.trapping.readers.recognition import file_names, open_tables
from experiments.trapping.readers.roles import HEADINGS
from experiments.trapping.sessions import TrappingSession, trapping_sessions
from experiments.trapping.survey import (
    OTHER_SPECIES,
    SEE_INSPECT,
    Survey,
    SurveyError,
    count_labels,
)

MOST_NAMED = 40


def inspect_input(captures: Captures, reading: ReadingOptions) -> InspectionData:
    """Raises InputError only if no table can be opened."""
    if (histories := read_histories(captures, reading)) is not None:
        columns = tables.column_table([], {})
        return InspectionData(
            histories.source, columns, histories=histories, warnings=histories.warnings
        )
    try:
        opened = open_input(captures, reading)
        if not opened.files:
            opened.survey()  # which asks for a file
    except InputError as error:
        files = open_tables(list_sources(captures), reading, "the table of captures").files
        if not files:
            raise InputError(_reason(error)) from None
        headings = tables.column_table(files, {})
        return InspectionData(file_names(files), headings, _reason(error))

    notes: list[Note] = [ReadingNote.SIMULATED()] * opened.simulated
    survey, problem = None, None
    if reading.species is None and (species := _commonest_species(opened)):
        chosen = replace(opened.reading, species=species)
        survey, problem = _attempt(replace(opened, reading=chosen))
        if survey is not None and OTHER_SPECIES in survey.reasons:
            notes.append(InspectionNote.COMMONEST_SPECIES(species=species))
    if survey is None:
        survey, refusal = _attempt(opened)
        problem = refusal if survey else problem or refusal
    notes += [InspectionNote.REFUSED()] * (problem is not None)
    headings = tables.column_table(opened.files, survey.columns if survey else {})
    if survey is None:
        return InspectionData(file_names(opened.files), headings, problem, warnings=notes)
    trapping = sorted(trapping_sessions(survey), key=_site_and_label)
    sessions = tables.session_table(survey, trapping)
    return InspectionData(
        source=survey.source,
        headings=headings,
        problem=problem,
        survey=survey,
        unused=[*survey.unused, *_without_role(opened, headings, survey.unused)],
        species=_species_counts(survey),
        sites=tables.site_table(survey, sessions),
        sessions=sessions,
        trapping=trapping,
        warnings=[*notes, *survey.warnings],
    )


def _site_and_label(session: TrappingSession) -> list[str]:
    """Put plot 2 before plot 10."""
    names = (session.site, session.label)
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in names]


def _attempt(opened: OpenInput) -> tuple[Survey | None, str | None]:
    try:
        return opened.survey(), None
    except InputError as error:
        return error.survey if isinstance(error, SurveyError) else None, _reason(error)


def _reason(error: InputError) -> str:
    return str(error).removesuffix(SEE_INSPECT).strip()


def _commonest_species(opened: OpenInput) -> str | None:
    """Return the commonest code, if there are several."""
    named = opened.reading.headings.get("species")
    counts: Counter[str] = Counter()
    for file in opened.files:
        for heading in [named] if named else HEADINGS["species"]:
            if heading in file.table:
                counts.update(file.table.text(heading).value_counts().to_dict())
                break
    codes = [code for code, _ in counts.most_common() if code.lower() not in MISSING]
    return codes[0] if len({code.casefold() for code in codes}) > 1 else None


def _without_role(opened: OpenInput, headings: pd.DataFrame, told: list[str]) -> list[str]:
    """A provider's reader also consults columns that have no role, so this is for plain tables."""
    spare = headings.loc[(headings["role"] == "") & (headings["filled"] > 0), "heading"].unique()
    names = [name for name in spare if f"'{name}'" not in " ".join(told)]
    if not names or any(file.format != "plain" for file in opened.files):
        return []
    shown = ", ".join(names[:MOST_NAMED]) + ", …" * (len(names) > MOST_NAMED)
    return [f"{shown} (columns without a role)"]


def _species_counts(survey: Survey) -> dict[str, int]:
    if survey.species is None:
        return {}
    dropped = survey.dropped[survey.dropped["species"] != ""]
    others = dropped["reason"] == OTHER_SPECIES
    own = len(survey.captures) + int((~others).sum())
    counts = count_labels(dropped.loc[others, "species"]) | {survey.species: own}
    return dict(sorted(counts.items(), key=lambda item: -item[1]))
