"""Solve the mean field, and its pair correction, for the scenarios of a study.

With a posterior, the solutions of all draws are averaged. One at the medians would be of another
model: a season with an unknown peak has no median, and prevalence is nonlinear near its threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from abm import limits
from abm.errors import InputError
from abm.notes import muted
from abm.progress import progress
from abm.results import notes_of
from abm.scenario.loading import load_scenario, with_replicates
from abm.scenario.model import DrawnModel, Model, build_model
from abm.scenario.schema import Scenario
from abm.scenario.variation import variation_of
from abm.simulation.processes import process_pool
from experiments.calibration.keys import HOME_SIGMA
from experiments.calibration.problem import unforced_r0
from experiments.calibration.simulation.forcing import has_weather, without_weather
from experiments.studies import measures
from experiments.studies.design import Case, Experiments, require_complete
from experiments.studies.measures import Measures
from experiments.studies.notes import StudyNote
from mean_field.analysis.floquet import periodic_r0
from mean_field.equations.resolution import peak_memory
from mean_field.pairs.limits import reason_to_skip
from mean_field.solvers.runs import solve_model

MEAN_FIELD_LENGTH_FACTOR = 1.5  # its band is longer than the agents', as its front is faster
FRONT_TOLERANCE = 3e-3  # ten times the solver's default, which moves a speed by about 0.02%


@dataclass(frozen=True)
class PairCorrection:
    """Pair-corrected endemic `values` by quantity. `caution` says why they are rough or absent."""

    values: dict[str, float] = field(default_factory=dict)
    caution: str = ""


class Solution(NamedTuple):
    """The results of the equations for one scenario. `r0_periodic` allows for seasons."""

    mean_field: Measures
    r0: float
    r0_periodic: float | None
    pairs: PairCorrection
    notes: list[str]


class _Draw(NamedTuple):
    """Each scenario's endemic and focus `runs` at one draw, and the agents' endemic replicates."""

    runs: Sequence[tuple[Scenario, Scenario]]
    seed: int
    replicates: range

    def endemic_model(self, run: Scenario) -> Model:
        """Build the model of an endemic run, with the same good and bad years as its agents."""
        model = build_model(run)
        if not has_weather(run):
            return model
        seeded = load_scenario(run, {"run.seed": self.seed})
        fixed = [
            entry.model_copy(update={"per_replicate": False}) if entry.kind == "noise" else entry
            for entry in run.forcing
        ]
        agents = replace(build_model(seeded), scenario=run.model_copy(update={"forcing": fixed}))
        weather = (agents.environment.for_replicate(seeded, n) for n in self.replicates)
        return DrawnModel.of(model, [replace(agents, environment=each) for each in weather])


def affordable_processes(cases: Sequence[Case], experiments: Experiments, cores: int) -> int:
    """Return how many draws can be solved at once. Refuse land that is too large for even one."""
    foci = [experiments.focus(case.central, MEAN_FIELD_LENGTH_FACTOR) for case in cases]
    memory = limits.BYTES_OF_A_PROCESS + peak_memory([build_model(focus) for focus in foci])
    return limits.side_by_side(min(cores, len(cases[0].simulated)), memory)


def solve_equations(
    cases: Sequence[Case], agents: Sequence[Measures], experiments: Experiments, processes: int
) -> list[Solution]:
    """Return the solution of each case, as a mean over the draws that its `agents` ran.

    If the runs of a posterior are lengthened or have good and bad years, only the first case is
    corrected for pairs. Correcting all would take longer than the rest of the study.
    """
    first, count = cases[0].central, len(cases[0].simulated)
    slow = first.run.duration > experiments.base_duration or has_weather(first)
    with_pairs = 1 if slow and cases[0].draws else len(cases)
    by_case = [experiments.separate_runs(case, MEAN_FIELD_LENGTH_FACTOR) for case in cases]
    draws = [
        _Draw(runs, first.run.seed, range(n, first.run.replicates, count))
        for n, runs in enumerate(zip(*by_case, strict=True))
    ]
    solve = partial(_solve_draw, uniform_land=experiments.open_land, with_pairs=with_pairs)
    solved: dict[int, list[Solution]] = {}
    with progress("Solving the mean field", len(draws)) as advance, process_pool(processes) as pool:

        def store_solutions(number: int, solutions: list[Solution]) -> None:
            solved[number] = solutions
            advance(1)

        pool.map(solve, draws, store_solutions)
    return [
        _average_solutions([solved[draw][number] for draw in range(len(draws))], simulated)
        for number, simulated in enumerate(agents)
    ]


def _solve_draw(draw: _Draw, uniform_land: bool, with_pairs: int) -> list[Solution]:
    """Solve each scenario's two runs at one draw, correcting the first `with_pairs` for pairs.

    On uniform land, movement and its variation among mice have no effect on the endemic solution,
    so scenarios that differ in nothing else share one. Under good and bad years, the periodic R0 is
    that of an average year, and a draw's front is solved in the weather of its first focus run.
    """
    levels: dict[str, tuple[xr.Dataset, Measures, float, float | None]] = {}
    solutions = []
    with muted():
        for number, (endemic_run, focus_run) in enumerate(draw.runs):
            once = has_weather(focus_run) and draw.replicates.step > 1
            focus = build_model(with_replicates(focus_run, 1) if once else focus_run)
            front = require_complete(solve_model(focus, tolerance=FRONT_TOLERANCE))
            spread = measures.measure_spread(focus, front)
            endemic = draw.endemic_model(endemic_run)
            mixed = _without_sigma_variation(endemic_run) if uniform_land else endemic_run
            ignored = {"name", "description", "movement"} if uniform_land else set()
            key = repr(mixed.model_dump(exclude=ignored))
            if key not in levels:
                model = endemic if mixed is endemic_run else draw.endemic_model(mixed)
                level = require_complete(solve_model(model))
                average = build_model(without_weather(mixed)) if has_weather(mixed) else model
                measured = measures.measure(level, spread)
                levels[key] = level, measured, unforced_r0(mixed), periodic_r0(average)
            level, measured, r0, r0_periodic = levels[key]
            measured = replace(measured, spread=spread)
            notes = [*notes_of(level), *notes_of(front)]
            if number < with_pairs:
                pairs = _solve_with_pairs(endemic, level)
            else:
                pairs = PairCorrection(caution=str(StudyNote.PAIRS_ONLY_AS_FITTED()))
            solutions.append(Solution(measured, r0, r0_periodic, pairs, notes))
    return solutions


def _without_sigma_variation(scenario: Scenario) -> Scenario:
    """Return the scenario without its variation in σ, if nothing else varies among its mice."""
    if set(variation_of(scenario.population)) != {HOME_SIGMA}:
        return scenario
    try:
        return load_scenario(scenario, {"population.variation": None})
    except InputError:  # Some value names one of the types.
        return scenario


def _average_solutions(parts: Sequence[Solution], agents: Measures) -> Solution:
    """Return the mean of one scenario's solutions over the draws.

    The agents have a speed only in draws where a focus lasted, so the spread of the mean field is
    averaged over those draws. If there are none, it is averaged over all.
    """
    if len(parts) == 1:
        return parts[0]
    lasted = agents.spread.lasted
    spreading = [part for n, part in enumerate(parts) if lasted[n :: len(parts)].any()] or parts
    spread = measures.interleave([part.mean_field.spread for part in spreading])
    periodic = [part.r0_periodic for part in parts if part.r0_periodic is not None]
    return Solution(
        mean_field=measures.mean_over_draws([part.mean_field for part in parts], spread),
        r0=float(np.mean([part.r0 for part in parts])),
        r0_periodic=float(np.mean(periodic)) if len(periodic) == len(parts) else None,
        pairs=_average_pair_corrections([part.pairs for part in parts]),
        notes=[note for part in parts for note in part.notes],
    )


def _average_pair_corrections(parts: Sequence[PairCorrection]) -> PairCorrection:
    """Average pair corrections over the draws. If any draw has no values, the mean has none."""
    missing = [part for part in parts if not part.values]
    if len(missing) == len(parts):
        return missing[0]
    doubted = missing or [part for part in parts if part.caution]
    caution = ""
    if missing or len(doubted) > measures.NOTABLE_SHARE_OF_DRAWS * len(parts):
        first = doubted[0].caution
        caution = str(StudyNote.IN_SOME_DRAWS(count=len(doubted), total=len(parts), first=first))
    if missing:
        return PairCorrection(caution=caution)
    return PairCorrection(pd.DataFrame([part.values for part in parts]).mean().to_dict(), caution)


def _solve_with_pairs(model: Model, uncorrected: xr.Dataset) -> PairCorrection:
    """Solve an endemic run with the pair correction, or return the reason why that fails."""
    if reason := reason_to_skip(model):
        return PairCorrection(caution=str(reason))
    results = solve_model(model, pairs=True)
    if "stopped" in results.attrs:
        return PairCorrection(caution=results.attrs["stopped"])
    values = measures.endemic_table(results).drop(columns="persistence").mean().to_dict()
    cautions = [note for note in notes_of(results) if note not in notes_of(uncorrected)]
    return PairCorrection(values, " ".join(cautions))
