"""Read a survey, and read it again from its reading.toml, perhaps with some lines changed."""

import re

import pandas as pd

from abm.notes import has_note
from experiments.trapping.readers.decisions import DecisionNote
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.open_surveys import read_survey


def read_twice(folder, *sources, edit=None, **options):
    """Return the survey as its saved reading gives it, after the answers in `edit` are changed.

    Without `edit`, assert that the repeat guesses nothing and gives the same captures and effort.
    """
    first = ReadingOptions.from_keywords(**options)
    survey, text = read_survey(sources, first), first.decisions.to_toml()
    for key, value in (edit or {}).items():
        text, count = re.subn(rf"(?m)^{key} = .*$", f"{key} = {value}", text)
        assert count == 1, text
    (folder / "reading.toml").write_text(text)
    repeated = {
        name: options[name] for name in ("traps", "serology", "trust_reading") if name in options
    }
    again = read_survey(
        sources, ReadingOptions.from_keywords(reading=folder / "reading.toml", **repeated)
    )
    if not edit:
        assert not has_note(again.warnings, DecisionNote.NOT_IN_FILE)
        pd.testing.assert_frame_equal(again.captures, survey.captures)
        assert open_traps(again) == open_traps(survey)
    return again


def open_traps(survey):
    """Return, for each session, the total effort on each of its nights."""
    return [list(session.effort.sum(axis=1)) for session in trapping_sessions(survey)]
