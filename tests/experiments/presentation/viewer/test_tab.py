import math
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abm
import hantasim
from experiments.presentation.viewer.scene import SideBySide
from experiments.presentation.viewer.settings import ALTERNATIVES, Settings, menu, set_menu
from experiments.presentation.viewer.threshold import ThresholdSearch

SMALL = {"space.cells": [12, 36], "run.duration": 80, "habitat.patches.1": None}
FIRST = {"source": "river_refugia (yours)"}
ROAD = {"kind": "road", "region": {"river": [[0, 900], [600, 1000]], "width": 50}, "value": 0.05}
COVER = {"kind": "cover", "region": {"disc": [300, 300, 120]}, "value": 3}
ZONE = {"disc": [300, 1400, 200]}


class Page:
    """Stands in for the browser: it sends requests to a tab, and keeps the messages."""

    def __init__(self):
        from experiments.presentation.viewer.tab import Tab

        self.messages = []
        self.tab = Tab(lambda message, buffers: self.messages.append(message))
        self.ask("open", settings=None)

    @property
    def model(self):
        return self.tab.model.value

    def ask(self, request, **values):
        self.tab.receive({"request": request, **values})
        return self.messages[-1]["reply"]

    def apply(self, *sides, **options):
        return self.ask("apply", settings={"sides": list(sides), **options}).get("problem")

    def reset(self):
        """Start a new model, as Mesa's Reset button does."""
        self.tab.model.value = SideBySide(start=self.tab.start)


def alternative(name, **more):
    return {"origin": "alternative", "source": name, **more}


@pytest.fixture
def page(monkeypatch):
    pytest.importorskip("solara")
    monkeypatch.setattr(ThresholdSearch, "run", lambda self: None)
    set_menu([abm.load_scenario("river_refugia", SMALL)])
    return Page()


def test_the_downloads_repeat_both_runs_with_their_drawings_and_events(page, tmp_path):
    typed = {"population.variation.contact_rate": "1", "run.seed": "7"}
    dispersal = {"dispersal.crowded_emigration_rate": "0.01", "dispersal.settlement_rate": "0.05"}
    second = alternative("Copy of A", drawings=[COVER], typed=dispersal)
    assert not page.apply(FIRST | {"drawings": [ROAD], "typed": typed}, second)
    model = page.model
    for request, values in (
        ("begin_event", {"name": "Drought"}),
        ("cull", {"side": 1, "region": ZONE, "value": 0.05}),
        ("begin_event", {"name": "Rich year"}),
        ("end_event", {"event": ["Drought", 10, 375]}),
        ("cull", {"side": 0, "region": COVER["region"], "value": 0.1}),
    ):
        model.step()
        assert not page.ask(request, **values)
    assert page.model is model  # None of that restarted the run.
    model.run_model()

    for side, scene in enumerate(model.scenes):
        file = tmp_path / f"{side}.toml"
        file.write_text(page.ask("download", side=side)["file"], "utf-8")
        data = tomllib.loads(file.read_text("utf-8"))
        preferences = [patch.get("preference") for patch in data["habitat"]["patches"]]
        assert preferences == [None, 0.05, 3][: 2 + side]
        assert [cull["start"] for cull in data["interventions"]] == [50, 20][: 1 + side]
        assert [(f["start"], f["end"]) for f in data["forcing"][1:]] == [(10, 40), (30, 395)]
        results = hantasim.run(abm.load_scenario(file, {"record.mice_at": [80]}), report=False)
        mice, ids = hantasim.table(results, "mice"), np.sort(scene.simulation.dots.ids)
        assert np.array_equal(mice["id"], ids)
        rows = [scene.simulation.find(mouse) for mouse in ids[::20]]
        assert [[r["x"][0], r["y"][0]] for r in rows] == mice[["x", "y"]][::20].to_numpy().tolist()
        counts = results["count"].sum(["species", "sex", "stage"])[0]
        np.testing.assert_allclose(scene.history[:, 0] * 108, counts, rtol=1e-12)  # 108 hectares
        removed = hantasim.table(results, "zones").groupby("zone")["removed"].max()
        assert len(removed) == 1 + side and removed.all()


