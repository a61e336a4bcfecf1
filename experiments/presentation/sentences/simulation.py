"""The sentences that the reports of runs, comparisons and sweeps share."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from abm.notes import is_wording_of
from experiments.calibration.notes import CalibrationNote
from experiments.formatting import number
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import capitalised, is_unknown
from experiments.presentation.units import Source, scenario_tables, time_text, unit_suffix

MOST_WORDS_OF_A_NAME, MOST_LETTERS_OF_A_NAME = 4, 40
SMALL = 0.05  # A relative difference below this does not matter.
INTERVENTION_NAMES = {
    "cull": "a cull",
    "vaccinate": "a vaccination",
    "reduce_habitat": "a reduction of the carrying capacity",
    "reduce_contact": "a reduction of the contact rate",
}
Reductions = Mapping[str | None, Interval]  # by zone; the whole map is None


def short_name(name: str) -> str:
    """Cut a user's name for something to a few words."""
    short = " ".join(name.split()[:MOST_WORDS_OF_A_NAME])[:MOST_LETTERS_OF_A_NAME]
    return short if short.split() == name.split() else f"{short}…"


def percent(share: float) -> str:
    """Format a share with two significant digits, or with more if that would round it to 100%."""
    return f"{number(round(100 * share, 2), 4 if 0.99 < share < 1 else 2)}%"


def interval_cell(interval: Interval, *, is_share: bool = False) -> str | None:
    """Format an interval for a table, to the digits that its width supports. NaN gives None."""
    if math.isnan(interval.estimate):
        return None
    if is_share and interval.low == -math.inf:
        return "unknown" if interval.high >= 0 else f"below {percent(interval.high)}"
    if is_share and is_unknown(Interval(0, max(interval.low, 0), min(interval.high, 1))):
        return "unknown"
    if not 0 < (width := float(interval.high) - float(interval.low)) < math.inf:
        shown = interval if width > 0 else Interval(interval.estimate)
        return shown.percent() if is_share else str(shown)
    factor, sign = (100, "%") if is_share else (1, "")
    decimals = min(-math.floor(math.log10(factor * width / 3)), 4 if is_share else 12)
    estimate, low, high = (number(round(factor * v, decimals), 6) + sign for v in interval[:3])
    return f"{estimate} ({low} to {high})"


def place_phrase(place: str | None) -> str:
    """Say "in the zone ...", or for None "on the whole map"."""
    return "on the whole map" if place is None else f'in the zone "{short_name(place)}"'


def is_unclear(difference: Interval) -> bool:
    """Return whether the interval of a difference includes zero."""
    return difference.low < 0 < difference.high


def shown_places(reductions: Mapping[str | None, Any]) -> list[str | None]:
    """Return the places that a first screen shows: two zones at most, and then the whole map."""
    zones = [place for place in reductions if place is not None]
    return [place for place in (*zones[:2], None) if place in reductions]


def fewer_or_more(share: float) -> str:
    """Format a relative reduction, as "12% fewer" or "5% more"."""
    if share == -math.inf:
        return "many times more"
    return f"{percent(abs(share))} {'fewer' if round(share, 4) >= 0 else 'more'}"


def reduction_sentences(reductions: Reductions, comparison: str, verdict: str = "") -> list[str]:
    """Say by what share the infectious mice were fewer in each place shown.

    The first place gets its interval, and any `verdict`, which holds only for that place.
    `comparison` says in lower case what the reductions are relative to.
    """

    def amount(share: Interval) -> str:
        if is_unclear(share):
            return "not clearly fewer or more"
        if share.low == -math.inf:
            return f"at least {fewer_or_more(share.high)}"
        return fewer_or_more(share.estimate) if round(share.estimate, 4) else "just as many"

    first, *others = shown_places(reductions)
    share, where = reductions[first], place_phrase(first)
    text = f"there were {amount(share)} infectious mice"
    if verdict:
        text = f"{verdict} {where}: {comparison}, {text}"
    else:
        text = f"{capitalised(comparison)}, {text} {where}"
    if is_unclear(share):
        text += f" (95% interval {fewer_or_more(share.high)} to {fewer_or_more(share.low)})"
    elif -math.inf < share.low < share.high:
        least, most = map(percent, sorted(map(abs, (share.low, share.high))))
        text += f" (95% interval {least} to {most})" if least != most else ""
    parts = [f"{amount(reductions[place])} {place_phrase(place)}" for place in others]
    return [f"{text}.", f"There were {', and '.join(parts)}."] if others else [f"{text}."]


