"""`forecast`: the mice and the infection of the coming months, with the skill of past forecasts."""

import datetime
import inspect
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.display.displayed import Displayed, Figures, Overview
from abm.errors import InputError
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import Note, log_notes
from abm.progress import shows_progress
from abm.scenario.loading import Source
from abm.simulation.processes import open_pool
from experiments.calibration.default_priors import KeysToEstimate
from experiments.calibration.observation.counts import CountSeries, read_counts
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.result import SavedCalibration, folder_of, open_calibration
from experiments.calibration.running import USUAL_SIMULATIONS, Budget
from experiments.calibration.simulation.forcing import day_of
from experiments.commands.calibrate import SESSIONS, check_input
from experiments.commands.fit import MovementFit, fit, saving_dropped_rows
from experiments.commands.folders import after_saving, claim_folder, write_json, write_tables
from experiments.commands.resuming import begin_work, identity_of
from experiments.commands.stored.file import RESULT, open_results, save_result
from experiments.forecasting import series
from experiments.forecasting.choices import UserModel
from experiments.forecasting.notes import ForecastNote
from experiments.forecasting.result import ForecastData, iso_date
from experiments.forecasting.running import AllRates, Forecaster, usual_score_from
from experiments.forecasting.series import Detection, SiteSeries
from experiments.presentation.sentences.forecast import forecast_answer
from experiments.trapping.example import is_example
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.decisions import READING_FILE
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.reading import Captures, open_input
from experiments.trapping.survey import Survey

SUMMARY = "forecast.json"
TABLES = {  # each file, with the attribute of a `Forecast` that it holds
    "forecast.csv": "table",
    "outlook.csv": "outlook",
    "with_interventions.csv": "with_interventions",
    "ensemble.csv": "ensemble",
    "hindcasts.csv": "hindcasts",
    "skill.csv": "skill",
}
RATES = "rates.csv"
FORECAST_FILES = (SUMMARY, *TABLES, RATES)
MOST_MONTHS = 60
FEWEST_SESSIONS = 3


