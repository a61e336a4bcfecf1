"""Match each capture to its trap, and give each site one layout in metres, with its effort."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.formatting import number
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.layouts import (
    MIN_GRID_TRAPS,
    Assignment,
    Flags,
    Floats,
    Integers,
    Layout,
    merge_layouts,
)
from experiments.trapping.notes import ReadingNote, join_first, refuse_unused
from experiments.trapping.readers.options import METRES_IN, UNIT, ReadingOptions
from experiments.trapping.readers.rows import NIGHT_COLUMNS, RawCaptures, drop
from experiments.trapping.readers.traps.assignment import assign_trap_lists
from experiments.trapping.readers.traps.effort import add_listed_effort, trapped_nights
from experiments.trapping.readers.traps.inference import infer_traps, split_by_area_used
from experiments.trapping.readers.traps.trap_files import TrapList, site_names

_MAX_COORDINATE = 1e9
_METRES_PER_DEGREE = 111_195.0
_MIN_PLAUSIBLE_SPACING = 3.0  # Metres.
_MAX_GRID_INDEX = 200


class Placement(NamedTuple):
    """The traps and effort of a survey. The fields are as in `Survey`.

    `sites` lists every site for which any table gives traps or effort, even one without captures.
    """

    layouts: dict[str, Layout]
    nights: pd.DataFrame
    notes: list[Note]
    sites: list[str]
    unused: list[str]


def place_captures(raw: RawCaptures, traps: list[TrapList], options: ReadingOptions) -> Placement:
    """Find each site's traps, and add `place` to the rows: the index of each capture's trap.

    The traps come from the trap files, else from the format, else from the captures themselves.
    Rows that match no trap are dropped.
    """
    rows = raw.rows
    rows.loc[~(rows[["x", "y"]].abs() < _MAX_COORDINATE).all(axis=1), ["x", "y"]] = np.nan
    if (rows["site"] != "").any():
        drop(rows, rows["site"] == "", reasons.NO_SITE)
    from_labels = not (traps or raw.layouts or rows["x"].notna().any())
    idle: list[TrapList] = []
    if traps:
        assignments, notes, idle = assign_trap_lists(traps, raw, options)
    elif raw.layouts:
        assignments, notes = _layouts_fixed_by_format(raw, options), []
    else:
        assignments, notes = infer_traps(raw, options)

    places, layout_index = np.full(len(rows), -1), np.full(len(rows), -1)
    for index, (chosen, layout) in enumerate(assignments):
        # Labels were turned into positions, which match even where the spelling differs.
        members = rows[chosen].assign(trap="") if from_labels else rows[chosen]
        places[chosen], layout_index[chosen] = layout.traps_of(members), index
    if traps and any(_is_partly_used(rows, *assignment, places) for assignment in assignments):
        notes.append(ReadingNote.PARTLY_USED())
    if from_labels:
        rows[["x", "y"]] = np.nan
    drop(rows, rows["garbled"] & (places < 0), reasons.UNREADABLE_POSITION)
    drop(rows, (rows["trap"] == "") & rows["x"].isna(), reasons.NO_POSITION)
    drop(rows, layout_index < 0, reasons.NO_TRAPS)
    drop(rows, places < 0, reasons.UNKNOWN_TRAP)

    layouts = [layout for _, layout in assignments]
    if traps or not (raw.layouts or from_labels):
        layouts = _convert_to_metres(layouts, options, lettered=raw.lettered and not traps)
    nights = trapped_nights(raw, layout_index, layouts, options)
    by_site, rows_at = {}, rows.groupby("site").indices
    for site, site_nights in nights.groupby("site"):
        schedules = dict(list(site_nights.groupby("layout", sort=False)))
        site_layouts = [layouts[index] for index in schedules]
        by_site[site], renumbered = merge_layouts(site_layouts, list(schedules.values()))
        placed = rows_at[site][places[rows_at[site]] >= 0]
        for old_layout, new_places in zip(schedules, renumbered, strict=True):
            moved = placed[layout_index[placed] == old_layout]
            places[moved] = new_places[places[moved]]
    rows["place"] = places

    unused = add_listed_effort(by_site, raw, options)
    if idle:
        names = (" ".join(key.value for key in trap_list.keys) for trap_list in idle)
        unused.append(f"the traps of {join_first(names, 8)} (no row belongs to them)")
    effort_sites = [] if raw.nights is None else raw.nights["site"].unique()
    idle_sites = site_names(idle) - site_names(set(traps) - set(idle))
    all_sites = [*by_site, *effort_sites, *sorted(idle_sites)]
    sites = {site.casefold(): site for site in reversed(all_sites)}
    nights = nights[NIGHT_COLUMNS].drop_duplicates(ignore_index=True)
    return Placement(by_site, nights, notes, sorted(sites.values()), unused)


def _layouts_fixed_by_format(raw: RawCaptures, options: ReadingOptions) -> list[Assignment]:
    """Assign each site the provider's standard grid, refusing options that contradict it."""
    spacing = next(iter(raw.layouts.values())).spacing
    refuse_unused(
        {"--units": options.other_units, "--spacing": options.spacing not in (None, spacing)},
        f"with {raw.format}'s grids, whose traps are {spacing:g} m apart",
    )
    return [((raw.rows["site"] == site).to_numpy(), grid) for site, grid in raw.layouts.items()]


