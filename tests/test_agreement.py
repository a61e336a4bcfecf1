"""With many mice, the agents follow the mean field, whatever the scenario.

A count may differ by the sampling error of its mean, plus the bias of the step: 1% of its peak.
"""

from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import mean_field
from abm.engine.clock import CHANCE_OF_THE_FASTEST
from abm.results.dataset import CLASS_AXES, notes_of
from abm.scenario import forcing, schema
from abm.scenario.biology import Process
from abm.scenario.environment import Environment
from abm.scenario.fields import Region
from abm.scenario.model import build_model
from mean_field.solvers.sde import FEW_IN_A_CLASS
from tests.random_scenarios import Draw, draw_scenario

STEP_BIAS = CHANCE_OF_THE_FASTEST / 2
FALSE_ALARM = 1e-4  # for each scenario, shared among all its comparisons
REPLICATES = 32
SEEDS, QUICK, IN_CI = range(108), (0, 2, 3, 5), range(20)
SMALL, LARGE = SEEDS[:8], SEEDS[8:]  # of 3,000 and of 6,000 mice
KEYS_FOR_READING_FILES = {"raster", "column", "nodata", "date_order", "block", "repeats", "where"}
# These are turned into days before either side sees the forcing.
KEYS_OF_THE_CALENDAR = {"origin_date", "align"}


def mouse_counts(results):
    """Return counts of mice: by class, along each axis of the classes, on the map, and infected."""
    count = results["count"]
    counts = {"class": count, "infections": results["infections"]}
    counts |= {axis: count.sum(set(CLASS_AXES) - {axis}) for axis in CLASS_AXES}
    if "declared_count" in results:
        counts["declared state"] = results["declared_count"].sum(CLASS_AXES[:3])
    if "type_count" in results:
        counts["type and state"] = results["type_count"].sum(CLASS_AXES[:3])
        counts["type and stage"] = results["type_count"].sum(["species", "sex", "state"])
    if "virus" in results:  # roughly in units of the virus that one mouse sustains
        counts["virus"] = results["virus"] * results.attrs["habitat_area"] * results.attrs["scale"]
    if "map" in results:
        mice = results["map"].astype(float) * results["habitat_area_map"] * results.attrs["scale"]
        mice = mice.rename(map_time="time").fillna(0)
        counts |= {"state in a cell": mice, "cell": mice.sum("state")}
    if "virus_map" in results:
        virus = results["virus_map"].astype(float) * results["habitat_area_map"]
        counts["virus in a cell"] = virus.rename(map_time="time").fillna(0) * results.attrs["scale"]
    return counts


def comparisons(agents, equations):
    """Compare all the counts, worst first. `excess` is the difference over its tolerance."""
    replicates, frames = agents.sizes["replicate"], []
    for (name, sampled), solved in zip(
        mouse_counts(agents).items(), mouse_counts(equations).values(), strict=True
    ):
        expected = solved.mean("replicate")
        paired = sampled - (solved if solved.sizes["replicate"] > 1 else expected)
        variance = paired.var("replicate", ddof=1) + 1  # a rare class may never be seen
        table = expected.to_dataset(name="expected").assign(
            difference=paired.mean("replicate"),
            error=np.sqrt(variance / replicates),
            bias=STEP_BIAS * expected.max("time"),
        )
        frame = table.to_dataframe()
        frames.append(frame.set_axis([f"{name} {place}" for place in frame.index]))
    table = pd.concat(frames)
    errors = stats.t.isf(FALSE_ALARM / 2 / len(table), replicates - 1)
    table["excess"] = table["difference"].abs() / (errors * table["error"] + table["bias"])
    return table.sort_values("excess", ascending=False)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")

    @cache
    def scenario_and_agents(seed):
        mice = 3000 if seed in SMALL else 6000
        scenario = draw_scenario(seed, folder, mice=mice, replicates=REPLICATES)
        return scenario, abm.simulate(scenario)

    return scenario_and_agents


def case(seed):
    marks = [pytest.mark.slow, pytest.mark.ci] if seed in IN_CI else [pytest.mark.slow]
    return pytest.param(seed, marks=[] if seed in QUICK else marks)


@pytest.mark.parametrize("seed", [case(seed) for seed in SEEDS])
def test_the_agents_match_the_mean_field(seed, simulated):
    scenario, agents = simulated(seed)
    table = comparisons(agents, mean_field.solve(scenario))
    assert (table["excess"] <= 1).all(), f"{table.head(10).to_string()}\n{scenario.to_toml()}"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [seed for seed in LARGE if Draw(seed, None).shape is None][:10])
def test_the_agents_vary_as_much_as_the_sde(seed, tmp_path):
    """Litter sizes change the variances but not the means, so only this test checks them."""
    replicates = 1000
    classes = len(build_model(draw_scenario(seed, tmp_path, mice=1000, replicates=1)).classes)
    mice = max(1000, 2 * FEW_IN_A_CLASS * classes)  # with fewer, the SDE says that it does not hold
    scenario = draw_scenario(seed, tmp_path, mice=mice, replicates=replicates)
    agents, noisy = (
        mouse_counts(results)["state"].isel(time=-1).var("replicate").to_numpy()
        for results in (abm.simulate(scenario), mean_field.solve(scenario, noise=True))
    )
    largest_ratio = stats.f.isf(FALSE_ALARM / 2 / len(agents), replicates - 1, replicates - 1)
    assert (agents <= noisy * largest_ratio).all(), agents / noisy
    assert (noisy <= agents * largest_ratio).all(), agents / noisy


@pytest.mark.parametrize("process", [Process.BIRTH, Process.CROWDING, Process.CONTACT])
def test_a_rate_that_is_wrong_on_one_side_is_caught(process, simulated, monkeypatch):
    scenario, agents = simulated(QUICK[0])
    rates, wrong = Environment.rates, np.where(np.arange(len(Process)) == process, 1.2, 1)
    monkeypatch.setattr(Environment, "rates", lambda *given: rates(*given) * wrong)
    assert comparisons(agents, mean_field.solve(scenario))["excess"].max() > 1


@pytest.mark.parametrize(("key", "value"), [("transmissions", True), ("mice_at", [1])])
def test_the_mean_field_notes_the_records_that_only_agents_can_make(key, value):
    scenario = abm.load_scenario("ak_endemic", {f"record.{key}": value, "run.duration": 1})
    assert any(f"record.{key}" in note for note in notes_of(mean_field.solve(scenario)))


def words_in(value):
    """Yield every key and every string in nested dictionaries and lists."""
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from words_in(item)
    elif isinstance(value, str):
        yield value


def test_the_random_scenarios_use_every_key_and_every_choice_of_the_model(tmp_path):
    tables = [
        *(schema.Space, schema.Habitat, schema.Population, schema.Infection, schema.Movement),
        *(schema.State, schema.Transition, schema.Reservoir, schema.Dispersal, schema.Variation),
        *(schema.Initial, Region, forcing.Campaign, forcing.Reduction),
        *(forcing.Cycle, forcing.IntervalForcing, forcing.Noise, forcing.Series),
    ]
    fields = [item for table in tables for item in table.model_fields.items()]
    wanted = {field.alias or key for key, field in fields} | set(
        words_in([[*get_args(f.annotation)] for _, f in fields])
    )
    drawn = [Draw(seed, tmp_path).tables() for seed in SEEDS]
    assert wanted - set(words_in(drawn)) == KEYS_FOR_READING_FILES | KEYS_OF_THE_CALENDAR
    forced = {entry["target"] for tables in drawn for entry in tables["forcing"]}
    assert forced == set(get_args(forcing.Target))
