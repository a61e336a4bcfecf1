"""Test whether σ changes with density or with the season, which the simulator does not allow.

The distances that mice move between traps within a session are regressed on that session's density
and date, by quasi-likelihood. The expected distance is that of the pair likelihood on the open
traps, with log σ linear in the covariates. Each site, sex and age has a separate σ, so a summer
full of juveniles does not pass for a change. Returns to the same trap are left out, because trap
fidelity may change too.

The density is measured by the number of mice caught, at a given number of trap nights.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from experiments.intervals import Interval, t95
from experiments.trapping.inference import calendar_months
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.likelihood import trap_weights
from experiments.trapping.movement.pairs import CapturePairs, locate
from experiments.trapping.movement.walk import Walk
from experiments.trapping.sessions import session_of_capture, trapping_sessions
from experiments.trapping.survey import Survey

LEVEL = 0.025
"""The significance level of each of the two tests, which together keep to 5%."""
_NOTABLE_RATIO = 1.1
"""A smaller change of σ over the sessions is not reported. Full traps alone can cause one."""
MIN_SESSIONS, MIN_MICE, MIN_MONTHS = 5, 20, 4
_YEAR = 365.25
_SIZES = 80  # The number of values of σ at which the expected distances are tabulated.
_MAX_ITERATIONS, _TOLERANCE, _MAX_STEP = 30, 1e-4, 0.5  # The last two are in log σ.
_MIN_SPREAD = 1e-6  # A covariate that varies less than this tells nothing.


@dataclass(frozen=True)
class SigmaTrend:
    """How σ changes from session to session with one covariate.

    Attributes:
        ratio: For density, the factor on σ when the density doubles. For the season, σ in the month
            of the widest ranges over σ in that of the narrowest. Those months are chosen from the
            data, so judge the season by `p_value` and not by this interval.
        p_value: For the test that σ does not change with the covariate.
        adjusted_p_value: The same when the other covariate is allowed for; NaN if it cannot be.
        changes: Whether `p_value` is below 2.5%, and the fitted σ changes by a tenth or more.
        sessions: The number of sessions in which a mouse moved between traps.
        months: For the season, the months (1 to 12) of the widest and the narrowest ranges.
    """

    ratio: Interval
    p_value: float
    adjusted_p_value: float
    changes: bool
    sessions: int
    months: tuple[int, int] | None = None


@dataclass(frozen=True)
class _Slopes:
    """Coefficients of log σ, with two estimates of their covariance and the degrees of freedom."""

    values: Floats
    covariances: list[Floats]
    freedom: float

    @property
    def p_value(self) -> float:
        """The F test that all are zero, with the less favourable covariance."""
        count = len(self.values)
        wald = min(self.values @ np.linalg.pinv(each) @ self.values for each in self.covariances)
        return float(fdtrc(count, self.freedom, wald / count))

    def ratio(self, contrast: Floats) -> Interval:
        """Return the factor on σ when the covariates change by `contrast`."""
        error = math.sqrt(max(contrast @ each @ contrast for each in self.covariances))
        margin, middle = t95(self.freedom) * error, contrast @ self.values
        return Interval(*(float(np.exp(middle + side * margin)) for side in (0, -1, 1)))


def sigma_trends(survey: Survey, pairs: CapturePairs, walk: Walk) -> dict[str, SigmaTrend]:
    """Return the trends of σ with "density" and "season", each if the sessions allow a test."""
    moves = _moves_within_sessions(survey, pairs)
    sessions = moves["session"].nunique()
    if sessions < MIN_SESSIONS or moves["mouse"].nunique() < MIN_MICE:
        return {}
    regression = _Regression(moves, walk, pairs)
    classes = pd.get_dummies(moves[["sex", "age"]], dtype=float).to_numpy()
    effort = np.log(moves[["trap_nights"]].to_numpy())
    covariates = {"density": np.log2(moves[["caught"]].to_numpy())}
    months = np.unique(calendar_months(moves["day"]))
    if survey.dated and len(months) >= MIN_MONTHS:
        covariates["season"] = _harmonic(moves["day"].to_numpy())
    trends = {}
    for name, tested in covariates.items():
        alone = regression.slopes(tested, effort if name == "density" else effort[:, :0], classes)
        if alone is None:
            continue
        extremes = None
        if name == "density":
            ratio = alone.ratio(np.ones(1))
            span = np.ptp(np.quantile(regression.within_sites(tested), [0.05, 0.95]))
            change = abs(alone.values[0]) * span
        else:
            at_months = _harmonic((months - 0.5) * _YEAR / 12)
            narrowest, widest = np.argsort(at_months @ alone.values)[[0, -1]]
            ratio = alone.ratio(at_months[widest] - at_months[narrowest])
            change = math.log(ratio.estimate)
            extremes = int(months[widest]), int(months[narrowest])
        others = [values for other, values in covariates.items() if other != name]
        joint = regression.slopes(tested, np.hstack([effort, *others]), classes) if others else None
        changes = bool(alone.p_value < LEVEL and change >= math.log(_NOTABLE_RATIO))
        adjusted = joint.p_value if joint else math.nan
        trends[name] = SigmaTrend(ratio, alone.p_value, adjusted, changes, sessions, extremes)
    return trends


def _harmonic(days: Floats) -> Floats:
    """Return the cosine and the sine of the time of year, for days since a 1 January."""
    angle = 2 * np.pi * days / _YEAR
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _moves_within_sessions(survey: Survey, pairs: CapturePairs) -> pd.DataFrame:
    """Return the pairs in two traps in one session, with what is known of the mouse and session.

    A mouse caught n times in a session has n(n − 1)/2 pairs, which share a `weight` of n − 1.
    """
    captures, sessions = survey.captures, trapping_sessions(survey)
    mouse, session = captures["mouse"].to_numpy(), session_of_capture(survey, sessions)
    table = pairs.table
    table = table[(session[table["first"]] == session[table["second"]]) & (table["squared"] > 0)]
    first = table["first"].to_numpy()
    times_caught = captures.groupby([mouse, session])["day"].transform("size").to_numpy()
    by_session = pd.DataFrame(
        [
            (each.site, each.days.mean(), each.effort.sum(), len(set(mouse[each.captures])))
            for each in sessions
        ],
        columns=["site", "day", "trap_nights", "caught"],
    )
    moves = table[["mouse", "lag", "squared", "view"]].assign(
        session=session[first],
        weight=2 / times_caught[first],
        sex=captures["sex"].to_numpy()[first],
        age=captures["age"].to_numpy()[first],
    )
    return moves.join(by_session, on="session")


class _Regression:
    """A quasi-likelihood regression of the distances moved, with an intercept for each site.

    Sites that have only one session share an intercept, so that they can be compared.
    """

    def __init__(self, moves: pd.DataFrame, walk: Walk, pairs: CapturePairs) -> None:
        distances = pairs.distances
        repeated = moves.groupby("site")["session"].transform("nunique") > 1
        self._site: Integers = pd.factorize(moves["site"].where(repeated), use_na_sentinel=False)[0]
        self._mouse, self._session = (pd.factorize(moves[key])[0] for key in ("mouse", "session"))
        self._weight, self._distance = moves["weight"].to_numpy(), np.sqrt(moves["squared"].values)
        self._profile = distances.profile[moves["view"].to_numpy()]
        self._start = np.log(walk.variance(moves["lag"].to_numpy())) / 2
        # A *size* is the log of the standard deviation of a move, and so changes as log σ does.
        self._sizes = np.linspace(np.log(pairs.spacing / 2), np.log(pairs.extent), _SIZES)
        kernel = trap_weights(distances.squared, np.exp(2 * self._sizes), 0.0)
        total, first, second = (
            distances.open_traps * distances.squared ** (power / 2) @ kernel.T for power in range(3)
        )
        mean, square = (sums / np.maximum(total, np.finfo(float).tiny) for sums in (first, second))
        slope = np.maximum(np.gradient(mean, self._sizes, axis=1), 1e-3 * pairs.spacing)
        variance = np.maximum(square - mean**2, (0.1 * pairs.spacing) ** 2)
        self._table = np.stack([mean, slope, variance])

    def within_sites(self, values: Floats, weight: Floats | None = None) -> Floats:
        """Return the columns of `values` less their weighted means at each site."""
        weight = self._weight if weight is None else weight
        sums = np.column_stack([np.bincount(self._site, weight * column) for column in values.T])
        return np.asarray(values - (sums / np.bincount(self._site, weight)[:, None])[self._site])

    def slopes(self, tested: Floats, of_sessions: Floats, of_mice: Floats) -> _Slopes | None:
        """Return the coefficients of the `tested` covariates, given those of sessions and of mice.

        Return None if the sessions are too few, or too alike, to estimate them. One covariance
        takes the mice to be independent, and one the sessions, which also differ by chance.
        """
        others, size = np.hstack([of_sessions, of_mice]), self._start
        for _ in range(_MAX_ITERATIONS):
            size = np.clip(size, self._sizes[0], self._sizes[-1])
            mean, slope, variance = self._expected(size)
            weight = self._weight * slope**2 / variance
            response = size - self._start + (self._distance - mean) / slope
            root = np.sqrt(weight)[:, np.newaxis]
            swept = root * self.within_sites(np.column_stack([response, tested]), weight)
            basis = _column_basis(root * self.within_sites(others, weight))
            swept -= basis @ (basis.T @ swept)
            design = swept[:, 1:]
            if _column_basis(design).shape[1] < tested.shape[1]:
                return None
            values = np.linalg.lstsq(design, swept[:, 0])[0]
            residual = swept[:, 0] - design @ values
            step = np.clip(self._start + response - residual / root[:, 0], *self._sizes[[0, -1]])
            step -= size
            if np.average(step**2, weights=weight) < _TOLERANCE**2:
                break
            size = size + step / max(np.abs(step).max() / _MAX_STEP, 1)
        used = _column_basis(self.within_sites(np.hstack([tested, of_sessions]))).shape[1]
        sessions = self._session.max() + 1
        freedom = sessions - used - (self._site.max() + 1)
        if freedom < 2:
            return None
        influence = design * residual[:, np.newaxis] @ np.linalg.inv(design.T @ design)
        by_mouse, by_session = (
            np.column_stack([np.bincount(cluster, column) for column in influence.T])
            for cluster in (self._mouse, self._session)
        )
        scaled = by_mouse.astype(np.float64), by_session * math.sqrt(sessions / freedom)
        covariances = [sums.T @ sums for sums in scaled]
        return _Slopes(values, covariances, min(freedom, self._mouse.max()))

    def _expected(self, size: Floats) -> Floats:
        """Return each move's mean distance, the mean's slope in the size, and the variance."""
        below, fraction = locate(size, self._sizes)
        lower, upper = (self._table[:, self._profile, below + shift] for shift in (0, 1))
        return np.asarray(lower + fraction * (upper - lower))


def _column_basis(matrix: Floats) -> Floats:
    """Return orthonormal columns that span those of a matrix, ignoring any that hardly vary."""
    vectors, lengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, lengths > _MIN_SPREAD * math.sqrt(len(matrix))])
