"""The table of all simulations: it runs those that it lacks, and saves them as it goes."""

import hashlib
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from abm.errors import InputError
from abm.files.output import CHECKPOINT, OutputFolder
from abm.progress import Advance
from abm.simulation.checkpoints import SHORTEST_WAIT, damaged, read_arrays, resumable, write_arrays
from abm.simulation.processes import Map
from abm.simulation.records import Arrays
from experiments.calibration.simulation.simulator import Simulator, Trial

FORMAT = 1
FINISHED = "simulations.npz"
UNDER_WAY = CHECKPOINT + FINISHED
BATCH = 10  # simulations that a worker is given at a time
MOST_FAILURES = 0.25


class SimulationTable:
    """The results of simulations, by a digest of their trial.

    The caller has checked that the folder holds no other work than that of this `identity`.
    """

    def __init__(self, simulator: Simulator, identity: str, folder: OutputFolder | None) -> None:
        self._simulator, self._identity, self._folder = simulator, identity, folder
        self._done: dict[str, Arrays] = {}
        self._saved_at = time.monotonic()
        self.failures: list[str] = []
        for name in (FINISHED, UNDER_WAY):
            if folder and name in folder.names():
                self._read(folder.path / name)

    def run(self, trials: Sequence[Trial], map_: Map, advance: Advance) -> list[Arrays | None]:
        """Return the results of each trial, or None where it failed."""
        names = [hashlib.sha256(repr(trial).encode()).hexdigest()[:16] for trial in trials]
        wanted = [row for row, name in enumerate(names) if name not in self._done]
        advance(len(trials) - len(wanted))
        if wanted and not self._done:  # here, so that the kernels are compiled only once
            row = wanted.pop(0)
            (self._done[names[row]],) = self._simulator([trials[row]])
            advance(1)
        count = -(-len(wanted) // BATCH)
        batches = [wanted[first::count] for first in range(count)]
        with resumable(self._folder, self._checkpoint) if self._folder else nullcontext():
            for number, found in map_(self._simulator, [[trials[r] for r in b] for b in batches]):
                self._done.update(zip((names[row] for row in batches[number]), found, strict=True))
                advance(len(found))
                if time.monotonic() - self._saved_at >= SHORTEST_WAIT:
                    self._checkpoint()
        results = [self._done[name] for name in names]
        failures = [str(result["failure"]) for result in results if "failure" in result]
        if len(failures) > MOST_FAILURES * len(trials):
            if self._folder:
                self._folder.remove(UNDER_WAY)
            raise InputError(
                f"{len(failures):,} of {len(trials):,} simulations could not run. Narrow the "
                f"ranges of --estimate, or mend the base. The first said: {failures[0]}"
            )
        self.failures += failures
        return [None if "failure" in result else result for result in results]

    def finish(self) -> None:
        """Keep the whole table, from which the work can be resumed at no cost."""
        if self._folder:
            with resumable(self._folder, self._checkpoint):
                self._folder.write(FINISHED, self._write)
            self._folder.remove(UNDER_WAY)

    def _checkpoint(self) -> None:
        if self._folder:
            self._folder.write_checkpoint(UNDER_WAY, self._write)
        self._saved_at = time.monotonic()

    def _write(self, path: Path) -> None:
        """Write each column, with the digests of the trials that have it."""
        arrays = {"format": np.array(FORMAT), "identity": np.array(self._identity)}
        for column in {column for result in self._done.values() for column in result}:
            rows = {key: own[column] for key, own in sorted(self._done.items()) if column in own}
            arrays[f"trials/{column}"] = np.array(list(rows))
            arrays[f"results/{column}"] = np.array(list(rows.values()))
        write_arrays(path, dict(sorted(arrays.items())), compressed=True)

    def _read(self, path: Path) -> None:
        arrays = _read_table(path)
        if str(arrays["identity"]) != self._identity:
            raise damaged(path)  # it is not the table that the folder's work wrote
        try:
            for column in {key.partition("/")[2] for key in arrays if "/" in key}:
                rows = zip(arrays[f"trials/{column}"], arrays[f"results/{column}"], strict=True)
                for key, value in rows:
                    self._done.setdefault(str(key), {})[column] = value
        except (ValueError, KeyError):
            raise damaged(path) from None


def table_identity(path: Path) -> str:
    """Return the identity of the calibration that saved a table of simulations."""
    return str(_read_table(path)["identity"])


def _read_table(path: Path) -> Arrays:
    arrays = read_arrays(path)
    if not {"format", "identity"} <= arrays.keys():
        raise damaged(path)
    if int(arrays["format"]) > FORMAT:
        raise InputError(
            f"{path} has format {arrays['format']}, newer than format {FORMAT}, which this "
            "hantasim reads. Upgrade hantasim."
        )
    return arrays
