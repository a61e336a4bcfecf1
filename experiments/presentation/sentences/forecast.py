"""The answer of a forecast, the comparison of its models, and its methods."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from abm.notes import has_note
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.simulation.forcing import date_of
from experiments.forecasting import tasks
from experiments.forecasting.notes import ForecastNote
from experiments.forecasting.result import ForecastData, iso_date
from experiments.forecasting.running import SHORTEST_SCORING, SHORTEST_TRAINING
from experiments.forecasting.skill import FEWEST_ORIGINS, FEWEST_YEARS, MEAN_FIELD, Verdict
from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import clipped, short_answer, short_list
from experiments.presentation.sentences.simulation import INTERVENTION_NAMES

HEADLINE_HORIZON = 3  # months: the next season
SUBJECTS = {"positive": "seropositive mice", "caught": "the total catch"}
BASELINE_NAMES = {
    "autoregression": "a seasonal autoregression",
    "climatology": "the usual count for the season",
    "persistence": "repeating the last count",
}


def forecast_answer(result: ForecastData) -> Answer:
    """Give the forecast for the next season, and its past skill. A lack of skill comes first."""
    conclusion = [_failure_sentence(result), *_outlook_sentences(result)]
    if result.interventions:
        conclusion.append(_intervention_sentence(result))
    trust = ["These data are simulated." if result.simulated else "", _skill_sentence(result)]
    return short_answer(conclusion, trust, result.notes, _further_limits(result))


def headline_horizon(result: ForecastData) -> int:
    """Return the horizon, in months, that the answer describes."""
    return min(HEADLINE_HORIZON, result.months)


def chance_text(probability: float) -> str:
    """Format a probability in percent, without claiming certainty."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.01 else "over 99%"
    return f"{probability:.0%}"


def range_text(row: Any) -> str:
    """Format the median and the 90% interval of a row of the forecast."""
    return f"{row['q50']:,.0f} ({row['q05']:,.0f} to {row['q95']:,.0f})"


def _standing(verdict: Verdict) -> str:
    """Say how the model's past forecasts compare with those of the best baseline."""
    ratio = verdict.ratios[verdict.baseline]
    if ratio.high < 1 or ratio.low > 1:
        return "better" if ratio.high < 1 else "worse"
    return "no better" if ratio.estimate >= 1 else "not clearly better"


def _failure_sentence(result: ForecastData) -> str:
    """Say if the model did not beat a baseline, for either variable. Otherwise return ""."""
    verdicts = result.verdicts
    standings = {SUBJECTS[name]: _standing(verdicts[name]) for name in SUBJECTS if name in verdicts}
    if set(standings.values()) <= {"better"}:
        return ""
    (subject, standing), *others = sorted(standings.items(), key=lambda item: item[1] == "better")
    if others and others[0][1] == standing:
        subject, others = " and ".join(standings), []
    text = f"For {subject}, this model's past forecasts were {standing} than a simple baseline"
    return text + "".join(f"; for {other}, they were {how}" for other, how in others) + "."


def _outlook_sentences(result: ForecastData) -> list[str]:
    """Return two sentences on the next season: at the one site, or at the site most at risk."""
    horizon, variable = headline_horizon(result), result.main_variable
    rows = result.outlook.merge(result.table).query("horizon == @horizon and variable == @variable")
    ranked = rows.sort_values("probability", ascending=False, kind="stable").to_dict("records")
    mice, top = "seropositive mice" if variable == "positive" else "mice", ranked[0]
    month, chance = f"{top['date']:%B %Y}", chance_text(top["probability"])
    found = f"{top['q05']:,.0f} to {top['q95']:,.0f} {mice}"
    if top["q05"] == top["q95"]:
        found = f"{top['q95']:,.0f} {mice}"
    usual = number(top["usual"], 2, keep_whole=True)
    if len(result.sites) == 1:
        return [
            f"In {month}, a trapping session should find {found} (90% interval; median "
            f"{top['q50']:,.0f}).",
            f"The chance of exceeding the usual number for the season, {usual}, is {chance}.",
        ]
    likely = [_site_name(row["site"]) for row in ranked if row["probability"] > 0.5]
    names = f" ({short_list(likely, 6)})" if 0 < len(likely) < len(ranked) else ""
    return [
        f"More {mice} than usual are likely (a chance above 50%) at {len(likely) or 'none'} of "
        f"{counted(len(ranked), 'site')}{names}, {counted(horizon, 'month')} after each site's "
        "last session.",
        f"The chance is highest at {_site_name(top['site'])} ({chance}), where a session in "
        f"{month} should find {found} (90% interval), against a past mean of {usual}.",
    ]


