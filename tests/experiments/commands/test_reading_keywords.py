"""Every field of `ReadingOptions` is an option of each function and command that reads captures."""

import dataclasses
import inspect

import pytest
import typer.main

import experiments
from experiments.cli.app import app
from experiments.cli.capture_commands import ReadingFlags
from experiments.trapping.readers.options import ReadingOptions

DEFAULTS = {field.name: field.default for field in dataclasses.fields(ReadingOptions)}
del DEFAULTS["decisions"]  # It records the reading, and is no option.
READERS = ["fit", "inspect", "calibrate", "study"]


class Reached(BaseException):
    """Stops a command once it has made its `ReadingOptions`, which are the only argument."""


@pytest.fixture
def stop_at_the_options(monkeypatch):
    def stop(options):
        raise Reached(options)

    monkeypatch.setattr(ReadingOptions, "__post_init__", stop)


@pytest.fixture
def reading_file(tmp_path):
    (tmp_path / "empty-reading.toml").write_text("")
    return tmp_path / "empty-reading.toml"


@pytest.mark.parametrize("name", READERS)
def test_the_function_passes_on_every_option(name, stop_at_the_options, reading_file):
    given = {option: object() for option in DEFAULTS} | {"reading": reading_file}
    with pytest.raises(Reached) as reached:
        getattr(experiments, name)("example", **given)
    assert {option: getattr(reached.value.args[0], option) for option in DEFAULTS} == given


@pytest.mark.parametrize("name", READERS)
def test_the_command_passes_on_every_option(name, stop_at_the_options, reading_file, hantasim):
    flags = {flag.name: flag for flag in typer.main.get_command(app).commands[name].params}
    arguments = []
    for option, default in DEFAULTS.items():
        flag = flags[option]
        if flag.is_flag:
            arguments.append(flag.secondary_opts[0] if default else flag.opts[0])
        elif option == "reading":
            arguments += [flag.opts[0], str(reading_file)]
        else:
            arguments += [flag.opts[0], "77"]  # it can be read as text, a number or a path
    with pytest.raises(Reached) as reached:
        hantasim(name, "example", *arguments)
    assert all(reached.value.args[0].given().values())


def test_the_flags_have_the_same_names_and_are_unset_by_default():
    """A flag that is given must override a reading file, even with the default value."""
    assert vars(ReadingFlags()) == dict.fromkeys(DEFAULTS)


@pytest.mark.parametrize("name", ["fit", "inspect"])
def test_the_signature_and_the_help_show_every_option(name):
    function = getattr(experiments, name)
    parameters = inspect.signature(function).parameters
    for option, default in DEFAULTS.items():
        assert parameters[option].default == default
        assert f"\n    {option}: " in inspect.getdoc(function)
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword argument 'trap'"):
        function("example", trap="traps.csv")
