"""Abramson, Giuggioli and Kenkre (2005), The Hantavirus-Rodent model: thresholds and fronts."""

import math

import numpy as np
import xarray as xr

import mean_field
from abm import Scenario, load_scenario
from experiments.papers import simulation as sim
from experiments.papers.checks import CLOSED_FORM, QUALITATIVE, SELF_COMPARISON, Check
from experiments.papers.result import SERIES, Curve, Effort, Finding, Panel
from experiments.papers.si_model import AK

FRONT_TOLERANCE = 0.03  # the relative error allowed in a measured speed or lag
FRONT_COLOURS = {"population": "population", "infection": "infectious"}


def infected_births(effort: Effort) -> Finding:
    """Reproduce how infected births remove the threshold, while vertical transmission lowers it."""
    transmission = 0.25
    born_infected = load_scenario("agk_infected_births")
    neither = load_scenario(born_infected, {"infection.infected_birth_fraction": 0})
    vertical = load_scenario(neither, {"infection.vertical_transmission": transmission})
    capacities = np.array([2, 10, 14.99, 15, 17, 19, 20.01, 22, 25, 30])
    simulated_at, scale = [10, 15, 22, 30], effort.choose(full=200, quick=30)
    curves, steady, means = [], [], []
    for scenario, colour, label in (
        (born_infected, SERIES[1], "1% of all births"),
        (vertical, SERIES[2], "25% of an infectious mother's"),
    ):
        steady.append(sim.steady_densities(sim.at_capacities(scenario, capacities))["infectious"])
        scenarios = sim.at_capacities(scenario, simulated_at)
        runs = sim.simulate_all(scenarios, effort, scale=scale, step=0.05)
        means.append(sim.late_densities(runs))
        curves += [
            Curve(capacities, steady[-1], "mean field", colour, label),
            Curve(simulated_at, means[-1], "agent means", colour),
        ]
    curves.append(Curve(capacities, AK.equilibrium(capacities)["infectious"], "formula"))
    analysed = mean_field.analyze(vertical).critical_capacity
    critical, at_30 = (1 - transmission) * AK.critical_capacity, 15 - (1 - transmission) * 10
    checks = [
        CLOSED_FORM.to_digits("I at K = 15, 1% of births infected", "0.2707", steady[0][3]),
        CLOSED_FORM.sampled("I at K = 15, 1% of births infected", 0.2707, means[0][:, 1]),
        QUALITATIVE.bounded("I at K = 2, far below K_c", steady[0][0], ">", 0),
        CLOSED_FORM.exactly("K_c with vertical transmission 0.25", critical, analysed),
        CLOSED_FORM.sampled("I at K = 30 with vertical transmission", at_30, means[1][:, -1]),
    ]
    panel = Panel("Capacity K", "Infectious density", curves, marks={"$K_c$": 20})
    caption = (
        "Preset agk_infected_births. If a share of all births is infected, some infection lasts at "
        "any capacity. Vertical transmission p only moves the threshold, to (1 − p) K_c. The grey "
        "line has neither."
    )
    return Finding(checks, [panel], caption)


def critical_population(effort: Effort) -> Finding:
    """Reproduce the critical population (b − c)K_c, which does not depend on the death rate c."""
    checks, curves = [], []
    solved_at = np.array([4, 9.99, 10.01, 15, 20])  # total densities M
    run = {"scale": effort.choose(full=100, quick=20), "duration": 60, "step": 0.05}
    for index, death in enumerate((0.2, 0.5, 0.8)):
        rates, label = AK._replace(c=death), f"c = {death}"
        base = load_scenario("ak_endemic", {"population.death_rate": death})
        growth = rates.b - rates.c
        steady = sim.steady_densities(sim.at_capacities(base, solved_at / growth))
        simulated_at = np.array([5.0, 14, 18]) + 0.8 * (index - 1)  # keeps the points apart
        scenarios = sim.at_capacities(base, simulated_at / growth)
        means = sim.late_densities(sim.simulate_all(scenarios, effort, seed=index, **run))
        critical, largest = growth * rates.critical_capacity, simulated_at[-1]
        analysed = mean_field.analyze(base).critical_density
        checks += [
            CLOSED_FORM.exactly(f"Critical population, {label}", critical, analysed),
            CLOSED_FORM.sampled(f"I at M = {largest:g}, {label}", largest - critical, means[:, -1]),
        ]
        total = steady["susceptible"] + steady["infectious"]
        curves += [
            Curve(total, steady["infectious"], "mean field", SERIES[index], label),
            Curve(simulated_at, means, "agent means", SERIES[index]),
        ]
    panel = Panel("Population M", "Infectious density", curves, marks={"$(b-c)K_c$": 10})
    caption = (
        "Preset ak_endemic, with three death rates c. Their critical capacities are 12.5, 20 and "
        "50, but the critical population is the same, so the three lines coincide."
    )
    return Finding(checks, [panel], caption)


