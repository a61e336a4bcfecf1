"""`hantasim compare`."""

from typing import Annotated

import typer

from abm.errors import InputError
from experiments.cli import options
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

Scales = Annotated[
    str | None, typer.Option(metavar="1,10,100", help="Show the convergence over these scales.")
]
Baseline = Annotated[
    str | None,
    typer.Option(
        metavar="SCENARIO",
        help="Report what is averted against this scenario; `untreated` is SCENARIO without its "
        "interventions.",
    ),
]
Pairs = Annotated[
    bool | None,
    typer.Option(
        "--pairs/--no-pairs",
        help="Insist on the pair correction, and measure the agents' clustering; or leave it out.",
        show_default="where it applies",
    ),
]


@with_option_groups
def compare(
    scenario: options.ScenarioArgument,
    settings: options.Set = None,
    movement: options.Movement = None,
    replicates: options.Replicates = None,
    scales: Scales = None,
    noise: Annotated[bool, typer.Option("--noise", help="Show the Itô SDE as well.")] = False,
    pairs: Pairs = None,
    baseline: Baseline = None,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Set the agents against the mean field, with the sampling error."""
    import experiments
    from experiments.comparison import UNTREATED
    from experiments.presentation.sentences.run import describe_run

    loaded = options.load(scenario, settings, movement)
    is_scenario = baseline is not None and baseline != UNTREATED
    other = options.load(str(baseline), [], movement) if is_scenario else baseline
    folder = flags.folder("compare", loaded.name)
    comparison = experiments.compare(
        loaded,
        replicates=replicates,
        scales=None if scales is None else _numbers(scales),
        noise=noise,
        pairs=pairs,
        baseline=other,
        **flags.keywords(folder),
    )
    lines = [describe_run(comparison.agents), *comparison.findings(), f"Results are in {folder}"]
    finish(comparison.summary() | {"out": folder}, lines, as_json=flags.as_json)


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"--scales {text}: write numbers between commas, as 1,10,100.") from None
