import numpy as np
from scipy.optimize import lsq_linear

from experiments.trapping.movement.optimisation import fisher_scoring


def test_each_problem_reaches_the_optimum_that_scipy_finds_within_its_bounds():
    generator = np.random.default_rng(0)
    matrices = generator.normal(size=(200, 6, 1)) + 0.4 * generator.normal(size=(200, 6, 4))
    targets = 3 * generator.normal(size=(200, 6))

    def objective(points, rows):
        matrix = matrices[rows]
        misfit = np.einsum("pij,pj->pi", matrix, points) - targets[rows]
        gradient = np.einsum("pij,pi->pj", matrix, misfit)
        return np.sum(misfit**2, axis=1) / 2, gradient, matrix.swapaxes(1, 2) @ matrix

    bounds = np.array([(-1, 1), (0, 5), (-2, 0.5), (0.3, 0.3)])
    points, losses = fisher_scoring(objective, np.zeros((200, 4)), bounds, tolerance=1e-10)
    expected = [
        lsq_linear(matrix[:, :3], target - 0.3 * matrix[:, 3], bounds[:3].T, method="bvls").cost
        for matrix, target in zip(matrices, targets, strict=True)
    ]
    np.testing.assert_allclose(losses, expected, atol=1e-6)
    assert (points[:, 3] == 0.3).all()
