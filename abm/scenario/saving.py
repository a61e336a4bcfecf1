"""Save a scenario together with its input files, and compute its fingerprint."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from abm.files.output import OutputFolder
from abm.scenario.fields import ScenarioTable
from abm.scenario.rasters.projection import KEEP_CRS
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.rasters.reading import extract_window, window_digest
from abm.scenario.schema import FOLLOW_CAPACITY, to_data

SCENARIO = "scenario.toml"
SIDECAR_SUFFIXES = (".prj", ".tfw", ".tif.aux.xml")  # files that accompany a raster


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
    for holder, key, window in input_slots(data, request):
        if window:
            holder[key] = window_digest(holder[key], window)
        else:
            holder[key] = hashlib.sha256(Path(holder[key]).read_bytes()).hexdigest()
    return digest(data, str)


def digest(values: Any, convert: Callable[[Any], Any]) -> str:
    """Return a short hash of some values. `convert` is applied to any that JSON cannot hold."""
    text = json.dumps(values, sort_keys=True, default=convert)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def input_files(scenario: ScenarioTable) -> list[Path]:
    """Return the files that a scenario names, and the sidecar files that may belong to them."""
    paths = (holder[key] for holder, key in path_slots(to_data(scenario)))
    return [file for path in paths for file in _with_sidecars(path)]


def _with_sidecars(path: str) -> list[Path]:
    """Return a file's path, followed by the paths at which its sidecar files would be."""
    return [Path(path), *(Path(path).with_suffix(suffix) for suffix in SIDECAR_SUFFIXES)]


def save_scenario(
    scenario: ScenarioTable, folder: OutputFolder, name: str = SCENARIO, comments: str = ""
) -> None:
    """Write a scenario file with copies of its input files, so that it runs anywhere.

    If a raster has a window, only the window is copied. `comments` go at the top of the file.
    """
    data, request = to_data(scenario), RasterRequest.of(scenario)
    numbers: dict[str, int] = {}  # each input file gets a numbered subfolder
    contents: dict[Path, bytes] = {}
    for holder, key, window in input_slots(data, request):
        number = numbers.setdefault(holder[key], len(numbers) + 1)
        subfolder = Path(f"{Path(name).stem}-inputs", str(number))
        files, origin = input_copies(holder[key], window)
        contents |= {subfolder / file: content for file, content in files.items()}
        holder[key] = (subfolder / next(iter(files))).as_posix()
        if origin:
            data["habitat"]["raster"]["origin"] = origin
    # Write only after reading every input, since an input may be one of the files to overwrite.
    for target, content in contents.items():
        folder.write_bytes((Path(name).parent / target).as_posix(), content)
    folder.write_text(name, comments + tomli_w.dumps(data))


def input_slots(
    data: dict[str, Any], request: RasterRequest
) -> list[tuple[dict[str, Any], str, RasterRequest | None]]:
    """Return the `path_slots`, each with the request if it names a raster that has a window."""
    window, series = request if request.rule.window else None, data.get("forcing", ())
    return [(holder, key, None if holder in series else window) for holder, key in path_slots(data)]


def input_copies(
    path: str, window: RasterRequest | None
) -> tuple[dict[str, bytes], list[float] | None]:
    """Return the files that replace an input, by name and the main one first, and a new origin."""
    if window:
        suffix, content, origin = extract_window(Path(path), window)
        return {Path(path).with_suffix(suffix).name: content}, origin
    main, *sidecars = _with_sidecars(path)
    return {file.name: file.read_bytes() for file in (main, *filter(Path.is_file, sidecars))}, None


def path_slots(data: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return the table and the key of each file path in a scenario's data, valid or not."""
    slots = []
    if isinstance(habitat := data.get("habitat"), dict):
        for key in ("capacity", "preference"):
            if isinstance(by_species := habitat.get(key), dict):
                slots += [(by_species, species) for species in by_species]
            else:
                slots.append((habitat, key))
    if isinstance(forcing := data.get("forcing"), list):
        slots += [(entry, "file") for entry in forcing if isinstance(entry, dict)]
    texts = [(holder, key) for holder, key in slots if isinstance(holder.get(key), str)]
    return [
        (holder, key) for holder, key in texts if key == "file" or holder[key] != FOLLOW_CAPACITY
    ]
