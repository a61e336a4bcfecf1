"""Test whether a survey makes biological sense as it was read, whatever the format of its files."""

from dataclasses import replace

import pandas as pd

from experiments.trapping.checks.closure import falling_recaptures
from experiments.trapping.checks.idle_traps import idle_trap_groups
from experiments.trapping.checks.tags import tags_across_sessions
from experiments.trapping.checks.unused_columns import unused_dates, unused_species
from experiments.trapping.reasons import is_usable
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey, SurveyError


def check_plausibility(
    survey: Survey, rows: pd.DataFrame, cells: pd.DataFrame, *, trusted: bool
) -> Survey:
    """Return the survey with a warning for each check that it fails.

    Args:
        survey: The survey as it was read. It must have captures.
        rows: All the rows that were read, dropped ones too (see `readers.rows.new_rows`).
        cells: The same rows as they were written, under the files' own headings.
        trusted: Whether the user vouches for the reading, so that no check stops it.

    Raises:
        SurveyError: If there is strong evidence that the files were misread.
    """
    sessions = trapping_sessions(survey)
    periods = {
        (session.site, session.label, day): number
        for number, session in enumerate(sessions)
        for day in session.days
    }
    usable = rows[is_usable(rows)].sort_values("day", kind="stable")
    nights = usable[["site", "session", "day"]].itertuples(index=False, name=None)
    usable = usable.assign(period=[periods.get(night, -1) for night in nights])
    findings = [  # Those that can name the column at fault come first.
        *unused_dates(survey, usable, cells),
        *unused_species(survey, usable, cells),
        *idle_trap_groups(survey, sessions, rows),
        *falling_recaptures(survey, sessions),
        *tags_across_sessions(survey),
    ]
    survey = replace(survey, warnings=[*(finding.note for finding in findings), *survey.warnings])
    stop = next((finding.note for finding in findings if finding.stops), None)
    if stop and not trusted:
        raise SurveyError(
            f"The files were probably misread. {stop} If the reading is right as it is, give "
            "--trust-reading.",
            survey,
        )
    return survey
