"""Choosing the length of the step from a model's rates, so that each record ends a step.

Density-dependent rates are estimated in a sample of cells. The cells with the highest rates, which
hold a twentieth of the mice, are ignored: a few hostile cells must not shorten the step everywhere.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # It loads a subpackage on first use, so most runs never pay for one.
from numpy.typing import NDArray

from abm import limits
from abm.engine.events.rate_laws import Surroundings, rate_laws
from abm.engine.movement.preference import build_preference, sharp_cells
from abm.engine.notes import StepNote
from abm.engine.structures import Array
from abm.errors import InputError
from abm.formatting import number
from abm.notes import Note
from abm.results.layout import Layout
from abm.scenario.biology import Process
from abm.scenario.environment import DIVIDED_BY_CAPACITY
from abm.scenario.model import Model

Cells = tuple[NDArray[np.intp], ...]  # row indices and column indices

CHANCE_OF_THE_FASTEST = 0.02  # the target for rate × step; the dynamics err by about half of this
CHANCE_AT_THE_PEAK = 0.3  # the target for a mouse's summed chances at the worst moment
MAX_SHORTENING = 20  # the most that a peak shortens the step; beyond it, the engine caps chances
STEPS_IN_A_TIME_SCALE = 5  # of the forcing
COARSE_CHANCE = 0.5  # summed chances above this get a warning
SLACK = 1e-9  # the tolerance for rounding error when counting steps
SAMPLED_CELLS = 2_000
SHARE_OF_MICE = 0.95  # the step must suit the cells that hold this share of the mice
SAMPLED_NEIGHBOURS = 9  # on each axis, in the ground from which mice gather into a cell
SAME_OUTCOME = {Process.DEATH: Process.CROWDING, Process.EMIGRATION: Process.CROWDED_EMIGRATION}


class StepTooLong(InputError):
    """A mouse's chance of an event in one `run.step` would exceed 1. The step must be shorter."""


@dataclass(frozen=True)
class Clock:
    """The steps of a run, and the conversion between step numbers and times."""

    step: float
    last_step: float  # shorter than `step` if that does not divide the duration
    record_steps: NDArray[np.int64]  # by record: the number of steps before it
    duration: float
    notes: tuple[Note, ...]

    @property
    def steps(self) -> int:
        """The number of steps in the run."""
        return int(self.record_steps[-1])

    def time(self, step: int) -> float:
        """Return the simulated time after `step` steps, rounded to 13 digits."""
        return self.duration if step >= self.steps else float(f"{step * self.step:.13g}")

    def step_during(self, time: float) -> int:
        """Return the index of the step that contains a time, or `steps` from the run's end on."""
        within = min(math.floor(min(time, self.duration) / self.step + 1e-6), self.steps - 1)
        return within if time < self.duration else self.steps

    def step_at(self, time: float) -> int:
        """Return the number of steps after which the clock is nearest to a time."""
        return self.steps if time >= self.duration else min(round(time / self.step), self.steps)


@dataclass(frozen=True)
class RateBounds:
    fastest: float  # the largest rate of any one kind of event, at the equilibrium density
    total: float  # the largest sum of a mouse's rates there, with one more neighbour than usual
    peak: float  # that sum at the worst moment: at the start, in a sudden drought or under a cull


def plan_clock(model: Model, layout: Layout, bounds: RateBounds) -> Clock:
    """Choose the step or check the user's, then shorten it to divide the time between records."""
    run, notes = model.scenario.run, []
    accurate = CHANCE_OF_THE_FASTEST / bounds.fastest if bounds.fastest else run.duration
    safe = CHANCE_AT_THE_PEAK / bounds.peak if bounds.peak else run.duration
    chosen = min(
        accurate,
        max(safe, accurate / MAX_SHORTENING if bounds.fastest else 0),
        _limit_from_forcing_and_barriers(model),
    )
    if run.step and run.step * bounds.total > 1:
        raise StepTooLong(
            f"run.step = {run.step:g} is too long: a mouse's rates sum to about "
            f"{number(bounds.total)}, and rate × step is a probability. Use less than "
            f"{number(1 / bounds.total, 2)}, or leave run.step out to get {number(chosen, 2)}."
        )

    wanted, every = run.step or chosen, layout.record_every
    hint = "Shorten run.duration, or look for a rate that is far too high."
    limits.check_limit("steps", run.duration / wanted, limits.STEPS, hint)
    in_a_record = max(1, math.ceil(every / wanted - SLACK))
    step = every / in_a_record
    if run.step and not math.isclose(step, run.step):
        notes.append(StepNote.SHORTENED_FOR_RECORDS(step=step))
    if step * bounds.total > COARSE_CHANCE:
        notes.append(StepNote.COARSE_STEP(step=step, chance=step * bounds.total))

    whole_records = len(layout.times) - 2
    rest = run.duration - whole_records * every
    in_the_last = max(1, math.ceil(rest / step - 1e-6))
    last_step = rest - (in_the_last - 1) * step
    record_steps = np.arange(len(layout.times), dtype=np.int64) * in_a_record
    record_steps[-1] = record_steps[-2] + in_the_last
    last_step = step if math.isclose(last_step, step, rel_tol=1e-5) else last_step
    return Clock(step, last_step, record_steps, run.duration, tuple(notes))


