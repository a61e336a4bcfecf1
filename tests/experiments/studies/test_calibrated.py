"""A study that stands on a calibration."""

import json
import math
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import load_scenario
from abm.errors import InputError
from abm.execution import Execution
from abm.progress import watching
from abm.scenario.schema import to_data
from abm.simulation import tasks
from experiments.calibration import default_priors, keys
from experiments.calibration.result import open_calibration
from experiments.studies import design
from experiments.studies.draws import calibrated_scenarios, drawn_movement
from experiments.studies.running import Request, run_study
from experiments.studies.saved_calibration import with_saved_assumptions
from experiments.studies.sensitivity import ASSUMPTIONS
from experiments.studies.user_choices import UserChoices, build_calibration_problem
from experiments.studies.variants import FREE, Variant
from tests.experiments.commands.reopening import assert_reopens
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population
from tests.report_checks import check_figures, check_page

SMALL = {"space.cells": [24, 16], "space.boundary": "periodic", "run.duration": 365}
OPTIONS = {
    "changes": SMALL | {"population.birth_rate": 0.06},
    "scenarios": [{"name": "Free diffusion"}],
    "estimate": [keys.CAPACITY, keys.CONTACT],
    "simulations": 40,
    "replicates": 6,
    "threads": 1,
}


@pytest.fixture(scope="module")
def fitted():
    return experiments.fit("example", groups=False, models=False, population=False, resamples=40)


@contextmanager
def interrupting(label, total):
    if label.startswith("Halving"):
        raise KeyboardInterrupt
    yield lambda amount: None


