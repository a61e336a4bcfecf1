"""`hantasim presets`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.console import finish

Name = Annotated[str | None, typer.Argument(help="Print this preset, as a file to start from.")]


def presets(name: Name = None, as_json: options.Json = False) -> None:
    """List the built-in scenarios, or print one."""
    from abm.scenario import loading

    if name is None:
        described = loading.presets()
        width = max(map(len, described)) + 2
        lines = [f"{preset:<{width}}{text}" for preset, text in described.items()]
        finish({"presets": described}, lines, as_json=as_json)
    else:
        text = loading.preset_text(name)
        finish({"name": name, "scenario": text}, text.splitlines(), as_json=as_json)
