"""The wording of the notes about a scenario, its habitat rasters and its forcing series."""

from abm.notes import Catalogue, Caveat, Detail

_RESAMPLED = (
    "Pixels of {width:.6g} × {height:.6g} were resampled to cells of {cell_size:g}, "
    "which keeps {kept:.1%} of the area of the habitat."
)

_SERIES_READ = (
    "{key}: the factor on {target} is {rule}, where x is {column} in {file}. "
    "It runs from {lowest:.3g} to {highest:.3g}."
)


class ScenarioNote(Catalogue):
    UNUSED_SELECTOR = (
        "{key}: the key '{selector}' selects none of the mice that this value applies to."
    )
    SOURCE_CANNOT_INFECT = (
        "{key}: the key '{selector}' has no effect, because mice in that state cannot infect. To "
        "let them infect, give the state an infectiousness in infection.states."
    )
    RECIPIENT_IS_IMMUNE = (
        "{key}: the key '{selector}' has no effect, because only susceptible mice can be infected. "
        "For reinfection, declare a state that counts as susceptible in infection.states."
    )
    STATE_NEVER_ENTERED = (
        "The state '{state}' is never entered, as the rates that lead to it are 0."
    )
    NO_TRANSIENTS_TO_SETTLE = (
        "Settlement has no effect, because no mouse becomes a transient. Give "
        "population.transient_fraction, or a rate of emigration in [dispersal]."
    )
    NO_SETTLEMENT_TO_SLOW = (
        "dispersal.settlement_crowding has no effect without a dispersal.settlement_rate."
    )
    NO_RANGES_TO_VARY = (
        "population.variation.home_sigma has no effect, because no mouse has a home range. Give "
        "movement.home_sigma and movement.diffusion."
    )
    NO_CONTACT_TO_VARY = "population.variation.contact_rate has no effect without [infection]."
    UNIFORM_PREFERENCE = (
        "The preference is the same in all the habitat, so it has no effect. Only its ratio "
        "between neighbouring cells matters."
    )
    OUTCOMPETED = (
        "At equilibrium {species} is crowded out by its competitors, so it starts with no mice. "
        "Give initial.density to watch the decline."
    )
    NO_COMPETITION = (
        "Births of {species} do not outpace deaths, so logistic competition, which is "
        "proportional to the growth rate, is off: the capacity does not limit it."
    )
    EMPTY_START = (
        "The equilibrium density of {species} is 0, as births do not outpace deaths, "
        "so it starts with no mice. Give initial.density to watch the decline."
    )
    UNUSED_INFECTED_REGION = "initial.infected_region has no effect, as initial.prevalence is 0."
    UNUSED_RASTER_RULE = (
        "habitat.raster has no effect, as neither habitat.capacity nor the preference names a file."
    )
    RANGE_WITHOUT_DIFFUSION = "Mice with a home_sigma but no diffusion never leave their home."
    LATE_INTERVENTION = "{key} starts at {start:g}, when the run is over."


class RasterNote(Catalogue):
    HABITAT_READ = (
        "{file} gives {nx} × {ny} cells of {cell_size:g}; {habitat:,} are "
        "habitat, with capacities from {lowest:.4g} to {highest:.4g}."
    )
    PREFERENCE_READ = (
        "{file} gives {nx} × {ny} cells of {cell_size:g}, with preferences from {lowest:.4g} to "
        "{highest:.4g}. Cells where the preference is 0 or missing are barriers."
    )
    PREFERENCE_AVERAGED = (
        "{file}: each cell has the mean preference of its pixels, so a road narrower than a cell "
        "holds mice back less than its pixels would. To keep it, lower space.cell_size."
    )
    RESAMPLED = _RESAMPLED
    COARSENED = _RESAMPLED + " A barrier or a corridor narrower than a cell can vanish."
    NEGATIVE_VALUES = "{file}: {pixels:,} pixels get a {quantity} below 0, so they are not habitat."
    EMPTY_MARGINS = "{file}: empty rows and columns were left out. To keep them, fill them with NA."
    OTHER_SHEETS = "{file}: the map was read from the first sheet. Not read: {sheets}."
    SCALE_APPLIED = Detail("{file}: the file's scale {scale:g} and offset {offset:g} were applied.")
    UNIT_CONVERTED = Detail("{file}: its unit, the {unit}, was converted to metres.")
    NO_PROJECTION = "{file} names no projection, so its coordinates are taken as metres."
    PROJECTION_UNCHECKED = "{file}: its projection could not be checked for distortion."
    DISTORTED = Caveat("{file} distorts distances by up to {stretch:.0%}. {hint}")
    PROJECTED = (
        "{file} {reason}, so it was projected to {crs}, in pixels of {size:g} m, each with the "
        "value at its centre. Regions and results use that coordinate system. A barrier or a "
        "corridor one pixel wide can break."
    )
    WINDOW_CLIPPED = "habitat.raster.window extends beyond {file}, so it was clipped. {extent}"
    UNREAL_DENSITY = Caveat(
        "{key} stands for {density:,.0f} mice a hectare, which no rodent reaches. If it is a "
        'number of mice, give units = "dimensionless", or a density and run.scale.'
    )


class SeriesNote(Catalogue):
    SERIES_READ = _SERIES_READ
    DATED_SERIES_READ = _SERIES_READ + " Time 0 is {start}, and a unit of time is a day."
    GAPS_FILLED = (
        "{file} has {gaps} gap(s) in the run, filled by straight lines. The longest is from "
        "{first} to {last}."
    )
    FILL_VALUE = (
        "{file}: {value:g} was treated as missing data, in {count} cell(s). If it is a real value, "
        "list the true missing-data codes in {key}.nodata, or give {key}.nodata = [] for none."
    )
    OUTLIER = Caveat(
        "{file}: {value} lies far from all other values, but was kept. If it marks "
        "missing data, give {key}.nodata = {value}."
    )
    SELECTED = "{key}.where keeps {kept:,} of {rows:,} rows."
    LEVELS_DIFFER = Caveat(
        "{file}: the column {column} divides the rows into series of different levels ({levels}), "
        "so the index changes when one takes over from another. If these are sensors or stations, "
        "bring them to one level with {key}.align = {quoted}."
    )
    ALIGNED = (
        "{file}: the series under {column} were brought to the level of the latest, and averaged "
        "where they share a date. Their levels were: {levels}."
    )
    ALIGNED_BY_MEANS = (
        "{file}: the series under {column} do not all overlap in time, so their means are assumed "
        "to be equal. This also removes any real change in the climate between their periods."
    )
    AVERAGED = Detail("{file}: each date's value is the mean of its {fewest} to {most} rows.")
    BLOCK = "{file}: of its {blocks} tables, only {title!r} was read. Choose with {key}.block."
