"""Draw the viewer's frames: maps of the mice and the infection, above charts over time."""

import io
from collections.abc import Iterable
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter
from PIL import Image

from abm.display import style
from abm.results import Layout
from abm.scenario.model import Model
from experiments.presentation.figures.maps import ColourScale
from experiments.presentation.units import with_unit
from experiments.presentation.viewer.scene import Array, Frame, Scene

INCHES, DOTS_PER_INCH = (10.5, 6.5), 120
JPEG_QUALITY = 85
PALE_HABITAT = ListedColormap(style.HABITAT_MAP(np.linspace(0, 0.33, 128))).with_extremes(
    bad=style.OUTSIDE
)
SHADE = ListedColormap([(0.33, 0.22, 0.1, alpha) for alpha in np.linspace(0, 0.45, 64)])
CIRCLE = np.column_stack([trig(np.linspace(0, 2 * np.pi, 40)) for trig in (np.cos, np.sin)])
GAP = np.full((1, 2), np.nan)  # between the pieces of a line
LONGEST_TRUE_SHAPE = 5  # a longer, thinner grid is stretched to fill its panel
DOT_ZORDERS = {"exposed": 3.1, "infectious": 3.2}
PREVALENCE_COLOURS = {"agents": style.VERMILION, "mean field": style.INK, "pairs": style.GREEN}
HEADROOM = 1.3


class FrameRenderer:
    """Draws the frames of one scene as JPEGs, which take a fifth of a PNG's time to write.

    Text is slow to draw, so each panel's axes and labels are cached as pixels. They are drawn again
    only when that panel's scale or legend changes.
    """

    def __init__(self, scene: Scene) -> None:
        self.figure = Figure(figsize=INCHES, dpi=DOTS_PER_INCH)
        self._canvas = FigureCanvasAgg(self.figure)
        self._maps = Maps(self.figure, scene.plan.model, scene.pixels)
        self._charts = Charts(self.figure, scene.plan.model, scene.pairs is not None)
        self._panels: dict[Axes, tuple[Image.Image, tuple[int, int]]] = {}  # pixels and corner
        self._backdrop: Any = None

    def draw(
        self, frame: Frame, *, tracks: bool = True, critical_capacity: float | None = None
    ) -> bytes:
        """Draw a frame over the cached backdrop, and return the bytes of its JPEG."""
        rescaled = self._maps.update(frame, tracks) + self._charts.update(frame, critical_capacity)
        animated = [*self._maps.animated, *self._charts.animated]
        if rescaled:
            for artist in animated:
                artist.set_visible(False)
            self._redraw_backdrop(rescaled if self._panels else self.figure.axes)
        self._canvas.restore_region(self._backdrop)
        for artist in animated:
            artist.set_visible(True)
            self.figure.draw_artist(artist)
        file = io.BytesIO()
        self._canvas_image("RGBX").save(file, "jpeg", quality=JPEG_QUALITY, subsampling=0)
        return file.getvalue()

    def _redraw_backdrop(self, panels: Iterable[Axes]) -> None:
        """Draw the axes and labels of the given panels again, and rebuild the cached backdrop."""
        renderer = self._canvas.get_renderer()
        for panel in panels:
            style.add_fallback_fonts(panel)
            renderer.clear()
            panel.draw(renderer)
            drawn = self._canvas_image("RGBA")
            box = drawn.getbbox() or (0, 0, 0, 0)
            self._panels[panel] = drawn.crop(box), box[:2]
        backdrop = Image.new("RGBX", self._canvas.get_width_height(), "white")
        for pixels, corner in self._panels.values():
            backdrop.paste(pixels.convert("RGBX"), corner, pixels)
        np.asarray(renderer.buffer_rgba())[:] = np.asarray(backdrop)
        self._backdrop = self._canvas.copy_from_bbox(self.figure.bbox)

    def _canvas_image(self, mode: str) -> Image.Image:
        """Return the canvas's pixels as a PIL image, without copying them."""
        buffer = self._canvas.get_renderer().buffer_rgba()
        return Image.frombuffer(mode, self._canvas.get_width_height(), buffer, "raw", mode, 0, 1)


class CellImage(AxesImage):
    """An image of [y, x] cells that fills its axes with uniform blocks, and is quick to draw.

    Matplotlib's own image, which can be rotated, smoothed and blended, takes five times as long.
    """

    def draw(self, renderer: RendererBase) -> None:
        """Colour the cells, enlarge them to the size of the axes, and copy them to the canvas."""
        if not self.get_visible():
            return
        axis, colours = self.axes, self.to_rgba(np.ma.asarray(self.get_array()), bytes=True)
        west, east, south, north = self.get_extent()
        x, y = axis.get_xlim()[1], axis.get_ylim()[1]
        rows, columns = colours.shape[:2]
        shown = (  # the last row and column may reach past the axes
            min(columns * (x - west) / (east - west), columns),
            min(rows * (y - south) / (north - south), rows),
        )
        left, bottom, right, top = (round(edge) for edge in axis.bbox.extents)
        size = right - left, top - bottom
        pixels = Image.fromarray(colours).resize(size, Image.Resampling.NEAREST, (0, 0, *shown))
        context = renderer.new_gc()
        renderer.draw_image(context, left, bottom, np.array(pixels))
        context.restore()


