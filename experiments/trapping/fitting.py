"""A whole fit: read the input, and run every analysis that the input allows."""

from dataclasses import asdict, replace

from abm.errors import InputError
from abm.notes import has_note
from experiments.formatting import counted
from experiments.trapping.movement import fitting as movement
from experiments.trapping.movement.estimation import LackingDataError
from experiments.trapping.movement.fitting import FittingOptions
from experiments.trapping.movement.groups import SEX_GROUPS
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.published import PublishedValues
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.notes import ReadingNote, note_unused, refuse_unused
from experiments.trapping.population.estimation import (
    Population,
    PopulationOptions,
    estimate_population,
)
from experiments.trapping.population.naive_density import naive_density
from experiments.trapping.population.survival.estimation import estimate_survival
from experiments.trapping.population.survival.misreading import (
    MisreadHistoriesNote,
    find_misreading,
)
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.readers.options import ReadingOptions, list_sources
from experiments.trapping.readers.reading import Captures, open_input
from experiments.trapping.readers.recognition import file_names
from experiments.trapping.readers.serology import BloodTables
from experiments.trapping.result import FitData, session_table, sigma_conflicts
from experiments.trapping.serology import estimate_serology, estimate_unmatched
from experiments.trapping.survey import SEE_INSPECT, Survey, SurveyError, note_ignored

_POSITION_FLAGS = ("--max-lag", "--grid-size", "--buffer", "--no-population")
_SKIP_FLAGS = ("--no-groups", "--no-models")


def check_one_input(captures: Captures, published: PublishedValues) -> None:
    """Raise InputError if both a file and typed-in published values were given."""
    if list_sources(captures) and any(value is not None for value in published.typed):
        raise InputError("Give either a file to fit or --diffusion and a range size, not both.")


def fit_input(
    captures: Captures,
    reading: ReadingOptions,
    fitting: FittingOptions,
    population: PopulationOptions,
    published: PublishedValues,
) -> FitData:
    """Fit captures, histories, blood tests, mean squared displacements (MSD) or typed values.

    An option that does not apply to that kind of input raises InputError or gives a warning.
    """
    flags = reading.given() | fitting.given()
    flags["--grid-size"] = published.grid_size is not None
    flags |= {"--buffer": population.buffer is not None, "--no-population": not population.wanted}

    def given(*names: str) -> dict[str, bool]:
        return {name: flags[name] for name in names}

    if (histories := read_histories(captures, reading)) is not None:
        refuse_unused(given(*_POSITION_FLAGS), "with capture histories, which give only survival")
        return _fit_histories(histories, groups=fitting.groups, trusted=reading.trust_reading)
    opened = open_input(captures, reading)
    if blood := opened.blood_tables():
        refuse_unused(given(*_POSITION_FLAGS), "with blood tests alone")
        return _fit_blood_tables(blood, file_names(opened.files))
    for_captures = [*(flag for flag in reading.given() if flag != "--spacing"), "--max-lag"]
    if not opened.files:
        refuse_unused(given("--buffer"), "without captures")
        result = FitData.of(movement.from_typed_values(published))
        why = "with typed values, which must be in metres and days"
        refuse_unused(given(*for_captures, "--spacing", "--grid-size"), why)
        idle = given(*_SKIP_FLAGS, "--no-drift", "--resamples", "--seed")
        return result.with_warnings(result.warnings + note_unused(idle, "on typed values"))
    if [file.format for file in opened.files] == ["MSD"]:
        refuse_unused(given("--buffer"), "without captures")
        why = "with a table of MSD, which is fitted whole, in m² and days"
        refuse_unused(given(*for_captures), why)
        curve = movement.fit_msd(opened.files[0], published.grid_size, reading.spacing, fitting)
        opened.others.skip(opened.others.files, "a table of MSD is fitted alone")
        result, notes = FitData.of(curve), note_unused(given(*_SKIP_FLAGS), "on a table of MSD")
        notes += note_ignored(opened.others.unused)
    elif flags["--grid-size"]:
        raise InputError("--grid-size is for one table with the columns `lag` and `msd`.")
    else:
        result, notes = _fit_survey(opened.survey(), fitting, population), []
    if not fitting.resamples and result.models is None:
        notes += note_unused(given("--seed"), "when nothing is resampled")
    simulated = [ReadingNote.SIMULATED()] if opened.simulated else []
    return result.with_warnings([*simulated, *result.warnings, *notes])


def _fit_survey(survey: Survey, fitting: FittingOptions, options: PopulationOptions) -> FitData:
    """Estimate movement, population and serology. Raise SurveyError if none can be estimated."""
    result = FitData.of(_fit_movement(survey, fitting))
    if options.wanted:
        population = estimate_population(survey, options.buffer, groups=fitting.groups)
        serology = estimate_serology(survey)
        assert population.density is not None
        sexes = [group for name, group in result.groups.items() if name in SEX_GROUPS]
        if any(group.fallback for group in sexes) and population.density.sexes_differ_in_sigma:
            result = FitData.of(_fit_movement(survey, fitting, sexes_differ=True))
        conflicts = sigma_conflicts(result, population.density)
        sessions = session_table(survey, population.density, serology)
        result = replace(result, population=population, serology=serology, sessions=sessions)
        warnings = [*result.warnings, *conflicts, *population.warnings, *serology.warnings]
        result = result.with_warnings(warnings)
        if population.estimated or serology.prevalence.tested or serology.unmatched:
            return result
    if result.no_movement:
        raise SurveyError(result.no_movement, survey)
    return result


def _fit_movement(
    survey: Survey, fitting: FittingOptions, *, sexes_differ: bool = False
) -> MovementFitData:
    """Fit movement and a naive density. With too few data, return the reason in `no_movement`."""
    try:
        result = movement.fit_survey(survey, fitting, sexes_differ=sexes_differ)
    except InputError as error:
        reason = f"{survey.losses} {error} {SEE_INSPECT}".strip()
        if not isinstance(error, LackingDataError):
            raise SurveyError(reason, survey) from error
        result = MovementFitData(
            survey.description, {}, [], asdict(fitting), survey, no_movement=reason
        )
        return result.with_warnings([*survey.warnings, MovementNote.NOT_FITTED(reason=error)])
    sigma = result.pooled.home_sigma
    density = None if sigma.unbounded else naive_density(survey, sigma.estimate)
    return replace(result, density=density)


def _fit_blood_tables(blood: BloodTables, files: str) -> FitData:
    """Estimate seroprevalence by date from blood tests alone."""
    serology = estimate_unmatched(blood.tests)
    return FitData(
        source=f"{counted(serology.prevalence.tested, 'blood test')} in {files}",
        groups={},
        notes=[],
        settings={},
        no_movement=f"{files} holds blood tests but no traps, so it gives no movement.",
        serology=serology,
    ).with_warnings([*blood.notes, *serology.warnings])


def _fit_histories(histories: EncounterHistories, *, groups: bool, trusted: bool) -> FitData:
    """Estimate survival from capture histories. Refuse implausible ones unless `trusted`."""
    doubts = list(find_misreading(histories))
    if has_note(doubts, MisreadHistoriesNote.NEVER_MISSED) and not trusted:
        raise InputError(f"{doubts[0]} If the histories are right, give --trust-reading.")
    histories = replace(histories, warnings=[*doubts, *histories.warnings])
    population = Population(estimate_survival(histories, groups=groups))
    return FitData(
        source=histories.description,
        groups={},
        notes=[],
        settings={"groups": groups},
        no_movement=f"{histories.source} holds no positions, so it gives no movement.",
        population=population,
        histories=histories,
    ).with_warnings(population.warnings)
