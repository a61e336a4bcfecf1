"""The report of a run of the agents, or of a solution of the mean field."""

import json
from collections.abc import Iterator, Sequence

import pandas as pd
import xarray as xr

from abm.results.tables import table, table_names
from experiments.analysed_run import AnalysedRun
from experiments.outcomes import late_mean, species_hosts_first, split_into_groups
from experiments.presentation.figures import run as figures
from experiments.presentation.figures.maps import preference_figure, snapshots_figure
from experiments.presentation.reports.movement import recapture_table_block
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.reports.risk import risk_section, transmission_section
from experiments.presentation.reports.zones import zones_picture, zones_table
from experiments.presentation.sentences import run as words
from experiments.presentation.sentences.simulation import short_name
from experiments.presentation.units import time_text, with_unit
from experiments.trapping.movement.statistics import recapture_table


def run_report(run: AnalysedRun) -> Report:
    """Build the report of a run. Its main figure shows the zones, or else the whole map."""
    results = run.results
    return Report(
        title=short_name(results.attrs["name"]),
        subtitle=words.describe_run(results),
        answer=words.run_answer(run),
        figure=zones_picture([results]) if run.zones else course_picture([results]),
        notes=run.notes(),
        details=_details(run),
        diagnostics=[scenario_section(results)],
        methods=words.run_methods(results),
    )


def _details(run: AnalysedRun) -> Iterator[Section]:
    """Yield the sections lazily, so that `plot` makes the slow analyses only if it needs them."""
    results = run.results
    whole_map = [Bullets(words.run_findings(results)), *_class_table(results)]
    if run.zones:
        yield Section("By zone", [zones_table({results.attrs["method"]: run.zones}, results)])
        whole_map.insert(0, course_picture([results]))
    yield Section("The whole population", whole_map)
    for grouping in split_into_groups(results):
        yield Section(words.GROUPINGS[grouping], [groups_picture([results], grouping)])
    if "map" in results and "variance" not in results:  # maps with a variance are uniform
        caption = "Where the mice are, as means over replicates. Grey is outside the habitat."
        maps = Picture("maps", snapshots_figure(results), caption)
        yield Section("In space", [maps, *preference_pictures([results])])
    yield from clustering_sections(run.clustering, results)
    if run.risk:
        yield risk_section(run.risk, results)
    if run.transmissions:
        yield transmission_section(run.transmissions, results)
    names = table_names(results)
    traps = table(results, "traps") if "traps" in names else None
    if traps is not None:
        yield Section("Trapping", _capture_blocks(traps, results))
    if "tracks" in names:
        yield Section("Tracks", _track_blocks(traps, results))


def course_picture(runs: Sequence[xr.Dataset]) -> Picture:
    """Build the picture of the whole population over time. `runs` are by different methods."""
    caption = "Means over the habitat."
    if runs[0].sizes["replicate"] > 1:
        caption += " Lines are means over the replicates, and a band holds 95% of them."
    elif "variance" in runs[0]:
        caption += " A band is 1.96 standard deviations between replicates on each side."
    return Picture("course", figures.time_course_figure(runs), caption)


def groups_picture(runs: Sequence[xr.Dataset], grouping: str) -> Picture:
    """Build the picture of the hosts over time, divided as by a key of `split_into_groups`."""
    caption = {
        "by_type": "The hosts of each type. A mouse keeps its type for life.",
        "by_residency": "The adult hosts. A transient has left its home, or has not yet settled.",
    }[grouping]
    return Picture(grouping, figures.groups_figure(runs, grouping), caption)


def preference_pictures(runs: Sequence[xr.Dataset]) -> list[Picture]:
    """Build the picture of the habitat preference and of its effect, if the mice have one."""
    if "preference_map" not in runs[0]:
        return []
    caption = (
        "The habitat preference, and the mean density of mice over the second half of the run. "
        "Mice are slow to step from land that they prefer onto land that they prefer less."
    )
    return [Picture("preference", preference_figure(runs), caption)]


