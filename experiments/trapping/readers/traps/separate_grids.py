"""Divide a list of several distant grids among the sites or sessions that catch on each."""

import math
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.trapping.checks.outliers import label_patches
from experiments.trapping.layouts import Assignment, Integers
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.readers.traps.occasions import period_origins

When = Literal["where evident", "always", "never"]
SEPARATE_GRIDS = Question[When](
    "separate_grids",
    When,
    'When a site or session has only those of the listed grids on which it catches: "always", '
    '"never", or "where evident", which is where chance cannot explain its empty grids.',
)
_SIGNIFICANCE_LEVEL = 0.001
_MAX_STRAY_SHARE = 0.2
"""Captures on a grid are errors of entry if they are below this share of the number expected."""


def split_separate_grids(
    raw: RawCaptures, listed: Assignment, options: ReadingOptions, notes: list[Note]
) -> list[Assignment]:
    """Give each site, and then each session, only the grids on which it catches.

    Unless the user says so, a session keeps all grids if chance could explain its empty ones.
    """
    rows = raw.rows.assign(origin=period_origins(raw))
    assignments = [listed]
    for level, keys in {"site": ["site"], "session": ["site", "session", "origin"]}.items():
        group, refined = rows.groupby(keys, dropna=False).ngroup().to_numpy(), []
        for chosen, layout in assignments:
            several = len(np.unique(group[chosen])) > 1
            if not several or (patch := label_patches(layout.points)).max() == 0:
                refined.append((chosen, layout))
                continue
            trap = np.where(chosen, layout.traps_of(rows), -1)
            caught = pd.DataFrame({"group": group, "patch": patch[trap], "mouse": rows["mouse"]})
            grids_used = partial(_grids_used, caught[trap >= 0], by_site=level == "site")
            if uses := grids_used(test=False):
                when = options.decide(SEPARATE_GRIDS, lambda: "where evident")
                uses = {} if when == "never" else grids_used(test=when != "always")
            if not uses:
                refined.append((chosen, layout))
                continue
            notes.append(ReadingNote.SEPARATE_GRIDS(grids=int(patch.max()) + 1, group=level))
            for patches, groups in uses.items():
                members = chosen & np.isin(group, groups)
                refined.append((members, layout.subset(np.isin(patch, patches))))
                chosen = chosen & ~members
            if chosen.any():
                refined.append((chosen, layout))
        assignments = refined
    return assignments


def _grids_used(
    caught: pd.DataFrame, *, by_site: bool, test: bool
) -> dict[tuple[int, ...], Integers]:
    """Return the groups that catch on only some of the grids, by the grids on which they do.

    `caught` has each capture's `group`, `patch` (its grid) and `mouse`. With `test`, sessions count
    only if it is improbable that all their mice would be on those grids if the others were open.
    """
    if caught.empty:
        return {}
    captures = pd.crosstab(caught["group"], caught["patch"])
    distinct = caught.drop_duplicates()
    mice = pd.crosstab(distinct["group"], distinct["patch"])
    shares = mice.sum() / len(distinct)
    stray = mice <= _MAX_STRAY_SHARE * np.outer(mice.sum(axis=1), shares)
    uses = ~(stray & (by_site | (captures <= 1)))
    grids = {}
    for _, alike in uses.groupby(list(uses)):
        patches, groups = uses.columns[alike.iloc[0]], alike.index
        if len(patches) == len(shares):
            continue
        log_chance = mice.loc[groups, patches].sum().sum() * math.log(shares[patches].sum())
        # These grids and groups were picked from all the possible choices.
        log_chance += math.log(
            math.comb(len(shares), len(patches)) * math.comb(len(uses), len(groups))
        )
        exclusive = by_site and uses[patches].sum().max() == 1
        if exclusive or not test or log_chance < math.log(_SIGNIFICANCE_LEVEL):
            grids[tuple(patches)] = groups.to_numpy()
    return grids
