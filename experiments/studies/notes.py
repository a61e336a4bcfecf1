"""The wording of every warning about a study, and a filter for the warnings of its many runs."""

from collections.abc import Sequence

from abm.notes import Catalogue, Caveat, Detail


class StudyNote(Catalogue):
    MISSED_TARGET = Caveat(
        "The fitted mice have a prevalence of {found}, which misses the target of {target:.1%}. "
        "All scenarios still share one contact rate. Use more --replicates, or a larger landscape."
    )
    # The answer itself says that movement is only bounded, so these give only the particulars.
    DIFFUSION_AT_LOWER_BOUND = Detail(
        "The data give no upper bound on D. Every run as fitted uses its lower bound, {used}, so "
        "the intervals do not allow for a larger D.{effects}"
    )
    DIFFUSION_ASSUMED = Detail(
        "The data give no upper bound on D. Every run as fitted uses an assumed {used}, so the "
        "intervals do not allow for another D.{effects}"
    )
    RANGE_CROSSED = (  # the `effects` of the two above
        " '{scenario}' shows the other limit, in which a mouse crosses its range between checks "
        "of the traps."
    )
    SPEED_RESTS_ON_A_BOUND = Detail(
        "The spread would be faster with a larger {keys}, on which the data give no upper bound. "
        "So speed and reach are lower bounds in {scenarios}."
    )
    UNBOUNDED_HOME_SIGMA = Detail(
        "The data give no upper bound on σ, so in '{scenario}' mice have no home range."
    )
    UNBOUNDED_HOME_DRIFT = Detail(
        "The data give no upper bound on the home drift; '{scenario}' keeps its estimate."
    )
    NO_HOME_DRIFT = Detail("The home drift of resident mice is assumed to be zero, as {reason}.")
    MOVEMENT_REPLACED = (
        "The fit replaces the base's [movement], except for the keys that name subadults or "
        "transients. To try another movement, list it in a file for --scenarios."
    )
    NOT_CALIBRATED = Caveat(
        "The model could not be calibrated to these captures. Its rates are therefore assumed, as "
        "with --assume. {reason}"
    )
    CALIBRATION_REUSED = Detail(
        "The study did not calibrate. Its estimates, assumed rates and forcing are those of the "
        "calibration in {folder}."
    )
    BASE_REPLACED = (
        "The saved calibration replaces the base's {keys}. To try another value, list it in a file "
        "for --scenarios."
    )
    CALIBRATED_WITHOUT_THIS_MOVEMENT = Caveat(
        "The rates were calibrated to counts, under an assumed movement that differs from the "
        "study's. The same rates may therefore give another density and prevalence here."
    )
    WALLS = (
        "The given land has walls, which lower prevalence on a small or narrow map. To remove "
        "them, add --set space.boundary=periodic."
    )
    FEW_DRAWS = Caveat(
        "Only {count} draws from the posterior were simulated, which widens the intervals. Use "
        "more --replicates: every two add a draw."
    )
    DIE_OUT = Detail(
        "With {what} multiplied by {factor:g}, births no longer replace deaths in {count} of "
        "{total} sets of rates. The sensitivity analysis leaves those sets out."
    )
    NOT_VARIED = Detail(
        "The sensitivity analysis could not multiply {what} by {factor:g}: {reason}"
    )
    SAME_AS_FITTED = Detail(
        "These scenarios were not run, because they are identical to the fitted mice: {scenarios}."
    )
    NEARLY_AS_FITTED = Detail(
        "These scenarios are only in study.csv, because they are practically the same as the "
        "fitted mice: {scenarios}."
    )
    OWN_TYPES = (
        "The base has population.types of its own. So any variation in σ that the fit found is not "
        "simulated, and there is no scenario 'Identical mice'."
    )
    PAIRS_ONLY_AS_FITTED = Detail(
        "The runs were lengthened or have good and bad years, so to save time the pair correction "
        "was computed only for the fitted mice."
    )
    IN_SOME_DRAWS = "The problem arose in {count} of {total} draws. In the first of them: {first}"

    # On the length and the step of the runs.
    SPREAD_NEAR_EDGE = Caveat(
        "The infection nears the edge of the map, so some speeds are only lower bounds. This "
        "concerns {scenarios}.{advice}"
    )
    STILL_CHANGING = Caveat(
        "Prevalence was still changing after {days:,.0f} days, so it is not a steady level. This "
        "concerns {scenarios}.{advice}"
    )
    # These are the `advice` of the two above. Each names only what the user chose.
    LENGTHEN_LAND = " Lengthen the landscape."
    SHORTEN_RUN = " Shorten run.duration."
    LENGTHEN_RUN = " Lengthen run.duration."
    RUNS_LENGTHENED = Detail(
        "Prevalence was still changing after {usual:,.0f} days, so the runs that start infected "
        "everywhere were lengthened to {days:,.0f} days. Persistence is measured over that time."
    )
    STEP_SHORTENED = Detail(
        "run.step = {given:g} is too coarse for the rates of some runs, which took steps as short "
        "as {step:.4g} days."
    )
    RATES_CAPPED = (
        "In some runs the rates of over 1% of the events were too high for the step, and were "
        "capped. That is harmless in hostile cells, where mice die at once anyway. Elsewhere it "
        "slows deaths and infections in the most crowded cells."
    )
    FOUNDERS_ROUNDED = Detail(
        "Some runs start with so few mice, or infectious mice, that rounding to whole mice changes "
        "their number by over 10%. The mean field starts with the unrounded number."
    )

    # On parts of the calibrated model that a run or a file lacks.
    CALIBRATION_REPLACED = Caveat(
        "The scenario '{scenario}' replaces or removes calibrated values, which is part of its "
        "effect. Those values are {keys}."
    )
    FOCUS_WITHOUT_IMPORTS = Detail(
        "The runs from a focus leave out {keys}, so that all their infection descends from the "
        "focus. The runs that start infected everywhere include it."
    )
    GOOD_AND_BAD_YEARS = (
        "Each run has its own good and bad years, which are the same in every scenario. The "
        "results are means over those years, so a single year can lie far outside their intervals. "
        "R0 is that of an average year."
    )
    SAVED_WITHOUT_SEASON = Detail(
        "The files in scenarios/ lack the calibrated season ({keys} is 0 there), because the data "
        "do not tell when it peaks. Every draw that the study ran has its own season: see "
        "draws.csv."
    )


def listed(words: Sequence[str], last: str = "and") -> str:
    """Join words into a phrase such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def quoted(names: Sequence[str], last: str = "and") -> str:
    """Join names into a phrase such as "'a', 'b' and 'c'"."""
    return listed([f"'{name}'" for name in names], last)
