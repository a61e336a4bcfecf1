"""Run all estimators of a population: density, survival, recruitment and life history."""

from dataclasses import dataclass
from typing import Any

from abm.notes import Note
from experiments.trapping.notes import refuse_unused
from experiments.trapping.population.density.estimation import check_buffer, estimate_density
from experiments.trapping.population.density.result import DensityFit
from experiments.trapping.population.life_history import LifeHistory, estimate_life_history
from experiments.trapping.population.survival.estimation import estimate_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.population.survival.result import Survival
from experiments.trapping.survey import Survey


@dataclass(frozen=True)
class PopulationOptions:
    """The options `population` (here `wanted`) and `buffer` of `experiments.fit`."""

    wanted: bool = True
    buffer: float | None = None

    def __post_init__(self) -> None:
        check_buffer(self.buffer)
        if not self.wanted:
            refuse_unused({"--buffer": self.buffer}, "with --no-population")


@dataclass(frozen=True)
class Population:
    """The estimates of a population. Histories without positions give only `survival`."""

    survival: Survival
    density: DensityFit | None = None
    life_history: LifeHistory | None = None

    @property
    def estimated(self) -> bool:
        """Whether the data gave a density or a survival."""
        return bool(self.survival.models) or (self.density is not None and self.density.estimated)

    @property
    def warnings(self) -> list[Note]:
        """The notes on density, survival and life history, in that order."""
        parts = self.density, self.survival, self.life_history
        return [note for part in parts if part is not None for note in part.warnings]

    def summary(self) -> dict[str, Any]:
        """Return the JSON under `population`."""
        density: dict[str, Any] = {"density": None, "g0": None, "sigma": None}
        density |= {"groups": {}, "models": {}} if self.density is None else self.density.summary()
        survival = self.survival.summary()
        groups = {
            name: density["groups"].get(name, {}) | survival["groups"].get(name, {})
            for name in density["groups"] | survival["groups"]
        }
        models = density["models"] | survival["models"]
        life_history = self.life_history and self.life_history.summary()
        combined = {"groups": groups, "models": models, "life_history": life_history}
        return density | survival | combined


def estimate_population(survey: Survey, buffer: float | None, *, groups: bool) -> Population:
    """Estimate survival, density and life history from a survey, as far as its data allow."""
    return Population(
        survival=estimate_survival(encounter_histories(survey), groups=groups),
        density=estimate_density(survey, buffer),
        life_history=estimate_life_history(survey),
    )
