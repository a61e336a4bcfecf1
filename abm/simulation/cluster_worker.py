"""The code that runs on a Dask worker. The worker finds it by name, and it imports nothing slow.

Work is sent pickled, and is unpickled only by a worker that has the same code as the sender. So the
scheduler needs no hantasim, and a worker with another version neither returns results nor crashes
on what it receives.
"""

import hashlib
import traceback
from importlib import metadata, util
from pathlib import Path
from typing import NamedTuple

import cloudpickle

from abm.errors import InputError

PACKAGES = ("abm", "mean_field", "experiments")


class Failure(NamedTuple):
    """An error in the work itself. It is returned, so any raised error is the cluster's fault."""

    message: str
    bad_input: bool
    traceback: str


def _code_version() -> str:
    """Return hantasim's version and a digest of its sources, ignoring location and line endings."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = util.find_spec(package)
        if spec and spec.origin:
            folder = Path(spec.origin).parent
            for name in sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*.py")):
                if not any(part.startswith(".") for part in name.split("/")):  # an editor's copy
                    digest.update(name.encode())
                    digest.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))
    try:
        version = metadata.version("hantasim")
    except metadata.PackageNotFoundError:
        version = "not installed"
    return f"{version} (code {digest.hexdigest()[:12]})"


# Computed once, so that a worker that outlives an upgrade still reports the code that it runs.
CODE = _code_version()


def call(code: str, function: bytes, item: bytes) -> bytes:
    """Unpickle a function and an item, and return the pickled result, or a pickled `Failure`.

    Raise ImportError if `code`, the sender's version, differs from this worker's.
    """
    if code != CODE:
        raise ImportError(f"this worker has hantasim {CODE}")
    try:
        result = cloudpickle.loads(function)(cloudpickle.loads(item))
    except Exception as error:
        summary = "".join(traceback.format_exception_only(error)).strip()
        bad_input = isinstance(error, InputError)
        result = Failure(str(error) if bad_input else summary, bad_input, traceback.format_exc())
    return bytes(cloudpickle.dumps(result))
