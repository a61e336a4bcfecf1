"""Find the nights on which each site was trapped, and each trap's effort on those nights.

The evidence is the rows themselves, gaps in the occasion numbers, a trap file's usage, and any
table of effort.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from abm.errors import InputError
from experiments.trapping import reasons
from experiments.trapping.layouts import Flags, Floats, Integers, Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import NIGHT_COLUMNS, RawCaptures
from experiments.trapping.readers.traps.trap_files import TrapList
from experiments.trapping.reasons import EMPTY_SESSION, is_usable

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

Numbering = Literal["restart", "continue", "only listed"]
OCCASION_NUMBERS = Question[Numbering](
    "occasion_numbers",
    Numbering,
    'Whether occasions "restart" from 1 in each session, or "continue" from one to the next. In '
    'both cases a skipped number was trapped without a catch; with "only listed" it was not.',
)
_ALWAYS_PLAUSIBLE_GAP = 3
"""This many occasions in a row may always have caught nothing."""
_MAX_EXPECTED_CATCH = 7.0
"""A longer gap may have too, if the usual catch in it is below this: a chance of 1 in 1,000."""
_MAX_GAP = 1000
_SESSION = ["site", "session", "origin"]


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
    rows = pd.concat([rows, _empty_occasions(raw, rows[~by_usage], options)], ignore_index=True)
    nights = []
    for (site, session, index), group in rows.groupby(["site", "session", "layout"]):
        effort, days = layouts[index].effort, group["day"].to_numpy()
        days = np.concatenate([days, list(effort), listed_days.get(site.casefold(), [])])
        excluded = [day for day, by_trap in effort.items() if not by_trap.any()]
        unplaced = group.loc[group["reason"].isin(reasons.UNPLACED), "day"].value_counts()
        excluded += list(unplaced.index[unplaced >= _MIN_UNPLACED_MICE])
        days = np.union1d(np.setdiff1d(days, excluded), group.loc[is_usable(group), "day"])
        nights += [(site, session, day, index) for day in days[np.isfinite(days)]]
    return pd.DataFrame(nights, columns=[*NIGHT_COLUMNS, "layout"]).astype({"day": np.float64})


def align_usage(trap_list: TrapList, raw: RawCaptures, chosen: Flags) -> Layout:
    """Return the layout with its effort keyed by the `day` of the chosen rows.

    This matters when the trap file counts occasions but the captures have dates.
    """
    layout, rows = trap_list.layout, raw.rows[chosen].dropna(subset="day")
    if not layout.effort or (trap_list.dated and raw.dated):
        return layout
    if trap_list.dated:
        raise InputError("The trap file gives usage by date, so the captures need dates.")
    if raw.dated and rows["day"].nunique() == len(layout.effort):
        days = np.unique(rows["day"])
        return replace(layout, effort=dict(zip(days, layout.effort.values(), strict=True)))
    always_open = all((effort == 1).all() for effort in layout.effort.values())
    if always_open and (raw.dated or len(layout.effort) == 1):
        return replace(layout, effort={})
    if raw.dated and rows["occasion"].isna().all():
        raise InputError("The trap file gives usage by occasion, so the captures need occasions.")
    occasions = rows["occasion"] if raw.dated or raw.night_days else rows["day"]
    if raw.night_days:  # Usage counts the nights of each session, and not --occasion-days.
        layout = replace(layout, effort=dict(enumerate(layout.effort.values(), start=1)))
    uncovered = occasions.notna() & ~occasions.isin(list(layout.effort))
    if uncovered.mean() > 0.02:
        row = rows[uncovered].iloc[0]
        raise InputError(
            f"{trap_list.source} gives usage for {len(layout.effort)} occasions, but {row['file']}"
            f", line {row['line']} has a capture on another. Give usage for every occasion, "
            "counted from 1, and a trap file for each session. Covariates go after a slash."
        )
    if raw.night_days:
        effort: dict[float, Floats] = {}
        for _, period in rows.groupby(raw.period_origins):
            days = _occasion_days(period, np.array(list(layout.effort)), raw.night_days)
            effort |= dict(zip(days, layout.effort.values(), strict=True))
        return replace(layout, effort=effort)
    if not raw.dated:
        return layout
    by_day = occasions[~uncovered].dropna().groupby(rows["day"]).first()
    pairs = zip(by_day.index, by_day, strict=True)
    return replace(layout, effort={day: layout.effort[occasion] for day, occasion in pairs})


def add_listed_effort(
    layouts: dict[str, Layout], raw: RawCaptures, options: ReadingOptions
) -> list[str]:
    """Add the amounts in a table of effort to each site's layout, and describe any not used."""
    if raw.nights is None or "effort" not in raw.nights:
        return []
    by_site = dict(list(raw.nights.groupby(raw.nights["site"].str.casefold())))
    unused = []
    for site, days in raw.rows.groupby("site")["day"]:
        if site not in layouts or (listed := by_site.get(site.casefold())) is None:
            continue
        only_totals = (listed["trap"] == "").all()
        if layouts[site].effort:
            unused.append("the amounts in the table of effort (the traps have usage, or change)")
        elif raw.layouts:  # A provider counts the traps that were set.
            totals = listed.dropna(subset="effort").groupby("day")["effort"].max()
            traps = len(layouts[site].points)
            shares = {day: np.full(traps, n / traps) for day, n in totals.items() if n != traps}
            layouts[site] = replace(layouts[site], effort=shares)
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
        guess = float(traps) if counts_traps else largest
        full = options.decide(FULL_EFFORT, lambda: guess, *about)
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
    partial = {float(day): by_trap for day, by_trap in effort.items() if (by_trap != 1).any()}
    return replace(layout, effort=partial)


