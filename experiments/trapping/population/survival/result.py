"""The estimates of survival and recruitment, and their JSON summary."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from experiments.intervals import Interval
from experiments.trapping.inference import summary_json
from experiments.trapping.notes import NotedResult
from experiments.trapping.population.survival.goodness_of_fit import GoodnessOfFit

MONTH = 30.0
ALL_MICE = "all"


@dataclass(frozen=True)
class Rates:
    """Demographic rates over one period, each None where the data cannot give it.

    Attributes:
        survival: Apparent survival in the constant model. Emigration counts as death.
        capture_probability: The probability of capture in a session, in the constant model.
        resident_survival: Apparent survival in the model with transients (time since marking).
        transient_share: The share of transients among newly marked mice, in that model.
        recruitment: The number of new mice per mouse present.
        resident_recruitment: Recruitment without the transients.
    """

    survival: Interval | None = None
    capture_probability: Interval | None = None
    resident_survival: Interval | None = None
    transient_share: Interval | None = None
    recruitment: Interval | None = None
    resident_recruitment: Interval | None = None


@dataclass(frozen=True)
class GroupSurvival:
    """The survival of the mice that were of one sex, age, serostatus or group at their release."""

    factor: str
    mice: int
    releases: int
    recaptures: int
    monthly: Rates
    per_interval: Rates

    def summary(self) -> dict[str, Any]:
        """Return the group's counts, survival and capture probability for the JSON."""
        counts = {"released": self.mice, "releases": self.releases, "recaptures": self.recaptures}
        rates = "survival", "capture_probability", "resident_survival"
        return counts | _rates_summary(self.monthly, self.per_interval, rates)


@dataclass(frozen=True)
class RankedModel:
    """One row of the AIC table. `deviance` is −2 log L, and survival is per usual interval."""

    name: str
    deviance: float
    aic: float
    delta_aic: float
    weight: float
    estimates: dict[str, float]

    def summary(self) -> dict[str, Any]:
        row = {key: value for key, value in vars(self).items() if key != "name"}
        return {"analysis": "survival", "parameters": len(self.estimates)} | row


@dataclass(frozen=True)
class BestModel:
    """The estimates of the best-supported model: the simplest within 2 of the lowest AIC.

    Each table of estimates is keyed by the levels of `varies_by`, or has the one key "all". An
    estimate is None if it is not identifiable from the data.

    Attributes:
        name: As in `Survival.models`.
        varies_by: What survival depends on: a factor such as "sex", "season", "time", or "".
        transients: Whether the model has transients, so that its survival is that of residents.
        constant_delta_aic: How far the AIC of constant survival and capture lies above its own.
        monthly: Survival over 30 days; None if the time between occasions is not known.
        per_interval: Survival over the usual interval.
        transient_share: The share of transients among new mice, if the model has just one.
    """

    name: str
    varies_by: str
    transients: bool
    constant_delta_aic: float
    monthly: dict[str, Interval | None]
    per_interval: dict[str, Interval | None]
    transient_share: Interval | None

    def summary(self) -> dict[str, Any]:
        """Return the values under `population.best_survival` in the JSON."""
        return {
            "model": self.name,
            "varies_by": self.varies_by or None,
            "of_residents": self.transients,
            "constant_delta_aic": self.constant_delta_aic,
            "monthly_survival": self.monthly,
            "per_interval": self.per_interval,
            "transient_share": self.transient_share,
        }


@dataclass(frozen=True)
class Survival(NotedResult):
    """What capture histories tell of survival and recruitment.

    Attributes:
        individuals: The mice with a history.
        releases: The number of releases at sites that were trapped again.
        recaptures: The number of those releases that ended in another capture.
        removed: The mice that died in a trap or were taken away.
        interval_days: The usual time between sessions; None if it is not known.
        monthly: The rates over 30 days. Without `interval_days`, only those that need no time.
        per_interval: The rates over the usual interval.
        groups: The rates by sex, age and serostatus.
        differences: For each factor, the P value of a difference in survival among its groups.
        models: All fitted models, in order of AIC.
        best: The best-supported model. Like `goodness_of_fit`, None if nothing was fitted.
    """

    individuals: int
    releases: int
    recaptures: int
    removed: int
    interval_days: float | None
    monthly: Rates = Rates()
    per_interval: Rates = Rates()
    groups: dict[str, GroupSurvival] = field(default_factory=dict)
    differences: dict[str, float] = field(default_factory=dict)
    models: list[RankedModel] = field(default_factory=list)
    goodness_of_fit: GoodnessOfFit | None = None
    best: BestModel | None = None

    def summary(self) -> dict[str, Any]:
        """Return the keys that survival contributes to the JSON under `population`."""
        counts = ("individuals", "releases", "recaptures", "removed", "interval_days")
        tests = self.goodness_of_fit and self.goodness_of_fit.summary()
        rest = {"differences": self.differences, "goodness_of_fit": tests, "missing": self.missing}
        summary = _rates_summary(self.monthly, self.per_interval, vars(self.monthly)) | {
            "best_survival": self.best and self.best.summary(),
            "groups": {name: group.summary() for name, group in self.groups.items()},
            "models": {f"survival: {model.name}": model.summary() for model in self.models},
            "survival": {name: getattr(self, name) for name in counts} | rest,
        }
        return summary_json(summary)


def _rates_summary(monthly: Rates, per_interval: Rates, names: Collection[str]) -> dict[str, Any]:
    """Return the named rates over 30 days, and under `per_interval` those that depend on time."""
    rates = {name: getattr(monthly, name) for name in names}
    timed = [name for name in names if name.endswith(("survival", "recruitment"))]
    by_interval = {name: getattr(per_interval, name) for name in timed}
    return {"monthly_survival": rates.pop("survival"), **rates, "per_interval": by_interval}
