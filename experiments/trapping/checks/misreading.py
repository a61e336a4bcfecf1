"""Detect capture files that were probably misread, and suggest the cause."""

import re
from collections.abc import Sequence

import pandas as pd

from abm.files.values import MISSING
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

MAX_FAULTY_SHARE = 0.2  # Of the tagged rows of the species.
_MIN_FAULTY_ROWS = 5
_MAX_GROUPS = 60
_UNRECORDED_TRAP = r"(?i)x+|x\d+|[a-j]x|0|-1|-?99+|unk(nown)?"
"""What field workers write when nobody noted the trap. It is not a sign of misreading."""
_GENERAL_CONFLICT_ADVICE = (
    "Several grids or sessions may have been read as one, or the wrong column as the tag or the "
    "date. Name the columns, as in --columns id=HEADING,site=HEADING+HEADING."
)


def in_second_trap(
    tags: "pd.Series[str]", nights: "pd.Series[str]", traps: "pd.Series[str]"
) -> "pd.Series[bool]":
    """Flag the rows whose tag was already recorded in a different trap on the same night."""
    rows = pd.DataFrame({"tag": tags, "night": nights, "trap": traps})
    return rows.duplicated(["tag", "night"]) & ~rows.duplicated()


def diagnose_misreading(
    rows: pd.DataFrame, cells: pd.DataFrame, layouts: Sequence[Layout], survey: Survey
) -> tuple[str | None, list[Note]]:
    """Return an error message if so many rows are faulty that the files were probably misread.

    A row is faulty if it puts a tag in a second trap on one night, matches no trap, or has an
    unreadable time. With fewer faulty rows the message is None, and a note gives their cause if
    it is evident. `cells`, a plain table under its own headings, is searched for a better column.
    """
    reason = rows["reason"]
    if (reason != "").sum() < _MIN_FAULTY_ROWS:  # Every faulty row has been dropped.
        return None, []
    placed = rows[reasons.is_usable(rows, reasons.REPEATED)]
    nights = placed["day"].astype(str) + " " + placed["check"]
    traps = placed["site"] + " " + placed["place"].astype(str)
    conflicts = int(in_second_trap(placed["mouse"], nights, traps).sum())
    unmatched = _unmatched_rows(rows)
    undated = rows[(reason == reasons.NO_DATE) & ~rows["when"].str.lower().isin(MISSING)]
    faults = conflicts + len(unmatched) + len(undated)

    no_species = (reason == reasons.NO_SPECIES) & rows["mouse"].isin(placed["mouse"])
    blank = (reason.isin([reasons.NO_SITE, reasons.NO_DATE]) | no_species).sum() - len(undated)
    tagged = reasons.is_usable(rows, reasons.REPEATED, reasons.NO_DATE, *reasons.UNPLACED)
    total = (tagged | no_species).sum()
    evident: str | None = None
    if blank > max(total / 2, _MIN_FAULTY_ROWS):
        faults = blank
        cause = (
            f"{blank:,} rows lack the date, site or species. If it is written only once, "
            "or in merged cells, fill it down."
        )
    elif faults < _MIN_FAULTY_ROWS:
        return None, []
    elif conflicts >= max(len(unmatched), len(undated)):
        evident = _explain_conflicts(placed["mouse"], nights, traps, cells, survey)
        cause = f"{conflicts:,} rows put a tag in a second trap on one night. "
        cause += evident or _GENERAL_CONFLICT_ADVICE
    elif len(unmatched) >= len(undated):
        evident = _explain_misspelt_traps(unmatched, layouts)
        cause = f"{len(unmatched):,} rows match no trap. "
        cause += evident or _explain_unmatched(unmatched, cells, layouts)
    else:
        cause = (
            f"{len(undated):,} rows have an unreadable time, such as "
            f"'{undated['when'].iloc[0][:30]}'. Write dates like 2021-03-25 and occasions as "
            "numbers, or name another column with --columns date=HEADING."
        )
    if faults <= MAX_FAULTY_SHARE * total:
        return None, [ReadingNote.LIKELY_CAUSE(cause=cause)] if evident else []
    return f"The files were probably misread: of {total:,} rows with a tag, {cause}", []


