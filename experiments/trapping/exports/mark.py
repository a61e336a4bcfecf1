"""Files for MARK: the capture histories that survival is estimated from.

MARK has one list of time intervals for all animals. So the occasions are the sessions of all sites
in order of time, and a history has a dot where its own site was not trapped. With survival as
φ^time, cutting an interval at another site's session leaves the likelihood as it was.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.files.delimited import csv_text
from experiments.trapping.exports.text import decimal, script, tags_of, told_apart, when, word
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
from experiments.trapping.readers.histories.mark_heading import heading_lines
from experiments.trapping.readers.histories.records import Histories
from experiments.trapping.survey import Survey

HISTORIES, OCCASIONS, SCRIPT = MARK_FILES = (
    "mark/captures.inp",
    "mark/occasions.csv",
    "mark/check.R",
)


class Check(NamedTuple):
    """One of our models in RMark's formulas, with our −2 log L if we fitted it."""

    survival: str
    capture: str
    deviance: float | None


def mark_files(
    histories: Histories, survival: Survival | None, survey: Survey | None
) -> dict[str, str]:
    """Return the text of each file; none unless a site was trapped in two sessions."""
    if histories.encounters.empty or not (np.diff(histories.sites) == 0).any():
        return {}
    days, column = np.unique(histories.days.round(9), return_inverse=True)
    intervals = np.diff(days) / (MONTH if histories.timed else 1)
    unit = f"{MONTH:g} days" if histories.timed else "one occasion"
    mice = histories.encounters.drop_duplicates("mouse", keep="last").reset_index(drop=True)
    factors = [factor for factor in LIFELONG if mice[factor].nunique() > 1]
    labels = mice[factors].map(word)
    groups = labels.drop_duplicates().sort_values(factors) if factors else labels[:1]
    group = labels.groupby(factors).ngroup() if factors else pd.Series(0, mice.index)

    frequencies = np.zeros((len(mice), len(groups)), dtype=np.int64)
    frequencies[mice.index, group] = mice["count"] * np.where(mice["removed"], -1, 1)
    comments = [""] * len(mice)
    if survey:
        comments = list(
            "/* " + told_apart(mice["individual"].map(tags_of(survey.captures))) + " */ "
        )
    records = zip(comments, _spelt(histories, column), frequencies.tolist(), strict=True)
    lines = heading_lines(groups.to_numpy().tolist(), list(map(decimal, intervals)), unit)
    lines += [f"{tag}{history} {' '.join(map(str, own))};" for tag, history, own in records]

    occasions = {
        "occasion": np.arange(len(days)) + 1,
        **when(days, dated=histories.dated),
        "interval": np.append(intervals, np.nan),
    }
    one_schedule = len(histories.days) == len(days) * len(set(histories.sites))
    even = one_schedule and bool(np.allclose(intervals, intervals[0]))
    rates = survival and (survival.monthly if histories.timed else survival.per_interval)
    return {
        HISTORIES: "\n".join(lines) + "\n",
        OCCASIONS: csv_text(pd.DataFrame(occasions)),
        SCRIPT: script(
            "mark.R.jinja",
            groups={factor: list(groups[factor]) for factor in factors},
            unit=unit,
            rates=rates,
            checks=_checks(histories, survival, factors, even=even),
        ),
    }


def _spelt(histories: Histories, column: Integers) -> list[str]:
    """Return each history as 1, 0 and dots. `column` is that of each site's occasions."""
    blank = np.full((histories.sites.max() + 1, column.max() + 1), b".")
    blank[histories.sites, column] = b"0"
    occasion = histories.encounters["occasion"].to_numpy()
    _, first, mouse = np.unique(histories.encounters["mouse"], True, True)
    letters = blank[histories.sites[occasion[first]]]
    letters[mouse, column[occasion]] = b"1"
    return [row.tobytes().decode() for row in letters]


def _checks(
    histories: Histories, survival: Survival | None, factors: list[str], *, even: bool
) -> list[Check]:
    """Return those of our models that a formula gives exactly.

    A share of transients is a lower survival after marking only if the intervals are `even`. A
    factor is left out if we pooled some of its small groups.
    """
    fitted = {model.name: model for model in survival.models} if survival else {}
    released = histories.encounters.iloc[releases_of(histories).rows]
    formulas = {
        CONSTANT: ("1", "1"),
        CjsModel("time"): ("time", "1"),
        CjsModel("", "time"): ("1", "time"),
    }
    formulas |= {TRANSIENTS: ("new", "1")} if even else {}
    for factor in factors:
        estimates = fitted[name].estimates if (name := CjsModel(factor).name) in fitted else {}
        if sum(each.startswith(SURVIVAL) for each in estimates) == released[factor].nunique():
            formulas |= {
                CjsModel(factor): (factor, "1"),
                CjsModel(factor, factor): (factor, factor),
            }
    checks = [
        Check(*terms, fitted[model.name].deviance)
        for model, terms in formulas.items()
        if model.name in fitted
    ]
    return checks or [Check("1", "1", None)]
