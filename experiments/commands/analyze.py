"""`analyze`: the analysis of the mean field, with intervals if a posterior is given."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mean_field
from abm.errors import InputError
from abm.notes import Note, log_notes
from abm.progress import shows_progress
from abm.scenario.loading import Source, with_replicates
from abm.scenario.model import Model

if TYPE_CHECKING:
    from mean_field import Analysis

USUAL_DRAWS = 200
FEW_DRAWS = 40  # Of fewer draws, the 2.5% and 97.5% quantiles are the least and the greatest.
NEAR_THE_END = 1.2  # An interval that ends within this factor of its prior's end depends on it.
ONLY_OF_RUNS = ("few_replicates", "import_everywhere", "import_returns")  # the codes of notes


@shows_progress
def analyze(
    scenario: Source | Model,
    *,
    at: float | None = None,
    pairs: bool = False,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
    draws: int | None = None,
    progress: bool = False,
) -> "Analysis":
    """Return R0, the critical capacity, the equilibria with their stability, and front speeds.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.
        pairs: Whether to add the equilibrium and the critical capacity with the pair correction,
            at `run.scale` and against σ. It needs uniform land.
        posterior: The folder of a calibration or a study, whose mice replace the scenario's. The
            analysis is then at its medians, and adds R0 and the critical density with intervals.
        hold: With a `posterior`, the keys or tables that keep the scenario's values.
        draws: How many draws of the `posterior` give those intervals; by default, 200.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    if posterior is None:
        if draws is not None:
            raise InputError("--draws is the number of draws from a posterior. Add --posterior.")
        return mean_field.analyze(scenario, at=at, pairs=pairs)
    if draws is not None and draws < 1:
        raise InputError(f"--draws is {draws}. Use 1 or more; the default is {USUAL_DRAWS}.")

    from experiments.calibration import keys  # These are slow to import.
    from experiments.calibration.apply_posterior import CalibratedMice
    from experiments.calibration.notes import CalibrationNote
    from experiments.calibration.simulation.forcing import has_weather, without_weather
    from mean_field.analysis.over_draws import thresholds_over

    source = scenario.scenario if isinstance(scenario, Model) else scenario
    mice = CalibratedMice.open(posterior, hold)
    applied = mice.apply(with_replicates(source, draws or USUAL_DRAWS))
    sources = log_notes(note for note in applied.warnings if note.code not in ONLY_OF_RUNS)
    analysis = mean_field.analyze(without_weather(applied.central), at=at, pairs=pairs)
    thresholds, notes = thresholds_over(list(map(without_weather, applied.draws)), at)
    if has_weather(applied.central):
        notes.append(CalibrationNote.AVERAGE_YEAR())
    if infection := applied.central.infection:
        notes += _contact_notes(mice.saved.summary, list(applied.values))
        if keys.CONTACT in applied.values and keys.CONTACT_EXPONENT not in applied.values:
            notes.append(CalibrationNote.EXPONENT_ASSUMED(exponent=infection.contact_exponent))
        if thresholds.draws < FEW_DRAWS:
            notes.append(CalibrationNote.FEW_DRAWS(count=thresholds.draws))
    return replace(
        analysis, posterior=thresholds, notes=[*sources, *analysis.notes, *log_notes(notes)]
    )


def _contact_notes(summary: dict[str, Any], drawn: list[str]) -> Iterator[Note]:
    """Warn if the contact rate, on which R0 depends, is not an estimate from the serology."""
    from experiments.calibration.keys import CONTACT
    from experiments.calibration.notes import CalibrationNote

    parameter = summary["parameters"].get(CONTACT)
    if not summary["serology"]:
        yield CalibrationNote.CONTACT_ASSUMED(reason="the calibration had no serology")
    elif CONTACT not in drawn:
        reason = (
            "the calibration did not estimate it" if parameter is None else "it was set or held"
        )
        yield CalibrationNote.CONTACT_ASSUMED(reason=reason)
    elif edge := parameter.get("edge"):
        yield CalibrationNote.CONTACT_BOUNDED(bound="an upper" if edge == "low" else "a lower")
    elif not parameter.get("identified", True):
        yield CalibrationNote.CONTACT_FROM_THE_PRIOR()
    elif "prior" in parameter and parameter["low"] < NEAR_THE_END * parameter["prior"]["low"]:
        yield CalibrationNote.CONTACT_NEAR_THE_END()
