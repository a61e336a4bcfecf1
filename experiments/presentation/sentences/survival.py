"""Survival and recruitment in words, for the console, the table of estimates and the methods."""

from dataclasses import replace

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.population.survival.goodness_of_fit import LEVEL, Component
from experiments.trapping.population.survival.models import CONSTANT, KNOWN, OTHER
from experiments.trapping.population.survival.result import (
    ALL_MICE,
    BestModel,
    GroupSurvival,
    Rates,
    Survival,
)

SOURCES = (
    "Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R. (1992). Modeling survival "
    "and testing biological hypotheses using marked animals: a unified approach with case "
    "studies. Ecological Monographs 62, 67–118.",
    "Pradel, R. (1996). Utilization of capture-mark-recapture for the study of recruitment and "
    "population growth rate. Biometrics 52, 703–709.",
    "Pradel, R., Hines, J. E., Lebreton, J.-D. and Nichols, J. D. (1997). Capture-recapture "
    "survival models taking account of transients. Biometrics 53, 60–72.",
)
_GROUP_NAMES = {"positive": "seropositives", "negative": "seronegatives"}
_NOT_IDENTIFIABLE = "not identifiable from these data"


def shown(fit: Survival, rates: Survival | GroupSurvival | None = None) -> Rates:
    """Return the rates of all mice or of a group: over 30 days, unless time is not known."""
    own = rates or fit
    return own.per_interval if fit.interval_days is None else own.monthly


def period(fit: Survival) -> str:
    return "interval" if fit.interval_days is None else "30 days"


def group_name(name: str, group: GroupSurvival) -> str:
    return _level_name(name, group.factor)


def _level_name(level: str, factor: str) -> str:
    """Name the mice or the period that a level of a factor stands for."""
    names = {ALL_MICE: "all mice", OTHER: "other mice", KNOWN: f"mice of known {factor}"}
    if level in names:
        return names[level]
    if factor == "time":
        return f"interval {level}"
    return level if factor in ("group", "season") else _GROUP_NAMES.get(level, f"{level}s")


def better_model(fit: Survival) -> BestModel | None:
    """Return the best-supported model, unless that is the constant one."""
    return fit.best if fit.best and fit.best.name != CONSTANT.name else None


def best_estimates(fit: Survival) -> dict[str, Interval | None]:
    """Return the survival in `better_model` over `period`, by the name of its mice or its time."""
    if (best := better_model(fit)) is None:
        return {}
    estimates = best.per_interval if fit.interval_days is None else best.monthly
    if not best.varies_by and best.transients:
        return {"residents": estimates[ALL_MICE]}
    return {_level_name(level, best.varies_by): each for level, each in estimates.items()}


def _text(estimate: Interval | None) -> str:
    return interval_text(estimate) if estimate else _NOT_IDENTIFIABLE


def _rates_beside_best(fit: Survival) -> Rates:
    """Return the `shown` rates, less those of residents if the best model has given them."""
    best = better_model(fit)
    if best and best.transient_share and not best.varies_by and all(best_estimates(fit).values()):
        return replace(shown(fit), resident_survival=None, transient_share=None)
    return shown(fit)


def p_text(p_value: float) -> str:
    return "P < 0.001" if p_value < 0.001 else f"P = {p_value:.2g}"


def survival_lines(fit: Survival) -> dict[str, str]:
    """Return the text for each quantity, the best-supported model's first.

    Without an estimate, the warnings have the reason.
    """
    rates, per = _rates_beside_best(fit), f" per {period(fit)}"
    leading, lines = {"Apparent survival": "not estimated"}, {}
    if best := better_model(fit):
        leading = _best_lines(fit, best)
        behind = f", {best.constant_delta_aic:,.1f} AIC units behind"
        lines["Constant survival"] = rates.survival, per + behind
    else:
        lines["Apparent survival"] = rates.survival, per
    if days := _long_interval(fit):
        lines["  between sessions"] = fit.per_interval.survival, f" per {days}"
    for name, group in fit.groups.items():
        lines[f"  {group_name(name, group)}"] = shown(fit, group).survival, ""
    lines |= {
        "  residents": (rates.resident_survival, ""),
        "Transients": (rates.transient_share, " of new mice"),
        "Capture probability": (rates.capture_probability, " per session"),
        "Recruitment": (rates.recruitment, f" per mouse and {period(fit)}"),
        "  of residents": (rates.resident_recruitment, ""),
    }
    texts = {name: interval_text(value) + unit for name, (value, unit) in lines.items() if value}
    return leading | texts


