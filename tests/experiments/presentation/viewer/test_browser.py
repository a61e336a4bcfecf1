"""The page in a real browser. The tests share one server and one tab, and the last stops them."""

import re
import signal

import numpy as np
import pytest

import abm
import hantasim
from experiments.presentation.viewer.scene import Scene

FIRST = "<i>plot</i> $7$"
DRAWN = "time => Number(document.querySelector('.workbench').dataset.drawn) >= time"
WATCH_THE_CLOCK = """() => {
    const page = document.querySelector(".workbench");
    window.times = [];
    new MutationObserver(() => times.push(Number(page.dataset.drawn)))
        .observe(page, { attributeFilter: ["data-drawn"] });
}"""
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll(".workbench *, .bar *")]
    .filter((part) => part.checkVisibility() && part.innerText && !part.children.length)
    .map((part) => parseFloat(getComputedStyle(part).fontSize)))"""


class Tab:
    def __init__(self, context, address):
        from playwright.sync_api import expect

        self.page, self.expect, self.requests, self.faults = context.new_page(), expect, [], []
        self.page.set_default_timeout(90_000)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda socket: self.requests.append(socket.url))
        self.page.on("response", lambda reply: reply.status < 400 or self.faults.append(reply.url))
        self.page.on("pageerror", self.faults.append)
        self.page.on("console", lambda line: line.type != "error" or self.faults.append(line.text))
        self.page.goto(address)
        self.settle()

    def settle(self):
        """Wait until the server has answered every request."""
        self.page.wait_for_selector(".workbench:not(.busy) .clock")

    def shows(self, text, where=".clock"):
        self.expect(self.page.locator(where).first).to_contain_text(text)

    def has(self, count, where):
        self.expect(self.page.locator(where)).to_have_count(count)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()
        self.settle()

    def reset(self, click=None):
        """Press Reset, and wait for the new run. Mesa's buttons do not mark the page as busy."""
        workbench = self.page.locator(".workbench")
        run = workbench.get_attribute("data-run")
        (click or self.button("Reset").click)()
        self.expect(workbench).not_to_have_attribute("data-run", run)

    def step_to(self, *days):
        for day in days:
            self.press("Step")
            self.shows(f"Day {day} ")

    def type(self, label, text):
        self.page.get_by_label(label).fill(text)
        self.page.get_by_label(label).press("Enter")
        self.settle()

    def choose(self, name):
        self.page.locator("select.source").select_option(f"menu:{name}")
        self.settle()

    def load(self, path):
        self.page.locator("input[type=file]").set_input_files(path)

    def point(self, x, y, side=0):
        """Return the point of the page that is at these shares of a map, with y northwards."""
        box = self.page.locator(".scene canvas").nth(side).bounding_box()
        return box["x"] + x * box["width"], box["y"] + (1 - y) * box["height"]

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=4)
        self.page.mouse.up()
        self.settle()

    def redraws(self, action):
        picture = "() => document.querySelector('.scene canvas').toDataURL()"
        self.page.evaluate("() => new Promise(requestAnimationFrame)")
        before = self.page.evaluate(picture)
        action()
        self.page.wait_for_function(f"before => ({picture})() !== before", arg=before)

    def counts(self, scenario, day, side="A"):
        """Wait for the head count that the agents have on that day of a scenario."""
        mice = abm.simulate(scenario)["count"].sel(time=day).sum().item()
        self.shows(re.compile(f"^{mice:,} simulated mice"), f".scene.side-{side} .head-count")
        return mice


@pytest.fixture(scope="module")
def opened(browser, server):
    return Tab(browser.new_context(viewport={"width": 1280, "height": 800}), server.address)


@pytest.fixture
def tab(opened):
    """The shared tab, on the first scenario alone at time 0."""
    if opened.button("Remove B").count():
        opened.press("Remove B")
    opened.choose(FIRST)
    opened.press("Inspect")
    opened.reset()
    opened.shows("Day 0 ")
    opened.has(0, ".problem, .pending, .in-force li")
    yield opened
    assert not opened.faults


