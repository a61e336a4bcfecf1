"""`forecast` as users run it. Most tests use few particles, since they check no accuracy."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import experiments
from abm.errors import InputError, Unfinished
from experiments.calibration.observation.counts import read_counts
from experiments.calibration.simulation.forcing import BREEDING, FAST_NOISE, day_of
from experiments.commands.forecast import _first_origin
from experiments.forecasting import running, tasks
from experiments.forecasting.choices import UserModel
from experiments.forecasting.notes import ForecastNote
from experiments.forecasting.priors import build_settings
from experiments.forecasting.series import series_of_counts
from experiments.presentation.sentences.forecast import forecast_answer, forecast_methods
from experiments.trapping.example import COUNTS
from tests.report_checks import check_figures, check_page

QUICK = {"simulations": 40, "threads": 1, "months": 3, "estimate": ["population.birth_rate"]}
ONE = pd.read_csv(COUNTS).head(66)
TWO = pd.concat(
    [
        ONE.assign(site="north"),
        pd.read_csv(COUNTS)[43:109].assign(site="01", date=ONE["date"].to_numpy()),
    ]
)
TWO = TWO[(TWO["site"] == "north") | (TWO["date"].str[5:] > "04")]  # One site has no winters.
NUMBERS = ["mean", "q05", "q25", "q50", "q75", "q95"]
KEY = ["site", "origin", "date", "variable", "model"]


@pytest.fixture(scope="module", autouse=True)
def few_particles():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "PARTICLES_TO_ESTIMATE": 32,
            "PARTICLES_TO_FORECAST": 64,
            "DRAWS": 8,
        }.items():
            patch.setattr(tasks, name, value)
        yield patch


@pytest.fixture(scope="module", autouse=True)
def remembered_likelihoods(few_particles):
    """Many tests estimate the same rates. A task is run again if any of its inputs differs."""
    results, run = {}, tasks.LikelihoodTask.__call__

    def remembered(task):
        if (key := pickle.dumps((task, tasks.PARTICLES_TO_ESTIMATE))) not in results:
            results[key] = run(task)
        return results[key]

    few_particles.setattr(tasks.LikelihoodTask, "__call__", remembered)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("forecast")
    experiments.forecast(observed=TWO, score_from="2017-06", out=out, **QUICK)
    return out


@pytest.fixture(scope="module")
def whole(folder):
    return experiments.open_results(folder)


def test_the_files_have_their_columns(folder, whole):
    table, past = (
        pd.read_csv(folder / f"{n}.csv", dtype={"site": str}) for n in ("forecast", "hindcasts")
    )
    assert list(table) == ["site", "date", "horizon", "variable", *NUMBERS]
    assert list(past) == [*table, "origin", "model", "observed", "crps"]
    assert set(table["variable"]) == {"caught", "positive", "density", "infectious_density"}
    assert set(past["model"]) == {
        "agents",
        "mean_field",
        "autoregression",
        "climatology",
        "persistence",
    }
    assert table.query("site == '01'")["date"].unique().tolist() == [
        "2020-07-15",
        "2020-08-15",
        "2020-09-15",
    ]
    assert past["origin"].min() == "2017-06-15"
    assert past.groupby("model").size().nunique() == 1

    members = pd.read_csv(folder / "ensemble.csv", dtype={"site_id": str})
    means = members.groupby(["site_id", "datetime", "variable"])["prediction"].mean()
    assert means.to_numpy() == pytest.approx(
        table.set_index(["site", "date", "variable"])["mean"].sort_index(), abs=1e-3
    )
    rows = past.query("variable == 'positive' and horizon == 3 and model == 'agents'")
    scores = whole.summary()["skill"]["positive"]["3"]["agents"]
    assert scores["crps"] == pytest.approx(rows["crps"].mean())
    assert scores["coverage"] == pytest.approx(
        rows["observed"].between(rows["q05"], rows["q95"]).mean()
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    check_page(page)
    assert "September 2020" in page


@pytest.mark.parametrize("count", [1, 14])
def test_the_first_screen_and_the_figures_suit_any_number_of_sites(whole, count):
    names = ["1", *(f"The northern meadow by the old river, plot {n}" for n in range(1, count))]
    members = dict.fromkeys(names, whole.members["north"])
    (north,) = (site for site in whole.sites if site.name == "north")
    past = whole.hindcasts.query("site == 'north'")
    result = replace(
        whole,
        sites=[replace(north, name=name) for name in names],
        members=members,
        intervened=members,
        interventions=[{"kind": "reduce_habitat", "start": 30}],
        hindcasts=pd.concat([past.assign(site=name) for name in names[:2]]),
    )
    assert len(" ".join(result.summary()["answer"]).split()) < 175
    check_figures(figures := dict(result._figures()).items())
    titles = [axis.get_title() for axis in next(iter(figures))[1].axes]
    assert titles[0] == ("Site 1" if count > 1 else "") and len(set(titles)) == min(count, 12)


def test_the_methods_say_where_the_rates_came_from(whole):
    assert "calibration" not in forecast_methods(whole)
    rates = replace(whole.rates, parameters={}, draws=whole.rates.draws.iloc[:, :2])
    seen = [ForecastNote.CALIBRATION_SAW_THE_FUTURE(last="2020-01-01")]
    methods = forecast_methods(replace(whole, rates=rates, warnings=seen))
    assert "calibration supplied draws of 2 parameters" in methods and "sampling" not in methods
    assert "only the data up to" not in methods


def test_the_chance_of_exceeding_the_usual_level(whole):
    row = whole.outlook.query("site == 'north' and horizon == 3 and variable == 'positive'").iloc[0]
    usual = ONE[ONE["date"].str[5:].isin(["08", "09", "10"])]["positive"].mean()
    assert row["usual"] == pytest.approx(usual, abs=1e-3)
    assert row["probability"] == pytest.approx(
        np.mean(whole.members["north"][2, 1] > usual), abs=1e-3
    )


def test_changing_the_data_after_an_origin_changes_nothing_in_its_forecast(whole):
    changed, later = TWO.assign(trap_nights=np.nan), TWO["date"] > "2018-06"
    changed.loc[later, ["mna", "tested", "positive", "trap_nights"]] = 500, 100, 90, 50
    changed = changed[changed["date"] != "2018-07"]
    other = experiments.forecast(observed=changed, score_from="2017-06", **QUICK)
    both = whole.hindcasts.merge(other.hindcasts, on=KEY, suffixes=("", "_other"))
    same = (both[NUMBERS].to_numpy() == both[[f"{n}_other" for n in NUMBERS]].to_numpy()).all(1)
    before = both["origin"] < "2018-07"
    assert (before & (both["date"] > "2018-07")).any()
    assert same[before].all()
    assert not same[~before & (both["model"] == "agents")].any()


def climate(path, values):
    dates = pd.period_range("2013-01", periods=len(values), freq="M").astype(str)
    pd.DataFrame({"date": dates, "rain": values}).to_csv(path, index=False)
    return {
        "forcing": [
            {"kind": "series", "target": "capacity", "file": str(path), "slope": 0.5, "lag": 20}
        ]
    }


def test_a_climate_is_used_only_as_far_as_it_was_known(tmp_path):
    rain = np.random.default_rng(0).normal(size=100)
    wetter = np.where(np.arange(100) >= 65, rain + 3, rain)  # from June 2018, known when that ends
    first, second = (
        experiments.forecast(
            observed=ONE.head(48),
            score_from="2017-06",
            changes=climate(tmp_path / "rain.csv", values),
            **QUICK,
        ).hindcasts.query("model == 'agents' and variable == 'caught'")
        for values in (rain, wetter)
    )
    known = first["origin"] < "2018-07"
    pd.testing.assert_frame_equal(first[known], second[known])
    assert second["mean"][~known].mean() > first["mean"][~known].mean()


def test_an_update_reads_its_climate_from_the_file_that_it_is_given(tmp_path):
    """The first series acts on an infection that is not simulated, because there are no tests."""
    (rain,) = climate(tmp_path / "rain.csv", np.sin(np.arange(40)))["forcing"]
    climate(tmp_path / "longer.csv", np.sin(np.arange(50)))
    options = {"observed": ONE[["date", "mna", "area"]].head(6), "months": 1, "threads": 1}
    changes = {"forcing": [rain | {"target": "contact_rate"}, rain]}
    experiments.forecast(
        **options, changes=changes, simulations=40, out=tmp_path / "a", report=False
    )
    for given, length in ((changes, 40), ({"forcing.1.file": tmp_path / "longer.csv"}, 50)):
        updated = experiments.forecast(**options, changes=given, posterior=tmp_path / "a")
        climates = updated.rates.settings.climates
        assert list(climates) == [1] and len(climates[1].values) == length


def settings_of(changes, until=np.inf, counts=ONE):
    choices, _ = UserModel(changes=changes).resolve(None, 3, [])
    return build_settings(choices, series_of_counts(read_counts(counts, None), until), until)


@pytest.mark.parametrize("until", [np.inf, day_of("2016-01")])
def test_an_added_noise_can_be_set_and_keeps_its_number_before_the_first_test(until):
    counts = ONE.copy()
    counts.loc[counts["date"] < "2016-01", ["tested", "positive"]] = 0
    settings, priors = settings_of({"forcing.2.sd": 0.4}, until, counts)
    assert settings.tables["forcing"][2] == FAST_NOISE | {"sd": 0.4}
    assert "forcing.2.sd" not in priors.keys and "forcing.3.sd" in priors.keys
    assert settings.has_infection == (until == np.inf)


def test_a_cycle_of_several_years_does_not_replace_the_season():
    cycle = {"kind": "cycle", "target": "birth_rate", "amplitude": 0.3, "period": 1461}
    settings, priors = settings_of({"forcing": [cycle]})
    assert settings.tables["forcing"][1] == BREEDING and "forcing.1.peak" in priors.keys


def test_an_update_estimates_nothing_and_equals_a_new_forecast(whole, tmp_path, monkeypatch):
    experiments.forecast(
        observed=TWO[TWO["date"] < "2020-03"],
        score_from="2017-06",
        out=tmp_path,
        report=False,
        **QUICK,
    )
    monkeypatch.setattr(tasks.LikelihoodTask, "__call__", None)
    updated = experiments.forecast(observed=TWO, posterior=tmp_path, months=3, threads=1)
    pd.testing.assert_frame_equal(updated.table, whole.table)
    pd.testing.assert_frame_equal(updated.hindcasts, whole.hindcasts)

    revised = TWO.copy()
    revised.loc[revised["date"] == "2018-06", "mna"] += 5
    again = experiments.forecast(observed=revised, posterior=tmp_path, **QUICK).hindcasts
    chosen = "date == '2018-06-15' and variable == 'caught'"
    assert (again.query(chosen)["observed"] == whole.hindcasts.query(chosen)["observed"] + 5).all()
    with pytest.raises(InputError, match="another area"):
        experiments.forecast(observed=TWO.assign(area=5), posterior=tmp_path)
    with pytest.raises(InputError, match="another --base, --set"):
        experiments.forecast(
            observed=TWO, posterior=tmp_path, changes={"population.death_rate": 0.01}
        )


def test_a_cull_is_forecast_beside_the_forecast_without_it(folder, whole, hantasim):
    TWO.to_csv("counts.csv", index=False)
    cull = 'interventions=[{kind="cull", start=58, fraction=0.8}]'
    options = "--posterior", folder, "--months", 3, "--threads", 1, "--set", cull, "--out", "culled"
    options += ("--no-report",)
    outcome = hantasim("forecast", "--observed", "counts.csv", *options, "--json")
    assert any("With a cull starting 58 days" in line for line in outcome.json["findings"])
    result = experiments.open_results("culled")
    pd.testing.assert_frame_equal(result.table, whole.table)
    without, culled = (each["north"][:, 2] for each in (result.members, result.intervened))
    assert (culled[0] == without[0]).all()  # Until the cull, the two share their random numbers.
    # The cull takes 80% in the step before the second month, in which few mice are born.
    assert 0.17 < culled[1].mean() / without[1].mean() < 0.3


def test_a_vaccination_adds_its_state_and_a_model_may_have_no_noise():
    jab = [{"kind": "vaccinate", "fraction": 1.0}, {"kind": "vaccinate", "rate": 0.1}]
    counts = ONE.head(24).assign(positive=lambda table: table["mna"] // 3)
    result = experiments.forecast(
        observed=counts, hold=["forcing"], changes={"interventions": jab}, **QUICK
    )
    change = result.with_interventions.query("horizon == 3").set_index("variable")["change"]
    assert change["infectious_density"] < 0 < change["positive"]  # The vaccinated test positive.


def test_an_interrupted_forecast_resumes_with_the_same_results(whole, tmp_path, monkeypatch):
    options = {"observed": TWO, "score_from": "2017-06", "out": tmp_path, "report": False} | QUICK
    with monkeypatch.context() as patch:
        patch.setattr(
            tasks.SiteTask, "__call__", lambda _: (_ for _ in ()).throw(KeyboardInterrupt)
        )
        with pytest.raises((KeyboardInterrupt, Unfinished)):
            experiments.forecast(**options)
    with pytest.raises(InputError, match="cannot be resumed"):
        experiments.forecast(**options | {"seed": 1}, resume=True)
    monkeypatch.setattr(tasks.LikelihoodTask, "__call__", None)
    pd.testing.assert_frame_equal(
        experiments.forecast(**options, resume=True).hindcasts, whole.hindcasts
    )


@pytest.mark.slow
def test_cores_and_a_cluster_change_nothing(few_particles, monkeypatch):
    distributed = pytest.importorskip("distributed")
    for name, value in {
        "PARTICLES_TO_ESTIMATE": 256,
        "PARTICLES_TO_FORECAST": 512,
        "DRAWS": 32,
    }.items():
        monkeypatch.setattr(tasks, name, value)  # Other processes have the usual numbers.
    options = {"observed": TWO, "months": 3, "simulations": 40}
    alone, shared = (experiments.forecast(**options, threads=threads) for threads in (1, 2))
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        remote = experiments.forecast(**options, scheduler=cluster.scheduler_address)
    for other in (shared, remote):
        pd.testing.assert_frame_equal(other.table, alone.table, check_exact=True)
        pd.testing.assert_frame_equal(other.hindcasts, alone.hindcasts, check_exact=True)


def test_a_short_survey_of_captures_has_unknown_skill(hantasim):
    outcome = hantasim(
        "forecast",
        "example",
        "--simulations",
        40,
        "--threads",
        1,
        "--out",
        "short",
        "--json",
        "--no-report",
    )
    assert not outcome.json["skill_known"]
    assert "skill of this forecast is unknown" in outcome.json["answer"][1]
    result, fitted = (
        experiments.open_results("short"),
        experiments.fit("example", resamples=0, models=False),
    )
    assert [site.caught.sum() for site in result.sites] == fitted.sessions.groupby("site")[
        "caught"
    ].sum().tolist()
    densities = np.concatenate(
        [site.caught / (site.detection * site.area) for site in result.sites]
    )
    density = fitted.population.density.density
    assert density.low < densities.mean() < density.high


def test_without_tests_only_the_mice_are_forecast_and_effort_is_allowed_for():
    effort = np.where(np.arange(24) >= 18, 75, 300)  # The last sessions catch 43% as many.
    counts = pd.DataFrame(
        {"date": ONE["date"][:24], "mna": np.where(effort == 75, 43, 100), "trap_nights": effort}
    )
    result = experiments.forecast(observed=counts, area=2, **QUICK)
    assert set(result.table["variable"]) == {"caught", "density"}
    next_month = result.table.query("horizon == 1 and variable == 'density'").iloc[0]
    assert 43 / 2 < next_month["q05"] < 50 < next_month["q95"]


@pytest.mark.slow
def test_a_calibration_supplies_the_life_history(tmp_path):
    wanted = ["habitat.capacity", "population.birth_rate"]
    rates = experiments.calibrate(
        observed=ONE.head(8), estimate=wanted, simulations=40, threads=1, out=tmp_path, report=False
    )
    result = experiments.forecast(
        observed=ONE.head(20), posterior=tmp_path, simulations=40, threads=1
    )
    assert (
        result.rates.draws["population.birth_rate"]
        .isin(rates.posterior["population.birth_rate"])
        .all()
    )
    assert "population.birth_rate" not in result.rates.parameters
    assert result.rates.settings.tables["population"]["mating"] == "female"


def test_a_lack_of_skill_is_said_first(whole):
    def answer(factor, variables=("positive", "caught")):
        """Return the answer if the model's errors were a fifth, but `factor` times for some."""
        past = whole.hindcasts
        factors = np.where(past["variable"].isin(variables), factor, 0.2)
        scores = past["crps"] * np.where(past["model"] == "agents", factors, 1)
        return forecast_answer(replace(whole, hindcasts=past.assign(crps=scores)))

    assert re.match(r"For seropositive mice .* worse than a simple base", answer(5).conclusion[0])
    mixed = answer(5, ["caught"]).conclusion[0]
    assert re.match(r"For the total catch, .* worse .* seropositive mice, they were better", mixed)
    assert "than usual" in answer(0.2).conclusion[0]
    assert "% lower" in answer(0.2).trust[0]


