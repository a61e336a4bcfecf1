"""Read trapping records, in any supported format, into a `Survey`. Start at `reading.py`.

These modules decide how the input is to be read, wherever the user's `options` do not say:

    recognition     what each table is: captures in some format, traps, effort or serology
    column_choice   which column of a plain table fills each of the `roles`
    grouping        which further columns separate sites and sessions

These turn the tables into data:

    formats/        a reader for each format, which parses `cells` into the common `rows`
    serology        joins test results from a separate table
    traps/          reads or infers the traps and their effort, and finds each capture's trap
    cleaning        drops unusable rows, identifies the mice, and builds the `Survey`

`histories/` is separate: it reads capture histories, which have no positions.
"""
