"""Making what a user's observer returns into the rows of a table that results can store."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like, is_numeric_dtype, is_scalar

from abm.errors import InputError

NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
LARGEST_EXACT_IN_A_FLOAT = 2**53  # the ids of mice born during a run are larger
WHAT_TO_RETURN = "Return a number, a word, a list or dictionary of those, a data frame, or None."


def as_rows(returned: Any) -> pd.DataFrame:
    """Return a copy, so that the user may go on to change the original."""
    try:
        rows = _frame(returned)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"An observer returned a {type(returned).__name__} that makes no table ({error}). "
            + WHAT_TO_RETURN
        ) from None
    rows.columns = [_heading(column) for column in rows.columns]
    if rows.columns.has_duplicates:
        twice = rows.columns[rows.columns.duplicated()][0]
        raise InputError(f"An observer returned two columns named '{twice}'. Rename one.")
    for column in rows.columns[rows.dtypes == "object"]:
        for value in rows[column]:
            if not is_scalar(value):
                raise InputError(
                    f"An observer returned a {type(value).__name__}, which no table can hold. "
                    + WHAT_TO_RETURN
                )
    return rows


def stacked(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put rows together, as numbers or words. A column that some of them lack is missing there."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    # pandas makes floats of the integers in a column whose type varies, which would round ids.
    types = pd.DataFrame([piece.dtypes.to_dict() for piece in pieces], dtype=object)
    varying = types.columns[types.nunique(dropna=False) > 1]
    rows = pd.concat([_integers_as_objects(piece, varying) for piece in pieces], ignore_index=True)
    return pd.DataFrame({name: _storable(column) for name, column in rows.items()}, rows.index)


def _holds_integers(column: pd.Series) -> bool:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return bool((column.cat.categories if categorical else column).dtype.kind in "iu")


def _integers_as_objects(rows: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    integers = [name for name in columns if name in rows and _holds_integers(rows[name])]
    return rows.astype(dict.fromkeys(integers, object)) if integers else rows


def _too_large_for_a_float(value: Any) -> bool:
    return isinstance(value, Integral) and abs(int(value)) > LARGEST_EXACT_IN_A_FLOAT


def _unrounded(values: Any) -> Any:
    """Keep pandas from making floats of a list of ids that also holds None or a float."""
    if isinstance(values, list | tuple) and any(map(_too_large_for_a_float, values)):
        return np.fromiter(values, dtype=object)
    return values


def _frame(returned: Any) -> pd.DataFrame:
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if isinstance(returned, pd.Series):
        if not any(returned.index.names) and infer_dtype(returned.index) == "string":
            return returned.to_frame().T.reset_index(drop=True).infer_objects().copy()
        taken = returned.name is None or returned.name in returned.index.names
        returned = returned.to_frame("value" if taken else returned.name)
    if isinstance(returned, pd.DataFrame):
        labels = [name for name in returned.index.names if name and name not in returned]
        rows = returned.reset_index(labels) if labels else returned
        return rows.reset_index(drop=True).copy()
    if isinstance(returned, np.ndarray) and not returned.ndim:
        returned = returned.item()
    columns = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    one_row = not any(map(is_list_like, columns.values()))
    columns = {name: _unrounded(values) for name, values in columns.items()}
    return _frame(pd.DataFrame([columns] if one_row else columns))


def _heading(column: Any) -> str:
    """NetCDF allows no slash in a name, and no space at its end."""
    words = column if isinstance(column, tuple) else (column,)
    return "_".join(filter(None, map(str, words))).replace("/", "_per_").strip() or "value"


def _storable(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not is_numeric_dtype(column.cat.categories):
            return column.cat.rename_categories(str)
        column = column.astype(object)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return column
    if is_numeric_dtype(column) or infer_dtype(column) in NUMBERS:
        if any(map(_too_large_for_a_float, column)):
            return _large_integers(column.astype(object))
        if column.hasnans:
            return column.astype("Float64").to_numpy(float, na_value=np.nan)
        return pd.to_numeric(column.astype(object))
    return column.map(str, na_action="ignore")


def _large_integers(column: pd.Series) -> Any:
    """Return 64-bit integers, nullable if any is missing; or text, if any value does not fit."""
    values = column.dropna()
    if not all(abs(each) < 2**63 and each % 1 == 0 for each in values):
        return column.map(str, na_action="ignore")
    integers = pd.array([None if pd.isna(each) else int(each) for each in column], dtype="Int64")
    return integers if column.hasnans else integers.to_numpy(np.int64)
