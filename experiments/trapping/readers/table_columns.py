"""Decide which columns of a table fill which roles: by --columns, the reading file or a guess."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from abm.files.tables import TextTable
from experiments.trapping.readers import roles
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import Columns, Parts


@dataclass(frozen=True)
class TableKind:
    """The columns that one kind of table, such as a trap file, can have.

    Attributes:
        question: The table of reading.toml that lists the columns.
        required: The roles that must have a column.
        optional: The other roles that the reader can use.
        left_to_guess: The roles for which a heading in --columns is only a hint to the guess,
            because it is probably meant for the captures.
    """

    question: Question[str]
    required: Collection[str] = ()
    optional: Collection[str] = ()
    left_to_guess: Collection[str] = ()

    def decide(
        self,
        table: TextTable,
        guess: Callable[[], Mapping[str, Parts]],
        options: ReadingOptions,
        *about: str,
        named: Mapping[str, str] | None = None,
    ) -> Columns:
        """Return the table's columns by role. `named`, if given, stands in for --columns."""
        named = options.headings if named is None else named
        headings = options.decisions.decide_columns(
            self.question,
            lambda: roles.to_headings(table, guess()),
            {role: text for role, text in named.items() if role not in self.left_to_guess},
            *about,
            has=lambda text: roles.find_parts(table, text),
            among=[*self.required, *self.optional],
        )
        for role in self.required:
            if role not in headings:
                raise roles.missing_column_error(table, f"`{role}`", role)
        return roles.named_by_user(table, headings)


def numbered(index: int, count: int) -> tuple[str, ...]:
    """Return the name in reading.toml of one of `count` tables: its number, or none if alone."""
    return (str(index + 1),) if count > 1 else ()
