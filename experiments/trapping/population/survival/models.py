"""The models of survival and capture that are tried, and the design of each."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.trapping.labels import AGES, UNKNOWN
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.population.survival.likelihood import CERTAIN, Design, Likelihood
from experiments.trapping.population.survival.maximum import Maximum, maximise
from experiments.trapping.population.survival.releases import Releases
from experiments.trapping.readers.histories.records import FACTORS, Histories

FEWEST_IN_GROUP = 15
"""Releases. The rule looks at no outcome, or it would favour groups that survived well."""
MOST_TIMED_INTERVALS = 12
MOST_GROUPS = 12
LIFELONG = ("sex", "group")
SURVIVAL, CAPTURE, RESIDENCY = "survival", "capture", "residency"
OTHER, KNOWN = "other", "known"
_QUARTERS = ("December to February", "March to May", "June to August", "September to November")


@dataclass(frozen=True)
class Model:
    """What survival and capture depend on; "" for nothing.

    Attributes:
        survival: One of the `FACTORS`, "season" or "time".
        capture: The same factor, "effort" or "time".
        transients: Whether some new mice are never to be caught again (time since marking).
        pooled: Whether the factor's groups share one survival, and only the mice in none of them
            have another. This is the null model for a difference between the groups.
    """

    survival: str = ""
    capture: str = ""
    transients: bool = False
    pooled: bool = False

    @property
    def name(self) -> str:
        """In the notation of Lebreton et al. (1992)."""
        terms = [self.survival + " known" * self.pooled] * bool(self.survival)
        terms += ["transients"] * self.transients
        return f"φ({' + '.join(terms) or '·'}) p({self.capture or '·'})"


CONSTANT, TRANSIENTS = Model(), Model(transients=True)


class ModelSet:
    """The models of one set of releases. Each is fitted when it is first asked for."""

    def __init__(self, histories: Histories, releases: Releases) -> None:
        self.histories, self.releases = histories, releases
        self._fits: dict[Model, Maximum] = {}
        self._known: dict[str, np.ndarray] = {}

    def __getitem__(self, model: Model) -> Maximum:
        if model not in self._fits:
            self._fits[model] = maximise(Likelihood(self.releases, self._design(model)))
        return self._fits[model]

    def sizes(self, factor: str) -> dict[str, int]:
        """Return the releases in each group of a factor: by age, or else by name."""
        sizes = pd.Series(self.releases.count).groupby(self.labels(factor)).sum()
        names = [age for age in AGES if age in sizes] if factor == "age" else sizes.index
        return {name: int(sizes[name]) for name in names if name != UNKNOWN}

    def groups(self, factor: str) -> list[str]:
        """Return the groups that are large enough to compare, if there are several."""
        large = [name for name, size in self.sizes(factor).items() if size >= FEWEST_IN_GROUP]
        return large if 1 < len(large) <= MOST_GROUPS else []

    def null(self, factor: str) -> Model:
        """Return the model in which the groups of a factor do not differ."""
        everyone = np.isin(self.labels(factor), self.groups(factor)).all()
        return CONSTANT if everyone else Model(factor, pooled=True)

    def candidates(self, *, transients: bool) -> list[Model]:
        """Return the constant model, and one for each thing that these data let vary."""
        models = [CONSTANT]
        for factor in filter(self.groups, FACTORS):
            models += [Model(factor), self.null(factor)]
            models += [Model(factor, factor)] * (factor in LIFELONG)
        followed = self.releases.gaps > 0
        if np.ptp(self._effort()[followed]) > 0.25:
            models.append(Model(capture="effort"))
        if self.histories.dated and len(self._periods("season")[1]) > 1:
            models.append(Model("season"))
        if not self.histories.sites.any() and followed.sum() <= MOST_TIMED_INTERVALS:
            models += [Model("time"), Model(capture="time")]
        models += [replace(model, transients=True) for model in models if transients]
        return list(dict.fromkeys(models))

    def levels(self, model: Model, kind: str) -> list[str]:
        """Return the groups or periods with a parameter of this kind; [""] if all share one."""
        names = (name.partition(", ") for name in self[model].estimates)
        return [level for own_kind, _, level in names if own_kind == kind]

    def labels(self, factor: str) -> np.ndarray:
        """Return what was known of the mouse at each release."""
        if factor not in self._known:
            self._known[factor] = self.histories.encounters[factor].to_numpy()[self.releases.rows]
        return self._known[factor]

    def _effort(self) -> Floats:
        effort = np.roll(self.histories.effort, -1)
        return np.asarray(effort / np.median(effort))

    def _periods(self, term: str) -> tuple[Integers, list[str]]:
        """Return each interval's place among the seasons or times in which mice were released."""
        histories, gaps = self.histories, self.releases.gaps
        if term == "time":
            periods, names = np.arange(len(gaps)), [str(n + 1) for n in range(len(gaps))]
        else:
            middles = (histories.days + gaps * histories.interval / 2).astype("datetime64[D]")
            periods = (middles.astype("datetime64[M]").astype(np.intp) + 1) % 12 // 3
            names = list(_QUARTERS)
        used = np.unique(
            periods[(gaps > 0) & (np.arange(len(gaps)) >= self.releases.occasion.min())]
        )
        return np.searchsorted(used, periods).clip(max=len(used) - 1), [names[n] for n in used]

    def _design(self, model: Model) -> Design:
        group, groups = np.zeros(len(self.releases.rows), dtype=np.intp), [""]
        if model.survival in FACTORS:
            groups = self.groups(model.survival)
            group = pd.Index(groups).get_indexer(pd.Index(self.labels(model.survival)))
            if model.pooled:
                group, groups = np.minimum(group, 0), [KNOWN]
            groups = groups + [OTHER] * bool((group < 0).any())
            group = group % len(groups)
        # A class is a group and, with transients, whether the mouse is new.
        kinds = 1 + model.transients
        classes = kinds * group + (self.releases.new & model.transients)
        class_group, class_new = np.divmod(np.arange(classes.max() + 1)[:, None], kinds)

        names: list[str] = []

        def parameters(kind: str, term: str) -> Integers:
            index, labels = np.zeros((1, 1), dtype=np.intp), [""]
            if term in FACTORS:
                index, labels = class_group, groups
            elif term in ("season", "time"):
                index, labels = self._periods(term)
            names.extend(parameter(kind, label) for label in labels)
            return index + len(names) - len(labels)

        survival = later = parameters(SURVIVAL, model.survival)
        if model.survival == "age" and AGES[-1] in groups:  # The young grow up while unseen.
            later = np.full_like(survival, groups.index(AGES[-1]))
        capture = parameters(CAPTURE, model.capture)
        # Each group has its own transients, or those among adults would flatter the young.
        with_new = np.unique(group[self.releases.new & model.transients])
        own = len(names) + np.searchsorted(with_new, class_group)
        residency = np.where(class_new & np.isin(class_group, with_new), own, CERTAIN)
        names += [parameter(RESIDENCY, groups[each]) for each in with_new]
        effort = self._effort() if model.capture == "effort" else 1.0
        return Design(names, classes, survival, later, residency, capture, effort)


def parameter(kind: str, group: str = "") -> str:
    return f"{kind}, {group}" if group else kind
