"""The report of a fit. Its sections can also stand in a longer report."""

from dataclasses import replace

from abm.files.output import OutputFolder
from abm.notes import worded
from experiments.presentation.reports.density import density_section
from experiments.presentation.reports.life_history import life_history_section
from experiments.presentation.reports.movement import movement_sections
from experiments.presentation.reports.page import Bullets, Notes, Section, TableBlock, write_report
from experiments.presentation.reports.serology import serology_section
from experiments.presentation.reports.survival import survival_section
from experiments.presentation.sentences.fit import estimates_table, methods, printed_table
from experiments.presentation.sentences.reading import reading_lines
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.notes import ReadingNote
from experiments.trapping.result import FitData


def write_fit_report(fit: FitData, folder: OutputFolder) -> None:
    title = "How these mice move" if fit.population is None else "What the traps tell"
    write_report(folder, title, f"From {fit.source}", fit_sections(fit))


def fit_sections(result: MovementFitData) -> list[Section]:
    """Return the table of estimates, then each part with its own notes, then the methods."""
    fit = FitData.of(result)
    if (population := fit.population) is None:
        return movement_sections(fit)
    parts = [density_section(population.density)] if population.density else []
    parts.append(survival_section(population.survival))
    parts += [life_history_section(population.life_history)] if population.life_history else []
    parts += [serology_section(fit.serology)] if fit.serology else []

    of_reading = worded(note for note in fit.warnings if isinstance(note.kind, ReadingNote))
    shown = of_reading + worded(
        [*population.warnings, *(fit.serology.warnings if fit.serology else [])]
    )
    of_movement = [note for note in fit.notes if note not in shown]
    if not fit.no_movement:
        parts += movement_sections(replace(fit, notes=of_movement))
    elif of_movement:
        parts.append(Section("Movement", of_movement))
    return [_estimates(fit, of_reading * (fit.survey is not None)), *parts, *_methods(fit)]


def _estimates(fit: FitData, notes: list[str]) -> Section:
    reading = [" ".join(reading_lines(fit.survey)).replace("`", "")] if fit.survey else []
    caption = (
        "Survival is apparent: a mouse that leaves counts as dead. Apparent survival φ is from the "
        "constant model; if the data support another model better, its rows come first. The last "
        "column has the mice on which each estimate rests. The same table is in estimates.csv."
    )
    table = printed_table(estimates_table(fit))
    estimates = TableBlock(table, caption) if len(table) else "These data give no estimate."
    return Section("Estimates", [*reading, estimates, Notes(notes)])


def _methods(fit: FitData) -> list[Section]:
    paragraph, sources = methods(fit)
    return [Section("Methods", [paragraph, Bullets(sources)])] if paragraph else []