def test_a_slow_reset_keeps_what_is_being_typed_and_undoes_other_typing(tab):
    tab.page.get_by_label("Seed").fill("77")
    box = tab.page.get_by_label("Variation in contact (CV)")
    box.fill("1")
    tab.reset(lambda: tab.button("Reset").dispatch_event("click"))  # the box keeps the focus
    tab.has(1, ".pending")
    box.press("Enter")
    tab.settle()
    tab.has(0, ".pending")
    tab.expect(box).to_have_value("1")
    tab.expect(tab.page.get_by_label("Seed")).not_to_have_value("77")


def test_two_scenarios_run_in_step_on_one_seed_with_shared_charts(tab, server):
    tab.step_to(10, 20)
    tab.press("Free diffusion")
    tab.shows("Day 0 ")
    tab.step_to(10)
    free = {"movement.home_sigma": float("inf"), "movement.home_drift": 0}
    tab.counts(server.scenario, 10)
    tab.counts(abm.load_scenario(server.scenario, free), 10, "B")
    keys = ["A", "B", "agents", "mean field", "previous run"]
    tab.expect(tab.page.locator(".prevalence .legend > span")).to_have_text(keys)

    # The study's second scenario has a seed and a duration of its own, which give way to A's.
    tab.page.get_by_label("Compare with another").select_option("menu:Wide ranges")
    tab.shows("Wide ranges", ".scene.side-B h2")
    tab.step_to(10)
    tab.counts(abm.load_scenario(server.scenario, {"movement.home_sigma": 50}), 10, "B")
    tab.press("Edit B")
    tab.expect(tab.page.get_by_label("Home range σ (m)")).to_have_value("50")
    tab.press("Remove B")
    tab.has(1, ".scene")


def test_a_mouse_can_be_clicked_after_zooming_and_panning(tab, server):
    tab.step_to(10, 20)
    recorded = {"record.transmissions": True, "record.mice_at": [20]}
    results = abm.simulate(abm.load_scenario(server.scenario, recorded))
    mice, log = abm.table(results, "mice"), abm.table(results, "transmissions")
    cases = mice.merge(log.query("time < 20")[["id", "source"]])
    mouse = next(cases.query("stage == 'adult' and 200 < x < 400 and y < 1600").itertuples())
    scene = Scene(abm.load_scenario(server.scenario))
    scene.step()
    scene.step()
    dots = scene.simulation.dots
    x, y = np.round(tab.point(*dots.places[dots.ids == mouse.id][0] / (600, 1800))).tolist()

    tab.page.mouse.move(x, y)
    tab.redraws(lambda: tab.page.mouse.wheel(0, -300 * np.log(4)))
    tab.shows("4×", ".zoom")
    tab.redraws(lambda: tab.drag((x, y), (x + 20, y + 12)))
    tab.has(0, ".mouse")
    exact = np.array(tab.point(*dots.places[dots.ids == mouse.id][0] / (600, 1800)))
    tab.redraws(lambda: tab.page.mouse.click(*(4 * (exact - (x, y)) + (x + 20, y + 12))))
    tab.shows(f"Mouse {mouse.id}", ".mouse h2")
    for text in (mouse.sex, "adult", "Type", "infectious", "σ = 25 m", f"mouse {mouse.source} ("):
        tab.shows(text, ".mouse dl")
    tab.press("Show it")
    tab.shows(f"Mouse {mouse.source}", ".mouse h2")

    counts = results["count"].sel(time=20)
    prevalence = 100 * (counts.sel(state="infectious").sum() / counts.sum()).item()
    chart = tab.page.locator(".prevalence .chart")
    chart.hover(position={"x": 28 + 0.2 * (chart.bounding_box()["width"] - 38), "y": 60})
    tab.shows("Day 20", ".prevalence .readout")
    tab.shows(f"agents: {prevalence:.3g}%", ".prevalence .readout")


