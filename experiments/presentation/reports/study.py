"""The report of a study: its answer, the results behind it, and the checks of each stage."""

from collections.abc import Iterator

import pandas as pd

from experiments.formatting import number
from experiments.presentation.figures import study as figures
from experiments.presentation.reports.assumptions import assumptions_section, changes_text
from experiments.presentation.reports.calibration import calibration_sections
from experiments.presentation.reports.fit import fit_sections
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.sentences import study as words
from experiments.presentation.sentences.brevity import share_text
from experiments.presentation.sentences.calibration import misses_warning
from experiments.presentation.sentences.reading import subtitle
from experiments.presentation.sentences.study import QUANTITIES, estimate_text
from experiments.presentation.sentences.study_answer import study_answer, study_methods, study_notes
from experiments.studies.effects import changes_by_scenario
from experiments.studies.measures import BY_CLASS, GROUPS, SHARE_WITHIN, UNKNOWN
from experiments.studies.notes import listed, quoted
from experiments.studies.result import StudyData

DEPENDS_ON_THE_PRIOR = " The values depend on assumed ranges of the rates, and are not estimates."


def study_report(study: StudyData) -> Report:
    """Build the report of a study. Its calibration and its fit are among the diagnostics."""
    is_comparison, rates = len(study.compared) > 1, study.calibration.rates
    misses = [misses_warning(rates)] if rates and rates.missed else []
    return Report(
        title="How movement affects the infection",
        subtitle=subtitle(study.fit.source, study.fit.simulated),
        answer=study_answer(study),
        figure=_differences_picture(study) if is_comparison else _overview_picture(study),
        notes=[*misses, *study_notes(study)],
        details=_details(study),
        diagnostics=_diagnostics(study),
        methods=study_methods(study),
    )


def _details(study: StudyData) -> Iterator[Section]:
    """Yield the sections that the page shows unfolded."""
    if len(study.compared) > 1:
        yield Section("The scenarios", [*_scenario_blocks(study), _overview_picture(study)])
    blocks: list[Block] = [words.movement_paragraph(study), words.infection_paragraph(study)]
    yield Section("The mice as fitted", [*blocks, words.mean_field_paragraph(study)])
    yield Section("Over time, and by sex and age", [*_course_and_class_pictures(study)])
    if paragraph := words.assumptions_paragraph(study):
        yield Section("What is worth measuring", [paragraph])


def _diagnostics(study: StudyData) -> Iterator[Section]:
    """Yield the folded sections: further results, the assumptions, the calibration and the fit."""
    yield _levels_section(study)
    yield _equations_section(study)
    yield assumptions_section(study)
    if study.shifts:
        yield _sensitivity_section(study)
    if study.calibration.trials:
        yield _tuning_section(study)
    shown = study_notes(study)
    if folded := [note for note in study.notes if note not in shown]:
        yield Section("Notes on the data, the calibration and the equations", [Bullets(folded)])
    if rates := study.calibration.rates:
        yield from calibration_sections(rates)
    yield from fit_sections(study.fit)


def _differences_picture(study: StudyData) -> Picture:
    """Build the main figure: each scenario's paired difference from the fitted mice."""
    caption = "Each scenario minus the mice as fitted, with 95% intervals."
    if not study.can_answer:
        caption += DEPENDS_ON_THE_PRIOR
    caption += " A filled point is a clear effect, whose interval excludes zero."
    changes = changes_by_scenario(study)
    if any(each[name].probable for each in changes.values() for name in ("prevalence", "speed")):
        caption += (
            " A half-filled point is not a clear effect: its direction is probable, but some "
            "plausible rates give none or the opposite."
        )
    if any(each["speed"].at_least for each in changes.values()):
        caption += " An arrowhead means that the difference may be larger."
    return Picture("differences", figures.differences_figure(changes), caption)


def _overview_picture(study: StudyData) -> Picture:
    """Build the figure of each scenario's own prevalence, establishment and spread."""
    caption = (
        "The simulated mice (agents) beside the differential equations (mean field). Colour shows "
        f"the share infected, and markers the distance that holds {SHARE_WITHIN:.0%} of infections"
    )
    if any(outcome.speed_is_lower_bound(outcome.agents) for outcome in study.compared):
        caption += "; an arrowhead is a lower bound"
    caption += "." if study.can_answer else f".{DEPENDS_ON_THE_PRIOR}"
    return Picture("study", figures.overview_figure(study.compared), caption)


def _scenario_blocks(study: StudyData) -> list[Block]:
    """Describe each scenario, and tabulate all of its differences from the fitted mice."""
    variants = (outcome.variant for outcome in study.compared[1:])
    descriptions = [f"{v.name}: {v.description or changes_text(v.changes)}" for v in variants]
    differences = pd.DataFrame(
        {"Scenario": name}
        | {QUANTITIES[each].heading: words.difference_text(row[each]) for each in row}
        for name, row in changes_by_scenario(study).items()
    )
    caption = (
        "Differences from the fitted mice, in percentage points, m/day and mice/ha. Mice compete "
        "with their neighbours, so movement can change density, which is part of its effect on the "
        "infection. * A clear effect. Where nothing differs, one interval in twenty excludes zero."
    )
    if study.draws:
        caption += " † A probable effect: only its mean over the posterior is clearly not zero."
    if not study.can_answer:
        caption += DEPENDS_ON_THE_PRIOR
    return [Bullets(descriptions), TableBlock(differences, caption)]


