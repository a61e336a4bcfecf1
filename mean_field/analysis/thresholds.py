"""R0, and the thresholds at which an infection persists: capacity, contact rate and patch width.

R0 is the spectral radius of the next-generation operator F V⁻¹ at the disease-free state. F makes
new infections: by contact, from the reservoir, and by birth to an infected mother. V is
`Transitions`. Shedding is part of V, so R0 counts the mice that one mouse infects by any route.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import linalg

from abm.errors import InputError
from abm.notes import log_notes
from abm.scenario.fields import Region
from abm.scenario.landscape import Landscape
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from mean_field.analysis.equilibria import disease_free_at_capacity, find_disease_free, find_endemic
from mean_field.analysis.linear_solvers import Transitions
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.equations.balance import Linearised
from mean_field.equations.resolution import SMALL_SYSTEM
from mean_field.equations.state import Array
from mean_field.notes import MeanFieldNote

PROPORTIONAL = 1e-8  # the relative difference within which two operators count as proportional
INFINITE_R0 = 1e10  # a larger R0 means that mice stay infectious for ever

WIDEST_FACTOR = 1e9  # a root is sought within this factor of the first guess


def r0(scenario: Source | Model, *, at: float | None = None) -> float:
    """Return the basic reproduction number: an infection can invade if it is above 1.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out. Under seasons this is no threshold: see `r0_periodic` in `analyze`.
    """
    snapshot = infection_snapshot(scenario, at).without_imports()
    return reproduction_number(snapshot, disease_free_state(snapshot))


def infection_snapshot(scenario: Source | Model, at: float | None) -> Snapshot:
    """Freeze a scenario's rates and log its notes. Raise InputError if it has no infection."""
    model = freeze_forcing(scenario, at)
    if model.scenario.infection is None:
        raise InputError("The scenario has no [infection] table. Add one with a contact_rate.")
    snapshot = Snapshot.of(model)
    log_notes(snapshot.notes)
    return snapshot


def disease_free_state(snapshot: Snapshot) -> Array:
    """Return the disease-free equilibrium, or raise InputError if there is none."""
    state = find_disease_free(snapshot)
    if state is None:
        raise InputError(str(MeanFieldNote.NO_DISEASE_FREE_STATE()))
    return state


def reproduction_number(snapshot: Snapshot, state: Array, among: Array | bool = True) -> float:
    """Return R0 at a disease-free state, counting only the cases `among` some compartments."""
    return NextGeneration(snapshot, state, among).radius


def endemic_state(snapshot: Snapshot, disease_free: Array) -> Array | None:
    """Return the steady state with infection; None if it cannot persist, or none is found."""
    persists = snapshot.has_outside_infection or reproduction_number(snapshot, disease_free) > 1
    return find_endemic(snapshot, disease_free) if persists else None


class NextGeneration:
    """The next-generation operator F V⁻¹ at a disease-free state, for cases `among` some classes.

    If it proves to be a multiple of the operator `like`, that one's eigenvalue is rescaled instead
    of solving for a new one.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        state: Array,
        among: Array | bool = True,
        like: "NextGeneration | None" = None,
    ) -> None:
        self.snapshot, self.state, self._like = snapshot, state, like
        infected = snapshot.rows.infected
        entering = np.zeros(len(infected), dtype=bool)
        for event in snapshot.equations.events:
            if event.infections.any():
                entering[event.targets] = True
        self._unknowns = snapshot.unknowns(entering & infected & among & state.any())

    def __call__(self, cases: Array) -> Array:
        """Return the next generation of cases that these cases cause."""
        return self._linearised.infections(self._transitions.solve(cases))

    @property
    def radius(self) -> float:
        """The spectral radius, which is R0."""
        return self._eigenpair[0]

    def time_spent(self) -> Array:
        """Return the time that the dominant eigenvector's cases spend in each class and home."""
        return self._transitions.solve(self._unknowns.unpack(self._eigenpair[1]))

    @cached_property
    def _transitions(self) -> Transitions:
        """The operator V among the infected compartments."""
        return Transitions(self.snapshot, self.state, self.snapshot.rows.infected)

    @cached_property
    def _linearised(self) -> Linearised:
        """The Jacobian at the disease-free state, whose new infections are F."""
        return self.snapshot.linearised(self.state)

    @cached_property
    def _probe(self) -> Array:
        """The next generation of a fixed random vector of cases, for comparing two operators."""
        cases = np.random.default_rng(0).random(len(self._unknowns))
        offspring: Array = self._unknowns.operator(self) @ cases
        return offspring

    @cached_property
    def _eigenpair(self) -> tuple[float, Array]:
        """The dominant eigenvalue and its eigenvector of cases."""
        unknowns, like, none = self._unknowns, self._like, (0.0, np.zeros(0))
        if not len(unknowns):
            return none
        comparable = like and len(like._unknowns) == len(unknowns) > SMALL_SYSTEM
        if like and comparable and 0 < like.radius < math.inf:
            factor = float(self._probe.sum() / like._probe.sum())
            if np.allclose(self._probe, factor * like._probe, rtol=PROPORTIONAL, atol=0):
                return factor * like.radius, like._eigenpair[1]
        if len(unknowns) <= SMALL_SYSTEM:
            values, vectors = np.linalg.eig(unknowns.matrix(self))
        else:
            operator = unknowns.operator(self)
            guess = operator @ np.ones(len(unknowns))
            if not (operator @ guess).any():
                return none
            values, vectors = linalg.eigs(operator, 1, which="LR", v0=guess, tol=1e-5)
        radius, cases = float(np.abs(values).max()), np.abs(vectors[:, np.abs(values).argmax()])
        return radius if radius < INFINITE_R0 else math.inf, cases


