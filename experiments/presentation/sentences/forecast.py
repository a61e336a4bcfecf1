"""The findings of a forecast, in sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from experiments.calibration.keys import Tables
from experiments.forecasting.result import ForecastData
from experiments.forecasting.skill import FEWEST_YEARS, MEAN_FIELD, Verdict
from experiments.formatting import counted, number
from experiments.intervals import Interval

HEADLINE_HORIZON = 3  # months: the next season
MOST_SITES_IN_WORDS = 3
SUBJECTS = {"positive": "infected mice", "caught": "the number of mice"}
MODEL_NAMES = {
    "agents": "the simulated mice",
    "mean_field": "the equations (the mean field)",
    "autoregression": "a seasonal autoregression",
    "climatology": "the usual counts for the season (climatology)",
    "persistence": "the last count (persistence)",
}
INTERVENTION_NAMES = {
    "cull": "a cull",
    "vaccinate": "a vaccination",
    "reduce_habitat": "a reduction of habitat",
    "reduce_contact": "a reduction of contact",
}


def forecast_findings(result: ForecastData) -> list[str]:
    """Return the findings that a decision needs. A lack of skill comes before the forecast."""
    verdicts = {name: result.verdicts[name] for name in SUBJECTS if name in result.verdicts}
    failures = [_failure(name, each) for name, each in verdicts.items() if not _is_better(each)]
    return [*failures, *_outlook_sentences(result), _skill_sentence(result)]


def headline_horizon(result: ForecastData) -> int:
    """Return the horizon, in months, that the findings describe."""
    return min(HEADLINE_HORIZON, result.months)


def comparison_sentences(result: ForecastData) -> Iterator[str]:
    """Yield how the agents compare with the best baseline and the mean field, by variable."""
    for variable, subject in SUBJECTS.items():
        if verdict := result.verdicts.get(variable):
            baseline, equations = verdict.ratios[verdict.baseline], verdict.ratios[MEAN_FIELD]
            outcome = "about as well as"
            if equations.high < 1 or equations.low > 1:
                outcome = "better than" if equations.high < 1 else "worse than"
            yield (
                f"For {subject}, over all horizons, the error was {_ratio(baseline)} times that of "
                f"the best baseline, {MODEL_NAMES[verdict.baseline]}. Whole mice forecast "
                f"{outcome} the equations: their error was {_ratio(equations)} times as large."
            )


def chance_text(probability: float) -> str:
    """Format a probability in percent, without claiming certainty."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.01 else "over 99%"
    return f"{probability:.0%}"


def range_text(row: Any) -> str:
    """Format the median and the 90% interval of a row of the forecast."""
    return f"{number(row['q50'], keep_whole=True)} ({_interval(row)})"


def _interval(row: Any) -> str:
    """Format the 90% interval of a row of the forecast."""
    return " to ".join(number(row[end], keep_whole=True) for end in ("q05", "q95"))


def _is_better(verdict: Verdict) -> bool:
    """Return whether the agents clearly beat the best baseline."""
    return verdict.ratios[verdict.baseline].high < 1


def _ratio(ratio: Interval) -> str:
    return f"{ratio.estimate:.2f} (95% interval {ratio.low:.2f} to {ratio.high:.2f})"


def _failure(variable: str, verdict: Verdict) -> str:
    """Say that the model did not beat a baseline."""
    ratio = verdict.ratios[verdict.baseline]
    how = "worse" if ratio.low > 1 else "no better" if ratio.estimate >= 1 else "not clearly better"
    return (
        f"For {SUBJECTS[variable]}, this model's past forecasts were {how} than a simple baseline, "
        f"{MODEL_NAMES[verdict.baseline]}. Their error was {_ratio(ratio)} times its error."
    )


