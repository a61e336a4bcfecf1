"""The server's half of one browser tab: it carries out the page's requests, and sends it frames."""

import threading
from collections.abc import Callable
from typing import Any

import solara
from pydantic import ValidationError

from abm.errors import InputError
from abm.scenario.schema import Scenario
from experiments.presentation.units import FIELD_UNITS
from experiments.presentation.viewer.controls import CONTROLS, SEED
from experiments.presentation.viewer.messages import (
    FrameEncoder,
    Message,
    describe_scene,
    group_colours,
)
from experiments.presentation.viewer.scene import WEATHER, Event, SideBySide, Start
from experiments.presentation.viewer.settings import (
    ALTERNATIVES,
    LARGEST_CHANCE_OF_A_CULL,
    Drawing,
    Settings,
    Side,
    menu,
    served,
)
from experiments.presentation.viewer.threshold import ThresholdSearch, threshold_cache_key
from experiments.presentation.viewer.uploads import MOST_BYTES

REQUESTS = ("open", "apply", "cull", "begin_event", "end_event", "select", "download")
SECONDS_TO_DRAW = 10  # after which a frame is taken to be lost, as when the connection was broken
NAMELESS = {"name": "", "description": None}


class Tab:
    """The settings and the model of one browser tab.

    The page calls `receive` with one of the `REQUESTS`, and waits for the reply before it sends
    the next. It also reports each frame that it has drawn, which paces Mesa's playing thread.

    Attributes:
        model: The model that Mesa's buttons step, and that its Reset button replaces.
        start: The argument with which Mesa makes that new model.
        revivals: Counts the finished runs that a new setting has replaced. Mesa has disabled its
            buttons by then, so the page must make them anew.
    """

    def __init__(self, send: Callable[[Message, list[bytes]], None]) -> None:
        self.settings = Settings(sides=[Side(source=menu[0])])
        self._bases, scenarios = self.settings.resolve()
        self.start = Start(scenarios)
        self._encoder = FrameEncoder(SideBySide(self.start))
        self.model, self.revivals = solara.Reactive(self._encoder.model), solara.Reactive(0)
        self._send, self._sending, self._drawn = send, threading.RLock(), threading.Event()
        self._frames, self._receiving_thread = 0, 0
        self._searches: dict[str, ThresholdSearch] = {}
        self._stop_listening = self.model.subscribe(self._on_reset)

    def receive(self, request: Message) -> None:
        """Carry out a request, and reply with the new state and any reason for a refusal."""
        self._receiving_thread = threading.get_ident()
        if (name := request.pop("request")) == "drawn":
            if request["frame"] == self._frames:
                self._drawn.set()
            return
        reply = {"problem": "That failed. The server's terminal has the details."}
        try:
            if name in REQUESTS:
                reply = getattr(self, f"_{name}")(**request) or {}
        except InputError as error:
            reply = {"problem": f"Not applied. {error}"}
        except ValidationError:
            reply = {"problem": "Not applied. Those settings are not valid in this viewer."}
        finally:
            self._show({"reply": reply}, with_state=True)

    def show_step(self) -> None:
        """Send a frame once the page has drawn the last one, so that Play cannot outrun it."""
        if threading.get_ident() != self._receiving_thread:  # which could hear no answer
            self._drawn.wait(SECONDS_TO_DRAW)
        self._show({})

    def close(self) -> None:
        """Stop the search for R0, and Mesa's playing thread, which would outlive the page."""
        self._stop_listening()
        self._send = lambda message, buffers: None
        self._encoder.model.running = False
        self._drawn.set()
        for search in self._searches.values():
            search.cancel()

    def _open(self, settings: Message | None) -> None:
        """Prepare to send a new page everything, and restore the settings that it has kept."""
        self._encoder.rows_sent = 0
        if settings:
            self._apply(settings)

    def _apply(self, settings: Message) -> None:
        """Adopt the settings, and restart the run if they change what is simulated."""
        wanted = Settings.model_validate(settings)
        bases, scenarios = wanted.resolve()
        reasons = [scene.why_no_pairs for scene in self._encoder.model.scenes]
        restart = scenarios != self.start.scenarios
        if wanted.pairs and not self.settings.pairs and not restart and all(reasons):
            raise InputError(str(reasons[0]))
        if restart or (wanted.pairs != self.settings.pairs and not all(reasons)):
            model, finished = (
                SideBySide(Start(scenarios, wanted.pairs)),
                not self.model.peek().running,
            )
            with self._sending:
                self._remember(wanted, bases, scenarios)
                self._encoder = FrameEncoder(model)
            self.model.set(model)
            if finished:
                self.revivals.set(self.revivals.peek() + 1)
        else:
            self._remember(wanted, bases, scenarios)

    def _cull(self, side: int, region: Message, value: float) -> None:
        """Cull in a region from now on. Restart if the run is over, or its step is too long."""
        model, wanted = self._encoder.model, self.settings.model_copy(deep=True)
        drawing = Drawing(kind="cull", region=region, value=value)
        wanted.sides[side].drawings.append(drawing)
        step = max(scene.plan.clock.step for scene in model.scenes)
        with self._sending, model.lock:
            if model.running and drawing.value * step <= LARGEST_CHANCE_OF_A_CULL:
                drawing.start = model.now
                bases, scenarios = wanted.resolve()
                model.revise(scenarios, model.events)
                self._remember(wanted, bases, scenarios)
                return
        self._apply(wanted.model_dump())

    def _begin_event(self, name: str) -> None:
        self._encoder.model.begin_event(name)

    def _end_event(self, event: list[Any]) -> None:
        self._encoder.model.end_event(Event(*event))

    def _select(self, side: int = 0, frame: int = 0, dot: int = -1, mouse: str = "") -> None:
        """Inspect the mouse that was a dot of a frame, or the one with an id, or else none."""
        with self._sending:
            in_view = mouse and side < len(self._encoder.model.scenes)
            self._encoder.selected = (side, int(mouse)) if in_view else None
            if dot >= 0:
                self._encoder.select_dot(frame, side, dot)

    def _download(self, side: int) -> Message:
        """Return a scenario file that repeats one side's run."""
        return {"file": self._encoder.model.scenes[side].replay().to_toml()}

    def _remember(
        self, settings: Settings, bases: list[Scenario], scenarios: list[Scenario]
    ) -> None:
        self.settings, self._bases = settings, bases
        self.start.scenarios, self.start.pairs = scenarios, settings.pairs

    def _on_reset(self, model: SideBySide) -> None:
        """Show the model that Mesa's Reset button made. No other model comes from outside."""
        with self._sending:
            if model is not self._encoder.model:
                model.succeed(self._encoder.model)
                self._encoder = FrameEncoder(model)
                self._show({"reset": True}, with_state=True)

    def _show(self, message: Message, with_state: bool = False) -> None:
        """Send a message with the present frame, and if asked with all the rest of the state."""
        with self._sending, self._encoder.model.lock:
            self._frames += 1
            self._drawn.clear()
            options = self.settings.colour_by, self.settings.tracks
            message["frame"], buffers = self._encoder.encode(self._frames, *options)
            self._send(message | {"state": self._state()} if with_state else message, buffers)

    def _state(self) -> Message:
        """Return everything that the page shows, except for what changes with each frame."""
        model, settings, sides = self._encoder.model, self.settings, []
        for index, search in enumerate(self._threshold_searches()):
            base, typed = self._bases[index], settings.sides[index].typed
            controls = [
                {
                    "key": control.key,
                    "label": control.label(base),
                    "hint": control.hint,
                    "text": typed.get(control.key, control.text(base)),
                    "disabled": control.value(base) is None,
                }
                for control in CONTROLS
                if not (index and control.key == SEED)
            ]
            sides.append(
                describe_scene(model.scenes[index], search.result) | {"controls": controls}
            )
        first, *others = (each.model_copy(update=NAMELESS) for each in self.start.scenarios)
        return {
            "run": self._encoder.run,
            "settings": settings.model_dump(),
            "menu": {"yours": list(served), "presets": menu[len(served) :]},
            "alternatives": ALTERNATIVES,
            "mostBytes": MOST_BYTES,
            "units": FIELD_UNITS if first.units == "field" else {},
            "duration": first.run.duration,
            "weather": WEATHER,
            "year": model.year,
            "events": model.events,
            "colours": group_colours(model.scenes),
            "same": first in others,
            "sides": sides,
        }

    def _threshold_searches(self) -> list[ThresholdSearch]:
        """Return each side's search for R0. Start those that are new, and cancel the outdated."""
        keys = [threshold_cache_key(scenario) for scenario in self.start.scenarios]
        earlier, self._searches = self._searches, {}
        for key, scenario in zip(keys, self.start.scenarios, strict=True):
            self._searches[key] = earlier.get(key) or ThresholdSearch(scenario)
        for key in earlier.keys() - self._searches.keys():
            earlier[key].cancel()
        new = [s for key, s in self._searches.items() if key not in earlier and s.result is None]
        if new:
            threading.Thread(target=self._search, args=[new], daemon=True).start()
        return [self._searches[key] for key in keys]

    def _search(self, searches: list[ThresholdSearch]) -> None:
        """Run the searches one after another, and show the result of each."""
        for search in searches:
            search.run()
            if search.result is not None:
                self._show({}, with_state=True)
