"""Simulate the El Niño-like index of the preset river_el_nino. It is no observation or forecast.

    python examples/make_el_nino.py abm/scenario/presets/simulated_el_nino.csv

The index is a damped oscillator driven by noise, x(m) = 2ρ cos(2π/P) x(m − 1) − ρ² x(m − 2) + ε,
skewed so that warm events are the stronger ones. All its parameters are assumed.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

FIRST_YEAR, YEARS = 2101, 30  # far from any year that could be taken for data
PERIOD, MEMORY = 44, 60  # months
SKEW, STANDARD_DEVIATION, SEED = 0.12, 0.85, 0
HEADER = "# Simulated by examples/make_el_nino.py; not an observation.\nyear,month,index\n"


def series_text() -> str:
    kept = np.exp(-1 / MEMORY)
    kicks = np.random.default_rng(SEED).normal(size=2 * 12 * YEARS)
    path = lfilter([1], [1, -2 * kept * np.cos(2 * np.pi / PERIOD), kept**2], kicks)[-12 * YEARS :]
    skewed = path + SKEW * path**2 / path.std()
    index = STANDARD_DEVIATION * (skewed - skewed.mean()) / skewed.std()
    rows = (f"{FIRST_YEAR + m // 12},{m % 12 + 1},{value:.2f}\n" for m, value in enumerate(index))
    return HEADER + "".join(rows)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(series_text(), encoding="utf-8")
