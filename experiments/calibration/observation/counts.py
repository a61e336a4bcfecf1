"""Read a table of counts and tests by date, and repeat such a survey on simulated mice."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable, from_frame, read_table
from abm.files.values import parse_dates
from abm.notes import Note
from abm.simulation.agent_tables import occupied_slots
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.statistics import (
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
from experiments.trapping.layouts import Floats

COLUMNS = ("mna", "density", "tested", "positive")
FEWEST_DATES = 3
DEFAULT_HECTARES = 4.0  # for densities without an area; the estimated count error absorbs the rest
MIDDLE_OF_A_MONTH = 14  # days added to dates that give only the month


class Counts(NamedTuple):
    """The mice on the plot, tested and positive, by date. 0 means none, or not recorded."""

    mice: Floats
    tested: Floats
    positive: Floats


@dataclass(frozen=True)
class CountSeries:
    """A survey that counts the mice on one square plot, with lognormal error, and tests some."""

    outline: SurveyOutline
    observed: Counts
    hectares: float
    notes: list[Note]

    def repeat(self, simulation: SimulatedPopulation) -> Counts:
        """Count and test the simulated mice on the dates of the real survey."""
        engine, visits, generator = simulation.engine, self.outline.visits, simulation.generator
        model, half = engine.model, self.outline.extents[0, 0] / 2
        centre = simulation.corners[0] + half
        mice, positive = np.zeros((2, len(visits.day)))
        for row, (day, tests) in enumerate(zip(visits.day, self.observed.tested, strict=True)):
            simulation.advance_to(day)
            all_mice, slots = engine.population.mice, occupied_slots(engine)
            x, y, kinds = all_mice.home_x[slots], all_mice.home_y[slots], all_mice.kind[slots]
            homes = (np.stack([x, y]) + generator.random((2, len(x)))) * model.site_size
            distance = abs(homes - centre[:, None]).max(0)
            mice[row] = np.sum(distance <= half)
            if tests and len(
                distance
            ):  # If the plot has too few mice, test the nearest outside it.
                nearest = np.argsort(distance)[: int(max(mice[row], tests))]
                bled = generator.choice(nearest, int(tests), replace=len(nearest) < tests)
                positive[row] = model.classes.seropositive[kinds[bled]].sum()
        error = simulation.tables["survey"]["count_error"]
        mice *= generator.lognormal(-(error**2) / 2, error, len(mice)) * (visits.exposure > 0)
        return Counts(mice, self.observed.tested, positive)

    def summarise(self, record: Counts, climates: Mapping[str, Climate]) -> SurveySummary:
        """Return the statistics of density and seroprevalence of real or simulated counts."""
        visits, (mice, tested, positive), statistics = self.outline.visits, record, []
        if visits.exposure.any():
            signal = visits.count_signal(mice)
            level, *others = abundance_statistics(visits, mice, "Mean density", "mice/ha")
            changes = np.diff(signal.departure[visits.exposure > 0])
            rough = math.sqrt(np.mean(changes**2))
            label = "Change from one count to the next (RMS of the log)"
            statistics += [
                level._replace(value=level.value / self.hectares),
                *others,
                Statistic("roughness", label, rough, math.log(rough + 0.01), Fitted.ALWAYS),
                *timing_statistics(visits, "density", signal, climates),
            ]
        signal = visits.share_signal(positive, tested)
        variation = math.sqrt(signal.weight @ signal.departure**2)
        label = "Variation in seroprevalence (SD of its angle)"
        dates = int(np.count_nonzero(tested))
        statistics += [
            share("seroprevalence", "Seropositive, of all tests", positive.sum(), tested.sum()),
            Statistic("serological_variation", label, variation, variation, Fitted.NEVER, dates),
            *timing_statistics(visits, "seroprevalence", signal, climates),
        ]
        density = np.where(visits.exposure > 0, mice / self.hectares, np.nan)
        series = {"density": density, "tested": tested, "positive": positive}
        return SurveySummary(statistics, series, np.zeros(1))

    def estimate(self, record: Counts) -> list[Statistic]:
        """Return nothing, because capture–recapture estimators need individual captures."""
        return []


def read_counts(
    source: str | Path | pd.DataFrame, area: float | None, date_order: str | None = None
) -> CountSeries:
    """Read and check a table of `date` and any of `mna`, `density`, `tested` and `positive`."""
    if area is not None and not 0.01 <= area <= 1000:
        raise InputError(f"--area is {area:g}. Give the plot's area in hectares, 0.01 to 1,000.")
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, source="the table")
    else:
        table = read_table(Path(source), expect=("date", *COLUMNS))
    name, cells = Path(table.source).name, table.text("date")
    dates = parse_dates(cells, source=table.source, option="--date-order", order=date_order)
    blank = np.full(len(dates), np.nan)
    mna, density, tested, positive = (table.numbers(c) if c in table else blank for c in COLUMNS)

    def refuse(wrong: Any, fault: str) -> None:
        """Raise InputError at the first line that is `wrong`, if there is one."""
        if wrong.any():
            raise InputError(f"{table.source}, line {cells.index[wrong][0]}: {fault}")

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
    repeated = used & pd.Series(dates).where(used).duplicated().to_numpy()
    refuse(repeated, "the date is there twice. Give one site, or add the sites and their areas up.")
    only_mna = np.isnan(density) & ~np.isnan(mna)
    if only_mna.any() and area is None:
        raise InputError(f"{name} has `mna`, which needs the area trapped: give --area HECTARES.")
    hectares = area or DEFAULT_HECTARES
    mice = np.where(only_mna, mna, density * hectares)
    used &= ~np.isnan(mice) | (tested > 0)
    if used.sum() < FEWEST_DATES or 0 < np.sum(~np.isnan(mice)) < FEWEST_DATES:
        raise InputError(f"{name} has too few dates to calibrate to: it needs {FEWEST_DATES}.")
    if np.nansum(mice) == 0 and not np.isnan(mice).all():
        raise InputError(f"{name} counts no mouse on any date, so there is nothing to fit.")

    rows = np.flatnonzero(used)[np.argsort(dates[used])]
    days = dates[rows].astype(np.float64)
    if (dates[rows] == dates[rows].astype("datetime64[M]")).all():
        days += MIDDLE_OF_A_MONTH
    observed = Counts(*np.nan_to_num([mice[rows], tested[rows], positive[rows]]))
    exposure = np.where(np.isnan(mice[rows]), 0, hectares)
    tests = observed.tested.sum()
    outline = SurveyOutline(
        source=f"{len(rows):,} dates in {name}",
        sites=(name,),
        extents=np.full((1, 2), 100 * math.sqrt(hectares)),
        visits=Visits(np.zeros(len(rows), dtype=np.intp), days, exposure),
        last_day=days[-1],
        dated=True,
        density=observed.mice.sum() / exposure.sum() if exposure.any() else math.nan,
        prevalence=observed.positive.sum() / tests if tests else None,
        mice=max(observed.mice.sum(), tests),
    )
    notes = list(_reading_notes(table, mna, density, hectares))
    return CountSeries(outline, observed, hectares, notes)


def _reading_notes(
    table: TextTable, mna: Floats, density: Floats, hectares: float
) -> Iterator[Note]:
    """Yield warnings about unused columns, and about counts that mix `mna` and `density`."""
    name, has_mna, has_density = Path(table.source).name, ~np.isnan(mna), ~np.isnan(density)
    only_mna = has_mna & ~has_density
    if only_mna.any() and has_density.any():
        yield CalibrationNote.COUNTS_OF_TWO_KINDS(
            name=name,
            density_dates=has_density.sum(),
            density=density[has_density].mean(),
            mna_dates=only_mna.sum(),
            mna=mna[only_mna].mean() / hectares,
        )
    elif has_mna.any() and has_density.any():
        yield CalibrationNote.MNA_UNUSED(name=name)
    known = ("date", *COLUMNS)
    if unused := [text for column, text in table.headings.items() if text and column not in known]:
        yield CalibrationNote.COLUMNS_UNUSED(name=name, headings=", ".join(unused))
