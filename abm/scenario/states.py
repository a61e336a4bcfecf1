"""The infection states of a scenario and the transitions between them.

The four *standard* states are susceptible, exposed, infectious and recovered. A scenario can
*declare* more, each of which counts as one of the four.
"""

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

# A declared state names a variable of the results and a column in sweep and Mesa tables, so it
# must not clash with these.
NAMES_IN_RESULTS = (
    *("count", "capacity", "map", "capacity_map", "habitat_area_map", "virus", "virus_map"),
    *("host_capacity", "host_map", "point", "method", "persisted", "r0", "r0_periodic"),
    *("births", "deaths", "arrivals", "infections", "culled", "vaccinated", "capped"),
    *("replicate", "time", "map_time", "species", "sex", "stage", "state", "x", "y"),
    *("declared_state", "declared_count", "host", "mice", "prevalence", "seroprevalence", "all"),
    *("spatial_ref", "x_metres", "y_metres", "type", "type_count", "preference_map"),
)


class StateTraits(NamedTuple):
    """The properties of one infection state."""

    counts_as: str  # one of the four standard states
    infectiousness: float  # multiplies the contact rate from mice in this state
    seropositive: bool


class StateTransition(NamedTuple):
    """A transition between two states. `path` is the dotted scenario key of its rate."""

    path: str
    origin: str
    to: str
    rate: ByClass
    steps: int = 1  # the shape of the Erlang waiting time; 1 is exponential


@dataclass(frozen=True)
class InfectionCourse:
    """The states that a mouse can pass through, and the transitions between them."""

    states: dict[str, StateTraits]  # those in use, in the order of the states that they count as
    transitions: tuple[StateTransition, ...]
    first: str  # the state that a newly infected mouse enters
    seeded: str  # the state of the mice that are infected at time 0
    # The states that carry the virus: those that count as exposed or infectious, can infect, or
    # lead to such a state.
    infected: frozenset[str]

    def leaving(self, state: str) -> list[StateTransition]:
        """Return the transitions out of a state."""
        return [transition for transition in self.transitions if transition.origin == state]


def build_course(scenario: Scenario) -> InfectionCourse:
    """Work out which states the scenario can reach and their transitions, and validate them."""
    infection = scenario.infection or Infection(contact_rate=0)
    known = {name: standard_traits(name) for name in STATES}
    for name, state in (infection.states or {}).items():
        known[name] = _declared_traits(name, state, scenario.population.species)
    _check_state_names(infection, known)
    candidates = list(_all_transitions(infection, known))
    incubates = any(link.origin == "exposed" for link in candidates)
    first = infection.first_state or ("exposed" if incubates else "infectious")

    vaccinated = any(action.kind == "vaccinate" for action in scenario.interventions)
    entries = {"susceptible", *(infection.young_of or {}).values()}
    entries |= {first} if scenario.infection else set()
    entries |= {"recovered"} if vaccinated else set()
    used = _reachable(entries, [(link.origin, link.to) for link in candidates])
    _check_all_states_entered(infection, known, used, first)

    transitions = tuple(link for link in candidates if link.origin in used)
    order = sorted(known, key=lambda name: STATES.index(known[name].counts_as))
    states = {name: known[name] for name in order if name in used}
    carriers = {n for n, s in states.items() if s.counts_as in INFECTED or s.infectiousness}
    infected = _reachable(carriers, [(link.to, link.origin) for link in transitions])
    seeded = infection.first_state or ("infectious" if "infectious" in used else first)
    seeded = seeded if scenario.infection else "susceptible"
    course = InfectionCourse(states, transitions, first, seeded, frozenset(infected))
    if scenario.infection:
        _check_consistency(course, vaccinated)
    return course


def standard_traits(state: str) -> StateTraits:
    """Return the default traits of one of the four standard states."""
    return StateTraits(state, float(state == "infectious"), state in SEROPOSITIVE)


