"""The classes of mice that a scenario tells apart: species × sex × stage × state.

A stay in several steps (an Erlang distribution) has a class for each step. No key can select
these, and results sum over them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress, product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError, suggest
from abm.notes import Note
from abm.scenario.fields import ByClass, ScenarioTable
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import RESERVED_WORDS, SEXES, STAGES, STATES, Scenario
from abm.scenario.states import build_course, standard_traits

Words = frozenset[str]
Value = TypeVar("Value")

Mask = NDArray[np.bool_]


class Vocabulary(NamedTuple):
    """The words that a scenario adds: its species, and its states with what they count as."""

    species: Sequence[str]
    states: Mapping[str, str]


class MouseClass(NamedTuple):
    species: str
    sex: str  # "any" where nothing in the scenario depends on sex
    stage: str
    state: str  # the one of the four that it counts as
    declared_state: str  # the same, unless the scenario declares states of its own
    stage_step: int = 0
    state_step: int = 0  # the steps of all the transitions from its state, as one number

    @property
    def words(self) -> Words:
        return frozenset(self[:5]) | ({"adult"} if self.stage == "transient" else set())


class Classes:
    """The classes in use. An array "by class" follows their order.

    Attributes:
        states: which of the four are in use.
        declared_states: the states by their own names.
        shape: that of the counts in results, along `axes`.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.species = species_in_use(scenario)
        self.course = course = build_course(scenario)
        counts_as = {name: traits.counts_as for name, traits in course.states.items()}
        self.vocabulary = Vocabulary(self.species, counts_as)
        self.sexes = sexes_in_use(scenario)
        self.stage_steps = stages_in_use(scenario, self.vocabulary)
        self.stages = tuple(self.stage_steps)
        self.states = tuple(state for state in STATES if state in counts_as.values())
        self.declared_states = tuple(counts_as)
        self.axes = (self.species, self.sexes, self.stages, self.states)
        self.shape = tuple(len(axis) for axis in self.axes)

        state_steps = {n: math.prod(way.steps for way in course.leaving(n)) for n in counts_as}
        size = math.prod([*self.shape[:2], sum(self.stage_steps.values())])
        hint = "Use fewer species, stages, states or steps."
        limits.check_limit(
            "classes of mice", min(size * sum(state_steps.values()), 1e300), limits.CLASSES, hint
        )
        self._members = [
            MouseClass(species, sex, stage, counts_as[state], state, stage_step, state_step)
            for species, sex, (stage, stage_step), (state, state_step) in product(
                self.species,
                self.sexes,
                _expand_steps(self.stage_steps),
                _expand_steps(state_steps),
            )
        ]
        self._indices = {member: index for index, member in enumerate(self._members)}
        self._words = [member.words for member in self._members]
        self.species_index, self.sex_index, self.stage_index, self.state_index = (
            self._places(field, axis) for field, axis in enumerate(self.axes)
        )
        self.first_of_species: list[int] = np.unique(self.species_index, True)[1].tolist()
        self.declared_index = self._places(len(self.axes), self.declared_states)
        traits = [course.states[member.declared_state] for member in self]
        self.infectiousness = np.array([each.infectiousness for each in traits])
        self.seropositive = np.array([each.seropositive for each in traits])
        self.infected = np.array([member.declared_state in course.infected for member in self])
        self.notes: list[Note] = []

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[MouseClass]:
        return iter(self._members)

    def __getitem__(self, index: int) -> MouseClass:
        return self._members[index]

    def index(self, member: MouseClass) -> int:
        return self._indices[member]

    def entering(self, member: MouseClass, state: str) -> MouseClass:
        """Return the class of a mouse that has just entered a state."""
        counts_as = self.course.states[state].counts_as
        return member._replace(state=counts_as, declared_state=state, state_step=0)

    def where(self, *words: str) -> Mask:
        """Tell which classes have all these words. Transients count as adults."""
        return np.array([own.issuperset(words) for own in self._words])

    @property
    def naive(self) -> Mask:
        """The classes of mice that have just entered the state named susceptible."""
        return np.array([m.declared_state == "susceptible" and not m.state_step for m in self])

    @property
    def declares_states(self) -> bool:
        """Whether the states in use are other than the usual four."""
        return self.course.states != {state: standard_traits(state) for state in self.states}

    def label(self, index: int) -> str:
        """Name a class by the words that tell it from the others, but for its steps."""
        return self._labels[index]

    @cached_property
    def _labels(self) -> list[str]:
        telling = [len(axis) > 1 for axis in (*self.axes[:3], self.declared_states)]
        words = ((*member[:3], member.declared_state) for member in self)
        return [" ".join(compress(own, telling)) or own[0] for own in words]

    def tally(self, by_class: NDArray[Any], *, declared: bool = False) -> NDArray[Any]:
        """Sum [..., class] into [..., species, sex, stage, state], or into declared states."""
        states = self.declared_index if declared else self.state_index
        shape = (*self.shape[:3], int(states.max()) + 1)
        places = (self.species_index, self.sex_index, self.stage_index, states)
        sums = np.zeros((*by_class.shape[:-1], math.prod(shape)), by_class.dtype)
        for index, place in enumerate(np.ravel_multi_index(places, shape)):
            sums[..., place] += by_class[..., index]
        return sums.reshape(*by_class.shape[:-1], *shape)

    def by_state(self, by_class: NDArray[Any]) -> NDArray[Any]:
        """Sum [class, ...] into [state, ...]."""
        return np.array([by_class[self.state_index == s].sum(0) for s in range(len(self.states))])

    def _places(self, field: int, axis: Sequence[str]) -> NDArray[np.intp]:
        return np.array([axis.index(str(member[field])) for member in self], dtype=np.intp)

    def values(
        self, path: str, value: ByClass, *, among: Mask | None = None, default: float | None = None
    ) -> NDArray[np.float64]:
        """Return the value for each class `among` those that it applies to, and 0 for the rest.

        A class that no key selects takes `default`, and is an error where there is none.
        """
        among = np.ones(len(self), dtype=bool) if among is None else among
        if not isinstance(value, dict):
            return np.where(among, value, 0.0)
        selectors = {key: parse_selector(path, key, self.vocabulary) for key in value}
        result, used = np.zeros(len(self)), set[str]()
        for index in np.flatnonzero(among).tolist():
            matches = {k: len(s) for k, s in selectors.items() if s <= self._words[index]}
            result[index] = _value_or_default(path, value, matches, self.label(index), default)
            used.update(matches)
        self._note_unused(path, value, used)
        return result

    def choices(self, path: str, table: Mapping[str, Value]) -> list[Value | None]:
        """Return the entry of a table by class for each class; None where no key selects it."""
        selectors = {key: parse_selector(path, key, self.vocabulary) for key in table}
        matches = [{k: len(s) for k, s in selectors.items() if s <= own} for own in self._words]
        self._note_unused(path, table, set[str]().union(*matches))
        return [most_specific_value(path, table, m, self.label(i)) for i, m in enumerate(matches)]

    def contact_values(self, path: str, value: ByClass) -> NDArray[np.float64]:
        """Return the values as [recipient, source]: susceptible classes, and those that infect."""
        table = value if isinstance(value, dict) else {"default": value}
        selectors = {key: parse_pair(path, key, self.vocabulary) for key in table}
        result, used = np.zeros((len(self), len(self))), set[str]()
        pairs = np.outer(self.where("susceptible"), self.infectiousness > 0)
        for recipient, source in np.argwhere(pairs).tolist():
            matches = {
                key: len(gives) + len(takes)
                for key, (gives, takes) in selectors.items()
                if gives <= self._words[source] and takes <= self._words[recipient]
            }
            who = f"{self.label(source)} -> {self.label(recipient)}"
            result[recipient, source] = _value_or_default(path, table, matches, who, None)
            used.update(matches)
        for key, (gives, takes) in selectors.items():
            named = gives.intersection([*STATES, *self.declared_states])
            if named and not self.infectiousness[self.where(*named)].any():
                self.notes.append(ScenarioNote.SOURCE_CANNOT_INFECT(key=path, selector=key))
                used.add(key)
            elif takes.intersection(STATES[1:]):
                self.notes.append(ScenarioNote.RECIPIENT_IS_IMMUNE(key=path, selector=key))
                used.add(key)
        self._note_unused(path, table, used)
        return result

    def by_species(
        self, path: str, value: Value | dict[str, Value], *, partial: bool = False
    ) -> dict[str, Value]:
        """Return the value for each species; if `partial`, only for those that have one."""
        if not isinstance(value, dict):
            return dict.fromkeys(self.species, value)
        for key in value:
            if key not in (*self.species, "default"):
                raise InputError(
                    f"{path}: the key '{key}' is no species. This value can differ only by "
                    f"species: use {', '.join(self.species)} or default."
                )
        keys = {name: name if name in value else "default" for name in self.species}
        for name, key in keys.items():
            if key not in value and not partial:
                raise InputError(f"{path} has no value for {name}. Add it, or a `default`.")
        return {name: value[key] for name, key in keys.items() if key in value}

    def _note_unused(self, path: str, table: Mapping[str, Any], used: set[str]) -> None:
        self.notes += [
            ScenarioNote.UNUSED_SELECTOR(key=path, selector=key)
            for key in table
            if key not in used and key != "default"
        ]


