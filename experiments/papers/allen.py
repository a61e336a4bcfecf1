"""Allen et al. (2006): the SEIR model of two sexes in one patch."""

from functools import partial

import numpy as np

import mean_field
from abm import load_scenario
from experiments.figures.panels import Curve, Panel, panels_figure
from experiments.papers.checks import to_digits
from experiments.papers.result import Effort, Finding

PRINTED_R0 = {600: "0.831", 1000: "1.384", 1500: "2.0765"}


def _r0(capacity: float) -> float:
    return mean_field.r0(load_scenario("allen_seir", {"habitat.capacity": capacity}))


def r0(effort: Effort) -> Finding:
    checks = [to_digits(f"R0 at K = {k}", value, _r0(k)) for k, value in PRINTED_R0.items()]
    capacities = np.linspace(300, 1600, 6)
    curves = [
        Curve(capacities, [_r0(capacity) for capacity in capacities], "mean field"),
        Curve(list(PRINTED_R0), [check.expected for check in checks], "source"),
    ]
    caption = "Preset allen_seir. R0 is proportional to the capacity."
    return Finding(checks, partial(panels_figure, [Panel("Capacity K", "R0", curves)]), caption)
