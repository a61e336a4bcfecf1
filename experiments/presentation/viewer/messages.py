"""Describe a running model to the page: its scenes when they change, and then each frame.

A message is plain data for JSON, with binary buffers for the dots and the maps. The page draws
them (`assets/maps.js` and `assets/charts.js`).
"""

import math
from collections import deque
from itertools import count, cycle
from typing import Any

import numpy as np

from abm.display import style
from abm.formatting import number
from abm.notes import worded
from abm.results.dataset import mean_capacity
from abm.scenario.classes import Classes
from abm.scenario.schema import SEXES, Scenario, to_data
from abm.simulation.agent_tables import categorical, class_labels
from abm.simulation.transmissions import NO_SOURCE, RESERVOIR_ROUTE, ROUTES
from experiments.presentation.figures.maps import ColourScale
from experiments.presentation.units import unit_suffix
from experiments.presentation.viewer.mice import Array, uniform_by_id
from experiments.presentation.viewer.scene import Maps, Scene, SideBySide
from mean_field.analysis.thresholds import Threshold

Message = dict[str, Any]
TOP_LEVEL, OUTSIDE = 254, 255  # a map is sent as one byte for each pixel
LARGEST_PREFERENCE_RATIO = 20  # to the usual land; stronger preferences are shaded no more deeply
POINTS_OF_CAPACITY = 2_500
TRACKED_MICE = 6
HEADROOM = 1.3
LEAST_TICK_SPACING = 0.2  # as a share of a colour bar
FRAMES_IN_FLIGHT = 4  # a click may refer to a frame this far back
CAUSES = {
    "contact": "Contact with {source}",
    "birth": "Its mother, {source}",
    "environment": "Virus shed by {source}",
    "import": "A source outside the population",
}

_run_numbers = count(1)


class FrameEncoder:
    """Turns the successive states of one model into frames. Hold the model's lock to use it."""

    def __init__(self, model: SideBySide) -> None:
        self.model, self.run = model, next(_run_numbers)
        self.selected: tuple[int, int] | None = None  # the side and the id of the inspected mouse
        self.rows_sent = 0  # of the scenes' histories
        self._capacity_top, self._infection_scale = 0.0, ColourScale(0)
        self._sent_ids: deque[tuple[int, list[Array]]] = deque(maxlen=FRAMES_IN_FLIGHT)

    def select_dot(self, frame: int, side: int, dot: int) -> None:
        """Inspect the mouse that was this dot of a recent frame."""
        if ids := dict(self._sent_ids).get(frame):
            self.selected = side, int(ids[side][dot])

    def encode(self, frame: int, colour_by: str, tracks: bool) -> tuple[Message, list[bytes]]:
        """Return frame number `frame`, with the charts' new rows, and six buffers for each scene.

        The buffers hold the dots' places, groups and ranks, and then the three `Maps`.
        """
        scenes = self.model.scenes
        maps = [scene.maps() for scene in scenes]
        capacity, infection = self._scales(maps)
        sides, buffers = [], []
        for scene, layers in zip(scenes, maps, strict=True):
            dots, model = scene.simulation.dots, scene.plan.model
            groups = _labels(model.classes, dots.kinds, dots.ids)[colour_by]
            shares = (dots.places - model.landscape.origin) * (65535 / model.landscape.extent)
            ranks = uniform_by_id(dots.ids, 0) * dots.stride  # a small map draws only the lowest
            arrays = [shares.astype("<u2"), groups.codes.astype("u1"), (256 * ranks).astype("u1")]
            arrays += map(_levels, layers, (capacity, infection, infection))
            buffers += [array.tobytes() for array in arrays]
            new = slice(self.rows_sent, scene.simulation.recorded)
            sides.append(
                {
                    "mice": len(scene.simulation.engine.population),
                    "stride": dots.stride,
                    "groups": list(groups.categories),
                    "times": scene.plan.layout.times[new].tolist(),
                    "rows": _listed(scene.history[new]),
                    "tracks": _sample_tracks(scene, ranks) if tracks else [],
                    "stops": worded(scene.stops),
                    "notes": worded(scene.notes),
                }
            )
        message = {
            "number": frame,
            "time": self.model.now,
            "firstRow": self.rows_sent,
            "sides": sides,
            "capacity": _colour_bar(capacity),
            "infection": _colour_bar(infection),
            "mouse": None,
        }
        if self.selected:
            side, mouse = self.selected
            message["mouse"] = {"side": side, "id": str(mouse)} | inspect(scenes[side], mouse)
        self.rows_sent = min(scene.simulation.recorded for scene in scenes)
        self._sent_ids.append((frame, [scene.simulation.dots.ids for scene in scenes]))
        return message, buffers

    def _scales(self, maps: list[Maps]) -> tuple[ColourScale, ColourScale]:
        """Update and return the colour scales of capacity and of infection, which all maps share.

        The first follows the richest land down as well as up, so that it always stands out. The
        second only ever widens: upwards for a good year, and downwards for a dry one.
        """
        richest = max(m.capacity.max(initial=0, where=np.isfinite(m.capacity)) for m in maps)
        if not self._capacity_top / 2 <= richest <= self._capacity_top:
            self._capacity_top = _round_top(richest)
        highest = 0.0
        for layers in maps:
            agents, mean_field = np.nan_to_num(layers.agents), np.nan_to_num(layers.mean_field)
            highest = max(highest, max(mean_field.max(), np.quantile(agents, 0.98)) or agents.max())
        scale = self._infection_scale
        if highest > scale.top or not scale.top:
            scale = scale._replace(top=_round_top(highest or richest / 100 or 1))
        self._infection_scale = scale.stretched_for(m for layers in maps for m in layers[1:])
        return ColourScale(self._capacity_top), self._infection_scale


