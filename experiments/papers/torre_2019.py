"""Torre et al. (2019): the susceptible–infectious model without space, as its capacity changes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

import mean_field
from abm import Scenario, load_scenario
from experiments.outcomes import late_mean, population
from experiments.papers import simulation as sim
from experiments.papers.checks import (
    CLOSED_FORM,
    INDEPENDENT,
    QUALITATIVE,
    SELF_COMPARISON,
    STEP_BIAS,
)
from experiments.papers.result import SERIES, Curve, Effort, Finding, Panel
from experiments.papers.si_model import TORRE, check_bifurcation


def phase_plane(effort: Effort) -> Finding:
    """Reproduce the fixed points and the nullclines in the (M, I) plane at K = 2 (Fig. 1)."""
    (a, b, c), capacity = TORRE, 2
    total, slope = (b - c) * capacity, a - 1 / capacity
    points = np.array([(0, -c / a), (0, 0), (total, 0), (total, total - b / a)])
    endemic, totals = points[-1, 1], np.linspace(0, 12, 25)
    plane = mean_field.nullclines("torre_step", total=totals)
    nullcline = plane["infectious_nullcline"].sum("branch")  # the other branch is I = 0
    fixed, coupling = plane["fixed_point"], plane["jacobian"].sel(axis="infectious", by="total")
    checks = [CLOSED_FORM.absolute("Fixed points", len(points), len(fixed), 0)]
    if checks[0].passed:
        checks += [
            CLOSED_FORM.exactly("Their M and I, worst of 8", points, fixed),
            CLOSED_FORM.exactly("∂İ/∂M = (a − 1/K) I, endemic", slope * endemic, coupling[-1]),
        ]
    formula = (slope * totals - c) / a
    checks.append(CLOSED_FORM.exactly("Nullcline, worst of 25 M", formula, nullcline))

    short = {"run.duration": 8, "run.scale": effort.choose(full=500, quick=100)}
    scenarios = [
        load_scenario("torre_step", short | {"initial.density": mice, "initial.prevalence": share})
        for mice, share in ((2, 0.9), (3, 0.15), (12, 0.02), (12, 0.4))
    ]
    runs = sim.simulate_all(scenarios, effort, step=0.005)
    ends = [results["infectious"].sel(time=slice(6, None)).mean("time") for results in runs]
    checks.append(CLOSED_FORM.sampled("I where four paths end", endemic, ends))
    steady_totals = plane["total_nullcline"][:, 0]
    curves = [
        Curve(totals, nullcline, "plain", SERIES[3], "İ = 0"),
        Curve(totals, 0 * totals, "plain", SERIES[3]),
        *(Curve([m, m], [-1.5, 5], "plain", SERIES[2], "Ṁ = 0") for m in steady_totals),
        Curve(points[:, 0], points[:, 1], "source"),
    ]
    for results in (*runs, *map(mean_field.solve, scenarios)):
        mean, look = results.mean("replicate"), sim.look_of(results)
        colour = "infectious" if look == "agents" else "neutral"
        curves.append(Curve(population(mean), mean["infectious"], look, colour))
    caption = (
        "Preset torre_step, K = 2. The nullclines cross at four fixed points, of which the endemic "
        "one attracts every path. The nullcline I = ((a − 1/K) M − c)/a and ∂İ/∂M follow from the "
        "paper's equations; the paper misprints both."
    )
    return Finding(checks, [Panel("All mice M", "Infectious I", curves)], caption)


def bifurcation(effort: Effort) -> Finding:
    """Reproduce the transcritical bifurcation at the critical capacity (Fig. 2)."""
    mice = effort.choose(full=2000, quick=300)
    checks, panel = check_bifurcation("torre_step", TORRE, effort, mice=mice)
    caption = (
        "Preset torre_step, at constant capacities. Above K_c = 1.5625 the susceptibles stay at "
        f"b/a = 6.25 ({mice:,} simulated mice), and every further mouse is infectious."
    )
    return Finding(checks, [panel], caption)


def capacity_step(effort: Effort) -> Finding:
    """Reproduce the delayed outbreak after the capacity jumps from 1 to 2 (Fig. 3)."""
    checks, cases = [], []
    for initial, expected_time, colour in (
        (1e-3, 5.63, SERIES[1]),
        (1e-6, 10.57, SERIES[4]),
        (1e-12, 20.43, SERIES[2]),
    ):
        ode = mean_field.solve(load_scenario("torre_step", {"initial.prevalence": initial / 4}))
        time, infectious = ode["time"].to_numpy(), ode["infectious"][0].to_numpy()
        name, half_way = f"Time to I = 0.875 from {initial:g} †", 1.75 / 2
        crossing = sim.first_crossing(time, infectious, half_way)
        checks.append(INDEPENDENT.within(name, expected_time, crossing))
        cases.append(Curve(time, infectious, "mean field", colour, f"I(0) = {initial:g}"))

    scale = effort.choose(full=2000, quick=1000)
    run = {"scale": scale, "duration": effort.choose(full=14, quick=4), "step": 0.005}
    agents = sim.simulate_one(load_scenario("torre_step"), effort, **run)
    cases += [Curve(agents["time"], path, "agents", "infectious") for path in agents["infectious"]]
    simulated, solved = population(agents), population(ode)
    name, logistic = "M at time 0.5: logistic growth", 8 / (1 + np.exp(-4 * 0.5))
    checks += [
        CLOSED_FORM.within("Final I", 1.75, infectious[-1]),
        CLOSED_FORM.within("Final M", 8, solved[0, -1]),
        CLOSED_FORM.sampled("Final M", 8, late_mean(simulated)),
        CLOSED_FORM.within(name, logistic, solved.sel(time=0.5).item()),
        CLOSED_FORM.sampled(name, logistic, simulated.sel(time=0.5), bias=STEP_BIAS),
    ]
    all_mice = [
        Curve(agents["time"], simulated, "agents", "population"),
        Curve(time, solved, "mean field"),
    ]
    panels = [
        Panel("Time", "All mice M", all_mice, settings={"xlim": (0, 4)}),
        Panel("Time", "Infectious I", cases),
    ]
    caption = (
        "Preset torre_step. The mice follow the step from K = 1 to 2 at once, the infection after "
        "a delay that grows with the logarithm of its initial density. The agents start from "
        f"I = 0.001, a count of {scale // 1000}: each of their runs takes off at a different "
        "time, or loses the infection. The smaller initial densities are less than one mouse."
    )
    return Finding(checks, panels, caption)


def modulated_capacity(effort: Effort) -> Finding:
    """Reproduce the abrupt outbreaks and the (K, I) loop under a cyclic capacity (Figs. 4, 5)."""
    closed = load_scenario("torre_modulated")
    scenarios = [closed, load_scenario(closed, {"infection.import_rate": 0.001})]
    solved = [mean_field.solve(scenario) for scenario in scenarios]
    runs = sim.simulate_all(scenarios, effort, scale=effort.choose(full=60, quick=10), step=0.005)

    cycle = solved[0].isel(replicate=0).sel(time=slice(80, 120))
    after_trough = runs[0]["infectious"].sel(time=slice(30, None)).max().item()
    ode_peak, peaks = (side["infectious"].sel(time=slice(79, 82)) for side in (solved[1], runs[1]))
    checks = [
        INDEPENDENT.within("Peak of I †", 15.342, cycle["infectious"].max()),
        INDEPENDENT.within("Least I †", 1.94e-11, cycle["infectious"].min(), 0.05),
        INDEPENDENT.within("K where I passes 1 upward †", 3.988, _capacity_at_crossing(cycle, 1)),
        INDEPENDENT.within("K where I passes 1 downward †", 1.54, _capacity_at_crossing(cycle, -1)),
        QUALITATIVE.absolute(
            "Most I in any run after the first trough", 0, after_trough, 0, method="agents"
        ),
        SELF_COMPARISON.sampled(
            "I about time 80 with import, against the ODE", ode_peak.mean(), peaks.mean("time")
        ),
    ]

    loop = [
        Curve(cycle["capacity"], cycle["infectious"], "mean field", "neutral", "no import"),
        Curve([3.988, 1.540], [1, 1], "source"),
    ]
    for side in (runs[1], solved[1]):
        second, look = side.sel(time=slice(40, 80)).mean("replicate"), sim.look_of(side)
        loop.append(Curve(second["capacity"], second["infectious"], look, "infectious", "import"))
    one_mouse = Curve([0, 120], [1 / runs[0].attrs["scale"]] * 2, "plain", "reference", "one mouse")
    troughs = [Curve(solved[0]["time"], solved[0]["infectious"], "mean field"), one_mouse]
    panels = [
        Panel("Time", "Infectious I", _infectious_curves(runs[0], solved[0]), "No import"),
        Panel("Time", "Infectious I", _infectious_curves(runs[1], solved[1]), "With import"),
        Panel("Time", "Infectious I", troughs, "The troughs", settings={"yscale": "log"}),
        Panel("Capacity K", "Infectious I", loop, "The loop"),
    ]
    caption = (
        "Preset torre_modulated. The equations recover from a density of 2e-11, far less than one "
        "mouse. The agents lose the infection for good in the first trough, and repeat the "
        "outbreaks only if it is imported (here at 0.001 for each susceptible). Import also brings "
        "the outbreaks forward; less so for the agents, who wait for a whole mouse to be infected."
    )
    return Finding(checks, panels, caption, columns=2)


def _capacity_at_crossing(cycle: xr.Dataset, direction: int) -> float:
    """Return the capacity at which I first passes 1, upward (direction 1) or downward (−1)."""
    time, log_infectious = cycle["time"].to_numpy(), np.log(cycle["infectious"].to_numpy())
    crossing = sim.first_crossing(time, direction * log_infectious, 0)
    return float(np.interp(crossing, time, cycle["capacity"]))


def _infectious_curves(agents: xr.Dataset, ode: xr.Dataset) -> list[Curve]:
    """Return curves of the infectious density against time, for the agents and for the ODE."""
    return [
        Curve(agents["time"], agents["infectious"], "agents", "infectious"),
        Curve(ode["time"], ode["infectious"], "mean field"),
    ]


class CapacityCycle(NamedTuple):
    """A run with the capacity K = mean · (1 + amplitude · cos(2πt / period))."""

    title: str
    mean: float
    amplitude: float
    period: float
    duration: float
    scale: float
    step: float = 0.01

    def scenario(self) -> Scenario:
        """Return the preset torre_modulated with this cycle, starting at the equilibrium of M."""
        changes = {
            "habitat.capacity": self.mean,
            "forcing.0.amplitude": self.amplitude,
            "forcing.0.period": self.period,
            "initial.density": (TORRE.b - TORRE.c) * self.mean * (1 + self.amplitude),
            "run.duration": self.duration,
            "run.scale": self.scale,
            "run.step": self.step,
            "run.record_every": min(0.1, self.period / 50),
        }
        return load_scenario("torre_modulated", changes)

    def panel(self, agents: xr.Dataset, ode: xr.Dataset) -> Panel:
        """Plot the capacity and the infectious density over the last eight periods at most."""
        labels = ("K", "$K_c$") if self is BELOW else ("", "")  # one legend serves all panels
        critical = [TORRE.critical_capacity] * 2
        curves = [
            Curve(ode["time"], ode["capacity"], "plain", "reference", labels[0]),
            Curve([0, self.duration], critical, "plain", "population", labels[1]),
            *_infectious_curves(agents, ode),
        ]
        limits = {"xlim": (max(0, self.duration - 8 * self.period), self.duration)}
        return Panel("Time", "Infectious I, and K", curves, self.title, settings=limits)


BELOW = CapacityCycle("K always below $K_c$", 1, 0.5, 40, 80, scale=60)
# With fewer mice, the agents would lose the infection in a trough.
ABOVE = CapacityCycle("K always above $K_c$", 3, 0.4, 40, 80, scale=200)
SLOW = CapacityCycle("K across $K_c$, period 40", 3, 0.8, 40, 80, scale=20)
# The agents' I is 10% too low with a time step of 0.005, and about 2% too low with this one.
FAST = CapacityCycle("K across $K_c$, period 0.25", 3, 0.8, 0.25, 10, scale=400, step=0.00125)
DECAY_TIME = 1 / (TORRE.b - TORRE.a * (TORRE.b - TORRE.c) * FAST.mean * (1 - FAST.amplitude))


def three_regimes(effort: Effort) -> Finding:
    """Reproduce the regimes of a capacity that cycles below, above or across the critical one.

    The paper describes them only in words, so the cycles are assumed.
    """
    replicates = effort.choose(full=20, quick=8)
    simulated, solved, panels = {}, {}, []
    for cycle in (BELOW, ABOVE, SLOW, FAST):
        scenario, last_period = cycle.scenario(), slice(cycle.duration - cycle.period, None)
        agents = sim.simulate_one(scenario, effort, replicates=replicates)
        ode = mean_field.solve(scenario)
        simulated[cycle] = agents["infectious"].sel(time=last_period)
        solved[cycle] = ode["infectious"].sel(time=last_period)
        panels.append(cycle.panel(agents, ode))

    fades, lasts = "Most I in the second cycle, K below K_c", "Least I, K above K_c"
    slow, fast = (f"Peak of I over its trough, period {cycle.period:g}" for cycle in (SLOW, FAST))
    checks = [
        QUALITATIVE.bounded(fades, solved[BELOW].max(), "<", 1e-6),
        QUALITATIVE.absolute(fades, 0, simulated[BELOW].max().item(), 0, method="agents"),
        INDEPENDENT.within(f"{lasts} †", 1.013, solved[ABOVE].min()),
        QUALITATIVE.sampled(lasts, 0, simulated[ABOVE].min("time"), ">"),
        QUALITATIVE.bounded(slow, _peak_to_trough_ratio(solved[SLOW]).item(), ">", 1000),
        QUALITATIVE.bounded(fast, _peak_to_trough_ratio(solved[FAST]).item(), "<", 2),
        QUALITATIVE.sampled(fast, 2, _peak_to_trough_ratio(simulated[FAST]), "<"),
        INDEPENDENT.within("Peak of I, period 0.25 †", 1.240, solved[FAST].max()),
    ]
    caption = (
        "Preset torre_modulated, with other cycles of the capacity. Below K_c the infection fades, "
        "and above it never does, given enough mice (here 200 infectious ones in a trough). A slow "
        "cycle across K_c gives abrupt outbreaks, of which the agents have only the first, as "
        "nothing is imported. The same cycle gives only a small ripple if its period is shorter "
        f"than the infection's decay time, which is {DECAY_TIME:.2f} at the lowest K."
    )
    return Finding(checks, panels, caption, columns=2)


def _peak_to_trough_ratio(infectious: xr.DataArray) -> xr.DataArray:
    return infectious.max("time") / infectious.min("time")
