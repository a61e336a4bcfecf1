"""Read the Portal Project's rodent table, which covers fenced plots of 7 × 7 stakes."""

from collections.abc import Collection
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.labels import LABEL_COLUMNS, breeding_status
from experiments.trapping.layouts import named_grid
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.cells import column_or_blank, date_text, parse_days, read_days
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import COLUMNS, ReadingOptions
from experiments.trapping.readers.rows import (
    NIGHT_COLUMNS,
    RawCaptures,
    drop,
    is_tag,
    local_mouse_keys,
    new_rows,
)
from experiments.trapping.readers.table_columns import TableKind
from experiments.trapping.reasons import IRREGULAR, NO_TAG

UNFLAGGED_ARE_ADULT = Question[bool](
    "unflagged_are_adult", bool, "Whether Portal's animals that are not marked J count as adults."
)
_TABLE = TableKind(
    COLUMNS,
    required=("id", "site", "trap"),
    optional=("species", *LABEL_COLUMNS, "fate", "sample", "habitat"),
)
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
    chosen = _TABLE.decide(tables[0], lambda: _guess_columns(tables[0]), options)
    columns = {role: parts[0] for role, parts in chosen.items()}
    rows = pd.concat([_read_rows(table, columns, options) for table in tables], ignore_index=True)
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
    only_juveniles = set(rows["age"].str.upper()) - {"", "Z", "NA"} == {"J"}
    if only_juveniles and options.decide(UNFLAGGED_ARE_ADULT, lambda: True):
        rows["age"] = rows["age"].where(rows["age"].str.upper() == "J", "adult")
        notes.append(ReadingNote.PORTAL_AGES())
    nights = []
    for table in effort:
        if len(listed := _listed_nights(table, rows, options)):
            nights.append(listed)
        else:
            unused.append(f"{PurePath(table.source).name} (it lists none of these plots' periods)")
    if nights and (partial := int((pd.concat(nights)["effort"] < len(_GRID.points)).sum())):
        notes.append(ReadingNote.PORTAL_EFFORT(count=partial))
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


def _guess_columns(table: TextTable) -> dict[str, tuple[str]]:
    """Return Portal's usual column for each role."""
    ids = column_or_blank(table, "id")
    names_animals = ids[is_tag(ids)].duplicated().any()  # In some exports `id` numbers the rows.
    columns = {"id": "id" if names_animals else "tag", "site": "plot", "trap": "stake"}
    columns["fate"] = "note5"
    columns |= {role: role for role in ("species", "sex", "age", "serostatus", "sample")}
    return {role: (name,) for role, name in columns.items() if name in table}


def _date_columns(table: TextTable) -> tuple[str, ...]:
    """Return the headings of the year, month and day, which differ between Portal's exports."""
    return ("yr", "mo", "dy") if "yr" in table else ("year", "month", "day")


def _read_rows(table: TextTable, columns: dict[str, str], options: ReadingOptions) -> pd.DataFrame:
    """Return a Portal table as common rows, adding `period` and `new` (a first capture)."""
    cells = {
        role: table.text(name)
        for role, name in columns.items()
        if name in table or role in _TABLE.required
    }
    cells["site"] = cells["site"].str.removesuffix(".0")
    signs = [(column_or_blank(table, name), *codes) for name, codes in _BREEDING.items()]
    cells.setdefault("breeding", breeding_status(signs))
    fate = cells.pop("fate", column_or_blank(table, ""))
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


def _listed_nights(table: TextTable, rows: pd.DataFrame, options: ReadingOptions) -> pd.DataFrame:
    """Return the trapped nights of a table of effort, with the number of traps set as `effort`.

    Where it dates a plot's census otherwise than the rows do, the rows' dates are kept, so that no
    night counts twice. Periods and plots beyond those of the rows are left out.
    """
    census = ["site", "period"]
    listed = new_rows(
        table,
        site=table.text("plot").str.removesuffix(".0"),
        day=read_days(table, _date_columns(table), options),
        period=table.numbers("period"),
        effort=table.numbers("effort") if "effort" in table else np.full(len(table.cells), np.nan),
    )
    if ((listed["effort"] < 0) | np.isinf(listed["effort"])).any():
        raise InputError(f"{table.source}: effort must be 0 or more, and finite.")
    in_range = listed["period"].between(max(rows["period"].min(), 0), rows["period"].max())
    trapped = (table.numbers("sampled") == 1) & (listed["effort"] != 0) & listed["day"].notna()
    listed = listed.loc[
        in_range & trapped & listed["site"].isin(rows["site"]), [*census, "day", "effort"]
    ]
    seen = rows.loc[rows["trapped"], [*census, "day"]].dropna().drop_duplicates()
    both = listed.merge(seen, how="outer", indicator="found")
    by_census = [both[name] for name in census]
    misdated = (both["found"] == "right_only").groupby(by_census).transform("any")
    is_listed = (both["found"] != "right_only").groupby(by_census).transform("any")
    both["effort"] = both["effort"].fillna(both["effort"].groupby(by_census).transform("mean"))
    kept = both[is_listed & ~(misdated & (both["found"] == "left_only"))]
    return kept.assign(session="", trap="")[[*NIGHT_COLUMNS, "effort", "trap"]]
