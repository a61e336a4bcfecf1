"""The fast likelihood against a plain one, which follows each mouse night by night."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

from experiments.trapping.population.density.histories import capture_histories
from experiments.trapping.population.density.likelihood import ScrLikelihood, detection_class
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.open_population import Mice, Site, schedule, square_grid
from tests.experiments.trapping.population.density.surveys import simulate


def uneven_histories(g0, sigma):
    """Scattered traps, an effort that differs by trap and night, and deaths in the traps."""
    generator = np.random.default_rng(3)
    traps = square_grid(6)
    traps[["x", "y"]] += generator.normal(0, 2, (36, 2))
    mice = Mice(density=4000 / sigma**2, g0=g0, sigma=sigma, trap_response=3, trap_deaths=0.1)
    survey = simulate(mice, Site(traps, schedule(2, nights=5)))
    assert survey.captures["removed"].any()
    sessions = []
    for session in trapping_sessions(survey):
        effort = generator.choice([0, 0.5, 1, 2], session.effort.shape)
        rows = survey.captures.iloc[session.captures]
        used = np.searchsorted(session.days, rows["day"]), rows["place"]
        effort[used] = np.maximum(effort[used], 0.5)
        sessions.append(replace(session, effort=effort))
    return capture_histories(survey, sessions)


def plain_likelihood(histories, g0, sigma, response, buffer):
    """Return the log likelihood, but for the log of each capture's effort, and the areas."""
    (traps,) = (layout.points for layout in histories.layouts.values())
    step = sigma / 8
    axis = np.arange(traps.min() - buffer, traps.max() + buffer, step)
    distances = cdist(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), traps)
    shape = np.exp(-(distances[distances.min(axis=1) < buffer] ** 2) / (2 * sigma**2))
    new, known = (-np.log1p(-chance * shape) for chance in (g0, expit(logit(g0) + response)))
    seen = [1 - np.exp(-new @ period.effort.sum(axis=0)) for period in histories.periods]
    total = 0.0
    for (period, _), rows in histories.captures.groupby(["period", "mouse"]):
        hazards, chance, captures = new.copy(), 1.0, rows.set_index("night")
        for night, effort in enumerate(histories.periods[period].effort):
            hazard = hazards @ effort
            if night not in captures.index:
                chance = chance * np.exp(-hazard)
                continue
            trap = captures["place"][night]
            chance = chance * -np.expm1(-hazard) * hazards[:, trap] / hazard
            hazards[:, trap] = known[:, trap]
            if captures["removed"][night]:
                break
        total += np.log(chance.sum() / seen[period].sum())
    return total, np.sum(seen, axis=1) * step**2 / 1e4


@pytest.mark.parametrize(
    ("g0", "sigma", "response", "buffer"),
    [
        (0.1, 12, None, 48),
        (0.1, 12, 1.5, 48),
        (0.5, 25, -1, 100),
        (0.6, 5, 1, 20),
        (0.1, 12, 1, 18),
    ],
)
def test_the_likelihood_matches_a_direct_calculation(g0, sigma, response, buffer):
    histories = uneven_histories(g0, sigma)
    mice = detection_class(histories, np.ones(len(histories)))
    parameters = np.array([logit(g0), np.log(sigma), *([response] if response else [])])
    value, _, areas = ScrLikelihood(histories, [mice], [sigma], buffer)(parameters)
    expected, expected_areas = plain_likelihood(histories, g0, sigma, response or 0, buffer)
    tolerance = 1e-3 if buffer >= 4 * sigma else 5e-3  # Both masks are rough at a cut edge.
    assert value == pytest.approx(expected, abs=tolerance * len(histories))
    assert areas[0, 0] == pytest.approx(expected_areas, rel=tolerance)


def test_the_derivatives_match_finite_differences():
    histories = uneven_histories(0.2, 12)
    female = np.random.default_rng(0).choice([0, 0.4, 1], len(histories))
    classes = [detection_class(histories, share) for share in (female, 1 - female)]
    likelihood = ScrLikelihood(histories, classes, [10, 14], None)
    parameters = np.array([-1, np.log(10), -2, np.log(14), 0.7])
    _, scores, areas = likelihood(parameters)
    slopes = approx_fprime(parameters, lambda moved: likelihood(moved)[0], 1e-6)
    assert scores.sum(axis=1) == pytest.approx(slopes, abs=2e-3)
    slopes = approx_fprime(parameters, lambda moved: likelihood(moved)[2][:, 0, 0], 1e-6)
    assert areas[:, 1:, 0] == pytest.approx(slopes, abs=1e-5)