def describe_scene(scene: Scene, threshold: Threshold | None) -> Message:
    """Return what stays the same from frame to frame. A `threshold` of None is still awaited."""
    model, times = scene.plan.model, scene.plan.layout.times
    land, scenario, classes = model.landscape, model.scenario, model.classes
    times = times[np.unique(np.linspace(0, len(times) - 1, POINTS_OF_CAPACITY).round().astype(int))]
    capacity = mean_capacity(model, times, 1, hosts=True)[0]
    shading = None
    if land.preference is not None:  # as a logarithm, from −1 (avoided) to 1 (preferred)
        logs = np.log(np.where(land.habitat, land.preference[model.hosts.argmax()], 1))
        logs = scene.pixels.to_map(land, logs)
        relative = (logs - np.nanmedian(logs)) / math.log(LARGEST_PREFERENCE_RATIO)
        shading = np.nan_to_num(relative).clip(-1, 1).round(2).ravel().tolist()
    actions = to_data(scenario).get("interventions", [])
    return {
        "description": scenario.description or "",
        "land": {
            "origin": [float(value) for value in land.origin],
            "extent": land.extent.tolist(),
            "cells": land.shape[::-1],
            "pixels": scene.pixels.map_shape[::-1],
            "pixelSize": scene.pixels.block * land.cell_size,
            "shading": shading,
            "culls": [each for each in actions if each["kind"] == "cull" and "region" in each],
        },
        "states": [[name, classes.vocabulary.states[name]] for name in classes.declared_states],
        "who": "mice" if model.hosts.all() else "hosts",
        "capacity": _listed(np.column_stack([times, capacity])),
        "critical": _listed(np.array((threshold and threshold.critical_capacity) or np.nan)),
        "threshold": _threshold_text(threshold, scenario),
        "whyNoPairs": str(scene.why_no_pairs or ""),
    }


def group_colours(scenes: list[Scene]) -> dict[str, dict[str, str]]:
    """Return a colour for each group of mice, by what the dots are coloured by and by name.

    A declared state takes the colour of the standard state that it counts as, if that is free.
    """
    classes = [scene.plan.model.classes for scene in scenes]
    counts_as = {name: state for c in classes for name, state in c.vocabulary.states.items()}
    groups = {
        "state": [name for c in classes for name in c.declared_states],
        "sex": list(SEXES),
        "stage": [name for c in classes for name in c.stages],
        "species": [name for c in classes for name in c.species],
        "type": [name for c in classes for name in c.types],
    }
    colours: dict[str, dict[str, str]] = {}
    for trait, names in groups.items():
        chosen = {name: style.COLOURS[name] for name in names if name in style.COLOURS}
        spare = cycle(style.OTHER_COLOURS if chosen else style.SERIES)
        for name in names:
            if name not in chosen:
                standard = style.COLOURS.get(counts_as.get(name, ""))
                free = standard and standard not in chosen.values()
                chosen[name] = str(standard) if free else next(spare)
        colours[trait] = chosen
    return colours