def _outlook_sentences(result: ForecastData) -> Iterator[str]:
    """Yield the forecast for the next season: at each site, or if there are many, in summary."""
    horizon, variable = headline_horizon(result), result.main_variable
    rows = result.outlook.merge(result.table).query("horizon == @horizon and variable == @variable")
    what = "infected mice" if variable == "positive" else "mice"
    ranked = rows.sort_values("probability", ascending=False, kind="stable").to_dict("records")
    if len(ranked) > MOST_SITES_IN_WORDS:
        likely = [row["site"] for row in ranked if row["probability"] > 0.5]
        names = f": {', '.join(likely)}" if 0 < len(likely) < min(len(ranked), 8) else ""
        yield (
            f"{counted(horizon, 'month').capitalize()} after each site's last session, {what} will "
            f"probably exceed their usual level at {len(likely) or 'none'} of the {len(ranked)} "
            f"sites{names}."
        )
        ranked = ranked[:1]
    for row in ranked:
        opening = "The chance" if len(result.sites) == 1 else f"At {row['site']}, the chance"
        if len(rows) > len(ranked):
            opening = f"The risk is highest at {row['site']}. There, the chance"
        found = "seropositive mice" if variable == "positive" else "mice"
        yield (
            f"{opening} that {what} exceed their usual level in {row['date']:%B %Y} is "
            f"{chance_text(row['probability'])}. With a probability of 90%, a session then will "
            f"find {_interval(row)} {found} (median {row['q50']:,.0f}). The usual level is "
            f"{row['usual']:,.1f}."
        )
    if (intervened := result.with_interventions) is not None:
        yield _intervention_sentence(result, intervened)


def _intervention_sentence(result: ForecastData, intervened: pd.DataFrame) -> str:
    """Say how the interventions change the mean density of infectious mice, or of all mice."""
    infected = result.main_variable == "positive"
    chosen = result.table["variable"] == ("infectious_density" if infected else "density")
    without, with_them = (
        table[chosen].groupby("horizon")["mean"].mean() for table in (result.table, intervened)
    )
    changes = with_them / without.clip(lower=1e-9) - 1
    largest = int(changes.abs().idxmax())
    parts = [
        f"by {changes[horizon]:+.0%} after {counted(horizon, 'month')}".replace("-", "−")
        for horizon in dict.fromkeys([largest, result.months])
    ]
    actions = _listed([_intervention_text(each) for each in result.interventions])
    return (
        f"With {actions}, the expected "
        f"density of {'infectious ' if infected else ''}mice changes {' and '.join(parts)}. This "
        "effect comes from the model alone, and has not been tested on data."
    )


def _intervention_text(intervention: Tables) -> str:
    """Name an intervention, with its start."""
    start = intervention.get("start", 0)
    when = f"{start:g} days after" if start else "at"
    return f"{INTERVENTION_NAMES[intervention['kind']]} starting {when} the last session"


def _skill_sentence(result: ForecastData) -> str:
    """Say in one sentence how good the past forecasts of the main variable were."""
    variable = result.main_variable
    if not (verdict := result.verdicts.get(variable)):
        return (
            f"The skill of this forecast of {SUBJECTS[variable]} is unknown: to measure it takes "
            f"sessions in at least {FEWEST_YEARS} calendar years, after those from which the rates "
            "are estimated."
        )
    origins = result.hindcasts.query("variable == @variable")["origin"]
    text = (
        f"In past forecasts of {SUBJECTS[variable]}, made from {origins.min():%Y} to "
        f"{origins.max():%Y}, the 90% intervals held {verdict.coverage.estimate:.0%} of the counts"
    )
    if not _is_better(verdict):
        return f"{text}."
    ratio = verdict.ratios[verdict.baseline]
    text += (
        f", and the error was {1 - ratio.estimate:.0%} lower (95% interval {1 - ratio.high:.0%} to "
        f"{1 - ratio.low:.0%}) than that of the best simple baseline, "
        f"{MODEL_NAMES[verdict.baseline]}"
    )
    if verdict.beaten_at:
        months = "month" if verdict.beaten_at == [1] else "months"
        text += f", though a baseline did better {_listed(verdict.beaten_at)} {months} ahead"
    return f"{text}."


def _listed(items: Sequence[object]) -> str:
    """Join items as in "1, 2 and 3"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
