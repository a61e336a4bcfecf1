"""The colour scale, the still maps and the animation."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

import abm
import experiments
import mean_field
from abm.display.style import INFECTION_MAP
from experiments.presentation.figures.maps import (
    TOO_FAINT,
    ColourScale,
    side_by_side_figure,
    snapshots_figure,
)
from tests.report_checks import check_figures

REFUGE = np.pad(np.ones((2, 2)), 9)
SMALL = {"space.cells": [20, 36], "habitat.patches.1": None, "run.duration": 90}


def test_the_scale_stays_linear_while_no_map_is_faint():
    maps = [50 * REFUGE, 20 * REFUGE, 0 * REFUGE, np.nan * REFUGE]
    assert ColourScale(50).stretched_for(maps) == ColourScale(50)


@pytest.mark.parametrize("top", [3e-4, 1, 70, 2e6])
@pytest.mark.parametrize("share", [0.2, 0.03, 1e-3, 2e-4])
def test_a_faint_map_gets_a_clear_colour_and_the_scale_then_stays_fixed(top, share):
    scale = ColourScale(top).stretched_for([top * REFUGE, share * top * REFUGE])
    none, faint, full = scale.norm(np.array([0, share * top, top]))
    assert (none, full) == pytest.approx((0, 1))
    assert TOO_FAINT < faint < 0.7
    assert (
        scale.stretched_for([top * REFUGE])
        == scale.stretched_for([0.9 * share * top * REFUGE])
        == scale
    )


def test_the_reports_maps_show_a_dry_year_and_their_colour_bar_matches_them():
    small = {"space.cells": [20, 36], "habitat.patches.1": None, "run.duration": 60}
    results = abm.simulate(abm.load_scenario("river_refugia", small))
    results["map"][:] = np.reshape([40, 0.1, 0], (1, 3, 1, 1, 1))
    figure = snapshots_figure(results)
    good, dry, gone = (axis.images[0] for axis in figure.axes[1:4])
    assert dry.norm(0.1) > TOO_FAINT
    bar = gone.colorbar
    assert bar.ax.get_xlabel().endswith("log scale")
    marked = [float(label.get_text()) for label in bar.ax.get_xticklabels()]
    assert marked[0] == 0 and len(marked) >= 4
    along = (bar.ax.transData - bar.ax.transAxes).transform([(value, 0) for value in marked])[:, 0]
    for image in (good, dry, gone):
        np.testing.assert_allclose(image.norm(np.array(marked)), along, atol=1e-9)


@pytest.mark.parametrize("cells", [[12, 16], [10, 16], [4, 24], [12, 1]], ids=str)
def test_titles_and_labels_stay_apart_on_tall_and_on_narrow_land(cells):
    changes = {"space.cells": cells, "habitat.patches": [], "initial": {"prevalence": 0.3}}
    changes |= {"run.duration": 10, "run.start_date": "2024-12-25"}
    results = abm.simulate(abm.load_scenario("home_ranges", changes))
    check_figures(enumerate([side_by_side_figure(results, results), snapshots_figure(results)]))


def frames_of(gif):
    return [np.asarray(f.convert("RGB"), int) for f in ImageSequence.Iterator(Image.open(gif))]


def test_each_frame_shows_its_map_on_one_scale():
    results = abm.simulate(abm.load_scenario("river_refugia", SMALL | {"name": r"$\oops{$"}))
    levels = [0.0, 1.0, 2.0, 4.0]
    results["map"][:] = np.reshape(levels, (1, 4, 1, 1, 1))
    gif = experiments.animate(results, fps=5)
    assert Image.open(io.BytesIO(gif)).info["duration"] == 200
    for frame, level in zip(frames_of(io.BytesIO(gif)), levels, strict=True):
        assert frame[0, 0].tolist() == [255, 255, 255]
        expected = INFECTION_MAP(level / 4, bytes=True)[:3]
        assert (abs(frame - expected).max(-1) <= 8).sum() > 50_000  # 8: the rounding to a palette


def test_no_infection_a_dry_year_and_a_good_year_get_distinct_colours():
    results = abm.simulate(abm.load_scenario("river_refugia", SMALL))
    results["map"][:] = np.reshape([0, 0.05, 1, 50], (1, 4, 1, 1, 1))
    frames = frames_of(io.BytesIO(experiments.animate(results)))
    on_map = abs(frames[-1] - frames[0]).sum(-1) > 300
    lightness = [np.median(frame[on_map].mean(-1)) for frame in frames]
    assert (np.diff(lightness) < -30).all()  # of 255; on a linear scale, the first two are equal


def test_a_one_dimensional_mean_field_can_be_animated():
    results = mean_field.solve(abm.load_scenario("ak_refugium", {"run.duration": 4}))
    assert len(frames_of(io.BytesIO(experiments.animate(results, state="all")))) == 3


def test_the_command_adds_the_gif_to_a_runs_folder_and_removes_nothing(hantasim):
    Path("small.toml").write_text(abm.load_scenario("river_refugia", SMALL).to_toml(), "utf-8")
    assert hantasim("run", "small.toml", "--out", "ran", "--no-report").code == 0
    before = set(Path("ran").iterdir())
    assert len(frames_of(hantasim("animate", "ran", "--json").json["animation"])) == 4
    for options, message in [
        ([], "--force"),
        (["--state", "infected"], "Did you mean 'infectious'"),
        (["--replicate", 1], "0 to 0"),
        (["--fps", 0], "frames a second"),
    ]:
        outcome = hantasim("animate", "ran", *options)
        assert outcome.code == 2
        assert message in outcome.err
    assert hantasim("animate", "ran", "--force").code == 0
    assert set(Path("ran").iterdir()) == before | {Path("ran/animation.gif")}


def test_results_without_maps_are_refused():
    with pytest.raises(abm.InputError, match="no maps"):
        experiments.animate(mean_field.solve("ak_endemic"))