def control_verdict(reduction: Interval) -> str:
    """Say whether an intervention that gave this reduction of infectious mice works."""
    if reduction.low == reduction.high == 0:
        return "The intervention had no effect"
    if reduction.low > 0 or reduction.high < 0:
        return f"The intervention {'helped' if reduction.estimate > 0 else 'did harm'}"
    if max(-reduction.low, reduction.high) <= SMALL:
        return "The intervention had little or no effect"
    return "These simulations do not show whether the intervention helps"


def replicates_needed(difference: Interval, replicates: int) -> str:
    """Say how many replicates would measure a relative difference, if its sign is still unclear."""
    if replicates == 1:
        return "One replicate cannot separate a difference from chance, so raise --replicates."
    if not is_unclear(difference) or max(-difference.low, difference.high) <= SMALL:
        return ""
    needed = replicates * (1.96 * difference.standard_error / SMALL) ** 2
    if not needed > replicates:  # The interval is wide because its standard error is uncertain.
        return "Raise --replicates to narrow the interval."
    count = number(math.ceil(needed), 2)
    return f"About {count} replicates would measure the difference to within {SMALL:.0%}."


def has_posterior(notes: Iterable[str]) -> bool:
    """Return whether the notes are those of a run with calibrated mice."""
    return any(is_wording_of(note, CalibrationNote.SOURCES) for note in notes)


def rates_sentence(notes: Iterable[str]) -> str:
    """Say where the rates come from, and so which errors an interval leaves out."""
    if not has_posterior(notes):
        return "The scenario's rates are taken as exact, so real mice may respond differently."
    return (
        "Each replicate takes its rates from one draw of a calibration. A 95% interval is for the "
        "mean over draws, and single draws differ more."
    )


def scale_sentence(source: Source) -> str:
    """Warn that chance is not realistic unless one mouse is simulated for each real one."""
    if (scale := scenario_tables(source).get("run", {}).get("scale", 1)) == 1:
        return ""
    return (
        f"Each real mouse is simulated {number(scale, 6)} times (run.scale), so chance matters "
        f"{'less' if scale > 1 else 'more'} than in the field."
    )


def model_methods(source: Source, notes: Iterable[str]) -> str:
    """Describe the model, the land, the period, the interventions and the origin of the rates."""
    text = (
        "We used an individual-based model of hantavirus in mice, which extends the models of "
        "Abramson and Kenkre (2002) and Allen et al. (2006)."
    )
    if not (tables := scenario_tables(source)):  # a sweep that an earlier version stored
        return text
    sentences, space, end = [text], tables["space"], tables["run"]["duration"]
    if not isinstance(source, str):
        end = float(source["time"][-1])  # The run may have stopped early.
        area = number(source.attrs["habitat_area"]) + unit_suffix("area", source)
        sentences.append(f"The habitat had an area of {area}.")
    if "cells" in space and "cell_size" in space:
        side = f"{space['cell_size']:g}{unit_suffix('length', source)}"
        columns, rows = space["cells"]
        sentences.append(
            f"The land was a grid of {columns:,} × {rows:,} cells with sides of {side}."
        )
    sentences.append(f"The model ran from {time_text(0, source)} to {time_text(end, source)}.")
    if targets := dict.fromkeys(each["target"] for each in tables.get("forcing", ())):
        sentences.append(f"The {' and '.join(targets).replace('_', ' ')} varied over time.")
    if interventions := tables.get("interventions"):
        listed = "; ".join(_intervention_text(each, source) for each in interventions)
        sentences.append(f"The interventions were: {listed}.")
    if has_posterior(notes):
        sentences.append("Each replicate took one draw from the posterior of a calibration.")
    else:
        sentences.append("All rates were assumed to be known, and are listed in scenario.toml.")
    return " ".join(sentences)


def _intervention_text(table: Mapping[str, Any], source: Source) -> str:
    """Describe one of the interventions, as in "a cull (rate 0.05) from day 365 to day 400"."""
    keys = ("rate", "fraction", "factor", "period")
    values = ", ".join(f"{key} {table[key]}" for key in keys if key in table)
    text = f"{INTERVENTION_NAMES[table['kind']]} ({values})"
    if "region" in table:
        text += " in part of the land"
    duration = scenario_tables(source)["run"]["duration"]
    if table["start"] >= duration:
        return f"{text} that was due only after the end"
    start = time_text(table["start"], source)
    if table.get("end", math.inf) < duration:
        return f"{text} from {start} to {time_text(table['end'], source)}"
    return f"{text} that began {'on' if unit_suffix('time', source) else 'at'} {start}"
