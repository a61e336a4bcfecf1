"""Saving work as it goes, so that an interrupted run can be finished.

A checkpoint is the folder checkpoint/ in the output folder:

    index.json                    the format, and the identity of the work
    finished-N.npz                the records of replicates that are done, and what was kept
    running-PLAN-REPLICATE.npz    the whole state of a replicate under way
"""

import json
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError, Unfinished, UnusableCluster
from abm.files.output import CHECKPOINT, OutputFolder
from abm.results.biology import map_layers
from abm.scenario.schema import Scenario
from abm.scenario.writing import SCENARIO, save_scenario
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, Records, branches, nest, part

FORMAT = 1
INDEX = CHECKPOINT + "index.json"
SHORTEST_WAIT = 3.0  # seconds between saves
WAIT_FOR_A_SECOND_OF_SAVING = 30.0


class Checkpoints:
    """Saves replicates as they run, and returns those that an earlier attempt saved.

    The caller has checked that the folder holds no other work than that of this `identity`.
    """

    def __init__(self, folder: OutputFolder, identity: str) -> None:
        self._folder, self._identity, self._lock = folder, identity, threading.Lock()
        self._unsaved: list[tuple[Plan, Records]] = []
        self._saved_at = time.monotonic()
        self._kept: Arrays = {}
        self._newly_kept: Arrays = {}
        self.wait = SHORTEST_WAIT
        self._finished: dict[str, list[Records]] = {}
        self.found = INDEX in folder.names()
        if self.found:
            checkpoint_identity(folder)  # refuses a damaged or newer index
            for name in self._names("finished-"):
                arrays = self._read(name)
                self._kept |= part(arrays, "kept")
                arrays = part(arrays, "records")
                for branch in branches(arrays):
                    records = Records.from_arrays(part(arrays, branch))
                    self._finished.setdefault(branch.partition("-")[0], []).append(records)

    @contextmanager
    def keeping(self, scenario: Scenario) -> Iterator[None]:
        """Keep a checkpoint while the block does the work and saves its results; then remove it."""
        if not self.found:
            save_scenario(scenario, self._folder)
            self._folder.write_text(
                INDEX, json.dumps({"format": FORMAT, "identity": self._identity})
            )
        try:
            with resumable(self._folder, self.flush):
                yield
        except InputError:
            if self._names("") == [INDEX]:  # nothing was done here: leave the folder free
                self._folder.remove(INDEX, SCENARIO)
                if all(name.startswith(".") for name in self._folder.names()):
                    self._folder.remove(*self._folder.names())
            raise
        self._folder.remove(INDEX, *self._names(""))  # the index may be in a rescue folder

    def finished(self, plan: Plan) -> list[Records]:
        """Return what an earlier attempt completed."""
        layers = map_layers(plan.model)
        return [records.with_layers(layers) for records in self._finished.get(plan.fingerprint, [])]

    def running(self, plan: Plan, replicate: int) -> Arrays | None:
        """Return the state in which an earlier attempt left a replicate, if it did."""
        name = _running(plan, replicate)
        return self._read(name) if self.found and (self._folder.path / name).is_file() else None

    def save_running(self, plan: Plan, replicate: int, state: Arrays) -> None:
        with self._lock:
            self._write(_running(plan, replicate), state)

    def add_finished(self, plan: Plan, records: Records) -> None:
        with self._lock:
            self._unsaved.append((plan, records))
        self._flush_if_due()

    def keep(self, plan: Plan, arrays: Arrays) -> None:
        """Save something else that was worked out for a plan, such as its mean field."""
        with self._lock:
            self._newly_kept |= nest(plan.fingerprint, arrays)
        self._flush_if_due()

    def recall(self, plan: Plan) -> Arrays | None:
        """Return what an earlier attempt kept."""
        return part(self._kept, plan.fingerprint) or None

    def _flush_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self.wait:
            self.flush()

    def flush(self) -> None:
        """Save the finished replicates that are not saved yet."""
        with self._lock:
            arrays = nest("kept", self._newly_kept)
            for plan, records in self._unsaved:
                arrays |= nest(
                    f"records/{plan.fingerprint}-{records.replicates[0]}", records.to_arrays()
                )
            name = f"{CHECKPOINT}finished-{len(self._names('finished-'))}.npz"
            if arrays and self._write(name, arrays):
                done = [(plan, records.replicates) for plan, records in self._unsaved]
                self._folder.remove(*(_running(plan, r) for plan, some in done for r in some))
                self._unsaved.clear()
                self._newly_kept.clear()
            self._saved_at = time.monotonic()

    def _names(self, stem: str) -> list[str]:
        return [name for name in self._folder.names() if name.startswith(CHECKPOINT + stem)]

    def _write(self, name: str, arrays: Mapping[str, NDArray[Any]]) -> bool:
        """Write a file of the checkpoint, and return whether that succeeded."""
        started = time.monotonic()
        written = self._folder.write_checkpoint(name, lambda path: write_arrays(path, arrays))
        self.wait = max(SHORTEST_WAIT, WAIT_FOR_A_SECOND_OF_SAVING * (time.monotonic() - started))
        return written

    def _read(self, name: str) -> Arrays:
        return read_arrays(self._folder.path / name)


