"""The report of a forecast: the answer and its skill first, and then the details."""

from collections.abc import Iterator

import pandas as pd

from experiments.forecasting.result import ForecastData, iso_date
from experiments.formatting import counted
from experiments.intervals import Interval
from experiments.presentation.figures import forecast as figures
from experiments.presentation.reports.inspection import reading_blocks
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.sentences import forecast as words
from experiments.presentation.sentences.brevity import rounded_text
from experiments.presentation.sentences.calibration import posterior_table
from experiments.presentation.sentences.reading import subtitle

TABULATED_HORIZONS = (1, 3, 6, 12)
FEW_SITES = 3  # With more, only the next season and the last month are tabulated.


def forecast_report(result: ForecastData) -> Report:
    """Build the report of a forecast."""
    return Report(
        title=f"Forecast of {words.SUBJECTS[result.main_variable]}",
        subtitle=subtitle(result.source, result.simulated),
        answer=words.forecast_answer(result),
        figure=_fan_picture(result, result.main_variable),
        notes=result.notes,
        details=_details(result),
        diagnostics=_diagnostics(result),
        methods=words.forecast_methods(result),
    )


def _details(result: ForecastData) -> Iterator[Section]:
    """Yield the sections on the coming months, and on the skill of past forecasts."""
    blocks: list[Block] = [TableBlock(outlook_table(result), _outlook_caption(result))]
    if result.main_variable == "positive":
        blocks.append(_fan_picture(result, "caught"))
    yield Section("The coming months", blocks)
    if len(result.hindcasts):
        yield Section("How good past forecasts were", _skill_blocks(result))


def _diagnostics(result: ForecastData) -> Iterator[Section]:
    """Yield the tables of the scores and of the rates, and the reading of any captures."""
    if len(result.hindcasts):
        yield Section("The error of each model", [_scores_table(result.skill)])
    if result.rates.parameters:
        yield Section("The estimated rates", [_rates_table(result)])
    if result.reading:
        yield Section("How the files were read", reading_blocks(None, result.reading))


def outlook_table(result: ForecastData) -> pd.DataFrame:
    """Tabulate the forecast at a few horizons, with the chance of exceeding the usual level."""
    main, several = result.main_variable, len(result.sites) > 1
    wanted = TABULATED_HORIZONS if len(result.sites) <= FEW_SITES else [words.HEADLINE_HORIZON]
    horizons = {horizon for horizon in wanted if horizon < result.months} | {result.months}
    forecast = result.table.set_index(["site", "horizon", "variable"]).sort_index()
    rows = []
    for row in result.outlook.query("variable == @main").to_dict("records"):
        if row["horizon"] in horizons:
            at = forecast.loc[row["site"], row["horizon"]]
            cells = {"Site": row["site"]} if several else {}
            cells |= {"Date": f"{row['date']:%d %b %Y}"}
            for variable in dict.fromkeys(["caught", main]):
                cells[figures.LABELS[variable]] = words.range_text(at.loc[variable])
            cells["Usual level"] = f"{row['usual']:,.1f}"
            cells["Chance of exceeding it"] = words.chance_text(row["probability"])
            if result.intervened:
                chance = words.chance_text(row["probability_with_interventions"])
                cells["With the interventions"] = chance
            cells["Exceeded in the past"] = f"{row['past_share']:.0%}"
            rows.append(cells)
    return pd.DataFrame(rows)


def _outlook_caption(result: ForecastData) -> str:
    """Explain the columns of the `outlook_table`."""
    counted_mice = figures.LABELS[result.main_variable].lower()
    return (
        "The counts are medians with 90% intervals, for a session with the usual effort. The usual "
        f"level is the mean number of {counted_mice} in the site's past sessions within a month of "
        "that time of year, or in all its sessions if fewer than six were then. The last column "
        "is the share of those sessions that exceeded it. forecast.csv has every month, and the "
        "densities."
    )


def _fan_picture(result: ForecastData, variable: str) -> Picture:
    """Return the fan chart of a variable, with its caption."""
    caption = (
        f"{figures.LABELS[variable]} in recent trapping sessions, and the forecast. The grey line "
        "marks the last session."
    )
    if result.intervened:
        caption += " Thin green lines bound the 90% interval with the interventions."
    if len(result.sites) > figures.MOST_SITES:
        caption += f" The {figures.MOST_SITES} sites that were trapped last are shown."
    return Picture(f"forecast-{variable}", figures.fan_figure(result, variable), caption)


def _skill_blocks(result: ForecastData) -> list[Block]:
    """Build the comparison with the other models, and the chart of the past forecasts."""
    blocks: list[Block] = [Bullets(list(words.comparison_sentences(result)))]
    if not result.verdicts:
        blocks = ["There are too few past forecasts to draw a conclusion from these scores."]
    caption = (
        "The error and the coverage of each model. The error is the continuous ranked probability "
        "score (CRPS) of log(1 + count), and less is better. Intervals of small counts usually "
        "cover more than 90%, because their ends are whole numbers."
    )
    blocks.append(Picture("forecast-skill", figures.skill_figure(result.skill), caption))
    variable, horizon = result.main_variable, words.headline_horizon(result)
    scored = result.hindcasts.query("variable == @variable and horizon == @horizon")
    if scored["site"].isin([site.name for site in figures.shown_sites(result)]).any():
        caption = f"The forecasts made {counted(horizon, 'month')} ahead, and the later counts."
        figure = figures.hindcast_figure(result, variable, horizon)
        blocks.append(Picture("forecast-hindcasts", figure, caption))
    return blocks


def _scores_table(skill: pd.DataFrame) -> TableBlock:
    """Build the table of each model's mean CRPS, by variable and horizon."""
    rows = []
    for (variable, horizon), group in skill.groupby(["variable", "horizon"]):
        scores = group.set_index("model")["crps"]
        cells = {"Variable": figures.LABELS[variable], "Months": horizon}
        cells["Forecasts"] = group["forecasts"].iloc[0]
        for model, (label, *_) in figures.MODEL_STYLES.items():
            cells[label] = f"{scores[model]:.3f}"
        rows.append(cells)
    return TableBlock(pd.DataFrame(rows), "The mean CRPS. skill.csv adds 95% intervals.")


def _rates_table(result: ForecastData) -> TableBlock:
    """Build the table of the posterior and the prior of each estimated rate."""
    parameters = result.rates.parameters
    texts = [rounded_text(Interval(p.estimate, p.low, p.high)) for p in parameters.values()]
    caption = (
        "Rates are per day, densities per hectare, and peaks in days after "
        f"{iso_date(result.rates.settings.time_zero)}. These values describe the counts on a plot. "
        "They are not field estimates, and many are close to their priors."
    )
    return TableBlock(posterior_table(parameters, texts), caption)
