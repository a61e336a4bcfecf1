"""The pair correction over a whole run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.notes import Catalogue, Note
from abm.progress import Advance, ignore
from abm.results import plan_layout
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from mean_field.pairs.limits import approximations, obstacle, refuse_obstacles, warnings
from mean_field.pairs.moments import Moments, correlations, host_classes
from mean_field.pairs.solver import PairSolver

Array = NDArray[Any]


class Course(NamedTuple):
    """One solution. If it `stopped`, it has the first times only.

    Attributes:
        moments: at each time.
        correlations: by time, as [pair, distance].
        notes: why it may not be trusted.
    """

    moments: list[Moments]
    correlations: dict[float, Array]
    notes: list[Note]
    stopped: Note | None


class LateValues(NamedTuple):
    """Means over the second half of a run, among the species that can be infected.

    The prevalence is a ratio of means: the mean infectious density over the mean density.
    """

    prevalence: float
    density: float


def solve_course(
    model: Model,
    times: Sequence[float],
    correlation_times: Sequence[float] = (),
    report: Advance = ignore,
) -> Course:
    refuse_obstacles(model)
    solver, recorded = PairSolver(model), set(times)
    moments, by_distance = [], {}
    for time in sorted({*times, *correlation_times}):
        before = solver.time
        solver.advance(time, horizon=model.scenario.run.duration)
        if solver.stopped:
            break
        report(time - before)
        now = solver.moments()
        if time in recorded:
            moments.append(now)
        if time in correlation_times:
            by_distance[time] = correlations(model, now.density, solver.pairs_by_distance())
    notes = [*approximations(solver.equations), *warnings(model, solver.history)]
    return Course(moments, by_distance, notes, solver.stopped)


def late_values(scenario: Source | Model) -> tuple[LateValues | None, list[Note]]:
    """Return the late prevalence and density with any warnings; or None, and the reason."""
    model = scenario if isinstance(scenario, Model) else build_model(load_scenario(scenario))
    if reason := obstacle(model):
        return None, [reason]
    times, run, hosts = plan_layout(model).times, model.scenario.run, host_classes(model)
    groups = np.array([hosts & model.classes.where("infectious"), hosts])
    paths, notes = [], dict[Catalogue, Note]()
    for replicate in range(run.replicates if model.varies_by_replicate else 1):
        late = times[times >= times[-1] / 2].tolist()
        course = solve_course(model.for_replicate(replicate), late)
        if course.stopped:
            return None, [course.stopped]
        infectious, mice = groups @ np.mean([m.density[: len(hosts)] for m in course.moments], 0)
        paths.append((infectious / mice if mice else 0.0, mice))
        notes |= {note.kind: note for note in course.notes}
    return LateValues(*np.mean(paths, axis=0).tolist()), list(notes.values())
