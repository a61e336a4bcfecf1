"""Building the tables of the events, in Python, from a model's biology and landscape."""

import numpy as np
from numpy.typing import NDArray

from abm.engine.events.rate_laws import (
    BASELINE,
    COLUMNS,
    MAX_EXITS,
    PER_CROWDING,
    PER_EXIT,
    PER_FORCE,
    bound_weights,
)
from abm.engine.machine.simd import SHORT_TABLE, padded
from abm.engine.structures import (
    Array,
    Land,
    NeighbourWeights,
    Outcomes,
    Rules,
    Schedule,
    ScreeningTables,
)
from abm.scenario.biology import Process
from abm.scenario.model import Model

HOSTILE = 0.5  # a cell is hostile above this chance of death by crowding, which is then capped
SAMPLED_CAPACITIES = 10_000  # the levels of 1/K are chosen from about this many cells
# These rates multiply a density, whereas the kernels count mice.
PER_DENSITY = [
    Process.CROWDING,
    Process.BIRTH_CROWDING,
    Process.CONTACT,
    Process.SHEDDING,
    Process.CROWDED_EMIGRATION,
    Process.SETTLEMENT_CROWDING,
]
NOT_RATES = [Process.BIRTH_CROWDING, Process.SETTLEMENT_CROWDING]  # they scale another rate


def build_rules(model: Model, virus: Array) -> Rules:
    """Return the tables that events depend on. The kernels change `virus` in place."""
    classes, biology = model.classes, model.biology
    by_neighbour = neighbour_weights(model)
    group, land = _census_groups(model, by_neighbour), _build_land(model)
    class_of_group = np.unique(group, return_index=True)[1]
    neighbours = NeighbourWeights._make(
        padded(weights[:, class_of_group].T, np.float32) for weights in by_neighbour
    )
    kinds, cumulative = _list_outcomes(biology.becomes)
    return Rules(
        species=classes.species_index.astype(np.uint8),
        group=group,
        harmonic=biology.harmonic,
        counts_residents=bool(biology.residents.any()),
        contact_power=float(biology.contact_exponent - 1),
        self_mixing=padded(neighbours.mixing[group, np.arange(len(group))], np.float32),
        reference_mice=float(biology.reference_density * model.mice_per_density),
        class_of_group=class_of_group.astype(np.uint8),
        neighbours=neighbours,
        screening=_build_screening(model, neighbours, group, land),
        outcomes=Outcomes(
            kinds=kinds,
            cumulative=cumulative,
            litter_size=np.ascontiguousarray(biology.litter_size, float),
            infected=np.ascontiguousarray(classes.infected),
            rehomes=np.ascontiguousarray(model.movement.rehomes),
            infected_births=bool(biology.becomes[Process.BIRTH][:, classes.infected].any()),
        ),
        land=land,
        virus=virus,
    )


def _list_outcomes(becomes: Array) -> tuple[NDArray[np.uint8], Array]:
    """Return the `kinds` and the `cumulative` probabilities of `Outcomes`."""
    possible = np.flatnonzero(becomes != 0)
    rows, new_kinds = np.divmod(possible, becomes.shape[2])
    option = np.arange(len(rows)) - np.searchsorted(rows, rows)
    shape = (*becomes.shape[:2], option.max(initial=0) + 1)
    kinds, chances, places = np.zeros(shape, np.uint8), np.zeros(shape), rows * shape[2] + option
    kinds.flat[places], chances.flat[places] = new_kinds, becomes.flat[possible]
    cumulative = chances.cumsum(-1)
    cumulative[cumulative == cumulative[..., -1:]] = 1  # so that rounding leaves no gap below 1
    return kinds, cumulative


def tabulate_chances(model: Model, step: float, starts: Array, first_step: int = 0) -> Schedule:
    """Return rate × step, for steps from number `first_step` on that begin at the times `starts`.

    Densities are converted to counts: crowding, contact and shedding are per mouse, a birth is a
    whole litter, and immigration is the mean number of arrivals in a cell. After the processes come
    the terms of the screening's bound, which assume that all exits are open and that every
    neighbour is the strongest competitor. Its term for contact is the most that a class receives,
    as a share of `ScreeningTables.source_weight`, from any source.
    """
    biology, environment = model.biology, model.environment
    per_rate = np.full(biology.rates.shape, float(step))  # [class, process]
    per_rate[:, NOT_RATES] = 1
    per_rate[:, PER_DENSITY] /= model.mice_per_density
    per_rate[:, Process.BIRTH] /= biology.litter_size
    per_rate[:, Process.IMMIGRATION] *= model.mice_per_density
    weights = bound_weights(biology.harmonic)  # [process, term]
    per_term = np.ones((len(per_rate), COLUMNS - BASELINE))  # [class, term]
    per_term[:, PER_CROWDING - BASELINE] = biology.competition.max(1)
    strongest = np.maximum(biology.contact.max(0), np.finfo(float).tiny)  # by source
    per_term[:, PER_FORCE - BASELINE] = (biology.contact / strongest).max(1)
    per_term[:, PER_EXIT - BASELINE] = MAX_EXITS

    processes, constant = environment.forced_processes, environment.unforced * per_rate
    constant[..., processes] = 0
    constant_terms = constant @ weights * per_term
    forced = environment.rates(starts, step, processes) * per_rate[:, processes]
    terms = np.flatnonzero(weights[processes].any(0))
    forced_terms = np.tensordot(forced, weights[processes][:, terms], 1) * per_term[:, terms]
    forced = np.concatenate([forced, forced_terms + constant_terms[..., terms]], axis=-1)
    by_entry = forced.reshape(len(starts), constant[..., 0].size, -1 if processes else 0)
    return Schedule(
        constant=np.concatenate([constant, constant_terms], axis=-1),
        columns=np.array([*processes, *(BASELINE + terms)], dtype=np.int64),
        forced=np.ascontiguousarray(by_entry.transpose(0, 2, 1)),
        first_step=first_step,
    )


