"""The equilibrium and the critical capacity with the pair correction, and how they depend on σ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abm.notes import Note
from abm.progress import progress
from abm.scenario.loading import load_scenario
from abm.scenario.model import Model, build_model
from mean_field.analysis.equilibria import disease_free_at_capacity, find_endemic
from mean_field.analysis.equilibrium_summary import Equilibrium, describe_densities
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import Invasion
from mean_field.equations.state import Array, host_classes
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.limits import approximation_notes, reliability_notes
from mean_field.pairs.moments import state_groups, totals_of
from mean_field.pairs.notes import PairNote
from mean_field.pairs.steady_states import SteadyState, SteadyStates

SIGMA_FACTORS = (0.5, 1, 2, 4, math.inf)
ABOVE_THRESHOLD = (2, 5, 20)  # multiples of the uncorrected critical capacity to start from
FEW_INFECTED = 100  # mice on the map at the threshold, below which a note is given


@dataclass(frozen=True)
class PairAnalysis:
    """The results of `analyze` with the pair correction. An undefined value is None.

    Attributes:
        scale: The scenario's `run.scale`, for which the correction was computed.
        equilibrium: Where the scenario settles if it has any infection.
        variance: The variance between replicates of the density of each state, and of `all`.
        critical_capacity: The hosts' least capacity at which the infection has a steady state.
        critical_factor: The critical capacity divided by the hosts' current capacity.
        critical_density: The density of hosts at that capacity.
        by_sigma: With every home range multiplied by a `factor`, and all else as it is: the
            hosts' mean `sigma`, their `prevalence` and `density` at equilibrium, the
            `critical_capacity`, and the codes of any `warnings`. Under free diffusion, `factor`
            and `sigma` are None. Without home ranges the list is empty.
    """

    scale: float
    equilibrium: Equilibrium | None
    variance: dict[str, float] | None
    critical_capacity: float | None
    critical_factor: float | None
    critical_density: float | None
    by_sigma: list[dict[str, Any]]


class PairSearch:
    """Finds a model's critical capacity and equilibrium with pairs.

    The search starts from the threshold (`plain`) and the equilibrium (`settled`) without the
    correction, which σ does not alter. `hint` is a first guess.
    """

    def __init__(
        self, model: Model, plain: Invasion, settled: Array | None, hint: SteadyState | None = None
    ) -> None:
        self.snapshot, self._plain = Snapshot.of(model), plain
        self._settled, self._hint = settled, hint
        self._isolated = self.snapshot.without_imports()
        self._states = _steady_state_solver(self.snapshot)
        self.branch: list[SteadyState] = []
        self.critical: SteadyState | None = None
        if plain.threshold.r0:
            states = _steady_state_solver(self._isolated)
            for guess in self._guesses(states):
                self.branch, self.critical = states.branch(guess)
                if self.critical:
                    break

    @cached_property
    def equilibrium(self) -> SteadyState | None:
        """The steady state with pairs at the model's capacity, or None if none is found."""
        plain, states, guesses = self._settled, self._states, []
        if self.critical and not self.snapshot.has_outside_infection:
            if self.critical.factor > 1:
                plain = self._plain.disease_free
            else:
                falling = self.branch[:-1]
                guesses.append(min(falling, key=lambda point: abs(point.factor - 1)))
        if plain is not None:
            guesses.append(states.unpaired(plain.ravel()))
        solutions = (states.near(guess._replace(factor=1.0)) for guess in guesses)
        return next(filter(None, solutions), None)

    @cached_property
    def notes(self) -> list[Note]:
        """The warnings about the equilibrium and the critical capacity with pairs."""
        model, state, settled = self.snapshot.model, self.equilibrium, self._settled
        notes = approximation_notes(self._states.equations)
        if state and settled is not None:
            moments = state.moments(settled.ravel())
            notes += reliability_notes(model, [totals_of(model, 0, moments)])
        elif settled is not None:
            notes.append(PairNote.NO_STEADY_STATE())
        if self.critical:
            infected = self.critical.density[: len(model.classes)] @ model.classes.infected
            if (mice := infected * model.mice_per_density * model.landscape.cells) < FEW_INFECTED:
                notes.append(PairNote.SMALL_MAP_THRESHOLD(mice=mice))
        elif self._plain.threshold.critical_factor:
            notes.append(PairNote.NO_CRITICAL_CAPACITY())
        return notes

    @property
    def critical_capacity(self) -> float | None:
        """The hosts' critical capacity; None if there is none, or their capacity is infinite."""
        capacity = self._plain.host_capacity
        return self.critical.factor * capacity if self.critical and capacity < math.inf else None

    def _guesses(self, states: SteadyStates) -> Iterator[SteadyState]:
        """Yield endemic states on richer land, from which to follow the branch to the threshold."""
        disease_free, threshold = self._plain.disease_free, self._plain.threshold
        if self._hint:
            yield self._hint
        if disease_free is None or not (threshold.critical_factor or (threshold.r0 or 0) > 1):
            return
        for times in ABOVE_THRESHOLD:
            factor = times * (threshold.critical_factor or 1)
            uninfected = disease_free_at_capacity(self._isolated, disease_free, factor)
            endemic = find_endemic(self._isolated.with_capacity(factor), uninfected)
            if endemic is not None:
                yield states.unpaired(endemic.ravel(), factor)


