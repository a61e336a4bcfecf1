"""`compare`: run the agents, solve the mean field, and compare the two."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from abm.display.displayed import Displayed, Figures, Overview
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.progress import shows_progress
from abm.results import save_results
from abm.results.geotiff import save_geotiffs
from abm.results.storage import RESULTS
from abm.scenario.loading import Source
from experiments.analysed_run import AnalysedRun
from experiments.calibration.apply_posterior import CalibratedMice
from experiments.clustering import clustering_summary
from experiments.commands.folders import CLUSTERING, after_saving, claim_folder, write_tables
from experiments.commands.resuming import begin_work, identity_of
from experiments.commands.run import DRAWS, run_files
from experiments.commands.stored.file import save_result
from experiments.comparison import (
    BaselineData,
    ComparisonData,
    ComparisonRuns,
    compare_runs,
    plan_comparison,
    run_comparison,
)
from experiments.formatting import counted, readable
from experiments.outcomes import lost_infection
from experiments.presentation.sentences.comparison import (
    baseline_verdict,
    comparison_answer,
    comparison_findings,
)
from experiments.zones import zone_summary

DIFFERENCES, CONVERGENCE = "comparison.csv", "convergence.csv"


@dataclass(frozen=True, repr=False)
class Baseline(BaselineData):
    """The infection that a scenario averts, compared with its baseline on the same seeds.

    Attributes:
        agents: The baseline's results, from the agents.
        mean_field: The baseline's results, from the mean field.
        averted: The infectious time averted over the whole map and run, in real mice, with its 95%
            interval.
        averted_in_mean_field: The same in the mean field.
        differs_in: The dotted keys in which the two scenarios differ.
        since: The start of the first intervention that the two do not share; or 0, if their mice
            differ in anything else.
        effects: The effect on the agents from that time on, by the name of each zone, and under
            None for the whole map. Each has `averted`, `share_averted` and the arrival's `delay`.
        effects_in_mean_field: The same in the mean field.
        unit: The unit of the infectious time.
    """

    def verdict(self) -> str:
        """Return a statement, in words, of how much infection was averted."""
        return baseline_verdict(self)


@dataclass(frozen=True, repr=False)
class Comparison(ComparisonData, Displayed):
    """The agents and the mean field of one scenario, and their differences.

    Attributes:
        agents: The results of the agents.
        mean_field: The results of the mean field.
        differences: A row for each state and for the hosts' prevalence, as means over the second
            half of the run: both values, their difference, its standard error and 95% interval.
        by_species: The same for each species, hosts first.
        by_group: The same for the hosts of each type, under "by_type", and for resident and
            transient adults, under "by_residency". Each is there only where it applies.
        by_zone: For each method, the outcomes of each named zone, with 95% intervals.
        sde: The results of the Itô SDE, if it was asked for.
        convergence: The differences at each of the `scales`, if they were asked for.
        baseline: What was averted, if a baseline was given.
        pairs: The results of the mean field with the pair correction, where it was solved. The
            differences then have `pairs`, `pairs_difference` and `pairs_within_error` too.
        why_no_pairs: Why the pair correction was not solved, unless it was turned off.
        pair_correlation: A row for each method, time, kind of pair and distance.
        sides: The results of each method.
        notes: The warnings of all the runs.
    """

    baseline: Baseline | None = None

    def findings(self) -> list[str]:
        """Return the conclusions, as sentences."""
        return comparison_findings(self)

    def summary(self) -> dict[str, Any]:
        """Return what `hantasim compare --json` prints."""
        lost, convergence = lost_infection(self.agents), self.convergence
        clustering = self.pair_correlation
        groupings = {"by_species": self.by_species, **self.by_group}
        zones: dict[str, Any] = {}
        if "zone" in self.agents.dims:
            each = {name.replace(" ", "_"): zone_summary(z) for name, z in self.by_zone.items()}
            zones = {"zones": each.pop("agents"), "zones_in_equations": each}
        return {
            **{key: self.agents.attrs[key] for key in ("name", "units", "scale")},
            "step": self.agents.attrs.get("step"),
            "replicates": self.agents.sizes["replicate"],
            "differences": self.differences.set_index("quantity").to_dict("index"),
            **{
                grouping: {
                    name: table.set_index("quantity").to_dict("index")
                    for name, table in tables.items()
                }
                for grouping, tables in groupings.items()
            },
            **zones,
            "lost_infection": None if lost is None else lost.estimate,
            "convergence": None if convergence is None else convergence.to_dict("records"),
            "baseline": self.baseline.summary() if self.baseline else None,
            "why_no_pairs": self.why_no_pairs,
            "pair_correlation": None if clustering is None else clustering_summary(clustering),
            "answer": comparison_answer(self).paragraphs(),
            "findings": self.findings(),
            "notes": self.notes,
        }

    def _headline(self) -> str:
        replicates = counted(self.agents.sizes["replicate"], "replicate")
        return f"{self.agents.attrs['name']}: {replicates} of the agents against the mean field"

    def _overview(self) -> Overview:
        from experiments.presentation.reports.comparison import differences_table

        table = differences_table(self).map(readable)
        return Overview(table, comparison_answer(self).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.comparison import comparison_report
        from experiments.presentation.reports.run import run_report

        yield from comparison_report(self).figures()
        yield from run_report(AnalysedRun(self.agents)).figures()  # as for the agents' dataset

    # The first release opened a comparison's folder as the agents' dataset. Code that was written
    # for that still works, because indexing and unknown attributes are passed on to `agents`.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or name == "agents" or not hasattr(self.agents, name):
                return object.__getattribute__(self, name)  # raises the usual error
            return getattr(self.agents, name)

        def __getitem__(self, key: Any) -> Any:
            return self.agents[key]

        def __setitem__(self, key: Any, value: Any) -> None:
            self.agents[key] = value

        def __contains__(self, key: Any) -> bool:
            return key in self.agents

        def __iter__(self) -> Iterator[Any]:
            return iter(self.agents)


@shows_progress
def compare(
    scenario: Source,
    *,
    replicates: int | None = None,
    scales: Sequence[float] | None = None,
    noise: bool = False,
    pairs: bool | None = None,
    baseline: Source | None = None,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Comparison:
    """Compare the agents with the mean field, allowing for sampling error.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        replicates: By default the scenario's; where that is 1, from 2 to 16, as its size allows.
        scales: Values of `run.scale` at which to show the convergence. The rest of the comparison
            is at the scenario's own scale if that is among them, and otherwise at the first.
        noise: Whether to solve the stochastic equations (the Itô SDE) as well.
        pairs: Whether to solve the pair correction as well; by default, where it applies and is
            quick. True requires it, and measures the pair correlation in the agents too.
        baseline: Another scenario to run on the same seeds, or "untreated" for this one without
            its interventions. It is run with this scenario's `[run]` table and zones.
        posterior: The folder of a calibration or a study, whose mice replace the scenario's. Each
            replicate takes one draw: the same in every method, at every scale and in the baseline.
            The default number of replicates is then up to 20.
        hold: With a `posterior`, the keys or tables in which the scenario and its baseline keep
            their own values.
        threads: The cores to use; by default, all.
        scheduler: The address of a Dask scheduler to run the replicates on.
        out: A folder for the results and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to finish an interrupted comparison in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    execution = Execution(threads, scheduler, out, force, resume, report)
    mice = None if posterior is None else CalibratedMice.open(posterior, hold)
    plan = plan_comparison(scenario, replicates, scales or (), baseline, pairs, mice)
    tables = {DRAWS: plan.draws} if mice else {}
    files = (*run_files(plan.scenario), DIFFERENCES, CONVERGENCE, *tables)
    with claim_folder(execution, *files) as folder:
        fingerprints = [each.fingerprint for each in (*plan.plans, *plan.by_scale.values())]
        scenarios = [each.model.scenario for each in plan.plans]
        checkpoints = begin_work(folder, identity_of(fingerprints, noise, pairs), *scenarios)
        with checkpoints.keeping(plan.scenario):
            runs = run_comparison(plan, noise, execution, checkpoints)
            datasets = _by_subfolder(runs, plan.scenario.run.scale)
            if folder:
                for subfolder, results in datasets.items():
                    save_results(results, folder, subfolder)
                write_tables(folder, tables)
        comparison = Comparison(**vars(compare_runs(runs)))
        if comparison.baseline:
            comparison = replace(comparison, baseline=Baseline(**vars(comparison.baseline)))
        if folder:
            _write_comparison(comparison, datasets, folder, report)
    return comparison


