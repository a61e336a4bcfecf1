"""The report of a calibration. A study's report includes its sections too."""

import pandas as pd

from abm.files.output import OutputFolder
from experiments.calibration.inference.priors import LEAST_FOR_A_PHASE, LEAST_NARROWING
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.forcing import has_weather
from experiments.formatting import number
from experiments.presentation.figures import calibration as figures
from experiments.presentation.reports.fit import fit_sections
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.sentences import calibration as words
from experiments.presentation.sentences.reading import source_text

BANDS_CAPTION = (
    "Dots are the real survey, and are red outside the band. Blue is the median and the 95% band "
    "of the simulated ones."
)
SESSION_CAPTIONS = {
    "caught": "The mice caught in each session.",
    "density": "The density on each date.",
    "seroprevalence": "The seroprevalence in each session.",
}


def write_calibration_report(result: CalibrationData, folder: OutputFolder) -> None:
    """Write a calibration's report.html: its findings, its own sections, and the fit's."""
    findings = Section(
        "Findings", [Bullets(words.calibration_findings(result)), Notes(result.notes)]
    )
    sections = [findings, *calibration_sections(result)]
    if result.fit:
        sections += fit_sections(result.fit)
    source = source_text(result.outline.source, bool(result.fit and result.fit.simulated))
    write_report(folder, "The model, calibrated to these mice", f"From {source}", sections)


def calibration_sections(result: CalibrationData) -> list[Section]:
    """Build the sections on the posterior predictive check, the estimates and the method."""
    return [
        Section("The real survey beside simulated ones", _predictive_check_blocks(result)),
        Section("Parameter estimates", _estimate_blocks(result)),
        Section("How the model was calibrated", _method_blocks(result)),
    ]


def _predictive_check_blocks(result: CalibrationData) -> list[Block]:
    """Build the figures and the table that compare the real survey with the simulated ones."""
    blocks: list[Block] = []
    for quantity, rows in result.sessions.groupby("quantity"):
        inside = rows["observed"].between(rows["low"], rows["high"]).sum()
        caption = f"{SESSION_CAPTIONS[str(quantity)]} {BANDS_CAPTION}"
        caption += f" {inside:,} of {len(rows):,} lie in their bands."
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
    table = []
    for check in sorted(result.checks.values(), key=lambda check: not check.missed):
        observed, simulated, low, high = words.check_numbers(check)
        verdict = "MISSED" if check.missed else "inside" if check.within else "just outside"
        band = f"{simulated} ({low} to {high})"
        table.append([check.label, observed, band, check.fitted, verdict])
    headings = ["Statistic", "Observed", "Simulated (95% band)", "Fitted", "Verdict"]
    caption = (
        "Each simulated survey has its own draw from the posterior. A statistic that was not "
        "fitted is the stricter test. By chance, one statistic in twenty lies just outside its "
        "band. MISSED means that it lies more than three standard deviations from the median."
    )
    return [*blocks, TableBlock(pd.DataFrame(table, columns=headings), caption)]


def parameters_table(result: CalibrationData) -> pd.DataFrame:
    """Return a table of each parameter's posterior, its prior range, and how far that narrowed."""
    rows = []
    for key, parameter in result.parameters.items():
        posterior, prior = words.parameter_text(result, key), words.prior_text(parameter)
        rows.append([parameter.prior.label, key, posterior, prior, f"{parameter.narrowing:.0%}"])
    headings = ["Parameter", "Key", "Posterior (95%)", "Prior range", "Narrowed by"]
    return pd.DataFrame(rows, columns=headings)


def _estimate_blocks(result: CalibrationData) -> list[Block]:
    """Build the table and the figure of the posterior, and a table of capacity by site."""
    caption = (
        "A parameter counts as identifiable if its 90% interval is at least "
        f"{LEAST_NARROWING:.0%} narrower than the prior's ({LEAST_FOR_A_PHASE:.0%} for a season's "
        "peak), and is not cut off by an end of the prior range."
    )
    blocks: list[Block] = []
    if result.parameters:
        figure = figures.posterior_figure(result.parameters, result.posterior)
        blocks.append(TableBlock(parameters_table(result), caption))
        caption = "The posterior of each parameter, with its prior as a dotted line."
        blocks.append(Picture("calibration-posterior", figure, caption))
    if result.sites is not None and result.parameters["habitat.capacity"].identified:
        sites = [
            [site, sessions, f"{number(capacity)} ({number(low)} to {number(high)})", differs]
            for site, sessions, capacity, low, high, differs in result.sites.itertuples(index=False)
        ]
        headings = ["Site", "Sessions", "Capacity in mice/ha (95%)", "Differs from the mean"]
        caption = "A site with few sessions takes much of its estimate from the others."
        blocks.append(TableBlock(pd.DataFrame(sites, columns=headings), caption))
    return blocks


def _method_blocks(result: CalibrationData) -> list[Block]:
    """Describe the method of calibration, and list the calibrated scenario."""
    sampled = (
        "trapped with the survey's traps and nights, with as many antibody tests as it had"
        if result.fit
        else "counted and tested on the dates in the table"
    )
    return [
        f"Mice were simulated {result.simulations:,} times, each time with different parameters, "
        f"and {sampled}. The same summary statistics were computed for the real and the simulated "
        "surveys. An emulator learnt how the statistics depend on the parameters, and gave the "
        "posterior through a synthetic likelihood.",
        "The model's rates differ from the usual field estimates. The capacity exceeds the "
        "density, because relatives crowd each other, and it applies to the whole year. Births "
        "include young that die before they can be trapped. Apparent survival counts mice that "
        "leave as dead.",
        Listing("calibrated.toml", words.scenario_comments(result) + result.scenario.to_toml()),
    ]
