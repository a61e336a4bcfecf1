"""Writing a scenario back as TOML. The schema uses this, so its tables are taken as they come."""

import hashlib
import json
from functools import cache, partial
from pathlib import Path
from typing import Any

import tomli_w

from abm.files.output import OutputFolder
from abm.scenario.fields import ScenarioTable
from abm.scenario.paths import rewrite_paths
from abm.scenario.rasters import excerpts
from abm.scenario.rasters.projection import OWN
from abm.scenario.rasters.raster import Request

SCENARIO = "scenario.toml"
SIDECARS = (".prj", ".tfw", ".tif.aux.xml")  # files that belong to a raster of the same stem


def to_data(scenario: ScenarioTable) -> dict[str, Any]:
    """Return the scenario's tables as plain dictionaries."""
    data = scenario.model_dump(exclude_none=True)
    if data.get("run", {}).get("method") == "steps":  # releases without the key can then read it
        del data["run"]["method"]
    for table in (data, *data.values()):
        if isinstance(table, dict):
            for key in [key for key, value in table.items() if value == []]:
                del table[key]
    return data


def to_toml(scenario: ScenarioTable) -> str:
    return tomli_w.dumps(to_data(scenario))


def fingerprint_of(scenario: ScenarioTable, *, projected: bool = False) -> str:
    """Return a digest of the values and the files that decide a scenario's results.

    Defaults are left out, so that a key added in a later release changes no fingerprint. Of a
    raster with a window only that part counts, so its saved copy has the same fingerprint. Whether
    a raster was `projected` counts too, as mice cannot be carried from one frame to another.
    """
    data = scenario.model_dump(exclude_defaults=True, exclude={"name", "description"})
    request = Request.of(scenario)
    if request.rule.window:
        data["habitat"]["raster"].pop("origin", None)
    if projected:
        data["projected"] = True
    elif request.rule.project_to == OWN:
        del data["habitat"]["raster"]["project_to"]
        if not data["habitat"]["raster"]:
            del data["habitat"]["raster"]

    def digest(path: str) -> str:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()

    of_window = partial(excerpts.digest, request=request) if request.rule.window else None
    rewrite_paths(data, digest, rasters=of_window)
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:20]


def input_files(scenario: ScenarioTable) -> list[Path]:
    """Return the files that a scenario names, and the sidecar files that may belong to them."""
    files: list[Path] = []

    def collect(path: str) -> str:
        files.extend([Path(path), *(Path(path).with_suffix(suffix) for suffix in SIDECARS)])
        return path

    rewrite_paths(to_data(scenario), collect)
    return files


def save_scenario(
    scenario: ScenarioTable, folder: OutputFolder, name: str = SCENARIO, comments: str = ""
) -> None:
    """Write a scenario file, with copies of the files that it names, so that it runs anywhere.

    Of a raster with a window, only that part is copied. The `comments` head the file.
    """
    data, request = to_data(scenario), Request.of(scenario)
    numbers: dict[str, int] = {}
    contents: dict[Path, bytes] = {}

    def place(path: str, file_name: str) -> Path:
        number = numbers.setdefault(path, len(numbers) + 1)
        return Path(f"{Path(name).stem}-inputs", str(number), file_name)

    @cache
    def copy(path: str) -> str:
        source = Path(path)
        for file in (source, *(source.with_suffix(suffix) for suffix in SIDECARS)):
            if file.is_file():
                contents[place(path, file.name)] = file.read_bytes()
        return place(path, source.name).as_posix()

    @cache
    def copy_window(path: str) -> str:
        excerpt = excerpts.excerpt(Path(path), request)
        contents[place(path, excerpt.name)] = excerpt.content
        if excerpt.origin:
            data["habitat"]["raster"]["origin"] = list(excerpt.origin)
        return place(path, excerpt.name).as_posix()

    # Read all first: the files may be among those replaced.
    rewrite_paths(data, copy, rasters=copy_window if request.rule.window else None)
    for target, content in contents.items():
        folder.write_bytes((Path(name).parent / target).as_posix(), content)
    folder.write_text(name, comments + tomli_w.dumps(data))
