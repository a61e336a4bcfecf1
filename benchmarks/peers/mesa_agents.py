"""The field model as plain Mesa agents. A census in dictionaries is quicker than Mesa's grids."""

from collections import Counter

import mesa

from benchmarks.peers import field
from benchmarks.peers.field import ADULT, EXPOSED, INFECTIOUS, JUVENILE, SUSCEPTIBLE


class Mouse(mesa.Agent):  # type: ignore[misc]
    def __init__(self, model: "Field", stage: int, state: int, x: float, y: float) -> None:
        super().__init__(model)
        self.male, self.stage, self.state = model.random.random() < 0.5, stage, state
        self.home_x, self.home_y, self.offset_x, self.offset_y = x, y, 0.0, 0.0
        self.cell = model.cell_at(x, y)

    def step(self) -> None:
        """Let one uniform draw choose death, birth, maturation or infection, and then walk."""
        model, stage, cell = self.model, self.stage, self.cell
        draw = model.random.random() - field.DEATH - field.CROWDING * (model.mice_in_cell[cell] - 1)
        if draw < 0:
            self.remove()
            return
        life_event_chance = (
            field.MATURATION[stage] if stage != ADULT else 0 if self.male else field.BIRTH
        )
        if draw >= life_event_chance:
            self.update_infection(draw - life_event_chance)
        elif stage == ADULT:
            Mouse(model, JUVENILE, SUSCEPTIBLE, self.home_x, self.home_y).walk()
        else:
            self.stage += 1
            self.home_x = model.reflect(self.home_x + self.offset_x)
            self.home_y = model.reflect(self.home_y + self.offset_y)
            self.offset_x = self.offset_y = 0.0
        self.walk()

    def update_infection(self, draw: float) -> None:
        """Become exposed or infectious if the draw is below the daily chance of doing so."""
        if self.state == SUSCEPTIBLE:
            force = field.CONTACT * self.model.infectious.get(self.cell, 0)
            if self.male and self.stage == ADULT:
                force += field.EXTRA_BETWEEN_MALES * self.model.infectious_males.get(self.cell, 0)
            if draw < force:
                self.state = EXPOSED
        elif self.state == EXPOSED and draw < field.ONSET:
            self.state = INFECTIOUS

    def walk(self) -> None:
        model, (_, kept, kick, drift) = self.model, field.WALKS[2 * self.stage + self.male]
        gauss = model.random.gauss
        if kick:
            self.offset_x = gauss(kept * self.offset_x, kick)
            self.offset_y = gauss(kept * self.offset_y, kick)
        if drift:
            self.home_x = model.reflect(gauss(self.home_x, drift))
            self.home_y = model.reflect(gauss(self.home_y, drift))
        self.cell = model.cell_at(self.home_x + self.offset_x, self.home_y + self.offset_y)


class Field(mesa.Model):  # type: ignore[misc]
    def __init__(self, cells: int) -> None:
        super().__init__(rng=0)
        self.cells, self.side = cells, cells * field.CELL_SIZE
        mice = round(cells**2 * field.CELL_HECTARES * field.CAPACITY)
        for stage in self.random.choices(range(3), field.STAGE_SHARES, k=mice):
            state = INFECTIOUS if self.random.random() < field.PREVALENCE else SUSCEPTIBLE
            x, y = (self.random.uniform(0, self.side) for _ in "xy")
            Mouse(self, stage, state, x, y)

    def reflect(self, x: float) -> float:
        """Reflect a coordinate at the edges of the map."""
        return -x if x < 0 else x if x < self.side else 2 * self.side - x - 1e-9

    def cell_at(self, x: float, y: float) -> int:
        return int(self.reflect(y) / field.CELL_SIZE) * self.cells + int(
            self.reflect(x) / field.CELL_SIZE
        )

    def step(self) -> None:
        mice = list(self.agents)
        sources = [mouse for mouse in mice if mouse.state == INFECTIOUS]
        self.mice_in_cell = Counter(mouse.cell for mouse in mice)
        self.infectious = Counter(mouse.cell for mouse in sources)
        self.infectious_males = Counter(m.cell for m in sources if m.male and m.stage == ADULT)
        self.agents.do("step")

    def __len__(self) -> int:
        return len(self.agents)

    def prevalence(self) -> float:
        return sum(mouse.state == INFECTIOUS for mouse in self.agents) / len(self)
