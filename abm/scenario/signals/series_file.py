"""Read an index series from a file: choose its table, rows and column, and drop its fill values.

A *fill value* is a number such as −999 that a data provider writes where a value is missing.
Throughout, `key` is the dotted key of the forcing, such as "forcing.0", for messages.
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import name_columns, normalise
from abm.files.tables import TextTable, read_table, visible_sheets
from abm.files.text import check_backslashes
from abm.files.values import to_number
from abm.formatting import number
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.forcing import Series
from abm.scenario.notes import SeriesNote
from abm.scenario.signals.noaa_tables import read_blocks
from abm.scenario.signals.series_dates import (
    CALENDAR,
    DAY_OF_YEAR,
    MONTHS,
    YEAR,
    find_column,
    read_periods,
)
from abm.scenario.signals.series_levels import MAX_SOURCES, MIN_ROWS, SourceLevels, measure_levels

USUAL_COLUMNS = ("factor", "anom", "anomaly", "oni", "ndvi", "value", "index")  # best first
MAX_LISTED = 30
NEARLY_A_YEAR = 330  # days, from the first month of a year to the last

# Runs of nines, NCEI's other codes, the limits of integer types, and MODIS's fill values.
_USUAL_FILL_VALUE = re.compile(
    r"-?9{2,}(\.9+)?|-?9\.9+|-9|-(7777|8888|3000|28672)|-?3276[678]|65535|255"
)
SCALED_MODIS_FILL = -0.3  # valid vegetation indices are −0.2 or more
HUGE = 1e19
ALWAYS_SUSPECT = (-99, -99.9, -99.99, -999, -999.9, -9999, -32768)
TOO_FEW_FOR_OUTLIERS = 8  # distinct values


@dataclass(frozen=True)
class IndexSeries:
    """The values of an index in order of time. Each applies to the period `begins`–`ends`.

    Times are in days since 1970 if the series is `dated`, and otherwise in the time of the run.
    """

    name: str
    begins: Array
    ends: Array
    values: Array
    dated: bool
    notes: tuple[Note, ...] = ()

    @property
    def times(self) -> Array:
        """The middle of each value's period."""
        return (self.begins + self.ends) / 2


def read_index(series: Series, key: str) -> IndexSeries:
    """Read the index that a series forcing names, with one value for each date or time."""
    path, notes = Path(series.file), list[Note]()
    table, stated_fill = _open_table(series, key, notes)
    table, all_rows = _qualify_repeated_headings(table), len(table.cells)
    if series.where:
        table = _select_rows(table, series.where, key)
        notes.append(SeriesNote.SELECTED(key=key, kept=len(table.cells), rows=all_rows))
    if series.column is None:
        table = _unpivot_months(table)
        name = _guess_value_column(table, key)
    else:
        name = _named_column(table, series.column, f"{key}.column")
    values, heading = table.numbers(name), table.headings[name]

    values[np.isin(values, [] if series.nodata is None else series.nodata)] = np.nan
    values[values == stated_fill] = np.nan
    if np.isinf(values).any():
        line = table.cells.index[np.isinf(values)][0]
        raise InputError(f"{path}, line {line} has an infinite value. Correct or empty the cell.")
    if not isinstance(series.nodata, list):
        fills, fill_notes = _find_fill_values(values, heading, path.name, key)
        values[np.isin(values, fills)] = np.nan
        notes += fill_notes
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{path} has no values under {heading!r}. Check {key}.column.")

    dated_cells = table.cells[known].drop(columns=[name] if name in DAY_OF_YEAR else [])
    table, values = replace(table, cells=dated_cells), values[known]
    begins, ends, dated = read_periods(table, series.date_order, key)
    if np.isnan(begins).any():
        line = table.cells.index[np.isnan(begins)][0]
        raise InputError(f"{path}, line {line} has a value but no date or time. Add it.")

    labels = replace(table, cells=table.cells.drop(columns=[name, *CALENDAR], errors="ignore"))
    if series.align is None:
        change = _find_change_of_level(labels, begins, values, dated, key)
        notes += [change] if change else []
    else:
        change, (values, alignment_notes) = None, _align(table, series.align, begins, values, key)
        notes += alignment_notes

    _, first, date_of_row, rows = np.unique(
        begins, return_index=True, return_inverse=True, return_counts=True
    )
    if series.repeats == "mean":
        notes.append(SeriesNote.AVERAGED(file=path.name, fewest=rows.min(), most=rows.max()))
    if series.repeats == "mean" or series.align is not None:
        values = (np.bincount(date_of_row, values) / rows)[date_of_row]
    elif (clash := np.flatnonzero(values != values[first[date_of_row]])).size:
        one, other = table.cells.index[[first[date_of_row[clash[0]]], clash[0]]]
        advice = f'Take their mean with {key}.repeats = "mean".' if change is None else change
        choice = _suggest_rows(labels, begins, values, clash[0], key)
        raise InputError(
            f"{table.source}, lines {one} and {other} give two values for one date. {advice} "
            f"Or {choice}."
        )
    return IndexSeries(heading, begins[first], ends[first], values[first], dated, tuple(notes))


