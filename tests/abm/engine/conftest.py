import pytest

from abm import load_scenario
from abm.engine.driver import Engine
from abm.simulation.plan import make_plan

IMMORTAL = {
    "run": {"duration": 1000, "record_every": 1000},
    "habitat": {"capacity": float("inf")},
    "population": {"birth_rate": 0, "death_rate": 0},
    "initial": {"density": 1},
    "units": "dimensionless",
}


@pytest.fixture
def engine():
    """Return a function that builds an engine. By default its mice are neither born nor die."""

    def make(changes, source=IMMORTAL, threads=1):
        plan = make_plan(load_scenario(source, changes))
        return Engine(plan.model, plan.clock, 0, most_mice=plan.most_mice, threads=threads)

    return make


@pytest.fixture
def advance():
    """Return a function that runs an engine up to a given step, and returns the engine."""

    def to_step(engine, step):
        while engine.step < step:
            engine.advance(step)
        return engine

    return to_step
