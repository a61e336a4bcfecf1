"""Estimate habitat preference: give each trap its class, and compare the classes' use.

The factors estimate a scenario's `habitat.preference`. A fit has no map, so they are not written to
movement.toml.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.notes import HabitatNote
from experiments.trapping.movement.pairs import CapturePairs
from experiments.trapping.movement.trap_choice import fit_trap_choice
from experiments.trapping.movement.walk import Walk
from experiments.trapping.notes import join_first
from experiments.trapping.readers.cells import is_filled
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey, crowded_share

MAX_CLASSES = 12
_MIN_MICE = 8
_MAX_OCCUPANCY = 0.9
_MAX_SHARED_CATCHES = 0.02
"""Traps count as single-catch if no more than this share of the captures joined another mouse."""


@dataclass(frozen=True)
class HabitatPreference:
    """How much mice use each habitat class, relative to the commonest one.

    Attributes:
        factors: The factor w of each class, with the reference first. It is NaN for a class that
            cannot be compared with the reference.
        traps: The number of traps in each class.
        mice: The number of recaptured mice behind the estimates.
    """

    factors: dict[str, Interval]
    traps: dict[str, int]
    mice: int

    @property
    def reference(self) -> str:
        """The class whose factor is 1."""
        return next(iter(self.factors))

    @property
    def estimated(self) -> dict[str, Interval]:
        """The factors of the other classes that have an estimate."""
        others = list(self.factors.items())[1:]
        return {name: factor for name, factor in others if not math.isnan(factor.estimate)}


def estimate_preference(
    survey: Survey, pairs: CapturePairs, walk: Walk
) -> tuple[HabitatPreference | None, list[Note]]:
    """Return the habitat preference, or None if the traps cannot show one, and any notes."""
    listed = any(layout.habitat for layout in survey.layouts.values())
    recorded = survey.habitat_records is not None and len(survey.habitat_records)
    if not (listed or recorded or "habitat" in survey.columns):
        return None, []
    traps, notes = _classify_traps(survey)
    sizes = traps["habitat"].value_counts()
    if sizes.empty:
        return None, [HabitatNote.NO_CLASSES()]
    if len(sizes) > MAX_CLASSES:
        return None, [HabitatNote.TOO_MANY_CLASSES(count=len(sizes), limit=MAX_CLASSES)]
    mixed = traps[traps.groupby("site")["habitat"].transform("nunique") > 1]
    caught_in = set(mixed["habitat"][mixed["recaptures"]])
    if mixed.empty:
        return None, [HabitatNote.ONE_CLASS_PER_SITE()]
    # The reference must have caught mice beside another class, or nothing compares with it.
    names = sorted(sizes.index, key=lambda name: (name not in caught_in, -sizes[name], name))
    codes = pd.Series(pd.Index(names).get_indexer(pd.Index(mixed["habitat"])), mixed.index)

    def fit_with(classes: "pd.Series[int]") -> tuple[list[Interval], int]:
        by_site = {site: of_site.to_numpy() for site, of_site in classes.groupby(mixed["site"])}
        free = _share_of_time_free(survey, by_site, len(names))
        return fit_trap_choice(survey, pairs, walk, by_site, free)

    factors, mice = fit_with(codes)
    if mice < _MIN_MICE:
        return None, [HabitatNote.TOO_FEW_MICE(mice=mice, needed=_MIN_MICE)]
    idle = (codes < 0) & ~mixed["catches"]
    if idle.any():
        least = int(np.nanargmin([factor.estimate for factor in factors]))
        extreme, _ = fit_with(codes.mask(idle, least))
        factors = list(map(_spanning, factors, extreme))
        counts = {"count": int(idle.sum()), "traps": len(mixed)}
        notes.append(HabitatNote.IDLE_TRAPS(**counts, least=names[least]))
    if unclassed := int(((codes < 0) & mixed["catches"]).sum()):
        notes.append(HabitatNote.UNCLASSED_TRAPS(count=unclassed))
    by_class = dict(zip(names, factors, strict=True))
    preference = HabitatPreference(by_class, sizes[names].to_dict(), mice)
    if lacking := [name for name in names[1:] if name not in preference.estimated]:
        classes = join_first((f"'{name}'" for name in lacking), MAX_CLASSES)
        notes.append(HabitatNote.NOT_COMPARABLE(classes=classes, reference=names[0]))
    return preference, notes


def _classify_traps(survey: Survey) -> tuple[pd.DataFrame, list[Note]]:
    """Return a row for every trap, in the order of the layouts, and a note on disputed classes.

    The columns are `site`, `habitat` (missing if unknown), and whether the trap has any `catches`
    and any `recaptures`, which here are all captures of mice that were caught more than once.
    A trap file's class comes first. Otherwise a trap has the class most often recorded at it.
    """
    layouts, keys = survey.layouts, ["site", "place"]
    listed = pd.concat(
        pd.DataFrame(
            {"site": site, "place": range(len(layout.points)), "habitat": layout.habitat or ""}
        )
        for site, layout in layouts.items()
    )
    index = pd.MultiIndex.from_frame(listed[keys])
    recorded = listed[:0] if survey.habitat_records is None else survey.habitat_records
    records = pd.concat([listed.assign(listed=True), recorded.assign(listed=False)])
    records["habitat"] = records["habitat"].astype(str).str.strip()
    records = records[is_filled(records["habitat"]) & records["site"].isin(list(layouts))]
    spellings: dict[str, str] = {}
    for label, _ in Counter(records["habitat"]).most_common():
        spellings.setdefault(label.casefold(), label)
    records["habitat"] = records["habitat"].str.casefold().map(spellings)
    votes = records.groupby([*keys, "habitat"])["listed"].agg(["any", "size"]).reset_index()
    chosen = votes.sort_values(["any", "size"], ascending=False).drop_duplicates(keys)
    captures = survey.captures
    again = captures[captures.duplicated(["site", "mouse"], keep=False)]
    traps = pd.DataFrame(
        {
            "site": index.get_level_values("site"),
            "habitat": chosen.set_index(keys)["habitat"].reindex(index).to_numpy(),
            "catches": index.isin(pd.MultiIndex.from_frame(captures[keys])),
            "recaptures": index.isin(pd.MultiIndex.from_frame(again[keys])),
        }
    )
    disputed = len(votes[votes.duplicated(keys)].drop_duplicates(keys))
    return traps, [HabitatNote.DISPUTED_TRAPS(count=disputed)] if disputed else []


def _share_of_time_free(survey: Survey, classes: dict[str, Integers], count: int) -> Floats:
    """Return, for each class, the probability that a visiting mouse finds a trap still empty.

    Single-catch traps fill sooner in preferred habitat, which hides some of the preference. If a
    share p of them is full by morning, they had −log(1 − p) visits each, of which p were caught.
    """
    captures = survey.captures
    if crowded_share(captures) > _MAX_SHARED_CATCHES:
        return np.ones(count)
    caught, visits = np.zeros((2, count))
    places = captures["place"].to_numpy()
    for session in trapping_sessions(survey):
        if session.site in classes:
            in_class = classes[session.site][:, np.newaxis] == np.arange(count)
            nights = np.maximum((session.effort > 0).sum(axis=0) @ in_class, 1)
            catch = in_class[places[session.captures]].sum(axis=0)
            full = np.minimum(catch / nights, _MAX_OCCUPANCY)
            caught += nights * full
            visits -= nights * np.log1p(-full)
    return np.asarray(np.divide(caught, visits, out=np.ones(count), where=visits > 0))


def _spanning(factor: Interval, other: Interval) -> Interval:
    """Return a factor with its interval widened to hold the other's too."""
    if math.isnan(factor.estimate) or math.isnan(other.estimate):
        return factor
    return Interval(factor.estimate, min(factor.low, other.low), max(factor.high, other.high))
