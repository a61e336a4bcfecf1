"""Describe a fit's density, life history and serology in words.

Each topic has `_sentence` for the answer, `_rows` for the table of estimates, and `_methods` for a
paper. Survival and movement have the same three functions.
"""

import calendar

from abm.notes import has_note
from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import is_unknown, rounded_text, share_text
from experiments.trapping.population.density.result import DensityFit
from experiments.trapping.population.life_history import LifeHistory, Season
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.serology import Serology

DENSITY_MODEL_NAMES = {
    "null": "constant detection",
    "bk": "trap response",
    "sex": "detection by sex",
    "sex + bk": "detection by sex, and trap response",
}
DENSITY_SOURCES = (
    "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for "
    "capture–recapture studies. Biometrics 64, 377–385.",
    "Efford, M. G., Borchers, D. L. and Byrom, A. E. (2009). Density estimation by spatially "
    "explicit capture–recapture: likelihood-based methods. In Modeling Demographic Processes in "
    "Marked Populations, 255–269. Springer.",
)
DENSITY_DATA = {  # what was done to the data, by the note that records it
    DensityNote.LONG_SESSIONS: "Long sessions were split into parts of about a week.",
    DensityNote.FAR_CAPTURES_LEFT_OUT: "Captures far from a mouse's others were excluded.",
    DensityNote.FAR_CAPTURES_BAR_FIT: "Captures far from a mouse's others were excluded.",
    DensityNote.SITES_WITHOUT_MICE: "Sites that never caught the species were excluded.",
}
DETECTION_MEANING = (
    "A trap at the centre of a mouse's range catches it with a nightly probability g0, which falls "
    "with distance on a scale σ. A trap response multiplies the odds of capture at a trap that has "
    "already caught the mouse in that session."
)
STAGE_DURATION_LABELS = {
    "young": "From young to adult",
    "juvenile": "Stay as a juvenile",
    "subadult": "Stay as a subadult",
}
SEROLOGY_SOURCES = (
    "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small "
    "expected number of positive counts estimated from survey data. "
    "Survey Methodology 24, 193–201.",
)
FEWEST_MICE_IN_A_GROUP = 5
"""Smaller groups appear only in the JSON and in the report's section on serology."""


def density_sentence(fit: DensityFit | None) -> str:
    """Return the sentence of an answer that gives the density, or "" without an estimate."""
    if fit is None or not fit.estimated:
        return ""
    average = "on average " if len(fit.sessions) > 1 else ""
    return f"There were {average}{rounded_text(fit.density, 'mice per hectare')}."


def density_rows(fit: DensityFit) -> list[tuple[str, Interval, int]]:
    """Return the density's rows for the table of estimates: (quantity, interval, mice)."""
    if not fit.estimated:
        return []
    rows = [("Density (mice/ha)", fit.density, fit.mice)]
    rows += [(f"Density of {sex}s (mice/ha)", g.density, g.mice) for sex, g in fit.groups.items()]
    rows += [("Detection at home, g0 (per night)", fit.g0, fit.mice)]
    rows += [("Scale of detection, σ (m)", fit.sigma, fit.mice)]
    if (model := fit.with_response) is not None and model.trap_response is not None:
        rows += [("Density with a trap response (mice/ha)", model.density, fit.mice)]
        rows += [("Trap response (odds ratio)", model.trap_response, fit.mice)]
    return rows


def density_methods(fit: DensityFit) -> str:
    """Describe the density model for a paper's methods section. Return "" without an estimate."""
    if not fit.estimated:
        return ""
    text = (
        "Density was estimated by spatial capture–recapture (Borchers and Efford 2008) from "
        f"{fit.mice:,} mice and {fit.recaptures:,} recaptures within sessions, with half-normal "
        "detection, the likelihood for multi-catch traps (Efford, Borchers and Byrom 2009) "
        f"conditional on the number caught, and a buffer of {number(fit.buffer)} m."
    )
    text += "".join(
        f" {said}" for kind, said in DENSITY_DATA.items() if has_note(fit.warnings, kind)
    )
    if len(fit.sessions) > 1:
        text += (
            " Sessions shared g0 and σ, and each session's density was its count divided by its "
            "effective area. The overall density was their mean, weighted by that area; its "
            "interval took the counts as Poisson, and allowed for mice caught in several sessions."
        )
    if len(fit.models) > 1:
        effects = {"bk": "a trap-specific learned response (bk)", "sex": "sex-specific g0 and σ"}
        compared = " and with ".join(effects[name] for name in effects if name in fit.models)
        text += (
            " These estimates assume constant detection, which was compared by AIC with "
            f"{compared}. The simplest model within 2 units of the lowest AIC had "
            f"{DENSITY_MODEL_NAMES[str(fit.best_model)]}."
        )
    return text


