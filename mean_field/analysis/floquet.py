"""The periodic R0: the invasion threshold where the forcing and the interventions repeat.

It is the number by which all new infections must be divided for a faint infection, on the
disease-free orbit, to end a period as large as it began: its Floquet multiplier is then 1. Under
constant rates that is the usual R0.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from abm.scenario.biology import Process
from abm.scenario.model import Model, periodic_model
from mean_field.analysis.equilibria import demographic_rate, find_disease_free, local_equilibrium
from mean_field.analysis.snapshot import CROWDING_PROCESSES, Snapshot, Unknowns
from mean_field.analysis.thresholds import NextGeneration
from mean_field.equations.balance import Equations, derivative
from mean_field.equations.forcing import STEPS_IN_A_CHANGE
from mean_field.equations.grid import HomeGrid
from mean_field.equations.resolution import fastest_rate, is_small
from mean_field.equations.state import Array
from mean_field.solvers.solver import Solver

MOST_ORBIT_PERIODS = 300
SETTLED, SETTLED_ON_A_MAP = 1e-6, 1e-4  # the relative distance from the orbit
VANISHED = 1e-9  # a species is set to zero below this share of its first density
LEAST_RATIO = 0.25  # of one change to the last, as fast convergence may hide a slower mode
MOST_EXTRAPOLATION = 4  # the largest factor by which Aitken's method may change a density

MAP_TOLERANCE = 2e-4  # the target for the relative error in R0 on a map
STEP_TOLERANCE = 1.2e-3  # the PDE's tolerance for that; most of its error does not affect growth
SLOPE_ERROR = 0.05  # the relative error of a growth rate far from zero, and so of a secant
FAINT, RESCALE_BEYOND = 1e-120, 1e30  # the infection's peak, and its drift before it is rescaled
PATTERN_FLOOR = 1e-9  # of the peak: added everywhere, to reveal any place where infection thrives
OUTGROWN = 2e-3  # per lifetime: how much faster than the whole map any one site may grow
LIVES_OUTGROWN, RESEEDED = 4, 0.1  # a site that stays ahead so long gets this share of the peak
MOST_PERIODS = 200  # of power iteration; more if a period is shorter than a lifetime
LIVES_BETWEEN_CHECKS, LIVES_TO_SETTLE = 10, 20  # lifetimes between rescalings; and of `lead_in`

Growth = Callable[[float], float]  # the log of the multiplier, as a function of the log divisor

DENSE_UNKNOWNS = 40  # infected unknowns, up to which matrix exponentials are used
FEWEST_PIECES, MOST_PIECES = 400, 4000  # of a period, in each of which the rates are constant
WIDEST = math.log(1e6)  # if log R0 is farther from the first guess, R0 is 0 or infinite
SLOW_SEASONS = 30  # lifetimes in a period, from which its initial state hardly matters
MOST_SECANTS = 8


class NotPeriodic(Exception):
    """Raised when the mice, or the infection, do not converge to a periodic pattern."""


class PeriodicEquations:
    """The equations over one period of a `periodic_model`, without outside infection."""

    def __init__(self, model: Model) -> None:
        self._unforced = Snapshot.of(model).without_imports()
        self.grid, self.environment = self._unforced.grid, model.environment
        self.period = model.scenario.run.duration

    def on_average(self, *, slow: bool = False) -> Snapshot:
        """Return the equations at the mean of each rate, without one-off interventions.

        Mice keep up with `slow` seasons, so there the capacity is averaged, and not its inverse.
        """
        step = self.period / 64
        rates = self.model(1).environment.rates(np.arange(64) * step, step)
        mean, crowding = rates.mean(0, keepdims=True), rates[..., CROWDING_PROCESSES]
        if slow and (crowding.all(0) == crowding.any(0)).all():
            with np.errstate(divide="ignore"):
                mean[..., CROWDING_PROCESSES] = 1 / (1 / crowding).mean(0)
        return Snapshot(self.equations(1), mean)

    def model(self, transmission: float) -> Model:
        """Return the model with new infections multiplied. This is valid for a faint infection."""
        snapshot = self._unforced.with_contact(transmission)
        model, becomes = snapshot.model, snapshot.model.biology.becomes.copy()
        becomes[Process.BIRTH][:, model.classes.infected] *= transmission
        return replace(
            model,
            biology=replace(model.biology, becomes=becomes),
            environment=replace(self.environment, unforced=snapshot.rates[0]),
        )

    def equations(self, transmission: float) -> Equations:
        """Return the equations with all new infections multiplied by `transmission`."""
        return self._unforced.equations.with_model(self.model(transmission))

    def solver(
        self, state: Array, transmission: float = 1.0, tolerance: float | None = None
    ) -> Solver:
        """Return a solver at the start of the period, with new infections multiplied."""
        model = self.model(transmission)
        solver = Solver(model, tolerance=tolerance, like=self._unforced.equations)
        solver.state = state
        return solver

    def disease_free(self, guess: Array) -> Array:
        """Return the state to which a population without infection returns after each period."""
        orbit = OrbitSearch(self.grid, guess)
        while not orbit.settled:
            solver = self.solver(orbit.state)
            solver.advance(self.period)
            if solver.stopped:
                raise NotPeriodic
            orbit.approach(solver.state)
        return orbit.state


class OrbitSearch:
    """A fixed-point iteration for the disease-free state at which each period begins.

    Attributes:
        state: The best guess so far.
        settled: Whether the guess is within the tolerance, after which it no longer changes.
        periods: The number of periods used so far.
    """

    def __init__(self, grid: HomeGrid, guess: Array) -> None:
        self._rows = grid.rows
        self._tolerance = SETTLED if is_small(grid) else SETTLED_ON_A_MAP
        self.state, self.settled, self.periods = guess, False, 0
        self._first = self._group_totals(guess)
        self._last_change: Array | None = None

    def approach(self, later: Array) -> float:
        """Update the guess from the state one period `later`, and return the relative change.

        Where convergence is slow, Aitken's method extrapolates it.
        """
        if self.settled:
            return 0.0
        if self.periods == MOST_ORBIT_PERIODS:
            raise NotPeriodic
        sizes, before, self.periods = self._group_totals, self._last_change, self.periods + 1
        later = np.where(sizes(later) < VANISHED * self._first, 0.0, later)
        change = (later - self.state) / (sizes(later) + sizes(self.state) + 1e-300)
        self.state, self._last_change, moved = later, change, float(sizes(change).max())
        self.settled = moved < 1e-3 * self._tolerance
        if before is not None and not self.settled:
            ratio = float(np.clip(np.vdot(change, before) / np.vdot(before, before), 0, 0.9999))
            self.settled = moved * max(ratio, LEAST_RATIO) < self._tolerance * (1 - ratio)
            if not self.settled:
                ahead = later + 2 * sizes(later) * change * ratio / (1 - ratio)
                self.state = np.clip(ahead, later / MOST_EXTRAPOLATION, later * MOST_EXTRAPOLATION)
                self._last_change = None
        return 2 * moved

    def _group_totals(self, values: Array) -> Array:
        """Return, for each compartment, the sum of absolute values over its group."""
        return self._rows.group_totals(np.abs(values))[:, None, None, None]


class FaintInfection:
    """Measures the growth of a faint infection on a map, by power iteration over periods.

    The infection is too faint to affect the other mice, so the same periods also bring those to
    their orbit. Each call continues from the last pattern. `lifetimes` is the period in lifetimes.
    """

    def __init__(
        self, seasons: PeriodicEquations, orbit: OrbitSearch, cases: Array, lifetimes: float
    ) -> None:
        self._seasons, self._orbit, self._lifetimes = seasons, orbit, lifetimes
        self._infected = seasons.grid.rows.infected
        self._floor = PATTERN_FLOOR * seasons.grid.habitat
        self._pattern = (cases / cases.max())[self._infected] + self._floor

    def lead_in(self, log_divisor: float) -> None:
        """Improve the first guesses over the end of a long period, which saves a whole period."""
        start = self._seasons.period * max(1 - LIVES_TO_SETTLE / self._lifetimes, 0)
        self._orbit.state = self._integrate_period(log_divisor, start)[0]

    def growth(self, log_divisor: float) -> float:
        """Return the log of the Floquet multiplier, with infections divided by exp(log_divisor).

        The iteration ends once the value is steady and no site outgrows the whole. A value from the
        very first period can come before the orbit has settled, and is only a guide.
        """
        lag = math.ceil(1 / self._lifetimes)  # periods, for a change in the pattern to show
        least, orbit, outgrown = MAP_TOLERANCE * self._lifetimes / 4, self._orbit, 0
        estimates: list[float] = []
        while len(estimates) < MOST_PERIODS * lag:
            before = self._pattern
            later, log_size = self._integrate_period(log_divisor)
            moved = orbit.approach(later)
            if log_size == -math.inf and orbit.settled:
                return math.log(FAINT)
            if log_size == -math.inf or not (orbit.settled or orbit.periods == 1):
                continue
            kept = float(np.vdot(self._pattern, before) / np.vdot(before, before))
            estimates.append(value := math.log(kept) + log_size)
            moved += float(np.linalg.norm(self._pattern / kept - before) / np.linalg.norm(before))
            drift = abs(value - estimates[-1 - lag]) if len(estimates) > lag else math.inf
            repeats = lag == 1 and moved < max(least, abs(value) * SLOPE_ERROR)
            if repeats or drift < max(least, abs(value) / 200):
                most = kept * math.exp(min(max(OUTGROWN * self._lifetimes, abs(value) / 2), 100))
                ahead = (self._pattern - self._floor).sum(0) > most * before.sum(0)
                if not (ahead.any() and orbit.settled):
                    return value
                outgrown += 1
                if outgrown % (LIVES_OUTGROWN * lag) == 0:
                    self._pattern = self._pattern + RESEEDED * ahead
        raise NotPeriodic

    def _integrate_period(self, log_divisor: float, start: float = 0.0) -> tuple[Array, float]:
        """Integrate to the period's end. Return the uninfected, and the log growth of the peak."""
        infected, period, state = self._infected, self._seasons.period, self._orbit.state.copy()
        state[infected] = FAINT * self._pattern
        solver, log_size = self._seasons.solver(state, math.exp(-log_divisor), STEP_TOLERANCE), 0.0
        solver.time = start
        parts = math.ceil(self._lifetimes * (1 - start / period) / LIVES_BETWEEN_CHECKS)
        for time in np.linspace(start, period, parts + 1)[1:].tolist():
            solver.advance(time, horizon=period)
            if solver.stopped:
                raise NotPeriodic
            state = solver.state.copy()
            size = float(state[infected].max()) / FAINT
            if size and time < period and not 1 / RESCALE_BEYOND < size < RESCALE_BEYOND:
                state[infected] /= size
                log_size += math.log(size)
                solver.replace_state(state)
        if size:
            self._pattern = state[infected] / (FAINT * size) + self._floor
        state[infected] = 0
        return state, log_size + math.log(size) if size else -math.inf


