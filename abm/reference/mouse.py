"""One mouse of the reference model: its events, and its walk.

The sections follow "Submodels" in docs/methods/model.md.
"""

from functools import cache
from typing import Protocol

import mesa
import numpy as np
from numpy.typing import NDArray

from abm.reference.land import DIRECTIONS, Cell, Land, Site
from abm.scenario.biology import Process
from abm.scenario.model import Model
from abm.scenario.movement import hop_rates

FATAL = (Process.DEATH, Process.CROWDING, Process.CULL)


class World(Protocol):
    """What a mouse needs of its model. `ReferenceModel` describes the attributes."""

    parameters: Model
    land: Land
    step_length: float
    rates: list[list[list[float]]]
    census: dict[Cell, list[int]]
    virus: dict[Cell, float]
    totals: dict[str, int]


class Mouse(mesa.Agent):  # type: ignore[misc]
    """A mouse with a class, a home, and an offset from that home.

    Attributes:
        kind: The number of its class, which is its species, type, sex, stage and infection.
            Rates are looked up by this number; `model.parameters.classes[kind]` gives the words.
        home: The site at the centre of its home range.
        offset: How many sites it stands from its home, along x and y.
    """

    model: World

    def __init__(self, model: World, kind: int, home: Site, offset: Site = (0, 0)) -> None:
        super().__init__(model)
        self.kind, self.home, self.offset = kind, home, offset

    @property
    def site(self) -> Site:
        """The site on which the mouse stands."""
        return self.model.land.on_map(_add(self.home, self.offset))

    @property
    def cell(self) -> Cell:
        """The cell in which the mouse stands."""
        return self.model.land.cell_of(_add(self.home, self.offset))

    # Events

    def step(self) -> None:
        """Have at most one event, each with the probability rate × the length of a step."""
        length = self.model.step_length
        chances = {process: rate * length for process, rate in self.event_rates().items()}
        if chances[Process.CROWDING] > 0.5:  # Even a severe crash leaves some survivors.
            chances[Process.CROWDING] = 1 - 1 / (4 * chances[Process.CROWDING])
        draw = self.random.random() * max(sum(chances.values()), 1)
        for process, chance in chances.items():
            draw -= chance
            if draw < 0:
                self.undergo(process)
                return

    def event_rates(self) -> dict[Process, float]:
        """Return the rate of each event that can happen to this mouse in its present cell."""
        model, cell = self.model, self.cell
        biology, classes = model.parameters.biology, model.parameters.classes
        base = model.rates[model.land.zone[cell]][self.kind]  # with this step's forcing
        capacity = model.land.capacity[cell][classes.species_index[self.kind]]
        others = list(model.census[cell])  # the class of each mouse in the cell
        others.remove(self.kind)

        crowding = self._local_density(others, biology.competition) / capacity
        fertility = max(0, 1 - base[Process.BIRTH_CROWDING] * crowding) * self._mates(others)
        occupancy = self._local_density(others, biology.residents) / capacity
        vacancy = max(0, 1 - base[Process.SETTLEMENT_CROWDING] * occupancy)
        return {
            Process.DEATH: base[Process.DEATH],
            Process.CROWDING: base[Process.CROWDING] * crowding,
            Process.BIRTH: base[Process.BIRTH] * fertility / biology.litter_size[self.kind],
            Process.MATURATION: base[Process.MATURATION],
            Process.CONTACT: base[Process.CONTACT] * self._force_of_contact(others),
            Process.UPTAKE: base[Process.UPTAKE] * model.virus[cell],
            Process.IMPORT: base[Process.IMPORT],
            Process.ONSET: base[Process.ONSET],
            Process.RECOVERY: base[Process.RECOVERY],
            Process.TRANSITION: base[Process.TRANSITION],
            Process.CULL: base[Process.CULL],
            Process.VACCINATION: base[Process.VACCINATION],
            Process.EXCHANGE: base[Process.EXCHANGE] / capacity * len(model.land.exits(cell)),
            Process.EMIGRATION: base[Process.EMIGRATION],
            Process.CROWDED_EMIGRATION: base[Process.CROWDED_EMIGRATION] * crowding,
            Process.SETTLEMENT: base[Process.SETTLEMENT] * vacancy,
        }

    def _local_density(self, others: list[int], weights: NDArray[np.float64]) -> float:
        """Return the density of the other mice, each with the weight for [own class, its class]."""
        weight_of = weights[self.kind].tolist()
        return float(
            sum(weight_of[kind] for kind in others) / self.model.parameters.mice_per_density
        )

    def _force_of_contact(self, others: list[int]) -> float:
        """Return the rate at which the other mice in the cell infect this one."""
        biology = self.model.parameters.biology
        force = self._local_density(others, biology.contact)
        if force > 0 and biology.contact_exponent != 1:
            hosts = self._local_density(others, biology.mixes_with)
            force *= (hosts / biology.reference_density) ** (biology.contact_exponent - 1)
        return force

    def _mates(self, others: list[int]) -> float:
        """Return the factor on births: 2 × the share of adults that are male, if males matter."""
        if not self.model.parameters.biology.harmonic:
            return 1.0
        classes = self.model.parameters.classes
        sexes = [
            mouse.sex
            for mouse in (classes[kind] for kind in [self.kind, *others])
            if mouse.species == classes[self.kind].species and mouse.stage in ("adult", "transient")
        ]
        return 2 * sexes.count("male") / max(len(sexes), 1)

    def undergo(self, process: Process) -> None:
        """Die, give birth, leave the cell or change class, as the event requires."""
        if process in FATAL:
            self.model.totals["deaths"] += 1
            self.remove()
        elif process == Process.BIRTH:
            self._give_birth()
        elif process == Process.EXCHANGE:
            dx, dy = self.random.choice(self.model.land.exits(self.cell))
            side = self.model.land.sites_per_cell
            if self._accepts(site := _add(self.site, (dx * side, dy * side))):
                self._settle(site)
        else:
            self._change_class(self._draw_outcome(process))

    def _draw_outcome(self, process: Process) -> int:
        """Draw the class that the mouse has after an event; for a birth, the class of a pup."""
        chances = self.model.parameters.biology.becomes[process, self.kind].tolist()
        return int(self.random.choices(range(len(chances)), chances)[0])

    def _give_birth(self) -> None:
        """Add a litter of 1 + Poisson(mean litter size − 1) young, at the mother's home."""
        parameters = self.model.parameters
        for _ in range(1 + self.rng.poisson(parameters.biology.litter_size[self.kind] - 1)):
            pup = type(self)(self.model, self._draw_outcome(Process.BIRTH), self.home)
            self.model.totals["births"] += 1
            self.model.totals["infections"] += int(parameters.classes.infected[pup.kind])

    def _change_class(self, kind: int) -> None:
        """Take on another class. A new resident, or a mouse with no range, settles where it is."""
        parameters, before = self.model.parameters, self.kind
        self.kind = kind
        if parameters.classes.infected[kind] and not parameters.classes.infected[before]:
            self.model.totals["infections"] += 1
        if parameters.movement.rehomes[before, kind]:
            self._settle(self.site)
        self._return_home_if_out_of_range()

    def _settle(self, site: Site) -> None:
        """Move to a site, and make it the mouse's home."""
        self.home, self.offset = self.model.land.on_map(site), (0, 0)

    # Movement

    def walk(self, duration: float, *, home_moves: bool = True) -> None:
        """Hop from site to site for a time, by Gillespie's direct method.

        The offset hops with a pull towards the home, which makes a home range. The home hops
        without any pull. A mouse with no home range has no offset, and moves with its home.
        """
        parameters = self.model.parameters
        site_area = parameters.site_size**2
        offset_rate = float(parameters.movement.diffusion[self.kind]) / site_area
        home_rate = float(parameters.movement.home_diffusion[self.kind]) / site_area
        home_rates = [home_rate if home_moves else 0.0] * len(DIRECTIONS)
        forwards = self._hop_rates()
        while True:
            x, y = self.offset
            offset_rates = [offset_rate * forwards[n] for n in (x, -x, y, -y)]  # as in DIRECTIONS
            rates = offset_rates + home_rates
            if not any(rates):
                return
            duration -= self.random.expovariate(sum(rates))
            if duration < 0:
                return
            hop = self.random.choices(range(len(rates)), rates)[0]
            if hop < len(DIRECTIONS):
                self._hop(DIRECTIONS[hop])
            else:
                self._hop_home(DIRECTIONS[hop - len(DIRECTIONS)])

    def _hop(self, direction: Site) -> None:
        """Move one site within the home range, if the mouse accepts that site."""
        offset = _add(self.offset, direction)
        if self._accepts(_add(self.home, offset)):
            self.offset = offset

    def _hop_home(self, direction: Site) -> None:
        """Move the home one site, unless that site is a barrier. The mouse moves with it.

        If the mouse declines a less preferred site, the home stays too. If a barrier stops the
        mouse, the home moves without it.
        """
        land = self.model.land
        home = land.on_map(_add(self.home, direction))
        if not land.is_habitat(home):
            return
        if not land.is_habitat(_add(home, self.offset)):
            self.home, self.offset = home, _add(self.offset, (-direction[0], -direction[1]))
            self._return_home_if_out_of_range()
        elif self._accepts(_add(home, self.offset)):
            self.home = home

    def _accepts(self, site: Site) -> bool:
        """Draw whether to move to a site, with probability min(1, preference there / here)."""
        land, species = self.model.land, self.model.parameters.classes.species_index[self.kind]
        if not land.is_habitat(site):
            return False
        here, there = (land.preference[cell][species] for cell in (self.cell, land.cell_of(site)))
        return bool(there >= here or self.random.random() < there / here)

    def _return_home_if_out_of_range(self) -> None:
        if not set(self.offset) <= self._hop_rates().keys():
            self.offset = (0, 0)

    def _hop_rates(self) -> dict[int, float]:
        parameters = self.model.parameters
        return _hop_rate_by_offset(
            float(parameters.movement.sigma[self.kind]) / parameters.site_size
        )


@cache
def _hop_rate_by_offset(sigma_in_sites: float) -> dict[int, float]:
    """Return the rate of a hop from offset n to n + 1, in units of D/h², for each n in a range.

    It is 1 − n/2σ², with a slight correction for very small ranges. By symmetry, a hop from n to
    n − 1 has the rate that is listed for −n.
    """
    if sigma_in_sites == 0:
        return {0: 0.0}
    rates = hop_rates(sigma_in_sites)[0].tolist()
    return dict(enumerate(rates, start=-(len(rates) // 2)))


def _add(site: Site, step: Site) -> Site:
    return site[0] + step[0], site[1] + step[1]