def _unmatched_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that record a trap or a position, yet match no known trap."""
    causes = [reasons.UNKNOWN_TRAP, reasons.NO_TRAPS, reasons.UNREADABLE_POSITION]
    rows = rows[rows["reason"].isin(causes)]
    no_name = rows["trap"].str.fullmatch(_UNRECORDED_TRAP) | rows["trap"].str.lower().isin(MISSING)
    return rows[~no_name | rows["x"].notna() | rows["garbled"]]


def _explain_conflicts(
    mice: "pd.Series[str]",
    nights: "pd.Series[str]",
    traps: "pd.Series[str]",
    cells: pd.DataFrame,
    survey: Survey,
) -> str | None:
    """Return advice that names an unused column which explains tags in two traps, or None."""
    before, remedies = in_second_trap(mice, nights, traps).sum(), []
    for heading, column in cells.items():
        values = column[mice.index]
        if heading not in survey.headings and 1 < values.nunique() <= _MAX_GROUPS:
            after = in_second_trap(mice, nights + " " + values, traps).sum()
            # A grid is shared by many rows of a night, whereas a weight differs in most.
            shared = values.groupby(nights).nunique().sum() < len(values) / 2
            if after <= before / 10 and (shared or values.nunique() <= 6):
                remedies.append((values.nunique(), str(heading)))
    if not remedies:
        return None
    heading = min(remedies)[1]

    def option(role: str) -> str:
        """Return the --columns option that adds the explaining column to a role."""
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


def _explain_unmatched(rows: pd.DataFrame, cells: pd.DataFrame, layouts: Sequence[Layout]) -> str:
    """Return the likeliest reason why these rows match no trap, with advice for the user."""
    first, commonest = rows.iloc[0], rows["reason"].mode()[0]
    if commonest == reasons.NO_TRAPS:
        lost = rows[rows["reason"] == commonest]
        names = ", ".join((lost["site"] + " " + lost["session"]).str.strip().unique()[:5])
        return f"No traps are listed for their site or session ({names}). List them by that name."
    if commonest == reasons.UNREADABLE_POSITION:
        return (
            f"Their x or y is not a number, as in line {first['line']}. "
            "Name the right columns with --columns x=HEADING,y=HEADING."
        )
    known = {name.casefold(): name for layout in layouts for name in layout.names}
    if not known or (rows["trap"] == "").mean() > 0.5:
        return (
            f"No trap stands at positions such as {first['x']:.10g}, {first['y']:.10g}. Check that "
            "both files have the same units, origin and order of x and y."
        )
    for heading, column in cells.items():
        matches = column[rows.index].str.casefold().isin(list(known)).mean() > 0.9
        if matches and column.nunique() > len(known) / 4:
            return (
                f"The column '{heading}' does match. If it is the trap, give "
                f'--columns "trap={heading}".'
            )
    return (
        f"They name traps such as {', '.join(rows['trap'].unique()[:4])}, and the layout has "
        f"{', '.join(list(known.values())[:4])}, …. List every trap with --traps, in a file for "
        "each session or site if they differ, or tell grids apart with a `site` column."
    )


def _explain_misspelt_traps(rows: pd.DataFrame, layouts: Sequence[Layout]) -> str | None:
    """Return advice if most rows name a listed trap but for zeros or punctuation, else None."""
    listed = {_strip_name(name): name for layout in layouts for name in layout.names}
    names = rows.loc[rows["reason"] == reasons.UNKNOWN_TRAP, "trap"]
    misspelt = sorted(name for name in set(names) if listed.get(_strip_name(name), name) != name)
    if names.isin(misspelt).sum() <= len(rows) / 2:
        return None
    meanings = ", ".join(listed[_strip_name(name)] for name in misspelt[:9])
    return (
        f"Trap names are compared as text: {', '.join(misspelt[:9])} may mean {meanings}. "
        "Write them alike in both files."
    )


def _strip_name(name: str) -> str:
    """Reduce a name to its lower-case letters and its numbers, without leading zeros."""
    parts = re.findall(r"\d+|[^\W\d_]+", name.casefold())
    return "".join(part.lstrip("0") or "0" for part in parts)