def _is_partly_used(rows: pd.DataFrame, chosen: Flags, layout: Layout, places: Integers) -> bool:
    """Return whether some site or session catches in only part of a layout that has no usage."""
    if layout.effort or not (chosen := chosen & (places >= 0)).any():
        return False
    x, y = layout.points[np.where(chosen, places, 0)].T
    groups = split_by_area_used(rows.assign(x=x, y=y), chosen, layout)
    return any(traps is not layout for _, traps in groups)


def _convert_to_metres(
    layouts: Sequence[Layout], options: ReadingOptions, *, lettered: bool
) -> list[Layout]:
    """Convert the user's coordinates to metres, and refuse any whose unit is in doubt.

    `lettered` says that x or y was given as letters.
    """
    if lettered or (options.units is None and _look_like_grid_indices(layouts, options)):
        return _scale_grid_indices(layouts, options, lettered=lettered)
    units = options.decide(UNIT, lambda: _guess_unit(layouts))
    if units == "degrees":
        converted = _project_degrees(layouts)
    else:
        converted = [replace(layout, points=layout.points * METRES_IN[units]) for layout in layouts]
    for layout in _large_enough(converted):
        if options.spacing is not None and not _within_5_percent(layout.spacing, options.spacing):
            raise InputError(
                f"--spacing is {options.spacing:g}, but the coordinates put the traps "
                f"{number(layout.spacing)} m apart. Leave it out, or give their true unit with "
                "--units."
            )
    return converted


def _guess_unit(layouts: Sequence[Layout]) -> str:
    """Return "metres", unless the traps would then be implausibly close."""
    for layout in _large_enough(layouts):
        if 0 < layout.spacing < 0.5:
            guess = "degrees" if layout.spacing < 0.002 else "kilometres"
            raise InputError(
                f"Neighbouring traps are {layout.spacing:.2g} apart, so the coordinates look like "
                f"{guess}. Say what they are with --units: degrees (x the longitude, y the "
                "latitude), kilometres or metres."
            )
    return "metres"


def _large_enough(layouts: Sequence[Layout]) -> Sequence[Layout]:
    """Return the layouts with enough traps to show their spacing, or all if there are none."""
    return [layout for layout in layouts if len(layout.points) >= MIN_GRID_TRAPS] or layouts


def _within_5_percent(spacing: float, given: float) -> bool:
    return abs(spacing / given - 1) <= 0.05


def _project_degrees(layouts: Sequence[Layout]) -> list[Layout]:
    """Convert longitude and latitude to metres, by a local equirectangular projection.

    Nearby layouts share one centre, so that a trap has the same position in all its sessions.
    """
    if not all((np.abs(layout.points) <= (360, 90)).all() for layout in layouts):
        raise InputError("--units is degrees, but x and y are not longitude and latitude.")
    centres: list[Floats] = []
    projected = []
    for layout in layouts:
        mean = layout.points.mean(axis=0)
        centre = next((near for near in centres if np.abs(near - mean).max() < 0.05), mean)
        centres.append(centre)
        shrink = np.array([np.cos(np.radians(centre[1])), 1])
        points = (layout.points - centre) * shrink * _METRES_PER_DEGREE
        projected.append(replace(layout, points=points))
    return projected


def _look_like_grid_indices(layouts: Sequence[Layout], options: ReadingOptions) -> bool:
    """Return whether x and y seem to be column and row numbers, of a full or a staggered grid."""
    for layout in _large_enough(layouts):
        points, spacing = layout.points, layout.spacing
        small = (points * 2 % 1 == 0).all() and np.abs(points).max() <= _MAX_GRID_INDEX
        confirmed = options.spacing is not None and _within_5_percent(spacing, options.spacing)
        if spacing == 1 or (small and 0.5 <= spacing < _MIN_PLAUSIBLE_SPACING and not confirmed):
            return True
    return False


def _scale_grid_indices(
    layouts: Sequence[Layout], options: ReadingOptions, *, lettered: bool
) -> list[Layout]:
    """Convert column and row numbers to metres by multiplying by --spacing, which is required."""
    if lettered and (options.spacing is None or options.units is not None):
        raise InputError(
            "x or y is a letter, so they are the column and row of a grid. Give the metres from "
            "one to the next with --spacing, and no --units."
        )
    if options.spacing is None:
        closest = min(layout.spacing for layout in layouts if layout.spacing)
        staggered = " of a staggered grid" if closest % 1 != 0 else ""
        raise InputError(
            f"Neighbouring traps are {closest:.2g} apart, so x and y look like column and row "
            f"numbers{staggered}. Give the metres from one number to the next with --spacing, or "
            "confirm with --units metres."
        )
    points = np.concatenate([layout.points for layout in layouts])
    steps = [np.diff(np.unique(axis)).min() for axis in points.T if np.ptp(axis)]
    if max(steps, default=0) >= 5 or any(layout.spacing >= 5 for layout in _large_enough(layouts)):
        raise InputError(
            "Some of x and y count columns or rows, and some step by five or more, like metres. "
            "Give them all in one way, or list the traps in a file and give it with --traps."
        )
    return [replace(layout, points=layout.points * options.spacing) for layout in layouts]
