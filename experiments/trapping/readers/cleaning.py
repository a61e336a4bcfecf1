"""Turn the raw rows of any format into a `Survey`. Every row is used, or dropped with a reason."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping import reasons
from experiments.trapping.checks import entry_errors
from experiments.trapping.checks.misreading import diagnose_misreading
from experiments.trapping.checks.plausibility import check_plausibility
from experiments.trapping.labels import LABEL_COLUMNS, UNKNOWN, standardise, unify_case
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote, join_first, note_unknown_labels
from experiments.trapping.readers.cells import is_filled
from experiments.trapping.readers.formats.neon import stamped_number
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.recognition import SEROLOGY, FileSet, InputFile, file_names
from experiments.trapping.readers.rows import RawCaptures, drop, drop_untagged
from experiments.trapping.readers.serology import join_serology, tests_without_captures
from experiments.trapping.readers.species import select_species
from experiments.trapping.readers.traps.placement import place_captures
from experiments.trapping.readers.traps.trap_files import TrapList
from experiments.trapping.reasons import UNPLACED, is_usable
from experiments.trapping.survey import Survey, SurveyError, note_ignored, trap_values

_CAPTURE_COLUMNS = [
    *("mouse", "id", "site", "session", "day", "place", "x", "y"),
    *("sex", "age", "serostatus", "elsewhere", "breeding", "removed"),
]
_DROPPED_COLUMNS = ["file", "line", "reason", "id", "species", "site", "when", "trap", "x", "y"]
_MIN_DISTINCT_SAMPLE_SHARE = 0.8
"""A `sample` column with a smaller share of distinct values holds something else, such as "yes"."""


def build_survey(
    raw: RawCaptures,
    traps: list[TrapList],
    files: list[InputFile],
    others: FileSet,
    options: ReadingOptions,
) -> Survey:
    """Select the species, match captures to traps, identify the mice, and check the result.

    `raw.rows` is modified in place. `files` are the capture files, and `others` all the rest.
    """
    rows = raw.rows
    if rows.empty:
        raise InputError(f"{files[0].table.source} has headings but no captures.")
    rows["site"], rows["session"] = unify_case(rows["site"]), unify_case(rows["session"])
    blood_tables = [file.table for file in others.in_format(SEROLOGY)]
    test_notes, unmatched = join_serology(raw, blood_tables, options)
    known_layouts = [*(trap_list.layout for trap_list in traps), *raw.layouts.values()]
    species, species_notes = select_species(raw, known_layouts, options)
    unmatched_tests = tests_without_captures(unmatched, raw, species, test_notes)
    drop_untagged(rows)
    drop(rows, ~(rows["day"].abs() < 1e9), reasons.NO_DATE)
    placement = place_captures(raw, traps, options)
    notes = [*raw.notes, *placement.notes, *test_notes, *species_notes]
    notes += entry_errors.dropped_positions(rows)
    notes += _follow_replaced_tags(rows)
    notes += _split_mice_after_removal(rows)
    notes += _drop_repeated_captures(rows)
    captures, further_tests = _final_tables(rows, placement.layouts, notes)

    sites = captures["site"].unique()
    unused = [*others.unused, *raw.unused, *placement.unused]
    if barren := [site for site in placement.sites if site and site not in sites]:
        unused.append(f"the trapping at {join_first(barren, 8)} (no usable capture of the species)")
    has_habitat = (rows["place"] >= 0) & (rows["habitat"] != "")
    for trap_list in traps:
        if trap_list.habitat_heading:
            raw.columns.setdefault("habitat", trap_list.habitat_heading)
    survey = Survey(
        format=raw.format,
        species=species,
        captures=captures,
        layouts={site: placement.layouts[site] for site in sites},
        nights=placement.nights,
        dropped=rows.loc[~is_usable(rows), _DROPPED_COLUMNS].reset_index(drop=True),
        warnings=notes,
        source=file_names(files),
        dated=raw.dated,
        columns=raw.columns,
        unused=list(dict.fromkeys(unused)),
        night_days=raw.night_days or options.occasion_days,
        further_tests=further_tests,
        unmatched_tests=unmatched_tests,
        barren_sites=barren,
        habitat_records=rows.loc[has_habitat, ["site", "place", "habitat"]],
    )
    layouts = [trap_list.layout for trap_list in traps] or list(placement.layouts.values())
    return _check_survey(survey, raw, layouts, options)


def _check_survey(
    survey: Survey, raw: RawCaptures, layouts: list[Layout], options: ReadingOptions
) -> Survey:
    """Return the survey with the checks' warnings added. Raise `SurveyError` if it is unusable."""
    rows, cells = raw.rows, raw.table.cells.rename(columns=raw.table.headings)
    notes = [*survey.warnings, *entry_errors.recurring_tags(survey)]
    notes += entry_errors.similar_tags(survey.captures)
    notes += entry_errors.crowded_traps(survey.captures)
    notes += entry_errors.catches_in_closed_traps(survey)
    if survey.dated:
        notes += entry_errors.isolated_dates(rows)
    notes += survey.dropped_note + note_ignored(survey.unused)
    if not survey.dated and options.occasion_days == 1:
        notes.append(ReadingNote.DAILY_OCCASIONS())
    survey = replace(survey, warnings=notes)

    error, hints = diagnose_misreading(rows, cells, layouts, survey)
    if error:
        raise SurveyError(f"{survey.losses} {error}", survey)
    if survey.captures.empty:
        raise SurveyError(f"{survey.losses} No capture can be used.".strip(), survey)
    effort_given = raw.nights is not None or any(layout.effort for layout in layouts)
    if raw.format == "plain table" and not effort_given:
        hints += entry_errors.empty_nights(rows, survey)
    hints += entry_errors.hidden_grids(rows, cells, survey)
    survey = replace(survey, warnings=[*notes, *hints])
    return check_plausibility(survey, rows, cells, trusted=options.trust_reading)


