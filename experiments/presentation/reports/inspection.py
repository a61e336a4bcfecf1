"""The report of `inspect`, which shows how capture files were read."""

import pandas as pd

from abm.files.output import OutputFolder
from experiments.presentation.figures import inspection as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.sentences.reading import histories_line, inspection_findings
from experiments.trapping.inspection import InspectionData
from experiments.trapping.survey import Survey

MOST_ROWS = 40


def write_inspection_report(inspection: InspectionData, folder: OutputFolder) -> None:
    """Write the report.html that shows how the capture files were read."""
    sections = inspection_sections(inspection)
    write_report(folder, "How the files were read", f"From {inspection.source}", sections)


def inspection_sections(inspection: InspectionData) -> list[Section]:
    """Build an inspection's sections, as far as the files could be read."""
    survey, sections = inspection.survey, []
    if inspection.problem:
        sections.append(Section("Why these files cannot be fitted yet", [inspection.problem]))
    if survey is not None:
        findings = Bullets(inspection_findings(inspection, survey))
        sections.append(Section("What was read", [findings, Notes(inspection.notes)]))
        if inspection.trapping:
            sections.append(Section("Traps and catches", _trap_blocks(inspection, survey)))
    if inspection.histories is not None:
        summary = histories_line(inspection.histories)
        sections.append(Section("What was read", [summary, Notes(inspection.notes)]))
    else:
        sections.append(Section("The role of each column", _column_blocks(inspection.headings)))
    if survey is not None and (inspection.unused or survey.reasons):
        sections.append(Section("Unused and dropped", _unused_blocks(inspection.unused, survey)))
    if survey is not None and inspection.trapping:
        sections.append(Section("Sessions", _session_blocks(inspection.sessions, survey)))
    return sections


def _trap_blocks(inspection: InspectionData, survey: Survey) -> list[Block]:
    """Build the maps of the traps with their captures, and the table of sites."""
    panels = figures.layout_panels(inspection.trapping)
    caption = (
        "Each site is measured from its south-west corner. Lines join successive captures of a "
        f"mouse, up to {figures.MOST_MOVES} in a panel. If they are as long as lines between "
        "random traps, tags, sites or traps may be mixed up."
    )
    if len(panels) > figures.MOST_PANELS:
        caption += f" These are the {figures.MOST_PANELS} busiest of {len(panels):,} sites."
        panels = sorted(panels, key=lambda panel: -len(panel.captures))[: figures.MOST_PANELS]
    picture = Picture("traps", figures.catches_figure(survey, panels), caption)
    caption = "The spacing is the median distance to the nearest trap."
    return [picture, _table_excerpt(inspection.sites, "sites.csv", caption)]


def _column_blocks(headings: pd.DataFrame) -> list[Block]:
    """Build a table for each input file that lists its columns, those with a role first."""
    blocks: list[Block] = ["To give a column another role, use --columns ROLE=HEADING."]
    for name, columns in headings.groupby("table", sort=False):
        ordered = columns.sort_values("role", key=lambda roles: roles == "", kind="stable")
        blocks.append(_table_excerpt(ordered.drop(columns="table"), "inspection.json", f"{name}."))
    return blocks


def _unused_blocks(unused: list[str], survey: Survey) -> list[Block]:
    """Build the list of unused inputs, and a table of the dropped rows by reason."""
    blocks: list[Block] = [Bullets([f"Unused: {item}" for item in unused])]
    rows = []
    for reason, count in survey.reasons.items():
        first = survey.dropped[survey.dropped["reason"] == reason].head(5)
        lines = ", ".join(map(str, first["line"]))
        rows.append([reason, count, f"{lines}, …" if count > 5 else lines])
    if rows:
        dropped = pd.DataFrame(rows, columns=["Rows dropped", "Number", "At lines"])
        blocks.append(TableBlock(dropped, "Each is listed in dropped.csv, with its file and line."))
    return blocks


def _session_blocks(sessions: pd.DataFrame, survey: Survey) -> list[Block]:
    """Build the table of trapping sessions, and their timeline if they have dates."""
    blocks: list[Block] = []
    if survey.dated and len(sessions) > 1:
        caption = "The sessions of each site, at their first night. A cross means no captures."
        blocks.append(Picture("sessions", figures.sessions_figure(sessions), caption))
    caption = "A session is a run of nights at one site."
    if not survey.dated:
        caption += " First and last are in days, as the files give no dates."
    return [*blocks, _table_excerpt(sessions.round({"trap_nights": 1}), "sessions.csv", caption)]


def _table_excerpt(frame: pd.DataFrame, file: str, caption: str) -> TableBlock:
    """Build a table of a frame's first rows and non-empty columns. `file` holds all the rows."""
    if len(frame) > MOST_ROWS:
        caption += f" These are {MOST_ROWS} of {len(frame):,} rows; {file} has all."
    frame = frame.rename(columns={name: f"{name} (m)" for name in ("spacing", "width", "height")})
    shown = frame.loc[:, (frame != "").any()].head(MOST_ROWS)
    shown = shown.rename(columns=lambda name: name.replace("_", " ").capitalize())
    return TableBlock(shown, caption)
