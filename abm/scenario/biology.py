"""What can happen to a mouse of each class, how fast, and what it then becomes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.scenario.classes import Classes, MouseClass, most_specific_value, parse_pair
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Infection, Scenario
from abm.scenario.states import StateTransition

Array = NDArray[np.float64]


class Process(IntEnum):
    """The last axis of an array of rates. Beside each: the rate for one mouse, from its entry ρ.

    C is the density of the other mice in the cell, each by its competition weight, over the
    unforced capacity K. V is the virus in the cell.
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
    # The rest are no events in the life of a mouse.
    IMMIGRATION = 13  # ρ arrivals per unit of area
    SHEDDING = 14  # V gains ρ × the density of the class
    DECAY = 15  # V loses ρ V; the same in every class
    BIRTH_CROWDING = 16  # births are multiplied by max(0, 1 − ρ C)


INFECTING = (Process.CONTACT, Process.IMPORT, Process.UPTAKE)
NAMED_TRANSITIONS = {
    ("exposed", "infectious"): Process.ONSET,
    ("infectious", "recovered"): Process.RECOVERY,
}


@dataclass(frozen=True)
class Biology:
    """Arrays by class.

    Attributes:
        rates: [class, process], unforced.
        becomes: [process, class, class]: the chance of each class after the process, or for a
            birth, of each class of young. Rows are zero for deaths and exchange.
        contact: [recipient, source], with the source's infectiousness.
        contact_exponent: contacts rise as (N / `reference_density`) to this power.
        mixes_with: [recipient, other]: 1 for the mice that make its N: the hosts that can
            infect it.
        competition: [crowded, other]: the weight of the other; 1 within a species.
        litter_size: the mean; a litter is 1 + Poisson(mean − 1), at the birth rate over the mean.
        harmonic: whether a female's births depend on the adult males about her.
        has_reservoir: whether virus lingers in the cells.
    """

    rates: Array
    becomes: Array
    contact: Array
    contact_exponent: float
    reference_density: float
    mixes_with: Array
    competition: Array
    litter_size: Array
    harmonic: bool
    has_reservoir: bool


def build_biology(scenario: Scenario, classes: Classes) -> Biology:
    """Return the biology without its crowding, which the model sets from the growth rate."""
    population = scenario.population
    infection = scenario.infection or Infection(contact_rate=0)
    adults, susceptible = classes.where("adult"), classes.where("susceptible")
    mothers = adults if population.mating == "any" else classes.where("adult", "female")
    shedders = classes.where("infectious") | (classes.infectiousness > 0)
    transient = classes.values(
        "population.transient_fraction",
        population.transient_fraction,
        among=adults & ~classes.where("transient"),
        default=0,
    )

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
    ):
        value: Any = scenario
        for key in path.split("."):
            value = getattr(value, key, None)
        rates[:, process] = classes.values(path, value or 0.0, among=among, default=default)
    rates[:, Process.CONTACT] = susceptible
    rates[:, Process.IMMIGRATION] *= _immigrant_shares(classes, transient)
    rates[:, Process.MATURATION] *= [classes.stage_steps[member.stage] for member in classes]

    becomes = np.zeros((len(Process), len(classes), len(classes)))
    becomes[Process.BIRTH] = mothers[:, None] * _offspring_matrix(classes, infection, transient)
    becomes[Process.MATURATION] = _maturation_matrix(classes, transient)
    _add_state_changes(classes, rates, becomes)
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
        litter_size=classes.values("population.litter_size", population.litter_size, default=1),
        harmonic=population.mating == "harmonic",
        has_reservoir=infection.environment is not None,
    )


def _add_state_changes(classes: Classes, rates: Array, becomes: Array) -> None:
    """Fill in the changes of state. Rival transitions of one kind share a process."""
    course = classes.course
    entries = dict.fromkeys(INFECTING, course.first) | {Process.VACCINATION: "recovered"}
    for process, state in entries.items():
        for index in np.flatnonzero(
            classes.where("susceptible") & (state in course.states)
        ).tolist():
            becomes[process, index, classes.index(classes.entering(classes[index], state))] = 1

    entered = {"susceptible", *entries.values()} - {"recovered"}
    flows = np.zeros_like(becomes)
    for passage, flow in _transition_flows(classes):
        ends = course.states[passage.origin].counts_as, course.states[passage.to].counts_as
        flows[NAMED_TRANSITIONS.get(ends, Process.TRANSITION)] += flow
        entered |= {passage.to} if flow.any() else set()
    for process in (*NAMED_TRANSITIONS.values(), Process.TRANSITION):
        rates[:, process] = total = flows[process].sum(1)
        becomes[process] = flows[process] / np.where(total > 0, total, 1)[:, None]
    entered |= {classes[index].declared_state for index in becomes[Process.BIRTH].nonzero()[1]}
    classes.notes += [
        ScenarioNote.STATE_NEVER_ENTERED(state=state)
        for state in classes.declared_states
        if state not in entered and state not in classes.states
    ]


