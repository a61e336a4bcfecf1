"""The biology of each class of mice: the rate of every process, and the class that it leads to.

Below, `transient` is a [class] array: the fraction of new adults that become transients.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.scenario.classes import Classes, Mask, as_table, parse_key
from abm.scenario.fields import Array
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Infection, Scenario
from abm.scenario.states import StateTransition


class Process(IntEnum):
    """The processes of the model, which index the last axis of an array of rates.

    Each comment gives the rate for one mouse in terms of the array's entry ρ. C is the density of
    the other mice in the cell, weighted by competition and divided by the unforced capacity K. V is
    the virus in the cell. Nm and Nf are the adult males and females. N is the density of
    `Biology.mixes_with`, and N₀ is `Biology.reference_density`. R is the density of the resident
    adults of the mouse's species.
    """

    DEATH = 0  # ρ
    CROWDING = 1  # ρ C: death by competition
    BIRTH = 2  # ρ young, times 2 Nm / (Nm + Nf) under harmonic mating; and see BIRTH_CROWDING
    MATURATION = 3  # ρ
    CONTACT = 4  # ρ Σ contact[class, source] × density of the source, × (N/N₀)^(exponent − 1)
    IMPORT = 5  # ρ
    ONSET = 6  # ρ: the transitions from exposed to infectious
    RECOVERY = 7  # ρ: those from infectious to recovered
    TRANSITION = 8  # ρ: all others
    UPTAKE = 9  # ρ V
    CULL = 10  # ρ
    VACCINATION = 11  # ρ
    EXCHANGE = 12  # ρ / K, for each neighbouring cell of habitat
    EMIGRATION = 13  # ρ: a resident adult becomes a transient
    CROWDED_EMIGRATION = 14  # ρ C: the same, because of crowding
    SETTLEMENT = 15  # ρ: a transient becomes a resident; and see SETTLEMENT_CROWDING
    # The remaining entries are not events that happen to an individual mouse.
    IMMIGRATION = 16  # ρ arrivals per unit of area
    SHEDDING = 17  # V gains ρ × the density of the class
    DECAY = 18  # V loses ρ V; the same in every class
    BIRTH_CROWDING = 19  # births are multiplied by max(0, 1 − ρ C)
    SETTLEMENT_CROWDING = 20  # settlement is multiplied by max(0, 1 − ρ R/K)


INFECTING = (Process.CONTACT, Process.IMPORT, Process.UPTAKE)
NAMED_TRANSITIONS = {
    ("exposed", "infectious"): Process.ONSET,
    ("infectious", "recovered"): Process.RECOVERY,
}


@dataclass(frozen=True)
class Biology:
    """The rates and outcomes of all processes, before forcing and interventions."""

    rates: Array  # [class, process]: the coefficient ρ of each rate; `Process` gives the rate laws
    # [process, class, new class]: the probability of each class after the process, or for a birth,
    # of each class of young. Rows are zero for deaths and patch exchange.
    becomes: Array
    contact: Array  # [recipient, source]: β × the source's infectiousness, in area per unit of time
    contact_exponent: float  # on N/N₀: 1 is mass action, and 0 is frequency-dependent contact
    reference_density: float  # the density N₀ at which `contact` applies unscaled
    mixes_with: Array  # [recipient, other]: 1 for the hosts that can infect it, which make up its N
    competition: Array  # [crowded, other]: the other's weight in crowding; 1 within a species
    residents: Array  # [settler, other]: 1 for the classes that make up its R; 0 if R has no effect
    # [class]: the mean litter. A litter has 1 + Poisson(mean − 1) young, and litters occur at the
    # birth rate divided by the mean.
    litter_size: Array
    harmonic: bool  # whether a female's birth rate depends on the adult males in her cell
    has_reservoir: bool  # whether shed virus persists in the cells


def build_biology(scenario: Scenario, classes: Classes) -> Biology:
    """Build the biology with zero crowding rates. `build_model` sets them from the growth rate."""
    population = scenario.population
    infection = scenario.infection or Infection(contact_rate=0)
    adults, susceptible = classes.where("adult"), classes.where("susceptible")
    mothers = adults if population.mating == "any" else classes.where("adult", "female")
    shedders = classes.where("infectious") | (classes.infectiousness > 0)
    transients = classes.where("transient")
    residents = adults & ~transients
    transient = _by_class(scenario, classes, "population.transient_fraction", residents, 0)

    rates = np.zeros((len(classes), len(Process)))
    for process, path, among, default in (
        (Process.DEATH, "population.death_rate", None, None),
        (Process.BIRTH, "population.birth_rate", mothers, None),
        (Process.MATURATION, "population.maturation_rate", ~adults, None),
        (Process.IMMIGRATION, "population.immigration_rate", adults & susceptible, 0),
        (Process.IMPORT, "infection.import_rate", susceptible, 0),
        (Process.UPTAKE, "infection.environment.uptake_rate", susceptible, None),
        (Process.SHEDDING, "infection.environment.shedding_rate", shedders, None),
        (Process.DECAY, "infection.environment.decay_rate", None, None),
        (Process.EXCHANGE, "movement.patch_exchange", None, 0),
        (Process.EMIGRATION, "dispersal.emigration_rate", residents, 0),
        (Process.CROWDED_EMIGRATION, "dispersal.crowded_emigration_rate", residents, 0),
        (Process.SETTLEMENT, "dispersal.settlement_rate", transients, 0),
        (Process.SETTLEMENT_CROWDING, "dispersal.settlement_crowding", transients, 0),
    ):
        rates[:, process] = _by_class(scenario, classes, path, among, default)
    rates[:, Process.CONTACT] = susceptible
    joins = _joining_matrix(classes, transient)
    rates[:, Process.IMMIGRATION] *= _immigrant_shares(classes, joins)
    rates[:, Process.MATURATION] *= np.array([*classes.stage_steps.values()])[classes.stage_index]

    becomes = np.zeros((len(Process), len(classes), len(classes)))
    becomes[Process.BIRTH] = mothers[:, None] * _offspring_matrix(scenario, classes) @ joins
    becomes[Process.MATURATION] = _maturation_matrix(classes) @ joins
    _add_state_changes(classes, rates, becomes)
    _add_dispersal(scenario, classes, rates, becomes)
    slowed = rates[:, Process.SETTLEMENT_CROWDING] > 0
    contact = classes.contact_values("infection.contact_rate", infection.contact_rate)
    contact *= classes.infectiousness
    return Biology(
        rates=rates,
        becomes=becomes,
        contact=contact,
        contact_exponent=infection.contact_exponent,
        reference_density=infection.reference_density or 1.0,
        mixes_with=_mixing_matrix(classes, rates, contact),
        competition=_competition_matrix(scenario, classes),
        residents=1.0 * np.outer(slowed, residents) * classes.same_species,
        litter_size=classes.values("population.litter_size", population.litter_size, default=1),
        harmonic=population.mating == "harmonic",
        has_reservoir=infection.environment is not None,
    )


def _by_class(
    scenario: Scenario, classes: Classes, path: str, among: Mask | None, default: float | None
) -> Array:
    """Expand the scenario's value at a dotted key, as `Classes.values` does. If absent, it is 0."""
    value: Any = scenario
    for key in path.split("."):
        value = getattr(value, key, None)
    return classes.values(path, value or 0.0, among=among, default=default)


