"""Simulated surveys, and the statistics of real and simulated ones."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.calibration.checks import compare
from experiments.calibration.observation.catch import UNKNOWN, Catch, CatchStatistics, Handling
from experiments.calibration.observation.statistics import Fitted, Statistic, Visits
from experiments.calibration.simulation.forcing import shifted
from experiments.calibration.simulation.simulator import Trial, lay_out_sites
from experiments.calibration.sites import SiteShares
from experiments.trapping.population.density.estimation import null_estimates
from tests.experiments.calibration.surveys import problem_of

VALUES = {"habitat.capacity": 40, "trapping.trappability": 0.2}
DESIGN = CatchStatistics(
    Visits(np.zeros(3, int), np.array([0.0, 30, 60]), np.ones(3)),
    nights=np.full(3, 2),
    points=np.array([[0.0, 0], [10, 0], [30, 0]]),
    spacing=10,
)


def test_statistics_of_a_catch_that_can_be_counted_by_hand():
    rows = [  # mouse, session, night, trap, sex, age, test, removed
        (0, 0, 0, 0, 1, 2, 0, 0),
        (0, 0, 1, 1, 1, 2, -1, 0),
        (0, 2, 0, 2, 1, 2, 1, 0),
        (1, 0, 1, 0, 0, 0, -1, 0),
        (1, 1, 0, 0, 0, 1, 0, 0),
        (2, 1, 0, 1, -1, 2, 1, 1),
    ]
    summary = DESIGN.summarise(Catch(*np.array(rows).T), {})
    estimated = {statistic.name: statistic.value for statistic in summary.statistics}
    expected = {
        "abundance": 5 / 3,
        "nightly_recapture": 1 / 4,
        "return_young": 1,
        "return_new": 1,  # the mouse that was removed could not return
        "return_marked": 0,
        "missed": 1 / 3,
        "recapture_0_45": 1 / 4,
        "recapture_45_75": 1 / 2,
        "move_within": 10,
        "move_between": 20,
        "same_trap": 1 / 3,
        "juveniles": 1 / 5,
        "males": 2 / 4,
        "seroprevalence": 2 / 4,
        "first_test": 1 / 3,
        "seroconversion": 1,
    }
    assert {name: estimated[name] for name in expected} == pytest.approx(expected)


def test_an_empty_catch_has_finite_scores():
    empty = Catch(*np.zeros((8, 0), int))
    assert np.isfinite([s.score for s in DESIGN.summarise(empty, {}).statistics]).all()


def test_a_simulated_survey_uses_only_the_open_traps(small_fit):
    simulator = problem_of(small_fit).simulator
    survey = simulator.field_work
    effort = [session.effort.copy() for session in survey.sessions]
    effort[0][:, :50] = effort[1][1] = 0
    sessions = [replace(s, effort=e) for s, e in zip(survey.sessions, effort, strict=True)]
    closed = replace(simulator, field_work=replace(survey, sessions=sessions))
    catch = closed.record(Trial((0,), VALUES, [1.0, 1.0]))
    assert catch.trap[catch.session == 0].min() >= 50
    assert set(catch.night[catch.session == 1]) == {0, 2}
    assert (catch.trap // 100 == survey.outline.visits.site[catch.session]).all()
    assert (
        len(np.unique(np.column_stack(catch[1:4]), axis=0)) == len(catch.trap)
        or not survey.single_catch
    )


def test_a_simulated_survey_tests_and_removes_the_same_shares(small_fit):
    simulator = problem_of(small_fit).simulator
    real, catch = simulator.field_work.observed, simulator.record(Trial((1,), VALUES, [1.5, 0.5]))
    bled = [np.mean(each.test[each.first_captures()] != UNKNOWN) for each in (real, catch)]
    assert bled[1] == pytest.approx(bled[0], abs=4 * 0.5 / np.sqrt(len(catch.first_captures())))
    share = real.removed.mean()
    assert catch.removed.mean() == pytest.approx(share, abs=4 * np.sqrt(share / len(catch.trap)))
    last = np.append(np.diff(catch.mouse) != 0, True)
    assert last[catch.removed == 1].all()


def test_classes_that_were_never_tested_are_not_tested_in_simulations():
    count, generator = 4000, np.random.default_rng(0)
    session, age = generator.integers(2, size=(2, count)) * [[1], [2]]
    zeros = np.zeros(count, int)
    test = np.where((session == 1) & (age == 2), 0, UNKNOWN)
    real = Catch(np.arange(count), session, zeros, zeros, zeros, age, test, zeros)
    copy = Handling.of(real, 2).as_recorded(real._replace(test=zeros), generator)
    assert np.sum(copy.test != test) <= 2


def test_the_density_estimated_from_the_real_catch_equals_that_of_fit(small_fit):
    survey = problem_of(small_fit).simulator.field_work
    density = survey.estimate(survey.observed)[0].value
    assert density == pytest.approx(null_estimates(small_fit.survey).density.estimate)


@pytest.mark.parametrize("sites", [1, 2, 7, 40])
def test_each_site_lies_in_its_own_patch_with_a_margin(sites):
    land = lay_out_sites(np.full((sites, 2), [290.0, 90]), np.arange(1.0, sites + 1), 100, 50, 25)
    size = 25 * np.array(land.space["cells"])
    assert size.prod() >= 50e4
    boxes = [patch["region"]["rectangle"] for patch in land.patches] or [[0, 0, *size]]
    for (x0, y0, x1, y1), (x, y) in zip(boxes, land.corners, strict=True):
        assert min(x - x0, y - y0, x1 - x - 290, y1 - y - 90) >= 100
        assert x1 <= size[0] and y1 <= size[1]
    assert len(np.unique(land.corners, axis=0)) == sites


def test_a_repeated_interval_holds_during_the_burn_in_too():
    winter = {"kind": "interval", "start": 300, "end": 360, "period": 365}
    assert shifted(winter, 0, -700) == winter | {"start": -95, "end": -35}


def test_sites_that_differ_are_told_apart_and_others_pooled():
    generator = np.random.default_rng(0)
    apart = SiteShares(np.log([1, 4, 4, 7]), np.full(4, 0.05**2)).draw(2000, generator)
    assert np.median(apart, 0) == pytest.approx([0.25, 1, 1, 1.75], rel=0.02)
    noise = generator.normal(0, 0.3, 30)
    alike = SiteShares(noise, np.full(30, 0.3**2)).draw(2000, generator)
    assert np.log(alike).mean(0).std() < noise.std() / 2


def test_site_capacities_use_the_slope_found_in_simulations():
    generator = np.random.default_rng(0)
    logs = generator.normal(0, 0.5, (2000, 3))
    levels = 0.6 * logs + [1, 0, 0] + generator.normal(0, 0.1, logs.shape)
    results = [{"site_factors": np.exp(a), "levels": b} for a, b in zip(logs, levels, strict=True)]
    shares = SiteShares(np.zeros(3), np.ones(3)).updated(results, np.array([1, 0.6, 0]))
    assert shares.logs - shares.logs[0] == pytest.approx([0, 1, 0], abs=0.05)
    assert np.sqrt(shares.variances) == pytest.approx(0.1 / 0.6, rel=0.1)


@pytest.mark.parametrize(("value", "within", "missed"), [(1, 1, 0), (2.5, 0, 0), (-4, 0, 1)])
def test_only_a_statistic_far_outside_its_band_is_missed(value, within, missed):
    simulated = np.random.default_rng(0).standard_normal((999, 1))
    (check,) = compare([Statistic("a", "A", value, 0, Fitted.NEVER)], simulated, set()).values()
    assert (check.within, check.missed) == (within, missed)
