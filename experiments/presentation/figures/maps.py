"""Maps of the habitat and of the mice on it, as still figures and as an animated GIF.

A landscape that is one cell wide is drawn as a profile in the still figures.
"""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colorbar import Colorbar
from matplotlib.colors import AsinhNorm, Colormap, LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator, MaxNLocator
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from abm.display import style
from abm.formatting import number
from abm.progress import progress
from abm.scenario.schema import INFECTED
from experiments.outcomes import late_mean, states_of
from experiments.presentation.figures.common import (
    METHOD_LABELS,
    METHOD_TITLES,
    label_time_axis,
    wrapped_label,
)
from experiments.presentation.sentences.brevity import capitalised
from experiments.presentation.units import time_text, with_unit

TOO_FAINT, CLEAR = 0.25, 0.4  # positions on the colour bar, from 0 to 1
STRETCHES = (10.0, 30.0, 1e2, 3e2, 1e3, 1e4, 1e5)
LEAST_TICK_SPACING = 0.09  # as a share of the colour bar
SNAPSHOTS = 3
FLATTEST_PANEL, TALLEST_PANEL = 0.2, 1.5  # height over width
MOST_FRAMES = 400
MOST_PLAIN_PIXELS = 250  # along a side


class ColourScale(NamedTuple):
    """A colour scale from 0 to `top` that a series of maps can share.

    It is linear if `stretch` is 0. In a dry year, though, the infection may be a thousand times
    rarer than in a good one, and a linear scale shows nothing. With a `stretch` the scale is asinh:
    logarithmic above about `top / stretch`, and linear below, so that it includes 0.
    """

    top: float
    stretch: float = 0.0

    @property
    def norm(self) -> Normalize:
        """The Matplotlib normalisation that maps values to colours on this scale."""
        if not self.stretch:
            return Normalize(0, self.top)
        return AsinhNorm(self.top / self.stretch, vmin=0, vmax=self.top)

    def position(self, value: float) -> float:
        """Return a value's position on the colour bar, from 0 at the bottom to 1 at the top."""
        share = value / self.top
        if not self.stretch:
            return share
        return math.asinh(share * self.stretch) / math.asinh(self.stretch)

    def stretched_for(self, maps: Iterable[ArrayLike]) -> Self:
        """Return this scale, stretched if need be so that the faintest of the maps is visible."""
        faintest = min(filter(None, map(_experienced_density, maps)), default=self.top)
        if self.position(faintest) >= TOO_FAINT:
            return self
        scales = [self._replace(stretch=stretch) for stretch in STRETCHES]
        return next((scale for scale in scales if scale.position(faintest) >= CLEAR), scales[-1])

    def label_bar(self, bar: Colorbar, label: str) -> None:
        """Set the label and the ticks of a colour bar that shows this scale."""
        bar.set_label(f"{label}, log scale" if self.stretch else label)
        if self.stretch:
            ticks = self._ticks()
            bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
            bar.minorticks_off()

    def _ticks(self) -> list[float]:
        """Return round, well-separated tick values for the colour bar of a stretched scale."""
        highest = math.floor(math.log10(self.top))
        digits = (1, 3) if self.stretch <= 100 else (1,)
        ticks = [0.0]
        for value in (d * 10.0**power for power in range(highest - 6, highest + 1) for d in digits):
            spacing = self.position(value) - self.position(ticks[-1])
            if value <= self.top and spacing >= LEAST_TICK_SPACING:
                ticks.append(value)
        return ticks


def _experienced_density(values: ArrayLike) -> float:
    """Return a map's density-weighted mean density, which the average mouse experiences, or 0."""
    densities = np.asarray(values, float)
    densities = densities[densities > 0]
    return float(np.average(densities, weights=densities)) if densities.size else 0.0


def is_line(results: xr.Dataset) -> bool:
    """Return whether the maps of the results are only one pixel wide or high."""
    return 1 in (results.sizes["x"], results.sizes["y"])


