"""The report of `inspect`, and the parts of it that the other reports on captures include."""

from collections.abc import Iterator, Sequence

import pandas as pd

from experiments.presentation.figures import inspection as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.sentences.reading import inspection_answer, subtitle
from experiments.trapping.inspection import InspectionData
from experiments.trapping.readers.decisions import READING_FILE
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

MOST_ROWS = 40


def inspection_report(inspection: InspectionData) -> Report:
    """Build the report on how capture files were read, as far as they could be."""
    survey, figure = inspection.survey, None
    if survey is not None and inspection.trapping:
        figure = traps_picture(survey, inspection.trapping, figures.MOST_PANELS)
    return Report(
        title="How the files were read",
        subtitle=subtitle(inspection.source, bool(survey and survey.simulated)),
        answer=inspection_answer(inspection),
        figure=figure,
        notes=inspection.notes,
        details=_details(inspection),
        diagnostics=(),
        methods=_methods(inspection),
    )


def _details(inspection: InspectionData) -> Iterator[Section]:
    """Yield the sections on any refusal, the columns, what was left out, the sites and sessions."""
    survey = inspection.survey
    if inspection.problem:
        yield Section("Why these files cannot be fitted yet", [inspection.problem])
    if inspection.histories is None:
        yield Section("The role of each column", _column_blocks(inspection.headings))
    blocks = reading_blocks(survey, inspection.reading, inspection.unused)
    if len(inspection.species) > 1:
        species = pd.DataFrame(inspection.species.items(), columns=["species", "rows"])
        blocks.append(_table_excerpt(species, "inspection.json", "Choose one with --species."))
    if blocks:
        yield Section("What was left out, and what was guessed", blocks)
    if survey is not None and inspection.trapping:
        caption = "The spacing is the median distance to the nearest trap."
        yield Section("Sites", [_table_excerpt(inspection.sites, "sites.csv", caption)])
        yield Section("Sessions", _session_blocks(inspection.sessions, survey))


def _methods(inspection: InspectionData) -> str:
    """Describe the reading and the cleaning of the files, for a paper's methods section."""
    text = f"The records were read from {inspection.source}. "
    if (survey := inspection.survey) is not None:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in survey.reasons.items())
        text += (
            f"Of {len(survey.captures) + len(survey.dropped):,} rows, {len(survey.captures):,} "
            f"captures of {survey.individuals:,} individuals were retained"
            + (f", and the others were excluded ({reasons}). " if reasons else ". ")
            + "A mouse was counted at most once per night, and each run of nights at one site was "
            "treated as a session. "
        )
    return text + (
        "The format and the meaning of the columns were inferred from the headings and the values, "
        f"except where they were given. Each decision was recorded in {READING_FILE}, from which "
        "the reading can be repeated. No model was fitted."
    )


def traps_picture(survey: Survey, sessions: Sequence[TrappingSession], most: int) -> Picture:
    """Return the maps of the traps with their catches, for at most `most` layouts."""
    panels = figures.layout_panels(sessions)
    caption = (
        "The traps, with discs sized by their catch. Each site is measured from its south-west "
        f"corner. Lines join successive captures of a mouse, up to {figures.MOST_MOVES} in a "
        "panel. If they are as long as lines between random traps, tags, sites or traps may be "
        "mixed up."
    )
    if len(panels) > most:
        caption += f" These are the {most} busiest of {len(panels):,} layouts."
        panels = sorted(panels, key=lambda panel: -len(panel.captures))[:most]
    return Picture("traps", figures.catches_figure(survey, panels), caption)


def reading_blocks(survey: Survey | None, reading: str, unused: Sequence[str] = ()) -> list[Block]:
    """Build the list of unused inputs, the table of dropped rows, and the text of reading.toml."""
    blocks: list[Block] = [Bullets([f"Not used: {item}" for item in unused])] if unused else []
    if survey is not None and survey.reasons:
        rows = []
        for reason, count in survey.reasons.items():
            first = survey.dropped[survey.dropped["reason"] == reason].head(5)
            lines = ", ".join(map(str, first["line"]))
            rows.append([reason, count, f"{lines}, …" if count > 5 else lines])
        dropped = pd.DataFrame(rows, columns=["Rows dropped", "Number", "At lines"])
        blocks.append(TableBlock(dropped, "Each is listed in dropped.csv, with its file and line."))
    if reading:
        blocks.append(Listing(f"Each decision, marked given or guessed ({READING_FILE})", reading))
    return blocks


def _column_blocks(headings: pd.DataFrame) -> list[Block]:
    """Build a table for each input file that lists its columns, those with a role first."""
    blocks: list[Block] = ["To give a column another role, use --columns ROLE=HEADING."]
    for name, columns in headings.groupby("table", sort=False):
        ordered = columns.sort_values("role", key=lambda roles: roles == "", kind="stable")
        blocks.append(_table_excerpt(ordered.drop(columns="table"), "inspection.json", f"{name}."))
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