def checkpoint_identity(folder: OutputFolder) -> str:
    """Return the identity of the work in a folder's checkpoint, from its index."""
    try:
        index = json.loads((folder.path / INDEX).read_text(encoding="utf-8"))
        version, identity = int(index["format"]), str(index["identity"])
    except (ValueError, KeyError, TypeError):
        raise damaged(folder.path / INDEX) from None
    if version > FORMAT:
        raise InputError(
            f"The checkpoint in {folder.path} has format {version}, newer than format "
            f"{FORMAT}, which this hantasim reads. Upgrade hantasim."
        )
    return identity


def write_arrays(
    path: Path, arrays: Mapping[str, NDArray[Any]], *, compressed: bool = False
) -> None:
    """Write named arrays as an .npz archive, whatever the suffix of the path."""
    save = np.savez_compressed if compressed else np.savez
    with path.open("wb") as file:
        save(file, **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path) -> Arrays:
    """Read an .npz archive, and refuse it if any part of it is damaged."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            # NumPy alone misses the checksum of an array whose damaged header shortens it. A
            # damaged directory can hide arrays, by taking their entries for a comment.
            entries = archive.zip.infolist()
            if archive.zip.testzip() is None and not any(entry.comment for entry in entries):
                return dict(archive)
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each raise errors of several kinds
        raise damaged(path) from error
    raise damaged(path)


def damaged(path: Path) -> InputError:
    """Return the error for a file from which work cannot be resumed."""
    return InputError(f"{path} is damaged. Start again, with --force.")


@contextmanager
def resumable(folder: OutputFolder, save: Callable[[], None]) -> Iterator[None]:
    """If the block is cut short through no fault of the work, save, and say how to go on."""
    advice = f"To finish, run it again with --out {quoted(folder.path)} --resume"
    try:
        yield
    except KeyboardInterrupt:
        save()
        logging.getLogger("hantasim").info(f"Interrupted. {advice}")
        raise
    except (Unfinished, UnusableCluster, MemoryError) as error:
        with suppress(MemoryError):
            save()
        if folder.checkpoint_failed:
            error.add_note(f"Work that no checkpoint could hold must be done again. {advice}")
        else:
            error.add_note(f"What was finished is kept. {advice}")
        raise


def quoted(path: Path) -> str:
    """Return a path as it can be typed in any shell."""
    return f'"{path}"' if re.search(r"[^\w./\\:+-]", str(path)) else str(path)


def _running(plan: Plan, replicate: int) -> str:
    return f"{CHECKPOINT}running-{plan.fingerprint}-{replicate}.npz"