def neighbour_weights(model: Model) -> NeighbourWeights:
    """Return a neighbour's weights as [class, neighbour's class]. Unneeded weights are zero."""
    classes, biology = model.classes, model.biology
    mates = classes.same_species * float(biology.harmonic)
    mixing = biology.mixes_with * (biology.contact_exponent != 1)
    adult, male = mates * classes.where("adult"), mates * classes.where("adult", "male")
    return NeighbourWeights(
        biology.competition, biology.contact, adult, male, mixing, biology.residents
    )


def _census_groups(model: Model, weights: NeighbourWeights) -> NDArray[np.uint8]:
    """Return each class's census group. Classes share one if they affect their cell alike."""
    shedding = model.biology.rates[:, Process.SHEDDING]
    forced_apart = model.classes.species_index * (shedding > 0)
    effects = np.vstack([*weights, shedding, forced_apart])
    seen_as = list(map(tuple, effects[np.ptp(effects, axis=1) > 0].T.tolist()))
    groups = sorted(set(seen_as))
    return np.array([groups.index(effect) for effect in seen_as], dtype=np.uint8)


def _build_screening(
    model: Model, neighbours: NeighbourWeights, group: NDArray[np.uint8], land: Land
) -> ScreeningTables:
    """Return the tables from which the screening bounds a mouse's chance of an event."""
    biology, infects = model.biology, np.asarray(neighbours.contact.any(1))
    factor = np.ones(33)
    if biology.contact_exponent != 1:
        # Entry j covers counts from 2^j to 2^(j+1), which may or may not include the mouse itself.
        least = 2.0 ** np.arange(len(factor))
        others = np.array([np.maximum(least - 1, 1), 2 * least])
        share = others / (biology.reference_density * model.mice_per_density)
        factor = (share ** (biology.contact_exponent - 1)).max(0)
    capacity_level, max_inverse_capacity = _quantise(land.inverse_capacity)
    if not land.capacity_stride:
        max_inverse_capacity = land.inverse_capacity[model.classes.species_index, 0]
    with np.errstate(over="ignore"):
        return ScreeningTables(
            infects=infects,
            is_source=padded(infects[group], np.uint32),
            source_weight=neighbours.contact.max(1),
            max_contact_factor=padded(factor, np.float32),
            level=capacity_level,
            max_inverse_capacity=padded(max_inverse_capacity, np.float32),
        )


def _quantise(values: Array) -> tuple[NDArray[np.uint8], Array]:
    """Round values up to a few quantiles. Return each value's level, and the top of each level.

    A map of one-byte levels takes an eighth as much of the CPU cache as the values.
    """
    sample = np.sort(values.flat[:: 1 + values.size // SAMPLED_CAPACITIES])
    tops = np.append(sample[np.arange(1, SHORT_TABLE) * len(sample) // SHORT_TABLE], values.max())
    level = np.zeros(values.shape, dtype=np.uint8)
    for top in tops[:-1]:
        level += values > top
    return level, tops


def _build_land(model: Model) -> Land:
    """Return each cell's zone, inverse capacity and exits, and the cells open to immigrants."""
    landscape, environment = model.landscape, model.environment
    zone_cells, zone_start = np.zeros(0, dtype=np.int64), np.zeros(1, dtype=np.int64)
    if model.biology.rates[:, Process.IMMIGRATION].any():
        cells = np.flatnonzero(landscape.full(landscape.habitat))
        zones = landscape.full(environment.zone).ravel()[cells]
        zone_cells = cells[np.argsort(zones, stable=True)]
        zone_start = np.append(0, np.bincount(zones, minlength=environment.zones).cumsum())
    inverse_capacity = _inverse_capacity(model)
    return Land(
        zones=int(environment.zones),
        zone=environment.zone.flatten(),
        zone_stride=int(environment.zone.size > 1),
        inverse_capacity=np.require(inverse_capacity, requirements=["C", "W"]),
        capacity_stride=int(inverse_capacity.shape[1] > 1),
        first_cell=padded(model.classes.species_index * inverse_capacity.shape[1], np.uint32),
        exits=_count_exits(model),
        zone_cells=zone_cells.astype(np.uint32),
        zone_start=zone_start,
    )


def _inverse_capacity(model: Model) -> Array:
    """Return 1/K as [species, cell], with a single column if it is uniform over the habitat."""
    landscape = model.landscape
    by_cell = landscape.inverse_capacity.reshape(len(model.classes.species), -1)
    highest: Array = by_cell.max(1, keepdims=True)
    return highest if ((by_cell == highest) | ~landscape.habitat.ravel()).all() else by_cell


def _count_exits(model: Model) -> NDArray[np.uint8]:
    """Count each cell's adjacent habitat cells, or return an empty array without patch exchange.

    The count must agree with `grid.adjacent_cell`, which finds none along an axis of one cell.
    """
    landscape = model.landscape
    if not model.biology.rates[:, Process.EXCHANGE].any():
        return np.zeros(0, dtype=np.uint8)
    habitat = landscape.full(landscape.habitat).astype(np.uint8)
    wide = np.pad(habitat, 1, "wrap") if landscape.periodic else np.pad(habitat, 1)
    along_x, along_y = wide[1:-1, :-2] + wide[1:-1, 2:], wide[:-2, 1:-1] + wide[2:, 1:-1]
    exits: NDArray[np.uint8] = along_x * (habitat.shape[1] > 1) + along_y * (len(habitat) > 1)
    return exits.ravel()
