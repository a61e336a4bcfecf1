"""The report of a study: its findings first, and then the evidence behind them."""

from collections.abc import Iterator

import pandas as pd

from abm.files.output import OutputFolder
from experiments.formatting import number
from experiments.intervals import Interval
from experiments.presentation.figures import study as figures
from experiments.presentation.reports.assumptions import assumptions_section, changes_text
from experiments.presentation.reports.calibration import calibration_sections
from experiments.presentation.reports.fit import fit_sections
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.sentences.reading import source_text
from experiments.presentation.sentences.study import (
    SENSITIVITY_QUANTITIES,
    contact_bound,
    duration_text,
    estimate_text,
    main_table,
    study_findings,
)
from experiments.studies.measures import BY_CLASS, GROUPS, SHARE_WITHIN, UNKNOWN
from experiments.studies.notes import listed
from experiments.studies.result import StudyData


def write_study_report(study: StudyData, folder: OutputFolder) -> None:
    subtitle = f"From {source_text(study.fit.source, study.fit.simulated)}"
    write_report(folder, "How movement shapes the infection", subtitle, list(study_sections(study)))


def study_sections(study: StudyData) -> Iterator[Section]:
    """Yield all sections of a study's report, including those of its calibration and its fit."""
    rates = study.calibration.rates
    yield from (_findings_section(study), assumptions_section(study), _scenarios_section(study))
    yield from (*_uncertainty_sections(study), *_sensitivity_sections(study))
    yield from (*_by_class_sections(study), _time_course_section(study))
    yield from calibration_sections(rates) if rates else ()
    yield from (*_tuning_sections(study), *fit_sections(study.fit), _files_section(study))


def _findings_section(study: StudyData) -> Section:
    """Build the opening section: the findings, the main table, the notes and the main figure."""
    endemic, focus = study.outcomes[0].endemic_run.run, study.outcomes[0].focus_run.run
    over = "the posterior" if study.draws else "replicates"
    caption = (
        f"Simulated results, with 95% intervals over {over}; a star marks a difference from the "
        "first row whose interval excludes zero. Prevalence is the mean over the second half of "
        f"{endemic.replicates:,} runs of {duration_text(endemic.duration)} that start infected "
        "everywhere. Persistence is the share of those runs with an infected mouse at the end. "
        f"Another {focus.replicates:,} runs of {duration_text(focus.duration)} start from a local "
        "focus. Establishment is the share of these in which the infection lasts, and spread is "
        "its mean speed in them."
    )
    if study.outcomes[0].has_imports:
        caption += " Persistence includes infection from outside, and establishment does not."
    if study.draws:
        caption += (
            " The mean field is averaged over the same draws, and its spread over the draws in "
            "which the infection established among the agents."
        )
    if bound := contact_bound(study):
        caption += f" Like the contact rate, prevalence and persistence are only {bound} bounds."
    picture = (
        "The same results. Colour shows the share of agents infected, in the runs where the "
        f"infection established. Marks show the distance that holds {SHARE_WITHIN:.0%} of the "
        "infected mice."
    )
    if any(outcome.speed_is_lower_bound(outcome.agents) for outcome in study.compared):
        picture += " An arrowhead marks a distance that is only a lower bound."
    blocks: list[Block] = [
        Bullets(study_findings(study)),
        TableBlock(main_table(study.compared), caption),
        Notes(study.notes),
        Picture("study", figures.overview_figure(study.compared), picture),
    ]
    return Section("Findings", blocks)