def _find_change_of_level(
    labels: TextTable, times: Array, values: Array, dated: bool, key: str
) -> Note | None:
    """Return a note on the first column of labels whose sources change the level of the series."""
    counts = labels.cells.nunique()
    for name in counts[counts.between(2, min(MAX_SOURCES, len(values) / 2))].index:
        cells, heading = labels.cells[name], labels.headings[name] or name
        is_measurement = cells.str.fullmatch(r"-?\d*[.,]\d*[1-9]\d*").any()
        if is_measurement or name in DAY_OF_YEAR:
            continue
        levels = measure_levels(cells, times, values)
        if levels.distort(NEARLY_A_YEAR if dated else 0):
            file, listed = Path(labels.source).name, _list_levels(levels)
            return SeriesNote.LEVELS_DIFFER(
                file=file, column=heading, levels=listed, key=key, quoted=_quote(heading)
            )
    return None


def _align(
    table: TextTable, heading: str, times: Array, values: Array, key: str
) -> tuple[Array, list[Note]]:
    """Bring the sources that a column names to one level. Return the values, and notes."""
    cells = table.text(_named_column(table, heading, f"{key}.align"))
    if cells.nunique() > MAX_SOURCES:
        raise InputError(
            f"{key}.align: {table.source} has {cells.nunique():,} different labels under "
            f"{heading}, and at most {MAX_SOURCES} can be aligned. Name the column of sensors."
        )
    levels, file = measure_levels(cells, times, values), Path(table.source).name
    rows = np.bincount(levels.source)
    if rows.min() < MIN_ROWS and not levels.overlapping:
        raise InputError(
            f"{key}.align: {table.source} has too few rows with {levels.names[rows.argmin()]!r} "
            f"under {heading} to measure their level. Correct that label, or remove the rows."
        )
    notes = [SeriesNote.ALIGNED(file=file, column=heading, levels=_list_levels(levels))]
    if not levels.overlapping:
        notes.append(SeriesNote.ALIGNED_BY_MEANS(file=file, column=heading))
    return levels.aligned, notes


def _list_levels(levels: SourceLevels) -> str:
    """List the sources with their relative levels, as in "old × 0.6, new × 1"."""
    return ", ".join(
        f"{name} × {number(np.exp(offset))}" if levels.scaled else f"{name} {offset:+.3g}"
        for name, offset in zip(levels.names, levels.offsets, strict=True)
    )


def _suggest_rows(labels: TextTable, times: Array, values: Array, row: int, key: str) -> str:
    """Suggest a `where` that leaves one value for each date, and keeps the date of this row."""
    row = int(np.flatnonzero(times == times[row])[0])
    columns = [column for _, column in labels.cells.items() if 2 * column.nunique() <= len(column)]
    # Prefer the column that separates most rows of one date, and then the one with fewest labels.
    columns.sort(key=lambda cells: (-len(set(zip(times, cells, strict=True))), cells.nunique()))
    kept, conditions = np.ones(len(times), dtype=bool), []
    for cells in columns:
        same = (cells == cells.iloc[row]).to_numpy()
        if not same[kept].all():
            kept &= same
            heading = labels.headings[str(cells.name)] or str(cells.name)
            conditions.append(f"{_quote(heading)} = {_quote(cells.iloc[row])}")
        if conditions and pd.Series(values[kept]).groupby(times[kept]).nunique().max() == 1:
            return f"choose rows, as with {key}.where = {{ {', '.join(conditions)} }}"
    return "keep one row for each date"


