"""The calibrated model reaches every run and file of a study, or a note says what is missing."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import experiments
import mean_field
from abm import InputError, load_scenario
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import is_wording_of, log_notes, muted
from abm.scenario.model import build_model
from abm.scenario.schema import to_data
from experiments.calibration import keys
from experiments.calibration.checks import Check
from experiments.calibration.default_priors import BIRTHS, DISPERSAL
from experiments.calibration.inference.priors import Parameter
from experiments.calibration.keys import Template
from experiments.calibration.result import CalibrationData
from experiments.commands import study as command
from experiments.commands.study import write_study
from experiments.outcomes import late_means
from experiments.presentation.reports.study import study_report
from experiments.presentation.sentences.study_answer import study_notes
from experiments.studies import design
from experiments.studies.draws import bounds_on_speed, calibrated_scenarios
from experiments.studies.notes import StudyNote
from experiments.studies.running import Request, run_study
from experiments.studies.user_choices import UserChoices, build_calibration_problem
from experiments.studies.variants import FREE, NO_DISPERSAL, Variant
from experiments.studies.warnings import folded_kinds
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.serology import SerologyNote

CHANGES = {
    "space.cells": [16, 8],
    "space.boundary": "periodic",
    "run.duration": 365,
    "infection.import_rate": 0.0001,
    "habitat.crowding_on_births": 0.3,
}
DROUGHT = {"kind": "interval", "target": "capacity", "start": 100, "end": 200, "factor": 0.5}
AMPLITUDE, PEAK = "forcing.0.amplitude", "forcing.0.peak"
OF_THE_MICE = ("population", "infection", "habitat", "forcing")


class RecordingRunner(design.Runner):
    """Runs the agents, and keeps the scenario of every draw under the label of its stage."""

    def __init__(self):
        super().__init__(Execution(threads=1))
        object.__setattr__(self, "_seen", {})

    def run(self, plans, label):
        self._seen[label] = [
            [model.scenario for model in getattr(plan.model, "draws", [plan.model])]
            for plan in plans
        ]
        return design.Runner(Execution(threads=1)).run(plans, label)


@pytest.fixture(scope="module")
def fit():
    return experiments.fit("example", groups=False, models=False, population=False, resamples=40)


@pytest.fixture(scope="module")
def rates(fit):
    """A calibration with two draws that breed in opposite seasons, so that no peak is settled."""
    problem = build_calibration_problem(
        fit, load_scenario("study_base"), UserChoices(None, CHANGES, None)
    )
    draws = {AMPLITUDE: [0.9, 0.8], PEAK: [30.0, 210.0], keys.CONTACT: [0.001, 0.003]}
    draws |= {keys.CAPACITY: [14.0, 18.0], BIRTHS: [0.06, 0.07], DISPERSAL: [30.0, 60.0]}
    posterior = pd.DataFrame(draws)
    medians, priors = posterior.median().to_dict(), {p.key: p for p in problem.priors.each}
    template = Template.of(problem.base, problem.simulator.held)
    return CalibrationData(
        outline=problem.outline,
        fit=fit,
        parameters={
            key: Parameter(medians[key], *values, priors[key], 0.0, None, None)
            for key, values in draws.items()
        },
        nuisance={},
        posterior=posterior,
        sites=None,
        checks={},
        sessions=pd.DataFrame(),
        distances=None,
        scenario=template.scenario(medians | {AMPLITUDE: 0.0}),
        survey_scenario=None,
        template=template,
        simulations=0,
        warnings=[],
    )


@pytest.fixture(scope="module")
def done(fit, rates):
    base, runner = design.prepare_base("study_base", CHANGES, 4), RecordingRunner()
    own = [Variant(FREE, "", {}), Variant("Drought", "", {"forcing": [DROUGHT]})]
    study = run_study(
        Request(base, UserChoices(None, CHANGES, None), own, True), fit, rates, runner
    )
    return experiments.Study(**vars(study)), runner._seen


def notes_of_kind(study, kind):
    return [note for note in study.notes if is_wording_of(note, kind)]


def changed_keys(scenario, rates, draw):
    """Return the keys in which a scenario's mice differ from a draw of the calibrated model."""

    def flat(source):
        tables = to_data(source)
        values = {"forcing": tables.get("forcing"), "date": source.run.start_date}
        for name in ("population", "infection", "habitat"):
            values |= {f"{name}.{key}": value for key, value in tables[name].items()}
        dispersal = keys.number_at(tables, DISPERSAL)
        return values | {DISPERSAL: dispersal, "space.cell_size": source.space.cell_size}

    ours, theirs = (
        flat(scenario),
        flat(rates.template.scenario(rates.posterior.iloc[draw].to_dict())),
    )
    return {key for key in ours | theirs if ours.get(key) != theirs.get(key)}


