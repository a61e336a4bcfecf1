"""Work out the trapping effort: which nights were trapped, and how many traps were open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from experiments.trapping.layouts import Floats, Integers, Layout
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import NIGHT_COLUMNS, RawCaptures
from experiments.trapping.reasons import EMPTY_SESSION, UNPLACED, is_usable

_ALWAYS_PLAUSIBLE_GAP = 3
"""This many occasions in a row may always have caught nothing."""
_MAX_EXPECTED_CATCH = 7.0
"""A longer gap may have too, if the usual catch in it is below this: a chance of 1 in 1,000."""
_MAX_GAP = 1000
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
    rows = rows[(layout_index >= 0) & timed & (rows["trapped"] | is_usable(rows))]
    listed = rows[:0] if raw.nights is None else raw.nights
    if "effort" in listed:
        listed = listed[listed["effort"] != 0]
    listed_days = dict(list(listed["day"].groupby(listed["site"].str.casefold())))
    numbered = not raw.dated and raw.night_days is None
    earliest_end = rows.groupby(["site", "session"])["day"].max().min()
    nights = []
    for (site, session, index), group in rows.groupby(["site", "session", "layout"]):
        effort, days = layouts[int(str(index))].effort, group["day"].to_numpy()
        if numbered and not effort:
            caught = int((group["reason"] != EMPTY_SESSION).sum())
            # If this session starts after another has ended, the numbering continues from that one.
            from_one = days.min() <= earliest_end or not caught
            days = _add_empty_occasions(days, options.occasion_days, caught, from_one=from_one)
        days = np.concatenate([days, list(effort), listed_days.get(str(site).casefold(), [])])
        excluded = [day for day, by_trap in effort.items() if not by_trap.any()]
        unplaced = group.loc[group["reason"].isin(UNPLACED), "day"].value_counts()
        excluded += list(unplaced.index[unplaced >= _MIN_UNPLACED_MICE])
        days = np.union1d(np.setdiff1d(days, excluded), group.loc[is_usable(group), "day"])
        nights += [(site, session, day, index) for day in days[np.isfinite(days)]]
    return pd.DataFrame(nights, columns=[*NIGHT_COLUMNS, "layout"]).astype({"day": np.float64})


def _add_empty_occasions(days: Floats, step: float, caught: int, *, from_one: bool) -> Floats:
    """Add the days of skipped occasion numbers, except for gaps so long that trapping had paused.

    Occasions are `step` days apart, and `caught` is the session's total catch. With `from_one`, the
    gap before the first capture counts too. Fractional occasions are returned unchanged.
    """
    occasions = days / step
    if not np.allclose(occasions, np.round(occasions), rtol=0, atol=1e-6):
        return days
    seen = np.unique(np.round(occasions))
    edges = np.append(0.0, seen) if from_one else seen
    trapped = [seen]
    for start, gap in zip(edges, np.diff(edges) - 1, strict=False):
        plausible = gap * caught / len(seen) < _MAX_EXPECTED_CATCH and gap < _MAX_GAP
        if gap <= _ALWAYS_PLAUSIBLE_GAP or plausible:
            trapped.append(start + 1 + np.arange(gap))
    return np.concatenate(trapped) * step


def add_listed_effort(layouts: dict[str, Layout], raw: RawCaptures) -> list[str]:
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
        elif only_totals and days.drop_duplicates().isin(listed["day"]).mean() < 0.8:
            unused.append("the amounts in the table of effort (it has no row for many nights)")
        else:
            layouts[site] = _with_effort(layouts[site], listed)
    return unused


def _with_effort(layout: Layout, listed: pd.DataFrame) -> Layout:
    """Return one site's layout with the listed `effort` of each `day`, or of each `trap` and day.

    A night's total does not say which traps were set, so all get the same fraction: the total over
    the number of traps, or over the site's largest total if the totals cannot be counts of traps.
    """
    listed = listed.dropna(subset=["day", "effort"])
    traps, effort = len(layout.points), {}
    if listed.empty:
        return layout
    if (listed["trap"] == "").all():
        totals = listed.groupby("day")["effort"].sum()
        full = traps if traps / 2 <= totals.max() <= traps else totals.max()
        effort = {day: np.full(traps, total / full) for day, total in totals[totals > 0].items()}
    else:
        listed = listed.assign(place=layout.traps_named(list(listed["trap"])))
        if (known := listed["place"] >= 0).mean() < 0.8:
            raise InputError(
                "The table of effort names traps that are not in the layout, such as "
                f"'{listed['trap'][~known].iloc[0][:30]}'. Add x and y, and give it with --traps."
            )
        # A table lists the traps that were set, unless it lists nothing but those that failed.
        unlisted = float((listed["effort"] < 1).all())
        for day, night in listed[known].groupby("day"):
            effort[day] = np.full(traps, unlisted)
            effort[day][night["place"]] = night["effort"]
    partial = {float(str(day)): by_trap for day, by_trap in effort.items() if (by_trap != 1).any()}
    return replace(layout, effort=partial)