def front_speeds(effort: Effort) -> Finding:
    """Reproduce the speeds of the travelling fronts of mice (v_S) and of infection (v_I)."""
    capacities, duration = np.array([25.0, 30, 40, 60]), effort.choose(full=300, quick=200)
    long_line = {"run.duration": duration, "space.cells": [duration * 10 // 3, 1]}
    scenarios = sim.at_capacities(load_scenario("agk_fronts", long_line), capacities)
    measured = xr.concat(list(map(_pde_fronts, scenarios)), "capacity")
    checks = _check_pde_fronts(scenarios, capacities, measured)

    short_line = {"run.duration": 60, "run.record_every": 1, "space.cells": [240, 1]}
    at_25, at_40 = (load_scenario(scenarios[index], short_line) for index in (0, 2))
    scales = np.array([1, 4] if effort.quick else [1, 4, 20])
    runs = [
        sim.simulate_one(at_40, effort, scale=scale, step=0.025, replicates=40, seed=scale)
        for scale in scales
    ]
    by_scale = xr.concat([mean_field.measure_fronts(run)["speed"] for run in runs], "scale")
    pde_speed = _pde_fronts(at_40)["speed"]
    few_mice, many_mice = by_scale.sel(front="population").to_numpy()[[0, -1]]
    name = "v_S of few mice, against the PDE by time 60"
    checks.append(SELF_COMPARISON.sampled(name, pde_speed[0], few_mice, "<"))
    if not effort.quick:
        name = f"Gain in v_S from {scales[-1]} times the mice"
        checks.append(SELF_COMPARISON.sampled(name, 0, many_mice - few_mice, ">"))

    agents = sim.simulate_one(at_25, effort, scale=scales[-1], step=0.025, replicates=8)
    profiles = []
    for side in (agents, mean_field.solve(at_25)):
        final, look = side["map"].isel(map_time=-1, y=0), sim.look_of(side)
        profiles += [Curve(side["x"], final.sel(state=s), look, s, s) for s in sim.SI_STATES]
    fine = np.linspace(20, 60, 161)
    formula, speeds, sizes = _closed_form_speeds(fine), [], []
    for front, colour in FRONT_COLOURS.items():
        speeds += [
            Curve(fine, np.minimum(formula[front], formula["population"]), "formula", colour),
            Curve(capacities, measured["speed"].sel(front=front), "mean field", colour, front),
        ]
        sizes += [
            Curve(10 * scales, by_scale.sel(front=front).T, "agent means", colour, front),
            Curve(10 * scales, [pde_speed.sel(front=front)] * len(scales), "mean field", colour),
        ]
    sizes.append(Curve(10 * scales, formula["population"][: len(scales)], "formula", "population"))
    lags = [
        Curve(measured["map_time"], lag, "mean field", colour, f"K = {capacity:g}")
        for capacity, lag, colour in zip(capacities, measured["lag"], SERIES[2:], strict=False)
    ]
    log = {"xscale": "log", "xlim": (7, 300)}
    panels = [
        Panel("x", "Density", profiles, "K = 25, at time 60"),
        Panel("Capacity K", "Speed", speeds, f"Late in {duration} units of time", {"$K_0$": 30}),
        Panel("Time", "Lag of the infection", lags, settings={"ylim": (0, 80)}),
        Panel("Mice in a unit of length", "Speed", sizes, "K = 40, times 30 to 60", settings=log),
    ]
    caption = (
        "Preset agk_fronts. Below K₀ = 30 the infection falls ever further behind; above, it keeps "
        "pace. The agents' fronts are slower, and catch up only as the logarithm of their number: "
        "a front is pulled by its thin leading edge, where the equations allow fractions of a "
        "mouse and the agents do not."
    )
    return Finding(checks, panels, caption, columns=2)


def _closed_form_speeds(capacity: sim.Array) -> dict[str, sim.Array]:
    """Return the front speeds of mice in empty land and of infection in healthy mice, for D = 1."""
    return {
        "population": np.full_like(capacity, 2 * math.sqrt(AK.b - AK.c)),
        "infection": 2 * np.sqrt(AK.a * capacity * (AK.b - AK.c) - AK.b),
    }


def _pde_fronts(scenario: Scenario) -> xr.Dataset:
    """Solve the scenario's PDE, and measure the travelling fronts in the solution."""
    return mean_field.measure_fronts(mean_field.solve(scenario)).isel(replicate=0)


def _check_pde_fronts(
    scenarios: list[Scenario], capacities: sim.Array, measured: xr.Dataset
) -> list[Check]:
    """Check the analysed and the measured fronts of the PDE at K = 25, 30, 40 and 60."""
    formula, checks, analysed = _closed_form_speeds(capacities), [], {}
    analyses = [mean_field.analyze(scenario).front_speed for scenario in scenarios]
    for front, symbol in (("population", "v_S"), ("infection", "v_I")):
        analysed[front] = np.array([speeds[front] for speeds in analyses], dtype=float)
        name = f"{symbol} by analysis, worst of 4 K"
        checks.append(CLOSED_FORM.exactly(name, formula[front], analysed[front]))
        for index in (0, 2):
            expected = min(formula[front][index], formula["population"][index])
            name = f"Speed of the {front} into empty land, K = {capacities[index]:g}"
            speed = measured["speed"].sel(front=front)[index]
            checks.append(CLOSED_FORM.within(name, expected, speed, FRONT_TOLERANCE))

    mice_everywhere = {"initial.region": None, "initial.infected_region.rectangle": [0, 0, 10, 1]}
    healthy = load_scenario(scenarios[2], mice_everywhere | {"run.duration": 150})
    speed = _pde_fronts(healthy)["speed"].sel(front="infection")
    gap = analysed["infection"][1] - analysed["population"][1]
    delays, lag = measured["delay"].to_numpy(), measured["lag"][2].to_numpy()
    growth = lag[-1] / lag[2 * len(lag) // 3]
    return [
        *checks,
        CLOSED_FORM.within("v_I into healthy mice, K = 40", 2, speed, FRONT_TOLERANCE),
        CLOSED_FORM.exactly("v_I − v_S at K₀ = 30", 0, gap),
        QUALITATIVE.within(
            "Last lag over that at ⅔ of the time, K = 40", 1, growth, FRONT_TOLERANCE
        ),
        QUALITATIVE.bounded("Delay at K = 60 over that at K = 40", delays[3] / delays[2], "<", 1),
    ]
