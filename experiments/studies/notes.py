"""The wording of every warning about a study, and filters for repeated warnings."""

import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from abm.notes import Catalogue, is_wording_of

NUMBER = re.compile(r"\d[\d.,e+-]*")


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
    CALIBRATION_REUSED = (
        "The study did not calibrate. Its estimates, assumed rates and forcing are those of the "
        "calibration in {folder}."
    )
    BASE_REPLACED = (
        "The saved calibration replaces the base's {keys}. To try another value, list it in a file "
        "for --scenarios."
    )
    CALIBRATED_WITHOUT_THIS_MOVEMENT = (
        "The rates were calibrated to counts, with the assumed movement in calibrated.toml. With "
        "the study's movement, the same rates may give another density and prevalence."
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
    NEARLY_AS_FITTED = (
        "Left out of the findings, as practically the same as the mice as fitted: {scenarios}. "
        "The results are in study.csv."
    )
    OWN_TYPES = (
        "The base has population.types of its own. So any variation in σ that the fit found is not "
        "simulated, and there is no scenario 'Identical mice'."
    )
    PAIRS_ONLY_AS_FITTED = (
        "To save time in runs that are lengthened or have good and bad years, only the mice as "
        "fitted are corrected for pairs."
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
    GOOD_AND_BAD_YEARS = (
        "Each run has its own good and bad years, which are the same in every scenario. The "
        "results are means over those years, so a single year can lie far outside their intervals. "
        "R0 is that of an average year."
    )
    SAVED_WITHOUT_SEASON = (
        "The files in scenarios/ lack the calibrated season ({keys} is 0 there), because the data "
        "do not tell when it peaks. Every draw that the study ran has its own season: see "
        "draws.csv."
    )


def without_repeats(notes: Iterable[str]) -> list[str]:
    """Drop each note that differs from an earlier one only in its numbers."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(NUMBER.sub("", note), note)
    return list(first.values())


@contextmanager
def filter_warnings(withheld: Collection[Catalogue] = (), *, mute: bool = False) -> Iterator[None]:
    """Stop the logging of repeated warnings, and of the `withheld` kinds.

    Side runs `mute` all their warnings, which a reader would take for those of the study's mice.
    """
    seen = set()

    def should_log(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        text = record.getMessage()
        is_repeat = (wording := NUMBER.sub("", text)) in seen
        seen.add(wording)
        return not (mute or is_repeat or any(is_wording_of(text, kind) for kind in withheld))

    logger = logging.getLogger("hantasim")
    logger.addFilter(should_log)
    try:
        yield
    finally:
        logger.removeFilter(should_log)


def listed(words: Sequence[str], last: str = "and") -> str:
    """Join words into a phrase such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