@dataclass(frozen=True, repr=False)
class Forecast(ForecastData, Displayed):
    """A forecast for each site, with the scores of forecasts of its past.

    Its tables are `table`, `outlook`, `with_interventions`, `ensemble`, `hindcasts` and `skill`.

    Attributes:
        source: A description of the data.
        simulated: Whether those are the built-in example.
        sites: The sessions of each site.
        months: The longest horizon.
        members: By site, the ensemble as an array [month, variable, member]. The variables are
            caught, positive, density and infectious_density.
        intervened: The same with the `interventions`; empty without any.
        interventions: Their tables, with times in days after a site's last session.
        hindcasts: hindcasts.csv: each model's forecast of each later session from each origin.
        score_from: The first day of the origins, in days since 1970; None if there are none.
        rates: The forecast's model, with its `parameters` and its `draws`.
        hindcast_rates: The same for the hindcasts of "agents" and of "mean_field".
        detection: For captures, the `g0` and `sigma` that turn a catch into a density.
        seed: The random seed.
        options: A hash of the choices about the model, which an update must not change.
        warnings: The `notes` as data. Each has a `code` and its `values`.
        reading: The text of reading.toml; empty unless capture files were read.
        simulations: How many sets of rates the estimation tried; 0 if that was not stored.
    """

    def summary(self) -> dict[str, Any]:
        """Return the forecast as plain dictionaries, with None where there is no value."""
        answer = forecast_answer(self)
        findings = [*answer.conclusion, *answer.trust]
        return {"answer": answer.paragraphs(), "findings": findings, **super().summary()}

    def _headline(self) -> str:
        return f"{self.months} months ahead, from {self.source}"

    def _overview(self) -> Overview:
        from experiments.presentation.reports.forecast import outlook_table

        return Overview(outlook_table(self), forecast_answer(self).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.forecast import forecast_report

        return forecast_report(self).figures()


@shows_progress
def forecast(
    captures: Captures | MovementFit = None,
    *,
    observed: str | Path | pd.DataFrame | None = None,
    area: float | None = None,
    months: int = 12,
    score_from: str | datetime.date | None = None,
    posterior: str | Path | None = None,
    base: Source | None = None,
    changes: Mapping[str, Any] | None = None,
    hold: Collection[str] = (),
    estimate: KeysToEstimate | None = None,
    simulations: int = USUAL_SIMULATIONS,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    **reading: Any,
) -> Forecast:
    """Forecast the mice and the infection at each site, and score forecasts of its past sessions.

    Args:
        captures: Dated captures, in any form that `fit` takes, or the result of `fit`.
        observed: In place of captures, a table of counts as `calibrate` takes it. "example" is a
            built-in simulated series.
        area: The area in hectares on which that table's mice were counted.
        months: How many months to forecast after each site's last session.
        score_from: A date. The rates are estimated from the data before it, and every later
            session is the origin of a hindcast. By default the hindcasts begin in the middle of
            the survey, and the forecast itself has rates from all the data.
        posterior: The folder of an earlier forecast, to update it with the same rates. Or that of
            a calibration, to use its life history, seasons and response to climate.
        base: A scenario with the life history and the course of infection.
        changes: Fixed values by dotted key. "interventions" adds a second forecast with those,
            whose times are in days after the last session.
        hold: More keys, or whole tables, that keep the base's values.
        estimate: Keys to estimate in place of the default rates, as for `calibrate`.
        simulations: How many sets of rates to try in the estimation.
        seed: The random seed. By default 0, or that of the forecast that is updated.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run on.
        out: A folder for the tables and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to continue from the work that is saved in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
        reading: Options for reading captures, such as `species` and `traps`.

    Raises:
        InputError: If the input is bad, has no dates, or has too few sessions.
    """
    execution = Execution(threads, scheduler, out, force, resume, report)
    if not 1 <= months <= MOST_MONTHS or months % 1:
        raise InputError(f"--months is {months}. Give a whole number from 1 to {MOST_MONTHS}.")
    check_input(captures, observed, area, reading)
    given_day = None if score_from is None else _parse_day(score_from)
    earlier, calibration, seen_until = _open_posterior(posterior, out)
    held, notes = (hold,) if isinstance(hold, str) else tuple(hold), list[Note]()
    user = UserModel(base, dict(changes or {}), held, estimate)
    choices, interventions = user.resolve(calibration, months, notes)
    budget = Budget(simulations, (earlier.seed if earlier else 0) if seed is None else seed)

    with claim_folder(execution, *FORECAST_FILES, READING_FILE) as folder:
        if observed is None:
            data = _read_captures(captures, reading, folder, notes)
        else:
            data = _read_counts(observed, area, reading.get("date_order"), notes)
        if earlier:
            first_origin = earlier.score_from
            until = first_origin or earlier.rates.until
            sites, detection = data.by_site(until, earlier.detection, notes)
            _check_update(earlier, user, given_day, sites, has_captures=observed is None)
        else:
            first_origin = _first_origin(data.days, given_day, seen_until, notes)
            sites, detection = data.by_site(first_origin or math.inf, None, notes)
        rates = user.updated_rates(earlier) if earlier else None

        inputs = [vars(site) for site in sites], months, first_origin, given_day, vars(budget)
        model = user.identity(choices, rates), interventions, detection
        checkpoints = begin_work(folder, identity_of("forecast", *inputs, *model), choices.base)
        if folder and checkpoints.already_finished(SUMMARY, RESULT):
            result: Forecast = open_results(folder.path)
        else:
            with checkpoints.keeping(), open_pool(execution) as pool:
                forecaster = Forecaster(sites, budget.seed, pool, checkpoints)
                refit = given_day is None
                rates = rates or forecaster.estimate(
                    choices, simulations, first_origin, refit=refit
                )
                error = float(np.nan_to_num(detection.error)) if detection else 0.0
                members, intervened, hindcasts = forecaster.forecast(
                    rates, int(months), interventions, error, earlier
                )
                result = Forecast(
                    source=data.source,
                    simulated=data.simulated,
                    sites=sites,
                    months=int(months),
                    members=members,
                    intervened=intervened,
                    interventions=interventions,
                    hindcasts=hindcasts,
                    score_from=first_origin,
                    rates=rates.final,
                    hindcast_rates=rates.past,
                    detection=detection,
                    seed=budget.seed,
                    options=earlier.options if earlier else user.options,
                    warnings=[*notes, *_rate_notes(rates, sites, updated=bool(earlier))],
                    reading=data.reading,
                    simulations=earlier.simulations if earlier else simulations,
                )
                if folder:
                    _write_forecast(result, folder)
        log_notes(result.warnings)
        if folder and report:
            from experiments.presentation.reports.forecast import forecast_report

            with after_saving(folder):
                forecast_report(result).write(folder)
    return result


def _open_posterior(
    posterior: str | Path | None, out: str | Path | None
) -> tuple[Forecast | None, SavedCalibration | None, float]:
    """Open --posterior as an earlier forecast, or else as a calibration.

    The third value is the day of a calibration's last session, or else minus infinity.
    """
    if posterior is None:
        return None, None, -math.inf
    folder = folder_of(posterior)
    if out is not None and Path(out).resolve() == folder.resolve():
        raise InputError(f"The forecast would replace its own input in {out}. Change --out.")
    if (folder / SUMMARY).is_file():
        return open_results(folder), None, -math.inf
    calibration = open_calibration(folder)
    sessions = pd.read_csv(folder / SESSIONS) if (folder / SESSIONS).is_file() else {}
    return None, calibration, day_of(sessions["date"].max()) if "date" in sessions else -math.inf


class _Data(NamedTuple):
    """The survey of a forecast, as it was read: captures, or a table of counts."""

    survey: Survey | CountSeries
    source: str
    simulated: bool
    days: Floats  # the nights of trapping, or the dates of the counts
    reading: str = ""  # the text of reading.toml

    def by_site(
        self, until: float, detection: Detection | None, notes: list[Note]
    ) -> tuple[list[SiteSeries], Detection | None]:
        """Return the sites, and the detection of captures, which is fitted before `until`."""
        if isinstance(self.survey, Survey):
            detection = detection or series.fit_detection(self.survey, until)
            if math.isnan(detection.error):
                notes.append(ForecastNote.DETECTION_ASSUMED(g0=detection.g0, sigma=detection.sigma))
            sites = series.series_of_captures(self.survey, detection)
        else:
            sites = series.series_of_counts(self.survey, until)
        counted = [site.from_first_count() for site in sites if (site.caught >= 0).any()]
        if sum(map(len, counted)) < FEWEST_SESSIONS:
            raise InputError(
                f"A forecast needs at least {FEWEST_SESSIONS} sessions in which the mice were "
                f"counted, and {self.source} has fewer."
            )
        if left_out := [site.name for site in sites if not (site.caught >= 0).any()]:
            notes.append(ForecastNote.SITES_LEFT_OUT(sites=", ".join(left_out)))
        return counted, detection


def _read_counts(
    observed: str | Path | pd.DataFrame, area: float | None, order: str | None, notes: list[Note]
) -> _Data:
    """Read a table of counts whose dates have this `order`, and add its warnings to `notes`."""
    counts = read_counts(observed, area, order)
    notes += counts.notes
    return _Data(counts, counts.outline.source, is_example(observed), counts.outline.visits.day)


def _read_captures(
    captures: Captures | MovementFit,
    keywords: dict[str, Any],
    folder: OutputFolder | None,
    notes: list[Note],
) -> _Data:
    """Read the captures, or take them from a fit, and add their warnings to `notes`."""
    if isinstance(captures, MovementFit):
        survey, text = captures.survey, ""
    else:
        of_fit = inspect.signature(fit).parameters.keys() - ReadingOptions.__dataclass_fields__
        if unused := [name for name in keywords if name in of_fit]:
            notes.append(ForecastNote.OPTIONS_UNUSED(options=", ".join(unused)))
        used = {name: value for name, value in keywords.items() if name not in unused}
        options = ReadingOptions.from_keywords(**used)
        with saving_dropped_rows(folder if folder and not folder.names() else None, options):
            is_histories = read_histories(captures, options) is not None
            survey = None if is_histories else open_input(captures, options).survey()
        text = options.decisions.to_toml()
    if survey is None or not survey.dated or survey.captures.empty:
        raise InputError(
            "A forecast needs captures with calendar dates and traps. Otherwise, total each "
            "session in a table of counts, and give that with --observed."
        )
    notes += [*survey.warnings, *survey.dropped_note]
    days = survey.nights["day"][survey.nights["site"].isin(list(survey.layouts))].to_numpy()
    return _Data(survey, survey.description, survey.simulated, days, text)


def _parse_day(date: str | datetime.date) -> float:
    """Return the day, since 1970, of --score-from. A year or a month stands for its first day."""
    try:
        day = day_of(str(date)[:10])
    except ValueError:
        day = math.nan
    if not abs(day) < 1e5:
        raise InputError(f"--score-from is '{date}'. Write the date as 2001-01-31.")
    return day


def _first_origin(
    days: Floats, given: float | None, seen_until: float, notes: list[Note]
) -> float | None:
    """Return the day on which the hindcasts begin, or None if there is no time for any.

    Args:
        days: The days of the survey.
        given: The day of --score-from, if the user gave one.
        seen_until: The last day whose data a calibration used. By default, hindcasts begin later.
        notes: Receives a warning if the given day is not later.
    """
    if given is None:
        usual = usual_score_from(days)
        if usual is None or seen_until < usual:
            return usual
        return seen_until + 1 if seen_until + 1 < days.max() else None
    if len(np.unique(days[days < given])) < FEWEST_SESSIONS:
        raise InputError(
            f"--score-from {iso_date(given)} leaves too little to estimate the rates from: the "
            f"data begin on {iso_date(days.min())}. Give a date some years after that."
        )
    if seen_until >= given:
        notes.append(ForecastNote.CALIBRATION_SAW_THE_FUTURE(last=iso_date(seen_until)))
    return given


def _check_update(
    earlier: Forecast,
    user: UserModel,
    score_from: float | None,
    sites: list[SiteSeries],
    *,
    has_captures: bool,
) -> None:
    """Raise InputError if an update asks for something that needs the rates estimated again."""
    fault, areas = None, {site.name: site.area for site in earlier.sites}
    if has_captures != (earlier.detection is not None):
        fault = f"was made from {'a table of counts' if has_captures else 'captures'}"
    elif not has_captures and any(areas.get(site.name, site.area) != site.area for site in sites):
        fault = "had another area"
    elif score_from not in (None, earlier.score_from):
        fault = "had another --score-from"
    elif user.options not in (UserModel().options, earlier.options):
        fault = "had another --base, --set, --hold or --estimate"
    if fault:
        raise InputError(
            f"An update keeps the rates of the earlier forecast, which {fault}. Give the same, or "
            "drop --posterior to estimate the rates again."
        )


def _rate_notes(rates: AllRates, sites: list[SiteSeries], *, updated: bool) -> list[Note]:
    """Return the warnings about the data behind the forecast's rates."""
    final, notes = rates.final, []
    if updated:
        notes.append(ForecastNote.UPDATED(until=iso_date(final.until)))
    if not final.settings.has_infection:
        notes.append(ForecastNote.NO_SEROLOGY())
    used = [past.day for site in sites if len(past := site.before(final.until))]
    if max(map(np.ptp, used), default=0) < 1.9 * YEAR:
        notes.append(ForecastNote.FEW_SESSIONS())
    for number, index in final.settings.climates.items():
        if index.ends[-1] < max(site.day[-1] for site in sites) - YEAR / 2:
            end = iso_date(index.ends[-1])
            notes.append(ForecastNote.CLIMATE_ENDS_EARLY(key=f"forcing.{number}", end=end))
    return notes


def _write_forecast(result: Forecast, folder: OutputFolder) -> None:
    """Write the tables and the summary of a forecast, and the result that an update reads."""
    write_tables(folder, {file: getattr(result, name) for file, name in TABLES.items()})
    write_tables(folder, {RATES: result.rates.draws.rename_axis("draw").reset_index()})
    if result.reading:
        folder.write_text(READING_FILE, result.reading)
    save_result(result, folder)
    write_json(folder, SUMMARY, result.summary())
