"""Errors that the user sees as a plain message, without a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the key or file, the value, and the fix."""


class UnusableCluster(InputError):
    """The given Dask cluster cannot be used. The same work can be resumed on another."""


class Unfinished(RuntimeError):
    """The input was valid, but the work could not be completed. The message says what was kept."""


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """Return a hint for a mistyped word: the closest choice, or `otherwise`, or all the choices."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return otherwise or f"Choose from: {', '.join(choices)}."


def check_format(file: object, version: int, latest: int) -> None:
    """Refuse a file whose format has a `version` later than the `latest` that can be read."""
    if version > latest:
        raise InputError(
            f"{file} has format {version}, newer than format {latest}, which this hantasim reads. "
            "Upgrade hantasim."
        )


def require(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the '{extra}' extra, as {module} is not installed. "
            f'In the hantasim folder, run: pip install ".[{extra}]"'
        ) from error
