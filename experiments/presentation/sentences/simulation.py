"""The sentences that the reports of runs, comparisons and sweeps share."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from abm.notes import is_wording_of, rank_notes
from experiments.calibration.notes import CalibrationNote
from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.units import Source, scenario_tables, time_text, unit_suffix

MOST_WORDS = 150  # of an answer, which leaves room for a report's title and subtitle
MOST_WORDS_OF_A_WARNING = 35
MOST_WORDS_OF_A_NAME, MOST_LETTERS_OF_A_NAME = 4, 40
WANTED_PRECISION = 0.05  # of a relative difference
EQUATIONS = "its mean-field equations (the limit of the model for many mice)"


def brief_answer(conclusion: Sequence[str], trust: Iterable[str]) -> Answer:
    """Return an answer that fits the first screen. List `trust` with the most important first."""
    kept = list(trust)
    while len(kept) > 1 and len(" ".join([*conclusion, *kept]).split()) > MOST_WORDS:
        kept.pop()
    return Answer(conclusion, kept)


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
    if is_share and min(interval.high, 1) - max(interval.low, 0) > 0.9:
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


def reduction_sentences(
    opening: str, reductions: Mapping[str | None, Interval], noun: str = "infectious mice"
) -> list[str]:
    """Say by what share the infectious mice were fewer, in two zones at most and on the whole map.

    The first place gets its interval. Each reduction must be a number, and `opening` says what
    it is relative to.
    """

    def amount(share: float) -> str:
        return f"{percent(abs(share))} {'fewer' if share >= 0 else 'more'}"

    def verdict(share: Interval) -> str:
        if is_unclear(share):
            return "not clearly fewer or more"
        return amount(share.estimate) if round(share.estimate, 4) else "just as many"

    zones = [place for place in reductions if place is not None]
    first, *others = [place for place in (*zones[:2], None) if place in reductions]
    share, ends = reductions[first], ""
    if is_unclear(share):
        ends = f" (95% interval {amount(share.high)} to {amount(share.low)})"
    elif share.low < share.high:
        least, most = sorted(map(abs, (share.low, share.high)))
        ends = f" (95% interval {percent(least)} to {percent(most)})"
    sentences = [f"{opening}, there were {verdict(share)} {noun} {place_phrase(first)}{ends}."]
    if others:
        parts = (f"{verdict(reductions[place])} {place_phrase(place)}" for place in others)
        sentences.append(f"There were {', and '.join(parts)}.")
    return sentences


def control_verdict(reduction: Interval) -> str:
    """Say whether an intervention that gave this reduction of infectious mice works."""
    if math.isnan(reduction.low) or is_unclear(reduction):
        return "These simulations do not show whether the intervention helps"
    if not round(reduction.estimate, 4):
        return "The intervention had no effect"
    return f"The intervention {'helped' if reduction.estimate > 0 else 'did harm'}"


def replicates_needed(relative_error: float, replicates: int) -> list[str]:
    """Say how many replicates would make a difference precise, from its relative error."""
    if replicates == 1:
        return ["One replicate cannot separate a difference from chance, so raise --replicates."]
    needed = replicates * (1.96 * relative_error / WANTED_PRECISION) ** 2
    if not needed > replicates:
        return []
    return [
        f"About {number(math.ceil(needed), 2)} replicates would measure the difference to within "
        f"{WANTED_PRECISION:.0%}."
    ]


def has_posterior(notes: Iterable[str]) -> bool:
    """Return whether the notes are those of a run with calibrated mice."""
    return any(is_wording_of(note, CalibrationNote.SOURCES) for note in notes)


def caveat_sentences(notes: Iterable[str]) -> list[str]:
    """Count the warnings that may change the conclusion, and quote the start of the first."""
    if not (caveats := rank_notes(notes).caveats):
        return []
    text = f"{counted(len(caveats), 'warning')} may change this conclusion"
    gist = re.split(r"(?<=\.) (?=[A-Z(])", caveats[0])[0]
    if len(gist.split()) > MOST_WORDS_OF_A_WARNING:
        return [f"{text}."]
    return [f'{text}{", the first being" if len(caveats) > 1 else ""}: "{gist}"']


def rates_sentence(notes: Iterable[str], *, of_a_mean: bool = True) -> str:
    """Say where the rates come from, and so which errors an interval or a range leaves out."""
    if not has_posterior(notes):
        return "The scenario's rates are taken as exact, so real mice may respond differently."
    text = "Each replicate takes its rates from one draw of a calibration"
    if of_a_mean:
        return f"{text}. Intervals are for the mean over draws, and single draws differ more."
    return f"{text}, so the range includes the uncertainty of those rates."


def scale_sentences(source: Source) -> list[str]:
    """Warn that chance is not realistic unless one mouse is simulated for each real one."""
    if (scale := scenario_tables(source).get("run", {}).get("scale", 1)) == 1:
        return []
    return [
        f"Each real mouse is simulated {number(scale, 6)} times (run.scale), so chance matters "
        f"{'less' if scale > 1 else 'more'} than in the field."
    ]


def model_methods(source: Source, notes: Iterable[str]) -> str:
    """Describe the model, the land, the period, the interventions and the origin of the rates."""
    text = (
        "We used an individual-based model of hantavirus in mice, which extends the models of "
        "Abramson and Kenkre (2002) and Allen et al. (2006)."
    )
    if not (tables := scenario_tables(source)):  # a sweep that an earlier version stored
        return text
    space, run = tables["space"], tables["run"]
    sentences = [text]
    if not isinstance(source, str):
        area = number(source.attrs["habitat_area"]) + unit_suffix("area", source)
        sentences.append(f"The habitat had an area of {area}.")
    if "cells" in space and "cell_size" in space:
        side = f"{space['cell_size']:g}{unit_suffix('length', source)}"
        columns, rows = space["cells"]
        sentences.append(
            f"The land was a grid of {columns:,} × {rows:,} cells with sides of {side}."
        )
    period = f"from {time_text(0, source)} to {time_text(run['duration'], source)}"
    sentences.append(f"The model ran {period}.")
    if interventions := tables.get("interventions"):
        listed = "; ".join(_intervention_text(each, source) for each in interventions)
        sentences.append(f"The interventions were: {listed}.")
    if has_posterior(notes):
        sentences.append("Each replicate took one draw from the posterior of a calibration.")
    else:
        sentences.append("All rates were assumed to be known, and are listed in scenario.toml.")
    return " ".join(sentences)


def _intervention_text(table: Mapping[str, Any], source: Source) -> str:
    """Describe one `[[interventions]]` table, as in "a cull (rate 0.05) that began on day 365"."""
    names = {
        "cull": "a cull",
        "vaccinate": "a vaccination",
        "reduce_habitat": "a reduction of the carrying capacity",
        "reduce_contact": "a reduction of the contact rate",
    }
    keys = ("rate", "fraction", "factor", "period")
    values = ", ".join(f"{key} {table[key]}" for key in keys if key in table)
    text = f"{names[table['kind']]} ({values}){' in part of the land' if 'region' in table else ''}"
    start = time_text(table["start"], source)
    if table["start"] >= scenario_tables(source)["run"]["duration"]:
        return f"{text} that was due only after the end"
    return f"{text} that began {'on' if unit_suffix('time', source) else 'at'} {start}"
