"""The table of a calibration's simulations, which runs missing ones and saves its progress."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError, check_format
from abm.files.output import CHECKPOINT, OutputFolder
from abm.progress import Advance
from abm.simulation.checkpoints import Checkpoints, damaged_file_error, read_arrays, write_arrays
from abm.simulation.processes import Pool
from abm.simulation.records import Arrays
from experiments.calibration.simulation.simulator import Simulator, Trial

FORMAT = 1
FINISHED = "simulations.npz"
UNFINISHED = CHECKPOINT + FINISHED  # an unfinished table, which a folder of format 1 may hold
TABLE_FILES = (FINISHED, UNFINISHED)
SIMULATIONS = "simulations"  # the name of this kind of item in a checkpoint
BATCH = 10  # simulations that a worker is given at a time
MOST_FAILURES = 0.25  # share of a round's simulations


class SimulationTable:
    """A resumable cache of simulation results, keyed by a hash of each trial.

    The caller must have checked that the folder holds only the calibration with this `identity`.
    """

    def __init__(self, simulator: Simulator, identity: str, folder: OutputFolder | None) -> None:
        self._simulator, self._identity, self._folder = simulator, identity, folder
        # A subfolder keeps this checkpoint apart from that of a study's scenarios.
        self._checkpoints = Checkpoints(folder, identity, "calibration/")
        self._done: dict[str, Arrays] = {}
        self.failures: list[str] = []
        for name in TABLE_FILES:
            if folder and name in folder.names():
                self._read(folder.path / name)
        for columns in self._checkpoints.saved(SIMULATIONS).values():
            self._done |= _by_trial(columns)

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Keep a checkpoint during the block. Then write the whole table, as simulations.npz."""
        with self._checkpoints.keeping():
            yield
            if self._folder:
                arrays = {"format": np.array(FORMAT), "identity": np.array(self._identity)}
                arrays = dict(sorted((arrays | _by_column(self._done)).items()))
                self._folder.write(FINISHED, lambda to: write_arrays(to, arrays, compressed=True))
                self._folder.remove(UNFINISHED)

    def run(self, trials: Sequence[Trial], pool: Pool, advance: Advance) -> list[Arrays | None]:
        """Return each trial's results, or None if it failed. Simulate only those not yet cached."""
        names = [hashlib.sha256(repr(trial).encode()).hexdigest()[:16] for trial in trials]

        def add(rows: list[int], results: list[Arrays]) -> None:
            """Cache and checkpoint a batch of results, and advance the progress bar."""
            finished = dict(zip((names[row] for row in rows), results, strict=True))
            self._done |= finished
            self._checkpoints.save(SIMULATIONS, names[rows[0]], _by_column(finished))
            advance(len(rows))

        missing = [row for row, name in enumerate(names) if name not in self._done]
        advance(len(trials) - len(missing))
        if missing and not self._done:  # Run one in this process, to compile the kernels only once.
            row = missing.pop(0)
            add([row], self._simulator([trials[row]]))
        count = -(-len(missing) // BATCH)
        batches = [missing[first::count] for first in range(count)]
        items = [[trials[row] for row in batch] for batch in batches]
        pool.map(self._simulator, items, lambda number, results: add(batches[number], results))
        results = [self._done[name] for name in names]
        failures = [str(result["failure"]) for result in results if "failure" in result]
        if len(failures) > MOST_FAILURES * len(trials):
            self._checkpoints.discard()
            if self._folder:
                self._folder.remove(UNFINISHED)
            raise InputError(
                f"{len(failures):,} of {len(trials):,} simulations could not run. Narrow the "
                f"ranges of --estimate, or correct the base. The first said: {failures[0]}"
            )
        self.failures += failures
        return [None if "failure" in result else result for result in results]

    def _read(self, path: Path) -> None:
        """Add the simulations of a saved table to the cache."""
        arrays = _read_table(path)
        if str(arrays["identity"]) != self._identity:
            raise damaged_file_error(path)  # The table belongs to another calibration.
        try:
            self._done |= _by_trial(arrays)
        except (ValueError, KeyError):
            raise damaged_file_error(path) from None


def _by_column(results: Mapping[str, Arrays]) -> Arrays:
    """Stack the results of trials by column, each beside the digests of the trials that have it."""
    arrays = {}
    for column in {column for result in results.values() for column in result}:
        names = sorted(name for name, result in results.items() if column in result)
        arrays[f"trials/{column}"] = np.array(names)
        arrays[f"results/{column}"] = stack_padded([results[name][column] for name in names])
    return arrays


def stack_padded(rows: Sequence[NDArray[Any]], length: int = 0) -> NDArray[Any]:
    """Stack arrays, padding each with NaN to the longest of them, or to `length` if that is more.

    Simulations that an earlier release saved lack the statistics that were added since.
    """
    length = max([length, *(row.size for row in rows)])
    padded = (
        np.append(row, [np.nan] * (length - row.size)) if row.size < length else row for row in rows
    )
    return np.array(list(padded))


def _by_trial(arrays: Arrays) -> dict[str, Arrays]:
    """Return the results of each trial by its digest. This is the inverse of `_by_column`."""
    results: dict[str, Arrays] = {}
    for column in {key.partition("/")[2] for key in arrays if "/" in key}:
        rows = zip(arrays[f"trials/{column}"], arrays[f"results/{column}"], strict=True)
        for name, value in rows:
            results.setdefault(str(name), {})[column] = value
    return results


def table_identity(path: Path) -> str:
    """Return the identity of the calibration that saved a table of simulations."""
    return str(_read_table(path)["identity"])


def _read_table(path: Path) -> Arrays:
    """Read a saved table of simulations, refusing one that is damaged or of a newer format."""
    arrays = read_arrays(path)
    if not {"format", "identity"} <= arrays.keys():
        raise damaged_file_error(path)
    check_format(path, int(arrays["format"]), FORMAT)
    return arrays
