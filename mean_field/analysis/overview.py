"""The full analysis of a scenario, which gathers R0, thresholds, equilibria and front speeds."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from abm.notes import Note, log_notes
from abm.progress import progress
from abm.scenario.environment import common_period, periods_of
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model
from mean_field.analysis.equilibria import find_endemic, stability
from mean_field.analysis.equilibrium_summary import Equilibrium, describe_state
from mean_field.analysis.floquet import periodic_r0
from mean_field.analysis.over_draws import PosteriorThresholds
from mean_field.analysis.snapshot import Snapshot, as_model, freeze_forcing
from mean_field.analysis.thresholds import Invasion, reproduction_number
from mean_field.analysis.waves import (
    dispersal_depends_on_density,
    invasion_speeds,
    sexes_move_differently,
)
from mean_field.analysis.with_pairs import PairAnalysis, analyze_pairs
from mean_field.equations.resolution import refuse_oversized
from mean_field.equations.state import Array
from mean_field.notes import MeanFieldNote
from mean_field.pairs.limits import check_applicable

COARSE = 0.05  # the share by which the lattice may change the speed of a front without a note


@dataclass(frozen=True, repr=False)
class AnalysisData:
    """The results of an analysis as plain data. `mean_field.Analysis` documents the fields."""

    name: str
    units: str
    at: float | None
    r0: float | None
    critical_capacity: float | None
    critical_factor: float | None
    critical_density: float | None
    equilibrium: Equilibrium | None
    disease_free: Equilibrium | None
    endemic: Equilibrium | None
    front_speed: dict[str, float | None]
    notes: list[str]
    r0_periodic: float | None = None
    period: float | None = None
    by_species: dict[str, dict[str, Any]] = field(default_factory=dict)
    pairs: PairAnalysis | None = None
    posterior: PosteriorThresholds | None = None

    def summary(self) -> dict[str, Any]:
        """Return all the results as plain dictionaries, lists and numbers."""
        summary = asdict(self)
        summary["equilibrium"] = summary["equilibrium"] or dict.fromkeys(Equilibrium.__match_args__)
        return summary


def analyze_equations(scenario: Source | Model, at: float | None, pairs: bool) -> AnalysisData:
    """Compute R0, the critical capacity, the equilibria and the front speeds, for `analyze`."""
    if not isinstance(scenario, Model):
        scenario = load_scenario(scenario)
        refuse_oversized(scenario, analysis=True, forced=at is not None)
    given = as_model(scenario)
    if pairs:
        check_applicable(freeze_forcing(given, at), start=False)
    with progress("Analysing the equations", 5) as advance:
        invasion = Invasion(given, at)
        snapshot, isolated = invasion.snapshot, invasion.isolated
        disease_free, threshold = invasion.disease_free, invasion.threshold
        critical_density = invasion.critical_density()
        advance(2)
        invades = threshold.r0 is not None and threshold.r0 > 1
        persists = _can_persist(snapshot, disease_free, invades)
        infected = find_endemic(snapshot, disease_free) if persists else None
        advance(1)
        without = None if disease_free is None else describe_state(isolated, disease_free, invades)
        with_infection = None if infected is None else describe_state(snapshot, infected, False)
        advance(1)
        seasonal = periodic_r0(given, like=invasion.generation)
        advance(1)

    equilibrium = with_infection if persists else without
    settled = infected if persists else disease_free
    corrected, pair_notes = analyze_pairs(given, at, invasion, settled) if pairs else (None, [])
    speeds = invasion_speeds(isolated, disease_free)
    notes, missed = snapshot.notes, persists and infected is None
    if seasonal is not None:
        notes = [note for note in notes if note.kind is not MeanFieldNote.FORCING_LEFT_OUT]
    notes += _limitation_notes(snapshot, disease_free, threshold.r0, endemic_missed=missed)
    for front, speed in speeds.items():
        if speed and abs(speed.on_lattice - speed.predicted) > COARSE * speed.predicted:
            notes.append(MeanFieldNote.FRONT_ON_COARSE_LATTICE(front=front, **speed._asdict()))
    notes += _seasonal_notes(given, seasonal) + pair_notes
    return AnalysisData(
        name=given.scenario.name,
        units=given.scenario.units,
        at=at,
        r0=threshold.r0,
        critical_capacity=threshold.critical_capacity,
        critical_factor=threshold.critical_factor,
        critical_density=critical_density,
        equilibrium=equilibrium,
        disease_free=without,
        endemic=with_infection,
        front_speed={front: speed.predicted if speed else None for front, speed in speeds.items()},
        notes=log_notes(notes),
        r0_periodic=seasonal,
        period=common_period(given.scenario),
        pairs=corrected,
        by_species=_summarise_species(invasion, equilibrium),
    )


def _summarise_species(
    invasion: Invasion, equilibrium: Equilibrium | None
) -> dict[str, dict[str, Any]]:
    """Return each species' R0, capacity, critical capacity and densities at the equilibrium."""
    snapshot, disease_free, threshold = invasion.isolated, invasion.disease_free, invasion.threshold
    model, by_species = snapshot.model, {}
    for name in model.hosts_first:
        index = model.classes.species.index(name)
        host, capacity = bool(model.hosts[index]), float(invasion.capacities[index])
        number = threshold.r0
        if number and disease_free is not None and (model.hosts.sum() > 1 or not host):
            number = reproduction_number(snapshot, disease_free, snapshot.rows.where(name))
        factor = threshold.critical_factor if host and threshold.critical_capacity else None
        by_species[name] = {
            "host": host,
            "r0": number,
            "capacity": capacity if capacity < math.inf else None,
            "critical_capacity": factor and factor * capacity,
            **(equilibrium.by_species[name] if equilibrium else {}),
        }
    return by_species


