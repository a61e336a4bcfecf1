"""Keep the sentences on field data short, and their numbers no more precise than the data."""

import math
import re
from collections.abc import Iterable, Sequence

from abm.notes import rank_notes
from experiments.formatting import counted, interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences.answer import Answer

MOST_WORDS = 160  # in an answer, apart from the sentence that counts the other warnings
MOST_CAVEATS = 2
DAYS_IN_A_YEAR = 365.0
WIDEST_KNOWN_SHARE = 0.9  # A wider interval of a proportion says nothing.


def short_answer(
    conclusion: Sequence[str], trust: Sequence[str], notes: Iterable[str], further: Iterable[str]
) -> Answer:
    """Return an answer whose statement of trust is extended as far as there is room.

    Empty sentences are left out.

    Args:
        conclusion: The sentences of the conclusion.
        trust: The sentences on trust that are always shown.
        notes: All warnings. The first ones that may change the conclusion are quoted by their
            first sentence, and the others of that rank are counted.
        further: More sentences on trust, the most important first.
    """
    room = MOST_WORDS - _word_count(*conclusion, *trust)
    caveats = [f"Warning: {first_sentence(note)}" for note in rank_notes(notes).caveats]
    distinct = {clipped(text, 7): text for text in caveats}  # one of those that begin alike
    quoted = _fitting([*distinct.values()][:MOST_CAVEATS], room)
    trust = [*trust, *_fitting(further, room - _word_count(*quoted)), *quoted]
    if others := len(caveats) - len(quoted):
        after_some = "warning" in " ".join(trust).lower()
        warnings = counted(others, "other warning" if after_some else "warning")
        trust.append(f"{warnings} may change the conclusion.")
    return Answer(list(filter(None, conclusion)), list(filter(None, trust)))


def _word_count(*texts: str) -> int:
    return sum(len(text.split()) for text in texts)


def _fitting(texts: Iterable[str], words: int) -> list[str]:
    """Return the texts in order, skipping each one that would bring the total above `words`."""
    kept: list[str] = []
    for text in texts:
        if _word_count(*kept, text) <= words:
            kept.append(text)
    return kept


def first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) ", text, maxsplit=1)[0]


def capitalised(text: str) -> str:
    """Return a text with its first letter in upper case, and all others unchanged."""
    return text[:1].upper() + text[1:]


def lower_first(label: str) -> str:
    """Return a label as it stands in the middle of a sentence."""
    return label[:1].lower() + label[1:]


def clipped(text: str, words: int) -> str:
    """Return a text, cut after a number of words if it is longer."""
    parts = text.split()
    return " ".join(parts[:words]) + "…" if len(parts) > words else text


def short_list(items: Sequence[str], words: int, separator: str = ", ") -> str:
    """Join as many items as fit in a number of words, and count the others."""
    shown = _fitting((clipped(item, words) for item in items), words)
    others = [f"and {len(items) - len(shown):,} more"] if len(shown) < len(items) else []
    return separator.join(shown + others)


def rounded_text(interval: Interval, unit: str = "") -> str:
    """Format an estimate and its interval, with only two significant digits if that is wide."""
    estimate, low, high, _ = interval
    if high - low > 0.3 * abs(estimate):
        interval = Interval(*(float(f"{value:.2g}") for value in (estimate, low, high)))
    elif high > low and math.isfinite(estimate):  # Give the ends the estimate's decimals.
        decimals = 2 - math.floor(math.log10(abs(estimate)))
        interval = Interval(estimate, round(low, decimals), round(high, decimals))
    return interval_text(interval, unit)


def duration_text(days: float) -> str:
    """Format a duration in days, or in years from a year and a half upwards."""
    years = days / DAYS_IN_A_YEAR
    return f"{number(years, 2)} years" if years >= 1.5 else f"{days:.0f} days"


def p_value_text(p_value: float) -> str:
    """Format a P value, as in "P = 0.03" or "P < 0.001"."""
    return "P < 0.001" if p_value < 0.001 else f"P = {number(p_value, 2)}"


def is_unknown(share: Interval) -> bool:
    """Return whether the interval of a proportion spans nearly all possible values."""
    return share.high - share.low > WIDEST_KNOWN_SHARE


def share_text(share: Interval) -> str:
    """Format a proportion in percent, as in "12% (5% to 22%)" or "0% (at most 6%)"."""
    if is_unknown(share):
        return "unknown"
    width = share.high - share.low
    decimals = 0 if width > 0.05 else 2 if 0 < width < 0.002 else 1
    estimate, low, high = (f"{value:.{decimals}%}" for value in share[:3])
    if share.estimate in (0, 1):
        return f"100% (at least {low})" if share.estimate else f"0% (at most {high})"
    return f"{estimate} ({low} to {high})"
