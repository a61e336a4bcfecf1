"""The field model in vectorised NumPy, with narrow arrays and no loop over mice."""

from typing import Any

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from benchmarks.peers import field
from benchmarks.peers.field import ADULT, EXPOSED, INFECTIOUS, SUSCEPTIBLE

Array = NDArray[Any]
SIGMA, KEPT, KICK, DRIFT = np.array(field.WALKS, dtype=float32).T.copy()
LIFE_EVENT_CHANCE = np.array([*np.repeat(field.MATURATION[:2], 2), field.BIRTH, 0], dtype=float32)
ADULT_FEMALE, ADULT_MALE = 2 * ADULT, 2 * ADULT + 1


class Field:
    """All mice as arrays. `kind` is 2 · stage + male. Homes and offsets are [axis, mouse]."""

    def __init__(self, cells: int) -> None:
        self.random = random = np.random.default_rng(np.random.SFC64(0))
        self.steps = 0
        self.cells, self.side = cells, float32(cells * field.CELL_SIZE)
        mice = round(cells**2 * field.CELL_HECTARES * field.CAPACITY)
        self.kind = random.choice(6, mice, p=np.repeat(field.STAGE_SHARES, 2) / 2).astype(np.uint8)
        self.state = (INFECTIOUS * (random.random(mice) < field.PREVALENCE)).astype(np.uint8)
        self.home = random.random((2, mice), dtype=float32) * self.side
        self.home[1].sort()  # neighbours in memory make the census quicker
        self.offset = SIGMA.take(self.kind) * random.standard_normal((2, mice), dtype=float32)

    def reflect(self, x: Array) -> Array:
        """Reflect coordinates at the edges of the map."""
        x = np.abs(x)
        return np.asarray(np.minimum(x, 2 * self.side - float32(0.01) - x, out=x))

    def step(self) -> None:
        """Advance one day, in which one uniform draw per mouse chooses at most one event."""
        kind, state, position = self.kind, self.state, self.reflect(self.home + self.offset)
        x, y = (position * float32(1 / field.CELL_SIZE)).astype(np.int32)
        cell = (y * self.cells + x).astype(np.intp)

        def neighbours(who: Array | slice) -> Array:
            counts: Array = np.bincount(cell[who], minlength=self.cells**2).astype(float32)
            around: Array = counts.take(cell)
            return around

        infectious, adult_male = state == INFECTIOUS, kind == ADULT_MALE
        force = field.CONTACT * neighbours(infectious)
        force += field.EXTRA_BETWEEN_MALES * neighbours(infectious & adult_male) * adult_male
        death = field.DEATH - field.CROWDING + field.CROWDING * neighbours(slice(None))
        life_event = death + LIFE_EVENT_CHANCE.take(kind)
        infection = (
            life_event + force * (state == SUSCEPTIBLE) + float32(field.ONSET) * (state == EXPOSED)
        )

        draw = self.random.random(len(kind), dtype=float32)
        state += (life_event <= draw) & (draw < infection)
        chosen = np.flatnonzero((death <= draw) & (draw < life_event))
        mothers, maturing = (
            chosen[kind[chosen] == ADULT_FEMALE],
            chosen[kind[chosen] < ADULT_FEMALE],
        )
        kind[maturing] += 2
        self.home[:, maturing], self.offset[:, maturing] = position[:, maturing], 0

        survivors = np.flatnonzero(draw >= death)
        rows, young = np.concatenate([survivors, mothers]), slice(len(survivors), None)
        self.kind, self.state = kind.take(rows), state.take(rows)
        self.home, self.offset = self.home.take(rows, axis=1), self.offset.take(rows, axis=1)
        self.kind[young] = self.random.integers(2, size=len(mothers))
        self.state[young], self.offset[:, young] = SUSCEPTIBLE, 0
        self.walk()
        self.steps += 1

    def walk(self) -> None:
        kind, kicks = self.kind, self.random.standard_normal((2, 2, len(self)), dtype=float32)
        self.offset *= KEPT.take(kind)
        self.offset += KICK.take(kind) * kicks[0]
        self.home = self.reflect(self.home + DRIFT.take(kind) * kicks[1])

    def __len__(self) -> int:
        return len(self.kind)

    def prevalence(self) -> float:
        return float(np.mean(self.state == INFECTIOUS))
