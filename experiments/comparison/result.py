"""The result of `compare`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from abm.results import notes_of
from experiments.comparison.baseline import Baseline
from experiments.comparison.differences import convergence_verdict, difference_verdict
from experiments.outcomes import lost_infection


@dataclass(frozen=True, repr=False)
class Comparison:
    """The two sides of one scenario.

    Attributes:
        agents: The results of the agents.
        mean_field: Those of the mean field.
        differences: A row for each state and for the prevalence, as means over the second half of
            the run: both sides, their difference, its standard error and its 95% interval.
        sde: The results of the Itô SDE, if it was asked for.
        convergence: The differences at each of the `scales`, if they were asked for.
        baseline: What was averted, if a baseline was given.
    """

    agents: xr.Dataset
    mean_field: xr.Dataset
    differences: pd.DataFrame
    sde: xr.Dataset | None = None
    convergence: pd.DataFrame | None = None
    baseline: Baseline | None = None

    @property
    def notes(self) -> list[str]:
        sides = (side for side in (self.agents, self.mean_field, self.sde) if side is not None)
        return list(dict.fromkeys(note for side in sides for note in notes_of(side)))

    def findings(self) -> list[str]:
        """Return the conclusions, as sentences."""
        sentences = [difference_verdict(self.differences)]
        if lost := lost_infection(self.agents):
            replicates = self.agents.sizes["replicate"]
            sentences.append(
                f"The infection was lost in {round(lost.estimate * replicates):,} of "
                f"{replicates:,} replicates: {lost.percent()}."
            )
        if self.convergence is not None:
            sentences.append(convergence_verdict(self.convergence))
        if self.baseline:
            sentences.append(self.baseline.verdict())
        return sentences

    def summary(self) -> dict[str, Any]:
        """Return what `hantasim compare --json` prints."""
        lost, convergence = lost_infection(self.agents), self.convergence
        return {
            **{key: self.agents.attrs[key] for key in ("name", "units", "scale", "step")},
            "replicates": self.agents.sizes["replicate"],
            "differences": self.differences.set_index("quantity").to_dict("index"),
            "lost_infection": None if lost is None else lost.estimate,
            "convergence": None if convergence is None else convergence.to_dict("records"),
            "baseline": self.baseline.summary() if self.baseline else None,
            "findings": self.findings(),
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return "\n".join([*self.findings(), self.differences.to_string(index=False)])
