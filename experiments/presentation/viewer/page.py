"""The viewer's web page: Mesa's SolaraViz plays the scene, beside the settings and the picture.

All state is made inside `Page`, so each tab has its own. A user's text goes only into text nodes,
never into Markdown or HTML.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter
from reacton.core import get_render_context

from abm.scenario.schema import Scenario
from experiments.formatting import number
from experiments.presentation.units import unit_suffix
from experiments.presentation.viewer.controls import CONTROLS
from experiments.presentation.viewer.renderer import FrameRenderer
from experiments.presentation.viewer.scene import COLOUR_CHOICES, DROUGHT, RICH_YEAR
from experiments.presentation.viewer.tab import Tab, menu
from experiments.presentation.viewer.threshold import ThresholdSearch, threshold_cache_key
from mean_field.analysis.thresholds import Threshold

PLAY_INTERVAL = 5  # the initial pause between frames, in milliseconds
POLLING_INTERVAL = 0.002  # seconds

component: Callable[[Callable[..., None]], Any] = solara.component
vue_component: Callable[[str], Callable[[Callable[..., None]], Any]] = solara.component_vue


@vue_component("assets/box.vue")
def TextBox(
    label: str,
    text: str,
    disabled: bool,
    rejected: bool,
    resets: int,
    event_enter: Callable[[str], None],
) -> None:
    """A text box that shows `text` when it is created, and again whenever `resets` changes."""


def _wait_until_drawn(render_lock: Any) -> None:
    """Wait until no thread is drawing the page.

    Mesa's playing thread normally draws each frame itself. If another thread is drawing, as just
    after a click, Solara leaves the frame to that thread, which starts over whenever a new frame
    arrives. A model that steps faster than the page is drawn would thus freeze the page, and end
    it with "Too many renders triggered". The lock is only watched: Solara would leave other
    threads' changes to whoever holds it.
    """
    while render_lock.locked():
        time.sleep(POLLING_INTERVAL)


@component
def Page() -> None:
    """Render the whole page for one tab: Mesa's play buttons, the settings and the display."""
    render_lock = get_render_context().thread_lock
    tab = solara.use_memo(lambda: Tab(partial(_wait_until_drawn, render_lock)), [])
    solara.use_effect(lambda: tab.close, [])
    parameters = solara.use_memo(lambda: {"options": tab.options}, [])
    with solara.Column(gap="0"):
        solara.Title("hantasim")
        SolaraViz(tab.scene, model_params=parameters, name="hantasim", play_interval=PLAY_INTERVAL)
        with solara.Sidebar():
            Settings(tab)
            if tab.spacer.value:
                solara.Div()
        Display(tab)


@component
def Settings(tab: Tab) -> None:
    """Render the sidebar: the menu of scenarios, the text boxes, the weather and the options."""
    scene, base = tab.scene.value, tab.base
    with solara.Column(classes=["settings"], gap="10px"):
        solara.Select("Scenario", list(menu), tab.name.value, tab.choose)
        solara.Text(base.description or "", classes=["remark"])
        with solara.Div(classes=["pairs"]):
            for control in CONTROLS:
                TextBox(
                    label=control.label(base),
                    text=tab.text(control),
                    disabled=control.value(base) is None,
                    rejected=control in tab.rejected.value,
                    resets=tab.resets.value,
                    event_enter=partial(tab.enter, control),
                ).key(f"{tab.name.value} {control.key}")
        solara.Text(
            "Enter restarts the run. Values for other classes and patches scale in proportion.",
            classes=["remark"],
        )
        with solara.Div(classes=["pairs"]):
            for label, factor in (("Drought", DROUGHT), ("Rich year", RICH_YEAR)):
                solara.Button(label, partial(tab.change_weather, factor), outlined=True)
        length = f"{scene.year:g} {'days' if base.units == 'field' else 'units of time'}"
        solara.Text(f"Capacity × {DROUGHT:g} or × {RICH_YEAR:g} for {length}.", classes=["remark"])
        with solara.Div(classes=["pairs"]):
            solara.Select("Colour by", list(COLOUR_CHOICES), tab.colour_by)
            solara.Checkbox(label="Tracks", value=tab.tracks)
        solara.Checkbox(
            label="Pair correction (starts afresh)", value=tab.pairs.value, on_value=tab.show_pairs
        )
        Download(tab)
        Notes(tab)


@component
def Download(tab: Tab) -> None:
    """Render a button that downloads a scenario file which reproduces the run on screen."""
    update_counter.get()
    scene = tab.scene.value
    text = solara.use_memo(lambda: scene.replay().to_toml(), [scene.settings])
    with solara.FileDownload(text, "scenario.toml", mime_type="application/toml"):
        solara.Button("Download scenario", icon_name="mdi-download", outlined=True, block=True)


@component
def Notes(tab: Tab) -> None:
    """Render the scene's current warnings."""
    update_counter.get()
    notes = tab.scene.value.notes
    solara.Column([solara.Text(f"Note: {note}", classes=["remark"]) for note in notes], gap="6px")


@component
def Display(tab: Tab) -> None:
    """Render any error message, the status line, and the picture of the current frame."""
    scene, scenario = tab.scene.value, tab.options.scenario
    threshold = use_threshold(scenario)
    critical = threshold.critical_capacity if threshold else None
    colour_by, tracks = tab.colour_by.value, tab.tracks.value
    renderer = solara.use_memo(lambda: FrameRenderer(scene), [scene])
    updates = update_counter.value
    frame = solara.use_memo(lambda: scene.frame(colour_by), [scene, updates, colour_by])
    jpeg = solara.use_memo(
        lambda: renderer.draw(frame, tracks=tracks, critical_capacity=critical),
        [frame, tracks, critical],
    )
    with solara.Column(gap="2px"):
        if tab.message.value:
            solara.Error(tab.message.value, dense=True, classes=["problem"])
        with solara.Div(classes=["status"]):
            clock = "Day" if scenario.units == "field" else "Time"
            solara.Text(f"{clock} {frame.time:g} of {scenario.run.duration:g}", classes=["clock"])
            solara.Text(f"{frame.mice:,} simulated mice", classes=["head-count"])
            solara.Text(_threshold_text(threshold, scenario))
        solara.Image(jpeg, format="jpeg", classes=["picture"]).key("picture")


def use_threshold(scenario: Scenario) -> Threshold | None:
    """Start a background search for R0, and return its result, or None while it is running.

    This is a Solara hook: the calling component is rendered again when the search ends.
    """
    key = solara.use_memo(lambda: threshold_cache_key(scenario), [scenario])
    search: ThresholdSearch = solara.use_memo(lambda: ThresholdSearch(scenario), [key])
    solara.use_effect(lambda: search.cancel, [search])
    solara.use_thread(search.run, [search], intrusive_cancel=False)
    return search.result


def _threshold_text(threshold: Threshold | None, scenario: Scenario) -> str:
    """Format R0 and the critical capacity for the status line. None means still computing."""
    if threshold is None:
        return "Computing R₀…"
    if threshold.r0 is None:
        return "R₀ is not available"
    text = f"R₀ = {number(threshold.r0)}"
    if threshold.critical_capacity:
        unit = unit_suffix("density", scenario)
        text += f", critical capacity {number(threshold.critical_capacity)}{unit}"
    if threshold.r0_periodic is not None:
        return f"Periodic R₀ = {number(threshold.r0_periodic)} (mean field); unforced, {text}"
    return f"{text} (mean field, unforced)"
