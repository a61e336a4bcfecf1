"""The compiled engine as a Mesa model, and its mice as read-only Mesa agents.

It uses nothing that Mesa 4 drops: `seed=`, `model.steps`, `mesa.space` or `batch_run`.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, get_args

import mesa
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from abm.errors import InputError, suggest
from abm.notes import log_notes
from abm.scenario.fields import ScenarioTable
from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import STATES, Scenario
from abm.simulation import edits
from abm.simulation.agent_tables import mice_table
from abm.simulation.ensemble import build_dataset
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

_unseeded_runs: set[str] = set()  # fingerprints of the models that were given no seed


class MouseModel(mesa.Model):  # type: ignore[misc]
    """A scenario's first replicate as a Mesa model. A step lasts `run.record_every`.

    Between steps, your code may remove, add, move and change mice. The model can be pickled and
    deep-copied, and a copy goes on exactly as the original would.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        rng: A seed in place of `run.seed`, or a NumPy generator to draw one from.
        model_reporters: More columns for the `datacollector`, as for `mesa.DataCollector`.
        agent_reporters: As for `mesa.DataCollector`.
        **kwargs: Values of the scenario, by bare key (`capacity=15`) or by dotted key.

    Attributes:
        settings: The scenario in force, with its seed.
        datacollector: For each record: `time`, the mean density of each state, the number of
            `mice`, and the infectious share of the hosts, `prevalence`. Then any declared states
            and `virus`; and the density and the prevalence of each of several species, and of
            each type.
    """

    # Where this is set, Mesa 3.5's viewer replaces the argument of that name at each reset.
    scenario = None

    def __init__(
        self,
        scenario: Source = "river_refugia",
        *,
        rng: Any = None,
        model_reporters: Mapping[str, Any] | None = None,
        agent_reporters: Mapping[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        changes = {"run.replicates": 1} | {_dotted_key(key): value for key, value in kwargs.items()}
        if rng is not None:
            if "run.seed" in changes:
                raise InputError("Both rng and run.seed are given. Give one of them.")
            changes["run.seed"] = _seed_from(rng)
        self.settings = load_scenario(scenario, changes)
        if self.settings.run.replicates > 1:
            raise InputError("A MouseModel is one replicate. For more, give each its own seed.")
        super().__init__(rng=self.settings.run.seed)
        self.scenario = None

        plan = make_plan(self.settings)
        if "run.seed" not in changes:
            _warn_if_repeated(plan.fingerprint)
        self._simulation, self._views = Simulation(plan), MouseViews(self)
        self.running, self._edited = True, False
        built_in = {column: partial(_latest_value, column) for column in self._built_in_columns()}
        if taken := built_in.keys() & (model_reporters or {}):
            raise InputError(f"model_reporters: '{min(taken)}' is already a column. Rename yours.")
        self.datacollector = mesa.DataCollector(
            built_in | dict(model_reporters or {}), _picklable_reporters(agent_reporters or {})
        )
        self._collect()

    def step(self) -> None:
        """Advance to the next record. At the end of the run, do nothing."""
        simulation = self._simulation
        recorded = simulation.recorded
        while simulation.recorded == recorded and not simulation.finished:
            simulation.proceed()
        self._views.expire()
        if simulation.recorded > recorded:
            self._collect()
        if self.running and simulation.stopped:
            log_notes([simulation.stopped])
        if simulation.finished:
            self.running = False

    @property
    def mice(self) -> pd.DataFrame:
        """A data frame with a row for each living mouse, sorted by id."""
        return mice_table(self._simulation.engine)

    @property
    def agents(self) -> Any:
        """A read-only `mesa.Agent` for each living mouse. They are created on first use."""
        self._views.refresh()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._views.refresh()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        return list(self.agents_by_type)

    def results(self) -> xr.Dataset:
        """Return the records so far, laid out as by `simulate`."""
        simulation = self._simulation
        results = build_dataset(simulation.plan, simulation.records(), edited=self._edited)
        return results.copy(deep=True)

    def remove_mice(self, mice: Any) -> None:
        """Remove mice from the population, and record them as deaths.

        Args:
            mice: Rows of `model.mice`, ids, or agents.
        """
        edits.remove(self._simulation.engine, mice)
        self._after_edit()

    def add_mice(
        self,
        count: int,
        *,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        species: edits.Labels = None,
        sex: edits.Labels = None,
        stage: edits.Labels = "adult",
        state: edits.Labels = "susceptible",
        type: edits.Labels = None,
    ) -> NDArray[np.int64]:
        """Add mice to the population, record them as arrivals, and return their ids.

        Each trait or coordinate is either one value for all the mice, or one for each mouse.

        Args:
            count: How many simulated mice; `run.scale` of them stand for one real mouse.
            x: The x coordinate of their homes. By default, a random place in the habitat.
            y: The y coordinate of their homes.
            species: One of the scenario's species; required if it has several.
            sex: "female" or "male". By default, either with an even chance.
            stage: One of the scenario's stages.
            state: One of the scenario's states.
            type: One of the scenario's types. By default, it is drawn with the shares at birth.
        """
        traits = {"species": species, "sex": sex, "stage": stage, "state": state, "type": type}
        ids = edits.add(self._simulation.engine, count, traits, x, y)
        self._after_edit()
        return ids

    def move_mice(self, mice: Any, x: ArrayLike, y: ArrayLike) -> None:
        """Move mice, and their homes, to the lattice sites at given points in the habitat.

        Args:
            mice: Rows of `model.mice`, ids, or agents.
            x: The x coordinate: one for all the mice, or one for each, in their order.
            y: The y coordinate, given in the same way.
        """
        edits.move(self._simulation.engine, mice, x, y)
        self._after_edit()

    def change_mice(
        self, mice: Any, *, state: edits.Labels = None, stage: edits.Labels = None
    ) -> None:
        """Change the state or stage of mice. A new infection is recorded as an import.

        Args:
            mice: Rows of `model.mice`, ids, or agents.
            state: One of the scenario's states for all of them, or one for each, in their order.
            stage: One of the scenario's stages, given in the same way.
        """
        self._simulation.log_infections(edits.change(self._simulation.engine, mice, stage, state))
        self._after_edit()

    def in_habitat(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each point lies in the habitat, where mice can be placed.

        Args:
            x: The x coordinates on the scenario's map. A periodic map repeats beyond its edges.
            y: The y coordinates.
        """
        return edits.locate_points(self._simulation.engine.model, x, y)[2]

    def _after_edit(self) -> None:
        """Mark the agents as stale and the run as edited, or warn if the run is already over."""
        self._views.expire()
        if self._simulation.finished:
            log_notes([SimulationNote.EDITED_TOO_LATE()])
        else:
            self._edited = True

    def _built_in_columns(self) -> dict[str, Any]:
        """Return the data collector's built-in columns for the latest record."""
        engine = self._simulation.engine
        model, classes = engine.model, engine.model.classes
        counts = engine.population.class_counts(len(classes))
        hosts = model.hosts[classes.species_index]
        per_density = model.landscape.habitat_area * self.settings.run.scale

        def density(label: str) -> float:
            return int(counts[classes.where(label)].sum()) / per_density

        def prevalence(among: NDArray[np.bool_]) -> float:
            infectious = int(counts[among & classes.where("infectious")].sum())
            return infectious / int(counts[among].sum()) if counts[among].any() else np.nan

        row = {
            "time": float(self._simulation.plan.layout.times[self._simulation.recorded - 1]),
            **{state: density(state) for state in STATES},
            "mice": int(counts.sum()),
            "prevalence": prevalence(hosts),
        }
        for state in classes.declared_states:
            row[state] = density(state)
        if model.biology.has_reservoir:
            row["virus"] = float(engine.virus.sum()) / model.landscape.habitat_cells
        for name in model.hosts_first if len(classes.species) > 1 else ():
            row[f"{name} density"] = density(name)
            row[f"{name} prevalence"] = prevalence(classes.where(name))
        for name in classes.vocabulary.types:
            row[f"{name} density"] = density(name)
            row[f"{name} prevalence"] = prevalence(classes.where(name) & hosts)
        return row

    def _collect(self) -> None:
        """Add the latest record to the data collector."""
        self._row = self._built_in_columns()
        self.datacollector.collect(self)


