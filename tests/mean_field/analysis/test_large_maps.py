"""The iterative methods of large maps, against direct ones and against the equations."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from abm import load_scenario
from mean_field import analyze, r0
from mean_field.analysis import equilibria, linear_solvers
from mean_field.analysis.linear_solvers import transport_inverse
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import NextGeneration
from mean_field.equations.balance import COMPLEX_STEP
from mean_field.notes import MeanFieldNote


@pytest.fixture
def lakes(tmp_path):
    """2,200 cells of random capacity, a tenth of them no habitat, with home ranges."""
    random = np.random.default_rng(0)
    capacity = random.lognormal(3, 0.5, (11, 8)) * (random.random((11, 8)) > 0.1)
    np.save(tmp_path / "land.npy", np.kron(capacity, np.ones((5, 5))))
    land = {
        "space": {"cells": [40, 55], "cell_size": 25, "sites_per_cell": 1},
        "habitat": {"capacity": str(tmp_path / "land.npy")},
        "initial": {"prevalence": 0.1},
        "forcing": [],
    }
    return lambda changes=None: load_scenario(load_scenario("river_refugia", land), changes)


def snapshot_of(scenario):
    return Snapshot.of(freeze_forcing(scenario, None))


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize("hop_rate", [0.01, 3, 1e5])
def test_the_inverse_of_transport_meets_its_tolerance(lakes, boundary, hop_rate):
    snapshot, random = snapshot_of(lakes({"space.boundary": boundary})), np.random.default_rng(1)
    grid, transport = snapshot.grid, snapshot.transport
    transport.hop_rate[0] = hop_rate
    loss = random.uniform(0.05, 1, grid.size)
    time = random.random((2, grid.size)) * grid.habitat.ravel()
    entering = time @ (sparse.diags_array(loss) - hop_rate * transport.laplacian(0))
    solve = transport_inverse(transport, 0, snapshot.rates, loss, 1e-10)
    assert solve(entering) == approx(time, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [{}, {"movement.patch_exchange": 0.1, "infection.vertical_transmission": 0.2}],
)
def test_the_linearised_equations_are_the_derivative(lakes, changes):
    snapshot, random = snapshot_of(lakes(changes)), np.random.default_rng(2)
    shape = (2, len(snapshot.grid.rows), 1, *snapshot.grid.shape)
    state, direction = random.random(shape) * snapshot.grid.habitat
    exact = snapshot.change(state + 1j * COMPLEX_STEP * direction).imag / COMPLEX_STEP
    np.testing.assert_allclose(snapshot.linearised(state)(direction), exact, atol=1e-12)


@pytest.mark.parametrize("changes", [{}, {"population.immigration_rate": 0.02}])
def test_r0_is_1_at_the_critical_capacity_whether_or_not_it_is_in_proportion(lakes, changes):
    snapshot, analysis = snapshot_of(lakes(changes)), analyze(lakes(changes))
    critical = snapshot.with_capacity(analysis.critical_factor)
    radius = NextGeneration(critical, equilibria.find_disease_free(critical)).radius
    assert radius == approx(1, rel=1e-6)
    assert (analysis.critical_factor == approx(1 / r0(lakes(changes)))) == (not changes)


def test_steps_that_do_not_converge_give_a_note_and_no_number(lakes, monkeypatch):
    monkeypatch.setattr(linear_solvers.linalg, "gcrotmk", lambda _, given, **__: (0 * given, 1))
    monkeypatch.setattr(equilibria, "ROUNDS", 1)
    analysis = analyze(lakes())
    assert (analysis.r0, analysis.disease_free, analysis.endemic) == (None, None, None)
    assert str(MeanFieldNote.NO_DISEASE_FREE_STATE()) in analysis.notes
