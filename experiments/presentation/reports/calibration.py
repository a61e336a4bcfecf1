"""The report of a calibration. A study's report includes its sections too."""

from collections.abc import Iterator

import pandas as pd

from experiments.calibration.result import CALIBRATED, CalibrationData
from experiments.calibration.simulation.forcing import has_weather
from experiments.intervals import Interval
from experiments.presentation.figures import calibration as figures
from experiments.presentation.reports.fit import fit_sections
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Picture,
    Report,
    Section,
    TableBlock,
    lift_first_picture,
)
from experiments.presentation.sentences import calibration as words
from experiments.presentation.sentences.brevity import is_unknown, rounded_text
from experiments.presentation.sentences.reading import subtitle

BANDS_CAPTION = (
    "Dots show the real survey, and are red outside the band. Blue shows the median and the 95% "
    "band of surveys simulated from the calibrated model."
)
SESSION_CAPTIONS = {
    "caught": "The mice caught in each session.",
    "density": "The density on each date.",
    "seroprevalence": "The seroprevalence in each session.",
}


def calibration_report(result: CalibrationData) -> Report:
    """Build the report of a calibration. The fit's sections are among its diagnostics."""
    figure, details = lift_first_picture(_details(result))
    return Report(
        title="The model, calibrated to these mice",
        subtitle=subtitle(result.outline.source, words.is_simulated(result)),
        answer=words.calibration_answer(result),
        figure=figure,
        notes=words.calibration_notes(result),
        details=details,
        diagnostics=_diagnostics_with_fit(result),
        methods=words.calibration_methods(result),
    )


def calibration_sections(result: CalibrationData) -> list[Section]:
    """Build all of a calibration's own sections, with its methods, for another report."""
    methods = Section("Methods", [words.calibration_methods(result)])
    sections = *_details(result), *_diagnostics(result), methods
    return [Section(f"Calibration: {section.title}", section.blocks) for section in sections]


def _details(result: CalibrationData) -> Iterator[Section]:
    """Yield the sections on the posterior predictive check and on the estimates."""
    checks = Bullets(list(words.check_sentences(result)))
    yield Section("The real survey beside simulated ones", [checks, *_check_pictures(result)])
    yield Section("Parameter estimates", _estimate_blocks(result))


def _diagnostics(result: CalibrationData) -> Iterator[Section]:
    """Yield the table of all summary statistics, and the text of the calibrated scenario."""
    yield Section("Each summary statistic, observed and simulated", [_checks_table(result)])
    text = words.scenario_comments(result) + result.scenario.to_toml()
    yield Section("The calibrated scenario", [Listing(CALIBRATED, text)])


def _diagnostics_with_fit(result: CalibrationData) -> Iterator[Section]:
    yield from _diagnostics(result)
    yield from fit_sections(result.fit) if result.fit else ()


def _check_pictures(result: CalibrationData) -> list[Block]:
    """Build the figures that compare the real survey with the simulated ones."""
    blocks: list[Block] = []
    for quantity, rows in result.sessions.groupby("quantity"):
        inside = rows["observed"].between(rows["low"], rows["high"]).sum()
        caption = f"{SESSION_CAPTIONS[str(quantity)]} {BANDS_CAPTION}"
        caption += f" Of {len(rows):,} dots, {inside:,} lie inside."
        if has_weather(result.scenario):
            caption += (
                " Each simulated survey has good and bad years of its own, so the band shows their "
                "range, and does not follow the real years."
            )
        if rows["site"].nunique() > figures.MOST_SITES:
            caption += f" The {figures.MOST_SITES} sites with the most sessions are shown."
        figure = figures.sessions_figure(result.sessions, str(quantity))
        blocks.append(Picture(f"calibration-{quantity}", figure, caption))
    if result.distances is not None:
        figure = figures.statistics_figure(result.checks, result.distances)
        blocks.append(Picture("calibration-statistics", figure, BANDS_CAPTION))
    return blocks


def _checks_table(result: CalibrationData) -> TableBlock:
    """Build the table of the summary statistics, with those that the model misses first."""
    table = []
    for check in sorted(result.checks.values(), key=lambda check: not check.missed):
        observed, simulated, low, high = words.check_numbers(check)
        verdict = "MISSED" if check.missed else "inside" if check.within else "just outside"
        band = f"{simulated} ({low} to {high})"
        if check.unit == "%" and is_unknown(Interval(check.simulated, check.low, check.high)):
            band, verdict = "almost any value", "MISSED" if check.missed else "untested"
        table.append([check.label, observed, band, check.fitted, verdict])
    headings = ["Statistic", "Observed", "Simulated (95% band)", "Fitted", "Verdict"]
    caption = (
        "Each simulated survey has its own draw from the posterior. A statistic that was not "
        "fitted is the stricter test. By chance, one statistic in twenty lies just outside its "
        "band. MISSED means that it lies more than three standard deviations from the median."
    )
    return TableBlock(pd.DataFrame(table, columns=headings), caption)


def _estimate_blocks(result: CalibrationData) -> list[Block]:
    """Build the table and the figure of the posterior, and a table of capacity by site."""
    blocks: list[Block] = []
    if result.parameters:
        caption = (
            "The model's rates differ from the usual field estimates. The capacity exceeds the "
            "density, because relatives crowd each other, and it applies to the whole year. Births "
            "include young that die before they can be trapped. Each interval includes the "
            "uncertainty in the other parameters."
        )
        blocks.append(TableBlock(words.parameters_table(result), caption))
        units = {key: words.parameter_unit(key) for key in result.parameters}
        figure = figures.posterior_figure(result.parameters, result.posterior, units)
        caption = "The posterior of each parameter, with its prior as a dotted line."
        blocks.append(Picture("calibration-posterior", figure, caption))
    blocks += [*words.weather_sentences(result), *words.assumption_sentences(result)]
    if result.sites is not None and result.parameters["habitat.capacity"].identified:
        sites = [
            [site, sessions, rounded_text(Interval(*capacity)), differs]
            for site, sessions, *capacity, differs in result.sites.itertuples(index=False)
        ]
        headings = ["Site", "Sessions", "Capacity in mice/ha (95%)", "Differs from the mean"]
        caption = "A site with few sessions takes much of its estimate from the others."
        blocks.append(TableBlock(pd.DataFrame(sites, columns=headings), caption))
    return blocks
