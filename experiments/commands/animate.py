"""`animate`: a GIF of a finished run's maps."""

from pathlib import Path

import xarray as xr

from abm.errors import InputError, suggest
from abm.execution import Execution
from abm.results import open_results
from experiments.commands.folders import claim_folder
from experiments.presentation.figures.maps import animation_gif

ANIMATION = "animation.gif"
SLOWEST, FASTEST = 0.1, 50  # frames a second; browsers slow a faster GIF down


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
        results: Of the agents or the mean field, or the folder that holds them.
        state: The state whose density is mapped, or "all"; or "virus", for that in the environment.
        replicate: Numbered from 0.
        fps: Frames a second. Of more than 400 maps, every second, third, ... is shown.
        out: A folder to write animation.gif to. It may be the run's own.
        force: Replace an earlier animation there. Other files are left as they are.
    """
    results = results if isinstance(results, xr.Dataset) else open_results(results)
    _check(results, state, replicate, fps)
    with claim_folder(Execution(out=out, resume=out is not None), ANIMATION) as folder:
        if folder and ANIMATION in folder.names() and not force:
            raise InputError(f"{folder.path / ANIMATION} exists. Replace it with --force.")
        gif = animation_gif(results.isel(replicate=replicate), state, fps)
        if folder:
            folder.write_bytes(ANIMATION, gif)
    return gif


def _check(results: xr.Dataset, state: str, replicate: int, fps: float) -> None:
    if "map" not in results:
        raise InputError("These results hold no maps. Run a scenario that has space.cells.")
    states = [*results["state"].to_numpy().tolist(), "all", *["virus"] * ("virus" in results)]
    if state not in states:
        raise InputError(
            f"--state {state}: these results have no such state. {suggest(state, states)}"
        )
    if not 0 <= replicate < (count := results.sizes["replicate"]):
        raise InputError(f"--replicate {replicate}: these results have 0 to {count - 1}.")
    if not SLOWEST <= fps <= FASTEST:
        raise InputError(f"--fps {fps:g}: use {SLOWEST:g} to {FASTEST} frames a second.")
