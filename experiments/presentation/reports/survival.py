"""The section on survival and recruitment in the report of a fit."""

import pandas as pd

from abm.notes import worded
from experiments.formatting import interval_text
from experiments.presentation.figures.surveys.survival import survival_figure
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
)
from experiments.presentation.sentences.survival import (
    best_estimates,
    better_model,
    fit_check,
    group_name,
    period,
    shown,
    survival_findings,
)
from experiments.trapping.population.survival.result import Survival

_TITLE = "Survival and recruitment"


def survival_section(fit: Survival) -> Section:
    """Return the findings, the figure, the tables and the warnings; or why there are none."""
    if not fit.models:
        return Section(_TITLE, worded(fit.warnings))
    blocks: list[Block] = [Bullets(survival_findings(fit)), *_picture(fit)]
    if fit.groups:
        blocks.append(_groups(fit))
    return Section(_TITLE, [*blocks, _models(fit), fit_check(fit), Notes(worded(fit.warnings))])


def _picture(fit: Survival) -> list[Block]:
    every = {f"Best model: {name}": each for name, each in best_estimates(fit).items()}
    every |= {"All mice": shown(fit).survival, "Residents": shown(fit).resident_survival}
    for name, group in fit.groups.items():
        label = group_name(name, group)
        every[label[0].upper() + label[1:]] = shown(fit, group).survival
    known = {name: estimate for name, estimate in every.items() if estimate}
    caption = "Apparent survival with 95% intervals. A mouse that leaves the grid counts as dead."
    if best := better_model(fit):
        caption += (
            f" The best model is {best.name}. In the other rows, survival is constant in time."
        )
    return [Picture("survival", survival_figure(known, period(fit)), caption)] if known else []


def _groups(fit: Survival) -> TableBlock:
    rows = []
    for name, group in fit.groups.items():
        rates = shown(fit, group)
        estimates = rates.survival, rates.resident_survival, rates.capture_probability
        texts = [interval_text(estimate) if estimate else None for estimate in estimates]
        rows.append([group_name(name, group), group.releases, group.recaptures, *texts])
    headings = [
        "Group",
        "Releases",
        "Recaptures",
        "Survival",
        "Of residents",
        "Capture probability",
    ]
    caption = f"Survival per {period(fit)}, by what was known of a mouse when it was released."
    if any(group.factor == "age" for group in fit.groups.values()):
        caption += " That of the young counts those who disperse as dead."
    if any(group.factor == "serostatus" for group in fit.groups.values()):
        caption += " Seropositive mice tend to be older, so a difference need not be the virus's."
    return TableBlock(pd.DataFrame(rows, columns=headings).dropna(axis=1, how="all"), caption)


def _models(fit: Survival) -> TableBlock:
    rows = [
        [
            f"{each.name} (chosen)" if fit.best and each.name == fit.best.name else each.name,
            len(each.estimates),
            f"{each.deviance:,.2f}",
            f"{each.delta_aic:,.1f}",
            f"{each.weight:.2f}",
        ]
        for each in fit.models
    ]
    caption = (
        "What survival φ and capture p depend on; a dot stands for nothing. The simplest model "
        "within 2 of the lowest AIC is chosen as the best supported."
    )
    if any(" known" in each.name for each in fit.models):
        caption += " With “known”, only the mice in none of the groups differ from the rest."
    headings = ["Model", "Parameters", "−2 log L", "ΔAIC", "Weight"]
    return TableBlock(pd.DataFrame(rows, columns=headings), caption)
