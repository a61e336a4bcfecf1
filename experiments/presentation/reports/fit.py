"""The report of a fit: its estimates, density, survival, life history and serology.

The sections on movement are in `movement.py`. Calibrations and studies fold all of these sections
into their diagnostics.
"""

from collections.abc import Iterator

import pandas as pd

from abm.notes import worded
from experiments.formatting import interval_text
from experiments.intervals import Interval
from experiments.presentation.figures import population as figures
from experiments.presentation.figures.common import DENSITY_LABEL
from experiments.presentation.reports.inspection import reading_blocks
from experiments.presentation.reports.movement import movement_details, movement_diagnostics
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Report,
    Section,
    TableBlock,
    lift_first_picture,
)
from experiments.presentation.sentences import fit as words
from experiments.presentation.sentences import population, survival
from experiments.presentation.sentences.brevity import capitalised, share_text
from experiments.presentation.sentences.reading import subtitle
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.population.density.result import DENSITY_COLUMNS, DensityFit
from experiments.trapping.population.life_history import Breeding
from experiments.trapping.population.survival.result import Survival
from experiments.trapping.result import FitData
from experiments.trapping.serology import Serology


def fit_report(result: MovementFitData) -> Report:
    """Build the report of a fit. Its main figure is that of the first topic that has one."""
    fit = FitData.of(result)
    title = "How these mice move" if fit.population is None else "Estimates from the captures"
    if fit.serology and not fit.survey:
        title = "Seroprevalence by date"
    figure, details = lift_first_picture(_details(fit))
    return Report(
        title=title,
        subtitle=subtitle(fit.source, fit.simulated),
        answer=words.fit_answer(fit),
        figure=figure,
        notes=words.fit_notes(fit),
        details=details,
        diagnostics=_diagnostics(fit),
        methods=words.methods_paragraph(fit)[0],
    )


def fit_sections(result: MovementFitData) -> list[Section]:
    """Build all of a fit's sections, with its warnings and its methods, for another report."""
    fit = FitData.of(result)
    warnings = [Section("Warnings", [Bullets(fit.notes)])] if fit.notes else []
    methods = Section("Methods", [words.methods_paragraph(fit)[0]])
    sections = *_details(fit), *warnings, methods, *_diagnostics(fit)
    return [Section(f"Fit: {section.title}", section.blocks) for section in sections]


def _details(fit: FitData) -> Iterator[Section]:
    """Yield the table of estimates, a section on each topic that has any, and the reading."""
    if len(table := words.estimates_table(fit)):
        caption = "The last column counts the mice behind each estimate."
        if fit.population and fit.population.survival.models:
            caption += (
                " Apparent survival φ is from the constant model. If the data support another "
                "model better, its rows come first."
            )
        yield Section("Estimates", [TableBlock(words.format_estimates(table), caption)])
    if (estimates := fit.population) is not None:
        if estimates.density and estimates.density.estimated:
            yield density_section(estimates.density)
        if estimates.survival.models:
            yield survival_section(estimates.survival)
        breeding = estimates.life_history and estimates.life_history.breeding
        if breeding and len(breeding.months) > 1:
            yield breeding_section(breeding)
    if fit.serology and fit.survey:
        yield serology_section(fit.serology)
    if dated := fit.serology and fit.serology.without_captures:
        yield _dated_tests_section("Tests that match no capture" if fit.survey else "Tests", dated)
    if not fit.no_movement:
        yield from movement_details(fit)
    if blocks := reading_blocks(fit.survey, fit.reading):
        yield Section("How the files were read", blocks)


def _diagnostics(fit: FitData) -> Iterator[Section]:
    """Yield the comparisons of models, the checks of the movement, and the references."""
    if (estimates := fit.population) is not None:
        if estimates.density and len(estimates.density.models) > 1:
            yield Section("Models of detection", [_density_models(estimates.density)])
        if estimates.survival.models:
            yield Section("Models of survival", [_survival_models(estimates.survival)])
    if not fit.no_movement:
        yield from movement_diagnostics(fit)
    if sources := words.methods_paragraph(fit)[1]:
        yield Section("References of the methods", [Bullets(sources)])


