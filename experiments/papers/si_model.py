"""The susceptible–infectious model that three of the sources share. With M = S + I,

    Ṡ = bM − cS − SM/K − aSI        İ = −cI − IM/K + aSI

At equilibrium M = (b − c)K. Above the critical capacity K_c = b / a(b − c), S = b/a.
"""

from typing import NamedTuple

import numpy as np

import mean_field
from abm import load_scenario
from experiments.papers import simulation as sim
from experiments.papers.checks import CLOSED_FORM, Check
from experiments.papers.result import Curve, Effort, Panel


class SiRates(NamedTuple):
    """A source's rates of contact (a), birth (b) and death (c).

    Only the closed forms use these. The simulations take their rates from the presets.
    """

    a: float
    b: float
    c: float

    @property
    def critical_capacity(self) -> float:
        return self.b / (self.a * (self.b - self.c))

    def equilibrium(self, capacity: sim.Array) -> dict[str, sim.Array]:
        """Return the susceptible and the infectious equilibrium density at each capacity."""
        total = (self.b - self.c) * capacity
        susceptible = np.minimum(total, self.b / self.a)
        return {"susceptible": susceptible, "infectious": total - susceptible}


AK = SiRates(a=0.1, b=1, c=0.5)
TORRE = SiRates(a=0.8, b=5, c=1)


def check_bifurcation(
    preset: str, rates: SiRates, effort: Effort, *, mice: float
) -> tuple[list[Check], Panel]:
    """Check and plot a preset's equilibria on both sides of the critical capacity.

    `mice` is the simulated population at that capacity. Runs last 40 lifetimes, in 1,000 steps.
    """
    critical, lifetime = rates.critical_capacity, 1 / rates.b
    base = load_scenario(preset, {"initial.density": None, "initial.prevalence": 0.3})
    capacities = critical * np.array([0.25, 0.5, 0.75, 0.999, 1.001, 1.25, 1.5, 1.75, 2])
    steady = sim.steady_densities(sim.at_capacities(base, capacities))
    simulated_at = critical * np.array([0.25, 0.5, 0.75, 1.25, 1.5, 2])
    scenarios = sim.at_capacities(base, simulated_at)
    run = {"duration": 40 * lifetime, "record_every": 0.4 * lifetime, "step": 0.04 * lifetime}
    runs = sim.simulate_all(scenarios, effort, scale=mice * rates.a / rates.b, **run)
    solved = mean_field.solve(scenarios[-1]).isel(time=-1, replicate=0)

    analysed = mean_field.analyze(base).critical_capacity
    checks, curves = [CLOSED_FORM.exactly("Critical capacity", critical, analysed)], []
    for state, formula in rates.equilibrium(capacities).items():
        means, symbol = sim.late_densities(runs, state), state[0].upper()
        name = f"{symbol} at K = {capacities[-1]:g}"
        checks += [
            CLOSED_FORM.exactly(f"Steady {symbol}, worst of 9 capacities", formula, steady[state]),
            CLOSED_FORM.within(f"{name}, end of the ODE", formula[-1], solved[state]),
            CLOSED_FORM.sampled(name, formula[-1], means[:, -1]),
        ]
        curves += [
            Curve(capacities, steady[state], "mean field", state, state),
            Curve(simulated_at, means, "agent means", state),
        ]
    return checks, Panel("Capacity K", "Steady density", curves, marks={"$K_c$": critical})
