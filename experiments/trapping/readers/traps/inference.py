"""Infer the traps from the captures, by their positions or by labels such as B7."""

import math
import re
import string
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping import layouts
from experiments.trapping.checks.outliers import missing_value_codes, outlying_positions
from experiments.trapping.layouts import Assignment, Flags, Floats, Layout, positions_of
from experiments.trapping.notes import ReadingNote, refuse_unused
from experiments.trapping.readers.cells import parse_grid_labels
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures, drop
from experiments.trapping.reasons import MISSING_CODE, OUTLYING_POSITION
from experiments.trapping.sessions import session_start_days

STATIONS_IN_LINE = Question[bool](
    "stations_in_line",
    bool,
    "Whether the numbered stations of each site stand in a straight line, `spacing` apart.",
)
OWN_LAYOUTS = Question[bool](
    "own_layouts",
    bool,
    "Whether a site or session that catches in only part of the inferred traps had only that part.",
)
DROP_FAR_POSITIONS = Question[bool](
    "drop_far_positions",
    bool,
    "Whether positions far from the other traps are errors, or codes for a missing value.",
)
_LINE_HEADING = re.compile("line|transect", re.IGNORECASE)

# A site or session gets its own layout if its mice are confined to an area with this significance,
# and the area holds at most this share of the other mice.
_SIGNIFICANCE_LEVEL = 1e-9
_MAX_SHARE_INSIDE = 0.85


def infer_traps(raw: RawCaptures, options: ReadingOptions) -> tuple[list[Assignment], list[Note]]:
    """Infer the layouts when there is no trap file, and return them with notes that say so."""
    rows = raw.rows
    notes = []
    if rows["x"].notna().any():
        overall = _layouts_from_positions(rows, options)
    elif (rows["trap"] == "").all():
        raise InputError(
            "No row has a trap, or numbers for both x and y. Write the positions as bare numbers, "
            "or name other columns with --columns x=HEADING,y=HEADING."
        )
    else:
        axes, letters = parse_grid_labels(rows["trap"]), list(string.ascii_uppercase)
        if (stations := _stations_on_lines(raw, options)) is not None:
            axes, letters = stations, [""]
            notes.append(ReadingNote.TRAP_LINES(spacing=options.spacing))
        overall = _grids_from_labels(rows, axes, letters, options.spacing)
        refuse_unused({"--units": options.other_units}, "without x and y: --spacing is in metres")
    rows_of: dict[Layout, Flags] = {}
    for assignment in overall:
        for chosen, layout in split_by_area_used(rows, *assignment):
            rows_of[layout] = chosen | rows_of.get(layout, False)
    common = {layout: chosen for chosen, layout in overall}
    if rows_of.keys() != common.keys() and not options.decide(OWN_LAYOUTS, lambda: True):
        rows_of = common
    counts = sorted({len(layout.points) for layout in rows_of})
    number = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
    where = " at each site" if rows["site"].nunique() > 1 else ""
    notes.insert(0, ReadingNote.INFERRED_LAYOUT(traps=f"{number} traps{where}"))
    if skipped := _skipped_letters(raw):
        advice = "list the traps and give them with --traps"
        if raw.lettered:  # These rows name no trap, so they could not be matched to a list.
            advice = "replace the letters by the numbers of the lines"
        notes.append(ReadingNote.SKIPPED_LETTERS(letters=" or ".join(skipped), advice=advice))
    if len(rows_of) > len(overall):
        notes.append(ReadingNote.OWN_LAYOUTS(count=len(rows_of)))
    return [(chosen, layout) for layout, chosen in rows_of.items()], notes


