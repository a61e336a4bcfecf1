"""The scenarios that the exact method cannot run, and estimates of the work for those it can."""

from abm.engine.clock import estimate_rate_bounds
from abm.errors import InputError
from abm.scenario.biology import Process
from abm.scenario.model import Model

MOST_MICE = 2**53  # float64 holds every integer up to this
NEEDS_STEPS = (
    'run.method = "exact" counts mice by class and takes no steps, but the Mesa model, the viewer, '
    'calibration and studies follow each mouse step by step. Set run.method = "steps".'
)


def check_supported(model: Model) -> None:
    """Raise InputError if the model has several cells, follows individual mice or sets a step."""
    scenario, record, cells = model.scenario, model.scenario.record, model.landscape.cells
    or_steps = 'or set run.method = "steps".'
    if cells > 1:
        raise InputError(
            f'run.method = "exact" is for one cell, and this map has {cells:,}. Give '
            f"space.cells = [1, 1] and a number for habitat.capacity, {or_steps}"
        )
    of_individuals = {
        "[trapping]": scenario.trapping,
        "record.transmissions": record.transmissions,
        "record.mice_at": record.mice_at,
        "record.tracks": record.tracks,
    }
    if asked := " and ".join(key for key, value in of_individuals.items() if value):
        raise InputError(
            'run.method = "exact" counts mice by class, and cannot follow individual mice for '
            f"{asked}. Remove {asked}, {or_steps}"
        )
    if scenario.run.step:
        raise InputError(f'run.method = "exact" takes no steps. Remove run.step, {or_steps}')


def expected_events(model: Model, mice: float) -> float:
    """Return a rough upper estimate of the events in one replicate with this many mice."""
    arrivals = model.biology.rates[:, Process.IMMIGRATION].sum() * model.mice_per_density
    return float(mice * estimate_rate_bounds(model).total + arrivals) * model.scenario.run.duration


def work_of_an_event(model: Model) -> float:
    """Return the cost of one event in mouse-steps. It grows with the number of classes."""
    return 2 + len(model.classes) / 2
