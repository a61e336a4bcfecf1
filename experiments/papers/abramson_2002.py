"""Abramson and Kenkre (2002): Spatio-temporal patterns in the Hantavirus infection."""

import math

import numpy as np
import xarray as xr
from scipy import ndimage

import mean_field
from abm import Scenario, load_scenario
from experiments.outcomes import late_mean
from experiments.papers import simulation as sim
from experiments.papers.checks import (
    CLOSED_FORM,
    INDEPENDENT,
    QUALITATIVE,
    SELF_COMPARISON,
    STEP_BIAS,
    TUNED,
)
from experiments.papers.result import SERIES, Curve, Effort, Finding, MapPanel, Panel
from experiments.papers.si_model import AK, check_bifurcation

YEAR = 12  # units of time in the preset ak_seasons
BEFORE_DROUGHT, DROUGHT, AFTER_DROUGHT, RICH_YEARS = (
    slice(start * YEAR, end * YEAR) for start, end in ((2, 6), (6, 9), (13, 17), (17, 19))
)
REFUGIUM_DENSITIES = [  # the state, the place, its cells, and the expected density there
    ("susceptible", "at the centre", slice(195, 205), 10.007),
    ("infectious", "at the centre", slice(195, 205), 4.991),
    ("susceptible", "on average", slice(None), 9.224),
    ("infectious", "on average", slice(None), 1.252),
    ("infectious", "in the first cell outside", [149, 250], 2.168),
]
ISLAND_DENSITY = 1.0  # cells with a higher infectious density belong to an island of infection


def critical_capacity(effort: Effort) -> Finding:
    """Reproduce the bifurcation at the critical capacity (Fig. 1), with many mice and with few."""
    mice = effort.choose(full=2000, quick=300)
    checks, many_mice = check_bifurcation("ak_endemic", AK, effort, mice=mice)
    capacities = np.array([15.0, 20, 25, 30, 35, 40, 50, 60])
    scenarios = sim.at_capacities("ak_endemic", capacities)
    steady = sim.steady_densities(scenarios)["infectious"]
    curves = [Curve(capacities, steady, "mean field", "infectious")]
    replicates = effort.choose(full=100, quick=25)
    for scale, colour in ((10, SERIES[2]), (2, SERIES[4])):
        runs = sim.simulate_all(scenarios, effort, scale=scale, replicates=replicates, duration=40)
        means, label = sim.late_densities(runs), f"{10 * scale} mice at $K_c$"
        curves.append(Curve(capacities, means, "agent means", colour, label))
    checks.append(SELF_COMPARISON.sampled("I at K = 25 with only 25 mice", 2.5, means[:, 2], "<"))
    few_mice = Panel("Capacity K", "Infectious density", curves, "Few mice", {"$K_c$": 20})
    caption = (
        f"Preset ak_endemic. Left: with {mice:,} mice at the critical capacity, the agents follow "
        "the bifurcation. Right: with few mice the threshold is higher, as a weak infection dies "
        "out by chance and nothing brings it back. Points are means over times 20 to 40, with 95% "
        "intervals."
    )
    return Finding(checks, [many_mice, few_mice], caption)


def seasonal_capacity(effort: Effort) -> Finding:
    """Reproduce twenty years of a seasonal capacity, with a drought and a rich year (Fig. 2)."""
    closed = load_scenario("ak_seasons")
    scenarios = [closed, load_scenario(closed, {"infection.import_rate": 1e-3})]
    solved = [mean_field.solve(scenario) for scenario in scenarios]
    runs = sim.simulate_all(scenarios, effort, scale=effort.choose(full=100, quick=20), step=0.05)

    def mean_infectious(results: xr.Dataset, period: slice) -> xr.DataArray:
        return results["infectious"].sel(time=period).mean("time")

    ode = solved[0].isel(replicate=0)
    infectious, years = ode["infectious"], ode["time"].to_numpy() / YEAR
    usual = infectious.sel(time=BEFORE_DROUGHT).mean().item()
    recovery = sim.first_crossing(years[years > 8], infectious.to_numpy()[years > 8], usual / 2)
    peaks = ode[list(sim.SI_STATES)].sel(time=RICH_YEARS).idxmax("time")
    delay = peaks["infectious"] - peaks["susceptible"]
    least = infectious.sel(time=DROUGHT).min().item() / usual
    checks = [
        QUALITATIVE.bounded("Least I in the drought, over its usual mean", least, "<", 0.01),
        TUNED.absolute(
            "Year in which I is back to half of that (drought chosen so)", 11, recovery, 0.5
        ),
        QUALITATIVE.bounded("Months from the peak of S to that of I, year 17", delay, ">", 0),
        SELF_COMPARISON.sampled(
            "I in years 13–17, against the ODE",
            mean_infectious(ode, AFTER_DROUGHT),
            mean_infectious(runs[0], AFTER_DROUGHT),
            "<",
        ),
        SELF_COMPARISON.sampled(
            "I in years 17–19 with import, against the ODE",
            mean_infectious(solved[1], RICH_YEARS).item(),
            mean_infectious(runs[1], RICH_YEARS),
            bias=STEP_BIAS,
        ),
    ]

    capacity = Curve(years, ode["capacity"], "plain", "reference")
    panels = [
        Panel("", "Capacity K", [capacity], marks={"drought": 6, "rich year": 17}),
        Panel("", "Density", sim.density_curves([runs[0], solved[0]], YEAR), "No import"),
        Panel("Year", "Density", sim.density_curves([runs[1], solved[1]], YEAR), "With import"),
    ]
    caption = (
        "Preset ak_seasons; the sizes of the cycle, the drought and the rich year are assumed. In "
        "the equations, the infection falls below one mouse in the drought and recovers three "
        "years later. The agents are whole mice, so most runs lose the infection unless it is "
        "imported (here at a rate of 0.001 for each susceptible). Bands hold 95% of the runs."
    )
    return Finding(checks, panels, caption, columns=1)


