"""A bootstrap particle filter for one site, and forecasts from its particles.

Each draw of the rates has a filter of its own, and all draws keep the same weight. Every random
stream depends only on the seed, the site and the sessions so far, so later data change nothing.
"""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.leaping.cells import Indices
from experiments.forecasting.model.plot import Particles, Plot
from experiments.forecasting.series import SiteSeries
from experiments.trapping.layouts import Floats

BURN_IN = 180  # days that are simulated before a site's first session
RECENT_SESSIONS = 12  # from which the effort of a future session is drawn
COUNTS = ("caught", "positive")  # the variables that a survey records, and that can be scored
VARIABLES = (*COUNTS, "density", "infectious_density")
FILTER, MEMBERS, SURVEYS = range(3)  # random streams


class Filtered(NamedTuple):
    """The filter just after a session."""

    particles: Particles  # of equal weight. They change when the filter goes on
    log_likelihood: Floats  # by draw: the log probability of this session, given the earlier ones


def random_stream(seed: Sequence[int], site: SiteSeries, *purpose: int) -> np.random.Generator:
    """Return a generator that depends on the site's name, and not on the other sites."""
    numbers = [*seed, zlib.crc32(site.name.encode()), *(n % 2**32 for n in purpose)]
    return np.random.Generator(np.random.SFC64(numbers))


def run_filter(
    plot: Plot, site: SiteSeries, particles: int, seed: Sequence[int]
) -> Iterator[Filtered]:
    """Condition `particles` plots of each draw on the site's sessions, and yield after each."""
    generator = random_stream(seed, site, FILTER)
    level = _expected_log_level(plot, site)
    cloud = plot.new_particles(particles, site.day[0] - BURN_IN, site.area, level, generator)
    sessions = zip(site.day, site.detection, site.caught, site.tested, site.positive, strict=True)
    for day, *record in sessions:
        plot.advance(cloud, day, generator)
        logs = plot.errors.log_likelihood(plot.census(cloud), *record)
        top = logs.max(1)
        weights = np.exp(logs - top[:, None])
        cloud = cloud.take(resample(weights, particles, generator))
        yield Filtered(cloud, top + np.log(weights.mean(1)))


def resample(weights: Floats, count: int, generator: np.random.Generator) -> Indices:
    """Choose `count` particles of each draw by systematic resampling. Return their flat indices."""
    cumulative = weights.cumsum(1)
    reached = cumulative / cumulative[:, -1:] * count + generator.random((len(weights), 1))
    copies = np.diff(np.minimum(reached.astype(np.intp), count), axis=1, prepend=0)
    return np.repeat(np.arange(weights.size), copies.ravel())


def _expected_log_level(plot: Plot, site: SiteSeries) -> float:
    """Return the prior mean of the site's log capacity, relative to the scenario's.

    Where sites differ in capacity, the prior is wide and is centred on the site's first count.
    """
    settings = plot.settings
    if not settings.tables["sites"].get("capacity"):
        return 0.0
    density = (site.caught[0] + 1) / (site.detection[0] * site.area)
    return math.log(density / (settings.tables["habitat"]["capacity"] * settings.mice_for_capacity))


def predict(
    plot: Plot,
    particles: Particles,
    past: SiteSeries,
    days: Floats,
    members: int,
    seed: Sequence[int],
    *,
    intervening: bool = False,
) -> Floats:
    """Run `members` particles of each draw forward, and survey them on the `days`.

    Return the `VARIABLES` as [day, variable, member]. `past` has the sessions up to the origin.
    A future session has the effort, and tests the share of its mice, of a random recent one.
    """
    origin = int(past.day[-1])
    generator = random_stream(seed, past, MEMBERS, origin)
    equal = np.ones((plot.draws, particles.state.shape[1] // plot.draws))
    cloud = particles.take(resample(equal, members, generator))
    future = plot.future(cloud, days[-1], generator)
    if intervening:
        future = replace(future, interventions=plot.interventions)

    detections = _recent(past.detection[past.caught >= 0], 1.0)
    bled = (past.tested > 0) & (past.caught > 0)
    shares_tested = _recent(past.tested[bled] / past.caught[bled], 1.0)
    predicted = np.empty((len(days), len(VARIABLES), plot.draws, members))
    for row, day in zip(predicted, days, strict=True):
        plot.advance(cloud, day, generator, future)
        census, survey = plot.census(cloud), random_stream(seed, past, SURVEYS, origin, int(day))
        detection = survey.choice(detections, census.mice.shape)
        share_tested = survey.choice(shares_tested, census.mice.shape)
        row[:2] = plot.errors.repeat(census, detection, share_tested, survey)
        row[2:] = census.mice / past.area, census.infectious / past.area
    return predicted.reshape(len(days), len(VARIABLES), -1)


def _recent(values: Floats, default: float) -> Floats:
    """Return the values of the last few sessions, or the default if there are none."""
    return values[-RECENT_SESSIONS:] if len(values) else np.array([default])