def draw_map(
    axis: Axes, values: xr.DataArray, results: xr.Dataset, colours: Colormap, norm: Normalize
) -> AxesImage:
    """Draw [y, x] values as an image with north up, in the coordinates of the results."""
    half = results.attrs["pixel_size"] / 2
    x, y = results["x"].to_numpy(), results["y"].to_numpy()
    axis.set(xlabel=with_unit("x", "length", results), ylabel=with_unit("y", "length", results))
    aspect = len(y) / len(x)  # a short side has room for few ticks
    across = 1 if aspect > 2 else 2 if abs(x[-1]) >= 1e5 else 3
    axis.xaxis.set_major_locator(MaxNLocator(across, min_n_ticks=min(across, 2)))
    axis.yaxis.set_major_locator(MaxNLocator(4) if aspect > 0.3 else FixedLocator([y[0] - half]))
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.tick_params(labelsize=8)
    axis.label_outer()
    return axis.imshow(
        values.transpose("y", "x").to_numpy(),
        origin="lower",
        extent=(x[0] - half, x[-1] + half, y[0] - half, y[-1] + half),
        cmap=colours,
        norm=norm,
        # An SVG file then holds a small map as its own pixels. A large one needs smoothing.
        interpolation="none" if max(values.shape) <= MOST_PLAIN_PIXELS else None,
    )


def draw_maps(
    axes: NDArray[np.object_],
    maps: Iterable[tuple[str, xr.DataArray]],
    results: xr.Dataset,
    colours: Colormap,
    norm: Normalize,
    label: str,
) -> Colorbar:
    """Draw (title, values) maps side by side, above one colour bar with this label."""
    for axis, (title, values) in zip(axes, maps, strict=True):
        image = draw_map(axis, values, results, colours, norm)
        axis.set_title(title)
    aspect, label = 16 * len(axes), wrapped_label(label) if len(axes) == 1 else label
    figure: Figure = axes[0].figure
    return figure.colorbar(image, ax=list(axes), location="bottom", label=label, aspect=aspect)


def draw_profile(
    axis: Axes, values: xr.DataArray, results: xr.Dataset, y_label: str, **line: Any
) -> None:
    """Plot the values of a map that is one pixel wide as a curve along its length."""
    along = "x" if results.sizes["y"] == 1 else "y"
    axis.plot(results[along], values.to_numpy().ravel(), **line)
    axis.set(xlabel=with_unit(along, "length", results), ylabel=y_label, xmargin=0)
    axis.update_datalim([(float(results[along][0]), 0)])


def row_of_maps(results: xr.Dataset, panels: int) -> tuple[Figure, NDArray[np.object_]]:
    """Return a figure and its axes for maps side by side, with room for titles and colour bars."""
    aspect = results.sizes["y"] / results.sizes["x"]
    height = 1.5 + float(np.clip(aspect, FLATTEST_PANEL, TALLEST_PANEL)) * 8.7 / panels
    figure, axes = style.new_figure(1, panels, width=10, height=height)
    # The plain constrained layout cuts off the titles of maps that just fill their panels.
    # Compressing taller maps would run their titles together, and flatter ones shrink their bars.
    if FLATTEST_PANEL < aspect <= TALLEST_PANEL:
        figure.set_layout_engine("compressed")
    return figure, axes


def snapshots_figure(results: xr.Dataset) -> Figure:
    """Map the capacity, and the mean infectious density at the start, middle and end of a run."""
    label, colours = _mapped_label_and_colours(results)
    frames = np.unique(np.linspace(0, results.sizes["map_time"] - 1, SNAPSHOTS).round().astype(int))
    maps = _mapped_density(results.isel(map_time=frames)).mean("replicate")
    snapshots = [(capitalised(time_text(float(each["map_time"]), results)), each) for each in maps]
    capacity, capacity_label = results["capacity_map"], with_unit("Capacity", "density", results)
    if is_line(results):
        figure, axes = style.new_figure(1, 2)
        draw_profile(axes[0], capacity, results, capacity_label, color=style.GREEN)
        for title, values in snapshots:
            draw_profile(axes[1], values, results, label, label=title)
        axes[1].legend(frameon=False)
        return figure
    figure, axes = row_of_maps(results, 1 + len(maps))
    top = scale_top(capacity)
    habitat = [("Habitat", capacity.clip(max=top))]
    draw_maps(axes[:1], habitat, results, style.HABITAT_MAP, Normalize(0, top), capacity_label)
    scale = ColourScale(scale_top(maps)).stretched_for(maps.to_numpy())
    scale.label_bar(draw_maps(axes[1:], snapshots, results, colours, scale.norm, label), label)
    return figure


