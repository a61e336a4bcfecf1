"""A calibration in its folder, or in a study's."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import read_table
from abm.files.text import read_text
from abm.scenario.loading import load_scenario, read_toml
from abm.scenario.schema import Scenario

CALIBRATED, POSTERIOR, SUMMARY = "calibrated.toml", "posterior.csv", "calibration.json"
SURVEY = "survey.toml"


@dataclass(frozen=True)
class SavedCalibration:
    """What a calibration's folder holds.

    Attributes:
        scenario: The base scenario with the posterior's medians.
        posterior: A row for each draw, and a column for each estimated key.
        summary: The contents of calibration.json.
        response_to_traps: The mice's `trappability` and `trap_response`; empty without captures.
    """

    scenario: Scenario
    posterior: pd.DataFrame
    summary: dict[str, Any]
    response_to_traps: dict[str, Any]


def open_calibration(source: str | Path) -> SavedCalibration:
    """Read the folder of `calibrate` or `study`. The path of a file in it will do as well."""
    folder = Path(source).parent if Path(source).is_file() else Path(source)
    for name in (POSTERIOR, CALIBRATED, SUMMARY):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has no {name}. Give the folder of a finished `calibrate`, or of a "
                "`study` that calibrated."
            )
    try:
        summary = json.loads(read_text(folder / SUMMARY))
        wanted = list(summary["parameters"])
        summary["held"], summary["serology"] = list(summary["held"]), bool(summary["serology"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / SUMMARY} is damaged. Calibrate again, with --resume."
        ) from None
    table = read_table(folder / POSTERIOR, expect=wanted)
    posterior = pd.DataFrame({key: table.numbers(key) for key in wanted})
    if posterior.empty or not np.isfinite(posterior.to_numpy()).all():
        raise InputError(
            f"{folder / POSTERIOR} has empty cells, or no draws. Mend or remove its rows."
        )
    traps = read_toml(folder / SURVEY).get("trapping", {}) if (folder / SURVEY).is_file() else {}
    response = {key: traps[key] for key in ("trappability", "trap_response") if key in traps}
    return SavedCalibration(load_scenario(folder / CALIBRATED), posterior, summary, response)
