"""The sources' equations, solved with SciPy alone. Nothing here may come from hantasim.

`solution` gives the value behind each check of the kind "independent solution", under the name of
its quantity.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh
from scipy.sparse.linalg import spsolve

TIGHT = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}


def ak_refugium():
    """Abramson and Kenkre (2002), on 400 cells of width 1 between walls."""
    a, b, c, cells = 0.1, 1, 0.5, 400
    difference = sparse.diags([-1.0, 1.0], [0, 1], shape=(cells - 1, cells))
    diffusion = -20 * (difference.T @ difference)

    def logistic(growth, crowding, density):
        """Solve D u″ + u (growth − crowding · u) = 0 by Newton's method, from above."""
        for _ in range(20):
            residual = diffusion @ density + density * (growth - crowding * density)
            jacobian = diffusion + sparse.diags(growth - 2 * crowding * density)
            density = density - spsolve(jacobian.tocsc(), residual)
        assert np.abs(residual).max() < 1e-9
        return density

    def healthy(width):
        """Return M = S + I, which infection leaves as it is, and the mortality."""
        capacity, first = np.full(cells, 18.0), (cells - width) // 2
        capacity[first : first + width] = 30
        total = logistic(b - c, 1 / capacity, np.full(cells, 15.0))
        return total, c + total / capacity

    def r0(width):
        total, mortality = healthy(width)
        return eigvalsh(np.diag(a * total), np.diag(mortality) - diffusion.toarray())[-1]

    total, mortality = healthy(100)
    infectious = logistic(a * total - mortality, a, total)
    susceptible = total - infectious
    return {
        "S at the centre": susceptible[200],
        "I at the centre": infectious[200],
        "S on average": susceptible.mean(),
        "I on average": infectious.mean(),
        "I in the first cell outside": infectious[250],
        "R0 of a refugium 6 wide": r0(6),
        "R0 of a refugium 10 wide": r0(10),
        "Smallest refugium, from 7 to 10": next(w for w in range(1, cells) if r0(w) > 1),
    }


def allen_equilibrium():
    """Allen et al. (2006), at K = 1000. Each state is a pair: males, females."""
    a, b, onset, capacity, recovery = 0.01, 4, 4, 1000, np.array([0.5, 1])
    contact = np.array([[0.01, 0.002], [0.002, 0.002]])

    def change(_, flat):
        s, e, i, r = flat.reshape(4, 2)
        males, females = s + e + i + r
        births = 2 * b * males * females / (males + females)
        death, cases = a + (b / 2 - a) * (males + females) / capacity, s * (contact @ i)
        flows = [births / 2 - cases, cases - onset * e, onset * e - recovery * i, recovery * i]
        return np.ravel(flows) - death * flat

    end = solve_ivp(change, (0, 200), [490, 490, 0, 0, 10, 10, 0, 0], **TIGHT).y[:, -1]
    states = ("Susceptible", "Exposed", "Infectious", "Recovered")
    names = [f"{state} {sex}" for state in states for sex in ("males", "females")]
    return dict(zip(names, end, strict=True))


def _torre(capacity, total, infectious, times):
    """Solve Torre et al. (2019) for I at some times, in logarithms to resolve the deep troughs."""
    a, b, c = 0.8, 5, 1

    def change(time, state):
        mice, crowding = state[0], state[0] / capacity(time)
        return mice * (b - c - crowding), a * (mice - np.exp(state[1])) - c - crowding

    start = [total, np.log(infectious)]
    return np.exp(solve_ivp(change, (0, times[-1]), start, t_eval=times, **TIGHT).y[1])


def _torre_cycle(amplitude, frequency, cycles):
    """Return K and I over the last of some cycles."""

    def capacity(time):
        return 3 * (1 + amplitude * np.cos(frequency * time))

    times = np.linspace(cycles - 1, cycles, 40_001) * 2 * np.pi / frequency
    return capacity(times), _torre(capacity, 4 * capacity(0), 0.4 * capacity(0), times)


def torre_step():
    times = np.linspace(0, 30, 30_001)

    def half_way(initial):
        infectious = _torre(lambda _: 2, 4, initial, times)
        rising = slice(infectious.argmin(), np.argmax(infectious > 1))
        return np.interp(0.875, infectious[rising], times[rising])

    return {f"Time to I = 0.875 from {start:g}": half_way(start) for start in (1e-3, 1e-6, 1e-12)}


def torre_modulated():
    capacity, infectious = _torre_cycle(0.8, 0.1571, cycles=3)
    down, up = np.flatnonzero(np.diff(infectious > 1))

    def crossing(index):
        before, after = infectious[index : index + 2]
        return capacity[index] + np.diff(capacity)[index] * (1 - before) / (after - before)

    return {
        "Peak of I": infectious.max(),
        "Least I": infectious.min(),
        "K where I passes 1 upward": crossing(up),
        "K where I passes 1 downward": crossing(down),
    }


def torre_regimes():
    return {
        "Least I, K above K_c": _torre_cycle(0.4, 2 * np.pi / 40, cycles=2)[1].min(),
        "Peak of I, period 0.25": _torre_cycle(0.8, 2 * np.pi / 0.25, cycles=40)[1].max(),
    }


SOLVERS = (ak_refugium, allen_equilibrium, torre_step, torre_modulated, torre_regimes)


@cache
def solution(result):
    return next((solver() for solver in SOLVERS if solver.__name__ == result), {})
