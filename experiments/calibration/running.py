"""The steps of a calibration: set it up, infer the posterior, and check it against the survey."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.progress import progress
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.plan import plan_with_valid_step
from abm.simulation.processes import Pool, open_pool
from abm.simulation.records import Arrays
from experiments.calibration import checks, keys
from experiments.calibration.choosing import Wanted
from experiments.calibration.inference.marginals import Parameter, marginals
from experiments.calibration.inference.rounds import Posterior, infer
from experiments.calibration.observation.counts import CountSeries
from experiments.calibration.observation.live_trapping import live_trapping
from experiments.calibration.placing import Template
from experiments.calibration.problem import Problem, rounded, set_up
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.table import SimulationTable
from experiments.calibration.sites import SiteShares
from experiments.calibration.survey_scenario import survey_scenario
from experiments.calibration.warnings import calibration_warnings
from experiments.trapping.layouts import Floats
from experiments.trapping.movement.result import MovementFitData

USUAL_SIMULATIONS, FEWEST_SIMULATIONS, MOST_SIMULATIONS = 1000, 40, 50_000
SIMULATIONS_FOR_A_CHECK = 8
ESTIMATED_CHECKS, MOST_CHECKS = 39, 199  # of 39 values, the least and the most make a 95% band
CHECKING = 10  # the stream of random numbers; those before it are the rounds'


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

    @property
    def checks(self) -> int:
        return min(max(self.simulations // SIMULATIONS_FOR_A_CHECK, ESTIMATED_CHECKS), MOST_CHECKS)


def pose(
    data: MovementFitData | CountSeries,
    base: Scenario,
    changes: Mapping[str, Any] | None = None,
    held: Collection[str] = (),
    estimate: Wanted | None = None,
) -> Problem:
    """Set a calibration up, refusing what is wrong with it before any work.

    Args:
        data: A fit of captures, with its survey; or a table of counts.
        base: The scenario, with the fitted movement in it.
        changes: Values by dotted key, which are put in the base and held.
        held: More keys, or whole tables, that keep the base's values.
        estimate: Keys, with or without ranges, in place of the usual ones.
    """
    changes = dict(changes or {})
    for key in held:
        if not _names_something(base, key):
            raise InputError(f"{key} cannot be held: {base.name} has no such key. Check its name.")
    held = [*held, *changes]
    traps = {key: changes.pop(key) for key in list(changes) if key.startswith("trapping.")}
    base = load_scenario(base, changes)
    if isinstance(data, CountSeries):
        return set_up(data, base, traps=traps, held=held, estimate=estimate)
    if data.survey is None:
        raise InputError("A calibration needs captures, or a table of counts with --observed.")
    reach = min(
        data.pooled.home_sigma.estimate,
        *(max(each.extent / 2, 10) for each in data.survey.layouts.values()),
    )
    field_work = live_trapping(data.survey, data.source, reach)
    return set_up(field_work, base, movement=data, traps=traps, held=held, estimate=estimate)


def _names_something(base: Scenario, key: str) -> bool:
    """An entry by class need not be written, nor need the tables that a calibration adds."""
    parts = keys.parts_of(key)
    added = parts[:1] in (("forcing",), ("trapping",)) or parts in [
        (n,) for n in Scenario.model_fields
    ]
    table = keys.value_at(base.model_dump(), keys.key_of(*parts[:1]))
    return added or (len(parts) > 1 and isinstance(table, dict) and parts[1] in table)


def run_calibration(
    problem: Problem, budget: Budget, execution: Execution, folder: OutputFolder | None = None
) -> CalibrationData:
    """Solve a problem from `pose`. With a `folder`, keep the simulations there, and resume them."""
    table = SimulationTable(
        problem.simulator, problem.identity(budget.simulations, budget.seed), folder
    )
    with open_pool(execution) as pool, table.saving():
        posterior, factors = _infer(problem, budget, table, pool)
        trials = problem.trials(posterior.draws, factors, budget.seed, CHECKING)[: budget.checks]
        trials = [t._replace(estimators=n < ESTIMATED_CHECKS) for n, t in enumerate(trials)]
        with progress("Checking the simulated surveys", len(trials)) as advance:
            predicted = [result for result in table.run(trials, pool, advance) if result]

    found = marginals(problem.priors, posterior.draws)
    parameters = {key: own for key, own in found.items() if not key.startswith("survey.")}
    values = pd.DataFrame(rounded(problem.priors.values(posterior.draws)), columns=list(found))
    template = Template.of(problem.base, problem.simulator.held)
    compared, series = _checks(problem, predicted), problem.observed.series
    if problem.breeding:
        compared |= problem.breeding.check(posterior.draws, posterior.nuisance, budget.seed)
    return CalibrationData(
        outline=problem.outline,
        fit=problem.movement,
        parameters=parameters,
        nuisance={key: own for key, own in found.items() if key not in parameters},
        posterior=values[list(parameters)],
        sites=_sites(problem, values, factors),
        checks=compared,
        sessions=checks.by_session(problem.outline, series, predicted),
        distances=checks.by_distance(series, predicted),
        scenario=plan_with_valid_step(template.scenario(_central(parameters))).model.scenario,
        survey_scenario=survey_scenario(problem.simulator, _central(parameters)),
        template=template,
        simulations=budget.simulations,
        warnings=list(
            calibration_warnings(problem, posterior, found, budget.simulations, table.failures)
        ),
    )


def _infer(
    problem: Problem, budget: Budget, table: SimulationTable, pool: Pool
) -> tuple[Posterior, Floats]:
    """Return the posterior, and for each draw the factor on each site's capacity."""
    generator, rounds = np.random.default_rng(budget.seed), iter(range(CHECKING))
    visits, levels = problem.outline.visits, problem.observed.levels
    shares = SiteShares.first_guess(levels, visits)
    failed = np.full(len(problem.fitted), np.nan)

    def factors(count: int) -> Floats:
        return shares.draw(count, generator) if problem.has_sites else np.ones((count, len(levels)))

    def simulate(normal: Floats) -> Floats:
        nonlocal shares
        trials = problem.trials(normal, factors(len(normal)), budget.seed, next(rounds))
        results = table.run(trials, pool, advance)
        if problem.has_sites:
            shares = shares.updated([result for result in results if result], levels)
        return np.array([own["scores"][problem.fitted] if own else failed for own in results])

    with progress("Simulating the survey", budget.simulations) as advance:
        posterior = infer(
            simulate,
            problem.priors,
            problem.scores,
            budget.simulations,
            generator,
            problem.breeding,
        )
    return posterior, factors(len(posterior.draws))


