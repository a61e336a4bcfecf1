"""A repeated option never replaces the first in silence, in any command."""

import copy
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import typer
from typer.core import TyperGroup, TyperOption

from abm.notes import Note, log_notes
from experiments.cli.notes import OptionNote


class Commands(TyperGroup):
    """Checks the options of whichever command is called, so that no command has to."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None:
            log_notes(_repeats(command, arguments))
        return name, command, arguments


def replaced_keys(given: Sequence[tuple[str, str, Any]]) -> Iterator[Note]:
    """Name each (option, key, value) that a later one undoes, by that key or a table above it."""
    from abm.scenario.loading import key_parts

    for (option, key, value), (later, other, replacement) in combinations(given, 2):
        names, others = key_parts(key), key_parts(other)
        if names[: len(others)] == others and (names, value) != (others, replacement):
            yield OptionNote.REPLACED_KEY(
                option=option, key=key, value=value, later=later, other=other
            )


def _repeats(command: Any, arguments: list[str]) -> Iterator[Note]:
    """Parse as if every option were a list. The command's own parse reports other faults."""
    listing = copy.copy(command)
    listing.params = [copy.copy(parameter) for parameter in command.params]
    single = [
        p for p in listing.params if isinstance(p, TyperOption) and not (p.multiple or p.count)
    ]
    for option in single:
        option.multiple = True
    parser = listing.make_parser(typer.Context(listing, resilient_parsing=True))
    given, _, _ = parser.parse_args(list(arguments))
    for option in single:
        *earlier, last = given.get(option.name) or [None]
        unused = [value for value in dict.fromkeys(earlier) if value != last]
        if unused and option.is_flag:
            flags = option.secondary_opts[0], option.opts[0]
            yield OptionNote.OPPOSED(unused=flags[not last], used=flags[bool(last)])
        elif unused:
            yield OptionNote.REPEATED(option=option.opts[0], unused=" or ".join(unused), used=last)