def test_the_alternatives_follow_the_first_scenario(page):
    typed = {"habitat.capacity": "6", "population.variation.home_sigma": "0.3"}
    made = {}
    for name in ALTERNATIVES:
        first, made[name] = Settings(sides=[FIRST | {"typed": typed}, alternative(name)]).resolve()[
            1
        ]
        assert made[name].habitat == first.habitat and first.habitat.capacity == 6
    free = made["Free diffusion"]
    assert (free.movement.home_sigma, free.movement.home_drift) == (math.inf, 0)
    assert free.movement.diffusion == 250 and not free.population.variation.home_sigma
    assert made["Identical mice"].population.variation is None
    assert made["Mice that differ"].population.variation.contact_rate == 1
    assert made["Settling in vacancies"].dispersal.settlement_crowding == 1
    assert not page.apply(FIRST, alternative("Identical mice"))
    assert page.messages[-1]["state"]["same"]


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ([FIRST | {"typed": {"infection.contact_rate": "-1"}}], "infection.contact_rate"),
        ([FIRST | {"typed": {"run.scale": "1e11"}}], "the limit is"),
        ([FIRST | {"drawings": [ROAD | {"value": -1}]}], "a preference of 0 or more"),
        ([FIRST, {"source": "ak_endemic"}], "same `units`"),
        ([{"source": "ak_endemic"}, alternative("Settling in vacancies")], "rates per day"),
        ([alternative("Free diffusion")], "no scenario 'Free diffusion'"),
        ([{"source": "own.toml"}], "no scenario 'own.toml'"),
        ([{"source": "own.toml", "origin": "file", "file": "x"}], "did not arrive"),
        ([], "not valid"),
    ],
)
def test_bad_settings_leave_the_run_and_reset_as_they_were(
    page, sides, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.toml").write_text(abm.load_scenario("road").to_toml(), "utf-8")
    model, scenarios = page.model, page.tab.start.scenarios
    assert message in page.apply(*sides)
    assert page.model is model and page.tab.start.scenarios == scenarios
    assert page.messages[-1]["state"]["settings"]["sides"][0]["typed"] == {}


def test_reset_keeps_values_and_drawings_and_drops_events(page):
    page.apply(FIRST | {"typed": {"run.seed": "3"}})
    page.model.step()
    page.ask("cull", side=0, region=ZONE, value=0.05)
    page.ask("begin_event", name="Drought")
    page.reset()
    scenario, message = page.model.scenes[0].replay(), page.messages[-1]
    assert (scenario.run.seed, scenario.interventions[0].start, len(scenario.forcing)) == (3, 10, 1)
    assert message["reset"] and message["frame"]["time"] == 0 and not message["state"]["events"]


def test_the_thread_that_was_playing_does_not_step_the_model_after_a_reset(page):
    with ThreadPoolExecutor(1) as playing, ThreadPoolExecutor(1) as playing_again:
        playing.submit(page.model.step).result()
        page.reset()
        playing.submit(page.model.step).result()
        assert page.model.now == 0
        playing_again.submit(page.model.step).result()
    page.model.step()
    page.reset()
    page.model.step()  # The Step button shares its thread with Reset.
    assert page.model.now == 10


def test_an_event_that_has_not_yet_acted_leaves_no_trace(page):
    before = page.ask("download", side=0)
    page.ask("begin_event", name="Drought")
    page.ask("end_event", event=page.messages[-1]["state"]["events"][0])
    assert page.ask("download", side=0) == before


def test_a_cull_too_fast_for_the_step_restarts_with_a_shorter_one(page):
    page.model.step()
    assert not page.ask("cull", side=0, region=ZONE, value=2)
    assert page.model.now == 0 and page.model.scenes[0].plan.clock.step * 2 < 1


def test_only_a_change_to_the_simulation_restarts_it(page):
    model = page.model
    assert not page.apply(FIRST, colour_by="sex", tracks=True)
    assert page.messages[-1]["frame"]["sides"][0]["groups"] == ["female", "male"]
    assert len(page.messages[-1]["frame"]["sides"][0]["tracks"]) == 6
    assert "needs uniform land" in page.apply(FIRST, pairs=True)
    assert page.model is model and not page.tab.settings.pairs
    assert not page.apply({"source": "persistence"}, pairs=True)
    assert page.model.scenes[0].pairs
    page.ask("cull", side=0, region={"disc": [100, 100, 60]}, value=0.05)
    assert not page.model.scenes[0].pairs and page.messages[-1]["state"]["sides"][0]["whyNoPairs"]


def test_a_click_finds_the_mouse_of_the_frame_that_was_on_screen(page):
    number, ids = page.messages[-1]["frame"]["number"], page.model.scenes[0].simulation.dots.ids
    page.model.step()
    page.tab.show_step()
    moved = np.flatnonzero(ids[:500] != page.model.scenes[0].simulation.dots.ids[:500])[0]
    page.ask("select", side=0, frame=number, dot=int(moved))
    assert page.messages[-1]["frame"]["mouse"]["id"] == str(ids[moved])
    page.ask("select")
    assert page.messages[-1]["frame"]["mouse"] is None


def test_play_waits_until_the_page_has_drawn_the_last_frame(page, monkeypatch):
    monkeypatch.setattr("experiments.presentation.viewer.tab.SECONDS_TO_DRAW", None)
    number, playing = (
        page.messages[-1]["frame"]["number"],
        threading.Thread(target=page.tab.show_step),
    )
    playing.start()
    page.tab.receive({"request": "drawn", "frame": number - 1})
    playing.join(0.1)
    sent_early = len(page.messages) > 1
    page.tab.receive({"request": "drawn", "frame": number})
    playing.join()
    assert not sent_early and len(page.messages) == 2


def test_scenarios_of_one_name_all_get_a_place_in_the_menu():
    road = abm.load_scenario("road")
    set_menu([road, road, abm.load_scenario(road, {"run.seed": 1})])
    assert menu[:3] == ["road", "road (2)", "road (yours)"] and len(menu) == len(abm.presets()) + 2
