"""A whole fit: read the input, and run every analysis that the input allows."""

from dataclasses import asdict, replace

from abm.errors import InputError
from abm.notes import has_note
from experiments.formatting import counted
from experiments.trapping.movement import fitting as movement
from experiments.trapping.movement.estimation import LackingDataError
from experiments.trapping.movement.fitting import DEFAULT_MAX_LAG, DEFAULT_RESAMPLES, FittingOptions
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
from experiments.trapping.readers.recognition import InputFile, file_names
from experiments.trapping.readers.serology import BloodTables
from experiments.trapping.result import FitData, session_table, sigma_conflicts
from experiments.trapping.serology import estimate_serology, estimate_unmatched
from experiments.trapping.survey import SEE_INSPECT, Survey, SurveyError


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
    if (histories := read_histories(captures, reading)) is not None:
        return _fit_histories(histories, reading, fitting, population, published)
    opened = open_input(captures, reading)
    if blood := opened.blood_tables():
        refuse_unused(_position_flags(fitting, population, published), "with blood tests alone")
        return _fit_blood_tables(blood, file_names(opened.files))
    if all(file.format == "MSD" for file in opened.files) and len(opened.files) <= 1:
        refuse_unused({"--buffer": population.buffer}, "without captures")
        if not opened.files:
            return FitData.of(_from_typed_values(reading, fitting, published))
        result = FitData.of(_fit_msd(opened.files[0], reading, fitting, published))
        opened.others.skip(opened.others.files, "a table of MSD is fitted alone")
        if unused := opened.others.unused:
            note = ReadingNote.PASSED_OVER(inputs="; ".join(unused))
            result = result.with_warnings([*result.warnings, note])
    elif published.grid_size is not None:
        raise InputError("--grid-size is for one table with the columns `lag` and `msd`.")
    else:
        result = _fit_survey(opened.survey(), fitting, population)
    warnings = list(result.warnings)
    if opened.simulated:
        warnings.insert(0, ReadingNote.SIMULATED())
    if not fitting.resamples and result.models is None:
        warnings += note_unused({"--seed": fitting.seed}, "when nothing is resampled")
    return result.with_warnings(warnings)


def _fit_survey(survey: Survey, fitting: FittingOptions, options: PopulationOptions) -> FitData:
    """Estimate movement, population and serology. Raise SurveyError if none can be estimated."""
    result = FitData.of(_fit_movement(survey, fitting))
    if options.wanted:
        population = estimate_population(survey, options.buffer, groups=fitting.groups)
        serology = estimate_serology(survey)
        assert population.density is not None
        pooled_sexes = any(
            result.groups[name].fallback for name in result.groups.keys() & SEX_GROUPS
        )
        if pooled_sexes and population.density.sexes_differ_in_sigma:
            result = FitData.of(_fit_movement(survey, fitting, sexes_differ=True))
        conflicts = sigma_conflicts(result, population.density)
        sessions = session_table(survey, population.density, serology)
        result = replace(result, population=population, serology=serology, sessions=sessions)
        result = result.with_warnings(
            [*result.warnings, *conflicts, *population.warnings, *serology.warnings]
        )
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


def _position_flags(
    fitting: FittingOptions, options: PopulationOptions, published: PublishedValues
) -> dict[str, object]:
    """Return, for each flag that needs an input with positions, whether it was given."""
    return {
        "--max-lag": fitting.max_lag != DEFAULT_MAX_LAG,
        "--grid-size": published.grid_size,
        "--buffer": options.buffer,
        "--no-population": not options.wanted,
    }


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


def _fit_histories(
    histories: EncounterHistories,
    reading: ReadingOptions,
    fitting: FittingOptions,
    options: PopulationOptions,
    published: PublishedValues,
) -> FitData:
    """Estimate survival from capture histories, and refuse the options that do not apply."""
    for_positions = _position_flags(fitting, options, published)
    refuse_unused(for_positions, "with capture histories, which give only survival")
    doubts = list(find_misreading(histories))
    if has_note(doubts, MisreadHistoriesNote.NEVER_MISSED) and not reading.trust_reading:
        raise InputError(f"{doubts[0]} If the histories are right, give --trust-reading.")
    histories = replace(histories, warnings=[*doubts, *histories.warnings])
    population = Population(estimate_survival(histories, groups=fitting.groups))
    return FitData(
        source=histories.description,
        groups={},
        notes=[],
        settings={"groups": fitting.groups},
        no_movement=f"{histories.source} holds no positions, so it gives no movement.",
        population=population,
        histories=histories,
    ).with_warnings(population.warnings)


def _fit_msd(
    file: InputFile, reading: ReadingOptions, fitting: FittingOptions, published: PublishedValues
) -> MovementFitData:
    """Fit movement to a table of mean squared displacement, and check for unused options."""
    why = "with a table of MSD, which is fitted whole, in m² and days"
    refuse_unused(_capture_only_flags(reading, fitting), why)
    result = movement.fit_msd(file, published.grid_size, reading.spacing, fitting)
    unused = note_unused(_skip_flags(fitting), "on a table of MSD")
    return result.with_warnings(result.warnings + unused)


def _from_typed_values(
    reading: ReadingOptions, fitting: FittingOptions, published: PublishedValues
) -> MovementFitData:
    """Build a movement fit from typed-in published values, and check for unused options."""
    result = movement.from_typed_values(published)
    for_files = {"--spacing": reading.spacing, "--grid-size": published.grid_size}
    why = "with typed values, which must be in metres and days"
    refuse_unused(_capture_only_flags(reading, fitting) | for_files, why)
    for_fits = {
        "--no-drift": not fitting.drift,
        "--resamples": fitting.resamples != DEFAULT_RESAMPLES,
        "--seed": fitting.seed,
    }
    unused = note_unused(_skip_flags(fitting) | for_fits, "on typed values")
    return result.with_warnings(result.warnings + unused)


def _capture_only_flags(reading: ReadingOptions, fitting: FittingOptions) -> dict[str, object]:
    """Return, for each flag that only captures can use, whether it was given."""
    flags: dict[str, object] = {**reading.given(), "--max-lag": fitting.max_lag != DEFAULT_MAX_LAG}
    del flags["--spacing"]  # a table of MSD can use it too
    return flags


def _skip_flags(fitting: FittingOptions) -> dict[str, object]:
    """Return, for `--no-groups` and `--no-models`, whether each was given."""
    return {"--no-groups": not fitting.groups, "--no-models": not fitting.models}
