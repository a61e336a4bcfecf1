import os
import re
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

import abm

SECONDS_TO_START = 300  # the kernels may have to be compiled first
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
SCENE = {
    "name": "<i>plot</i> $7$",
    "description": "<b>bold</b> **starred** $x^2$ {{ 1 + 1 }}",
    "space.cells": [12, 36],
    "habitat.patches.1": None,
    "run.duration": 100,
}


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    missing = [name for name in ("playwright", "solara") if not find_spec(name)]
    if missing or not path:
        stop = pytest.fail if os.environ.get("HANTASIM_REQUIRE_BROWSER") == "1" else pytest.skip
        stop(f"the browser test needs {' and '.join(missing) or 'Chromium on the PATH'}")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--no-proxy-server", offline]
        )
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """`hantasim serve` on a free port and a study's folder, in a process that cannot reach out."""
    folder = tmp_path_factory.mktemp("server")
    (folder / "scenarios").mkdir()
    scenario, other = folder / "scenarios/1-scene.toml", folder / "scenarios/2-wide.toml"
    errors, sockets = folder / "errors", folder / "sockets"
    scenario.write_text(abm.load_scenario("river_refugia", SCENE).to_toml(), "utf-8")
    wide = {"name": "Wide ranges", "movement.home_sigma": 50, "run.seed": 9, "run.duration": 50}
    other.write_text(abm.load_scenario(scenario, wide).to_toml(), "utf-8")
    script = Path(__file__).with_name("guarded_server.py")
    # Solara keeps quiet when it sees pytest, and a user's server is not told so.
    environment = {key: value for key, value in os.environ.items() if "PYTEST" not in key}
    environment["PYTHONPATH"] = str(Path(abm.__file__).parent.parent)  # serve the code under test
    with errors.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, script, sockets, "serve", folder, "--port", "0"],
            stderr=file,
            cwd=folder,
            env=environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
    try:
        deadline = time.monotonic() + SECONDS_TO_START
        while not (address := re.search(r"viewer is at (\S+) ", errors.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, errors.read_text()
            time.sleep(0.2)
        yield SimpleNamespace(
            address=address[1], scenario=scenario, process=process, errors=errors, sockets=sockets
        )
    finally:
        process.kill()
        process.wait()