def _quote(text: str) -> str:
    """Return a text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def _open_table(series: Series, key: str, notes: list[Note]) -> tuple[TextTable, float | None]:
    """Return the sheet or NOAA block that holds the series, and any fill value the file states."""
    path = Path(series.file)
    check_backslashes(path)
    expected = {*CALENDAR, *DAY_OF_YEAR, *USUAL_COLUMNS, *MONTHS, normalise(series.column or "")}
    sheets = visible_sheets(path)
    blocks = read_blocks(sheets[0].lines) if sheets else []
    titles = [block.title for block in blocks] or [sheet.name for sheet in sheets]
    chosen = 0
    if len(titles) > 1:
        if blocks or series.block is not None:
            matches = _matching_tables(titles, series.block)
            if len(matches) != 1:
                listing = "; ".join(f"{n}, {name[-80:]!r}" for n, name in enumerate(titles[:20], 1))
                raise InputError(
                    f"{path} holds {len(titles)} tables: {listing}. Choose one as {key}.block, by "
                    "its number or by a word that only its title has."
                )
            chosen = matches[0]
        else:
            known = [len(expected.intersection(sheet.header(expected) or ())) for sheet in sheets]
            chosen = known.index(max(known))
        notes.append(
            SeriesNote.BLOCK(file=path.name, title=titles[chosen], blocks=len(titles), key=key)
        )
    elif titles and series.block not in (None, 1) and not _matching_tables(titles, series.block):
        raise InputError(f"{path} holds one table. Remove {key}.block.")
    if blocks:
        return blocks[chosen].table(path), blocks[chosen].nodata
    if len(sheets) < 2:
        return read_table(path, expect=expected), None
    if (table := sheets[chosen].table(expected)) is None:
        raise InputError(f"{sheets[chosen].source} has no row of column headings. Add one.")
    return table, None


def _matching_tables(titles: list[str], wanted: int | str | None) -> list[int]:
    """Return the positions of the tables that match a number from 1, a title, or part of one."""
    if not isinstance(wanted, str):
        return [n for n in range(len(titles)) if wanted in (None, n + 1)]
    words = " ".join(wanted.casefold().split())
    matches = [n for n, title in enumerate(titles) if words in title.casefold()]
    return [n for n in matches if titles[n].casefold() == words] or matches


def _qualify_repeated_headings(table: TextTable) -> TextTable:
    """Prefix each repeated heading with the last unique heading before it, as in `NINO3.4 ANOM`."""
    written = {name: table.headings[name] for name in table.cells.columns}
    counts = Counter(map(normalise, written.values()))
    headings, last = {}, ""
    for name, heading in written.items():
        if counts[normalise(heading)] == 1 or not heading:
            last = "" if name in CALENDAR else heading
        elif last:
            heading = f"{last} {heading}"
        headings[name] = heading
    if headings == written:
        return table
    names = name_columns(list(headings.values()))
    by_name = dict(zip(names, headings.values(), strict=True))
    return replace(table, cells=table.cells.set_axis(names, axis=1), headings=by_name)


def _select_rows(table: TextTable, where: Mapping[str, object], key: str) -> TextTable:
    """Keep the rows whose cell under each heading in `where` has one of the wanted values."""
    for heading, wanted in where.items():
        cells = table.text(_named_column(table, heading, f"{key}.where"))
        kept = np.zeros(len(cells), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            matching = [cell for cell in cells.unique() if _cell_equals(cell, value)]
            if not matching:
                raise InputError(
                    f"{key}.where: no row of {table.source} has {value!r} under {heading}. "
                    f"It has: {', '.join(cells.unique()[:MAX_LISTED])}."
                )
            kept |= cells.isin(matching).to_numpy()
        table = replace(table, cells=table.cells[kept])
    return table


def _cell_equals(cell: str, value: object) -> bool:
    """Compare a cell with a text, ignoring case, or with a number, allowing a decimal comma."""
    if isinstance(value, str):
        cell, value = (unicodedata.normalize("NFKC", t.strip().casefold()) for t in (cell, value))
        return cell == value
    return to_number(cell.replace(",", "."), ".") == value


def _unpivot_months(table: TextTable) -> TextTable:
    """Reshape a table with a column for each month to one row per month. Leave others unchanged."""
    months = {name[:3]: name for name in table.headings if name[:3] in MONTHS}
    year = find_column(table, YEAR)
    if year is None or len(months) != 12:
        return table
    labels = {
        name: table.cells[name]
        for name in table.headings
        if name not in (*CALENDAR, *months.values(), "value") and not _has_numbers(table, name)
    }
    parts = [
        pd.DataFrame({"year": table.text(year), "month": month, "value": table.text(name)} | labels)
        for month, name in months.items()
    ]
    headings = {name: table.headings[name] if name in labels else name for name in parts[0]}
    return replace(table, cells=pd.concat(parts), headings=headings)


def _named_column(table: TextTable, heading: str, key: str) -> str:
    """Return the column with this heading, or else the only one whose heading has these words."""
    if heading in table:
        return normalise(heading)
    words = _padded_words(heading)
    matches = [name for name, written in table.headings.items() if words in _padded_words(written)]
    if len(matches) > 1:
        choices = ", ".join(table.headings[name] for name in matches[:MAX_LISTED])
        raise InputError(
            f"{table.source} has several columns matching {heading!r}: {choices}. "
            f"Name one in {key}."
        )
    return matches[0] if matches else heading


def _padded_words(heading: str) -> str:
    """Return a heading's lower-case words between spaces, so that `in` matches only whole words."""
    return " ".join(["", *re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+", heading.casefold()), ""])


def _guess_value_column(table: TextTable, key: str) -> str:
    """Return the only numeric column, or the one with a usual heading. Refuse if ambiguous."""
    numeric = [
        name
        for name, heading in table.headings.items()
        if heading and name not in CALENDAR and _has_numbers(table, name)
    ]
    numeric = [name for name in numeric if not _may_be_dates(table, name)] or numeric
    usual = [name for name in USUAL_COLUMNS if name in numeric]
    if len(numeric) == 1 or (len(usual) == 1 and usual != ["index"]) or "factor" in usual:
        return (usual or numeric)[0]
    choices = ", ".join(table.headings[name] for name in numeric[:MAX_LISTED])
    if not numeric:
        raise InputError(f"{table.source} has no column of numbers beside its dates. Add one.")
    raise InputError(f"{table.source} has several series: {choices}. Choose one as {key}.column.")


def _may_be_dates(table: TextTable, name: str) -> bool:
    """Return whether a column holds days of the year or written dates, and so is not the index."""
    written = "date" in name and table.cells[name].str.match(r"\d+[-/.]\w+[-/.]\d").any()
    return name in DAY_OF_YEAR or bool(written)


def _has_numbers(table: TextTable, name: str) -> bool:
    """Return whether any cell of a column starts with a number."""
    return bool(table.cells[name].str.match(r"\W*\d").any())


def _find_fill_values(
    values: Array, heading: str, file: str, key: str
) -> tuple[list[float], list[Note]]:
    """Return the common fill values that lie apart from the data, with notes for the user.

    A common fill value among the data is an error. So is an outlier that lies below the other
    values by 10 times their range, or above them by 100 times. A milder outlier gets a note.
    """
    distinct = np.unique(values[~np.isnan(values)])
    usual = np.array([bool(_USUAL_FILL_VALUE.fullmatch(f"{v:.10g}")) for v in distinct], bool)
    usual |= abs(distinct) >= HUGE
    if re.search(r"(?i)(nd|e)vi(?![a-z])", heading) and (distinct < 0).sum() == 1:
        usual |= distinct == SCALED_MODIS_FILL
    fills = [float(value) for value in distinct[usual] if _lies_apart(value, distinct[~usual])]
    notes = [
        SeriesNote.FILL_VALUE(file=file, value=value, count=int((values == value).sum()), key=key)
        for value in fills
    ]
    data = distinct[~np.isin(distinct, fills)]
    doubtful = list(data[np.isin(data, ALWAYS_SUSPECT)])
    if len(data) > TOO_FEW_FOR_OUTLIERS:
        lowest = _distance_outside(data[0], data[1:])
        highest = _distance_outside(data[-1], data[:-1])
        # Rain and counts have long upper tails, so a high value must lie much further out.
        if lowest > 10:
            doubtful.append(data[0])
        if highest > 100:
            doubtful.append(data[-1])
        alone_below_zero = data[0] <= -1 and data[1] >= 0 and data[0] % 1 == 0
        if lowest > 1 or alone_below_zero:
            notes.append(SeriesNote.OUTLIER(file=file, value=data[0], key=key))
        if highest > 5:
            notes.append(SeriesNote.OUTLIER(file=file, value=data[-1], key=key))
    if doubtful:
        raise InputError(
            f"{file}: {doubtful[0]:g} under {heading} looks like a code for missing data. If so, "
            f"give {key}.nodata = {doubtful[0]}. If it is a value, give {key}.nodata = {fills}, "
            "the list of all such codes."
        )
    return fills, notes


def _lies_apart(value: float, data: Array) -> bool:
    """Return whether a candidate fill value is far enough from the sorted data to be one."""
    if abs(value) >= HUGE or value == SCALED_MODIS_FILL:
        return True
    if not len(data):
        return value <= -99
    if value < 0:
        return data[0] >= 0 or _distance_outside(value, data) > (0.25 if value <= -999 else 1)
    if len(data) < 3:
        return value >= 9999 and value > 100 * abs(data).max()
    if value < 10:  # a plausible value, unless the data are an index centred on 0
        return data[0] < 0 and value > data[-1] and _distance_outside(value, data) > 1
    return value > data[-1] and _distance_outside(value, data) > (2 if value >= 999 else 5)


def _distance_outside(value: float, data: Array) -> float:
    """Return how far a value lies outside sorted data, in units of their range."""
    distance = max(data[0] - value, value - data[-1], 0)
    return float(distance / ((data[-1] - data[0]) or abs(data[0]) or 1))