def _limit_from_forcing_and_barriers(model: Model) -> float:
    """Return the longest step that resolves the forcing and, among barriers, moves a home one cell.

    The walk is exact for any step, but a longer one makes more mice take the slow hop-by-hop path.
    An edge of preference that is sharp for any step counts as a barrier.
    """
    longest = model.environment.time_scale / STEPS_IN_A_TIME_SCALE
    diffusion = float(model.movement.home_diffusion.max())
    if diffusion and (not model.landscape.habitat.all() or _has_sharp_edges(model)):
        longest = min(longest, model.landscape.cell_size**2 / (2 * diffusion))
    return longest


def _has_sharp_edges(model: Model) -> bool:
    """Return whether the habitat preference has edges that are sharp however short the step is."""
    return bool(sharp_cells(build_preference(model, 0), model.landscape.periodic).any())


def estimate_rate_bounds(model: Model) -> RateBounds:
    """Estimate the highest event rates that a mouse will meet, which limit the length of a step.

    Infection is taken at its worst: every neighbour is infectious, at the larger of the initial and
    the equilibrium density, or at the density to which mice gather in preferred habitat.
    """
    landscape, start, classes = model.landscape, model.start, model.classes
    cells, distinct_index = _distinct_cells(model, _sample_of_cells(model))

    def at_cells(values: NDArray[np.generic]) -> Array:
        """Return a map's values in the distinct sampled cells."""
        return np.asarray(landscape.full(values)[cells], dtype=float)

    zone = at_cells(model.environment.zone).astype(int)
    by_zone, least_capacity, most_capacity, mean_decay = _forcing_extremes(model)
    initial = np.column_stack([at_cells(total) for total in start.totals])  # [cell, species]
    settled = np.column_stack([at_cells(density) for density in start.equilibrium])
    if landscape.preference is not None:
        initial = np.maximum(initial, _gathered(model, cells, start.totals))
        settled = np.maximum(settled, _gathered(model, cells, start.equilibrium))
    settled = np.where(np.isinf(settled), initial.max(0), settled)
    inverse_capacity = [at_cells(values) for values in landscape.inverse_capacity]
    inverse = np.column_stack(inverse_capacity)[:, classes.species_index]  # [cell, class]
    highest = np.maximum(initial, settled * most_capacity[zone][:, classes.first_of_species])
    weights = (highest.sum(1) + 1e-300)[distinct_index]
    cell_rates = np.moveaxis(by_zone, -1, 0).take(zone, axis=1)  # [process, cell, class]
    exits = sum(min(size - 1 + (landscape.periodic and size > 1), 2) for size in landscape.shape)
    virus_lifetime = 1 / np.maximum(mean_decay[zone], 1 / model.scenario.run.duration)

    def rates(densities: Array, extra_mice: float, capacity_factor: Array | float) -> Array:
        """Return rates as [process, cell, class], at a density plus `extra_mice` neighbours."""
        extra, shedding = extra_mice / model.mice_per_density, cell_rates[Process.SHEDDING]
        rivals = densities @ model.biology.competition[:, classes.first_of_species].T
        shed = (highest * _worst_by_species(model, shedding)).sum(1) + extra * shedding.max(1)
        local = Surroundings(
            crowding=(rivals + extra) * inverse / capacity_factor,
            force=_max_force(model, highest, extra),
            virus=(shed * virus_lifetime)[:, None],
            exits=exits * inverse / capacity_factor,
        )
        table: Array = np.maximum(
            rate_laws(cell_rates, local), rate_laws(cell_rates, Surroundings())
        )
        for process, by_crowding in SAME_OUTCOME.items():
            table[process] += table[by_crowding]
            table[by_crowding] = 0
        return table

    def upper_quantile(values: Array) -> float:
        """Return the value that is not exceeded in the cells with `SHARE_OF_MICE` of the mice."""
        values = values[distinct_index]
        if values.min() == values.max():
            return float(values[0])
        return float(np.quantile(values, SHARE_OF_MICE, weights=weights, method="inverted_cdf"))

    anywhere = np.sum(rate_laws(np.moveaxis(by_zone, -1, 0), Surroundings()), axis=0)
    worst = upper_quantile(rates(highest, 2, least_capacity[zone]).sum(0).max(1))
    return RateBounds(
        fastest=upper_quantile(rates(settled, 0, 1).max((0, 2))),
        total=upper_quantile(rates(settled, 1, 1).sum(0).max(1)),
        peak=max(worst, float(anywhere.max())),
    )