def _add_state_changes(classes: Classes, rates: Array, becomes: Array) -> None:
    """Fill in `rates` and `becomes` for infection, vaccination and the transitions between states.

    Competing transitions of the same kind share one process. A declared state that no rate leads to
    gets a warning.
    """
    course = classes.course
    destinations = dict.fromkeys(INFECTING, course.first) | {Process.VACCINATION: "recovered"}
    susceptible = np.flatnonzero(classes.where("susceptible"))
    for process, state in destinations.items():
        if state in course.states:
            becomes[process, susceptible, classes.moved_to(state=state)[susceptible]] = 1

    entered = {"susceptible", *destinations.values()} - {"recovered"}
    flows = {
        p: np.zeros_like(becomes[p]) for p in (*NAMED_TRANSITIONS.values(), Process.TRANSITION)
    }
    for transition, flow in _transition_flows(classes):
        ends = course.states[transition.origin].counts_as, course.states[transition.to].counts_as
        flows[NAMED_TRANSITIONS.get(ends, Process.TRANSITION)] += flow
        if flow.any():
            entered.add(transition.to)
    for process, flow in flows.items():
        rates[:, process] = total = flow.sum(1)
        becomes[process] = flow / np.where(total > 0, total, 1)[:, None]
    born = np.flatnonzero(becomes[Process.BIRTH].any(0)).tolist()
    entered |= {classes[index].declared_state for index in born}
    for state in classes.declared_states:
        if state not in entered and state not in classes.states:
            classes.notes.append(ScenarioNote.STATE_NEVER_ENTERED(state=state))


def _add_dispersal(scenario: Scenario, classes: Classes, rates: Array, becomes: Array) -> None:
    """Fill in `becomes` for emigration and settlement, and warn of keys that can have no effect."""
    for process, stage in (
        (Process.EMIGRATION, "transient"),
        (Process.CROWDED_EMIGRATION, "transient"),
        (Process.SETTLEMENT, "adult"),
    ):
        if len(moving := np.flatnonzero(rates[:, process])):
            becomes[process, moving, classes.moved_to(stage=stage)[moving]] = 1
    if not (dispersal := scenario.dispersal):
        return
    if "transient" not in classes.stages:
        if dispersal.settlement_rate or dispersal.settlement_crowding:
            classes.notes.append(ScenarioNote.NO_TRANSIENTS_TO_SETTLE())
    elif dispersal.settlement_crowding and not rates[:, Process.SETTLEMENT].any():
        classes.notes.append(ScenarioNote.NO_SETTLEMENT_TO_SLOW())


