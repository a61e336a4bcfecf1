"""The equations under frozen forcing, and their exact derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.biology import Process, build_biology
from abm.scenario.environment import DIVIDED_BY_CAPACITY, Environment
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from mean_field.equations.balance import Equations
from mean_field.equations.grid import Grid
from mean_field.equations.linearised import NUDGE, Linearised
from mean_field.equations.resolution import grid_notes, plan_analysis
from mean_field.equations.transport import Transport
from mean_field.notes import MeanFieldNote

Array = NDArray[Any]


@dataclass(frozen=True)
class Snapshot:
    equations: Equations
    rates: Array

    @classmethod
    def of(cls, model: Model) -> "Snapshot":
        """For a model from `freeze_forcing`."""
        return cls(Equations(plan_analysis(model)), model.environment.unforced[None])

    @property
    def grid(self) -> Grid:
        return self.equations.grid

    @property
    def transport(self) -> Transport:
        return self.equations.transport

    @property
    def model(self) -> Model:
        return self.equations.model

    def with_capacity(self, factor: float) -> "Snapshot":
        """Multiply the capacity of every host species."""
        hosts = self.model.hosts[self.model.classes.species_index]
        return self._times(DIVIDED_BY_CAPACITY, np.where(hosts, 1 / factor, 1)[:, None])

    def uncrowded(self) -> "Snapshot":
        """Return it without competition, as at the leading edge of a population."""
        return self._times([Process.CROWDING, Process.BIRTH_CROWDING], 0)

    def with_contact(self, factor: float) -> "Snapshot":
        """Multiply transmission between mice, direct and through the reservoir."""
        return self._times([Process.CONTACT, Process.UPTAKE], factor)

    def without_imports(self) -> "Snapshot":
        """Return it with no infection from outside: no import, no infected_birth_fraction."""
        model, infection = self.model, self.model.scenario.infection
        if infection is None or not self.has_outside_infection:
            return self
        infection = infection.model_copy(update={"infected_birth_fraction": 0.0})
        scenario = model.scenario.model_copy(update={"infection": infection})
        becomes = build_biology(scenario, model.classes).becomes
        model = replace(model, biology=replace(model.biology, becomes=becomes))
        return Snapshot(self.equations.with_model(model), self._times([Process.IMPORT], 0).rates)

    @property
    def has_outside_infection(self) -> bool:
        """Whether infection arises where there is none."""
        infected, born = self.model.classes.infected, self.model.biology.becomes[Process.BIRTH]
        return bool(self.rates[..., Process.IMPORT].any() or born[~infected][:, infected].any())

    @property
    def notes(self) -> list[Note]:
        """Those of the model and of its grid."""
        return [*self.model.notes, *grid_notes(self.grid)]

    @property
    def hosts(self) -> Array:
        """A mask of the compartments of the host species."""
        return self.grid.rows.padded(self.model.hosts[self.model.classes.species_index])

    def change(self, state: Array) -> Array:
        return self.equations.change(state, self.rates)[0]

    def linearised(self, state: Array) -> Linearised:
        return Linearised(self.equations, state, self.rates)

    def unknowns(self, classes: Array) -> "Unknowns":
        return Unknowns(classes[:, None, None] & self.grid.habitat)

    def jacobian(self, state: Array, classes: Array) -> Array:
        """Return the dense Jacobian among some classes, by a complex step."""
        return self.unknowns(classes).matrix(
            lambda directions: self.change(state + 1j * NUDGE * directions).imag / NUDGE
        )

    def _times(self, processes: list[Process], factor: Array | float) -> "Snapshot":
        rates = self.rates.copy()
        rates[..., processes] *= factor
        return replace(self, rates=rates)


@dataclass(frozen=True)
class Unknowns:
    """Some entries of a state, chosen by a mask [class, y, x], as a vector."""

    mask: Array

    def __len__(self) -> int:
        return len(self._places)

    @cached_property
    def _places(self) -> Array:
        return np.flatnonzero(self.mask)

    def pack(self, state: Array) -> Array:
        """Return [batch, unknown]. It may be a view."""
        flat = state.swapaxes(0, 1).reshape(state.shape[1], -1)
        return flat if len(self) == self.mask.size else flat.take(self._places, axis=1)

    def unpack(self, vectors: Array) -> Array:
        """Return a state with a batch for each vector. It may be a view."""
        flat = vectors = vectors.reshape(-1, vectors.shape[-1])
        if len(self) < self.mask.size:
            flat = np.zeros((len(vectors), self.mask.size))
            for whole, vector in zip(flat, vectors, strict=True):
                whole[self._places] = vector
        return flat.reshape(-1, *self.mask.shape).swapaxes(0, 1)

    def matrix(self, linear: Callable[[Array], Array]) -> Array:
        """Return a linear map of states as a dense matrix."""
        parts = np.array_split(np.eye(len(self)), 1 + len(self) * self.mask.size // 1_000_000)
        return np.concatenate([self.pack(linear(self.unpack(p))) for p in parts if len(p)]).T

    def operator(self, linear: Callable[[Array], Array]) -> Any:
        """Return it free of any matrix."""
        from scipy.sparse.linalg import LinearOperator

        def apply(vector: Array) -> Array:
            return self.pack(linear(self.unpack(vector.ravel()))).ravel()

        return LinearOperator((len(self), len(self)), apply, dtype=float)


def as_model(source: Source | Model) -> Model:
    return source if isinstance(source, Model) else build_model(load_scenario(source))


def freeze_forcing(source: Source | Model, at: float | None) -> Model:
    """Return the model with the rates of one time for ever; by default, the unforced rates."""
    model = as_model(source)
    environment, duration = model.environment, model.scenario.run.duration
    if at is not None:
        if not 0 <= at <= duration:
            raise InputError(f"at = {at:g} is outside the run. Give a time from 0 to {duration:g}.")
        return replace(
            model, environment=Environment(environment.zone, environment.rates(at)[0], (), (), ())
        )
    unforced = Environment(np.zeros((1, 1), np.uint8), environment.unforced[:1], (), (), ())
    notes = model.notes
    if not environment.constant or environment.pulses:
        notes += (MeanFieldNote.FORCING_LEFT_OUT(),)
    return replace(model, environment=unforced, notes=notes)
