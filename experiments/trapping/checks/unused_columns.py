"""Detect columns that the reading left unused, although they hold the dates or the species.

`usable` holds the rows that became captures, with the number of their closed session as `period`.
`cells` holds the same rows, and the dropped ones, under the files' own headings.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from abm.errors import InputError
from abm.files.values import DATE_ORDERS, MISSING, parse_dates
from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.labels import LABEL_COLUMNS, UNKNOWN, standardise
from experiments.trapping.survey import Survey, count_labels, format_counts, trap_values

_NIGHT = ["period", "day"]
_MIN_EXCESS_DAYS = 14
_MAX_NIGHT_NUMBER = 10
_OTHER_DATES = re.compile(r"birth|born|enter|entry|edit|update|publi|test|assay|identif|valid")

_MIN_RECAPTURES = 10
_MAX_SPECIES, _MAX_CODES = 30, 6
_MIN_MOVING_MICE = 5
_WARNING_LEVEL, _STOPPING_LEVEL = 0.005, 0.001
_MIN_SIGMA_RATIO = 1.3
_MAX_RATIO_OF_SEXES = 2.0
_TRAITS = re.compile(
    r"sex|gender|geschlecht|(?<![a-z])(age|stage|edad|alter)|cohort|class|weight|mass|repro|breed"
)
_TRAIT_VALUES = (
    r"males?|females?|macho|hembra|f[eê]mea|mâle|femelle|m[aä]nnlich|weiblich|maschio|femmina"
    r"|(sub-?)?adult\w*|juv\w*|young|old|yearling|(im)?mature|overwintered|resident|transient"
)


def _unused_cells(
    survey: Survey, usable: pd.DataFrame, cells: pd.DataFrame
) -> Iterator[tuple[str, "pd.Series[str]"]]:
    """Yield the heading of each unused column that varies, and its filled cells in usable rows."""
    used = survey.headings
    for heading, column in cells.items():
        if heading not in used:
            values = column.reindex(usable.index).dropna().astype(str)
            filled = [value for value in values.unique() if value.lower() not in MISSING]
            if len(filled) > 1:
                yield str(heading), values[values.isin(filled)]


def unused_dates(survey: Survey, usable: pd.DataFrame, cells: pd.DataFrame) -> Iterator[Finding]:
    """Find an unused column of the dates of capture. Stop if they contradict the sessions.

    Dated captures are doubted only if their day of the month may be the number of the night. An
    unused column of small numbers may then be the true day of the month.
    """
    parts = survey.columns.get("date", "").split("+")
    day_of_month = pd.Series(0, usable.index)
    if survey.dated:
        day_of_month = pd.to_datetime(usable["day"], unit="D").dt.day
        if len(parts) != 3 or day_of_month.max() > _MAX_NIGHT_NUMBER:
            return
    for heading, values in _unused_cells(survey, usable, cells):
        if _OTHER_DATES.search(heading.lower()):
            continue
        columns, days = heading, _as_days(values)
        if survey.dated and values.str.fullmatch(r"0?[1-9]|[12]\d|3[01]").all():
            columns = "+".join([*parts[:2], heading])
            days = (usable["day"] - day_of_month + values.astype(int)).dropna()
            if (np.diff(np.unique(days)) == 1).mean() < 0.5:  # It is a temperature, or the like.
                continue
        if len(days) < len(usable) / 2 or not _dates_the_captures(usable.loc[days.index], days):
            continue
        read, span = _most_stretched_session(usable.loc[days.index], days)
        advice = _how_to_read_dates(survey, columns)
        if span - read >= _MIN_EXCESS_DAYS:
            note = PlausibilityNote.CONTRADICTING_DATES(
                heading=heading, advice=advice, read=read, span=span
            )
            yield Finding(note, stops=True)
        elif not survey.dated:
            yield Finding(PlausibilityNote.UNUSED_DATES(heading=heading, advice=advice))


def _how_to_read_dates(survey: Survey, columns: str) -> str:
    """Return the advice that makes these columns the date. DENSITY's format cannot have one."""
    if survey.format == "DENSITY":
        return "add a row of headings to the file, with `date` above that column"
    advice = f'give --columns "date={columns}"'
    if not survey.dated:
        advice += ", and leave out any --occasion-days and any session or occasion in --columns"
    return advice


def _as_days(values: "pd.Series[str]") -> "pd.Series[float]":
    """Return the cells that are dates, as days. If ambiguous, take the most compact reading."""
    readings = []
    if values.head(200).str.fullmatch(r"(?=.*\d).{5,}").any():  # Spare most columns the parsing.
        for order in DATE_ORDERS:
            try:
                dates = parse_dates(values, source="", option="", order=order, strict=False)
            except InputError:
                continue
            days = pd.Series(dates.astype(np.int64), values.index, dtype=float)[~np.isnat(dates)]
            if days.nunique() > 1:
                readings.append(days)
    return min(
        readings,
        key=lambda days: (-len(days), np.median(np.diff(np.unique(days)))),
        default=pd.Series(dtype=float),
    )


def _dates_the_captures(rows: pd.DataFrame, days: "pd.Series[float]") -> bool:
    """Return whether the dates vary as those of capture do, unlike birthdays or serial numbers.

    They are shared by many rows. Either most rows of a night have one date, or most recaptures
    have a new date.
    """
    rows = rows.assign(date=days)
    recaptures, repeats = rows.duplicated("id").sum(), rows.duplicated(["id", "date"]).sum()
    if days.nunique() > 0.7 * len(rows) or repeats >= 0.95 * recaptures > 0:
        return False
    commonest = rows.groupby([*_NIGHT, "date"]).size().groupby(_NIGHT).max()
    return bool(commonest.sum() >= 0.9 * len(rows) or repeats < 0.2 * recaptures)


