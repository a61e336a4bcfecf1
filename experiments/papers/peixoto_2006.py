"""Peixoto and Abramson (2006): The effect of biodiversity on the hantavirus epizootic.

With Z competitors of weight q, the host settles at K(b − c) − qZ, of which b/a are susceptible.
"""

import numpy as np
from scipy.optimize import brentq

import mean_field
from abm import Scenario, load_scenario
from experiments.outcomes import late_mean, select_species
from experiments.papers import simulation as sim
from experiments.papers.checks import CLOSED_FORM, QUALITATIVE
from experiments.papers.result import Curve, Effort, Finding, Panel

HOSTS_ALONE, SUSCEPTIBLE_HOSTS = 20, 10  # K(b − c) and b/a
COMPETITION_WEIGHT, GROWTH_RATE = 0.4, 0.5  # q, and the competitor's b − c
CRITICAL_COMPETITORS = (HOSTS_ALONE - SUSCEPTIBLE_HOSTS) / COMPETITION_WEIGHT


def _scenario_with_competitors(density: float) -> Scenario:
    return load_scenario("peixoto_dilution", {"habitat.capacity.competitor": density / GROWTH_RATE})


def dilution(effort: Effort) -> Finding:
    """Reproduce the dilution effect: a non-host competitor thins the host, ending the infection."""
    competitors = np.array([5.0, 15, 20, 35])
    expected = np.maximum(HOSTS_ALONE - COMPETITION_WEIGHT * competitors - SUSCEPTIBLE_HOSTS, 0)
    scenarios = [_scenario_with_competitors(density) for density in competitors]
    steady = sim.steady_densities(scenarios)["infectious"]
    host = mean_field.analyze("peixoto_dilution").by_species["host"]
    critical = brentq(lambda density: mean_field.r0(_scenario_with_competitors(density)) - 1, 5, 45)
    scale = effort.choose(full=500, quick=100)
    runs = sim.simulate_all(scenarios, effort, scale=scale, duration=60)
    means = sim.late_densities(runs)
    susceptible = late_mean(select_species(runs[1], ["host"])["susceptible"])

    name = "Host S, among 15 competitors"
    checks = [
        CLOSED_FORM.exactly(name, SUSCEPTIBLE_HOSTS, host.get("susceptible")),
        CLOSED_FORM.exactly("Host I, among 5 to 35 competitors", expected, steady),
        CLOSED_FORM.exactly("Competitors that end the infection", CRITICAL_COMPETITORS, critical),
        CLOSED_FORM.sampled(name, SUSCEPTIBLE_HOSTS, susceptible),
        CLOSED_FORM.sampled("Host I, among 15 competitors", expected[1], means[:, 1]),
        QUALITATIVE.sampled("Host I, among 35 competitors", 0.01, means[:, 3], "<"),
    ]
    corners, marks = np.array([0, CRITICAL_COMPETITORS, 40]), {"$Z_c$": CRITICAL_COMPETITORS}
    formula = COMPETITION_WEIGHT * np.maximum(CRITICAL_COMPETITORS - corners, 0)
    curves = [
        Curve(corners, formula, "formula"),
        Curve(competitors, means, "agent means", "infectious"),
    ]
    panel = Panel("Density of the competitor", "Infectious hosts", curves, marks=marks)
    caption = (
        f"Preset peixoto_dilution, at scale {scale:,}. The infection falls in a straight line as "
        "the competitor crowds the host, and ends at a critical density. Points are means over "
        "times 30 to 60, with 95% intervals."
    )
    return Finding(checks, [panel], caption)