def _mixing_matrix(classes: Classes, rates: Array, contact: Array) -> Array:
    """A species that cannot be infected is no part of N, so that it dilutes only if it competes."""
    kin = np.equal.outer(classes.species_index, classes.species_index)
    catches = contact.any(1) | rates[:, [Process.IMPORT, Process.UPTAKE]].any(1)
    sources = kin @ (contact > 0)
    mixes: Array = (sources | (sources @ kin & kin @ catches)).astype(float)
    return mixes


def _competition_matrix(scenario: Scenario, classes: Classes) -> Array:
    path, given = "habitat.competition_weights", scenario.habitat.competition_weights or 0.0
    table = given if isinstance(given, dict) else {"default": given}
    selectors = {key: parse_pair(path, key, classes.vocabulary) for key in table}
    for key, (other, crowded) in selectors.items():
        if not other | crowded <= set(classes.species) or other & crowded:
            raise InputError(
                f"{path}: the key '{key}' must name two different species, as in "
                '"vole -> mouse". Within a species the weight is 1, and the capacity sets crowding.'
            )
    weights = np.eye(len(classes.species))
    for (row, crowded_name), (column, other_name) in permutations(enumerate(classes.species), 2):
        matches = {
            key: len(other) + len(crowded)
            for key, (other, crowded) in selectors.items()
            if other <= {other_name} and crowded <= {crowded_name}
        }
        who = f"{other_name} -> {crowded_name}"
        weights[row, column] = most_specific_value(path, table, matches, who) or 0.0
    return weights[np.ix_(classes.species_index, classes.species_index)]


def _immigrant_shares(classes: Classes, transient: Array) -> Array:
    """Immigrants are susceptible new adults, of either sex equally."""
    arrivals = [m for m, naive in zip(classes, classes.naive, strict=True) if naive]
    shares = [_split_off_transients(classes, m, transient) for m in arrivals if m.stage == "adult"]
    total: Array = np.sum(shares, axis=0)
    return total / len(classes.sexes)


def _maturation_matrix(classes: Classes, transient: Array) -> Array:
    """Return [class, class]: the chance of each class after one step of maturation."""
    becomes = np.zeros((len(classes), len(classes)))
    for index in np.flatnonzero(~classes.where("adult")).tolist():
        member = classes[index]
        older = member._replace(stage_step=member.stage_step + 1)
        if older.stage_step == classes.stage_steps[member.stage]:
            older = older._replace(
                stage=classes.stages[classes.stage_index[index] + 1], stage_step=0
            )
        becomes[index] = _split_off_transients(classes, older, transient)
    return becomes


def _transition_flows(classes: Classes) -> Iterator[tuple[StateTransition, Array]]:
    """Yield each transition with its rates as [class, next class].

    The transitions from one state race each other, and each counts its own steps: they are the
    digits of `state_step`.
    """
    course, rates = classes.course, {}
    origins = np.array([member.declared_state for member in classes])
    for path, rate in {passage.path: passage.rate for passage in course.passages}.items():
        among = np.isin(origins, [way.origin for way in course.passages if way.path == path])
        rates[path] = classes.values(path, rate, among=among)
    for state in course.states:
        rivals = course.leaving(state)
        for number, passage in enumerate(rivals):
            unit = math.prod(rival.steps for rival in rivals[:number])
            flow = np.zeros((len(classes), len(classes)))
            for index in np.flatnonzero(origins == state).tolist():
                member = classes[index]
                after = member._replace(state_step=member.state_step + unit)
                if member.state_step // unit % passage.steps == passage.steps - 1:
                    after = classes.entering(member, passage.to)
                flow[index, classes.index(after)] = passage.steps * rates[passage.path][index]
            yield passage, flow


def _offspring_matrix(classes: Classes, infection: Infection, transient: Array) -> Array:
    """Return [mother, young]. The two ways of being born infected are independent."""
    vertical = classes.values(
        "infection.vertical_transmission",
        infection.vertical_transmission,
        among=classes.where("infectious"),
        default=0,
    )
    of_all = classes.values(
        "infection.infected_birth_fraction", infection.infected_birth_fraction, default=0
    )
    infected = vertical + (1 - vertical) * of_all
    otherwise = classes.choices("infection.young_of", infection.young_of or {})
    born = np.zeros((len(classes), len(classes)))
    for index, mother in enumerate(classes):
        usual = otherwise[index] or "susceptible"
        if usual in classes.course.infected and not classes.infected[index]:
            raise InputError(
                f"infection.young_of makes the young of '{mother.declared_state}' mothers "
                f"'{usual}', an infection without a source. Use infected_birth_fraction for that."
            )
        for state, chance in (
            (usual, 1 - infected[index]),
            (classes.course.first, infected[index]),
        ):
            for sex in classes.sexes if chance else ():
                pup = mother._replace(sex=sex, stage=classes.stages[0], stage_step=0)
                shares = _split_off_transients(classes, classes.entering(pup, state), transient)
                born[index] += chance / len(classes.sexes) * shares
    return born


def _split_off_transients(classes: Classes, member: MouseClass, transient: Array) -> Array:
    """Return the chances of each class for a mouse that enters the stage of `member`."""
    chances, index = np.zeros(len(classes)), classes.index(member)
    chances[index] = 1 - transient[index]
    if transient[index]:
        chances[classes.index(member._replace(stage="transient"))] = transient[index]
    return chances
