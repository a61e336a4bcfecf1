"""A naive density: the mice caught in a run of nights, over the area that the traps sample."""

import math

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from experiments.trapping.layouts import Layout
from experiments.trapping.population.density.mask import HECTARE
from experiments.trapping.survey import Survey

_MAX_RUN_DAYS = 7.0
"""Over longer runs of nights, births and deaths would inflate the count."""
_SAMPLES = 200


def naive_density(survey: Survey, home_sigma: float) -> float:
    """Return the mice caught per hectare sampled, with no allowance for mice never caught.

    The area is all ground within 1.25 σ of a trap, which is a mouse's mean distance from home, or
    within three quarters of the trap spacing if that is more.
    """
    keys = ["site", "session", "day"]
    nights = survey.nights[survey.nights["site"].isin(list(survey.layouts))].sort_values(keys)
    nights = nights.assign(run=_number_runs(nights))
    caught = len(survey.captures.merge(nights, on=keys).drop_duplicates(["run", "mouse"]))
    reach = math.sqrt(math.pi / 2) * home_sigma
    areas: dict[bytes, float] = {}
    total = 0.0
    for (site, session, _), days in nights.groupby(["site", "session", "run"])["day"]:
        layout = survey.layouts[site]
        if layout.parts:  # The site's traps were not the same in every session.
            used = np.any([layout.effort_on(session, day) for day in days], axis=0)
            layout = layout.subset(used) if used.any() else layout
        if (key := layout.points.tobytes()) not in areas:
            areas[key] = trapped_area(layout, reach)
        total += areas[key]
    return HECTARE * caught / total


def trapped_area(layout: Layout, reach: float) -> float:
    """Return the area (m²) within `reach` of any trap, or within ¾ of the spacing if that is more.

    Each trap's disc is sampled, and a point counts only for its nearest trap.
    """
    radius = max(reach, 0.75 * layout.spacing)
    points = np.unique(layout.points, axis=0)
    generator = np.random.default_rng(0)
    distance = radius * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    angle = 2 * np.pi * (0.618034 * np.arange(_SAMPLES) + generator.random((len(points), 1)))
    offsets = np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=-1)
    samples = points[:, np.newaxis] + offsets
    is_nearest = KDTree(points).query(samples)[1] == np.arange(len(points))[:, np.newaxis]
    return float(np.sum(is_nearest * 2 * np.pi * distance * radius / _SAMPLES))


def _number_runs(nights: pd.DataFrame) -> list[int]:
    """Label the sorted nights by run: the nights of one site and session within seven days."""
    runs, number, place, start = [], 0, None, 0.0
    for site, session, day in nights.itertuples(index=False):
        if (site, session) != place or day - start >= _MAX_RUN_DAYS:
            number, place, start = number + 1, (site, session), day
        runs.append(number)
    return runs
