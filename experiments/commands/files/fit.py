"""The files of a fit."""

from collections.abc import Iterator
from contextlib import contextmanager

from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from experiments.commands.folders import write_json
from experiments.presentation.sentences.fit import estimates_table
from experiments.presentation.sentences.movement import MOVEMENT_FILE, movement_toml
from experiments.trapping.exports.files import EXPORTED_FILES, exported_files
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.result import FitData
from experiments.trapping.survey import SurveyError

FIT_FILES = (
    *(MOVEMENT_FILE, "fit.json", "dropped.csv"),
    *(
        "recaptures.csv",
        "displacements.csv",
        "msd.csv",
        "models.csv",
        "sessions.csv",
        "estimates.csv",
    ),
    *EXPORTED_FILES,
)


@contextmanager
def saving_dropped_rows(folder: OutputFolder | None) -> Iterator[None]:
    """Wrap a fit, so that one that fails still leaves its dropped.csv."""
    try:
        yield
    except SurveyError as error:
        if folder:
            folder.write_text("dropped.csv", csv_text(error.survey.dropped))
        raise


def write_fit(result: MovementFitData, folder: OutputFolder) -> None:
    """Write those of `FIT_FILES` that the fit has content for. The report is not among them."""
    fit = FitData.of(result)
    if not fit.no_movement:
        folder.write_text(MOVEMENT_FILE, movement_toml(fit))
    write_json(folder, "fit.json", fit.summary())
    tables = {"msd.csv": fit.msd, "models.csv": fit.models, "sessions.csv": fit.sessions}
    if fit.population is not None:
        tables["estimates.csv"] = estimates_table(fit)
    if fit.survey is not None:
        tables["dropped.csv"] = fit.survey.dropped
    if fit.statistics is not None:
        tables["recaptures.csv"] = fit.statistics.recaptures
        tables["displacements.csv"] = fit.statistics.displacements
    for name, table in tables.items():
        if table is not None:
            folder.write_text(name, csv_text(table))
    for name, text in exported_files(fit).items():
        folder.write_text(name, text)
