"""What is estimated, within which ranges, and what is refused before any work."""

import math
from dataclasses import replace

import pandas as pd
import pytest

from abm import load_scenario
from abm.errors import InputError
from abm.scenario.model import build_model
from experiments.calibration.default_priors import MALE_CONTACT
from experiments.calibration.observation.counts import read_counts
from experiments.calibration.problem import build_problem, narrowed_ranges
from tests.experiments.calibration.surveys import monthly_counts, problem_of, quick_fit
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population

CV = "population.variation.trappability"
TRAP_KEYS = ["trapping.trappability", "trapping.trappability.juvenile", CV]


def fitted(problem):
    return {problem.observed.statistics[index].name for index in problem.fitted}


def test_default_parameters_of_a_survey_with_serology(small_fit):
    problem = problem_of(small_fit)
    assert problem.priors.keys == [
        *("habitat.capacity", "population.birth_rate", "movement.home_drift.subadult"),
        *("population.transient_fraction", "forcing.0.amplitude", "forcing.0.peak"),
        *("infection.contact_rate", MALE_CONTACT, *TRAP_KEYS),
    ]
    assert not {"males", "move_within", "seroprevalence"} & fitted(problem)


def test_one_session_without_serology_estimates_only_capacity_and_trappability():
    trapped = trap_population(Mice(density=40, tested_share=0), Site(sessions=schedule(1, 5)))
    assert problem_of(quick_fit(*trapped[:2])).priors.keys == ["habitat.capacity", *TRAP_KEYS]


def test_what_is_set_or_held_is_not_estimated(small_fit):
    changes = {"habitat.capacity": 9, "trapping.trappability": 0.2}
    problem = problem_of(small_fit, changes=changes, held=["forcing", "infection", "movement"])
    assert problem.priors.keys == ["population.birth_rate", "population.transient_fraction", CV]
    assert problem.simulator.tables["habitat"]["capacity"] == 9
    assert problem.simulator.tables["trapping"]["trappability"] == 0.2
    assert not problem.has_sites and not problem.base.forcing


def test_named_parameters_replace_or_extend_the_defaults(small_fit):
    named = ["population.death_rate", "trapping.trappability.male=0.1,0.5"]
    problem = problem_of(small_fit, estimate=named)
    assert problem.priors.keys == [*TRAP_KEYS[:2], "population.death_rate", named[1].split("=")[0]]
    assert [(p.low, p.high) for p in problem.priors.each[2:]] == [(0.0015, 0.024), (0.1, 0.5)]
    assert "males" in fitted(problem)
    assert len(problem_of(small_fit, estimate=["usual", *named]).priors) == 13


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        ("habitat.capcity=1,2", "Did you mean 'capacity'"),
        ("habitat.capcity", "Check the key"),
        ("habitat.capacity=9,3", "LOW below HIGH"),
        ("habitat.capacity=9", "LOW,HIGH"),
        ("habitat.capacity=1,inf", "LOW,HIGH"),
        ("population.birth_rate=-1,1", "0 or more"),
        ("population.transient_fraction=0,30", "not a percentage"),
        ("population.mating=0,1", "mating"),
        ("population.death_rate.mael", "mael"),
        ("run.duration=1,2", "no effect"),
        ("forcing.3.lag=0,9", r"no forcing\.3"),
        ("trapping.nights=1,2", "traps are those of the survey"),
        ("movement.diffusion", "both held and estimated"),
        ("", "Check the key"),
    ],
)
def test_a_bad_estimate_is_refused(small_fit, estimate, message):
    with pytest.raises(InputError, match=message):
        problem_of(small_fit, estimate=[estimate], held=["movement"])


def test_a_few_mice_are_refused(small_fit):
    survey = replace(small_fit.survey, captures=small_fit.survey.captures.query("mouse < 9"))
    with pytest.raises(InputError, match="9 mice are too few to calibrate"):
        problem_of(replace(small_fit, survey=survey))