def _best_lines(fit: Survival, best: BestModel) -> dict[str, str]:
    per = f"per {period(fit)}, of residents" if best.transients else f"per {period(fit)}"
    texts = {name: _text(estimate) for name, estimate in best_estimates(fit).items()}
    if best.varies_by:
        lines = {"Apparent survival": f"by {best.varies_by}, {per}"}
        lines |= {f"  in {name}": text for name, text in texts.items()}
    else:
        (text,) = texts.values()
        lines = {"Apparent survival": f"{text} {per}"}
    if best.transient_share:
        lines["  transients"] = f"{interval_text(best.transient_share)} of new mice"
    return lines | {"  best model": best.name}


def survival_rows(fit: Survival) -> list[tuple[str, Interval, int]]:
    """Return rows for the table of estimates: the quantity, its interval, and the mice."""
    rates, per, mice = shown(fit), f"(per {period(fit)})", fit.individuals
    rows = []
    if best := better_model(fit):
        quantity = "apparent survival of residents" if best.transients else "apparent survival"
        for name, estimate in best_estimates(fit).items():
            level = f", {name}" if best.varies_by else ""
            rows.append((f"Best model: {quantity}{level} {per}", estimate, mice))
        rows.append(("Best model: transients (share of new mice)", best.transient_share, mice))
    rows.append((f"Apparent survival, φ {per}", rates.survival, mice))
    if days := _long_interval(fit):
        rows.append((f"Apparent survival (per {days})", fit.per_interval.survival, mice))
    rows += [
        (f"Apparent survival of {group_name(name, own)} {per}", shown(fit, own).survival, own.mice)
        for name, own in fit.groups.items()
    ]
    rows += [
        (f"Apparent survival of residents {per}", rates.resident_survival, mice),
        ("Transients (share of new mice)", rates.transient_share, mice),
        ("Capture probability, p (per session)", rates.capture_probability, mice),
        (f"Recruitment (per mouse and {period(fit)})", rates.recruitment, mice),
        ("Recruitment of residents", rates.resident_recruitment, mice),
    ]
    return [(quantity, value, count) for quantity, value, count in rows if value]


def survival_findings(fit: Survival) -> list[str]:
    """Return the main results as plain sentences, the best-supported model's first."""
    rates, findings = _rates_beside_best(fit), []
    later = "at the next session" if fit.interval_days is None else "30 days later"
    if best := better_model(fit):
        findings += _best_findings(fit, best, later)
        findings.append(
            "The model with constant survival and capture, which many studies report, is "
            f"{best.constant_delta_aic:,.1f} AIC units behind. Its survival is "
            f"{_text(rates.survival)}, and its capture probability in a session is "
            f"{_text(rates.capture_probability)}."
        )
    else:
        if rates.survival:
            findings.append(
                f"A marked mouse was alive and still on the grid {later} with a probability of "
                f"{interval_text(rates.survival)}."
            )
        if rates.capture_probability:
            findings.append(
                "If it was there, a session caught it with a probability of "
                f"{interval_text(rates.capture_probability)}."
            )
    if rates.resident_survival and rates.transient_share:
        findings.append(
            f"With transients added to the constant model, {_transients(rates.transient_share)} "
            f"The survival of the others, the residents, was {_text(rates.resident_survival)}."
        )
    if rates.recruitment:
        findings.append(
            f"For each mouse there were {interval_text(rates.recruitment)} new ones {later}, "
            "born there or come from elsewhere."
        )
        if rates.resident_recruitment:
            findings[-1] += f" Among residents it was {interval_text(rates.resident_recruitment)}."
    for factor, p_value in fit.differences.items():
        verdict = "differed" if p_value < LEVEL else "did not clearly differ"
        findings.append(f"Apparent survival {verdict} by {factor} ({p_text(p_value)}).")
    return findings


