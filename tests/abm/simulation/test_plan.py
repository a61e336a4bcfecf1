"""The choice of a step for scenarios whose rates are drawn."""

import pytest

from abm import load_scenario
from abm.errors import InputError
from abm.simulation import plan


def dying_at(rate, **changes):
    """Return mice whose only event is death, so that their rates sum to exactly `rate`."""
    tables = {
        "run": {"duration": 8, "record_every": 1, "step": 1},
        "habitat": {"capacity": float("inf")},
        "population": {"birth_rate": 0, "death_rate": rate},
        "initial": {"density": 100},
    }
    return load_scenario(tables, changes)


@pytest.mark.parametrize(
    ("rate", "valid", "not_coarse"), [(0.4, 1, 1), (0.6, 1, 1 / 2), (19.3, 1 / 32, 1 / 64)]
)
def test_the_step_is_halved_until_the_chance_of_an_event_is_small_enough(rate, valid, not_coarse):
    assert plan.plan_with_valid_step(dying_at(rate)).clock.step == valid
    fine = plan.plan_with_valid_step(dying_at(rate), allow_coarse=False)
    assert fine.clock.step == not_coarse and not fine.clock.notes


def test_all_draws_take_the_step_of_the_fastest():
    scenarios = [dying_at(0.1), dying_at(0.6)]
    assert plan.plan_draws(scenarios[0], scenarios).clock.step == 1
    assert plan.plan_draws(scenarios[0], scenarios, allow_coarse=False).clock.step == 1 / 2


def test_an_error_that_is_not_about_the_step_is_raised_at_once(monkeypatch):
    tried, plan_of = [], plan._plan_of

    def recording(model, *others):
        tried.append(model.scenario.run.step)
        return plan_of(model, *others)

    monkeypatch.setattr(plan, "_plan_of", recording)
    with pytest.raises(InputError, match=r"Raise run\.max_mice"):
        plan.plan_with_valid_step(dying_at(0.1, **{"run.max_mice": 5}))
    assert tried == [1]