def density_section(fit: DensityFit) -> Section:
    """Build the section on a density that was estimated."""
    blocks: list[Block] = [population.DETECTION_MEANING]
    if len(fit.sessions) > 1:
        many = len(fit.sites) > figures.MOST_SITES
        where = f", at the {figures.MOST_SITES} sites with the most mice" if many else ""
        caption = (
            f"Density in each trapping session, with its 95% interval{where}. Detection is assumed "
            "to be the same in all sessions."
        )
        blocks.append(Picture("density", figures.density_figure(fit), caption))
    if len(fit.sites) > 1:
        blocks.append(_density_by_site(fit))
    if any(group.own_detection for group in fit.groups.values()):
        blocks.append(_density_by_sex(fit))
    return Section("Density", blocks)


def _density_by_site(fit: DensityFit) -> TableBlock:
    """Build the table of each site's mean density."""
    table = fit.sites[["site", "sessions", "mice"]].rename(columns=str.title)
    densities = (Interval(*row) for row in fit.sites[DENSITY_COLUMNS].values)
    table[DENSITY_LABEL] = [interval_text(density) for density in densities]
    return TableBlock(table, "The mean over each site's sessions. All sites share g0 and σ.")


def _density_by_sex(fit: DensityFit) -> TableBlock:
    """Build the table of density, g0 and σ for each sex."""
    rows = [
        [sex, group.mice, *map(interval_text, (group.density, group.g0, group.sigma))]
        for sex, group in fit.groups.items()
    ]
    caption = "Each sex has its own detection. Mice of unknown sex are shared out in proportion."
    if fit.sexes_differ_in_sigma:
        caption += " The sexes clearly differ in σ."
    headings = ["Sex", "Mice", DENSITY_LABEL, "g0", "σ (m)"]
    return TableBlock(pd.DataFrame(rows, columns=headings), caption)


def _density_models(fit: DensityFit) -> TableBlock:
    """Build the table that compares the detection models by AIC."""
    rows = []
    for name, model in fit.models.items():
        label = population.DENSITY_MODEL_NAMES[name]
        if name == fit.best_model:
            label += " (chosen)"
        density = interval_text(model.density)
        response = model.trap_response and interval_text(model.trap_response)
        rows.append([label, model.parameters, f"{model.delta_aic:,.1f}", density, response])
    headings = ["Model", "Parameters", "ΔAIC", DENSITY_LABEL, "Trap response"]
    caption = "The simplest model within 2 units of the lowest AIC is chosen."
    return TableBlock(pd.DataFrame(rows, columns=headings), caption)


def survival_section(fit: Survival) -> Section:
    """Build the section on survival and recruitment, from a fit that has a model."""
    blocks: list[Block] = [survival.MEANING, Bullets(survival.survival_findings(fit))]
    blocks += _survival_pictures(fit)
    if fit.groups:
        blocks.append(_survival_by_group(fit))
    return Section("Survival and recruitment", blocks)


def _survival_pictures(fit: Survival) -> list[Block]:
    """Build the picture of apparent survival by model and group, if anything was estimated."""
    rates, best_rates = survival.reported_rates(fit), survival.best_model_survival(fit)
    rows = {f"Best model: {name}": estimate for name, estimate in best_rates.items()}
    rows |= {"All mice": rates.survival, "Residents": rates.resident_survival}
    for name, group in fit.groups.items():
        label = capitalised(survival.level_name(name, group.factor))
        rows[label] = survival.reported_rates(fit, group).survival
    if not (known := {name: estimate for name, estimate in rows.items() if estimate}):
        return []
    caption = "Apparent survival with 95% intervals."
    if best := survival.best_unless_constant(fit):
        caption += f" The best model is {best.name}. In other rows, survival is constant in time."
    figure = figures.survival_figure(known, survival.survival_period(fit))
    return [Picture("survival", figure, caption)]


