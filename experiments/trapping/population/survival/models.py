"""The candidate CJS models and their designs, and recruitment by fitting them in reverse time."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.intervals import Z95, Interval
from experiments.trapping.inference import calendar_months
from experiments.trapping.labels import AGES, UNKNOWN
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.population.survival.histories import Releases, releases_of
from experiments.trapping.population.survival.likelihood import CERTAIN, CjsDesign, CjsFit, fit_cjs
from experiments.trapping.readers.histories.records import FACTORS, EncounterHistories

MIN_GROUP_RELEASES = 15
"""The rule counts releases and not recaptures, which would favour groups that survived well."""
_MAX_TIME_VARYING_INTERVALS = 12
MAX_GROUPS = 12
LIFELONG = ("sex", "group")
SURVIVAL, CAPTURE, RESIDENCY = "survival", "capture", "residency"
OTHER, KNOWN = "other", "known"
_QUARTERS = ("December to February", "March to May", "June to August", "September to November")


@dataclass(frozen=True)
class CjsModel:
    """The specification of a CJS model: what survival and capture depend on, or "" if constant.

    Attributes:
        survival: One of the `FACTORS`, "season" or "time".
        capture: The same factor as for survival, "effort" or "time".
        transients: Whether some newly marked mice can never be recaptured (time since marking).
        pooled: Whether the factor's groups share one survival, and only the mice in none of them
            have another. This is the null model for a difference between the groups.

    In RMark, survival by sex is `Phi(~sex)`, and transients are `Phi(~tsm)` with two classes of
    time since marking. A pooled model is named as in "φ(sex known)". If it ranks as well as φ(sex),
    the sexes do not differ.
    """

    survival: str = ""
    capture: str = ""
    transients: bool = False
    pooled: bool = False

    @property
    def name(self) -> str:
        """The model's name, in the notation of Lebreton et al. (1992)."""
        terms = []
        if self.survival:
            terms.append(f"{self.survival} known" if self.pooled else self.survival)
        if self.transients:
            terms.append("transients")
        return f"φ({' + '.join(terms) or '·'}) p({self.capture or '·'})"


CONSTANT, TRANSIENTS = CjsModel(), CjsModel(transients=True)


class CjsModelSet:
    """The CJS models of one set of releases. Indexing by a model returns its cached fit.

    `labels` holds, for each factor such as sex, the mouse's level as known at each release.
    """

    def __init__(self, histories: EncounterHistories, releases: Releases) -> None:
        self.histories, self.releases = histories, releases
        self._fits: dict[CjsModel, CjsFit] = {}
        encounters = histories.encounters
        self.labels = {name: encounters[name].to_numpy()[releases.rows] for name in FACTORS}

    def __getitem__(self, model: CjsModel) -> CjsFit:
        if model not in self._fits:
            self._fits[model] = fit_cjs(self.releases, self._design(model))
        return self._fits[model]

    def group_sizes(self, factor: str) -> dict[str, int]:
        """Count the releases in each group of a factor, in order of age or else of name."""
        sizes = pd.Series(self.releases.count).groupby(self.labels[factor]).sum()
        names = [age for age in AGES if age in sizes] if factor == "age" else sizes.index
        return {name: int(sizes[name]) for name in names if name != UNKNOWN}

    def groups(self, factor: str) -> list[str]:
        """Return a factor's groups that are large enough to compare; [] unless 2 to 12 are."""
        sizes = self.group_sizes(factor)
        large = [name for name, size in sizes.items() if size >= MIN_GROUP_RELEASES]
        return large if 1 < len(large) <= MAX_GROUPS else []

    def null_model(self, factor: str) -> CjsModel:
        """Return the model in which the groups of a factor do not differ."""
        everyone = np.isin(self.labels[factor], self.groups(factor)).all()
        return CONSTANT if everyone else CjsModel(factor, pooled=True)

    def candidates(self, *, transients: bool) -> list[CjsModel]:
        """Return the constant model, and every model with an effect that the data can estimate."""
        models = [CONSTANT]
        for factor in filter(self.groups, FACTORS):
            models += [CjsModel(factor), self.null_model(factor)]
            if factor in LIFELONG:
                models.append(CjsModel(factor, factor))
        followed = self.releases.gaps > 0
        if np.ptp(self._effort()[followed]) > 0.25:
            models.append(CjsModel(capture="effort"))
        if self.histories.dated and len(self._periods("season")[1]) > 1:
            models.append(CjsModel("season"))
        if not self.histories.sites.any() and followed.sum() <= _MAX_TIME_VARYING_INTERVALS:
            models += [CjsModel("time"), CjsModel(capture="time")]
        if transients:
            models += [replace(model, transients=True) for model in models]
        return list(dict.fromkeys(models))

    def levels(self, model: CjsModel, kind: str) -> list[str]:
        """Return the groups or periods with a parameter of this kind; [""] if all share one."""
        names = (name.partition(", ") for name in self[model].estimates)
        return [level for name_kind, _, level in names if name_kind == kind]

    def _effort(self) -> Floats:
        """Return the effort of the session that ends each interval, relative to the median."""
        effort = np.roll(self.histories.effort, -1)
        return np.asarray(effort / np.median(effort))

    def _periods(self, term: str) -> tuple[Integers, list[str]]:
        """Return each interval's level of the term "season" or "time", and the levels' names."""
        histories, gaps = self.histories, self.releases.gaps
        if term == "time":
            periods, names = np.arange(len(gaps)), [str(n + 1) for n in range(len(gaps))]
        else:
            middles = histories.days + gaps * histories.interval / 2
            periods = calendar_months(middles) % 12 // 3
            names = list(_QUARTERS)
        at_risk = (gaps > 0) & (np.arange(len(gaps)) >= self.releases.occasion.min())
        used = np.unique(periods[at_risk])
        return np.searchsorted(used, periods).clip(max=len(used) - 1), [names[n] for n in used]

    def _design(self, model: CjsModel) -> CjsDesign:
        """Assign the model's parameters to classes of releases and to intervals."""
        group, groups = np.zeros(len(self.releases.rows), dtype=np.intp), [""]
        if model.survival in FACTORS:
            groups = self.groups(model.survival)
            group = pd.Index(groups).get_indexer(pd.Index(self.labels[model.survival]))
            if model.pooled:
                group, groups = np.minimum(group, 0), [KNOWN]
            if (group < 0).any():
                groups = [*groups, OTHER]
            group = group % len(groups)
        # A class is a group and, with transients, whether the mouse is new.
        kinds = 1 + model.transients
        classes = kinds * group + (self.releases.new & model.transients)
        class_group, class_new = np.divmod(np.arange(classes.max() + 1)[:, None], kinds)

        names: list[str] = []

        def add_parameters(kind: str, term: str) -> Integers:
            """Name one parameter for each level of a term, and return their index array."""
            index, labels = np.zeros((1, 1), dtype=np.intp), [""]
            if term in FACTORS:
                index, labels = class_group, groups
            elif term in ("season", "time"):
                index, labels = self._periods(term)
            names.extend(parameter_name(kind, label) for label in labels)
            return index + len(names) - len(labels)

        survival = later = add_parameters(SURVIVAL, model.survival)
        if model.survival == "age" and AGES[-1] in groups:  # The young grow up while unseen.
            later = np.full_like(survival, groups.index(AGES[-1]))
        capture = add_parameters(CAPTURE, model.capture)
        # Each group has a share of transients. A common one would overstate survival of the young.
        with_new = np.unique(group[self.releases.new & model.transients])
        residency_index = len(names) + np.searchsorted(with_new, class_group)
        residency = np.where(class_new & np.isin(class_group, with_new), residency_index, CERTAIN)
        names += [parameter_name(RESIDENCY, groups[number]) for number in with_new]
        effort = self._effort() if model.capture == "effort" else 1.0
        return CjsDesign(names, classes, survival, later, residency, capture, effort)


