"""What the commands print. Results go to standard output, all else to standard error."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import typer

from experiments.json_values import json_ready


def finish(summary: Mapping[str, Any], lines: Iterable[str], *, as_json: bool) -> None:
    """Print a command's result: `summary` as one JSON object, or else `lines`."""
    if as_json:
        typer.echo(json.dumps(json_ready(summary), indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(lines))
