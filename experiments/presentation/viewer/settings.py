"""What the user has chosen in the page, and the scenarios that follow from those choices.

The browser keeps the `Settings` and sends them whole after each change, and after a reload. They
are therefore checked like any other input.
"""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any, Literal

from pydantic import BaseModel, Field

from abm.errors import InputError
from abm.scenario.loading import SIGMA_VARIATION, load_scenario, presets
from abm.scenario.schema import Scenario, to_data
from abm.scenario.variation import variation_of
from experiments.presentation.viewer.controls import VARIATION, apply_controls
from experiments.presentation.viewer.uploads import read_upload
from experiments.studies.variants import ASSUMED_SETTLING, FREE, IDENTICAL, SETTLING

VARIED, COPY = "Mice that differ", "Copy of A"
ALTERNATIVES = {
    FREE: "As A, but no mouse has a home: each diffuses freely with its D.",
    IDENTICAL: "As A, but without variation among mice.",
    VARIED: "As A, but σ varies among mice with a CV of 0.5, and contact with a CV of 1 (assumed).",
    SETTLING: "As A, but adults leave crowded ground and settle in vacancies (assumed rates).",
    COPY: "As A, until you change a number or draw on its map.",
}
LARGEST_CHANCE_OF_A_CULL = 0.25  # in one time step; a faster cull needs a shorter step

served: dict[str, Scenario] = {}  # the scenarios given to `serve`, by their names in the menu
menu: list[str] = []  # those names and then the presets; a new tab opens on the first


def set_menu(scenarios: Sequence[Scenario]) -> None:
    """Fill the menu with these scenarios, followed by the presets."""
    names = presets()
    served.clear()
    for scenario in scenarios:
        name = scenario.name
        if name in names and scenario != load_scenario(name):
            name += " (yours)"
        candidates = (f"{name} ({number})" if number > 1 else name for number in count(1))
        served[next(each for each in candidates if each not in served)] = scenario
    menu[:] = dict.fromkeys([*served, *names])


class Drawing(BaseModel):
    """A road, a patch of cover or a cull zone that was drawn on the map."""

    kind: Literal["road", "cover", "cull"]
    region: dict[str, Any]  # as in a scenario file
    value: float  # the habitat preference, or for a cull its rate
    start: float = 0.0  # the time at which a cull begins

    def added_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario with this drawing as a patch, or as an intervention and a zone."""
        data = to_data(scenario)
        if self.kind != "cull":
            patch = {"region": self.region, "preference": self.value}
            data["habitat"].setdefault("patches", []).append(patch)
            return load_scenario(data)
        cull = {"kind": "cull", "rate": self.value, "start": self.start, "region": self.region}
        data.setdefault("interventions", []).append(cull)
        taken, names = {zone.name for zone in scenario.zones}, (f"cull {n}" for n in count(1))
        zone = {"name": next(name for name in names if name not in taken), "region": self.region}
        data.setdefault("zones", []).append(zone)
        if self.value * (scenario.run.step or 0) > LARGEST_CHANCE_OF_A_CULL:
            del data["run"]["step"]
        return load_scenario(data)


class Side(BaseModel):
    """The choices that make one of the scenarios on screen."""

    source: str  # a name in the menu, the name of the loaded `file`, or one of the `ALTERNATIVES`
    origin: Literal["menu", "file", "alternative"] = "menu"
    file: str = ""  # in Base64
    typed: dict[str, str] = Field(default_factory=dict)  # the text in each box, by scenario key
    drawings: list[Drawing] = Field(default_factory=list)

    def base(self, first: Scenario | None) -> Scenario:
        """Return the scenario before any typing or drawing. An alternative derives from `first`."""
        if self.origin == "file":
            return read_upload(self.source, self.file, served.values())
        if self.origin == "alternative" and first and self.source in ALTERNATIVES:
            return _alternative(first, self.source)
        if self.source not in menu:
            raise InputError(f"This viewer has no scenario '{self.source}'. Choose another.")
        return load_scenario(served.get(self.source, self.source))


class Settings(BaseModel):
    """All the choices of one browser tab. The first side is called A, and the second B."""

    sides: list[Side] = Field(min_length=1, max_length=2)
    pairs: bool = False
    colour_by: Literal["state", "sex", "stage", "species", "type"] = "state"
    tracks: bool = False

    def resolve(self) -> tuple[list[Scenario], list[Scenario]]:
        """Return each side's base scenario, and its scenario with the typed values and drawings."""
        bases, scenarios = list[Scenario](), list[Scenario]()
        for side in self.sides:
            bases.append(side.base(scenarios[0] if scenarios else None))
            scenario = apply_controls(bases[-1], side.typed)
            for drawing in side.drawings:
                scenario = drawing.added_to(scenario)
            scenarios.append(scenario)
        return bases, scenarios


def _alternative(scenario: Scenario, name: str) -> Scenario:
    """Return one of the `ALTERNATIVES` to a scenario."""
    changes: dict[str, Any] = {}
    varied = variation_of(scenario.population)
    if name in (IDENTICAL, VARIED) and scenario.population.types:
        raise InputError(
            f"'{name}' needs a scenario without `population.types`, whose types have values of "
            "their own. Load a file with other types as B."
        )
    if name == SETTLING and scenario.units != "field":
        raise InputError(f"'{name}' assumes rates per day. Copy A, and type rates of your own.")
    if name == FREE:
        changes = {"movement.home_sigma": math.inf, "movement.home_drift": 0}
        if "movement.home_sigma" in varied:
            changes[SIGMA_VARIATION] = None
    elif name == IDENTICAL and varied:
        changes = {VARIATION: None}
    elif name == VARIED:
        changes = {SIGMA_VARIATION: 0.5, f"{VARIATION}.contact_rate": 1, "run.step": None}
    elif name == SETTLING:
        changes = {f"dispersal.{key}": rate for key, rate in ASSUMED_SETTLING.items()}
        changes["run.step"] = None
    return load_scenario(scenario, changes | {"name": name, "description": ALTERNATIVES[name]})
