"""The commands that work on scenarios and their results, and need no field data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import experiments
from abm.errors import InputError
from abm.execution import Execution
from abm.files.output import REPORT
from experiments.cli import options
from experiments.cli.options import flag, option, parse_changes, print_result

if TYPE_CHECKING:
    from abm import Scenario
    from experiments.analysed_run import AnalysedRun
    from experiments.presentation.sentences.answer import Answer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a preset.")
]
Movement = Annotated[
    Path | None, option("FILE", "Apply the movement.toml that `fit` wrote, before any --set.")
]
Pairs = Annotated[
    bool, flag("--pairs", "Correct the mean field for clustering (the pair correction).")
]
Noise = Annotated[bool, flag("--noise", "Solve the stochastic equations (the Itô SDE).")]


@dataclass(frozen=True)
class ScenarioFlags:
    """The flags that change a scenario's values."""

    settings: options.Set = None
    movement: Movement = None
    posterior: options.Posterior = None

    def load(
        self, source: str, replicates: int | None = None, varied: Sequence[tuple[str, Any]] = ()
    ) -> "Scenario":
        """Load a scenario, and apply `--movement`, `--set` and `--replicates` to it."""
        from abm.scenario.loading import load_scenario

        changes = parse_changes(self.settings, replicates, varied)
        return load_scenario(source, changes, movement=self.movement)

    def keywords(self) -> dict[str, Any]:
        """Return the `posterior`, and as `hold` the keys that the other two flags have set."""
        from abm.scenario.loading import SIGMA_VARIATION, parse_setting

        held = [parse_setting(setting)[0] for setting in self.settings or ()]
        if self.movement:
            held += ["movement", SIGMA_VARIATION]
        return {"posterior": self.posterior, "hold": held}


