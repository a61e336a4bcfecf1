"""The `hantasim` application: its list of commands, and the printing of log messages."""

import logging
from contextlib import suppress
from typing import Annotated

import typer

from abm.progress import on_console, watching
from abm.resources import fit_libraries
from experiments.cli import capture_commands, scenario_commands
from experiments.cli.exits import handle_exits
from experiments.cli.options import with_option_groups
from experiments.cli.repeated_options import RepeatCheckingGroup

COMMANDS = (  # in the order of `hantasim --help`
    scenario_commands.run,
    scenario_commands.solve,
    scenario_commands.compare,
    scenario_commands.analyze,
    capture_commands.inspect,
    capture_commands.fit,
    capture_commands.calibrate,
    capture_commands.study,
    capture_commands.forecast,
    scenario_commands.reproduce,
    scenario_commands.sweep,
    scenario_commands.presets,
    scenario_commands.serve,
    scenario_commands.animate,
)

app = typer.Typer(
    cls=RepeatCheckingGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in COMMANDS:
    app.command()(with_option_groups(command))


def _print_version_and_exit(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        typer.echo(f"hantasim {version('hantasim')}")
        raise typer.Exit


@app.callback()
def hantasim(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version_and_exit, help="Print the version.")
    ] = False,
) -> None:
    """Simulate hantavirus in wild mice, as individuals (agents) and as equations (mean field)."""


class _StderrHandler(logging.Handler):
    """A log handler that prints each distinct message once, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Print the message unless it was printed before. Warnings begin with "Note: "."""
        message = record.getMessage()
        if message not in self._seen:
            self._seen.add(message)
            prefix = "Note: " if record.levelno >= logging.WARNING else ""
            with suppress(OSError):  # a log that is closed or full must not end the work
                typer.echo(prefix + message, err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run the command in `arguments`, or else the one in `sys.argv`.

    With `sys.argv`, even a bug ends in a short message. With `arguments`, a bug is raised.
    """
    logger, handler = logging.getLogger("hantasim"), _StderrHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with handle_exits(catch_bugs=arguments is None), watching(on_console):
            if arguments is None:
                fit_libraries()
            app(arguments, prog_name="hantasim")
    finally:
        logger.removeHandler(handler)
