"""Describe the zones and the survey designs of a sweep, for its report and for the console."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from experiments.formatting import counted, readable
from experiments.intervals import Interval
from experiments.survey_design import Choice, Designs, Goal, is_design_key

MOST_CHOICES = 12  # the sets of conditions that get a sentence
ZONE_HEADINGS = {
    "density": "Density",
    "prevalence": "Prevalence",
    "infectious_mouse_days": "Infectious mouse-days",
    "removed": "Removed",
    "arrival_time": "Arrival time",
}
ZONE_CAPTION = (
    "Density and prevalence are over the second half of the run, and the mouse-days and removals "
    "over all of it. The arrival time is the median, and “later” means after the end of the run. "
    "The agents have 95% intervals."
)


def zone_table(rows: pd.DataFrame, keys: Sequence[str], *, brief: bool = False) -> pd.DataFrame:
    """Return a zone's rows of `Sweep.by_zone` as text; if `brief`, without the intervals."""
    table = rows[list(keys)].map(_value_text).assign(Method=rows["method"])
    for name, heading in ZONE_HEADINGS.items():
        if name == "removed" and not rows[name].any():
            continue
        columns = [name] if brief else [name, f"{name}_low", f"{name}_high"]
        write = Interval.percent if name == "prevalence" else str
        cells = (write(Interval(*values)) for values in rows[columns].to_numpy())
        words = (cell.replace("inf (inf to inf)", "inf").replace("nan", "–") for cell in cells)
        table[heading] = [cell.replace("inf", "later") for cell in words]
    return table


def design_sentences(designs: Designs) -> list[str]:
    """State the goal, the cheapest design that reaches it, and the effect of false positives."""
    table = designs.table
    if table["surveys_with_virus"].any():
        sentences = [f"The goal is {_goal_text(designs.goal)}."]
        sentences += [_choice_text(designs, choice) for choice in designs.choices[:MOST_CHOICES]]
    else:
        sentences = ["No mouse was seropositive during any survey, so only density can be judged."]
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
            f"to estimate seroprevalence within {100 * goal.error:g} points in "
            f"{100 * goal.share:g}% of surveys"
        )
    return ", and ".join(parts)


def _settings_text(values: Mapping[str, Any]) -> str:
    """Format the values of varied keys, as in `trapping.nights = 3, trapping.sessions = 2`."""
    return ", ".join(f"{key} = {_value_text(value)}" for key, value in values.items())


def _value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _choice_text(designs: Designs, choice: Choice) -> str:
    """Name the cheapest design that reaches the goal, and say how certain that is."""

    def named(point: int) -> str:
        row = designs.table.loc[point]
        settings = _settings_text({key: row[key] for key in designs.keys if is_design_key(key)})
        cost = f"{row['trap_nights']:,.0f} trap-nights and about {row['tested']:,.0f} tests"
        return f"{settings} ({cost})"

    needed, parts = designs.goal.surveys_needed, []
    if choice.confirmed is not None and not choice.undecided:
        parts.append(f"The cheapest design that reaches the goal is {named(choice.confirmed)}.")
    elif choice.confirmed is not None:
        parts.append(f"The cheapest design shown to reach the goal is {named(choice.confirmed)}.")
        cheaper = counted(len(choice.undecided), "cheaper design")
        parts.append(f"The replicates are too few to tell for {cheaper}.")
    elif choice.undecided:
        parts.append("The replicates are too few to tell whether any design reaches the goal.")
        if choice.surveys < needed:
            parts.append(
                f"That takes at least {needed:,} replicates with the virus, and there were "
                f"{choice.surveys:,}."
            )
    elif choice.surveys:
        parts.append("None of these designs reaches the goal.")
    else:
        parts.append("No design can be chosen, because some had no seropositive mice to find.")
    if choice.cheapest is not None and choice.cheapest != choice.confirmed:
        parts.append(f"By the estimates alone, the cheapest is {named(choice.cheapest)}.")
    if choice.undecided:
        parts.append("Raise --replicates to decide.")
    text = " ".join(parts)
    if not choice.conditions:
        return text
    return f"With {_settings_text(choice.conditions)}: {text[0].lower()}{text[1:]}"


def design_table(designs: Designs, *, brief: bool = False) -> pd.DataFrame:
    """Return each design's cost and precision as text; if `brief`, without intervals and biases."""
    rows = designs.table

    def formatted(column: str, spec: str, factor: float = 1) -> list[str]:
        return [f"{factor * v:{spec}}" if math.isfinite(v) else "–" for v in rows[column]]

    def shares(column: str) -> list[str]:
        ends = (formatted(f"{column}_{end}", ".0f", 100) for end in ("low", "high"))
        cells = zip(formatted(column, ".1%"), *ends, strict=True)
        return [v if brief or v == "–" else f"{v} ({low}–{high})" for v, low, high in cells]

    table = rows[list(designs.keys)].map(_value_text)
    table.columns = [key.removeprefix("trapping.") for key in designs.keys]
    table["Trap-nights"] = formatted("trap_nights", ",.0f")
    table["Tests"] = rows["tested"].map(readable)
    if rows["surveys_with_virus"].any():
        table["Detected"] = shares("detection")
        table[f"Within {100 * designs.goal.error:g} points"] = shares("within")
        if not brief:
            table["Bias (points)"] = formatted("seroprevalence_bias", "+.1f", 100)
        table["Reaches goal"] = rows["reaches_goal"].map(readable)
    table["Density error"] = formatted("density_margin", ".0%")
    return table


def design_caption(designs: Designs) -> str:
    """Explain the columns of `design_table`."""
    return (
        "Simulated surveys, with 95% intervals. The number of tests is a mean. The truth "
        "is that of all hosts on the map, on the nights of trapping. The bias is the mean error of "
        "seroprevalence, which more trapping does not remove. A verdict says “probably” where an "
        "interval includes the goal. The density error is the relative error that "
        f"{designs.margin_share:.0%} of surveys stay within, or a dash if too many had no "
        "recapture at another trap."
    )