def _follow_replaced_tags(rows: pd.DataFrame) -> list[Note]:
    """Give a retagged mouse the identity of its old tag, if that tag was seen earlier at the site.

    `old_tag` is NEON's `replacedTag`, which may name only the torn ear instead of the tag.
    """
    identified = rows[is_usable(rows, *UNPLACED)]
    retagged = identified[is_filled(identified["old_tag"])].sort_values("day")
    if retagged.empty:
        return []
    first = identified.groupby(["site", "id"], as_index=False)["day"].min()
    links = retagged.assign(number=stamped_number(retagged["old_tag"])).merge(
        first.assign(number=stamped_number(first["id"])),
        on=["site", "number"],
        suffixes=("", "_old"),
    )
    links = links[(links["day_old"] < links["day"]) & (links["id_old"] != links["id"])]
    for new, old in links[["id", "id_old"]].drop_duplicates().to_numpy():
        later, earlier = (rows.loc[rows["id"] == tag, "mouse"].iloc[0] for tag in (new, old))
        rows.loc[rows["mouse"] == later, "mouse"] = earlier
    # A mouse that was already known by its present tag has lost none of its history.
    newly_seen = retagged.merge(first, on=["site", "id", "day"])
    lost = newly_seen.loc[~newly_seen["id"].isin(links["id"]), "id"].nunique()
    followed = links["id"].nunique()
    return [ReadingNote.REPLACED_TAGS(followed=followed, lost=lost)] if followed or lost else []


def _split_mice_after_removal(rows: pd.DataFrame) -> list[Note]:
    """Treat a tag that is caught again after a recorded death or removal as a new `mouse`."""
    if not rows["removed"].any():
        return []
    identified = rows[is_usable(rows, *UNPLACED)]
    removed = identified.groupby(["mouse", "day"])["removed"].any()
    removals_before = removed.groupby("mouse").cumsum() - removed
    nights = pd.MultiIndex.from_frame(identified[["mouse", "day"]])
    life = pd.Series(removals_before.reindex(nights).to_numpy(), identified.index)
    returned = identified[life > 0]
    if returned.empty:
        return []
    rows.loc[returned.index, "mouse"] = returned["mouse"] + "\nreturn " + life[life > 0].astype(str)
    tags = join_first(returned["id"].unique(), 5)
    return [ReadingNote.BACK_AFTER_REMOVAL(count=returned["mouse"].nunique(), tags=tags)]


