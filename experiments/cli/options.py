"""The arguments and options that several commands share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abm.notes import log_notes
from experiments.cli.repeats import replaced_keys

if TYPE_CHECKING:
    from abm import Scenario

RESULTS = Path("hantasim-results")


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a preset.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change a value (TOML); repeatable."),
]
Movement = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Take the movement from this file, as written by `fit`."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Pairs = Annotated[
    bool, typer.Option("--pairs", help="Correct the mean field for correlations between mice.")
]
Replicates = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="How many times to run the agents.")
]


@dataclass(frozen=True)
class OutputFlags:
    """The flags of every command that writes a folder of results."""

    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help=f"Where to write. By default, a new folder in {RESULTS}/."
        ),
    ] = None
    force: Annotated[
        bool, typer.Option("--force", help="Replace earlier results in the folder.")
    ] = False
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Skip report.html and its figures.")
    ] = False
    as_json: Json = False

    def folder(self, command: str, name: str) -> Path:
        """Return `--out`, or else a new numbered folder; with `--resume`, the newest one."""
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


@dataclass(frozen=True)
class ThreadedFlags(OutputFlags):
    """The flags of a command that writes a folder and can use several cores."""

    threads: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cores to use. By default, all.")
    ] = None


@dataclass(frozen=True)
class ResumableFlags(ThreadedFlags):
    """The flags of a command that can also run on a cluster, and be resumed."""

    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish the interrupted work in the folder.")
    ] = False


def load(
    source: str,
    settings: Sequence[str] | None,
    movement: Path | None,
    replicates: int | None = None,
    varied: Sequence[tuple[str, list[Any]]] = (),
) -> "Scenario":
    """Return the scenario that the shared options describe, before a sweep varies it."""
    from abm.scenario.loading import load_scenario

    return load_scenario(source, changes(settings, replicates, varied), movement=movement)


def changes(
    settings: Sequence[str] | None,
    replicates: int | None = None,
    varied: Sequence[tuple[str, list[Any]]] = (),
) -> dict[str, Any]:
    """Return what `--set` and `--replicates` change, with a note on each value that is undone."""
    from abm.scenario.loading import parse_setting

    given = [("--set", *parse_setting(setting)) for setting in settings or ()]
    if replicates is not None:
        given.append(("--replicates", "run.replicates", replicates))
    log_notes(replaced_keys([*given, *(("--vary", key, values) for key, values in varied)]))
    return {key: value for _, key, value in given}
