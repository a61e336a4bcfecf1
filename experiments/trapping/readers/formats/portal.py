"""Read the Portal Project's rodent table, which covers fenced plots of 7 × 7 stakes."""

from collections.abc import Collection

import pandas as pd

from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.labels import breeding_status
from experiments.trapping.layouts import named_grid
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.cells import column_or_blank, date_text, parse_days, read_days
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import (
    NIGHT_COLUMNS,
    RawCaptures,
    drop,
    is_tag,
    local_mouse_keys,
    new_rows,
)
from experiments.trapping.reasons import IRREGULAR, NO_TAG

_REQUIRED = ("period", "plot", "stake", "species", "tag")
_BREEDING = {  # For each column, the codes for breeding and those for not breeding.
    "reprod": ((), ("z",)),
    "testes": (("s",), ("m", "r")),  # Scrotal; minor, recent.
    "vagina": (("s", "p", "b"), ()),  # Swollen, plugged, both.
    "pregnant": (("p",), ()),
    "nipples": (("e", "s", "b"), ("r",)),  # Enlarged, swollen, both; recent.
    "lactation": (("l",), ()),
}
HEADINGS = (*_REQUIRED, "yr", "mo", "dy", "year", "month", "day", "sex", "age", "note2")
_GRID = named_grid(list("1234567"), list("1234567"), spacing=6.25)
_NOT_TRAPPED = "4"  # In note1.
_DIED_OR_REMOVED = ("D", "R")  # In note5.


def recognises(names: Collection[str]) -> bool:
    """Return whether these normalised headings are those of Portal's table of rodent captures."""
    return all(heading in names for heading in _REQUIRED)


def is_effort_table(names: Collection[str]) -> bool:
    """Return whether these are the headings of Portal_rodent_trapping, the table of effort."""
    return all(heading in names for heading in ("period", "plot", "sampled"))


def read(tables: list[TextTable], effort: list[TextTable], options: ReadingOptions) -> RawCaptures:
    """Read Portal's capture tables, and any tables of effort that came with them."""
    columns = _choose_columns(tables[0], options)
    rows = pd.concat([_read_rows(table, options) for table in tables], ignore_index=True)
    notes, unused = [ReadingNote.FENCED_PLOTS()], []
    if columns["id"] == "tag":
        # Ear tags were reused over the decades. A star marks each animal's first capture.
        tag = rows["species"].str.upper() + "\n" + local_mouse_keys(rows)
        bearer = rows.sort_values("day", kind="stable").groupby(tag)["new"].cumsum()
        rows["mouse"] = tag + "\n" + bearer.sort_index().astype(str)
        if "id" in tables[0]:
            unused.append("column 'id' as id")
    else:
        rows["mouse"] = rows["id"]
        unused.append(f"column 'tag' as id ('{columns['id']}' follows an animal through its tags)")
    if set(rows["age"].str.upper()) - {"", "Z", "NA"} == {"J"}:
        rows["age"] = rows["age"].where(rows["age"].str.upper() == "J", "adult")
        notes.append(ReadingNote.PORTAL_AGES())
    nights = [_nights_without_rows(table, rows, options) for table in effort]
    headings = {role: tables[0].headings[name] for role, name in columns.items()}
    return RawCaptures(
        "Portal",
        rows,
        dict.fromkeys(rows["site"].unique(), _GRID),
        notes,
        columns=headings | {"date": "+".join(_date_columns(tables[0]))},
        unused=unused,
        nights=pd.concat(nights) if nights else None,
    )


def _choose_columns(table: TextTable, options: ReadingOptions) -> dict[str, str]:
    """Return the column for each role: the one that the user named, or else Portal's usual one."""
    ids = column_or_blank(table, "id")
    names_animals = ids[is_tag(ids)].duplicated().any()  # In some exports `id` numbers the rows.
    columns = {"id": "id" if names_animals else "tag", "site": "plot", "trap": "stake"}
    columns["fate"] = "note5"
    columns |= {role: role for role in ("species", "sex", "age", "serostatus", "sample")}
    columns |= {role: normalise(text) for role, text in options.headings.items() if text in table}
    return {role: name for role, name in columns.items() if name in table}


def _date_columns(table: TextTable) -> tuple[str, ...]:
    """Return the headings of the year, month and day, which differ between Portal's exports."""
    return ("yr", "mo", "dy") if "yr" in table else ("year", "month", "day")


def _read_rows(table: TextTable, options: ReadingOptions) -> pd.DataFrame:
    """Return a Portal table as common rows, adding `period` and `new` (a first capture)."""
    cells = {role: table.text(name) for role, name in _choose_columns(table, options).items()}
    signs = [(column_or_blank(table, name), *codes) for name, codes in _BREEDING.items()]
    cells.setdefault("breeding", breeding_status(signs))
    fate = cells.pop("fate", column_or_blank(table, "note5"))
    dates = date_text(table, _date_columns(table), options)
    period = table.numbers("period", strict=False)
    rows = new_rows(
        table,
        when=dates,
        day=parse_days(dates, table, options),
        period=period,
        new=column_or_blank(table, "note2") == "*",
        removed=fate.str.upper().isin(_DIED_OR_REMOVED),
        trapped=~(period < 0) & (column_or_blank(table, "note1") != _NOT_TRAPPED),
        **cells,
    )
    drop(rows, period < 0, IRREGULAR)
    # Portal's cleaned `id` also numbers the animals that were never tagged.
    seen_once = ~rows["id"].duplicated(keep=False)
    untagged = table.text("tag").isin(["", "0", "-1"]).to_numpy() & seen_once
    drop(rows, untagged | rows["id"].isin(["0", "-1"]), NO_TAG)
    return rows


def _nights_without_rows(
    table: TextTable, rows: pd.DataFrame, options: ReadingOptions
) -> pd.DataFrame:
    """Return the nights that an effort table lists as trapped, in plot-periods with no row."""
    day = read_days(table, _date_columns(table), options)
    nights = new_rows(table, site=table.text("plot"), day=day, period=table.numbers("period"))
    with_rows = pd.MultiIndex.from_frame(rows[["site", "period"]])
    has_rows = pd.MultiIndex.from_frame(nights[["site", "period"]]).isin(with_rows)
    in_range = nights["period"].between(max(rows["period"].min(), 0), rows["period"].max())
    return nights.loc[~has_rows & in_range & (table.numbers("sampled") == 1), NIGHT_COLUMNS]
