"""Run a calibration: infer the posterior, check it against the survey, and build the result."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import Note
from abm.progress import progress
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, TrapGrid
from abm.simulation.plan import plan_with_valid_step
from abm.simulation.processes import Pool, open_pool
from abm.simulation.records import Arrays
from experiments.calibration import checks, keys
from experiments.calibration.inference.posterior import Posterior, infer
from experiments.calibration.inference.priors import Parameter, marginals
from experiments.calibration.keys import Tables, Template
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.catch import UNKNOWN
from experiments.calibration.observation.live_trapping import LiveTrapping
from experiments.calibration.observation.unmatched_tests import TrappingAndTests
from experiments.calibration.problem import Problem, rounded
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.forcing import tied_to_calendar
from experiments.calibration.simulation.simulator import MOST_MARGIN, Simulator
from experiments.calibration.simulation.table import SimulationTable, stack_padded
from experiments.calibration.sites import SiteShares
from experiments.trapping.layouts import Floats

USUAL_SIMULATIONS, FEWEST_SIMULATIONS, MOST_SIMULATIONS = 1000, 40, 50_000
SIMULATIONS_PER_CHECK = 8
ESTIMATED_CHECKS, MOST_CHECKS = 39, 199  # the range of 39 values is a 95% prediction interval
CHECK_STREAM = 10  # the random stream of the predictive checks; the rounds use lower numbers
FEW_MICE = 60
FEW_SIMULATIONS_PER_PARAMETER = 40
LEAST_SURVEY_SIDE = 1000.0  # metres


@dataclass(frozen=True)
class Budget:
    """How many surveys a calibration simulates, and their seed."""

    simulations: int = USUAL_SIMULATIONS
    seed: int = 0

    def __post_init__(self) -> None:
        if not FEWEST_SIMULATIONS <= self.simulations <= MOST_SIMULATIONS:
            raise InputError(
                f"--simulations is {self.simulations:,}. Use {FEWEST_SIMULATIONS} to "
                f"{MOST_SIMULATIONS:,}; the default is {USUAL_SIMULATIONS:,}."
            )
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}. Use a whole number, 0 or more.")


def run_calibration(
    problem: Problem, budget: Budget, execution: Execution, folder: OutputFolder | None = None
) -> CalibrationData:
    """Infer the posterior and check it against the survey. A `folder` makes the run resumable."""
    identity = problem.identity(budget.simulations, budget.seed)
    table = SimulationTable(problem.simulator, identity, folder)
    with open_pool(execution) as pool, table.saving():
        posterior, factors = _infer_posterior(problem, budget, table, pool)
        count = min(max(budget.simulations // SIMULATIONS_PER_CHECK, ESTIMATED_CHECKS), MOST_CHECKS)
        trials = problem.trials(posterior.draws, factors, budget.seed, CHECK_STREAM)[:count]
        trials = [t._replace(estimators=n < ESTIMATED_CHECKS) for n, t in enumerate(trials)]
        with progress("Checking the simulated surveys", len(trials)) as advance:
            predicted = [result for result in table.run(trials, pool, advance) if result]

    estimates = marginals(problem.priors, posterior.draws)
    parameters = {key: each for key, each in estimates.items() if not key.startswith("survey.")}
    values = pd.DataFrame(rounded(problem.priors.values(posterior.draws)), columns=list(estimates))
    template = Template.of(problem.base, problem.simulator.held)
    compared, series = _predictive_checks(problem, predicted), problem.observed.series
    central = _point_estimates(parameters)
    if problem.breeding:
        compared |= problem.breeding.check(posterior.draws, posterior.nuisance, budget.seed)
    return CalibrationData(
        outline=problem.outline,
        fit=problem.movement,
        parameters=parameters,
        nuisance={key: each for key, each in estimates.items() if key not in parameters},
        posterior=values[list(parameters)],
        sites=_site_capacities(problem, values, factors) if problem.has_sites else None,
        checks=compared,
        sessions=checks.by_session(problem.outline, series, predicted),
        distances=checks.by_distance(series, predicted),
        scenario=plan_with_valid_step(template.scenario(central)).model.scenario,
        survey_scenario=_survey_scenario(problem.simulator, central),
        template=template,
        simulations=budget.simulations,
        seed=budget.seed,
        warnings=list(_warnings(problem, posterior, estimates, budget.simulations, table.failures)),
    )


def _infer_posterior(
    problem: Problem, budget: Budget, table: SimulationTable, pool: Pool
) -> tuple[Posterior, Floats]:
    """Run the rounds of simulations. Return the posterior, and site factors for each draw."""
    generator, rounds = np.random.default_rng(budget.seed), iter(range(CHECK_STREAM))
    visits, levels = problem.outline.visits, problem.observed.levels
    shares = SiteShares.first_guess(levels, visits)
    failed = np.full(len(problem.fitted), np.nan)
    scores = np.array([problem.observed.statistics[index].score for index in problem.fitted])

    def factors(count: int) -> Floats:
        """Draw relative site capacities for `count` simulations."""
        return shares.draw(count, generator) if problem.has_sites else np.ones((count, len(levels)))

    def simulate(normal: Floats) -> Floats:
        """Run one round, update the site model, and return the fitted statistics."""
        nonlocal shares
        trials = problem.trials(normal, factors(len(normal)), budget.seed, next(rounds))
        results = table.run(trials, pool, advance)
        if problem.has_sites:
            shares = shares.updated([result for result in results if result], levels)
        return np.array([each["scores"][problem.fitted] if each else failed for each in results])

    with progress("Simulating the survey", budget.simulations) as advance:
        priors, exact = problem.priors, problem.breeding
        posterior = infer(simulate, priors, scores, budget.simulations, generator, exact)
    return posterior, factors(len(posterior.draws))


def _predictive_checks(problem: Problem, predicted: list[Arrays]) -> dict[str, checks.Check]:
    """Compare each observed statistic with its values in surveys simulated from the posterior."""
    field_work, statistics = problem.simulator.field_work, problem.observed.statistics
    estimates = np.array([result["estimates"] for result in predicted if "estimates" in result])
    fitted = {statistics[index].name for index in problem.fitted}
    if problem.has_sites:
        fitted.add("site_spread")
    compared = checks.compare(field_work.estimate(field_work.observed), estimates, fitted)
    values = stack_padded([result["values"] for result in predicted], len(statistics))
    return compared | checks.compare(statistics, values, fitted)


def _site_capacities(problem: Problem, values: pd.DataFrame, factors: Floats) -> pd.DataFrame:
    """Tabulate each site's capacity. It `differs` if its 95% interval excludes the sites' mean."""
    ends = np.quantile(values[[keys.CAPACITY]].to_numpy() * factors, [0.5, 0.025, 0.975], axis=0)
    low, high = np.quantile(factors, [0.025, 0.975], axis=0)
    table = {"site": problem.outline.sites, "sessions": np.bincount(problem.outline.visits.site)}
    table |= dict(zip(("capacity", "low", "high"), rounded(ends), strict=True))
    return pd.DataFrame(table).assign(differs=(low > 1) | (high < 1))


def _point_estimates(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """Return the posterior medians, but amplitude 0 for a season whose peak is not identified."""
    values = {key: parameter.estimate for key, parameter in parameters.items()}
    phases = (parameter.prior for parameter in parameters.values() if not parameter.identified)
    return values | {prior.phase_of: 0.0 for prior in phases if prior.phase_of}


def _warnings(
    problem: Problem,
    posterior: Posterior,
    parameters: Mapping[str, Parameter],
    simulations: int,
    failures: Sequence[str],
) -> Iterator[Note]:
    """Yield warnings about sparse data, poor fit, truncated posteriors and failed simulations."""
    yield from problem.notes
    survey = problem.movement and problem.movement.survey
    if survey and survey.further_tests is not None and len(survey.further_tests):
        yield CalibrationNote.TESTS_LEFT_OUT(count=len(survey.further_tests))
    if problem.outline.mice < FEW_MICE:
        yield CalibrationNote.FEW_MICE(count=problem.outline.mice)
    if discounted := [problem.observed.statistics[n] for n in problem.fitted[posterior.discounted]]:
        names = (s.label or s.name.rpartition("_")[0] + " over time" for s in discounted)
        yield CalibrationNote.DISCOUNTED(statistics="; ".join(dict.fromkeys(names)))
    for key, parameter in parameters.items():
        prior, edge = parameter.prior, parameter.edge
        end = prior.high if edge == "high" else prior.low
        if edge and end not in prior.limits and not key.startswith("survey."):
            relative = f" times {prior.relative_to}" if prior.relative_to else ""
            yield CalibrationNote.AT_THE_EDGE(key=key, edge=edge, end=end, relative=relative)
    if simulations < FEW_SIMULATIONS_PER_PARAMETER * len(parameters):
        yield CalibrationNote.FEW_SIMULATIONS(count=simulations, numbers=len(parameters))
    if failures:
        yield CalibrationNote.FAILURES(count=len(failures), first=failures[0])


def _survey_scenario(simulator: Simulator, values: Mapping[str, float]) -> Scenario | None:
    """Return a scenario that traps the calibrated mice as the survey's busiest site did.

    Return None for a table of counts, or if the base starts after the first trap night.
    """
    survey = simulator.field_work
    if isinstance(survey, TrappingAndTests):
        survey = survey.trapping
    if not isinstance(survey, LiveTrapping):
        return None
    site_of, site = survey.outline.visits.site, survey.busiest_site
    days = [day for day, trapped in survey.nights if any(site_of[s] == site for s, _ in trapped)]
    days = sorted({round(day - simulator.time_zero) for day in days})
    if days[0] < 0:
        return None
    tables = keys.with_numbers(simulator.tables, values, simulator.held)
    cell_size, extent = tables["space"]["cell_size"], survey.outline.extents[site]
    cells = math.ceil(max(extent.max() + 2 * MOST_MARGIN, LEAST_SURVEY_SIDE) / cell_size)
    trapping = {
        **_trap_layout(survey.layouts[site], cells * cell_size),
        **tables.pop("trapping"),
        "days": days,
        "detection": "range",
        "tested": round(float(np.mean(survey.observed.test != UNKNOWN)), 3),
        "single_catch": survey.single_catch,
    }
    del tables["survey"]
    run = {"duration": days[-1] + 1, "record_every": math.ceil((days[-1] + 1) / 100)}
    name = survey.outline.sites[site] or "the site"
    simulated = [forcing for forcing in tables["forcing"] if simulator.simulates(forcing)]
    changes = {
        "name": "survey",
        "description": f"The calibrated mice, trapped as at {name}",
        "run": tables["run"] | run,
        "run.start_date": simulator.start_date,
        "space": {"cells": [cells, cells], "cell_size": cell_size, "boundary": "periodic"},
        "forcing": tied_to_calendar(simulated, simulator.start_date),
        "trapping": trapping,
    }
    return plan_with_valid_step(load_scenario(tables, changes)).model.scenario


def _trap_layout(points: Floats, side: float) -> Tables:
    """Return the trapping keys that centre the traps on a square: as a grid, if they form one."""
    centred = (points - points.max(0) / 2).round(3)
    xs, ys = np.unique(centred[:, 0]), np.unique(centred[:, 1])
    if len(xs) > 1 and len(xs) * len(ys) == len(points):
        grid = TrapGrid(traps=[len(xs), len(ys)], spacing=float(xs[1] - xs[0]))
        if np.allclose(np.unique(grid.offsets(), axis=0), np.unique(centred, axis=0), atol=0.01):
            return {"grid": grid.model_dump()}
    return {"positions": np.unique(centred + side / 2, axis=0).tolist()}