def _gathered(model: Model, cells: Cells, densities: tuple[Array, ...]) -> Array:
    """Estimate, as [cell, species], the density to which habitat preference gathers the mice.

    The mice from the ground that one covers in its life are shared out in proportion to w.
    """
    landscape, movement, rates = model.landscape, model.movement, model.biology.rates
    assert landscape.preference is not None
    exchange = (
        rates[:, Process.EXCHANGE]
        * landscape.inverse_capacity.max((1, 2))[model.classes.species_index]
    )
    diffusion = movement.home_diffusion + exchange * landscape.cell_size**2
    lifetime = 1 / np.maximum(rates[:, Process.DEATH], 1 / model.scenario.run.duration)
    spread = np.sqrt(movement.sigma**2 + 2 * diffusion * lifetime).max() / landscape.cell_size
    scores = scipy.special.ndtri((np.arange(SAMPLED_NEIGHBOURS) + 0.5) / SAMPLED_NEIGHBOURS)
    rows, columns = (
        (at[:, None] + np.round(scores * min(spread, size)).astype(int)) % size
        for at, size in zip(cells, landscape.shape, strict=True)
    )
    around, gathered = (rows[:, :, None], columns[:, None, :]), []
    for weight, density in zip(landscape.preference, densities, strict=True):
        mice = landscape.full(density)[around].sum((1, 2))
        gathered.append(mice * weight[cells] / weight[around].sum((1, 2)))
    return np.column_stack(gathered)


def _worst_by_species(model: Model, by_source: Array) -> Array:
    """Reduce effects by [row, source class] to [row, species], per unit of each species' density.

    Every mouse is taken to be in the state of infection that has the largest effect.
    """
    classes, shares = model.classes, model.start.highest_shares
    worst = by_source.reshape(len(by_source), len(shares), -1).max(2) * shares
    by_species: Array = worst.reshape(len(by_source), len(classes.species), -1).sum(2)
    return by_species


def _max_force(model: Model, density: Array, extra: float) -> Array:
    """Return the force of infection as [cell, class] if every mouse were infectious.

    `density` is [cell, species], and `extra` is an added density of the most infectious class.
    """
    biology = model.biology
    force = density @ _worst_by_species(model, biology.contact).T + extra * biology.contact.max(1)
    if biology.contact_exponent != 1:
        met = biology.mixes_with.reshape(len(model.classes), density.shape[1], -1).max(2)
        mixing = (density @ met.T + extra) / biology.reference_density
        force = force * np.where(mixing > 0, mixing, 1) ** (biology.contact_exponent - 1)
    return np.asarray(force)


def _sample_of_cells(model: Model) -> Cells:
    """Return up to `SAMPLED_CELLS` habitat cells, spread evenly over the map."""
    landscape = model.landscape
    spread = np.arange(SAMPLED_CELLS) * 0.6180339887498949 % 1  # golden ratio: avoids aliasing
    count = landscape.habitat_cells
    ranks = np.arange(count) if count <= SAMPLED_CELLS else (spread * count).astype(int)
    cells = ranks if landscape.habitat.all() else np.flatnonzero(landscape.habitat)[ranks]
    return np.unravel_index(cells, landscape.shape)


def _distinct_cells(model: Model, cells: Cells) -> tuple[Cells, NDArray[np.intp]]:
    """Return the cells that differ in zone, capacity or density, and each cell's index in them."""
    landscape, start = model.landscape, model.start
    if landscape.preference is not None:  # the density in a cell then depends on its neighbours
        return cells, np.arange(len(cells[0]))
    maps: list[NDArray[np.generic]] = [model.environment.zone, *landscape.inverse_capacity]
    maps += [*start.totals, *start.equilibrium]
    traits = np.array([landscape.full(values)[cells] for values in maps])
    order = np.lexsort(traits)
    new = np.append(True, (traits[:, order[1:]] != traits[:, order[:-1]]).any(0))
    index = np.zeros_like(order)
    index[order] = new.cumsum() - 1
    return tuple(axis[order[new]] for axis in cells), index


def _forcing_extremes(model: Model) -> tuple[Array, Array, Array, Array]:
    """Return by zone the highest rates, the least and most capacity factors, and the mean decay.

    The forcing is sampled over time, so factors that hold in separate periods are not multiplied.
    """
    environment, duration = model.environment, model.scenario.run.duration
    breaks = np.array([time for time in environment.breaks if 0 <= time < duration])
    samples = int(np.clip(8 * duration / environment.time_scale, 1, 20_000))
    times = np.concatenate([np.linspace(0, duration, samples, endpoint=False), breaks])
    rates, decay = environment.unforced.copy(), np.zeros(environment.zones)
    followed = [*{*environment.forced_processes} - {Process.DECAY}, Process.DECAY.value]
    rates[..., followed] = 0
    for part in np.array_split(times, len(times) // 256 + 1):
        batch = environment.rates(part, only=followed)
        rates[..., followed] = np.maximum(rates[..., followed], batch.max(0))
        decay += batch[:, :, 0, -1].sum(0)
    classes = model.classes
    by_species = [environment.capacity_factor(times, kind) for kind in classes.first_of_species]
    least, most = (
        extreme(by_species, axis=1).T[:, classes.species_index] for extreme in (np.min, np.max)
    )
    rates[..., DIVIDED_BY_CAPACITY] *= least[..., None]
    return rates, least, most, decay / len(times)
