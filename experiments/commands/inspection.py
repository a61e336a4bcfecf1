"""`inspect`: show how capture files are read, before anything is fitted."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abm.display.displayed import Displayed, Figures, Overview
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import log_notes
from experiments.commands.folders import claim_folder, write_json, write_tables
from experiments.commands.stored.file import save_result
from experiments.formatting import readable
from experiments.presentation.sentences.reading import inspection_answer
from experiments.trapping.inspection import InspectionData, day_label, inspect_input
from experiments.trapping.readers.decisions import READING_FILE
from experiments.trapping.readers.options import ReadingOptions, with_reading_keywords
from experiments.trapping.readers.reading import Captures

INSPECTION_FILES = (
    "inspection.json",
    "sites.csv",
    "sessions.csv",
    "used.csv",
    "dropped.csv",
    READING_FILE,
)


@dataclass(frozen=True, repr=False)
class Inspection(InspectionData, Displayed):
    """How capture files were read: their columns, sites and sessions, and what was left out.

    Attributes:
        source: The names of the files.
        headings: Each column of the files: its `table`, `heading` and `role`, the numbers of
            `filled` cells and `distinct` values, and `examples`.
        problem: Why `fit` would refuse the files as read, or None.
        survey: The captures, traps and dropped rows; None if the reading did not get that far.
        unused: The files, sheets and columns that were ignored, with the reasons.
        species: The number of rows of each species, commonest first.
        sites: For each `site`: its `traps`, their `spacing`, `width` and `height` in metres, its
            `sessions` and `nights`, its `captures` and `individuals`, and those `recaptured`.
        sessions: For each `site` and `session`: its `first` and `last` night, its `nights`,
            `traps`, `spacing` and `trap_nights`, and the same counts of the catch.
        trapping: The same sessions, with the effort of each trap.
        histories: In place of a survey, the capture histories of a file without positions.
        warnings: The `notes`, as data.
        reading: The text of reading.toml, which marks each decision as given or guessed.
    """

    def summary(self) -> dict[str, Any]:
        """Return the findings as a dict for JSON. Without a survey, the counts are None."""
        return {"answer": inspection_answer(self).paragraphs(), **super().summary()}

    def _headline(self) -> str:
        if self.histories is not None:
            return self.histories.description
        if self.problem or self.survey is None:
            return f"{self.source}: {self.problem}"
        return (
            f"{self.source}: captures={len(self.survey.captures)}, individuals="
            f"{self.survey.individuals}, sites={len(self.sites)}, sessions={len(self.sessions)}"
        )

    def _overview(self) -> Overview:
        table = self.headings if self.survey is None else self.headings.query("role != ''")
        table = table.map(readable).rename(columns=str.capitalize)
        return Overview(table, inspection_answer(self).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.inspection import inspection_report

        return inspection_report(self).figures()


@with_reading_keywords
def inspect(
    captures: Captures,
    *,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    **reading: Any,
) -> Inspection:
    """Show how capture files are read, and draw their traps. Nothing is fitted.

    The files are read exactly as `fit` reads them. If `fit` would refuse them, the
    result still holds all that was read, and its `problem` says why.

    Args:
        captures: The captures, in any form that `fit` takes.
        reading: How to read the files: a keyword for each field of `ReadingOptions`.
        out: A folder for the tables and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        report: Whether to write report.html too.

    Returns:
        The columns, the sites and sessions, and what was unused or dropped.

    Raises:
        InputError: If no table can be opened.
    """
    options = ReadingOptions.from_keywords(**reading)
    with claim_folder(Execution(out=out, force=force, report=report), *INSPECTION_FILES) as folder:
        data = inspect_input(captures, options)
        result = Inspection(**vars(replace(data, reading=options.decisions.to_toml())))
        log_notes(result.warnings)
        if folder:
            _write_inspection(result, folder)
            save_result(result, folder)
            if report:
                from experiments.presentation.reports.inspection import inspection_report

                inspection_report(result).write(folder)
    return result


def _write_inspection(result: InspectionData, folder: OutputFolder) -> None:
    """Write inspection.json, reading.toml, and the tables of sites, sessions and rows."""
    folder.write_text(READING_FILE, result.reading)
    write_json(folder, "inspection.json", result.summary())
    if (survey := result.survey) is not None:
        days = {day: day_label(survey, day) for day in survey.captures["day"].unique()}
        used = survey.captures.assign(day=survey.captures["day"].map(days)).drop(columns="place")
        write_tables(folder, {"sites.csv": result.sites, "sessions.csv": result.sessions})
        write_tables(folder, {"used.csv": used, "dropped.csv": survey.dropped})