def _mixing_matrix(classes: Classes, rates: Array, contact: Array) -> Array:
    """Return `Biology.mixes_with`. Non-hosts are left out, so they dilute only by competing."""
    same_species = classes.same_species.astype(float)  # NumPy multiplies floats much faster
    at_risk = contact.any(1) | rates[:, [Process.IMPORT, Process.UPTAKE]].any(1)
    sources = same_species @ contact
    mixes: Array = 1.0 * (sources + sources @ same_species * (same_species @ at_risk) > 0)
    return mixes


def _competition_matrix(scenario: Scenario, classes: Classes) -> Array:
    """Return the competition weights as [crowded class, other class]."""
    path, same_species = "habitat.competition_weights", classes.same_species
    table = as_table(scenario.habitat.competition_weights or 0.0)
    for key in table:
        other, crowded = parse_key(path, key, classes.vocabulary, pair=True)
        if not other | crowded <= set(classes.species) or other & crowded:
            raise InputError(
                f"{path}: the key '{key}' must name two different species, as in "
                '"vole -> mouse". Within a species the weight is 1, and the capacity sets crowding.'
            )
    between_species, _ = classes.expand(path, table, ~same_species, default=0)
    return between_species + same_species


def _joining_matrix(classes: Classes, transient: Array) -> Array:
    """Return [class, new class]: the class that a mouse joins, as a new adult may not settle."""
    joins = np.diag(1 - transient)
    if len(splitting := np.flatnonzero(transient)):
        joins[splitting, classes.moved_to(stage="transient")[splitting]] = transient[splitting]
    return joins


def _type_shares(classes: Classes) -> Array:
    """Return [class]: the share of the newborn and of immigrants that have the class's type."""
    shares: Array = np.array([*classes.type_shares.values()])[classes.type_index]
    return shares


def _immigrant_shares(classes: Classes, joins: Array) -> Array:
    """Return the fraction of immigrants in each class: susceptible new adults of all kinds."""
    arrivals = classes.naive & classes.where("adult") & ~classes.where("transient")
    shares: Array = joins[arrivals].sum(0) / len(classes.sexes) * _type_shares(classes)
    return shares


def _maturation_matrix(classes: Classes) -> Array:
    """Return [class, new class]: 1 for the class that follows after one step of maturation."""
    becomes = np.zeros((len(classes), len(classes)))
    young = np.flatnonzero(~classes.where("adult"))
    classes_in_a_step = len(classes) // int(classes.naive.sum())
    becomes[young, young + classes_in_a_step] = 1  # The steps and the stages are consecutive.
    return becomes


def _transition_flows(classes: Classes) -> Iterator[tuple[StateTransition, Array]]:
    """Yield each transition between states, with its rates as [class, new class].

    The transitions out of one state compete, and each counts its Erlang steps separately, as one
    digit of the mixed-radix number `state_step`.
    """
    course, rates = classes.course, {}
    origins = np.array([member.declared_state for member in classes])
    for path, rate in {t.path: t.rate for t in course.transitions}.items():
        among = np.isin(origins, [t.origin for t in course.transitions if t.path == path])
        rates[path] = classes.values(path, rate, among=among)
    for state in course.states:
        competing = course.leaving(state)
        for number, transition in enumerate(competing):
            place_value = math.prod(other.steps for other in competing[:number])
            flow = np.zeros((len(classes), len(classes)))
            for index in np.flatnonzero(origins == state).tolist():
                member = classes[index]
                after = member._replace(state_step=member.state_step + place_value)
                if member.state_step // place_value % transition.steps == transition.steps - 1:
                    after = classes.entering(member, transition.to)
                flow[index, classes.index(after)] = transition.steps * rates[transition.path][index]
            yield transition, flow


def _offspring_matrix(scenario: Scenario, classes: Classes) -> Array:
    """Return [mother, young]: the probability of each class of young, by the mother's class.

    `vertical_transmission` and `infected_birth_fraction` infect the young independently. A pup's
    type does not depend on its mother's.
    """
    infectious = classes.where("infectious")
    vertical = _by_class(scenario, classes, "infection.vertical_transmission", infectious, 0)
    background = _by_class(scenario, classes, "infection.infected_birth_fraction", None, 0)
    infected = vertical + (1 - vertical) * background
    given = scenario.infection.young_of if scenario.infection else None
    young_of = classes.choices("infection.young_of", given or {})
    uninfected = [state or "susceptible" for state in young_of]
    for mother, state, is_infected in zip(classes, uninfected, classes.infected, strict=True):
        if state in classes.course.infected and not is_infected:
            raise InputError(
                f"infection.young_of makes the young of '{mother.declared_state}' mothers "
                f"'{state}', an infection without a source. Use infected_birth_fraction for that."
            )
    by_state = {state: (1 - infected) * np.equal(uninfected, state) for state in set(uninfected)}
    if infected.any():
        by_state[classes.course.first] = by_state.get(classes.course.first, 0) + infected
    born = np.zeros((len(classes), len(classes)))
    for state, chances in by_state.items():
        is_pup = classes.moved_to(state=state, stage=classes.stages[0]) == np.arange(len(classes))
        born += np.outer(chances / len(classes.sexes), is_pup * _type_shares(classes))
    return born * classes.same_species