def _scenarios_section(study: StudyData) -> Section:
    """Build the section that describes each scenario and its differences from the fitted one."""
    rows = []
    for outcome in study.compared:
        description = outcome.variant.description or changes_text(outcome.variant.changes)
        row = {"Scenario": outcome.name, "Description": description}
        if outcome.r0_periodic is not None:
            row["Periodic R0"] = f"{outcome.r0_periodic:.2f}"
        row["R0"] = f"{outcome.r0:.2f}"
        row["Mice/ha"] = estimate_text(outcome.estimates["density"], ".1f")
        row["In the mean field"] = f"{outcome.limits['density']:.1f}"
        if outcome.pairs.values:
            row["With pairs"] = f"{outcome.pairs.values['density']:.1f}"
        rows.append(row)
    caption = (
        "R0 comes from the mean field, without forcing. Mice compete with others in their cell, so "
        "movement can also shift the density that the agents reach, which is part of its effect."
    )
    if study.draws:
        caption += " Every column is a mean over the same draws."
    shared = "draws, lattice and seeds" if study.draws else "calibration, lattice, step and seed"
    blocks: list[Block] = [
        f"The scenarios differ only as stated. They share the {shared}.",
        TableBlock(pd.DataFrame(rows).fillna("–"), caption),
        *_pair_cautions(study),
    ]
    changes = pd.DataFrame(
        {
            "Scenario": outcome.name,
            "Prevalence (points)": _in_points(outcome.differences["prevalence"], "+.1%"),
            "Persistence (points)": _in_points(outcome.differences["persistence"], "+.1%"),
            "Establishment (points)": _in_points(outcome.differences["focus_persistence"], "+.1%"),
            "Spread (m/day)": estimate_text(outcome.differences["speed"], "+.2f"),
        }
        for outcome in study.compared[1:]
    )
    if len(changes):
        included = "parameter uncertainty" if study.draws else "sampling error only"
        caption = (
            "Differences from the fitted movement, with 95% intervals. The intervals include "
            f"{included}. They are not corrected for multiple comparisons: where nothing differs, "
            "up to one in twenty excludes zero."
        )
        if bounds := [f"'{o.name}'" for o in study.compared if o.speed_is_lower_bound(o.agents)]:
            caption += f" The speed is only a lower bound in {listed(bounds)}."
        blocks.append(TableBlock(changes, caption))
    return Section("The scenarios", blocks)


def _uncertainty_sections(study: StudyData) -> list[Section]:
    """Build the section on the ends of the fit's intervals, unless the study did not run them."""
    if not study.ends_of_the_fit:
        return []
    text = (
        "These runs are not other kinds of movement. They are the fitted mice again, with σ, D and "
        "the home drift of every group set together to the low or to the high ends of their 95% "
        "intervals. All are unlikely to lie at one end at once, so the difference between these "
        "rows overstates the uncertainty that comes from the fit."
    )
    table = main_table([study.outcomes[0], *study.ends_of_the_fit])
    blocks: list[Block] = [text, TableBlock(table, "The columns are those of the main table.")]
    return [Section("Uncertainty in the fitted movement", blocks)]


def _pair_cautions(study: StudyData) -> list[str]:
    """Name the scenarios whose pair correction is rough or missing, with the first one's reason.

    The reasons of the others differ mostly in their numbers.
    """
    sentences, cautioned = [], [outcome for outcome in study.compared if outcome.pairs.caution]
    for computed, problem in ((True, "is rough in"), (False, "is left out of")):
        if affected := [case for case in cautioned if bool(case.pairs.values) == computed]:
            names = listed([f"'{case.name}'" for case in affected])
            reason = affected[0].pairs.caution
            sentences.append(f"The pair correction {problem} {names}. In the first: {reason}")
    return sentences


def _in_points(change: Interval, spec: str) -> str:
    """Format a proportion and its interval in percentage points, without percent signs."""
    return estimate_text(change, spec).replace("%", "")


def _by_class_sections(study: StudyData) -> list[Section]:
    """Build the section on prevalence by sex and age, unless no group was ever infectious."""
    outcomes = study.compared
    names = [BY_CLASS + group for group in GROUPS if BY_CLASS + group in outcomes[0].estimates]
    infected = [n for n in names if any(o.estimates.get(n, UNKNOWN).estimate > 0 for o in outcomes)]
    if not infected:
        return []
    table = pd.DataFrame({"Scenario": [outcome.name for outcome in outcomes]})
    for name in infected:
        if name == f"{BY_CLASS}adult" and f"{BY_CLASS}adult male" in infected:
            continue  # beside adults by sex, the page has no room for all adults together
        cells = (_in_points(outcome.estimates.get(name, UNKNOWN), ".1%") for outcome in outcomes)
        table[name.removeprefix(BY_CLASS).capitalize()] = [c.replace(" to ", "–") for c in cells]
    text = (
        "Differences between these groups follow mostly from the contact rates by class and from "
        "age: an older mouse has had longer to be infected. Adults include transients."
    )
    if uninfected := [f"{name.removeprefix(BY_CLASS)}s" for name in names if name not in infected]:
        text += f" No {listed(uninfected, 'or')} were infectious."
    figure = figures.classes_figure(outcomes, infected)
    blocks: list[Block] = [
        text,
        TableBlock(table, "The agents' prevalence in percent, with 95% intervals."),
        Picture("by-class", figure, "Each group, beside the mean field."),
    ]
    return [Section("Prevalence by sex and age", blocks)]