def periodic_r0(model: Model, like: NextGeneration | None = None) -> float | None:
    """Return the periodic R0; None without an infection, a common period or a disease-free orbit.

    The search starts from R0 at the mean rates. An operator `like` that one saves computing it.
    """
    repeating = periodic_model(model) if model.scenario.infection else None
    if repeating is None:
        return None
    try:
        return _search_r0(PeriodicEquations(repeating), like)
    except NotPeriodic:
        return None


def _search_r0(seasons: PeriodicEquations, like: NextGeneration | None) -> float:
    """Find the divisor of new infections at which the Floquet multiplier is 1."""
    average = seasons.on_average()
    lifetimes = demographic_rate(average) * seasons.period
    unknowns = average.unknowns(seasons.grid.rows.infected)
    dense = len(unknowns) <= DENSE_UNKNOWNS and is_small(seasons.grid)
    if slow := lifetimes > SLOW_SEASONS and not dense:
        average = seasons.on_average(slow=True)
    steady = find_disease_free(average, _rescaled_steady_state(like, average) if like else None)
    steady = local_equilibrium(average) if steady is None or not steady.any() else steady
    generation = NextGeneration(average, steady, like=like)
    guess = generation.radius
    start = math.log(guess) if 0 < guess < math.inf else 0.0
    if dense or not guess:
        state = seasons.disease_free(steady)
        if not (guess and state.any()):
            return 0.0
        return _r0_by_bracketing(_growth_by_matrices(seasons, state, unknowns), start, 0.1, 1e-8)

    orbit, cases = OrbitSearch(seasons.grid, steady), generation.time_spent()
    faint = FaintInfection(seasons, orbit, cases, lifetimes)
    infections = average.linearised(steady).infections(cases).sum() / cases.sum() * seasons.period
    if slow:
        faint.lead_in(start)
    while True:
        root = _r0_by_secants(faint.growth, start, infections)
        if not orbit.state.any():
            return 0.0
        root = root or _r0_by_bracketing(faint.growth, start, 0.05, MAP_TOLERANCE)
        if orbit.settled:
            return root


