"""The command, on budgets too small to settle much: its files, its workers, and resuming."""

import json
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import experiments
from abm import InputError, load_scenario, simulate, table
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from abm.simulation.processes import Worker
from experiments.calibration.checks import Check
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.simulation.simulator import Simulator
from experiments.commands.visualisation import load_to_serve
from experiments.presentation.reports.calibration import calibration_sections
from experiments.presentation.reports.page import named_figures
from experiments.presentation.sentences.calibration import calibration_methods, parameter_text
from tests.abm.simulation.test_processes import until, workers
from tests.experiments.calibration.surveys import monthly_counts
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population
from tests.report_checks import check_figures, check_page, first_screen

COUNTS = {"observed": monthly_counts()[["date", "mna"]].head(6), "area": 3, "simulations": 40}


@pytest.fixture(scope="module")
def unbroken():
    return experiments.calibrate(**COUNTS, threads=1)


def test_captures_give_scenarios_that_run_and_no_prior_as_a_finding(hantasim, tmp_path):
    mice = Mice(density=25, force_of_infection=0.004, tested_share=0.5, male_share=0.9)
    trapped = trap_population(mice, Site(sessions=schedule(3)))
    trapped.captures.to_csv("mice.csv", index=False)
    quick = ["--resamples", 0, "--no-groups", "--no-models", "--no-population"]
    quick += ["--simulations", 60, "--threads", 1, "--out", "c"]
    summary = hantasim("calibrate", "mice.csv", "--set", "run.duration=30", *quick, "--json").json

    # Nine in ten of these mice are male, which no difference in trappability in the prior gives.
    assert "does not reproduce every feature" in summary["findings"][0]
    assert summary["checks"]["males"]["missed"] and summary["checks"]["males"]["fitted"]
    assert list(pd.read_csv("c/posterior.csv")) == list(summary["parameters"])
    text = (tmp_path / "c/calibrated.toml").read_text(encoding="utf-8")
    capacity = summary["parameters"]["habitat.capacity"]["estimate"]
    assert tomllib.loads(text)["habitat"]["capacity"] == capacity
    loose = summary["parameters"]["movement.home_drift.subadult"]
    assert not loose["identified"] and "# movement.home_drift.subadult: not identifiable" in text
    assert not any(f"{loose['estimate']:.3g}" in finding for finding in summary["findings"])
    page = (tmp_path / "c/report.html").read_text(encoding="utf-8")
    check_page(page)
    assert "does not reproduce every feature" in first_screen(page)
    assert "No trap file was given" in page.partition('id="diagnostics"')[0]
    result = experiments.open_results("c")
    assert parameter_text(result, "movement.home_drift.subadult") == "not identifiable"
    check_figures(named_figures(calibration_sections(result)))

    assert load_to_serve(tmp_path / "c") == [load_scenario(tmp_path / "c/calibrated.toml")]
    assert hantasim("run", "c/calibrated.toml", "--no-report").code == 0
    again = table(simulate("c/survey.toml"), "captures")
    assert set(again["date"]) == set(trapped.captures["date"])


def test_a_calibration_shows_no_prior_as_an_estimate(unbroken, shows_itself):
    loose = [
        key for key, found in unbroken.parameters.items() if not (found.identified or found.edge)
    ]
    assert shows_itself(unbroken).count("<td>not identifiable</td>") == len(loose)
    assert "the data say nothing about the infection" in unbroken.summary()["answer"][0]


@pytest.mark.parametrize(
    ("narrowing", "said"),
    [
        (0.1, "many more sessions"),
        (0.2, "roughly 6 times as much"),
        (0.4, "roughly 2 times as much"),
    ],
)
def test_without_an_estimate_the_answer_says_how_much_more_data_one_needs(
    unbroken, narrowing, said
):
    """Halving an interval needs 3 prior precisions. Narrowing it by 20% gave 0.56; 40%, 1.8."""
    loose = {key: replace(p, narrowing=0, edge=None) for key, p in unbroken.parameters.items()}
    loose["habitat.capacity"] = replace(loose["habitat.capacity"], narrowing=narrowing)
    conclusion = replace(unbroken, parameters=loose).summary()["answer"][0]
    assert "identify no parameter" in conclusion and said in conclusion


def test_a_model_is_not_said_to_match_without_a_word_on_what_it_could_not(unbroken):
    """By chance, 4 or more of 20 statistics lie outside their bands with a probability of 1.6%."""

    def answer(outside, *warnings):
        inside = Check("Catch", "", 5, 5, 3, 7, fitted=True, surprise=0)
        near = replace(inside, observed=7.5, surprise=2.5)
        checks = {str(n): near if n < outside else inside for n in range(20)}
        return " ".join(replace(unbroken, checks=checks, warnings=warnings).summary()["answer"])

    assert "model matches this survey: 18 of 20" in answer(2)
    assert "only roughly matches this survey: 16 of 20" in answer(4)
    assert "less weight: timing" in answer(0, CalibrationNote.DISCOUNTED(statistics="timing"))


