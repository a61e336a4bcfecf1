"""Surveys read from files, of the simulated open population, or of captures listed in a test."""

from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.trapping.layouts import Layout
from experiments.trapping.readers.reading import open_input
from experiments.trapping.survey import Survey
from tests.experiments.trapping.open_population import START, square_grid, trap_population

_DEFAULTS = {"site": "", "session": "", "place": 0, "x": 0.0, "y": 0.0, "removed": False}
_DEFAULTS |= dict.fromkeys(("sex", "age", "serostatus", "breeding"), "unknown")


def read_survey(captures, options):
    return open_input(captures, options).survey()


def survey_of(rows, *, nights=None, dated=True):
    """Return the survey of rows with an `id` and a `day`, without the cost of the readers."""
    captures = pd.DataFrame(rows)
    captures = captures.assign(**{key: _DEFAULTS[key] for key in _DEFAULTS if key not in captures})
    captures["mouse"] = pd.factorize(captures["id"], sort=True)[0]
    captures = captures.astype({"day": float}).sort_values(["mouse", "day"], ignore_index=True)
    layouts = dict.fromkeys(captures["site"], Layout(square_grid(2)[["x", "y"]].to_numpy()))
    trapped = captures[["site", "session", "day"]].drop_duplicates()
    survey = Survey("plain", None, captures, layouts, trapped, pd.DataFrame(), [], "a test", dated)
    if nights is None:
        return survey
    return replace(survey, nights=pd.DataFrame({"site": "", "session": "", "day": nights}))


def simulated_survey(*arguments, **options):
    """Return the survey of `trap_population`. It has no real positions."""
    captures = trap_population(*arguments, **options).captures
    days = captures["date"].to_numpy(dtype=START.dtype).astype(np.int64)
    serostatus = captures["serostatus"].replace("", "unknown")
    return survey_of(
        captures.assign(day=days, removed=captures["fate"] == "dead", serostatus=serostatus)
    )


def codes(result):
    """Return the codes of a result's warnings."""
    return {note.code for note in result.warnings}
