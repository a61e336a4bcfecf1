"""The comments at the top of a MARK file that hantasim exported.

MARK asks its user for the groups and the time intervals, so its format has no place for them. The
export states them in comments, and reading them back keeps the estimates the same.
"""

import re
import textwrap
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.values import to_number
from experiments.trapping.labels import SEXES, UNKNOWN
from experiments.trapping.layouts import Floats

_TITLE = re.compile(r"Live recaptures \(CJS\)\. Occasions: \d+\. Groups: \d+\.")
_GROUP = re.compile(r"Group \d+: (.*)")
_UNIT = re.compile(r"Time intervals, in units of (?:(\d+) days|one occasion):")
_LINE = re.compile(r"^/\* (.*) \*/[ \t\r]*$", re.MULTILINE)


class Heading(NamedTuple):
    """What the comments state.

    Attributes:
        groups: A row for each column of frequencies, with its `sex` or `group`, or both.
        times: The time of each occasion, from 0.
        in_days: Whether the times are in days. If not, they count occasions.
    """

    groups: pd.DataFrame
    times: Floats
    in_days: bool


def heading_lines(groups: list[list[str]], intervals: list[str], unit: str) -> list[str]:
    """Return the comments on the groups and intervals. The unit is "30 days" or "one occasion"."""
    lines = [
        f"Live recaptures (CJS). Occasions: {len(intervals) + 1}. Groups: {len(groups)}.",
        *(f"Group {n}: {' '.join(labels)}" for n, labels in enumerate(groups, 1) if labels),
        f"Time intervals, in units of {unit}:",
        *textwrap.wrap(" ".join(intervals), 90),
    ]
    return [f"/* {line} */" for line in lines]


def read_heading(text: str, source: str, occasions: int, columns: int) -> Heading | None:
    """Return what `heading_lines` wrote, or None if the file has no such comments.

    Args:
        text: The whole file.
        source: Its name, for messages.
        occasions: The length of its histories.
        columns: How many numbers follow each history.

    Raises:
        InputError: If the comments do not describe the histories, as after an edit.
    """
    lines = _LINE.findall(text)
    units = [(number, unit) for number, line in enumerate(lines) if (unit := _UNIT.fullmatch(line))]
    if not (units and any(map(_TITLE.fullmatch, lines))):
        return None
    start, unit = units[0]
    labels = [group[1].split() for line in lines[:start] if (group := _GROUP.fullmatch(line))]
    numbers = " ".join(line for line in lines[start + 1 :] if re.fullmatch(r"[\d. ]+", line))
    intervals = np.array([to_number(number, ".") for number in numbers.split()])
    fits = len(intervals) == occasions - 1 and (intervals > 0).all() and len(labels) <= columns
    if not fits or len(set(map(len, labels))) > 1:
        raise InputError(
            f"{source}: the comments at the top give {len(intervals)} time intervals and "
            f"{max(len(labels), 1)} groups, which do not fit its histories of {occasions} "
            "occasions. Correct those comments, or delete them and give --occasion-days."
        )
    times = np.append(0, intervals.cumsum()) * float(unit[1] or 1)
    return Heading(_groups(labels or [[]]), times, in_days=bool(unit[1]))


def _groups(labels: list[list[str]]) -> pd.DataFrame:
    groups = pd.DataFrame(index=range(len(labels)))
    for words in zip(*labels, strict=True):
        factor = "sex" if set(words) <= {*SEXES, UNKNOWN} else "group"
        groups[factor] = ["" if word == UNKNOWN else unquote(word) for word in words]
    return groups
