"""Density in words, for the console, the table of estimates and the methods."""

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.population.density.result import DensityFit

MODEL_NAMES = {
    "null": "constant detection",
    "bk": "trap response",
    "sex": "detection by sex",
    "sex + bk": "detection by sex, and trap response",
}
SOURCES = (
    "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for "
    "capture–recapture studies. Biometrics 64, 377–385.",
    "Efford, M. G., Borchers, D. L. and Byrom, A. E. (2009). Density estimation by spatially "
    "explicit capture–recapture: likelihood-based methods. In Modeling Demographic Processes in "
    "Marked Populations, 255–269. Springer.",
)


def density_lines(fit: DensityFit) -> dict[str, str]:
    """Return the text for each quantity. Without an estimate, the warnings have the reason."""
    lines = {"Density": interval_text(fit.density, "mice/ha" * fit.estimated)}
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
    """Return rows for the table of estimates: the quantity, its interval, and the mice."""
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
    """Return the main results as plain sentences."""
    if not fit.estimated:
        return []
    sessions, sites = len(fit.sessions), len(fit.sites)
    text = f"There were {interval_text(fit.density, 'mice a hectare')}"
    if sessions > 1:
        each = fit.sessions["density"]
        text += (
            f", on average over {sessions:,} sessions{f' at {sites:,} sites' * (sites > 1)}. "
            f"Single sessions gave from {number(each.min())} to {number(each.max())}"
        )
    findings = [text + "."]
    if fit.groups:
        sexes = [f"{interval_text(group.density)} {sex}s" for sex, group in fit.groups.items()]
        findings.append(f"A hectare held {' and '.join(sexes)}.")
    findings.append(
        f"A trap at the centre of a mouse's range catches it with a nightly chance g0 of "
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
            f"{interval_text(model.density, 'mice a hectare')}."
        )
    return findings


def density_methods(fit: DensityFit) -> str:
    """Return sentences for a paper's methods, which cite `SOURCES`. Empty without an estimate."""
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
            " Sessions shared g0 and σ, and each one's density is its count over its effective "
            "area. The overall density is their mean, weighted by that area; its interval takes "
            "the counts as Poisson, and allows for mice caught in several sessions."
        )
    if len(fit.models) > 1:
        others = ["a trap-specific learned response (bk)"] * ("bk" in fit.models)
        others += ["sex-specific g0 and σ"] * ("sex" in fit.models)
        text += (
            f" Models with {' and with '.join(others)} were compared with constant detection by "
            f"AIC. The simplest within 2 of the lowest had {MODEL_NAMES[str(fit.best_model)]}."
        )
    return text
