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
from benchmarks.timing import HERE, in_turns
from experiments.presentation.viewer.renderer import FrameRenderer
from experiments.presentation.viewer.scene import Scene, SceneOptions

TIMED, LATE = 20, 500  # frames with 100,000 mice
STRETCH = 50  # frames in the browser
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
WATCH = """() => {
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
    """Yield the address of `hantasim serve`."""
    command = [sys.executable, "-m", "experiments.cli", "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=HERE, stderr=subprocess.PIPE, text=True) as process:
        try:
            found = (re.search(r"viewer is at (\S+) ", line) for line in process.stderr or ())
            yield next(filter(None, found))[1]
        finally:
            process.kill()


def wait_for(page: Any, text: str) -> None:
    shown = "text => document.querySelector('.status')?.textContent.includes(text)"
    page.wait_for_function(shown, arg=text, timeout=600_000)


def play(page: Any) -> dict[str, float]:
    run = load_scenario("river_refugia").run
    page.evaluate(WATCH)
    page.get_by_role("button", name="▶").click()
    wait_for(page, f"Day {run.duration:g} of")
    shown = np.array(page.evaluate("shown"))
    rates = STRETCH / (shown[STRETCH:] - shown[:-STRETCH])
    return {
        "frames shown": len(shown),
        "frames a second": (len(shown) - 1) / (shown[-1] - shown[0]),
        f"frames a second, the first {STRETCH}": rates[0],
        f"frames a second, the last {STRETCH}": rates[-1],
        f"frames a second, the slowest {STRETCH} in a row": rates.min(),
    }


def change_a_setting(page: Any) -> dict[str, float]:
    box, seconds = page.get_by_label("Contact rate"), {}
    box.fill("0.0025")
    for name, act, answer in (
        ("a new contact rate", lambda: box.press("Enter"), "Day 0 "),
        ("then Step", page.get_by_role("button", name="Step").click, "Day 10 "),
        ("then Reset", page.get_by_role("button", name="Reset").click, "Day 0 "),
    ):
        start = time.perf_counter()
        act()
        wait_for(page, answer)
        seconds[f"seconds for {name}"] = time.perf_counter() - start
    return seconds


def in_the_browser() -> dict[str, float]:
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    with server() as address, sync_playwright() as playwright:
        options = ["--disable-gpu", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=path, args=options)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(address)
        wait_for(page, "R₀ =")
        return play(page) | change_a_setting(page)


class Crowd:
    def __init__(self) -> None:
        changes = {"forcing": None, "run.scale": 11, "run.duration": 10 * (LATE + TIMED + 1)}
        self.scene = Scene(SceneOptions(load_scenario("river_refugia", changes)))
        self.picture = FrameRenderer(self.scene)

    def seconds_for_a_frame(self) -> float:
        start = time.perf_counter()
        self.scene.step()
        self.picture.draw(self.scene.frame())
        return time.perf_counter() - start


def with_a_crowd() -> dict[str, float]:
    new, old = Crowd(), Crowd()
    for _ in range(LATE):
        old.seconds_for_a_frame()
    frames = {
        "seconds for a frame of a crowd": new.seconds_for_a_frame,
        f"seconds for a frame of a crowd, after {LATE}": old.seconds_for_a_frame,
    }
    return {"mice in the crowd": old.scene.frame().mice, **in_turns(frames, TIMED)}


def measure() -> dict[str, float]:
    return in_the_browser() | with_a_crowd()
