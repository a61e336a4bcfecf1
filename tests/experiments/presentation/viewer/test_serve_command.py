import socket
import sys

import pytest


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
