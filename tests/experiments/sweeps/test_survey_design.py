"""Survey design as a sweep: what simulated surveys find, and which design is chosen."""

import json
import math

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import InputError, load_scenario, simulate, table
from abm.simulation.plan import make_plan
from experiments.presentation.sentences.sweep import design_answer, design_findings
from experiments.survey_design import DesignNote, Designs, Goal, score_surveys, survey_notes
from tests.report_checks import check_page

# Mice that neither breed, die nor infect, and that are anywhere in their ranges on each night.
STILL = {
    "run": {"duration": 5, "replicates": 400},
    "space": {"cells": [17, 17], "cell_size": 20, "boundary": "periodic"},
    "habitat": {"capacity": 5},
    "population": {"birth_rate": 0, "death_rate": 0},
    "initial": {"density": 5, "prevalence": 0.2},
    "infection": {"contact_rate": 0},
    "movement": {"diffusion": 40_000, "home_sigma": 20},
    "trapping": {
        "grid": {"traps": [8, 8], "spacing": 20},
        "nights": 5,
        "detection": "range",
        "trappability": 1 - math.exp(-0.2),
        "single_catch": False,
    },
}
COLUMNS = ["trap_nights", "caught", "tested", "virus_detected"]
COLUMNS += ["seroprevalence_error", "density_error"]


def surveys(changes=None):
    scenario = load_scenario(STILL, changes or {})
    return pd.DataFrame(score_surveys(make_plan(scenario), simulate(scenario, threads=1)))


def assert_mean(values, expected):
    assert values.mean() == pytest.approx(expected, abs=4 * values.sem())


@pytest.fixture(scope="module")
def standard():
    return surveys()


def test_the_catch_is_that_of_secrdesign(standard):
    """secrdesign 2.10.2 expects 20.43 mice and 32.60 recaptures of this design."""
    assert_mean(standard["caught"], 20.43)
    assert_mean(standard["recaptures"], 32.60)
    assert (standard["trap_nights"] == 320).all()
    assert standard["tested"].equals(standard["caught"])


def independent_mice(prevalence, tests):
    """Survey mice that were each infected with this probability, on one night after that day."""
    changes = {"run.duration": 1, "run.step": 1, "trapping.start": 1, "trapping.nights": 1}
    changes |= {"initial.prevalence": 0, "infection.import_rate": -math.log1p(-prevalence)}
    scale = tests / 10.6  # the 53.03 captures of secrdesign's five nights, on one night
    scored = surveys(changes | {"run.scale": scale})
    assert_mean(scored["tested"], tests)
    return scored.assign(mice=scored["true_density"] * 3.4**2 * scale)


def test_the_errors_are_those_of_a_random_sample(standard):
    assert_mean(standard["density_error"], 0)
    scored = independent_mice(0.2, 30)
    mice, share, tested = scored["mice"], scored["true_seroprevalence"], scored["tested"]
    variance = share * (1 - share) / tested * (mice - tested) / (mice - 1)  # hypergeometric
    assert_mean(scored["seroprevalence_error"], 0)
    assert_mean(scored["seroprevalence_error"] ** 2 / variance, 1)


def test_density_is_of_real_mice_at_any_scale_and_over_sites_and_uneven_sessions():
    traps = {"grid": {"traps": [6, 6], "spacing": 25}, "centres": [[170, 170], [510, 170]]}
    traps = STILL["trapping"] | traps | {"nights": 3, "days": [0, 1, 2, 4, 5]}
    changes = {"run.scale": 3, "run.replicates": 60, "space.cells": [34, 17], "trapping": traps}
    scored = surveys(changes)
    assert_mean(scored["density_error"], 0)
    assert (scored["trap_nights"] == 2 * 36 * 5).all()
    assert (scored["tested"] > scored["caught"]).all()  # a mouse is tested again in each session