def _class_table(results: xr.Dataset) -> list[Block]:
    """Build a table of density and states by species, sex and stage. Skip it for a single class.

    A scenario that declares its own states always gets the table.
    """
    mice_per_density = results.attrs["scale"] * results.attrs["habitat_area"]
    count = results["count"]
    if "declared_count" in results:
        count = results["declared_count"].rename(declared_state="state")
    count = count.sel(species=species_hosts_first(results))
    density = late_mean(count).mean("replicate") / mice_per_density
    axes = [axis for axis in ("species", "sex", "stage") if results.sizes[axis] > 1]
    if not axes and "declared_count" not in results:
        return []
    by_state = density.to_series().unstack("state").reindex(density.isel(state=0).to_series().index)
    mice = by_state.sum(axis=1)
    frame = pd.DataFrame({with_unit("Density", "density", results): mice})
    for state in map(str, count["state"].to_numpy()[1:]):
        frame[state.capitalize()] = (by_state[state] / mice).map("{:.1%}".format).where(mice > 0)
    frame = frame.reset_index(axes).rename(columns={axis: axis.capitalize() for axis in axes})
    caption = (
        "By class, over the second half of the run. A percentage is the mean density in that state "
        "divided by the mean density of the class, both taken over time and replicates."
    )
    return [TableBlock(frame, caption)]


def scenario_section(results: xr.Dataset) -> Section:
    """Build the section with the software versions and the full scenario."""
    versions = json.loads(results.attrs["versions"]).items()
    blocks: list[Block] = [
        "All results are simulated. The file scenario.toml, beside this page, runs them again.",
        f"Versions: {', '.join(f'{name} {version}' for name, version in versions)}.",
        Listing("All settings of the scenario", results.attrs["scenario"]),
    ]
    return Section("Scenario", blocks)


def clustering_sections(correlation: pd.DataFrame | None, results: xr.Dataset) -> list[Section]:
    """Build the section on the pair correlation, unless there is none or only one cell."""
    if correlation is None or not correlation["distance"].any():
        return []
    caption = (
        f"The pair correlation ({time_text(correlation['time'].max(), results)}) is the number of "
        "pairs of mice at each distance, divided by the number expected by chance. Above 1, mice "
        "cluster."
    )
    if correlation["low"].notna().any():
        caption += " Bars are 95% intervals."
    figure = figures.clustering_figure(correlation, results)
    return [Section("Clustering", [Picture("clustering", figure, caption)])]


def _capture_blocks(traps: pd.DataFrame, results: xr.Dataset) -> list[Block]:
    """Build the summary, figure and table of what the virtual traps caught."""
    captures = table(results, "captures")
    if captures.empty:
        return ["The traps caught nothing. Check their position, their reach and the trappability."]
    positive = (captures["serostatus"] == "positive").groupby(captures["id"]).any()
    text = (
        f"The virtual traps made {len(captures):,} captures of {len(positive):,} mice, of which "
        f"{positive.mean():.1%} were ever seropositive. To estimate their movement as from field "
        "data, run: hantasim fit captures.csv --traps traps.csv"
    )
    counts = recapture_table(captures.assign(mouse=captures["id"], day=captures["occasion"]))
    caption = (
        "Left, the traps of the first site, sized by the catch in that place at all sites. Right, "
        "the catch of each night, as a mean over replicates."
    )
    picture = Picture("traps", figures.catch_figure(captures, traps, results), caption)
    return [text, picture, recapture_table_block(counts)]


def _track_blocks(traps: pd.DataFrame | None, results: xr.Dataset) -> list[Block]:
    """Build the picture of the tracked mice's paths in one replicate."""
    tracks = table(results, "tracks")
    if tracks.empty:
        return ["No mouse with an id of record.tracks lived in this run."]
    first = tracks[tracks["replicate"] == tracks["replicate"].iloc[0]]
    squares = "" if traps is None else "Squares are traps. "
    caption = (
        f"Up to {figures.MOST_TRACKS} walks of one replicate, each from a dot to a cross, where "
        f"the mouse died or the run ended. {squares}tracks.csv has all of the walks."
    )
    return [Picture("tracks", figures.tracks_figure(first, traps, results), caption)]
