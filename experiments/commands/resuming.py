"""The check for `--resume` that the folder holds the same work as the command asks for.

Each resumable command has an *identity*, a hash of all inputs that affect its results.
`begin_work` records it in the folder's `RECEIPT` file, and compares the two on resuming.
"""

import json
from typing import Any

from abm.errors import InputError
from abm.files.output import CHECKPOINT, OutputFolder
from abm.results.storage import RESULTS, open_results
from abm.scenario.saving import digest, input_files
from abm.scenario.schema import Scenario
from abm.simulation.checkpoints import INDEX, Checkpoints, checkpoint_identity, damaged_file_error
from experiments.commands.folders import RECEIPT
from experiments.json_values import json_ready

SWEEP_RECORD = "sweep.json"


def identity_of(*inputs: Any) -> str:
    """Return a hash of the values that determine some work. They must be convertible to JSON."""
    return digest(inputs, json_ready)


def begin_work(folder: OutputFolder | None, identity: str, *scenarios: Scenario) -> Checkpoints:
    """Record which work a folder is for, and return the checkpoints in which to save that work.

    Call this before anything else is written there. Without a folder, the checkpoints save nothing.
    Results that `--force` replaces are removed first, so that they can never pass for this work's.
    The files that the `scenarios` name are kept, since the work still needs them.

    Raises:
        InputError: If the folder is being resumed and holds other work. It is left unchanged.
    """
    if folder is None:
        return Checkpoints()
    if holds_other_work(folder, identity):
        raise InputError(
            f"The work in {folder.path} was begun with another scenario, other data or options, "
            "or another command, so it cannot be resumed with this one. Repeat the command as it "
            "was then, choose another folder with --out, or start again with --force."
        )
    folder.remove_outdated(keep=[file for scenario in scenarios for file in input_files(scenario)])
    folder.write_text(RECEIPT, identity)
    return Checkpoints(folder, identity)


def holds_other_work(folder: OutputFolder, identity: str) -> bool:
    """Return whether a folder is being resumed, and holds work with another identity."""
    return bool(folder.names()) and _saved_identity(folder) != identity


def _saved_identity(folder: OutputFolder) -> str | None:
    """Return the identity of the work in a folder, or None if that work is not resumable.

    Folders that `run`, `sweep` and `calibrate` wrote without a receipt have it in their own files.
    """
    names = folder.names()
    if RECEIPT in names:
        return (folder.path / RECEIPT).read_text(encoding="utf-8", errors="replace")
    if CHECKPOINT + INDEX in names:
        return checkpoint_identity(folder.path / CHECKPOINT)
    if SWEEP_RECORD in names:
        return read_sweep_record(folder)[0]
    if RESULTS in names:
        return open_results(folder.path).attrs.get("fingerprint")

    from experiments.calibration.simulation.table import TABLE_FILES, table_identity

    for name in TABLE_FILES:
        if name in names:
            return table_identity(folder.path / name)
    return None


def read_sweep_record(folder: OutputFolder) -> tuple[str, list[str]]:
    """Return the identity and the notes of a finished sweep."""
    path = folder.path / SWEEP_RECORD
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        return record["identity"], record["notes"]
    except (ValueError, KeyError, TypeError):
        raise damaged_file_error(path) from None
