"""Starsim's own SIS model, with births, deaths and a random network, at its default settings."""

import starsim


class Population:
    def __init__(self, agents: int, steps: int) -> None:
        self.sim = starsim.Sim(
            n_agents=agents,
            diseases=starsim.SIS(),
            networks=starsim.RandomNet(),
            demographics=[starsim.Births(), starsim.Deaths()],
            dur=steps,
            verbose=0,
        )
        self.sim.init()

    def step(self) -> None:
        self.sim.run_one_step()

    def __len__(self) -> int:
        return len(self.sim.people)