@pytest.mark.parametrize(("prevalence", "mice"), [(0.05, 59), (0.01, 299)])
def test_detection_among_independent_mice(prevalence, mice):
    """1 − (1 − p)ⁿ first passes 95% at these n."""
    scored = independent_mice(prevalence, mice)
    error = math.sqrt(0.95 * 0.05 / len(scored))
    assert scored["virus_detected"].mean() == pytest.approx(0.95, abs=3 * error)
    assert scored["density_error"].isna().all()  # one night has no recaptures


def test_an_imperfect_test_biases_seroprevalence_and_changes_no_capture(standard):
    scored = surveys({"trapping.test_sensitivity": 0.7, "trapping.test_specificity": 0.8})
    assert scored["recaptures"].equals(standard["recaptures"])
    share = scored["true_seroprevalence"]
    assert_mean(scored["seroprevalence_error"] - (0.2 * (1 - share) - 0.3 * share), 0)
    assert_mean(scored["false_positives"] / scored["tested"] - 0.2 * (1 - share), 0)


def test_a_false_positive_is_not_a_detection():
    changes = {"trapping.test_sensitivity": 0, "trapping.test_specificity": 0}
    scored = surveys(changes | {"run.replicates": 3, "trapping.tested": 0.5})
    assert (scored["positive_tests"] > 0).all() and not scored["virus_detected"].any()
    assert (scored["tested"] < scored["caught"]).all()


def test_fit_reads_the_results_of_an_imperfect_test():
    changes = {"run.replicates": 2, "trapping.test_specificity": 0.5}
    results = simulate(load_scenario(STILL, changes))
    captures = table(results, "captures")
    tests = experiments.inspect(captures, traps=table(results, "traps")).survey.tests
    assert tests["positive"].sum() == (captures["serostatus"] == "positive").sum()


def test_only_hosts_are_counted():
    changes = {"population.species": ["host", "other"], "run.replicates": 2}
    changes |= {"infection.import_rate": {"host": 0.1}, "initial.prevalence": 0}
    scenario = load_scenario(STILL, changes)
    results = simulate(scenario)
    hosts = table(results, "captures").query("species == 'host'")
    scored = score_surveys(make_plan(scenario), results)
    assert scored["caught"].tolist() == hosts.groupby("replicate")["id"].nunique().tolist()


@pytest.mark.parametrize(
    ("changes", "kinds"),
    [
        ({}, []),
        ({"run.record_every": 100}, [DesignNote.COARSE_TRUTH]),
        ({"trapping.start": 5}, [DesignNote.EVEN_FOUNDERS]),
    ],
)
def test_runs_that_distort_the_errors_get_a_warning(changes, kinds):
    run = {"run.duration": 100, "run.replicates": 2, "trapping.start": 60, "trapping.sessions": 1}
    scenario = load_scenario(STILL, run | {"population.birth_rate": 0.05} | changes)
    assert [note.kind for note in survey_notes(make_plan(scenario), simulate(scenario))] == kinds


def designs(*successes, replicates=200, extinct=0):
    """Make designs of rising cost, each of which detects the virus in so many surveys."""
    replicate = np.arange(replicates + extinct)
    rows = [
        pd.DataFrame(
            {"point": point, "trapping.nights": point + 1, "trap_nights": 100 * (point + 1)}
            | dict.fromkeys(["caught", "tested", "false_positives"], 0)
            | dict.fromkeys(["seroprevalence_error", "density_error"], 0.01)
            | {"virus_detected": replicate < hits, "true_seroprevalence": replicate < replicates}
        )
        for point, hits in enumerate(successes)
    ]
    return Designs(pd.concat(rows[::-1]), ["trapping.nights"], Goal())