def test_the_young_get_no_wider_a_range_than_adults():
    fitted = {"default": 22, "subadult": 38, "juvenile": 9, "adult female": 17, "adult male": 19}
    assert narrowed_ranges(fitted) == fitted | {"default": 19, "subadult": 19}


@pytest.fixture
def climate(tmp_path):
    dates = pd.date_range("2000-01-01", "2006-12-01", freq="MS")
    pd.DataFrame({"date": dates, "rain": dates.month % 5}).to_csv(tmp_path / "r.csv", index=False)
    forcing = {"kind": "series", "target": "capacity", "file": str(tmp_path / "r.csv")}
    return load_scenario("study_base", {"forcing": [forcing]})


def test_a_series_gives_its_slope_and_the_lags_that_it_covers(climate):
    problem = build_problem(read_counts(monthly_counts(), 3), climate)
    lag = problem.priors.each[problem.priors.keys.index("forcing.0.lag")]
    assert (lag.low, lag.high) == (0, 366 + 14) and "forcing.0.slope" in problem.priors.keys
    with pytest.raises(InputError, match="allows lags of 0 to 380 days"):
        build_problem(read_counts(monthly_counts(), 3), climate, estimate="forcing.0.lag=0,700")


def test_contact_needs_serology(climate):
    counts = read_counts(monthly_counts()[["date", "mna"]], 3)
    with pytest.raises(InputError, match="needs serology"):
        build_problem(counts, climate, estimate="infection.contact_rate")


def test_density_on_some_dates_does_not_discard_mna_on_the_others(climate):
    table = monthly_counts()[["date", "mna"]].assign(density=[5.0, *[None] * 23], moon="full")
    counts = read_counts(table, 3)
    assert counts.observed.mice.tolist() == [15, *table["mna"][1:]]
    assert (counts.outline.visits.exposure == 3).all()
    assert [note.code for note in build_problem(counts, climate).notes] == [
        "counts_of_two_kinds",
        "columns_unused",
    ]
    assert read_counts(table.assign(density=5), 3).notes[0].code == "mna_unused"
    assert not read_counts(monthly_counts(), 3).notes


def test_the_saved_scenario_keeps_its_response_when_the_series_is_exchanged(climate, tmp_path):
    saved = build_problem(read_counts(monthly_counts(), 3), climate).base
    (tmp_path / "wet.csv").write_text("date,rain\n2000-01-01,9\n2010-01-01,9\n")
    changes = {"forcing.0.file": tmp_path / "wet.csv", "forcing.0.slope": 0.1}
    factor = build_model(load_scenario(saved, changes)).environment.capacity_factor(10)
    mean = pd.read_csv(tmp_path / "r.csv")["rain"].mean()
    assert factor == pytest.approx(math.exp(0.1 * (9 - mean)))


@pytest.mark.parametrize(
    ("change", "area", "message"),
    [
        (lambda t: t.assign(density=[5.0, *[None] * 23]), None, "--area"),
        (lambda t: t, None, "--area"),
        (lambda t: t, -2, "in hectares"),
        (lambda t: t.assign(positive=99), 3, "line 1: more are `positive`"),
        (lambda t: t.assign(positive=0.2), 3, "not shares"),
        (lambda t: t.drop(columns="positive"), 3, "has no `positive`"),
        (lambda t: t.assign(mna=-9), 3, "no count"),
        (lambda t: t.assign(mna=0), 3, "no mouse"),
        (lambda t: t.assign(date="2001-01-01"), 3, "line 2: the date is there twice"),
        (lambda t: t.head(2), 3, "too few dates"),
        (lambda t: t[["date"]].assign(mice=3), 3, "no numbers under"),
        (lambda t: t.drop(columns="date"), 3, "no column 'date'"),
    ],
)
def test_a_bad_table_of_counts_is_refused(change, area, message):
    with pytest.raises(InputError, match=message):
        read_counts(change(monthly_counts()), area)
