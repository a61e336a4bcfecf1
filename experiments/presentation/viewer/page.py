"""The viewer's web page: the buttons of Mesa's SolaraViz in a bar, above the workbench.

All state is made inside `Page`, so each tab has its own. The workbench (`assets/workbench.vue`)
is drawn by the browser, and exchanges messages with its `Tab`. A user's text goes only into text
nodes, never into Markdown or HTML.
"""

import time
from collections.abc import Callable
from typing import Any

import ipyvuetify
import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter
from reacton.core import get_render_context
from solara.components.applayout import appbar_portal, sidebar_portal

from experiments.presentation.viewer.messages import Message
from experiments.presentation.viewer.tab import Tab

PLAY_INTERVAL = 1  # the initial pause between frames, in milliseconds
POLLING_INTERVAL = 0.002  # seconds

component: Callable[[Callable[..., None]], Any] = solara.component


class Workbench(ipyvuetify.VuetifyTemplate):  # type: ignore[misc, name-defined]
    """The widget that carries the messages between a `Tab` and its page."""

    template_file = (__file__, "assets/workbench.vue")

    def __init__(self) -> None:
        super().__init__()
        self.tab = Tab(self._show)

    def vue_tell(self, request: Message) -> None:
        """Receive what the template passes to its method `tell`."""
        self.tab.receive(request)

    def _show(self, message: Message, buffers: list[bytes]) -> None:
        self.send({"method": "show", "args": [message]}, buffers)


@component
def Layout(children: Any = ()) -> None:
    """Replace Solara's layout, whose drawer would hide Mesa's buttons on a narrow screen."""
    solara.Div(children=list(children))


@component
def Page() -> None:
    """Render the whole page for one tab."""
    workbench = solara.use_memo(Workbench, [])
    tab, render_lock = workbench.tab, get_render_context().thread_lock
    parameters = solara.use_memo(lambda: {"start": tab.start}, [])
    solara.use_effect(lambda: _show_each_step(tab, render_lock), [])
    solara.use_effect(lambda: tab.close, [])
    mesa_controls, theme_toggle = sidebar_portal.use_portal(), appbar_portal.use_portal()
    mesa = solara.use_memo(
        lambda: SolaraViz(tab.model, model_params=parameters, play_interval=PLAY_INTERVAL), []
    )
    # A new key rebuilds Mesa's buttons, but Solara notices it only if an argument changes too.
    key = f"revival-{tab.revivals.value}"
    bar = [
        solara.Text("hantasim", classes=["brand"]),
        solara.Div(children=mesa_controls, classes=["mesa", key]).key(key),
        solara.HTML("a", "Help", attributes={"href": "/viewer/help.html", "target": "_blank"}),
        *theme_toggle,
    ]
    hidden = solara.Div(children=[mesa], style="display: none")  # its parts are in the bar
    solara.Div(children=[solara.Div(children=bar, classes=["bar"]), workbench, hidden])


def _show_each_step(tab: Tab, render_lock: Any) -> Callable[[], None]:
    """Send a frame whenever Mesa asks for one. Return a function that ends this.

    Mesa's playing thread also renders its own widgets. If another thread is rendering, as just
    after a click, Solara leaves that work to the other thread, which starts over at each new frame
    and can end with "Too many renders triggered". So the playing thread waits for the lock.
    """

    def show(_: int) -> None:
        tab.show_step()
        while render_lock.locked():
            time.sleep(POLLING_INTERVAL)

    stop: Callable[[], None] = update_counter.subscribe(show)
    return stop
