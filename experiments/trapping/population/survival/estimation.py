"""Survival and recruitment: each part that the histories allow, and a reason for each other."""

from dataclasses import replace

import numpy as np

from abm.notes import Note
from experiments.trapping.population.survival.analysis import Analysis
from experiments.trapping.population.survival.goodness_of_fit import (
    LEVEL,
    GoodnessOfFit,
)
from experiments.trapping.population.survival.models import (
    CAPTURE,
    CONSTANT,
    SURVIVAL,
    TRANSIENTS,
    Model,
    ModelSet,
)
from experiments.trapping.population.survival.notes import SurvivalNote
from experiments.trapping.population.survival.releases import Releases, releases_of
from experiments.trapping.population.survival.result import (
    MONTH,
    RankedModel,
    Survival,
)
from experiments.trapping.readers.histories.records import FACTORS, Histories
from experiments.trapping.sessions import LONGEST_GAP

FEWEST_RECAPTURES = 5


def constant_survival(histories: Histories) -> tuple[float, float] | None:
    """Return only survival over 30 days and the capture probability, or None if there are none.

    This is the cheap way in for statistics of many simulated surveys.
    """
    releases = releases_of(histories)
    if not histories.timed or _obstacle(releases):
        return None
    estimates = ModelSet(histories, releases)[CONSTANT].estimates
    return estimates[SURVIVAL] ** (MONTH / histories.interval), estimates[CAPTURE]


def estimate_survival(histories: Histories, *, groups: bool = True) -> Survival:
    """Fit Cormack–Jolly–Seber models. Without `groups`, only those constant and with transients."""
    releases, met = releases_of(histories), histories.encounters
    counts = Survival(
        individuals=histories.individuals,
        releases=releases.total(),
        recaptures=releases.total(releases.returned),
        removed=int(met["count"][met["removed"]].sum()),
        interval_days=histories.interval if histories.timed and releases.gaps.any() else None,
        cautions=histories.warnings,
    )
    if obstacle := _obstacle(releases):
        return replace(counts, missing={"survival": obstacle})
    analysis = Analysis(histories, releases)
    monthly, per_interval = analysis.overall()
    factors = [factor for factor in FACTORS if groups and analysis.allows(factor)]
    tried = [CONSTANT, *[TRANSIENTS] * analysis.transients]
    tried = analysis.models.candidates(transients=analysis.transients) if groups else tried
    by_group = {name: group for each in factors for name, group in analysis.by(each).items()}
    return replace(
        counts,
        monthly=monthly,
        per_interval=per_interval,
        groups=by_group,
        differences={factor: analysis.difference(factor) for factor in factors},
        models=_ranked(analysis.models, tried),
        best=analysis.best_of(tried),
        goodness_of_fit=analysis.tests,
        missing=analysis.missing,
        cautions=[*histories.warnings, *_lack_of_fit(analysis.tests), *analysis.cautions],
    )


def _obstacle(releases: Releases) -> Note | None:
    """Return why not even constant survival can be estimated, if it cannot."""
    recaptures = releases.total(releases.returned)
    if not releases.gaps.any():
        return SurvivalNote.ONE_SESSION(gap=LONGEST_GAP)
    if len(releases.rows) and not releases.gaps[releases.occasion + 1].any():
        return SurvivalNote.TWO_SESSIONS(releases=releases.total(), recaptures=recaptures)
    if recaptures < FEWEST_RECAPTURES:
        return SurvivalNote.FEW_RECAPTURES(needed=FEWEST_RECAPTURES, recaptures=recaptures)
    return None


def _ranked(models: ModelSet, tried: list[Model]) -> list[RankedModel]:
    fits = sorted(((model.name, models[model]) for model in tried), key=lambda pair: pair[1].aic)
    deltas = np.array([fit.aic - fits[0][1].aic for _, fit in fits])
    weights = np.exp(-deltas / 2) / np.exp(-deltas / 2).sum()
    return [
        RankedModel(name, fit.deviance, fit.aic, float(delta), float(weight), fit.estimates)
        for (name, fit), delta, weight in zip(fits, deltas, weights, strict=True)
    ]


def _lack_of_fit(tests: GoodnessOfFit) -> list[Note]:
    notes = []
    if tests.transience.z > 0 and tests.transience.signed_p_value < LEVEL:
        notes.append(SurvivalNote.TRANSIENCE(z=tests.transience.z))
    if tests.trap_dependence.signed_p_value < LEVEL:
        z = tests.trap_dependence.z
        notes.append(SurvivalNote.TRAP_DEPENDENCE(more="more" if z > 0 else "less", z=z))
    if tests.overall.inflation > 1:
        notes.append(SurvivalNote.OVERDISPERSED(c_hat=tests.overall.c_hat))
    return notes
