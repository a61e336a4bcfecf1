"""A map that is too large is refused from a sketch, as it would be once it was built."""

import subprocess
import sys

import numpy as np
import pytest

import hantasim
import mean_field
from abm import InputError, limits, load_scenario
from abm.scenario import habitat, landscape, sketch
from abm.scenario.model import build_model
from mean_field.equations.resolution import plan_analysis_grid, plan_run_grid, refuse_oversized

SPOT = {"disc": [1515, 2115, 20]}
STRIP = {"rectangle": [300, 0, 360, 1e9]}
VALUES = np.tile(np.random.default_rng(0).uniform(5, 30, (2, 2)).round(3), (150, 200))


@pytest.fixture
def changes(request, tmp_path, geotiff):
    plain, file = {"space": {"cells": [400, 300], "cell_size": 30}}, tmp_path / "map"
    match request.param:
        case "patch" | "strip":
            region = SPOT if request.param == "patch" else STRIP
            return plain | {"habitat.patches": [{"region": region, "capacity": 3}]}
        case "focus":
            return plain | {"initial.infected_region": SPOT}
        case "npy":
            np.save(file := file.with_suffix(".npy"), VALUES)
        case "csv":
            np.savetxt(file, VALUES, "%g", ",")
        case "resampled":
            np.savetxt(file, VALUES[:30, :40], "%g", ",")
            plain["habitat.raster"] = {"pixel_size": 300}
        case "asc":
            header = "ncols 400\nnrows 300\nxllcorner 0\nyllcorner 0\ncellsize 30"
            np.savetxt(file, VALUES, "%g", header=header, comments="")
        case "tif":
            file = geotiff(VALUES)
        case "window":
            file = geotiff(np.tile(VALUES, (2, 2)))
            plain["habitat.raster"] = {"window": [500_000, 4_000_000, 512_000, 4_009_000]}
    return plain | {"habitat.capacity": file, "habitat.patches": []}


def refusal(call, *arguments, **keywords):
    with pytest.raises(InputError, match="memory for the mean field") as refused:
        call(*arguments, **keywords)
    return str(refused.value)


@pytest.mark.parametrize(
    "changes",
    ["patch", "strip", "focus", "npy", "csv", "resampled", "asc", "tif", "window"],
    indirect=True,
)
def test_the_sketch_finds_the_cost_of_the_whole(changes, monkeypatch):
    scenario, asked = load_scenario("home_ranges", changes), []
    model = build_model(scenario)
    monkeypatch.setattr(sketch, "LARGE", 100_000)
    monkeypatch.setattr(habitat, "read_habitat", None)
    monkeypatch.setattr(limits, "check_memory", lambda *given: asked.append(given[:2]))
    for analysis, plan in ((False, plan_run_grid), (True, plan_analysis_grid)):
        plan(model)
        whole = asked.pop()
        refuse_oversized(scenario, analysis=analysis)
        assert asked.pop() == whole


@pytest.mark.parametrize("call", [hantasim.solve, mean_field.solve, mean_field.analyze])
def test_the_functions_refuse_before_they_build(call, monkeypatch):
    def only_small(self):
        assert self.cells < sketch.LARGE

    monkeypatch.setattr(landscape.Landscape, "check_memory", only_small)
    monkeypatch.setattr(limits, "memory", lambda: 10**10)
    changes = {"space.cells": [10_000] * 2, "habitat.patches": [{"region": SPOT, "capacity": 3}]}
    changes["space.cell_size"] = 30
    assert "fewer, larger cells" in refusal(call, load_scenario("home_ranges", changes))


def test_a_huge_even_map_is_still_solved():
    scenario = load_scenario("persistence", {"space.cells": [10_000] * 2})
    assert mean_field.analyze(scenario).r0 == pytest.approx(2)


@pytest.mark.parametrize("command", ["solve", "analyze"])
def test_the_commands_refuse_before_the_slow_imports(command):
    settings = ["space.cells=[9000,9000]", "habitat.patches=[{region={disc=[0,0,500]},capacity=3}]"]
    arguments = [command, "home_ranges", *(f"--set={setting}" for setting in settings)]
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hantasim", *arguments],
        capture_output=True,
        text=True,
    )
    loaded = {line.split()[-1] for line in ended.stderr.splitlines()}
    assert ended.returncode == 2 and "for the mean field" in ended.stderr
    assert "numpy" in loaded and not loaded & {"numba", "xarray", "pandas", "matplotlib"}