def _steady_state_solver(snapshot: Snapshot) -> SteadyStates:
    """Return the solver of steady states with pairs for a snapshot, at any capacity."""
    equations = PairEquations(snapshot.model)
    return SteadyStates(equations, lambda factor: snapshot.with_capacity(factor).rates[0, 0])


def analyze_pairs(
    given: Model, at: float | None, plain: Invasion, settled: Array | None
) -> tuple[PairAnalysis, list[Note]]:
    """Return the analysis with pairs, repeated for narrower and wider ranges, and its notes."""
    ranging = given.landscape.cells > 1 and given.movement.sigma.any()
    factors = SIGMA_FACTORS if ranging else ()
    with progress("Analysing the pairs", max(len(factors), 1)) as advance:
        as_given, rows = PairSearch(freeze_forcing(given, at), plain, settled), []
        hint = as_given.branch[-4:][0] if as_given.critical else None
        for factor in factors:
            search = as_given
            if factor != 1:
                scaled = freeze_forcing(_scale_ranges(given, factor), at)
                search = PairSearch(scaled, plain, settled, hint)
            rows.append(_sigma_row(search, factor, _mean_sigma(given, plain) * factor))
            advance(1)

    state, critical, variance = as_given.equilibrium, as_given.critical, None
    if state:
        totals = state_groups(given)
        values = state.moments(state.density).variance(np.array(list(totals.values())))
        variance = dict(zip(totals, values.tolist(), strict=True))
    analysis = PairAnalysis(
        scale=given.scenario.run.scale,
        equilibrium=describe_densities(as_given.snapshot, state.density, True) if state else None,
        variance=variance,
        critical_capacity=as_given.critical_capacity,
        critical_factor=critical.factor if critical else None,
        critical_density=float(critical.density @ as_given.snapshot.hosts) if critical else None,
        by_sigma=rows,
    )
    return analysis, as_given.notes


def _sigma_row(search: PairSearch, factor: float, sigma: float) -> dict[str, Any]:
    """Return the row of `PairAnalysis.by_sigma` for home ranges multiplied by one factor."""
    state, snapshot = search.equilibrium, search.snapshot
    summary = describe_densities(snapshot, state.density, True) if state else None
    return {
        "factor": factor if factor < math.inf else None,
        "sigma": sigma if factor < math.inf else None,
        "prevalence": summary.prevalence if summary else None,
        "density": float(state.density @ snapshot.hosts) if state else None,
        "critical_capacity": search.critical_capacity,
        "warnings": [note.code for note in search.notes],
    }


def _scale_ranges(model: Model, factor: float) -> Model:
    """Return the model with every home range's σ multiplied by a factor."""
    given = model.scenario.movement.home_sigma
    table = given if isinstance(given, dict) else {"default": given}
    scaled = {key: sigma and sigma * factor for key, sigma in table.items()}
    return build_model(load_scenario(model.scenario, {"movement.home_sigma": scaled}))


def _mean_sigma(model: Model, plain: Invasion) -> float:
    """Return the mean σ of the mice that have a home range: of the hosts, if any has one."""
    sigma, hosts = model.movement.sigma, host_classes(model)
    among = (sigma > 0) & (hosts | ~sigma[hosts].any())
    mice = 0 if plain.disease_free is None else plain.disease_free.ravel()[: len(sigma)]
    return float(np.average(sigma, weights=among * (mice + 1e-300)))
