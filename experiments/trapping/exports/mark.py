"""Export the capture histories, from which survival is estimated, for the program MARK.

MARK has one list of time intervals for all animals. So the occasions are the sessions of all sites
in order of time, and a history has a dot where its own site was not trapped. Since survival is
φ^time, splitting an interval at another site's session does not change the likelihood.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.files.delimited import csv_text
from experiments.trapping.exports import text
from experiments.trapping.layouts import Integers
from experiments.trapping.population.survival.histories import releases_of
from experiments.trapping.population.survival.models import (
    CONSTANT,
    LIFELONG,
    SURVIVAL,
    TRANSIENTS,
    CjsModel,
)
from experiments.trapping.population.survival.result import MONTH, Survival
from experiments.trapping.readers.histories.mark import header_comments
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.survey import Survey

MARK_FILES = ("mark/captures.inp", "mark/occasions.csv", "mark/check.R")
HISTORIES, OCCASIONS, SCRIPT = MARK_FILES


class ModelCheck(NamedTuple):
    """A model for the R script to refit: its two RMark formulas, and our −2 log L if fitted."""

    survival: str
    capture: str
    deviance: float | None


def mark_files(
    histories: EncounterHistories, survival: Survival | None, survey: Survey | None
) -> dict[str, str]:
    """Return the text of each MARK file by its path, or {} if no site has two sessions."""
    if histories.encounters.empty or not (np.diff(histories.sites) == 0).any():
        return {}
    days, column = np.unique(histories.days.round(9), return_inverse=True)
    intervals = np.diff(days) / (MONTH if histories.timed else 1)
    unit = f"{MONTH:g} days" if histories.timed else "one occasion"
    mice = histories.encounters.drop_duplicates("mouse", keep="last").reset_index(drop=True)
    factors = [factor for factor in LIFELONG if mice[factor].nunique() > 1]
    labels = mice[factors].map(text.escape_label)
    groups = labels.drop_duplicates().sort_values(factors) if factors else labels[:1]
    group = labels.groupby(factors).ngroup() if factors else pd.Series(0, mice.index)

    frequencies = np.zeros((len(mice), len(groups)), dtype=np.int64)
    frequencies[mice.index, group] = mice["count"] * np.where(mice["removed"], -1, 1)
    comments = [""] * len(mice)
    if survey:
        tags = text.make_unique(mice["individual"].map(text.first_tags(survey.captures)))
        comments = [f"/* {tag} */ " for tag in tags]
    records = zip(comments, _history_strings(histories, column), frequencies.tolist(), strict=True)
    steps = list(map(text.format_decimal, intervals))
    lines = header_comments(groups.to_numpy().tolist(), steps, unit)
    lines += [f"{tag}{history} {' '.join(map(str, counts))};" for tag, history, counts in records]

    occasions = {
        "occasion": np.arange(len(days)) + 1,
        **text.time_column(days, dated=histories.dated),
        "interval": np.append(intervals, np.nan),
    }
    one_schedule = len(histories.days) == len(days) * len(set(histories.sites))
    even = one_schedule and bool(np.allclose(intervals, intervals[0]))
    rates = survival and (survival.monthly if histories.timed else survival.per_interval)
    return {
        HISTORIES: "\n".join(lines) + "\n",
        OCCASIONS: csv_text(pd.DataFrame(occasions)),
        SCRIPT: text.render_script(
            "mark.R.jinja",
            groups={factor: list(groups[factor]) for factor in factors},
            unit=unit,
            rates=rates,
            checks=_model_checks(histories, survival, factors, even=even),
        ),
    }


def _history_strings(histories: EncounterHistories, column: Integers) -> list[str]:
    """Write each history as 1, 0 and dots. `column` gives each occasion's place in the string."""
    blank = np.full((histories.sites.max() + 1, column.max() + 1), b".")
    blank[histories.sites, column] = b"0"
    occasion = histories.encounters["occasion"].to_numpy()
    numbers = histories.encounters["mouse"]
    _, first, mouse = np.unique(numbers, return_index=True, return_inverse=True)
    letters = blank[histories.sites[occasion[first]]]
    letters[mouse, column[occasion]] = b"1"
    return [row.tobytes().decode() for row in letters]


def _model_checks(
    histories: EncounterHistories, survival: Survival | None, factors: list[str], *, even: bool
) -> list[ModelCheck]:
    """Return the fitted models that RMark formulas can reproduce exactly.

    The model with transients equals a lower survival after marking only if the intervals are
    `even`. Models with a factor are left out if we pooled some of its small groups.
    """
    fitted = {model.name: model for model in survival.models} if survival else {}
    released = histories.encounters.iloc[releases_of(histories).rows]
    formulas = {CONSTANT: ("1", "1"), CjsModel("time"): ("time", "1")}
    formulas[CjsModel(capture="time")] = ("1", "time")
    if even:
        formulas[TRANSIENTS] = ("new", "1")
    for factor in factors:
        estimates = fitted[name].estimates if (name := CjsModel(factor).name) in fitted else {}
        if sum(key.startswith(SURVIVAL) for key in estimates) == released[factor].nunique():
            formulas[CjsModel(factor)] = (factor, "1")
            formulas[CjsModel(factor, factor)] = (factor, factor)
    checks = [
        ModelCheck(*terms, fitted[model.name].deviance)
        for model, terms in formulas.items()
        if model.name in fitted
    ]
    return checks or [ModelCheck("1", "1", None)]
