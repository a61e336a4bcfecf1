"""Format labels, numbers and R scripts so that secr, MARK and R can read them."""

import re
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd

from experiments.trapping.layouts import Floats

_RESERVED = ("NA", "NONE")  # R's missing value, and secr's mark for a session without captures.
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["figure"] = "{:.5g}".format


def escape_label(label: str) -> str:
    """Percent-encode a label as in a URL (`A 1#` becomes `A%201%23`); R's `URLdecode` undoes it.

    Spaces, quotes, `#`, `/`, `;` and `*` all have a special meaning to secr or to MARK.
    """
    escaped = quote(label, safe="").replace("~", "%7E")
    return f"%{ord(escaped[0]):02X}{escaped[1:]}" if escaped in _RESERVED else escaped


def first_tags(captures: pd.DataFrame) -> "pd.Series[str]":
    """Return each mouse's first tag, escaped for export, indexed by mouse."""
    return captures.groupby("mouse")["id"].first().astype(str).map(escape_label)


def make_unique(words: "pd.Series[str]", *within: "pd.Series[Any]") -> "pd.Series[str]":
    """Append `~2`, `~3`, … to words that repeat (ignoring case) in a group formed by `within`."""
    occurrence = words.groupby([*within, words.str.casefold()]).cumcount() + 1
    return words.where(occurrence == 1, words + "~" + occurrence.astype(str))


def format_decimal(number: float) -> str:
    """Format a number with at most nine decimals, and without an exponent."""
    return np.format_float_positional(round(number, 9) + 0.0, trim="-")


def time_column(days: Floats, *, dated: bool) -> dict[str, Any]:
    """Return days as a table's column: ISO strings under `date`, or numbers under `day`."""
    return {"date": np.floor(days).astype("datetime64[D]").astype(str)} if dated else {"day": days}


def render_script(template: str, **values: Any) -> str:
    """Fill in one of this folder's Jinja templates of R scripts, and collapse blank lines."""
    return re.sub(r"\n{3,}", "\n\n", _TEMPLATES.get_template(template).render(values))
