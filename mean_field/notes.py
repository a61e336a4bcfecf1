"""The wording of every warning of the mean field."""

from abm.notes import Catalogue, Caveat, Detail


class MeanFieldNote(Catalogue):
    # The limit and its lattice
    FEWER_SITES = Detail(
        "To save time, the mean field uses {sites} sites along each side of a cell, while the "
        "agents use {wanted}. This blurs detail within a cell. Set space.sites_per_cell = {wanted} "
        "to make them the same."
    )
    RANGE_BEHIND_BARRIER = Caveat(
        "The mean field puts up to {share:.1%} of a mouse's time in parts of its home range that "
        "lie behind a barrier, a long way round. The agents seldom get there, so they may "
        "differ from the mean field at any scale. Close any unintended gaps in the barriers."
    )
    RANGE_DIVIDED = Caveat(
        "A road, or other ground of low preference, divides some home ranges. The mean field "
        "assumes instant coverage, and puts up to {share:.0%} of a mouse's time on the far side. "
        "The agents cross more slowly, so the mean field understates how much that ground slows "
        "the spread, at any scale. Use the agents to measure its effect."
    )
    SLOW_HOME_RANGE = (
        "Mice of the class '{label}' need a time of σ²/D = {crossing:.3g} to cover their home "
        "range, but stay in that class for only {lifetime:.3g}. The mean field assumes instant "
        "coverage, so it may differ from the agents at any scale."
    )

    # Runs
    UNBOUNDED_GROWTH = Caveat(
        "The mean field was stopped at time {time:.4g}, as the population grows without bound. "
        "Give a finite habitat.capacity, or shorten run.duration."
    )
    NEEDS_AGENTS = Detail(
        "The mean field has no individual mice, so only the agents can give {keys}."
    )
    FEW_MICE_FOR_SDE = Caveat(
        "The SDE needs many mice per site, but starts with at most {mice:.2g}. Its noise, and so "
        "the probability of extinction, can be far off. Use the agents, or raise run.scale."
    )
    SPARSE_CLASSES_FOR_SDE = Caveat(
        "The SDE starts with {mice:,.0f} mice in {classes} classes, counting each step of a "
        "multi-step state as a class. With few mice per class, it overstates the variance of the "
        "totals. Use the agents, or raise run.scale."
    )

    # The analysis
    FORCING_LEFT_OUT = Detail(
        "The analysis leaves out the forcing and the interventions. To include those in force at "
        "some time, give that time as `at` (--at)."
    )
    ONLY_PERIODIC_R0_IS_SEASONAL = (
        "The forcing repeats, so the threshold is the periodic R0. The plain R0, the critical "
        "capacity, the equilibria and the fronts are those of constant rates: without the forcing "
        "and the interventions, or with those in force at the time `at` (--at)."
    )
    NO_COMMON_PERIOD = Caveat(
        "Under seasonal forcing, R0 is not the invasion threshold, and the periodic R0 cannot be "
        "computed here. It needs forcing without noise or series, and periods that have a small "
        "common multiple."
    )
    NO_PERIODIC_ORBIT = Caveat(
        "Under seasonal forcing, R0 is not the invasion threshold, and no periodic R0 was found. "
        "The population, or a rare infection in it, does not settle into a cycle with the period "
        "of the forcing. Use `solve` to see what happens."
    )
    NO_DISEASE_FREE_STATE = (
        "The population has no steady state without infection, so R0 is not defined. Give a finite "
        "habitat.capacity, and births that outpace deaths."
    )
    IMPORTS_LEFT_OUT = (
        "R0, the critical capacity and the fronts leave out import_rate and "
        "infected_birth_fraction, which keep some infection at any capacity."
    )
    NO_ENDEMIC_STATE = (
        "No steady state with infection was found. The infection may die out or keep changing. "
        "Use `solve` to see which."
    )
    FRONTS_NEED_UNIFORM_HABITAT = (
        "Front speeds need the same capacity, preference and rates everywhere. In Python, "
        "`hantasim.measure_fronts` measures them in a run."
    )
    NONLINEAR_FRONT = (
        "Under harmonic mating, with sexes that move differently, the speed of the population's "
        "front has no formula. In Python, `hantasim.measure_fronts` measures it in a run."
    )
    PUSHED_FRONT = (
        "Under dispersal.crowded_emigration_rate or settlement_crowding, the crowded mice behind "
        "the population's front can push it on, so its speed has no formula. In Python, "
        "`hantasim.measure_fronts` measures it in a run."
    )
    UNDEFINED_IN_DRAWS = (
        "In {count:,} of {total:,} draws, {what} could not be found. Its interval covers only the "
        "other draws."
    )
    DRAWS_NEVER_INVADED = (
        "In {count:,} of {total:,} draws, R0 is below 1 at every capacity, so there is no "
        "threshold. Their critical capacity and density count as infinite."
    )
    DRAWS_ALWAYS_INVADED = (
        "In {count:,} of {total:,} draws, R0 is above 1 at every capacity, so there is no "
        "threshold. Their critical capacity and density count as 0."
    )
    INFINITE_R0 = "R0 is infinite, as infectious mice neither die nor recover."
    FRONT_ON_COARSE_LATTICE = (
        "In a run of the mean field the {front}'s front moves at {on_lattice:.3g}, not "
        "{predicted:.3g}, because the lattice is coarse compared with the front. Lower "
        "space.cell_size to bring the two speeds together."
    )
