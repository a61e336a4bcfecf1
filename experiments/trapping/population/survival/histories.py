"""Prepare the data of a CJS model: encounter histories by session, and the releases in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.trapping.labels import UNKNOWN
from experiments.trapping.layouts import Flags, Floats, Integers
from experiments.trapping.population.notes import SurvivalNote
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.sessions import session_of_capture, trapping_sessions
from experiments.trapping.survey import Survey

NEVER = -1


def encounter_histories(survey: Survey) -> EncounterHistories:
    """Return an encounter history for each mouse and site, with each session as one occasion.

    A session is dated by the mean of its nights. Undated sessions with different labels have no
    common time scale, so each label is treated as a separate site.
    """
    sessions = trapping_sessions(survey)
    names = [(session.site, "" if survey.dated else session.label) for session in sessions]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    keys = [
        (numbers[name], session.days.mean()) for name, session in zip(names, sessions, strict=True)
    ]
    occasions, occasion_of = np.unique(np.reshape(keys, (-1, 2)), axis=0, return_inverse=True)
    sites, days = occasions[:, 0].astype(np.intp), occasions[:, 1]
    nights = [each.effort.sum() / max(1, each.effort.any(axis=0).sum()) for each in sessions]
    effort = np.bincount(occasion_of.ravel(), nights, len(days)).astype(float)
    occasion = np.append(occasion_of, -1)[session_of_capture(survey, sessions)]

    # An encounter is one mouse on one occasion, with its last known sex, age and serostatus.
    captures = survey.captures.assign(occasion=occasion)[occasion >= 0]
    labels = captures[["sex", "age", "serostatus"]]
    by = [captures["mouse"], captures["occasion"]]
    encounters = labels.where(labels != UNKNOWN).groupby(by).last().fillna(UNKNOWN)
    encounters = encounters.assign(removed=captures["removed"].groupby(by).any()).reset_index()
    same_site = pd.Series(sites[encounters["occasion"]]).diff() == 0
    same_history = (encounters["mouse"].diff() == 0) & same_site
    after_removal = same_history & encounters["removed"].shift(fill_value=False)
    encounters["individual"] = encounters["mouse"]
    encounters["mouse"] = (~same_history | after_removal).cumsum() - 1
    # Antibodies last for life, unless they are a juvenile's, which may be its mother's.
    lasting = (encounters["serostatus"] == "positive") & (encounters["age"] != "juvenile")
    carried = lasting.groupby(encounters["mouse"]).cummax() & (encounters["serostatus"] == UNKNOWN)
    encounters.loc[carried, "serostatus"] = "positive"

    warnings = []
    if after_removal.any():
        warnings.append(SurvivalNote.CAUGHT_AFTER_REMOVAL(count=int(after_removal.sum())))
    if len(numbers) > len({site for site, _ in numbers}):
        warnings.append(SurvivalNote.UNDATED_SESSIONS())
    gaps = np.diff(days)[np.diff(sites) == 0]
    return EncounterHistories(
        encounters=encounters.assign(count=1, group=UNKNOWN),
        sites=sites,
        days=days,
        effort=effort,
        interval=float(np.median(gaps)) if len(gaps) else 1.0,
        dated=survey.dated,
        source=survey.source,
        format=survey.format,
        warnings=warnings,
    )


@dataclass(frozen=True, eq=False)
class Releases:
    """The releases of marked mice at sites that were trapped again, each with the next capture.

    Attributes:
        rows: Each release's row of the encounters.
        occasion: The occasion of the release.
        recapture: The occasion of the mouse's next capture, or `NEVER`.
        new: Whether the release follows the mouse's first capture.
        count: The number of mice that the release stands for.
        gaps: For each occasion, the time to the site's next one, in units of the usual interval
            between sessions; 0 for the site's last occasion.
    """

    rows: Integers
    occasion: Integers
    recapture: Integers
    new: Flags
    count: Floats
    gaps: Floats

    @property
    def returned(self) -> Flags:
        """Whether each release was followed by a recapture."""
        return np.asarray(self.recapture != NEVER)

    def total(self, which: Flags | slice = slice(None)) -> int:
        """Count the mice in the selected releases, or by default in all."""
        return int(self.count[which].sum())


def releases_of(histories: EncounterHistories, *, backwards: bool = False) -> Releases:
    """Split the histories into releases, in reverse time if `backwards` (Pradel 1996).

    A mouse that died or was removed is not released, except in reverse time.
    """
    encounters, order = histories.encounters, slice(None, None, -1 if backwards else 1)
    rows = np.arange(len(encounters))[order]
    mouse = encounters["mouse"].to_numpy()[order]
    occasion = encounters["occasion"].to_numpy()[order]
    occasion = len(histories.days) - 1 - occasion if backwards else occasion
    sites, days = histories.sites[order], histories.days[order]
    gaps = np.abs(np.diff(days, append=0)) * (np.diff(sites, append=-1) == 0) / histories.interval
    recapture = np.where(np.diff(mouse, append=-1) == 0, np.roll(occasion, -1), NEVER)
    new = np.diff(mouse, prepend=-1) != 0
    kept = (gaps[occasion] > 0) & (backwards | ~encounters["removed"].to_numpy(dtype=bool)[order])
    count = encounters["count"].to_numpy(dtype=float)[order]
    return Releases(rows[kept], occasion[kept], recapture[kept], new[kept], count[kept], gaps)