def side_by_side_figure(agents: xr.Dataset, mean_field: xr.Dataset) -> Figure:
    """Map the agents, the mean field and their difference, averaged over the run's second half."""
    if is_line(agents):
        figure, (axis,) = style.new_figure()
        label = with_unit("Density", "density", agents)
        for side, alpha in ((agents, 0.5), (mean_field, 1)):
            maps, method = _late_map(side["map"]), side.attrs["method"]
            for state in states_of(side):
                line = {"color": style.COLOURS[state], "linestyle": style.LINES[method]}
                line["label"] = f"{state}, {METHOD_LABELS[method]}"
                draw_profile(axis, maps.sel(state=state), side, label, alpha=alpha, **line)
        figure.legend(loc="outside right center", frameon=False)
        return figure
    label, colours = _mapped_label_and_colours(agents)
    simulated, solved = _late_map(_mapped_density(agents)), _late_map(_mapped_density(mean_field))
    top, gap = max(scale_top(simulated), scale_top(solved)), scale_top(abs(simulated - solved))
    figure, axes = row_of_maps(agents, 3)
    sides = [("Agents", simulated), ("Mean field", solved)]
    draw_maps(axes[:2], sides, agents, colours, Normalize(0, top), label)
    difference = [("Agents − mean field", simulated - solved)]
    label = with_unit("Difference", "density", agents)
    draw_maps(axes[2:], difference, agents, style.DIFFERENCE_MAP, Normalize(-gap, gap), label)
    return figure


def preference_figure(runs: Sequence[xr.Dataset]) -> Figure:
    """Map the habitat preference, beside the late density of all mice by each method in `runs`.

    The preference has a logarithmic scale, centred on its median, since only its ratios matter.
    """
    first, preference = runs[0], runs[0]["preference_map"]
    layers = {"Preference": preference[0]}
    if not all(np.array_equal(layer, preference[0], equal_nan=True) for layer in preference):
        layers = {wrapped_label(layer["species"].item()): layer for layer in preference}
    densities = {
        METHOD_TITLES[run.attrs["method"]]: _late_map(run["map"].sum("state", skipna=False))
        for run in runs
    }
    labels = "Preference, log scale", with_unit("All mice", "density", first)
    if is_line(first):
        figure, axes = style.new_figure(1, 2)
        for axis, label, curves in zip(axes, labels, (layers, densities), strict=True):
            for name, values in curves.items():
                draw_profile(axis, values, first, label, label=name)
            axis.legend(frameon=False)
        axes[0].set_yscale("log")
        return figure
    figure, axes = row_of_maps(first, len(layers) + len(densities))
    left, right = np.split(axes, [len(layers)])
    least, median, most = map(float, (preference.min(), preference.median(), preference.max()))
    spread = max(most / median, median / least, 1.01)
    ratios = LogNorm(median / spread, median * spread)
    bar = draw_maps(left, layers.items(), first, style.PREFERENCE_MAP, ratios, labels[0])
    ticks = sorted({least, median, most})
    bar.set_ticks(ticks, labels=[number(tick, 2) for tick in ticks])
    bar.minorticks_off()
    linear = Normalize(0, max(map(scale_top, densities.values())))
    draw_maps(right, densities.items(), first, style.POPULATION_MAP, linear, labels[1])
    return figure


def _late_map(maps: xr.DataArray) -> xr.DataArray:
    """Average maps over the replicates and the second half of the run."""
    return late_mean(maps, "map_time").mean("replicate")


def _mapped_label_and_colours(results: xr.Dataset) -> tuple[str, Colormap]:
    """Return the label and the colour map for the quantity that `_mapped_density` gives."""
    if "infectious" in states_of(results):
        return with_unit("Infectious density", "density", results), style.INFECTION_MAP
    return with_unit("Density", "density", results), style.POPULATION_MAP


