"""The wording of a calibration's warnings."""

from abm.notes import Catalogue, Caveat, Detail


class CalibrationNote(Catalogue):
    LEFT_OUT = (
        "The base's interventions, and any forcing of a region, were left out of the simulated "
        "surveys, which use their own map. They are still in calibrated.toml."
    )
    TESTS_LEFT_OUT = (
        "Tests that belong to no usable capture, and so are not in the calibration: {count:,}."
    )
    UNMATCHED_USED = (
        "The calibration also uses {count:,} tests that match no capture, dated {first} to {last}. "
        "It assumes that those mice were trapped on the same grids, and had the same rates, as the "
        "mice of the survey."
    )
    UNMATCHED_MIXED = (
        "The species is not known for {count:,} of the tests without a capture. They are simulated "
        "as a mixture like the mice tested during the survey: {hosts:,} of this species, and "
        "{others:,} ({positive:,} positive) of other species or without a capture."
    )
    UNMATCHED_ASSUMED = (
        "The species is not known for {count:,} of the tests without a capture. The captures show "
        "no other species, so all are taken to be of this one. If others were bled, add a "
        "`species` column to the tests."
    )
    UNMATCHED_LEFT_OUT = "Tests that match no capture, and are not in the calibration: {reasons}."
    COUNTS_OF_TWO_KINDS = Caveat(
        "{name} gives `density` on {density_dates} of its dates (mean {density:.1f} mice/ha), and "
        "only `mna` on {mna_dates} (mean {mna:.1f} mice/ha). All are used as one "
        "series, so any difference between the two methods is taken for a change in the mice."
    )
    MNA_UNUSED = Detail(
        "Every date with `mna` in {name} also has `density`, which is used in its place."
    )
    EFFORT_USED = Detail(
        "The effort in {name} varies. Its median per hectare is assumed to count all the mice, and "
        "the other efforts {low:.2f} to {high:.2f} times as many."
    )
    COLUMNS_UNUSED = "These columns of {name} are not used: {headings}."
    BREEDING_ONE_SIDED = (
        "The breeding condition is not used in the calibration, because no adult female is "
        "recorded as '{missing}'. A blank cell is taken to mean that she was not examined."
    )
    EARLIER_DEFAULTS = (
        "This calibration was begun by an earlier release, and was resumed with its defaults: mice "
        "do not vary in σ or in trappability, and neither breeding condition nor tests "
        "without a capture are used. To calibrate with the present defaults, use --force in place "
        "of --resume."
    )
    STEADY_YEARS = (
        "This calibration was begun by an earlier release, and was resumed with its defaults: it "
        "does not add good and bad years, immigration or infection from outside. To estimate those "
        "too, use --force in place of --resume."
    )
    FEW_MICE = Caveat("The data hold only {count:,.0f} mice, too few to identify most parameters.")
    DISCOUNTED = Caveat(
        "The model could not match these statistics together with the others, so they were given "
        "less weight: {statistics}."
    )
    AT_THE_EDGE = Caveat(
        "The posterior of {key} is cut off by the {edge} end of its prior range "
        "({end:.3g}{relative}). If it could lie beyond, widen that: --estimate usual "
        "--estimate '{key}=LOW,HIGH'."
    )
    FEW_SIMULATIONS = Caveat(
        "{count:,} simulations are few for {numbers} parameters, so the intervals are imprecise: "
        "usually too wide, but sometimes too narrow. Raise --simulations."
    )
    FAILURES = "{count:,} simulations could not run, and were left out. The first said: {first}"

    # Notes on applying a posterior to another scenario.
    SOURCES = "From the calibration: {calibrated}. From the scenario: {given}."
    REPLACED = (
        "The calibrated mice replace the scenario's {keys}. To keep a value, give it with --set."
    )
    MAP_SCALED = (
        "The map's capacities are scaled together, so that the average mouse lives where the "
        "capacity is the calibrated one, about {capacity:.3g}."
    )
    INFECTION_ASSUMED = (
        "The calibration had no serology, so the infection parameters are the scenario's."
    )
    OTHER_CELLS = Caveat(
        "The mice were calibrated in cells of {size:g} m, within which they meet and compete. In "
        "cells of another size, the same rates give another density and prevalence."
    )
    INFECTION_NOT_CARRIED = (
        "The scenario has no [infection] table, so the calibrated infection is not simulated. To "
        "simulate it, add that table and an initial.prevalence."
    )
    OTHER_SCALE = Caveat(
        "The mice were calibrated at run.scale = {scale:g}. At another scale, the same rates give "
        "another density and prevalence."
    )
    OTHER_ARRIVALS = (
        "The calibration assumed another {key} than the scenario has. The scenario's is used, "
        "because what arrives from outside depends on the place."
    )
    IMPORT_EVERYWHERE = (
        "The calibrated infection from outside reaches every cell, so the infection also appears "
        "away from initial.infected_region, and returns after it is lost. To follow only the "
        "infection that starts there, add --set infection.import_rate=0."
    )
    IMPORT_RETURNS = (
        "The calibrated infection from outside brings a lost infection back, so its presence does "
        "not show that it sustains itself. To test that, add --set infection.import_rate=0."
    )
    AVERAGE_YEAR = (
        "The analysis is of an average year: it leaves out the lognormal noise, whose factor has a "
        "mean of 1. R0 is higher in good years, and lower in bad ones."
    )
    EXPONENT_ASSUMED = (
        "The critical density assumes that contact rises with the density to the power "
        "{exponent:g} (infection.contact_exponent), which was not estimated. Under a lower power, "
        "R0 depends less on the density, and under a power of 0 there is no critical density."
    )
    FORCING_NOT_CARRIED = (
        "The calibration had {forcing}, which this run leaves out: it belongs to the survey's "
        "place or time, and the scenario has no forcing like it. To use it, copy that [[forcing]] "
        "table from calibrated.toml."
    )
    FORCING_REPLACED = (
        "The calibrated forcing replaces {forcing} in the scenario, so that the mice do not get "
        "both."
    )
    OTHER_INDEX = Caveat(
        "{key} follows the column '{given}', but the response of the mice was calibrated on "
        "'{calibrated}'. That response holds only for the same quantity, in the same units."
    )
    REFERENCE_KEPT = (
        "{key}.reference stays at the scenario's {given:.4g}. The calibrated rates are those at an "
        "index of {calibrated:.4g}; to use that as the reference, remove the key."
    )
    START_DATE_ASSUMED = (
        "The calibrated seasons are tied to the calendar, and the scenario has no run.start_date. "
        "The run starts on {date}."
    )
    DRAWN_FROM_THE_PRIOR = "Not identifiable from the data, so drawn mostly from the prior: {keys}."
    UNLIKE_THE_DATA = Caveat(
        "The calibrated model missed some features of its data; see its report. The spread of the "
        "replicates does not include that error."
    )
    SOLVED_FOR_EACH_DRAW = Detail(
        "Each replicate is the solution for one posterior draw, which draws.csv lists. The summary "
        "gives their mean."
    )
    NOTHING_DRAWN = (
        "Every estimated key is held, or does not apply to this scenario. So all draws are the "
        "same, and the results do not include the uncertainty of the calibration."
    )
    CONTACT_ASSUMED = Caveat(
        "The contact rate is assumed, because {reason}. R0 and the critical density depend on that "
        "assumption, and their intervals do not include its error."
    )
    CONTACT_BOUNDED = Caveat(
        "The serology gives only {bound} bound on the contact rate. The other end of the intervals "
        "of R0 and the critical density, and the probability that R0 exceeds 1, depend on the "
        "prior range."
    )
    CONTACT_FROM_THE_PRIOR = Caveat(
        "The contact rate is not identifiable from these data. The intervals of R0 and the "
        "critical density, and the probability that R0 exceeds 1, depend on its prior range."
    )
    CONTACT_NEAR_THE_END = Caveat(
        "The interval of the contact rate nearly reaches the low end of its prior range. So R0 may "
        "be lower, and the critical density higher, than their intervals say."
    )
    FEW_DRAWS = "{count} draws are too few for a 95% interval, so the intervals are their range."
    FEW_REPLICATES = Caveat(
        "Each replicate takes one draw, and {count} cannot show the posterior's spread. Use "
        "--replicates {enough} or more."
    )
