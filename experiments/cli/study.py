"""`hantasim study`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import fit, options
from experiments.cli.console import finish

Base = Annotated[
    str, typer.Option(metavar="SCENARIO", help="The landscape and life history: a file or preset.")
]
Scenarios = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your own [[scenarios]], in place of the six.")
]
Prevalence = Annotated[
    float, typer.Option(metavar="SHARE", help="Calibrate the contact rate to this prevalence.")
]


def study(
    captures: fit.Captures = None,
    traps: fit.Traps = None,
    species: fit.Species = None,
    prevalence: Prevalence = 0.13,
    base: Base = "study_base",
    settings: options.Set = None,
    scenarios: Scenarios = None,
    replicates: options.Replicates = None,
    columns: fit.Columns = None,
    date_order: fit.DateOrder = None,
    units: fit.Units = None,
    spacing: fit.Spacing = None,
    occasion_days: fit.OccasionDays = 1.0,
    max_lag: fit.MaxLag = 120.0,
    drift: fit.Drift = True,
    groups: fit.Groups = True,
    resamples: fit.Resamples = 200,
    grid_size: fit.GridSize = None,
    diffusion: fit.Diffusion = None,
    home_sigma: fit.HomeSigma = None,
    box_width: fit.BoxWidth = None,
    range_area: fit.RangeArea = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    force: options.Force = False,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Fit how mice move, and compare what kinds of movement do to the infection."""
    import experiments
    from abm.scenario.settings import parse_setting

    folder = options.out_folder(out, "study", species or (captures[0].stem if captures else ""))
    result = experiments.study(
        captures,
        base=base,
        changes=dict(parse_setting(setting) for setting in settings or ()),
        scenarios=scenarios,
        prevalence=prevalence,
        replicates=replicates,
        threads=threads,
        scheduler=scheduler,
        out=folder,
        force=force,
        report=not no_report,
        traps=traps,
        species=species,
        columns=columns,
        date_order=date_order,
        units=units,
        spacing=spacing,
        occasion_days=occasion_days,
        max_lag=max_lag,
        drift=drift,
        groups=groups,
        resamples=resamples,
        grid_size=grid_size,
        diffusion=diffusion,
        home_sigma=home_sigma,
        box_width=box_width,
        range_area=range_area,
    )
    summary = result.summary()
    lines = [
        f"From {result.fit.source}, with 95% intervals:",
        *(textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in summary["findings"]),
        f"Wrote {folder / ('study.csv' if no_report else 'report.html')}",
    ]
    finish(summary | {"out": folder}, lines, as_json=as_json)
