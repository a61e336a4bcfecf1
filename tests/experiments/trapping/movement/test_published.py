import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from tests.experiments.trapping.walkers import grid

LAGS = np.array([1, 2, 3, 5, 8, 12])


def curve():
    """The MSD of σ = 30 m and D = 200 m²/day, summed over all pairs of traps of a 90 m grid."""
    points = grid()[["x", "y"]].to_numpy()
    squares = ((points[:, np.newaxis] - points) ** 2).sum(axis=-1).ravel()
    unconfined = 4 * 30**2 * (1 - np.exp(-200 * LAGS / 30**2))
    msd = [np.average(squares, weights=np.exp(-squares / value)) for value in unconfined]
    return pd.DataFrame({"Lag (days)": LAGS, "MSD (m²)": msd})


def test_a_curve_is_corrected_for_its_grid(quick_fit):
    estimates = quick_fit(curve(), grid_size=90, spacing=10).pooled
    assert estimates.home_sigma.estimate == pytest.approx(30, rel=1e-3)
    assert estimates.diffusion.estimate == pytest.approx(200, rel=1e-3)


def test_intervals_follow_the_standard_errors(quick_fit):
    narrow, wide = (
        quick_fit(curve().assign(se=se), grid_size=90, spacing=10, resamples=60).pooled.home_sigma
        for se in (5, 10)
    )
    assert wide.low < narrow.low < 30 < narrow.high < wide.high
    assert wide.high - wide.low == pytest.approx(2 * (narrow.high - narrow.low), rel=0.05)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (curve(), {}, "--grid-size"),
        (curve(), {"grid_size": 20}, "at random"),
        (curve()[:3], {"grid_size": 90}, "has 3 lags"),
        (-curve(), {"grid_size": 90}, "above zero"),
        (curve(), {"diffusion": 3}, "not both"),
        (None, {"diffusion": 3}, "one of --home-sigma"),
        (None, {"diffusion": -3, "box_width": 5}, "--diffusion is -3"),
    ],
)
def test_invalid_published_input_is_refused(quick_fit, table, options, message):
    with pytest.raises(InputError, match=message):
        quick_fit(table, **options)


@pytest.mark.parametrize("size", [{"home_sigma": 20}, {"box_width": 69.28}, {"range_area": 7529}])
def test_each_measure_of_range_size_gives_the_same_sigma(quick_fit, size):
    movement = quick_fit(diffusion=100, **size).movement
    assert movement == {"diffusion": 100, "home_sigma": 20, "home_drift": 0}
