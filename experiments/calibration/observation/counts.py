"""A table of counts and tests by date, as papers print them, and the same of simulated mice."""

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
from experiments.calibration.observation import course
from experiments.calibration.observation.course import Climate, Visits
from experiments.calibration.observation.field_work import Outing, Outline
from experiments.calibration.observation.statistics import Statistic, Summary, Use, share
from experiments.trapping.layouts import Floats

COLUMNS = ("mna", "density", "tested", "positive")
FEWEST_DATES = 3
HECTARES_BEHIND_A_DENSITY = 4.0  # without an area; the error of the counts makes up the rest
MIDDLE_OF_A_MONTH = 14


class Counts(NamedTuple):
    """By date. `mice` are those on the plot. All are 0 where nothing was counted or tested."""

    mice: Floats
    tested: Floats
    positive: Floats


@dataclass(frozen=True)
class CountSeries:
    """The mice on one square plot are counted, with a lognormal error, and some are tested."""

    outline: Outline
    observed: Counts
    hectares: float
    notes: list[Note]

    @property
    def counted(self) -> bool:
        return bool(self.outline.visits.exposure.any())

    def repeat(self, outing: Outing) -> Counts:
        engine, visits, generator = outing.engine, self.outline.visits, outing.generator
        model, half = engine.model, self.outline.extents[0, 0] / 2
        middle = outing.corners[0] + half
        mice, positive = np.zeros((2, len(visits.day)))
        for row, (day, tests) in enumerate(zip(visits.day, self.observed.tested, strict=True)):
            outing.go_to(day)
            all_mice, slots = engine.population.mice, occupied_slots(engine)
            x, y, kinds = all_mice.home_x[slots], all_mice.home_y[slots], all_mice.kind[slots]
            homes = (np.stack([x, y]) + generator.random((2, len(x)))) * model.site_size
            away = abs(homes - middle[:, None]).max(0)
            mice[row] = np.sum(away <= half)
            if tests and len(away):  # if more were tested than live here, they came from around
                nearest = np.argsort(away)[: int(max(mice[row], tests))]
                bled = generator.choice(nearest, int(tests), replace=len(nearest) < tests)
                positive[row] = model.classes.seropositive[kinds[bled]].sum()
        error = outing.tables["survey"]["count_error"]
        mice *= generator.lognormal(-(error**2) / 2, error, len(mice)) * (visits.exposure > 0)
        return Counts(mice, self.observed.tested, positive)

    def summarise(self, record: Counts, climates: Mapping[str, Climate]) -> Summary:
        visits, (mice, tested, positive), statistics = self.outline.visits, record, []
        if self.counted:
            signal = visits.count_signal(mice)
            level, *others = course.abundance(visits, mice, "Mean density", "mice/ha")
            changes = np.diff(signal.departure[visits.exposure > 0])
            rough, label = (
                math.sqrt(np.mean(changes**2)),
                "Change from one count to the next (RMS of the log)",
            )
            statistics += [
                level._replace(value=level.value / self.hectares),
                *others,
                Statistic("roughness", label, rough, math.log(rough + 0.01), Use.ALWAYS),
                *course.timing(visits, "density", signal, climates),
            ]
        signal = visits.share_signal(positive, tested)
        variation = math.sqrt(signal.weight @ signal.departure**2)
        label, dates = (
            "Variation in seroprevalence (SD of its angle)",
            int(np.count_nonzero(tested)),
        )
        statistics += [
            share("seroprevalence", "Seropositive, of all tests", positive.sum(), tested.sum()),
            Statistic("serological_variation", label, variation, variation, Use.NEVER, dates),
            *course.timing(visits, "seroprevalence", signal, climates),
        ]
        density = np.where(visits.exposure > 0, mice / self.hectares, np.nan)
        series = {"density": density, "tested": tested, "positive": positive}
        return Summary(statistics, series, np.zeros(1))

    def estimate(self, record: Counts) -> Summary:
        return Summary([], {}, np.zeros(0))


def read_counts(
    source: str | Path | pd.DataFrame, area: float | None, date_order: str | None = None
) -> CountSeries:
    """Read `date`, and any of `mna`, `density`, `tested` and `positive`."""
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
        if wrong.any():
            raise InputError(f"{table.source}, line {cells.index[wrong][0]}: {fault}")

    numbers = np.stack([mna, density, tested, positive])
    used = ~np.isnan(numbers).all(0)
    if not used.any():
        raise InputError(f"{table.source} has no numbers under any of: {', '.join(COLUMNS)}.")
    refuse(
        ((numbers < 0) | (numbers > 1e6)).any(0),
        "that is no count. Empty the cell if none was made.",
    )
    refuse(used & np.isnat(dates), "the date is missing. Give it, or remove the row.")
    refuse((numbers[2:] % 1 > 0).any(0), "`tested` and `positive` are numbers of mice, not shares.")
    refuse((tested > 0) & np.isnan(positive), "`tested` has no `positive`. Write 0 if none was.")
    refuse(positive > np.nan_to_num(tested), "more are `positive` than were `tested`.")
    repeated = used & pd.Series(dates).where(used).duplicated().to_numpy()
    refuse(repeated, "the date is there twice. Give one site, or add the sites and their areas up.")
    only_mna = np.isnan(density) & ~np.isnan(mna)
    if only_mna.any() and area is None:
        raise InputError(f"{name} has `mna`, which needs the area trapped: give --area HECTARES.")
    hectares = area or HECTARES_BEHIND_A_DENSITY
    mice = np.where(only_mna, mna, density * hectares)
    used &= ~np.isnan(mice) | (tested > 0)
    if used.sum() < FEWEST_DATES or 0 < np.sum(~np.isnan(mice)) < FEWEST_DATES:
        raise InputError(f"{name} has too few dates to calibrate to: it takes {FEWEST_DATES}.")
    if np.nansum(mice) == 0 and not np.isnan(mice).all():
        raise InputError(
            f"{name} counts no mouse on any date, so there is nothing to calibrate to."
        )

    rows = np.flatnonzero(used)[np.argsort(dates[used])]
    days = dates[rows].astype(np.float64)
    if (dates[rows] == dates[rows].astype("datetime64[M]")).all():
        days += MIDDLE_OF_A_MONTH
    observed = Counts(*np.nan_to_num([mice[rows], tested[rows], positive[rows]]))
    exposure = np.where(np.isnan(mice[rows]), 0, hectares)
    tests = observed.tested.sum()
    outline = Outline(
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
    """Yield notes on what a table of counts holds that is unused, or measured in two ways."""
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
    unused = [
        heading
        for column, heading in table.headings.items()
        if heading and column not in ("date", *COLUMNS)
    ]
    if unused:
        yield CalibrationNote.COLUMNS_UNUSED(name=name, headings=", ".join(unused))