def _layouts_from_positions(rows: pd.DataFrame, options: ReadingOptions) -> list[Assignment]:
    """Infer one layout for all sites if they share their coordinates, or else one for each site.

    Rows whose position is an outlier or a missing-value code are dropped first.
    """

    def confirmed(errors: Flags) -> Flags:
        """Return these flags for wrong positions, or none if the user keeps all positions."""
        return errors & bool(errors.any() and options.decide(DROP_FAR_POSITIONS, lambda: True))

    # A row without a date may be a row of totals, whose x and y are not a trap's.
    dated = rows.dropna(subset=["x", "day"])
    placed = dated if len(dated) else rows.dropna(subset="x")
    coded = confirmed(missing_value_codes(positions_of(placed)))
    drop(rows, rows.index.isin(placed.index[coded]), MISSING_CODE)
    placed = placed[~coded]
    positions = placed[["site", "x", "y"]].drop_duplicates()
    if len(placed) >= 30 and len(positions[["x", "y"]].drop_duplicates()) > 0.9 * len(placed):
        raise InputError(
            "Nearly every capture has a different position, so the traps cannot be inferred. "
            "List them in a table of trap, x and y, and give it with --traps."
        )
    shared = positions.duplicated(["x", "y"], keep=False).mean() > 0.5
    assignments = []
    for group in [placed] if shared else [group for _, group in placed.groupby("site")]:
        outlying = confirmed(outlying_positions(group))
        if outlying.any():
            drop(rows, rows.index.isin(group.index[outlying]), OUTLYING_POSITION)
        chosen = rows["site"].isin(group["site"].unique()).to_numpy()
        assignments.append((chosen, layouts.infer_layout(positions_of(group[~outlying]))))
    return assignments


def _stations_on_lines(raw: RawCaptures, options: ReadingOptions) -> pd.DataFrame | None:
    """Return each row's place as x = 0 and y = its station, if the traps are numbers along lines.

    The stations of a grid may be numbered too, so a heading must say that each site is a line.
    """
    traps = raw.rows["trap"]
    numbers = traps.str.extract(r"^0*([0-9]{1,4})(?:\.0)?$")[0].astype(np.float64)
    if numbers.count() <= (traps != "").sum() / 2:
        return None
    headings = [raw.columns.get(role, "") for role in ("site", "trap")]
    headings += [
        str(name)
        for name, cells in raw.table.cells.items()
        if cells.nunique() == 1 and _LINE_HEADING.fullmatch(str(name).removeprefix("trap"))
    ]
    in_line = options.decide(STATIONS_IN_LINE, lambda: any(map(_LINE_HEADING.search, headings)))
    if not in_line or options.spacing is None:
        advice = (
            "The captures number the traps but give no positions. List the traps in a table of "
            "trap, x and y, and give it with --traps. If the stations stand in straight lines, "
            "give the metres between them with --spacing."
        )
        if not in_line:
            advice += (
                " Each line must then be a site, and its column must be headed `line` or "
                "`transect`, unless you give --reading a file that says `stations_in_line = true`."
            )
        raise InputError(advice)
    return pd.DataFrame({"x": numbers * 0, "y": numbers})


def _grids_from_labels(
    rows: pd.DataFrame, axes: pd.DataFrame, letters: list[str], spacing: float | None
) -> list[Assignment]:
    """Infer grids from trap labels such as B7, and set each row's x and y on its grid.

    `axes` holds each label's number as y, and as x the index of its letter in `letters`.
    All sites share one grid, except those whose letters or numbers lie mostly outside it.
    """
    if spacing is None or axes["x"].count() <= (rows["trap"] != "").sum() / 2:
        raise InputError(
            "The captures name traps but give no positions. List the traps in a table of trap, x "
            "and y, and give it with --traps. For a grid labelled A1, A2, …, --spacing is enough, "
            "with --columns trap=HEADING+HEADING if the letter and the number are in two columns."
        )
    common = _axis_ranges(axes.dropna())
    sites: dict[tuple[range, range], list[str]] = {common: []}
    for site, labels in axes.groupby(rows["site"]):
        known = labels.dropna()
        inside = known["x"].isin(common[0]) & known["y"].isin(common[1])
        apart = len(known) >= 5 and inside.mean() < 0.8
        sites.setdefault(_axis_ranges(known) if apart else common, []).append(str(site))
    grids = []
    for (columns, numbers), names in sites.items():
        chosen = rows["site"].isin(names)
        rows.loc[chosen, ["x", "y"]] = spacing * (axes[chosen] - [columns[0], numbers[0]])
        grid = layouts.named_grid([letters[x] for x in columns], list(map(str, numbers)), spacing)
        seen = np.unique(grid.traps_at(positions_of(rows[chosen])))
        cells = np.round(grid.points / spacing)
        if chosen.any():
            has_trap = layouts.cells_with_traps(cells, cells[seen[seen >= 0]])
            grids.append((chosen.to_numpy(), grid.subset(has_trap)))
    return grids


