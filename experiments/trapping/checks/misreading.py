"""A reading that defeats itself, and its likely cause."""

import re
from collections.abc import Sequence

import pandas as pd

from abm.files.values import MISSING
from abm.notes import Note
from experiments.trapping.checks import reasons
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

MOST_AT_FAULT = 0.2
"""As a share of the tagged rows of the species."""
_FEWEST_AT_FAULT = 5
_NOT_NOTED = r"(?i)x+|x\d+|[a-j]x|0|-1|-?99+|unk(nown)?"
"""What field workers write for a trap that nobody noted. It is no sign of a misreading."""
_MOST_GROUPS = 60
_MERGED = (
    "Several grids or sessions may be read as one, or the wrong column as the tag or the date. "
    "Name them, as in --columns id=HEADING,site=HEADING+HEADING."
)


def conflicts(
    tags: "pd.Series[str]", nights: "pd.Series[str]", traps: "pd.Series[str]"
) -> "pd.Series[bool]":
    """Flag the rows whose tag was in another trap that night. Mere copies are no conflict."""
    rows = pd.DataFrame({"tag": tags, "night": nights, "trap": traps})
    return rows.duplicated(["tag", "night"]) & ~rows.duplicated()


def misreading(
    rows: pd.DataFrame, cells: pd.DataFrame, layouts: Sequence[Layout], survey: Survey
) -> tuple[str | None, list[Note]]:
    """Say why the files must have been misread, if too many rows conflict or match no trap.

    Where they are too few for that, but have one evident cause, it is given as a note.
    `cells` are those of a plain table, under its own headings, and may hold the remedy.
    """
    reason = rows["reason"]
    judged = reason.isin(["", reasons.REPEATED, reasons.NO_DATE, *reasons.UNPLACED])
    placed = rows[reason.isin(["", reasons.REPEATED])]
    nights = placed["day"].astype(str) + " " + placed["check"]
    traps = placed["site"] + " " + placed["place"].astype(str)
    unmatched = rows[
        reason.isin([reasons.UNKNOWN_TRAP, reasons.NO_TRAPS, reasons.UNREADABLE_POSITION])
    ]
    unnoted = unmatched["trap"].str.fullmatch(_NOT_NOTED) | unmatched["trap"].str.lower().isin(
        MISSING
    )
    unmatched = unmatched[~unnoted | unmatched["x"].notna() | unmatched["garbled"]]
    undated = rows[(reason == reasons.NO_DATE) & ~rows["when"].str.lower().isin(MISSING)]
    clashes = int(conflicts(placed["mouse"], nights, traps).sum())
    faults = clashes + len(unmatched) + len(undated)
    blank = (reason == reasons.NO_SITE).sum() + (reason == reasons.NO_DATE).sum() - len(undated)
    unnamed = (reason == reasons.NO_SPECIES) & rows["mouse"].isin(placed["mouse"])
    blank, judged = blank + unnamed.sum(), judged | unnamed
    evident: str | None = None
    if blank > max(judged.sum() / 2, _FEWEST_AT_FAULT):
        faults = blank
        cause = (
            f"{blank:,} rows lack the date, site or species. If it is written only once, "
            "or in merged cells, fill it down."
        )
    elif faults < _FEWEST_AT_FAULT:
        return None, []
    elif clashes >= max(len(unmatched), len(undated)):
        evident = _conflict_cause(placed["mouse"], nights, traps, cells, survey)
        cause = f"{clashes:,} rows put a tag in a second trap on one night. {evident or _MERGED}"
    elif len(unmatched) >= len(undated):
        evident = _spelt_otherwise(unmatched, layouts)
        cause = f"{len(unmatched):,} rows match no trap. "
        cause += evident or _unmatched_cause(unmatched, cells, layouts)
    else:
        cause = (
            f"{len(undated):,} rows have a time such as '{undated['when'].iloc[0][:30]}'. "
            "Write dates like 2021-03-25 and occasions as numbers, or name another column with "
            "--columns date=HEADING."
        )
    if faults <= MOST_AT_FAULT * judged.sum():
        return None, [ReadingNote.LIKELY_CAUSE(cause=cause)] * bool(evident)
    return f"The files were probably misread: of {judged.sum():,} with a tag, {cause}", []


