"""Estimate survival and recruitment, overall and by group, and say why any estimate is missing."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import chdtrc

from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.inference import best_supported
from experiments.trapping.labels import AGES
from experiments.trapping.population.notes import SurvivalNote
from experiments.trapping.population.survival.goodness_of_fit import goodness_of_fit
from experiments.trapping.population.survival.histories import Releases, releases_of
from experiments.trapping.population.survival.likelihood import CjsFit
from experiments.trapping.population.survival.models import (
    CAPTURE,
    CONSTANT,
    LIFELONG,
    MAX_GROUPS,
    MIN_GROUP_RELEASES,
    RESIDENCY,
    SURVIVAL,
    TRANSIENTS,
    CjsModel,
    CjsModelSet,
    estimate_turnover,
    parameter_name,
)
from experiments.trapping.population.survival.result import (
    ALL_MICE,
    MONTH,
    BestModel,
    GroupSurvival,
    RankedModel,
    Rates,
    Survival,
)
from experiments.trapping.readers.histories.records import FACTORS, EncounterHistories
from experiments.trapping.sessions import LONGEST_GAP

MIN_RECAPTURES = 5

_MAX_INTERVAL_WIDTH = 0.85
"""A probability with a wider interval is reported as not identifiable."""


def constant_survival(histories: EncounterHistories) -> tuple[float, float] | None:
    """Return the constant model's 30-day survival and capture probability, or None without a fit.

    This skips intervals and other models, so it is cheap enough for many simulated surveys.
    """
    releases = releases_of(histories)
    if not histories.timed or _reason_not_to_fit(releases):
        return None
    estimates = CjsModelSet(histories, releases)[CONSTANT].estimates
    return estimates[SURVIVAL] ** (MONTH / histories.interval), estimates[CAPTURE]


def estimate_survival(histories: EncounterHistories, *, groups: bool = True) -> Survival:
    """Fit Cormack–Jolly–Seber models, and return survival, capture probability and recruitment.

    Without `groups`, only the constant model and the model with transients are fitted.
    """
    releases, encounters = releases_of(histories), histories.encounters
    counts = Survival(
        individuals=histories.individuals,
        releases=releases.total(),
        recaptures=releases.total(releases.returned),
        removed=int(encounters["count"][encounters["removed"]].sum()),
        interval_days=histories.interval if histories.timed and releases.gaps.any() else None,
        cautions=histories.warnings,
    )
    if reason := _reason_not_to_fit(releases):
        return replace(counts, missing={"survival": reason})
    analysis = _SurvivalAnalysis(histories, releases)
    monthly, per_interval = analysis.overall()
    factors = [factor for factor in FACTORS if groups and analysis.can_compare(factor)]
    tried = [CONSTANT, TRANSIENTS] if analysis.transients else [CONSTANT]
    if groups:
        tried = analysis.models.candidates(transients=analysis.transients)
    by_group: dict[str, GroupSurvival] = {}
    for factor in factors:
        by_group |= analysis.rates_by_group(factor)
    return replace(
        counts,
        monthly=monthly,
        per_interval=per_interval,
        groups=by_group,
        differences={factor: analysis.difference_p_value(factor) for factor in factors},
        models=analysis.rank_by_aic(tried),
        best=analysis.best_model(tried),
        goodness_of_fit=analysis.tests,
        missing=analysis.missing,
        cautions=[*histories.warnings, *analysis.tests.warnings(), *analysis.cautions],
    )


def _reason_not_to_fit(releases: Releases) -> Note | None:
    """Return why not even constant survival can be estimated, or None if it can."""
    recaptures = releases.total(releases.returned)
    if not releases.gaps.any():
        return SurvivalNote.ONE_SESSION(gap=LONGEST_GAP)
    if len(releases.rows) and not releases.gaps[releases.occasion + 1].any():
        return SurvivalNote.TWO_SESSIONS(releases=releases.total(), recaptures=recaptures)
    if recaptures < MIN_RECAPTURES:
        return SurvivalNote.FEW_RECAPTURES(needed=MIN_RECAPTURES, recaptures=recaptures)
    return None


class _SurvivalAnalysis:
    """Derives rates from the fitted CJS models, and collects the notes on them."""

    def __init__(self, histories: EncounterHistories, releases: Releases) -> None:
        self.histories, self.releases = histories, releases
        self.models, self.tests = CjsModelSet(histories, releases), goodness_of_fit(releases)
        self.missing: dict[str, Note] = {}
        self.cautions: list[Note] = []
        self._profile_interval = cache(CjsFit.interval)
        if not histories.timed:
            self.missing["monthly_survival"] = SurvivalNote.UNTIMED()
        old = releases.total(~releases.new)
        self.transients = old >= MIN_GROUP_RELEASES
        if not self.transients:
            reason = SurvivalNote.FEW_OLD_MICE(needed=MIN_GROUP_RELEASES, releases=old)
            self.missing["resident_survival"] = reason

    def overall(self) -> tuple[Rates, Rates]:
        """Return the rates of all mice, over 30 days and over the usual interval."""
        survival = self._estimate(CONSTANT, SURVIVAL, "apparent survival")
        capture = self._estimate(CONSTANT, CAPTURE, "capture probability")
        parts = {"recruitment": (CONSTANT, survival)}
        resident = share = None
        if self.transients:
            resident = self._estimate(TRANSIENTS, SURVIVAL, "survival of residents")
            share = self._estimate(TRANSIENTS, RESIDENCY, "share of transients")
            parts["resident_recruitment"] = TRANSIENTS, resident
        rates = Rates(survival, capture, resident, share)
        monthly = Rates(self._per_month(survival), capture, self._per_month(resident), share)
        for name, (model, survival) in parts.items():
            inflation = self.tests.inflation(transients=model.transients)
            turnover = estimate_turnover(self.models, model, inflation) if survival else None
            if turnover is None or not turnover.precise:
                whose = " of residents" if model.transients else ""
                self.missing[name] = SurvivalNote.NO_RECRUITMENT(whose=whose)
                continue
            rates = replace(rates, **{name: turnover.recruitment(1)})
            if self.histories.timed:
                intervals = MONTH / self.histories.interval
                monthly = replace(monthly, **{name: turnover.recruitment(intervals)})
        return monthly, rates

    def can_compare(self, factor: str) -> bool:
        """Return whether a factor's groups can be compared, and note any that are unusable."""
        sizes, groups = self.models.group_sizes(factor), self.models.groups(factor)
        if groups:
            for group in (name for name in sizes if name not in groups):
                values = {"group": group, "size": sizes[group], "needed": MIN_GROUP_RELEASES}
                self.missing[group] = SurvivalNote.SMALL_GROUP(**values)
        elif len(sizes) > MAX_GROUPS:
            self.missing[factor] = SurvivalNote.MANY_GROUPS(factor=factor, most=MAX_GROUPS)
        elif sizes:
            listed = "; ".join(f"{name}: {size:,}" for name, size in sizes.items())
            values = {"factor": factor, "needed": MIN_GROUP_RELEASES, "sizes": listed}
            self.missing[factor] = SurvivalNote.SMALL_GROUPS(**values)
        return bool(groups)

    def rates_by_group(self, factor: str) -> dict[str, GroupSurvival]:
        """Return the rates of each group of a factor. Capture varies too for a lifelong factor."""
        model, results = CjsModel(factor, factor if factor in LIFELONG else ""), {}
        releases, labels = self.releases, self.models.labels[factor]
        released = self.histories.encounters.iloc[releases.rows]
        transients = self.transients and self.models[TRANSIENTS].aic < self.models[CONSTANT].aic
        for group in self.models.groups(factor):
            survival = self._estimate(model, SURVIVAL, "apparent survival", group)
            capture = resident = None
            if model.capture:
                capture = self._estimate(model, CAPTURE, "capture probability", group)
            # The young are nearly all new, so their transients cannot be told from their deaths.
            if transients and group not in AGES[:-1]:
                adjusted = replace(model, transients=True)
                resident = self._estimate(adjusted, SURVIVAL, "survival of residents", group)
            rates, members = Rates(survival, capture, resident), labels == group
            counts = releases.total(members), releases.total(members & releases.returned)
            mice = int(released[members].drop_duplicates("mouse")["count"].sum())
            monthly = Rates(self._per_month(survival), capture, self._per_month(resident))
            results[group] = GroupSurvival(factor, mice, *counts, monthly, rates)
        return results

    def difference_p_value(self, factor: str) -> float:
        """Return the P value of the likelihood-ratio test for equal survival among groups."""
        null, alternative = self.models.null_model(factor), CjsModel(factor)
        gain = self.models[null].deviance - self.models[alternative].deviance
        degrees = len(self.models.groups(factor)) - 1
        return float(chdtrc(degrees, max(gain, 0) / self.tests.inflation(transients=False)))

    def rank_by_aic(self, tried: list[CjsModel]) -> list[RankedModel]:
        """Return the models in order of AIC, with their ΔAIC and Akaike weights."""
        fits = sorted(((one.name, self.models[one]) for one in tried), key=lambda pair: pair[1].aic)
        deltas = np.array([fit.aic - fits[0][1].aic for _, fit in fits])
        weights = np.exp(-deltas / 2) / np.exp(-deltas / 2).sum()
        return [
            RankedModel(name, fit.deviance, fit.aic, float(delta), float(weight), fit.estimates)
            for (name, fit), delta, weight in zip(fits, deltas, weights, strict=True)
        ]

    def best_model(self, tried: list[CjsModel]) -> BestModel:
        """Return the estimates of the model with the fewest parameters near the lowest AIC."""
        fits = {model: self.models[model] for model in tried}
        model = best_supported(fits)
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
            monthly={level: self._per_month(value) for level, value in survival.items()},
            per_interval=survival,
            transient_share=self._interval(model, RESIDENCY) if one_share else None,
        )

    def _interval(self, model: CjsModel, kind: str, group: str = "") -> Interval | None:
        """Return a parameter's estimate, or None if the data allow almost any value.

        Residency is returned as its complement, the share of transients.
        """
        inflation = self.tests.inflation(transients=model.transients)
        fit, name = self.models[model], parameter_name(kind, group)
        estimate, low, high, error = interval = self._profile_interval(fit, name, inflation)
        if high - low > _MAX_INTERVAL_WIDTH:
            return None
        return Interval(1 - estimate, 1 - high, 1 - low, error) if kind == RESIDENCY else interval

    def _estimate(
        self, model: CjsModel, kind: str, quantity: str, group: str = ""
    ) -> Interval | None:
        """Return a parameter's estimate, with a note if it is not identifiable or is 0 or 1."""
        interval = self._interval(model, kind, group)
        if group:
            quantity += f" in the group '{group}'"
        if interval is None:
            self.missing[quantity] = SurvivalNote.UNINFORMATIVE(quantity=quantity)
        elif interval.estimate in (0, 1) and kind != RESIDENCY:  # Zero transients is normal.
            note = SurvivalNote.AT_EDGE(quantity=quantity, estimate=interval.estimate)
            self.cautions.append(note)
        return interval

    def _per_month(self, survival: Interval | None) -> Interval | None:
        """Rescale survival from the usual interval to 30 days; None if the interval is unknown."""
        if survival is None or not self.histories.timed:
            return None
        power = MONTH / self.histories.interval
        estimate, low, high = (value**power for value in survival[:3])
        slope = power * estimate / survival.estimate if survival.estimate else math.nan
        return Interval(estimate, low, high, slope * survival.standard_error)
