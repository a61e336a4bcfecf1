"""Find the nights on which each site was trapped, and the effort that a table lists for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, cast

import numpy as np
import pandas as pd
from pydantic import Field

from abm.errors import InputError
from experiments.trapping import reasons
from experiments.trapping.layouts import (
    Floats,
    Integers,
    Layout,
)
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import NIGHT_COLUMNS, RawCaptures
from experiments.trapping.readers.traps.occasions import empty_occasions
from experiments.trapping.reasons import is_usable

FULL_EFFORT = Question[float](
    "full_effort",
    Annotated[float, Field(gt=0, allow_inf_nan=False)],
    "The nightly total in the table of effort that means that every trap of the site was open.",
)
UNLISTED_TRAPS_OPEN = Question[bool](
    "unlisted_traps_open",
    bool,
    "Whether a trap was open on a night on which the table of effort lists only other traps.",
)
_MIN_UNPLACED_MICE = 3
"""A night with this many mice, none at a known trap, is a lost record and not an empty night."""


def trapped_nights(
    raw: RawCaptures, layout_index: Integers, layouts: Sequence[Layout], options: ReadingOptions
) -> pd.DataFrame:
    """List the nights on which traps were set, with or without a catch.

    `layout_index` gives each row's position in `layouts`, or -1. The result has the
    `NIGHT_COLUMNS`, and in `layout` the index of the layout that was in use.
    """
    rows = raw.rows.assign(layout=layout_index)
    timed = rows["day"].abs() < 1e9
    rows = rows[(layout_index >= 0) & timed & (rows["trapped"] | reasons.is_usable(rows))]
    listed = rows[:0] if raw.nights is None else raw.nights
    if "effort" in listed:
        listed = listed[listed["effort"] != 0]
    listed_days = dict(list(listed["day"].groupby(listed["site"].str.casefold())))
    by_usage = np.array([bool(layout.effort) for layout in layouts])[rows["layout"]]
    rows = pd.concat([rows, empty_occasions(raw, rows[~by_usage], options)], ignore_index=True)
    nights = []
    for (site, session, index), group in rows.groupby(["site", "session", "layout"]):
        effort, days = layouts[int(str(index))].effort, group["day"].to_numpy()
        days = np.concatenate([days, list(effort), listed_days.get(str(site).casefold(), [])])
        excluded = [day for day, by_trap in effort.items() if not by_trap.any()]
        unplaced = group.loc[group["reason"].isin(reasons.UNPLACED), "day"].value_counts()
        excluded += list(unplaced.index[unplaced >= _MIN_UNPLACED_MICE])
        days = np.union1d(np.setdiff1d(days, excluded), group.loc[is_usable(group), "day"])
        nights += [(site, session, day, index) for day in days[np.isfinite(days)]]
    return pd.DataFrame(nights, columns=[*NIGHT_COLUMNS, "layout"]).astype({"day": np.float64})


def add_listed_effort(
    layouts: dict[str, Layout], raw: RawCaptures, options: ReadingOptions
) -> list[str]:
    """Add the amounts in a table of effort to each site's layout, and describe any not used."""
    if raw.nights is None or "effort" not in raw.nights:
        return []
    by_site = dict(list(raw.nights.groupby(raw.nights["site"].str.casefold())))
    unused = []
    for key, days in raw.rows.groupby("site")["day"]:
        site = str(key)
        if site not in layouts or (listed := by_site.get(site.casefold())) is None:
            continue
        only_totals = (listed["trap"] == "").all()
        if layouts[site].effort:
            unused.append("the amounts in the table of effort (the traps have usage, or change)")
        elif raw.layouts:  # A provider counts the traps that were set.
            totals = listed.dropna(subset="effort").groupby("day")["effort"].max()
            traps = len(layouts[site].points)
            shares = {day: np.full(traps, n / traps) for day, n in totals.items() if n != traps}
            layouts[site] = replace(layouts[site], effort=cast(dict[float, Floats], shares))
        elif only_totals and days.drop_duplicates().isin(listed["day"]).mean() < 0.8:
            unused.append("the amounts in the table of effort (it has no row for many nights)")
        else:
            layouts[site] = _with_effort(layouts[site], listed, site, options)
    return unused


def _with_effort(
    layout: Layout, listed: pd.DataFrame, site: str, options: ReadingOptions
) -> Layout:
    """Return one site's layout with the listed `effort` of each `day`, or of each `trap` and day.

    A night's total does not say which traps were set, so all get the same fraction: the total over
    the number of traps, or over the site's largest total if the totals cannot be counts of traps.
    """
    listed = listed.dropna(subset=["day", "effort"])
    traps, effort, about = len(layout.points), {}, [site] if site else []
    if listed.empty:
        return layout
    if (listed["trap"] == "").all():
        totals = listed.groupby("day")["effort"].sum()
        largest = float(totals.max())
        counts_traps = traps / 2 <= largest <= traps or largest == 0
        full = options.decide(
            FULL_EFFORT, lambda: float(traps) if counts_traps else largest, *about
        )
        effort = {day: np.full(traps, total / full) for day, total in totals[totals > 0].items()}
    else:
        listed = listed.assign(place=layout.traps_named(list(listed["trap"])))
        if (known := listed["place"] >= 0).mean() < 0.8:
            raise InputError(
                "The table of effort names traps that are not in the layout, such as "
                f"'{listed['trap'][~known].iloc[0][:30]}'. Add x and y, and give it with --traps."
            )
        # A table lists the traps that were set, unless it lists nothing but those that failed.
        only_failures = bool((listed["effort"] < 1).all())
        unlisted = float(options.decide(UNLISTED_TRAPS_OPEN, lambda: only_failures, *about))
        for day, night in listed[known].groupby("day"):
            effort[day] = np.full(traps, unlisted)
            effort[day][night["place"]] = night["effort"]
    partial = {float(str(day)): by_trap for day, by_trap in effort.items() if (by_trap != 1).any()}
    return replace(layout, effort=partial)
