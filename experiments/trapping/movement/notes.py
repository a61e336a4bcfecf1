"""The wording of the notes on a movement fit."""

from abm.notes import Catalogue, Caveat, Detail

_SHARED_TAGS = (
    ". Tags affected: {count:,} ({tags}). Each may stand for several mice. Look for a tag that was "
    "used twice, a word that means no tag, or two grids that need a `site` column."
)
_OUTLIERS_INCLUDED = (
    "The fit includes the doubtful moves and tags above, which make up {outliers:,} of its "
    "{pairs:,} pairs of captures."
)
_NO_PREFERENCE = "No habitat preference is estimated: "
_FIXED_SIGMA = (
    " Simulations hold σ fixed, so they miss this. To see whether it matters, simulate with a "
    "smaller and a larger home_sigma."
)


class MovementNote(Catalogue):
    NOT_FITTED = "No movement is given, so movement.toml is not written. {reason}"

    # Pairs of captures that may not be moves of one mouse.
    LONG_MOVES = (
        "The data hold moves far longer than the rest ({count:,} in all). The longest is "
        "{longest:,.0f} m, from ({start[0]:.0f}, {start[1]:.0f}) to ({end[0]:.0f}, {end[1]:.0f}). "
        "Check those traps' positions, and these tags: {tags}."
    )
    TAGS_IN_TWO_TRAPS = "Some tags were found in two traps on one night" + _SHARED_TAGS
    TAGS_FAR_APART = "Some tags were found in groups of traps that lie far apart" + _SHARED_TAGS
    TAGS_ADULT_THEN_JUVENILE = "Some tags were recorded as adult, then as juvenile" + _SHARED_TAGS
    OUTLIERS_INCLUDED = _OUTLIERS_INCLUDED
    SIGMA_WITHOUT_OUTLIERS = _OUTLIERS_INCLUDED + " Without them σ would be {home_sigma}."

    # What the data cannot show.
    SHORT_MOVES = Caveat(
        "Moves at the shortest lag are hardly longer than the {spacing:.3g} m between traps, so σ "
        "and D may reflect the reach of the traps as much as the movement of the mice."
    )
    UNBOUNDED_DIFFUSION = (
        "The data give no upper bound on D, as a mouse may cross its range within the shortest "
        "lag, {lag}. Simulations use {choice}, {diffusion} m²/day."
    )
    UNBOUNDED_RANGE = Caveat(
        "The data give no upper bound on σ, as they do not show the moves levelling off with "
        "time. Simulations use {choice}."
    )
    RANGES_DIFFER = Detail(
        "Mice differ in the size of their ranges, which the single σ of {home_sigma} m hides. "
        "movement.toml therefore gives the mean σ, {mean_sigma} m over all mice, and its variation."
    )
    MEAN_SIGMA_EXTRAPOLATED = Caveat(
        "The average size of a home range is uncertain, because it rests on wide-ranging mice that "
        "these traps seldom catch twice. The mean σ of {mean_sigma} m is far above the single σ, "
        "and assumes that σ is lognormal. To see whether it matters, simulate identical mice, with "
        "movement.home_sigma={home_sigma} and population.variation.home_sigma=0."
    )
    SIGMA_CHANGES_WITH_DENSITY = (
        "σ changes with density: it is multiplied by {ratio} when the number of mice caught "
        "doubles.{other}" + _FIXED_SIGMA
    )
    SIGMA_CHANGES_WITH_SEASON = (
        "σ changes with the season: it is {ratio} times as large in {widest} as in {narrowest}."
        "{other}" + _FIXED_SIGMA
    )
    DRIFT_HELD = Detail("Home drift is fixed at zero, as {reason}.")
    FEW_MICE = "With only {mice} recaptured mice, intervals may be too narrow."
    POOLED_GROUP = Detail("The group '{group}' falls back to the pooled fit: it has {reason}.")
    SMALL_GROUP_FITTED = Detail(
        "The group '{group}' has only {mice} recaptured mice, so its intervals may be too narrow. "
        "It is fitted separately because the density model shows that the sexes differ in σ."
    )

    # The density model estimates a different σ.
    SIGMA_CONFLICT = Caveat(
        "Two methods give different sizes of home range for {mice}. Simulations are based on a σ "
        "of {home_sigma}, from the movement fit of {group} mice, whereas the density model finds "
        "{detection_sigma}. The density model uses only recaptures within a session. The movement "
        "fit allows for trap fidelity and uses all pairs of captures up to {max_lag:g} days apart, "
        "so mice that were caught often weigh most: three of its {recaptured:,} mice give "
        "{share:.0%} of the pairs. To see whether the difference matters, simulate with each value "
        "as home_sigma."
    )

    # What is assumed of a published curve.
    MSD_ASSUMPTIONS = (
        "The MSD is assumed to be summed over both axes, in m². A curve cannot show trap fidelity, "
        "which makes ranges look smaller. Its points count as independent, which narrows intervals."
    )
    MSD_WITHOUT_SPACING = "The traps are assumed to be very close together. If not, give --spacing."
    MSD_WITHOUT_ERRORS = "There is no column `se`, so errors come from the scatter about the curve."


class HabitatNote(Catalogue):
    NO_CLASSES = _NO_PREFERENCE + "the habitat column is blank at every trap."
    TOO_MANY_CLASSES = (
        _NO_PREFERENCE + "the habitat column has {count:,} different values, and the limit is "
        "{limit}. Group them into a few classes, such as open and cover."
    )
    ONE_CLASS_PER_SITE = (
        _NO_PREFERENCE + "no site has traps of more than one known habitat class, so no mouse is "
        "seen to choose. To compare the habitats, compare the densities of the sites."
    )
    TOO_FEW_MICE = (
        _NO_PREFERENCE + "it needs {needed} mice that were recaptured among traps of several known "
        "classes, and there are {mice}."
    )
    IDLE_TRAPS = (
        "The habitat class is unknown for {count:,} of {traps:,} traps, which caught none of these "
        "mice. They are left out of the habitat preference. Such traps lie mostly in avoided "
        "habitat, so the estimates are too close to 1. The intervals are widened to allow for all "
        "of them being '{least}'. To avoid this, give every trap's class in a trap file."
    )
    UNCLASSED_TRAPS = (
        "Some traps that caught mice have no habitat class ({count:,} in all). They and their "
        "captures are left out of the habitat preference."
    )
    DISPUTED_TRAPS = Detail(
        "Some traps are recorded with more than one habitat class ({count:,} in all). Each has "
        "the class in the trap file, or else the one most often recorded."
    )
    NOT_COMPARABLE = Detail(
        "No habitat preference is given for {classes}: too few recaptured mice had the choice "
        "between those traps and '{reference}'."
    )
