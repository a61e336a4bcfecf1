"""Read a table of counts and tests by site and date, and repeat such a survey on simulated mice."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable, from_frame, read_table
from abm.files.values import parse_dates
from abm.notes import Note
from abm.simulation.agent_tables import occupied_slots
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.statistics import (
    USUAL_NIGHTLY_CATCH,
    Climate,
    Fitted,
    SimulatedPopulation,
    Statistic,
    SurveyOutline,
    SurveySummary,
    Visits,
    abundance_statistics,
    share,
    timing_statistics,
)
from experiments.trapping import example
from experiments.trapping.layouts import Floats

COLUMNS = ("mna", "density", "tested", "positive")
EFFORT_COLUMNS = ("trap_nights", "effort")  # two names for one column
SURVEY_COLUMNS = ("site", "area", *EFFORT_COLUMNS)
FEWEST_DATES = 3
SMALLEST_AREA, LARGEST_AREA = 0.01, 1000  # hectares
USUAL_SHARE_CAUGHT = 1 - (1 - USUAL_NIGHTLY_CATCH) ** 3  # in a session of three nights
DEFAULT_HECTARES = 4.0  # for densities without an area; the estimated count error absorbs the rest
MIDDLE_OF_A_MONTH = 14  # days added to dates that give only the month


class Counts(NamedTuple):
    """The mice on the plot, tested and positive, by date. 0 means none, or not recorded."""

    mice: Floats
    tested: Floats
    positive: Floats


def share_counted(effort: Floats, reference: float | Floats) -> Floats:
    """Return the count expected from each `effort`, relative to that from the `reference` effort.

    Each unit of effort catches a mouse with the same chance, and the reference effort is assumed
    to catch `USUAL_SHARE_CAUGHT` of the mice. So the result is 0.71 for half of that effort, and at
    most 1.2. It is 1 where the effort or the reference is NaN.
    """
    missed = (1 - USUAL_SHARE_CAUGHT) ** (effort / reference)
    return np.where(np.isnan(missed) | (effort == reference), 1, (1 - missed) / USUAL_SHARE_CAUGHT)


@dataclass(frozen=True)
class CountSeries:
    """A survey that counts the mice on square plots, with lognormal error, and tests some.

    The exposure of a visit is its site's area times the `share_counted`, whose reference is the
    table's median effort per hectare.
    """

    outline: SurveyOutline
    observed: Counts
    notes: list[Note]
    areas: Floats  # hectares, by site
    effort: Floats  # by visit, as recorded; NaN if it is not, or if the count is not an `mna`

    def repeat(self, simulation: SimulatedPopulation) -> Counts:
        """Count and test the simulated mice on the dates of the real survey.

        Under good and bad years it tests the same share of the count, and not the same number.
        Otherwise its peaks would not get the most tests, as the real ones did.
        """
        engine, visits, generator = simulation.engine, self.outline.visits, simulation.generator
        model, halves = engine.model, self.outline.extents[:, 0] / 2
        (mice, positive), tested = np.zeros((2, len(visits.day))), self.observed.tested.copy()
        for day in np.unique(visits.day):
            simulation.advance_to(day)
            all_mice, slots = engine.population.mice, occupied_slots(engine)
            x, y, kinds = all_mice.home_x[slots], all_mice.home_y[slots], all_mice.kind[slots]
            x, y = (np.stack([x, y]) + generator.random((2, len(x)))) * model.site_size
            for row in np.flatnonzero(visits.day == day):
                half = halves[visits.site[row]]
                east, north = simulation.corners[visits.site[row]] + half
                distance = np.maximum(abs(x - east), abs(y - north))
                mice[row] = np.count_nonzero(distance <= half)
                if simulation.good_and_bad_years and not np.isnan(self._shares_tested[row]):
                    expected = mice[row] * self._shares_tested[row]
                    tested[row] = math.floor(expected + generator.random())
                # If the plot has too few mice, test the nearest outside it.
                if (tests := tested[row]) and len(x):
                    nearest = np.argsort(distance)[: int(max(mice[row], tests))]
                    bled = generator.choice(nearest, int(tests), replace=len(nearest) < tests)
                    positive[row] = model.classes.seropositive[kinds[bled]].sum()
        error, shares = simulation.tables["survey"]["count_error"], self._shares
        mice *= generator.lognormal(-(error**2) / 2, error, len(mice)) * shares
        return Counts(mice, tested, positive)

    @cached_property
    def _shares_tested(self) -> Floats:
        """The tests per mouse on the plot, by visit; NaN if it made no count.

        A visit that found no mouse takes the value of the last one at its site that found some.
        """
        (mice, tested, _), visits = self.observed, self.outline.visits
        ratios = pd.Series(tested / np.where(mice > 0, mice, np.nan))
        ratios = ratios.groupby(visits.site).ffill().groupby(visits.site).bfill()
        return np.where(visits.exposure > 0, ratios * self._shares, np.nan)

    @property
    def _shares(self) -> Floats:
        """The share of a plot's mice that each visit counts; 0 if it made no count."""
        return self.outline.visits.exposure / self.areas[self.outline.visits.site]

    def summarise(self, record: Counts, climates: Mapping[str, Climate]) -> SurveySummary:
        """Return the statistics of density and seroprevalence of real or simulated counts."""
        visits, (mice, tested, positive), statistics = self.outline.visits, record, []
        counted = visits.exposure > 0
        if counted.any():
            signal = visits.count_signal(mice)
            level, *others = abundance_statistics(visits, mice, "Mean density", "mice/ha")
            changes = np.diff(signal.departure[counted])[np.diff(visits.site[counted]) == 0]
            rough = math.sqrt(np.mean(changes**2)) if len(changes) else 0.0
            label = "Change from one count to the next (RMS of the log)"
            cases = math.inf if len(changes) else 0
            statistics += [
                level._replace(value=mice.sum() / visits.exposure.sum()),
                *others,
                Statistic("roughness", label, rough, math.log(rough + 0.01), Fitted.ALWAYS, cases),
                *timing_statistics(visits, "density", signal, climates),
            ]
        signal = visits.share_signal(positive, tested)
        label = "Variation in seroprevalence (SD of its angle)"
        dates = int(np.count_nonzero(tested))
        statistics += [
            share("seroprevalence", "Seropositive, of all tests", positive.sum(), tested.sum()),
            Statistic("serological_variation", label, signal.sd, signal.sd, Fitted.NEVER, dates),
            *timing_statistics(visits, "seroprevalence", signal, climates),
        ]
        density = mice / np.where(counted, visits.exposure, np.nan)
        series = {"density": density, "tested": tested, "positive": positive}
        levels = visits.levels(mice) if len(self.areas) > 1 else np.zeros(1)
        return SurveySummary(statistics, series, levels)

    def estimate(self, record: Counts) -> list[Statistic]:
        """Return nothing, because capture–recapture estimators need individual captures."""
        return []