@pytest.mark.parametrize(
    ("made", "choice", "words"),
    [
        (
            designs(100, 200, 200),
            (1, 1, []),
            "200 trap-nights and about 0 blood tests (nights = 2)",
        ),
        (designs(188, 192, 200), (1, 2, [0, 1]), "200 trap-nights (nights = 2) probably"),
        (designs(100, 150), (None, None, []), "None of these designs"),
        # 200 trap-nights miss the virus in 25% of runs, so 200 ln(0.05) / ln(0.25) miss it in 5%.
        (designs(100, 150), (None, None, []), "try at least 430 trap-nights"),
        (designs(0, 2), (None, None, []), "over 10 times that effort"),
        (designs(71, replicates=71), (0, None, [0]), "raise --replicates to at least 72"),
        (designs(72, replicates=72), (0, 0, []), "is shown to reach the goal"),
        (designs(200, extinct=50), (0, 0, []), "In 50 of the 250 surveys no mouse"),
        (designs(0, replicates=0, extinct=5), (None, None, []), "only density can be judged"),
    ],
)
def test_the_choice_says_how_certain_it_is(made, choice, words):
    assert made.choices[0][1:4] == choice
    assert words in " ".join([*design_answer(made).paragraphs(), *design_findings(made)])


def test_a_survey_without_a_test_is_not_precise():
    made = designs(200)
    made.surveys["seroprevalence_error"] = math.nan
    assert made.table["reaches_goal"].tolist() == ["no"]


def test_the_command_chooses_for_each_condition_and_takes_a_new_goal_on_resuming(
    hantasim, tmp_path
):
    (tmp_path / "s.toml").write_text(load_scenario(STILL, {"run.replicates": 12}).to_toml())
    vary = ["--vary", "trapping.nights=4,2", "--vary", "initial.prevalence=0.02,0.5"]
    command = ["sweep", "s.toml", *vary, "--out", "out"]
    assert "most demanding of 2" in " ".join(hantasim(*command).out.split())
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "With initial prevalence = 0.5, none of these" in page
    check_page(page)
    assert (tmp_path / "out/figures/surveys.png").exists()
    rows = pd.read_csv(tmp_path / "out/sweep.csv")
    assert rows.query("method == 'mean field'")[COLUMNS].isna().all().all()
    assert rows.groupby("point")["trap_nights"].max().tolist() == [256, 256, 128, 128]

    goal = ["--goal-detection", "0.7", "--goal-share", "0"]
    summary = hantasim(*command, *goal, "--resume", "--no-report", "--json").json["surveys"]
    assert [choice["confirmed"] for choice in summary["choices"]] == [None, 3]
    assert json.loads((tmp_path / "out/sweep.json").read_text())["goal"] == summary["goal"]
    assert experiments.open_results("out").goal.detection == 0.7

    # A sweep that was stored without the columns of surveys still opens.
    rows.iloc[:, : rows.columns.get_loc("trap_nights")].to_csv(
        tmp_path / "out/sweep.csv", index=False
    )
    summary = hantasim(*command, "--resume", "--no-report", "--json").json
    assert summary["surveys"] is None and str(DesignNote.NOT_SCORED()) in summary["notes"]


@pytest.mark.parametrize(
    ("scenario", "goal", "message"),
    [
        (STILL, {"goal_error": 5}, "such as 0.05 for 5%"),
        (STILL, {"goal_detection": math.nan}, "proportion"),
        (STILL, {"goal_detection": 0, "goal_share": 0}, "Keep one"),
        ("ak_endemic", {"goal_share": 0.8}, r"needs a scenario with \[trapping\]"),
    ],
)
def test_bad_goals_are_refused(scenario, goal, message):
    with pytest.raises(InputError, match=message):
        experiments.sweep(scenario, {"run.seed": [1, 2]}, **goal)


def test_each_type_has_its_columns_and_they_add_up():
    changes = {"population.types": {"shy": 0.75, "bold": 0.25}, "run.duration": 2, "run.scale": 5}
    result = experiments.sweep(load_scenario("ak_endemic", changes), {"run.seed": [1]})
    rows = result.table
    assert list(result.by_type) == ["shy", "bold"] and not result.by_species
    infectious = sum(rows[f"{name} density"] * rows[f"{name} prevalence"] for name in result.types)
    np.testing.assert_allclose(infectious, rows["infectious"])
    solved = (
        result.by_type["shy"]["mean_field_density"] / result.by_type["bold"]["mean_field_density"]
    )
    np.testing.assert_allclose(solved, 3, rtol=1e-4)
