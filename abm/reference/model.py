"""The reference model as a whole: its founders, and the order of a step.

The sections follow "Process overview and scheduling" and "Initialization" in docs/methods/model.md.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import mesa
import numpy as np
from numpy.typing import NDArray

from abm.reference.land import Cell, Land, Site
from abm.reference.mouse import Mouse
from abm.scenario.biology import Process
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.schema import STATES

CHANCE_OF_AN_EVENT = 0.02  # in a step, for the busiest founder, unless the scenario gives run.step
RANGE_CROSSINGS = 10  # how long a founder walks before time 0, in units of σ²/D
MAX_RANGE_CROSSINGS = 1000  # the same, where a road makes ranges slow to cover


class ReferenceModel(mesa.Model):  # type: ignore[misc]
    """One replicate of a scenario, simulated mouse by mouse.

    Args:
        scenario: Anything that `load_scenario` takes; or its `Model`, to save building that again.
        replicate: With the scenario's seed, this decides the random numbers.
        founders: The class, home and offset of each mouse at time 0. By default they are drawn as
            the scenario's `[initial]` table says.

    Attributes:
        parameters: The scenario in numbers: the classes of mice, their rates and their movement.
        land: The cells and sites.
        step_length: The time that one step takes.
        rates: The rates of the present step, with its forcing, as [zone][class][process].
        census: For each cell, the class of every mouse that was there when the step began.
        virus: The amount of virus in each cell of habitat.
        totals: The births, deaths, arrivals and infections so far.
        datacollector: The time, and the number of mice in each state, after every step.
    """

    mouse_class = Mouse  # To try a new behaviour, put a subclass here.

    def __init__(
        self,
        scenario: Source | Model,
        replicate: int = 0,
        founders: Iterable[tuple[int, Site, Site]] | None = None,
    ) -> None:
        built = scenario if isinstance(scenario, Model) else build_model(load_scenario(scenario))
        run = built.scenario.run
        super().__init__(rng=int(np.random.default_rng([run.seed, replicate]).integers(2**63)))
        self.parameters = built.for_replicate(replicate)
        self.land = Land(self.parameters)
        self.virus = dict.fromkeys(self.land.capacity, 0.0)
        self.totals = dict.fromkeys(("births", "deaths", "arrivals", "infections"), 0)
        if founders is None:
            self._add_founders()
        for kind, home, offset in founders or ():
            self.mouse_class(self, kind, home, offset)

        self.rates: list[list[list[float]]] = self.parameters.environment.rates(0)[0].tolist()
        self.census = self._take_census()
        self.steps_done = 0
        self.steps_in_all = math.ceil(run.duration / (run.step or self._accurate_step()) - 1e-9)
        self.step_length = run.duration / self.steps_in_all

        counters = {state: [self.count, [state]] for state in STATES}
        self.datacollector = mesa.DataCollector({"time": "elapsed_time", **counters})
        self.datacollector.collect(self)

    @property
    def elapsed_time(self) -> float:
        """The time since the start of the run."""
        return self.steps_done * self.step_length

    def count(self, state: str) -> int:
        """Return how many mice are susceptible, exposed, infectious or recovered."""
        return sum(self.parameters.classes[mouse.kind].state == state for mouse in self.agents)

    # One step

    def step(self) -> None:
        """Advance by one step. All rates come from one census, so no mouse has the first turn."""
        environment = self.parameters.environment
        self.rates = environment.rates(self.elapsed_time, self.step_length)[0].tolist()
        self._apply_one_off_interventions()
        self.census = self._take_census()
        for mouse in list(self.agents):  # The young of this step have no event in it.
            mouse.step()
        self._add_immigrants()
        for mouse in self.agents:
            mouse.walk(self.step_length)
        self._update_virus()

        self.steps_done += 1
        self.running = self.steps_done < self.steps_in_all
        self.datacollector.collect(self)

    def _apply_one_off_interventions(self) -> None:
        """Cull or vaccinate a fraction of the mice, if such a campaign falls in this step."""
        for time, process, fraction in self.parameters.environment.pulses:
            if math.floor(time / self.step_length + 1e-6) == self.steps_done:
                for mouse in list(self.agents):
                    if self.random.random() < fraction[self.land.zone[mouse.cell], mouse.kind]:
                        mouse.undergo(process)

    def _take_census(self) -> dict[Cell, list[int]]:
        """Return the class of every mouse in each cell."""
        census = defaultdict(list)
        for mouse in self.agents:
            census[mouse.cell].append(mouse.kind)
        return census

    def _add_immigrants(self) -> None:
        """Add a Poisson number of immigrants to each cell, each at a random site."""
        exposure = self.parameters.mice_per_density * self.step_length
        for cell, zone in self.land.zone.items():
            for kind, rates in enumerate(self.rates[zone]):
                expected = rates[Process.IMMIGRATION] * exposure
                for _ in range(self.rng.poisson(expected) if expected else 0):
                    self.mouse_class(self, kind, self.land.random_site(cell, self.random))
                    self.totals["arrivals"] += 1

    def _update_virus(self) -> None:
        """Solve dV/dt = shedding − decay × V over the step, for the mice of the census."""
        for cell, zone in self.land.zone.items():
            rates = self.rates[zone]
            shed = sum(rates[kind][Process.SHEDDING] for kind in self.census[cell])
            decay = rates[0][Process.DECAY] * self.step_length
            share_left = math.exp(-decay)
            share_of_new = (1 - share_left) / decay if decay else 1.0
            added = shed / self.parameters.mice_per_density * self.step_length
            self.virus[cell] = self.virus[cell] * share_left + added * share_of_new

    def _accurate_step(self) -> float:
        """Return a step that is short beside the founders' events, and beside any forcing."""
        fastest = max((sum(mouse.event_rates().values()) for mouse in self.agents), default=0.0)
        longest = min(
            self.parameters.scenario.run.duration / 100, self.parameters.environment.time_scale / 5
        )
        return min(longest, CHANCE_OF_AN_EVENT / fastest) if fastest else longest

    # The founders

    def _add_founders(self) -> None:
        """Add the mice of time 0. Their numbers are rounded, and their homes drawn at random."""
        parameters, cells = self.parameters, list(self.land.capacity)
        maps = [parameters.start.density(kind) for kind in range(len(parameters.classes))]
        expected = parameters.mice_per_density * np.array(
            [[parameters.landscape.full(density)[y, x] for x, y in cells] for density in maps]
        )
        preferences = np.array(list(self.land.preference.values()))
        contrast = (preferences.max(axis=0) / preferences.min(axis=0)).max()
        crossings = min(max(RANGE_CROSSINGS, contrast), MAX_RANGE_CROSSINGS)
        for kind, number in enumerate(self._founders_by_class(expected.sum(axis=1))):
            cumulative = expected[kind].cumsum()
            for stratum in range(number):  # A stratified sample spreads the homes evenly.
                share = (stratum + self.random.random()) / number
                cell = cells[np.searchsorted(cumulative, share * cumulative[-1], side="right")]
                mouse = self.mouse_class(self, kind, self.land.random_site(cell, self.random))
                sigma, diffusion = parameters.movement.sigma, parameters.movement.diffusion
                if sigma[kind]:
                    mouse.walk(crossings * sigma[kind] ** 2 / diffusion[kind], home_moves=False)

    def _founders_by_class(self, expected: NDArray[np.float64]) -> list[int]:
        """Round each species' total, and share it among the states and then among the classes."""
        classes = self.parameters.classes
        numbers = np.zeros(len(classes), dtype=int)
        for species in classes.species:
            kinds_by_state = defaultdict(list)
            for kind, mouse in enumerate(classes):
                if mouse.species == species:
                    kinds_by_state[mouse.declared_state, mouse.state_step].append(kind)
            groups = list(kinds_by_state.values())
            by_state = np.array([expected[kinds].sum() for kinds in groups])
            total = math.floor(by_state.sum() + 0.5)
            for kinds, number in zip(groups, _largest_remainders(total, by_state), strict=True):
                numbers[kinds] = _largest_remainders(number, expected[kinds])
        return list(numbers.tolist())


def _largest_remainders(total: int, weights: NDArray[np.float64]) -> list[int]:
    """Divide a whole number in proportion to the weights, by the method of largest remainders."""
    quotas = weights * (total / weights.sum() if total else 0)
    shares = [math.floor(quota) for quota in quotas]
    by_remainder = sorted(range(len(shares)), key=lambda index: shares[index] - quotas[index])
    for index in by_remainder[: total - sum(shares)]:
        shares[index] += 1
    return shares
