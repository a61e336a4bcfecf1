"""The files of a calibration."""

from typing import Any

from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from abm.scenario.saving import save_scenario
from experiments.calibration.result import CalibrationData
from experiments.calibration.saved import CALIBRATED, POSTERIOR, SUMMARY, SURVEY
from experiments.calibration.simulation.table import FINISHED
from experiments.commands.folders import write_json
from experiments.presentation.sentences.calibration import calibration_findings, scenario_comments

SITES, SESSIONS = "site_capacities.csv", "simulated_sessions.csv"
CALIBRATION_FILES = (CALIBRATED, SURVEY, POSTERIOR, SUMMARY, SITES, SESSIONS, FINISHED)


def calibration_summary(result: CalibrationData) -> dict[str, Any]:
    return {"findings": calibration_findings(result), **CalibrationData.summary(result)}


def write_calibration(result: CalibrationData, folder: OutputFolder) -> None:
    """Write the tables, and all that `run --posterior` needs; not the fit or the report."""
    for name, scenario in ((CALIBRATED, result.scenario), (SURVEY, result.survey_scenario)):
        if scenario:
            save_scenario(scenario, folder, name, scenario_comments(result, traps=name == SURVEY))
    write_json(folder, SUMMARY, calibration_summary(result))
    tables = {POSTERIOR: result.posterior, SESSIONS: result.sessions, SITES: result.sites}
    for name, table in tables.items():
        if table is not None:
            folder.write_text(name, csv_text(table))
