"""The result of a calibration."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from abm.notes import Note, worded
from abm.scenario.schema import Scenario
from experiments.calibration.checks import Check
from experiments.calibration.inference.marginals import Parameter
from experiments.calibration.observation.field_work import Outline
from experiments.calibration.placing import Template
from experiments.json_values import json_ready
from experiments.trapping.movement.result import MovementFitData


@dataclass(frozen=True, repr=False)
class CalibrationData:
    """`experiments.Calibration` describes the attributes."""

    outline: Outline
    fit: MovementFitData | None
    parameters: dict[str, Parameter]
    nuisance: dict[str, Parameter]
    posterior: pd.DataFrame
    sites: pd.DataFrame | None
    checks: dict[str, Check]
    sessions: pd.DataFrame
    distances: pd.DataFrame | None
    scenario: Scenario
    survey_scenario: Scenario | None
    template: Template
    simulations: int
    warnings: list[Note]

    @property
    def notes(self) -> list[str]:
        """What needs care, in words."""
        return worded(self.warnings)

    @property
    def missed(self) -> list[Check]:
        """The statistics in which the simulated surveys are unlike the real one, worst first."""
        missed = (check for check in self.checks.values() if check.missed)
        return sorted(missed, key=lambda check: -abs(check.surprise))

    def changes(self, draw: int) -> dict[str, Any]:
        """Return one draw as changes to `scenario`, as `load_scenario` takes them.

        Args:
            draw: A row of `posterior`. They are in random order, and the first follows the last.
        """
        return self.template.changes(self.posterior.iloc[draw % len(self.posterior)].to_dict())

    def summary(self) -> dict[str, Any]:
        """Return the calibration as plain dictionaries, with None where there is no value."""
        sites = None if self.sites is None else self.sites.set_index("site").to_dict("index")
        summary = {
            "source": self.outline.source,
            "simulations": self.simulations,
            "serology": self.outline.prevalence is not None,
            "held": list(self.template.held),
            "parameters": {key: found.summary() for key, found in self.parameters.items()},
            "nuisance": {key.partition(".")[2]: n.summary() for key, n in self.nuisance.items()},
            "sites": sites,
            "checks": {name: check.summary() for name, check in self.checks.items()},
            "notes": self.notes,
        }
        return dict(json_ready(summary))
