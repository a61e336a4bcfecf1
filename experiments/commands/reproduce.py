"""`reproduce`: reproduce published results, and check each number."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from abm.display.displayed import Displayed, Figures, Overview
from abm.execution import Execution
from abm.progress import progress as task
from abm.progress import shows_progress
from experiments.commands.folders import after_saving, claim_folder
from experiments.commands.stored.file import save_result
from experiments.papers import result as data
from experiments.papers.catalogue import select_results
from experiments.papers.result import Effort, Published
from experiments.presentation.figures.papers import panels_figure
from experiments.presentation.reports.papers import (
    MARKDOWN,
    markdown_table,
    missed_checks,
    overall_verdict,
    reproduction_answer,
    reproduction_report,
)

CHECKS = "checks.csv"


class Finding(data.Finding):
    """The checks of one published result, with its figure and its caption."""

    def figure(self) -> Figure:
        """Draw the result, as the report shows it."""
        return panels_figure(self.panels, self.columns)


@dataclass(frozen=True, repr=False)
class Reproduction(data.Reproduction, Displayed):
    """The published results that were reproduced, each with its checks.

    Attributes:
        findings: For each result, its `checks`, its `caption` and its `figure()`.
        quick: Whether fewer mice and replicates were used.
    """

    findings: dict[Published, Finding]

    def summary(self) -> dict[str, Any]:
        """Return what `hantasim reproduce --json` prints."""
        return super().summary() | {"answer": reproduction_answer(self).paragraphs()}

    def _headline(self) -> str:
        return overall_verdict(self).removesuffix(".")

    def _overview(self) -> Overview:
        checks = self.table().groupby(["name", "source"], sort=False)["passed"]
        table = checks.agg(checks="size", met="sum").reset_index().rename(columns=str.capitalize)
        answer = reproduction_answer(self).paragraphs()
        return Overview(table.astype(str), answer, missed_checks(self)[1:])

    def _figures(self) -> Figures:
        return reproduction_report(self).figures()


@shows_progress
def reproduce(
    name: str | None = None,
    *,
    quick: bool = False,
    threads: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Reproduction:
    """Reproduce published results with the agents and the equations, and check each number.

    Args:
        name: One result, such as "ak_refugium"; or those of one source: "ak", "agk", "allen" or
            "torre". By default, all.
        quick: Use fewer mice and replicates. The tolerances follow the wider sampling errors.
        threads: The cores to use; by default, all. The results do not depend on it.
        out: A folder for checks.csv and the report. By default, nothing is written.
        force: Replace earlier results in that folder.
        report: Whether to write checks.md, the report and its figures into that folder.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    execution = Execution(threads, out=out, force=force, report=report)
    chosen, effort = select_results(name), Effort(quick, threads)
    names = [CHECKS]
    if report:
        names.append(MARKDOWN)
        names += [f"figures/{result.name}.{kind}" for result in chosen for kind in ("png", "svg")]
    with claim_folder(execution, *names) as folder:
        findings = {}
        with task("Reproducing", len(chosen)) as advance:
            for result in chosen:
                findings[result] = Finding(**vars(result.make(effort)))
                advance(1)
        reproduction = Reproduction(findings, quick)
        if folder:
            folder.write_text(CHECKS, reproduction.table().to_csv(index=False, lineterminator="\n"))
            with after_saving(folder):
                save_result(reproduction, folder)
                if report:
                    folder.write_text(MARKDOWN, markdown_table(reproduction))
                    reproduction_report(reproduction).write(folder)
    return reproduction
