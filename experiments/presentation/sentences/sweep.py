"""The answer and the methods of a sweep: over survey designs, interventions or any other keys."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.control_effects import ControlEffects, Setting, means_differ
from experiments.formatting import counted, number
from experiments.presentation.sentences import simulation as words
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import lower_first, short_answer, short_list
from experiments.presentation.sentences.simulation import percent
from experiments.presentation.units import key_name, key_unit, scenario_tables, unit_suffix
from experiments.survey_design import Choice, Designs, Goal, is_design_key
from experiments.sweeps import SweepData, controls_of

MOST_CHOICES = 12  # the sets of conditions that get a sentence
MOST_WORDS_OF_SETTINGS = 14  # in one list of keys and their values
FARTHEST_EXTRAPOLATION = 10  # times the effort of a design


def sweep_answer(sweep: SweepData) -> Answer:
    """Answer the question that the varied keys ask."""
    if sweep.surveys and sweep.surveys.are_compared:
        answer = design_answer(sweep.surveys, sweep.scenario_toml)
    elif controls := controls_of(sweep):
        answer = _control_answer(sweep, controls)
    elif sweep.sobol is not None:
        answer = _sobol_answer(sweep, sweep.sobol)
    else:
        answer = _range_answer(sweep)
    scale = "" if "run.scale" in sweep.keys else words.scale_sentence(sweep.scenario_toml)
    further = [*answer.trust[1:], scale, words.rates_sentence(sweep.notes)]
    return short_answer(answer.conclusion, answer.trust[:1], sweep.notes, further)


def replicates_text(sweep: SweepData) -> str:
    """Format the number of replicates at each point."""
    most = counted(int(sweep.table["replicate"].max()) + 1, "replicate")
    return f"up to {most}" if "run.replicates" in sweep.keys else most


def outcome_name(sweep: SweepData) -> str:
    """Return "prevalence", or "density" for a scenario without infection."""
    return "prevalence" if sweep.outcome == "prevalence" else "density"


def value_text(value: float | str) -> str:
    """Format one value of a varied key."""
    return value if isinstance(value, str) else f"{value:.10g}"


def settings_text(values: Mapping[str, Any] | pd.Series, keys: Iterable[str], source: str) -> str:
    """Format the values of varied keys, as in "cull rate = 0.05 per day, trapping nights = 3"."""
    settings = []
    for key in keys:
        name, value = map(words.short_name, (key_name(key, source), value_text(values[key])))
        unit = "" if isinstance(values[key], str) else key_unit(key, source)
        settings.append(f"{name} = {value} {unit}".strip())
    return short_list(settings, MOST_WORDS_OF_SETTINGS)


def setting_name(sweep: SweepData, controls: ControlEffects, setting: Setting) -> str:
    """Format one setting of the interventions."""
    values = dict(zip(controls.keys, setting, strict=True))
    return settings_text(values, controls.keys, sweep.scenario_toml)


def _key_text(key: str, sweep: SweepData) -> str:
    return words.short_name(key_name(key, sweep.scenario_toml))


def _range_answer(sweep: SweepData) -> Answer:
    """Say where the outcome is lowest and highest, which key matters most, and what persists."""
    points = sweep.points.dropna(subset="agents")
    if points.empty:
        return Answer(["Every run stopped early, so there is nothing to compare."], [])
    is_infected, source = sweep.outcome == "prevalence", sweep.scenario_toml
    name, unit = outcome_name(sweep), unit_suffix("density", source)

    def write(value: float) -> str:
        return percent(value) if is_infected else number(value) + unit

    lowest, highest = (points.loc[points["agents"].agg(end)] for end in ("idxmin", "idxmax"))
    text = f"Over the second half of the run, the mean {name} "
    agents = sweep.table[sweep.table["method"] == "agents"].dropna(subset=sweep.outcome)
    paired = agents.pivot(index="point", columns="replicate", values=sweep.outcome).dropna(axis=1)
    if write(lowest["agents"]) == write(highest["agents"]):
        conclusion = [f"{text}was {write(lowest['agents'])} with every setting."]
    else:
        low, high = (
            f"{write(row['agents'])} ({settings_text(row, sweep.keys, source)})"
            for row in (lowest, highest)
        )
        conclusion = [f"{text}ranged from {low} to {high}."]
        if not means_differ(paired):
            conclusion.append("These differences could be due to chance: raise --replicates.")
        elif len(sweep.keys) > 1:
            means = {key: points.groupby(key, sort=False)["agents"].mean() for key in sweep.keys}
            strongest = max(means, key=lambda key: means[key].max() - means[key].min())
            conclusion.append(f"It changed most with {_key_text(strongest, sweep)}.")
    if is_infected:
        lasted = agents["persisted"]
        runs = counted(len(lasted), "run")
        text = f"The infection lasted to the end in {lasted.sum():,.0f} of {runs}"
        if lasted.any() and (never := (points["persistence"] == 0).sum()):
            text += f", and was always lost with {counted(never, 'setting')}"
        conclusion.append(f"{text}.")
    trust = [f"Each setting has {replicates_text(sweep)} of simulated mice."]
    if not math.isnan(gap := (points["agents"] - points["mean_field"]).abs().max()):
        size = f"{number(100 * gap, 2)} percentage points" if is_infected else write(gap)
        trust.append(f"The mean-field equations differ from them by up to {size}, chance included.")
    if stopped := len(sweep.points) - len(points):
        trust.insert(0, f"This leaves out {counted(stopped, 'setting')} that stopped early.")
    return Answer(conclusion, trust)


def _sobol_answer(sweep: SweepData, indices: pd.DataFrame) -> Answer:
    """Name the key with the largest total Sobol index, unless its lead is within the error."""
    name = outcome_name(sweep)
    ranked = indices[indices["method"] == "agents"].dropna().sort_values("total", ascending=False)
    trust = [
        f"The indices rest on {len(sweep.points):,} points, and hold only for the ranges given. "
        "Chance in the simulations adds to each of them."
    ]
    if ranked.empty:
        return Answer([f"The {name} was the same at every point, so no key affects it."], trust)
    first, others = ranked.iloc[0], ranked.iloc[1:]
    verdict = f"The {name} depends most on {_key_text(first['key'], sweep)}."
    if (others["total"] + others["total_margin"] >= first["total"] - first["total_margin"]).any():
        verdict = f"These points are too few to tell which key affects the {name} most."
        trust.insert(0, "Four times the --sobol sample would halve the margins of error.")
    values = ", and ".join(
        f"{row.total:.2f} ± {row.total_margin:.2f} for {_key_text(str(row.key), sweep)}"
        for row in ranked.head(2).itertuples()
    )
    share = "The share of its variance that involves a key (the total Sobol index)"
    return Answer([verdict, f"{share} is {values}."], trust)


def _control_answer(sweep: SweepData, controls: ControlEffects) -> Answer:
    """Say how far the best setting of the interventions reduces the infection."""
    best = setting_name(sweep, controls, controls.best)
    shares = {place: each[controls.best] for place, each in controls.reductions.items()}
    place, share = next(iter(shares.items()))
    by_setting = controls.reductions[place]
    comparison, verdict = f"with {best}", words.control_verdict(share)
    if len(by_setting) > 2:
        comparison = f"with the best setting ({best})"
    against = "the varied intervention switched off"
    if not controls.is_untreated:
        worst = setting_name(sweep, controls, controls.reference)
        comparison = f"with the best setting ({best}) instead of the worst ({worst})"
        against, verdict = "the worst setting", ""
    if share.low > 0 and not controls.settings_differ:
        verdict = "The settings may differ only by chance"
    conclusion = words.reduction_sentences(shares, comparison, verdict)

    harmful = min(by_setting, key=lambda setting: by_setting[setting].estimate)
    if by_setting[harmful].high < 0 <= share.high and controls.settings_differ:
        conclusion.append(f"With {setting_name(sweep, controls, harmful)}, it did harm.")
    else:
        runs = f"{controls.persisted.sum():,.0f} of {counted(len(controls.persisted), 'run')}"
        conclusion.append(f"With that setting, the infection remained at the end in {runs}.")

    trust = [
        f"The comparison is with {against}, over the second half of the run, in "
        f"{replicates_text(sweep)}."
    ]
    if _starts_late(sweep):
        trust[0] += " An intervention starts after half-time, which dilutes its measured effect."
    if len(controls.keys) < len(sweep.keys):
        trust[0] += " The effect is averaged over the other varied keys."
    if not controls.is_untreated:
        trust.append(
            "To compare with doing nothing, add a rate or fraction of 0, or a factor of 1."
        )
    trust.append(words.replicates_needed(share, sweep.table["replicate"].nunique()))
    if len(by_setting) > 2:
        trust.append("Picking the best of several settings tends to overstate its effect.")
    return Answer(conclusion, trust)


def _starts_late(sweep: SweepData) -> bool:
    """Return whether a varied intervention ever starts within the second half of a run."""
    tables = scenario_tables(sweep.scenario_toml)
    for index, entry in enumerate(tables.get("interventions", ())):
        if any(key.startswith(f"interventions.{index}.") for key in sweep.keys):
            start = sweep.table.get(f"interventions.{index}.start", entry["start"])
            if np.any(start > sweep.table.get("run.duration", tables["run"]["duration"]) / 2):
                return True
    return False


def design_answer(designs: Designs, source: str = "") -> Answer:
    """Name the cheapest design that reaches the goal, under the most demanding conditions."""
    table = designs.table
    if not table["surveys_with_virus"].any():
        nothing = "No mouse was seropositive during any survey, so only density can be judged."
        return Answer([nothing], ["To choose a design, use a scenario whose infection persists."])

    def demand(choice: Choice) -> float:
        if choice.chosen is None:
            return math.inf if choice.surveys else -math.inf
        return float(table["trap_nights"][choice.chosen])

    choice = max(designs.choices, key=demand)
    verdict, doubts = _choice_sentences(designs, choice, source)
    trust = [
        *doubts,
        f"Each design was tried in at least {counted(choice.surveys, 'simulated survey')} with the "
        "virus present.",
    ]
    if (sets := len(designs.choices)) > 1:
        trust.insert(0, f"This is the most demanding of {sets:,} sets of conditions.")
    return Answer([*verdict, f"The goal is {_goal_text(designs.goal)}."], trust)


def design_findings(designs: Designs, source: str = "") -> list[str]:
    """State the choice under each of several conditions, and which surveys could mislead."""
    table, sentences = designs.table, []
    if len(designs.choices) > 1 and table["surveys_with_virus"].any():
        for choice in designs.choices[:MOST_CHOICES]:
            verdict, doubts = _choice_sentences(designs, choice, source)
            sentences.append(" ".join([*verdict, *doubts]))
    if len(designs.choices) > MOST_CHOICES:
        sentences.append("designs.csv has the verdicts for the other conditions.")
    if 0 < (present := table["surveys_with_virus"].sum()) < (surveys := table["surveys"].sum()):
        sentences.append(
            f"In {surveys - present:,} of the {surveys:,} surveys no mouse on the map was "
            "seropositive. Those surveys are left out of detection and seroprevalence."
        )
    if alarms := table["false_alarms"].max():
        sentences.append(
            f"Up to {alarms:.0%} of a design's surveys had a false positive. False positives do "
            "not count as detection here, but in the field only a confirmatory test would tell "
            "them apart. Seroprevalence is not corrected for the errors of the test."
        )
    return sentences


def _goal_text(goal: Goal) -> str:
    parts = []
    if goal.detection:
        parts.append(f"to detect the virus in {100 * goal.detection:g}% of surveys")
    if goal.share:
        parts.append(
            f"to estimate seroprevalence within {100 * goal.error:g} percentage points in "
            f"{100 * goal.share:g}% of surveys"
        )
    return ", and ".join(parts)


def design_name(designs: Designs, point: int, source: str) -> str:
    """Format the settings of the traps at one point of the sweep."""
    settings = settings_text(designs.table.loc[point], filter(is_design_key, designs.keys), source)
    return settings.replace("trapping ", "")


def _choice_sentences(designs: Designs, choice: Choice, source: str) -> tuple[list[str], list[str]]:
    """Return sentences on the design to use under one set of conditions, and on any doubt."""
    table, needed, doubts = designs.table, designs.goal.surveys_needed, []
    if choice.chosen is not None:
        row = table.loc[choice.chosen]
        reaches = "probably reaches" if choice.confirmed is None else "is shown to reach"
        verdict = [
            f"Plan for {row['trap_nights']:,.0f} trap-nights and about {row['tested']:,.0f} blood "
            f"tests ({design_name(designs, choice.chosen, source)}).",
            f"That is the cheapest design tried that {reaches} the goal.",
        ]
    elif choice.surveys:
        sure = "Probably none" if choice.undecided else "None"
        verdict = [f"{sure} of these designs reaches the goal.", _shortfall(designs, choice)]
    else:
        verdict = ["No design can be chosen, because some had no seropositive mice to find."]
    if choice.cheapest is not None and choice.cheapest != choice.chosen:
        doubts.append(
            f"A design of {table['trap_nights'][choice.cheapest]:,.0f} trap-nights "
            f"({design_name(designs, choice.cheapest, source)}) probably reaches the goal too."
        )
    if choice.undecided:
        at_least = f" to at least {needed:,}" if choice.surveys < needed else ""
        uncertain = counted(len(choice.undecided), "uncertain design")
        doubts.append(f"To decide on {uncertain}, raise --replicates{at_least}.")
    if choice.conditions:
        conditions = settings_text(choice.conditions, choice.conditions, source)
        verdict[0] = f"With {conditions}, {lower_first(verdict[0])}"
    return verdict, doubts


def _shortfall(designs: Designs, choice: Choice) -> str:
    """Say how close the best design comes to the goal, and roughly what effort would reach it.

    The chance of missing the virus falls exponentially with the effort, and the error falls with
    its square root. Both are optimistic, as further effort partly catches the same mice again.
    """
    goal = designs.goal
    rows = next(rows for values, rows in designs.by_conditions if values == choice.conditions)
    shortfall = (goal.detection - rows["detection"]).clip(0) + (goal.share - rows["within"]).clip(0)
    best = rows.loc[shortfall[::-1].idxmin()]
    results = []
    if goal.detection:
        results.append(f"detects the virus in {best['detection']:.0%}")
    if goal.share:
        results.append(f"is precise enough in {best['within']:.0%}")
    effort = f"{best['trap_nights']:,.0f} trap-nights"
    text = f"The best, with {effort}, {' and '.join(results)} of surveys"
    factors = []
    if best["detection"] < goal.detection:
        missed = math.log1p(-best["detection"])
        factors.append(math.log1p(-goal.detection) / missed if missed else math.inf)
    if best["within"] < goal.share:
        if abs(best["seroprevalence_bias"]) >= goal.error:
            bias = f"{100 * best['seroprevalence_bias']:+.0f} points"
            return f"{text}; its bias of {bias} would remain with more trapping."
        factors.append(
            (best["seroprevalence_margin"] / goal.error) ** 2 if goal.error else math.inf
        )
    if not max(factors) <= FARTHEST_EXTRAPOLATION:
        return f"{text}; it would probably need over {FARTHEST_EXTRAPOLATION} times that effort."
    return f"{text}; try at least {number(max(factors) * best['trap_nights'], 2)} trap-nights."


def sweep_methods(sweep: SweepData) -> str:
    """Return a paragraph on how the sweep was made and analysed."""
    source, agents = sweep.scenario_toml, sweep.table[sweep.table["method"] == "agents"]
    ranges = []
    for key in sweep.keys:
        values = agents[key].unique()
        if sweep.sobol is None:
            ranges.append(f"{key} ({', '.join(map(value_text, values))})")
        else:
            ranges.append(f"{key} (about {number(values.min(), 2)} to {number(values.max(), 2)})")
    seed = scenario_tables(source).get("run", {}).get("seed")
    seeds = "the same random seeds" + ("" if seed is None else f" (seed {seed})")
    sentences = [
        words.model_methods(source, sweep.notes),
        f"We then varied {' and '.join(ranges)}. At each of {counted(len(sweep.points), 'point')} "
        f"we simulated {replicates_text(sweep)} with {seeds}, and solved "
        "the mean-field equations. Outcomes were averaged over the second half of the run.",
    ]
    if sweep.sobol is not None:
        sentences.append("We estimated Sobol indices from Saltelli's sampling scheme, with SALib.")
    if controls_of(sweep):
        sentences.append(
            "The effect of a setting was the relative reduction of the density of infectious "
            "mice, with Fieller's 95% interval from the paired replicates. The intervals were not "
            "corrected for multiple comparisons."
        )
    if sweep.surveys:
        sentences.append(
            "Each replicate was one simulated survey, whose estimates were compared with that "
            f"replicate's true population. The goal was {_goal_text(sweep.goal)}, judged by exact "
            "(Clopper–Pearson) 95% intervals."
        )
    return " ".join(sentences)
