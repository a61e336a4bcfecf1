"""The report of a run of the agents, or of a solution of the mean field."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from abm.files.output import OutputFolder
from abm.results import notes_of
from experiments.infection_log.summary import TransmissionData
from experiments.outcomes import late_mean, species_hosts_first
from experiments.presentation.figures.course import course_figure, with_unit
from experiments.presentation.figures.maps import snapshots_figure
from experiments.presentation.reports.clustering import clustering_sections
from experiments.presentation.reports.infection_log import transmission_section
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.reports.risk import risk_section
from experiments.presentation.reports.trapping import trapping_sections
from experiments.presentation.sentences.run import describe_run, run_findings
from experiments.risks.assessment import RiskData


def write_run_report(
    results: xr.Dataset,
    folder: OutputFolder,
    risk: RiskData | None,
    transmissions: TransmissionData | None,
    clustering: pd.DataFrame | None = None,
) -> None:
    sections = [
        *course_sections(results),
        *analysis_sections(results, risk, transmissions, clustering),
    ]
    write_report(folder, results.attrs["name"], describe_run(results), sections)


def course_sections(results: xr.Dataset) -> Iterator[Section]:
    band = " Lines are means; a band holds 95% of the replicates." * (
        results.sizes["replicate"] > 1
    )
    if "variance" in results and not band:
        band = " A band is 1.96 standard deviations between replicates on each side."
    course = Picture("course", course_figure([results]), f"Means over the habitat.{band}")
    yield Section("Summary", [Bullets(run_findings(results)), Notes(notes_of(results))])
    yield Section("Over time", [course, *class_table(results)])
    if "map" in results and "variance" not in results:  # with that, the maps are uniform
        caption = "Where the mice are, as means over replicates. Grey is outside the habitat."
        yield Section("In space", [Picture("maps", snapshots_figure(results), caption)])


def analysis_sections(
    results: xr.Dataset,
    risk: RiskData | None,
    transmissions: TransmissionData | None,
    clustering: pd.DataFrame | None,
) -> Iterator[Section]:
    yield from clustering_sections(clustering, results)
    if risk:
        yield risk_section(risk, results)
    if transmissions:
        yield transmission_section(transmissions, results)
    yield from (*trapping_sections(results), provenance(results))


def class_table(results: xr.Dataset) -> list[Block]:
    """Return a table of density and prevalence by species, sex and stage, if that tells more."""
    per_density = results.attrs["scale"] * results.attrs["habitat_area"]
    count = results["count"]
    if "declared_count" in results:
        count = results["declared_count"].rename(declared_state="state")
    density = (
        late_mean(count.sel(species=species_hosts_first(results))).mean("replicate") / per_density
    )
    axes = [axis for axis in ("species", "sex", "stage") if results.sizes[axis] > 1]
    if not axes and "declared_count" not in results:
        return []
    by_state = density.to_series().unstack("state").reindex(density.isel(state=0).to_series().index)
    mice = by_state.sum(axis=1)
    table = pd.DataFrame({with_unit("Density", "density", results): mice})
    for state in map(str, count["state"].to_numpy()[1:]):
        table[state.capitalize()] = (by_state[state] / mice).map("{:.1%}".format).where(mice > 0)
    table = table.reset_index(axes).rename(columns={axis: axis.capitalize() for axis in axes})
    caption = (
        "By class, over the second half of the run. A percentage is the mean density in that state "
        "divided by the mean density of the class, both taken over time and replicates."
    )
    return [TableBlock(table, caption)]


def provenance(results: xr.Dataset) -> Section:
    versions = ", ".join(f"{k} {v}" for k, v in json.loads(results.attrs["versions"]).items())
    return Section(
        "Scenario",
        [
            "All results are simulated. The file scenario.toml, beside this page, runs them again.",
            f"Versions: {versions}.",
            Listing("Every value in force", results.attrs["scenario"]),
        ],
    )
