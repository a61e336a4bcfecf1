"""`hantasim analyze`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.console import finish

At = Annotated[
    float | None,
    typer.Option(metavar="TIME", help="Hold the forcing and interventions as they are then."),
]


def analyze(
    scenario: options.ScenarioArgument,
    settings: options.Set = None,
    movement: options.Movement = None,
    at: At = None,
    pairs: options.Pairs = False,
    json: options.Json = False,
) -> None:
    """Find R0, the critical capacity, equilibria and front speeds."""
    import mean_field
    from mean_field.equations.resolution import refuse_oversized

    loaded = options.load(scenario, settings, movement)
    refuse_oversized(loaded, analysis=True, forced=at is not None)  # before the slow imports
    analysis = mean_field.analyze(loaded, at=at, pairs=pairs)
    from mean_field.presentation import analysis_lines

    finish(analysis.summary(), analysis_lines(analysis), as_json=json)