def _site_name(site: str) -> str:
    return f"site {site}" if site.isdecimal() else clipped(site, 3)


def _intervention_sentence(result: ForecastData) -> str:
    """Say how the interventions change the mean density of infectious mice, or of all mice."""
    assert result.with_interventions is not None
    infected = result.main_variable == "positive"
    chosen = result.table["variable"] == ("infectious_density" if infected else "density")
    without, with_them = (
        table[chosen].groupby("horizon")["mean"].mean()
        for table in (result.table, result.with_interventions)
    )
    changes = (with_them - without) / without.clip(lower=1e-9)
    parts = [
        f"{changes[horizon]:+.0%} after {counted(horizon, 'month')}".replace("-", "−")
        for horizon in dict.fromkeys([int(changes.abs().idxmax()), result.months])
    ]
    first, *others = result.interventions
    actions = f"the {len(result.interventions)} interventions"
    if not others:
        when = f"{first['start']:g} days after" if first.get("start") else "at"
        actions = f"{INTERVENTION_NAMES[first['kind']]} starting {when} the last session"
    return (
        f"With {actions}, the density of {'infectious ' if infected else ''}mice changes by "
        f"{' and '.join(parts)}, an effect that no data have tested."
    )


def _skill_sentence(result: ForecastData) -> str:
    """Say how good the past forecasts of the main variable were, or what would measure that."""
    variable = result.main_variable
    if verdict := result.verdicts.get(variable):
        origins = result.hindcasts.query("variable == @variable")["origin"]
        return (
            f"In forecasts of {SUBJECTS[variable]} from {origins.min():%Y} to {origins.max():%Y}, "
            f"the 90% intervals held {verdict.coverage.estimate:.0%} of the counts, and "
            f"{_error_clause(verdict)}."
        )
    text = "The skill of this forecast is unknown: measuring it takes "
    years = np.ptp(np.concatenate([site.day for site in result.sites])) / YEAR
    if years < (needed := (SHORTEST_TRAINING + SHORTEST_SCORING) / YEAR):
        return f"{text}about {needed:.0f} years of sessions, and these data span {years:.1f}."
    return (
        f"{text}{FEWEST_ORIGINS} sessions{' with tests' if variable == 'positive' else ''} in "
        f"{FEWEST_YEARS} calendar years, after those from which the rates are estimated."
    )


def _error_clause(verdict: Verdict) -> str:
    """Compare the model's error with that of the best baseline."""
    ratio = verdict.ratios[verdict.baseline]
    size = f"{_ratio(ratio)} times"
    if _standing(verdict) == "better":
        estimate, most, least = (f"{1 - value:.0%}" for value in ratio[:3])
        size = f"{estimate} lower (95% interval {least} to {most}) than"
    baseline = BASELINE_NAMES[verdict.baseline]
    return f"the error over all horizons was {size} that of the best simple baseline, {baseline}"


def _ratio(ratio: Interval) -> str:
    return f"{ratio.estimate:.2f} (95% interval {ratio.low:.2f} to {ratio.high:.2f})"


def _further_limits(result: ForecastData) -> Iterator[str]:
    """Yield the horizons at which a baseline did better, and any spread in the sites' origins."""
    verdict = result.verdicts.get(result.main_variable)
    if verdict and verdict.beaten_at and _standing(verdict) == "better":
        months = "month" if verdict.beaten_at == [1] else "months"
        yield f"At {', '.join(map(str, verdict.beaten_at))} {months} ahead, a baseline did better."
    last_days = [site.day[-1] for site in result.sites]
    if np.ptp(last_days) > YEAR / 4:
        first, last = date_of(min(last_days)), date_of(max(last_days))
        yield f"The sites' last sessions range from {first:%B %Y} to {last:%B %Y}."


