"""What every analysis starts from: the equations at constant rates, and checked arguments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.biology import Process, build_biology
from abm.scenario.environment import DIVIDED_BY_CAPACITY, Environment
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from mean_field.equations.balance import Equations, Linearised, derivative
from mean_field.equations.coverage import grid_notes
from mean_field.equations.grid import HomeGrid
from mean_field.equations.resolution import plan_analysis_grid
from mean_field.equations.state import Array, Compartments, host_classes
from mean_field.equations.transport import Transport
from mean_field.notes import MeanFieldNote

COMPETITION = [Process.CROWDING, Process.BIRTH_CROWDING]
# The rates that multiply a density over the capacity: competition, and crowding on dispersal.
CROWDING_PROCESSES: list[Process] = [p for p in DIVIDED_BY_CAPACITY if p != Process.EXCHANGE]


@dataclass(frozen=True)
class Snapshot:
    """The equations together with constant rates, as [1, zone, class, process]."""

    equations: Equations
    rates: Array

    @classmethod
    def of(cls, model: Model) -> "Snapshot":
        """Build the snapshot of a model at its unforced rates, such as from `freeze_forcing`."""
        return cls(Equations(plan_analysis_grid(model)), model.environment.unforced[None])

    @property
    def grid(self) -> HomeGrid:
        return self.equations.grid

    @property
    def rows(self) -> Compartments:
        return self.grid.rows

    @property
    def transport(self) -> Transport:
        return self.equations.transport

    @property
    def model(self) -> Model:
        return self.equations.model

    def with_capacity(self, factor: float) -> "Snapshot":
        """Return a copy with the capacity of every host species multiplied by a factor."""
        by_class = np.where(host_classes(self.model), 1 / factor, 1)
        return self._scale_rates(DIVIDED_BY_CAPACITY, by_class[:, None])

    def uncrowded(self) -> "Snapshot":
        """Return a copy without any effect of crowding, as at the leading edge of a population."""
        return self._scale_rates(CROWDING_PROCESSES, 0)

    def with_contact(self, factor: float) -> "Snapshot":
        """Return a copy with transmission, direct and by the reservoir, multiplied by a factor."""
        return self._scale_rates([Process.CONTACT, Process.UPTAKE], factor)

    def without_imports(self) -> "Snapshot":
        """Return a copy without outside infection: no import_rate or infected_birth_fraction."""
        model, infection = self.model, self.model.scenario.infection
        if infection is None or not self.has_outside_infection:
            return self
        infection = infection.model_copy(update={"infected_birth_fraction": 0.0})
        scenario = model.scenario.model_copy(update={"infection": infection})
        becomes = build_biology(scenario, model.classes).becomes
        model = replace(model, biology=replace(model.biology, becomes=becomes))
        rates = self._scale_rates([Process.IMPORT], 0).rates
        return Snapshot(self.equations.with_model(model), rates)

    @property
    def has_outside_infection(self) -> bool:
        """Whether infection can arise in a population that has none."""
        infected, born = self.model.classes.infected, self.model.biology.becomes[Process.BIRTH]
        return bool(self.rates[..., Process.IMPORT].any() or born[~infected][:, infected].any())

    @property
    def notes(self) -> list[Note]:
        """The warnings of the model and of its grid."""
        return [*self.model.notes, *grid_notes(self.grid)]

    @property
    def hosts(self) -> Array:
        """A mask of the compartments of the host species."""
        return self.rows.padded(host_classes(self.model))

    @property
    def everything(self) -> Array:
        """A mask of all compartments."""
        return np.ones(len(self.rows), dtype=bool)

    def means(self, state: Array) -> Array:
        """Return the mean density of each compartment over the habitat."""
        means: Array = state.sum((1, 2, 3)) / self.grid.habitat.sum()
        return means

    def change(self, state: Array) -> Array:
        """Return ∂u/∂t at a state."""
        return self.equations.change(state, self.rates)[0]

    def linearised(self, state: Array) -> Linearised:
        """Return the Jacobian at a state, as a matrix-free operator."""
        return Linearised(self.equations, state, self.rates)

    def unknowns(self, classes: Array) -> "Unknowns":
        """Return the entries of a state that are in these classes and on habitat."""
        return Unknowns(classes[:, None, None] & self.grid.habitat)

    def jacobian(self, state: Array, classes: Array) -> Array:
        """Return the dense Jacobian among some classes, by complex-step differentiation."""
        return self.unknowns(classes).matrix(partial(derivative, self.change, state))

    def _scale_rates(self, processes: list[Process], factor: Array | float) -> "Snapshot":
        """Return a copy with the rates of some processes multiplied by a factor."""
        rates = self.rates.copy()
        rates[..., processes] *= factor
        return replace(self, rates=rates)


@dataclass(frozen=True)
class Unknowns:
    """Converts between states and vectors of their entries within a mask [class, y, x]."""

    mask: Array

    def __len__(self) -> int:
        return len(self._indices)

    @cached_property
    def _indices(self) -> Array:
        """The flat indices of the entries within the mask."""
        return np.flatnonzero(self.mask)

    def pack(self, state: Array) -> Array:
        """Return the masked entries of a state as [batch, unknown]. The result may be a view."""
        flat = state.swapaxes(0, 1).reshape(state.shape[1], -1)
        return flat if len(self) == self.mask.size else flat.take(self._indices, axis=1)

    def unpack(self, vectors: Array) -> Array:
        """Return a state with one batch per vector, and 0 outside the mask. It may be a view."""
        flat = vectors = vectors.reshape(-1, vectors.shape[-1])
        if len(self) < self.mask.size:
            flat = np.zeros((len(vectors), self.mask.size))
            for whole, vector in zip(flat, vectors, strict=True):
                whole[self._indices] = vector
        return flat.reshape(-1, *self.mask.shape).swapaxes(0, 1)

    def matrix(self, linear: Callable[[Array], Array]) -> Array:
        """Return a linear function of states as a dense matrix on these unknowns."""
        parts = np.array_split(np.eye(len(self)), 1 + len(self) * self.mask.size // 1_000_000)
        return np.concatenate([self.pack(linear(self.unpack(p))) for p in parts if len(p)]).T

    def operator(self, linear: Callable[[Array], Array]) -> Any:
        """Return a linear function of states as a SciPy `LinearOperator` on these unknowns."""
        from scipy.sparse.linalg import LinearOperator

        def apply(vector: Array) -> Array:
            return self.pack(linear(self.unpack(vector.ravel()))).ravel()

        return LinearOperator((len(self), len(self)), apply, dtype=float)


def as_model(source: Source | Model) -> Model:
    """Return a model unchanged, or load a scenario and build its model."""
    return source if isinstance(source, Model) else build_model(load_scenario(source))


def freeze_forcing(source: Source | Model, at: float | None) -> Model:
    """Return the model with constant rates: those at time `at`, or the unforced ones if None."""
    model = as_model(source)
    environment, duration = model.environment, model.scenario.run.duration
    if at is not None:
        if not 0 <= at <= duration:
            raise InputError(f"at = {at:g} is outside the run. Give a time from 0 to {duration:g}.")
        frozen = Environment(environment.zone, environment.rates(at)[0], (), (), ())
        return replace(model, environment=frozen)
    unforced = Environment(np.zeros((1, 1), np.uint8), environment.unforced[:1], (), (), ())
    notes = model.notes
    if not environment.constant or environment.pulses:
        notes += (MeanFieldNote.FORCING_LEFT_OUT(),)
    return replace(model, environment=unforced, notes=notes)


def finite_numbers(name: str, given: ArrayLike) -> Array:
    """Convert an argument to a vector of finite numbers, or raise an InputError that names it."""
    try:
        numbers = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be a list of finite numbers, such as [0, 0.5, 1].")
    return numbers
