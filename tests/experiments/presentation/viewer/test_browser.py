"""The page in a real browser. The tests share one server and one tab, and the last stops them."""

import re
import signal

import pytest

import abm

CLOCK = re.compile(r'"(?:Day|Time) (\S+) of ')
PASSED_OR_CRASHED = """time => {
    const shown = document.querySelector(".clock")?.textContent.trim().split(" ")[1];
    return Number(shown) >= time || document.body.textContent.includes("Too many renders");
}"""


class Tab:
    def __init__(self, context, address):
        from playwright.sync_api import expect

        self.page, self.expect, self.requests, self.faults = context.new_page(), expect, [], []
        self.page.set_default_timeout(90_000)
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda socket: self.requests.append(socket.url))
        self.times = []  # each reading of the clock that the server has sent
        self.page.on("websocket", lambda socket: socket.on("framereceived", self._read_clock))
        self.page.on("response", lambda reply: reply.status < 400 or self.faults.append(reply.url))
        self.page.on("pageerror", self.faults.append)
        self.page.goto(address)
        self.shows("R₀ =")

    def _read_clock(self, message):
        if isinstance(message, str):
            self.times += map(float, CLOCK.findall(message))

    def shows(self, text, where=".status"):
        self.expect(self.page.locator(where).first).to_contain_text(text)

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def step_to(self, *days):
        for day in days:
            self.press("Step")
            self.shows(f"Day {day} ")

    def type(self, label, text):
        self.page.get_by_label(label).fill(text)
        self.page.get_by_label(label).press("Enter")

    def choose(self, label, option):
        self.page.locator(".v-select", has_text=label).click()
        entry = self.page.get_by_role("option", name=option, exact=True)
        options = self.page.get_by_role("option")
        self.expect(options.first).to_be_visible()
        if not entry.count():  # a long list is filled in as it is scrolled
            options.last.scroll_into_view_if_needed()
        entry.click()

    def picture(self):
        return self.page.locator("img.picture").screenshot()

    def redraws(self, action):
        image = self.page.locator("img.picture")
        source, before = image.get_attribute("src"), self.picture()
        action()
        self.expect(image).not_to_have_attribute("src", source)
        assert self.picture() != before

    def counts(self, scenario, day):
        """Wait for the head count that the agents have on that day of a scenario."""
        mice = abm.simulate(scenario)["count"].sel(time=day).sum().item()
        self.shows(f"{mice:,} simulated mice")
        return mice


@pytest.fixture(scope="module")
def opened(browser, server):
    return Tab(browser.new_context(viewport={"width": 1366, "height": 768}), server.address)


@pytest.fixture
def tab(opened):
    opened.press("Reset")
    opened.shows("Day 0 ")
    return opened


def test_the_pair_correction_says_why_it_does_not_apply(tab):
    box, reason = tab.page.get_by_text("Pair correction (starts"), "needs uniform land"
    box.click()
    tab.expect(tab.page.locator(".settings")).to_contain_text(reason)
    box.click()
    tab.expect(tab.page.locator(".settings")).not_to_contain_text(reason)


def test_the_page_fits_and_a_users_text_is_escaped(tab):
    tab.shows("<i>plot</i> $7$", ".settings .v-select")
    tab.shows("<b>bold</b> **starred** $x^2$ {{ 1 + 1 }}", ".remark")
    assert tab.page.locator(".katex, .settings b").count() == 0
    for part in ("img.picture", ".solara-file-download-container"):
        tab.expect(tab.page.locator(part)).to_be_in_viewport(ratio=1)


def test_a_step_advances_time_and_changes_the_picture(tab, server):
    tab.redraws(lambda: tab.step_to(10))
    tab.counts(server.scenario, 10)
    tab.redraws(lambda: tab.choose("Colour by", "sex"))
    tab.shows("Day 10 ")


def test_a_control_changes_the_result_and_reset_keeps_it(tab, server):
    richer = abm.load_scenario(
        server.scenario, {"habitat.capacity": 24, "habitat.patches.0.capacity": 90}
    )
    before = tab.counts(server.scenario, 0)
    tab.type("Capacity (mice/ha)", "24")
    assert tab.counts(richer, 0) == pytest.approx(2 * before, abs=8)  # 8 classes, each rounded
    tab.step_to(10)
    tab.press("Reset")
    tab.shows("Day 0 ")
    tab.counts(richer, 0)
    tab.expect(tab.page.get_by_label("Capacity (mice/ha)")).to_have_value("24")
    tab.type("Capacity (mice/ha)", "12")
    tab.counts(server.scenario, 0)


def test_a_bad_setting_shows_a_message_and_the_run_goes_on(tab):
    tab.type("Contact rate", "-1")
    tab.shows("infection.contact_rate", ".problem")
    tab.step_to(10)
    tab.type("Contact rate", "<b>x</b>")
    tab.shows("'<b>x</b>' is not a number", ".problem")
    tab.press("Reset")
    tab.expect(tab.page.locator(".problem")).to_have_count(0)
    tab.expect(tab.page.get_by_label("Contact rate")).to_have_value("0.0019")