def _season_text(season: Season) -> str:
    """Format the months of a breeding season, as in "March to May and September"."""
    spans = ([calendar.month_name[month] for month in dict.fromkeys(span)] for span in season.spans)
    return " and ".join(" to ".join(span) for span in spans)


def life_history_rows(history: LifeHistory) -> list[tuple[str, Interval, int]]:
    """Return the life history's rows for the table of estimates: (quantity, interval, mice)."""
    rows = [
        (f"{age.title()}s (share of those aged)", share, history.aged)
        for age, share in history.age_structure.items()
    ]
    rows += [
        (f"{STAGE_DURATION_LABELS[name]} (days)", stay.days, stay.mice)
        for name, stay in history.stays.items()
    ]
    if (breeding := history.breeding) and (season := breeding.season):
        sign = breeding.sign.capitalize()
        rows.append((f"{sign}, {_season_text(season)} (share)", season.inside, season.mice[0]))
        rows.append((f"{sign}, other months (share)", season.outside, season.mice[1]))
    return rows


def life_history_methods(history: LifeHistory) -> str:
    """Describe the life-history estimators for a paper's methods section, or return ""."""
    sentences = []
    if history.age_structure:
        sentences.append("For the age structure each mouse was counted once per session.")
    if history.stays:
        sentences.append(
            "Times to the next age class were estimated as exponential waiting times, censored "
            "between the sessions in which a mouse's age was recorded."
        )
    if (breeding := history.breeding) and breeding.season:
        sentences.append(
            "The breeding season was taken as the months that best divided a higher share of "
            f"{breeding.sign} from a lower, by binomial likelihood."
        )
    return " ".join(sentences)


def force_of_infection_text(force: Interval) -> str:
    """Format the force of infection, or only its bound if no mouse or every mouse seroconverted."""
    if force.unbounded:
        return f"at least {number(force.low, 2)}"
    return rounded_text(force) if force.estimate else f"at most {number(force.high, 2)}"


def _main_serology(serology: Serology | None) -> Serology | None:
    """Return the estimates from the captures' tests, or else from those that match no capture."""
    return serology.unmatched if serology and not serology.prevalence.tested else serology


def serology_sentence(serology: Serology | None) -> str:
    """Return the sentence of an answer that gives the seroprevalence, or "" without tests."""
    main = _main_serology(serology)
    if main is None or (share := main.prevalence.seroprevalence) is None:
        return ""
    if is_unknown(share):
        return "Seroprevalence is unknown: to measure it within ±10 points, test about 100 mice."
    tests = f"{main.prevalence.positive:,} of {counted(main.prevalence.tested, 'test')}"
    return f"Seroprevalence was {share_text(share)}, with {tests}{_of_species(main)} positive."


def _of_species(serology: Serology) -> str:
    """Return the words that mark an estimate as one that may mix species, or else ""."""
    return " of any species" if serology.any_species else ""


def serology_rows(serology: Serology) -> list[tuple[str, Interval, int]]:
    """Return the serology's rows for the table of estimates: (quantity, interval, mice)."""
    groups = {_of_species(serology): serology.prevalence}
    if unmatched := serology.unmatched:
        groups[f" in tests{_of_species(unmatched)} without a capture"] = unmatched.prevalence
    for name, group in serology.groups.items():
        if group.mice >= FEWEST_MICE_IN_A_GROUP:
            groups[f" in {name}s"] = group
    rows = [
        (f"Seroprevalence{in_group} (%)", group.seroprevalence.times(100), group.mice)
        for in_group, group in groups.items()
        if group.seroprevalence
    ]
    if force := serology.incidence.force_of_infection:
        quantity = "Force of infection (per 1,000 mouse-days)"
        rows.append((quantity, force.times(1000), serology.incidence.retested))
    return rows


def serology_methods(serology: Serology) -> str:
    """Describe the serology's estimators for a paper's methods section, or "" without tests."""
    if (main := _main_serology(serology)) is None:
        return ""
    overall, incidence = main.prevalence, main.incidence
    text = (
        f"Seroprevalence was the proportion positive among {overall.tested:,} tests of "
        f"{overall.mice:,} mice{_of_species(main)}, with a Clopper–Pearson interval at the "
        "effective sample size that allows for repeated tests of a mouse (Korn and Graubard 1998)."
    )
    if serology.unmatched:
        how = "were analysed separately" if main is serology else "were used, as no capture had one"
        text += f" Tests that matched no capture {how}."
    if incidence.force_of_infection:
        text += (
            " A constant force of infection was estimated by maximum likelihood from the "
            f"{incidence.retested:,} seronegative mice that were tested again, over "
            f"{incidence.mouse_days:,.0f} mouse-days, with each seroconversion censored to the "
            "interval between two tests."
        )
    return text
