"""Find the further columns that a plain table needs to separate its sites and sessions.

Examples are a trapping web within a location, and a season within a year. `rows` is the common
table of `rows.new_rows`, and `spare` holds the input's columns that have no role yet.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.trapping.checks.misreading import in_second_trap
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled, join_labels
from experiments.trapping.readers.rows import is_tag

_VAGUE_PLACES = re.compile(
    r"(transect|line|trapline|area|block|replicate|session|region|habitat|farm|forest|wood"
    r"|island|enclosure)(id|no|name)?"
)
_WITHIN_A_GRID = re.compile(r"(transect|line|trapline|session).*")
_TIME_OF_DAY = r"(?i)[ap]\.?m\.?|morning|noon|afternoon|evening|night|day|dawn|dusk"
_CHECK_HEADINGS = (
    *("time", "check", "trapcheck", "checktime", "ampm", "timeofday"),
    *("checkno", "checknumber", "capturetime", "hour", "round"),
)
_MIN_OVERLAP = 0.1
"""Groups of rows share traps or nights if more than this share of the rows is in the overlap."""


def _is_time_of_day(cells: "pd.Series[str]") -> bool:
    """Return whether most cells are words such as "AM" or "evening"."""
    return bool(cells.str.fullmatch(_TIME_OF_DAY).mean() > 0.5)


def table_name(source: str) -> str:
    """Return a table's short name: that of its sheet, or of its file without the suffix."""
    sheet = re.search(r" \[(.+)\]$", source)
    return sheet[1] if sheet else PurePath(source).stem


def short_names(sources: Sequence[str]) -> list[str]:
    """Return each source's file name, with as many of its folders as tell it from the others."""
    paths = [PurePath(source).parts for source in sources]
    for depth in range(1, max(map(len, paths)) + 1):
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(set(paths)):
            break
    return names


def check_columns(rows: pd.DataFrame, spare: pd.DataFrame) -> list[str]:
    """Return the spare columns that tell apart the checks at which a tag was caught on one day.

    An occasion number counts as a check only if the dates are mostly consecutive. Otherwise one
    date may stand for a whole session.
    """
    names = [name for name in spare if name in _CHECK_HEADINGS]
    for name in ("session", "period", "occasion"):
        if name in spare and _is_time_of_day(spare[name]):
            names.append(name)
    steps = np.diff(np.unique(rows["day"].dropna()))
    if "occasion" in spare and len(steps) and np.mean(steps == 1) >= 0.5:
        names.append("occasion")
    tagged = rows[is_tag(rows["id"])]
    keys = [tagged[key] for key in ("site", "session", "day", "id")]
    return [
        name
        for name in dict.fromkeys(names)
        if (spare[name][tagged.index].groupby(keys).nunique() > 1).any()
    ]


def further_session_columns(rows: pd.DataFrame, spare: pd.DataFrame) -> list[str]:
    """Return the spare columns, such as a year, in each value of which the occasions restart."""
    columns, nights = [], _night_keys(rows)
    for name in roles.session_headings(list(spare)):
        values_per_night = spare[name].where(is_filled).groupby(nights).transform("nunique")
        if (values_per_night > 1).mean() > _MIN_OVERLAP and not _is_time_of_day(spare[name]):
            columns.append(name)
            nights = join_labels([nights, spare[name]])
    return columns


def further_site_columns(
    rows: pd.DataFrame, spare: pd.DataFrame, trap_file_sites: Collection[str]
) -> list[str]:
    """Return the spare columns that separate grids which share trap names or positions.

    Values that are trapped on the same nights could also be parts of one grid, so they need more
    evidence: either mice stay within one value, or the column explains tags in two traps at once.
    """
    columns, refined = [], rows  # The sites of `refined` include the columns found so far.
    site_headings = roles.site_headings(list(spare))
    for name in [*site_headings, *filter(_VAGUE_PLACES.fullmatch, spare)]:
        values = spare[name].str.casefold()
        sites_are_listed = refined["site"].str.casefold().isin(trap_file_sites).mean() > 0.5
        matches_trap_file = values.isin(trap_file_sites).mean() > 0.5 and not sites_are_listed
        if not _groups_share_traps(refined, values):
            separate = False
        elif not _groups_share_nights(refined, values):
            separate = name in site_headings
        else:
            separate = _mice_stay_in_groups(rows, values) or (
                not _WITHIN_A_GRID.fullmatch(name) and _groups_explain_conflicts(refined, values)
            )
        if separate or (matches_trap_file and name in site_headings):
            columns.append(name)
            refined = refined.assign(site=join_labels([refined["site"], values]))
    return columns


