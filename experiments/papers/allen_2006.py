"""Allen et al. (2006): deterministic and stochastic SEIR models of hantavirus with two sexes.

The source omits most rates. The presets hold a reconstruction that gives its printed values of R0.
"""

import math

import numpy as np
import xarray as xr

import mean_field
from abm import Scenario, load_scenario
from abm.scenario.model import build_model
from experiments.outcomes import infected_density, late_mean, population
from experiments.papers import simulation as sim
from experiments.papers.checks import (
    CLOSED_FORM,
    INDEPENDENT,
    PRINTED,
    QUALITATIVE,
    SELF_COMPARISON,
    STEP_BIAS,
    TUNED,
    Check,
    Relation,
)
from experiments.papers.result import SERIES, Curve, Effort, Finding, Panel

PRINTED_R0 = {600: "0.831", 1000: "1.384", 1500: "2.0765"}  # by capacity
EQUILIBRIUM = {"male": (356.84, 47.72, 76.35, 19.09), "female": (456.30, 14.57, 19.42, 9.71)}
STEADY_RUN = {"duration": 40, "step": 0.02}  # a long time step does not bias an equilibrium
BURN_IN = 10  # the time after which the initial state no longer matters
YEAR, MEAN_CAPACITY, REVERSION_RATE, VOLATILITY = 6, 800, 0.5, 300  # as in the preset allen_varying
RECORD_EVERY = 0.1
OUTBREAK_SIZE = 8  # infectious mice: 1% of the mean capacity
SPILLBACK_KEY = 'infection.contact_rate."spillover -> reservoir"'
TWO_PATCHES = {600: (10, "1.377"), 1500: (1, "2.0757")}  # by K of patch 2: exchange rate, and R0


def _real_counts(results: xr.Dataset) -> xr.DataArray:
    """Return the number of real (unscaled) mice by species, sex and state, over all patches."""
    return results["count"].sum("stage") / float(results.attrs["scale"])


def _seroprevalence(counts: xr.DataArray) -> xr.DataArray:
    """Return the share of the mice that are infectious or recovered, from counts by state."""
    return counts.sel(state=["infectious", "recovered"]).sum("state") / counts.sum("state")


def r0_by_capacity(effort: Effort) -> Finding:
    """Reproduce the printed values of R0, and the threshold of infection at R0 = 1."""
    capacities, simulated_at = [300, 600, 720, 730, 800, 1000, 1250, 1500], [600, 800, 1000, 1500]
    scenarios = sim.at_capacities("allen_seir", capacities)
    r0s = dict(zip(capacities, map(mean_field.r0, scenarios), strict=True))
    checks = [TUNED.to_digits(f"R0 at K = {k}", value, r0s[k]) for k, value in PRINTED_R0.items()]
    r0_curves = [
        Curve(capacities, list(r0s.values()), "mean field"),
        Curve(list(PRINTED_R0), [check.expected for check in checks], "source"),
    ]

    run = STEADY_RUN | {"replicates": effort.choose(full=30, quick=6)}
    runs = sim.simulate_all(sim.at_capacities("allen_seir", simulated_at), effort, **run)
    means = sim.late_densities(runs)
    infectious_curves = [
        Curve(capacities, sim.steady_densities(scenarios)["infectious"], "mean field"),
        Curve(simulated_at, means, "agent means", "infectious"),
    ]
    checks.append(CLOSED_FORM.sampled("Infectious mice at K = 600, where R0 < 1", 0, means[:, 0]))
    threshold = {"R0 = 1": 1000 / r0s[1000]}
    panels = [
        Panel("Capacity K", "R0", r0_curves, marks=threshold),
        Panel("Capacity K", "Infectious mice", infectious_curves, marks=threshold),
    ]
    caption = (
        "Preset allen_seir, with one simulated mouse for each real one. R0 is proportional to the "
        "capacity. Just above R0 = 1 the agents have less infection, as runs lose it by chance."
    )
    return Finding(checks, panels, caption)


