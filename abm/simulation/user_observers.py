"""The user's observer functions, called at each record, and the tables of what they return."""

import inspect
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like, is_numeric_dtype, is_scalar

from abm.engine.driver import Engine
from abm.errors import InputError, require
from abm.simulation.agent_tables import mice_table

Function = Callable[[pd.DataFrame], Any]
Functions = Function | Iterable[Function] | Mapping[str, Function]
RESERVED_TABLES = (
    *("mice", "tracks", "captures", "traps", "totals"),
    *("transmissions", "first_cases", "open_cases", "lingering"),
)
NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
LARGEST_EXACT_IN_A_FLOAT = 2**53  # the ids of mice born during a run are larger
WHAT_TO_RETURN = "Return a number, a word, a list or dictionary of those, a data frame, or None."


class Observation(NamedTuple):
    """The rows that one observer function returned at one record."""

    name: str
    replicate: int
    time: float
    rows: pd.DataFrame


class UserObservers:
    """The user's observer functions, shared by all the replicates of a run.

    Only one function is called at a time, and none is called after one has raised an error.
    """

    def __init__(self, functions: Functions) -> None:
        self.functions = _name_functions(functions)
        for name, function in self.functions.items():
            _check_function(name, function)
        self._lock = threading.Lock()
        self._failure: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return UserObservers, (self.functions,)

    def check_picklable(self) -> None:
        """Refuse any function that cannot be pickled, and so cannot be sent to a cluster."""
        dumps = require("cloudpickle", extra="cluster").dumps
        for name, function in self.functions.items():
            try:
                dumps(function)
            except Exception as error:
                raise InputError(
                    f"The observer '{name}' cannot be sent to the cluster ({error}). Let it use "
                    "no open file, connection or lock, and return what you want to keep."
                ) from None

    def observe(self, engine: Engine, time: float) -> list[Observation]:
        """Call each function with its own copy of the table of mice, and return their results."""
        mice, replicate, observations = mice_table(engine), engine.replicate, []
        mice.insert(0, "time", time)
        mice.insert(0, "replicate", replicate)
        mice.attrs = {"replicate": replicate, "time": time}  # in case the table has no rows
        tables = [*(mice.copy() for _ in range(len(self.functions) - 1)), mice]
        with self._lock:
            if self._failure:
                raise self._failure
            for (name, function), table in zip(self.functions.items(), tables, strict=True):
                try:
                    if (returned := function(table)) is not None:
                        observations.append(Observation(name, replicate, time, _as_rows(returned)))
                except BaseException as error:
                    error.add_note(
                        f"In the observer '{name}': replicate {replicate}, time {time:g}."
                    )
                    self._failure = error
                    raise
        return observations


def observed_tables(observations: Sequence[Observation]) -> dict[str, pd.DataFrame]:
    """Return a table for each observer that returned anything, sorted by replicate and time."""
    by_name = defaultdict(list)
    for entry in sorted(observations, key=lambda entry: (entry.replicate, entry.time)):
        by_name[entry.name].append(entry)
    tables = {}
    for name, entries in by_name.items():
        keys = pd.DataFrame([{"replicate": e.replicate, "time": e.time} for e in entries])
        keys = keys.loc[keys.index.repeat([len(entry.rows) for entry in entries])]
        rows = _stack_rows([entry.rows for entry in entries])
        for column in keys.columns.intersection(rows.columns):
            numeric = rows[column].dtype.kind in "iuf"
            if numeric and np.allclose(rows[column], keys[column], rtol=1e-9, atol=0):
                del rows[column]
        rows = rows.rename(columns={column: f"{column}_returned" for column in keys})
        tables[name] = keys.reset_index(drop=True).join(rows)
    return tables


def _name_functions(functions: Functions) -> dict[str, Function]:
    """Return the functions by table name: their keys, or else their own names made unique."""
    if isinstance(functions, Mapping):
        for name in functions:
            if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED_TABLES:
                raise InputError(
                    f"observers: {name!r} cannot name a table. Use letters, digits and "
                    f"underscores, and none of {', '.join(RESERVED_TABLES)}."
                )
        return dict(functions)
    several = isinstance(functions, Iterable) and not isinstance(functions, str)
    named: dict[str, Any] = {}
    for function in functions if several else [functions]:  # type: ignore[union-attr]
        stem = getattr(function, "__name__", "")
        stem = stem if stem.isidentifier() else "observer"
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        named[next(n for n in names if n not in named and n not in RESERVED_TABLES)] = function
    return named


def _check_function(name: str, function: Any) -> None:
    """Refuse an observer that cannot be called with one argument."""
    if not callable(function):
        raise InputError(
            f"observers: {function!r} is not a function. Give the function itself, without calling "
            "it: observers=[count_males]."
        )
    try:
        inspect.signature(function).bind(None)
    except ValueError:  # some built-in functions have no signature
        pass
    except TypeError:
        raise InputError(
            f"The observer '{name}' must take one argument, the table of mice. The time and the "
            'replicate are among its columns, and in mice.attrs["time"] and ["replicate"].'
        ) from None