def inspect(scene: Scene, mouse: int) -> Message:
    """Return the facts about one mouse as labelled texts, with its track and any source."""
    if (row := scene.simulation.find(mouse)) is None:
        return {"alive": False}
    model, track = scene.plan.model, scene.simulation.track(row)
    scenario, classes = model.scenario, model.classes
    labels = {key: values[0] for key, values in _labels(classes, row["kind"], row["id"]).items()}
    facts = {key.capitalize(): labels[key] for key in ("sex", "stage", "type", "state")}
    if not classes.has_types:
        facts["Type"] = "none: the mice do not differ"
    if len(classes.species) > 1:
        facts["Species"] = labels["species"]
    if (age := scene.now - row["birth_time"][0]) <= scene.now:
        facts["Age"] = number(age) + unit_suffix("time", scenario)
    sigma, length = model.movement.sigma[row["kind"][0]], unit_suffix("length", scenario)
    facts["Home range"] = (
        f"σ = {number(sigma)}{length}; 95% of the time within {number(track.radius)}{length}"
        if sigma
        else "none"
    )
    details: Message = {"alive": True, "facts": facts, "track": track._asdict()}
    if case := scene.simulation.last_infection(mouse):
        source = "an unknown mouse"
        if case["source"] != NO_SOURCE:
            traits = _labels(classes, np.array([case["source_kind"]]), np.array([case["source"]]))
            source = f"mouse {case['source']} ({traits['stage'][0]} {traits['sex'][0]})"
            details["source"] = str(case["source"])
        facts["Infected by"] = CAUSES[(ROUTES | RESERVOIR_ROUTE)[case["route"]]].format(
            source=source
        )
        facts["Infected"] = f"{'on day' if length else 'at time'} {case['time']:.6g}"
        if model.landscape.cells > 1:
            facts["Infected"] += f", at x = {case['x']:.7g}{length}, y = {case['y']:.7g}{length}"
            details["infectedAt"] = [case["x"], case["y"]]
    elif classes.infected[row["kind"][0]]:
        logged = scene.simulation.logs_infections
        facts["Infected"] = "before the run" if logged else "not logged: set `record.transmissions`"
    return details


def _labels(classes: Classes, kinds: Array, ids: Array) -> dict[str, Any]:
    """Return the species, sex, stage, type and state of mice. States are the declared ones."""
    labels = class_labels(classes, kinds, ids)
    labels["state"] = labels.get("declared_state", labels["state"])
    return {"type": categorical(np.zeros(len(ids), np.int8), classes.types)} | labels


def _sample_tracks(scene: Scene, ranks: Array) -> list[Message]:
    """Return the tracks of the few adults of lowest rank."""
    simulation, dots = scene.simulation, scene.simulation.dots
    adults = np.flatnonzero(scene.plan.model.classes.where("adult")[dots.kinds])
    if len(adults) > TRACKED_MICE:
        adults = adults[np.argpartition(ranks[adults], TRACKED_MICE)[:TRACKED_MICE]]
    rows = filter(None, map(simulation.find, dots.ids[adults]))
    return [simulation.track(row)._asdict() for row in rows]


def _threshold_text(threshold: Threshold | None, scenario: Scenario) -> str:
    """Format R0 and the critical capacity. None means that they are still being computed."""
    if threshold is None:
        return "Computing R₀…"
    if threshold.r0 is None:
        return "R₀ is not available" if scenario.infection else "No infection"
    text = f"R₀ = {number(threshold.r0)}"
    if threshold.r0_periodic is not None:
        text = f"Periodic R₀ = {number(threshold.r0_periodic)}; unforced {text}"
    if threshold.critical_capacity:
        unit = unit_suffix("density", scenario)
        text += f"; critical capacity {number(threshold.critical_capacity)}{unit}"
    return text


def _round_top(needed: float) -> float:
    """Return a round top for a colour scale, with some room above the value `needed`."""
    return float(f"{HEADROOM * needed:.2g}")


def _levels(values: Array, scale: ColourScale) -> Array:
    """Return a map's positions on a colour scale, as bytes from 0 to `TOP_LEVEL`, or `OUTSIDE`."""
    shares = np.clip(values / scale.top, 0, 1) if scale.top else np.zeros_like(values)
    if scale.stretch:
        shares = np.arcsinh(shares * scale.stretch) / math.asinh(scale.stretch)
    return np.where(np.isnan(values), OUTSIDE, np.round(TOP_LEVEL * shares)).astype(np.uint8)


def _colour_bar(scale: ColourScale) -> Message | None:
    """Return a scale's ticks as (position, label), and whether it is logarithmic; None if empty."""
    if not scale.top:
        return None
    inner = [scale.top / 2]
    if scale.stretch:
        inner = [10.0 ** (math.floor(math.log10(scale.top)) - drop) for drop in range(6, -1, -1)]
    ticks = [(0.0, "0")]
    for value in inner:
        if ticks[-1][0] + LEAST_TICK_SPACING <= scale.position(value) <= 1 - LEAST_TICK_SPACING:
            ticks.append((scale.position(value), number(value)))
    return {"ticks": [*ticks, (1.0, number(scale.top))], "log": bool(scale.stretch)}


def _listed(values: Array) -> Any:
    """Return an array as nested lists for JSON, with None in place of NaN and infinity."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