def parameter_name(kind: str, group: str = "") -> str:
    """Return a name such as "survival, female", or just the kind if there is no group."""
    return f"{kind}, {group}" if group else kind


@dataclass(frozen=True, eq=False)
class Turnover:
    """Survival φ and seniority γ over a usual interval, and the covariance of their logarithms.

    Seniority is survival in reverse time (Pradel 1996): the probability that a mouse was already
    present. The survivors are a share γ of the next population, so recruitment is φ (1 − γ) / γ.
    """

    survival: float
    seniority: float
    covariance: Floats

    @property
    def precise(self) -> bool:
        """Whether recruitment exceeds its standard error. If not, its interval means little."""
        recruitment = self.recruitment(1)
        return 0 < recruitment.standard_error < recruitment.estimate

    def recruitment(self, intervals: float) -> Interval:
        """Return the recruits per mouse over this many intervals, with a log-normal interval."""
        survival, seniority = self.survival**intervals, self.seniority**intervals
        estimate = survival * (1 - seniority) / seniority
        slopes = intervals * np.array([1, -1 / (1 - seniority)])
        error = math.sqrt(max(slopes @ self.covariance @ slopes, 0))
        factor = math.exp(min(Z95 * error, 700))
        return Interval(estimate, estimate / factor, estimate * factor, estimate * error)


def estimate_turnover(models: CjsModelSet, model: CjsModel, inflation: float) -> Turnover | None:
    """Estimate survival and seniority, or return None if either is 0 or 1 and so has no error.

    The two fits share their mice, so the covariance sums each mouse's influence on both. With
    transients in the model, both fits exclude the mice that came for one session only.
    """
    histories, forwards = models.histories, models[model]
    backwards = CjsModelSet(histories, releases_of(histories, backwards=True))[model]
    survival, seniority = forwards.estimates[SURVIVAL], backwards.estimates[SURVIVAL]
    if not (0 < survival < 1 and 0 < seniority < 1):
        return None
    mouse = histories.encounters["mouse"].to_numpy()
    counts = np.zeros(mouse.max() + 1)
    counts[mouse] = histories.encounters["count"]
    influences = np.array(
        [
            np.bincount(mouse[fit.likelihood.releases.rows], fit.influence(SURVIVAL), len(counts))
            / fit.estimates[SURVIVAL]
            for fit in (forwards, backwards)
        ]
    )
    return Turnover(survival, seniority, inflation * (influences * counts) @ influences.T)
