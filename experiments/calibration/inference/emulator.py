"""An emulator of the mean and SD of each statistic, as smooth functions of the parameters.

The mean is the average of a few small neural networks, each trained with one fold of the
simulations held out. The SDs and correlations come from the held-out residuals, so they include the
emulator's own error: few simulations give a wide posterior.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Floats = NDArray[np.floating[Any]]  # single precision saves time, but varies by processor

NETWORKS = 5
HIDDEN_UNITS = 24
ITERATIONS = 250
PENALTIES = (30.0, 0.1, 2.0, 0.0, 0.5)  # ridge penalties, one for each field of `Network`
VARIANCE_PENALTY = 15.0
MIN_SD = 0.25  # standard units; a statistic may vary in the field though not in simulations


class Network(NamedTuple):
    """A neural network with one hidden layer of tanh units, plus a linear term."""

    hidden_weights: Floats
    hidden_bias: Floats
    output_weights: Floats
    output_bias: Floats
    linear_weights: Floats

    def __call__(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the network's outputs, and the activations of its hidden units."""
        hidden = np.tanh(inputs @ self.hidden_weights + self.hidden_bias)
        outputs = hidden @ self.output_weights + self.output_bias + inputs @ self.linear_weights
        return outputs, hidden


@dataclass(frozen=True)
class Emulator:
    """Predicts the mean and the standard deviation of each statistic from the parameters."""

    inputs: tuple[Floats, Floats]  # the centre and scale that standardise the parameters
    outputs: tuple[Floats, Floats]  # the same for the statistics
    networks: list[Network]
    variance: Floats  # coefficients of the log residual variance, as [feature, statistic]
    correlation: Floats  # the correlation matrix of the standardised residuals
    effective_size: float  # the effective number of simulations behind that matrix

    def residuals(self, parameters: Floats, statistics: Floats) -> tuple[Floats, Floats]:
        """Return the statistics minus their predicted means, and their SDs, in standard units."""
        inputs = ((parameters - self.inputs[0]) / self.inputs[1]).astype(np.float32)
        means, hidden = zip(*(network(inputs) for network in self.networks), strict=True)
        residuals = (statistics - self.outputs[0]) / self.outputs[1] - np.mean(means, 0)
        return residuals, _bounded_sd(_variance_features(inputs, hidden[0]) @ self.variance)


def fit_emulator(
    parameters: Floats, statistics: Floats, weights: Floats, generator: np.random.Generator
) -> Emulator:
    """Fit an emulator by weighted regression. Each array has a row for each simulation."""
    rows, shares = len(parameters), weights / weights.sum()
    centre = shares @ parameters
    inputs = centre, np.sqrt(shares @ (parameters - centre) ** 2) + 1e-9
    x, root = (parameters - inputs[0]) / inputs[1], np.sqrt(shares)[:, None]
    centred = statistics - shares @ statistics
    linear_errors = root * centred - root * x @ np.linalg.lstsq(root * x, root * centred)[0]
    outputs = shares @ statistics, np.sqrt((linear_errors**2).sum(0)) + 1e-6
    y, fold = centred / outputs[1], np.arange(rows) % NETWORKS

    networks, errors = [], np.zeros_like(y)
    for number in range(NETWORKS):
        used = fold != number
        networks.append(_train_network(x[used], y[used], weights[used], generator))
        errors[~used] = y[~used] - networks[-1](x[~used])[0]
    features = _variance_features(x, networks[0](x)[1])
    variance = _fit_variance(features, errors, weights)
    standard = root * errors / _bounded_sd(features @ variance)
    correlation = standard.T @ standard
    return Emulator(inputs, outputs, networks, variance, correlation, 1 / (shares @ shares))


def _train_network(
    x: Floats, y: Floats, weights: Floats, generator: np.random.Generator
) -> Network:
    """Fit a network by weighted least squares with ridge penalties, using L-BFGS."""
    x, y, weights = (array.astype(np.float32) for array in (x, y, weights[:, None]))
    inputs, units, outputs = x.shape[1], HIDDEN_UNITS, y.shape[1]
    shapes = [(inputs, units), (units,), (units, outputs), (outputs,), (inputs, outputs)]
    sizes = [int(np.prod(shape)) for shape in shapes]
    penalty = np.repeat(PENALTIES, sizes)

    def as_network(flat: Floats) -> Network:
        parts = np.split(flat.astype(np.float32), np.cumsum(sizes)[:-1])
        return Network(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))

    def loss(flat: Floats) -> tuple[float, Floats]:
        """Return the penalised squared error of the flattened weights, and its gradient."""
        network = as_network(flat)
        fitted, hidden = network(x)
        output_error = weights * (fitted - y)
        hidden_error = output_error @ network.output_weights.T * (1 - hidden**2)
        gradients = [x.T @ hidden_error, hidden_error.sum(0), hidden.T @ output_error]
        gradients += [output_error.sum(0), x.T @ output_error]
        value = np.sum(output_error * (fitted - y), dtype=np.float64) + penalty @ flat**2
        return float(value) / 2, np.concatenate(gradients, axis=None) + penalty * flat

    start = generator.normal(0, 0.2, sum(sizes))
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS})
    return as_network(best.x)


def _variance_features(inputs: Floats, hidden: Floats) -> Floats:
    """Return the design matrix of the variance regression: a constant, inputs and hidden units."""
    return np.column_stack([np.ones(len(inputs)), inputs, hidden])


def _bounded_sd(log_variance: Floats) -> Floats:
    """Convert a log variance to a standard deviation, clipped at both ends."""
    return np.maximum(np.exp(np.minimum(log_variance, 6) / 2), MIN_SD)


def _fit_variance(features: Floats, errors: Floats, weights: Floats) -> Floats:
    """Return the coefficients of a ridge gamma regression of squared errors, by Fisher scoring."""
    penalty = VARIANCE_PENALTY * np.diag(np.arange(features.shape[1]) > 0)
    weighted = features.T * weights
    hat = np.linalg.solve(weighted @ features + penalty, weighted)
    squares = errors**2 + MIN_SD**2 / 4
    slopes = np.zeros((features.shape[1], errors.shape[1]))
    slopes[0] = np.log(np.average(squares, 0, weights))
    for _ in range(20):
        logs = features @ slopes
        slopes += (hat @ (logs + np.minimum(squares * np.exp(-logs), 30) - 1) - slopes) / 2
    return slopes
