"""What the equations give for a study's scenarios: the mean field, and its correction for pairs.

With a posterior, the equations are solved for every draw that the agents ran, and are averaged as
the agents are. One solution at the medians would be of another model: seasons with an unknown
peak have no median, and prevalence is far from linear in the rates near its threshold.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from abm import limits
from abm.progress import progress
from abm.results import notes_of
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario
from abm.simulation.processes import process_pool
from experiments.studies.contact_tuning import unforced_r0
from experiments.studies.design import require_complete
from experiments.studies.measures import Measures, endemic_table, mean_over_draws, measure
from experiments.studies.notes import StudyNote, unlogged
from experiments.studies.simulating import Case, Experiments
from experiments.studies.spread import NOTABLE_SHARE_OF_DRAWS, interleave, measure_spread
from mean_field.analysis.floquet import periodic_r0
from mean_field.equations.resolution import peak_memory
from mean_field.pairs.limits import reason_to_skip
from mean_field.solvers.runs import solve_model

ROOM_FOR_THE_MEAN_FIELD = 1.5  # times the agents', as its front is faster
FRONT_TOLERANCE = 3e-3  # ten times the solver's default, which moves a speed by about 0.02%


@dataclass(frozen=True)
class PairCorrection:
    """The endemic `values` by quantity, or none. `caution` says why they are rough, or absent."""

    values: dict[str, float] = field(default_factory=dict)
    caution: str = ""


class Solution(NamedTuple):
    mean_field: Measures
    r0: float
    r0_periodic: float | None
    pairs: PairCorrection
    notes: list[str]


class _Draw(NamedTuple):
    """The work for one process: the endemic run and the focus run of each scenario, at one draw.

    `with_pairs` is the number of scenarios, from the first on, that get the pair correction.
    """

    runs: list[tuple[Scenario, Scenario]]
    uniform_land: bool
    with_pairs: int


class _Level(NamedTuple):
    """The mean field of an endemic run, with its R0 without and with the seasons."""

    results: xr.Dataset
    r0: float
    r0_periodic: float | None


def affordable_processes(cases: Sequence[Case], experiments: Experiments, cores: int) -> int:
    """Return how many draws can be solved at once. Refuse land that is too large for even one."""
    foci = [experiments.focus(case.central, ROOM_FOR_THE_MEAN_FIELD) for case in cases]
    memory = limits.BYTES_OF_A_PROCESS + peak_memory([build_model(focus) for focus in foci])
    return limits.side_by_side(min(cores, len(cases[0].simulated)), memory)


def solve_equations(
    cases: Sequence[Case], agents: Sequence[Measures], experiments: Experiments, processes: int
) -> list[Solution]:
    """Return the solution of each case, as a mean over the draws that its `agents` ran.

    If the study has lengthened the runs of a posterior, only the first case is corrected for pairs.
    Correcting all would take longer than the rest of the study.
    """
    lengthened = cases[0].central.run.duration > experiments.base_duration
    with_pairs = 1 if lengthened and cases[0].draws else len(cases)
    by_case = [
        zip(
            experiments.endemic_runs(case),
            experiments.focus_runs(case, ROOM_FOR_THE_MEAN_FIELD),
            strict=True,
        )
        for case in cases
    ]
    draws = [
        _Draw(list(runs), experiments.open_land, with_pairs) for runs in zip(*by_case, strict=True)
    ]
    solved: dict[int, list[Solution]] = {}
    with progress("Solving the mean field", len(draws)) as advance, process_pool(processes) as pool:

        def collect(number: int, solutions: list[Solution]) -> None:
            solved[number] = solutions
            advance(1)

        pool.map(_solve_draw, draws, collect)
    return [
        _averaged([solved[draw][number] for draw in range(len(draws))], simulated)
        for number, simulated in enumerate(agents)
    ]


def _solve_draw(draw: _Draw) -> list[Solution]:
    """Solve each scenario at one draw.

    On uniform land the endemic mean field does not depend on movement, so scenarios that differ
    only in movement share one solution of it.
    """
    levels: dict[str, _Level] = {}
    solutions = []
    with unlogged():
        for number, (endemic_run, focus_run) in enumerate(draw.runs):
            endemic, focus = build_model(endemic_run), build_model(focus_run)
            ignored = {"name", "description", "movement"} if draw.uniform_land else set()
            key = repr(endemic_run.model_dump(exclude=ignored))
            if key not in levels:
                results = require_complete(solve_model(endemic))
                levels[key] = _Level(results, unforced_r0(endemic_run), periodic_r0(endemic))
            level, r0, r0_periodic = levels[key]
            front = require_complete(solve_model(focus, tolerance=FRONT_TOLERANCE))
            measures = measure(level, measure_spread(focus, front))
            notes = [*notes_of(level), *notes_of(front)]
            if number < draw.with_pairs:
                pairs = _with_pairs(endemic, level)
            else:
                pairs = PairCorrection(caution=str(StudyNote.PAIRS_ONLY_AS_FITTED()))
            solutions.append(Solution(measures, r0, r0_periodic, pairs, notes))
    return solutions


def _averaged(parts: Sequence[Solution], agents: Measures) -> Solution:
    """Return the mean of one scenario's solutions over the draws.

    The agents have a speed only in draws where a focus lasted, so the spread of the mean field is
    averaged over those draws. If there are none, it is averaged over all.
    """
    if len(parts) == 1:
        return parts[0]
    lasted = agents.spread.lasted
    spreading = [part for n, part in enumerate(parts) if lasted[n :: len(parts)].any()] or parts
    spread = interleave([part.mean_field.spread for part in spreading])
    periodic = [part.r0_periodic for part in parts if part.r0_periodic is not None]
    return Solution(
        mean_field=mean_over_draws([part.mean_field for part in parts], spread),
        r0=float(np.mean([part.r0 for part in parts])),
        r0_periodic=float(np.mean(periodic)) if len(periodic) == len(parts) else None,
        pairs=_averaged_pairs([part.pairs for part in parts]),
        notes=[note for part in parts for note in part.notes],
    )


def _averaged_pairs(parts: Sequence[PairCorrection]) -> PairCorrection:
    """Return the mean over the draws, or no values if any draw has none."""
    missing = [part for part in parts if not part.values]
    if len(missing) == len(parts):
        return missing[0]
    doubted = missing or [part for part in parts if part.caution]
    caution = ""
    if missing or len(doubted) > NOTABLE_SHARE_OF_DRAWS * len(parts):
        note = StudyNote.IN_SOME_DRAWS(
            count=len(doubted), total=len(parts), first=doubted[0].caution
        )
        caution = str(note)
    if missing:
        return PairCorrection(caution=caution)
    means = pd.DataFrame([part.values for part in parts]).mean()
    return PairCorrection({str(name): value for name, value in means.items()}, caution)


def _with_pairs(model: Model, plain: xr.Dataset) -> PairCorrection:
    if reason := reason_to_skip(model):
        return PairCorrection(caution=str(reason))
    results = solve_model(model, pairs=True)
    if "stopped" in results.attrs:
        return PairCorrection(caution=results.attrs["stopped"])
    values = endemic_table(results).drop(columns="persistence").mean().to_dict()
    own = [note for note in notes_of(results) if note not in notes_of(plain)]
    return PairCorrection({str(name): value for name, value in values.items()}, " ".join(own))
