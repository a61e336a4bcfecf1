"""`plot`, `animate` and `serve`: a figure, a GIF, or the viewer in a browser."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from abm.display.displayed import Displayed, choose_figure
from abm.errors import InputError, suggest
from abm.execution import Execution
from abm.results import open_results
from abm.scenario.loading import Source, load_scenario
from abm.scenario.schema import Scenario
from experiments.analysed_run import AnalysedRun
from experiments.calibration.result import CALIBRATED
from experiments.commands.folders import claim_folder
from experiments.presentation.figures.maps import animation_gif
from experiments.presentation.reports.run import run_report
from experiments.presentation.viewer.server import require_viewer, run_server

ANIMATION = "animation.gif"
MIN_FPS, MAX_FPS = 0.1, 50  # frames a second; browsers slow a faster GIF down


def plot(results: xr.Dataset | Displayed, name: str | None = None) -> Figure:
    """Return a Matplotlib figure of some results, as it appears in their report.

    Args:
        results: The dataset of a run or a solution, or any result that has `.plot()`.
        name: Which figure, as named in the report's folder `figures`, such as "maps". By default
            the main one: for a dataset, the time series of the whole map or of its zones.
    """
    if isinstance(results, Displayed):
        return results.plot(name)
    if not (isinstance(results, xr.Dataset) and "count" in results and "time" in results.dims):
        raise InputError(
            "plot takes the results of simulate, run, solve or open_results, with their times. "
            "To draw one variable of any dataset, use xarray: results[NAME].plot()."
        )
    if "replicate" not in results.dims:
        raise InputError("Choose replicates by a list, as in results.sel(replicate=[0]).")
    return choose_figure(run_report(AnalysedRun(results)).figures(), name)


def animate(
    results: xr.Dataset | str | Path,
    *,
    state: str = "infectious",
    replicate: int = 0,
    fps: float = 10.0,
    out: str | Path | None = None,
    force: bool = False,
) -> bytes:
    """Return a GIF of a run's maps on one colour scale, above their mean over time.

    Args:
        results: The results of the agents or the mean field, or the folder that holds them.
        state: The infection state to map, "all" for all mice, or "virus" for environmental virus.
        replicate: The replicate to show, numbered from 0.
        fps: Frames per second. A run with more than 400 maps is thinned evenly.
        out: A folder to write animation.gif to. It may be the run's own.
        force: Replace an earlier animation there. Other files are left as they are.
    """
    if isinstance(results, str | PurePath):
        results = open_results(results)
    _check_animation_options(results, state, replicate, fps)
    with claim_folder(Execution(out=out, resume=out is not None), ANIMATION) as folder:
        if folder and ANIMATION in folder.names() and not force:
            raise InputError(f"{folder.path / ANIMATION} exists. Replace it with --force.")
        gif = animation_gif(results.isel(replicate=replicate), state, fps)
        if folder:
            folder.write_bytes(ANIMATION, gif)
    return gif


def _check_animation_options(results: xr.Dataset, state: str, replicate: int, fps: float) -> None:
    """Refuse results without maps, an unknown state or replicate, or an unusable frame rate."""
    if "map" not in results:
        raise InputError("These results hold no maps. Run a scenario that has space.cells.")
    states = [*results["state"].to_numpy().tolist(), "all"]
    if "virus" in results:
        states.append("virus")
    if state not in states:
        raise InputError(
            f"--state {state}: these results have no such state. {suggest(state, states)}"
        )
    if not 0 <= replicate < (count := results.sizes["replicate"]):
        raise InputError(f"--replicate {replicate}: these results have 0 to {count - 1}.")
    if not MIN_FPS <= fps <= MAX_FPS:
        raise InputError(f"--fps {fps:g}: use {MIN_FPS:g} to {MAX_FPS} frames a second.")


def serve(
    scenario: Source | Sequence[Source] = "river_refugia",
    *,
    host: str = "127.0.0.1",
    port: int = 8765,
    open_browser: bool = False,
) -> None:
    """Serve the viewer until Ctrl-C. It needs the `viz` extra, and runs once per process.

    Args:
        scenario: The scenario that a new tab shows: anything that `load_scenario` takes, or the
            folder of a calibration or a study. A list gives several to choose from.
        host: The address to listen on. There is no password, so others can connect too.
        port: The port to listen on, or 0 for any free port.
        open_browser: Open the page in the default browser.
    """
    require_viewer()
    sources: Sequence[Any] = scenario if isinstance(scenario, list | tuple) else [scenario]
    scenarios = [each for source in sources for each in load_to_serve(source)]
    if not scenarios:
        raise InputError("The list of scenarios to serve is empty. Give at least one.")
    run_server(scenarios, host, port, open_browser)


def load_to_serve(
    source: Source, changes: Mapping[str, Any] | None = None, movement: Path | None = None
) -> list[Scenario]:
    """Load a scenario with these changes, or each one in a study's or a calibration's folder.

    A study's scenarios are in its own order, followed by its runs from a focus of infection.
    """
    if isinstance(source, str | Path) and os.path.isdir(source):  # noqa: PTH112 (never raises)
        files = sorted(
            (path.stem.endswith("-focus"), int(number), path)
            for path in Path(source).glob("scenarios/*.toml")
            if (number := path.stem.partition("-")[0]).isdecimal()
        )
        scenarios = []
        for is_focus, _, path in files:
            scenario = load_scenario(path, changes, movement=movement)
            name = f"{scenario.name}, from a focus" if is_focus else scenario.name
            scenarios.append(scenario.model_copy(update={"name": name}))
        if scenarios:
            return scenarios
        if Path(source, CALIBRATED).is_file():
            source = Path(source, CALIBRATED)
    return [load_scenario(source, changes, movement=movement)]
