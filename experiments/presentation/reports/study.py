"""The report of a study: findings first, then what they rest on."""

from collections.abc import Iterator

import pandas as pd

from abm.files.output import OutputFolder
from experiments.intervals import Interval
from experiments.presentation.figures.study import classes_figure, courses_figure, overview_figure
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
from experiments.presentation.reports.study_basis import sensitivity_sections, tuning_sections
from experiments.presentation.sentences.study import (
    contact_bound,
    duration_text,
    estimate_text,
    findings,
    main_table,
)
from experiments.studies.measures import BY_CLASS, GROUPS
from experiments.studies.notes import listed
from experiments.studies.result import StudyData
from experiments.studies.spread import SHARE_WITHIN
from experiments.studies.uncertainty import UNKNOWN


def write_study_report(study: StudyData, folder: OutputFolder) -> None:
    kind = "simulated data: " * study.fit.simulated
    title = "How movement shapes the infection"
    write_report(folder, title, f"From {kind}{study.fit.source}", list(study_sections(study)))


def study_sections(study: StudyData) -> Iterator[Section]:
    rates = study.calibration.rates
    yield from (_findings(study), assumptions_section(study), _scenarios(study))
    yield from sensitivity_sections(study)
    yield from (*_by_class(study), _over_time(study))
    yield from calibration_sections(rates) if rates else ()
    yield from (*tuning_sections(study), *fit_sections(study.fit), _files(study))


def _findings(study: StudyData) -> Section:
    endemic, focus = study.outcomes[0].endemic_run.run, study.outcomes[0].focus_run.run
    over = "the posterior" if study.draws else "replicates"
    caption = (
        f"Simulated results, with 95% intervals over {over}; a star marks a difference from the "
        "first row whose interval leaves out zero. Prevalence is the mean over the second half of "
        f"{endemic.replicates:,} runs of {duration_text(endemic.duration)} that start infected "
        "everywhere; it persists in those that still have an infected mouse at the end. "
        f"{focus.replicates:,} more runs start from a focus, and last "
        f"{duration_text(focus.duration)}. Spread is the mean speed over that time, where the "
        "infection lasted."
    )
    if study.draws:
        caption += (
            " The mean field is averaged over the same draws, and its spread over those in which "
            "a focus lasted among the agents."
        )
    if bound := contact_bound(study):
        caption += f" Like the contact rate, prevalence and persistence are only {bound} bounds."
    picture = (
        "The same results. Colour shows the infected share of the agents where the infection "
        f"lasted, and the marks the distance within which {SHARE_WITHIN:.0%} of the infected are."
    )
    if any(outcome.speed_is_lower_bound(outcome.agents) for outcome in study.outcomes):
        picture += " An arrowhead marks a distance that is only a lower bound."
    blocks: list[Block] = [
        Bullets(findings(study)),
        TableBlock(main_table(study), caption),
        Notes(study.notes),
        Picture("study", overview_figure(study.outcomes), picture),
    ]
    return Section("Findings", blocks)


def _scenarios(study: StudyData) -> Section:
    described = pd.DataFrame(
        {
            "Scenario": outcome.name,
            "What it is": outcome.variant.description or changes_text(outcome.variant.changes),
            **(
                {} if outcome.r0_periodic is None else {"Periodic R0": f"{outcome.r0_periodic:.2f}"}
            ),
            "R0": f"{outcome.r0:.2f}",
            "Mice/ha": estimate_text(outcome.estimates["density"], ".1f"),
            "In the mean field": f"{outcome.limits['density']:.1f}",
            **({"With pairs": f"{v['density']:.1f}"} if (v := outcome.pairs.values) else {}),
        }
        for outcome in study.outcomes
    )
    caption = (
        "R0 is that of the mean field, without forcing. Mice compete with those in their cell, so "
        "movement can also shift the density that the agents reach, which is part of its effect."
    )
    if study.draws:
        caption += " Every column is a mean over the same draws."
    shared = "draws, lattice and seeds" if study.draws else "calibration, lattice, step and seed"
    blocks: list[Block] = [
        f"The scenarios differ only as stated. They share the {shared}.",
        TableBlock(described.fillna("–"), caption),
        *_pair_cautions(study),
    ]
    changes = pd.DataFrame(
        {
            "Scenario": outcome.name,
            "Prevalence (points)": _points(outcome.differences["prevalence"], "+.1%"),
            "Persists (points)": _points(outcome.differences["persistence"], "+.1%"),
            "A focus lasts (points)": _points(outcome.differences["focus_persistence"], "+.1%"),
            "Spread (m/day)": estimate_text(outcome.differences["speed"], "+.2f"),
        }
        for outcome in study.outcomes[1:]
    )
    if len(changes):
        held = "the error of the estimates too" if study.draws else "sampling error only"
        caption = (
            f"Differences from the fitted movement, with 95% intervals. They hold {held}, and each "
            "stands alone: where nothing differs, up to one in twenty excludes zero."
        )
        if bounds := [f"'{o.name}'" for o in study.outcomes if o.speed_is_lower_bound(o.agents)]:
            caption += f" The speed is only a lower bound in {listed(bounds)}."
        blocks.append(TableBlock(changes, caption))
    return Section("The scenarios", blocks)


