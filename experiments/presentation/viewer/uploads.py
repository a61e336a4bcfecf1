"""Read a scenario file that was sent from the page, without letting it name other files."""

import base64
import binascii
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from abm import limits
from abm.errors import InputError
from abm.scenario.loading import PRESETS, load_scenario, read_toml
from abm.scenario.rasters.projection import KEEP_CRS
from abm.scenario.saving import path_slots
from abm.scenario.schema import Scenario, to_data

MOST_BYTES = 4 * (limits.SCENARIO_CHARACTERS + 1)  # the longest scenario, in UTF-32
# Any other coordinate system could name a file, as a PROJ string does with +init or +nadgrids.
PLAIN_CRS = re.compile(rf"{KEEP_CRS}|EPSG:\d+", re.IGNORECASE)


def read_upload(name: str, content: str, served: Iterable[Scenario]) -> Scenario:
    """Check a scenario file as the command line does, and return its scenario.

    Args:
        name: The file's name, for messages.
        content: The file's bytes, in Base64.
        served: The scenarios that the server was started with. The upload may name their input
            files and those of the presets, exactly as a downloaded scenario does, and no others.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload.toml")
        try:
            path.write_bytes(base64.b64decode(content))
            data = {"name": name.removesuffix(".toml"), **read_toml(path)}
        except binascii.Error:
            raise InputError(f"{name} did not arrive whole. Load it again.") from None
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None

    allowed = {text: str(file) for file in PRESETS.glob("*.csv") for text in (file.name, str(file))}
    allowed |= {file.as_posix(): str(file) for file in PRESETS.glob("*.csv")}
    for scenario in served:
        allowed |= {table[key]: table[key] for table, key in _file_slots(to_data(scenario))}
    for table, key in _file_slots(data):
        if table[key] not in allowed:
            raise InputError(
                f"{name} has `{key} = {table[key][:200]!r}`, but a scenario that is loaded in the "
                f"page may not read other files. Start the viewer on it: `hantasim serve {name}`."
            )
        table[key] = allowed[table[key]]
    return load_scenario(data)


def _file_slots(data: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Return the table and the key of every text in unchecked data that could name a file."""
    slots, habitat = path_slots(data), data.get("habitat")
    if isinstance(habitat, dict) and isinstance(rule := habitat.get("raster"), dict):
        texts = (key for key in ("crs", "project_to") if isinstance(rule.get(key), str))
        slots += [(rule, key) for key in texts if not PLAIN_CRS.fullmatch(rule[key])]
    return slots
