"""The files of a study."""

import re
from typing import Any

import pandas as pd

from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from abm.scenario.saving import save_scenario
from abm.scenario.schema import to_data
from experiments.calibration import keys
from experiments.commands.files.calibration import CALIBRATION_FILES
from experiments.commands.files.fit import FIT_FILES
from experiments.commands.folders import write_json
from experiments.studies.result import Outcome, StudyData

STUDY_FILES = (
    *("study.csv", "study.json", "endemic.csv", "focus.csv", "sensitivity.csv", "draws.csv"),
    *FIT_FILES,
    *CALIBRATION_FILES,
)
LONGEST_STEM = 60  # Windows allows 260 characters to a whole path
OF_A_DRAW = ("movement.home_sigma", "movement.diffusion", "movement.home_drift", keys.CONTACT)


def write_study(study: StudyData, summary: dict[str, Any], folder: OutputFolder) -> None:
    """Write all but the fit, the calibration and the report."""
    folder.write_text("study.csv", csv_text(study.table))
    write_json(folder, "study.json", summary)
    endemic = {outcome.name: outcome.agents.endemic for outcome in study.outcomes}
    focus = {outcome.name: _focus_table(outcome) for outcome in study.outcomes}
    for name, tables in (("endemic.csv", endemic), ("focus.csv", focus)):
        rows = pd.concat(tables, names=["scenario", "replicate"]).reset_index()
        if study.draws:
            rows["draw"] = rows["replicate"] % len(study.draws)
        folder.write_text(name, csv_text(rows))
    if study.shifts:
        folder.write_text("sensitivity.csv", csv_text(study.sensitivity))
    if study.draws:
        folder.write_text("draws.csv", csv_text(_draws_table(study)))
    for number, outcome in enumerate(study.outcomes, start=1):
        stem = "-".join([str(number), *re.findall(r"[a-z0-9]+", outcome.name.lower())])[
            :LONGEST_STEM
        ]
        save_scenario(outcome.endemic_run, folder, f"scenarios/{stem}.toml")
        save_scenario(outcome.focus_run, folder, f"scenarios/{stem}-focus.toml")


def _draws_table(study: StudyData) -> pd.DataFrame:
    """A value by class is given by its default."""
    estimated = study.calibration.rates.parameters if study.calibration.rates else {}
    rows = [
        {key: keys.number_at(tables, key) for key in (*estimated, *OF_A_DRAW)}
        for tables in map(to_data, study.draws)
    ]
    return pd.DataFrame(rows).dropna(axis="columns").rename_axis("draw").reset_index()


def _focus_table(outcome: Outcome) -> pd.DataFrame:
    spread = outcome.agents.spread
    table = pd.DataFrame({"focus_persistence": spread.lasted, "reach": spread.reach[:, -1]})
    table.loc[spread.lasted, "speed"] = spread.speeds
    return table
