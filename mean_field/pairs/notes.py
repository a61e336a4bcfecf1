"""The wording of every warning of the pair correction."""

from abm.notes import Catalogue, Caveat, Detail


class PairNote(Catalogue):
    # Refusals
    UNEVEN_LAND = (
        "Here the pair correction needs uniform land, but {keys} makes the capacity differ from "
        "cell to cell. Give one habitat.capacity; `solve --pairs` can also correct cell by cell."
    )
    PREFERENCE = (
        "The pair correction cannot handle habitat preference. Remove habitat.preference and the "
        "`preference` of habitat.patches, or use the agents."
    )
    UNRELATED_CAPACITIES = (
        "On uneven land the pair correction needs the maps in habitat.capacity to be in proportion "
        "for all species, or to have few distinct values. Use the agents."
    )
    REGIONAL_RATES = (
        "The pair correction needs the same rates everywhere, but {keys} covers only part of the "
        "map. Remove the region, or use the agents."
    )
    UNEVEN_START = (
        "The pair correction needs the same start everywhere, but {keys} covers only part of the "
        "map. Remove it; `analyze --pairs` gives the equilibrium, which needs no start."
    )
    TOO_SLOW_UNASKED = (
        "The pair correction was left out, as it would take long with so many classes, kinds of "
        "land, changes in the forcing or paths of noise. Ask for it with --pairs."
    )

    # Limits of accuracy
    CELL_BY_CELL = (
        "The land is uneven, so each cell has the pair correction that uniform land of its "
        "capacity would have. This approximation tends to lower the prevalence too far, by up to 4 "
        "percentage points in trials. It gives no variance, correlation or count of infections."
    )
    NEAR_THRESHOLD = Caveat(
        "The pair correction changes the prevalence by {share:.0%} of its value, which is too much "
        "to trust. The infection is near its threshold at real densities. Check with the agents."
    )
    STRONG_CLUSTERING = Caveat(
        "The pair correction changes the density of mice by {share:.0%}, which is too much to "
        "trust. Each mouse meets too few others, as happens with little dispersal or large "
        "litters. Check with the agents."
    )
    MAY_DIE_OUT = Caveat(
        "The number of {who} varies between replicates by over {share:.0%} of its mean, when the "
        "mean is {mice:.3g}. They may die out in some replicates, which the pair correction cannot "
        "represent. Check with the agents."
    )
    BROKE_DOWN = Caveat(
        "The pair correction was stopped at time {time:.4g}, as the mice or their correlations "
        "grow without bound. Give a finite habitat.capacity, shorten run.duration, or use the "
        "agents."
    )
    SLOW_RANGES = Detail(
        "Some mice live too briefly to cover their home range: the variance of their position "
        "falls short of σ² by {share:.0%}. The pair correction allows for that only roughly."
    )
    FEW_MODES = Detail(
        "With {classes} classes of mice, the pair correction saves time by leaving out detail "
        "within a cell and within a range, so the correction may be a little too small."
    )
    EXCHANGE_AT_WALLS = Detail(
        "The pair correction treats patch exchange at a reflecting wall as a mirrored move, while "
        "the agents stay in place. That is approximate on a map a few cells wide."
    )
    DOUBTED_POINTS = Caveat(
        "The pair correction has a warning at {doubted} of the {points} points. The column "
        "`warning` of sweep.csv lists them."
    )

    # The analysis
    NO_STEADY_STATE = (
        "No steady state with pairs was found: the correction is too large, or the numbers keep "
        "changing. Use `solve --pairs` to see which."
    )
    NO_CRITICAL_CAPACITY = "No critical capacity with pairs was found."
    SMALL_MAP_THRESHOLD = (
        "At the critical capacity with pairs, the map holds only {mice:.3g} infected mice. So that "
        "capacity depends on the size of the map, and somewhat above it the infection will still "
        "die out by chance eventually."
    )