def _checks(problem: Problem, predicted: list[Arrays]) -> dict[str, checks.Check]:
    field_work, statistics = problem.simulator.field_work, problem.observed.statistics
    estimates = np.array([own["estimates"] for own in predicted if "estimates" in own])
    fitted = {statistics[index].name for index in problem.fitted}
    fitted |= {"site_spread"} if problem.has_sites else set()
    found = checks.compare(field_work.estimate(field_work.observed).statistics, estimates, fitted)
    return found | checks.compare(
        statistics, np.array([own["values"] for own in predicted]), fitted
    )


def _sites(problem: Problem, values: pd.DataFrame, factors: Floats) -> pd.DataFrame | None:
    """A site `differs` if the interval of its capacity over the mean leaves out 1."""
    if not problem.has_sites:
        return None
    ends = np.quantile(values[[keys.CAPACITY]].to_numpy() * factors, [0.5, 0.025, 0.975], axis=0)
    low, high = np.quantile(factors, [0.025, 0.975], axis=0)
    table = {"site": problem.outline.sites, "sessions": np.bincount(problem.outline.visits.site)}
    table |= dict(zip(("capacity", "low", "high"), rounded(ends), strict=True))
    return pd.DataFrame(table).assign(differs=(low > 1) | (high < 1))


def _central(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """Return the medians; but no season, where the data cannot say when it would be."""
    values = {key: found.estimate for key, found in parameters.items()}
    phases = (found.prior for found in parameters.values() if not found.identified)
    return values | {prior.phase_of: 0.0 for prior in phases if prior.phase_of}
