"""The solver of the pair equations in time, and whole runs of it.

An infection or a species is lost once the whole map holds under a thousandth of a mouse of it,
unless it arrives again from outside.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm.notes import Note
from abm.progress import Advance, ignore
from abm.scenario.model import Model
from mean_field.equations.forcing import ForcingSegment
from mean_field.equations.removals import Removals
from mean_field.equations.state import NEGLIGIBLE, Array
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.integrator import Diverged, ExponentialIntegrator
from mean_field.pairs.limits import approximation_notes, check_applicable, reliability_notes
from mean_field.pairs.modes import founder_covariance
from mean_field.pairs.moments import Moments, correlations, extinction_density, totals_of
from mean_field.pairs.notes import PairNote

TOLERANCE = 1e-4  # the error of a step, relative to the total of each group of compartments
MANY_CLASSES = 20  # above this, steps are so costly that the tolerance rises, up to tenfold
PAIR_TOLERANCE = 30  # the factor on the tolerance of a covariance, relative to the variances
UNBOUNDED = 1e12  # times the density at the start, or 1


class PairSolver:
    """Integrates the pair equations on uniform land from time 0, beside the uncorrected ones.

    Attributes:
        time: The time reached. A one-off intervention at exactly this time is not yet applied.
        removals: The mice culled since the start or the last `swap`, if the scenario has zones.
        stopped: The reason why the solver cannot continue, or None.
        history: The totals after each step, from which `reliability_notes` judges the run.
    """

    def __init__(self, model: Model) -> None:
        self._integrator: ExponentialIntegrator | None = None
        self._use(PairEquations(model))
        looser = float(np.clip((self.equations.size / MANY_CLASSES) ** 3, 1, 10))
        self._tolerance = TOLERANCE * looser
        density = self.equations.start()
        founders = founder_covariance(model, self.equations.modes, density)
        self._values = self._pack(density, density, 0.0, founders)
        self._ceiling = UNBOUNDED * max(float(density.sum()), 1)
        self.time = self._end = 0.0
        self.stopped: Note | None = None
        self.history = [totals_of(model, self.time, self.moments())]

    def advance(self, until: float, *, horizon: float = 0.0) -> None:
        """Integrate up to a time. The caller promises not to swap the model before `horizon`."""
        while self.time < until and not self.stopped:
            if self._integrator is None or self.time >= self._end:
                self._integrator = self._restart(max(until, horizon))
            integrator, goal = self._integrator, min(until, self._end)
            self.removals.add_interval(self._state_at, self.time, min(integrator.time, goal))
            try:
                while integrator.time < goal:
                    before, lost = integrator.time, self._extinct(integrator.values)
                    integrator.step()
                    if (self._extinct(integrator.values) & ~lost).any():
                        self._end, goal = integrator.time, min(goal, integrator.time)
                    if not integrator.values[: self.equations.size].sum() < self._ceiling:
                        raise Diverged
                    self.removals.add_interval(self._state_at, before, min(integrator.time, goal))
                    moments = self._moments(integrator.values[: self._packed_length(waves=1)])
                    self.history.append(totals_of(self.model, integrator.time, moments))
            except Diverged:
                self.stopped = PairNote.BROKE_DOWN(time=integrator.time)
            else:
                self.time = goal

    def moments(self) -> Moments:
        """Return the mean densities and their covariance at the current time."""
        return self._moments(self._current_values(self._packed_length(waves=1)))

    def pairs_by_distance(self) -> Array:
        """Return [distance, class, class]: the excess of pairs in two cells at each distance."""
        spectrum = self.equations.spectrum(self._unpack(self._current_values())[-1])
        return np.tensordot(self.equations.modes.waves.weights, spectrum, 1)

    def swap(self, model: Model) -> None:
        """Continue under a changed model, on the same lattice. Classes that it adds start empty."""
        density, plain, infections, covariance = self._unpack(self._current_values())
        old, new = self.equations, PairEquations(model, self.equations.modes)
        rows = np.outer(new.rows.virus, old.rows.virus).astype(float)
        for index, member in enumerate(old.model.classes):
            rows[model.classes.index(member), index] = 1
        carried = np.array([np.kron(modes, rows) for modes in new.modes.overlap(old.modes)])
        covariance = carried @ covariance @ carried.mT
        self._use(new)
        self.history = [totals for totals in self.history if totals.time <= self.time]
        self._values = self._pack(rows @ density, rows @ plain, infections, covariance)

    def _use(self, equations: PairEquations) -> None:
        """Switch to other equations, and build the indices that pack their covariances."""
        self.model, self.equations = equations.model, equations
        self._integrator, self.removals = None, Removals(equations.uncorrected.grid)
        width = equations.shape[1]
        self._upper = rows, columns = np.triu_indices(width)  # a covariance is symmetric
        self._above, self._below = rows * width + columns, columns * width + rows
        self._whole = np.zeros(width**2, dtype=np.intp)
        self._whole[self._above] = self._whole[self._below] = np.arange(len(rows))

    def _pack(self, density: Array, plain: Array, infections: float, waves: Array) -> Array:
        """Join the means, the infections and each covariance's upper triangle into one vector."""
        if waves.ndim == 3:  # otherwise they are triangles already
            waves = waves.reshape(len(waves), -1).take(self._above, axis=1)
        return np.concatenate([density, plain, [infections], waves.ravel()])

    def _unpack(self, values: Array) -> tuple[Array, Array, float, Array]:
        """Split a vector into corrected and uncorrected means, infections and covariances."""
        size, width = self.equations.size, self.equations.shape[1]
        means = values[: 2 * size].reshape(2, -1)
        density, plain = np.where(means < NEGLIGIBLE, 0, means)
        waves = values[2 * size + 1 :].reshape(-1, len(self._above)).take(self._whole, axis=1)
        return density, plain, float(values[2 * size]), waves.reshape(-1, width, width)

    def _packed_length(self, waves: int) -> int:
        """Return the length of a packed vector that holds only the first `waves` covariances."""
        return 2 * self.equations.size + 1 + waves * len(self._above)

    def _moments(self, values: Array) -> Moments:
        """Return the moments of the whole map, from a packed vector."""
        density, plain, infections, waves = self._unpack(values)
        return Moments(density, plain, infections, self.equations.of_whole_map(density, waves))

    def _current_values(self, count: int | None = None) -> Array:
        """Return the first `count` entries of the packed vector at the current time."""
        if self._integrator is None:
            return self._values[:count]
        return self._integrator.at(self.time, count)

    def _state_at(self, time: float) -> Array:
        """Return the corrected densities within the last step, as the state of a single site."""
        assert self._integrator
        return self._integrator.at(time, self.equations.size).clip(0)[:, None, None, None]

    def _extinct(self, values: Array) -> Array:
        """Return a mask of the compartments whose species, or infection, has all but died out.

        That means a mean below `extinction_density`. They are set to zero, so they do not regrow.
        """
        rows, least = self.equations.rows, extinction_density(self.model)
        density, species = np.abs(values[: len(rows)]), rows.group // 2
        lost: Array = (np.bincount(species, density)[species] < least) & ~rows.virus
        return lost | (rows.infected & bool(density @ rows.infected < least))

    def _restart(self, horizon: float) -> ExponentialIntegrator:
        """Apply the one-off interventions that are due; return an integrator to the next break."""
        density, plain, infections, covariance = self._unpack(self._current_values())
        for pulse in self.model.environment.pulses:
            if pulse.time == self.time:
                self.removals.add_pulse(density[:, None, None, None], pulse)
                on_means, on_waves = self.equations.pulse(pulse)
                density, plain = on_means @ density, on_means @ plain
                covariance = on_waves @ covariance @ on_waves.mT
        living = ~self._extinct(density)
        in_waves = np.tile(living, len(self.equations.modes.of_homes))
        density, covariance = density * living, covariance * np.outer(in_waves, in_waves)
        segment = ForcingSegment(self.model, self.time)
        self._end = min(segment.end, horizon)
        return ExponentialIntegrator(
            lambda time, values: self._change(values, segment.rates(time)),
            self._allowed_errors,
            self._pack(density, plain, infections, covariance),
            self.time,
            self._end,
            segment.longest_step,
            segment.fit if segment.rough else None,
        )

    def _change(self, values: Array, by_zone: Array) -> tuple[Array, Callable[[], Array]]:
        """Return a packed vector's time derivative, and a function for each entry's decay rate."""
        equations, rates = self.equations, by_zone[0, 0]
        density, plain, _, covariance = self._unpack(values)
        flows = equations.flows(density, equations.same_cell(covariance), rates)
        change, infections = equations.mean_change(density, flows, rates)
        drift, half = equations.drift_and_source(density, flows)
        half += drift @ covariance
        half = half.reshape(len(half), -1)
        waves = half.take(self._above, axis=1) + half.take(self._below, axis=1)
        gain, loss, *_ = equations.uncorrected.balance(plain[:, None, None, None], by_zone)

        def decay() -> Array:
            """Return the rate at which each entry of the packed vector decays."""
            leaving, (rows, columns) = equations.loss(flows), self._upper
            by_mode = (equations.modes.decay + leaving).reshape(len(half), -1)
            return self._pack(leaving, loss.ravel(), 0.0, by_mode[:, rows] + by_mode[:, columns])

        return self._pack(change, gain.ravel() - loss.ravel() * plain, infections, waves), decay

    def _allowed_errors(self, values: Array) -> Array:
        """Return the absolute error that each entry of a packed vector may gain in one step."""
        equations, model, (rows, columns) = self.equations, self.model, self._upper
        size, least = equations.size, extinction_density(model)
        means = np.abs(values[: 2 * size]).reshape(2, -1)
        corrected, plain = (equations.rows.group_totals(part) + least for part in means)
        waves = values[2 * size + 1 :].reshape(equations.shape[0], -1)
        poisson = np.tile(corrected / model.mice_per_density, len(equations.modes.of_homes))
        spread = np.sqrt(poisson + np.abs(waves[:, rows == columns]))
        pairs = PAIR_TOLERANCE * spread[:, rows] * spread[:, columns]
        pairs[0] /= 10  # the variance of the totals is read from this wave alone
        looser = 10 * np.maximum(corrected, plain)  # for the uncorrected means
        return self._tolerance * self._pack(corrected, looser, math.inf, pairs)


