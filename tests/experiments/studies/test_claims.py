"""A study gives a bound as a bound, states only what it has shown, and chooses its own runs."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import experiments
from abm import load_scenario, simulate
from abm.execution import Execution
from abm.notes import is_wording_of
from abm.scenario.classes import as_table
from experiments.intervals import Interval
from experiments.presentation.sentences.study import difference_text, estimate_text, main_table
from experiments.studies import design, sensitivity
from experiments.studies.design import changes_for_repeat
from experiments.studies.draws import ScenarioSet, bounds_on_speed, drawn_movement
from experiments.studies.effects import Change
from experiments.studies.measures import DrawMeans, differs
from experiments.studies.notes import StudyNote
from experiments.studies.user_choices import UserChoices
from experiments.studies.variants import FREE, LOW_END, Movements
from experiments.studies.warnings import study_warnings
from experiments.trapping.movement.scenario_table import SigmaVariation

SMALL = {"space.cells": [120, 4], "run.duration": 180}
QUICK = {"replicates": 4, "sensitivity": False, "threads": 1}
AT_LEAST_357 = Interval(math.nan, 357.0, math.inf)


def fit_with(**groups):
    """Return a fit whose groups have these intervals in place of a typed D and σ."""
    typed = experiments.fit(diffusion=300, home_sigma=25)
    pooled = typed.groups["all"]
    made = {
        name: replace(pooled, estimates=replace(pooled.estimates, shortest_lag=1.0, **intervals))
        for name, intervals in groups.items()
    }
    return replace(typed, groups=made)


@pytest.fixture(scope="module")
def study():
    fit = fit_with(all={"diffusion": AT_LEAST_357})
    return experiments.study(fit, changes=SMALL, scenarios=[{"name": FREE}], **QUICK)


@pytest.mark.parametrize("error", [-2, 0, 2])
def test_no_draw_exceeds_a_d_that_has_only_a_lower_bound(error):
    fit = fit_with(all={"diffusion": AT_LEAST_357})
    assert fit.movement_high["diffusion"] == 2 * 3 * 25**2  # stands for infinity
    assert drawn_movement(fit, np.full(3, error))["diffusion"] == 357


def test_a_small_group_without_an_upper_bound_follows_the_pooled_d():
    fit = fit_with(
        all={"diffusion": Interval(500.0, 400.0, 700.0)}, male={"diffusion": AT_LEAST_357}
    )
    assert set(as_table(drawn_movement(fit, np.full(3, 1.96))["diffusion"]).values()) == {700}
    mice = ScenarioSet.of(load_scenario("study_base"), Movements.of(fit, SigmaVariation()))
    scenarios = [design.apply_variant(mice.fitted, variant) for variant in mice.standard]
    assert not any(bounds_on_speed(fit, None, scenario) for scenario in scenarios)


def test_a_speed_that_rests_on_an_unbounded_d_is_a_lower_bound_everywhere(study):
    summary = study.summary()
    free = summary["scenarios"][FREE]
    assert not study.outcomes[1].agents.spread.cramped
    assert free["speed_is_lower_bound"] == {"agents": True, "mean_field": True}
    assert free["unbounded_keys"] == ["movement.diffusion"]
    bounds = study.table.query("is_lower_bound")
    assert bounds[["scenario", "quantity"]].to_numpy().tolist() == [
        [FREE, "reach"],
        [FREE, "speed"],
    ]
    assert main_table(study, study.compared)["Speed (m/day)"].str.startswith(
        "at least"
    ).tolist() == [
        False,
        True,
    ]
    assert re.search(r"speed of spread would rise by [^,]* m/day or more", summary["answer"][0])
    assert "no upper bound on movement" in summary["answer"][1]
    (note,) = (n for n in study.notes if is_wording_of(n, StudyNote.DIFFUSION_AT_LOWER_BOUND))
    assert "357 m²/day" in note


def test_an_unbounded_drift_or_range_bounds_the_speed_of_mice_with_homes():
    open_ended = {"home_drift": Interval(3.0, 1.0, math.inf)}
    fit = fit_with(all=open_ended | {"home_sigma": Interval(25.0, 20.0, math.inf)})
    mice = ScenarioSet.of(load_scenario("study_base"), Movements.of(fit, SigmaVariation()))
    (free,) = (variant for variant in mice.standard if variant.name == FREE)
    assert bounds_on_speed(fit, None, mice.fitted) == ("movement.home_sigma", "movement.home_drift")
    assert bounds_on_speed(fit, None, design.apply_variant(mice.fitted, free)) == ()


@pytest.mark.parametrize(
    ("over_posterior", "of_the_mean", "mark"),
    [
        ((1, 5), (2, 4), "*"),
        ((-1, 7), (2, 4), "†"),
        ((-3, 9), (-1, 7), ")"),
    ],
)
def test_a_change_of_density_is_a_fact_only_if_its_interval_excludes_zero(
    study, over_posterior, of_the_mean, mark
):
    fitted, free = study.outcomes
    outcome = replace(
        free,
        differences=free.differences | {"density": Interval(3, *over_posterior)},
        average_differences=free.differences | {"density": Interval(3, *of_the_mean)},
    )
    assert difference_text(Change.of("density", outcome, fitted)).endswith(mark)


def test_a_spread_is_not_called_faster_than_one_that_the_edge_held_back(study):
    fitted, free = study.outcomes
    held_back = replace(fitted.agents, spread=replace(fitted.agents.spread, cramped=True))
    assert Change.of("speed", free, fitted).clear
    assert not Change.of("speed", free, replace(fitted, agents=held_back)).clear
    assert not Change.of("speed", free, replace(fitted, unbounded_keys=("other",))).clear


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        (Interval(7.3, 1.2, 17.04), "+7 (+1 to +17)"),
        (Interval(2.4, -0.4, 5.3), "+2.4 (−0.4 to +5.3)"),
        (Interval(0.206, -0.031, 0.444), "+0.21 (−0.03 to +0.44)"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(interval, text):
    assert estimate_text(interval, "+") == text


@pytest.mark.parametrize(("draws", "certain"), [(2, False), (12, True)])
def test_a_probability_that_changes_equally_in_two_draws_is_not_significant(draws, certain):
    """Fisher's exact test gives p = 1/3 for 2 of 2 against 0 of 2, and under 1e-6 for 12."""
    before, after = (DrawMeans.of(np.full(draws, value), draws) for value in (1.0, 0.0))
    assert differs(sensitivity._mean_change("persistence", after, before)) is certain