def _levels_section(study: StudyData) -> Section:
    """Build the section with the results of every scenario that was run."""
    caption = (
        "Simulated results, with 95% intervals. Persistence is the share of the runs that start "
        "infected everywhere and still have an infected mouse at the end. Establishment is the "
        "same share among the runs from a local focus. study.csv holds every value."
    )
    table = words.main_table(study, [*study.compared, *study.ends_of_the_fit])
    blocks: list[Block] = [TableBlock(table, caption)]
    if study.ends_of_the_fit:
        blocks.append(words.ends_of_the_fit_paragraph(study))
    return Section("All results, by scenario", blocks)


def _course_and_class_pictures(study: StudyData) -> Iterator[Picture]:
    """Yield the figure of the infection over time, and that of prevalence by sex and age."""
    outcomes = study.compared
    caption = (
        "Means of the agents (solid) and the mean field (dashed). Left: the infection starts "
        "everywhere, and is measured in the shaded half. Right: it starts in one place. "
        "These runs are not forecasts."
    )
    yield Picture("over-time", figures.time_courses_figure(outcomes), caption)
    names = [BY_CLASS + group for group in GROUPS if BY_CLASS + group in outcomes[0].estimates]
    infected = [n for n in names if any(o.estimates.get(n, UNKNOWN).estimate > 0 for o in outcomes)]
    if infected:
        caption = "Prevalence by group. An older mouse has had longer to be infected."
        if others := [f"{name.removeprefix(BY_CLASS)}s" for name in names if name not in infected]:
            caption += f" No {listed(others, 'or')} were infectious."
        yield Picture("by-class", figures.classes_figure(outcomes, infected), caption)


def _equations_section(study: StudyData) -> Section:
    """Build the section with the results of the mean field and of its pair correction."""
    rows = []
    for outcome in study.compared:
        bound = "at least " if outcome.speed_is_lower_bound(outcome.mean_field) else ""
        speed, pairs = outcome.limits["speed"], outcome.pairs.values
        row = {
            "Scenario": outcome.name,
            "R0": outcome.r0,
            "Periodic R0": outcome.r0_periodic,
            "Prevalence": f"{outcome.limits['prevalence']:.1%}",
            "Prevalence with pairs": f"{pairs['prevalence']:.1%}" if pairs else None,
            "Mice/ha": outcome.limits["density"],
            "Mice/ha with pairs": pairs.get("density"),
            "Speed (m/day)": None if pd.isna(speed) else f"{bound}{speed:.2f}",
        }
        rows.append(row)
    caption = "R0 leaves out any forcing, and the periodic R0 allows for the seasons."
    if study.draws:
        caption += (
            " Each value is a mean over the draws that the agents ran, and the speed is a mean "
            "over those in which the infection established among the agents."
        )
    blocks: list[Block] = [TableBlock(pd.DataFrame(rows).dropna(axis=1, how="all"), caption)]
    cautioned = [outcome for outcome in study.compared if outcome.pairs.caution]
    for computed, problem in ((True, "is unreliable in"), (False, "is left out of")):
        if affected := [each for each in cautioned if bool(each.pairs.values) == computed]:
            names, first = quoted([each.name for each in affected]), affected[0]
            blocks.append(f"The pair correction {problem} {names}. {first.pairs.caution}")
    return Section("The differential equations", blocks)


def _sensitivity_section(study: StudyData) -> Section:
    """Build the section on halving and doubling each assumption."""
    text = (
        "Each assumption was halved and doubled for the fitted mice, with everything else held "
        "fixed. A whole study with the other value, given with --set, would estimate the capacity "
        "and the contact rate again, which would undo much of any change in density and "
        "prevalence. Mice meet and compete within a cell, so its size is a biological assumption."
    )
    rows = []
    for shift in study.shifts:
        row = {"Assumption": f"{shift.assumption.title} × {shift.factor:g}"}
        for name, change in shift.changes.items():
            cell = estimate_text(change.times(QUANTITIES[name].scale), "+")
            row[QUANTITIES[name].heading] = f"{cell} *" if name in shift.moves else cell
        rows.append(row)
    caption = "Mean changes, with the 95% intervals of their sampling error."
    units = "The same changes, in percentage points, m/day and mice/ha. * Beyond sampling error."
    picture = Picture("sensitivity", figures.sensitivity_figure(study.shifts), caption)
    blocks: list[Block] = [text, picture, TableBlock(pd.DataFrame(rows), units)]
    return Section("How much the assumptions matter", blocks)


def _tuning_section(study: StudyData) -> Section:
    """Build the section on tuning the contact rate to an assumed prevalence."""
    tuning, achieved = study.calibration, study.outcomes[0].estimates["prevalence"]
    text = (
        "The base's contact rates were all multiplied by the factor at which the fitted mice reach "
        f"a prevalence of {tuning.target:.1%}, which is {number(tuning.factor, 4)}"
        + (" at the posterior medians; each draw has its own factor." if study.draws else ".")
        + f" The study's own runs are independent of the tuning, and give {share_text(achieved)}."
    )
    trials = pd.DataFrame(
        {"Factor": factor, "Runs": runs, "Prevalence (%)": estimate_text(level.times(100))}
        for factor, runs, level in tuning.trials
    )
    caption = "The rounds of tuning in order. With several draws, the factor is their median."
    return Section("Tuning the contact rate", [text, TableBlock(trials, caption)])