def _rescaled_steady_state(known: NextGeneration, snapshot: Snapshot) -> Array | None:
    """Return a known steady state, rescaled, if the rates differ only in capacity; else None."""
    old, new = known.snapshot.rates, snapshot.rates
    if old.shape != new.shape or new.shape[1] > 1 or known.state.shape[2:] != snapshot.grid.shape:
        return None
    factor = old[..., CROWDING_PROCESSES].sum() / (new[..., CROWDING_PROCESSES].sum() or math.inf)
    by_process = np.where(np.isin(np.arange(new.shape[-1]), CROWDING_PROCESSES), factor, 1)
    return factor * known.state if factor and np.allclose(old, by_process * new, atol=0) else None


def _r0_by_secants(growth: Growth, start: float, slope: float) -> float | None:
    """Find R0 by the secant method from exp(start); return None if it does not converge quickly.

    Growth is almost linear in transmission, with about this `slope`.
    """
    now, value, measured = math.exp(-start), growth(start), False
    for attempt in range(MOST_SECANTS if 0 < slope < math.inf else 0):
        step = float(np.clip(-value / slope, -now / 2, now))
        if abs(step) < now * MAP_TOLERANCE * (1 / SLOPE_ERROR if measured else 1 / 4):
            return 1 / (now + step)
        now, before = now + step, value
        value = growth(-math.log(now))
        if abs(value) >= abs(before):
            return None
        if abs(step) > now * MAP_TOLERANCE / SLOPE_ERROR:  # or noise would swamp the difference
            slope, measured = (value - before) / step, attempt > 0 or abs(step) < now * SLOPE_ERROR
    return None