class MapLegendState(NamedTuple):
    """The values that determine the legend and the colour bar of the map of mice."""

    dot_stride: int
    groups: tuple[str, ...]
    tracks: bool
    ground_top: float


class Maps:
    """The viewer's maps: the mice on their habitat, and the infection in each of the models."""

    def __init__(self, figure: Figure, model: Model, pixels: Layout) -> None:
        self._model = model
        self._pixel, self._shape = pixels.block * model.landscape.cell_size, pixels.map_shape
        self._land = self._add_map_axes(figure, (0.065, 0.405, 0.5, 0.5))
        self._ground = self._add_image(self._land, PALE_HABITAT)
        self._ground_bar = figure.colorbar(self._ground, self._land.inset_axes((1.02, 0, 0.025, 1)))
        self._label_axes(self._land)
        self._shading = self._add_shading(pixels)

        self._infection_scale, self._infection = ColourScale(0), []
        for bottom, title in ((0.695, "agents"), (0.385, "mean field")):
            axis = self._add_map_axes(figure, (0.675, bottom, 0.245, 0.255))
            axis.set(xticks=[], yticks=[])
            axis.set_title(f"Infection: {title}", fontsize=10, pad=4)
            self._infection.append(self._add_image(axis, style.INFECTION_MAP))
        beside = figure.add_axes((0.928, 0.405, 0.011, 0.525))
        self._infection_bar = figure.colorbar(self._infection[0], beside, extend="max")

        self._tracks = [  # an outline, and the line on it
            self._land.plot([], [], color=colour, lw=width)[0]
            for colour, width in (("white", 2.4), (style.INK, 1.1))
        ]
        (self._heads,) = self._land.plot([], [], "o", color=style.INK, mec="white", ms=4)
        self._dots: dict[str, Line2D] = {}
        self._legend_state = MapLegendState(0, (), False, 0)

    @property
    def animated(self) -> list[Artist]:
        """The artists that change with every frame, in the order of drawing."""
        dots = sorted(self._dots.values(), key=Line2D.get_zorder)
        return [self._ground, *self._shading, *self._infection, *dots, *self._tracks, self._heads]

    def update(self, frame: Frame, tracks: bool) -> list[Axes]:
        """Put a frame's data into the maps, and return the panels whose scale or legend changed."""
        crowded, before = frame.dot_stride > 1, self._legend_state
        if crowded:
            ground, needed = frame.density_map, np.nanquantile(frame.density_map, 0.99)
        else:
            needed = frame.capacity_map.max(initial=0, where=np.isfinite(frame.capacity_map)) or 1
            ground = np.minimum(frame.capacity_map, 2 * needed)
        top = _scale_top(before.ground_top if crowded == (before.dot_stride > 1) else 0, needed)
        tracks = tracks and self._model.landscape.cells > 1

        self._legend_state = MapLegendState(frame.dot_stride, tuple(frame.dots), tracks, top)
        if self._legend_state != before:
            self._ground.set(clim=(0, top), cmap=style.POPULATION_MAP if crowded else PALE_HABITAT)
            label = "All mice" if crowded else "Capacity"
            self._ground_bar.set_label(with_unit(label, "density", self._model.scenario))
            self._rebuild_dots(frame, tracks)
        self._ground.set_data(ground)
        size = 3.2 if crowded else float(np.clip(170 / np.sqrt(frame.mice + 1), 1.2, 4))
        for name, places in frame.dots.items():
            outline = 0.3 if crowded else 0
            self._dots[name].set(data=places.T, markersize=size, markeredgewidth=outline)
        lines: list[Array] = [track.path for track in frame.tracks]
        lines += [track.home + track.radius * CIRCLE for track in frame.tracks if track.radius]
        joined = np.vstack([GAP, *(piece for line in lines if tracks for piece in (line, GAP))])
        for stroke in self._tracks:
            stroke.set_data(joined.T)
        heads = [track.path[-1] for track in frame.tracks if tracks]
        self._heads.set_data(np.reshape(heads, (-1, 2)).T)
        changed = [] if self._legend_state == before else [self._land]
        return changed + self._update_infection(frame, needed / 100)

    def _update_infection(self, frame: Frame, top_if_empty: float) -> list[Axes]:
        """Update the maps of infection, and return their colour bar's axes if the scale changed.

        The scale only ever widens: upwards for a good year, and downwards for a dry one.
        """
        for image, values in zip(self._infection, frame.infection_map, strict=True):
            image.set_data(values)
        before = self._infection_scale
        agents, mean_field = map(np.nan_to_num, frame.infection_map)
        highest = max(mean_field.max(), np.quantile(agents, 0.98)) or agents.max()
        top = _scale_top(before.top, highest or before.top or top_if_empty)
        self._infection_scale = before._replace(top=top).stretched_for(frame.infection_map)
        if self._infection_scale == before:
            return []
        label = with_unit("Infectious", "density", self._model.scenario)
        self._infection_scale.apply(self._infection, self._infection_bar, label)
        return [self._infection_bar.ax]

    def _rebuild_dots(self, frame: Frame, tracks: bool) -> None:
        """Replace the artists of the dots with one for each group of mice, and redo the legend."""
        for line in self._dots.values():
            line.remove()
        self._dots = {}
        spare, states = cycle(style.OTHER_COLOURS), self._model.classes.vocabulary.states
        for name in frame.dots:
            colour, label = style.COLOURS.get(name) or next(spare), style.escape_label(name)
            (self._dots[name],) = self._land.plot([], [], "o", label=label, mec="white")
            self._dots[name].set(color=colour, zorder=DOT_ZORDERS.get(states.get(name, ""), 3))
        handles = list(self._dots.values())
        if tracks:
            ranging = self._model.movement.sigma.any()
            label = "track, 95% range" if ranging else "track"
            handles.append(Line2D([], [], color=style.INK, lw=1.1, label=label))
        stride = frame.dot_stride
        title = "The mice" if stride == 1 else f"The mice: density, and 1 in {stride:,}"
        if self._model.landscape.cells == 1:
            title += " (well mixed: positions are arbitrary)"
        if self._shading:
            title += " (shaded land is less preferred)"
        spacing = {"labelspacing": 0.3, "columnspacing": 1, "handlelength": 1.1}
        columns = min(len(handles), 6)
        _legend_above(self._land, handles, title=title, ncols=columns, fontsize=9, **spacing)

    def _add_map_axes(self, figure: Figure, place: tuple[float, float, float, float]) -> Axes:
        """Add axes that span the landscape, at (left, bottom, width, height) in the figure."""
        land, axis = self._model.landscape, figure.add_axes(place)
        (x, y), (ny, nx) = land.origin, land.shape
        axis.set(xlim=(x, x + nx * land.cell_size), ylim=(y, y + ny * land.cell_size))
        true_shape = min(nx, ny) > 1 and max(nx, ny) <= LONGEST_TRUE_SHAPE * min(nx, ny)
        axis.set_aspect("equal" if true_shape else "auto")
        return axis

    def _add_image(self, axis: Axes, colours: Colormap) -> CellImage:
        """Add an image of zeros that covers the landscape to the axes, and return it."""
        (x, y), (rows, columns) = self._model.landscape.origin, self._shape
        extent = (x, x + columns * self._pixel, y, y + rows * self._pixel)
        image = CellImage(axis, cmap=colours, origin="lower", extent=extent)
        image.set(data=np.zeros(self._shape), clim=(0, 1))
        axis.add_image(image)
        return image

    def _add_shading(self, pixels: Layout) -> list[CellImage]:
        """Add an image that darkens the land that the first host prefers less, if there is any."""
        land = self._model.landscape
        if land.preference is None:
            return []
        preference = land.preference[self._model.hosts.argmax()]
        avoidance = -np.log(pixels.to_map(land, preference))
        if (least := np.nanmin(avoidance)) == (most := np.nanmax(avoidance)):
            return []
        image = self._add_image(self._land, SHADE)
        image.set(data=avoidance, clim=(least, most))
        return [image]

    def _label_axes(self, axis: Axes) -> None:
        """Label a map's x and y axes, and remove the ticks of one that is only one cell long."""
        axis.ticklabel_format(style="plain", useOffset=False)
        axis.locator_params(nbins=6)
        ny, nx = self._model.landscape.shape
        for name, cells, x_or_y in (("x", nx, axis.xaxis), ("y", ny, axis.yaxis)):
            if cells > 1:
                x_or_y.set_label_text(with_unit(name, "length", self._model.scenario))
                x_or_y.labelpad = 1
            else:
                x_or_y.set_ticks([])