class PairRun(NamedTuple):
    """One solution of the pair equations over a run."""

    moments: list[Moments]  # the moments at each recorded time that was reached
    removed: list[Array]  # at the same times, as in `Removals.total`
    correlations: dict[float, Array]  # the pair correlation by time, as [pair, distance]
    notes: list[Note]  # the reasons why the solution may be inaccurate
    stopped: Note | None  # the reason why it ended early, or None


def solve_pair_run(
    model: Model,
    times: Sequence[float],
    correlation_times: Sequence[float] = (),
    report: Advance = ignore,
) -> PairRun:
    """Solve the pair equations, and record the moments and the correlations at the given times."""
    check_applicable(model)
    solver, recorded = PairSolver(model), set(times)
    moments, removed, by_distance = [], [], {}
    for time in sorted({*times, *correlation_times}):
        before = solver.time
        solver.advance(time, horizon=model.scenario.run.duration)
        if solver.stopped:
            break
        report(time - before)
        current = solver.moments()
        if time in recorded:
            moments.append(current)
            removed.append(solver.removals.total)
        if time in correlation_times:
            by_distance[time] = correlations(model, current.density, solver.pairs_by_distance())
    notes = [*approximation_notes(solver.equations), *reliability_notes(model, solver.history)]
    return PairRun(moments, removed, by_distance, notes, solver.stopped)
