"""The page: Mesa's SolaraViz plays the scene, beside our settings and picture.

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
from experiments.presentation.viewer.controls import CONTROLS
from experiments.presentation.viewer.picture import Picture
from experiments.presentation.viewer.scene import DROUGHT, RICH_YEAR
from experiments.presentation.viewer.tab import Tab, menu
from experiments.presentation.viewer.threshold import Search, question
from mean_field.analysis.thresholds import Threshold

PAUSE = 5  # milliseconds between frames, at first
POLLING_INTERVAL = 0.002  # seconds

component: Callable[[Callable[..., None]], Any] = solara.component
vue_component: Callable[[str], Callable[[Callable[..., None]], Any]] = solara.component_vue


@vue_component("assets/box.vue")
def Box(
    label: str,
    text: str,
    disabled: bool,
    rejected: bool,
    resets: int,
    event_enter: Callable[[str], None],
) -> None:
    """A box to type in. It takes `text` when it is made, and again when `resets` changes."""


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
    render_lock = get_render_context().thread_lock
    tab = solara.use_memo(lambda: Tab(partial(_wait_until_drawn, render_lock)), [])
    solara.use_effect(lambda: tab.close, [])
    parameters = solara.use_memo(lambda: {"choice": tab.choice}, [])
    with solara.Column(gap="0"):
        solara.Title("hantasim")
        SolaraViz(tab.scene, model_params=parameters, name="hantasim", play_interval=PAUSE)
        with solara.Sidebar():
            Settings(tab)
            if tab.spacer.value:
                solara.Div()
        Display(tab)


@component
def Settings(tab: Tab) -> None:
    scene, base = tab.scene.value, tab.base
    with solara.Column(classes=["settings"], gap="10px"):
        solara.Select("Scenario", list(menu), tab.name.value, tab.choose)
        solara.Text(base.description or "", classes=["remark"])
        with solara.Div(classes=["pairs"]):
            for control in CONTROLS:
                Box(
                    label=control.label(base),
                    text=tab.text(control),
                    disabled=control.shown(base) is None,
                    rejected=control in tab.rejected.value,
                    resets=tab.resets.value,
                    event_enter=partial(tab.enter, control),
                ).key(f"{tab.name.value} {control.key}")
        solara.Text(
            "Enter starts the run afresh. Values for other classes and patches keep in proportion.",
            classes=["remark"],
        )
        with solara.Div(classes=["pairs"]):
            for label, factor in (("Drought", DROUGHT), ("Rich year", RICH_YEAR)):
                solara.Button(label, partial(tab.change_weather, factor), outlined=True)
        length = f"{scene.year:g} {'days' if base.units == 'field' else 'units of time'}"
        solara.Text(f"Capacity × {DROUGHT:g} or × {RICH_YEAR:g} for {length}.", classes=["remark"])
        with solara.Div(classes=["pairs"]):
            solara.Select("Colour by", ["state", "sex", "stage", "species"], tab.colour_by)
            solara.Checkbox(label="Tracks", value=tab.tracks)
        solara.Checkbox(
            label="Pair correction (starts afresh)", value=tab.pairs.value, on_value=tab.show_pairs
        )
        Download(tab)
        Notes(tab)


@component
def Download(tab: Tab) -> None:
    update_counter.get()
    scene = tab.scene.value
    text = solara.use_memo(lambda: scene.replay().to_toml(), [scene.settings])
    with solara.FileDownload(text, "scenario.toml", mime_type="application/toml"):
        solara.Button("Download scenario", icon_name="mdi-download", outlined=True, block=True)


@component
def Notes(tab: Tab) -> None:
    update_counter.get()
    notes = tab.scene.value.notes
    solara.Column([solara.Text(f"Note: {note}", classes=["remark"]) for note in notes], gap="6px")


@component
def Display(tab: Tab) -> None:
    scene, chosen = tab.scene.value, tab.choice.scenario
    threshold = use_threshold(chosen)
    critical = threshold.critical_capacity if threshold else None
    colour_by, tracks = tab.colour_by.value, tab.tracks.value
    picture = solara.use_memo(lambda: Picture(scene), [scene])
    frame = solara.use_memo(
        lambda: scene.frame(colour_by), [scene, update_counter.value, colour_by]
    )
    jpeg = solara.use_memo(
        lambda: picture.draw(frame, tracks=tracks, critical_capacity=critical),
        [frame, tracks, critical],
    )
    with solara.Column(gap="2px"):
        if tab.message.value:
            solara.Error(tab.message.value, dense=True, classes=["problem"])
        with solara.Div(classes=["status"]):
            clock = "Day" if chosen.units == "field" else "Time"
            solara.Text(f"{clock} {frame.time:g} of {chosen.run.duration:g}", classes=["clock"])
            solara.Text(f"{frame.mice:,} simulated mice", classes=["head-count"])
            solara.Text(_describe(threshold, chosen))
        solara.Image(jpeg, format="jpeg", classes=["picture"]).key("picture")


def use_threshold(scenario: Scenario) -> Threshold | None:
    """Return None until it is found; the component is then drawn again."""
    asked = solara.use_memo(lambda: question(scenario), [scenario])
    search: Search = solara.use_memo(lambda: Search(scenario), [asked])
    solara.use_effect(lambda: search.cancel, [search])
    solara.use_thread(search.run, [search], intrusive_cancel=False)
    return search.result


def _describe(threshold: Threshold | None, scenario: Scenario) -> str:
    if threshold is None:
        return "Computing R₀…"
    if threshold.r0 is None:
        return "R₀ is not available"
    text = f"R₀ = {number(threshold.r0)}"
    if threshold.critical_capacity:
        unit = " mice/ha" if scenario.units == "field" else ""
        text += f", critical capacity {number(threshold.critical_capacity)}{unit}"
    if threshold.r0_periodic is not None:
        return f"Periodic R₀ = {number(threshold.r0_periodic)} (mean field); unforced, {text}"
    return f"{text} (mean field, unforced)"
