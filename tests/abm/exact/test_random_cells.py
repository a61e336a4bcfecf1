"""The exact method on scenarios of one cell, drawn from the whole schema."""

import numpy as np
import pytest
from scipy import stats

from abm import load_scenario, simulate
from abm.engine.mice import LedgerEntry
from abm.exact import timetable
from abm.scenario.biology import Process
from abm.simulation.plan import make_plan
from tests.random_scenarios import Draw, draw_scenario

SEEDS = [seed for seed in range(200) if Draw(seed, None).shape is None][:40]
FALSE_ALARM = 1e-4  # for each scenario, shared among all its comparisons
EXACT = {"run.method": "exact"}


def seeds_with_quick(quick):
    """Return the seeds as test parameters, of which all but the first `quick` are slow."""
    return [*SEEDS[:quick], *(pytest.param(s, marks=pytest.mark.slow) for s in SEEDS[quick:])]


@pytest.mark.parametrize("seed", seeds_with_quick(8))
def test_the_timetable_gives_the_rates_of_the_model_and_bounds_them(seed, tmp_path):
    plan = make_plan(load_scenario(draw_scenario(seed, tmp_path, mice=20, replicates=1), EXACT))
    model, table = plan.model, timetable.build_timetable(plan.model, plan.layout.times)
    levels, bounding = np.zeros((2, len(table.process)))
    forced, bound = np.zeros((2, len(Process)))
    sense = np.where(np.isin(list(Process), timetable.SLOWING), -1, 1)
    times = np.random.default_rng(seed).uniform(0, table.edges[-1], 25)
    for time, rates in zip(times, model.environment.rates(times)[:, 0], strict=True):
        rates[:, Process.BIRTH] /= model.biology.litter_size
        rates[:, Process.IMMIGRATION] *= model.mice_per_density
        stretch = np.searchsorted(table.edges, time) - 1
        timetable.levels_at.py_func(table, stretch, time, levels)
        timetable.bounding_levels.py_func(table, stretch, bounding)
        for kind in range(len(rates)):
            timetable.forced_rates.py_func(table, levels, kind, forced)
            timetable.forced_rates.py_func(table, bounding, kind, bound)
            assert np.allclose(forced, rates[kind], rtol=1e-12, atol=0)
            assert (sense * (bound - forced) >= 0).all()


def measures(results):
    """Return [replicate, measure]: counts along each axis and the ledger, and their squares."""
    count, axes = results["count"], {"species", "sex", "stage", "state"}
    arrays = [count.sum(axes - {axis}) for axis in sorted(axes)]
    arrays += [results[entry.name.lower()] for entry in LedgerEntry if entry.name != "CAPPED"]
    arrays += [results["virus"]] if "virus" in results else []
    arrays += (
        [results["declared_count"].sum(axes - {"state"})] if "declared_count" in results else []
    )
    values = np.hstack([array.values.reshape(len(array), -1) for array in arrays]).astype(float)
    return np.hstack([values, values**2])


def excess(exact, stepped):
    """Return the largest difference between means, relative to what sampling error allows."""
    from_exact, from_steps = measures(exact), measures(stepped)
    error = np.sqrt(
        from_exact.var(0) / len(from_exact)
        + from_steps.var(0) / len(from_steps)
        + 1 / len(from_exact) ** 2
    )
    most = stats.norm.isf(FALSE_ALARM / 2 / len(error))
    return (abs(from_exact.mean(0) - from_steps.mean(0)) / error).max() / most


@pytest.mark.parametrize("seed", seeds_with_quick(1))
def test_short_steps_agree_with_the_exact_method_for_a_few_mice(seed, tmp_path):
    """With so few mice, it matters that a mouse does not crowd itself, and litters show."""
    replicates = 400 if seed == SEEDS[0] else 3000
    scenario = draw_scenario(seed, tmp_path, mice=12, replicates=replicates)
    exact = simulate(load_scenario(scenario, EXACT))
    assert excess(exact, simulate(load_scenario(scenario, {"run.step": 0.002}))) < 1
    gain = exact["births"] + exact["arrivals"] - exact["deaths"]
    mice = exact["count"].sum(["species", "sex", "stage", "state"])
    assert (mice == mice[:, 0] + gain).all()


@pytest.mark.slow
def test_the_error_of_a_step_shrinks_with_it():
    changes = {"run.duration": 2, "run.record_every": 1, "run.scale": 2, "initial.density": 5}
    scenario = load_scenario("ak_endemic", changes | {"run.replicates": 100_000})
    exact = simulate(load_scenario(scenario, EXACT))
    coarse, finer, fine = (
        excess(exact, simulate(load_scenario(scenario, {"run.step": step})))
        for step in (0.2, 0.05, 0.002)
    )
    assert coarse > 2 * finer and finer > 1 > fine