def test_the_methods_mention_no_tests_if_there_were_none(unbroken):
    methods = calibration_methods(unbroken)
    assert "counted on the dates" in methods and "tested" not in methods


def test_processes_give_the_results_of_one_core(unbroken, monkeypatch):
    """This process holds its first full batch until a worker has returned one."""
    returned, call, simulate_batch = [], Worker.call, Simulator.__call__

    def counted(self, trials):
        returned.append(results := call(self, trials))
        return results

    def waiting(self, trials):
        until(lambda: returned or len(trials) == 1)
        return simulate_batch(self, trials)

    monkeypatch.setattr(Worker, "call", counted)
    monkeypatch.setattr(Simulator, "__call__", waiting)
    assert experiments.calibrate(**COUNTS, threads=2).summary() == unbroken.summary()
    assert returned and not workers()


@pytest.mark.slow
def test_a_cluster_gives_the_results_of_one_core(unbroken):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        result = experiments.calibrate(**COUNTS, scheduler=cluster.scheduler_address)
    assert result.summary() == unbroken.summary()


def test_an_interrupted_calibration_resumes_where_it_was(unbroken, tmp_path, monkeypatch):
    simulate_batch, done, limit = Simulator.__call__, [], 25

    def counted(self, trials):
        if len(done) > limit:
            raise KeyboardInterrupt
        done.extend(trial.seed for trial in trials)
        return simulate_batch(self, trials)

    monkeypatch.setattr(Simulator, "__call__", counted)
    options = COUNTS | {"threads": 1, "out": tmp_path, "report": False}
    with pytest.raises(KeyboardInterrupt):
        experiments.calibrate(**options)
    with pytest.raises(InputError, match="finish them with --resume"):
        experiments.calibrate(**options)
    with pytest.raises(InputError, match="cannot be resumed"):
        experiments.calibrate(**options | {"area": 4}, resume=True)
    limit = 1000
    for _ in range(2):  # the second time, all is done
        assert experiments.calibrate(**options, resume=True).summary() == unbroken.summary()
    assert len(done) == len(set(done)) and not (tmp_path / "checkpoint").exists()
    saved = json.loads((tmp_path / "calibration.json").read_text(encoding="utf-8"))
    assert saved == unbroken.summary()


def test_a_draw_is_a_set_of_changes(unbroken):
    drawn = load_scenario(unbroken.scenario, unbroken.changes(3))
    assert drawn.habitat.capacity == unbroken.posterior["habitat.capacity"][3]
    assert drawn.forcing[0].peak == unbroken.posterior["forcing.0.peak"][3]


@pytest.mark.parametrize("start", ["2001-07-01", "1995-03-10", "2030-11-20"])
def test_fitted_seasons_keep_their_dates_when_the_start_date_changes(unbroken, start):
    fitted = load_scenario(unbroken.scenario, {"forcing.0.amplitude": 0.5, "forcing.0.peak": 100})
    moved = build_model(load_scenario(fitted, {"run.start_date": start}))
    births = moved.environment.rates(range(365))[:, 0, :, Process.BIRTH].max(1)
    peak = pd.Timestamp(start) + pd.Timedelta(days=int(births.argmax()))
    assert abs(peak.day_of_year - 101) <= 1  # day 100 after New Year, give or take a leap day


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "either capture files"),
        (("example", "--observed", "counts.csv"), "either capture files"),
        (("example", "--area", 3), "--area is for"),
        (("example", "--simulations", 3), "Use 40 to"),
        (("example", "--estimate", "habitat.capacity=3"), "LOW,HIGH"),
        (("example", "--set", "habitat.capcity=3"), "Did you mean"),
        (("--observed", "absent.csv"), "absent.csv"),
        (("--observed", "counts.csv", "--area", 3, "--species", "PEMA"), "drop species"),
        (("--observed", "counts.csv", "--area", 3, "--base", "ak_endemic"), 'units = "field"'),
        (("--observed", "counts.csv", "--area", 3, "--hold", "habitat.capcity"), "capcity"),
        (("--observed", "counts.csv", "--area", 3, "--set", "trapping.trappability=1"), "no traps"),
    ],
)
def test_bad_input_is_refused(hantasim, arguments, message):
    monthly_counts().to_csv("counts.csv", index=False)
    outcome = hantasim("calibrate", *arguments)
    assert outcome.code == 2 and message in outcome.err, outcome.err
