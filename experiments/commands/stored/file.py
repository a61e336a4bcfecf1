"""`save_result` and `open_results`: write a command's result to its folder, and open it again.

The file is a NumPy archive of two entries of bytes: "result" is JSON, and "arrays" holds the
content of all the arrays that the JSON refers to.
"""

import json
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np
import xarray as xr

from abm.display.displayed import Displayed
from abm.errors import InputError, check_format
from abm.files.output import CHECKPOINT, OutputFolder
from abm.notes import Catalogue, log_notes
from abm.results import storage
from experiments.commands.folders import RECEIPT
from experiments.commands.stored.encoding import Decoder, Encoder, UnknownName, Unstorable

RESULT = "hantasim-result.npz"
FORMAT = 1
# For each command, the files with its numbers. A study's folder holds those of the next two too.
TABLES = {
    "forecast": ("forecast.json", "forecast.csv", "hindcasts.csv"),
    "study": ("study.json", "study.csv"),
    "calibrate": ("calibration.json", "posterior.csv"),
    "fit": ("fit.json", "estimates.csv", "movement.toml"),
    "inspect": ("inspection.json", "sessions.csv", "used.csv"),
    "sweep": ("sweep.csv", "sobol.csv", "designs.csv"),
    "reproduce": ("checks.csv",),
}
DAMAGE = (
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
    *(BadZipFile, EOFError, MemoryError, OSError, RuntimeError, zlib.error),
)


class StoredNote(Catalogue):
    NOT_STORED = (
        "open_results will not be able to open {folder}, because the result could not be stored: "
        "{reason}. The other files are complete."
    )
    ONLY_AGENTS = (
        "{folder} holds a comparison that is unfinished, or that an earlier version wrote, so only "
        "the agents' results were opened. For the whole comparison, repeat the command with "
        "--resume."
    )


def save_result(
    result: Displayed, folder: OutputFolder, saved: Mapping[str, xr.Dataset] | None = None
) -> None:
    """Store a command's result in its folder. `saved` has the datasets there, by file name."""
    encoder = Encoder(saved or {})
    try:
        text = json.dumps({"format": FORMAT, "result": encoder.encode(result)})
    except (Unstorable, OSError) as error:  # an input file may be gone by the end of a long study
        log_notes([StoredNote.NOT_STORED(folder=folder.path, reason=error)])
        return

    def write(path: Path) -> None:
        # np.savez_compressed would compress several times more slowly.
        with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in (("result", text.encode()), ("arrays", encoder.arrays)):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, np.frombuffer(content, np.uint8))

    for name, content in encoder.files.items():
        folder.write_bytes(name, content)
    folder.write(RESULT, write)


def open_results(path: str | Path) -> Any:
    """Open the folder of any command, and return the object that the command returned.

    That is a dataset for `run` and `solve`, and otherwise a `Comparison`, `Sweep`, `Fit`,
    `Inspection`, `Calibration`, `Study`, `Forecast` or `Reproduction`. `plot` draws each of them.

    Args:
        path: A command's output folder, or a results.nc.

    Raises:
        InputError: If the folder is unfinished or damaged, or its format cannot be read.
    """
    path = Path(path)
    file = path if path.name == RESULT else path / RESULT
    if file.is_file():
        return _read_result(file)
    if path.is_dir() and not (path / storage.RESULTS).exists():
        raise _no_result_error(path)
    results = storage.open_results(path)
    if (path / "mean_field" / storage.RESULTS).is_file():
        log_notes([StoredNote.ONLY_AGENTS(folder=path)])
    return results


def _read_result(file: Path) -> Displayed:
    """Return the result that a file holds, or refuse the file with the reason."""
    repair = "Copy the whole folder again, or repeat the command."
    try:
        with file.open("rb") as opened, np.load(opened, allow_pickle=False) as archive:
            record = json.loads(archive["result"].tobytes(), parse_constant=_constant)
            if (version := record["format"]) <= FORMAT:
                result = Decoder(archive["arrays"].tobytes(), file.parent).decode(record["result"])
    except UnknownName as error:
        raise InputError(
            f"{file} holds '{error}', which this hantasim does not know. Upgrade hantasim."
        ) from None
    except FileNotFoundError as error:
        raise InputError(
            f"{file} needs {error} in its folder, which is missing or was replaced. {repair}"
        ) from None
    except (InputError, PermissionError) as error:
        raise InputError(f"{file} cannot be opened. {error}") from None
    except DAMAGE as error:
        raise InputError(f"{file} is damaged. {repair}") from error
    check_format(file, version, FORMAT)
    if not isinstance(result, Displayed):
        raise InputError(f"{file} is damaged. {repair}")
    return result


def _constant(name: str) -> float:
    """Parse NaN or an infinity. Only `math.nan` itself makes an interval equal to the default."""
    return math.nan if name == "NaN" else float(name)


def _no_result_error(folder: Path) -> InputError:
    """Explain why a folder holds no result to open, how to get one, and where its numbers are."""
    command = next((name for name, files in TABLES.items() if (folder / files[0]).is_file()), None)
    resumable = (folder / RECEIPT).is_file() or command in ("calibrate", "sweep")
    if (folder / CHECKPOINT).is_dir() or (resumable and command in (None, "fit")):
        return InputError(
            f"The work in {folder} is unfinished. Repeat its command with --resume to finish it."
        )
    if command is None:
        return InputError(
            f"{folder} holds neither {storage.RESULTS} nor {RESULT}. Give the output folder of a "
            "finished command."
        )
    tables = ", ".join(name for name in TABLES[command] if (folder / name).is_file())
    return InputError(
        f"{folder} has no {RESULT}: an earlier version wrote it, or the command did not finish. To "
        f"add that file, repeat `hantasim {command} ... --out {folder} "
        f"{'--resume' if resumable else '--force'}` with the same inputs and options. The numbers "
        f"are in {tables}."
    )
