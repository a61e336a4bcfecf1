"""Estimate the movement parameters, with bootstrap intervals and a correction for trap reach.

A mouse is recorded at the trap, not where it stood. If traps draw mice from a disc of area A, each
end of a move has an error of variance A/4π on each axis. So v, the variance of a move, gains a
*blur* of A/2π at every lag. The moves can hardly show the blur, but the capture rate does: a trap
with no reach would catch nothing. A mouse caught tonight is recaptured on the next night with
probability a Z/2πv, where Z is the pair likelihood's normaliser and a is the area that a trap
empties of mice. Then A = a/s, where s is the share of the mice within reach that enter the trap.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.progress import Advance, ignore
from experiments.intervals import Interval
from experiments.trapping.layouts import Floats
from experiments.trapping.movement.likelihood import DRIFT_LAG, PairLikelihood, percentile_interval
from experiments.trapping.movement.optimisation import (
    Optimum,
    WalkLikelihood,
    optimise_resamples,
    optimise_walk,
    refine,
)
from experiments.trapping.movement.pairs import CapturePairs
from experiments.trapping.movement.variation import RangeVariation
from experiments.trapping.movement.walk import (
    BOX_WIDTH_PER_SIGMA,
    CORRELATION,
    DRIFT,
    LOG_VARIANCE,
    RANGE_AREA_PER_VARIANCE,
    SearchSpace,
    Walk,
)
from experiments.trapping.survey import Survey

_NEGLIGIBLE_BLUR = 0.1
"""As a share of v at the shortest lag. A smaller blur moves σ by a percent or two, so only D is
corrected for it, and σ comes from the plain pair likelihood.
"""

_RESAMPLES_PER_BATCH, _LAGS_PER_BATCH = 100, 3000

_MIN_ENTERING_SHARE = 0.5
"""Between this share and all of the mice within reach of a trap are assumed to enter it."""


class LackingDataError(InputError):
    """The records are readable, but hold too little information for a fit."""


@dataclass(frozen=True)
class MovementEstimates:
    """The estimated movement of one group of mice, in metres and days.

    Attributes:
        walk: The best-fitting walk, whose D may be infinite. Unless the walk has a `blur`, its D is
            not corrected for trap reach.
        shortest_lag: The shortest time between two captures. Faster movement cannot be resolved.
        drift_held: Why the home drift was not fitted; empty if it was.
        variation: How σ varies among the mice. Only the pooled estimates of a survey have it, and
            only with resamples, a bounded σ and enough recaptures.
    """

    home_sigma: Interval
    diffusion: Interval
    home_drift: Interval
    trap_fidelity: Interval
    walk: Walk
    shortest_lag: float = math.nan
    drift_held: str = ""
    variation: RangeVariation | None = None

    @property
    def box_width(self) -> Interval:
        """The side L = σ√12 of the square range with the same spread."""
        return self.home_sigma.times(BOX_WIDTH_PER_SIGMA)

    @property
    def range_area(self) -> Interval:
        """The area of the disc about the home that holds a mouse 95% of the time."""
        return self.home_sigma.times(RANGE_AREA_PER_VARIANCE, power=2)


@dataclass(frozen=True)
class WalkEstimator:
    """Fits a walk and bootstraps it, for traps of a given `spacing` and `extent` in metres.

    Attributes:
        hold_drift: A reason not to fit the home drift, even where the lags allow it.
        fixed_drift: The home drift (m²/day) to assume when it is not fitted.
        blur: The lowest and the highest variance (m²) that trap reach adds to a move.
    """

    spacing: float
    extent: float
    resamples: int
    seed: int
    hold_drift: str = ""
    fixed_drift: float = 0.0
    blur: tuple[float, float] = (0.0, 0.0)

    def estimate(self, likelihood: WalkLikelihood, advance: Advance = ignore) -> MovementEstimates:
        """Return the estimates with 95% intervals, or only bounds where the data give no more."""
        best, drift_held, has_range = self._choose_model(likelihood, blur=0.0)
        move_variance = math.exp(best.point[LOG_VARIANCE])
        blur = np.minimum(self.blur, move_variance / 2)  # Reach explains at most half of a move.
        if blur.mean() > _NEGLIGIBLE_BLUR * move_variance:
            best, drift_held, has_range = self._choose_model(likelihood, float(blur.mean()))
        space = best.space
        walk = space.identifiable_walk(best.point)
        if math.isinf(walk.home_sigma) and math.isinf(walk.diffusion):
            raise LackingDataError(
                "Recaptures are spread over the traps as if by chance, so these mice range too "
                f"widely for traps that span {self.extent:.0f} m. A larger grid is needed."
            )
        sigma, diffusion, drift, fidelity = self._bootstrap(likelihood, best, blur, advance)
        if not has_range or math.isinf(walk.home_sigma):
            sigma = sigma._replace(high=math.inf)
        finite_diffusion = likelihood.prefers(best.walk, space.walk(best.instant_mixing_fit))
        if diffusion.unbounded or not finite_diffusion:
            # Resamples that reach D = ∞ show only that the range is crossed within one lag.
            crossing = crossing_diffusion(sigma.low, float(likelihood.lags[0]))
            diffusion = Interval(math.nan, float(np.minimum(diffusion.low, crossing)), math.inf)
        if 2 * drift.high * DRIFT_LAG > space.max_sigma**2:
            drift = drift._replace(high=math.inf)
        return MovementEstimates(
            home_sigma=sigma,
            diffusion=diffusion,
            home_drift=Interval(drift.estimate) if drift_held else drift,
            trap_fidelity=fidelity if likelihood.has_fidelity else Interval(math.nan),
            walk=walk,
            shortest_lag=float(likelihood.lags[0]),
            drift_held=drift_held,
        )

    def _choose_model(self, likelihood: WalkLikelihood, blur: float) -> tuple[Optimum, str, bool]:
        """Choose between a fixed and a drifting home, given the `blur` of every move.

        Return the fit, any reason why the drift was fixed, and whether free diffusion is rejected.
        """
        space = SearchSpace(likelihood.lags, self.spacing, self.extent, blur)
        held = {DRIFT: space.drift_coordinate(self.fixed_drift)}
        if len(likelihood.lags) == 1:  # Take the only point of the MSD curve for its plateau.
            plateau = optimise_walk(likelihood, space, held | {CORRELATION: 0})
            return plateau, "there is only one lag", False
        free = optimise_walk(likelihood, space, {DRIFT: 0, CORRELATION: space.max_correlation})
        fixed_home = optimise_walk(likelihood, space, held)
        if self.hold_drift:
            reason = self.hold_drift
        elif not likelihood.can_estimate_drift or len(likelihood.lags) < 3:
            reason = "it needs enough recaptures weeks apart, at three lags or more"
        else:
            drifting = optimise_walk(likelihood, space, {})
            # Drift shows as growth of the MSD after the range is crossed. Earlier it looks like D.
            walk, prefers = fixed_home.walk, likelihood.prefers
            crossed = walk.diffusion >= crossing_diffusion(walk.home_sigma, likelihood.lags[-1] / 2)
            if prefers(drifting.walk, free.walk) and (crossed or prefers(drifting.walk, walk)):
                return drifting, "", True
            reason = "the lags do not tell it apart from movement within the range"
        return fixed_home, reason, likelihood.prefers(fixed_home.walk, free.walk)

    def _bootstrap(
        self, likelihood: WalkLikelihood, best: Optimum, blur: Floats, advance: Advance
    ) -> list[Interval]:
        """Return σ, D, the home drift and the trap fidelity, each with a percentile interval.

        The resamples run from the lowest `blur` to the highest, to include its uncertainty.
        """
        coarse = likelihood.coarse(exact_at=best.walk)
        point, middle = best.point[np.newaxis], blur.mean(keepdims=True)
        (estimates,) = _corrected_parameters(coarse, best, point, middle)
        if not self.resamples:
            return [Interval(float(estimate)) for estimate in estimates]
        generator = np.random.default_rng(self.seed)
        blurs = np.linspace(blur[0], blur[1], self.resamples)
        size = min(_RESAMPLES_PER_BATCH, _LAGS_PER_BATCH // len(likelihood.lags))
        draws = []
        for batch in np.split(blurs, range(size, self.resamples, size)):
            samples = coarse.resample(generator, len(batch))
            points = optimise_resamples(samples, len(batch), best)
            draws.append(_corrected_parameters(samples, best, points, batch))
            advance(len(batch))
        lows, highs = percentile_interval(np.concatenate(draws))
        lows, highs = np.minimum(lows, estimates), np.maximum(highs, estimates)
        return [Interval(*map(float, ends)) for ends in zip(estimates, lows, highs, strict=True)]


def _corrected_parameters(
    samples: WalkLikelihood, best: Optimum, points: Floats, blur: Floats
) -> Floats:
    """Return each sample's σ, D, home drift and trap fidelity, with D corrected for its blur.

    σ includes the trap reach, as it does in spatial capture–recapture.
    """
    space, refitted = best.space, points
    if blur.any():
        refitted, _ = refine(samples, space, np.arange(len(points)), points, best.bounds, blur=blur)
    rows = []
    for point, refitted_point, sample_blur in zip(points, refitted, blur, strict=True):
        corrected = space.identifiable_walk(refitted_point)
        walk = corrected if space.blur else space.identifiable_walk(point)
        sigma = math.sqrt(walk.home_sigma**2 + (sample_blur / 2 if space.blur else 0))
        diffusion = corrected.diffusion
        if len(space.lags) == 1:  # Free diffusion is the slowest walk with these moves.
            diffusion = math.exp(refitted_point[LOG_VARIANCE]) / (2 * space.lags[0])
        rows.append((sigma, diffusion, walk.home_drift, walk.trap_fidelity))
    return np.array(rows)


def crossing_diffusion(home_sigma: float, lag: float) -> float:
    """Return D = 3σ²/t, at which a position's autocorrelation falls to 5% within the lag t."""
    return 3 * home_sigma**2 / lag