@pytest.mark.slow
@pytest.mark.ci
def test_drawings_and_events_are_in_the_download_which_repeats_the_run(tab, server, tmp_path):
    tab.type("Variation in contact (CV)", "1")
    tab.type("Crowded emigration (/day)", "0.01")
    tab.press("Road")
    tab.drag(tab.point(0.05, 0.5), tab.point(0.95, 0.5))
    tab.press("Cover")
    tab.drag(tab.point(0.5, 0.2), tab.point(0.5, 0.3))
    tab.step_to(10)
    tab.press("Cull")
    tab.drag(tab.point(0.5, 0.75), tab.point(0.5, 0.85))
    tab.button("Drought").dblclick()
    tab.press("Rich year")
    tab.step_to(20)
    tab.press("Remove Rich year until day 375")
    listed = ["Drought until day 375", "Road", "Cover", "Cull at 0.05/day from day 10"]
    tab.expect(tab.page.locator(".in-force li")).to_contain_text(listed)
    tab.has(4, ".in-force li")
    tab.press("▶")
    tab.shows("Day 100 ")
    with tab.page.expect_download() as download:
        tab.press("Download")
    download.value.save_as(file := tmp_path / "screen.toml")

    scenario = abm.load_scenario(file)
    _, road, cover = scenario.habitat.patches
    ends = [road.region.river[0], road.region.river[-1]]
    np.testing.assert_allclose(ends, [[0, 900], [600, 900]], atol=6)  # a pixel is 5.2 m
    np.testing.assert_allclose(cover.region.disc, [300, 360, 180], atol=8)
    np.testing.assert_allclose(scenario.zones[0].region.disc, [300, 1350, 180], atol=8)
    assert scenario.population.variation.contact_rate == 1
    assert scenario.dispersal.crowded_emigration_rate == 0.01
    mice = hantasim.run(file, report=False)["count"][0, -1].sum().item()
    tab.shows(re.compile(f"^{mice:,} simulated mice"), ".head-count")
    assert mice < 0.7 * abm.simulate(server.scenario)["count"][0, -1].sum()

    tab.press("Remove Road, preference 0.05")  # This brings a finished run's buttons back.
    tab.has(2, ".in-force li")
    tab.step_to(10)


def test_a_file_is_checked_and_loaded_and_a_reload_keeps_it(tab, tmp_path):
    file, land = tmp_path / "meadow.toml", tmp_path / "land.npy"
    np.save(land, np.full((16, 16), 20.0))
    file.write_text(abm.load_scenario("persistence", {"habitat.capacity": land}).to_toml(), "utf-8")
    tab.load(file)
    tab.shows("may not read other files", ".problem")
    tab.shows("hantasim serve meadow.toml", ".problem code:last-of-type")
    assert "`" not in tab.page.locator(".problem").inner_text()
    file.write_text(abm.load_scenario("persistence", {"run.scale": 1e9}).to_toml(), "utf-8")
    tab.load(file)
    tab.shows("the limit is", ".problem")
    tab.shows(FIRST, ".scene h2")

    file.write_text(abm.load_scenario("persistence", {"run.replicates": 1}).to_toml(), "utf-8")
    tab.load(file)
    tab.shows("meadow.toml", ".scene h2")
    tab.type("Capacity (mice/ha)", "31")
    tab.press("Free diffusion")
    file.unlink()
    tab.page.reload()
    tab.settle()
    tab.counts(abm.load_scenario("persistence", {"habitat.capacity": 31, "run.replicates": 1}), 0)
    tab.shows("Free diffusion", ".scene.side-B h2")
    tab.expect(tab.page.get_by_label("Capacity (mice/ha)")).to_have_value("31")


