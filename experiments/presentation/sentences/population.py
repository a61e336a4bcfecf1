"""Describe a fit's density, life history and serology in words.

Each topic has `_lines` for the console, `_rows` for the table of estimates, `_findings` for the
report, and `_methods` for a paper. Survival and movement have the same four functions.
"""

import calendar
import math

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.population.density.result import DensityFit
from experiments.trapping.population.life_history import LifeHistory, Season
from experiments.trapping.serology import Prevalence, Serology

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


def density_lines(fit: DensityFit) -> dict[str, str]:
    """Format the estimates of density and detection for the console, keyed by label."""
    lines = {"Density": interval_text(fit.density, "mice/ha" if fit.estimated else "")}
    if not fit.estimated:
        return lines
    lines |= {
        f"  {sex}s": interval_text(group.density, "mice/ha") for sex, group in fit.groups.items()
    }
    if (model := fit.with_response) is not None:
        lines["  with trap response"] = interval_text(model.density, "mice/ha")
    lines |= {"Detection g0": interval_text(fit.g0), "Detection σ": interval_text(fit.sigma, "m")}
    if fit.sexes_differ_in_sigma:
        lines |= {f"  of {sex}s": interval_text(g.sigma, "m") for sex, g in fit.groups.items()}
    return lines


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


def density_findings(fit: DensityFit) -> list[str]:
    """Return the estimates of density and detection as sentences for the report."""
    if not fit.estimated:
        return []
    sessions, sites = len(fit.sessions), len(fit.sites)
    text = f"There were {interval_text(fit.density, 'mice per hectare')}"
    if sessions > 1:
        densities = fit.sessions["density"]
        at_sites = f" at {sites:,} sites" if sites > 1 else ""
        text += (
            f", on average over {sessions:,} sessions{at_sites}. "
            f"Single sessions gave from {number(densities.min())} to {number(densities.max())}"
        )
    findings = [text + "."]
    if fit.groups:
        sexes = [f"{interval_text(group.density)} {sex}s" for sex, group in fit.groups.items()]
        findings.append(f"There were {' and '.join(sexes)} per hectare.")
    findings.append(
        f"A trap at the centre of a mouse's range catches it with a nightly probability g0 of "
        f"{interval_text(fit.g0)}, which falls with distance on a scale σ of "
        f"{interval_text(fit.sigma, 'm')}."
    )
    if fit.sexes_differ_in_sigma:
        sexes = [f"{interval_text(g.sigma, 'm')} for {sex}s" for sex, g in fit.groups.items()]
        findings.append(f"The sexes differ in that scale: σ is {' and '.join(sexes)}.")
    if (model := fit.with_response) is not None and model.trap_response is not None:
        findings.append(
            "Once a trap has caught a mouse, the odds that it does so again are multiplied by "
            f"{interval_text(model.trap_response)}. Allowing for that gives "
            f"{interval_text(model.density, 'mice per hectare')}."
        )
    return findings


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
    if len(fit.sessions) > 1:
        text += (
            " Sessions shared g0 and σ, and each session's density is its count divided by its "
            "effective area. The overall density is their mean, weighted by that area; its "
            "interval takes the counts as Poisson, and allows for mice caught in several sessions."
        )
    if len(fit.models) > 1:
        effects = {"bk": "a trap-specific learned response (bk)", "sex": "sex-specific g0 and σ"}
        compared = " and with ".join(effects[name] for name in effects if name in fit.models)
        text += (
            f" Models with {compared} were compared with constant detection by AIC. The simplest "
            f"one within 2 units of the lowest AIC had {DENSITY_MODEL_NAMES[str(fit.best_model)]}."
        )
    return text


def _duration_text(days: Interval) -> str:
    """Format a life stage's mean duration in days, or its bound if all or no mice matured."""
    if math.isnan(days.estimate):
        return f"at most {number(days.high)} days"
    return interval_text(days, "days")


def _season_text(season: Season) -> str:
    """Format the months of a breeding season, as in "March to May and September"."""
    spans = ([calendar.month_name[month] for month in dict.fromkeys(span)] for span in season.spans)
    return " and ".join(" to ".join(span) for span in spans)


