"""Compare the σ that simulations will use with the σ of the density model.

The two need not agree. The density model measures how far a mouse ranges within a session, and the
movement fit how far it ranges over months. Simulations need the latter, so a difference is reported
and not averaged away.
"""

import math

from abm.notes import Note
from experiments.formatting import interval_text
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import group_of_adults
from experiments.trapping.population.density.result import DensityFit

_NOTABLE_RATIO = 1.25
"""In a large survey even a slight difference in σ lies outside the interval. This ratio is a
difference of about a half in the area of the range."""


def sigma_conflicts(fit: MovementFitData, density: DensityFit) -> list[Note]:
    """Return a note for each simulated σ that is well outside the density model's interval.

    The sexes are compared one by one if the density model finds that they differ.
    """
    if fit.no_movement or not density.estimated:
        return []
    comparisons = [("all mice", ALL, density.sigma)]
    if density.sexes_differ_in_sigma:
        comparisons = [
            (f"{sex}s", group_of_adults(fit.groups, sex), estimates.sigma)
            for sex, estimates in density.groups.items()
        ]
    notes = []
    for mice, name, detection in comparisons:
        group = fit.groups[name]
        sigma = group.estimates.home_sigma
        lowest = min(detection.low, detection.estimate / _NOTABLE_RATIO)
        highest = max(detection.high, detection.estimate * _NOTABLE_RATIO)
        if math.isfinite(sigma.estimate) and not lowest <= sigma.estimate <= highest:
            notes.append(
                MovementNote.SIGMA_CONFLICT(
                    mice=mice,
                    group=name,
                    home_sigma=interval_text(sigma, "m"),
                    detection_sigma=interval_text(detection, "m"),
                    max_lag=fit.settings["max_lag"],
                    recaptured=group.mice,
                    share=group.top_three_share,
                )
            )
    return notes