def reach_blur(survey: Survey, pairs: CapturePairs) -> tuple[float, float]:
    """Return the lowest and highest variance (m²) that trap reach adds to a move on one axis."""
    area = _emptied_area(survey, pairs)
    lowest, highest = np.minimum([area, area / _MIN_ENTERING_SHARE], pairs.spacing**2)
    return float(lowest / (2 * math.pi)), float(highest / (2 * math.pi))


def _emptied_area(survey: Survey, pairs: CapturePairs) -> float:
    """Return the area (m²) that a trap empties of mice in a night, by Horvitz–Thompson.

    Each recapture on the next trapping night is weighted by the inverse of its probability.
    """
    wait = _days_to_next_night(survey)
    followed = wait <= np.nanmedian(wait)  # Over longer gaps, mice are also lost.
    followed &= ~survey.captures["removed"].to_numpy(dtype=bool)
    first, lag = pairs.table["first"].to_numpy(), pairs.table["lag"].to_numpy()
    soonest = ~pairs.table["first"].duplicated().to_numpy()
    next_night = pairs.table[soonest & followed[first] & (lag < 1.1 * wait[first])]
    if not next_night["squared"].any():
        return 0.0
    likelihood = PairLikelihood(pairs.table, pairs.distances).coarse()
    space = SearchSpace(likelihood.lags, pairs.spacing, pairs.extent)
    walk = optimise_walk(likelihood, space, {DRIFT: 0}).walk
    densities = PairLikelihood(next_night, pairs.distances).trap_densities(walk)
    return float(np.sum(1 / densities) / followed.sum())


def _days_to_next_night(survey: Survey) -> Floats:
    """Return, for each capture, the days until its site was next trapped; NaN if it never was."""
    keys = ["site", "day"] if survey.dated else ["site", "session", "day"]
    nights = pd.concat([survey.nights[keys], survey.captures[keys]])
    nights = nights.drop_duplicates().sort_values("day")
    nights["wait"] = -nights.groupby(keys[:-1])["day"].diff(-1)
    return np.asarray(survey.captures[keys].merge(nights, how="left")["wait"])
