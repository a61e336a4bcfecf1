"""Detect a separate group of traps that counts as open in a session, but was probably not set."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import betaln, pdtrc

from abm.notes import Note
from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import join_first
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

_CONCENTRATION = 20
"""Of the beta distribution of a group's share of a session's mice. An even share has SD 0.11."""
_POOR_HABITAT = 0.2
"""The density assumed at a group that never catches, relative to the others."""
_WARNING_LEVEL, _STOPPING_LEVEL = 0.002, 1e-6


def idle_trap_groups(
    survey: Survey, sessions: Sequence[TrappingSession], rows: pd.DataFrame
) -> Iterator[Finding]:
    """Test whether separate groups of traps catch nothing more often than chance explains.

    A group that never catches may stand in bad habitat, and so never stops the reading.
    """
    catches = _catches_by_group(survey, sessions, rows)
    if catches.empty:
        return
    catches["chance"] = _chance_of_no_catch(catches)
    barren = catches.groupby(["site", "group"])["mice"].transform("sum") == 0
    idle = catches[~barren & ~catches["was_set"]].sort_values("chance")
    p_idle = _chance_of_so_many(idle["chance"].to_numpy(), catches.loc[~barren, "chance"])
    if p_idle < _WARNING_LEVEL:
        yield Finding(_describe(survey, sessions, idle, p_idle), stops=p_idle < _STOPPING_LEVEL)
        return
    for _, group in catches[barren].groupby(["site", "group"]):
        p_barren = group["chance"].prod() * len(catches.drop_duplicates(["site", "group"])) / 2
        if p_barren < _WARNING_LEVEL and not group["was_set"].any():
            yield Finding(_describe(survey, sessions, group, p_barren))
            return


def _catches_by_group(
    survey: Survey, sessions: Sequence[TrappingSession], rows: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each session and open group of traps, if the session has several groups.

    `mice` counts individuals, and `all_mice` those of the whole session. `effort` is the group's
    share of the trap-nights. Any row of the files, of whatever species, shows that it `was_set`.
    """
    patches = {site: each.patches for site, each in survey.layouts.items() if each.patches.any()}
    mice, traps = survey.captures["mouse"].to_numpy(), survey.captures["place"].to_numpy()
    recorded = set()
    for site, patch in patches.items():
        here = rows[rows["site"] == site]
        trap = survey.layouts[site].traps_of(here)
        nights = here[["site", "session", "day"]].assign(group=patch[trap])[trap >= 0]
        recorded |= set(nights.itertuples(index=False, name=None))
    table = []
    for number, session in enumerate(sessions):
        if session.site not in patches or not len(session.captures):
            continue
        patch, site = patches[session.site], session.site
        first = session.captures[np.unique(mice[session.captures], return_index=True)[1]]
        effort = np.bincount(patch, session.effort.sum(axis=0)) / session.effort.sum()
        catch = np.bincount(patch[traps[first]], minlength=len(effort))
        visited = set(patch[traps[session.captures]])
        for group in np.flatnonzero((effort > 0) & (effort < 1)):
            was_set = group in visited or any(
                (site, session.label, day, group) in recorded for day in session.days
            )
            table.append((site, group, number, effort[group], catch[group], len(first), was_set))
    columns = ["site", "group", "session", "effort", "mice", "all_mice", "was_set"]
    return pd.DataFrame(table, columns=columns)


def _chance_of_no_catch(catches: pd.DataFrame) -> Floats:
    """Return the beta-binomial probability that each group catches none of a session's mice.

    A group's mean share of the mice is its share of the effort, or less if it always catches less.
    """
    expected = catches.assign(expected=catches["effort"] * catches["all_mice"])
    totals = expected.groupby(["site", "group"])[["mice", "expected"]].transform("sum")
    quality = (totals["mice"] / totals["expected"]).clip(upper=1).to_numpy()
    effort = catches["effort"].to_numpy()
    poor_share = _POOR_HABITAT * effort / (_POOR_HABITAT * effort + 1 - effort)
    share = np.where(quality > 0, quality * effort, poor_share)
    inside, outside = _CONCENTRATION * share, _CONCENTRATION * (1 - share)
    log_chance = betaln(inside, outside + catches["all_mice"].to_numpy()) - betaln(inside, outside)
    return np.asarray(np.exp(log_chance))


def _chance_of_so_many(idle: Floats, chances: "pd.Series[float]") -> float:
    """Return a P value for the idle groups, given their sorted chances and those of all groups.

    Among the groups that are as unlikely to be idle as the k-th, the number that are idle is about
    Poisson. The smallest tail over k is multiplied by the number of idle groups (Bonferroni).
    """
    if not len(idle):
        return 1.0
    ordered = np.sort(chances)
    expected = np.cumsum(ordered)[np.searchsorted(ordered, idle, side="right") - 1]
    return float(len(idle) * pdtrc(np.arange(len(idle)), expected).min())


def _describe(
    survey: Survey, sessions: Sequence[TrappingSession], idle: pd.DataFrame, p: float
) -> Note:
    """Return the note on the first group in `idle`, with every session in which it is listed."""
    site, group = idle.iloc[0][["site", "group"]]
    idle = idle[(idle["site"] == site) & (idle["group"] == group)].sort_values("session")
    points = survey.layouts[site].points[survey.layouts[site].patches == group]
    chosen = [sessions[number] for number in idle["session"]]
    if survey.dated:
        names = [str(np.datetime64(int(session.days[0]), "D")) for session in chosen]
        advice = "Name each grid in a `site` column, in both the captures and the trap file."
    else:
        names = [session.label or f"from day {session.days[0]:g}" for session in chosen]
        advice = "Give each session its own traps, as in --traps SESSION=FILE, or their `usage`."
    when = f"in the session{'s' if len(names) > 1 else ''} {join_first(names, 5)}"
    x, y = points.mean(axis=0)
    return PlausibilityNote.IDLE_TRAPS(
        traps=len(points),
        x=x,
        y=y,
        when=f"{when} at {site}" if site else when,
        mice=int(idle["all_mice"].sum()),
        p=p,
        advice=advice,
    )
