"""Output folders: their lock, their atomic writes, and the rescue of results from a full disk."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from abm.errors import InputError, Unfinished
from abm.files.notes import FolderNote
from abm.notes import log_notes

Writer = Callable[[Path], object]  # writes a file's content to the path that it is given

MANIFEST = ".hantasim-files"
LOCK = ".hantasim-lock"
PARTIAL = ".hantasim-partial-"
CHECKPOINT = "checkpoint/"
REPORT = "report.html"
LOCKS_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
PAUSES = (0.01, 0.04, 0.15, 0.4, 1.0)  # seconds between attempts on a file that is in use


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to, and rename it to `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(PARTIAL + path.name)
    scratch.unlink(missing_ok=True)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _retry_while_in_use(path, partial(scratch.replace, path))
    except OSError as error:
        if error.strerror and PARTIAL in str(error.filename or PARTIAL):
            error.filename, error.filename2 = str(path), None
        raise
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def _retry_while_in_use(path: Path, change: Callable[[], object]) -> None:
    """Call `change`, which replaces or removes a file, and retry for a while if access is denied.

    Windows denies it while any program has the file open, as a virus scanner or a file
    synchroniser does briefly with each new file.
    """
    for pause in PAUSES:
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    try:
        change()
    except PermissionError as error:
        advice = f"{error.strerror}. If it is open in another program, close it there"
        raise PermissionError(error.errno, advice, str(path)) from error


@contextmanager
def lock_folder(path: Path) -> Iterator[None]:
    """Create a folder, and hold its lock for the block. Refuse a folder that is already locked.

    The lock is the operating system's, so it ends with the process, even after a kill. The file
    that a killed process leaves behind does not lock the folder.
    """
    import filelock  # slow to import, and most importers of this module never lock a folder

    lock = filelock.FileLock(path / LOCK, blocking=False, fallback_to_soft=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another hantasim command is writing to {path}. Wait for it to end, or choose "
            "another folder with --out."
        ) from None
    except OSError as error:
        if error.errno not in LOCKS_UNSUPPORTED:
            raise _unwritable_error(path, error) from error
        log_notes([FolderNote.NOT_LOCKED(folder=path, reason=_error_text(error))])
    try:
        yield
    finally:
        # Deleting the file after the release could delete the next command's lock. Windows
        # refuses to delete an open file, and there filelock deletes it safely itself.
        with suppress(OSError):
            (path / LOCK).unlink()
        with suppress(OSError):
            lock.release()


def _unwritable_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write to the folder {path} ({_error_text(error)}). Choose another with --out."
    )


def _error_text(error: OSError) -> str:
    return error.strerror or str(error)


class OutputFolder:
    """A folder of results, with a manifest of the files that hantasim wrote there.

    Earlier results are refused without `force`. With it, they are removed when the first new file
    is written. A file that hantasim did not write is never touched. With `resume`, each file stays
    until it is written again. Commands get their folder from `claim_folder`, which locks it.

    If a result cannot be written, a temporary folder takes a copy of the results so far, and all
    later ones. Nothing more is then removed from this folder, so its checkpoint can be resumed.

    Attributes:
        path: The folder that the user chose.
        rescue: The temporary folder, once there is one.
        failure: Why the rescue was needed.
        checkpoint_failed: Whether any file of a checkpoint could not be written.
    """

    def __init__(self, path: str | Path, *, force: bool = False, resume: bool = False) -> None:
        self.path = Path(path)
        self.rescue: OutputFolder | None = None
        self.failure = ""
        self.checkpoint_failed = False
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # tempfile would try names for ever in a folder that Windows will not let us write.
            probe = self.path / f"{PARTIAL}{os.getpid()}"
            try:
                probe.write_bytes(b"0")
            finally:
                probe.unlink(missing_ok=True)
            self._manifest = self._read_manifest()
        except OSError as error:
            raise _unwritable_error(self.path, error) from error
        if self._manifest and not (force or resume):
            unfinished = any(name.startswith(CHECKPOINT) for name in self._manifest)
            finish = "finish them with --resume, " if unfinished else ""
            raise InputError(
                f"{self.path} holds earlier results. Choose another folder with --out, "
                f"{finish}or replace them with --force."
            )
        self._outdated = set() if resume else set(self._manifest)

    @property
    def results_path(self) -> Path:
        """The folder that holds the results: `path`, unless they were rescued."""
        return self.rescue.path if self.rescue else self.path

    def reserve(self, *names: str) -> None:
        """Refuse, before the work starts, any name taken by a file that hantasim did not write."""
        for name in names:
            if name not in self._manifest and os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by hantasim, so it will not be replaced. "
                    "Move it, or choose another folder with --out."
                )

    def write(self, name: str, writer: Writer) -> Path:
        """Write a result file and return its path. If that fails, write it to the rescue folder.

        Raises:
            Unfinished: If the rescue fails too.
        """
        if self.rescue is None:
            try:
                return self._write_here(name, writer)
            except OSError as error:
                self.failure = f"{name}: {_error_text(error)}"
        try:
            if self.rescue:
                return self.rescue._write_here(name, writer)
            return self._start_rescue(name, writer)
        except (OSError, InputError) as error:
            reason = _error_text(error) if isinstance(error, OSError) else error.__cause__ or error
            raise Unfinished(
                f"Could not write to {self.path} ({self.failure}), nor to the system's temporary "
                f"folder ({reason}). Make room, or set TMPDIR to a folder on another disk."
            ) from error

    def write_text(self, name: str, text: str) -> Path:
        return self.write_bytes(name, text.encode())

    def write_bytes(self, name: str, content: bytes) -> Path:
        return self.write(name, lambda path: path.write_bytes(content))

    def write_checkpoint(self, name: str, writer: Writer) -> bool:
        """Write a file that only serves `--resume`, and return whether that succeeded.

        A failure gives a warning, since it must not end the work that the file is there to protect.
        """
        try:
            self._write_here(name, writer)
        except OSError as error:
            if not self.checkpoint_failed:
                self.checkpoint_failed = True
                reason = _error_text(error)
                log_notes([FolderNote.CHECKPOINT_UNWRITTEN(folder=self.path, reason=reason)])
            return False
        return True

    def names(self) -> list[str]:
        """Return the names of the files in `path` that the current or resumed work has written."""
        current = self._manifest - self._outdated
        return sorted(name for name in current if (self.path / name).is_file())

    def remove(self, *names: str) -> None:
        """Remove files that are no longer needed. A failure leaves them, and is not an error."""
        with suppress(OSError):
            (self.rescue or self)._remove_here(names)

    def remove_outdated(self, keep: Iterable[Path] = ()) -> None:
        """Remove the results that `force` replaces, except for the files in `keep`."""
        kept = {path.resolve() for path in keep}
        self._outdated = {n for n in self._outdated if (self.path / n).resolve() not in kept}
        if self._outdated:
            self._remove_here(self._outdated)
            self._outdated = set()

    def _write_here(self, name: str, writer: Writer) -> Path:
        """Write a file atomically here, list it in the manifest, and remove outdated files."""
        self.reserve(name)
        self._manifest.add(name)
        self._write_manifest()
        with atomically(self.path / name) as scratch:
            writer(scratch)
        self._outdated.discard(name)
        self.remove_outdated()
        return self.path / name

    def _remove_here(self, names: Iterable[str]) -> None:
        """Remove those of the named files that are in the manifest, and any emptied subfolders."""
        for name in self._manifest.intersection(names):
            path = self.path / name
            _retry_while_in_use(path, partial(path.unlink, missing_ok=True))
            self._manifest.remove(name)
            path.with_name(PARTIAL + path.name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):
                    (self.path / parent).rmdir()
        self._write_manifest()

    def _start_rescue(self, name: str, writer: Writer) -> Path:
        """Write the file that failed, and copies of the earlier results, to a temporary folder."""
        temporary = Path(tempfile.mkdtemp(prefix="hantasim-rescued-"))
        try:
            rescue = OutputFolder(temporary)
            for earlier in sorted(self._manifest - self._outdated - {name}):
                source = self.path / earlier
                if not earlier.startswith(CHECKPOINT) and os.access(source, os.R_OK):
                    rescue._write_here(earlier, partial(shutil.copyfile, source))
            path = rescue._write_here(name, writer)
        except BaseException:
            shutil.rmtree(temporary, ignore_errors=True)
            raise
        self.rescue = rescue
        log_notes([FolderNote.RESCUING(folder=self.path, reason=self.failure, rescue=temporary)])
        return path

    def _read_manifest(self) -> set[str]:
        """Return the names in the manifest that are existing files inside this folder."""
        manifest = self.path / MANIFEST
        if not manifest.exists():
            return set()
        inside = self.path.resolve()
        return {
            name
            for name in manifest.read_text(encoding="utf-8", errors="replace").splitlines()
            if (inside / name).resolve().is_relative_to(inside) and (inside / name).is_file()
        }

    def _write_manifest(self) -> None:
        with atomically(self.path / MANIFEST) as scratch:
            scratch.write_text("".join(f"{name}\n" for name in sorted(self._manifest)), "utf-8")