def test_the_page_explains_itself_and_escapes_a_users_text(tab):
    tab.shows(FIRST, ".scene h2")
    tab.shows("<b>bold</b> **starred** $x^2$ {{ 1 + 1 }}", ".description")
    tab.has(0, ".katex, .settings b, .scene i")
    tab.expect(tab.page.locator(".about > p b")).to_have_text(["Agents", "mean field", "Pairs"])
    tab.shows(re.compile(r"R₀ = .* mice/ha"), ".status")
    for chart, keys in (
        ("prevalence", ["agents", "mean field"]),
        ("density", ["susceptible", "infectious", "agents", "mean field"]),
        ("capacity", ["so far", "to come", "critical"]),
    ):
        tab.expect(tab.page.locator(f".{chart} .legend > span")).to_contain_text(keys)
        tab.shows(re.compile(r"\((% infectious|mice/ha)\)"), f".{chart} h2")
    for part in (".scene canvas", ".prevalence .chart", ".infection .ramp", ".scenes .ramp"):
        tab.expect(tab.page.locator(part)).to_be_in_viewport(ratio=1)
    tab.expect(tab.page.locator(".v-slider__thumb-label").first).to_be_visible()

    note = tab.page.locator(".notes p", has_text="Mice of the class")
    tab.expect(note).to_be_hidden()
    tab.page.get_by_text("Technical notes").click()
    tab.expect(note).to_be_visible()
    tab.page.get_by_text("Technical notes").click()
    with tab.page.expect_popup() as popup:
        tab.page.get_by_role("link", name="Help").click()
    tab.expect(popup.value.locator("h1")).to_have_text("The hantasim viewer")
    popup.value.close()


def test_only_enter_applies_a_value_and_a_bad_one_leaves_the_run(tab, server):
    capacity, contact = map(tab.page.get_by_label, ("Capacity (mice/ha)", "Contact rate"))
    tab.step_to(10)
    tab.type("Contact rate", "<b>x</b>")
    tab.shows("'<b>x</b>' is not a number", ".problem")
    capacity.fill("24")
    tab.step_to(20)  # The box has lost the focus.
    tab.shows("not in force", ".unapplied")
    capacity.press("Enter")
    richer = {"habitat.capacity": 24, "habitat.patches.0.capacity": 90}
    tab.counts(abm.load_scenario(server.scenario, richer), 0)
    tab.has(1, ".rejected")
    tab.reset()
    tab.expect(contact).to_have_value("0.0019")
    tab.expect(capacity).to_have_value("24")


def test_the_pair_correction_says_why_it_does_not_apply_and_does_not_restart(tab):
    tab.step_to(10)
    tab.page.get_by_label("Pair correction").click()
    tab.shows("needs uniform land", ".problem")
    tab.expect(tab.page.locator(".problem")).to_be_in_viewport(ratio=1)
    tab.expect(tab.page.get_by_label("Pair correction")).not_to_be_checked()
    tab.step_to(20)
    tab.page.get_by_label("Tracks").click()
    tab.expect(tab.page.get_by_label("Tracks")).to_be_checked()
    tab.redraws(tab.page.get_by_label("Tracks").click)


def test_work_is_shown_and_late_replies_do_not_overwrite_what_is_being_typed(tab, server):
    """The server is held while the keys are pressed, so all of its answers come late."""
    capacity = tab.page.get_by_label("Capacity (mice/ha)")
    tab.step_to(10)
    server.process.send_signal(signal.SIGSTOP)
    try:
        capacity.fill("20")
        capacity.press("Enter")
        capacity.fill("12")
        tab.shows("Working", ".working")
    finally:
        server.process.send_signal(signal.SIGCONT)
    tab.shows("Day 0 ")
    tab.has(0, ".working")
    assert capacity.input_value() == "12"


