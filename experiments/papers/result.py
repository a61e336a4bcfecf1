"""What reproducing a published result gives: checks, a figure described as data, and a caption."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from experiments.papers.checks import Check, Kind

Look = Literal["agents", "agent means", "mean field", "sde", "source", "formula", "plain"]
SERIES = tuple(f"series {number}" for number in range(6))


@dataclass(frozen=True)
class Curve:
    """A line or a set of points in a panel.

    Attributes:
        y: Indexed by [x] or by [replicate, x]. Replicates are drawn as their mean.
        look: The line style. "agent means" adds the 95% interval of the mean, and "agents" adds a
            band that holds 95% of the replicates.
        colour: The role of the colour: a state, a sex or a stage; "population" for all mice;
            "neutral"; "reference" for a line to compare with; or one of `SERIES`, for other cases.
    """

    x: ArrayLike
    y: ArrayLike
    look: Look
    colour: str = "neutral"
    label: str = ""


@dataclass(frozen=True)
class Panel:
    """A plot of curves. `marks` label x positions, and `settings` go to Matplotlib's `Axes.set`."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    title: str = ""
    marks: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class MapPanel:
    """A map of `values` on the landscape of `results`, with a colour scale from 0 to `top`."""

    title: str
    values: xr.DataArray
    results: xr.Dataset
    colours: Literal["population", "infection"]
    top: float


@dataclass(frozen=True)
class Effort:
    """How much computing to spend. A quick run has fewer mice, and so larger sampling errors."""

    quick: bool = False
    threads: int | None = None

    def choose(self, *, full: int, quick: int) -> int:
        """Return `quick` in a quick run, and `full` otherwise."""
        return quick if self.quick else full


@dataclass(frozen=True)
class Finding:
    """The checks, figure and caption of one result. Without `columns`, the panels form one row."""

    checks: Sequence[Check]
    panels: Sequence[Panel | MapPanel] = field(repr=False)
    caption: str
    columns: int | None = None


@dataclass(frozen=True)
class Published:
    """A result in the literature, and the function that reproduces it."""

    name: str
    source: str
    title: str
    make: Callable[[Effort], Finding]


@dataclass(frozen=True, repr=False)
class Reproduction:
    """The published results that were reproduced, each with its finding."""

    findings: Mapping[Published, Finding]
    quick: bool

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return bool(self.table()["passed"].all())

    def table(self) -> pd.DataFrame:
        """Return a row for each check: its values, tolerance, verdict and kind."""
        table = pd.DataFrame(
            {"name": result.name, "source": result.source, **asdict(check), "passed": check.passed}
            for result, finding in self.findings.items()
            for check in finding.checks
        )
        return table[[*table.columns.drop("kind"), "kind"]]

    def kinds(self) -> dict[Kind, int]:
        """Count the checks of each kind, that is, by where their expected values come from."""
        kinds = self.table()["kind"].tolist()
        return {kind: kinds.count(kind) for kind in get_args(Kind)}

    def summary(self) -> dict[str, Any]:
        """Return the verdict and the table as plain dictionaries, lists and numbers."""
        table = self.table()
        return {
            "passed": self.passed,
            "quick": self.quick,
            "misses": int((~table["passed"]).sum()),
            "kinds": self.kinds(),
            "checks": table.to_dict("records"),
        }
