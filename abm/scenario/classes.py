"""The classes of mice (species × type × sex × stage × state), and scenario values by class.

A value by class is a table whose keys are *selectors* such as "adult male". Of the keys that match
a class, the key with the most words wins.

A stage or state with an Erlang waiting time has one class for each of its steps. Selectors cannot
tell the steps apart, and results sum over them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import compress, product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError, suggest
from abm.notes import Note
from abm.scenario.fields import ByClass, ScenarioTable
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import RESERVED_WORDS, SEXES, STAGES, STATES, Dispersal, Scenario
from abm.scenario.states import build_course, standard_traits
from abm.scenario.variation import factors_by_type, probabilities_by_type, type_shares, variation_of

Words = frozenset[str]
Value = TypeVar("Value")
Mask = NDArray[np.bool_]


class Vocabulary(NamedTuple):
    """The selector words that a scenario adds. Each state is mapped to its standard state."""

    species: Sequence[str]
    types: Sequence[str]
    states: Mapping[str, str]


class MouseClass(NamedTuple):
    """One class of mice. All mice in a class have the same rates."""

    species: str
    sex: str  # "any" where nothing in the scenario depends on sex
    stage: str
    state: str  # the standard state that `declared_state` counts as
    declared_state: str  # equal to `state` unless the scenario declares further states
    stage_step: int = 0  # the Erlang step reached within the stage
    state_step: int = 0  # the Erlang steps of all transitions out of the state, in mixed radix
    type: str = "any"  # fixed for life; "any" in a scenario without types

    @property
    def words(self) -> Words:
        """The selector words that match this class. A transient also matches "adult"."""
        words = frozenset([*self[:5], self.type])
        return words | {"adult"} if self.stage == "transient" else words


class _ClassList:
    """A list of classes, with the look-ups that do not depend on any rate.

    A calibration builds thousands of models with the same classes, which share one of these. The
    arrays that it returns are shared too, and must not be changed.
    """

    def __init__(self, members: list[MouseClass]) -> None:
        self.members, self.words = members, [member.words for member in members]
        self.indices = {member: index for index, member in enumerate(members)}
        names = [(m.species, m.type, m.sex, m.stage, m.declared_state) for m in members]
        varies = [len(set(axis)) > 1 for axis in zip(*names, strict=True)]
        self.labels = [" ".join(compress(name, varies)) or name[0] for name in names]
        # By field of `MouseClass`, [class]: the position of its value among the values in use.
        self.positions = {
            field: np.array([list(dict.fromkeys(values)).index(value) for value in values])
            for field, values in zip(MouseClass._fields, zip(*members, strict=True), strict=True)
        }
        self._known: dict[Any, NDArray[Any]] = {}

    def where(self, words: Words) -> Mask:
        """Return a [class] mask of the classes that match all the words."""
        if words not in self._known:
            self._known[words] = np.array([words <= class_words for class_words in self.words])
        return self._known[words]

    def moved_to(self, state: str, counts_as: str, stage: str) -> NDArray[np.intp]:
        """Return [class]: the class in the first step of this state and stage; "" keeps either."""
        if (state, stage) not in self._known:
            changes: dict[str, Any] = {"stage": stage, "stage_step": 0} if stage else {}
            if state:
                changes |= {"state": counts_as, "declared_state": state, "state_step": 0}
            moved = [self.indices[member._replace(**changes)] for member in self.members]
            self._known[state, stage] = np.array(moved)
        return self._known[state, stage]


@lru_cache(maxsize=32)
def _list_classes(
    species: tuple[str, ...],
    types: tuple[str, ...],
    sexes: tuple[str, ...],
    stages: tuple[tuple[str, int], ...],
    states: tuple[tuple[str, str, int], ...],
) -> _ClassList:
    """List the classes. A stage is (name, steps), and a state is (name, standard state, steps)."""
    return _ClassList(
        [
            MouseClass(name, sex, stage, counts_as, state, stage_step, state_step, type_)
            for name, type_, sex, (stage, stage_steps) in product(species, types, sexes, stages)
            for stage_step, (state, counts_as, state_steps) in product(range(stage_steps), states)
            for state_step in range(state_steps)
        ]
    )


class Classes:
    """The sequence of `MouseClass`es in a scenario. Every [class] axis follows its order.

    Attributes:
        species, sexes, stages, states: The names in use. `states` has only standard states.
        axes: Those four tuples, which label the counts in results. `shape` has their lengths.
        types: The names of the lifelong types. `axes` omits them, since most results sum over them.
        type_shares: Each type's share of the newborn and of immigrants, by name.
        declared_states: The names of all states in use, declared or standard.
        course: The infection states and their transitions.
        vocabulary: The scenario's additions to the words of selectors.
        stage_steps: The number of Erlang steps in each stage, by name.
        species_index, sex_index, stage_index, state_index: [class]: its position on each axis.
        declared_index, type_index: [class]: its position in `declared_states`, and in `types`.
        first_of_species: [species]: the index of the species' first class.
        infectiousness: [class]: the factor on transmission from the class; 0 if it cannot infect.
        seropositive, infected: [class]: whether its mice have antibodies, and carry the virus.
        notes: The warnings collected while the model is built.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.species = species_in_use(scenario)
        self.course = course = build_course(scenario)
        counts_as = {name: traits.counts_as for name, traits in course.states.items()}
        self.type_shares = type_shares(scenario.population, [*self.species, *counts_as])
        self.types = tuple(self.type_shares)
        self._variation = variation_of(scenario.population)
        self.vocabulary = Vocabulary(self.species, [t for t in self.types if t != "any"], counts_as)
        by_sex = scenario.population.mating != "any" or set(SEXES) & set(_words_in_keys(scenario))
        self.sexes = SEXES if by_sex else ("any",)
        self.stage_steps = stages_in_use(scenario, self.vocabulary)
        self.stages = tuple(self.stage_steps)
        self.states = tuple(state for state in STATES if state in counts_as.values())
        self.declared_states = tuple(counts_as)
        self.axes = (self.species, self.sexes, self.stages, self.states)
        self.shape = tuple(len(axis) for axis in self.axes)

        state_steps = {name: math.prod(t.steps for t in course.leaving(name)) for name in counts_as}
        steps = sum(self.stage_steps.values()) * sum(state_steps.values())
        size = min(len(self.species) * len(self.types) * len(self.sexes) * steps, 1e300)
        hint = "Use fewer species, types (`variation` makes three), stages, states or steps."
        limits.check_limit("classes of mice", size, limits.CLASSES, hint)
        self._list = _list_classes(
            self.species,
            self.types,
            self.sexes,
            tuple(self.stage_steps.items()),
            tuple((name, counts_as[name], steps) for name, steps in state_steps.items()),
        )
        self._members, positions = self._list.members, self._list.positions
        self.species_index, self.type_index = positions["species"], positions["type"]
        self.sex_index, self.stage_index = positions["sex"], positions["stage"]
        self.state_index, self.declared_index = positions["state"], positions["declared_state"]
        self.first_of_species = list(range(0, len(self), len(self) // len(self.species)))
        traits, declared = course.states.values(), self.declared_index
        self.infectiousness = np.array([trait.infectiousness for trait in traits])[declared]
        self.seropositive = np.array([trait.seropositive for trait in traits])[declared]
        self.infected = np.array([name in course.infected for name in course.states])[declared]
        self.notes: list[Note] = []

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[MouseClass]:
        return iter(self._members)

    def __getitem__(self, index: int) -> MouseClass:
        return self._members[index]

    def index(self, member: MouseClass) -> int:
        """Return the position of a class on the [class] axis."""
        return self._list.indices[member]

    def entering(self, member: MouseClass, state: str) -> MouseClass:
        """Return the class that a mouse of class `member` joins when it enters `state`."""
        counts_as = self.course.states[state].counts_as
        return member._replace(state=counts_as, declared_state=state, state_step=0)

    def where(self, *words: str) -> Mask:
        """Return a [class] mask of the classes that match all `words`. Transients are adults."""
        return self._list.where(frozenset(words)).copy()

    def moved_to(self, *, state: str = "", stage: str = "") -> NDArray[np.intp]:
        """Return [class]: the class that a mouse joins on entering a state, a stage, or both."""
        counts_as = self.course.states[state].counts_as if state else ""
        return self._list.moved_to(state, counts_as, stage)

    @property
    def naive(self) -> Mask:
        """[class]: a mask of the classes in the first step of the state named "susceptible"."""
        mask: Mask = self.moved_to(state="susceptible") == np.arange(len(self))
        return mask

    @property
    def same_species(self) -> Mask:
        """[class, class]: a mask of the pairs of classes that belong to one species."""
        mask: Mask = np.equal.outer(self.species_index, self.species_index)
        return mask

    @property
    def declares_states(self) -> bool:
        """Whether any state in use is not a standard state with its default traits."""
        return self.course.states != {state: standard_traits(state) for state in self.states}

    @property
    def has_types(self) -> bool:
        """Whether the scenario has `population.types`, or a `population.variation` above 0."""
        return bool(self.vocabulary.types)

    def label(self, index: int) -> str:
        """Return a short name for a class, such as "male infectious". Erlang steps are left out."""
        return self._list.labels[index]

    def tally(self, by_class: NDArray[Any], *, declared: bool = False) -> NDArray[Any]:
        """Sum [..., class] into [..., species, sex, stage, state], by declared state if asked."""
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

    def values(
        self, path: str, value: ByClass, *, among: Mask | None = None, default: float | None = None
    ) -> NDArray[np.float64]:
        """Expand a number or a table by class into a [class] array, with 0 outside `among`.

        A class that no key selects takes `default`; without one it is an error. `path` is the
        value's dotted key. If `population.variation` names that key, the value varies by type.
        """
        among = np.ones(len(self), dtype=bool) if among is None else among
        if not isinstance(value, dict):
            return self._varied(path, np.where(among, value, 0.0))
        result, unused = self.expand(path, value, among, default)
        self._note_unused(path, unused)
        return self._varied(path, result)

    def expand(
        self, path: str, table: dict[str, float], among: Mask, default: float | None = None
    ) -> tuple[NDArray[np.float64], list[str]]:
        """Return a table's numbers in the shape of `among`, 0 outside it, and the unused keys."""
        winner, unused = self._winning_keys(path, table, among)
        if default is None and (missing := among & (winner < 0)).any():
            raise InputError(
                f"{path} has no value for {self._first_label(missing)}. Add a key for them, or a "
                "`default`."
            )
        return np.where(among, np.array([*table.values(), default or 0.0])[winner], 0.0), unused

    def _winning_keys(
        self, path: str, table: Mapping[str, float | str], among: Mask
    ) -> tuple[NDArray[np.intp], list[str]]:
        """Return the position of the key that applies to each class, and the keys that match none.

        `among` is [class], or [recipient, source] for a table of pairs. The matching key with the
        most words wins, and a tie between different values is an error. No match gives −1.
        """
        keys, values, unused = list(table), np.array([*table.values()]), []
        winner, most_words, rival = np.full((3, *among.shape), -1)
        for number, key in enumerate(keys):
            sides = parse_key(path, key, self.vocabulary, pair=among.ndim == 2)
            masks, words = [self._list.where(side) for side in sides], sum(map(len, sides))
            selected = among & masks[0] & (masks[1][:, None] if len(masks) > 1 else True)
            if key != "default" and not selected.any():
                unused.append(key)
            if (ties := selected & (most_words == words)).any():
                rival[ties & (values[winner] != table[key])] = number
            wins = selected & (most_words < words)
            winner[wins], most_words[wins], rival[wins] = number, words, -1
        if (tied := rival >= 0).any():
            first, other = keys[winner[tied][0]], keys[rival[tied][0]]
            raise InputError(
                f"{path}: the keys '{first}' ({table[first]}) and '{other}' ({table[other]}) tie "
                f"for {self._first_label(tied)}. Add a key with more words to break the tie."
            )
        return winner, unused

    def _first_label(self, mask: Mask) -> str:
        """Return the name of the first class in a mask, or of the first "source -> recipient"."""
        return " -> ".join(map(self.label, np.argwhere(mask)[0, ::-1]))

    def _note_unused(self, path: str, keys: list[str]) -> None:
        self.notes += [ScenarioNote.UNUSED_SELECTOR(key=path, selector=key) for key in keys]

    def _varied(self, path: str, means: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return [class] values that differ by type as `population.variation` says for this key."""
        if not (cv := self._variation.get(path)):
            return means
        shares = tuple(self.type_shares.values())
        if path == "trapping.trappability":
            by_class = zip(means.tolist(), self.type_index, strict=True)
            return np.array([probabilities_by_type(shares, cv, p)[type_] for p, type_ in by_class])
        varied: NDArray[np.float64] = means * factors_by_type(shares, cv)[self.type_index]
        return varied

    def choices(self, path: str, given: dict[str, str]) -> list[str | None]:
        """Return the entry of a table by class for each class, or None where no key selects it."""
        winner, unused = self._winning_keys(path, given, np.ones(len(self), dtype=bool))
        self._note_unused(path, unused)
        entries = [*given.values(), None]
        return [entries[number] for number in winner.tolist()]

    def contact_values(self, path: str, value: ByClass) -> NDArray[np.float64]:
        """Expand a number or a table of "source -> recipient" keys into [recipient, source].

        Only pairs of a susceptible recipient and a source that can infect get a value.
        """
        among = np.outer(self.where("susceptible"), self.infectiousness > 0)
        result, unused = self.expand(path, as_table(value), among)
        for key in unused:
            source_words, recipient_words = parse_key(path, key, self.vocabulary, pair=True)
            named = source_words.intersection([*STATES, *self.declared_states])
            if named and not self.infectiousness[self.where(*named)].any():
                self.notes.append(ScenarioNote.SOURCE_CANNOT_INFECT(key=path, selector=key))
            elif recipient_words.intersection(STATES[1:]):
                self.notes.append(ScenarioNote.RECIPIENT_IS_IMMUNE(key=path, selector=key))
            else:
                self._note_unused(path, [key])
        activity = self._varied(path, np.ones(len(self)))
        return result * np.outer(activity, activity)

    def by_species(
        self, path: str, value: Value | dict[str, Value], *, partial: bool = False
    ) -> dict[str, Value]:
        """Expand a value or a table by species into a dict. With `partial`, some may be missing."""
        if not isinstance(value, dict):
            return dict.fromkeys(self.species, value)
        for key in value:
            if key not in (*self.species, "default"):
                raise InputError(
                    f"{path}: the key '{key}' is not a species. This value can differ only by "
                    f"species: use {', '.join(self.species)} or default."
                )
        keys = {name: name if name in value else "default" for name in self.species}
        for name, key in keys.items():
            if key not in value and not partial:
                raise InputError(f"{path} has no value for {name}. Add it, or a `default`.")
        return {name: value[key] for name, key in keys.items() if key in value}


def as_table(value: Value | dict[str, Value]) -> dict[str, Value]:
    """Return a table by class unchanged, and a single value as the `default` of a table."""
    return value if isinstance(value, dict) else {"default": value}


def parse_key(path: str, key: str, vocabulary: Vocabulary, *, pair: bool) -> list[Words]:
    """Return the words of a key, or for a `pair`, those of its source and of its recipient."""
    sides = [side.strip() for side in key.split("->")] if pair else [key]
    if pair and sides == ["default"]:
        sides = ["any", "any"]
    if pair and len(sides) != 2:
        raise InputError(
            f"{path}: the key '{key}' must read \"source -> recipient\", "
            'such as "vole -> mouse" or "adult male -> any".'
        )
    return [parse_selector(path, side, vocabulary) for side in sides]


def parse_selector(path: str, key: str, vocabulary: Vocabulary) -> Words:
    """Return the words that a class must have to match `key`, a key of the table at `path`."""
    species, declared = vocabulary.species, [s for s in vocabulary.states if s not in STATES]
    rest, words = f" {' '.join(key.split())} ", []
    for name in sorted(species, key=len, reverse=True):
        if f" {name} " in rest:
            rest = rest.replace(f" {name} ", " ", 1)
            words.append(name)
    if not words and rest.strip() in ("default", "any"):
        return frozenset()
    known = [*vocabulary.types, *SEXES, *STAGES, *STATES, *declared]
    for word in rest.split() or ([] if words else [""]):
        if word not in known:
            hint = suggest(word, [*species, *known, "default"])
            raise InputError(f"{path}: the key '{key}' selects no mice. {hint}")
        words.append(word)
    implied = {"transient": "adult", **vocabulary.states}
    selector = frozenset(words) | {implied[word] for word in words if word in implied}
    for alternatives in (species, vocabulary.types, SEXES, STAGES[:3], declared, STATES):
        if len(clash := sorted(selector.intersection(alternatives))) > 1:
            raise InputError(
                f"{path}: no mouse is both {clash[0]} and {clash[1]}, as the key '{key}' asks. "
                "Give each a key of its own."
            )
    return selector


def species_in_use(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the scenario's species, refusing reserved, repeated or malformed ones."""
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
    """Yield every word in the keys of the tables by class, anywhere in a scenario."""
    if isinstance(value, dict):
        for key in value:
            yield from str(key).replace("->", " ").split()
    elif isinstance(value, ScenarioTable | list):
        for item in vars(value).values() if isinstance(value, ScenarioTable) else value:
            yield from _words_in_keys(item)


def stages_in_use(scenario: Scenario, vocabulary: Vocabulary) -> dict[str, int]:
    """Return the life stages in use, each with its number of Erlang steps.

    A young stage is in use if `maturation_rate` gives it a rate.
    """
    population, used = scenario.population, {"adult"}
    if population.maturation_rate is not None:
        for key in as_table(population.maturation_rate):
            selector = parse_selector("population.maturation_rate", key, vocabulary)
            used |= selector.intersection(STAGES[:3]) or set(STAGES[:2])
    dispersal = scenario.dispersal or Dispersal()
    ways_in = (
        population.transient_fraction,
        dispersal.emigration_rate,
        dispersal.crowded_emigration_rate,
    )
    if any(any(as_table(value).values()) for value in ways_in):
        used.add("transient")

    young, given = [stage for stage in STAGES[:2] if stage in used], population.maturation_steps
    steps = as_table(given)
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
