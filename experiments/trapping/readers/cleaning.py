"""From the rows of any format to a survey: every row is used, or counted under a reason."""

from dataclasses import replace

import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping.checks import entry_errors, identity, reasons
from experiments.trapping.checks.misreading import misreading
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.formats.neon_tags import follow_replaced_tags
from experiments.trapping.readers.options import ReadingOptions, list_sources
from experiments.trapping.readers.recognition import (
    OTHER,
    SEROLOGY,
    CaptureFile,
    Tables,
    file_names,
    open_tables,
)
from experiments.trapping.readers.records import read_records
from experiments.trapping.readers.rows import drop, drop_untagged
from experiments.trapping.readers.serology import join_serology
from experiments.trapping.readers.tidying import tidy
from experiments.trapping.readers.traps.placement import place
from experiments.trapping.survey import Survey, SurveyError, count_labels, listed

_DROPPED_COLUMNS = ["file", "line", "reason", "id", "species", "site", "when", "trap", "x", "y"]


def build_survey(files: list[CaptureFile], others: Tables, reading: ReadingOptions) -> Survey:
    """Read the rows of open files, choose the species, and put each capture in its trap."""
    others = _with_serology(others, reading)
    records, traps = read_records(files, others, reading)
    rows = records.rows
    if rows.empty:
        raise InputError(f"{files[0].table.source} has headings but no captures.")
    rows["site"] = _one_spelling(rows["site"])
    serology = join_serology(records, [file.table for file in others.of(SEROLOGY)], reading)
    species = _choose_species(rows, reading.species)
    drop_untagged(rows)
    drop(rows, ~(rows["day"].abs() < 1e9), reasons.NO_DATE)
    placed = place(records, traps, reading)
    layouts = placed.layouts
    notes = [*records.notes, *placed.notes, *serology.notes, *entry_errors.dropped_positions(rows)]
    notes += follow_replaced_tags(rows)
    notes += identity.part_after_removal(rows)
    _drop_repeats(rows)
    captures, further_tests = tidy(rows, layouts, notes)

    sites = captures["site"].unique()
    unused = [*others.unused, *records.unused, *serology.unused, *placed.unused]
    if barren := [site for site in placed.sites if site and site not in sites]:
        names = ", ".join(barren[:8]) + ", …" * (len(barren) > 8)
        unused.append(f"the trapping at {names} (no usable capture of the species)")
    survey = Survey(
        format=records.format,
        species=species,
        captures=captures,
        layouts={site: layouts[site] for site in sites},
        nights=placed.nights,
        dropped=rows.loc[rows["reason"] != "", _DROPPED_COLUMNS].reset_index(drop=True),
        warnings=notes,
        source=file_names(files),
        dated=records.dated,
        columns=records.columns | serology.columns,
        unused=list(dict.fromkeys(unused)),
        night_days=records.night_days or reading.occasion_days,
        further_tests=further_tests,
        barren_sites=barren,
    )
    survey = replace(survey, warnings=[*notes, *_remarks(survey, rows, reading)])
    known = [own.layout for own in traps] or list(layouts.values())
    spare = records.cells.rename(columns=records.headings)
    fault, signs = misreading(rows, spare, known, survey)
    if fault:
        raise SurveyError(f"{survey.losses} {fault}", survey)
    if captures.empty:
        raise SurveyError(f"{survey.losses} No capture can be used.".strip(), survey)
    effort_given = records.nights is not None or any(layout.effort for layout in known)
    if records.format == "plain table" and not effort_given:
        signs += entry_errors.empty_nights(rows, survey)
    signs += entry_errors.hidden_grids(rows, spare, survey)
    signs += identity.unnamed_species(rows, spare, survey)
    return replace(survey, warnings=[*survey.warnings, *signs])


def _with_serology(others: Tables, reading: ReadingOptions) -> Tables:
    """Return the tables that came with the captures, and those of --serology."""
    given = open_tables(list_sources(reading.serology), reading, "the table of serology")
    known = {file.table.source for file in others.files}
    tests = [file for file in given.files if file.format == SEROLOGY or not file.among_others]
    if list_sources(reading.serology) and not tests:
        raise InputError("--serology holds no table with the results of tests.")
    added = [file._replace(format=SEROLOGY) for file in tests if file.table.source not in known]
    tables = Tables([*others.files, *added], {why: [*own] for why, own in others.skipped.items()})
    rest = [file for file in given.files if not any(file is own for own in tests)]
    tables.skip([file for file in rest if file.format == OTHER], "no serology")
    return tables


def _choose_species(rows: pd.DataFrame, wanted: str | None) -> str | None:
    codes = _one_spelling(rows["species"])
    counts = count_labels(codes[codes != ""])
    if not counts:
        if wanted is not None:
            raise InputError(f"--species is {wanted}, but the captures name no species.")
        return None
    chosen = [code for code in counts if wanted is None or code.casefold() == wanted.casefold()]
    if len(chosen) != 1:
        problem = f"There is no species {wanted}" if wanted else "There are several species"
        raise InputError(f"{problem}. Choose one with --species. Captures: {listed(counts)}.")
    rows.loc[(codes != chosen[0]) & (codes != ""), "reason"] = reasons.OTHER_SPECIES
    drop(rows, codes == "", reasons.NO_SPECIES)
    return chosen[0]


def _drop_repeats(rows: pd.DataFrame) -> None:
    """Keep a mouse's first row of a night, with the fate that any of them records."""
    kept = rows[rows["reason"] == ""]
    traps_that_night = kept.groupby(["mouse", "site", "day"])["place"].transform("nunique")
    rows["elsewhere"] = (traps_that_night > 1).reindex(rows.index, fill_value=False)
    rows["removed"] = rows.groupby(["mouse", "day"], dropna=False)["removed"].transform("any")
    repeated = kept.duplicated(["mouse", "day"])
    drop(rows, repeated.reindex(rows.index, fill_value=False), reasons.REPEATED)


def _remarks(survey: Survey, rows: pd.DataFrame, reading: ReadingOptions) -> list[Note]:
    notes = [*identity.ambiguous_tags(survey), *entry_errors.crowded_traps(survey.captures)]
    notes += entry_errors.catches_in_closed_traps(survey)
    if survey.dated:
        notes += entry_errors.isolated_dates(rows)
    notes += survey.dropped_note
    if survey.unused:
        notes.append(ReadingNote.PASSED_OVER(inputs="; ".join(survey.unused)))
    if not survey.dated and reading.occasion_days == 1:
        notes.append(ReadingNote.DAILY_OCCASIONS())
    return notes


def _one_spelling(labels: "pd.Series[str]") -> "pd.Series[str]":
    """Give labels that differ only in letter case the spelling of the first."""
    return labels.groupby(labels.str.casefold()).transform("first")