class Charts:
    """The viewer's charts of counts, prevalence and capacity over time."""

    def __init__(self, figure: Figure, model: Model, pairs: bool = False) -> None:
        methods = [method for method in PREVALENCE_COLOURS if pairs or method != "pairs"]
        self._states = model.classes.states
        who = "mice" if model.hosts.all() else "hosts"
        capacity_title = with_unit("Mean capacity", "density", model.scenario)
        titles = (f"Simulated {who}", "Prevalence (% infectious)", capacity_title)
        self._axes = [figure.add_axes((left, 0.075, 0.265, 0.18)) for left in (0.065, 0.39, 0.715)]
        for axis, title in zip(self._axes, titles, strict=True):
            axis.set(xlim=(0, model.scenario.run.duration), ylim=(0, 1e-9))
            axis.set_xlabel(with_unit("Time", "time", model.scenario), labelpad=1)
            axis.set_title(title, fontsize=10, pad=16)
            axis.spines[["top", "right"]].set_visible(False)
            axis.locator_params(nbins=5)
        counts, prevalence, capacity = self._axes
        counts.yaxis.set_major_formatter(EngFormatter(sep=""))
        self._counts = [
            [_add_line(counts, state, style.COLOURS[state], method) for state in self._states]
            for method in methods
        ]
        self._prevalence = [
            _add_line(prevalence, method, PREVALENCE_COLOURS[method], method) for method in methods
        ]
        (self._planned,) = capacity.plot([], [], color=style.GREEN, lw=1, alpha=0.35)
        self._capacity = _add_line(capacity, "capacity", style.GREEN, "agents")
        (self._critical,) = capacity.plot([], [], "-.", color=style.INK, lw=1)
        self._critical.set_label("critical (R₀ = 1)")
        _add_legend(counts, self._counts[0])
        _add_legend(prevalence, self._prevalence)
        _add_legend(capacity, [self._capacity, self._critical])

    @property
    def animated(self) -> list[Artist]:
        """The artists that change with every frame."""
        return [line for axis in self._axes for line in axis.lines]

    def update(self, frame: Frame, critical_capacity: float | None) -> list[Axes]:
        """Put a frame's data into the charts, and return the panels whose scale changed."""
        times = frame.times[: len(frame.counts.agents)]
        infectious = np.array(self._states) == "infectious"
        sides = [side for side in (*frame.counts, frame.corrected_counts) if side is not None]
        for counts, state_lines, share in zip(sides, self._counts, self._prevalence, strict=True):
            for line, values in zip(state_lines, counts.T, strict=True):
                line.set_data(times, values)
            mice = counts.sum(1)
            share.set_data(times, 100 * (counts @ infectious) / np.where(mice > 0, mice, np.nan))
        self._planned.set_data(frame.times, frame.capacity)
        self._capacity.set_data(times, frame.capacity[: len(times)])
        self._critical.set_data(frame.times[[0, -1]], [critical_capacity or np.nan] * 2)

        rescaled = []
        for axis, limit in zip(self._axes, (np.inf, 100, np.inf), strict=True):
            before = axis.get_ylim()[1]
            if (top := min(_scale_top(before, _highest_value(axis) or 1), limit)) != before:
                axis.set_ylim(0, top)
                rescaled.append(axis)
        return rescaled