def dispersion_relation(effort: Effort) -> Finding:
    """Reproduce the dispersion relation, by which every small spatial wave decays (Fig. 3)."""
    base, wavenumbers = load_scenario("ak_dispersion"), np.linspace(0, 1.6, 17)
    healthy = mean_field.dispersion_relation(base, wavenumbers)["growth_rate"].to_numpy()
    (rich,) = sim.at_capacities(base, [40])
    endemic = mean_field.dispersion_relation(rich, wavenumbers, about="endemic")["growth_rate"]
    squares = wavenumbers**2
    checks = [
        CLOSED_FORM.exactly("λ = −0.25 − 0.5k², worst of 17 k", -0.25 - squares / 2, healthy[:, 0]),
        CLOSED_FORM.exactly("λ = −0.5 − k², worst of 17 k", -0.5 - squares, healthy[:, 1]),
        QUALITATIVE.bounded("Largest λ about the endemic state, K = 40", endemic.max(), "<", 0),
    ]

    simulated_at, mice = np.array([0.4, 0.8, 1.2, 1.6]), effort.choose(full=300_000, quick=30_000)
    runs = sim.simulate_all([_half_wave_scenario(base, k, mice) for k in simulated_at], effort)
    rates = np.column_stack(list(map(_wave_growth_rate, runs, simulated_at)))
    nonlinear_term = AK.a * 0.02 * 7.5  # a·I, which the linear theory leaves out
    for k, measured in zip(simulated_at[::2], rates.T[::2], strict=True):
        name, expected = f"λ of the infection at k = {k:g}", -0.25 - 0.5 * k**2
        bias = STEP_BIAS + nonlinear_term / -expected
        checks.append(CLOSED_FORM.sampled(name, expected, measured, bias=bias))

    healthy_modes = [
        Curve(wavenumbers, healthy[:, 0], "mean field", "infectious", "infectious"),
        Curve(wavenumbers, healthy[:, 1], "mean field", "susceptible", "susceptible"),
        Curve(simulated_at, rates, "agent means", "infectious"),
    ]
    endemic_modes = [Curve(wavenumbers, mode, "mean field") for mode in endemic.T]
    axes, limits = ("Wavenumber k", "Growth rate λ"), {"ylim": (-3.6, 0)}
    panels = [
        Panel(*axes, healthy_modes, "Disease-free, K = 15", settings=limits),
        Panel(*axes, endemic_modes, "Endemic, K = 40", settings=limits),
    ]
    caption = (
        "Preset ak_dispersion. Every wave dies away, so diffusion makes no pattern. The agents' "
        "rates are the measured decay of a cosine of infection, from a prevalence of 2%."
    )
    return Finding(checks, panels, caption)


def _half_wave_scenario(base: Scenario, wavenumber: float, mice: int) -> Scenario:
    """Return the scenario on a line half a wavelength long, with infection in its first half."""
    length, cells = math.pi / wavenumber, 20
    changes = {
        "space.cell_size": length / cells,
        "initial.infected_region.rectangle": [0, 0, length / 2, length],
        "run.scale": mice / (7.5 * length**2 / cells),
    }
    return load_scenario(base, changes)


