"""Saving work as it goes, so that an interrupted command can be resumed.

Every command saves and recalls its work through `Checkpoints`. A checkpoint is the folder
checkpoint/ in the output folder (or checkpoint/calibration/, while a calibration runs):

    index.json                    the format, and the identity of the work
    finished-N.npz                finished pieces of work, each as arrays named KIND/NAME/...
    running-PLAN-REPLICATE.npz    the whole state of a replicate under way
    NAME.nc                       a finished dataset, such as a comparison's mean field
"""

import json
import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from abm.errors import InputError, Unfinished, UnusableCluster, check_format
from abm.files.output import CHECKPOINT, OutputFolder
from abm.results.storage import open_results, write_dataset
from abm.scenario.saving import SCENARIO, save_scenario
from abm.scenario.schema import Scenario
from abm.simulation.records import Arrays, nest

FORMAT = 1
INDEX = "index.json"
SHORTEST_WAIT = 3.0  # seconds between saves
WAIT_FOR_A_SECOND_OF_SAVING = 30.0  # seconds until the next save, per second that a save took


class Checkpoints:
    """Saves pieces of work as they finish, and returns those that an earlier attempt saved.

    Without a folder it saves nothing and returns nothing, so callers need no special case. With
    one, the caller has checked that the folder holds only work with this `identity`.

    Attributes:
        folder: The output folder, or None.
        wait: The seconds to leave between writes, so that they take about 3% of the time.
    """

    def __init__(
        self, folder: OutputFolder | None = None, identity: str = "", subfolder: str = ""
    ) -> None:
        self.folder, self._identity, self._prefix = folder, identity, CHECKPOINT + subfolder
        self.wait = SHORTEST_WAIT
        self._lock, self._written_at = threading.Lock(), time.monotonic()
        self._unwritten: Arrays = {}
        self._replaced_states: list[str] = []
        self._earlier: dict[str, dict[str, Arrays]] = defaultdict(dict)
        self._resuming = bool(self._files(INDEX))
        if folder and self._resuming:
            checkpoint_identity(folder.path / self._prefix)  # refuses a damaged or newer index
            for file in self._files("finished-"):
                for key, array in read_arrays(folder.path / file).items():
                    kind, name, column = key.split("/", 2)
                    self._earlier[kind].setdefault(name, {})[column] = array

    def already_finished(self, *results: str) -> bool:
        """Return whether an earlier attempt ran to its end, and left these files of results."""
        return bool(self.folder and not self._resuming and set(results) <= set(self.folder.names()))

    @contextmanager
    def keeping(self, scenario: Scenario | None = None) -> Iterator[None]:
        """Keep a checkpoint while the block does the work and saves its results; then remove it.

        After Ctrl-C, or a failure of the machine or the cluster, write all that is finished, and
        tell the user how to resume. The `scenario` is saved first, as scenario.toml.
        """
        if (folder := self.folder) is None:
            yield
            return
        index = self._prefix + INDEX
        if not self._resuming:
            if scenario:
                save_scenario(scenario, folder)
            folder.write_text(index, json.dumps({"format": FORMAT, "identity": self._identity}))
        try:
            with _save_on_interruption(folder, self.flush):
                yield
        except InputError:
            if self._files() == [index]:  # nothing was done here: leave the folder free
                folder.remove(index)
                if scenario:
                    folder.remove(SCENARIO)
                if all(name.startswith(".") for name in folder.names()):
                    folder.remove(*folder.names())
            raise
        self.discard()

    def saved(self, kind: str) -> Mapping[str, Arrays]:
        """Return, by name, the finished pieces of one kind that an earlier attempt saved."""
        return self._earlier[kind]

    def save(self, kind: str, name: str, arrays: Arrays, replaces: Iterable[str] = ()) -> None:
        """Save a finished piece of work, from any thread. It is written with the next `flush`.

        Neither `kind` nor `name` may hold a slash. The states named in `replaces` are removed once
        the piece is written.
        """
        if self.folder:
            with self._lock:
                self._unwritten |= nest(f"{kind}/{name}", arrays)
                self._replaced_states += map(self._state_file, replaces)
            if time.monotonic() - self._written_at >= self.wait:
                self.flush()

    def saved_state(self, name: str) -> Arrays | None:
        """Return the last state that an earlier attempt saved for an unfinished piece, or None."""
        if not (self.folder and self._resuming):
            return None
        path = self.folder.path / self._state_file(name)
        return read_arrays(path) if path.is_file() else None

    def save_state(self, name: str, state: Arrays) -> None:
        """Write the state of an unfinished piece of work, in place of its last one."""
        with self._lock:
            self._write(self._state_file(name), state)

    def dataset(self, name: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
        """Return the dataset that an earlier attempt saved by this name; or compute and save it."""
        file = f"{self._prefix}{name}.nc"
        if self.folder and file in self.folder.names():
            return open_results(self.folder.path / file)
        results = compute()
        if self.folder:
            self.folder.write_checkpoint(file, partial(write_dataset, results))
        return results

    def flush(self) -> None:
        """Write the finished pieces that are not yet on disk."""
        with self._lock:
            file = f"{self._prefix}finished-{len(self._files('finished-'))}.npz"
            if self.folder and self._unwritten and self._write(file, self._unwritten):
                self.folder.remove(*self._replaced_states)
                self._unwritten, self._replaced_states = {}, []
            self._written_at = time.monotonic()

    def discard(self) -> None:
        """Remove the checkpoint from the folder."""
        if self.folder:
            # The index is listed explicitly, since it may be in a rescue folder.
            self.folder.remove(self._prefix + INDEX, *self._files())

    def _state_file(self, name: str) -> str:
        return f"{self._prefix}running-{name}.npz"

    def _files(self, stem: str = "") -> list[str]:
        """Return the checkpoint's files whose names start with `stem`."""
        names = self.folder.names() if self.folder else []
        return [name for name in names if name.startswith(self._prefix + stem)]

    def _write(self, file: str, arrays: Arrays) -> bool:
        """Write a file of the checkpoint, and return whether that succeeded."""
        if self.folder is None:
            return False
        started = time.monotonic()
        written = self.folder.write_checkpoint(file, lambda path: write_arrays(path, arrays))
        self.wait = max(SHORTEST_WAIT, WAIT_FOR_A_SECOND_OF_SAVING * (time.monotonic() - started))
        return written


def checkpoint_identity(checkpoint: Path) -> str:
    """Return the identity of the work in a checkpoint's folder, from its index."""
    try:
        index = json.loads((checkpoint / INDEX).read_text(encoding="utf-8"))
        version, identity = int(index["format"]), str(index["identity"])
    except (ValueError, KeyError, TypeError):
        raise damaged_file_error(checkpoint / INDEX) from None
    check_format(f"The checkpoint in {checkpoint}", version, FORMAT)
    return identity


def write_arrays(path: Path, arrays: Arrays, *, compressed: bool = False) -> None:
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
        raise damaged_file_error(path) from error
    raise damaged_file_error(path)


def damaged_file_error(path: Path) -> InputError:
    """Return the error for a file from which work cannot be resumed."""
    return InputError(f"{path} is damaged. Start again, with --force.")


@contextmanager
def _save_on_interruption(folder: OutputFolder, save: Callable[[], None]) -> Iterator[None]:
    """Call `save` and say how to resume, if Ctrl-C or a machine or cluster fault ends the block."""
    needs_quotes = re.search(r"[^\w./\\:+-]", str(folder.path))  # in a shell
    path = f'"{folder.path}"' if needs_quotes else folder.path
    advice = f"To finish, run it again with --out {path} --resume"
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
