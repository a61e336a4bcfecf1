"""`study --posterior` on saved folders. test_calibrated.py compares it with calibrating."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import experiments
from abm import InputError
from experiments.commands import study as command
from experiments.studies.design import prepare_base
from experiments.studies.draws import calibrated_scenarios
from tests.report_checks import check_page

SAVED = Path(__file__).parents[2] / "formats" / "1" / "calibrations"
PUBLISHED = {"diffusion": 400, "home_sigma": 20}
SMALL = {"space.cells": [24, 8], "space.boundary": "periodic", "run.duration": 365}


class Started(Exception):
    """Raised in place of the simulations, with the arguments of `run_study`."""


@pytest.fixture
def started(monkeypatch):
    """Return a function that gives the request, the fit and the calibration of a study."""

    def stop(*arguments):
        raise Started(*arguments[:3])

    def start(*captures, **options):
        with pytest.raises(Started) as raised:
            experiments.study(*captures, **options)
        return raised.value.args

    monkeypatch.setattr(command, "run_study", stop)
    monkeypatch.setattr(command, "run_calibration", lambda *_: pytest.fail("It calibrated."))
    return start


@pytest.mark.parametrize("name", ["winter", "rain"])
def test_the_draws_have_the_saved_estimates_and_assumptions(name, started):
    request, fit, rates = started(posterior=SAVED / name, changes=SMALL, replicates=6, **PUBLISHED)
    _, draws = calibrated_scenarios(request.base, fit, rates, request.given.changes)
    capacities = pd.read_csv(SAVED / name / "posterior.csv")["habitat.capacity"].head(3).tolist()
    assert [draw.fitted.habitat.capacity for draw in draws] == capacities
    mice = draws[0].fitted
    assert (mice.population.birth_rate, mice.infection.contact_rate) == (0.04, 0.003)
    assert mice.habitat.crowding_on_births == (0.8 if name == "winter" else 0)
    assert len(mice.forcing) == 1 and not mice.population.maturation_rate
    assert request.given.holds_contact == (name == "winter")  # only that one had serology


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"assume": True}, "--assume uses no calibration"),
        ({"simulations": 1000}, "the saved calibration used 100"),
        ({"estimate": ["population.death_rate"]}, "did not estimate it"),
        ({"estimate": ["habitat.capacity=1,2"]}, "another range"),
        ({"changes": {"habitat.capacity": 30}}, "estimated that key.*--scenarios"),
        ({"changes": {"population.death_rate": 0.01}}, "assumed another value"),
        ({"out": SAVED / "captures"}, "would replace its calibration"),
        ({}, "Give the same captures again"),
        (PUBLISHED, "Drop diffusion, home_sigma"),
        ({"posterior": SAVED / "winter"}, "is to counts"),
    ],
)
def test_what_contradicts_the_calibration_is_refused(options, words, started):
    with pytest.raises(InputError, match=words):
        experiments.study(**{"posterior": SAVED / "captures"} | options)


def test_other_data_are_refused(started):
    with pytest.raises(InputError, match="These data differ"):
        experiments.study(experiments.fit(**PUBLISHED), posterior=SAVED / "captures")


def test_a_study_is_not_resumed_with_other_draws(started, tmp_path):
    folder = shutil.copytree(SAVED / "winter", tmp_path / "winter")
    options = {"posterior": folder, "out": tmp_path / "study", **PUBLISHED}
    started(**options)
    started(resume=True, **options)
    pd.read_csv(folder / "posterior.csv")[::-1].to_csv(folder / "posterior.csv", index=False)
    with pytest.raises(InputError, match="cannot be resumed"):
        experiments.study(resume=True, **options)


def test_a_study_leaves_out_the_zones_of_its_base():
    zones = [{"name": "far", "region": {"disc": [3900, 100, 50]}}]
    assert not prepare_base("study_base", {"zones": zones}, None).zones


@pytest.mark.slow
@pytest.mark.parametrize("name", ["winter", "rain", "captures"])
def test_a_folder_of_the_first_format_gives_a_whole_study(name, hantasim, tmp_path):
    """The study's folder stores the fit, so a second study needs no captures."""
    (tmp_path / "one.toml").write_text('[[scenarios]]\nname = "Free diffusion"\n')
    data = ("--diffusion", 400, "--home-sigma", 20)
    if name == "captures":
        inputs = SAVED / "inputs"
        data = (inputs / "simulated-captures.csv", "--traps", inputs / "simulated-traps.csv")
        data += ("--no-population", "--resamples", 40)
    options = ("--scenarios", "one.toml", "--replicates", 4, "--no-sensitivity", "--threads", 1)
    options += tuple(f"--set={key}={value}" for key, value in SMALL.items())
    first = hantasim("study", *data, "--posterior", SAVED / name, *options, "--out", "a")
    assert first.code == 0 and Path("a/report.html").is_file(), first.err
    check_page(Path("a/report.html").read_text(encoding="utf-8"))
    saved = pd.read_csv(SAVED / name / "posterior.csv")["habitat.capacity"].head(2).tolist()
    assert pd.read_csv("a/draws.csv")["habitat.capacity"].tolist() == saved
    second = hantasim("study", "--posterior", "a", *options, "--out", "b", "--no-report")
    assert second.code == 0, second.err
    assert Path("b/study.csv").read_bytes() == Path("a/study.csv").read_bytes()
