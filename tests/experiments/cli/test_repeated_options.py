import pytest
import typer.main

from experiments.cli.app import app
from experiments.cli.scenario_commands import ScenarioFlags

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_repeated_option_gives_a_warning(hantasim, name):
    for option in COMMANDS[name].params:
        flag = option.opts[0]
        if not flag.startswith("--") or option.multiple:
            continue
        if option.is_flag and not option.secondary_opts:
            continue
        twice = [flag, *option.secondary_opts] if option.is_flag else [flag, "1", f"{flag}=2"]
        assert hantasim(name, *twice, "--stop-here").err.startswith(f"Note: {flag} ")


def test_the_last_value_applies_and_the_warning_names_the_others(hantasim):
    twice = ["--set", "habitat.capacity=50", "--at", "2", "--set", "habitat.capacity=30"]
    outcome = hantasim("analyze", "ak_endemic", *twice, "--at", "1", "--json")
    assert (outcome.json["r0"], outcome.json["at"]) == (pytest.approx(1.5), 1)
    assert "habitat.capacity=50 is not used" in outcome.err
    assert "so 2 is not used" in outcome.err


def test_the_same_value_may_be_given_twice(hantasim):
    twice = ["--at", "1", "--json", "--set", "habitat.capacity=30"] * 2
    outcome = hantasim("analyze", "ak_endemic", *twice)
    assert outcome.json["r0"] == pytest.approx(1.5)
    assert "not used" not in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run x --set run.seed=1 --set run.seed=2", "run.seed=1 is not used"),
        ("study x --set forcing.0.lag=1 --set forcing[0].lag=2", "forcing.0.lag=1 is not used"),
        ("solve x --set run.seed=1 --set run={duration=2}", "as --set sets run."),
        ("run x --set run.replicates=1 --replicates 2", "as --replicates sets"),
        ("sweep x --vary run.seed=1,2 --vary run.seed=3", "--vary names a key twice"),
        ("sweep x --vary run.seed=1,2 --set run.seed=3", "as --vary sets run.seed"),
    ],
)
def test_an_overridden_key_gives_a_warning(hantasim, arguments, message):
    assert message in hantasim(*arguments.split()).err


def test_a_table_can_be_set_and_then_refined():
    scenario = ScenarioFlags(settings=["run={duration=2}", "run.seed=7"]).load("ak_endemic")
    assert (scenario.run.duration, scenario.run.seed) == (2, 7)
