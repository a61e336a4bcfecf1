"""What the commands share: common options, the parsing of `--set`, and printing."""

import functools
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from abm.notes import log_notes, without_minor_notes
from experiments.cli.repeated_options import overridden_key_notes
from experiments.json_values import json_ready

RESULTS = Path("hantasim-results")
Summary = Callable[[], dict[str, Any]]  # computes the JSON, which only `--json` needs


def option(metavar: str, help_text: str, **settings: Any) -> Any:
    """Declare a Typer option that takes a value, which the help shows as `metavar`."""
    return typer.Option(metavar=metavar, help=help_text, **settings)


def flag(name: str, help_text: str, **settings: Any) -> Any:
    """Declare a Typer option that takes no value."""
    return typer.Option(name, help=help_text, **settings)


Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="TABLE.KEY=VALUE",
        help="Change a scenario key to a TOML value. Repeatable.",
    ),
]
Json = Annotated[bool, flag("--json", "Print only a JSON object.")]
Replicates = Annotated[int | None, option("N", "The number of replicate simulations.", min=1)]
Posterior = Annotated[
    Path | None, option("FOLDER", "Take the mice, and their uncertainty, from a saved calibration.")
]


@dataclass(frozen=True)
class OutputFlags:
    """The flags of every command that writes a folder of results."""

    out: Annotated[
        Path | None, option("DIR", f"The output folder. By default, a new one in {RESULTS}/.")
    ] = None
    force: Annotated[bool, flag("--force", "Replace earlier results in the folder.")] = False
    no_report: Annotated[bool, flag("--no-report", "Skip report.html and its figures.")] = False
    as_json: Json = False

    def folder(self, command: str, name: str) -> Path:
        """Return the output folder: `--out` if given, or else a new one named `command-name`.

        A number is appended if that name is taken. With `--resume`, return the last one in use.
        """
        if self.out is not None:
            return self.out
        stem = "-".join([command, *re.findall(r"\w+", name)])[:80]
        number, newest, folder = 1, RESULTS / stem, RESULTS / stem
        while folder.is_dir() and any(folder.iterdir()):
            number += 1
            newest, folder = folder, RESULTS / f"{stem}-{number}"
        return newest if isinstance(self, ResumableFlags) and self.resume else folder

    def keywords(self, folder: Path) -> dict[str, Any]:
        """Return the flags as keywords of the command's Python function, or of `Execution`."""
        keywords = vars(self) | {"out": folder, "report": not self.no_report}
        del keywords["no_report"], keywords["as_json"]
        return keywords

    def print(self, lines: list[str], summary: Summary, folder: Path) -> None:
        """Print `lines`, or with `--json` the summary together with the output folder."""
        print_result(summary() | {"out": folder} if self.as_json else {}, lines, self.as_json)


@dataclass(frozen=True)
class ThreadedFlags(OutputFlags):
    """The flags of a command that writes a folder and can use several cores."""

    threads: Annotated[int | None, option("N", "The cores to use. By default, all.", min=1)] = None


@dataclass(frozen=True)
class ResumableFlags(ThreadedFlags):
    """The flags of a command that can also run on a cluster, and be resumed."""

    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.")] = None
    resume: Annotated[bool, flag("--resume", "Finish the interrupted work in the folder.")] = False


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees each field of a dataclass parameter as a separate option.

    The wrapper rebuilds the dataclasses from those options, and then calls the command. If that
    will write a report, the terminal leaves the minor warnings to the report.
    """
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def call_with_groups(**given: Any) -> None:
        writes_report = given.get("no_report") is False
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in group.__dataclass_fields__})
        with without_minor_notes() if writes_report else nullcontext():
            command(**given)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    call_with_groups.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call_with_groups.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call_with_groups


def parse_changes(
    settings: Sequence[str] | None,
    replicates: int | None = None,
    varied: Sequence[tuple[str, list[Any]]] = (),
) -> dict[str, Any]:
    """Return the scenario values that `--set` and `--replicates` give, by dotted key.

    Log a warning for each value that a later option, or a sweep's `varied` keys, will override.
    """
    from abm.scenario.loading import parse_setting

    given = [("--set", *parse_setting(setting)) for setting in settings or ()]
    if replicates is not None:
        given.append(("--replicates", "run.replicates", replicates))
    log_notes(overridden_key_notes([*given, *(("--vary", key, values) for key, values in varied)]))
    return {key: value for _, key, value in given}


def print_result(summary: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """Print a command's result on standard output: `summary` as JSON, or else `lines`."""
    if as_json:
        typer.echo(json.dumps(json_ready(summary), indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(lines))