def read_counts(
    source: str | Path | pd.DataFrame,
    area: float | None,
    date_order: str | None = None,
    *,
    one_plot: bool = False,
) -> CountSeries:
    """Read and check a table of `date` and any of `mna`, `density`, `tested` and `positive`.

    It may also have `site`, `area` in hectares, and `trap_nights` or `effort`. Sites are sorted by
    name. `area` applies to the sites for which the table gives none. `one_plot` ignores those
    columns, as earlier releases did, so that their calibrations can be resumed.
    """
    if area is not None and not SMALLEST_AREA <= area <= LARGEST_AREA:
        raise InputError(f"--area is {area:g}. Give the plot's area in hectares, 0.01 to 1,000.")
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, source="the table")
    else:
        path = example.COUNTS if example.is_example(source) else Path(source)
        table = read_table(path, expect=("date", *COLUMNS))
    known = {normalise(name) for name in ("date", *COLUMNS, *(() if one_plot else SURVEY_COLUMNS))}
    unused = [text for column, text in table.headings.items() if text and column not in known]
    if one_plot:
        table = replace(table, cells=table.cells.filter(known))
    name, cells = Path(table.source).name, table.text("date")
    dates = parse_dates(cells, source=table.source, option="--date-order", order=date_order)
    mna, density, tested, positive = (_numbers(table, column) for column in COLUMNS)
    refuse = partial(_refuse, table)

    numbers = np.stack([mna, density, tested, positive])
    used = ~np.isnan(numbers).all(0)
    if not used.any():
        raise InputError(f"{table.source} has no numbers under any of: {', '.join(COLUMNS)}.")
    impossible = ((numbers < 0) | (numbers > 1e6)).any(0)
    refuse(impossible, "that is no count. Empty the cell if none was made.")
    refuse(used & np.isnat(dates), "the date is missing. Give it, or remove the row.")
    refuse((numbers[2:] % 1 > 0).any(0), "`tested` and `positive` are numbers of mice, not shares.")
    refuse((tested > 0) & np.isnan(positive), "`tested` has no `positive`. Write 0 if none was.")
    refuse(positive > np.nan_to_num(tested), "more are `positive` than were `tested`.")
    written = table.text("site") if "site" in table else [""] * len(dates)
    labels = np.array([" ".join(label.split()) for label in written])  # any blanks as one space
    if (labels[used] != "").any():
        refuse(used & (labels == ""), "the site is missing. Give it on every row.")
    repeated = used & pd.DataFrame({"site": labels, "date": dates, "used": used}).duplicated()
    refuse(
        repeated.to_numpy(),
        "the date is there twice for one site. Keep one row, or tell the plots apart in a column "
        "`site`.",
    )
    effort = _read_effort(table, mna)
    mna = np.where(effort == 0, np.nan, mna)  # No traps were set, so no count was made.
    only_mna = np.isnan(density) & ~np.isnan(mna)
    hectares = _read_areas(table, labels, area)
    if (lacking := only_mna & np.isnan(hectares)).any():
        where = f" at {labels[lacking][0]}" if "area" in table and labels[lacking][0] else ""
        raise InputError(
            f"{name} has `mna`, which needs the area trapped{where}: give --area HECTARES, or a "
            "column `area`."
        )
    hectares = np.nan_to_num(hectares, nan=DEFAULT_HECTARES)
    mice = np.where(only_mna, mna, density * hectares)
    used &= ~np.isnan(mice) | (tested > 0)
    if used.sum() < FEWEST_DATES or 0 < np.sum(~np.isnan(mice)) < FEWEST_DATES:
        raise InputError(f"{name} has too few dates to calibrate to: it needs {FEWEST_DATES}.")
    if np.nansum(mice) == 0 and not np.isnan(mice).all():
        raise InputError(f"{name} counts no mouse on any date, so there is nothing to fit.")

    rows = np.flatnonzero(used)[np.lexsort((dates[used], labels[used]))]
    sites, first_rows, site = np.unique(labels[rows], return_index=True, return_inverse=True)
    days = dates[rows].astype(np.float64)
    if (dates[rows] == dates[rows].astype("datetime64[M]")).all():
        days += MIDDLE_OF_A_MONTH
    observed = Counts(*np.nan_to_num([mice[rows], tested[rows], positive[rows]]))
    areas, effort = hectares[rows][first_rows], np.where(only_mna, effort, np.nan)[rows]
    intensity = effort / areas[site]
    shares = share_counted(intensity, pd.Series(intensity).dropna().median())
    exposure = np.where(np.isnan(mice[rows]), 0, areas[site] * shares)
    tests, where = observed.tested.sum(), f" at {len(sites):,} sites" if len(sites) > 1 else ""
    outline = SurveyOutline(
        source=f"{len(rows):,} dates{where} in {name}",
        sites=tuple(label or name for label in sites.tolist()),
        extents=np.outer(100 * np.sqrt(areas), [1, 1]),
        visits=Visits(site, days, exposure),
        last_day=days.max(),
        dated=True,
        density=observed.mice.sum() / exposure.sum() if exposure.any() else math.nan,
        prevalence=observed.positive.sum() / tests if tests else None,
        mice=max(observed.mice.sum(), tests),
    )
    notes = list(_mixed_count_notes(name, mna / hectares, density))
    if unused:
        notes.append(CalibrationNote.COLUMNS_UNUSED(name=name, headings=", ".join(unused)))
    if np.ptp(shares):
        notes.append(CalibrationNote.EFFORT_USED(name=name, low=shares.min(), high=shares.max()))
    return CountSeries(outline, observed, notes, areas, effort)


