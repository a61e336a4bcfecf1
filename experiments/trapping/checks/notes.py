"""What the checks of plausibility can find, and the wording of each finding."""

from typing import NamedTuple

from abm.notes import Catalogue, Caveat, Note

_FALLING_RECAPTURES = (
    "Recaptures fall off as if months had passed within a session: a mouse is {loss:.0%} less "
    "likely to be caught again after {span:.3g} days than after {step:.3g} (P = {p:.1g}). A "
    "session counts as a closed population, so the density is probably too high. "
)


class PlausibilityNote(Catalogue):
    """Notes on a survey that makes little biological sense as it was read."""

    OPEN_OCCASIONS = Caveat(
        f"{_FALLING_RECAPTURES}"
        "If the values of '{heading}' are weeks or months apart, give the days between them, as in "
        "--occasion-days 30. If they count on through several sessions, give dates instead. "
        "Traps that were closed on later nights have the same effect, unless the trap file gives "
        "their usage."
    )
    OPEN_DATES = Caveat(
        f"{_FALLING_RECAPTURES}"
        "Check the dates, and name another column with --columns date=HEADING if they are wrong. "
        "Lost tags, passing migrants and traps that were moved have the same effect."
    )
    IDLE_TRAPS = Caveat(
        "A separate group of {traps:,} traps near x = {x:.0f}, y = {y:.0f} counts as open, but "
        "caught nothing {when}, while the other traps caught {mice:,} mice (P = {p:.1g}). If it "
        "was not set, the density is too low. {advice}"
    )
    UNUSED_DATES = (
        "The captures are read without dates, but the unused column '{heading}' holds dates. If "
        "they are the dates of capture, {advice}."
    )
    CONTRADICTING_DATES = Caveat(
        "Nights that are read as one session of {read:.0f} days span {span:.0f} days according to "
        "the unused column '{heading}'. A session counts as a closed population, so the density "
        "is probably too high. If that column dates the captures, {advice}."
    )
    UNNAMED_SPECIES = Caveat(
        "All rows are assumed to be of one species, but each animal has a constant value in the "
        "unused column '{heading}' ({kinds}).{ranges} If that column is the species, give "
        '--columns "species={heading}" and choose one with --species.'
    )
    SAME_MICE = (
        "The tags that recur across sessions are very probably the same mice: they are caught a "
        "median of {distance:.0f} m from where they were before, against {unrelated:.0f} m for "
        "other tags (P = {p:.1g})."
    )
    REUSED_TAGS = (
        "Tags that recur across sessions: {count:,} of {tags:,}. They are caught no nearer to "
        "where they were before than other tags are, so they look like numbers that were used "
        "again. Each counts as a different mouse in each session ({mice:,} mice in all). If they "
        "are the same mice after all, give dates."
    )


class Finding(NamedTuple):
    """The result of a check that failed, and whether the evidence is strong enough to stop."""

    note: Note
    stops: bool = False
