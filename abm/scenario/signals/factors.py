"""Turn each `[[forcing]]` table into its factor as a function of the run's time."""

import datetime
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from abm import limits
from abm.scenario.forcing import (
    Cycle,
    IntervalForcing,
    Noise,
    Series,
    Signal,
    TimedForcing,
    Times,
    TimeWindow,
)
from abm.scenario.schema import AnyForcing, Run, Scenario

POINTS_PER_REVERSION = 50  # samples of the noise within its shortest time scale


def start_date_of(scenario: Scenario) -> datetime.date | None:
    """Return the date of time 0, or None if nothing ties the scenario to the calendar.

    This is `run.start_date`, or else the first day of a dated series, or else the first
    `origin_date` of a forcing.
    """
    if scenario.run.start_date:
        return scenario.run.start_date
    for number, forcing in enumerate(scenario.forcing):
        if isinstance(forcing, Series):
            from abm.scenario.signals.series import EPOCH  # pandas is slow to import
            from abm.scenario.signals.series_file import read_index

            index = read_index(forcing, f"forcing.{number}")
            if index.dated:
                return EPOCH + datetime.timedelta(days=math.floor(index.begins[0]))
    return next(iter(_origin_dates(scenario)), None)


def _origin_dates(scenario: Scenario) -> list[datetime.date]:
    """Return the `origin_date` of each forcing that has one."""
    return [date for forcing in scenario.forcing if (date := getattr(forcing, "origin_date", None))]


def forcing_on_run_clock(scenario: Scenario) -> list[AnyForcing]:
    """Return the scenario's forcing, with every peak, start and end counted from time 0."""
    start = start_date_of(scenario) if _origin_dates(scenario) else None
    return [
        forcing.counted_from(start) if start and isinstance(forcing, TimedForcing) else forcing
        for forcing in scenario.forcing
    ]


def is_lognormal(forcing: AnyForcing) -> bool:
    """Return whether a forcing is a noise with the exponential rule."""
    return isinstance(forcing, Noise) and forcing.rule == "exponential"


def build_signal(
    entries: Sequence[AnyForcing], run: Run, number: int, replicate: int = 0
) -> Signal | TimeWindow:
    """Return the factor over time of entry `number` of `forcing_on_run_clock`.

    Only noise depends on the replicate. A lognormal noise is seeded by its target, and not by its
    number, so that scenarios with different lists of forcing can be compared in the same weather.
    """
    match forcing := entries[number]:
        case Cycle(amplitude=amplitude, period=period):
            at = partial(_cycle, amplitude, period, forcing.peak)
            return Signal(at, 1 - amplitude, 1 + amplitude, period / (2 * np.pi))
        case IntervalForcing(start=start, end=end):
            return TimeWindow(start, end, forcing.factor, forcing.period, run.duration)
        case Noise(rule="exponential", target=target):
            earlier = sum(is_lognormal(each) and each.target == target for each in entries[:number])
            return _ornstein_uhlenbeck(forcing, run, (earlier, replicate, *target.encode()))
        case Noise():
            return _ornstein_uhlenbeck(forcing, run, (number, replicate))
        case Series():
            from abm.scenario.signals.series import series_signal  # pandas is slow to import

            return series_signal(forcing, run, f"forcing.{number}")


def _cycle(amplitude: float, period: float, peak: float, times: Times) -> Times:
    """Return 1 + amplitude · cos 2π(t − peak)/period at `times`."""
    factor: Times = 1 + amplitude * np.cos(2 * np.pi * (times - peak) / period)
    return factor


def _ornstein_uhlenbeck(noise: Noise, run: Run, stream: tuple[int, ...]) -> Signal:
    """Sample a path of a noise forcing, from the run's seed and the numbers of its `stream`."""
    from scipy.signal import lfilter

    period = noise.period or math.inf
    time_scale = min(1 / noise.reversion_rate, period / (2 * np.pi))
    spacing = time_scale / POINTS_PER_REVERSION
    hint = "Lower the noise's reversion_rate, or shorten run.duration."
    limits.check_limit("points of noise", run.duration / spacing, limits.NOISE_POINTS, hint)
    times = np.arange(math.ceil(run.duration / spacing) + 1, dtype=np.float64) * spacing

    autocorrelation = math.exp(-noise.reversion_rate * spacing)
    sd, renewed = noise.stationary_sd, 1 - autocorrelation**2
    if noise.volatility is None:
        shock_sd = sd * math.sqrt(renewed)
    else:  # The same value, but rounded as in the results of earlier releases.
        shock_sd = noise.volatility * math.sqrt(renewed / (2 * noise.reversion_rate))
    shocks = np.random.default_rng([run.seed, *stream]).normal(0, shock_sd, len(times))
    if noise.rule == "exponential":
        shocks[0] /= math.sqrt(renewed)
        logs = lfilter([1], [1, -autocorrelation], shocks) - sd**2 / 2
        return Signal.through(times, np.exp(logs), time_scale)
    shocks[0] = 0
    cycle = _cycle(noise.amplitude, period, noise.peak, times)
    path = lfilter([1], [1, -autocorrelation], shocks) + cycle
    return Signal.through(times, np.maximum(path, noise.floor), time_scale)
