"""Simulated surveys for the tests of density."""

from dataclasses import replace

import numpy as np

from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_population import trap_population
from tests.experiments.trapping.open_surveys import read_survey


def read(captures, traps):
    """Return the survey of a table like the simulator's."""
    options = ReadingOptions(traps=traps, units="metres")
    survey = read_survey(captures[["site", "id", "date", "trap", "sex"]], options)
    dead = captures.loc[captures["fate"] == "dead", "id"]
    last = ~survey.captures["mouse"].duplicated(keep="last")
    removed = last & survey.captures["id"].isin(dead)
    return replace(survey, captures=survey.captures.assign(removed=removed))


def simulate(mice=None, sites=None, seed=1):
    trapped = trap_population(mice, sites, seed=seed)
    return read(trapped.captures, trapped.traps)


def near(interval, truth):
    """Whether the truth is within three standard errors."""
    return np.abs(interval.estimate - truth) < 3 * interval.standard_error


def kinds(fit):
    return {note.kind for note in fit.warnings}