@pytest.mark.slow
def test_late_replies_from_the_server_do_not_overwrite_what_is_being_typed(tab, server):
    """The server is held while the keys are pressed, so all of its answers come late."""
    capacity, seed = (tab.page.get_by_label(label) for label in ("Capacity (mice/ha)", "Seed"))
    tab.step_to(10)
    server.process.send_signal(signal.SIGSTOP)
    try:
        tab.type("Capacity (mice/ha)", "20")
        capacity.fill("1")
    finally:
        server.process.send_signal(signal.SIGCONT)
    tab.shows("Day 0 ")
    tab.shows("R₀ =")
    capacity.press_sequentially("2")
    assert capacity.input_value() == "12"

    tab.press("▶")  # leaving the box enters its value
    seed.fill("4")
    tab.shows("Day 100 ")
    assert seed.input_value() == "4"
    tab.counts(server.scenario, 100)
    seed.fill("0")


def test_the_downloaded_scenario_reproduces_the_run_on_screen(tab, server, hantasim):
    tab.step_to(10)
    tab.redraws(lambda: tab.press("Drought"))
    tab.press("▶")
    tab.shows("Day 100 ")
    with tab.page.expect_download() as download:
        tab.press("Download scenario")
    download.value.save_as("screen.toml")
    assert hantasim("run", "screen.toml", "--out", "again", "--no-report").code == 0
    mice = abm.open_results("again")["count"][0, -1].sum().item()
    tab.shows(f"{mice:,} simulated mice")
    assert mice < 0.7 * abm.simulate(server.scenario)["count"][0, -1].sum()
    tab.type("Seed", "1")  # a new setting brings a finished run's buttons back
    tab.shows("Day 0 ")
    tab.step_to(10)
    tab.type("Seed", "0")
    tab.shows("Day 0 ")


def test_two_tabs_do_not_share_a_model(tab, server):
    tab.step_to(10)
    other = Tab(tab.page.context, server.address)
    other.shows("Day 0 ")
    other.choose("Scenario", "allen_seir")
    other.shows("R₀ = 1.38")
    other.expect(other.page.get_by_label("Capacity")).to_have_value("1000")
    other.choose("Scenario", "allen_varying")  # its 600 frames leave time to pause
    other.shows(abm.presets()["allen_varying"][:40], ".settings")
    other.press("▶")
    other.expect(other.page.locator(".clock")).not_to_contain_text("Time 0 ")
    other.press("❚❚")
    other.expect(other.page.get_by_role("button", name="Step")).to_be_enabled()
    assert not other.faults
    other.page.close()
    tab.step_to(20)
    tab.counts(server.scenario, 20)


@pytest.mark.parametrize(
    "preset",
    [
        "persistence",
        *(pytest.param(p, marks=pytest.mark.slow) for p in ("ak_seasons", "torre_step")),
    ],
)
def test_play_shows_every_frame_each_time_it_is_pressed(opened, server, preset):
    """These presets take a step more quickly than the page can draw it."""
    run = abm.load_scenario(preset).run
    tab = Tab(opened.page.context, server.address)
    try:
        tab.choose("Scenario", preset)
        for _ in range(4):
            tab.shows(re.compile(rf"(Day|Time) 0 of {run.duration:g}"))
            tab.times.clear()
            tab.press("▶")
            tab.page.wait_for_function(PASSED_OR_CRASHED, arg=8 * run.record_every)
            assert "Too many renders" not in tab.page.content()
            frames = [round(time / run.record_every) for time in tab.times if time]
            assert frames[:8] == list(range(1, 9))
            tab.press("Reset")
        assert not tab.faults
    finally:
        tab.page.close()


def test_no_request_goes_to_another_host_and_ctrl_c_stops_a_playing_server(tab, server):
    local = tuple(
        server.address.replace("http", kind) + "/" for kind in ("http", "ws", "blob:http")
    )
    assert len(tab.requests) > 5
    assert [url for url in tab.requests if not url.startswith((*local, "data:"))] == []
    assert not tab.faults
    lacking = tab.page.request.get(f"{server.address}/_solara/cdn/katex@0.16.9/dist/katex.min.js")
    assert lacking.status == 404

    tab.choose("Scenario", "allen_varying")  # it has 600 frames
    tab.shows("Time 0 ")
    tab.press("▶")
    tab.expect(tab.page.locator(".clock")).not_to_contain_text("Time 0 ")
    server.process.send_signal(signal.SIGINT)
    assert server.process.wait(60) == 0
    assert "Traceback" not in server.errors.read_text()
    # As urllib3 is imported, it binds a socket to ::1, to learn whether there is IPv6.
    used = set(server.sockets.read_text().splitlines()) - {"bind ('::1', 0)"}
    assert used == {"bind ('127.0.0.1', 0)"}