def endemic_equilibrium(effort: Effort) -> Finding:
    """Reproduce the endemic equilibrium of each sex and state at K = 1000."""
    base, scale = load_scenario("allen_seir"), effort.choose(full=8, quick=2)
    sides = sim.simulate_one(base, effort, scale=scale, **STEADY_RUN), mean_field.solve(base)
    agents, ode = (_real_counts(side).sum("species") for side in sides)
    checks, panels = [], []
    for sex, values in EQUILIBRIUM.items():
        curves = []
        for state, expected in zip(ode["state"].to_numpy(), values, strict=True):
            name, group = f"{state.capitalize()} {sex}s †", {"sex": sex, "state": state}
            checks.append(INDEPENDENT.within(name, expected, ode.sel(group)[0, -1]))
            checks.append(INDEPENDENT.sampled(name, expected, late_mean(agents.sel(group))))
            curves.append(Curve([40], [expected], "source", state))
            for side, counts in zip(sides, (agents, ode), strict=True):
                look = sim.look_of(side)
                curves.append(Curve(side["time"], counts.sel(group), look, state, state))
        limits = {"xlim": (0, 42), "yscale": "log", "ylim": (0.3, 700)}
        panels.append(Panel("Time", "Mice", curves, f"{sex.capitalize()}s", settings=limits))
    caption = (
        f"Preset allen_seir, K = 1000, with {scale} simulated mice for each real one. Bands hold "
        "95% of the runs."
    )
    return Finding(checks, panels, caption)


def seroprevalence_by_r0(effort: Effort) -> Finding:
    """Reproduce the relation between seroprevalence and R0, for two incubation periods 1/δ."""
    checks, curves = [], []
    capacities, fine = np.array([750, 850, 1000, 1250, 1500]), np.linspace(1, 2.4)
    scale = effort.choose(full=2, quick=1)
    for onset_rate, label, printed, colour in (
        (4, "1/δ = 1/4", "1.32", SERIES[0]),
        (8 / 3, "1/δ = 3/8", "1.39", SERIES[1]),
    ):
        base = load_scenario("allen_seroprevalence", {"infection.onset_rate": onset_rate})
        scenarios = sim.at_capacities(base, capacities)
        r0s = np.array([mean_field.r0(scenario) for scenario in scenarios])
        steady = sim.steady_densities(scenarios, ["infectious", "recovered"])
        solved = (steady["infectious"] + steady["recovered"]) / capacities
        runs = sim.simulate_all(scenarios[2::2], effort, scale=scale, **STEADY_RUN)
        counts = [late_mean(_real_counts(results)).sum(["species", "sex"]) for results in runs]
        means = np.column_stack(list(map(_seroprevalence, counts)))
        survives_incubation = onset_rate / (2 + onset_rate)
        formula = survives_incubation * (1 - 1 / r0s)
        inferred_r0 = mean_field.r0_from_seroprevalence(base, 0.16)
        checks += [
            CLOSED_FORM.exactly(f"Seroprevalence, worst of 5 K, {label}", formula, solved),
            CLOSED_FORM.sampled(f"Seroprevalence at K = 1500, {label}", formula[-1], means[:, -1]),
            PRINTED.to_digits(f"R0 from 16% seropositive, {label}", printed, inferred_r0),
        ]
        curves += [
            Curve(fine, survives_incubation * (1 - 1 / fine), "formula", colour),
            Curve(r0s, solved, "mean field", colour, label),
            Curve(r0s[2::2], means, "agent means", colour),
            Curve([float(printed)], [0.16], "source", colour),
        ]
    caption = (
        "Preset allen_seroprevalence, in which males infect both sexes alike. Then the share of "
        "infectious and recovered mice is δ/(b/2 + δ) · (1 − 1/R0)."
    )
    return Finding(checks, [Panel("R0", "Seroprevalence", curves)], caption)