def _value_or_default(
    path: str, table: dict[str, float], matches: dict[str, int], who: str, default: float | None
) -> float:
    chosen = most_specific_value(path, table, matches, who)
    if chosen is not None:
        return chosen
    if default is None:
        raise InputError(f"{path} has no value for {who}. Add a key for them, or a `default`.")
    return default


def _expand_steps(steps: Mapping[str, int]) -> list[tuple[str, int]]:
    return [(name, step) for name, count in steps.items() for step in range(count)]


def parse_selector(path: str, key: str, vocabulary: Vocabulary) -> Words:
    """Return the words that a mouse must have to be selected by `key` of the table at `path`."""
    species, declared = vocabulary.species, [s for s in vocabulary.states if s not in STATES]
    rest, words = f" {' '.join(key.split())} ", []
    for name in sorted(species, key=len, reverse=True):
        if f" {name} " in rest:
            rest = rest.replace(f" {name} ", " ", 1)
            words.append(name)
    if not words and rest.strip() in ("default", "any"):
        return frozenset()
    for word in rest.split() or ([] if words else [""]):
        if word not in (*SEXES, *STAGES, *STATES, *declared):
            known = [*species, *SEXES, *STAGES, *STATES, *declared, "default"]
            raise InputError(f"{path}: the key '{key}' selects no mice. {suggest(word, known)}")
        words.append(word)
    implied = {"transient": "adult", **vocabulary.states}
    selector = frozenset(words) | {implied[word] for word in words if word in implied}
    for alternatives in (species, SEXES, STAGES[:3], declared, STATES):
        if len(clash := sorted(selector.intersection(alternatives))) > 1:
            raise InputError(
                f"{path}: no mouse is both {clash[0]} and {clash[1]}, as the key '{key}' asks. "
                "Give each a key of its own."
            )
    return selector