def _conflict_cause(
    mice: "pd.Series[str]",
    nights: "pd.Series[str]",
    traps: "pd.Series[str]",
    cells: pd.DataFrame,
    survey: Survey,
) -> str | None:
    """Look for a column with few values that tells the conflicting rows apart."""
    before, remedies = conflicts(mice, nights, traps).sum(), []
    for heading, column in cells.items():
        values = column[mice.index]
        if heading not in survey.headings and 1 < values.nunique() <= _MOST_GROUPS:
            left = conflicts(mice, nights + " " + values, traps).sum()
            if left <= before / 10 and _is_a_group(values, mice, nights):
                remedies.append((values.nunique(), str(heading)))
    if not remedies:
        return None
    heading = min(remedies)[1]

    def option(role: str) -> str:
        parts = [survey.columns.get(role), heading]
        return f'--columns "{role}={"+".join(filter(None, parts))}"'

    time = (
        f"counts the nights from each date, give {option('date')}"
        if survey.dated
        else f"names sessions, give {option('session')}"
    )
    return (
        f"The column '{heading}' tells them apart. If it names grids, give {option('site')}; "
        f"if it {time}; if it is part of the tag, give {option('id')}."
    )


def _is_a_group(values: "pd.Series[str]", mice: "pd.Series[str]", nights: "pd.Series[str]") -> bool:
    """Tell a grid or a session from a measure such as weight, which parts any two rows."""
    return bool(values.groupby(nights).nunique().sum() < len(mice) / 2 or values.nunique() <= 6)


def _unmatched_cause(rows: pd.DataFrame, cells: pd.DataFrame, layouts: Sequence[Layout]) -> str:
    first, commonest = rows.iloc[0], rows["reason"].mode()[0]
    if commonest == reasons.NO_TRAPS:
        lost = rows[rows["reason"] == commonest]
        names = ", ".join((lost["site"] + " " + lost["session"]).str.strip().unique()[:5])
        return f"No traps are listed for their site or session ({names}). List them by that name."
    if commonest == reasons.UNREADABLE_POSITION:
        return (
            f"Their x or y is no number, as in line {first['line']}. "
            "Name the right columns with --columns x=HEADING,y=HEADING."
        )
    known = {name.casefold(): name for layout in layouts for name in layout.names}
    if not known or (rows["trap"] == "").mean() > 0.5:
        return (
            f"No trap stands at positions such as {first['x']:.10g}, {first['y']:.10g}. Check that "
            "both files have the same units, origin and order of x and y."
        )
    for heading, column in cells.items():
        if (
            column[rows.index].str.casefold().isin(list(known)).mean() > 0.9
            and column.nunique() > len(known) / 4
        ):
            return f"The column '{heading}' does. If it is the trap, give --columns trap={heading}."
    return (
        f"They name traps such as {', '.join(rows['trap'].unique()[:4])}, and the layout has "
        f"{', '.join(list(known.values())[:4])}, …. List every trap with --traps, in a file for "
        "each session or site if they differ, or tell grids apart with a `site` column."
    )


def _spelt_otherwise(rows: pd.DataFrame, layouts: Sequence[Layout]) -> str | None:
    """Look for traps whose names differ from the listed ones only in zeros and punctuation."""
    bare = {_bare(name): name for layout in layouts for name in layout.names}
    names = rows.loc[rows["reason"] == reasons.UNKNOWN_TRAP, "trap"]
    odd = sorted(name for name in names.unique() if bare.get(_bare(name), name) != name)
    if names.isin(odd).sum() <= len(rows) / 2:
        return None
    meanings = ", ".join(bare[_bare(name)] for name in odd[:9])
    return f"Names are text: {', '.join(odd[:9])} may mean {meanings}. Write them alike."


def _bare(name: str) -> str:
    """Reduce a name to its letters and numbers, without leading zeros."""
    return "".join(
        part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", name.casefold())
    )
