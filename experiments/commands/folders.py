"""Locking, checking and writing the output folder of a command."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from abm.errors import Unfinished
from abm.execution import Execution
from abm.files.delimited import csv_text
from abm.files.output import REPORT, OutputFolder, lock_folder
from experiments.json_values import json_ready

CLUSTERING = "pair_correlation.csv"
RECEIPT = ".hantasim-work"  # holds the identity of resumable work
LEFTOVERS = {RECEIPT, "dropped.csv", "reading.toml"}  # left by failed work, so not results


@contextmanager
def claim_folder(execution: Execution, *names: str) -> Iterator[OutputFolder | None]:
    """Lock the output folder for the block, and yield it; or yield None if there is none.

    Args:
        execution: Names the folder, and says whether to replace or resume earlier results.
            A command that can be resumed must next call `resuming.begin_work`.
        names: Files that the command will write, which must not replace the user's own.

    Raises:
        InputError: If the folder is in use, cannot be written, or holds earlier results.
        Unfinished: After the block, if the results had to go to another folder.
    """
    out, force, resume = execution.out, execution.force, execution.resume
    if out is None:
        yield None
        return
    with lock_folder(Path(out)):
        if set(OutputFolder(out, resume=True).names()) <= LEFTOVERS:
            force, resume = True, False
        folder = OutputFolder(out, force=force, resume=resume)
        folder.reserve(*names)
        if execution.report:
            folder.reserve(REPORT)
        try:
            yield folder
        except BaseException as error:
            if folder.rescue and str(folder.rescue.path) not in str(error):
                error.add_note(f"The files that were written so far are in {folder.rescue.path}.")
            raise
        if folder.rescue:
            raise Unfinished(
                f"Could not write to {folder.path} ({folder.failure}). The results are safe in "
                f"{folder.rescue.path}. Move that folder, since the system may clear it."
            )


def write_json(folder: OutputFolder, name: str, value: Any) -> None:
    """Write a value as an indented JSON file, with null for numbers that are not finite."""
    folder.write_text(name, json.dumps(json_ready(value), indent=2, ensure_ascii=False) + "\n")


def write_tables(folder: OutputFolder, tables: Mapping[str, pd.DataFrame | None]) -> None:
    """Write each table that is not None as a CSV file. The keys are the file names."""
    for name, table in tables.items():
        if table is not None:
            folder.write_text(name, csv_text(table))


@contextmanager
def after_saving(folder: OutputFolder) -> Iterator[None]:
    """Turn an error in the block into `Unfinished`, which says that the results are saved."""
    try:
        yield
    except Exception as error:
        raise Unfinished(
            f"The results are safe in {folder.results_path}, but the report could not be made: "
            f"{type(error).__name__}: {error}"
        ) from error
