from contextlib import contextmanager

import pytest
import xarray as xr

import experiments
from abm import InputError, load_scenario
from abm.progress import watching
from experiments import comparison

SCENARIO = load_scenario("ak_endemic", {"run.duration": 5, "run.scale": 1})
OPTIONS = {"replicates": 4, "scales": [1, 2], "noise": True, "threads": 1, "report": False}


@contextmanager
def interrupting(label, total):
    """Stop when half of the agents' work is done."""
    done = []

    def advance(amount):
        done.append(amount)
        if label == "Simulating" and sum(done) > total / 2:
            raise KeyboardInterrupt

    yield advance


def test_an_interrupted_comparison_resumes_to_the_same_results(tmp_path, monkeypatch):
    uninterrupted = experiments.compare(SCENARIO, **OPTIONS)
    with pytest.raises(KeyboardInterrupt), watching(interrupting):
        experiments.compare(SCENARIO, out=tmp_path, **OPTIONS)
    assert list(tmp_path.glob("checkpoint/finished-*"))

    monkeypatch.setattr(comparison, "solve_model", lambda *_, **__: pytest.fail("solved again"))
    resumed = experiments.compare(SCENARIO, out=tmp_path, resume=True, **OPTIONS)
    assert resumed.summary() == uninterrupted.summary() and not (tmp_path / "checkpoint").exists()
    for side in ("agents", "mean_field", "sde", "pairs"):
        xr.testing.assert_equal(getattr(resumed, side), getattr(uninterrupted, side))
    with pytest.raises(InputError, match="cannot be resumed"):
        experiments.compare(SCENARIO, out=tmp_path, resume=True, **OPTIONS | {"replicates": 5})