def test_the_hindcasts_begin_in_the_middle_of_a_long_enough_survey():
    assert running.usual_score_from(np.array([0, 4000])) == 2000
    assert running.usual_score_from(np.array([0, 1500])) is None


def test_the_hindcasts_begin_after_the_data_of_a_calibration_or_get_a_warning():
    days, notes = np.arange(0, 4001, 100), []
    origins = [_first_origin(days, None, seen, notes) for seen in (1000, 3000, 4000)]
    assert (origins, notes) == ([2000, 3001, None], [])
    assert _first_origin(days, 2500, 3000, notes) == 2500
    assert [note.code for note in notes] == ["calibration_saw_the_future"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"months": 0}, "--months is 0"),
        ({"score_from": "1/2/2018"}, "Write the date as"),
        ({"score_from": "2014"}, "leaves too little"),
        ({"changes": {"movement.diffusion": 3}}, "would have no effect"),
        ({"changes": {"survey.count_error": -1}}, "Give a number from 0"),
        ({"changes": {"forcing.2.sd": -1}}, "forcing.2.sd = -1 is not allowed"),
        ({"changes": {"forcing.9.sd": 1}}, "not an index"),
        ({"hold": ["population.nothing"]}, "cannot be held"),
        ({"estimate": ["trapping.trappability"]}, "no effect"),
        ({"estimate": {"habitat.crowding_on_births": (0.5, 2)}}, "--estimate habitat"),
        (
            {
                "changes": {
                    "interventions": [{"kind": "cull", "rate": 1, "region": {"disc": [9, 9, 5]}}]
                }
            },
            "has a region",
        ),
        ({"observed": ONE.drop(columns="mna")}, "in which the mice were counted"),
        ({"captures": "example"}, "either capture files"),
    ],
)
def test_bad_input_is_refused_with_its_fix(options, message):
    with pytest.raises(InputError, match=message):
        experiments.forecast(**{"observed": ONE} | options)