def _most_stretched_session(rows: pd.DataFrame, days: "pd.Series[float]") -> tuple[float, float]:
    """Return the length in days, as read and by `days`, of the session where they differ most.

    A night takes its median date and needs two rows, so that one mistyped date does not count.
    """
    dates = days.groupby([rows[name] for name in _NIGHT])
    nights = dates.median()[dates.max() - dates.min() <= 1][dates.size() > 1]
    table = nights.rename("date").reset_index()
    if table.empty:
        return 0.0, 0.0
    sessions = table.groupby("period")[["day", "date"]]
    lengths = (sessions.max() - sessions.min() + 1).to_numpy()
    read, span = lengths[np.argmax(lengths[:, 1] - lengths[:, 0])]
    return float(read), float(span)


def unused_species(survey: Survey, usable: pd.DataFrame, cells: pd.DataFrame) -> Iterator[Finding]:
    """Find unused columns that divide the animals of one place into groups, as species do.

    Names give a warning, and stop the reading if the groups differ in σ. Bare codes, such as 1
    and 2, give a warning only if the groups differ in σ, and by more than the sexes might.
    """
    if survey.species is not None or usable.duplicated("mouse").sum() < _MIN_RECAPTURES:
        return
    for heading, values in _unused_cells(survey, usable, cells):
        count = values.nunique()
        if count > _MAX_SPECIES or len(values) < 0.9 * len(usable):
            continue
        grouped = usable.loc[values.index].assign(value=values)
        if not _divides_neighbours(grouped) or _is_trait(heading, grouped):
            continue
        named = values.str.fullmatch(r"[^\W\d][\w .]+").mean() > 0.9
        ratio, p = _compare_ranges(grouped, survey)
        may_be_sex = count == 2 and "sex" not in survey.columns and not named
        notable_ratio = _MAX_RATIO_OF_SEXES if may_be_sex else _MIN_SIGMA_RATIO
        differ = p < _WARNING_LEVEL and ratio > notable_ratio
        if named or (differ and count <= _MAX_CODES):
            ranges = f" The groups differ in σ by a factor of {ratio:.1f} (P = {p:.1g})."
            note = PlausibilityNote.UNNAMED_SPECIES(
                heading=heading,
                kinds=format_counts(count_labels(values)),
                ranges=ranges if differ else "",
            )
            yield Finding(note, stops=bool(named and differ and p < _STOPPING_LEVEL))


def _divides_neighbours(rows: pd.DataFrame) -> bool:
    """Return whether each animal keeps its `value`, and animals of different values are mixed.

    Mixed groups share their traps within a session, unlike sites, habitats or periods of time.
    """
    usual = rows.groupby(["mouse", "value"]).size().groupby("mouse").max()
    if len(rows) - usual.sum() > 0.05 * (len(rows) - len(usual)):
        return False
    keys = ["period", "place"]
    visits = rows.drop_duplicates([*keys, "mouse"])
    sharing = visits.duplicated(keys).sum()
    unlike = sharing - visits.duplicated([*keys, "value"]).sum()
    chance = 1 - (visits["value"].value_counts(normalize=True) ** 2).sum()
    return bool(unlike > chance * sharing / 4)


def _is_trait(heading: str, rows: pd.DataFrame) -> bool:
    """Return whether the column `value` holds a trait such as sex or age, or recodes one."""
    values = rows["value"]
    if _TRAITS.search(heading.lower()) or values.str.lower().str.fullmatch(_TRAIT_VALUES).any():
        return True
    for trait in LABEL_COLUMNS:
        known = (standardise(values, trait)[0] != UNKNOWN) & ~values.str.isdigit()
        if known.mean() > 0.9:
            return True
        commonest = pd.crosstab(values, rows[trait]).max(axis=1).sum()
        baseline = rows[trait].value_counts().max()
        if len(rows) - commonest < 0.1 * (len(rows) - baseline):
            return True
    return False


def _compare_ranges(rows: pd.DataFrame, survey: Survey) -> tuple[float, float]:
    """Return the largest ratio of σ between groups of `value`, and the P value of a difference.

    The test is Kruskal and Wallis's, on each animal's mean squared move, ranked within its site.
    """
    points = pd.DataFrame(trap_values(rows, survey.layouts, "points"), rows.index)
    steps = points.groupby([rows["site"], rows["mouse"]]).diff()
    squares = steps[0] ** 2 + steps[1] ** 2
    moves = rows.assign(square=squares).dropna(subset="square").groupby(["site", "mouse"])
    mice = moves.agg(value=("value", "first"), square=("square", "mean"))
    mice = mice[mice.groupby("value")["square"].transform("size") >= _MIN_MOVING_MICE]
    by_site = mice.groupby("site")["square"]
    ranks = (by_site.rank() - 0.5) / by_site.transform("size") - 0.5
    if mice["value"].nunique() < 2 or not ranks.any():
        return 1.0, 1.0
    groups = ranks.groupby(mice["value"])
    statistic = (groups.sum() ** 2 / groups.size()).sum() / ranks.var()
    spread = mice.groupby("value")["square"].mean().clip(lower=1)
    return float(np.sqrt(spread.max() / spread.min())), float(chdtrc(len(spread) - 1, statistic))
