"""Estimate movement from published statistics: an MSD curve, or D and a range size."""

import copy
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.estimation import (
    LackingDataError,
    MovementEstimates,
    WalkEstimator,
)
from experiments.trapping.movement.likelihood import DRIFT_LAG
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.optimisation import Loss, optimise_walk
from experiments.trapping.movement.walk import (
    BOX_WIDTH_PER_SIGMA,
    DRIFT,
    RANGE_AREA_PER_VARIANCE,
    SearchSpace,
    Walk,
)
from experiments.trapping.readers.options import check_positive
from experiments.trapping.readers.recognition import MSD_HEADINGS

_MIN_LAGS = 4
_MAX_LAGS = 1000
_STEPS_OF_UNKNOWN_GRID = 400
_MIN_RELATIVE_ERROR = 0.01
"""As a share of the MSD. No published curve is more precise than this."""


@dataclass(frozen=True)
class PublishedValues:
    """What a paper gives in place of captures: the grid of its MSD curve, or D and a range size."""

    grid_size: float | None = None
    diffusion: float | None = None
    home_sigma: float | None = None
    box_width: float | None = None
    range_area: float | None = None

    def __post_init__(self) -> None:
        check_positive({"--grid-size": self.grid_size})

    @property
    def typed(self) -> tuple[float | None, float | None, float | None, float | None]:
        """D and the three measures of the range, which a user can type in place of a file."""
        return self.diffusion, self.home_sigma, self.box_width, self.range_area

    def estimates(self) -> MovementEstimates:
        """Convert D and exactly one measure of the range to estimates without intervals."""
        diffusion, home_sigma, box_width, range_area = self.typed
        sizes = {"--home-sigma": home_sigma, "--box-width": box_width, "--range-area": range_area}
        check_positive({"--diffusion": diffusion, **sizes})
        if diffusion is None or sum(size is not None for size in sizes.values()) != 1:
            flags = ", ".join(sizes)
            raise InputError(f"Name a capture file, or give --diffusion and one of {flags}.")
        sigma = (
            (home_sigma or 0)
            + (box_width or 0) / BOX_WIDTH_PER_SIGMA
            + math.sqrt((range_area or 0) / RANGE_AREA_PER_VARIANCE)
        )
        return MovementEstimates(
            home_sigma=Interval(sigma),
            diffusion=Interval(diffusion),
            home_drift=Interval(0.0),
            trap_fidelity=Interval(math.nan),
            walk=Walk(sigma, diffusion),
            drift_held="none was given",
        )


