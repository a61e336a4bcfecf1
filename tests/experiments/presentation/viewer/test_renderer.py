import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import AxesImage
from PIL import Image

import abm
from experiments.presentation.figures.maps import TOO_FAINT
from experiments.presentation.viewer import scene as scenes
from experiments.presentation.viewer.renderer import CellImage, FrameRenderer
from experiments.presentation.viewer.scene import BothModels, Scene, SceneOptions

SMALL = {"space.cells": [13, 37], "run.duration": 60, "habitat.patches.1": None}


def on_canvas(renderer):
    return np.array(renderer.figure.canvas.buffer_rgba(), int)[..., :3]


def infection_maps(renderer):
    return [axis.images[0] for axis in renderer.figure.axes if "Infection" in axis.get_title()]


def test_cached_panels_match_a_full_redraw_after_a_change_of_scale():
    scene = Scene(SceneOptions(abm.load_scenario("river_refugia", SMALL)))
    frame, renderer = scene.frame(), FrameRenderer(scene)
    renderer.draw(frame)
    before = on_canvas(renderer)
    changed = replace(
        scene.frame("sex"),
        counts=BothModels(*(100 * side for side in frame.counts)),
        infection_map=BothModels(frame.infection_map.agents, 1e-3 * frame.infection_map.mean_field),
    )
    jpeg = renderer.draw(changed, critical_capacity=300)
    cached = on_canvas(renderer)
    assert abs(np.asarray(Image.open(io.BytesIO(jpeg))) - cached).mean() < 3  # of 255

    for artist in (*renderer._maps.animated, *renderer._charts.animated):
        artist.set_visible(False)
    renderer.figure.canvas.draw()
    whole = on_canvas(renderer)
    renderer.figure.canvas.restore_region(renderer._backdrop)
    assert abs(on_canvas(renderer) - whole).max() <= 3  # the rounding in blending
    assert (before != cached).any()


@pytest.mark.parametrize("pixels_across", [200, 10])  # in blocks of 4, the last is cut short
def test_cells_are_drawn_where_matplotlib_draws_them(monkeypatch, pixels_across):
    monkeypatch.setattr(scenes, "PIXELS_ACROSS", pixels_across)
    scene = Scene(SceneOptions(abm.load_scenario("river_refugia", SMALL)))
    frame, renderer = scene.frame(), FrameRenderer(scene)
    values = np.random.default_rng(0).random(frame.density_map.shape)
    values[1, 1] = np.nan
    frame = replace(frame, infection_map=BothModels(values, values))
    renderer.draw(frame)
    fast = on_canvas(renderer)
    monkeypatch.setattr(CellImage, "draw", AxesImage.draw)
    image = infection_maps(renderer)[0]
    image.set_interpolation("nearest")
    renderer.draw(frame)
    west, _, south, _ = image.get_extent()
    pixel = scene.pixels.block * scene.settings.space.cell_size
    rows, columns = np.indices(values.shape).reshape(2, -1)
    inside = 0.5 / scene.pixels.block  # the middle of the first cell of each block
    places = np.column_stack([west + (columns + inside) * pixel, south + (rows + inside) * pixel])
    x, y = image.axes.transData.transform(places).astype(int).T
    assert abs(fast[-1 - y, x] - on_canvas(renderer)[-1 - y, x]).max() <= 2


def test_the_infection_can_be_seen_all_through_a_drought():
    scene = Scene(
        SceneOptions(abm.load_scenario("ak_seasons", {"run.duration": 96, "run.record_every": 8}))
    )
    renderer, levels = FrameRenderer(scene), []
    while scene.running:
        scene.step()
        renderer.draw(frame := scene.frame())
        levels.append(frame.infection_map.mean_field.item())
        for image, values in zip(infection_maps(renderer), frame.infection_map, strict=True):
            assert values.item() == 0 or image.norm(values.item()) >= TOO_FAINT
    assert min(levels) < max(levels) / 100
    agents, mean_field = infection_maps(renderer)
    bar = agents.colorbar
    assert bar.ax.get_ylabel().endswith("log scale")
    marked = np.array([float(label.get_text()) for label in bar.ax.get_yticklabels()])
    to_axes = bar.ax.transData - bar.ax.transAxes
    heights = to_axes.transform([(0, value) for value in marked])[:, 1]
    for image in (agents, mean_field):
        np.testing.assert_allclose(image.norm(marked), heights, atol=1e-9)
