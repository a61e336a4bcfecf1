"""Describe how capture files were read: briefly for a fit, and in full for an inspection."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from experiments.formatting import counted, number
from experiments.trapping.inspection import InspectionData
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey, format_counts

MAIN_ROLES = ("id", "date", "session", "occasion", "site", "trap", "x", "y")
MOST_SITES = 8
MOST_COLUMNS = 40


def source_text(source: str, simulated: bool) -> str:
    """Return the description of a data source, marked as simulated if it is."""
    return f"simulated data: {source}" if simulated else source


def histories_line(histories: EncounterHistories) -> str:
    """Return one line that gives the format and size of a file of capture histories."""
    return (
        f"Read as capture histories ({histories.format}): {histories.description}, over "
        f"{counted(len(histories.sites), 'occasion')}."
    )


def reading_lines(survey: Survey) -> list[str]:
    """Return two lines: the survey's format and main columns, and the extent of its trapping."""
    columns = [f"{role} = {survey.columns[role]}" for role in MAIN_ROLES if role in survey.columns]
    sessions = trapping_sessions(survey)
    extent = [
        counted(len(survey.layouts), "site"),
        counted(sum(len(layout.points) for layout in survey.layouts.values()), "trap"),
        counted(len(sessions), "session"),
        counted(sum(len(session.days) for session in sessions), "night"),
    ]
    return [
        f"Read as {survey.format}" + (f": {', '.join(columns)}." if columns else "."),
        f"In all {', '.join(extent)}. `hantasim inspect` shows the details.",
    ]


def inspection_lines(inspection: InspectionData) -> Iterator[str]:
    """Yield an inspection's console output. If reading failed, list only the files' columns."""
    survey, headings = inspection.survey, inspection.headings
    if inspection.histories is not None:
        yield histories_line(inspection.histories)
        return
    if survey is None:
        for table, columns in headings.head(MOST_COLUMNS).groupby("table", sort=False):
            yield f"{table} has the columns:"
            yield from _column_lines(columns, "heading")
        yield from _omitted_line(len(headings) - MOST_COLUMNS, "column")
        return
    yield from inspection_findings(inspection, survey)
    if (headings["role"] != "").any():
        yield "Columns:"
        read = headings[headings["role"] != ""].drop_duplicates(["role", "heading"])
        yield from _column_lines(read, "role", "heading")
    if len(inspection.sites):
        yield "Sites:"
        busiest = inspection.sites.nlargest(MOST_SITES, "captures").sort_index()
        yield from (_site_line(site, survey) for site in busiest.to_dict("records"))
        yield from _omitted_line(len(inspection.sites) - MOST_SITES, "site")
    yield "Unused:" if inspection.unused else "Unused: nothing."
    yield from (f"  {item}" for item in inspection.unused)
    yield f"Dropped rows: {format_counts(survey.reasons) or 'none'}."


def inspection_findings(inspection: InspectionData, survey: Survey) -> list[str]:
    """Return sentences that count a survey's rows, mice, sites, sessions and antibody tests."""
    sessions, captures = inspection.sessions, survey.captures
    recaptured = int((captures["mouse"].value_counts() > 1).sum())
    species = f" ({survey.species})" if survey.species else ""
    lines = [
        f"Read {inspection.source} as {survey.format}: "
        f"{len(captures):,} of {counted(len(captures) + len(survey.dropped), 'row')} are used.",
        f"They are captures of {counted(survey.individuals, 'individual')}{species}, "
        f"{recaptured:,} of them caught more than once.",
    ]
    if len(inspection.species) > 1:
        lines.append(f"Rows by species: {format_counts(inspection.species)}.")
    if len(sessions):
        fewest, most = sessions["nights"].min(), sessions["nights"].max()
        nights = (f"{fewest} to " if fewest < most else "") + counted(most, "night")
        span = f"from {sessions['first'].min()} to {sessions['last'].max()}"
        lines.append(
            f"Trapping: {counted(len(inspection.sites), 'site')}, and "
            f"{counted(len(sessions), 'session')} of {nights}, "
            f"{span if survey.dated else 'without dates'}."
        )
    if len(tests := survey.tests):
        positive = tests["positive"].sum()
        lines.append(f"Serology: {counted(len(tests), 'test')}, {positive:,} positive.")
    return lines


def _site_line(site: Mapping[Any, Any], survey: Survey) -> str:
    """Return one line on a site's traps, their spacing and extent, its sessions and captures."""
    layouts = survey.layouts[site["site"]].parts
    spacings = sorted(layout.spacing for layout in layouts) or [site["spacing"]]
    apart = " to ".join(dict.fromkeys(map(number, (spacings[0], spacings[-1]))))
    name = f"{site['site']}: " if site["site"] else ""
    in_layouts = f" in {len(layouts)} layouts" if layouts else ""
    return (
        f"  {name}{counted(site['traps'], 'trap')}{in_layouts}, "
        f"{apart} m apart, over {number(site['width'])} × {number(site['height'])} m; "
        f"{counted(site['sessions'], 'session')}, {counted(site['captures'], 'capture')}"
    )


def _column_lines(columns: pd.DataFrame, *fields: str) -> Iterator[str]:
    """Yield an aligned line for each column of a file: `fields`, distinct values and examples."""
    widths = {field: min(columns[field].str.len().max(), 30) for field in fields}
    for column in columns.to_dict("records"):
        names = "  ".join(f"{column[field]:<{width}}" for field, width in widths.items())
        examples = " ".join(column["examples"].split())
        examples = examples if len(examples) < 50 else examples[:48] + "…"
        yield f"  {names}  {column['distinct']:>6,} distinct  {examples}".rstrip()


def _omitted_line(count: int, noun: str) -> list[str]:
    """Return the line "… and N more" in a list, or an empty list if nothing was left out."""
    return [f"  … and {counted(count, f'more {noun}')}, in the report."] if count > 0 else []
