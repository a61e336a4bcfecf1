"""What can happen to a mouse of each class, how fast, and what it then becomes."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from abm.scenario.classes import Classes, MouseClass
from abm.scenario.schema import Infection, Scenario

Array = NDArray[np.float64]


class Process(IntEnum):
    """The last axis of an array of rates. Beside each: the rate for one mouse, from its entry ρ.

    N is the density of the other mice of its species in the cell, and K the unforced capacity.
    """

    DEATH = 0  # ρ
    CROWDING = 1  # ρ N / K: death by competition
    BIRTH = 2  # ρ young, times 2 Nm / (Nm + Nf) under harmonic mating
    MATURATION = 3  # ρ
    CONTACT = 4  # ρ Σ contact[class, source] × density of the source
    IMPORT = 5  # ρ
    ONSET = 6  # ρ
    RECOVERY = 7  # ρ
    CULL = 8  # ρ
    VACCINATION = 9  # ρ
    EXCHANGE = 10  # ρ / K, for each neighbouring cell of habitat
    IMMIGRATION = 11  # not for a mouse: ρ arrivals per unit of area


@dataclass(frozen=True)
class Biology:
    """Arrays by class.

    Attributes:
        rates: [class, process], unforced.
        becomes: [process, class, class]: the chance of each class after the process, or for a
            birth, of each class of young. Rows are zero for deaths and exchange.
        contact: [recipient, source].
        litter_size: the mean; a litter is 1 + Poisson(mean − 1), at the birth rate over the mean.
        harmonic: whether a female's births depend on the adult males about her.
    """

    rates: Array
    becomes: Array
    contact: Array
    litter_size: Array
    harmonic: bool


def build_biology(scenario: Scenario, classes: Classes) -> Biology:
    """Return the biology, with crowding at strength 1; the model scales that by the growth rate."""
    population = scenario.population
    infection = scenario.infection or Infection(contact_rate=0)
    adults, susceptible = classes.where("adult"), classes.where("susceptible")
    mothers = adults if population.mating == "any" else classes.where("adult", "female")
    transient = classes.values(
        "population.transient_fraction",
        population.transient_fraction,
        among=adults & ~classes.where("transient"),
        default=0,
    )

    rates = np.zeros((len(classes), len(Process)))
    for process, table, key, among, default in (
        (Process.DEATH, "population", "death_rate", None, None),
        (Process.BIRTH, "population", "birth_rate", mothers, None),
        (Process.MATURATION, "population", "maturation_rate", ~adults, None),
        (Process.IMMIGRATION, "population", "immigration_rate", adults & susceptible, 0),
        (Process.IMPORT, "infection", "import_rate", susceptible, 0),
        (Process.ONSET, "infection", "onset_rate", classes.where("exposed"), None),
        (Process.RECOVERY, "infection", "recovery_rate", classes.where("infectious"), None),
        (Process.EXCHANGE, "movement", "patch_exchange", None, 0),
    ):
        value = getattr(getattr(scenario, table), key, None) or 0.0
        rates[:, process] = classes.values(f"{table}.{key}", value, among=among, default=default)
    rates[:, Process.CROWDING] = 1
    rates[:, Process.CONTACT] = susceptible
    rates[:, Process.IMMIGRATION] *= _arriving_share(classes, transient)

    becomes = _changes_of_class(classes, transient)
    becomes[Process.BIRTH] = mothers[:, None] * _young(classes, infection, transient)
    return Biology(
        rates=rates,
        becomes=becomes,
        contact=classes.contact_values("infection.contact_rate", infection.contact_rate),
        litter_size=classes.values("population.litter_size", population.litter_size, default=1),
        harmonic=population.mating == "harmonic",
    )


def _entering(classes: Classes, member: MouseClass, transient: Array) -> Array:
    """Return the chances of each class for a mouse that enters the stage of `member`."""
    chances, index = np.zeros(len(classes)), classes.index(member)
    chances[index] = 1 - transient[index]
    if transient[index]:
        chances[classes.index(member._replace(stage="transient"))] = transient[index]
    return chances


def _arriving_share(classes: Classes, transient: Array) -> Array:
    """Immigrants are susceptible new adults, of either sex equally."""
    arrivals = [m for m in classes if m.stage == "adult" and m.state == "susceptible"]
    shares: Array = np.sum([_entering(classes, m, transient) for m in arrivals], axis=0)
    return shares / len(classes.sexes)


def _first_infected_state(classes: Classes) -> str:
    return "exposed" if "exposed" in classes.states else "infectious"


def _changes_of_class(classes: Classes, transient: Array) -> Array:
    becomes = np.zeros((len(Process), len(classes), len(classes)))
    for index, member in enumerate(classes):
        for process, before, after in (
            (Process.CONTACT, "susceptible", _first_infected_state(classes)),
            (Process.IMPORT, "susceptible", _first_infected_state(classes)),
            (Process.ONSET, "exposed", "infectious"),
            (Process.RECOVERY, "infectious", "recovered"),
            (Process.VACCINATION, "susceptible", "recovered"),
        ):
            if member.state == before and after in classes.states:
                becomes[process, index, classes.index(member._replace(state=after))] = 1
        if "adult" not in member.words:
            older = member._replace(stage=classes.stages[classes.stage_index[index] + 1])
            becomes[Process.MATURATION, index] = _entering(classes, older, transient)
    return becomes


def _young(classes: Classes, infection: Infection, transient: Array) -> Array:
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
    young = np.zeros((len(classes), len(classes)))
    for index, mother in enumerate(classes):
        chances = {
            "susceptible": 1 - infected[index],
            _first_infected_state(classes): infected[index],
        }
        for sex in classes.sexes:
            for state, chance in chances.items():
                if chance:
                    pup = MouseClass(mother.species, sex, classes.stages[0], state)
                    young[index] += chance / len(classes.sexes) * _entering(classes, pup, transient)
    return young