def _axis_ranges(axes: pd.DataFrame) -> tuple[range, range]:
    """Return the columns and the rows that a grid spans, given the x and y of its trap labels.

    Each is the longest run of values with no more than two in a row missing, so that a stray label
    (such as X9 for a trap that nobody noted) does not stretch the grid.
    """
    ranges = []
    for axis in "xy":
        distinct = np.unique(axes[axis]).astype(int)
        run = max(np.split(distinct, np.flatnonzero(np.diff(distinct) > 3) + 1), key=len)
        ranges.append(range(run[0], run[-1] + 1))
    return ranges[0], ranges[1]


def _skipped_letters(raw: RawCaptures) -> list[str]:
    """Return I and O if they caught nothing between two busy lines, since many grids omit them."""
    rows = raw.rows
    axes = [rows["x"] - 1, rows["y"] - 1] if raw.lettered else [parse_grid_labels(rows["trap"]).x]
    return [
        letter
        for letter, index in (("I", 8), ("O", 14))
        for counts in (axis.value_counts() for axis in axes)
        if index not in counts and min(counts.get(index + side, 0) for side in (-1, 1)) >= 5
    ]


def split_by_area_used(rows: pd.DataFrame, chosen: Flags, layout: Layout) -> list[Assignment]:
    """Split the chosen rows by site and session, and return each group with its traps.

    A site, session or year whose captures clearly cover only a part of `layout` gets a new one.
    """
    table = rows.loc[chosen, ["site", "session", "day", "mouse", "x", "y"]]
    table["at_trap"] = (layout.traps_at(positions_of(table)) >= 0) & table["day"].notna()
    starts = table.groupby("site")["day"].transform(lambda day: session_start_days(day.to_numpy()))
    table["start"] = starts.where(table["session"] == "", 0).fillna(0)
    table["year"] = table["start"] // 365.25
    groups = _split_recursively(table, layout, ("site", "session", "year", "start"))
    return [(rows.index.isin(index), traps) for index, traps in groups if len(index)]


def _split_recursively(
    rows: pd.DataFrame, layout: Layout, levels: Sequence[str]
) -> Iterator[tuple["pd.Index[int]", Layout]]:
    """Group the rows by each column of `levels` in turn. Yield each group's index and layout."""
    levels = [level for level in levels if rows[level].nunique() > 1]
    if not levels:
        yield rows.index, layout
        return
    level, caught = levels[0], rows[rows["at_trap"]]
    # The captures of one mouse are not independent, nor are those in one trap on one night.
    mice = caught.drop_duplicates([level, "mouse"])
    mice = mice.drop_duplicates(["site", "session", "day", "x", "y"])
    separate, points, mouse_points = {}, positions_of(caught), positions_of(mice)
    if mice[level].nunique() > 1:
        for group, members in caught.groupby(level).indices.items():
            traps = _traps_outlined_by(points[members], layout)
            inside, in_group = traps.traps_at(mouse_points) >= 0, mice[level].to_numpy() == group
            others = inside[~in_group]
            if _is_confined(int(in_group.sum()), int(others.sum()), len(others)):
                separate[group] = traps
    if separate and len(rest := points[~caught[level].isin(list(separate))]):
        layout = _traps_outlined_by(rest, layout)
    for group, members in rows.groupby(level):
        yield from _split_recursively(members, separate.get(group, layout), levels[1:])


def _traps_outlined_by(points: Floats, layout: Layout) -> Layout:
    """Return the grid that these capture positions outline, or else the traps in their bounds."""
    grid = layouts.infer_grid(points)
    if grid is not None and len(grid.points) >= layouts.MIN_GRID_TRAPS:
        return grid
    margin = layout.spacing / 4
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    within = ((layout.points >= low) & (layout.points <= high)).all(axis=1)
    return layout if within.all() else layout.subset(within)


def _is_confined(mice: int, others_inside: int, others: int) -> bool:
    """Return whether a group's `mice`, all in one area, are more confined than chance allows.

    This is Fisher's exact test against the `others`, of which `others_inside` are in that area.
    """
    log_chance = gammaln(mice + others_inside + 1) - gammaln(others_inside + 1)
    log_chance -= gammaln(mice + others + 1) - gammaln(others + 1)
    significant = log_chance < math.log(_SIGNIFICANCE_LEVEL)
    return bool(significant and others_inside <= _MAX_SHARE_INSIDE * others)
