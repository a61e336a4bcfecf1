"""Many short runs of the engine and of the reference model, and whether their outcomes differ.

Both sides simulate one model at scale 1 with the same step, so each statistic of a run has the same
expected value on both. The only tolerance is the sampling error of the two means.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import t as student

from abm import load_scenario
from abm.engine.driver import Engine
from abm.engine.mice import LedgerEntry, Mice
from abm.engine.runtime.population import MousePopulation
from abm.reference import ReferenceModel
from abm.reference.land import Land
from abm.simulation.plan import make_plan, plan_with_valid_step
from tests.random_scenarios import Draw

FALSE_ALARMS = 1e-3  # the chance that a scenario fails although the two sides agree
FEWEST_NONZERO = 30  # runs, for the mean of a statistic to be about normal
TOTALS = ("births", "deaths", "arrivals", "infections")


class SmallDraw(Draw):
    """A random scenario of about a hundred real mice among barriers, which cross ranges slowly."""

    def __init__(self, seed, folder):
        super().__init__(seed, folder)
        self.shape = self.pick([(4, 3), (3, 4), (5, 4), (7, 2)])
        self.refuge = [int(self.random.integers(cells)) for cells in self.shape]
        self.field, self.cell = True, self.number(50, 80) / math.sqrt(len(self.species))
        self.range_crossed_in = self.number(0.3, 1.5)

    def habitat(self):
        habitat = super().habitat()
        barriers = {self.any_cell() for _ in range(3)} - {tuple(self.refuge)}
        habitat["patches"] += [
            {"region": self.disc(cell, 0.3), "capacity": 0} for cell in sorted(barriers)
        ]
        return habitat

    def tables(self):
        """Return the tables, often with a road or cover, or a preference for high capacity."""
        tables = super().tables()
        self.random, habitat = np.random.default_rng([self.seed, 100]), tables["habitat"]
        if self.chance(0.25):
            habitat["preference"] = "capacity"
        for _ in range(self.pick([0, 1, 2, 3])):
            liking = {species: self.pick([0.2, 0.5, 0.95, 3]) for species in self.species}
            region = self.disc(self.any_cell(), self.pick([0.3, 1.1]))
            habitat["patches"].append({"region": region, "preference": liking})
        return tables


def small_scenario(seed, folder):
    changes = {"run.duration": 1, "run.record_every": 1, "run.step": 0.05, "initial.region": None}
    scenario = load_scenario(SmallDraw(seed, folder).tables(), changes)
    return plan_with_valid_step(scenario).model.scenario


class MouseState(NamedTuple):
    kind: int
    home: tuple
    offset: tuple


def engine_mice(engine):
    mice = engine.population.mice
    slots = [
        slot for part in engine.population.living_slices() for slot in range(part.start, part.stop)
    ]
    columns = (mice.id, mice.kind, mice.home_x, mice.home_y, mice.offset_x, mice.offset_y)
    rows = zip(*(column[slots].tolist() for column in columns), strict=True)
    return {id_: MouseState(kind, (x, y), (dx, dy)) for id_, kind, x, y, dx, dy in rows}


def reference_mice(model):
    return {
        mouse.unique_id: MouseState(mouse.kind, mouse.home, mouse.offset) for mouse in model.agents
    }


def statistics(model, land, start, end, totals, virus):
    """Return the outcomes of one run by name. Those that are left out are 0."""
    counts, in_cell = Counter(totals, virus=virus), Counter()
    survivors = len(start.keys() & end.keys())
    for name, mouse in end.items():
        member = model.classes[mouse.kind]
        site = land.on_map(np.add(mouse.home, mouse.offset).tolist())
        cell, infected = land.cell_of(site), bool(model.classes.infected[mouse.kind])
        assert land.is_habitat(site) and land.is_habitat(mouse.home)
        in_cell[cell, infected] += 1
        counts.update([f"{member.species} {member.sex}", member.stage, member.declared_state])
        counts.update([f"in {cell}", f"in column {cell[0]}", f"home in {land.cell_of(mouse.home)}"])
        counts[f"infected in {cell}"] += infected
        counts["squared offsets"] += mouse.offset[0] ** 2 + mouse.offset[1] ** 2
        counts["summed x"] += site[0]
        counts.update([f"type {member.type}", f"type {member.type} {member.stage}"])
        counts[f"infected of type {member.type}"] += infected
        counts[f"squared offsets of type {member.type}"] += math.hypot(*mouse.offset) ** 2
        if before := start.get(name):
            counts["founders"] += 1
            counts[f"{model.classes[before.kind].stage} to {member.stage}"] += 1
            assert model.classes[before.kind].type == member.type
            for part in ("home", "offset"):
                moved = math.dist(getattr(before, part), getattr(mouse, part))
                counts[f"distance moved by the {part}"] += moved / survivors
    for (cell, infected), number in in_cell.items():
        counts["pairs in one cell"] += number * (number - 1 + in_cell[cell, not infected]) / 2
        counts["infected and uninfected pairs"] += infected * number * in_cell[cell, False]
    return counts


def engine_outcomes(scenario, runs, same_start, founders_from=None):
    """Return a row for each run, and the founders if all runs have the same.

    Those founders can come from another scenario.
    """
    plan = make_plan(scenario)
    land, rows = Land(plan.model), []
    first = Engine(
        make_plan(founders_from or scenario).model, plan.clock, 0, most_mice=plan.most_mice
    )
    slots = np.r_[tuple(first.population.living_slices())]
    for replicate in range(runs):
        copied = MousePopulation(Mice._make(column[slots] for column in first.population.mice))
        engine = Engine(
            plan.model.for_replicate(replicate),
            plan.clock,
            replicate,
            most_mice=plan.most_mice,
            population=copied if same_start else None,
        )
        start = engine_mice(engine)
        while engine.step < plan.clock.steps:
            engine.advance(plan.clock.steps)
        ledger = engine.population.ledger()
        totals = {name: ledger[LedgerEntry[name.upper()]] for name in TOTALS}
        end = engine_mice(engine)
        rows.append(statistics(plan.model, land, start, end, totals, engine.virus.sum()))
    return pd.DataFrame(rows), list(engine_mice(first).values()) if same_start else None


def reference_outcomes(scenario, runs, founders):
    parameters, rows = make_plan(scenario).model, []
    for replicate in range(runs):
        model = ReferenceModel(parameters, replicate, founders)
        start = reference_mice(model)
        model.run_model()
        end, virus = reference_mice(model), sum(model.virus.values())
        rows.append(statistics(parameters, model.land, start, end, model.totals, virus))
    return pd.DataFrame(rows)


def differences(engine, reference):
    """Return the statistics whose means differ, with Welch's t and Bonferroni's correction."""
    names = engine.columns.union(reference.columns)
    sides = [side.reindex(columns=names).fillna(0) for side in (engine, reference)]
    # A count that nearly always has one value is too skewed for a t test, and tells little.
    both = pd.concat(sides)
    tested = names[(both != both.median()).sum() >= FEWEST_NONZERO]
    assert len(tested) > 10
    error = np.sqrt(sum(side[tested].var() / len(side) for side in sides))
    t = (sides[0][tested].mean() - sides[1][tested].mean()) / error
    limit = student.isf(FALSE_ALARMS / 2 / len(tested), min(map(len, sides)) - 1)
    return t[t.abs() > limit].round(1).to_dict()