def possible_trap_name_columns(rows: pd.DataFrame, spare: pd.DataFrame) -> list[str]:
    """Return spare columns like `line` that vary for one trap name, and so may be part of it."""
    if rows["x"].notna().any():
        return []
    names = [name for name in ("transect", "line", "trapline", "row", "column") if name in spare]
    return [name for name in names if _groups_share_traps(rows, spare[name])]


def tables_are_sites(rows: pd.DataFrame) -> bool | None:
    """Return whether each file or sheet is a separate grid, or None if that is uncertain.

    They may be if they use the same traps on the same nights, and either share no tag or put tags
    in two traps at once. They are if named like grids, or if they often catch in an occupied trap.
    """
    files = rows["file"]
    if not (_groups_share_traps(rows, files) and _groups_share_nights(rows, files)):
        return False
    tagged = rows[is_tag(rows["id"])]
    conflicts = _groups_explain_conflicts(rows, files)
    if not conflicts and tagged.groupby("id")["file"].nunique().max() > 1:
        return False
    names = [table_name(file).casefold() for file in files.unique()]
    if all(re.search("|".join(roles.HEADINGS["site"]), name) for name in names):
        return True
    nights, traps = _night_keys(tagged), _trap_keys(tagged)
    occupied = join_labels([nights, traps]).duplicated().sum()
    occupied_within_files = join_labels([nights, tagged["file"], traps]).duplicated().sum()
    return True if occupied > 3 * occupied_within_files + 4 and not conflicts else None


def warn_of_reversed_nesting(rows: pd.DataFrame, session: str, occasion: str) -> Iterator[Note]:
    """Warn if the sessions restart within each occasion, judging by the order of the rows.

    `session` and `occasion` are the headings of the two columns.
    """
    tagged = rows.assign(number=pd.to_numeric(rows["session"], errors="coerce"))[is_tag(rows["id"])]
    by_tag = tagged.groupby(["site", "id"])
    restarts = (by_tag["number"].diff() < 0).sum()
    if restarts >= 10 and restarts > 10 * (by_tag["day"].diff() < 0).sum():
        yield ReadingNote.CHECKS_AS_SESSIONS(session=session, occasion=occasion)


def _night_keys(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return a string for each row that identifies its site, session and night."""
    return join_labels([rows["site"], rows["session"], rows["when"]])


def _trap_keys(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return a string for each row that identifies its trap: the position, or else the name."""
    position = rows["x"].astype(str).fillna("") + " " + rows["y"].astype(str).fillna("")
    return position.where(rows["x"].notna(), rows["trap"].str.casefold())


def _groups_share_traps(rows: pd.DataFrame, by: "pd.Series[str]") -> bool:
    """Return whether rows with different values of `by` often name the same trap at a site."""
    traps = _trap_keys(rows)
    groups_per_trap = by.where(is_filled).groupby([rows["site"], traps]).transform("nunique")
    return bool((groups_per_trap[traps != ""] > 1).mean() > _MIN_OVERLAP)


def _groups_share_nights(rows: pd.DataFrame, by: "pd.Series[str]") -> bool:
    """Return whether rows with different values of `by` often fall on the same night at a site."""
    groups_per_night = by.groupby([rows["site"], rows["session"], rows["day"]]).transform("nunique")
    return bool((groups_per_night > 1).mean() > _MIN_OVERLAP)


def _groups_explain_conflicts(rows: pd.DataFrame, by: "pd.Series[str]") -> bool:
    """Return whether grouping the rows by `by` removes most cases of a tag in two traps.

    Cases are counted by night, and also by check, since mice move between the checks of a day.
    """
    tagged, nights, traps = is_tag(rows["id"]), _night_keys(rows), _trap_keys(rows)
    for times in (nights, join_labels([nights, rows["check"]])):
        before = in_second_trap(rows["id"], times, traps)[tagged].sum()
        after = in_second_trap(rows["id"], join_labels([times, by]), traps)[tagged].sum()
        if before > 2 * after + 4:
            return True
    return False


def _mice_stay_in_groups(rows: pd.DataFrame, by: "pd.Series[str]") -> bool:
    """Return whether at least 95% of recaptures have a value of `by` that the tag had before."""
    tagged = rows.assign(group=by)[is_tag(rows["id"])]
    recaptures = tagged.duplicated(["site", "session", "id"]).sum()
    in_same_group = tagged.duplicated(["site", "session", "id", "group"]).sum()
    return bool(in_same_group >= 0.95 * recaptures > 0)
