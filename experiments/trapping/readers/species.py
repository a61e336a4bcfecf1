"""Give each mouse one species, and keep the rows of the species that the user wants."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.labels import UNKNOWN, standardise, unify_case
from experiments.trapping.layouts import Layout, positions_of
from experiments.trapping.notes import ReadingNote, join_first
from experiments.trapping.readers.cells import is_filled, parse_grid_labels
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import SPECIES, ReadingOptions
from experiments.trapping.readers.rows import RawCaptures, drop, is_tag
from experiments.trapping.survey import count_labels, format_counts

TAGS_BY_SPECIES = Question[bool](
    "tags_by_species",
    bool,
    "Whether each species has its own series of tags. If false, a tag that is recorded as several "
    "species is one mouse, of the species recorded most often.",
)
_MAX_ABSENCE_DAYS = 365
"""A tag that returns as another species after a longer absence has been used for a new animal."""
_SIGNIFICANCE_LEVEL = 0.01
_EXCESS_CONTRADICTIONS = 0.1
"""Doubtful records may contradict each other this much more often than ordinary recaptures do."""


class SeveralSpeciesError(InputError):
    """The captures are of several species, and none was chosen. `commonest` has the most rows."""

    commonest = ""


def choose_species(counts: dict[str, int], wanted: Collection[str]) -> list[str]:
    """Return the `wanted` codes as the captures spell them, or else the only code that they have.

    `counts` gives the rows of each code, commonest first.
    """
    if wanted and not counts:
        raise InputError(f"--species is {','.join(wanted)}, but the captures name no species.")
    advice = (
        f"Choose one with --species, or pool several as in A,B. Captures: {format_counts(counts)}."
    )
    if not wanted:
        if len(counts) > 1:
            error = SeveralSpeciesError(f"There are several species. {advice}")
            error.commonest = next(iter(counts))
            raise error
        return list(counts)
    spelling = {code.casefold(): code for code in counts}
    for whole in (",".join(wanted), ", ".join(wanted)):  # A name may itself hold a comma.
        if whole.casefold() in spelling:
            return [spelling[whole.casefold()]]
    for code in wanted:
        if code.casefold() not in spelling:
            raise InputError(f"There is no species {code}. {advice}")
    return list(dict.fromkeys(spelling[code.casefold()] for code in wanted))


def select_species(
    raw: RawCaptures, layouts: Sequence[Layout], options: ReadingOptions
) -> tuple[str | None, list[Note]]:
    """Drop all rows but those of the wanted species. Return their codes, joined by commas.

    Each mouse first gets the species recorded most often. `layouts` are any known traps.
    """
    rows = raw.rows
    recorded = unify_case(rows["species"])
    rows["species"] = recorded
    notes = _reconcile_species(raw, layouts, options)
    counts = count_labels(rows["species"][rows["species"] != ""])
    if not counts and not options.species_codes:
        return None, notes
    wanted = options.decide(SPECIES, lambda: choose_species(counts, ())[0])
    outvoted = {code: 0 for code in recorded.unique() if code and code not in counts}
    chosen = choose_species(counts | outvoted, [code.strip() for code in wanted.split(",")])
    if not counts.keys() & chosen:
        raise InputError(
            f"Every mouse that was recorded as {wanted} was at least as often recorded as another "
            f"species. Choose that one with --species. Captures: {format_counts(counts)}."
        )
    rows.loc[~rows["species"].isin(["", *chosen]), "reason"] = reasons.OTHER_SPECIES
    drop(rows, rows["species"] == "", reasons.NO_SPECIES)
    if len(chosen) > 1:  # Animals of different species that share a tag must be told apart.
        pooled = rows[rows["species"].isin(chosen)]
        shared = pooled[pooled.groupby("mouse")["species"].transform("nunique") > 1]
        rows.loc[shared.index, "mouse"] = shared["mouse"] + "\n" + shared["species"]
    return ",".join(chosen), notes


def _reconcile_species(
    raw: RawCaptures, layouts: Sequence[Layout], options: ReadingOptions
) -> list[Note]:
    """Give all rows of a mouse the species recorded most often; after a tie, the commoner one."""
    rows = raw.rows
    if rows["species"].nunique() < 2:
        return []
    tagged = rows[is_tag(rows["id"]) & ~rows["id"].str.fullmatch("0+") & reasons.is_usable(rows)]
    if (tagged["species"] == "").mean() > 0.5:  # Cells were merged, which a later check reports.
        tagged = tagged[tagged["species"] != ""]
    if not (tagged.groupby("mouse")["species"].nunique() > 1).any():
        return []
    tagged = tagged.sort_values(["mouse", "day"], kind="stable")
    named = _compare_with_previous(tagged[tagged["species"] != ""], layouts)
    if named["changed"].any() and options.decide(TAGS_BY_SPECIES, lambda: _are_two_animals(named)):
        tags = named.loc[named["changed"], "id"].nunique()
        return [ReadingNote.TAGS_BY_SPECIES(count=tags)]
    # One tag is on two animals if the species differ in two traps on one night, or a life apart.
    two_animals = named.loc[named["changed"] & named["impossible"], "mouse"]
    votes = named[~named["mouse"].isin(two_animals)].value_counts(["mouse", "species"])
    ballot = votes.reset_index()
    if raw.format != "Portal":  # There NA is a species. Elsewhere it yields to any real code.
        ballot["count"] *= is_filled(ballot["species"])
    ballot["abundance"] = ballot["species"].map(named["species"].value_counts())
    winners = ballot.sort_values(["count", "abundance", "species"]).groupby("mouse")["species"]
    elected = tagged["mouse"].map(winners.last()).dropna()
    changed = tagged.loc[elected.index].assign(elected=elected).query("species != elected")
    rows.loc[changed.index, "species"] = changed["elected"]
    notes = []
    if len(changed):
        before = changed["species"].replace("", "blank")
        changes = count_labels(before + " to " + changed["elected"])
        listed = join_first((f"{change}: {count:,}" for change, count in changes.items()), 6, "; ")
        notes.append(ReadingNote.SPECIES_CHANGED(count=changed["mouse"].nunique(), changes=listed))
    if len(two_animals):
        notes.append(ReadingNote.TAG_ON_TWO_SPECIES(count=two_animals.nunique()))
    return notes


def _compare_with_previous(rows: pd.DataFrame, layouts: Sequence[Layout]) -> pd.DataFrame:
    """Compare each of these rows, sorted by mouse and day, with the previous row of its tag.

    The added columns say whether there is one (`recapture`), whether the species `changed`, the
    length of the `move`, whether the sex differs (`other_sex`), and whether it is `impossible`
    that both rows are of one animal.
    """
    points = positions_of(rows)
    for layout in layouts:
        if not (unknown := np.isnan(points[:, 0])).any():
            break
        trap = layout.traps_named(list(rows["trap"][unknown]))
        points[np.flatnonzero(unknown)[trap >= 0]] = layout.points[trap[trap >= 0]]
    if np.isnan(points).all():
        points = parse_grid_labels(rows["trap"]).to_numpy()
    sex = standardise(rows["sex"], "sex")[0]
    rows = rows.assign(x=points[:, 0], y=points[:, 1], sex=sex.where(sex != UNKNOWN))
    before = rows.shift()
    recapture = rows["mouse"] == before["mouse"]
    move = np.hypot(rows["x"] - before["x"], rows["y"] - before["y"])
    other_trap = (move > 0) | (rows["trap"].str.casefold() != before["trap"].str.casefold())
    days = rows["day"] - before["day"]
    at_once = (days == 0) & (rows["check"] == before["check"]) & other_trap
    return rows.assign(
        recapture=recapture,
        changed=recapture & (rows["species"] != before["species"]),
        move=move,
        other_sex=(rows["sex"] != before["sex"]) & rows["sex"].notna() & before["sex"].notna(),
        impossible=at_once | (days > _MAX_ABSENCE_DAYS) | before["removed"].eq(True),
    )


def _are_two_animals(rows: pd.DataFrame) -> bool:
    """Return whether a change of species usually marks another animal with the same tag.

    The signs are a change of sex, an unusually long move, and an impossible recapture. A binomial
    test compares their frequency at changes of species with that at the other recaptures.
    """
    changed, ordinary = rows["changed"], rows["recapture"] & ~rows["changed"]
    far = rows["move"] > rows["move"][ordinary].quantile(0.9)
    contradicts = rows["impossible"] | rows["other_sex"] | far
    usual = contradicts[ordinary].sum() / max(ordinary.sum(), 1)
    tolerated = min(usual + _EXCESS_CONTRADICTIONS, 1)
    chance = bdtrc(contradicts[changed].sum() - 1, changed.sum(), tolerated)
    return bool(chance < _SIGNIFICANCE_LEVEL)