def _wave_growth_rate(results: xr.Dataset, wavenumber: float) -> sim.Array:
    """Return each replicate's exponential growth rate of one cosine mode of the infection."""
    profile = results["map"].sel(state="infectious").isel(y=0).astype(float)
    amplitude = (profile * np.cos(wavenumber * results["x"])).sum("x").to_numpy()
    rates: sim.Array = np.log(amplitude[:, -1] / amplitude[:, 0]) / results["map_time"][-1].item()
    return rates


def refugium(effort: Effort) -> Finding:
    """Reproduce the refugium (Fig. 4): a rich stretch of a poor line that keeps the infection."""
    base = load_scenario("ak_refugium")
    pde = mean_field.solve(base)["map"].isel(map_time=-1, y=0, replicate=0)
    start = {"initial.prevalence": 0.33, "initial.infected_region.rectangle": [140, 0, 260, 1]}
    scale = effort.choose(full=6, quick=1)
    run = {"scale": scale, "duration": 50, "record_every": 0.5, "step": 0.05}
    agents = sim.simulate_one(load_scenario(base, start), effort, **run)
    profiles = late_mean(agents["map"], "map_time").isel(y=0)

    checks = []
    for state, place, cells, expected in REFUGIUM_DENSITIES:
        name = f"{state[0].upper()} {place} †"
        solved, means = (side.sel(state=state).isel(x=cells).mean("x") for side in (pde, profiles))
        checks.append(INDEPENDENT.within(name, expected, solved))
        checks.append(INDEPENDENT.sampled(name, expected, means, bias=STEP_BIAS))
    widths = [2, 4, 6, 8, 10, 14, 20]
    r0s = [mean_field.r0(_with_refugium_width(base, width)) for width in widths]
    smallest = mean_field.smallest_refugium(base)
    checks += [
        INDEPENDENT.bounded("R0 of a refugium 6 wide †", r0s[2], "<", 1),
        INDEPENDENT.bounded("R0 of a refugium 10 wide †", r0s[4], ">", 1),
        INDEPENDENT.absolute("Smallest refugium, from 7 to 10 †", 8.5, smallest, 1.5),
    ]

    curves = []
    for state in sim.SI_STATES:
        curves += [
            Curve(pde["x"], profiles.sel(state=state).mean("replicate"), "agents", state, state),
            Curve(pde["x"], pde.sel(state=state), "mean field"),
        ]
    by_width = [Curve(widths, r0s, "mean field", "infectious"), Curve([2, 20], [1, 1], "plain")]
    panels = [
        Panel("x", "Steady density", curves, marks={"refugium": 150, "": 250}),
        Panel("Width of the refugium", "R0", by_width, marks={"smallest": smallest}),
    ]
    caption = (
        "Preset ak_refugium: K = 30 inside, 18 outside. The infection lives in the refugium and "
        "leaks from its edges, so that a narrow one loses it. The agents' profile is the mean of "
        f"all runs over times 25 to 50, with about {10 * scale} mice in a cell."
    )
    return Finding(checks, panels, caption)


def _with_refugium_width(base: Scenario, width: int) -> Scenario:
    """Return the scenario with its rich stretch resized to this width, about the same centre."""
    strip = [200 - width / 2, 0, 200 + width / 2, 1]
    return load_scenario(base, {"habitat.patches.0.region.rectangle": strip})


def river(effort: Effort) -> Finding:
    """Reproduce the islands of infection in the rich habitat along a river (Fig. 5)."""
    base = load_scenario("ak_river")
    run = {"scale": effort.choose(full=8, quick=1), "replicates": 4, "record_every": 1}
    sides = {
        "equations": mean_field.solve(base),
        "agents": sim.simulate_one(base, effort, step=0.05, **run),
    }
    checks, panels = [], []
    for method, results in sides.items():
        maps = late_mean(results["map"], "map_time").mean("replicate")
        susceptible, infectious = maps.sel(state="susceptible"), maps.sel(state="infectious")
        least = susceptible.min().item()
        islands = int(ndimage.label(infectious.to_numpy() > ISLAND_DENSITY, np.ones((3, 3)))[1])
        checks += [
            QUALITATIVE.absolute("Least S anywhere; K = 8 holds 4", 2, least, 0, ">", method),
            QUALITATIVE.absolute(
                "Islands with I > 1: one for each wide place", 3, islands, 0, "=", method
            ),
        ]
        panels += [
            MapPanel(f"Susceptible, {method}", susceptible, results, "population", 12),
            MapPanel(f"Infectious, {method}", infectious, results, "infection", 6),
        ]
    caption = (
        "Preset ak_river, whose map is assumed: K = 36 along a river and 8 elsewhere. Susceptibles "
        "live everywhere, but the infection only where the rich strip is wide. Means over times 20 "
        "to 40."
    )
    return Finding(checks, panels, caption, columns=2)