def _as_rows(returned: Any) -> pd.DataFrame:
    """Copy what an observer returned into a new data frame of scalars, or refuse it."""
    try:
        rows = _to_frame(returned)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"An observer returned a {type(returned).__name__} that makes no table ({error}). "
            + WHAT_TO_RETURN
        ) from None
    rows.columns = [_column_name(column) for column in rows.columns]
    if rows.columns.has_duplicates:
        repeated = rows.columns[rows.columns.duplicated()][0]
        raise InputError(f"An observer returned two columns named '{repeated}'. Rename one.")
    for column in rows.columns[rows.dtypes == "object"]:
        for value in rows[column]:
            if not is_scalar(value):
                raise InputError(
                    f"An observer returned a {type(value).__name__}, which no table can hold. "
                    + WHAT_TO_RETURN
                )
    return rows


def _stack_rows(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate data frames into columns of numbers or text. Absent columns become missing."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    # pandas makes floats of the integers in a column whose type varies, which would round ids.
    types = pd.DataFrame([piece.dtypes.to_dict() for piece in pieces], dtype=object)
    varying = types.columns[types.nunique(dropna=False) > 1]
    rows = pd.concat([_integers_as_objects(piece, varying) for piece in pieces], ignore_index=True)
    columns = {name: _storable_column(column) for name, column in rows.items()}
    return pd.DataFrame(columns, rows.index)


def _holds_integers(column: pd.Series) -> bool:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return bool((column.cat.categories if categorical else column).dtype.kind in "iu")


def _integers_as_objects(rows: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Return the rows with any integer columns among `columns` cast to Python objects."""
    integers = [name for name in columns if name in rows and _holds_integers(rows[name])]
    return rows.astype(dict.fromkeys(integers, object)) if integers else rows


def _too_large_for_a_float(value: Any) -> bool:
    return isinstance(value, Integral) and abs(int(value)) > LARGEST_EXACT_IN_A_FLOAT


def _protect_large_integers(values: Any) -> Any:
    """Return a list with large ids as an object array, so that pandas cannot round them."""
    if isinstance(values, list | tuple) and any(map(_too_large_for_a_float, values)):
        return np.fromiter(values, dtype=object)
    return values


def _to_frame(returned: Any) -> pd.DataFrame:
    """Convert a scalar, list, dictionary, named tuple, series or frame into a new data frame."""
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if isinstance(returned, pd.Series):
        if not any(returned.index.names) and infer_dtype(returned.index) == "string":
            return returned.to_frame().T.reset_index(drop=True).infer_objects().copy()
        taken = returned.name is None or returned.name in returned.index.names
        returned = returned.to_frame("value" if taken else returned.name)
    if isinstance(returned, pd.DataFrame):
        levels = [name for name in returned.index.names if name and name not in returned]
        rows = returned.reset_index(levels) if levels else returned
        return rows.reset_index(drop=True).copy()
    if isinstance(returned, np.ndarray) and not returned.ndim:
        returned = returned.item()
    columns = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    one_row = not any(map(is_list_like, columns.values()))
    columns = {name: _protect_large_integers(values) for name, values in columns.items()}
    return _to_frame(pd.DataFrame([columns] if one_row else columns))


def _column_name(column: Any) -> str:
    """Return a column's label as a name that NetCDF accepts: no slash, and no trailing space."""
    words = column if isinstance(column, tuple) else (column,)
    return "_".join(filter(None, map(str, words))).replace("/", "_per_").strip() or "value"


def _storable_column(column: pd.Series) -> Any:
    """Convert a column to a type that results can store: numbers, dates, categories or text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not is_numeric_dtype(column.cat.categories):
            return column.cat.rename_categories(str)
        column = column.astype(object)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return column
    if is_numeric_dtype(column) or infer_dtype(column) in NUMERIC_KINDS:
        if any(map(_too_large_for_a_float, column)):
            return _large_integers(column.astype(object))
        if column.hasnans:
            return column.astype("Float64").to_numpy(float, na_value=np.nan)
        return pd.to_numeric(column.astype(object))
    return column.map(str, na_action="ignore")


def _large_integers(column: pd.Series) -> Any:
    """Return 64-bit integers, nullable if any is missing; or text, if any value does not fit."""
    values = column.dropna()
    if not all(abs(value) < 2**63 and value % 1 == 0 for value in values):
        return column.map(str, na_action="ignore")
    integers = pd.array([None if pd.isna(value) else int(value) for value in column], dtype="Int64")
    return integers if column.hasnans else integers.to_numpy(np.int64)
