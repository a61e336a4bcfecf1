"""Interpret the headings of occasions, such as y2001, A1, p1_2, May or 2020-05-01."""

import calendar
import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.cells import parse_days
from experiments.trapping.readers.options import ReadingOptions

_MONTHS = {"sept": 9} | {
    name.lower(): number
    for names in (calendar.month_name, calendar.month_abbr)
    for number, name in enumerate(names[1:], 1)
}
_ANY_MONTH = "|".join(_MONTHS)
_DATE = re.compile(
    rf"\d+([-/.])\d+\1\d+|\d{{4}}-\d\d$|({_ANY_MONTH})\D*\d+\D+\d{{4}}|\d\W*({_ANY_MONTH})\W*\d"
)
_YEAR = re.compile(r"(19|20)\d\d")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")
_YEAR_WORDS = {"y", "yr", "year"}
_NIGHT_WORDS = {"n", "night", "d", "day"}
MOST_NIGHTS = 10
"""A longer run of occasions is not taken for one session unless the user says so."""
_JUMP = 5
"""A step between numbered headings is a jump if it is over this many times the smallest."""


def split_words(heading: str) -> list[str]:
    """Split a heading into numbers and lower-case words: `occMay_2` gives occ, may and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return re.findall(r"[0-9]+|[^\W\d_]+", spaced.casefold())


def find_series(headings: Mapping[str, str]) -> list[list[str]]:
    """Group the names of columns whose headings differ only in their numbers or months.

    Series that differ only in neighbouring letters, as A1, A2, B1 and B2 do, are joined.
    """
    forms = defaultdict(list)
    for name, heading in headings.items():
        words = ("#" if _is_numeral(word) else word for word in split_words(heading) or [name])
        forms[" ".join(word for word, _ in groupby(words))].append(name)
    families = defaultdict(list)
    for form in forms:
        families[re.sub(r"\b[a-z]\b", "@", form)].append(form)
    series = []
    for family in families.values():
        differing = [set(words) for words in zip(*map(str.split, family), strict=True)]
        letters = sorted(ord(word) for words in differing if len(words) > 1 for word in words)
        neighbours = len(letters) == len(family) and letters[-1] - letters[0] < 2 * len(letters)
        if neighbours and (len(letters) > 2 or letters[0] == ord("a")):
            members = {name for form in family for name in forms[form]}
            series.append([name for name in headings if name in members])
        else:
            series += [forms[form] for form in family]
    return series


def read_dates(headings: list[str], table: TextTable, options: ReadingOptions) -> Floats | None:
    """Return the headings as days since 1970, or None unless all of them are dates."""
    if not all(_DATE.search(heading.lower()) for heading in headings):
        return None
    cells = pd.Series(headings).str.removeprefix("X")  # R puts an X before a digit.
    days = parse_days(cells, table, options)
    return None if np.isnan(days).any() else days


def read_numbers(headings: list[str]) -> Floats | None:
    """Return the number, letter or month by which the headings differ, or None if there is none.

    Months count on through the years, whether the year is written or not.
    """
    varying = [words for words in _word_columns(headings) if len(set(words)) > 1]
    months = [words for words in varying if all(word in _MONTHS for word in words)]
    years = [words for words in varying if all(map(_YEAR.fullmatch, words))]
    if len(varying) == 2 and months and years:
        return 12 * _values(years[0]) + _values(months[0])
    if len(varying) != 1 or np.isnan(numbers := _values(varying[0])).any():
        return None
    if months:
        return np.append(0, np.cumsum((np.diff(numbers) - 1) % 12 + 1))
    if all(map(_YEAR_AND_MONTH.fullmatch, varying[0])):
        return 12 * (numbers // 100) + numbers % 100
    in_order = varying[0][0].isdecimal() or (np.diff(numbers) > 0).all()
    return numbers if in_order and len(set(numbers)) == len(numbers) else None


def find_jumps(numbers: Floats) -> np.ndarray:
    """Flag each step between these numbers that is far longer than the shortest."""
    steps = np.abs(np.diff(numbers))
    return np.asarray(steps > _JUMP * steps.min(initial=np.inf))


def time_order(headings: list[str]) -> list[int]:
    """Return the order of numbered headings in time. Years such as 98, 99 and 00 keep theirs."""
    numbers = read_numbers(headings)
    if numbers is not None and not find_jumps(np.sort(numbers)).any():
        return list(np.argsort(numbers))
    columns = _word_columns(headings)
    varying = [position for position, words in enumerate(columns) if len(set(words)) > 1]
    if len(varying) == 2 and all(_counts_from_one(columns[position]) for position in varying):
        sessions, nights = (_values(columns[position]) for position in varying)
        nights_first = varying[0] > 0 and columns[varying[0] - 1][0] in _NIGHT_WORDS
        return list(np.lexsort((sessions, nights) if nights_first else (nights, sessions)))
    return list(range(len(headings)))


def guess_nights(headings: list[str], source: str) -> list[int]:
    """Return the nights in each session, from headings such as A1, A2, B1 or p1_1, p1_2, p2_1.

    Raises `InputError` if the runs of headings could as well be sessions within a year.
    """
    columns, single = _word_columns(headings), [1] * len(headings)
    varying = [position for position, words in enumerate(columns) if len(set(words)) > 1]
    if len(varying) == 1 and (numbers := read_numbers(headings)) is not None:
        nights = np.diff([0, *(np.flatnonzero(np.diff(numbers) != 1) + 1), len(numbers)]).tolist()
        is_calendar = any(word in _MONTHS or len(word) > 3 for word in columns[varying[0]])
        in_runs = min(nights) > 1 and find_jumps(numbers).any() and (np.diff(numbers) > 0).all()
        if is_calendar or not in_runs:
            return single
        raise _ambiguous_runs(headings, nights, source)

    # The night is the word that counts up by one, while the others stay the same.
    for position in reversed(varying):
        words, others = columns[position], [columns[n] for n in varying if n != position]
        if not others or any(word in _MONTHS or len(word) > 3 for word in words):
            continue
        nights = [len(list(run)) for _, run in groupby(zip(*others, strict=True))]
        steps = np.delete(np.diff(_values(words)), np.cumsum(nights)[:-1] - 1)
        if not len(steps) or not (steps > 0).all():
            continue
        labels = {n: columns[n - 1][0] if n else "" for n in varying}
        by_year = any(
            labels[n] in _YEAR_WORDS or _YEAR.fullmatch(columns[n][0])
            for n in varying
            if n != position
        )
        by_night = {n for n in varying if labels[n] in _NIGHT_WORDS}
        doubtful = bool(by_night) or position != varying[-1] or (by_year and len(others) == 1)
        if max(nights) > MOST_NIGHTS or (doubtful and position not in by_night):
            raise _ambiguous_runs(headings, nights, source)
        return nights
    return single


def session_numbers(headings: list[str], nights: list[int]) -> Floats | None:
    """Return the number, letter or month of each session, or None if the headings give none."""
    starts = np.cumsum([0, *nights[:-1]])
    if max(nights) == 1 or (numbers := read_numbers(headings)) is None:
        first_nights = [headings[start] for start in starts]
        numbers = read_numbers(first_nights)
        if numbers is None and max(nights) > 1:  # The first nights differ too, as in May14, Jun12.
            numbers = read_numbers([" ".join(split_words(text)[:-1]) for text in first_nights])
        return numbers
    return numbers[starts] if np.ptp(np.diff(numbers)) else None


def shorten(nights: list[int]) -> list[int]:
    """Return the nights in each session as one number, if it is the same for all."""
    return nights[:1] if len(set(nights)) == 1 else nights


def _ambiguous_runs(headings: list[str], nights: list[int], source: str) -> InputError:
    """Return the error for headings that come in runs, which may or may not be sessions."""
    return InputError(
        f"{source}: the occasions come in {len(nights)} runs, of which the first is {headings[0]} "
        f"to {headings[nights[0] - 1]}. If each run holds the nights of one session, give "
        f"--nights {','.join(map(str, shorten(nights)))}. If each column is a session, give "
        "--nights 1."
    )


def _word_columns(headings: list[str]) -> list[tuple[str, ...]]:
    """Return the first words of all headings, then the second, and so on; [] if they differ."""
    words = [split_words(heading) for heading in headings]
    return list(zip(*words, strict=True)) if len(set(map(len, words))) == 1 else []


def _counts_from_one(words: tuple[str, ...]) -> bool:
    """Return whether these words are the numbers from 1, or the letters from a, with no gap."""
    values = np.unique(_values(words))
    in_order = values[0] in (1, ord("a")) and (np.diff(values) == 1).all()
    return bool(in_order) and _MONTHS.keys().isdisjoint(words)


def _is_numeral(word: str) -> bool:
    return word.isdecimal() or word in _MONTHS


def _values(words: tuple[str, ...]) -> Floats:
    """Return the value of each number, month or single letter, and NaN for any other word."""

    def value(word: str) -> float:
        if word.isdecimal():
            return float(word)
        return ord(word) if len(word) == 1 else _MONTHS.get(word, np.nan)

    return np.array([value(word) for word in words], dtype=np.float64)