def _latest_value(column: str, model: MouseModel) -> Any:
    """Return one built-in column of the model's latest record. This is a model reporter."""
    return model._row[column]


def _dotted_key(key: str) -> str:
    """Return a scenario key in the form "table.key". It may be given without its table."""
    if "." in key or key in Scenario.model_fields:
        return key
    tables: dict[str, list[str]] = {}
    for table, field in Scenario.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, ScenarioTable):
                for name in kind.model_fields:
                    tables.setdefault(name, []).append(f"{table}.{name}")
    if key not in tables:
        raise InputError(f"'{key}' is not a scenario key. {suggest(key, tables)}")
    if len(tables[key]) > 1:
        raise InputError(f"'{key}' is in several tables. Write {' or '.join(tables[key])}.")
    return tables[key][0]


def _seed_from(rng: Any) -> int:
    """Return an integer seed: `rng` itself if it is an integer, or else one drawn from it."""
    if isinstance(rng, Integral):
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(f"rng = {rng!r}: use a whole number, or a NumPy generator.") from None


def _warn_if_repeated(fingerprint: str) -> None:
    """Warn if an identical model, also without a seed, was already created in this process.

    Otherwise the `iterations` of `batch_run` would be mistaken for independent replicates.
    """
    if fingerprint in _unseeded_runs:
        log_notes([SimulationNote.REPEATED_SEED()])
    _unseeded_runs.add(fingerprint)


