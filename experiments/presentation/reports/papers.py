"""The checks of `reproduce` as an answer, an HTML report and a Markdown table."""

from collections.abc import Iterator

import pandas as pd

from experiments.formatting import counted
from experiments.papers.checks import Check, Kind
from experiments.papers.result import Finding, Published, Reproduction
from experiments.presentation.figures.papers import panels_figure
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.sentences.answer import Answer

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
    "A value marked † is from an independent solution. An expected value with > or < is a bound, "
    "which must be cleared by more than the tolerance."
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


def reproduction_answer(reproduction: Reproduction) -> Answer:
    """Say whether the published results were reproduced, and how independent the checks are."""
    table, kinds = reproduction.table(), reproduction.kinds()
    results, failed = len(reproduction.findings), table[~table["passed"]]["name"].nunique()
    conclusion = [
        f"hantasim reproduced {results - failed} of {counted(results, 'published result')}.",
        overall_verdict(reproduction),
        *missed_checks(reproduction)[:1],
    ]
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    trust = [
        "The checks test whether the program solves the published models correctly, not whether "
        "those models describe real mice.",
        f"Checks by kind: {counts}.",
    ]
    if kinds["self-comparison"] or kinds["tuned"]:
        trust.append("Self-comparisons and tuned values are not independent evidence.")
    if reproduction.quick:
        trust.append("The quick form uses fewer mice, so its tolerances are wider.")
    return Answer(conclusion, trust)


def _kinds_table(reproduction: Reproduction) -> pd.DataFrame:
    """Return a table with the count and the description of each kind of check."""
    counts = reproduction.kinds()
    rows = [(kind, str(count), KIND_DESCRIPTIONS[kind]) for kind, count in counts.items()]
    return pd.DataFrame(rows, columns=["Kind", "Checks", "The expected value is"])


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


def reproduction_report(reproduction: Reproduction) -> Report:
    """Build the report. Its main figure is of the first result with a miss, or else the first."""
    findings = reproduction.findings
    main = min(findings, key=lambda result: all(check.passed for check in findings[result].checks))
    sources = "; ".join(dict.fromkeys(result.source for result in findings))
    return Report(
        title="Published results, reproduced",
        subtitle="All data are simulated.",
        answer=reproduction_answer(reproduction),
        figure=_picture(main, findings[main]),
        notes=(),
        details=_sections(reproduction, main),
        diagnostics=[Section("The kinds of check", [TableBlock(_kinds_table(reproduction))])],
        methods=(
            f"We reproduced {counted(len(findings), 'result')} from these sources: {sources}. Each "
            "was run from a preset scenario with a fixed seed, using the ordinary simulation of "
            "individual mice and its mean-field equations. The tolerance of a sampled value was "
            "the error that chance exceeds once in 10,000 times, plus any known bias of the time "
            "step."
        ),
    )


def _picture(result: Published, finding: Finding) -> Picture:
    figure = panels_figure(finding.panels, finding.columns)
    return Picture(result.name, figure, f"{result.title}. {finding.caption}")


def _sections(reproduction: Reproduction, main: Published) -> Iterator[Section]:
    """Yield the list of any misses, and then the figure and the checks of each result."""
    if misses := missed_checks(reproduction):
        yield Section("Missed checks", [Bullets(misses)])
    for result, finding in reproduction.findings.items():
        blocks: list[Block] = [
            f"{result.source}. To run only this result: hantasim reproduce {result.name}"
        ]
        if result != main:
            blocks.append(_picture(result, finding))
        checks = pd.DataFrame(map(check_cells, finding.checks), columns=HEADINGS)
        needs_key = any(check.relation != "=" or "†" in check.quantity for check in finding.checks)
        yield Section(result.title, [*blocks, TableBlock(checks, HOW_TO_READ if needs_key else "")])
