"""Priors, as transforms of standard normal coordinates, and how far a posterior narrows them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]

LEAST_NARROWING = 0.5  # of the prior's interval, for a parameter to be identified
LEAST_FOR_A_PHASE = 0.75  # with no cycle, the peak narrows this much by chance 5% of the time
EDGE_WIDTH = 0.03  # the share of the prior at each end that counts as its edge
TRUNCATED_DENSITY = 0.5  # relative to the density between the posterior's quartiles


@dataclass(frozen=True)
class Prior:
    """A uniform or log-uniform prior on one scenario value, from `low` to `high`.

    A cycle's peak and amplitude are uniform on a disc, so that December lies next to January.
    The repr of this class and of `Priors` is part of a saved calibration's fingerprint.
    """

    key: str
    low: float
    high: float
    logarithmic: bool
    label: str = ""
    relative_to: str | None = None  # another key, if the range is that of the ratio to it
    phase_of: str | None = None  # for the peak of a cycle, the key of its amplitude
    limits: tuple[float, ...] = ()  # natural bounds, such as 0, which need no widening
    # Whether the low end means that an effect is absent. A posterior that reaches it is a bound.
    may_be_absent: bool = field(default=False, repr=False)

    def at(self, share: Any) -> Any:
        """Return the value at the quantile `share` of the prior range."""
        if self.logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share


@dataclass(frozen=True)
class Priors:
    """The joint prior. Its methods transform standard normal draws, given as [draw, key]."""

    each: tuple[Prior, ...]

    def __len__(self) -> int:
        return len(self.each)

    @property
    def keys(self) -> list[str]:
        return [prior.key for prior in self.each]

    def quantiles(self, normal: Floats) -> Floats:
        """Return each draw's prior quantile. Unwrapped phases may lie a little outside 0 to 1."""
        shares: Floats = ndtr(normal)
        for phase, amplitude in self._cycles():
            point = normal[:, amplitude] + 1j * normal[:, phase]
            mean_angle = np.angle(point.mean()) % (2 * np.pi)
            shares[:, amplitude] = -np.expm1(-(abs(point) ** 2) / 2)
            angle = mean_angle + np.angle(point * np.exp(-1j * mean_angle))
            shares[:, phase] = angle / (2 * np.pi)
        return shares

    def coordinates(self, normal: Floats) -> Floats:
        """Map draws to coordinates in which the prior is uniform: −1 to 1, or the unit disc."""
        uniform: Floats = 2 * ndtr(normal) - 1
        for pair in map(list, self._cycles()):
            squared = (normal[:, pair] ** 2).sum(1, keepdims=True) + 1e-12
            uniform[:, pair] = normal[:, pair] * np.sqrt(-np.expm1(-squared / 2) / squared)
        return uniform

    def values_or_ratios(self, normal: Floats) -> Floats:
        """Return each draw's values, leaving those with a relative prior as ratios."""
        shares = self.quantiles(normal)
        for _, amplitude in self._cycles():
            shares[:, amplitude] **= 0.5
        values = np.empty_like(shares)
        for column, prior in enumerate(self.each):
            values[:, column] = prior.at(shares[:, column])
        return values

    def values(self, normal: Floats) -> Floats:
        """Return each draw's values in the scenario's units."""
        values = self.values_or_ratios(normal)
        for column, prior in enumerate(self.each):
            if prior.relative_to:
                values[:, column] *= values[:, self.keys.index(prior.relative_to)]
        return values

    def _cycles(self) -> list[tuple[int, int]]:
        """Return the columns of the phase and of the amplitude of each estimated cycle."""
        return [(n, self.keys.index(p.phase_of)) for n, p in enumerate(self.each) if p.phase_of]


@dataclass(frozen=True)
class Parameter:
    """A parameter's posterior median and 95% interval. Rely on them only if it is `identified`.

    Attributes:
        narrowing: How much narrower the central 90% interval is than the prior's, as a share.
        edge: "low" or "high" if that end of the prior range cuts off the posterior. The data then
            bound the parameter only on the other side.
        ratio: The median and interval of the ratio, if the prior is relative to another key.
    """

    estimate: float
    low: float
    high: float
    prior: Prior
    narrowing: float
    edge: str | None
    ratio: tuple[float, float, float] | None

    @property
    def identified(self) -> bool:
        """Whether the data narrowed the prior enough, and bound the parameter on both sides."""
        least = LEAST_FOR_A_PHASE if self.prior.phase_of else LEAST_NARROWING
        return self.narrowing >= least and self.edge is None

    def summary(self) -> dict[str, Any]:
        """Return the estimate, its diagnostics and its prior as a dictionary for JSON."""
        prior, ends = self.prior, ("estimate", "low", "high")
        return {
            **{name: getattr(self, name) for name in (*ends, "identified", "narrowing", "edge")},
            "label": prior.label,
            "ratio": dict(zip(ends, self.ratio, strict=True)) if self.ratio else None,
            "prior": {k: getattr(prior, k) for k in ("low", "high", "logarithmic", "relative_to")},
        }


def marginals(priors: Priors, normal: Floats) -> dict[str, Parameter]:
    """Summarise the marginal posterior of each key, from draws in standard normal coordinates."""
    shares, values, parameters = priors.quantiles(normal), priors.values(normal), {}
    ratios = priors.values_or_ratios(normal)
    amplitudes = {prior.phase_of: prior.key for prior in priors.each if prior.phase_of}
    for column, prior in enumerate(priors.each):
        ends = np.array([np.quantile(shares[:, column], [0.05, 0.95]), [0.05, 0.95]])
        after, before = np.ptp(ends**0.5 if prior.key in amplitudes else ends, axis=1).tolist()
        narrowing = 1 - after / before
        parameters[prior.key] = Parameter(
            *_median_and_interval(values[:, column]),
            prior=prior,
            narrowing=round(max(narrowing, 0.0), 3),
            edge=_truncated_end(prior, shares[:, column]) if narrowing >= LEAST_NARROWING else None,
            ratio=_median_and_interval(ratios[:, column]) if prior.relative_to else None,
        )
    for amplitude, phase in amplitudes.items():  # If its peak is unknown, a cycle may be absent.
        if parameters[amplitude].identified and not parameters[phase].identified:
            parameters[amplitude] = replace(parameters[amplitude], edge="low")
    return parameters


def _median_and_interval(values: Floats) -> tuple[float, float, float]:
    """Return the median and the 95% interval, to four significant digits."""
    middle, low, high = (float(f"{v:.4g}") for v in np.quantile(values, [0.5, 0.025, 0.975]))
    return middle, low, high


def _truncated_end(prior: Prior, shares: Floats) -> str | None:
    """Return "low" or "high" if draws pile up at an end of the prior that is no natural bound."""
    central_density = 0.5 / (float(np.ptp(np.quantile(shares, [0.25, 0.75]))) + 1e-12)
    for name, end, distance in (("low", prior.low, shares), ("high", prior.high, 1 - shares)):
        near = np.mean(distance < EDGE_WIDTH)
        piled = near > 0.5 or near / EDGE_WIDTH > TRUNCATED_DENSITY * central_density
        is_bound = end not in prior.limits or (prior.may_be_absent and name == "low")
        if piled and is_bound and not prior.phase_of:
            return name
    return None
