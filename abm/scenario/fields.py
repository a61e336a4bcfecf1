"""The building blocks of the schema: validated value types, and regions of the map.

Each validator's message says how to correct the value. A plural type such as `Rates` takes either a
number or a table by class (see `classes.py`).
"""

import datetime
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

LARGEST_NUMBER = 1e100
Array = NDArray[np.float64]
ByClass = float | dict[str, float]


class ScenarioTable(BaseModel):
    """The base class of the tables in a scenario file: immutable, and refusing unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)


def is_number(value: Any) -> bool:
    """Return whether a value of a scenario is a number. TOML's true and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


@dataclass(frozen=True)
class NumberRange:
    """A validator: calling it returns the value as a float, or raises if it is out of bounds."""

    wanted: str  # describes the allowed values, in messages
    low: float = 0.0
    high: float = LARGEST_NUMBER

    def __call__(self, value: Any) -> float:
        largest = min(self.high, LARGEST_NUMBER)
        if is_number(value) and (self.low <= value <= largest or value == self.high):
            return float(value)
        raise ValueError(f"Use {self.wanted}.")

    def whole(self, value: Any) -> int:
        """Validate a whole number in the range, and return it as an int."""
        if not self(value).is_integer():
            raise ValueError(f"Use {self.wanted}.")
        return int(value)

    def by_class(self, value: Any, *, whole: bool = False) -> ByClass:
        """Validate a number, or every entry of a table by class."""
        check = self.whole if whole else self
        if not isinstance(value, dict):
            return check(value)
        if not value:
            raise ValueError("Give the table a key, such as `default`, or use a number.")
        checked: dict[str, float] = {}
        for key, entry in value.items():
            try:
                checked[key] = check(entry)
            except ValueError:
                raise ValueError(f"For '{key}', use {self.wanted}.") from None
        return checked


FINITE = NumberRange("a finite number", -LARGEST_NUMBER)
NOT_NEGATIVE = NumberRange("a finite number, 0 or more")
POSITIVE = NumberRange("a finite number above 0", 1 / LARGEST_NUMBER)
RATE = NumberRange("a rate per unit of time: a finite number, 0 or more")
SHARE = NumberRange("a share from 0 to 1 (not a percentage)", high=1)
UNBOUNDED = NumberRange("a number, 0 or more, or inf", high=math.inf)
COUNT = NumberRange("a whole number, 1 or more", 1)
LITTER_SIZE = NumberRange("a mean from 1 to 50", 1, 50)
WHOLE = NumberRange("a whole number from 0 to 2⁶³ − 1", high=2**63 - 1)

Number = Annotated[float, BeforeValidator(FINITE)]
NotNegative = Annotated[float, BeforeValidator(NOT_NEGATIVE)]
Positive = Annotated[float, BeforeValidator(POSITIVE)]
Share = Annotated[float, BeforeValidator(SHARE)]
Count = Annotated[int, BeforeValidator(COUNT.whole)]
Whole = Annotated[int, BeforeValidator(WHOLE.whole)]
Counts = Annotated[int | dict[str, int], BeforeValidator(partial(COUNT.by_class, whole=True))]
Rates = Annotated[ByClass, BeforeValidator(RATE.by_class)]
Shares = Annotated[ByClass, BeforeValidator(SHARE.by_class)]
Amounts = Annotated[ByClass, BeforeValidator(NOT_NEGATIVE.by_class)]
AmountsOrInf = Annotated[ByClass, BeforeValidator(UNBOUNDED.by_class)]
LitterSizes = Annotated[ByClass, BeforeValidator(LITTER_SIZE.by_class)]


def _parse_date(value: Any) -> Any:
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(str(value)).date()
    raise ValueError("Write a date as 1997-03-25.")


Date = Annotated[datetime.date, BeforeValidator(_parse_date)]


_listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Names = Annotated[list[str], Field(min_length=1), _listed]  # a single name needs no list


def fixed_length(length: int, form: str) -> BeforeValidator:
    """Return a validator for a list of `length` items. `form` shows the user how to write it."""

    def check(value: Any) -> Any:
        if not isinstance(value, list) or len(value) != length:
            raise ValueError(f"Write it as {form}.")
        return value

    return BeforeValidator(check)


Point = Annotated[list[Number], fixed_length(2, "[x, y]")]
Rectangle = Annotated[list[Number], fixed_length(4, "[x0, y0, x1, y1]")]


class Region(ScenarioTable):
    """A rectangle, a disc, or a strip of some `width` along a polyline (`river`) on the map."""

    rectangle: Rectangle | None = None
    """`[x0, y0, x1, y1]` (m)."""
    disc: Annotated[list[Number], fixed_length(3, "[x, y, radius]")] | None = None
    """`[x, y, radius]` (m)."""
    river: list[Point] | None = None
    """`[[x, y], …]` (m): the centre line of a strip."""
    width: Positive | None = None
    """The strip's width (m)."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        """Require exactly one shape, with valid dimensions."""
        if sum(shape is not None for shape in (self.rectangle, self.disc, self.river)) != 1:
            raise ValueError("Give exactly one of `rectangle`, `disc` and `river`.")
        if (self.river is None) != (self.width is None):
            raise ValueError("A `river` needs a `width`, and no other shape takes one.")
        if self.river is not None and len(self.river) < 2:
            raise ValueError("Give the river two points or more.")
        if self.disc and self.disc[2] <= 0:
            raise ValueError("Give the disc a radius above 0.")
        if self.rectangle and not np.less(self.rectangle[:2], self.rectangle[2:]).all():
            raise ValueError("Write [x0, y0, x1, y1] with x0 < x1 and y0 < y1.")
        return self

    def contains(self, x: Array, y: Array) -> NDArray[np.bool_]:
        """Return a mask of the points in the region or on its edge. `x` and `y` broadcast."""
        if self.rectangle:
            x0, y0, x1, y1 = self.rectangle
            return (x0 <= x) & (x <= x1) & (y0 <= y) & (y <= y1)
        if self.disc:
            return np.hypot(x - self.disc[0], y - self.disc[1]) <= self.disc[2]
        assert self.river and self.width
        inside = np.zeros(np.broadcast_shapes(x.shape, y.shape), dtype=bool)
        for (x0, y0), (x1, y1) in pairwise(self.river):
            dx, dy = x1 - x0, y1 - y0
            along = np.clip(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy or 1), 0, 1)
            inside |= np.hypot(x - x0 - along * dx, y - y0 - along * dy) <= self.width / 2
        return inside