def _survival_by_group(fit: Survival) -> TableBlock:
    """Build the table of survival and capture probability for each group of mice."""
    rows = []
    for name, group in fit.groups.items():
        rates = survival.reported_rates(fit, group)
        estimates = rates.survival, rates.resident_survival, rates.capture_probability
        texts = [interval_text(estimate) if estimate else None for estimate in estimates]
        label = survival.level_name(name, group.factor)
        rows.append([label, group.releases, group.recaptures, *texts])
    headings = ["Group", "Releases", "Recaptures"]
    headings += ["Survival", "Of residents", "Capture probability"]
    period = survival.survival_period(fit)
    caption = f"Survival per {period}. Each mouse is grouped by its state at its release."
    if any(group.factor == "age" for group in fit.groups.values()):
        caption += " Young mice that disperse count as dead."
    if any(group.factor == "serostatus" for group in fit.groups.values()):
        caption += " Seropositive mice tend to be older, so a difference may be an effect of age."
    return TableBlock(pd.DataFrame(rows, columns=headings).dropna(axis=1, how="all"), caption)


def _survival_models(fit: Survival) -> TableBlock:
    """Build the table that compares the survival models by AIC."""
    rows = []
    for model in fit.models:
        label = f"{model.name} (chosen)" if fit.best and model.name == fit.best.name else model.name
        scores = f"{model.deviance:,.2f}", f"{model.delta_aic:,.1f}", f"{model.weight:.2f}"
        rows.append([label, len(model.estimates), *scores])
    caption = (
        "Each name shows what survival φ and capture probability p depend on; a dot means "
        "constant. The simplest model within 2 units of the lowest AIC is chosen as best supported."
    )
    if any(" known" in model.name for model in fit.models):
        caption += " With “known”, only the mice in none of the groups differ from the rest."
    headings = ["Model", "Parameters", "−2 log L", "ΔAIC", "Weight"]
    return TableBlock(pd.DataFrame(rows, columns=headings), caption)


def breeding_section(breeding: Breeding) -> Section:
    """Build the section on the signs of breeding in each month."""
    caption = (
        f"The share of {breeding.sign} in each month, over all years and sites, with 95% "
        "intervals. A record is one mouse in one session."
    )
    if breeding.season:
        caption += " The season is shaded."
    picture = Picture("breeding-season", figures.breeding_figure(breeding), caption)
    return Section("Breeding season", [picture])


def serology_section(serology: Serology) -> Section:
    """Build the section on seroprevalence. Without antibody tests, it holds only the reasons."""
    if not serology.prevalence.tested:
        return Section("Serology", worded(serology.missing.values()))
    blocks: list[Block] = [_serology_table(serology)]
    tested = serology.sessions[serology.sessions["tested"] > 0]
    if len(tested) > 1:
        many = tested["site"].nunique() > figures.MOST_SITES
        where = f", at the {figures.MOST_SITES} sites with the most tests" if many else ""
        caption = f"Seroprevalence in each session with a test, and its 95% interval{where}."
        blocks.append(Picture("seroprevalence", figures.seroprevalence_figure(serology), caption))
    return Section("Serology", blocks)


def _dated_tests_section(title: str, serology: Serology) -> Section:
    """Build the section on seroprevalence by month, from tests that have no capture."""
    species = " and all the species that were bled" if serology.any_species else ""
    caption = (
        f"Seroprevalence in each month with a test, over all sites{species}, and its 95% interval. "
        "seroprevalence.csv has the counts by site and month."
    )
    picture = Picture("seroprevalence-by-date", figures.seroprevalence_figure(serology), caption)
    return Section(title, [_serology_table(serology), picture])


def _serology_table(serology: Serology) -> TableBlock:
    """Build the table of seroprevalence and force of infection, for all mice and each group."""
    rows, incidences = [], {ALL: serology.incidence, **serology.incidence_by_sex}
    for name, group in {ALL: serology.prevalence, **serology.groups}.items():
        row: dict[str, object] = {
            "Group": "all mice" if name == ALL else f"{name}s",
            "Mice": group.mice,
            "Positive tests": f"{group.positive:,} of {group.tested:,}",
            "Seroprevalence": group.seroprevalence and share_text(group.seroprevalence),
        }
        if (incidence := incidences.get(name)) and (force := incidence.force_of_infection):
            row["Seroconverted"] = f"{incidence.seroconversions:,} of {incidence.retested:,}"
            row["Force of infection (per day)"] = population.force_of_infection_text(force)
        rows.append(row)
    caption = (
        "Each test is grouped by the age of the mouse at that test. Seroconversions are counted "
        "among the negative mice that were tested again."
    )
    return TableBlock(pd.DataFrame(rows), caption)
