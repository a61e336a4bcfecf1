"""Read trapping records, in any supported format, into a `Survey`. Start at `reading.py`.

No reader acts on a guess directly. It proposes an answer to `decisions`, which prefers the user's
`options` and reading file, and records the answer for reading.toml. For the columns
of a table, `table_columns` does so. These modules propose:

    recognition     what each table looks like: captures in some format, traps, effort or serology
    table_uses      which tables are used for what
    night_columns   whether a table has a column of traps for each night, which it then reshapes
    column_choice   which column of a plain table fills each of the `roles`
    grouping        which further columns separate sites and sessions

These turn the tables into data:

    formats/        a reader for each format, which parses `cells` into the common `rows`
    effort_tables   reads the tables of effort that accompany plain captures
    serology        reads tables of blood tests, and joins their results to the captures
    traps/          reads or infers the traps and their effort, and finds each capture's trap
    cleaning        drops unusable rows, identifies the mice, and builds the `Survey`

`histories/` is separate: it reads capture histories, which have no positions.
"""
