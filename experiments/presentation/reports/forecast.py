"""The report of a forecast: the answer and its skill first, and then the details."""

import pandas as pd

from abm.files.output import OutputFolder
from experiments.forecasting import tasks
from experiments.forecasting.result import ForecastData, iso_date
from experiments.formatting import counted, number
from experiments.presentation.figures import forecast as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.sentences import forecast as words
from experiments.presentation.sentences.calibration import prior_text
from experiments.presentation.sentences.reading import source_text

TABULATED_HORIZONS = (1, 3, 6, 12)


def write_forecast_report(result: ForecastData, folder: OutputFolder) -> None:
    """Write a forecast's report.html."""
    subject = "infected mice" if result.main_variable == "positive" else "mice"
    source = source_text(result.source, result.simulated)
    write_report(folder, f"Forecast of {subject}", f"From {source}", forecast_sections(result))


def forecast_sections(result: ForecastData) -> list[Section]:
    """Build the sections on the forecast, its details, its past skill and its method."""
    findings = Bullets(words.forecast_findings(result))
    details: list[Block] = [TableBlock(outlook_table(result), _outlook_caption(result))]
    if result.main_variable == "positive":
        details.append(_fan_picture(result, "caught"))
    sections = [
        Section("The forecast", [findings, _fan_picture(result, result.main_variable)]),
        Section("The coming months", [*details, Notes(result.notes)]),
    ]
    if len(result.hindcasts):
        sections.append(Section("How good past forecasts were", _skill_blocks(result)))
    return [*sections, Section("Method", _method_blocks(result))]


def outlook_table(result: ForecastData) -> pd.DataFrame:
    """Tabulate the forecast at a few horizons, with the chance of exceeding the usual level."""
    main, several = result.main_variable, len(result.sites) > 1
    horizons = {h for h in TABULATED_HORIZONS if h < result.months} | {result.months}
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
            cells["Chance of more"] = words.chance_text(row["probability"])
            if result.intervened:
                chance = words.chance_text(row["probability_with_interventions"])
                cells["With the interventions"] = chance
            cells["In past years"] = f"{row['past_share']:.0%}"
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
        f"{figures.LABELS[variable]} in recent sessions, and the forecast from the last session "
        "(the grey line)."
    )
    if result.intervened:
        caption += " Thin green lines bound the 90% interval with the interventions."
    if len(result.sites) > figures.MOST_SITES:
        caption += f" The {figures.MOST_SITES} sites that were trapped last are shown."
    return Picture(f"forecast-{variable}", figures.fan_figure(result, variable), caption)


def _skill_blocks(result: ForecastData) -> list[Block]:
    """Build the comparison with the other models, and the chart of the past forecasts."""
    hindcasts, skill = result.hindcasts, result.skill
    origins = len(hindcasts[["site", "origin"]].drop_duplicates())
    blocks: list[Block] = [
        f"The rates were estimated from the data before {iso_date(result.score_from or 0)}. "
        f"Forecasts were then made from {counted(origins, 'later session')}, each time with only "
        "the data up to that session. The error is the continuous ranked probability score (CRPS) "
        "of log(1 + count), which rewards forecasts that are both sharp and honest. Less is better."
        + ("" if result.verdicts else " There are too few years to draw a conclusion from it."),
        Bullets(list(words.comparison_sentences(result))),
        Picture(
            "forecast-skill",
            figures.skill_figure(skill),
            "The error and the coverage of each model. Intervals of small counts usually cover "
            "more than 90%, because their ends are whole numbers.",
        ),
    ]
    shown = skill[skill["horizon"].isin(TABULATED_HORIZONS)]
    rows = []
    for (variable, horizon), group in shown.groupby(["variable", "horizon"]):
        by_model = group.set_index("model")
        cells = {"Variable": figures.LABELS[variable], "Months": horizon}
        cells["Forecasts"] = by_model["forecasts"].iloc[0]
        for model, (label, *_) in figures.MODEL_STYLES.items():
            cells[label] = f"{by_model.loc[model, 'crps']:.3f}"
        rows.append(cells)
    if rows:
        caption = (
            "The mean CRPS. skill.csv adds 95% intervals, from a jackknife over calendar years."
        )
        blocks.append(TableBlock(pd.DataFrame(rows), caption))
    variable, horizon = result.main_variable, words.headline_horizon(result)
    in_figures = hindcasts["site"].isin([site.name for site in figures.shown_sites(result)])
    if len(hindcasts[in_figures].query("variable == @variable and horizon == @horizon")):
        caption = (
            f"The forecasts made {counted(horizon, 'month')} ahead, and what was then counted."
        )
        figure = figures.hindcast_figure(result, variable, horizon)
        blocks.append(Picture("forecast-hindcasts", figure, caption))
    return blocks


def _method_blocks(result: ForecastData) -> list[Block]:
    """Describe the method, and tabulate the estimated rates."""
    rates = result.rates
    climate = (
        " Each climate series was used as far as it was known at the origin, and simulated beyond."
        if rates.settings.climates
        else ""
    )
    blocks: list[Block] = [
        "Each site was simulated as one well-mixed plot of whole mice, with seasons, lognormal "
        "environmental noise and immigration. The sites share their rates, and each has its own "
        "capacity, season and weather. Counts were taken to be negative binomial, and positive "
        f"tests binomial. The rates were estimated from the data before {iso_date(rates.until)}, "
        "by adaptive importance sampling with the likelihood of a particle filter. For "
        f"each of {tasks.DRAWS} draws of the rates, {tasks.PARTICLES_TO_FORECAST} particles were "
        f"conditioned on the site's sessions. In all, {tasks.DRAWS * tasks.MEMBERS_PER_DRAW:,} of "
        "them were run forward and surveyed. So the intervals include the uncertainty of the "
        f"rates, the present state, the weather, chance events and the survey.{climate}"
    ]
    rows = [
        [
            each.prior.label,
            key,
            f"{number(each.estimate)} ({number(each.low)} to {number(each.high)})",
            prior_text(each),
            f"{each.narrowing:.0%}",
        ]
        for key, each in rates.parameters.items()
    ]
    if rows:
        headings = ["Parameter", "Key", "Posterior (95%)", "Prior range", "Narrowed by"]
        caption = (
            "Rates are per day, densities per hectare, and peaks in days after "
            f"{iso_date(rates.settings.time_zero)}. These values describe the counts on a plot. "
            "They are not field estimates, and many are close to their priors."
        )
        blocks.append(TableBlock(pd.DataFrame(rows, columns=headings), caption))
    return blocks
