"""A calibration uses the blood tests that match no capture, and allows for other species."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from experiments.calibration.inference.priors import Parameter, Prior
from experiments.calibration.observation.unmatched_tests import Mixture
from experiments.calibration.problem import Release
from experiments.calibration.simulation.simulator import SimulationSize, Trial
from experiments.presentation.sentences.study_answer import mice_to_test_sentence
from experiments.studies.contact_tuning import ContactTuning, Origin
from experiments.studies.result import MiceToTest, StudyData
from experiments.trapping.survey import UnmatchedTests
from tests.experiments.calibration.surveys import problem_of

UNIFORM = Prior("infection.contact_rate", 0, 2, False)


def with_tests(fit, after, others=(), **columns):
    """Add a test of each of 40 new mice, these days after the last night; 10 are positive."""
    mouse, last = np.arange(40), fit.survey.captures["day"].max()
    rows = {"mouse": mouse, "site": "", "day": last + np.resize(after, 40), "positive": mouse < 10}
    rows |= {"tagged": True, "species_known": False, "caught": False} | columns
    tests = UnmatchedTests(pd.DataFrame(rows), np.array(others, dtype=bool))
    return replace(fit, survey=replace(fit.survey, unmatched_tests=tests))


def notes(problem):
    return {note.code: note for note in problem.notes}


def test_the_tests_are_a_last_statistic_which_a_released_calibration_lacks(small_fit):
    fit = with_tests(small_fit, [-400, 30, 60, 90])
    plain, problem = problem_of(small_fit), problem_of(fit)
    *earlier, last = problem.observed.statistics
    assert [s.score for s in earlier] == [s.score for s in plain.observed.statistics]
    assert (last.value, last.cases) == (0.25, 40) and problem.fitted[-1] == len(earlier)
    assert problem.outline.last_day == plain.outline.last_day + 90
    assert problem.outline.first_test - problem.simulator.start == problem.simulator.size.burn_in
    assert "unmatched_assumed" in notes(problem) and problem.identity() != plain.identity()
    released = [problem_of(each, release=Release.FIRST).identity() for each in (small_fit, fit)]
    assert released[0] == released[1]


@pytest.mark.parametrize(
    ("after", "columns", "used", "reason"),
    [
        ([30, 4000], {}, 20, "years from the survey: 20"),
        ([30, 0], {}, 20, "on a night of the survey: 20"),
        ([30, 60], {"mouse": np.arange(40) // 2}, 20, "already counted: 20"),
        ([30], {"caught": np.arange(40) > 2}, 0, "already counted: 37; too few: 3"),
        ([30], {"site": "elsewhere"}, 0, "at a site without captures: 40"),
    ],
)
def test_tests_that_cannot_be_simulated_are_counted_in_a_note(
    small_fit, after, columns, used, reason
):
    noted = notes(problem_of(with_tests(small_fit, after, **columns)))
    assert reason in str(noted["unmatched_left_out"])
    assert (noted["unmatched_used"].values["count"] if "unmatched_used" in noted else 0) == used


@pytest.mark.parametrize(("known", "expected"), [(True, 1.0), (False, 0.75 + 0.25 * 0.2)])
def test_simulated_tests_are_diluted_by_the_other_species(small_fit, known, expected):
    """Every simulated mouse is infected within a day, and a fifth of the others are positive."""
    fit = with_tests(small_fit, [20, 40], others=[True, False], species_known=known)
    simulator = problem_of(fit, changes={"infection.import_rate": 0.9}).simulator
    work = simulator.field_work
    assert work.sampling.mixture[1:] == (2, 1)
    sampling = work.sampling._replace(tests=10**6, mixture=Mixture(3 * 10**6, 10**6, 2 * 10**5))
    work = replace(work, sampling=sampling._replace(unknown=10**6 * sampling.unknown // 40))
    simulator = replace(simulator, field_work=work, size=SimulationSize(20, 100))
    values = {"habitat.capacity": 40, "trapping.trappability": 0.2}
    values["trapping.trappability.juvenile"] = 0.0  # A newborn may not be infected yet.
    _, positive = simulator.record(Trial((0,), values, [1.0, 1.0]))
    assert positive / 10**6 == pytest.approx(expected, abs=4 * 0.5 / 10**3)


@pytest.mark.parametrize(
    ("narrowing", "edge", "tested", "alike", "need"),
    [
        (0.6, "low", 50, True, (299, 0.01)),  # 1 − 0.99ⁿ first passes 95% at 299
        (0.6, "low", 400, True, (2995, 0.001)),
        # With the prior's precision as 1, 91 mice gave 1/0.8² − 1 = 9/16, and the aim is 3.
        (0.2, None, 91, False, (400, None)),
        (0.5, "low", 41, False, (170, None)),  # from 3 to 15
    ],
)
def test_the_mice_that_remain_to_be_tested(narrowing, edge, tested, alike, need):
    contact = Parameter(1, 0, 2, UNIFORM, narrowing, edge, None)
    assert MiceToTest.of(contact, tested, alike=alike) == (tested, *need)


@pytest.mark.parametrize(
    ("edge", "unmatched_share", "words"),
    [
        ("low", 0.0, "If 1% of mice are seropositive, .* at least 299 more"),
        ("low", 0.1, "Halving the uncertainty in the contact rate would take at least 180 more"),
    ],
)
def test_a_study_says_how_many_more_tests_it_needs(edge, unmatched_share, words):
    rates = SimpleNamespace(
        parameters={"infection.contact_rate": Parameter(1, 0, 2, UNIFORM, 0.6, edge, None)},
        checks={"unmatched_tests": SimpleNamespace(observed=unmatched_share)},
        outline=SimpleNamespace(mice_tested=50),
    )
    study = StudyData(None, None, ContactTuning(0.0, 1, 0, (), Origin.SEROLOGY, rates), [], [])
    assert re.match(words, mice_to_test_sentence(study))