def test_advice_names_only_what_the_user_chose(study):
    fitted = study.outcomes[0]
    time = np.arange(181.0)
    rising = xr.DataArray([time / 1000] * 4, {"time": time}, ("replicate", "time"))
    agents = replace(
        fitted.agents, course=rising, spread=replace(fitted.agents.spread, cramped=True)
    )
    unsettled = replace(study, outcomes=[replace(fitted, agents=agents)], open_land=True)

    def told(changes):
        return " ".join(map(str, study_warnings(unsettled, UserChoices(None, changes, None), [])))

    assert "still changing" in told({}) and "edge of the map" in told({})
    assert "run.duration" not in told({}) and "landscape" not in told({})
    own = told({"run.duration": 180})
    assert "Lengthen run.duration" in own and "Shorten" not in own


def test_a_study_halves_a_coarse_step_and_gives_no_advice_on_it(caplog):
    """A prevalence of 70% needs a contact rate at which the base's step of a day is too long."""
    fit, changes = experiments.fit(diffusion=600, home_sigma=16), SMALL | {"space.cells": [16, 4]}
    options = {"scenarios": [{"name": "As fitted"}], "prevalence": 0.7}
    study = experiments.study(fit, changes=changes, **options, **QUICK)
    saved = study.outcomes[0].endemic_run
    assert saved.run.step < 1
    assert "coarse" not in simulate(saved).attrs["notes"]
    assert "run.step" not in " ".join(study.notes) + caplog.text


@pytest.mark.parametrize(
    ("start", "may_lengthen", "expected"),
    [(0.01, True, {"run.duration": 600}), (0.01, False, {}), (1 / 3, True, {})],
)
def test_runs_are_lengthened_while_prevalence_still_changes(start, may_lengthen, expected):
    """Prevalence grows logistically to 1/3 at 0.015 a day: from 1%, it is halfway on day 230."""
    tables = {
        "run": {"duration": 300, "step": 1, "replicates": 8},
        "habitat": {"capacity": 5000},
        "population": {"birth_rate": 0.03, "death_rate": 0.015},
        "infection": {"contact_rate": 0.045 / 5000},
        "initial": {"prevalence": start},
    }
    plans = [design.plan_run(load_scenario(tables))]
    results = design.Runner(Execution(threads=1)).run(plans, "")
    assert changes_for_repeat(plans, results, may_lengthen=may_lengthen, open_land=True) == expected


def test_lengthened_endemic_runs_get_a_note_and_leave_the_focus_runs_unchanged(monkeypatch):
    verdicts = iter([{"run.duration": 600}, {}])
    monkeypatch.setattr(design, "changes_for_repeat", lambda *_, **__: next(verdicts))
    fit, changes = experiments.fit(diffusion=600, home_sigma=16), {"space.cells": [16, 8]}
    study = experiments.study(
        fit, changes=changes | {"run.duration": 300}, scenarios=[{"name": "As fitted"}], **QUICK
    )
    (fitted,) = study.outcomes
    for side in (fitted.agents, fitted.mean_field):
        assert (side.course["time"][-1], side.spread.times[-1]) == (600, 100)
    assert any("lengthened to 600 days" in note for note in study.notes)


def test_the_findings_leave_out_a_repeat_of_the_first_and_give_an_end_of_the_fit_as_uncertainty():
    slight = {"name": "Slight", "movement.home_drift.subadult": 99}
    fit = fit_with(all={"home_sigma": Interval(25.0, 15.0, 35.0)})
    result = experiments.study(fit, changes=SMALL, scenarios=[slight, {"name": LOW_END}], **QUICK)
    summary = result.summary()
    assert list(summary["scenarios"]) == list(result.table["scenario"].unique())
    assert list(summary["scenarios"]) == ["As fitted", "Slight", LOW_END]
    assert [outcome.name for outcome in result.compared] == ["As fitted"]
    findings = " ".join(summary["findings"])
    assert "Slight" not in findings and LOW_END not in findings
    assert "% at the low ends" in findings
    assert "No scenario that differs" in summary["answer"][0]
    (note,) = (n for n in result.notes if is_wording_of(n, StudyNote.NEARLY_AS_FITTED))
    assert "'Slight'" in note