def demographic_noise(effort: Effort) -> Finding:
    """Reproduce the Itô SDE, and check the agents' means and variances against it."""
    changes = {
        "habitat.capacity": 1500,
        "run.replicates": effort.choose(full=100, quick=16),
        "run.duration": effort.choose(full=40, quick=20),
        "run.record_every": 0.25,
    }
    base = load_scenario("allen_seir", changes)
    agents = sim.simulate_one(base, effort, replicates=base.run.replicates)
    sde = mean_field.solve(base, noise=True)
    agent_counts, sde_counts = _counts_after_burn_in(agents), _counts_after_burn_in(sde)

    # N has births and deaths at 2K each, and returns to K at the rate b/2 − a.
    name, linear_theory = "Variance of all mice, by linear theory", 4 * 1500 / (2 * (2 - 0.01))
    variance = _mean_and_variance(sde_counts["all mice"])["Variance"]
    checks = [CLOSED_FORM.sampled(name, linear_theory, variance, method="SDE")]
    for group, counts in agent_counts.items():
        expected = _mean_and_variance(sde_counts[group])
        for moment, values in _mean_and_variance(counts).items():
            name = f"{moment} of {group}, against the SDE"
            checks.append(_check_against_sde(name, expected[moment], values))

    curves, histograms = [], []
    for side, groups, method in ((agents, agent_counts, "agents"), (sde, sde_counts, "SDE")):
        shares, look = _seroprevalence(_real_counts(side).sum("species")), sim.look_of(side)
        settled = shares.sel(time=slice(BURN_IN, None)).mean("time")
        excess = settled.sel(sex="male") - settled.sel(sex="female")
        name = "Seroprevalence, males less females"
        checks.append(QUALITATIVE.sampled(name, 0, excess, ">", method=method))
        for sex in ("male", "female"):
            curves.append(Curve(side["time"], shares.sel(sex=sex), look, sex, f"{sex}s"))
            cases = groups[f"infectious {sex}s"]
            density, edges = np.histogram(cases, np.arange(0.5, 300, 4), density=True)
            histograms.append(Curve(edges[:-1] + 2, density, look, sex))
    panels = [
        Panel("Time", "Seroprevalence", curves),
        Panel("Infectious mice", "Probability density", histograms, f"After time {BURN_IN}"),
    ]
    caption = (
        f"Preset allen_seir with K = 1500: {base.run.replicates} runs each of the agents and of "
        "the Itô SDE, which is built from the same events as the ODE. Bands hold 95% of the "
        "agents' runs."
    )
    return Finding(checks, panels, caption)