def comparison_sentences(result: ForecastData) -> Iterator[str]:
    """Yield how the model compares with the best baseline and the mean field, by variable."""
    for variable, subject in SUBJECTS.items():
        if verdict := result.verdicts.get(variable):
            yield (
                f"For {subject}, {_error_clause(verdict)}. It was "
                f"{_ratio(verdict.ratios[MEAN_FIELD])} times that of the same model solved as "
                "equations (the mean field)."
            )


def forecast_methods(result: ForecastData) -> str:
    """Describe the forecast and its scoring for a paper's methods section."""
    return " ".join([*_model_methods(result), *_scoring_methods(result)])


def _model_methods(result: ForecastData) -> Iterator[str]:
    """Yield the sentences of the methods on the model, its rates and the forecast itself."""
    rates, sites = result.rates, result.sites
    area = " to ".join(dict.fromkeys(number(end(s.area for s in sites)) for end in (min, max)))
    sessions = counted(sum(map(len, sites)), "simulated session" if result.simulated else "session")
    yield (
        f"Forecasts were made up to {counted(result.months, 'month')} ahead from {sessions} at "
        f"{counted(len(sites), 'site')}. Each site was simulated as one well-mixed plot of {area} "
        "ha, by binomial tau-leaping, in a model that allows for seasons, lognormal environmental "
        "noise and immigration."
    )
    if result.detection:
        how = "assumed" if np.isnan(result.detection.error) else "fitted by capture–recapture"
        yield f"That area, and the share of the mice caught, came from a detection that was {how}."
    if len(sites) > 1:
        yield "The sites shared their rates, and each had its own capacity, season and weather."
    tests = ", and positive tests as binomial" if rates.settings.has_infection else ""
    yield f"Counts were modelled as negative binomial{tests}."
    if rates.parameters:
        setting = f" (--simulations {result.simulations})" if result.simulations else ""
        yield (
            f"The data before {iso_date(rates.until)} were used to estimate "
            f"{counted(len(rates.parameters), 'parameter')} by adaptive importance "
            f"sampling{setting}, with the likelihood of a particle filter."
        )
    if calibrated := len(set(rates.draws) - set(rates.parameters)):
        yield f"An earlier calibration supplied draws of {counted(calibrated, 'parameter')}."
    yield (
        f"All other values were assumed. For each of {len(rates.draws)} draws of the rates, "
        f"{tasks.PARTICLES_TO_FORECAST} particles were conditioned on a site's sessions, and "
        f"{result.members[sites[0].name].shape[-1]:,} in all were run forward and surveyed (seed "
        f"{result.seed}). The intervals therefore include the uncertainty of the estimated rates, "
        "the present state, the weather, chance events and the survey."
    )
    if rates.settings.climates:
        yield (
            "Each climate series was used as far as it was known at the origin of a forecast, and "
            "was simulated beyond that."
        )
    if result.interventions:
        yield "The forecast was repeated with the interventions acting on the whole plot."


def _scoring_methods(result: ForecastData) -> Iterator[str]:
    """Yield the sentences of the methods on the hindcasts, if there are any."""
    if origins := len(result.hindcasts.drop_duplicates(["site", "origin"])):
        data = "each with only the data up to that session"
        if has_note(result.warnings, ForecastNote.CALIBRATION_SAW_THE_FUTURE):
            data = "though the calibration had seen some of the later data"
        yield (
            f"To measure skill, rates were estimated from the data before "
            f"{iso_date(result.score_from or 0)}, and forecasts were made from "
            f"{counted(origins, 'later session')}, {data}. They were scored by the continuous "
            "ranked probability score (CRPS) of log(1 + count), against persistence, climatology, "
            "a seasonal autoregression and the model's mean field"
            + (", with 95% intervals from a jackknife over years." if result.verdicts else ".")
        )