def _seasonal_notes(model: Model, r0_periodic: float | None) -> list[Note]:
    """Return a note on what the periodic R0 means, or on why there is none under seasons."""
    scenario = model.scenario
    if r0_periodic is not None:
        return [MeanFieldNote.ONLY_PERIODIC_R0_IS_SEASONAL()]
    if not (scenario.infection and periods_of(scenario)):
        return []
    repeats = common_period(scenario) is not None
    return [MeanFieldNote.NO_PERIODIC_ORBIT() if repeats else MeanFieldNote.NO_COMMON_PERIOD()]


def _can_persist(snapshot: Snapshot, disease_free: Array | None, invades: bool) -> bool:
    """Return whether there may be an endemic equilibrium to look for."""
    infects = snapshot.model.scenario.infection is not None
    if infects and disease_free is not None and not disease_free.any():
        # The uninfected die out, so there are mice only if the infected can grow from few.
        return stability(snapshot, disease_free)[0] is False
    return snapshot.has_outside_infection or invades or (infects and disease_free is None)


def _limitation_notes(
    snapshot: Snapshot, disease_free: Array | None, r0: float | None, *, endemic_missed: bool
) -> list[Note]:
    """Return notes on what the analysis left out, or could not find."""
    uniform = snapshot.grid.size == 1
    applies = {
        MeanFieldNote.NO_DISEASE_FREE_STATE: disease_free is None,
        MeanFieldNote.IMPORTS_LEFT_OUT: snapshot.has_outside_infection,
        MeanFieldNote.NO_ENDEMIC_STATE: endemic_missed and disease_free is not None,
        MeanFieldNote.FRONTS_NEED_UNIFORM_HABITAT: not uniform,
        MeanFieldNote.NONLINEAR_FRONT: uniform and sexes_move_differently(snapshot.model),
        MeanFieldNote.PUSHED_FRONT: uniform and dispersal_depends_on_density(snapshot),
        MeanFieldNote.INFINITE_R0: r0 == math.inf,
    }
    return [kind() for kind in applies if applies[kind]]