@pytest.fixture(scope="module")
def done(fitted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return experiments.study(fitted, out=folder, **OPTIONS), folder


def test_the_folder_opens_as_the_study_and_draws_its_report(done):
    assert assert_reopens(*done) > 5
    check_page((done[1] / "report.html").read_text(encoding="utf-8"))
    check_figures([("sensitivity", done[0].plot("sensitivity"))])


def test_a_study_from_its_own_folder_has_the_same_results(done, tmp_path):
    study, folder = done
    reused = experiments.study(posterior=folder, sensitivity=False, **OPTIONS)
    pd.testing.assert_frame_equal(reused.table, study.table, check_exact=True)
    assert reused.draws == study.draws and "did not calibrate" in reused.notes[0]


def test_the_folder_of_calibrate_gives_a_study_the_same_base(done):
    """Such a folder lacks the study's base, which must be recovered from the calibration."""
    study, _ = done
    land = design.prepare_base("study_base", SMALL, 6)
    base, *_ = with_saved_assumptions(
        study.calibration.rates, study.fit, None, land, UserChoices(None, SMALL, None)
    )
    assert base == study.base


def again(study, rates=None, *, prevalence=None, whole=False, replicates=6, **changes):
    """Run the scenarios anew on the same calibration, or an altered one."""
    changes = OPTIONS["changes"] | changes
    base = design.prepare_base("study_base", changes, replicates)
    request = Request(
        base, UserChoices(None, changes, prevalence), [Variant(FREE, "", {})] * whole, whole
    )
    found = run_study(
        request, study.fit, rates or study.calibration.rates, design.Runner(Execution(threads=1))
    )
    return experiments.Study(**vars(found))


def with_draws(rates, key, values):
    return replace(rates, posterior=rates.posterior.iloc[: len(values)].assign(**{key: values}))


@pytest.mark.slow
@pytest.mark.ci
def test_a_resumed_study_reuses_its_stages_and_equals_an_uninterrupted_one(
    fitted, done, tmp_path, monkeypatch
):
    with pytest.raises(KeyboardInterrupt), watching(interrupting):
        experiments.study(fitted, out=tmp_path, **OPTIONS)
    left, redone = {path.name for path in tmp_path.iterdir()}, []
    with pytest.raises(InputError, match="cannot be resumed"):
        experiments.study(fitted, out=tmp_path, resume=True, prevalence=0.2, **OPTIONS)

    def counted(plan, *others, run=tasks.run_task):
        redone.append(plan.model.scenario.name)
        return run(plan, *others)

    monkeypatch.setattr(tasks, "run_task", counted)
    study = experiments.study(fitted, out=tmp_path, resume=True, report=False, **OPTIONS)
    assert {"fit.json", "reading.toml", "posterior.csv", "checkpoint"} <= left
    assert "study.csv" not in left
    assert redone and "Free diffusion" not in redone and not (tmp_path / "checkpoint").exists()
    unbroken = done[0]
    pd.testing.assert_frame_equal(unbroken.table, study.table)
    pd.testing.assert_frame_equal(unbroken.sensitivity, study.sensitivity)


@pytest.mark.slow
def test_the_serology_gives_the_prevalence_and_the_folder_holds_the_calibration(done):
    study, folder = done
    summary = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert summary["calibration"]["origin"] == "serology" and not study.calibration.trials
    assert "summary statistics" in " ".join(summary["findings"])
    posterior, draws = open_calibration(folder).posterior, pd.read_csv(folder / "draws.csv")
    for key in OPTIONS["estimate"]:
        assert key in summary["calibration"]["parameters"]
        assert draws[key].tolist() == pytest.approx(posterior[key][:3].tolist(), rel=1e-4)
    assert draws["movement.home_sigma"].nunique() == 3
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "How much the assumptions matter" in page and ">nan" not in page and " nan" not in page


@pytest.mark.slow
def test_each_draw_is_tuned_to_a_given_prevalence_and_density_keeps_its_spread(done):
    capacities = [12.0, 24.0, 48.0]
    rates = with_draws(done[0].calibration.rates, keys.CAPACITY, capacities)
    study = again(done[0], rates, prevalence=0.3, **{"run.duration": 730})
    runs = study.outcomes[0].agents.endemic.groupby(np.arange(6) % 3).mean()
    # A run of the sparsest mice errs by 0.04; two of them and their tuning, by 0.035.
    assert runs["prevalence"].tolist() == pytest.approx([0.3] * 3, abs=3 * 0.035)
    density = study.outcomes[0].estimates["density"]
    assert density.low < runs["density"].min() < 12 and density.high > runs["density"].max() > 40
    assert "an assumed prevalence of 30%" in " ".join(study.summary()["findings"])


@pytest.mark.slow
def test_an_infection_that_cannot_last_is_a_finding(done):
    rates = with_draws(done[0].calibration.rates, keys.CONTACT, [1e-5])
    settled = replace(rates.parameters[keys.CONTACT], edge="low")
    rates = replace(rates, parameters=rates.parameters | {keys.CONTACT: settled})
    study = again(done[0], rates, **{"run.duration": 1460})
    assert "cannot sustain itself at this density" in " ".join(study.summary()["findings"])
    assert "died out in 6 of 6 runs" in study.summary()["answer"][0]


@pytest.mark.slow
def test_an_assumption_under_which_most_draws_lose_their_mice_is_a_finding(done):
    """A female replaces herself above 0.016 young a day, or above 0.042 at twice the mortality."""
    rates = with_draws(
        done[0].calibration.rates, default_priors.BIRTHS, [0.03, 0.06, 0.03, 0.06, 0.03]
    )
    rates = replace(rates, template=replace(rates.template, held=()))
    study = again(done[0], rates, whole=True, replicates=10)
    said = " ".join(study.summary()["findings"])
    assert "mortality doubled, births no longer replace deaths in 3 of 5 draws" in said
    assert study.worth_measuring[0].name == "mortality"
    assert set(study.sensitivity.query("assumption == 'mortality'")["factor"]) == {0.5}


def test_the_sensitivity_changes_one_thing_at_a_time():
    base = load_scenario("study_base", {"space.sites_per_cell": 2})
    cell, dispersal, mortality = (assumption.at(2, base) for assumption in ASSUMPTIONS)
    larger = {"space.cell_size": 50, "space.cells": [80, 5], "space.sites_per_cell": 4}
    assert cell == load_scenario(base, larger)
    assert dispersal == load_scenario(base, {"movement.home_drift.subadult": 200})
    assert mortality == load_scenario(base, {"population.death_rate.default": 0.012})


@pytest.mark.parametrize(
    ("base", "changes", "estimate", "held"),
    [
        (None, {}, None, set()),
        (None, {"habitat.capacity": 9}, None, {keys.CAPACITY}),
        (
            "study_base",
            {},
            None,
            {
                keys.CAPACITY,
                default_priors.BIRTHS,
                default_priors.DISPERSAL,
                default_priors.TRANSIENTS,
                default_priors.MALE_CONTACT,
            },
        ),
        (
            "study_base",
            {},
            ["usual", keys.CAPACITY],
            {
                default_priors.BIRTHS,
                default_priors.DISPERSAL,
                default_priors.TRANSIENTS,
                default_priors.MALE_CONTACT,
            },
        ),
    ],
)
def test_what_the_user_gives_is_not_estimated(fitted, base, changes, estimate, held):
    usual = {
        keys.CAPACITY,
        keys.CONTACT,
        default_priors.BIRTHS,
        default_priors.DISPERSAL,
        default_priors.TRANSIENTS,
    }
    given = UserChoices(base, changes, None, estimate)
    problem = build_calibration_problem(fitted, load_scenario("study_base"), given)
    assert (usual | {default_priors.MALE_CONTACT}) - set(problem.priors.keys) == held


@pytest.mark.slow
def test_a_movement_that_was_set_is_held_in_every_draw(done):
    study, changes = done[0], {"movement.home_sigma": 33}
    _, draws = calibrated_scenarios(study.base, study.fit, study.calibration.rates, changes)
    assert {mice.fitted.movement.home_sigma for mice in draws} == {33}
    assert len({keys.number_at(to_data(m.fitted), "movement.diffusion") for m in draws}) == 3


def test_a_drawn_movement_reaches_the_ends_of_the_fit(fitted):
    for error, end in (
        (-1.96, fitted.movement_low),
        (0, fitted.movement),
        (1.96, fitted.movement_high),
    ):
        assert drawn_movement(fitted, np.full(3, error)) == pytest.approx(end, rel=1e-3)


@pytest.mark.slow
def test_one_undated_session_gives_a_study_that_resumes(tmp_path):
    captures = trap_population(
        Mice(density=40, tested_share=0), Site(sessions=schedule(1))
    ).captures
    nights = pd.factorize(captures["date"], sort=True)[0] + 1
    quick = {"groups": False, "models": False, "population": False, "resamples": 0}
    fit = experiments.fit(captures.drop(columns="date").assign(occasion=nights), **quick)
    options = OPTIONS | {"estimate": None, "replicates": 4, "sensitivity": False, "report": False}
    options |= {"scenarios": [{"name": "As fitted"}], "out": tmp_path}

    def interrupt(label, total):
        return interrupting("Halving" if "round 2" in label else label, total)

    with pytest.raises(KeyboardInterrupt), watching(interrupt):
        experiments.study(fit, **options)
    study = experiments.study(fit, resume=True, **options)
    assert (
        study.calibration.origin == "assumed"
        and keys.CAPACITY in open_calibration(tmp_path).posterior
    )
    pd.testing.assert_frame_equal(again(study, replicates=4).table, study.table)


def test_captures_that_cannot_be_calibrated_to_still_give_a_study(fitted):
    changes = SMALL | {"population.species": ["mouse", "vole"]}
    study = experiments.study(
        fitted, changes=changes, scenarios=[{"name": "As fitted"}], replicates=4, sensitivity=False
    )
    assert study.calibration.rates is None and "as with --assume" in study.notes[0]


def test_open_land_has_no_walls_and_room_for_the_mice_to_travel():
    square = design.on_a_square(load_scenario("study_base"))
    assert (square.space.cells, square.space.boundary) == ([40, 40], "periodic")
    assert design.on_a_square(load_scenario(square, {"habitat.capacity": 3.75})).space.cells == [
        80,
        80,
    ]
    free = {"movement": {"diffusion": 400}, "run.duration": 730}
    band = design.on_a_band(load_scenario(square, free), 0.13)
    assert band.space.cells[0] * 25 / 2 > 4 * math.sqrt(400 * 730)
    assert band.initial.infected_region.rectangle == [0, 0, 50, 500] and band.space.cells[1] == 20


@pytest.mark.slow
def test_the_study_of_the_example_recovers_the_rates_that_made_it():
    study, truth = experiments.study("example"), to_data(load_scenario("example_survey"))
    for key in (keys.CAPACITY, default_priors.BIRTHS, keys.CONTACT):
        found = study.calibration.rates.parameters[key]
        assert found.low <= keys.number_at(truth, key) <= found.high, key


@pytest.mark.slow
def test_onaqui_and_front_royal_tell_different_stories(shared_data):
    def study(site, **options):
        (file,) = shared_data.glob(f"neon/*{site}*capturedata.csv")
        return experiments.study(file, sensitivity=False, **options)

    onaqui = study("ONAQ", species="PEMA")
    royal = study("SCBI", species="PELE", serology=shared_data / "neon/SCBI.rpt_bloodtesting.csv")
    assert (onaqui.calibration.origin, royal.calibration.origin) == ("assumed", "serology")
    dense, sparse = (each.outcomes[0].estimates for each in (onaqui, royal))
    assert sparse["density"].high < dense["density"].low
    assert sparse["focus_persistence"].estimate < dense["focus_persistence"].low
    found = onaqui.outcomes[0].agents.sampled()["prevalence"]
    error = math.hypot(found.standard_error, onaqui.calibration.standard_error)
    assert found.estimate == pytest.approx(0.13, abs=4 * error)
    assert any("no upper bound on D" in note for note in onaqui.notes)
    # Only the adult females' D has an upper bound, so only that is drawn from its interval.
    drawn = pd.DataFrame([draw.movement.diffusion for draw in royal.draws])
    assert drawn.pop("adult female").max() <= royal.fit.movement_high["diffusion"]["adult female"]
    assert (drawn.nunique() == 1).all()
    assert "5 seropositive mice among 44 tested" in royal.summary()["answer"][0]
    assert "assumed, as there are no antibody tests" in onaqui.summary()["answer"][1]
    assert royal.summary()["scenarios"][FREE]["speed_is_lower_bound"]["agents"]
    for advice in ("run.step", "run.duration", "run.scale", "could not run"):
        assert advice not in " ".join(royal.notes)