def _time_course_section(study: StudyData) -> Section:
    """Build the section that shows prevalence and the reach of the infection over time."""
    caption = (
        "Means over replicates: agents solid, mean field dashed. Left, the infection starts "
        "everywhere, and is measured in the shaded half. Right, it starts in the focus; its reach "
        f"is the distance that holds {SHARE_WITHIN:.0%} of the infected mice. The speed is the "
        "gain in reach divided by the whole duration, so it includes the initial scatter of the "
        "infected mice, and is not the speed of a steady front."
    )
    figure = figures.time_courses_figure(study.compared)
    return Section("Over time", [Picture("over-time", figure, caption)])


def _files_section(study: StudyData) -> Section:
    """Build the section that describes the other files in the study's folder."""
    files = [
        "study.csv holds every estimate, interval and difference; study.json holds the fit too.",
        "endemic.csv and focus.csv have a row for each replicate.",
    ]
    if study.shifts:
        files.append("sensitivity.csv has the effect of each assumption.")
    files += [
        "scenarios/ has two files for each scenario. `hantasim run FILE` "
        + ("runs it at the posterior's medians." if study.draws else "repeats its replicates."),
        "movement.toml is the fit, for the --movement option of other commands.",
    ]
    if study.draws:
        files.append(
            "draws.csv has the values of each draw. calibrated.toml and posterior.csv are the "
            "calibration: `hantasim run SCENARIO --posterior FOLDER` applies it to any scenario."
        )
    return Section("Files beside this page", [Bullets(files)])


def _sensitivity_sections(study: StudyData) -> list[Section]:
    """Build the section on halving and doubling each assumption, if the study did that."""
    if not study.shifts:
        return []
    text = (
        "Each assumption was halved and doubled in the fitted scenario, with everything else held "
        "fixed. A whole study with the other value, given with --set, would estimate the capacity "
        "and the contact rate again, which would undo much of any change in density and "
        "prevalence. Mice meet and compete within a cell, so its size is a biological assumption."
    )
    rows = []
    for shift in study.shifts:
        row = {"Assumption": f"{shift.assumption.title} × {shift.factor:g}"}
        for name, (_, heading, factor, spec, unit) in SENSITIVITY_QUANTITIES.items():
            if name in shift.changes:
                change = estimate_text(Interval(shift.changes[name].estimate * factor), spec)
                row[f"{heading} ({unit})"] = f"{change} *" if name in shift.moves else change
        rows.append(row)
    caption = "Mean changes, with the 95% intervals of their sampling error."
    blocks: list[Block] = [
        text,
        Picture("sensitivity", figures.sensitivity_figure(study.shifts), caption),
        TableBlock(pd.DataFrame(rows), "The same changes. A star means beyond sampling error."),
    ]
    return [Section("How much the assumptions matter", blocks)]


def _tuning_sections(study: StudyData) -> list[Section]:
    """Build the section on tuning the contact rate to an assumed prevalence, if it was tuned."""
    calibration, achieved = study.calibration, study.outcomes[0].estimates["prevalence"]
    if not calibration.trials:
        return []
    if study.draws:
        text = (
            f"Each draw has its own factor on the contact rates, tuned to the assumed prevalence "
            f"of {calibration.target:.1%}; at the medians it is {number(calibration.factor)}."
        )
        caption = "Each round has one run for each draw not yet tuned. The factor is their median."
    else:
        multiplier = number(calibration.factor, 4)
        text = (
            f"The base's contact rates were all multiplied by {multiplier}, the factor "
            f"at which the fitted scenario reached a prevalence of {calibration.target:.1%} in "
            f"the trials below (standard error {100 * calibration.standard_error:.2f} points)."
        )
        caption = "The trials in order. The factor is read from a line fitted to them."
    text += f" The study's replicates are independent of the tuning, and give {achieved.percent()}."
    trials = pd.DataFrame(
        {"Factor": f"{factor:.3f}", "Replicates": runs, "Prevalence": estimate_text(level, ".1%")}
        for factor, runs, level in calibration.trials
    )
    return [Section("Tuning the contact rate", [text, TableBlock(trials, caption)])]