def _best_findings(fit: Survival, best: BestModel, later: str) -> list[str]:
    estimates = best_estimates(fit)
    mouse = "a resident mouse" if best.transients else "a marked mouse"
    finding = (
        f"In the best-supported model, {best.name}, the probability that {mouse} was alive and "
        f"still on the grid {later} "
    )
    if best.varies_by:
        levels = "; ".join(f"{name}, {_text(each)}" for name, each in estimates.items())
        finding += f"depended on {best.varies_by}: {levels}."
    else:
        (estimate,) = estimates.values()
        finding += f"was {_text(estimate)}."
    if best.transient_share is None:
        return [finding]
    return [finding, f"In that model, {_transients(best.transient_share)}"]


def _transients(share: Interval) -> str:
    return (
        f"a share of {interval_text(share)} of newly marked mice were transients: passing through, "
        "or living too far off the grid to be caught again. Constant survival counts them as dead."
    )


def fit_check(fit: Survival) -> str:
    """Say how well the model fits. Empty if nothing was fitted."""
    if (tests := fit.goodness_of_fit) is None:
        return ""
    if not tests.overall.degrees:
        return "The histories are too sparse for a test of the model's fit."

    def result(test: Component) -> str:
        if not test.degrees:
            return "too sparse to test"
        return f"χ² = {test.chi_square:,.1f} on {test.degrees:,} df, {p_text(test.p_value)}"

    return (
        f"Goodness of fit was checked with tests 3.SR, for transients ({result(tests.transience)}),"
        f" and 2.CT, for trap dependence ({result(tests.trap_dependence)}); together "
        f"ĉ = {tests.overall.c_hat:.2f}."
    )


def survival_methods(fit: Survival) -> str:
    """Return sentences for a paper's methods, which cite `SOURCES`. Empty without an estimate."""
    if fit.goodness_of_fit is None:
        return ""
    rates = fit.per_interval
    text = (
        "Apparent survival and capture probability were estimated with the Cormack–Jolly–Seber "
        f"model (Lebreton et al. 1992) from {fit.recaptures:,} recaptures of {fit.individuals:,} "
        "mice between sessions"
    )
    text += (
        "." if fit.interval_days is None else ", with survival scaled to each interval's length."
    )
    if fit.removed:
        text += f" Mice that died in a trap or were removed ({fit.removed:,}) were censored then."
    if rates.resident_survival or rates.transient_share:
        text += " Transients were estimated from time since marking (Pradel et al. 1997)."
    if rates.recruitment:
        text += " Recruitment came from survival and reverse-time seniority (Pradel 1996)."
    if len(fit.models) > 1:
        text += f" Of {len(fit.models)} models, {fit.models[0].name} had the lowest AIC."
    if fit.best and fit.best.name != fit.models[0].name:
        text += f" The simplest within 2 of it, {fit.best.name}, was taken as the best supported."
    text += f" {fit_check(fit)} Intervals of probabilities are from the profile likelihood"
    widened = any(fit.goodness_of_fit.inflation(transients=each) > 1 for each in (False, True))
    return (
        text + ", with variances multiplied by ĉ where a model's tests rejected it" * widened + "."
    )


def _long_interval(fit: Survival) -> str:
    """Name the usual interval if it is so far from 30 days that readers will want it too."""
    days = fit.interval_days
    return f"{number(days)} days" if days and not 15 <= days <= 60 else ""
