"""The kinds of value in a scenario, each with a check whose message gives the fix."""

import datetime
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

LARGEST = 1e100
ByClass = float | dict[str, float]


class ScenarioTable(BaseModel):
    """A table of the scenario file: frozen, and without unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


@dataclass(frozen=True)
class Range:
    """Checks that a value is a number within bounds."""

    wanted: str
    low: float = 0.0
    high: float = LARGEST

    def __call__(self, value: Any) -> float:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and (self.low <= value <= min(self.high, LARGEST) or value == self.high):
            return float(value)
        raise ValueError(f"Use {self.wanted}.")

    def whole(self, value: Any) -> int:
        if not self(value).is_integer():
            raise ValueError(f"Use {self.wanted}.")
        return int(value)

    def by_class(self, value: Any, *, whole: bool = False) -> ByClass:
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


ANY = Range("a finite number", -LARGEST)
NOT_NEGATIVE = Range("a finite number, 0 or more")
POSITIVE = Range("a finite number above 0", 1 / LARGEST)
RATE = Range("a rate per unit of time: a finite number, 0 or more")
SHARE = Range("a share from 0 to 1 (not a percentage)", high=1)
UNBOUNDED = Range("a number, 0 or more, or inf", high=math.inf)
COUNT = Range("a whole number, 1 or more", 1)
WHOLE = Range("a whole number from 0 to 2⁶³ − 1", high=2**63 - 1)

Number = Annotated[float, BeforeValidator(ANY)]
NotNegative = Annotated[float, BeforeValidator(NOT_NEGATIVE)]
Positive = Annotated[float, BeforeValidator(POSITIVE)]
Share = Annotated[float, BeforeValidator(SHARE)]
Count = Annotated[int, BeforeValidator(COUNT.whole)]
Whole = Annotated[int, BeforeValidator(WHOLE.whole)]
Counts = Annotated[int | dict[str, int], BeforeValidator(partial(COUNT.by_class, whole=True))]
Rates = Annotated[ByClass, BeforeValidator(RATE.by_class)]
Shares = Annotated[ByClass, BeforeValidator(SHARE.by_class)]
Amounts = Annotated[ByClass, BeforeValidator(NOT_NEGATIVE.by_class)]
Extents = Annotated[ByClass, BeforeValidator(UNBOUNDED.by_class)]
Litters = Annotated[ByClass, BeforeValidator(Range("a mean from 1 to 50", 1, 50).by_class)]


def _date(value: Any) -> Any:
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(str(value)).date()
    raise ValueError("Write a date as 1997-03-25.")


Date = Annotated[datetime.date, BeforeValidator(_date)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Names = Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)]


def shaped(length: int, form: str) -> BeforeValidator:
    """Return a check that a value is a list of `length` items, written as `form`."""

    def check(value: Any) -> Any:
        if not isinstance(value, list) or len(value) != length:
            raise ValueError(f"Write it as {form}.")
        return value

    return BeforeValidator(check)


Point = Annotated[list[Number], shaped(2, "[x, y]")]
