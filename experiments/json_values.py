"""Conversion of results to the types that strict JSON allows."""

import math
from collections.abc import Mapping
from typing import Any


def json_ready(value: Any) -> Any:
    """Return a copy of a nested value that holds only JSON types.

    NaN and infinity become None. Arrays and tuples become lists, NumPy numbers become Python
    numbers, and anything else that JSON lacks, such as a date or a path, becomes text.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_json_key(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _json_key(key: Any) -> str | int:
    """Keep a Python integer, which the `json` module quotes itself, and make other keys text."""
    return key if type(key) is int else str(key)
