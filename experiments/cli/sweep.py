"""`hantasim sweep`."""

from typing import Annotated

import typer

from abm.errors import InputError
from experiments.cli import options
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

Vary = Annotated[
    list[str], typer.Option(metavar="TABLE.KEY=V1,V2,...", help="A key and its values; repeatable.")
]
Sobol = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Sample the keys' ranges N × (keys + 2) times, for Sobol indices."
    ),
]


@with_option_groups
def sweep(
    scenario: options.ScenarioArgument,
    vary: Vary,
    settings: options.Set = None,
    movement: options.Movement = None,
    replicates: options.Replicates = None,
    sobol: Sobol = None,
    pairs: options.Pairs = False,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Run a scenario over a grid of values, and write sweep.csv."""
    import experiments
    from experiments.sweeps import parse_axis

    axes = [parse_axis(text) for text in vary]
    if len(dict(axes)) < len(axes):
        raise InputError("--vary names a key twice. Give all its values at once.")
    loaded = options.load(scenario, settings, movement, replicates, axes)
    folder = flags.folder("sweep", loaded.name)
    result = experiments.sweep(
        loaded,
        dict(axes),
        sobol=sobol,
        pairs=pairs,
        **flags.keywords(folder),
    )
    lines = [str(result), f"Results are in {folder}"]
    finish(result.summary() | {"out": folder}, lines, as_json=flags.as_json)