def _occasion_days(rows: pd.DataFrame, occasions: Floats, step: float) -> Floats:
    """Return the day of each occasion, `step` days apart, in the period that these rows are from.

    An occasion that has rows gets exactly their `day`, with no rounding error.
    """
    known = rows.groupby("occasion")["day"].first()
    origin = known.iloc[0] - known.index[0] * step
    return np.array([known.get(occasion, origin + occasion * step) for occasion in occasions])


def _empty_occasions(raw: RawCaptures, rows: pd.DataFrame, options: ReadingOptions) -> pd.DataFrame:
    """Return a `site`, `session`, `layout` and `day` for each skipped occasion that was trapped.

    `rows` are those of `raw` that show trapping, with the index of their `layout`. This may add to
    `raw.notes`.
    """
    empty = rows[["site", "session", "layout", "day"]][:0]
    if raw.dated or rows.empty or (rows["occasion"] % 1 != 0).all():
        return empty
    rows = rows.assign(origin=raw.period_origins, caught=rows["reason"] != EMPTY_SESSION)
    spans = rows.groupby(_SESSION).agg(
        first=("occasion", "min"),
        last=("occasion", "max"),
        nights=("occasion", "nunique"),
        caught=("caught", "sum"),
    )
    from_secr = raw.format == "DENSITY"
    numbering = options.decide(OCCASION_NUMBERS, lambda: _guess_numbering(spans, from_secr))
    if numbering == "only listed":
        return empty
    if from_secr and numbering == "continue":
        raw.notes.append(ReadingNote.OCCASIONS_CONTINUE())
    # In secr every occasion from 1 was trapped, so allow as many as another session seems to have.
    longest = (spans["last"] - spans["first"] + 1).max() if from_secr else 0
    earliest_end, step = spans["last"].min(), raw.night_days or options.occasion_days
    nights = []
    for (site, session, _, layout), group in rows.groupby([*_SESSION, "layout"]):
        seen, caught = np.unique(group["occasion"]), int(group["caught"].sum())
        from_one = numbering == "restart" or seen[0] <= earliest_end or not caught
        if (seen % 1 == 0).all():
            start = max(longest, _ALWAYS_PLAUSIBLE_GAP) if from_one else None
            skipped = _skipped(seen, caught, start=start)
            days = _occasion_days(group, skipped, step) if raw.night_days else skipped * step
            nights += [(site, session, layout, day) for day in days]
    return pd.DataFrame(nights, columns=empty.columns) if nights else empty


def _guess_numbering(spans: pd.DataFrame, from_secr: bool) -> Numbering:
    """Return whether the occasions restart, given the `first` and `last` of each session.

    They do if two sessions of a site overlap. In a secr file they also do unless the sessions
    catch so well that their first nights cannot all have been empty.
    """
    ordered = spans.sort_values("first")
    previous_end = ordered.groupby("site")["last"].cummax().groupby("site").shift()
    overlapping = (ordered["first"] <= previous_end).sum()
    if overlapping and overlapping >= previous_end.count() / 2:
        return "restart"
    missed = ((spans["first"] - 1) * spans["caught"] / spans["nights"]).sum()
    if len(spans) == 1 or missed == 0:
        return "restart"
    return "restart" if from_secr and missed < _MAX_EXPECTED_CATCH else "continue"


def _skipped(seen: Floats, caught: int, *, start: float | None) -> Floats:
    """Return the occasions missing among those `seen`, except in gaps so long that trapping paused.

    `caught` is the session's total catch. `start` is the number of empty occasions that are always
    plausible before the first capture, or None if those do not belong to the session.
    """
    edges = seen if start is None else np.append(0.0, seen)
    skipped = [np.zeros(0)]
    for edge, gap in zip(edges, np.diff(edges) - 1, strict=False):
        always = start if start is not None and edge == 0 else _ALWAYS_PLAUSIBLE_GAP
        if gap < _MAX_GAP and (gap <= always or gap * caught / len(seen) < _MAX_EXPECTED_CATCH):
            skipped.append(edge + 1 + np.arange(gap))
    return np.concatenate(skipped)