@pytest.mark.slow
def test_a_phone_shows_play_beside_the_map_and_can_zoom(browser, server):
    context = browser.new_context(
        viewport={"width": 390, "height": 844}, is_mobile=True, has_touch=True
    )
    tab = Tab(context, server.address)
    tab.choose("road")
    tab.page.locator(".scene canvas").scroll_into_view_if_needed()
    for part in (tab.button("▶"), tab.page.locator(".scene canvas")):
        tab.expect(part).to_be_in_viewport(ratio=1)
    assert tab.page.evaluate("document.documentElement.scrollWidth") == 390
    assert tab.page.evaluate(SMALLEST_TEXT) >= 12
    viewport = tab.page.locator("meta[name=viewport]").get_attribute("content")
    assert "user-scalable" not in viewport and "maximum-scale" not in viewport

    (x, y), fingers = tab.point(0.5, 0.5), context.new_cdp_session(tab.page)
    for kind, gap in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90), ("touchEnd", 0)):
        points = [{"x": x + sign * gap, "y": y} for sign in (-1, 1) if gap]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    tab.shows("3×", ".zoom")
    assert not tab.faults
    context.close()


@pytest.mark.slow
def test_two_tabs_do_not_share_a_model(tab, server):
    tab.step_to(10)
    other = Tab(tab.page.context, server.address)
    other.shows("Day 0 ")
    other.choose("allen_seir")
    other.shows("R₀ = 1.38", ".status")
    other.press("Step")
    other.page.close()
    tab.step_to(20)
    tab.counts(server.scenario, 20)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["persistence", "ak_seasons", "torre_step"])
def test_play_shows_every_frame_each_time_it_is_pressed(tab, preset):
    """These presets take a step more quickly than the page can draw it."""
    every = abm.load_scenario(preset).run.record_every
    tab.choose(preset)
    tab.expect(tab.page.locator(".status")).not_to_contain_text("Computing")
    tab.page.evaluate(WATCH_THE_CLOCK)
    for _ in range(4):
        tab.page.evaluate("times.length = 0")
        tab.press("▶")
        tab.page.wait_for_function(DRAWN, arg=8 * every)
        frames = dict.fromkeys(round(time / every) for time in tab.page.evaluate("times") if time)
        assert list(frames)[:8] == list(range(1, 9))
        tab.reset()
        tab.page.wait_for_selector(".workbench[data-drawn='0']")
    assert "Too many renders" not in tab.page.content()


@pytest.mark.slow
@pytest.mark.parametrize("preset", abm.presets())
def test_every_preset_plays_pauses_and_resets(opened, server, preset):
    tab, step = opened, opened.button("Step")
    tab.choose(preset)
    tab.shows(abm.presets()[preset], ".description")
    tab.page.wait_for_selector(".workbench[data-drawn='0']")
    tab.press("▶")
    tab.page.wait_for_function(DRAWN, arg=1e-9)
    tab.button("❚❚").dispatch_event("click")  # A short run may be over, and the button disabled.
    over = tab.button("❚❚").and_(tab.page.locator(":disabled"))
    tab.expect(tab.button("▶").or_(over)).to_be_visible()
    tab.reset()
    tab.shows(re.compile("(Day|Time) 0 of"))
    tab.expect(step).to_be_enabled()
    tab.has(0, ".problem, .mesa .v-alert")
    assert not tab.faults and "Traceback" not in server.errors.read_text()


def test_no_request_goes_to_another_host_and_ctrl_c_stops_a_playing_server(opened, server):
    tab = opened
    local = tuple(
        server.address.replace("http", kind) + "/" for kind in ("http", "ws", "blob:http")
    )
    assert len(tab.requests) > 5
    assert [url for url in tab.requests if not url.startswith((*local, "data:"))] == []
    assert not tab.faults
    lacking = tab.page.request.get(f"{server.address}/_solara/cdn/katex@0.16.9/dist/katex.min.js")
    assert lacking.status == 404

    tab.choose("allen_varying")  # it has 600 frames
    tab.shows("Time 0 ")
    tab.press("▶")
    tab.page.wait_for_function(DRAWN, arg=1e-9)
    server.process.send_signal(signal.SIGINT)
    assert server.process.wait(60) == 0
    assert "Traceback" not in server.errors.read_text()
    # As urllib3 is imported, it binds a socket to ::1, to learn whether there is IPv6.
    used = set(server.sockets.read_text().splitlines()) - {"bind ('::1', 0)"}
    assert used == {"bind ('127.0.0.1', 0)"}
