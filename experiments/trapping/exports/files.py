"""Collect all the files that a fit exports for other programs."""

from experiments.trapping.exports.mark import MARK_FILES, mark_files
from experiments.trapping.exports.secr import SECR_FILES, secr_files
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.result import FitData

EXPORTED_FILES = (*SECR_FILES, *MARK_FILES)
"""The fixed file names. In addition, secr gets as many trap files as its sessions need."""


def exported_files(fit: FitData) -> dict[str, str]:
    """Return the text of each secr and MARK file that the data allow, by its relative path."""
    survival = fit.population.survival if fit.population else None
    if fit.survey is None:
        return mark_files(fit.histories, survival, None) if fit.histories else {}
    density = fit.population.density if fit.population else None
    histories = encounter_histories(fit.survey)
    return secr_files(fit.survey, density) | mark_files(histories, survival, fit.survey)