def _by_subfolder(runs: ComparisonRuns, scale: float) -> dict[str, xr.Dataset]:
    """Return the results to save, each by its subfolder. The agents' go in the folder itself."""
    datasets: dict[str, xr.Dataset | None] = {}
    for prefix, agents, solved in zip(("", "baseline/"), runs.agents, runs.solved, strict=False):
        datasets |= {prefix: agents, f"{prefix}mean_field/": solved}
    datasets |= {"sde/": runs.sde, "pairs/": runs.pairs.get(scale)}
    return {subfolder: results for subfolder, results in datasets.items() if results is not None}


def _write_comparison(
    comparison: Comparison, datasets: dict[str, xr.Dataset], folder: OutputFolder, report: bool
) -> None:
    """Write the tables of differences, the maps and the report."""
    tables = {DIFFERENCES: comparison.differences, CONVERGENCE: comparison.convergence}
    write_tables(folder, tables | {CLUSTERING: comparison.pair_correlation})
    with after_saving(folder):
        saved = {subfolder + RESULTS: results for subfolder, results in datasets.items()}
        save_result(comparison, folder, saved)
        save_geotiffs(comparison.agents, folder)
        save_geotiffs(comparison.mean_field, folder, "mean_field/")
        if report:
            from experiments.presentation.reports.comparison import comparison_report

            comparison_report(comparison).write(folder)
