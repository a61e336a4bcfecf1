"""`progress=True` outside a notebook. tests/test_notebook.py has it in one."""

import inspect
import sys

import pytest

import hantasim
import mean_field

SHORT = {"run.duration": 2}
LONG_WORK = ["simulate", "run", "solve", "compare", "sweep", "fit", "calibrate", "study"]


@pytest.mark.parametrize("name", [*LONG_WORK, "reproduce"])
def test_long_work_takes_the_argument_and_is_silent_by_default(name):
    function = getattr(hantasim, name)
    assert inspect.signature(function).parameters["progress"].default is False
    assert function.__code__ is hantasim.simulate.__code__ is not function.__wrapped__.__code__


def test_a_log_gets_lines_only_when_asked(capsys):
    scenario = hantasim.load_scenario("ak_endemic", SHORT)
    shown = hantasim.simulate(scenario, progress=True)
    out, err = capsys.readouterr()
    assert (out, err.splitlines()[-1]) == ("", "Simulating: 100%")
    assert shown.identical(hantasim.simulate(scenario))
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    mean_field.solve(hantasim.load_scenario("ak_endemic", SHORT), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert all(part in err for part in ("Solving the mean field", "━", "100%"))