def _numbers(table: TextTable, column: str) -> Floats:
    """Return a column as numbers, which are all NaN if the table lacks it."""
    return table.numbers(column) if column in table else np.full(len(table.cells), np.nan)


def _refuse(table: TextTable, wrong: Any, fault: str) -> None:
    """Raise InputError at the first line that is `wrong`, if there is one."""
    if wrong.any():
        raise InputError(f"{table.source}, line {table.cells.index[wrong][0]}: {fault}")


def _read_effort(table: TextTable, mna: Floats) -> Floats:
    """Return the effort on each row, or NaN where none is recorded."""
    if all(column in table for column in EFFORT_COLUMNS):
        raise InputError(f"{table.source} has both `trap_nights` and `effort`. Keep one of them.")
    effort = np.fmax(*(_numbers(table, column) for column in EFFORT_COLUMNS))
    fault = "that is no effort. Empty the cell if it was not recorded."
    _refuse(table, (effort < 0) | np.isinf(effort), fault)
    fault = "mice were counted with an effort of 0. Empty that cell if the effort is unknown."
    _refuse(table, (effort == 0) & (mna > 0), fault)
    return np.asarray(effort)


def _read_areas(table: TextTable, sites: Any, default: float | None) -> Floats:
    """Return the hectares of each row's site: from any of its rows, else `default`, else NaN."""
    given = _numbers(table, "area")
    fault = "give the `area` in hectares, 0.01 to 1,000."
    _refuse(table, (given < SMALLEST_AREA) | (given > LARGEST_AREA), fault)
    areas = pd.Series(given).groupby(sites).transform("first").to_numpy(dtype=float)
    fault = "this site has another `area` above. Give it one, or give `density` in place of `mna`."
    _refuse(table, abs(given - areas) > 0, fault)
    return np.where(np.isnan(areas), default or np.nan, areas)


def _mixed_count_notes(name: str, mna: Floats, density: Floats) -> Iterator[Note]:
    """Yield a warning if a table has both `mna`, which is given here per hectare, and `density`."""
    has_mna, has_density = ~np.isnan(mna), ~np.isnan(density)
    only_mna = has_mna & ~has_density
    if only_mna.any() and has_density.any():
        yield CalibrationNote.COUNTS_OF_TWO_KINDS(
            name=name,
            density_dates=has_density.sum(),
            density=density[has_density].mean(),
            mna_dates=only_mna.sum(),
            mna=mna[only_mna].mean(),
        )
    elif has_mna.any() and has_density.any():
        yield CalibrationNote.MNA_UNUSED(name=name)