def test_each_scenario_runs_the_calibrated_model_but_for_its_own_changes(done, rates):
    study, seen = done
    expected = [set(), {DISPERSAL}, {"forcing"}]
    for draws, differing in zip(seen["Simulating the scenarios"], expected, strict=True):
        assert [changed_keys(draw, rates, n) for n, draw in enumerate(draws)] == [differing] * 2
    (note,) = notes_of_kind(study, StudyNote.CALIBRATION_REPLACED)
    assert "'Drought'" in note and AMPLITUDE in note and keys.CAPACITY not in note


def test_the_runs_from_a_focus_lack_only_the_imports_and_say_so(done, rates):
    study, seen = done
    for draw, (scenario,) in enumerate(seen["Simulating the spread"][:2]):
        assert changed_keys(scenario, rates, draw) == {"infection.import_rate"}
    (note,) = notes_of_kind(study, StudyNote.FOCUS_WITHOUT_IMPORTS)
    assert "infection.import_rate" in note


def test_each_run_of_the_sensitivity_changes_one_assumption(done, rates):
    study, seen = done
    plans = seen["Halving and doubling the assumptions"]
    assert len(study.shifts) == 6 and len(plans) == 6 * 3
    for number, shift in enumerate(study.shifts):
        endemic, *foci = plans[3 * number : 3 * number + 3]
        for draw, (level, (focus,)) in enumerate(zip(endemic, foci, strict=True)):
            varied = {shift.assumption.key}
            assert changed_keys(level, rates, draw) == varied
            assert changed_keys(focus, rates, draw) == varied | {"infection.import_rate"}


def test_a_saved_scenario_has_the_medians_and_a_note_on_its_missing_season(done, rates, tmp_path):
    study, _ = done
    write_study(study, OutputFolder(tmp_path))
    saved = to_data(load_scenario(tmp_path / "scenarios/1-as-fitted.toml"))
    calibrated = to_data(rates.scenario)
    assert all(saved[table] == calibrated[table] for table in OF_THE_MICE)
    assert saved["run"]["start_date"] == calibrated["run"]["start_date"]
    (note,) = notes_of_kind(study, StudyNote.SAVED_WITHOUT_SEASON)
    assert AMPLITUDE in note


def test_the_mean_field_is_the_mean_over_the_draws_that_the_agents_ran(done):
    study, seen = done
    for outcome, draws in zip(study.outcomes, seen["Simulating the scenarios"], strict=True):
        plain = [float(late_means(mean_field.solve(d))["prevalence"][0]) for d in draws]
        assert outcome.limits["prevalence"] == pytest.approx(np.mean(plain), rel=1e-6)
    draws, fitted = seen["Simulating the scenarios"][0], study.outcomes[0]
    paired = [float(late_means(mean_field.solve(d, pairs=True))["prevalence"][0]) for d in draws]
    assert fitted.pairs.values["prevalence"] == pytest.approx(np.mean(paired), rel=1e-6)
    assert fitted.r0_periodic is not None
    limit = f"a prevalence of {fitted.limits['prevalence']:.0%} for the fitted mice"
    assert limit in " ".join(study.summary()["findings"])


@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({}, {"movement.diffusion": 900.0}),
        ({}, {"movement.home_drift": 5.0}),
        ({"movement": {"diffusion": 90, "home_sigma": 11}}, {}),
        ({"movement.home_sigma.adult": 12, "movement.home_sigma.subadult": 40}, {}),
    ],
)
def test_movement_that_was_set_or_estimated_is_simulated_as_calibrated(fit, rates, changes, values):
    given = UserChoices(None, changes, None, [keys.CAPACITY, *values])
    problem = build_calibration_problem(fit, load_scenario("study_base"), given)
    template = Template.of(problem.base, problem.simulator.held)
    any_parameter = rates.parameters[keys.CAPACITY]
    calibration = replace(
        rates,
        template=template,
        scenario=template.scenario(values),
        parameters={key: replace(any_parameter, estimate=value) for key, value in values.items()},
        posterior=rates.posterior[[keys.CAPACITY]].assign(**values),
    )
    base = design.prepare_base("study_base", changes, 4)
    central, _ = calibrated_scenarios(base, fit, calibration, changes)
    ours, theirs = (build_model(each).movement for each in (central.fitted, calibration.scenario))
    for name in ("sigma", "diffusion", "home_diffusion"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-5), name


def test_a_dispersal_with_only_a_lower_bound_makes_the_speed_a_lower_bound(fit, rates):
    bounded = replace(rates.parameters[DISPERSAL], estimate=800.0, low=400.0, edge="high")
    rates = replace(rates, parameters=rates.parameters | {DISPERSAL: bounded})
    central, _ = calibrated_scenarios(
        design.prepare_base("study_base", CHANGES, 4), fit, rates, CHANGES
    )
    (staying,) = (variant for variant in central.standard if variant.name == NO_DISPERSAL)
    assert bounds_on_speed(fit, rates, central.fitted) == (DISPERSAL,)
    assert bounds_on_speed(fit, rates, design.apply_variant(central.fitted, staying)) == ()