def _add_line(axis: Axes, label: str, colour: str, method: str) -> Line2D:
    """Add an empty line in a method's style. The agents' line ends in a dot, visible at time 0."""
    (line,) = axis.plot([], [], style.LINES[method], color=colour, lw=1.3, label=label)
    if method == "agents":
        line.set(marker="o", markersize=3.5, markevery=slice(-1, None))
    return line


def _add_legend(axis: Axes, lines: list[Line2D]) -> None:
    """Add a compact, one-row legend of the lines above a chart."""
    dashes = any(line.get_linestyle() != "-" for line in lines)
    _legend_above(
        axis,
        [Line2D([], [], c=x.get_color(), ls=x.get_linestyle(), label=x.get_label()) for x in lines],
        ncols=len(lines),
        fontsize=8.5 if len(lines) < 4 else 7.5,
        borderpad=0.2,
        columnspacing=0.8,
        handlelength=2 if dashes or len(lines) < 3 else 0.8,
    )


def _legend_above(axis: Axes, handles: list[Line2D], **options: Any) -> None:
    """Add a legend without a frame, centred just above the axes."""
    options |= {"frameon": False, "borderaxespad": 0, "handletextpad": 0.4}
    axis.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), **options)


def _highest_value(axis: Axes) -> float:
    """Return the greatest finite y value among a chart's lines, or 0."""
    values: Array = np.concatenate([np.asarray(line.get_ydata(), float) for line in axis.lines])
    return float(values.max(initial=0, where=np.isfinite(values)))


def _scale_top(top: float, needed: float) -> float:
    """Return a scale's `top` if it covers `needed`, or else `needed` with some headroom."""
    return top if needed <= top else HEADROOM * float(needed)
