"""The compiled engine as a Mesa model.

It leans on nothing that Mesa 4 drops: `seed=`, `model.steps`, `mesa.space` or `batch_run`.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, get_args

import mesa
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from abm.errors import InputError, suggest
from abm.mesa_agents import Views, picklable
from abm.notes import log_notes
from abm.scenario.fields import ScenarioTable
from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import STATES, Scenario
from abm.simulation import edits
from abm.simulation.agent_tables import mice_table
from abm.simulation.ensemble import assemble
from abm.simulation.notes import SimulationNote
from abm.simulation.places import in_habitat
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

_unseeded: set[str] = set()  # fingerprints of the models that were given no seed


class MouseModel(mesa.Model):  # type: ignore[misc]
    """The first replicate of a scenario. A step takes it to the next record (`run.record_every`).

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
            and `virus`; and with several species, the density and the prevalence of each.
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
        changes = {"run.replicates": 1} | {_dotted(key): value for key, value in kwargs.items()}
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
            _note_repeat(plan.fingerprint)
        self._simulation, self._views = Simulation(plan), Views(self)
        self.running, self._edited = True, False
        ours = {column: partial(_latest, column) for column in self._measure()}
        if taken := ours.keys() & (model_reporters or {}):
            raise InputError(f"model_reporters: '{min(taken)}' is already a column. Rename yours.")
        self.datacollector = mesa.DataCollector(
            ours | dict(model_reporters or {}),
            {name: picklable(reporter) for name, reporter in (agent_reporters or {}).items()},
        )
        self._collect()

    def step(self) -> None:
        """Go on to the next record. At the end of the run, do nothing."""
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
        """A row for each living mouse, in order of id."""
        return mice_table(self._simulation.engine)

    @property
    def agents(self) -> Any:
        """A read-only `mesa.Agent` for each living mouse. None is made before this is used."""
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
        return assemble(simulation.plan, simulation.records(), edited=self._edited).copy(deep=True)

    def remove_mice(self, mice: Any) -> None:
        """Take mice out of the population. They count as deaths.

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
        species: edits.Words = None,
        sex: edits.Words = None,
        stage: edits.Words = "adult",
        state: edits.Words = "susceptible",
    ) -> NDArray[np.int64]:
        """Release mice, and return their ids. They count as arrivals.

        Each value is one for all of them, or one for each.

        Args:
            count: How many simulated mice; `run.scale` of them stand for one real mouse.
            x: Where they make their homes. By default, anywhere in the habitat.
            y: The same, northwards.
            species: Needed if there are several.
            sex: "female" or "male". By default, either with an even chance.
            stage: One of the scenario's stages.
            state: One of its states.
        """
        traits = {"species": species, "sex": sex, "stage": stage, "state": state}
        ids = edits.add(self._simulation.engine, count, traits, x, y)
        self._after_edit()
        return ids

    def move_mice(self, mice: Any, x: ArrayLike, y: ArrayLike) -> None:
        """Put mice, and their homes, on the lattice sites that hold some points of the habitat.

        Args:
            mice: Rows of `model.mice`, ids, or agents.
            x: One for all of them, or one for each, in their order.
            y: The same, northwards.
        """
        edits.move(self._simulation.engine, mice, x, y)
        self._after_edit()

    def change_mice(
        self, mice: Any, *, state: edits.Words = None, stage: edits.Words = None
    ) -> None:
        """Give mice another state or stage. An infection counts as one from outside.

        Args:
            mice: Rows of `model.mice`, ids, or agents.
            state: One of the scenario's states for all of them, or one for each, in their order.
            stage: The same for their stage.
        """
        self._simulation.note_infections(edits.change(self._simulation.engine, mice, stage, state))
        self._after_edit()

    def in_habitat(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.bool_]:
        """Tell at which points mice can be put.

        Args:
            x: In the scenario's coordinates. A periodic map repeats beyond its edges.
            y: The same, northwards.
        """
        return in_habitat(self._simulation.engine.model, x, y)

    def _after_edit(self) -> None:
        self._views.expire()
        if self._simulation.finished:
            log_notes([SimulationNote.EDITED_TOO_LATE()])
        else:
            self._edited = True

    def _class_counts(self) -> NDArray[np.int64]:
        engine = self._simulation.engine
        return engine.population.class_counts(len(engine.model.classes))

    def _measure(self) -> dict[str, Any]:
        engine, counts = self._simulation.engine, self._class_counts()
        model, classes = engine.model, engine.model.classes
        per_density = model.landscape.habitat_area * self.settings.run.scale

        def share(among: NDArray[np.bool_]) -> float:
            infectious = int(counts[among & classes.where("infectious")].sum())
            return infectious / int(counts[among].sum()) if counts[among].any() else np.nan

        row = {
            "time": float(self._simulation.plan.layout.times[self._simulation.recorded - 1]),
            **{state: int(counts[classes.where(state)].sum()) / per_density for state in STATES},
            "mice": int(counts.sum()),
            "prevalence": share(model.hosts[classes.species_index]),
        }
        for state in classes.declared_states:
            row[state] = int(counts[classes.where(state)].sum()) / per_density
        if model.biology.has_reservoir:
            row["virus"] = float(engine.virus.sum()) / model.landscape.habitat_cells
        for name in model.hosts_first if len(classes.species) > 1 else ():
            row[f"{name} density"] = int(counts[classes.where(name)].sum()) / per_density
            row[f"{name} prevalence"] = share(classes.where(name))
        return row

    def _collect(self) -> None:
        self._row = self._measure()
        self.datacollector.collect(self)


def _latest(column: str, model: MouseModel) -> Any:
    return model._row[column]


def _dotted(key: str) -> str:
    """Return the full name of a key of the scenario, which may be given without its table."""
    if "." in key or key in Scenario.model_fields:
        return key
    tables: dict[str, list[str]] = {}
    for table, field in Scenario.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, ScenarioTable):
                for name in kind.model_fields:
                    tables.setdefault(name, []).append(f"{table}.{name}")
    if key not in tables:
        raise InputError(f"'{key}' is no key of a scenario. {suggest(key, tables)}")
    if len(tables[key]) > 1:
        raise InputError(f"'{key}' is in several tables. Write {' or '.join(tables[key])}.")
    return tables[key][0]


def _seed_from(rng: Any) -> int:
    if isinstance(rng, Integral):
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(f"rng = {rng!r}: use a whole number, or a NumPy generator.") from None


def _note_repeat(fingerprint: str) -> None:
    """The `iterations` of `batch_run` would otherwise pass for independent replicates."""
    if fingerprint in _unseeded:
        log_notes([SimulationNote.REPEATED_SEED()])
    _unseeded.add(fingerprint)