class Threshold(NamedTuple):
    """R0, and the capacity at which R0 is 1. A value that is not defined is None."""

    r0: float | None = None  # the basic reproduction number
    critical_factor: float | None = None  # on the capacity of every host species, for an R0 of 1
    critical_capacity: float | None = None  # the hosts' mean capacity in force, times that factor
    r0_periodic: float | None = None  # R0 under forcing that repeats, where that was sought


class Invasion:
    """Whether an infection can invade a model's disease-free state, at the rates of time `at`.

    Attributes:
        snapshot: The equations at those rates, or at the unforced ones if `at` is None.
        isolated: The same equations without outside infection, to which the rest refers.
        capacities: Each species' capacity at that time, averaged over the habitat.
        host_capacity: The total of those of the hosts.
        disease_free: The steady state without infection; None if none was found.
        generation: The next-generation operator; None without that state or without an infection.
        threshold: R0 and the critical capacity.
    """

    def __init__(self, model: Model, at: float | None) -> None:
        self.snapshot = Snapshot.of(freeze_forcing(model, at))
        self.isolated = self.snapshot.without_imports()
        self.capacities = _capacities_at(model, at)
        self.host_capacity = float(self.capacities[model.hosts].sum())
        self.disease_free = find_disease_free(self.isolated)
        self.generation: NextGeneration | None = None
        self.threshold = Threshold()
        if self.disease_free is not None and model.scenario.infection is not None:
            self.generation = NextGeneration(self.isolated, self.disease_free)
            factor, capacity = _critical_factor(self.generation), self.host_capacity
            critical = factor * capacity if factor and capacity < math.inf else None
            self.threshold = Threshold(self.generation.radius, factor, critical)

    def critical_density(self) -> float | None:
        """Return the hosts' disease-free density at the critical capacity."""
        snapshot, factor = self.isolated, self.threshold.critical_factor
        if not factor or self.disease_free is None:
            return None
        state = disease_free_at_capacity(snapshot, self.disease_free, factor)
        return None if state is None else float(snapshot.means(state)[snapshot.hosts].sum())


def find_threshold(model: Model) -> Threshold:
    """Return R0 and the critical capacity at the unforced rates, without outside infection."""
    return Invasion(model, None).threshold


def _capacities_at(model: Model, at: float | None) -> Array:
    """Return each species' capacity, averaged over the habitat: at a time, or unforced."""
    landscape, environment, totals = model.landscape, model.environment, []
    for kind, capacity in zip(model.classes.first_of_species, landscape.capacity, strict=True):
        factor = 1 if at is None else environment.capacity_factor(at, kind)[0][environment.zone]
        totals.append(landscape.total(capacity * factor))
    return np.array([total / landscape.habitat_cells for total in totals])


def _critical_factor(generation: NextGeneration) -> float | None:
    """Return the factor on the hosts' capacities at which R0 is 1."""
    if not 0 < generation.radius < math.inf:
        return None

    def excess(factor: float) -> float:
        """Return R0 − 1 with the hosts' capacities multiplied by a factor."""
        steady = disease_free_at_capacity(generation.snapshot, generation.state, factor)
        if steady is None:
            return math.nan
        scaled = generation.snapshot.with_capacity(factor)
        return NextGeneration(scaled, steady, like=generation).radius - 1

    return _rising_root(excess, 1 / generation.radius)


def _rising_root(function: Callable[[float], float], guess: float) -> float | None:
    """Return the positive root of an increasing function, searching from a guess; or None."""
    value = cache(function)
    if abs(value(guess)) < 1e-7:
        return guess
    near, stride = guess, 2.0 if value(guess) < 0 else 0.5
    while 1 / WIDEST_FACTOR < (far := near * stride) / guess < WIDEST_FACTOR:
        if value(near) * value(far) <= 0:
            return float(brentq(value, near, far, xtol=1e-300, rtol=1e-7))
        near, stride = far, stride**1.5
    return None


