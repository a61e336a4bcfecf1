"""`hantasim reproduce`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

Name = Annotated[
    str | None,
    typer.Argument(
        metavar="[NAME]",
        help="One result (see --list), or a source: ak, agk, allen or torre. By default, all.",
    ),
]
Quick = Annotated[bool, typer.Option("--quick", help="Fewer mice, and wider sampling errors.")]
List = Annotated[bool, typer.Option("--list", help="Name the results, and run nothing.")]


@with_option_groups
def reproduce(
    name: Name = None,
    quick: Quick = False,
    only_list: List = False,
    *,
    flags: options.ThreadedFlags,
) -> None:
    """Make the published results again, and check each number. Exits 1 on a miss."""
    import experiments
    from experiments.papers.catalogue import select_results
    from experiments.presentation.reports.papers import count_by_kind, overall_verdict, text_table

    if only_list:
        titles = {
            result.name: f"{result.title}. {result.source}" for result in select_results(name)
        }
        width = max(map(len, titles))
        lines = [f"{key:{width}}  {text}" for key, text in titles.items()]
        finish(titles, lines, as_json=flags.as_json)
        return
    folder = flags.folder("reproduce", name or "")
    reproduction = experiments.reproduce(name, quick=quick, **flags.keywords(folder))
    lines = [
        *text_table(reproduction),
        count_by_kind(reproduction),
        overall_verdict(reproduction),
        f"Results are in {folder}",
    ]
    finish(reproduction.summary() | {"out": folder}, lines, as_json=flags.as_json)
    if not reproduction.passed:
        raise typer.Exit(1)
