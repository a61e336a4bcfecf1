"""The notes on reading capture files, and on options that had no effect."""

from abm.notes import Catalogue

_NOT_USED = (
    " and not used: {count:,} ({lines}). "
    "If a trap does stand there, list all traps in a file and give it with --traps."
)


class ReadingNote(Catalogue):
    SIMULATED = (
        "These captures are simulated: they are hantasim's built-in example, and describe no real "
        "mice. `hantasim run example_survey` remakes them."
    )
    UNUSED_OPTIONS = "Without effect {where}: {options}."

    # What a reader assumed.
    GUESSED_COLUMNS = "Columns were read by their headings: {columns}."
    PASSED_OVER = "Passed over: {inputs}."
    TABLES_AS_SITES = (
        "Each sheet or file is taken as a grid of its own, as they use the same traps on the same "
        "nights for different mice. If they are one grid, give them a `site` column that says so."
    )
    TABLES_AS_ONE_SITE = (
        "The sheets or files are taken as one grid, though they use the same traps on the same "
        "nights for different mice. If each is a grid of its own, give --columns site=sheet."
    )
    CHECKS_AS_SESSIONS = (
        "The rows run through '{session}' within each '{occasion}', so these sessions look like "
        'checks within an occasion. If so, give --columns "occasion={occasion}+{session}", which '
        "keeps each tag one mouse."
    )
    TRAP_FILES = "The trap files were paired with the captures: {pairs}."
    OWN_LAYOUTS = (
        "The captures of some sites or sessions keep to other traps than the rest, so {count:,} "
        "layouts were inferred. If the traps were the same, list them with --traps."
    )
    PARTLY_USED = (
        "The captures of some sites or sessions keep to a part of the listed traps, yet all count "
        "as open. If the others were not set, give the trap file `usage`, or a `site` or `session` "
        "column: traps that were not there lower σ and the density."
    )
    PORTAL_AGES = "Portal's `age` flags only juveniles, so all other animals count as adults."
    SEROLOGY_JOINED = (
        "Of {results:,} test results, {joined:,} were joined to a capture of any species. Not "
        "used: {unmatched:,} that match no capture, and {conflicting:,} that conflict with another "
        "result or match two mice."
    )
    FILES_AS_SESSIONS = "Each file is taken as a session of its own, as the files have no dates."
    DAILY_OCCASIONS = "Occasions are taken to be one day apart. If not, give --occasion-days."
    NO_NEON_EFFORT = (
        "All 100 traps of each plot are taken to be open on every night. "
        "To allow for closed traps, name NEON's mam_pertrapnight file as well."
    )
    UNRECORDED_NIGHTS = (
        "Only the {recorded:,} nights with a row count as trapped, summed over sites. Catches are "
        "so small that at least about {missing:,.0f} other nights probably caught nothing. Leaving "
        "those out makes the density or g0 too high. Add a `NO_CAPTURE` row for each empty night, "
        "or give a table of effort with every `site` and `date`."
    )
    SKIPPED_OCCASIONS = (
        "Occasions without a row that are taken as trapped, with no catch: {count:,}, summed over "
        "sites. If no traps were set then, g0 is too low: give dates, or the traps' `usage`."
    )
    FENCED_PLOTS = (
        "Portal's plots are fenced and 50 m wide, so these are the ranges of confined animals."
    )
    INFERRED_LAYOUT = (
        "No trap file was given, so the layout was inferred from the captures: {traps}, open on "
        "every night. Traps that never caught a mouse may be missing, which overstates the range. "
        "Give them with --traps."
    )

    # What was left out.
    DROPPED_ROWS = "Not used: {dropped:,} of {rows:,} rows ({reasons})."
    MISSING_VALUE_CODES = "Positions taken as codes for a missing value" + _NOT_USED
    OUTLYING_POSITIONS = "Positions far outside the other traps, taken as slips" + _NOT_USED
    LIKELY_CAUSE = "Check the reading: {cause}"
    UNKNOWN_LABELS = "Not understood as {column}, and so counted as unknown: {labels}."
    UNKNOWN_FATES = "Not understood as a fate, and so counted as released alive: {labels}."

    # What was kept, but may be an error of entry.
    ISOLATED_DATES = (
        "Dates with a single capture, over {days} days from the other trapping: {count:,} "
        "({lines}). Check the year. A wrong one loses that capture's moves, and lowers the naive "
        "density."
    )
    CROWDED_TRAPS = (
        "In {share:.0%} of captures the trap already held a mouse that night. If several "
        "grids share their trap names or coordinates, tell them apart with a `site` column: "
        "as one grid, their naive densities add up."
    )
    UNNAMED_SPECIES = (
        "All rows are taken to be of one species, but each animal keeps to one value of the unused "
        "column '{heading}' ({kinds}). If it is the species, give --columns \"species={heading}\"."
    )
    HIDDEN_GRIDS = (
        "In {count:,} captures the trap already held a mouse that night, nearly always under "
        "another '{heading}'. If that column names grids, give --columns \"site={columns}\": as "
        "one grid, their densities add up. Sessions without dates need `session` in the same way."
    )
    BOTH_SEXES = (
        "Mice recorded as both sexes: {count:,}. Each has the sex recorded most often, "
        "or none after a tie. A tag that was used for two mice widens σ."
    )
    BOTH_RESULTS = (
        "Mice that tested both positive and negative on one night: {count:,}. Neither counts."
    )
    TESTED_TWICE = (
        "Test results that repeat another row's, for the same mouse and the same night or blood "
        "sample: {count:,}. Each test counts once."
    )
    SKIPPED_LETTERS = (
        "No mouse was caught at the letter {letters}, which still counts as a line of traps. If "
        "the grid skips it, list the traps and give them with --traps."
    )
    CAUGHT_WHEN_CLOSED = (
        "Captures in a trap that is listed as closed that night: {count:,}. Such a trap counts as "
        "open. If they are many, the usage is out of step with the occasions."
    )

    # Which rows are one mouse.
    TAGS_AT_SEVERAL_SITES = (
        "Tags found at several sites: {count:,}. Only moves within a site are used, and such a "
        "tag counts as {counted}."
    )
    TAGS_IN_SEVERAL_SESSIONS = (
        "Tags that recur across sessions: {count:,} of {tags:,}. Without dates the time between "
        "sessions is unknown, so a tag counts as another mouse in each, {mice:,} in all, and "
        "neither survival nor moves between sessions are seen. If they are the same mice, give "
        'dates, or in a table with headings --columns "occasion={columns}" with the days between '
        "sessions as --occasion-days."
    )
    TAGS_YEARS_APART = (
        "Tags caught again after more than two years: {count:,} ({tags}). Each counts as one "
        "mouse. If tags were used again, give --columns id=HEADING+HEADING with a column that "
        "tells their bearers apart."
    )
    REPLACED_TAGS = (
        "Mice with a replaced tag: {followed:,} followed from the old tag to the new, and {lost:,} "
        "whose old tag is not known. Those count as new mice, which lowers survival and raises "
        "recruitment."
    )
    BACK_AFTER_REMOVAL = (
        "Tags caught again after they died or were carried off: {count:,} ({tags}). Each return "
        "counts as a new mouse, and as no move."
    )
    SIMILAR_TAGS = (
        "Tags that differ only in case, spaces, leading zeros, O for 0, or a mark such as * or "
        ".0: {count:,}, such as {example}. They count as different mice."
    )