def r0_from_seroprevalence(
    scenario: Source, seroprevalence: float, *, at: float | None = None
) -> float:
    """Return the R0 at which the endemic state has this share of seropositive hosts.

    All rates of contact and uptake are scaled together to reach it; the rest stays as it is.
    Vaccinated mice count as seropositive.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        seroprevalence: The share to reach, between 0 and 1.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.
    """
    if not 0 < seroprevalence < 1:
        raise InputError(
            f"seroprevalence = {seroprevalence:g} is not between 0 and 1. Write 16% as 0.16."
        )
    snapshot = infection_snapshot(scenario, at)
    isolated, classes = snapshot.without_imports(), snapshot.model.classes
    disease_free = disease_free_state(isolated)
    number = reproduction_number(isolated, disease_free)
    hosts = snapshot.hosts
    seropositive = hosts & snapshot.rows.padded(classes.seropositive)

    def excess(factor: float) -> float:
        """Return the seroprevalence minus its target, with transmission multiplied by a factor."""
        state = endemic_state(snapshot.with_contact(factor), disease_free)
        state = disease_free if state is None else state
        return float(state[seropositive].sum() / state[hosts].sum()) - seroprevalence

    guess = 1 / (number * (1 - seroprevalence)) if 0 < number < math.inf else None
    factor = _rising_root(excess, guess) if guess else None
    if factor is None or abs(excess(factor)) > 1e-4:
        raise InputError(
            f"No multiple of infection.contact_rate gives a steady seroprevalence of "
            f"{seroprevalence:g} in this scenario. Check the value, and the rates of onset, "
            "death, import and vaccination."
        )
    return reproduction_number(isolated.with_contact(factor), disease_free)


def smallest_refugium(scenario: Source, *, patch: int = 0, at: float | None = None) -> float:
    """Return the least width of one of `habitat.patches` at which R0 is above 1.

    The patch keeps its centre and grows a cell at a time. The width is a disc's diameter, a
    river's width, or the side of a square; a rectangle that crosses the grid stays a strip.
    A rectangle that meets an edge of the map grows away from it.
    It is 0 if the infection needs no such patch, and infinite if none is wide enough.
    A patch with a `preference` is refused, because R0 need not rise with its width.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        patch: Which of `habitat.patches` to resize, counted from 0.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.
    """
    scenario = load_scenario(scenario)
    patches = scenario.habitat.patches
    if not 0 <= patch < len(patches):
        raise InputError(
            f"patch = {patch}, but the scenario has {len(patches)} habitat.patches, numbered "
            "from 0. Add the refugium as a patch."
        )
    if patches[patch].preference is not None:
        raise InputError(
            f"habitat.patches.{patch} has a `preference`, so R0 need not rise with its width, and "
            "the smallest refugium cannot be searched for. Remove that key, or use `sweep`."
        )
    landscape, key = build_model(scenario).landscape, f"habitat.patches.{patch}"
    anywhere = {"initial.region": None, "initial.infected_region": None}

    def sustains_infection(cells: int) -> bool:
        """Return whether R0 is above 1 with the patch this many cells wide; 0 removes it."""
        region = _resize_region(patches[patch].region, cells, landscape) if cells else None
        changes = {f"{key}.region": region} if cells else {key: None}
        return r0(load_scenario(scenario, anywhere | changes), at=at) > 1

    elsewhere = len(patches) > 1 or scenario.habitat.capacity != 0
    if elsewhere and sustains_infection(0):
        return 0.0
    low, high = 0, 1
    while not sustains_infection(high):
        if high > 3 * max(landscape.shape):
            return math.inf
        low, high = high, 2 * high
    return bisect_left(range(high), True, low + 1, key=sustains_infection) * landscape.cell_size


def _resize_region(region: Region, cells: int, landscape: Landscape) -> dict[str, Any]:
    """Return the scenario table of a region with the same centre, and this width in cells."""
    size, width = landscape.cell_size, cells * landscape.cell_size
    if region.river:
        return {"river": region.river, "width": width}

    def edge(axis: int, centre: float) -> float:
        """Return the low edge of the new width about a centre, rounded to a line of the grid."""
        origin = landscape.origin[axis]
        return origin + size * math.floor((centre - width / 2 - origin) / size + 0.5)

    if region.disc:
        return {"disc": [*(edge(a, region.disc[a]) + width / 2 for a in (0, 1)), width / 2]}
    assert region.rectangle
    corners = list(region.rectangle)
    crosses = [
        corners[axis] <= centres[0] and centres[-1] <= corners[axis + 2]
        for axis, centres in enumerate(landscape.centres())
    ]
    for axis in (0, 1):
        if not crosses[axis] or (all(crosses) and landscape.shape[1 - axis] > 1):
            first, spare = landscape.origin[axis], landscape.shape[1 - axis] * size - width
            low = edge(axis, (corners[axis] + corners[axis + 2]) / 2)
            corners[axis] = max(first, min(low, first + spare))
            corners[axis + 2] = corners[axis] + width
    return {"rectangle": corners}