def _r0_by_bracketing(growth: Growth, start: float, stride: float, tolerance: float) -> float:
    """Find R0 by bracketing the root of `growth` from exp(start), and then Brent's method."""
    value, near = cache(growth), start
    stride = math.copysign(stride, value(near))
    while abs(near - start) < WIDEST:
        far = near + stride
        if value(near) * value(far) <= 0:
            return math.exp(brentq(value, near, far, xtol=tolerance))
        near, stride = far, 3 * stride
    return math.inf if stride > 0 else 0.0


def _growth_by_matrices(seasons: PeriodicEquations, orbit: Array, unknowns: Unknowns) -> Growth:
    """Return the function that gives the log Floquet multiplier, from dense monodromy matrices.

    It multiplies the exponentials of the Jacobian along the orbit, and the pulses' matrices.
    """
    edges, solver = _cut_period(seasons), seasons.solver(orbit)
    middles, lengths, states = (edges[:-1] + edges[1:]) / 2, np.diff(edges), []
    for time in middles.tolist():
        solver.advance(time, horizon=seasons.period)
        states.append(solver.state)
    along = np.concatenate(states, axis=1)

    def jacobians(transmission: float) -> Array:
        """Return the Jacobian of the infected in each piece, times the length of the piece."""
        equations = seasons.equations(transmission)
        rates = equations.model.environment.rates(middles)

        def change(state: Array) -> Array:
            return equations.change(state, rates)[0]

        units = map(unknowns.unpack, np.eye(len(unknowns)))
        columns = [unknowns.pack(derivative(change, along, unit)) for unit in units]
        over_a_piece: Array = np.stack(columns, axis=-1) * lengths[:, None, None]
        return over_a_piece

    transitions = jacobians(0)
    infections, equations = jacobians(1) - transitions, seasons.equations(1)
    pulses: dict[float, Array] = {}
    for pulse in seasons.environment.pulses:
        spared = unknowns.matrix(partial(equations.after_pulse, pulse=pulse))
        pulses[pulse.time] = spared @ pulses.get(pulse.time, np.eye(len(unknowns)))

    def growth(log_divisor: float) -> float:
        """Return the log Floquet multiplier, with new infections divided by exp(log_divisor)."""
        product, total = np.eye(len(unknowns)), 0.0
        with np.errstate(all="ignore"):
            pieces = expm(transitions + infections * math.exp(-log_divisor))
        for time, piece in zip(edges.tolist(), np.nan_to_num(pieces, nan=1e300), strict=False):
            after_pulses = pulses[time] @ product if time in pulses else product
            product = np.minimum(piece, 1e300) @ after_pulses
            size = max(float(product.max()), 1e-300)
            product, total = product / size, total + math.log(size)
        return total + math.log(max(np.abs(np.linalg.eigvals(product)).max(), 1e-300))

    return growth


def _cut_period(seasons: PeriodicEquations) -> Array:
    """Return the times that cut a period into short pieces, including each break in the forcing."""
    period, environment = seasons.period, seasons.environment
    for_events = 0.1 / (fastest_rate(seasons.grid.model) or 1e-300)
    quick = min(environment.time_scale / STEPS_IN_A_CHANGE, for_events)
    longest = max(min(period / FEWEST_PIECES, quick), period / MOST_PIECES)
    breaks = [0.0, *(time for time in environment.breaks if 0 < time < period), period]
    parts = [
        np.linspace(start, end, math.ceil((end - start) / longest), endpoint=False)
        for start, end in pairwise(breaks)
    ]
    return np.append(np.concatenate(parts), period)