def _pair_cautions(study: StudyData) -> list[str]:
    """Give the first scenario's reason; the others' differ mostly in their numbers."""
    told = []
    for given, words in ((True, "is rough in"), (False, "is left out of")):
        if own := [o for o in study.outcomes if o.pairs.caution and bool(o.pairs.values) == given]:
            names = listed([f"'{outcome.name}'" for outcome in own])
            told.append(
                f"The pair correction {words} {names}. In the first: {own[0].pairs.caution}"
            )
    return told


def _points(change: Interval, form: str) -> str:
    return estimate_text(change, form).replace("%", "")


def _by_class(study: StudyData) -> list[Section]:
    outcomes = study.outcomes
    names = [BY_CLASS + group for group in GROUPS if BY_CLASS + group in outcomes[0].estimates]
    seen = [n for n in names if any(o.estimates.get(n, UNKNOWN).estimate > 0 for o in outcomes)]
    if not seen:
        return []
    table = pd.DataFrame({"Scenario": [outcome.name for outcome in outcomes]})
    by_sex = f"{BY_CLASS}adult male" in seen  # then the page has no room for all adults together
    for name in (name for name in seen if not (by_sex and name == f"{BY_CLASS}adult")):
        cells = (_points(outcome.estimates.get(name, UNKNOWN), ".1%") for outcome in outcomes)
        table[name.removeprefix(BY_CLASS).capitalize()] = [c.replace(" to ", "–") for c in cells]
    text = (
        "Differences between these groups follow mostly from the contact rates by class and from "
        "age: an older mouse has had longer to be infected. Adults include transients."
    )
    if never := [f"{name.removeprefix(BY_CLASS)}s" for name in names if name not in seen]:
        text += f" No {listed(never, 'or')} were infectious."
    blocks: list[Block] = [
        text,
        TableBlock(table, "The agents' prevalence in percent, with 95% intervals."),
        Picture("by-class", classes_figure(outcomes, seen), "Each group, beside the mean field."),
    ]
    return [Section("Prevalence by sex and age", blocks)]


def _over_time(study: StudyData) -> Section:
    caption = (
        "Means over replicates: agents solid, mean field dashed. Left, the infection starts "
        "everywhere, and is measured in the shaded half. Right, it starts "
        f"in the focus; its reach is the distance within which {SHARE_WITHIN:.0%} of the infected "
        "mice are. The speed is the gain in reach over the whole time, so it includes the first "
        "scatter of the infected mice, and is not the speed of a settled front."
    )
    return Section("Over time", [Picture("over-time", courses_figure(study.outcomes), caption)])


def _files(study: StudyData) -> Section:
    files = [
        "study.csv holds every estimate, interval and difference; study.json holds the fit too.",
        "endemic.csv and focus.csv have a row for each replicate.",
        *["sensitivity.csv has the effect of each assumption."] * bool(study.shifts),
        "scenarios/ has two files for each scenario. `hantasim run FILE` "
        + ("runs it at the posterior's medians." if study.draws else "repeats its replicates."),
        "movement.toml is the fit, for the --movement option of other commands.",
    ]
    if study.draws:
        files.append(
            "draws.csv has the values of each draw. calibrated.toml and posterior.csv are the "
            "calibration: `hantasim run SCENARIO --posterior FOLDER` takes these mice elsewhere."
        )
    return Section("Files beside this page", [Bullets(files)])
