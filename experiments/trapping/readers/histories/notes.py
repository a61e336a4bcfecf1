"""The notes on reading capture histories."""

from abm.notes import Catalogue


class HistoryNote(Catalogue):
    """Notes on reading capture histories."""

    NO_POSITIONS = (
        "Movement and density are not estimated: capture histories do not say where mice were "
        "caught."
    )
    OCCASION_COLUMNS = "These {count} columns are read as the occasions, in order: {columns}."
    MERGED_NIGHTS = (
        "The {nights} occasions are read as the nights of {sessions} sessions, and a mouse counts "
        "as caught in a session if it was caught on any of its nights. If each occasion is a "
        "session, give --nights 1."
    )
    UNEVEN_INTERVALS = (
        "The sessions are read as unevenly spaced, at intervals of {intervals} times "
        "--occasion-days. To change that, give --intervals."
    )
    JUMPING_HEADINGS = (
        "The numbers in the headings jump from {before} to {after}, but the sessions are assumed "
        "to be evenly spaced. If the numbers are times, give --intervals {example}."
    )
    LIVE_DEAD = (
        "The histories are read as {sessions} pairs of a live capture and a dead recovery, as in "
        "MARK's LDLD format. The recoveries ({deaths:,}) are not used, and --occasion-days is the "
        "time between pairs. If every digit is a live capture, give --encounters live."
    )
    MARK_COLUMNS = (
        "A MARK file does not say what its columns of numbers mean. With the history as column 1, "
        "these are read as the numbers of mice in each group: {groups}. To choose others, give "
        "--columns count=2 for one group, or --columns count=2+3 for two."
    )
    MARK_HEADING = (
        "The groups and the time intervals were read from the comments at the top of the file. The "
        "file holds no dates, ages, serostatus or effort, so no survival model uses those."
    )
    PADDED = (
        "Histories shorter than the longest ({length} occasions): {count:,}. They are assumed to "
        "have lost their leading zeros, as numbers do in a spreadsheet."
    )
    NOT_TRAPPED = (
        "Histories with a dot or an empty cell: {count:,}. This is read as meaning that no traps "
        "were set for that mouse on that occasion. Write 0 if the mouse was simply not caught."
    )
    NEVER_CAUGHT = "Histories that were not used because they hold no capture: {count:,}."
    UNUSED_COLUMNS = "These columns were not used: {columns}."