def _declared_traits(name: str, state: State, species: Iterable[str]) -> StateTraits:
    """Validate a declared state and return its traits, with defaults from its standard state."""
    path = f"infection.states.{name}"
    taken = {*RESERVED_WORDS, *NAMES_IN_RESULTS, *" ".join(species).split()} - set(STATES)
    if name in taken or not re.fullmatch(r"[^\W\d_][\w-]*", name):
        raise InputError(
            f"infection.states: {name!r} cannot name a state. Use one word, such as chronic, that "
            "is not the name of a species, a sex, a stage or a variable of the results."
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
    """Refuse references to unknown states, and transitions from a state to itself."""
    named = {"first_state": infection.first_state}
    named |= {f"young_of.{key}": state for key, state in (infection.young_of or {}).items()}
    for number, transition in enumerate(infection.transitions):
        named[f"transitions.{number}.from"] = transition.origin
        named[f"transitions.{number}.to"] = transition.to
        if transition.origin == transition.to:
            raise InputError(
                f"infection.transitions.{number} leads from '{transition.to}' to itself. For a "
                "waiting time made of several exponential phases, give `steps`."
            )
    for path, name in named.items():
        if name is not None and name not in known:
            raise InputError(
                f"infection.{path} = '{name}' is an unknown state. {suggest(name, known)} A new "
                "state is declared in infection.states."
            )


def _shorthand_transitions(infection: Infection) -> Iterator[StateTransition]:
    """Yield the transitions that `onset_rate` and `recovery_rate` stand for, if they are given."""
    if (rate := infection.onset_rate) is not None:
        yield StateTransition("infection.onset_rate", "exposed", "infectious", rate)
    if (rate := infection.recovery_rate) is not None:
        yield StateTransition("infection.recovery_rate", "infectious", "recovered", rate)


def _all_transitions(
    infection: Infection, known: dict[str, StateTraits]
) -> Iterator[StateTransition]:
    """Yield every transition. A shorthand one applies to each state that counts as its origin."""
    for shorthand in _shorthand_transitions(infection):
        for name, traits in known.items():
            if traits.counts_as == shorthand.origin:
                yield shorthand._replace(origin=name)
    for number, entry in enumerate(infection.transitions):
        path = f"infection.transitions.{number}.rate"
        yield StateTransition(path, entry.origin, entry.to, entry.rate, entry.steps)


def _reachable(start: set[str], links: list[tuple[str, str]]) -> set[str]:
    """Return the states that directed `links` lead to from `start`, including `start` itself."""
    while more := {end for origin, end in links if origin in start} - start:
        start = start | more
    return start


def _check_all_states_entered(
    infection: Infection, known: dict[str, StateTraits], used: set[str], first: str
) -> None:
    """Refuse a state that the scenario declares or gives a way out of, but that no mouse enters."""
    mentioned = dict.fromkeys(infection.states or {}, "infection.states")
    for number, transition in enumerate(infection.transitions):
        mentioned.setdefault(transition.origin, f"infection.transitions.{number}.from")
    for path, origin, *_ in _shorthand_transitions(infection):
        if not any(known[name].counts_as == origin for name in used):
            mentioned.setdefault(origin, path)
    for name, path in mentioned.items():
        if name not in used:
            raise InputError(
                f"{path}: the state '{name}' is never entered; a new case starts as '{first}'. "
                "Name it in first_state or young_of, add a transition to it, or remove it."
            )


def _check_consistency(course: InfectionCourse, vaccinated: bool) -> None:
    """Refuse a course of infection that makes no biological sense.

    That covers infection without a source, new cases that carry no virus or never become
    infectious, and vaccination into a recovered state that can infect or relapse.
    """
    for path, origin, to, *_ in course.transitions:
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
            "as infectious. Add a transition to a state that does."
        )
    if vaccinated and "recovered" in course.infected:
        raise InputError(
            "Vaccinated mice become 'recovered', but in this scenario recovered mice can infect or "
            "relapse. Declare a separate state for such carriers in infection.states."
        )