def life_history_lines(history: LifeHistory) -> dict[str, str]:
    """Format the age structure, time to adulthood and breeding season, keyed by label."""
    lines = {}
    if history.age_structure:
        shares = (f"{share.estimate:.0%} {age}" for age, share in history.age_structure.items())
        lines["Ages"] = ", ".join(shares)
    if stay := history.stays.get("young"):
        lines[STAGE_DURATION_LABELS["young"]] = _duration_text(stay.days)
    if (breeding := history.breeding) and breeding.season:
        lines["Breeding season"] = f"{_season_text(breeding.season)}, from {breeding.sign}"
    return lines


def life_history_rows(history: LifeHistory) -> list[tuple[str, Interval, int]]:
    """Return the life history's rows for the table of estimates: (quantity, interval, mice)."""
    rows = [
        (f"{age.title()}s (share of those aged)", share, history.aged)
        for age, share in history.age_structure.items()
    ]
    rows += [
        (f"{STAGE_DURATION_LABELS[name]} (days)", stay.days, stay.mice)
        for name, stay in history.stays.items()
        if math.isfinite(stay.days.estimate)
    ]
    if (breeding := history.breeding) and (season := breeding.season):
        sign = breeding.sign.capitalize()
        rows.append((f"{sign}, {_season_text(season)} (share)", season.inside, season.mice[0]))
        rows.append((f"{sign}, other months (share)", season.outside, season.mice[1]))
    return rows


def life_history_findings(history: LifeHistory) -> list[str]:
    """Return the age structure, time to adulthood and breeding season as sentences."""
    findings = []
    if history.age_structure:
        shares = (f"{share.percent()} {age}s" for age, share in history.age_structure.items())
        findings.append(f"The mice caught in a session were {', '.join(shares)}.")
    if stay := history.stays.get("young"):
        findings.append(
            f"A mouse caught when young took on average {_duration_text(stay.days)} to be classed "
            "as an adult."
        )
    if (breeding := history.breeding) and (season := breeding.season):
        peak_month = calendar.month_name[season.peak_month]
        peak = f", with a peak in {peak_month}" if len(season.months) > 1 else ""
        findings.append(
            f"The breeding season was {_season_text(season)}{peak}. "
            f"The share of {breeding.sign} was {season.inside.percent()} then, and "
            f"{season.outside.percent()} in the other months with records."
        )
    return findings


def life_history_methods(history: LifeHistory) -> str:
    """Describe the life-history estimators for a paper's methods section, or return ""."""
    sentences = []
    if history.age_structure:
        sentences.append("For the age structure each mouse counted once in each session.")
    if history.stays:
        sentences.append(
            "Times to the next age class are means of exponential waiting times, censored between "
            "the sessions in which a mouse's age was recorded."
        )
    if (breeding := history.breeding) and breeding.season:
        sentences.append(
            "The breeding season is the run of calendar months that best divides a higher share of "
            f"{breeding.sign} from a lower, by binomial likelihood."
        )
    return " ".join(sentences)


def prevalence_text(share: Interval) -> str:
    """Format a prevalence and its interval as percentages. Zero is given with its upper bound."""
    return share.percent() if share.estimate else f"0% (at most {share.high:.1%})"


def force_of_infection_text(force: Interval, unit: str = " per day") -> str:
    """Format the force of infection, or only its bound if no mouse or every mouse seroconverted."""
    estimate, low, high = (number(value, 2) for value in force[:3])
    if force.unbounded:
        return f"at least {low}{unit}"
    return f"{estimate}{unit} ({low} to {high})" if force.estimate else f"at most {high}{unit}"


