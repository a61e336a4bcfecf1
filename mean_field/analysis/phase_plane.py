"""The phase plane of the total density M and the infectious density I, for an SI model."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import root

from abm.errors import InputError
from abm.scenario.loading import Source
from mean_field.analysis.snapshot import Snapshot, finite_numbers
from mean_field.analysis.thresholds import disease_free_state, infection_snapshot
from mean_field.equations.balance import derivative
from mean_field.equations.state import Array

POINTS = 101
MOST_FIXED_POINTS = 4  # two conics that meet in more points share a line
AXES = ["total", "infectious"]


def nullclines(
    scenario: Source,
    *,
    total: ArrayLike | None = None,
    infectious: ArrayLike | None = None,
    at: float | None = None,
) -> xr.Dataset:
    """Return the phase plane of a uniform scenario that has only susceptible and infectious mice.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        total: The values of M at which to give it. By default, 101 from 0 to 1.5 times the
            disease-free density.
        infectious: The values of I, with the same default.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.

    Returns:
        `infectious_nullcline` [branch, total]: the I at which İ = 0, NaN where there is none;
        `total_nullcline` [branch, infectious]: the M at which Ṁ = 0; the flow, as `total_change`
        and `infectious_change`; each `fixed_point` [point, axis], even with negative densities;
        its `jacobian` [point, axis, by], and whether it is `stable`.
    """
    snapshot = infection_snapshot(scenario, at)
    if len(snapshot.rows) != 2 or snapshot.grid.size > 1:
        raise InputError(
            "Nullclines need a plane: a uniform habitat, and only susceptible and infectious mice. "
            "Leave out stages, sexes, types, dispersal, species, other states, the reservoir, "
            "patches and habitat.preference, or use `analyze`."
        )
    if not all(factor.linear for event in snapshot.equations.events for factor in event.law):
        raise InputError(
            "Nullclines need mass action. Leave out infection.contact_exponent and "
            "habitat.crowding_on_births, or use `analyze`."
        )
    scale = float(disease_free_state(snapshot.without_imports()).sum()) or 1.0
    totals, cases = (
        np.linspace(0, 1.5 * scale, POINTS) if given is None else finite_numbers(name, given)
        for name, given in zip(AXES, (total, infectious), strict=True)
    )
    samples = scale * np.array([[-1.0], [0.0], [1.0]])
    points = _fixed_points(snapshot, scale)
    if len(points) > MOST_FIXED_POINTS:
        raise InputError(
            "The fixed points of this scenario form a line, as in a closed population. Give "
            "population.birth_rate, population.death_rate and a finite habitat.capacity."
        )
    jacobians = np.array([_jacobian(snapshot, point) for point in points]).reshape(-1, 2, 2)
    flow = _flow(snapshot, totals[None, :], cases[:, None])
    infectious_nullcline = scale * _parabola_roots(_flow(snapshot, totals, samples)[1])
    total_nullcline = scale * _parabola_roots(_flow(snapshot, samples, cases)[0])
    return xr.Dataset(
        {
            "infectious_nullcline": (("branch", "total"), infectious_nullcline),
            "total_nullcline": (("branch", "infectious"), total_nullcline),
            "total_change": (("infectious", "total"), flow[0]),
            "infectious_change": (("infectious", "total"), flow[1]),
            "fixed_point": (("point", "axis"), points),
            "jacobian": (("point", "axis", "by"), jacobians),
            "stable": ("point", np.linalg.eigvals(jacobians).real.max(1) < 0),
        },
        {"total": totals, "infectious": cases, "axis": AXES, "by": AXES},
    )


def _flow(snapshot: Snapshot, total: Any, infectious: Any) -> Array:
    """Return the time derivatives of the total density and of the infectious density."""
    state = np.array(np.broadcast_arrays(total - infectious, infectious))
    change = snapshot.change(state.reshape(2, -1, 1, 1)).reshape(state.shape)
    return np.array([change.sum(0), change[1]])


def _jacobian(snapshot: Snapshot, point: Array) -> Array:
    """Return the 2 × 2 Jacobian of the flow at a point (M, I)."""
    return derivative(lambda points: _flow(snapshot, *points), point[:, None], np.eye(2))


def _parabola_roots(values: Array) -> Array:
    """Return the real roots of parabolas, given their values at −1, 0 and 1; NaN where missing.

    The flow is quadratic, because an event involves at most two mice.
    """
    a, b, c = (values[0] + values[2]) / 2 - values[1], (values[2] - values[0]) / 2, values[1]
    a = np.where(np.abs(a) > 1e-12 * np.abs(values).max(0), a, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        half = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        roots = np.array([c / half, half / a])
    return np.where(np.isfinite(roots), roots, np.nan)


def _fixed_points(snapshot: Snapshot, scale: float) -> Array:
    """Return the distinct fixed points (M, I), found from a grid of first guesses."""
    points, jacobian = list[Array](), partial(_jacobian, snapshot)
    for guess in product(scale * np.array([-30, -1, -0.01, 0.3, 1, 30]), repeat=2):
        point = root(lambda x: _flow(snapshot, *x), guess, jac=jacobian, tol=1e-13).x
        steady = np.abs(_flow(snapshot, *point)).max() < 1e-10 * scale * snapshot.rates.max()
        if steady and not any(np.allclose(point, other, atol=1e-5 * scale) for other in points):
            points.append(np.where(np.abs(point) < 1e-10 * scale, 0.0, point))
    points.sort(key=lambda point: tuple((point / scale).round(6)))
    return np.array(points).reshape(-1, 2)
