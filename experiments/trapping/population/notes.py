"""The wording of the notes on density, survival and life history."""

from abm.notes import Catalogue, Caveat, Detail

_NO_DENSITY = "Density is not estimated: "
_FAR = (
    "{count:,} of the captures lay {shortest:,.0f} m or more from the same mouse's other captures "
    "in that session (tags {tags}). The cause may be misread tags or dispersing mice. "
)
_ALTERNATIVE = " would be {density} per hectare, with g0 {g0} and σ {sigma} m."

_NO_SURVIVAL = "No survival or recruitment is estimated: "

_NO_SEASON = "No breeding season is estimated: "


class DensityNote(Catalogue):
    # Why there is no estimate.
    NO_POSITIONS = _NO_DENSITY + "it needs captures at traps whose positions are known."
    SINGLE_NIGHTS = (
        _NO_DENSITY + "it needs recaptures within a session, and every session has one night. A "
        "gap of over {gap:g} days begins a new session."
    )
    TOO_FEW_MOVES = (
        _NO_DENSITY + "it needs at least {needed} mice that were caught in two places within a "
        "session, and there {verb} {mice}."
    )
    RANGE_UNBOUNDED = (
        _NO_DENSITY + "the recaptures do not show how far the mice range, so the area sampled is "
        "unknown. The traps span {extent:,.0f} m, and may need to span more."
    )
    BUFFER_UNUSABLE = (
        _NO_DENSITY + "a buffer of {buffer:g} m is far too narrow for mice that move {move:.3g} m "
        "between captures. Give --buffer in metres, or leave it out."
    )

    # What was done to the data.
    LONG_SESSIONS = (
        "{count:,} of the sessions lasted over {longest} days, too long for the population to "
        "count as closed. For density, each is split into parts of about {part} days and at least "
        "three nights. Mice that arrive or leave within a part make the density too high."
    )
    FAR_CAPTURES_KEPT = _FAR + "The density includes these captures. Without them it" + _ALTERNATIVE
    FAR_CAPTURES_LEFT_OUT = (
        _FAR + "The density excludes these captures. With them it" + _ALTERNATIVE
    )
    FAR_CAPTURES_BAR_FIT = _FAR + "The density excludes these captures, as the fit fails with them."
    SITES_WITHOUT_MICE = (
        "{count:,} of the sites had traps but never caught this species. The density covers only "
        "the other sites, so it is above the mean of all sites."
    )
    LOST_CAPTURES = Caveat(
        "{count:,} of the captures of this species ({share:.0%}) had no tag or no known trap, and "
        "the density excludes them. It is too low if some mice are never tagged, or if some traps "
        "are missing from the layout."
    )

    # Why the estimate may be biased.
    FEW_RECAPTURES = Caveat(
        "Density rests on only {recaptures} recaptures within sessions. With fewer than {needed}, "
        "it may be biased and its interval too narrow."
    )
    NARROW_BUFFER = Caveat(
        "The buffer of {buffer:g} m leaves out the homes of {share:.0%} of the mice that the traps "
        "would catch, which overstates density unless that ground is empty. Leave out --buffer, "
        "or give at least {needed:.0f} m."
    )
    SMALL_LAYOUT = Caveat(
        "The traps span {extent:,.0f} m, less than a home range ({diameter:,.0f} m across). "
        "Density then depends on the half-normal shape of the range, and may be biased."
    )
    WIDE_SPACING = Caveat(
        "The traps stand {spacing:.3g} m apart, over {times:g} times σ ({sigma:.3g} m). Few mice "
        "can reach two of them, so σ and density are poorly determined."
    )
    INCREDIBLE_DENSITY = Caveat(
        "{count:,} of the sessions gave over {limit:,} mice per hectare. Check that all traps are "
        "listed (--traps), and that positions are in metres (--spacing, --units)."
    )
    TRAP_LINES = (
        "The traps lie along a line at {count:,} of the sites. Density there assumes that ranges "
        "are as wide across the line as along it, which the captures cannot check."
    )
    SPARSE_NIGHTS = (
        "{count:,} of the nights had under a twentieth of the catch of a nearby night (the first "
        "is {first}). If the date is wrong or few traps were set, that session's density is too "
        "low."
    )
    FULL_TRAPS = (
        "In {count:,} of {sessions:,} sessions, over {limit:.0%} of the traps were full (at most "
        "{most:.0%}), counting all species. A full trap catches no more, so g0 is understated, and "
        "so is density in those sessions compared with the others."
    )
    CERTAIN_CAPTURE = Detail(
        "g0 is at its limit of 1, and has no interval: mice near a trap were caught every night."
    )
    TRAP_RESPONSE = Caveat(
        "Mice {habit} a trap that has caught them: a trap response lowers the AIC by {gain:,.0f}. "
        "With it, density is {density} per hectare, {change:.0%} {direction} than without it."
    )
    SHARED_DETECTION = Detail(
        "The densities of females and males share one g0 and σ, as the recaptures are too few to "
        "fit each sex separately. This overstates the density of the sex that ranges further."
    )
    MODEL_NOT_FITTED = Detail(
        "The density model '{model}' is left out, as the data cannot identify it."
    )