def parse_pair(path: str, key: str, vocabulary: Vocabulary) -> tuple[Words, Words]:
    """Return the selectors of a key that reads "source -> recipient"."""
    if key.strip() == "default":
        return frozenset(), frozenset()
    sides = key.split("->")
    if len(sides) != 2:
        raise InputError(
            f"{path}: the key '{key}' must read \"source -> recipient\", "
            'such as "vole -> mouse" or "adult male -> any".'
        )
    source, recipient = (parse_selector(path, side.strip(), vocabulary) for side in sides)
    return source, recipient


def most_specific_value(
    path: str, table: Mapping[str, Value], matches: Mapping[str, int], who: str
) -> Value | None:
    """Return the value of the matching key with most words; `matches` maps keys to that number."""
    if not matches:
        return None
    most = max(matches.values())
    first, *rivals = [key for key, words in matches.items() if words == most]
    for rival in rivals:
        if table[rival] != table[first]:
            raise InputError(
                f"{path}: the keys '{first}' ({table[first]}) and '{rival}' ({table[rival]}) tie "
                f"for {who}. Add a key with more words that settles it."
            )
    return table[first]


def species_in_use(scenario: Scenario) -> tuple[str, ...]:
    names = scenario.population.species
    for name in names:
        plain = name and name == " ".join(name.split()) and name.isprintable() and "->" not in name
        if not plain or name in RESERVED_WORDS or names.count(name) > 1:
            raise InputError(
                f"population.species: {name!r} cannot name a species. Use each name once, without "
                "stray spaces, and none that is a sex, a stage, a state, `any` or `default`."
            )
    return tuple(names)


def _words_in_keys(value: Any) -> Iterator[str]:
    """Yield the words in the keys of all tables by class."""
    if isinstance(value, dict):
        for key in value:
            yield from str(key).replace("->", " ").split()
    elif isinstance(value, ScenarioTable | list):
        for item in vars(value).values() if isinstance(value, ScenarioTable) else value:
            yield from _words_in_keys(item)


def sexes_in_use(scenario: Scenario) -> tuple[str, ...]:
    matters = scenario.population.mating != "any" or set(SEXES) & set(_words_in_keys(scenario))
    return SEXES if matters else ("any",)


def stages_in_use(scenario: Scenario, vocabulary: Vocabulary) -> dict[str, int]:
    """Return the steps of each stage in use: a young one is, if `maturation_rate` selects it."""
    population, used = scenario.population, {"adult"}
    if population.maturation_rate is not None:
        rate = population.maturation_rate
        for key in rate if isinstance(rate, dict) else ["default"]:
            selector = parse_selector("population.maturation_rate", key, vocabulary)
            used |= selector.intersection(STAGES[:3]) or set(STAGES[:2])
    share = population.transient_fraction
    if any(share.values()) if isinstance(share, dict) else share:
        used.add("transient")

    young, given = [stage for stage in STAGES[:2] if stage in used], population.maturation_steps
    steps = given if isinstance(given, dict) else {"default": given}
    if (given != 1 and not young) or not steps.keys() <= {*young, "default"}:
        raise InputError(
            "population.maturation_steps can differ only by the young stages that have a "
            f"maturation_rate, which here are: {', '.join(young) or 'none'}."
        )
    return {
        stage: steps.get(stage, steps.get("default", 1)) if stage in young else 1
        for stage in STAGES
        if stage in used
    }
