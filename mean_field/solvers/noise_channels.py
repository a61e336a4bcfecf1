"""The events spelled out site by site, as the SDE needs them.

A channel is one kind of jump of the state, which is flat here, as [class × site, batch]. Then

    drift = Σ rate × jump,        covariance = Σ rate × jump × jumpᵀ.

A litter of L pups, each of class c with chance p_c, has the covariance
E[L] diag(p) + E[L(L − 1)] p pᵀ. So each class of pup has a channel, and one more, with no drift,
carries the second term; E[L(L − 1)] = mean² − 1. Shedding and decay drift, and have no noise.
"""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm.scenario.biology import Process
from mean_field.equations.balance import Equations
from mean_field.equations.events import Event
from mean_field.equations.transport import Moves

Array = NDArray[Any]


class Block(NamedTuple):
    """Channels whose rate is weight × density[source] × hazard[place]."""

    source: Array
    place: Array
    weight: Array
    jump: Any  # [class × site, channel]
    drifts: bool = True
    noisy: bool = True


class Channels:
    """The channels of some events; with `steady`, also those of diffusion and immigration."""

    def __init__(self, equations: Equations, events: list[Event], *, steady: bool = True) -> None:
        self._equations, self._steady = equations, steady
        grid, transport = equations.grid, equations.transport
        self._unknowns = len(grid.rows) * grid.size
        blocks: list[Block] = []
        offset = 1  # the first hazard is 1, and so is the density after the last
        for event in events:
            blocks += [
                block._replace(place=block.place + offset, noisy=event.noisy)
                for block in self._of_event(event)
            ]
            offset += event.at_home.shape[1] * grid.size * (1 + (event.rehomed is not None))
        if steady and transport.has_jumps:
            # The order of the channels decides which random number each gets: the virus is later.
            blocks, of_virus = [b for b in blocks if b.noisy], [b for b in blocks if not b.noisy]
            for row in np.flatnonzero(transport.jumpers).tolist():
                blocks += [self._of_moves(row, row, m, offset) for m in transport.list_jumps(row)]
                offset += grid.size
            blocks += of_virus
        if steady:
            for row in np.flatnonzero(transport.hop_rate).tolist():
                hops = self._of_moves(row, row, transport.list_hops(row), 0)
                blocks.append(hops._replace(place=np.zeros_like(hops.place)))
            arriving = np.flatnonzero(equations.immigrants.repeat(grid.size))
            nobody = np.full(len(arriving), self._unknowns)
            place = offset + np.arange(len(arriving))
            blocks.append(Block(nobody, place, np.ones(len(place)), self._entries(arriving)))
        self._source, self._place, self._weight = (
            np.concatenate([block[field] for block in blocks]) for field in (0, 1, 2)
        )
        self.jump, self.drift = (
            sparse.hstack([block.jump * float(kept(block)) for block in blocks], format="csr")
            for kept in (attrgetter("noisy"), attrgetter("drifts"))
        )
        self.jump.eliminate_zeros()
        self.drift.eliminate_zeros()
        self.variance = self.jump.power(2)
        self.leaving = -self.drift.minimum(0)
        cases = equations.infected & ~equations.rows.virus
        self.infecting = (cases.repeat(grid.size) @ self.drift > 0).astype(float)

    def __len__(self) -> int:
        return len(self._source)

    def rates(
        self, flat: Array, hazards: Iterable[tuple[Event, Array]], environment: Array
    ) -> Array:
        """Return the rate of each channel as a density in unit time, [channel, batch]."""
        equations, batch = self._equations, flat.shape[1]
        fields = []
        for event, hazard in hazards:
            sources = event.at_home.shape[1]
            fields.append((sources, equations.grid.range_average(event.sources, hazard)))
            if event.rehomed is not None:
                fields.append((sources, equations.grid.on_sites(hazard)))
        if self._steady and equations.transport.has_jumps:
            by_cell = equations.transport.jump_rates(environment)[0]
            fields.append((len(by_cell), equations.grid.on_sites(by_cell)))
        if self._steady and equations.immigrants.any():
            arriving = equations.immigration(environment)[equations.immigrants[equations.rows.mice]]
            fields.append((len(arriving), arriving))
        table = np.ones((1 + equations.grid.size * sum(count for count, _ in fields), batch))
        start = 1
        for count, field in fields:
            end = start + count * equations.grid.size
            table[start:end].reshape(count, *equations.grid.shape, batch)[:] = field.transpose(
                0, 2, 3, 1
            )
            start = end
        rates: Array = self._weight[:, None] * self.at_source(flat) * table[self._place]
        return rates

    def at_source(self, flat: Array) -> Array:
        """Return the value at each channel's source; 1 for immigration."""
        values: Array = np.concatenate([flat, np.ones((1, flat.shape[1]))])[self._source]
        return values

    def _of_event(self, event: Event) -> Iterator[Block]:
        """The hazards are those by home, then those by site, for each source in turn."""
        grid, biology = self._equations.grid, self._equations.model.biology
        every, sites = np.arange(len(grid.rows)), np.arange(grid.size)
        sources, ones = every[event.sources], np.ones(grid.size)
        for number, source in enumerate(sources.tolist()):
            homes, by_home = source * grid.size + sites, number * grid.size + sites
            leave = self._entries(homes) * -float(event.removes)
            if event.targets is None:
                yield Block(homes, by_home, ones, leave)
                continue
            litter = 0 * leave
            for row, target in enumerate(every[event.targets].tolist()):
                if chance := event.at_home[row, number]:
                    arrive = self._entries(target * grid.size + sites)
                    litter = litter + chance * arrive
                    yield Block(homes, by_home, chance * ones, leave + arrive)
                if event.rehomed is not None and (chance := event.rehomed[row, number]):
                    at = grid.position_matrix(source).tocoo()
                    moves = Moves(at.col, at.row, at.row, chance * at.data)
                    by_site = (len(sources) + number) * grid.size
                    yield self._of_moves(source, target, moves, by_site, removes=event.removes)
            if event.process == Process.BIRTH and (mean := biology.litter_size[source]) > 1:
                yield Block(homes, by_home, (mean**2 - 1) / mean * ones, litter, drifts=False)

    def _of_moves(
        self, source: int, target: int, moves: Moves, first_place: int, *, removes: bool = True
    ) -> Block:
        """Return the channels of changes of home, whose hazards by site begin at `first_place`."""
        size = self._equations.grid.size
        origins = source * size + moves.origin.astype(np.intp)
        jump = self._entries(target * size + moves.destination)
        jump -= self._entries(origins) * float(removes)
        return Block(origins, first_place + moves.position, moves.weight, jump)

    def _entries(self, unknowns: Array) -> Any:
        """Return jumps that each add one mouse."""
        entries = (np.ones(len(unknowns)), (unknowns, np.arange(len(unknowns))))
        return sparse.csc_array(entries, shape=(self._unknowns, len(unknowns)))
