"""The first screens and the figures of `fit` and `inspect`, for any layout of traps."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import experiments
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import rounded_text, share_text, short_answer
from experiments.presentation.sentences.movement import (
    movement_findings,
    movement_methods,
    movement_sentence,
    preference_sentence,
)
from experiments.trapping.population.notes import DensityNote
from tests.experiments.trapping.open_population import (
    Mice,
    Site,
    schedule,
    square_grid,
    trap_population,
)
from tests.report_checks import check_figures

LINE = pd.DataFrame({"trap": [f"Station{n}" for n in range(60)], "x": np.arange(60) * 10.0, "y": 0})
LAYOUTS = {
    "one square": [Site(square_grid(), schedule(8))],
    "a long line": [Site(LINE, schedule(3))],
    "many squares": [Site(square_grid(5), schedule(3))] * 10,
}


def long_name(site):
    return "The northern meadow by the old river, plot " + site


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_answers_are_short_and_no_text_in_a_figure_is_clipped_or_overlaps(layout):
    mice = Mice(season=(60, 240), force_of_infection=0.005)
    captures, traps, _ = trap_population(mice, LAYOUTS[layout])
    captures, traps = (table.assign(site=long_name(table["site"])) for table in (captures, traps))
    fit = experiments.fit(captures, traps=traps, resamples=0, models=False)
    for result in (fit, experiments.inspect(captures, traps=traps)):
        assert len(" ".join(result.summary()["answer"]).split()) < 175
        # The fit's map of the traps is the same figure as the inspection's.
        check_figures(pair for pair in result._figures() if pair[0] != "traps" or result is not fit)


def test_a_range_that_is_wider_than_the_grid_is_called_extrapolated():
    """A 10 × 10 grid at 10 m has a diagonal of 127 m, which holds a 95% range up to σ = 26 m."""
    survey = experiments.inspect("example").survey
    for sigma, extrapolated in ((25, False), (27, True)):
        fit = replace(experiments.fit(diffusion=100, home_sigma=sigma), survey=survey)
        assert ("wider than the 127 m" in movement_sentence(fit)) == extrapolated


def test_a_drift_is_claimed_only_if_it_was_fitted_and_its_interval_excludes_zero():
    typed = experiments.fit(diffusion=100, home_sigma=20)
    assert "about a fixed home" in movement_methods(typed)
    for drift, claimed in (
        (Interval(3), False),
        (Interval(3, 0, 5), False),
        (Interval(3, 1, 5), True),
    ):
        estimates = replace(typed.pooled, home_drift=drift, drift_held="")
        fit = replace(typed, groups={"all": replace(typed.groups["all"], estimates=estimates)})
        assert ("Homes drift by about 19 m in 30 days." in movement_findings(fit)) == claimed


@pytest.mark.parametrize(("low", "said"), [(0.7, "no clear preference"), (1.1, "1.5 (1.1 to 2)")])
def test_a_preference_is_claimed_only_if_its_interval_excludes_one(low, said):
    preference = SimpleNamespace(reference="open", estimated={"cover": Interval(1.5, low, 2)})
    assert said in preference_sentence(preference)


def test_warnings_that_may_change_the_conclusion_are_quoted_or_counted():
    notes = [
        str(DensityNote.CERTAIN_CAPTURE()),
        str(DensityNote.FEW_RECAPTURES(recaptures=7, needed=20)),
        str(DensityNote.SMALL_LAYOUT(extent=40, diameter=90)),
        str(DensityNote.INCREDIBLE_DENSITY(count=1, limit=500)),
    ]
    first, second, others = short_answer(["Yes."], [], notes, []).trust
    assert first == "Warning: Density rests on only 7 recaptures within sessions."
    assert "span 40 m" in second and others == "1 other warning may change the conclusion."
    crowded = short_answer(["word " * 158], [], notes, ["There is no room for this."])
    assert crowded.trust == ["3 warnings may change the conclusion."]


def test_numbers_are_no_more_precise_than_their_intervals():
    assert rounded_text(Interval(0.0812, 0.00358, 0.309)) == "0.081 (0.0036 to 0.31)"
    assert rounded_text(Interval(16.398, 14.66, 18.3), "m") == "16.4 m (14.7 to 18.3)"
    assert rounded_text(Interval(11.27, 9.934, 12.83)) == "11.3 (9.9 to 12.8)"
    assert share_text(Interval(0.0984, 0.0314, 0.219)) == "10% (3% to 22%)"
    assert share_text(Interval(0, 0, 0.012)) == "0% (at most 1.2%)"
    assert share_text(Interval(0, 0, 0.0004)) == "0% (at most 0.04%)"
    assert share_text(Interval(0.5, 0.013, 0.987)) == "unknown"