class MouseRow(NamedTuple):
    """The values of one mouse when it was last seen alive."""

    id: int
    species: str
    type: str  # "any" in a scenario without types
    sex: str
    stage: str
    state: str
    declared_state: str  # the scenario's name for the state; `state` is its standard category
    birth_time: float
    x: float
    y: float
    home_x: float
    home_y: float


def _live_attribute(name: str) -> property:
    """Return a property that reads a mouse's current value of one field of `MouseRow`."""

    def read(mouse: "Mouse") -> Any:
        mouse._views.refresh()
        return getattr(mouse._row, name)

    return property(read)


class Mouse(mesa.Agent):  # type: ignore[misc]
    """A read-only view of the mouse with id `unique_id`. Once dead, it keeps its last values."""

    species, sex, stage, state = map(_live_attribute, ("species", "sex", "stage", "state"))
    x, y, home_x, home_y = map(_live_attribute, ("x", "y", "home_x", "home_y"))
    birth_time, declared_state, type = map(
        _live_attribute, ("birth_time", "declared_state", "type")
    )

    def __init__(self, views: "MouseViews", row: MouseRow) -> None:
        self._views, self._row = views, row
        super().__init__(views.model)
        self.unique_id = row.id

    @property
    def alive(self) -> bool:
        self._views.refresh()
        return self.unique_id in self._views.living

    def remove(self) -> None:
        """Remove this mouse if it is alive. For many mice, `remove_mice` is far faster."""
        if self.alive:
            self._views.remove(self)


class MouseViews:
    """The `Mouse` agents of one model, updated on demand. A mouse keeps its agent for life."""

    def __init__(self, model: Any) -> None:
        self.model, self._fresh = model, False
        self.living: dict[int, Mouse] = {}

    def expire(self) -> None:
        """Mark the agents as out of date."""
        self._fresh = False

    def remove(self, mouse: Mouse) -> None:
        """Remove one mouse and its agent. The other agents stay valid without a refresh."""
        self.model.remove_mice(mouse)
        self.model.deregister_agent(self.living.pop(mouse.unique_id))
        self._fresh = True

    def refresh(self) -> None:
        """Update the agents from the engine, and register the births and deaths with Mesa."""
        if self._fresh:
            return
        self._fresh = True
        mice = self.model.mice
        mice = mice.assign(
            declared_state=mice.get("declared_state", mice["state"]), type=mice.get("type", "any")
        )
        columns = (mice[name].tolist() for name in MouseRow._fields)
        rows = {row.id: row for row in map(MouseRow, *columns)}
        for dead in self.living.keys() - rows.keys():
            self.model.deregister_agent(self.living.pop(dead))
        for mouse_id, row in rows.items():
            if mouse_id in self.living:
                self.living[mouse_id]._row = row
            else:
                self.living[mouse_id] = Mouse(self, row)


def _picklable_reporters(reporters: Mapping[str, Any]) -> dict[str, Any]:
    """Make agent reporters picklable. Mesa would turn a name or a list into a closure."""
    return {
        name: partial(_apply_reporter, reporter) if isinstance(reporter, str | list) else reporter
        for name, reporter in reporters.items()
    }


def _apply_reporter(reporter: str | list[Any], mouse: Mouse) -> Any:
    """Evaluate a reporter, given as an attribute name or as [function, arguments], for a mouse."""
    if isinstance(reporter, str):
        return getattr(mouse, reporter, None)
    function, arguments = reporter
    return function(mouse, *arguments)
