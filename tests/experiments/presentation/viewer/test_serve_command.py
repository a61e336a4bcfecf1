import socket
import sys

import pytest

import abm
from experiments.commands import visualisation


@pytest.mark.parametrize("module", ["solara", "solara_assets"])
def test_the_missing_extra_is_named(hantasim, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    outcome = hantasim("serve")
    assert outcome.code == 2
    assert "'viz' extra" in outcome.err


def test_a_port_in_use_is_named(hantasim):
    pytest.importorskip("solara")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        outcome = hantasim("serve", "--port", listener.getsockname()[1])
    assert outcome.code == 2
    assert "Choose another --port" in outcome.err


def test_a_bad_scenario_is_refused_before_serving(hantasim):
    pytest.importorskip("solara")
    outcome = hantasim("serve", "ak_endemic", "--port", 0, "--set", "habitat.capacity=0")
    assert outcome.code == 2
    assert "no habitat" in outcome.err


def test_every_scenario_of_a_study_is_served_in_order_with_the_changes(
    hantasim, tmp_path, monkeypatch
):
    pytest.importorskip("solara")
    (tmp_path / "scenarios").mkdir()
    for stem in ("1-fitted-focus", "1-fitted", "2-free", "10-last"):
        scenario = abm.load_scenario("ak_endemic", {"name": stem.split("-")[1]})
        (tmp_path / f"scenarios/{stem}.toml").write_text(scenario.to_toml(), "utf-8")
    served = []
    monkeypatch.setattr(visualisation, "run_server", lambda scenarios, *_: served.extend(scenarios))
    assert hantasim("serve", tmp_path, "--set", "habitat.capacity=33").code == 0
    assert [each.name for each in served] == ["fitted", "free", "last", "fitted, from a focus"]
    assert {each.habitat.capacity for each in served} == {33}
    visualisation.serve("road")
    assert served[4:] == [abm.load_scenario("road")]
