"""Warnings for an option or a scenario key that is given twice, so that one value is ignored."""

import copy
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import typer
from typer.core import TyperGroup, TyperOption

from abm.notes import Catalogue, Note, log_notes


class OptionNote(Catalogue):
    REPEATED = "{option} takes one value, so {unused} is not used. The last one, {used}, applies."
    OPPOSED = "{unused} is not used, as {used} comes after it."
    REPLACED_KEY = "{option} {key}={value} is not used, as {later} sets {other}."


class RepeatCheckingGroup(TyperGroup):
    """A group of commands that warns about repeated options, whichever command is called."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """Find the command to run, and log a warning for each option repeated in its arguments."""
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None:
            log_notes(_repeated_option_notes(command, arguments))
        return name, command, arguments


def overridden_key_notes(given: Sequence[tuple[str, str, Any]]) -> Iterator[Note]:
    """Yield a note for each (option, key, value) whose key or table a later one sets again."""
    from abm.scenario.loading import key_parts

    for (option, key, value), (later, other, replacement) in combinations(given, 2):
        parts, other_parts = key_parts(key), key_parts(other)
        is_exact_repeat = parts == other_parts and value == replacement
        if parts[: len(other_parts)] == other_parts and not is_exact_repeat:
            yield OptionNote.REPLACED_KEY(
                option=option, key=key, value=value, later=later, other=other
            )


def _repeated_option_notes(command: Any, arguments: list[str]) -> Iterator[Note]:
    """Yield a note for each single-valued option that is given with different values.

    The arguments are parsed as if every option were a list. The real parse reports other errors.
    """
    list_command = copy.copy(command)
    list_command.params = [copy.copy(parameter) for parameter in command.params]
    single_valued = [
        p for p in list_command.params if isinstance(p, TyperOption) and not (p.multiple or p.count)
    ]
    for option in single_valued:
        option.multiple = True
    parser = list_command.make_parser(typer.Context(list_command, resilient_parsing=True))
    given, _, _ = parser.parse_args(list(arguments))
    for option in single_valued:
        *earlier, last = given.get(option.name) or [None]
        unused = [value for value in dict.fromkeys(earlier) if value != last]
        if unused and option.is_flag:
            flags = option.secondary_opts[0], option.opts[0]
            yield OptionNote.OPPOSED(unused=flags[not last], used=flags[bool(last)])
        elif unused:
            yield OptionNote.REPEATED(option=option.opts[0], unused=" or ".join(unused), used=last)
