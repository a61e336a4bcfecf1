"""The answer and the methods of a sweep: over survey designs, interventions or any other keys."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from experiments.control_effects import ControlEffects, means_differ
from experiments.formatting import counted, number
from experiments.presentation.sentences import simulation as words
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.simulation import percent
from experiments.presentation.units import scenario_tables, unit_suffix
from experiments.survey_design import Choice, Designs, Goal, is_design_key
from experiments.sweeps import SweepData, controls_of

MOST_CHOICES = 12  # the sets of conditions that get a sentence
MOST_SETTINGS = 4  # the keys that a sentence names
FARTHEST_EXTRAPOLATION = 10  # times the effort of a design


def sweep_answer(sweep: SweepData) -> Answer:
    """Answer the question that the varied keys ask."""
    if sweep.surveys and sweep.surveys.are_compared:
        answer = design_answer(sweep.surveys)
    elif controls := controls_of(sweep):
        answer = _control_answer(sweep, controls)
    elif sweep.sobol is not None:
        answer = _sobol_answer(sweep, sweep.sobol)
    else:
        answer = _range_answer(sweep)
    trust = [*words.caveat_sentences(sweep.notes), *answer.trust]
    if "run.scale" not in sweep.keys:
        trust += words.scale_sentences(sweep.scenario_toml)
    return words.brief_answer(answer.conclusion, [*trust, words.rates_sentence(sweep.notes)])


def replicates_of(sweep: SweepData) -> int:
    """Return the number of replicates at each point, or the largest if it varies."""
    return int(sweep.table["replicate"].max()) + 1


def outcome_name(sweep: SweepData) -> str:
    """Return "prevalence", or "density" for a scenario without infection."""
    return "prevalence" if sweep.outcome == "prevalence" else "density"


def value_text(value: float | str) -> str:
    """Format one value of a varied key."""
    return value if isinstance(value, str) else f"{value:.10g}"


def settings_text(values: Mapping[str, Any] | pd.Series, keys: Iterable[str]) -> str:
    """Format the values of varied keys, as in `trapping.nights = 3, trapping.sessions = 2`."""
    settings = [
        f"{words.short_name(key)} = {words.short_name(value_text(values[key]))}" for key in keys
    ]
    return ", ".join(settings[:MOST_SETTINGS]) + (", …" if settings[MOST_SETTINGS:] else "")


def _range_answer(sweep: SweepData) -> Answer:
    """Say where the outcome is lowest and highest, which key matters most, and what persists."""
    points = sweep.points.dropna(subset="agents")
    if points.empty:
        return Answer(["Every run stopped early, so there is nothing to compare."], [])
    is_infected, replicates = sweep.outcome == "prevalence", replicates_of(sweep)
    name, unit = outcome_name(sweep), unit_suffix("density", sweep.scenario_toml)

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
            f"{write(row['agents'])} ({settings_text(row, sweep.keys)})"
            for row in (lowest, highest)
        )
        conclusion = [f"{text}ranged from {low} to {high}."]
        if not means_differ(paired):
            conclusion.append("These differences could be due to chance: raise --replicates.")
        elif len(sweep.keys) > 1:
            means = {key: points.groupby(key, sort=False)["agents"].mean() for key in sweep.keys}
            strongest = max(means, key=lambda key: means[key].max() - means[key].min())
            conclusion.append(f"It depended most on {words.short_name(strongest)}.")
    if is_infected:
        lasted = agents["persisted"]
        runs = counted(len(lasted), "run")
        text = f"The infection lasted to the end in {lasted.sum():,.0f} of {runs}"
        if lasted.any() and (never := (points["persistence"] == 0).sum()):
            text += f", and was always lost with {counted(never, 'setting')}"
        conclusion.append(f"{text}.")
    trust = [f"Each setting has {counted(replicates, 'replicate')} of simulated mice."]
    if not math.isnan(gap := (points["agents"] - points["mean_field"]).abs().max()):
        size = f"{number(100 * gap, 2)} percentage points" if is_infected else write(gap)
        trust.append(f"The mean-field equations differ from them by up to {size}.")
    if stopped := len(sweep.points) - len(points):
        trust.insert(
            0, f"The runs of {counted(stopped, 'setting')} stopped early, and are left out."
        )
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
    verdict = f"The {name} depends most on {words.short_name(first['key'])}."
    if (others["total"] + others["total_margin"] >= first["total"] - first["total_margin"]).any():
        verdict = f"These points are too few to tell which key affects the {name} most."
        trust.insert(0, "Four times the --sobol sample would halve the margins of error.")
    values = ", and ".join(
        f"{row.total:.2f} ± {row.total_margin:.2f} for {words.short_name(str(row.key))}"
        for row in ranked.head(2).itertuples()
    )
    share = "The share of its variance that involves a key (the total Sobol index)"
    return Answer([verdict, f"{share} is {values}."], trust)


def _control_answer(sweep: SweepData, controls: ControlEffects) -> Answer:
    """Say how far the best setting of the interventions reduces the infection."""
    best, reference = (
        settings_text(dict(zip(controls.keys, setting, strict=True)), controls.keys)
        for setting in (controls.best, controls.reference)
    )
    shares = {place: each[controls.best] for place, each in controls.reductions.items()}
    share, replicates = next(iter(shares.values())), replicates_of(sweep)
    opening = f"With the best setting ({best}), compared with the worst ({reference})"
    if share.low > 0 and not controls.settings_differ:
        opening = f"The settings may differ only by chance: with the best one ({best})"
    elif controls.is_untreated:
        opening = f"{words.control_verdict(share)}: with its best setting ({best})"
    noun = f"infectious mice{' per host' if sweep.by_species else ''} late in the run"
    conclusion = words.reduction_sentences(opening, shares, noun)
    conclusion.append(
        f"With that setting, the infection remained at the end in {controls.persisted.sum():,.0f} "
        f"of {counted(len(controls.persisted), 'run')}."
    )
    against = "no intervention" if controls.is_untreated else "the worst setting"
    trust = [
        f"The comparison is with {against}, over the second half of the run, in "
        f"{counted(replicates, 'paired replicate')}."
    ]
    if replicates == 1 or words.is_unclear(share):
        trust += words.replicates_needed(share.standard_error, replicates)
    if not controls.is_untreated:
        trust.append(
            "To compare with doing nothing, add a rate or fraction of 0, or a factor of 1."
        )
    if len(controls.keys) < len(sweep.keys):
        trust.append("The effect is averaged over the other varied keys.")
    return Answer(conclusion, trust)


def design_answer(designs: Designs) -> Answer:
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
    verdict, doubts = _choice_sentences(designs, choice)
    trust = [
        *doubts,
        f"Each design was tried in at least {counted(choice.surveys, 'simulated survey')} with the "
        "virus present.",
    ]
    if len(designs.choices) > 1:
        trust.insert(
            0, f"This is the most demanding of {len(designs.choices):,} sets of conditions."
        )
    return Answer([*verdict, f"The goal is {_goal_text(designs.goal)}."], trust)


def design_findings(designs: Designs) -> list[str]:
    """State the choice under each of several conditions, and which surveys could mislead."""
    table, sentences = designs.table, []
    if len(designs.choices) > 1 and table["surveys_with_virus"].any():
        for choice in designs.choices[:MOST_CHOICES]:
            verdict, doubts = _choice_sentences(designs, choice)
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


def design_name(designs: Designs, point: int) -> str:
    """Format the settings of the traps at one point of the sweep."""
    settings = settings_text(designs.table.loc[point], filter(is_design_key, designs.keys))
    return settings.replace("trapping.", "")


def _choice_sentences(designs: Designs, choice: Choice) -> tuple[list[str], list[str]]:
    """Return sentences on the design to use under one set of conditions, and on any doubt."""
    table, needed, doubts = designs.table, designs.goal.surveys_needed, []
    if choice.chosen is not None:
        row = table.loc[choice.chosen]
        reaches = "probably reaches" if choice.confirmed is None else "is shown to reach"
        verdict = [
            f"Plan for {row['trap_nights']:,.0f} trap-nights and about {row['tested']:,.0f} blood "
            f"tests ({design_name(designs, choice.chosen)}).",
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
            f"({design_name(designs, choice.cheapest)}) probably reaches the goal too."
        )
    if choice.undecided:
        at_least = f" to at least {needed:,}" if choice.surveys < needed else ""
        uncertain = counted(len(choice.undecided), "uncertain design")
        doubts.append(f"To decide on {uncertain}, raise --replicates{at_least}.")
    if choice.conditions:
        conditions = settings_text(choice.conditions, choice.conditions)
        verdict[0] = f"With {conditions}, {verdict[0][0].lower()}{verdict[0][1:]}"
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
    text = (
        f"The best, with {best['trap_nights']:,.0f} trap-nights, detects the virus in "
        f"{best['detection']:.0%} of surveys and is precise enough in {best['within']:.0%}"
    )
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
        f"we simulated {counted(replicates_of(sweep), 'replicate')} with {seeds}, and solved "
        "the mean-field equations. Outcomes were averaged over the second half of the run.",
    ]
    if sweep.sobol is not None:
        sentences.append("We estimated Sobol indices from Saltelli's sampling scheme, with SALib.")
    if controls_of(sweep):
        sentences.append(
            "The effect of a setting was the relative reduction of the infection, with a 95% "
            "interval from the paired replicates by the delta method. The intervals were not "
            "corrected for multiple comparisons."
        )
    if sweep.surveys:
        sentences.append(
            "Each replicate was one simulated survey, whose estimates were compared with that "
            f"replicate's true population. The goal was {_goal_text(sweep.goal)}, judged by exact "
            "(Clopper–Pearson) 95% intervals."
        )
    return " ".join(sentences)