def serology_lines(serology: Serology) -> dict[str, str]:
    """Format the seroprevalence and force of infection, keyed by label. Empty without tests."""
    overall, incidence = serology.prevalence, serology.incidence
    if overall.seroprevalence is None:
        return {}
    counts = f"{overall.positive:,} of {overall.tested:,} tests{_of_species(serology)}"
    lines = {"Seroprevalence": f"{prevalence_text(overall.seroprevalence)}, {counts}"}
    for name, group in _large_groups(serology).items():
        if group.seroprevalence:
            lines[f"  in {name}s"] = prevalence_text(group.seroprevalence)
    lines["Force of infection"] = "not estimated"
    if force := incidence.force_of_infection:
        counts = f"{incidence.seroconversions:,} of {incidence.retested:,} mice seroconverted"
        lines["Force of infection"] = f"{force_of_infection_text(force)}, {counts}"
    return lines


def _of_species(serology: Serology) -> str:
    """Return the words that mark an estimate as one that may mix species, or else ""."""
    return " of any species" if serology.any_species else ""


def dated_serology_lines(serology: Serology) -> dict[str, str]:
    """Format the tests that have no capture, in all and by year, keyed by label."""
    dated, lines = serology.without_captures, {}
    if dated is None or dated.by_date is None:
        return {}
    if serology.unmatched:
        lines["Without a capture"] = f"seroprevalence {serology_lines(dated)['Seroprevalence']}"
    years = dated.by_date.groupby(dated.by_date["month"].str[:4])[["positive", "tested"]].sum()
    for year, positive, tested in years.itertuples():
        lines[f"  tests in {year}"] = (
            f"{positive:,} of {tested:,} positive ({positive / tested:.1%})"
        )
    return lines


def serology_rows(serology: Serology) -> list[tuple[str, Interval, int]]:
    """Return the serology's rows for the table of estimates: (quantity, interval, mice)."""
    groups = {_of_species(serology): serology.prevalence}
    if unmatched := serology.unmatched:
        groups[f" in tests{_of_species(unmatched)} without a capture"] = unmatched.prevalence
    groups |= {f" in {name}s": group for name, group in _large_groups(serology).items()}
    rows = [
        (f"Seroprevalence{in_group} (%)", group.seroprevalence.times(100), group.mice)
        for in_group, group in groups.items()
        if group.seroprevalence
    ]
    if force := serology.incidence.force_of_infection:
        quantity = "Force of infection (per 1,000 mouse-days)"
        rows.append((quantity, force.times(1000), serology.incidence.retested))
    return rows


def serology_findings(serology: Serology) -> list[str]:
    """Return the seroprevalence and the force of infection as sentences for the report."""
    overall, incidence = serology.prevalence, serology.incidence
    if overall.seroprevalence is None:
        return []
    findings = [
        f"Seroprevalence was {prevalence_text(overall.seroprevalence)}: {overall.positive:,} of "
        f"{overall.tested:,} tests, of {overall.mice:,} mice{_of_species(serology)}."
    ]
    if force := incidence.force_of_infection:
        findings.append(
            f"Of {incidence.retested:,} negative mice that were tested again, over "
            f"{incidence.mouse_days:,.0f} mouse-days, {incidence.seroconversions:,} "
            f"seroconverted. The force of infection was {force_of_infection_text(force)}."
        )
    return findings


def serology_methods(serology: Serology) -> str:
    """Describe the serology's estimators for a paper's methods section, or "" without tests."""
    overall = serology.prevalence
    if not overall.tested:
        return ""
    text = (
        f"Seroprevalence is the proportion positive among {overall.tested:,} tests of "
        f"{overall.mice:,} mice{_of_species(serology)}, with a Clopper–Pearson interval at the "
        "effective sample size that allows for repeated tests of a mouse (Korn and Graubard 1998)."
    )
    if serology.incidence.force_of_infection:
        text += (
            " A constant force of infection was estimated by maximum likelihood from the "
            f"{serology.incidence.retested:,} seronegative mice that were tested again, with each "
            "seroconversion censored to the interval between two tests."
        )
    return text


def _large_groups(serology: Serology) -> dict[str, Prevalence]:
    """Return the seroprevalence of each group with at least `FEWEST_MICE_IN_A_GROUP` mice."""
    groups = serology.groups.items()
    return {name: group for name, group in groups if group.mice >= FEWEST_MICE_IN_A_GROUP}
