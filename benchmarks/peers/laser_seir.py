"""An SEIR model with births and deaths in separate patches, from laser-generic's own components.

The rates are assumed, and per day. laser-generic takes a birth rate of at most a tenth a year.
"""

import contextlib
import io
import math
import time

import numba
import numpy as np
from laser.core import PropertySet, distributions
from laser.core.demographics import AliasedDistribution, KaplanMeierEstimator
from laser.core.utils import grid
from laser.generic import SEIR, Model
from laser.generic.utils import ValuesMap
from laser.generic.vitaldynamics import BirthsByCBR, MortalityByCDR, MortalityByEstimator

SIDE = 10  # patches
TRANSMISSION, ONSET, RECOVERY = 0.2, 0.1, 0.1
TURNOVER = 0.08 / 365  # births, and deaths
PREVALENCE = 0.01
STATES = {"susceptible": "S", "exposed": "E", "infectious": "I", "recovered": "R"}


class Epidemic:
    """An SEIR epidemic in laser-generic.

    With `lifespans`, each agent's day of death is drawn at birth, in place of a daily chance.
    """

    def __init__(self, agents_per_patch: int, days: int, lifespans: bool) -> None:
        patches = grid(SIDE, SIDE, population_fn=lambda row, column: agents_per_patch)
        patches["I"] = round(PREVALENCE * agents_per_patch)
        patches["S"] -= patches["I"]
        births, deaths = (
            ValuesMap.from_scalar(1000 * abs(math.expm1(365 * rate)), days, SIDE**2).values
            for rate in (TURNOVER, -TURNOVER)
        )
        parameters = PropertySet({"nticks": days, "beta": TRANSMISSION, "gravity_k": 0, "seed": 0})
        self.model = model = Model(patches, parameters, births)
        latent, infectious = (distributions.exponential(1 / rate) for rate in (ONSET, RECOVERY))
        surviving = np.exp(-365 * TURNOVER * np.arange(101))  # by age in years
        pyramid = AliasedDistribution((1e6 * surviving[:50]).astype(int))
        life_table = KaplanMeierEstimator((1e6 * (1 - surviving[1:])).astype(int))
        model.components = [
            SEIR.Susceptible(model),
            SEIR.Recovered(model),
            SEIR.Infectious(model, infectious),
            SEIR.Exposed(model, latent, infectious),
            SEIR.Transmission(model, latent),
            BirthsByCBR(model, births, pyramid, track=lifespans),
        ]
        if lifespans:
            # Age changes nothing here, and a life table overstates deaths in a year that has begun.
            model.people.dob[:] = 0
        model.components.append(
            MortalityByEstimator(model, life_table) if lifespans else MortalityByCDR(model, deaths)
        )

    def ns_per_mouse_step(self) -> float:
        """Run to the end on one thread, and return the wall time for each agent and step."""
        numba.set_num_threads(1)
        with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
            start = time.perf_counter()
            self.model.run()
            seconds = time.perf_counter() - start
        work = sum(int(getattr(self.model.nodes, state)[:-1].sum()) for state in STATES.values())
        return seconds / work * 1e9

    def _final_count(self, state: str) -> int:
        return int(getattr(self.model.nodes, STATES[state])[-1].sum())

    def __len__(self) -> int:
        return sum(map(self._final_count, STATES))

    def share(self, state: str) -> float:
        """Return the final fraction of the agents that are in an infection state."""
        return self._final_count(state) / len(self)