def _drop_repeated_captures(rows: pd.DataFrame) -> list[Note]:
    """Keep only each mouse's first row of a night, setting `removed` and `elsewhere` from all."""
    rows["removed"] = rows.groupby(["mouse", "day"], dropna=False)["removed"].transform("any")
    rows["elsewhere"] = False
    usable = rows[is_usable(rows)].sort_values("check", kind="stable")
    if not (repeated := usable.duplicated(["mouse", "day"])).any():
        return []
    traps_at_once = usable.groupby(["mouse", "site", "day", "check"])["place"].transform("nunique")
    elsewhere = (traps_at_once > 1).groupby([usable["mouse"], usable["day"]]).transform("any")
    rows["elsewhere"] = elsewhere.reindex(rows.index, fill_value=False)
    drop(rows, repeated.reindex(rows.index, fill_value=False), reasons.REPEATED)
    later = int((repeated & ~usable.duplicated(["mouse", "day", "check"])).sum())
    return [ReadingNote.LATER_CHECKS(count=later)] if later else []


def _final_tables(
    rows: pd.DataFrame, layouts: dict[str, Layout], notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Build `Survey.captures` and `Survey.further_tests`, and append any warnings to `notes`.

    Labels are standardised, mice are numbered, and each capture gets the position of its trap.
    """
    rows = rows[is_usable(rows, reasons.REPEATED, *UNPLACED)].copy()
    usable = is_usable(rows)
    for column in LABEL_COLUMNS:
        rows[column], unrecognised = standardise(rows[column], column)
        notes += note_unknown_labels(column, unrecognised)
    notes += _assign_majority_sex(rows, usable)
    mice = pd.concat([rows.loc[usable, "mouse"].sort_values(), rows["mouse"]]).unique()
    rows["mouse"] = pd.Index(mice).get_indexer(pd.Index(rows["mouse"]))
    rows = pd.concat([rows[usable], rows[~usable]])
    notes += _reconcile_tests(rows)

    captures = rows.loc[is_usable(rows), _CAPTURE_COLUMNS]
    captures = captures.sort_values(["mouse", "day"], ignore_index=True)
    if len(captures):
        captures[["x", "y"]] = trap_values(captures, layouts, "points")
    further = ~is_usable(rows) & ~rows.duplicated(["mouse", "day"])
    return captures, rows.loc[further & (rows["serostatus"] != UNKNOWN), _CAPTURE_COLUMNS]


def _assign_majority_sex(rows: pd.DataFrame, usable: "pd.Series[bool]") -> list[Note]:
    """Give each mouse the sex most often recorded in its usable rows, or else in its other rows."""
    counted = usable | ~rows["mouse"].isin(rows.loc[usable, "mouse"].unique())
    vote = rows["sex"].map({"female": 1, "male": -1, UNKNOWN: 0}) * counted
    votes = vote.groupby(rows["mouse"])
    rows["sex"] = np.sign(votes.transform("sum")).map({1: "female", -1: "male", 0: UNKNOWN})
    disputed = int(((votes.max() > 0) & (votes.min() < 0)).sum())
    return [ReadingNote.BOTH_SEXES(count=disputed)] if disputed else []


def _reconcile_tests(rows: pd.DataFrame) -> list[Note]:
    """Leave one serostatus for each blood sample, and one for each mouse and night.

    All of a mouse's rows on one night get the same result, which is unknown if they disagree.
    """
    tested = rows[rows["serostatus"] != UNKNOWN]
    if tested.empty:
        return []
    later_copies = _samples_copied_to_later_nights(tested)
    rows.loc[later_copies, "serostatus"] = UNKNOWN
    same_night_copies = tested.drop(later_copies).duplicated(["mouse", "day", "serostatus"])
    results = rows["serostatus"].where(rows["serostatus"] != UNKNOWN)
    by_night = results.groupby([rows["mouse"], rows["day"]])
    disputed = by_night.transform("nunique") > 1
    rows["serostatus"] = by_night.transform("first").mask(disputed).fillna(UNKNOWN)
    notes = []
    if mice := rows.loc[disputed, "mouse"].nunique():
        notes.append(ReadingNote.BOTH_RESULTS(count=mice))
    if copies := len(later_copies) + int(same_night_copies.sum()):
        notes.append(ReadingNote.TESTED_TWICE(count=copies))
    return notes


def _samples_copied_to_later_nights(tested: pd.DataFrame) -> "pd.Index[int]":
    """Return the rows that repeat the sample number and result of the mouse's earlier capture."""
    named = tested[is_filled(tested["sample"])]
    samples = named.drop_duplicates(["mouse", "day"])["sample"]
    if samples.nunique() < _MIN_DISTINCT_SAMPLE_SHARE * len(samples):
        return named.index[:0]
    first_day = named.groupby(["mouse", "sample", "serostatus"])["day"].transform("min")
    return named.index[named["day"] > first_day]
