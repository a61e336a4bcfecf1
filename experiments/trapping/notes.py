"""The wording of the notes on reading trapping records, and helpers for all notes on trapping."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from abm.errors import InputError
from abm.notes import Catalogue, Caveat, Detail, Note


class ReadingNote(Catalogue):
    """Notes on reading captures and traps."""

    SIMULATED = (
        "These captures are simulated: they are hantasim's built-in example, and describe no real "
        "mice. `hantasim run example_survey` remakes them."
    )
    UNUSED_OPTIONS = "These options have no effect {where}: {options}."

    # What a reader assumed.
    GUESSED_COLUMNS = "The meaning of these columns was guessed from their headings: {columns}."
    PASSED_OVER = "These inputs were ignored: {inputs}."
    TABLES_AS_SITES = (
        "Each sheet or file is treated as a separate grid, because they record different mice in "
        "the same traps on the same nights. If they are one grid, give them all the same `site`."
    )
    TABLES_AS_ONE_SITE = (
        "The sheets or files are treated as one grid, although they record different mice in the "
        "same traps on the same nights. If each is a separate grid, give --columns site=sheet."
    )
    CHECKS_AS_SESSIONS = Caveat(
        "The column '{session}' starts again within each '{occasion}', so these sessions look like "
        'trap checks within an occasion. If so, give --columns "occasion={occasion}+{session}", '
        "with the days from one '{occasion}' to the next as --occasion-days, so that each tag "
        "counts as one mouse."
    )
    TRAP_FILES = "The trap files were paired with the captures: {pairs}."
    OWN_LAYOUTS = (
        "Some sites or sessions have their captures in different traps from the rest, so {count:,} "
        "layouts were inferred. If the traps were the same, list them with --traps."
    )
    PARTLY_USED = Caveat(
        "Some sites or sessions have captures in only a part of the listed traps, yet all traps "
        "count as open. If the others were not set, give the trap file a `usage`, `site` or "
        "`session` column: counting traps that were not there lowers σ and the density."
    )
    SEPARATE_GRIDS = (
        "The listed traps form {grids:,} separate grids, and each {group} is given only those on "
        "which it catches. If all were set throughout, the density is too high: write "
        '`separate_grids = "never"` in reading.toml, and give --reading and --trust-reading.'
    )
    OCCASIONS_CONTINUE = (
        "The occasions are read as running on from one session to the next, although secr counts "
        "them from 1 in each. If the first nights were trapped and caught nothing, write "
        '`occasion_numbers = "restart"` in reading.toml, and give it with --reading.'
    )
    TRAP_LINES = (
        "The numbered stations of each site are assumed to stand in a straight line, {spacing:g} m "
        "apart. If they do not, list the traps and give them with --traps in place of --spacing."
    )
    PORTAL_AGES = Detail(
        "Portal's `age` flags only juveniles, so all other animals count as adults."
    )
    PORTAL_EFFORT = Detail(
        "Nights on which a plot had fewer than 49 traps: {count:,}. The table of effort does not "
        "say which stakes had none, so the effort is spread evenly over all."
    )
    SEROLOGY_JOINED = (
        "Of {results:,} test results, {joined:,} were joined to a capture of any species. Not "
        "joined: {unmatched:,} that match no capture, and {conflicting:,} that conflict with "
        "another result or match two mice."
    )
    TESTS_ALONE = (
        "{files} has no column for the trap, so it is read as a table of blood tests ({columns}). "
        "If it holds captures, name that column with --columns trap=HEADING."
    )
    TESTS_UNDATED = "The tests that match no capture are not used. {reason}"
    TESTS_DROPPED = "Of the tests in {files} that have no capture, these are not used: {reasons}."
    TESTS_OF_ANY_SPECIES = (
        "The species is not known for {count:,} of the tests that have no capture. Their "
        "seroprevalence is that of all the species that were bled, and may not be the host's."
    )
    TESTS_WITHOUT_TAGS = (
        "{count:,} of the tests that have no capture name no mouse, so each is taken for a "
        "different one. If mice were tested again, the intervals are too narrow."
    )
    NO_TEST_RESULTS = "{file} holds no readable result of a hantavirus test, so it is not used."
    FILES_AS_SESSIONS = "The files have no dates, so each is treated as a separate session."
    DAILY_OCCASIONS = "Occasions are assumed to be one day apart. If not, give --occasion-days."
    NO_NEON_EFFORT = (
        "All 100 traps of each plot are assumed to be open on every night. "
        "To allow for closed traps, give NEON's mam_pertrapnight file as well."
    )
    UNRECORDED_NIGHTS = Caveat(
        "Only the {recorded:,} nights that have a row count as trapped (summed over sites). The "
        "catches are so small that probably at least {missing:,.0f} other nights caught nothing. "
        "Leaving those nights out makes the density or g0 too high. Add a `NO_CAPTURE` row for "
        "each empty night, or give a table of effort with every `site` and `date`."
    )
    SKIPPED_OCCASIONS = (
        "Occasions that have no row are assumed to be trapped with no catch: {count:,}, summed "
        "over sites. If no traps were set then, g0 is too low: give dates, or the traps' `usage`."
    )
    FENCED_PLOTS = Caveat(
        "Portal's plots are fenced and 50 m wide, so these are the ranges of confined animals."
    )
    INFERRED_LAYOUT = (
        "No trap file was given, so the layout was inferred from the captures: {traps}, open on "
        "every night. Traps that never caught a mouse may be missing, which overstates the range. "
        "Give them with --traps."
    )

    # What was left out.
    DROPPED_ROWS = "Not used: {dropped:,} of {rows:,} rows ({reasons})."
    LATER_CHECKS = (
        "The traps were checked more than once a day, and {count:,} rows are second checks: a "
        "mouse caught again on the same day. A day counts as one occasion, so only the mouse's "
        "first capture of the day is used."
    )
    MISSING_VALUE_CODES = (
        "Positions dropped as codes for a missing value: {count:,} ({lines}). If a trap does stand "
        "there, write `drop_far_positions = false` in reading.toml, and give it with --reading."
    )
    OUTLYING_POSITIONS = (
        "Positions far outside the traps, dropped as errors: {count:,} ({lines}). If a trap does "
        "stand there, list all traps in a file and give it with --traps."
    )
    LIKELY_CAUSE = Caveat("The files may have been partly misread: {cause}")
    UNKNOWN_LABELS = (
        "These values were not recognised as {column}, and count as unknown: {labels}. To use "
        "them, replace them in the file with full words, such as juvenile, female or positive."
    )
    UNKNOWN_FATES = "These fates were not recognised, and count as released alive: {labels}."

    # What was kept, but may be a data entry error.
    ISOLATED_DATES = (
        "Dates with a single capture, over {days} days from all other trapping: {count:,} "
        "({lines}). Check the year. A wrong year loses that capture's moves, and lowers the naive "
        "density."
    )
    CROWDED_TRAPS = Caveat(
        "In {share:.0%} of captures the trap already held a mouse that night. If several "
        "grids share their trap names or coordinates, tell them apart with a `site` column. "
        "Read as one grid, they give the sum of their naive densities."
    )
    HIDDEN_GRIDS = Caveat(
        "In {count:,} captures the trap already held a mouse that night, nearly always one with a "
        "different '{heading}'. If that column names grids, give --columns \"site={columns}\". "
        "Read as one grid, they give the sum of their densities. If the column names undated "
        'sessions, give --columns "session={sessions}" instead.'
    )
    BOTH_SEXES = Detail(
        "Mice recorded as both sexes: {count:,}. Each is given the sex recorded most often, or "
        "none after a tie. If a tag was in fact used for two mice, σ is overestimated."
    )
    SPECIES_CHANGED = (
        "Mice whose rows differ in species: {count:,}. Each is given the species recorded most "
        "often, or the commoner species after a tie (rows changed from {changes}). If each species "
        "has its own series of tags, write `tags_by_species = true` in reading.toml, and give it "
        "with --reading."
    )
    TAGS_BY_SPECIES = (
        "Tags recorded for several species: {count:,}. Each species is taken to have its own "
        "series of tags, so these count as different animals. If the species was only mistaken, "
        "write `tags_by_species = false` in reading.toml, and give it with --reading."
    )
    TAG_ON_TWO_SPECIES = Detail(
        "Tags recorded for another species in a second trap on one night, after a removal, or over "
        "a year later: {count:,}. Each counts as a different animal for each species."
    )
    BOTH_RESULTS = Detail(
        "Mice that tested both positive and negative on one night: {count:,}. Neither result is "
        "used."
    )
    TESTED_TWICE = Detail(
        "Test results that duplicate another row, for the same mouse and the same night or blood "
        "sample: {count:,}. Each test counts once."
    )
    SKIPPED_LETTERS = (
        "No mouse was caught on line {letters} of the grid, which still counts as a line of traps. "
        "If the grid skips that letter, {advice}."
    )
    CAUGHT_WHEN_CLOSED = (
        "Captures in a trap that is listed as closed that night: {count:,}. Such a trap counts as "
        "open. If there are many, the usage is misaligned with the occasions."
    )

    # Which rows belong to the same mouse.
    TAGS_AT_SEVERAL_SITES = (
        "Tags found at several sites: {count:,}. Only moves within a site are used, and such a "
        "tag counts as {counted}."
    )
    TAGS_IN_SEVERAL_SESSIONS = (
        "Tags that recur across sessions: {count:,} of {tags:,}. Without dates the time between "
        "sessions is unknown, so a tag counts as a different mouse in each session ({mice:,} mice "
        "in all), and survival and moves between sessions cannot be seen. If they are the same "
        "mice, give dates. Or give "
        '--columns "occasion={columns}", with the days between sessions as --occasion-days.'
    )
    TAGS_YEARS_APART = (
        "Tags caught again after more than two years: {count:,} ({tags}). Each counts as one "
        "mouse. If tags were reused, give --columns id=HEADING+HEADING, adding a column that "
        "tells the mice apart."
    )
    REPLACED_TAGS = (
        "Mice with a replaced tag: {followed:,} followed from the old tag to the new, and {lost:,} "
        "whose old tag is not known. The latter count as new mice, which lowers survival and "
        "raises recruitment."
    )
    BACK_AFTER_REMOVAL = (
        "Tags caught again after the mouse was recorded as dead or removed: {count:,} ({tags}). "
        "Each return counts as a new mouse, and not as a move."
    )
    SIMILAR_TAGS = (
        "Tags that differ only in case, spaces, leading zeros, O for 0, or a mark such as * or "
        ".0: {count:,}, such as {example}. They count as different mice."
    )


class InspectionNote(Catalogue):
    """Notes that `inspect` adds to those of the reading."""

    COMMONEST_SPECIES = (
        "There are several species, and this shows the commonest, {species}. `fit` needs one "
        "chosen with --species."
    )
    REFUSED = Caveat("`fit` would refuse these files as they are read now.")


@dataclass(frozen=True, eq=False, kw_only=True)
class NotedResult:
    """A result with the reason for each part that is `missing`, and `cautions` about the rest."""

    missing: dict[str, Note] = field(default_factory=dict)
    cautions: list[Note] = field(default_factory=list)

    @property
    def warnings(self) -> list[Note]:
        return [*self.cautions, *self.missing.values()]


def refuse_unused(given: Mapping[str, object], why: str) -> None:
    """Raise an `InputError` if any of these inapplicable options was given (has a true value).

    `why` completes the sentence "--option cannot be used …".
    """
    if names := [option for option, value in given.items() if value]:
        them = "it" if len(names) == 1 else "them"
        raise InputError(f"{' and '.join(names)} cannot be used {why}. Leave {them} out.")


def note_unused(given: Mapping[str, object], where: str) -> list[Note]:
    """Return a note if any of these options, which have no effect, was given (has a true value)."""
    names = [option for option, value in given.items() if value]
    return [ReadingNote.UNUSED_OPTIONS(where=where, options=", ".join(names))] if names else []


def note_unknown_labels(column: str, labels: list[str]) -> list[Note]:
    """Return a note that quotes the first unrecognised labels of a column, if there are any."""
    quoted = ", ".join(f"'{label[:20]}'" for label in labels[:8])
    return [ReadingNote.UNKNOWN_LABELS(column=column, labels=quoted)] if labels else []


def join_first(items: Iterable[str], limit: int, separator: str = ", ") -> str:
    """Join the first `limit` items for a message, ending in "…" if there are more."""
    items = list(items)
    return separator.join([*items[:limit], "…"] if len(items) > limit else items)
