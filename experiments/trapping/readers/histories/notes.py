"""The notes on reading capture histories."""

from abm.notes import Catalogue


class HistoryNote(Catalogue):
    NO_POSITIONS = "No movement or density: capture histories do not say where mice were caught."
    OCCASION_COLUMNS = "These {count} columns are taken as the occasions, in order: {columns}."
    MERGED_NIGHTS = "The {nights} dated columns are taken as nights of {sessions} sessions."
    UNEVEN_HEADINGS = (
        "The numbers in the occasions' headings rise unevenly, and are taken as their times. "
        "--occasion-days is the time for a rise of {step:g}."
    )
    MARK_COLUMNS = (
        "A MARK file does not say what its numbers are. Taken as group frequencies: {groups}. "
        "Taken as individual covariates, and not used: {covariates}."
    )
    MARK_HEADING = (
        "The groups and the time intervals are taken from the comments at the top of the file. It "
        "holds no dates, ages, serostatus or effort, so no model of survival uses those."
    )
    PADDED = (
        "Histories shorter than the longest, {length}: {count:,}. They are taken to have lost "
        "their leading zeros, as numbers do in a spreadsheet."
    )
    NOT_TRAPPED = (
        "Histories with a dot or an empty cell: {count:,}. It is taken to mean that no traps were "
        "set for that mouse on that occasion. Write 0 if it was not caught."
    )
    NEVER_CAUGHT = "Histories without a capture, and not used: {count:,}."
    UNUSED_COLUMNS = "Columns that were not used: {columns}."
