"""The recorded breeding condition of adult females, as evidence on the season of births.

The chance that a female is in breeding condition is taken to be proportional to the seasonal birth
rate in the weeks around that day. This needs no simulation, so the likelihood is calculated exactly
and multiplies the synthetic likelihood of the other statistics. It has two nuisance parameters:

- the share of females in condition when births are at their yearly peak, uniform from 0 to 1;
- the beta-binomial concentration, which allows for differences among months that a yearly season
  does not explain, such as a good year or a summer lull.

The likelihood ignores crowding, and any forcing of births that is not yearly.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betaln, ndtr

from abm.notes import Note
from experiments.calibration import checks
from experiments.calibration.inference.priors import Priors
from experiments.calibration.keys import Tables
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.statistics import FEWEST_CASES, YEAR, share
from experiments.calibration.simulation.forcing import day_of, repeats_yearly
from experiments.trapping.labels import AGES
from experiments.trapping.layouts import Floats
from experiments.trapping.survey import Survey

DAYS_IN_CONDITION = 42  # assumed: three weeks of pregnancy before a birth, three of lactation after
CONCENTRATION_RANGE = (1.0, 100.0)  # log-uniform; about the most females that a month can count for
RECORDING_ERROR = 0.01  # assumed: the chance of either condition is never lower than this
DAYS_OF_A_YEAR = np.linspace(0, YEAR, 24, endpoint=False)  # days on which to look for the peak


@dataclass(frozen=True)
class BreedingRecords:
    """Adult females by month of the survey, over all sites. Each counts once in a month."""

    day: Floats  # the mean day of the month's records, since 1970
    examined: Floats  # the females whose condition was recorded
    breeding: Floats  # how many of them were in breeding condition

    @classmethod
    def of(cls, survey: Survey) -> "BreedingRecords":
        """Count the adult females examined and breeding in each month of a survey."""
        captures = survey.captures
        adult_female = (captures["sex"] == "female") & ~captures["age"].isin(AGES[:-1])
        rows = captures[adult_female & captures["breeding"].isin(["yes", "no"])]
        month = rows["day"].to_numpy().astype("datetime64[D]").astype("datetime64[M]").astype(int)
        females = (
            rows.assign(month=month, breeding=rows["breeding"] == "yes")
            .groupby(["month", "mouse"])
            .agg(day=("day", "mean"), breeding=("breeding", "max"))
        )
        months = females.groupby("month")
        columns = months["day"].mean(), months.size(), months["breeding"].sum()
        return cls(*(column.to_numpy(dtype=float) for column in columns))


@dataclass(frozen=True)
class BreedingLikelihood:
    """The likelihood of the breeding records, as a function of the calibration's parameters."""

    records: BreedingRecords
    seasons: dict[int, Tables]  # the yearly forcing of births, by index in the scenario
    priors: Priors
    time_zero: float  # the day since 1970 that times a season without an `origin_date`
    nuisance_count: ClassVar[int] = 2

    def __call__(self, normal: Floats, nuisance: Floats) -> Floats:
        """Return the log likelihood of each row of standard normal draws, up to a constant."""
        yes, no = self._beta_parameters(normal, nuisance)
        breeding, examined = self.records.breeding, self.records.examined
        by_month = betaln(yes + breeding, no + examined - breeding) - betaln(yes, no)
        return np.asarray(by_month.sum(1))

    def check(self, normal: Floats, nuisance: Floats, seed: int) -> dict[str, checks.Check]:
        """Compare the share of females in condition with the shares that these draws predict."""
        generator, examined = np.random.default_rng(seed), self.records.examined
        chances = generator.beta(*self._beta_parameters(normal, nuisance))
        predicted = generator.binomial(examined.astype(int), chances).sum(1) / examined.sum()
        label = "Adult females in breeding condition"
        observed = share("breeding_females", label, self.records.breeding.sum(), examined.sum())
        return checks.compare([observed], predicted[:, None], {observed.name})

    def _beta_parameters(self, normal: Floats, nuisance: Floats) -> tuple[Floats, Floats]:
        """Return both parameters of the beta distribution of each [draw, month]'s share."""
        at_the_peak, position = ndtr(nuisance).T[:, :, None]
        low, high = CONCENTRATION_RANGE
        concentration = low * (high / low) ** position
        days = self.records.day
        births = self._birth_factor(normal, np.concatenate([days, days[0] + DAYS_OF_A_YEAR]))
        relative = births[:, : len(days)] / (births.max(1, keepdims=True) + 1e-12)
        expected = RECORDING_ERROR + (1 - 2 * RECORDING_ERROR) * at_the_peak * relative
        return concentration * expected, concentration * (1 - expected)

    def _birth_factor(self, normal: Floats, days: Floats) -> Floats:
        """Return the seasonal factor on births as [draw, day], averaged around each day."""
        drawn = dict(zip(self.priors.keys, self.priors.values(normal).T[:, :, None], strict=True))
        factor = np.ones((len(normal), len(days)))
        for number, table in self.seasons.items():
            season = {name: drawn.get(f"forcing.{number}.{name}", v) for name, v in table.items()}
            origin = table.get("origin_date")
            zero = day_of(origin) if origin else self.time_zero
            factor *= _mean_factor(season, days - zero)
        return factor


def _mean_factor(season: Tables, times: Floats) -> Floats:
    """Return a yearly forcing's mean over the `DAYS_IN_CONDITION` centred on each time.

    The season's numbers may be columns of draws. For a noise, only its cycle is used.
    """
    period = season["period"]
    if season["kind"] != "interval":
        wave = np.cos(2 * np.pi * (times - season["peak"]) / period)
        return np.asarray(1 + season["amplitude"] * np.sinc(DAYS_IN_CONDITION / period) * wave)
    length = np.clip(season["end"] - season["start"], 0, period)

    def days_inside(until: Floats) -> Floats:
        """Return the cumulative days spent inside the repeating interval, up to each time."""
        periods, rest = np.divmod(until - season["start"], period)
        return np.asarray(periods * length + np.minimum(rest, length))

    inside = days_inside(times + DAYS_IN_CONDITION / 2) - days_inside(times - DAYS_IN_CONDITION / 2)
    return np.asarray(1 + (season["factor"] - 1) * inside / DAYS_IN_CONDITION)


def breeding_likelihood(
    survey: Survey, forcing: list[Tables], priors: Priors, time_zero: float
) -> tuple[BreedingLikelihood | None, list[Note]]:
    """Return the likelihood of a survey's breeding records, or None if they inform no parameter.

    Both conditions must occur. A crew that writes down only the females who are breeding would
    otherwise seem to have found every female breeding all year.
    """
    seasons = {
        number: table
        for number, table in enumerate(forcing)
        if table["target"] == "birth_rate" and repeats_yearly(table) and "region" not in table
    }
    prefixes = tuple(f"forcing.{number}." for number in seasons)
    if not survey.dated or not any(key.startswith(prefixes) for key in priors.keys):
        return None, []
    records = BreedingRecords.of(survey)
    examined, breeding = records.examined.sum(), records.breeding.sum()
    if examined < FEWEST_CASES:
        return None, []
    if breeding in (0, examined):
        return None, [CalibrationNote.BREEDING_ONE_SIDED(missing="no" if breeding else "yes")]
    return BreedingLikelihood(records, seasons, priors, time_zero), []