def _mapped_density(results: xr.Dataset) -> xr.DataArray:
    """Return maps of the infectious density, or of all mice if there is no infection."""
    if "infectious" in states_of(results):
        return results["map"].sel(state="infectious")
    return results["map"].sum("state", skipna=False)


def scale_top(values: xr.DataArray) -> float:
    """Return the top of a colour scale: the 99.9th percentile, so that outliers do not set it."""
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    return float(np.quantile(finite, 0.999) or finite.max() or 1) if finite.size else 1.0


def animation_gif(run: xr.Dataset, state: str, fps: float) -> bytes:
    """Return an animated GIF of one replicate's maps, thinned to at most `MOST_FRAMES` frames."""
    stride = math.ceil(run.sizes["map_time"] / MOST_FRAMES)
    first, *rest = _gif_frames(run.isel(map_time=slice(None, None, stride)), state)
    file = io.BytesIO()
    first.save(
        file, "gif", save_all=True, append_images=rest, duration=1000 / fps, loop=0, optimize=False
    )
    return file.getvalue()


def animation_figure(run: xr.Dataset, state: str) -> tuple[Figure, xr.DataArray]:
    """Return an animation's first frame, a map above its mean over time, and all its maps."""
    states = run["state"].to_numpy().tolist() if state == "all" else [state]
    virus = state == "virus"
    maps = run["virus_map"] if virus else run["map"].sel(state=states).sum("state", skipna=False)
    colours = style.INFECTION_MAP if virus or state in INFECTED else style.POPULATION_MAP
    figure, (map_axis, chart) = style.new_figure(2, width=8, height=6.6)
    map_axis.get_gridspec().set_height_ratios([4, 1])
    title = f"{run.attrs['name'][:50]} (simulated: {run.attrs['method']})"
    figure.suptitle(style.escape_label(title))
    scale = ColourScale(scale_top(maps)).stretched_for(maps.to_numpy())
    image = draw_map(map_axis, maps[0], run, colours, scale.norm)
    map_axis.set(xlabel=with_unit("x", "length", run), aspect="auto" if is_line(run) else "equal")
    map_axis.set_title(capitalised(time_text(float(run["map_time"][0]), run)))
    map_axis.tick_params(labelbottom=True)
    label = "All mice" if state == "all" else state.capitalize()
    label, mean = (text if virus else with_unit(text, "density", run) for text in (label, "Mean"))
    scale.label_bar(figure.colorbar(image, ax=map_axis, extend="max"), label)
    colour = style.COLOURS.get(state, style.INK)
    chart.plot(run["time"], sum(run[name] for name in states), color=colour)
    chart.set(ylabel=mean, xmargin=0, ylim=(0, None))
    label_time_axis(chart, run)
    return figure, maps


def _gif_frames(run: xr.Dataset, state: str) -> Iterator[Image.Image]:
    """Yield an image for each map of the run. All share one palette, so that no colour flickers."""
    figure, maps = animation_figure(run, state)
    map_axis, chart, _ = figure.axes
    (image,), clock = map_axis.images, map_axis.set_title(" ")
    palette = _gif_palette(image.cmap, str(chart.lines[0].get_color()))
    cursor = chart.axvline(0, color=style.INK, linewidth=1, visible=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    backdrop = canvas.copy_from_bbox(figure.bbox)
    with progress("Drawing the animation", len(maps)) as advance:
        for time, values in zip(run["map_time"].to_numpy(), maps.to_numpy(), strict=True):
            image.set_data(values)
            cursor.set(xdata=[time, time], visible=True)
            clock.set_text(capitalised(time_text(time, run)))
            canvas.restore_region(backdrop)
            for artist in (image, cursor, clock):
                figure.draw_artist(artist)
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            yield picture.quantize(palette=palette, dither=Image.Dither.NONE)
            advance(1)


def _gif_palette(colours: Colormap, line_colour: str) -> Image.Image:
    """Return a GIF palette: the colour map, and shades from white to black and to the line's."""
    shades = [np.linspace((1, 1, 1), to_rgb(colour), 16) for colour in ("black", line_colour)]
    entries = np.vstack([*shades, colours(np.linspace(0, 1, 200))[:, :3]])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * entries).astype(np.uint8).tobytes())
    return palette
