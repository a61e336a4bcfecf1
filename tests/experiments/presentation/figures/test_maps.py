from itertools import combinations

import pytest

import abm
from experiments.presentation.figures.maps import side_by_side_figure, snapshots_figure


@pytest.mark.parametrize(
    "cells", [[16, 16], [12, 16], [40, 4], [10, 16], [4, 24], [12, 1]], ids=str
)
def test_titles_and_labels_stay_apart_and_inside_the_figure(cells):
    changes = {"space.cells": cells, "habitat.patches": [], "initial": {"prevalence": 0.3}}
    results = abm.simulate(abm.load_scenario("home_ranges", changes | {"run.duration": 10}))
    for figure in (side_by_side_figure(results, results), snapshots_figure(results)):
        figure.set_dpi(130)  # as in a report
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox()
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()
        titles = [axis.title.get_window_extent() for axis in figure.axes if axis.get_title()]
        assert not any(one.overlaps(other) for one, other in combinations(titles, 2))
