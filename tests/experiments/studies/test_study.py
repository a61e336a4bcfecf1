import json
import math
from dataclasses import replace
from itertools import islice

import pandas as pd
import pytest

import experiments
from abm import load_scenario, simulate
from experiments.intervals import mean_interval
from experiments.outcomes import late_means
from experiments.presentation.sentences.study import effect_clause
from experiments.studies.effects import strongest_effects
from experiments.studies.notes import StudyNote
from experiments.studies.user_choices import UserChoices
from experiments.studies.warnings import study_warnings
from tests.report_checks import check_figures, check_page, first_screen

SMALL = {"space.cells": [48, 10], "run.duration": 730}
OWN = [
    {"name": "free diffusion"},
    {"name": "Low end of the fit"},
    {
        "name": "<b>$idle$",
        "habitat": {"patches": [{"region": {"disc": [0, 0, 30]}, "capacity": 15}]},
    },
    {
        "name": "No contact",
        "infection": {"contact_rate": 0},
        "population.death_rate.infectious": 0.1,
    },
]


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    typed = experiments.fit(diffusion=600, home_sigma=16)
    options = {"changes": SMALL, "scenarios": OWN, "replicates": 8, "prevalence": 0.2}
    return experiments.study(typed, out=folder, sensitivity=False, **options), folder


def test_fresh_replicates_meet_the_target_and_the_mean_field_overshoots(done):
    study, _ = done
    fitted = study.outcomes[0]
    found = fitted.estimates["prevalence"]
    error = math.hypot(found.standard_error, study.calibration.standard_error)
    assert found.estimate == pytest.approx(0.2, abs=4 * error)
    assert fitted.limits["prevalence"] > found.estimate + 4 * found.standard_error
    assert (
        fitted.estimates["prevalence adult male"].low > fitted.estimates["prevalence subadult"].high
    )


def test_findings_tell_what_differs_and_what_does_not(done):
    study, _ = done
    effects = strongest_effects(study)
    free, none = (effect_clause(name, effects[name]) for name in ("Free diffusion", "No contact"))
    assert "prevalence would rise by" in free and "m/day or more" in free
    assert "no clear effect of '<b>$idle$'" in " ".join(study.summary()["findings"])
    assert "persistence would fall by 100" in none and "spread" not in none
    notes = " ".join(study.notes)
    assert "identical to the fitted mice: 'Low end of the fit'" in notes
    assert "only lower bounds. This concerns 'Free diffusion'" in notes


def test_the_pair_correction_is_nearer_the_agents_than_the_mean_field(done):
    study, folder = done
    rows = pd.read_csv(folder / "study.csv").set_index(["scenario", "quantity"])
    for quantity in ("prevalence", "density"):
        row = rows.loc[("As fitted", quantity)]
        assert abs(row["pairs"] - row["agents"]) < abs(row["mean_field"] - row["agents"])
    assert math.isnan(rows.loc[("As fitted", "speed"), "pairs"])
    assert study.summary()["scenarios"]["As fitted"]["pairs"]["density"] == pytest.approx(
        row["pairs"]
    )


def test_a_study_shows_a_row_for_each_scenario(done, shows_itself):
    study, _ = done
    assert shows_itself(study).count("<tr>") == study.table["scenario"].nunique()


def test_a_missed_target_gets_a_warning(done):
    study, _ = done
    missed = replace(study, calibration=replace(study.calibration, target=0.3))
    assert (
        study_warnings(missed, UserChoices(None, SMALL, 0.3), [])[0].kind is StudyNote.MISSED_TARGET
    )


def test_scenarios_differ_in_nothing_else(done):
    first, free = (outcome.endemic_run.model_dump() for outcome in done[0].outcomes[:2])
    assert {key for key in first if first[key] != free[key]} == {"name", "description", "movement"}
    assert free["space"]["sites_per_cell"] == 2


