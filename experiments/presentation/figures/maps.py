"""Maps of the habitat and of the mice on it. A line of cells is drawn as a profile."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from abm.display import style
from experiments.outcomes import late_mean, states_of
from experiments.presentation.figures.colour_scale import ColourScale
from experiments.presentation.figures.course import LABELS, with_unit

MOMENTS = 3
FLATTEST_PANEL, TALLEST_PANEL = 0.2, 1.5  # height over width


def is_line(results: xr.Dataset) -> bool:
    return 1 in (results.sizes["x"], results.sizes["y"])


def draw_map(
    axis: Axes,
    values: xr.DataArray,
    results: xr.Dataset,
    colours: Colormap,
    limits: tuple[float, float],
) -> AxesImage:
    """Draw [y, x] values with north up, in the coordinates of the results."""
    half = results.attrs["pixel_size"] / 2
    x, y = results["x"].to_numpy(), results["y"].to_numpy()
    axis.set(xlabel=with_unit("x", "length", results), ylabel=with_unit("y", "length", results))
    axis.xaxis.set_major_locator(MaxNLocator(2 if abs(x[-1]) >= 1e5 else 3))
    axis.yaxis.set_major_locator(MaxNLocator(4))
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.tick_params(labelsize=8)
    axis.label_outer()
    return axis.imshow(
        values.transpose("y", "x").to_numpy(),
        origin="lower",
        extent=(x[0] - half, x[-1] + half, y[0] - half, y[-1] + half),
        cmap=colours,
        vmin=limits[0],
        vmax=limits[1],
    )


def row_of_maps(results: xr.Dataset, panels: int) -> tuple[Figure, NDArray[np.object_]]:
    """Return a figure and its axes for maps side by side, with room for titles and colour bars."""
    aspect = results.sizes["y"] / results.sizes["x"]
    height = 1.5 + float(np.clip(aspect, FLATTEST_PANEL, TALLEST_PANEL)) * 8.7 / panels
    figure, axes = style.new_figure(1, panels, width=10, height=height)
    # The plain constrained layout cuts off the titles of maps that just fill their panels.
    # Taller maps stay spread out, as compressing them would run their titles together.
    if aspect <= TALLEST_PANEL:
        figure.set_layout_engine("compressed")
    return figure, axes


def snapshots_figure(results: xr.Dataset) -> Figure:
    """The capacity, and the infection at the start, middle and end, as means over replicates."""
    name, colours = _subject(results)
    frames = np.unique(np.linspace(0, results.sizes["map_time"] - 1, MOMENTS).round().astype(int))
    maps = _density(results.isel(map_time=frames)).mean("replicate")
    titles = [f"time {time:g}" for time in maps["map_time"].to_numpy()]
    if is_line(results):
        figure, axes = style.new_figure(1, 2)
        profile(axes[0], results["capacity_map"], results, color=style.GREEN)
        for values, title in zip(maps, titles, strict=True):
            profile(axes[1], values, results, label=title)
        axes[0].set_ylabel(with_unit("Capacity", "density", results))
        axes[1].set_ylabel(with_unit(name, "density", results))
        axes[1].legend(frameon=False)
        return figure
    figure, axes = row_of_maps(results, 1 + len(maps))
    capacity = results["capacity_map"]
    habitat = draw_map(
        axes[0],
        capacity.clip(max=scale_top(capacity)),
        results,
        style.HABITAT_MAP,
        (0, scale_top(capacity)),
    )
    axes[0].set_title("habitat")
    scale, images = ColourScale(scale_top(maps)).showing(maps.to_numpy()), []
    for axis, values, title in zip(axes[1:], maps, titles, strict=True):
        images.append(draw_map(axis, values, results, colours, (0, scale.top)))
        axis.set_title(title)
    colour_bar(figure, habitat, axes[:1], with_unit("Capacity", "density", results))
    label = with_unit(name, "density", results)
    scale.apply(images, colour_bar(figure, images[0], axes[1:], label), label)
    return figure


def side_by_side_figure(agents: xr.Dataset, mean_field: xr.Dataset) -> Figure:
    """Both sides and their difference, as means over replicates and the second half of the run."""
    sides = (agents, mean_field)
    if is_line(agents):
        figure, axes = style.new_figure(1, 1)
        for side in sides:
            maps, method = (
                late_mean(side["map"], "map_time").mean("replicate"),
                side.attrs["method"],
            )
            for state in states_of(side):
                look = {"color": style.COLOURS[state], "linestyle": style.LINES[method]}
                label = f"{state}, {LABELS[method]}"
                alpha = 0.5 if side is agents else 1
                profile(axes[0], maps.sel(state=state), side, label=label, alpha=alpha, **look)
        axes[0].set_ylabel(with_unit("Density", "density", agents))
        figure.legend(loc="outside right center", frameon=False)
        return figure
    name, colours = _subject(agents)
    simulated, solved = (late_mean(_density(side), "map_time").mean("replicate") for side in sides)
    top, gap = max(scale_top(simulated), scale_top(solved)), scale_top(abs(simulated - solved))
    figure, axes = row_of_maps(agents, 3)
    for axis, values, title in zip(
        axes, (simulated, solved), ("agents", "mean field"), strict=False
    ):
        image = draw_map(axis, values, agents, colours, (0, top))
        axis.set_title(title)
    difference = draw_map(axes[2], simulated - solved, agents, style.DIFFERENCE_MAP, (-gap, gap))
    axes[2].set_title("agents − mean field")
    colour_bar(figure, image, axes[:2], with_unit(name, "density", agents))
    colour_bar(figure, difference, axes[2:], with_unit("Difference", "density", agents))
    return figure


def _subject(results: xr.Dataset) -> tuple[str, Colormap]:
    if "infectious" in states_of(results):
        return "Infectious density", style.INFECTION_MAP
    return "Density", style.POPULATION_MAP


def _density(results: xr.Dataset) -> xr.DataArray:
    if "infectious" in states_of(results):
        return results["map"].sel(state="infectious")
    return results["map"].sum("state", skipna=False)


def scale_top(values: xr.DataArray) -> float:
    """Return the top of a colour scale, which a few extreme pixels must not stretch."""
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    return float(np.quantile(finite, 0.999) or finite.max() or 1) if finite.size else 1.0


def profile(axis: Axes, values: xr.DataArray, results: xr.Dataset, **look: object) -> None:
    along = "x" if results.sizes["y"] == 1 else "y"
    axis.plot(results[along], values.to_numpy().ravel(), **look)  # type: ignore[arg-type]
    axis.set(xlabel=with_unit(along, "length", results), xmargin=0)
    axis.update_datalim([(float(results[along][0]), 0)])


def colour_bar(figure: Figure, image: AxesImage, axes: NDArray[np.object_], label: str) -> Colorbar:
    return figure.colorbar(
        image, ax=list(axes), location="bottom", label=label, aspect=16 * len(axes)
    )
