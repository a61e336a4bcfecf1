"""Export the captures, traps and effort, from which density is estimated, for R's secr.

Each of our closed periods becomes a session of secr. The sessions are numbered, because secr sorts
them by name and expects their trap files in that order.
"""

import numpy as np
import pandas as pd

from abm.files.delimited import csv_text
from experiments.trapping.exports import text
from experiments.trapping.labels import SEXES, UNKNOWN
from experiments.trapping.layouts import Floats, Layout
from experiments.trapping.population.density.histories import SpatialHistories, capture_histories
from experiments.trapping.population.density.result import DensityFit
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey

CAPTURES, SESSIONS, SCRIPT = SECR_FILES = "secr/captures.txt", "secr/sessions.csv", "secr/check.R"
_COVARIATES = ["sex", "age", "serostatus"]
_MIN_MICE_FOR_START_VALUES = 5


def secr_files(survey: Survey, density: DensityFit | None) -> dict[str, str]:
    """Return the text of each secr file by its path. Sessions share a trap file if they can."""
    histories = density.histories if density else None
    if histories is None:
        histories = capture_histories(survey, trapping_sessions(survey))
    if histories.captures.empty:
        return {}
    names = {site: _trap_names(layout) for site, layout in histories.layouts.items()}
    binary = all(np.isin(period.effort, (0, 1)).all() for period in histories.periods)
    trap_files: dict[str, str] = {}
    trap_file_names = []
    for _, site, _, effort in histories.periods:
        content = _trap_file(names[site], histories.layouts[site].points, effort, binary=binary)
        trap_file_names.append(trap_files.setdefault(content, f"traps-{len(trap_files) + 1}.txt"))

    days, captures = [period.days for period in histories.periods], histories.captures
    covariates = [name for name in _COVARIATES if (captures[name] != UNKNOWN).any()]
    sessions = {
        "session": np.arange(len(days)) + 1,
        "site": [period.site for period in histories.periods],
        "label": [histories.sessions[period.session].label for period in histories.periods],
        **text.time_column(np.array([nights[0] for nights in days]), dated=survey.dated),
        "occasions": [len(nights) for nights in days],
        "mice": np.bincount(histories.period, minlength=len(days)),
        "traps": trap_file_names,
    }
    return {
        CAPTURES: _capture_file(survey, histories, names, covariates),
        SESSIONS: csv_text(pd.DataFrame(sessions)),
        **{f"secr/{name}": content for content, name in trap_files.items()},
        SCRIPT: text.render_script(
            "secr.R.jinja",
            fit=density if density and density.estimated else None,
            start_session=_session_for_start_values(histories),
            binary=binary,
            covariates=covariates,
            all_sexed=captures["sex"].isin(SEXES).all(),
        ),
    }


def _session_for_start_values(histories: SpatialHistories) -> int | None:
    """Return the session with most mice from which secr can compute start values, or None.

    secr needs five mice in that session, and a move between traps for a first σ. The number counts
    only sessions with captures, from 1, because the script drops the others before it fits.
    """
    traps = histories.captures.groupby(["period", "history"])["place"].nunique()
    sessions = traps.groupby("period").agg(mice="size", most_traps="max").reset_index(drop=True)
    usable = (sessions["mice"] >= _MIN_MICE_FOR_START_VALUES) & (sessions["most_traps"] > 1)
    return int(sessions["mice"][usable].idxmax()) + 1 if usable.any() else None


def _trap_names(layout: Layout) -> list[str]:
    """Return a unique, escaped name for each trap, or the numbers 1, 2, … if any is unnamed."""
    names = [text.escape_label(name) for name in layout.names]
    if not (names and all(names)):
        return [str(trap + 1) for trap in range(len(layout.points))]
    return list(text.make_unique(pd.Series(names)))


def _trap_file(names: list[str], points: Floats, effort: Floats, *, binary: bool) -> str:
    """Return the text of a secr trap file, with a line `name x y usage` for each trap.

    Effort that is not `binary` always has a decimal point, so that `10` is not read as two nights.
    """
    patterns, pattern = np.unique(effort.T, axis=0, return_inverse=True)
    usage = [
        "".join(map(text.format_decimal, nights))
        if binary
        else " ".join(np.format_float_positional(night, 9, trim="0") for night in nights)
        for nights in patterns
    ]
    lines = (
        f"{name} {text.format_decimal(x)} {text.format_decimal(y)} {usage[index]}\n"
        for name, (x, y), index in zip(names, points.tolist(), pattern.ravel(), strict=True)
    )
    return "# trap x y usage\n" + "".join(lines)


def _capture_file(
    survey: Survey, histories: SpatialHistories, traps: dict[str, list[str]], covariates: list[str]
) -> str:
    """Return the text of a secr capture file, with a `NONE` line for each empty session.

    `traps` names each site's traps. A negative occasion marks a removal. As in our fit, only a
    mouse's last capture can be one.
    """
    captures = histories.captures
    firsts = captures.drop_duplicates("history").set_index("history")
    tags = text.make_unique(firsts["mouse"].map(text.first_tags(survey.captures)), firsts["period"])
    removed = captures["removed"].astype(bool) & ~captures.duplicated("history", keep="last")
    places = zip(captures["period"], captures["place"], strict=True)
    rows = pd.DataFrame(
        {
            "session": captures["period"] + 1,
            "id": captures["history"].map(tags),
            "occasion": (captures["night"] + 1) * np.where(removed, -1, 1),
            "trap": [traps[histories.periods[period].site][trap] for period, trap in places],
            **{name: captures[name].where(captures[name] != UNKNOWN) for name in covariates},
        }
    )
    if len(empty := np.setdiff1d(np.arange(len(histories.periods)), histories.period)):
        nights = [len(histories.periods[period].effort) for period in empty]
        none = pd.DataFrame({"session": empty + 1, "id": "NONE", "occasion": nights, "trap": "0"})
        rows = pd.concat([rows, none]).sort_values("session", kind="stable")
    body = rows.to_csv(sep=" ", na_rep="NA", header=False, index=False, lineterminator="\n")
    return f"# {' '.join(rows.columns)}\n{body}"
