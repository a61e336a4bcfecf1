"""The states of the infection and the transitions between them, with the shorthand spelled out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from abm.errors import InputError, suggest
from abm.scenario.fields import ByClass
from abm.scenario.schema import (
    INFECTED,
    RESERVED_WORDS,
    SEROPOSITIVE,
    STATES,
    Infection,
    Scenario,
    State,
)

# A declared state is a variable of the results, and a column of sweeps and Mesa, beside these.
NAMES_IN_RESULTS = (
    *("count", "capacity", "map", "capacity_map", "habitat_area_map", "virus", "virus_map"),
    *("host_capacity", "host_map", "point", "method", "persisted", "r0", "r0_periodic"),
    *("births", "deaths", "arrivals", "infections", "culled", "vaccinated", "capped"),
    *("replicate", "time", "map_time", "species", "sex", "stage", "state", "x", "y"),
    *("declared_state", "declared_count", "host", "mice", "prevalence", "seroprevalence", "all"),
    *("spatial_ref", "x_metres", "y_metres"),
)


class StateTraits(NamedTuple):
    counts_as: str
    infectiousness: float
    seropositive: bool


class StateTransition(NamedTuple):
    """One transition, whose rate stands at `path` in the scenario."""

    path: str
    origin: str
    to: str
    rate: ByClass
    steps: int = 1


@dataclass(frozen=True)
class InfectionCourse:
    """The course of the infection in one mouse.

    Attributes:
        states: those in use, in the order of the four that they count as.
        first: the state of a new case.
        seeded: the state of those infected at the start.
        infected: the states that carry the virus: they count as exposed or infectious, can
            infect, or lead to a state that does.
    """

    states: dict[str, StateTraits]
    passages: tuple[StateTransition, ...]
    first: str
    seeded: str
    infected: frozenset[str]

    def leaving(self, state: str) -> list[StateTransition]:
        return [passage for passage in self.passages if passage.origin == state]


def build_course(scenario: Scenario) -> InfectionCourse:
    infection = scenario.infection or Infection(contact_rate=0)
    declared = infection.states or {}
    known = {name: standard_traits(name) for name in STATES}
    known |= {
        n: _declared_traits(n, state, scenario.population.species) for n, state in declared.items()
    }
    _check_state_names(infection, known)
    first = _first_state(infection)

    vaccinated = any(measure.kind == "vaccinate" for measure in scenario.interventions)
    entries = {"susceptible", *(infection.young_of or {}).values()}
    entries |= {first} if scenario.infection else set()
    entries |= {"recovered"} if vaccinated else set()
    every = list(_all_transitions(infection, known))
    used = _reachable(entries, [(passage.origin, passage.to) for passage in every])
    _check_all_states_entered(infection, known, used, first)

    passages = tuple(passage for passage in every if passage.origin in used)
    order = sorted(known, key=lambda name: STATES.index(known[name].counts_as))
    states = {name: known[name] for name in order if name in used}
    carriers = {n for n, s in states.items() if s.counts_as in INFECTED or s.infectiousness}
    infected = _reachable(carriers, [(passage.to, passage.origin) for passage in passages])
    seeded = infection.first_state or ("infectious" if "infectious" in used else first)
    seeded = seeded if scenario.infection else "susceptible"
    course = InfectionCourse(states, passages, first, seeded, frozenset(infected))
    if scenario.infection:
        _check_consistency(course, vaccinated)
    return course


def standard_traits(state: str) -> StateTraits:
    """Return the traits of one of the four states."""
    return StateTraits(state, float(state == "infectious"), state in SEROPOSITIVE)


def _declared_traits(name: str, state: State, species: Iterable[str]) -> StateTraits:
    path = f"infection.states.{name}"
    taken = {*RESERVED_WORDS, *NAMES_IN_RESULTS, *" ".join(species).split()} - set(STATES)
    if name in taken or not re.fullmatch(r"[^\W\d_][\w-]*", name):
        raise InputError(
            f"infection.states: {name!r} cannot name a state. Use one word, such as chronic, that "
            "is no species, sex or stage, and no variable of the results."
        )
    counts_as = state.counts_as or name
    if counts_as not in STATES:
        raise InputError(f"{path}.counts_as is missing. Choose from: {', '.join(STATES)}.")
    if name in STATES and counts_as != name:
        raise InputError(f"{path} can only count as {name}. Give this state another name.")
    if counts_as == "susceptible" and state.infectiousness:
        raise InputError(f"{path} counts as susceptible, so it can have no infectiousness.")
    return standard_traits(counts_as)._replace(**state.model_dump(exclude_none=True))


def _check_state_names(infection: Infection, known: dict[str, StateTraits]) -> None:
    named = {"first_state": infection.first_state}
    named |= {f"young_of.{key}": state for key, state in (infection.young_of or {}).items()}
    for number, transition in enumerate(infection.transitions):
        named[f"transitions.{number}.from"] = transition.origin
        named[f"transitions.{number}.to"] = transition.to
        if transition.origin == transition.to:
            raise InputError(
                f"infection.transitions.{number} leads from '{transition.to}' to itself. For a "
                "stay in several parts, give `steps`."
            )
    for path, name in named.items():
        if name is not None and name not in known:
            raise InputError(
                f"infection.{path} = '{name}' is an unknown state. {suggest(name, known)} A new "
                "state is declared in infection.states."
            )


def _first_state(infection: Infection) -> str:
    incubates = any(transition.origin == "exposed" for transition in infection.transitions)
    usual = "exposed" if incubates or infection.onset_rate is not None else "infectious"
    return infection.first_state or usual


def _shorthand_transitions(infection: Infection) -> Iterator[tuple[str, str, str, ByClass]]:
    for key, origin, to, rate in (
        ("onset_rate", "exposed", "infectious", infection.onset_rate),
        ("recovery_rate", "infectious", "recovered", infection.recovery_rate),
    ):
        if rate is not None:
            yield f"infection.{key}", origin, to, rate


def _all_transitions(
    infection: Infection, known: dict[str, StateTraits]
) -> Iterator[StateTransition]:
    """The shorthand acts on every state that counts as its origin."""
    for path, origin, to, rate in _shorthand_transitions(infection):
        for name, traits in known.items():
            if traits.counts_as == origin:
                yield StateTransition(path, name, to, rate)
    for number, way in enumerate(infection.transitions):
        yield StateTransition(
            f"infection.transitions.{number}.rate", way.origin, way.to, way.rate, way.steps
        )


def _reachable(start: set[str], links: list[tuple[str, str]]) -> set[str]:
    while more := {end for origin, end in links if origin in start} - start:
        start = start | more
    return start


def _check_all_states_entered(
    infection: Infection, known: dict[str, StateTraits], used: set[str], first: str
) -> None:
    wanted = dict.fromkeys(infection.states or {}, "infection.states")
    for number, transition in enumerate(infection.transitions):
        wanted.setdefault(transition.origin, f"infection.transitions.{number}.from")
    for path, origin, _, _ in _shorthand_transitions(infection):
        if not any(known[name].counts_as == origin for name in used):
            wanted.setdefault(origin, path)
    for name, path in wanted.items():
        if name not in used:
            raise InputError(
                f"{path}: the state '{name}' is never entered; a new case starts as '{first}'. "
                "Lead to it by first_state, young_of or a transition, or remove it."
            )


def _check_consistency(course: InfectionCourse, vaccinated: bool) -> None:
    for path, origin, to, *_ in course.passages:
        if course.states[origin].counts_as == "susceptible" and to in course.infected:
            raise InputError(
                f"{path.removesuffix('.rate')} leads from '{origin}' to '{to}', which is an "
                "infection without a source. Use infection.import_rate for that."
            )
    if course.first not in course.infected:
        raise InputError(
            f"infection.first_state = '{course.first}' does not carry the virus. Choose a state "
            "that counts as exposed or infectious."
        )
    if all(traits.counts_as != "infectious" for traits in course.states.values()):
        raise InputError(
            f"No case ever becomes infectious: none of {', '.join(sorted(course.infected))} counts "
            "as that. Add a transition to a state that does."
        )
    if vaccinated and "recovered" in course.infected:
        raise InputError(
            "Vaccinated mice become 'recovered', which here can infect or relapse. Declare a state "
            "of their own for such carriers, in infection.states."
        )
