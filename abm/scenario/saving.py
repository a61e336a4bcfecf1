"""Writing a scenario back as TOML. The schema uses this, so its tables are taken as they come."""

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
SIDECAR_SUFFIXES = (
    ".prj",
    ".tfw",
    ".tif.aux.xml",
)  # files that belong to a raster of the same stem

Rewrite = Callable[[str], str]


def fingerprint_of(scenario: ScenarioTable, *, projected: bool = False) -> str:
    """Return a digest of the values and the files that decide a scenario's results.

    Defaults are left out, so that a key added in a later release changes no fingerprint. Of a
    raster with a window only that part counts, so its saved copy has the same fingerprint. Whether
    a raster was `projected` counts too, as mice cannot be carried from one frame to another.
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
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()

    of_window = partial(window_digest, request=request) if request.rule.window else None
    rewrite_paths(data, digest, rasters=of_window)
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:20]


def input_files(scenario: ScenarioTable) -> list[Path]:
    """Return the files that a scenario names, and the sidecar files that may belong to them."""
    files: list[Path] = []

    def collect(path: str) -> str:
        files.extend([Path(path), *(Path(path).with_suffix(suffix) for suffix in SIDECAR_SUFFIXES)])
        return path

    rewrite_paths(to_data(scenario), collect)
    return files


def save_scenario(
    scenario: ScenarioTable, folder: OutputFolder, name: str = SCENARIO, comments: str = ""
) -> None:
    """Write a scenario file, with copies of the files that it names, so that it runs anywhere.

    Of a raster with a window, only that part is copied. The `comments` head the file.
    """
    data, request = to_data(scenario), RasterRequest.of(scenario)
    numbers: dict[str, int] = {}
    contents: dict[Path, bytes] = {}

    def place(path: str, file_name: str) -> Path:
        number = numbers.setdefault(path, len(numbers) + 1)
        return Path(f"{Path(name).stem}-inputs", str(number), file_name)

    @cache
    def copy(path: str) -> str:
        source = Path(path)
        for file in (source, *(source.with_suffix(suffix) for suffix in SIDECAR_SUFFIXES)):
            if file.is_file():
                contents[place(path, file.name)] = file.read_bytes()
        return place(path, source.name).as_posix()

    @cache
    def copy_window(path: str) -> str:
        window = extract_window(Path(path), request)
        contents[place(path, window.name)] = window.content
        if window.origin:
            data["habitat"]["raster"]["origin"] = list(window.origin)
        return place(path, window.name).as_posix()

    # Read all first: the files may be among those replaced.
    rewrite_paths(data, copy, rasters=copy_window if request.rule.window else None)
    for target, content in contents.items():
        folder.write_bytes((Path(name).parent / target).as_posix(), content)
    folder.write_text(name, comments + tomli_w.dumps(data))


def rewrite_paths(data: dict[str, Any], rewrite: Rewrite, rasters: Rewrite | None = None) -> None:
    """Replace, in place, each path in a scenario's tables, which may not be checked yet.

    `rasters`, if given, replaces the paths of the habitat in place of `rewrite`.
    """
    slots: list[tuple[Any, str]] = []
    if isinstance(habitat := data.get("habitat"), dict):
        capacity = habitat.get("capacity")
        by_species = isinstance(capacity, dict)
        slots += (
            [(capacity, key) for key in capacity or ()] if by_species else [(habitat, "capacity")]
        )
    maps = len(slots)
    if isinstance(forcing := data.get("forcing"), list):
        slots += [(entry, "file") for entry in forcing if isinstance(entry, dict)]
    for number, (holder, key) in enumerate(slots):
        if isinstance(holder.get(key), str):
            holder[key] = (rasters if rasters and number < maps else rewrite)(holder[key])
