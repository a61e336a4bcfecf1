"""The wording of a forecast's warnings."""

from abm.notes import Catalogue, Caveat, Detail


class ForecastNote(Catalogue):
    NO_SEROLOGY = (
        "The sessions from which the rates were estimated have no antibody tests, so only the "
        "numbers of mice are forecast."
    )
    FEW_SESSIONS = Caveat(
        "The rates rest on under two years of data, so the seasons and the size of good and bad "
        "years are mostly assumed, and the intervals are wide."
    )
    DETECTION_ASSUMED = Detail(
        "There are too few recaptures to estimate detection, so the densities assume g0 = {g0:g} "
        "and σ = {sigma:g} m. The forecasts of the catch hardly depend on these."
    )
    SITES_LEFT_OUT = "These sites have no count of mice, and are not forecast: {sites}."
    REGIONS_LEFT_OUT = (
        "A forecast treats each site as one well-mixed plot, so the base's forcing of a region is "
        "left out."
    )
    OPTIONS_UNUSED = (
        "A forecast uses the catch of each session, and fits no movement. So these options have "
        "no effect: {options}."
    )
    CLIMATE_ENDS_EARLY = Caveat(
        "The series of {key} ends on {end}, long before the last session. Its last value was used "
        "for the time since. Extend the file for a better forecast."
    )
    FROM_CALIBRATION = (
        "The calibration gives the life history, and its draws of: {keys}. The capacity, the "
        "contact rate and the arrivals from outside differ between its lattice and one well-mixed "
        "plot, so they were estimated again."
    )
    CALIBRATION_SAW_THE_FUTURE = Caveat(
        "The calibration used data up to {last}, which is after --score-from. So the hindcasts "
        "before that date are not independent tests, and their skill may be overstated."
    )
    UPDATED = "The rates are those of the earlier forecast, estimated from the data before {until}."
    LATE_INTERVENTION = (
        "interventions.{number} starts {start:g} days after the last session, which is beyond the "
        "forecast. Lower its `start`, or raise --months."
    )
