"""Save a scenario together with its input files, and compute its fingerprint."""

import hashlib
import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import tomli_w

from abm.files.output import OutputFolder
from abm.scenario.fields import ScenarioTable
from abm.scenario.rasters.projection import KEEP_CRS
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.rasters.reading import extract_window, window_digest
from abm.scenario.schema import to_data

SCENARIO = "scenario.toml"
SIDECAR_SUFFIXES = (".prj", ".tfw", ".tif.aux.xml")  # files that accompany a raster

Rewrite = Callable[[str], str]


def fingerprint_of(scenario: ScenarioTable, *, projected: bool = False) -> str:
    """Return a hash of the values and the input files that determine a scenario's results.

    Defaults are left out, so that a key added in a later release changes no fingerprint. If a
    raster has a window, only the window is hashed, so that its saved copy has the same fingerprint.
    Whether a raster was `projected` counts too, because the positions of mice cannot be carried
    from one coordinate system to another.
    """
    data = scenario.model_dump(exclude_defaults=True, exclude={"name", "description"})
    request = RasterRequest.of(scenario)
    if request.rule.window:
        data["habitat"]["raster"].pop("origin", None)
    if projected:
        data["projected"] = True
    elif request.rule.project_to == KEEP_CRS:
        del data["habitat"]["raster"]["project_to"]
        if not data["habitat"]["raster"]:
            del data["habitat"]["raster"]

    def digest(path: str) -> str:
        """Return the SHA-256 hash of a file's content."""
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()

    digest_window = partial(window_digest, request=request) if request.rule.window else None
    rewrite_paths(data, digest, rasters=digest_window)
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:20]


def input_files(scenario: ScenarioTable) -> list[Path]:
    """Return the files that a scenario names, and the sidecar files that may belong to them."""
    files: list[Path] = []

    def collect(path: str) -> str:
        """Add a path and its possible sidecar files to the list, and return the path unchanged."""
        files.extend([Path(path), *(Path(path).with_suffix(suffix) for suffix in SIDECAR_SUFFIXES)])
        return path

    rewrite_paths(to_data(scenario), collect)
    return files


def save_scenario(
    scenario: ScenarioTable, folder: OutputFolder, name: str = SCENARIO, comments: str = ""
) -> None:
    """Write a scenario file with copies of its input files, so that it runs anywhere.

    If a raster has a window, only the window is copied. `comments` go at the top of the file.
    """
    data, request = to_data(scenario), RasterRequest.of(scenario)
    numbers: dict[str, int] = {}
    contents: dict[Path, bytes] = {}

    def place(path: str, file_name: str) -> Path:
        """Return the relative path for a copy: each input file gets a numbered subfolder."""
        number = numbers.setdefault(path, len(numbers) + 1)
        return Path(f"{Path(name).stem}-inputs", str(number), file_name)

    @cache
    def copy(path: str) -> str:
        """Queue a file and its sidecars for copying, and return the path of the copy."""
        source = Path(path)
        for file in (source, *(source.with_suffix(suffix) for suffix in SIDECAR_SUFFIXES)):
            if file.is_file():
                contents[place(path, file.name)] = file.read_bytes()
        return place(path, source.name).as_posix()

    @cache
    def copy_window(path: str) -> str:
        """Queue a raster's window for copying, and return the path of the copy."""
        window = extract_window(Path(path), request)
        contents[place(path, window.name)] = window.content
        if window.origin:
            data["habitat"]["raster"]["origin"] = list(window.origin)
        return place(path, window.name).as_posix()

    # Read every input before writing any, since an input may be one of the files to overwrite.
    rewrite_paths(data, copy, rasters=copy_window if request.rule.window else None)
    for target, content in contents.items():
        folder.write_bytes((Path(name).parent / target).as_posix(), content)
    folder.write_text(name, comments + tomli_w.dumps(data))


def rewrite_paths(data: dict[str, Any], rewrite: Rewrite, rasters: Rewrite | None = None) -> None:
    """Replace each file path in a scenario's tables by `rewrite(path)`, in place.

    The tables need not be valid yet. If given, `rasters` is used instead for the habitat's paths.
    """
    slots: list[tuple[Any, str]] = []
    if isinstance(habitat := data.get("habitat"), dict):
        capacity = habitat.get("capacity")
        if isinstance(capacity, dict):
            slots += [(capacity, species) for species in capacity]
        else:
            slots.append((habitat, "capacity"))
    raster_slots = len(slots)
    if isinstance(forcing := data.get("forcing"), list):
        slots += [(entry, "file") for entry in forcing if isinstance(entry, dict)]
    for number, (holder, key) in enumerate(slots):
        if isinstance(holder.get(key), str):
            holder[key] = (rasters if rasters and number < raster_slots else rewrite)(holder[key])
