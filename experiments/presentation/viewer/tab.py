"""The state of one browser tab, and the actions of its controls."""

from collections.abc import Callable
from dataclasses import replace

import solara
from mesa.visualization.utils import force_update

from abm.errors import InputError
from abm.scenario.loading import load_scenario, presets
from abm.scenario.schema import Scenario
from experiments.presentation.viewer.controls import Control, apply_controls
from experiments.presentation.viewer.scene import Scene, SceneOptions

menu: dict[str, Scenario | str] = {}  # the scenarios on offer; a new tab opens on the first


def set_menu(scenario: Scenario) -> None:
    """Fill the menu with this scenario, on which new tabs open, followed by the presets."""
    names, name = presets(), scenario.name
    if name in names and scenario != load_scenario(name):
        name += " (yours)"
    menu.clear()
    menu.update({name: scenario} | {other: other for other in names if other != name})


class Tab:
    """The reactive state of one browser tab: its scene, its typed values and its display options.

    A typed value is either `applied` to the `base` scenario, or `rejected` with a `message`.
    """

    def __init__(self, before_step: Callable[[], None] | None = None) -> None:
        self.name = solara.Reactive(next(iter(menu)))
        self.base = load_scenario(menu[self.name.peek()])
        self.options = SceneOptions(self.base, before_step=before_step)
        self._started = Scene(self.options)
        self.scene = solara.Reactive(self._started)
        self.applied: dict[Control, str] = {}
        self.rejected = solara.Reactive(dict[Control, str]())
        self.resets = solara.Reactive(0)
        self.message = solara.Reactive("")
        self.colour_by, self.tracks = solara.Reactive("state"), solara.Reactive(True)
        self.pairs = solara.Reactive(False)
        self.spacer = solara.Reactive(False)  # an empty entry in the sidebar, before Mesa's
        self._stop_listening = self.scene.subscribe(self._on_scene_change)

    def text(self, control: Control) -> str:
        """Return the text for a control's box: what was typed, or else the scenario's value."""
        typed: dict[Control, str] = self.applied | self.rejected.value
        return typed.get(control, control.text(self.base))

    def choose(self, name: str) -> None:
        """Restart with another scenario from the menu, and discard all typed values."""
        if name in menu:
            self.base, self.applied = load_scenario(menu[name]), {}
            self.rejected.set({})
            self.name.set(name)
            self._apply({})

    def enter(self, control: Control, text: str) -> None:
        """Handle text entered in a control's box: restart with the value, or reject it."""
        self._apply({control: text})

    def show_pairs(self, shown: bool) -> None:
        """Switch the pair correction on or off, and restart the run."""
        self.pairs.set(shown)
        self._apply({})

    def change_weather(self, factor: float) -> None:
        """Multiply the capacity by `factor` for a year, or show why that is not possible."""
        try:
            self.scene.value.change_weather(factor)
        except InputError as error:
            self.message.set(str(error))
        force_update()

    def close(self) -> None:
        """Stop Mesa's playing thread, which would otherwise outlive the page."""
        self._stop_listening()
        self.scene.peek().running = False

    def _apply(self, entered: dict[Control, str]) -> None:
        """Restart with the entered values, and update the rejected values and the error message.

        Values that were rejected earlier are tried again, as the new ones may make them valid.
        """
        rejected = self.rejected.value
        earlier = {control: text for control, text in rejected.items() if control not in entered}
        problem = self._restart(earlier | entered)
        if problem and earlier and not self._restart(entered):
            entered = {}
        self.rejected.set(earlier | entered if problem else {})
        self.message.set(problem)

    def _restart(self, typed: dict[Control, str]) -> str:
        """Start a new scene with the typed values added. Return "", or else the error message."""
        try:
            scenario = apply_controls(self.base, self.applied | typed)
            self._started = Scene(replace(self.options, scenario=scenario, pairs=self.pairs.value))
        except InputError as error:
            return f"Not applied. {error}"
        self.applied |= typed
        self.options.scenario, self.options.pairs = scenario, self.pairs.value
        finished = not self.scene.value.running
        self.scene.set(self._started)
        if finished:  # Mesa has disabled its buttons; moving them makes Solara rebuild them
            self.spacer.set(not self.spacer.value)
        return ""

    def _on_scene_change(self, scene: Scene) -> None:
        """Clear the rejected values and the message after Mesa's Reset button is pressed.

        Reset sends no event, but it is the only source of scenes that this tab did not start.
        """
        if scene is not self._started:
            self.message.set("")
            if self.rejected.value:
                self.rejected.set({})
                self.resets.set(self.resets.value + 1)
