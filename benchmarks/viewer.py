"""Frames a second that a browser shows of the viewer, its response times, and its memory.

Headless Chromium, on this machine and without a GPU, presses Play and watches a run to its end. A
frame counts when the page has drawn its maps. The runs are the default scenario, the same beside
free diffusion, its first 150 frames beside mice that differ, and the same with 100,000 mice. After
the first, it changes the contact rate, which starts a search for R0, and presses Step and Reset.

The crowd, and the run of 2,000 frames in which memory is measured, are river_refugia without its
cycle, so that the head count holds still. The browser's memory is its JavaScript heap and buffers
after garbage collection, and the server's is its resident set.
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
import psutil
from playwright.sync_api import sync_playwright

from abm import load_scenario
from benchmarks.timing import REPOSITORY

WINDOW = 50  # the frames over which a frame rate is averaged
CROWD = {"forcing": None, "run.scale": 11, "run.duration": 2000}
FRAMES_TO_SETTLE, FRAMES_OF_MEMORY = 200, 2000
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
RECORD_FRAME_TIMES = """() => {
    const page = document.querySelector(".workbench");
    window.shown = new Map();
    window.watcher?.disconnect();
    window.watcher = new MutationObserver(() => {
        const time = Number(page.dataset.drawn);
        if (time && !shown.has(time)) shown.set(time, performance.now() / 1000);
    });
    watcher.observe(page, { attributeFilter: ["data-drawn"] });
}"""


@contextmanager
def server() -> Iterator[tuple[str, int]]:
    """Start `hantasim serve`, and yield its address and its process id."""
    command = [sys.executable, "-m", "experiments.cli", "serve", "--port", "0"]
    with subprocess.Popen(command, cwd=REPOSITORY, stderr=subprocess.PIPE, text=True) as process:
        try:
            matches = (re.search(r"viewer is at (\S+) ", line) for line in process.stderr or ())
            yield next(filter(None, matches))[1], process.pid
        finally:
            process.kill()


def press(page: Any, name: str) -> None:
    page.get_by_role("button", name=name, exact=True).click()


def wait_for_day(page: Any, day: float, comparison: str = ">=") -> None:
    drawn = f"Number(document.querySelector('.workbench').dataset.drawn) {comparison} {day}"
    page.wait_for_function(drawn, polling=50)


def wait_until_idle(page: Any) -> None:
    """Wait until the server has answered every request, and has found each R0."""
    page.wait_for_selector(".workbench:not(.busy) .clock")
    page.wait_for_selector(".status:has-text('Computing')", state="detached")


def load(page: Any, name: str, changes: dict[str, Any]) -> None:
    """Load the default scenario with these changes, as a user's file."""
    text = load_scenario("river_refugia", changes).to_toml()
    file = {"name": name, "mimeType": "application/toml", "buffer": text.encode()}
    page.locator("input[type=file]").set_input_files(file)
    page.wait_for_selector(f".scene h2:has-text('{name}')")


def measure_playback(page: Any, label: str, duration: float) -> dict[str, float]:
    """Play up to a day, and return the frame rates that the browser shows."""
    wait_until_idle(page)
    page.evaluate(RECORD_FRAME_TIMES)
    press(page, "▶")
    wait_for_day(page, duration)
    shown = np.array(page.evaluate("[...shown.values()]"))
    rates = WINDOW / (shown[WINDOW:] - shown[:-WINDOW])
    return {
        f"{label}, frames shown": len(shown),
        f"{label}, frames a second": (len(shown) - 1) / (shown[-1] - shown[0]),
        f"{label}, frames a second in the slowest {WINDOW}": rates.min(),
    }


def measure_response_times(page: Any) -> dict[str, float]:
    """Return the seconds that the page takes to respond to a new contact rate, Step and Reset."""
    box, seconds = page.get_by_label("Contact rate"), {}
    box.fill("0.0025")
    for name, act, day in (
        ("a new contact rate", lambda: box.press("Enter"), 0),
        ("then Step", lambda: press(page, "Step"), 10),
        ("then Reset", lambda: press(page, "Reset"), 0),
    ):
        start = time.perf_counter()
        act()
        wait_for_day(page, day, "==")
        seconds[f"seconds for {name}"] = time.perf_counter() - start
    return seconds


def measure_memory(page: Any, server_id: int) -> dict[str, float]:
    """Return the memory of the server and the browser before, amid and after 2,000 frames."""
    load(
        page, "long", {"forcing": None, "run.duration": 11 * (FRAMES_TO_SETTLE + FRAMES_OF_MEMORY)}
    )
    wait_until_idle(page)
    page.evaluate("watcher.disconnect()")
    tools, megabytes = page.context.new_cdp_session(page), {}
    for frames in (FRAMES_TO_SETTLE + half * FRAMES_OF_MEMORY // 2 for half in range(3)):
        press(page, "▶")
        wait_for_day(page, 10 * frames)
        press(page, "❚❚")
        page.wait_for_selector("button:enabled:has-text('Step')")
        tools.send("HeapProfiler.collectGarbage")
        heap = tools.send("Runtime.getHeapUsage")
        in_browser = heap["usedSize"] + heap.get("backingStorageSize", 0)
        in_server = psutil.Process(server_id).memory_info().rss
        megabytes[f"MB in the browser after {frames} frames"] = in_browser / 1e6
        megabytes[f"MB in the server after {frames} frames"] = in_server / 1e6
    return megabytes


def measure() -> dict[str, float]:
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    duration = load_scenario("river_refugia").run.duration
    with server() as (address, server_id), sync_playwright() as playwright:
        options = ["--disable-gpu", "--no-proxy-server"]
        browser = playwright.chromium.launch(executable_path=path, args=options)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(600_000)
        page.goto(address)
        figures = measure_playback(page, "default", duration) | measure_response_times(page)
        page.locator("select.source").select_option("menu:river_refugia")
        press(page, "Free diffusion")
        figures |= measure_playback(page, "two scenarios", duration)
        press(page, "Mice that differ")
        figures |= measure_playback(page, "beside mice that differ", 1500)
        press(page, "Reset")
        press(page, "Remove B")
        figures |= measure_memory(page, server_id)
        load(page, "crowd", CROWD)
        figures |= measure_playback(page, "crowd", 2000)
        mice = page.locator(".head-count").inner_text().split()[0]
        return figures | {"mice in the crowd": int(mice.replace(",", ""))}
