"""From the fitted models to rates, for all mice and for groups."""

import math
from dataclasses import replace

from scipy.special import chdtrc

from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.labels import AGES
from experiments.trapping.population.survival.goodness_of_fit import (
    goodness_of_fit,
)
from experiments.trapping.population.survival.models import (
    CAPTURE,
    CONSTANT,
    FEWEST_IN_GROUP,
    LIFELONG,
    MOST_GROUPS,
    RESIDENCY,
    SURVIVAL,
    TRANSIENTS,
    Model,
    ModelSet,
    parameter,
)
from experiments.trapping.population.survival.notes import SurvivalNote
from experiments.trapping.population.survival.recruitment import estimate_turnover
from experiments.trapping.population.survival.releases import Releases
from experiments.trapping.population.survival.result import (
    ALL_MICE,
    MONTH,
    BestModel,
    GroupSurvival,
    Rates,
)
from experiments.trapping.readers.histories.records import Histories

WIDEST_INTERVAL = 0.85
"""A probability whose interval is wider than this is not given."""
CLEAR_GAIN = 2.0
"""In AIC. For less, the model with fewer parameters is preferred."""


class Analysis:
    """Takes estimates from the models, and collects the notes on them."""

    def __init__(self, histories: Histories, releases: Releases) -> None:
        self.histories, self.releases = histories, releases
        self.models, self.tests = ModelSet(histories, releases), goodness_of_fit(releases)
        self.missing: dict[str, Note] = {}
        self.cautions: list[Note] = []
        self._intervals: dict[tuple[Model, str, str], Interval] = {}
        if not histories.timed:
            self.missing["monthly_survival"] = SurvivalNote.UNTIMED()
        old = releases.total(~releases.new)
        self.transients = old >= FEWEST_IN_GROUP
        if not self.transients:
            reason = SurvivalNote.FEW_OLD_MICE(needed=FEWEST_IN_GROUP, releases=old)
            self.missing["resident_survival"] = reason

    def overall(self) -> tuple[Rates, Rates]:
        """Return the rates of all mice, over 30 days and over the usual interval."""
        rates = Rates(
            self._estimate(CONSTANT, SURVIVAL, "apparent survival"),
            self._estimate(CONSTANT, CAPTURE, "capture probability"),
        )
        if self.transients:
            rates = replace(
                rates,
                resident_survival=self._estimate(TRANSIENTS, SURVIVAL, "survival of residents"),
                transient_share=self._estimate(TRANSIENTS, RESIDENCY, "share of transients"),
            )
        monthly = self._monthly(rates)
        parts = {"recruitment": (CONSTANT, rates.survival)}
        if self.transients:
            parts["resident_recruitment"] = TRANSIENTS, rates.resident_survival
        for name, (model, survival) in parts.items():
            inflation = self.tests.inflation(transients=model.transients)
            turnover = estimate_turnover(self.models, model, inflation) if survival else None
            if turnover is None or not turnover.precise:
                whose = " of residents" * model.transients
                self.missing[name] = SurvivalNote.NO_RECRUITMENT(whose=whose)
                continue
            rates = replace(rates, **{name: turnover.recruitment(1)})
            if self.histories.timed:
                intervals = MONTH / self.histories.interval
                monthly = replace(monthly, **{name: turnover.recruitment(intervals)})
        return monthly, rates

    def allows(self, factor: str) -> bool:
        """Tell whether a factor's groups can be compared. If it was recorded, say why not."""
        sizes, groups = self.models.sizes(factor), self.models.groups(factor)
        if groups:
            for group in (name for name in sizes if name not in groups):
                values = {"group": group, "size": sizes[group], "needed": FEWEST_IN_GROUP}
                self.missing[group] = SurvivalNote.SMALL_GROUP(**values)
        elif len(sizes) > MOST_GROUPS:
            self.missing[factor] = SurvivalNote.MANY_GROUPS(factor=factor, most=MOST_GROUPS)
        elif sizes:
            listed = "; ".join(f"{name}: {size:,}" for name, size in sizes.items())
            reason = SurvivalNote.SMALL_GROUPS(factor=factor, needed=FEWEST_IN_GROUP, sizes=listed)
            self.missing[factor] = reason
        return bool(groups)

    def by(self, factor: str) -> dict[str, GroupSurvival]:
        """Return each group's rates. Capture may differ too if a mouse keeps its group for life."""
        model, found = Model(factor, factor * (factor in LIFELONG)), {}
        labels, met = self.models.labels(factor), self.histories.encounters.iloc[self.releases.rows]
        for group in self.models.groups(factor):
            survival = self._estimate(model, SURVIVAL, "apparent survival", group)
            capture = resident = None
            if model.capture:
                capture = self._estimate(model, CAPTURE, "capture probability", group)
            # The young are nearly all new, so their transients cannot be told from their deaths.
            if self._has_transients() and group not in AGES[:-1]:
                adjusted = replace(model, transients=True)
                resident = self._estimate(adjusted, SURVIVAL, "survival of residents", group)
            rates, own = Rates(survival, capture, resident), labels == group
            counts = self.releases.total(own), self.releases.total(own & self.releases.returned)
            mice = int(met[own].drop_duplicates("mouse")["count"].sum())
            found[group] = GroupSurvival(factor, mice, *counts, self._monthly(rates), rates)
        return found

    def difference(self, factor: str) -> float:
        """Return the P value of the likelihood ratio test that the groups survive alike."""
        gain = self.models[self.models.null(factor)].deviance - self.models[Model(factor)].deviance
        degrees = len(self.models.groups(factor)) - 1
        return float(chdtrc(degrees, max(gain, 0) / self.tests.inflation(transients=False)))

    def best_of(self, tried: list[Model]) -> BestModel:
        """Return the estimates of the model with the fewest parameters near the lowest AIC."""
        fits = {model: self.models[model] for model in tried}
        lowest = min(fit.aic for fit in fits.values())
        close = [model for model in tried if fits[model].aic <= lowest + CLEAR_GAIN]
        model = min(close, key=lambda each: (len(fits[each].parameters), fits[each].aic))
        survival: dict[str, Interval | None] = {}
        for level in self.models.levels(model, SURVIVAL):
            # The young are nearly all new, so their transients cannot be told from their deaths.
            confounded = model.transients and level in AGES[:-1]
            estimate = None if confounded else self._interval(model, SURVIVAL, level)
            survival[level or ALL_MICE] = estimate
        one_share = self.models.levels(model, RESIDENCY) == [""]
        return BestModel(
            name=model.name,
            varies_by=model.survival,
            transients=model.transients,
            constant_delta_aic=fits[CONSTANT].aic - fits[model].aic,
            monthly={level: self._over_month(each) for level, each in survival.items()},
            per_interval=survival,
            transient_share=self._interval(model, RESIDENCY) if one_share else None,
        )

    def _has_transients(self) -> bool:
        return self.transients and self.models[TRANSIENTS].aic < self.models[CONSTANT].aic

    def _interval(self, model: Model, kind: str, group: str = "") -> Interval | None:
        """Return a parameter's estimate, or None if the data allow almost any value.

        Residency is returned as its complement, the share of transients.
        """
        key = model, kind, group
        if key not in self._intervals:
            inflation = self.tests.inflation(transients=model.transients)
            self._intervals[key] = self.models[model].interval(parameter(kind, group), inflation)
        estimate, low, high, error = interval = self._intervals[key]
        if high - low > WIDEST_INTERVAL:
            return None
        return Interval(1 - estimate, 1 - high, 1 - low, error) if kind == RESIDENCY else interval

    def _estimate(self, model: Model, kind: str, quantity: str, group: str = "") -> Interval | None:
        """Return `_interval`, and note an estimate that is missing or at the end of its range."""
        found = self._interval(model, kind, group)
        quantity += f" in the group '{group}'" * bool(group)
        if found is None:
            self.missing[quantity] = SurvivalNote.UNINFORMATIVE(quantity=quantity)
        elif found.estimate in (0, 1) and kind != RESIDENCY:  # To find no transients is usual.
            self.cautions.append(SurvivalNote.AT_EDGE(quantity=quantity, estimate=found.estimate))
        return found

    def _over_month(self, survival: Interval | None) -> Interval | None:
        if survival is None or not self.histories.timed:
            return None
        power = MONTH / self.histories.interval
        estimate, low, high = (value**power for value in survival[:3])
        slope = power * estimate / survival.estimate if survival.estimate else math.nan
        return Interval(estimate, low, high, slope * survival.standard_error)

    def _monthly(self, rates: Rates) -> Rates:
        return replace(
            rates,
            survival=self._over_month(rates.survival),
            resident_survival=self._over_month(rates.resident_survival),
        )
