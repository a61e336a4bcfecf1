"""The sections of a run's report on its virtual traps and its tracks."""

import pandas as pd
import xarray as xr

from abm.results.dataset import table, table_names
from experiments.presentation.figures.trapping import MOST_TRACKS, catch_figure, tracks_figure
from experiments.presentation.reports.movement import recapture_counts
from experiments.presentation.reports.page import Block, Picture, Section
from experiments.trapping.movement.statistics import recapture_table


def trapping_sections(results: xr.Dataset) -> list[Section]:
    names, sections = table_names(results), []
    traps = table(results, "traps") if "traps" in names else None
    if traps is not None:
        sections.append(Section("Trapping", _catch(table(results, "captures"), traps, results)))
    if "tracks" in names:
        sections.append(Section("Tracks", _tracks(table(results, "tracks"), traps, results)))
    return sections


def _catch(captures: pd.DataFrame, traps: pd.DataFrame, results: xr.Dataset) -> list[Block]:
    if captures.empty:
        return ["The traps caught nothing. Check their place, their reach and the trappability."]
    ever = (captures["serostatus"] == "positive").groupby(captures["id"]).any()
    text = (
        f"The virtual traps made {len(captures):,} captures of {len(ever):,} mice, of which "
        f"{ever.mean():.1%} were ever seropositive. To estimate their movement as from field "
        "data, run: hantasim fit captures.csv --traps traps.csv"
    )
    counts = recapture_table(captures.assign(mouse=captures["id"], day=captures["occasion"]))
    caption = (
        "Left, the traps of the first site, sized by the catch in that place at all sites. Right, "
        "the catch of each night, as a mean over replicates."
    )
    return [
        text,
        Picture("traps", catch_figure(captures, traps, results), caption),
        recapture_counts(counts),
    ]


def _tracks(tracks: pd.DataFrame, traps: pd.DataFrame | None, results: xr.Dataset) -> list[Block]:
    if tracks.empty:
        return ["No mouse with an id of record.tracks lived in this run."]
    first = tracks[tracks["replicate"] == tracks["replicate"].iloc[0]]
    caption = (
        f"Up to {MOST_TRACKS} walks of one replicate, each from a dot to a cross, where the mouse "
        f"died or the run ended. {'Squares are traps. ' * (traps is not None)}tracks.csv has all."
    )
    return [Picture("tracks", tracks_figure(first, traps, results), caption)]