def _counts_after_burn_in(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the time series of four groups of mice, without the initial transient."""
    counts = _real_counts(results).sum("species").sel(time=slice(BURN_IN, None))
    return {
        "all mice": counts.sum(["sex", "state"]),
        "susceptibles": counts.sel(state="susceptible").sum("sex"),
        "infectious males": counts.sel(state="infectious", sex="male"),
        "infectious females": counts.sel(state="infectious", sex="female"),
    }


def _mean_and_variance(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return each replicate's estimate of the mean and of the variance, from its time series."""
    return {"Mean": values.mean("time"), "Variance": ((values - values.mean()) ** 2).mean("time")}


def _check_against_sde(
    name: str, sde: xr.DataArray, agents: xr.DataArray, bias: float = 0.0
) -> Check:
    """Check the agents' mean against the SDE's, with a tolerance for the sampling error of both."""
    return SELF_COMPARISON.sampled(name, sde.mean(), agents - sde + sde.mean(), bias=bias)


def varying_capacity(effort: Effort) -> Finding:
    """Reproduce the irregular outbreaks under a seasonal capacity with mean-reverting noise."""
    changes = {
        "forcing.0.per_replicate": True,
        "run.replicates": effort.choose(full=60, quick=40),
        "run.duration": effort.choose(full=10, quick=3) * YEAR,
        "run.record_every": RECORD_EVERY,
        "run.scale": effort.choose(full=5, quick=1),
    }
    base = load_scenario("allen_varying", changes)
    agents = sim.simulate_one(base, effort, replicates=base.run.replicates, step=0.01)
    sde = mean_field.solve(base, noise=True)

    agent_share, sde_share = _share_of_outbreak_years(agents), _share_of_outbreak_years(sde)
    agent_mice, sde_mice = population(agents).mean("time"), population(sde).mean("time")
    name = f"Share of later years in which I passes {OUTBREAK_SIZE}"
    checks = [
        *_check_capacity_moments(base, effort.choose(full=5000, quick=500)),
        QUALITATIVE.sampled(f"{name}: some", 0, sde_share, ">", method="SDE"),
        QUALITATIVE.sampled(f"{name}: not all", 1, sde_share, "<", method="SDE"),
        _check_against_sde("That share, against the SDE", sde_share, agent_share),
        _check_against_sde("Mean population, against the SDE", sde_mice, agent_mice, STEP_BIAS),
    ]

    shown = int((abs(agent_share - 0.5) + abs(sde_share - 0.5)).to_numpy().argmin())
    years = sde["time"] / YEAR
    all_mice = [Curve(years, sde["capacity"][shown], "plain", "reference", "capacity K")]
    cases, persistence = [], []
    for side, colours in ((agents, ("population", "infectious")), (sde, ("neutral", "neutral"))):
        look, infected = sim.look_of(side), infected_density(side) > 0
        all_mice.append(Curve(years, population(side)[shown], look, colours[0]))
        cases.append(Curve(years, side["infectious"][shown], look, colours[1]))
        persistence.append(Curve(years, infected.mean("replicate"), look, colours[1]))
    panels = [
        Panel("", "All mice", all_mice),
        Panel("", "Infectious mice", cases),
        Panel("Year", "Share of runs with infection", persistence, settings={"ylim": (0, 1.05)}),
    ]
    caption = (
        f"Preset allen_varying, with an assumed floor of 40 for K, at {base.run.scale:g} times the "
        f"real numbers. Above: of {base.run.replicates} paths of the capacity, the one that comes "
        "closest to having outbreaks in half of the years. Outbreaks follow some peaks of K and "
        "miss others. The agents and the SDE share the path, but differ by chance in the troughs, "
        "where few mice are infected. Below: all paths. Unlike the ODE, both eventually lose the "
        "infection in a trough."
    )
    return Finding(checks, panels, caption, columns=1)


def _check_capacity_moments(base: Scenario, paths: int) -> list[Check]:
    """Check the mean, variance and autocovariance of random paths of K in their fourth year."""
    model = build_model(load_scenario(base, {"run.duration": 4 * YEAR}))
    times = 3 * YEAR + np.array([0, 2])
    factors = [model.for_replicate(n).environment.capacity_factor(times) for n in range(paths)]
    capacity = model.landscape.capacity.item() * np.array(factors)[..., 0]
    frequency = 2 * math.pi / YEAR
    response = np.exp(1j * frequency * times) / (REVERSION_RATE + 1j * frequency)
    mean = MEAN_CAPACITY * (1 + frequency / 2 * response.real)
    variance, (first, second) = VOLATILITY**2 / (2 * REVERSION_RATE), (capacity - mean).T
    return [
        CLOSED_FORM.sampled(name, expected, values, method="forcing")
        for name, expected, values in (
            ("Mean K at the start of a year", mean[0], capacity[:, 0]),
            ("Mean K two units later", mean[1], capacity[:, 1]),
            ("Variance of K", variance, first**2),
            ("Covariance of the two", variance * math.exp(-2 * REVERSION_RATE), first * second),
        )
    ]


def _share_of_outbreak_years(results: xr.Dataset) -> xr.DataArray:
    """Return each replicate's share of years with an outbreak, leaving out the first year."""
    later = results["infectious"].sel(time=results["time"] > YEAR)
    return (later.coarsen(time=round(YEAR / RECORD_EVERY)).max() > OUTBREAK_SIZE).mean("time")


def several_hosts(effort: Effort) -> Finding:
    """Reproduce the result that adding a spillover host never lowers R0."""
    base, capacities = load_scenario("allen_spillover"), np.array([1.0, 250, 500, 1000, 2000])
    r0s, expected, r0_curves = [], [], []
    for rate, colour in zip((0, 0.001, 0.003), SERIES[2:], strict=False):
        variants = [{SPILLBACK_KEY: rate, "habitat.capacity.spillover": k} for k in capacities]
        r0s.append([mean_field.r0(load_scenario(base, changes)) for changes in variants])
        expected.append([_two_host_r0(capacity, rate) for capacity in capacities])
        r0_curves.append(Curve(capacities, r0s[-1], "mean field", colour, f"spills back at {rate}"))
    gain = np.min(r0s[1:]) - mean_field.r0("allen_seir")
    checks = [
        CLOSED_FORM.exactly("R0 against a matrix by hand, worst of 15", expected, r0s),
        TUNED.to_digits("R0 if the host infects no reservoir mouse", PRINTED_R0[1000], r0s[0][-1]),
        QUALITATIVE.bounded("Least gain in R0 if it does", gain, ">", 0),
    ]

    scale = effort.choose(full=5, quick=1)
    sides = sim.simulate_one(base, effort, scale=scale, **STEADY_RUN), mean_field.solve(base)
    cases = []
    hosts = {"reservoir": (1000, SERIES[0]), "spillover": (500, SERIES[3])}
    for species, (capacity, colour) in hosts.items():
        agents, ode = (_real_counts(side).sel(species=species).sum("sex") for side in sides)
        simulated, solved = agents.sel(state="infectious"), ode.sel(state="infectious")
        name = f"Infectious {species} hosts, against the ODE"
        checks += [
            CLOSED_FORM.within(f"All {species} hosts: their own K", capacity, ode[0, -1].sum()),
            SELF_COMPARISON.sampled(name, solved[0, -1], late_mean(simulated)),
        ]
        cases += [
            Curve(simulated["time"], simulated, "agents", colour, species),
            Curve(solved["time"], solved, "mean field", colour, species),
        ]
    panels = [
        Panel("Capacity of the spillover host", "R0", r0_curves),
        Panel("Time", "Infectious mice", cases, settings={"xlim": (0, 40)}),
    ]
    caption = (
        "Preset allen_spillover; the rates of the second host are assumed. That host leaves R0 "
        "unchanged if it never infects the reservoir, and raises R0 otherwise."
    )
    return Finding(checks, panels, caption)


def _two_host_r0(spillover_capacity: float, spillback: float) -> float:
    """Return R0 from the next-generation matrix of reservoir males, females and spillover hosts."""
    contact = np.array([[0.01, 0.002, spillback], [0.002, 0.002, spillback], [0.002, 0.002, 0.002]])
    death, recovery = np.array([2, 2, 1.5]), np.array([0.5, 1, 2])
    infectious_time = 4 / (4 + death) / (recovery + death)
    matrix = np.array([[500], [500], [spillover_capacity]]) * contact * infectious_time
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def two_patches(effort: Effort) -> Finding:
    """Reproduce the spread of infection by males from one patch to a poorer or a richer one."""
    variants = [
        {"habitat.patches.0.capacity": capacity, "movement.patch_exchange.male": exchange}
        for capacity, (exchange, _) in TWO_PATCHES.items()
    ]
    scenarios = [load_scenario("allen_two_patches", changes) for changes in variants]
    runs = sim.simulate_all(scenarios, effort, scale=effort.choose(full=4, quick=1), step=0.025)
    checks, panels = [], []
    for capacity, scenario, agents in zip(TWO_PATCHES, scenarios, runs, strict=True):
        sides, title = (agents, mean_field.solve(scenario)), f"K = 1000, {capacity}"
        simulated, solved = (side["map"].sel(state="infectious").isel(y=0) for side in sides)
        in_patch_1, in_patch_2 = solved[0, -1].to_numpy().tolist()
        ratio = (in_patch_2 / capacity) / (in_patch_1 / 1000)
        bound: tuple[Relation, float] = ("<", 0.1) if capacity < 1000 else (">", 1)
        means = late_mean(simulated[..., 1], "map_time")
        checks += [
            TUNED.to_digits(f"R0 at {title}", TWO_PATCHES[capacity][1], mean_field.r0(scenario)),
            QUALITATIVE.bounded("Prevalence in patch 2 over that in patch 1", ratio, *bound),
            SELF_COMPARISON.sampled("I in patch 2, against the ODE", in_patch_2, means),
        ]
        curves = [
            Curve(side["map_time"], cases[..., n], sim.look_of(side), colour, f"patch {n + 1}")
            for side, cases in zip(sides, (simulated, solved), strict=True)
            for n, colour in enumerate(("reference", SERIES[1]))
        ]
        panels.append(Panel("Time", "Infectious mice", curves, title))
    caption = (
        "Preset allen_two_patches; the rates of exchange, 10 and 1, were chosen to give the "
        "printed R0. The infection starts in patch 1. It does not take hold in the poor patch, and "
        "breaks out in the rich one: later for the agents, who wait for a whole male to cross."
    )
    return Finding(checks, panels, caption)
