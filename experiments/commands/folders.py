"""How every command gets its output folder: locked and checked before the work starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from abm.errors import InputError, Unfinished
from abm.files.output import OutputFolder, lock_folder

REPORT = "report.html"
CLUSTERING = "pair_correlation.csv"
RECEIPT = ".hantasim-work"  # holds the identity of resumable work
LEFTOVERS = {RECEIPT, "dropped.csv"}  # what failed work leaves; these alone are not results


@contextmanager
def claim_folder(
    out: str | Path | None,
    *names: str,
    force: bool = False,
    report: bool = False,
    resume: bool = False,
) -> Iterator[OutputFolder | None]:
    """Lock the output folder for the block, and yield it; or yield None if `out` is None.

    Args:
        out: The folder that the user chose.
        names: Files that the command will write, which must not replace the user's own.
        force: Whether to replace earlier results.
        report: Whether the command will write a report too.
        resume: Whether to keep earlier results. To continue them, call `resuming.begin_work`.

    Raises:
        InputError: If the folder is in use, cannot be written, or holds earlier results.
        Unfinished: After the block, if the results had to go to another folder.
    """
    if resume and (force or out is None):
        raise InputError("--resume needs the folder of the interrupted work, and no --force.")
    if out is None:
        yield None
        return
    with lock_folder(Path(out)):
        if set(OutputFolder(out, resume=True).names()) <= LEFTOVERS:
            force, resume = True, False
        folder = OutputFolder(out, force=force, resume=resume)
        folder.reserve(*names)
        if report:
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


@contextmanager
def after_saving(folder: OutputFolder) -> Iterator[None]:
    """Wrap what is made from saved results, so that a failure there says that they are safe."""
    try:
        yield
    except Exception as error:
        raise Unfinished(
            f"The results are safe in {folder.results_path}, but the report could not be made: "
            f"{type(error).__name__}: {error}"
        ) from error
