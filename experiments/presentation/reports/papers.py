"""The checks of `reproduce` as an HTML report, a console table and a Markdown table."""

from collections.abc import Sequence

import pandas as pd

from abm.files.output import OutputFolder
from experiments.papers.checks import Check, Kind
from experiments.papers.result import Reproduction
from experiments.presentation.figures.papers import panels_figure
from experiments.presentation.reports.page import (
    Block,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)

MARKDOWN = "checks.md"
HEADINGS = ["Quantity", "By", "Expected", "Obtained", "Tolerance", "Verdict", "Kind"]
KIND_DESCRIPTIONS: dict[Kind, str] = {
    "printed": "A number printed in the source, to which nothing was tuned",
    "closed form": "A formula, the source's or one that follows from its model",
    "independent solution": "A SciPy solution of the equations that shares no code with hantasim",
    "qualitative": "A claim in words, by the source or by us. We chose the bound that tests it",
    "self-comparison": "Another run of hantasim, such as its mean field when checking the agents",
    "tuned": "A value in the source that parameters were tuned to match: a fit, not a prediction",
}
HOW_TO_READ = (
    "Each result comes from a preset scenario, run with the ordinary agents and mean field. "
    "A value marked † is from an independent solution. The tolerance of a sampled value "
    "is the error that chance exceeds once in 10,000 times, plus any known bias. An expected value "
    "with > or < is a bound, which must be cleared by more than the tolerance."
)


def check_cells(check: Check) -> list[str]:
    """Format one check as the cells of a table row, in the order of `HEADINGS`."""
    relation = "" if check.relation == "=" else f"{check.relation} "
    digits = 6 if check.method == "equations" else 5
    return [
        check.quantity,
        check.method,
        f"{relation}{check.expected + 0:.{digits}g}",
        f"{check.obtained + 0:.{digits}g}",
        f"{float(f'{check.tolerance:.2g}'):g}",  # rounded, but as plain as the two values before
        "ok" if check.passed else "MISS",
        check.kind,
    ]


def overall_verdict(reproduction: Reproduction) -> str:
    """Say that all checks were met, or how many were missed."""
    passed = reproduction.table()["passed"]
    suffix = " in the quick form" if reproduction.quick else ""
    if passed.all():
        return f"All {len(passed)} checks were met{suffix}."
    return f"{(~passed).sum()} of {len(passed)} checks missed{suffix}."


def missed_checks(reproduction: Reproduction) -> list[str]:
    """Return a sentence that names each check that failed."""
    return [
        f"{result.name} missed: {check.quantity} ({check.method})."
        for result, finding in reproduction.findings.items()
        for check in finding.checks
        if not check.passed
    ]


def count_by_kind(reproduction: Reproduction) -> str:
    """Return a sentence that counts the checks by the origin of their expected value."""
    counts = (f"{count} {kind}" for kind, count in reproduction.kinds().items() if count)
    return f"Checks by kind: {', '.join(counts)}."


def _kinds_table(reproduction: Reproduction) -> pd.DataFrame:
    """Return a table with the count and the description of each kind of check."""
    counts = reproduction.kinds()
    rows = [(kind, str(count), KIND_DESCRIPTIONS[kind]) for kind, count in counts.items()]
    return pd.DataFrame(rows, columns=["Kind", "Checks", "The expected value is"])


def text_table(reproduction: Reproduction) -> list[str]:
    """Return all checks as aligned lines for a terminal, grouped by published result."""
    rows = {
        result: [check_cells(check) for check in finding.checks]
        for result, finding in reproduction.findings.items()
    }
    all_rows = [HEADINGS, *(row for checks in rows.values() for row in checks)]
    widths = [max(map(len, column)) for column in zip(*all_rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        return "  " + "  ".join(map(str.ljust, row, widths)).rstrip()

    lines = [line(HEADINGS)]
    for result, checks in rows.items():
        lines += [f"{result.name}: {result.title}. {result.source}", *map(line, checks)]
    return lines


def markdown_table(reproduction: Reproduction) -> str:
    """Return the Markdown of checks.md: the count by kind, and a table for each source."""
    kinds = _kinds_table(reproduction)
    lines = [overall_verdict(reproduction), "", *_markdown(list(kinds), kinds.to_numpy().tolist())]
    by_source: dict[str, list[list[str]]] = {}
    for result, finding in reproduction.findings.items():
        rows = by_source.setdefault(result.source, [])
        for number, check in enumerate(finding.checks):
            rows.append(["" if number else f"`{result.name}`", *check_cells(check)])
    for source, rows in by_source.items():
        lines += ["", f"### {source}", "", *_markdown(["Result", *HEADINGS], rows)]
    return "\n".join(lines) + "\n"


def _markdown(headings: list[str], rows: list[list[str]]) -> list[str]:
    """Return the lines of a Markdown table."""
    return [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]


def write_papers_report(reproduction: Reproduction, folder: OutputFolder) -> None:
    """Write checks.md, and a report.html with a figure and a table for each published result."""
    folder.write_text(MARKDOWN, markdown_table(reproduction))
    kinds = TableBlock(_kinds_table(reproduction))
    misses = Notes(missed_checks(reproduction))
    sections = [Section("Verdict", [overall_verdict(reproduction), misses, kinds, HOW_TO_READ])]
    for result, finding in reproduction.findings.items():
        blocks: list[Block] = [
            f"{result.source}. To run only this result: hantasim reproduce {result.name}",
            Picture(result.name, panels_figure(finding.panels, finding.columns), finding.caption),
            TableBlock(pd.DataFrame(map(check_cells, finding.checks), columns=HEADINGS)),
        ]
        sections.append(Section(result.title, blocks))
    write_report(folder, "Published results, reproduced", "All data are simulated.", sections)
