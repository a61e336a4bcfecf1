"""Frames a second that a browser shows of the viewer, and the server's time with 100,000 mice.

Headless Chromium, on this machine, presses Play on the default scenario and watches it to its end.
A frame counts if a new picture is loaded when the browser next paints the page. Then it changes the
contact rate, which starts a search for R0, and at once presses Step and Reset.

With 100,000 mice, a frame is all that the server does for one: ten days of the agents and of the
mean field, and the picture. That scene is river_refugia without its cycle, so that the head count
holds still.
"""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from playwright.sync_api import sync_playwright

from abm import load_scenario
from benchmarks.timing import REPOSITORY, interleaved_medians
from experiments.presentation.viewer.renderer import FrameRenderer
from experiments.presentation.viewer.scene import Scene, SceneOptions

TIMED_FRAMES, EARLIER_FRAMES = 20, 500  # with 100,000 mice
WINDOW = 50  # the frames over which a frame rate is averaged
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
RECORD_FRAME_TIMES = """() => {
    window.shown = [];
    let last = document.querySelector("img.picture").currentSrc;
    requestAnimationFrame(function look(now) {
        const image = document.querySelector("img.picture");
        if (image.complete && image.naturalWidth && image.currentSrc !== last) {
            last = image.currentSrc;
            shown.push(now / 1000);
        }
        requestAnimationFrame(look);
    });
}"""


@contextmanager
def server() -> Iterator[str]:
    """Start `hantasim serve`, and yield its address."""
    command = [sys.executable, "-m", "experiments.cli", "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=REPOSITORY, stderr=subprocess.PIPE, text=True) as process:
        try:
            matches = (re.search(r"viewer is at (\S+) ", line) for line in process.stderr or ())
            yield next(filter(None, matches))[1]
        finally:
            process.kill()


def wait_for_status(page: Any, text: str) -> None:
    shown = "text => document.querySelector('.status')?.textContent.includes(text)"
    page.wait_for_function(shown, arg=text, timeout=600_000)


def measure_playback(page: Any) -> dict[str, float]:
    """Play the default scenario to its end, and return the frame rates that the browser shows."""
    run = load_scenario("river_refugia").run
    page.evaluate(RECORD_FRAME_TIMES)
    page.get_by_role("button", name="▶").click()
    wait_for_status(page, f"Day {run.duration:g} of")
    shown = np.array(page.evaluate("shown"))
    rates = WINDOW / (shown[WINDOW:] - shown[:-WINDOW])
    return {
        "frames shown": len(shown),
        "frames a second": (len(shown) - 1) / (shown[-1] - shown[0]),
        f"frames a second, the first {WINDOW}": rates[0],
        f"frames a second, the last {WINDOW}": rates[-1],
        f"frames a second, the slowest {WINDOW} in a row": rates.min(),
    }


def measure_response_times(page: Any) -> dict[str, float]:
    """Return the seconds that the page takes to respond to a new contact rate, Step and Reset."""
    box, seconds = page.get_by_label("Contact rate"), {}
    box.fill("0.0025")
    for name, act, answer in (
        ("a new contact rate", lambda: box.press("Enter"), "Day 0 "),
        ("then Step", page.get_by_role("button", name="Step").click, "Day 10 "),
        ("then Reset", page.get_by_role("button", name="Reset").click, "Day 0 "),
    ):
        start = time.perf_counter()
        act()
        wait_for_status(page, answer)
        seconds[f"seconds for {name}"] = time.perf_counter() - start
    return seconds


def measure_in_browser() -> dict[str, float]:
    """Open the viewer in headless Chromium, and measure its playback and response times."""
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    with server() as address, sync_playwright() as playwright:
        options = ["--disable-gpu", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=path, args=options)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        wait_for_status(page, "R₀ =")
        return measure_playback(page) | measure_response_times(page)


class LargeScene:
    """A viewer scene with 100,000 mice, drawn without a browser."""

    def __init__(self) -> None:
        changes = {
            "forcing": None,
            "run.scale": 11,
            "run.duration": 10 * (EARLIER_FRAMES + TIMED_FRAMES + 1),
        }
        self.scene = Scene(SceneOptions(load_scenario("river_refugia", changes)))
        self.picture = FrameRenderer(self.scene)

    def seconds_for_a_frame(self) -> float:
        start = time.perf_counter()
        self.scene.step()
        self.picture.draw(self.scene.frame())
        return time.perf_counter() - start


def measure_large_scene() -> dict[str, float]:
    """Return the server's seconds per frame with 100,000 mice, early and late in a run."""
    new, old = LargeScene(), LargeScene()
    for _ in range(EARLIER_FRAMES):
        old.seconds_for_a_frame()
    frames = {
        "seconds for a frame of a crowd": new.seconds_for_a_frame,
        f"seconds for a frame of a crowd, after {EARLIER_FRAMES}": old.seconds_for_a_frame,
    }
    return {
        "mice in the crowd": old.scene.frame().mice,
        **interleaved_medians(frames, TIMED_FRAMES),
    }


def measure() -> dict[str, float]:
    return measure_in_browser() | measure_large_scene()
