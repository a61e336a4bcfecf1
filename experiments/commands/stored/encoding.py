"""Convert a result object to JSON values and arrays, and back, without loss.

None, booleans, numbers and text stand for themselves. Any other value becomes a list whose first
item is a tag, as in `["tuple", 1, 2]` or `["object", "Interval", {"estimate": 0.5}]`.
"""

import datetime
import hashlib
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.notes import Catalogue, Note
from abm.results.storage import open_results
from abm.scenario.loading import load_scenario
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.saving import input_copies, input_slots, path_slots
from abm.scenario.schema import Scenario, to_data
from experiments.commands.stored.classes import (
    LISTED,
    PLACES,
    field_names,
    listed_instances,
    stored_class,
    stored_name,
)

INPUTS = "hantasim-result-inputs"
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_TIMES = {
    "timestamp": pd.Timestamp,
    "datetime": datetime.datetime,
    "date": datetime.date,
}
_NULLABLE = re.compile(r"string|boolean|(U?Int|Float)\d+")  # pandas' types with missing values
_AXIS_SETTING = re.compile(r"[xy](lim|scale|ticks|ticklabels)")
_RASTER_SCALING = {"slope", "intercept", "classes", "max_density"}  # these differ between draws


class Unstorable(TypeError):
    """A value is of a type that the format does not have."""


class UnknownName(ValueError):
    """A file names a class or a field that this version of hantasim does not have."""


