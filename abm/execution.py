"""The options that say where a command computes and where it writes."""

from dataclasses import dataclass
from pathlib import Path

from abm.errors import InputError
from abm.resources import available_cores


@dataclass(frozen=True)
class Execution:
    """Where a command computes and where it writes. None of these options changes a result.

    A public function takes them as keywords, and passes them on as this one object.

    Attributes:
        threads: The number of cores to use; None for all.
        scheduler: The address of a Dask scheduler; None to compute on this machine.
        out: The output folder; None to write nothing.
        force: Whether to replace earlier results in that folder.
        resume: Whether to keep earlier results in that folder, and continue from them.
        report: Whether to write report.html in that folder.
    """

    threads: int | None = None
    scheduler: str | None = None
    out: str | Path | None = None
    force: bool = False
    resume: bool = False
    report: bool = False

    def __post_init__(self) -> None:
        if self.threads is not None and self.threads < 1:
            raise InputError(f"--threads is {self.threads}. Give a whole number from 1 up.")
        if self.resume and (self.force or self.out is None):
            raise InputError("--resume needs the folder of the interrupted work, and no --force.")

    @property
    def cores(self) -> int:
        """The number of cores to use on this machine."""
        return self.threads or available_cores()
