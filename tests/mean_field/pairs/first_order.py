"""The pair equations without their closure, which are exact up to terms in 1/scale².

They take J and Q on the uncorrected mean field. No approximation can hide a mistake in those terms,
so the tests compare this form with exact solutions too.
"""

import numpy as np

from mean_field.equations.state import NEGLIGIBLE
from mean_field.pairs.equations import Flows, Neighbours, PairEquations
from mean_field.pairs.solver import PairSolver


class FirstOrderEquations(PairEquations):
    plain = None  # the uncorrected densities, about which the equations are expanded

    def flows(self, density, pairs, rates):
        self._with_pairs = self._plain_flows(pairs, rates)
        return self._plain_flows(0 * pairs, rates)

    def mean_change(self, density, flows, rates):
        change, infections = super().mean_change(self.plain, self._with_pairs, rates)
        correction = density - self.plain
        events = flows.rates * correction + flows.response @ correction
        change += np.einsum("eta,ea->t", self._net, events)
        return change, infections + np.vdot(self._infections, events)

    def drift_and_source(self, density, flows):
        return super().drift_and_source(self.plain, flows)

    def _plain_flows(self, pairs, rates):
        plain, present = self.plain, self.plain > NEGLIGIBLE
        neighbours = Neighbours(plain, pairs * np.outer(present, present))
        mean, slope = self._local_rates(neighbours, rates)
        meetings = slope * np.outer(plain, plain) * self.one_mouse
        departures = self.transport.uniform_departure_rate(rates)
        return Flows(mean, slope * plain[:, None], meetings, departures)


class FirstOrderSolver(PairSolver):
    def _use(self, equations):
        super()._use(FirstOrderEquations(equations.model))

    def _change(self, values, by_zone):
        self.equations.plain = self._unpack(values)[1]
        return super()._change(values, by_zone)