class Encoder:
    """Converts values to JSON values, and collects the arrays and files that they refer to.

    Args:
        saved: The datasets that are already in the folder, by file name. They are not stored again.

    Attributes:
        arrays: The bytes of the arrays, one after another. Equal arrays are stored once.
        files: The copies of the scenarios' maps and series, by their names in the folder.
    """

    def __init__(self, saved: Mapping[str, xr.Dataset]) -> None:
        self.arrays = bytearray()
        self._offsets: dict[bytes, int] = {}
        self.files: dict[str, bytes] = {}
        self._saved = {id(dataset): name for name, dataset in saved.items()}
        self._copies: dict[str, tuple[str, list[float] | None]] = {}

    def encode(self, value: Any) -> Any:
        """Return a value in the stored form. Raise `Unstorable` if it has none."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if name := stored_name(type(value)):
            return self._object(name, value)
        if type(value) in _COLLECTIONS.values():
            return [type(value).__name__, *map(self.encode, value)]
        for tag, kind in _TIMES.items():
            if isinstance(value, kind):
                return [tag, value.isoformat()]
        match value:
            case np.generic():
                item = str(value) if value.dtype.kind in "mM" else value.item()
                return ["scalar", value.dtype.str, self.encode(item)]
            case np.ndarray():
                return self._array(value)
            case pd.DataFrame():
                columns = [self._column(column) for _, column in value.items()]
                return ["frame", self._index(value.index), self._index(value.columns), columns]
            case pd.Series():
                name = self.encode(value.name)
                return ["series", self._index(value.index), name, self._column(value)]
            case xr.Dataset() if id(value) in self._saved:
                return ["results", self._saved[id(value)], value.attrs.get("fingerprint")]
            case xr.Dataset() | xr.DataArray():
                tag = "dataset" if isinstance(value, xr.Dataset) else "data_array"
                return [tag, self.encode(value.to_dict(data="array"))]
            case Mapping():
                return ["dict", *([self.encode(k), self.encode(v)] for k, v in value.items())]
            case range():
                return ["range", value.start, value.stop, value.step]
            case PurePath():
                return ["path", value.as_posix()]
            case Scenario():
                return self._scenario(value)
            case Note():
                values = {key: self._or_text(each) for key, each in value.values.items()}
                return ["note", type(value.kind).__name__, value.kind.name, values, str(value)]
        if value is pd.NA:
            return ["missing"]
        raise Unstorable(f"it holds a value of the type {type(value).__name__}")

    def _object(self, name: str, value: Any) -> list[Any]:
        if isinstance(value, Enum) or name in LISTED:
            return ["member", name, value.name]
        fields = {field: getattr(value, field) for field in field_names(name)}
        if name == "Template":  # its tables are a scenario's, and may name files
            fields["tables"] = Scenario.model_validate(value.tables)
        return ["object", name, {field: self.encode(each) for field, each in fields.items()}]

    def _or_text(self, value: Any) -> Any:
        """Encode a value of a note. One that is there only to be shown, like an error, is text."""
        try:
            return self.encode(value)
        except Unstorable:
            return str(value)

    def _array(self, array: np.ndarray) -> list[Any]:
        if array.dtype.hasobject:
            return ["objects", array.shape, [self.encode(item) for item in array.flat]]
        if array.dtype.names:
            raise Unstorable("it holds a structured array")
        if (content := array.tobytes()) not in self._offsets:
            self._offsets[content] = len(self.arrays)
            self.arrays += content
        return ["array", array.dtype.str, array.shape, self._offsets[content]]

    def _column(self, column: pd.Series | pd.Index) -> list[Any]:
        """Encode the values of a column or an index, with their type."""
        dtype = column.dtype
        if isinstance(dtype, np.dtype):
            return self._array(column.to_numpy())
        if isinstance(dtype, pd.CategoricalDtype):
            codes = self._array(pd.Categorical(column).codes)
            return ["categorical", codes, self._index(dtype.categories), bool(dtype.ordered)]
        if not (dtype.name == "str" or _NULLABLE.fullmatch(dtype.name)):
            raise Unstorable(f"it holds a column of the type {dtype}")
        positions, distinct = pd.factorize(column)
        return ["nullable", self._array(positions), distinct.tolist(), dtype.name]

    def _index(self, index: pd.Index) -> list[Any]:
        names = self.encode(list(index.names))
        if isinstance(index, pd.RangeIndex):
            return ["index", names, [self.encode(range(index.start, index.stop, index.step))]]
        levels = map(index.get_level_values, range(index.nlevels))
        return ["index", names, [self._column(level) for level in levels]]

    def _scenario(self, scenario: Scenario) -> list[Any]:
        """Encode a scenario so that it names copies of its input files, inside the folder."""
        data = to_data(scenario)
        for holder, key, window in input_slots(data, RasterRequest.of(scenario)):
            cut = window and (window.rule.model_dump(exclude=_RASTER_SCALING), *window[1:])
            if (source := repr((holder[key], cut))) not in self._copies:
                files, origin = input_copies(holder[key], window)
                digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:8]
                named = {f"{INPUTS}/{digest}/{name}": content for name, content in files.items()}
                self.files |= named
                self._copies[source] = next(iter(named)), origin
            holder[key], origin = self._copies[source]
            if origin:
                data["habitat"]["raster"]["origin"] = origin
        return ["scenario", self.encode(data)]


class Decoder:
    """Rebuilds the values that an `Encoder` converted, from their arrays and their folder."""

    def __init__(self, arrays: bytes, folder: Path) -> None:
        self._arrays, self._folder = arrays, folder.resolve()

    def decode(self, stored: Any) -> Any:
        """Return the value that has this stored form."""
        decode = self.decode
        match stored:
            case None | bool() | int() | float() | str():
                return stored
            case ["object", name, fields]:
                return self._object(name, fields)
            case ["member", name, member]:
                members = listed_instances(name) if name in LISTED else _class(name).__members__
                if member not in members:
                    raise UnknownName(f"{name}.{member}")
                return members[member]
            case [tag, *items] if tag in _COLLECTIONS:
                return _COLLECTIONS[tag](map(decode, items))
            case ["dict", *pairs]:
                return {decode(key): decode(value) for key, value in pairs}
            case [tag, text] if tag in _TIMES:
                return _TIMES[tag].fromisoformat(text)
            case ["scalar", dtype, item]:
                return np.array(item, dtype=dtype)[()]
            case ["array", dtype, shape, offset]:
                values = np.frombuffer(self._arrays, dtype, math.prod(shape), offset)
                return values.reshape(shape).copy()
            case ["objects", shape, items]:
                return np.fromiter(map(decode, items), dtype=object).reshape(shape)
            case ["categorical", codes, categories, ordered]:
                return pd.Categorical.from_codes(decode(codes), decode(categories), ordered)
            case ["nullable", codes, distinct, dtype] if dtype == "str" or _NULLABLE.match(dtype):
                dtype = pd.Series([""]).dtype if dtype == "str" else dtype  # object in pandas 2
                return pd.array(distinct, dtype=dtype).take(decode(codes), allow_fill=True)
            case ["index", names, [level]]:
                values = decode(level)
                dtype, (name,) = getattr(values, "dtype", None), decode(names)
                return pd.Index(values, dtype=dtype, name=name, tupleize_cols=False)
            case ["index", names, levels]:
                return pd.MultiIndex.from_arrays(list(map(decode, levels)), names=decode(names))
            case ["series", index, name, column]:
                return self._series(column).set_axis(decode(index)).rename(decode(name))
            case ["frame", index, headings, columns]:
                rows, series = decode(index), dict(enumerate(map(self._series, columns)))
                frame = pd.DataFrame(series) if series else pd.DataFrame(index=rows)
                return frame.set_axis(rows).set_axis(decode(headings), axis="columns")
            case ["results", name, fingerprint]:
                results = open_results(self._file(name))
                if results.attrs.get("fingerprint") != fingerprint:
                    raise FileNotFoundError(name)
                numbers = {k: v for k, v in results.attrs.items() if isinstance(v, np.generic)}
                return results.assign_attrs({k: v.item() for k, v in numbers.items()})
            case ["dataset", parts]:
                return xr.Dataset.from_dict(decode(parts))
            case ["data_array", parts]:
                return xr.DataArray.from_dict(decode(parts))
            case ["range", start, stop, step]:
                return range(start, stop, step)
            case ["path", text]:
                return Path(text)
            case ["scenario", tables]:
                data = decode(tables)
                for holder, key in path_slots(data):
                    holder[key] = str(self._file(holder[key]))
                return load_scenario(dict(data))
            case ["note", catalogue, kind, values, text]:
                return _note(catalogue, kind, {k: decode(v) for k, v in values.items()}, text)
            case ["missing"]:
                return pd.NA
        raise ValueError("The value is in no known form.")

    def _object(self, name: str, stored: dict[str, Any]) -> Any:
        kind = _class(name)
        if name in LISTED or issubclass(kind, Enum):
            raise ValueError(f"{name} is stored by name.")
        if unknown := sorted(set(stored) - set(field_names(name))):
            raise UnknownName(f"{name}.{unknown[0]}")
        fields = {field: self.decode(value) for field, value in stored.items()}
        if name == "Template":
            fields["tables"] = to_data(fields["tables"])
        if name == "Panel":  # Matplotlib calls a method for each setting
            for setting in fields.get("settings", ()):
                if not _AXIS_SETTING.fullmatch(setting):
                    raise UnknownName(f"Panel.settings.{setting}")
        return kind(**fields)

    def _series(self, column: Any) -> pd.Series:
        values = self.decode(column)
        return pd.Series(values, dtype=values.dtype)

    def _file(self, name: str) -> Path:
        """Return the path of a file that the result needs, which must be inside the folder."""
        path = self._folder / name
        if Path(name).anchor or ".." in Path(name).parts or not path.is_file():
            raise FileNotFoundError(name)
        return path


def _class(name: str) -> Any:
    if name not in PLACES:
        raise UnknownName(name)
    return stored_class(name)


def _note(catalogue: str, kind: str, values: dict[str, Any], text: str) -> Note:
    """Rebuild a note. If its kind is gone or now needs other values, it keeps its stored text."""
    for each in Catalogue.__subclasses__():
        if each.__name__ == catalogue and kind in each.__members__:
            with suppress(LookupError, TypeError, ValueError, AttributeError):
                note = Note(each[kind], values)
                str(note)
                return note
    return Note(_retired_kind(kind), values | {"stored_text": text})


@cache
def _retired_kind(kind: str) -> Catalogue:
    """Return a stand-in for a kind of note, with the same code."""
    catalogue: Any = Catalogue
    member: Catalogue = catalogue("RetiredNote", {kind: "{stored_text}"})[kind]
    return member