class SurvivalNote(Catalogue):
    # How the histories were made.
    CAUGHT_AFTER_REMOVAL = Detail(
        "In {count:,} of the encounters, a tag reappeared in a session after its mouse died or was "
        "removed. For survival, each such tag is treated as a new mouse."
    )
    UNDATED_SESSIONS = (
        "The files' sessions have no dates, so no mouse is followed from one to the next. "
        "For survival between them, give the date of each capture."
    )

    # What the data cannot give.
    ONE_SESSION = (
        _NO_SURVIVAL + "they need three sessions at a site, and each site has one. A session is a "
        "run of nights with no gap of over {gap:g} days."
    )
    TWO_SESSIONS = (
        _NO_SURVIVAL + "it takes three sessions with mice at a site to tell a mouse that has gone "
        "from one that was missed. Of {releases:,} released, {recaptures:,} were caught again."
    )
    FEW_RECAPTURES = (
        _NO_SURVIVAL + "they need {needed} recaptures in a later session, and there are "
        "{recaptures}."
    )
    UNTIMED = (
        "Rates over 30 days are not given: the time between occasions is not known, so survival "
        "and recruitment are from one occasion to the next. Give that time with --occasion-days; "
        "its default of 1 counts as not given."
    )
    UNINFORMATIVE = Detail("The {quantity} is not identifiable: the data allow almost any value.")
    FEW_OLD_MICE = Detail(
        "The share of transients and the survival of residents are not estimated: they need "
        "{needed} releases of mice marked in an earlier session, and there are {releases}."
    )
    NO_RECRUITMENT = Detail(
        "Recruitment{whose} is not estimated: too few mice are known to have arrived or left to "
        "tell them from mice that were present but missed."
    )
    SMALL_GROUPS = Detail(
        "Survival by {factor} is not estimated: it needs two groups of {needed} releases ({sizes})."
    )
    SMALL_GROUP = Detail(
        "Survival of the group '{group}' is not estimated: it has {size} of the {needed} releases "
        "needed."
    )
    MANY_GROUPS = Detail(
        "Survival by {factor} is not estimated: there are more than {most} groups."
    )

    # Cautions about the estimates.
    AT_EDGE = Detail(
        "The estimate of {quantity} is at the boundary, {estimate:g}, and has no standard error. "
        "Use its interval instead."
    )
    TRANSIENCE = (
        "Newly marked mice are recaptured less often than others (test 3.SR, z = {z:.1f}), which "
        "suggests transients or mice from beyond the grid's edge. So constant survival understates "
        "the survival of residents, and recruitment includes these visitors."
    )
    TRAP_DEPENDENCE = (
        "Mice caught in one session are {more} likely than others to be caught in the next (test "
        "2.CT, z = {z:.1f}). One capture probability does not fit all, which may bias survival."
    )
    OVERDISPERSED = Detail(
        "The histories vary more than the model of survival allows (ĉ = {c_hat:.2f}), so its "
        "standard errors and intervals are widened by √ĉ."
    )


class LifeHistoryNote(Catalogue):
    # What the data cannot give.
    NO_AGES = Detail(
        "No age structure or time to adulthood is estimated: the captures have no ages."
    )
    FEW_YOUNG = Detail(
        "Time to adulthood is not estimated: it needs {needed} young mice whose age was recorded "
        "again in a later session, and there are {mice}."
    )
    UNDATED = Detail(_NO_SEASON + "the captures have no dates.")
    NO_BREEDING_RECORDS = Detail(
        _NO_SEASON + "it needs {needed} records of mice in breeding condition (a `breeding` "
        "column), or else of young mice."
    )
    FEW_MONTHS = Detail(
        _NO_SEASON + "it needs {needed} months of the year with {records} records each, and there "
        "are {months}."
    )
    NO_SEASON = Detail(
        "No breeding season is evident: among the months with records, none stands out with twice "
        "the others' share of {sign}."
    )

    # Cautions about the estimates.
    YOUNGER_AGAIN = Detail(
        "Of the {mice:,} mice aged twice or more, {count:,} had a younger age than in an earlier "
        "session. Each keeps the greater age, so such errors shorten the time to adulthood."
    )
    SEASON_FROM_YOUNG = Detail(
        "The breeding season is inferred from captures of young mice, some weeks after their birth."
    )
    OPEN_SEASON = Detail(
        "The breeding season may be longer than shown: there are too few records for {months}."
    )
