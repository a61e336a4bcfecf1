"""The estimates of survival and recruitment, and their JSON summary."""

from dataclasses import dataclass, field, fields
from typing import Any

from abm.notes import Note
from experiments.intervals import Interval
from experiments.json_values import json_ready
from experiments.trapping.population.survival.goodness_of_fit import GoodnessOfFit
from experiments.trapping.repeated_measures import interval_json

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


@dataclass(frozen=True)
class RankedModel:
    """One row of the AIC table. `deviance` is −2 log L, and survival is per usual interval."""

    name: str
    deviance: float
    aic: float
    delta_aic: float
    weight: float
    estimates: dict[str, float]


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
        """Return the JSON under `population.best_survival`."""
        return {
            "model": self.name,
            "varies_by": self.varies_by or None,
            "of_residents": self.transients,
            "constant_delta_aic": self.constant_delta_aic,
            "monthly_survival": {
                level: interval_json(value) for level, value in self.monthly.items()
            },
            "per_interval": {
                level: interval_json(value) for level, value in self.per_interval.items()
            },
            "transient_share": interval_json(self.transient_share),
        }


@dataclass(frozen=True)
class Survival:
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
        goodness_of_fit: None if nothing was fitted.
        missing: For each part that the data cannot give, the reason.
        cautions: What else a reader of the estimates should know.
        best: The estimates of the best-supported model; None if nothing was fitted.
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
    missing: dict[str, Note] = field(default_factory=dict)
    cautions: list[Note] = field(default_factory=list)
    best: BestModel | None = None

    @property
    def warnings(self) -> list[Note]:
        """The cautions, followed by the reasons for missing estimates."""
        return [*self.cautions, *self.missing.values()]

    def summary(self) -> dict[str, Any]:
        """Return the keys that survival contributes to the JSON under `population`."""
        counts = ("individuals", "releases", "recaptures", "removed", "interval_days")
        return _rates_summary(self.monthly, self.per_interval) | {
            "best_survival": self.best and self.best.summary(),
            "groups": {name: _group_summary(group) for name, group in self.groups.items()},
            "models": {f"survival: {model.name}": _model_summary(model) for model in self.models},
            "survival": {name: getattr(self, name) for name in counts}
            | {
                "differences": self.differences,
                "goodness_of_fit": self.goodness_of_fit and _tests_summary(self.goodness_of_fit),
                "missing": {part: str(reason) for part, reason in self.missing.items()},
            },
        }


def _rates_summary(monthly: Rates, per_interval: Rates) -> dict[str, Any]:
    """Return the monthly rates for the JSON summary, with the others under `per_interval`."""
    rates = {rate.name: interval_json(getattr(monthly, rate.name)) for rate in fields(Rates)}
    timed = ("survival", "resident_survival", "recruitment", "resident_recruitment")
    return {"monthly_survival": rates.pop("survival"), **rates} | {
        "per_interval": {name: interval_json(getattr(per_interval, name)) for name in timed}
    }


def _group_summary(group: GroupSurvival) -> dict[str, Any]:
    """Return one group's counts, survival and capture probability for the JSON summary."""
    rates = _rates_summary(group.monthly, group.per_interval)
    del rates["transient_share"]
    for name in ("recruitment", "resident_recruitment"):
        del rates[name], rates["per_interval"][name]
    return {
        "released": group.mice,
        "releases": group.releases,
        "recaptures": group.recaptures,
    } | rates


def _model_summary(model: RankedModel) -> dict[str, Any]:
    """Return one row of the AIC table for the JSON summary."""
    return {"analysis": "survival", "parameters": len(model.estimates)} | {
        name: getattr(model, name)
        for name in ("deviance", "aic", "delta_aic", "weight", "estimates")
    }


def _tests_summary(tests: GoodnessOfFit) -> dict[str, Any]:
    """Return the goodness-of-fit statistics for the JSON summary."""
    statistics = ("chi_square", "degrees", "p_value", "c_hat", "z")
    return {
        test: {name: json_ready(getattr(getattr(tests, test), name)) for name in statistics}
        for test in ("transience", "trap_dependence", "overall")
    }
