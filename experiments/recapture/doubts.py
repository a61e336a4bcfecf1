"""Signs in the data that a fitted walk should not be taken at face value."""

import math
from collections.abc import Iterator

import numpy as np

from experiments.recapture.pairs import Pairs
from experiments.recapture.survey import Survey
from experiments.recapture.walk import Walk

_STRAY_DEVIATIONS = 6


def doubts(survey: Survey, pairs: Pairs, walk: Walk) -> Iterator[str]:
    """Point out moves too short for the traps to resolve, and moves too long to believe."""
    table = pairs.table
    variance = walk.variance(table["lag"].to_numpy())
    if variance.min() < (0.75 * pairs.spacing) ** 2:
        yield (
            f"Moves at the shortest lag are hardly longer than the {pairs.spacing:.3g} m between "
            "traps, so σ and D may reflect the reach of a trap as much as the mice."
        )
    far = table[table["squared"] > _STRAY_DEVIATIONS**2 * variance]
    if len(far):
        tags = dict.fromkeys(survey.captures["id"].to_numpy()[np.unique(far["first"])])
        yield (
            f"Moves far longer than the fitted walk allows: {len(far):,}, of up to "
            f"{math.sqrt(far['squared'].max()):,.0f} m. They widen σ, so check these tags: "
            f"{', '.join(list(tags)[:5])}."
        )
