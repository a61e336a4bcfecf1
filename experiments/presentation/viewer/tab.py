"""The state of one tab of the browser, and what its controls do."""

from collections.abc import Callable
from dataclasses import replace

import solara
from mesa.visualization.utils import force_update

from abm.errors import InputError
from abm.scenario.loading import load_scenario, presets
from abm.scenario.schema import Scenario
from experiments.presentation.viewer.controls import Control, edited
from experiments.presentation.viewer.scene import Choice, Scene

menu: dict[str, Scenario | str] = {}  # what the list of scenarios offers; a tab opens on the first


def offer(scenario: Scenario) -> None:
    """Open new tabs on this scenario, with the presets as other choices."""
    names, name = presets(), scenario.name
    if name in names and scenario != load_scenario(name):
        name += " (yours)"
    menu.clear()
    menu.update({name: scenario} | {other: other for other in names if other != name})


class Tab:
    """What is typed is either `applied` to the `base` scenario, or `rejected` with a `message`."""

    def __init__(self, before_step: Callable[[], None] | None = None) -> None:
        self.name = solara.Reactive(next(iter(menu)))
        self.base = load_scenario(menu[self.name.peek()])
        self.choice = Choice(self.base, before_step=before_step)
        self._started = Scene(self.choice)
        self.scene = solara.Reactive(self._started)
        self.applied: dict[Control, str] = {}
        self.rejected = solara.Reactive(dict[Control, str]())
        self.resets = solara.Reactive(0)
        self.message = solara.Reactive("")
        self.colour_by, self.tracks = solara.Reactive("state"), solara.Reactive(True)
        self.pairs = solara.Reactive(False)
        self.spacer = solara.Reactive(False)  # an empty entry in the sidebar, before Mesa's
        self._stop_listening = self.scene.subscribe(self._notice_reset)

    def text(self, control: Control) -> str:
        """Return what stands in a control's box."""
        typed: dict[Control, str] = self.applied | self.rejected.value
        return typed.get(control, control.text(self.base))

    def choose(self, name: str) -> None:
        if name in menu:
            self.base, self.applied = load_scenario(menu[name]), {}
            self.rejected.set({})
            self.name.set(name)
            self._apply({})

    def enter(self, control: Control, text: str) -> None:
        self._apply({control: text})

    def show_pairs(self, shown: bool) -> None:
        self.pairs.set(shown)
        self._apply({})

    def change_weather(self, factor: float) -> None:
        try:
            self.scene.value.change_weather(factor)
        except InputError as error:
            self.message.set(str(error))
        force_update()

    def close(self) -> None:
        """End Mesa's playing thread, which outlives the page otherwise."""
        self._stop_listening()
        self.scene.peek().running = False

    def _apply(self, entered: dict[Control, str]) -> None:
        """A value that was rejected is tried again, as it may do beside the new one."""
        earlier = {c: text for c, text in self.rejected.value.items() if c not in entered}
        problem = self._restart(earlier | entered)
        if problem and earlier and not self._restart(entered):
            entered = {}
        self.rejected.set(earlier | entered if problem else {})
        self.message.set(problem)

    def _restart(self, typed: dict[Control, str]) -> str:
        """Start afresh with these values too, or return why that cannot be done."""
        try:
            scenario = edited(self.base, self.applied | typed)
            self._started = Scene(replace(self.choice, scenario=scenario, pairs=self.pairs.value))
        except InputError as error:
            return f"Not applied. {error}"
        self.applied |= typed
        self.choice.scenario, self.choice.pairs = scenario, self.pairs.value
        finished = not self.scene.value.running
        self.scene.set(self._started)
        if finished:  # Mesa has disabled its buttons; in a new place, they are made anew
            self.spacer.set(not self.spacer.value)
        return ""

    def _notice_reset(self, scene: Scene) -> None:
        """Mesa's Reset tells nobody, but it alone makes scenes that were not started here."""
        if scene is not self._started:
            self.message.set("")
            if self.rejected.value:
                self.rejected.set({})
                self.resets.set(self.resets.value + 1)