def test_a_saved_scenario_repeats_its_replicates(done):
    study, folder = done
    again = late_means(simulate(folder / "scenarios/2-free-diffusion.toml"))["prevalence"]
    rows = pd.read_csv(folder / "endemic.csv").query("scenario == 'Free diffusion'")
    assert rows["prevalence"].to_numpy() == pytest.approx(again.to_numpy())
    table = pd.read_csv(folder / "study.csv").set_index(["scenario", "quantity"])
    ends = table.loc[("Free diffusion", "prevalence"), ["agents", "agents_low", "agents_high"]]
    assert ends.tolist() == pytest.approx(mean_interval(again)[:3])

    last = simulate(folder / "scenarios/1-as-fitted-focus.toml")["infectious"].isel(time=-1)
    assert (last > 0).mean() == study.outcomes[0].estimates["focus_persistence"].estimate


def test_the_report_opens_with_the_answer_and_keeps_text_as_text(done):
    study, folder = done
    page = (folder / "report.html").read_text(encoding="utf-8")
    check_page(page)
    check_figures(study._figures())
    for words in ("prevalence of 20% is assumed", "movement is given", "Without home ranges"):
        assert words in first_screen(page)
    assert "Typed in" in page and "Fitted</td>" not in page
    assert "<b>$" not in page and ">nan" not in page and " nan" not in page
    summary = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert summary["scenarios"]["No contact"]["agents"]["speed"]["estimate"] is None


def test_the_first_screen_stays_short_with_many_long_names(done):
    study, _ = done
    fitted, *others = study.outcomes
    renamed = [
        replace(
            each, variant=replace(each.variant, name=f"{n} " + "very wide range " * 3 + "of a b")
        )
        for n, each in enumerate(others * 4)
    ]
    crowded = replace(study, outcomes=[fitted, *renamed])
    answer = " ".join(crowded.summary()["answer"])
    assert len(answer.split()) < 170
    assert "clear effects of 7 other scenarios" in answer and "of 4 of the scenarios" in answer
    check_figures(islice(crowded._figures(), 3))


def test_the_main_figure_shows_each_paired_difference_with_its_interval(done):
    study, _ = done
    zero, *lines = study.plot().axes[0].lines
    assert list(zero.get_xdata()) == [0, 0]
    for outcome, bar, point in zip(study.compared[1:], lines[::2], lines[1::2], strict=True):
        change = outcome.differences["prevalence"].times(100)
        assert [*point.get_xdata(), *bar.get_xdata()] == list(change[:3])
        assert (point.get_markerfacecolor() == "white") == (change.low <= 0 <= change.high)


def test_the_command_studies_the_example_and_calls_it_simulated(hantasim, tmp_path):
    (tmp_path / "own.toml").write_text('[[scenarios]]\nname = "High end of the fit"\n')
    small = ("--set", "space.cells=[32,8]", "--set", "run.duration=365", "--replicates", 4)
    fitting = ("--resamples", 40, "--no-groups", "--set", "movement.home_sigma=40")
    arguments = (*small, *fitting, "--scenarios", "own.toml", "--out", "s", "--no-report")
    summary = hantasim(
        "study", "example", *arguments, "--assume", "--no-sensitivity", "--json"
    ).json
    assert not summary["calibration"]["calibrated"] and not (tmp_path / "s/posterior.csv").exists()
    assert list(summary["scenarios"]) == ["As fitted", "High end of the fit"]
    assert summary["notes"][0].startswith("These captures are simulated")
    assert "captures are simulated" in summary["answer"][1]
    assert any("The fit replaces the base's [movement]" in note for note in summary["notes"])
    used = load_scenario(tmp_path / "s/scenarios/2-high-end-of-the-fit.toml").movement.home_sigma
    assert used == pytest.approx(summary["fit"]["groups"]["all"]["home_sigma"]["high"], rel=1e-3)


@pytest.mark.slow
def test_the_step_of_the_base_is_short_enough():
    rates = {"default": 0.0016, "adult male -> adult male": 0.0048, "any -> juvenile": 0}
    endemic = {"initial": {"prevalence": 0.13}, "infection.contact_rate": rates}
    runs = (load_scenario("study_base", endemic | {"run.step": step}) for step in (1, 0.25))
    long, short = (
        mean_interval(late_means(simulate(s, replicates=48))["prevalence"]) for s in runs
    )
    error = math.hypot(long.standard_error, short.standard_error)
    assert long.estimate == pytest.approx(short.estimate, abs=3 * error)