class MsdCurve:
    """The likelihood of a walk, given mean squared displacements (MSD) observed on a square grid.

    On a row of n traps with spacing h, n − |k| pairs are k steps apart, so the grid shows

        MSD = 2 Σ (kh)² w_k / Σ w_k,    w_k = (n − |k|) exp(−(kh)² / 2v).
    """

    has_fidelity = False

    def __init__(self, table: pd.DataFrame, grid_size: float, spacing: float | None) -> None:
        self.lags: Floats = table["lag"].to_numpy()
        self.msd: Floats = table["msd"].to_numpy()
        self.errors: Floats = table["se"].fillna(0.1 * table["msd"]).to_numpy()
        steps = round(grid_size / spacing) if spacing else _STEPS_OF_UNKNOWN_GRID
        offsets = np.arange(-steps, steps + 1)
        self._squares = (offsets * grid_size / steps) ** 2
        self._trap_pairs = steps + 1 - abs(offsets)
        self.max_msd = float(2 * np.average(self._squares, weights=self._trap_pairs))
        self.typical_variance = float(self.msd.mean() / 2)
        self.can_estimate_drift = len(self.lags) > _MIN_LAGS and bool(self.lags[-1] >= DRIFT_LAG)

    def msd_on_grid(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return the MSD that the grid would show for each move variance v, and its derivative."""
        exponent = (-0.5 / variance)[..., np.newaxis] * self._squares
        weights = self._trap_pairs * np.exp(np.maximum(exponent, -300))
        mean, second = (weights @ self._squares**n / weights.sum(axis=-1) for n in (1, 2))
        return 2 * mean, (second - mean**2) / variance**2

    def loss(self, variance: Floats, log_fidelity: Floats, samples: Integers) -> Loss:
        """Return half the sum of squared standardised residuals of each sample's curve."""
        predicted, slope = self.msd_on_grid(variance)
        residuals = (predicted - np.atleast_2d(self.msd)[samples]) / self.errors
        slope, zeros = slope / self.errors, np.zeros(len(samples))
        value = np.sum(residuals**2, axis=1) / 2
        return Loss(value, residuals * slope, zeros, slope**2, 0 * slope, zeros)

    def resample(self, generator: np.random.Generator, count: int) -> Self:
        """Return `count` parametric bootstrap curves, with normal errors about the observed MSD."""
        resampled = copy.copy(self)
        resampled.msd = generator.normal(self.msd, self.errors, (count, len(self.lags)))
        return resampled

    def prefers(self, richer: Walk, simpler: Walk) -> bool:
        """Return whether the richer walk fits better, by a likelihood-ratio test at 5%."""
        variance = np.array([walk.variance(self.lags) for walk in (richer, simpler)])
        better, worse = self.loss(variance, np.zeros(2), np.zeros(2, dtype=np.intp)).value
        return bool(worse - better > 1.96**2 / 2)

    def coarse(self, exact_at: Walk | None = None) -> Self:
        """Return this likelihood, which is too cheap to need an approximation."""
        return self


def fit_curve(
    source: TextTable, grid_size: float, spacing: float | None, estimator: WalkEstimator
) -> tuple[MovementEstimates, pd.DataFrame, list[Note]]:
    """Fit a walk to a table of MSD. Return the estimates, the curve beside its fit, and notes."""
    table = _read_curve(source)
    if spacing is not None and not 2 <= grid_size / spacing <= 1000:
        raise InputError(
            f"--grid-size {grid_size:g} must be 2 to 1,000 times --spacing {spacing:g}."
        )
    curve = MsdCurve(table, grid_size, spacing)
    if curve.msd.min() >= curve.max_msd:
        raise LackingDataError(
            f"Even moves at random would show an MSD of only {curve.max_msd:.0f} m² on a grid of "
            f"{grid_size:g} m. Check --grid-size and the units."
        )
    notes = [MovementNote.MSD_ASSUMPTIONS()]
    if spacing is None:
        notes.append(MovementNote.MSD_WITHOUT_SPACING())
    if table["se"].isna().all():
        curve.errors = _relative_scatter(curve, estimator) * curve.msd
        notes.append(MovementNote.MSD_WITHOUT_ERRORS())
    estimates = estimator.estimate(curve)
    variance = estimates.walk.variance(curve.lags)
    fitted = table[["lag", "msd"]].assign(
        low=curve.msd - 1.96 * table["se"],
        high=curve.msd + 1.96 * table["se"],
        fitted=curve.msd_on_grid(variance)[0],
        unconfined=2 * variance,
    )
    return estimates, fitted, notes


def _relative_scatter(curve: MsdCurve, estimator: WalkEstimator) -> float:
    """Return the residual standard deviation about the best curve, as a share of the MSD."""
    space = SearchSpace(curve.lags, estimator.spacing, estimator.extent)
    held = {} if curve.can_estimate_drift and not estimator.hold_drift else {DRIFT: 0.0}
    variance = optimise_walk(curve, space, held).walk.variance(curve.lags)
    residuals = curve.msd_on_grid(variance)[0] / curve.msd - 1
    degrees_of_freedom = len(residuals) - 3 + len(held)
    return max(math.sqrt(residuals @ residuals / degrees_of_freedom), _MIN_RELATIVE_ERROR)


def _read_curve(table: TextTable) -> pd.DataFrame:
    """Validate a table of MSD, and return its columns `lag`, `msd` and `se` in order of lag."""
    columns = {}
    for name, headings in MSD_HEADINGS.items():
        if present := [heading for heading in headings if heading in table]:
            columns[name] = table.numbers(present[0])
    if "lag" not in columns:
        raise InputError(f"{table.source} has an MSD but no column `lag`, in days.")
    curve = pd.DataFrame(columns, index=table.cells.index)
    curve = curve[(curve["lag"] != 0) | (curve["msd"] != 0)]  # The origin is uninformative.
    faulty = curve.index[~((curve > 1e-9) & (curve < 1e12)).all(axis=1) | curve.duplicated("lag")]
    if len(faulty):
        raise InputError(
            f"{table.source}, line {faulty[0]}: {', '.join(columns)} must be numbers above zero, "
            "and each lag may come only once."
        )
    if not _MIN_LAGS <= len(curve) <= _MAX_LAGS:
        raise LackingDataError(
            f"{table.source} has {len(curve):,} lags. A fit needs {_MIN_LAGS} to {_MAX_LAGS:,}."
        )
    return curve.reindex(columns=list(MSD_HEADINGS)).sort_values("lag", ignore_index=True)