def run(
    scenario: ScenarioArgument,
    changes: ScenarioFlags,
    replicates: options.Replicates = None,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Simulate a scenario with individual mice (the agents)."""
    from experiments.commands.run import run_agents

    loaded = changes.load(scenario, replicates)
    folder = flags.folder("run", loaded.name)
    analysed = run_agents(loaded, Execution(**flags.keywords(folder)), **changes.keywords())
    _print_run(analysed, folder, flags)


def solve(
    scenario: ScenarioArgument,
    changes: ScenarioFlags,
    noise: Noise = False,
    pairs: Pairs = False,
    replicates: options.Replicates = None,
    *,
    flags: options.OutputFlags,
) -> None:
    """Solve a scenario's mean-field equations: its limit for many mice."""
    from mean_field.equations.resolution import refuse_oversized

    loaded = changes.load(scenario, replicates)
    refuse_oversized(loaded)
    from experiments.commands.run import solve_mean_field  # slow to import

    folder = flags.folder("solve", loaded.name)
    execution = Execution(**flags.keywords(folder))
    analysed = solve_mean_field(loaded, noise, pairs, replicates, execution, **changes.keywords())
    _print_run(analysed, folder, flags)


def _print_run(analysed: "AnalysedRun", folder: Path, flags: options.OutputFlags) -> None:
    """Print the result of `run` or `solve`, and exit with code 1 if the run stopped early."""
    from experiments.presentation.sentences.run import run_answer

    answer = run_answer(analysed)
    _print_answer(
        answer, lambda: analysed.summary() | {"answer": answer.paragraphs()}, folder, flags
    )
    if "stopped" in analysed.results.attrs:
        raise typer.Exit(1)


def _print_answer(
    answer: "Answer", summary: options.Summary, folder: Path, flags: options.OutputFlags
) -> None:
    """Print the answer and where the results are, or else the summary as JSON."""
    where = f"Results are in {folder}"
    if not flags.no_report:
        where += f", and the report is {folder / REPORT}"
    flags.print([*answer.lines(), where], summary, folder)


def compare(
    scenario: ScenarioArgument,
    changes: ScenarioFlags,
    replicates: options.Replicates = None,
    scales: Annotated[
        str | None, option("1,10,100", "Repeat the agents at these values of run.scale.")
    ] = None,
    noise: Noise = False,
    pairs: Annotated[
        bool | None,
        flag(
            "--pairs/--no-pairs",
            "Require the pair correction and measure clustering, or skip both. By default, the "
            "correction is made if it is quick.",
            show_default=False,
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        option(
            "SCENARIO",
            "Measure the infection averted against this scenario; `untreated` is the main one "
            "without its interventions.",
        ),
    ] = None,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Compare the agents with the mean field, allowing for sampling error."""
    from experiments.comparison import UNTREATED
    from experiments.presentation.sentences.comparison import comparison_answer

    loaded = changes.load(scenario)
    reference: Scenario | str | None = baseline
    if baseline is not None and baseline != UNTREATED:
        reference = ScenarioFlags(movement=changes.movement).load(baseline)
    folder = flags.folder("compare", loaded.name)
    comparison = experiments.compare(
        loaded,
        replicates=replicates,
        scales=None if scales is None else _parse_scales(scales),
        noise=noise,
        pairs=pairs,
        baseline=reference,
        **changes.keywords(),
        **flags.keywords(folder),
    )
    _print_answer(comparison_answer(comparison), comparison.summary, folder, flags)


def _parse_scales(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"--scales {text}: write numbers between commas, as 1,10,100.") from None


def analyze(
    scenario: ScenarioArgument,
    changes: ScenarioFlags,
    draws: Annotated[
        int | None, option("N", "The number of posterior draws. By default, 200.")
    ] = None,
    at: Annotated[
        float | None, option("TIME", "Hold forcing and interventions at their values at this time.")
    ] = None,
    pairs: Pairs = False,
    as_json: options.Json = False,
) -> None:
    """Find R0, the critical capacity, equilibria and front speeds."""
    from mean_field.equations.resolution import refuse_oversized

    loaded = changes.load(scenario)
    refuse_oversized(loaded, analysis=True, forced=at is not None)  # before the slow imports
    analysis = experiments.analyze(loaded, at=at, pairs=pairs, draws=draws, **changes.keywords())
    from experiments.presentation.sentences.answer import Answer
    from mean_field.presentation import analysis_answer, analysis_lines

    answer = Answer(*analysis_answer(analysis))
    summary = analysis.summary() | {"answer": answer.paragraphs()}
    print_result(summary, [*answer.lines(), *analysis_lines(analysis)], as_json)


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str], option("TABLE.KEY=V1,V2,...", "A key to vary, and its values. Repeatable.")
    ],
    changes: ScenarioFlags,
    replicates: options.Replicates = None,
    sobol: Annotated[
        int | None,
        option(
            "N",
            "Estimate Sobol indices from N × (keys + 2) points. Use N of 256 or more.",
        ),
    ] = None,
    pairs: Pairs = False,
    goal_detection: Annotated[
        float | None,
        option("P", "The share of surveys that must detect the virus. By default, 0.95."),
    ] = None,
    goal_error: Annotated[
        float | None, option("E", "The acceptable error of seroprevalence. By default, 0.05.")
    ] = None,
    goal_share: Annotated[
        float | None,
        option("P", "The share of surveys that must meet --goal-error. By default, 0.9."),
    ] = None,
    *,
    flags: options.ResumableFlags,
) -> None:
    """Run a scenario over a grid of values or survey designs."""
    from experiments.presentation.sentences.sweep import sweep_answer
    from experiments.sweeps import parse_axis

    axes = [parse_axis(text) for text in vary]
    if len(dict(axes)) < len(axes):
        raise InputError("--vary names a key twice. Give all its values at once.")
    loaded = changes.load(scenario, replicates, axes)
    folder = flags.folder("sweep", loaded.name)
    goal = {"goal_detection": goal_detection, "goal_error": goal_error, "goal_share": goal_share}
    keywords: dict[str, Any] = goal | changes.keywords() | flags.keywords(folder)
    result = experiments.sweep(loaded, dict(axes), sobol=sobol, pairs=pairs, **keywords)
    _print_answer(sweep_answer(result), result.summary, folder, flags)


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]",
            help="One result (see --list), or a source: ak, agk, allen, peixoto or torre."
            " By default, all.",
        ),
    ] = None,
    quick: Annotated[bool, flag("--quick", "Use fewer mice, with wider sampling errors.")] = False,
    only_list: Annotated[bool, flag("--list", "List the results without running them.")] = False,
    *,
    flags: options.ThreadedFlags,
) -> None:
    """Reproduce and check published results."""
    from experiments.papers.catalogue import select_results
    from experiments.presentation.reports.papers import reproduction_answer

    if only_list:
        titles = {
            result.name: f"{result.title}. {result.source}" for result in select_results(name)
        }
        print_result(titles, _two_column_lines(titles), flags.as_json)
        return
    folder = flags.folder("reproduce", name or "")
    result = experiments.reproduce(name, quick=quick, **flags.keywords(folder))
    _print_answer(reproduction_answer(result), result.summary, folder, flags)
    if not result.passed:
        raise typer.Exit(1)


def presets(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this preset as a scenario file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the built-in scenarios, or print one."""
    from abm.scenario import loading

    if name is None:
        descriptions = loading.presets()
        print_result({"presets": descriptions}, _two_column_lines(descriptions), as_json)
    else:
        text = loading.preset_text(name)
        print_result({"name": name, "scenario": text}, text.splitlines(), as_json)


def _two_column_lines(descriptions: dict[str, str]) -> list[str]:
    """Return a line for each name and its description, with the descriptions aligned."""
    width = max(map(len, descriptions))
    return [f"{name:{width}}  {text}" for name, text in descriptions.items()]


def serve(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A scenario file, a preset, or the folder of a study or a calibration.",
        ),
    ] = "river_refugia",
    settings: options.Set = None,
    movement: Movement = None,
    host: Annotated[
        str, option("ADDRESS", "The address to listen on. There is no password.")
    ] = "127.0.0.1",
    port: Annotated[int, option("N", "The port, or 0 for any free one.", min=0, max=65535)] = 8765,
    open_browser: Annotated[bool, flag("--open", "Open the page in the browser.")] = False,
) -> None:
    """Watch the mice and the mean field in a browser."""
    from experiments.commands.visualisation import load_to_serve

    loaded = load_to_serve(scenario, parse_changes(settings), movement)
    experiments.serve(loaded, host=host, port=port, open_browser=open_browser)


def animate(
    run: Annotated[
        Path,
        typer.Argument(
            metavar="RUN_FOLDER", help="A folder written by `run` or `solve`, or its results.nc."
        ),
    ],
    state: Annotated[
        str, option("NAME", "The infection state to map, `all` or `virus`.")
    ] = "infectious",
    replicate: Annotated[int, option("N", "The replicate to show.")] = 0,
    fps: Annotated[float, option("N", "Frames per second.")] = 10.0,
    out: Annotated[Path | None, option("DIR", "The output folder. By default, the run's.")] = None,
    force: Annotated[bool, flag("--force", "Replace an earlier animation.")] = False,
    as_json: options.Json = False,
) -> None:
    """Make a GIF of a finished run's maps."""
    from experiments.commands.visualisation import ANIMATION

    folder = out or (run if run.is_dir() else run.parent)
    experiments.animate(run, state=state, replicate=replicate, fps=fps, out=folder, force=force)
    file = folder / ANIMATION
    print_result({"out": folder, "animation": file}, [f"Wrote {file}"], as_json)
