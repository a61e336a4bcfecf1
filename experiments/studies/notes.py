"""The words of every warning about a study."""

import logging
import re
import string
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from abm.notes import Catalogue


class StudyNote(Catalogue):
    MISSED_TARGET = (
        "The tuning has missed: the agents as fitted give {found}, which differs from the target "
        "of {target:.1%} by more than sampling error. All scenarios still share that contact. "
        "Use more --replicates, or a larger landscape."
    )
    DIFFUSION_AT_LOWER_BOUND = (
        "The data set no upper bound on D. Every run as fitted uses its lower bound, {used}, so "
        "the intervals do not allow for a larger D.{effects}"
    )
    DIFFUSION_ASSUMED = (
        "The data set no upper bound on D. Every run as fitted uses an assumed {used}, so the "
        "intervals do not allow for another D.{effects}"
    )
    # This is the `effects` of the two above.
    RANGE_CROSSED = (
        " '{scenario}' shows the other limit, in which a mouse crosses its range between checks "
        "of the traps."
    )
    SPEED_RESTS_ON_A_BOUND = (
        "The spread would be faster with a larger {keys}, on which the data set no upper bound. "
        "So speed and reach are lower bounds in {scenarios}."
    )
    UNBOUNDED_HOME_SIGMA = (
        "The data set no upper bound on σ, so in '{scenario}' mice have no home range."
    )
    UNBOUNDED_HOME_DRIFT = (
        "The data set no upper bound on the home drift; '{scenario}' keeps its estimate."
    )
    NO_HOME_DRIFT = "The home drift of resident mice is assumed to be zero, as {reason}."
    MOVEMENT_REPLACED = (
        "The fit replaces the base's [movement], but for the keys that name subadults or "
        "transients. To try another movement, list it in a file for --scenarios."
    )
    NOT_CALIBRATED = (
        "The rates are assumed, as with --assume, since the model could not be calibrated to these "
        "captures. {reason}"
    )
    WALLS = (
        "The given land has walls, which lower prevalence on a small or narrow map. To be free of "
        "them, add --set space.boundary=periodic."
    )
    FEW_DRAWS = (
        "{count} draws from the posterior are few, so the intervals are wider than the data need. "
        "Use more --replicates: each two add a draw."
    )
    DIE_OUT = (
        "With {what} multiplied by {factor:g}, births no longer replace deaths in {count} of "
        "{total} sets of rates. The sensitivity leaves those out."
    )
    NOT_VARIED = "The findings were not tried with {what} multiplied by {factor:g}: {reason}"
    SAME_AS_FITTED = "Left out, as the same as the fitted movement here: {scenarios}."
    PAIRS_ONLY_AS_FITTED = (
        "In runs this long, only the mice as fitted are corrected for pairs, to save time."
    )
    IN_SOME_DRAWS = "This concerns {count} of {total} draws, and in one of them: {first}"

    # On the length and the step of the runs.
    SPREAD_NEAR_EDGE = (
        "The spread nears the edge of the map in {scenarios}, so speeds marked 'at least' are "
        "lower bounds.{advice}"
    )
    STILL_CHANGING = (
        "Prevalence is still changing in the second half of the {days:,.0f} days in {scenarios}, "
        "so it is no steady level.{advice}"
    )
    # These are the `advice` of the two above. Each names only what the user chose.
    LENGTHEN_LAND = " Lengthen the landscape."
    SHORTEN_RUN = " Shorten run.duration."
    LENGTHEN_RUN = " Lengthen run.duration."
    RUNS_LENGTHENED = (
        "Prevalence was still changing after {usual:,.0f} days, so the runs that start infected "
        "everywhere were lengthened to {days:,.0f} days. Persistence is measured over that time."
    )
    STEP_SHORTENED = (
        "run.step = {given:g} is too coarse for the rates of some runs, which took steps as short "
        "as {step:.4g} days."
    )
    RATES_CAPPED = (
        "In some runs the rates of over 1% of the events were too high for the step, and were "
        "capped. That is harmless in hostile cells, where mice die at once anyway. Elsewhere it "
        "slows deaths and infections in the most crowded cells."
    )
    FOUNDERS_ROUNDED = (
        "Some runs start with so few mice, or infectious mice, that rounding to whole mice changes "
        "their number by over 10%. The mean field starts with the unrounded number."
    )

    # On parts of the calibrated model that a run or a file lacks.
    CALIBRATION_REPLACED = (
        "The scenario '{scenario}' replaces or removes the calibrated {keys} in every draw, so its "
        "difference from the mice as fitted includes the effect of that."
    )
    FOCUS_WITHOUT_IMPORTS = (
        "The runs from a focus leave out {keys}, so that all their infection descends from the "
        "focus. The runs that start infected everywhere include it."
    )
    SAVED_WITHOUT_SEASON = (
        "The files in scenarios/ lack the calibrated season ({keys} is 0 there), because the data "
        "do not tell when it peaks. Every draw that the study ran has its own season: see "
        "draws.csv."
    )


def is_wording_of(text: str, kind: Catalogue) -> bool:
    """Tell whether a text is a note of this kind. The results of a run keep only the words."""
    fixed_parts = (re.escape(part) for part, *_ in string.Formatter().parse(kind.value))
    return re.match(".*".join(fixed_parts), text) is not None


def without_repeats(notes: Iterable[str]) -> list[str]:
    """Keep the first of those that differ only in their numbers, as those of many draws do."""
    return list(filter(_is_new(), notes))


def logging_no_repeats(withheld: Collection[Catalogue] = ()) -> AbstractContextManager[None]:
    """Log each form of warning once, and none of the `withheld` kinds."""
    is_new = _is_new()
    return _logging_only(
        lambda note: is_new(note) and not any(is_wording_of(note, kind) for kind in withheld)
    )


def unlogged() -> AbstractContextManager[None]:
    """Hold back the warnings of side runs, which would be taken for those of the study's mice."""
    return _logging_only(lambda _: False)


def _is_new() -> Callable[[str], bool]:
    seen = set()

    def is_new(note: str) -> bool:
        form = re.sub(r"\d[\d.,e+-]*", "", note)
        new = form not in seen
        seen.add(form)
        return new

    return is_new


@contextmanager
def _logging_only(wanted: Callable[[str], bool]) -> Iterator[None]:
    def passes(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING or wanted(record.getMessage())

    logger = logging.getLogger("hantasim")
    logger.addFilter(passes)
    try:
        yield
    finally:
        logger.removeFilter(passes)


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
