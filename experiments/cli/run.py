"""`hantasim run` and `hantasim solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from abm.execution import Execution
from experiments.cli import options
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

if TYPE_CHECKING:
    from experiments.commands.run import AnalysedRun


@with_option_groups
def run(
    scenario: options.ScenarioArgument,
    settings: options.Set = None,
    movement: options.Movement = None,
    posterior: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Each replicate takes a draw from this calibration."),
    ] = None,
    replicates: options.Replicates = None,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Simulate a scenario mouse by mouse."""
    from experiments.commands.run import run_agents

    loaded = options.load(scenario, settings, movement, replicates)
    folder = flags.folder("run", loaded.name)
    held = [*options.changes(settings), *["movement"] * bool(movement)]
    analysed = run_agents(loaded, Execution(**flags.keywords(folder)), posterior, held)
    _conclude(analysed, folder, flags.as_json)


@with_option_groups
def solve(
    scenario: options.ScenarioArgument,
    settings: options.Set = None,
    movement: options.Movement = None,
    noise: Annotated[bool, typer.Option("--noise", help="Solve the Itô SDE instead.")] = False,
    pairs: options.Pairs = False,
    replicates: options.Replicates = None,
    *,
    flags: options.OutputFlags,
) -> None:
    """Solve the mean field of a scenario: its limit for many mice."""
    from mean_field.equations.resolution import refuse_oversized

    loaded = options.load(scenario, settings, movement, replicates)
    refuse_oversized(loaded)
    from experiments.commands.run import solve_mean_field  # slow to import

    folder = flags.folder("solve", loaded.name)
    analysed = solve_mean_field(loaded, noise, pairs, Execution(**flags.keywords(folder)))
    _conclude(analysed, folder, flags.as_json)


def _conclude(analysed: "AnalysedRun", folder: Path, as_json: bool) -> None:
    from experiments.clustering import clustering_summary
    from experiments.outcomes import summarise
    from experiments.presentation.sentences.run import describe_run, run_findings

    results = analysed.results
    lines = [describe_run(results), *run_findings(results), f"Results are in {folder}"]
    summary = summarise(results) | {"out": folder}
    if as_json and analysed.risk:
        summary["risk"] = analysed.risk.summary()
    if as_json and analysed.transmissions:
        summary["transmissions"] = analysed.transmissions.summary()
    if as_json and analysed.clustering is not None:
        (summary["pair_correlation"],) = clustering_summary(analysed.clustering).values()
    finish(summary, lines, as_json=as_json)
    if "stopped" in results.attrs:
        raise typer.Exit(1)