def with_serology(study, lost, runs=24, **contact):
    """Return the study with another posterior of contact, and with `lost` runs that died out."""
    rates, (fitted, *others) = study.calibration.rates, study.outcomes
    parameter = replace(rates.parameters[keys.CONTACT], **contact)
    rates = replace(rates, parameters=rates.parameters | {keys.CONTACT: parameter})
    endemic = fitted.agents.endemic.iloc[np.arange(runs) % 4].reset_index(drop=True)
    endemic["persistence"] = np.arange(runs) >= lost
    fitted = replace(fitted, agents=replace(fitted.agents, endemic=endemic))
    calibration = replace(study.calibration, rates=rates)
    return replace(study, calibration=calibration, outcomes=[fitted, *others])


@pytest.mark.parametrize(
    ("narrowing", "edge", "lost", "reason"),
    [
        (0.8, None, 0, None),
        (0.8, None, 24, None),  # That the infection cannot last is an answer.
        (0.8, None, 12, "leave open whether the infection sustains itself"),
        (0.8, "low", 0, "give only an upper bound on the contact rate."),
        (0.2, None, 18, "the contact rate, and the simulated infection died out in 18 of 24 runs"),
    ],
)
def test_weak_serology_is_the_answer(done, narrowing, edge, lost, reason):
    study = with_serology(done[0], lost, narrowing=narrowing, edge=edge)
    summary, tests = study.summary(), study.fit.survey.tests
    conclusion = summary["answer"][0]
    assert summary["can_answer"] == (summary["mice_to_test"] is None) == (reason is None)
    assert conclusion.startswith("These data cannot tell") == bool(reason)
    if reason:
        positive, tested = tests.query("positive")["mouse"].nunique(), tests["mouse"].nunique()
        assert f"{positive} seropositive mice among {tested} tested" in conclusion
        assert reason in conclusion and f"{study.mice_to_test.more:,} more tested" in conclusion
        assert " would rise by " not in " ".join([conclusion, *summary["findings"]])
        assert "do not quote" in conclusion and " probably " not in conclusion
    if edge:
        bound = f"at most {study.outcomes[0].estimates['prevalence'].high:.0%}"
        assert bound in " ".join(summary["findings"])


def test_a_study_shows_only_those_warnings_of_its_fit_that_bear_on_it(done, caplog):
    shown, folded = MovementNote.UNBOUNDED_RANGE, SerologyNote.FEW_SEROCONVERSIONS
    warnings = [shown(choice=""), folded(count=2)]
    notes = [str(warning) for warning in warnings]
    study = replace(done[0], fit=replace(done[0].fit, notes=notes, warnings=warnings))
    assert [note in study_notes(study) for note in notes] == [True, False]
    with muted(folded_kinds()):
        log_notes([*notes, *study_notes(study)])
    assert set(caplog.messages) == set(study_notes(study))


def test_a_season_that_the_calibration_adds_can_be_set(fit, monkeypatch):
    def stop(problem, *_):
        raise KeyboardInterrupt(problem)

    monkeypatch.setattr(command, "run_calibration", stop)
    with pytest.raises(KeyboardInterrupt) as raised:
        experiments.study(fit, changes={AMPLITUDE: 0.4})
    (problem,) = raised.value.args
    assert problem.base.forcing[0].amplitude == 0.4 and AMPLITUDE not in problem.priors.keys
    typed = experiments.fit(diffusion=600, home_sigma=16)
    for mice, assume in ((fit, True), (typed, False)):  # Nothing would add the season.
        with pytest.raises(InputError):
            experiments.study(mice, changes={AMPLITUDE: 0.4}, assume=assume)


def test_the_calibration_simulates_rates_that_need_a_very_short_step(fit):
    """One infectious neighbour in a cell of 1/16 ha infects an adult male 24 times a day."""
    problem = build_calibration_problem(
        fit, load_scenario("study_base"), UserChoices(None, {}, None)
    )
    (trial,) = problem.trials(np.zeros((1, len(problem.priors.keys))), np.ones((1, 1)), 0)
    values = {keys.CAPACITY: 5.0, keys.CONTACT: 0.5}
    sites = [1.0] * len(problem.outline.sites)
    (result,) = problem.simulator([trial._replace(values=values, site_factors=sites)])
    assert "failure" not in result and any(map(math.isfinite, result["values"]))


def test_the_report_warns_of_every_statistic_that_the_model_misses(done):
    study, rates = done[0], done[0].calibration.rates
    checks = {
        label: Check(label, "%", 0.4, 0.1, 0.05, 0.15, fitted=True, surprise=surprise)
        for label, surprise in {"Males": 5, "Juveniles": 0, "Subadults": -9}.items()
    }
    calibration = replace(study.calibration, rates=replace(rates, checks=checks))
    report = study_report(replace(study, calibration=calibration))
    assert [label for label in checks if label in report.notes[0]] == ["Males", "Subadults"]
    assert "2 of 3 survey statistics (above all 'Subadults')" in " ".join(report.answer.trust)
