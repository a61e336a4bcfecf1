"""Describe survival and recruitment for the console, the reports and a paper's methods."""

from dataclasses import replace

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.population.survival.goodness_of_fit import (
    SIGNIFICANCE_LEVEL,
    ChiSquareTest,
)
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


def reported_rates(fit: Survival, group: GroupSurvival | None = None) -> Rates:
    """Return the rates of a group, or of all mice: per 30 days, or per interval if undated."""
    source = group or fit
    return source.per_interval if fit.interval_days is None else source.monthly


def survival_period(fit: Survival) -> str:
    """Name the period that the reported rates refer to: "30 days", or "interval" if undated."""
    return "interval" if fit.interval_days is None else "30 days"


def level_name(level: str, factor: str) -> str:
    """Return a readable name for one level of a factor, such as "males" or "interval 2"."""
    names = {ALL_MICE: "all mice", OTHER: "other mice", KNOWN: f"mice of known {factor}"}
    if level in names:
        return names[level]
    if factor == "time":
        return f"interval {level}"
    return level if factor in ("group", "season") else _GROUP_NAMES.get(level, f"{level}s")


def best_unless_constant(fit: Survival) -> BestModel | None:
    """Return the best-supported survival model, or None if that is the constant model."""
    return fit.best if fit.best and fit.best.name != CONSTANT.name else None


def best_model_survival(fit: Survival) -> dict[str, Interval | None]:
    """Return the best model's survival for each level of its factor, keyed by `level_name`.

    The result is empty if the best model is the constant one.
    """
    if (best := best_unless_constant(fit)) is None:
        return {}
    estimates = best.per_interval if fit.interval_days is None else best.monthly
    if not best.varies_by and best.transients:
        return {"residents": estimates[ALL_MICE]}
    return {level_name(level, best.varies_by): value for level, value in estimates.items()}


def _estimate_text(estimate: Interval | None) -> str:
    """Format an estimate with its interval. None means that it is not identifiable."""
    return interval_text(estimate) if estimate else _NOT_IDENTIFIABLE


def _constant_model_rates(fit: Survival) -> Rates:
    """Return the reported rates, without residents and transients if the best model gives them."""
    best, rates = best_unless_constant(fit), reported_rates(fit)
    estimated = all(best_model_survival(fit).values())
    if best and best.transient_share and not best.varies_by and estimated:
        return replace(rates, resident_survival=None, transient_share=None)
    return rates


def _p_value_text(p_value: float) -> str:
    """Format a P value, as in "P = 0.03" or "P < 0.001"."""
    return "P < 0.001" if p_value < 0.001 else f"P = {number(p_value, 2)}"


def survival_lines(fit: Survival) -> dict[str, str]:
    """Format survival, capture probability and recruitment for the console, keyed by label.

    The best-supported model comes first. If there is no estimate, the fit's warnings say why.
    """
    rates, per = _constant_model_rates(fit), f" per {survival_period(fit)}"
    leading, lines = {"Apparent survival": "not estimated"}, {}
    if best := best_unless_constant(fit):
        leading = _best_model_lines(fit, best)
        behind = f", {best.constant_delta_aic:,.1f} AIC units behind"
        lines["Constant survival"] = rates.survival, per + behind
    else:
        lines["Apparent survival"] = rates.survival, per
    if days := _unusual_interval_text(fit):
        lines["  between sessions"] = fit.per_interval.survival, f" per {days}"
    for name, group in fit.groups.items():
        lines[f"  {level_name(name, group.factor)}"] = reported_rates(fit, group).survival, ""
    lines |= {
        "  residents": (rates.resident_survival, ""),
        "Transients": (rates.transient_share, " of new mice"),
        "Capture probability": (rates.capture_probability, " per session"),
        "Recruitment": (rates.recruitment, f" per mouse and {survival_period(fit)}"),
        "  of residents": (rates.resident_recruitment, ""),
    }
    texts = {name: interval_text(value) + unit for name, (value, unit) in lines.items() if value}
    return leading | texts


def _best_model_lines(fit: Survival, best: BestModel) -> dict[str, str]:
    """Format the best-supported model's survival and transients for the console, by label."""
    per = f"per {survival_period(fit)}{', of residents' if best.transients else ''}"
    texts = {name: _estimate_text(estimate) for name, estimate in best_model_survival(fit).items()}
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
    """Return the survival's rows for the table of estimates: (quantity, interval, mice)."""
    rates, per, mice = reported_rates(fit), f"(per {survival_period(fit)})", fit.individuals
    rows = []
    if best := best_unless_constant(fit):
        quantity = "apparent survival of residents" if best.transients else "apparent survival"
        for name, estimate in best_model_survival(fit).items():
            level = f", {name}" if best.varies_by else ""
            rows.append((f"Best model: {quantity}{level} {per}", estimate, mice))
        rows.append(("Best model: transients (share of new mice)", best.transient_share, mice))
    rows.append((f"Apparent survival, φ {per}", rates.survival, mice))
    if days := _unusual_interval_text(fit):
        rows.append((f"Apparent survival (per {days})", fit.per_interval.survival, mice))
    for name, group in fit.groups.items():
        quantity = f"Apparent survival of {level_name(name, group.factor)} {per}"
        rows.append((quantity, reported_rates(fit, group).survival, group.mice))
    rows += [
        (f"Apparent survival of residents {per}", rates.resident_survival, mice),
        ("Transients (share of new mice)", rates.transient_share, mice),
        ("Capture probability, p (per session)", rates.capture_probability, mice),
        (f"Recruitment (per mouse and {survival_period(fit)})", rates.recruitment, mice),
        ("Recruitment of residents", rates.resident_recruitment, mice),
    ]
    return [(quantity, value, count) for quantity, value, count in rows if value]


def survival_findings(fit: Survival) -> list[str]:
    """Return survival and recruitment as sentences, starting with the best-supported model."""
    rates, findings = _constant_model_rates(fit), []
    later = "at the next session" if fit.interval_days is None else "30 days later"
    if best := best_unless_constant(fit):
        findings += _best_model_findings(fit, best, later)
        findings.append(
            "The model with constant survival and capture, which many studies report, is "
            f"{best.constant_delta_aic:,.1f} AIC units behind. Its survival is "
            f"{_estimate_text(rates.survival)}, and its capture probability in a session is "
            f"{_estimate_text(rates.capture_probability)}."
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
            "With transients added to the constant model, "
            f"{_transients_clause(rates.transient_share)} The survival of the others, the "
            f"residents, was {_estimate_text(rates.resident_survival)}."
        )
    if rates.recruitment:
        findings.append(
            f"For each mouse there were {interval_text(rates.recruitment)} recruits {later}, "
            "by birth or immigration."
        )
        if rates.resident_recruitment:
            findings[-1] += f" Among residents it was {interval_text(rates.resident_recruitment)}."
    for factor, p_value in fit.differences.items():
        verdict = "differed" if p_value < SIGNIFICANCE_LEVEL else "did not clearly differ"
        findings.append(f"Apparent survival {verdict} by {factor} ({_p_value_text(p_value)}).")
    return findings


def _best_model_findings(fit: Survival, best: BestModel, later: str) -> list[str]:
    """Return sentences on the best model's survival. `later` is a phrase like "30 days later"."""
    estimates = best_model_survival(fit)
    mouse = "a resident mouse" if best.transients else "a marked mouse"
    finding = (
        f"In the best-supported model, {best.name}, the probability that {mouse} was alive and "
        f"still on the grid {later} "
    )
    if best.varies_by:
        levels = "; ".join(f"{name}, {_estimate_text(value)}" for name, value in estimates.items())
        finding += f"depended on {best.varies_by}: {levels}."
    else:
        (estimate,) = estimates.values()
        finding += f"was {_estimate_text(estimate)}."
    if best.transient_share is None:
        return [finding]
    return [finding, f"In that model, {_transients_clause(best.transient_share)}"]


def _transients_clause(share: Interval) -> str:
    """Return the end of a sentence that gives the share of transients and says what they are."""
    return (
        f"a share of {interval_text(share)} of newly marked mice were transients: passing through, "
        "or living too far off the grid to be caught again. Constant survival counts them as dead."
    )


def goodness_of_fit_sentence(fit: Survival) -> str:
    """Report the goodness-of-fit tests of the survival model. Return "" if nothing was fitted."""
    if (tests := fit.goodness_of_fit) is None:
        return ""
    if not tests.overall.degrees:
        return "The histories are too sparse for a test of the model's fit."

    def test_text(test: ChiSquareTest) -> str:
        """Format one test's χ², degrees of freedom and P value."""
        if not test.degrees:
            return "too sparse to test"
        return f"χ² = {test.chi_square:,.1f} on {test.degrees:,} df, {_p_value_text(test.p_value)}"

    return (
        "Goodness of fit was checked with tests 3.SR, for transients "
        f"({test_text(tests.transience)}), and 2.CT, for trap dependence "
        f"({test_text(tests.trap_dependence)}); together ĉ = {tests.overall.c_hat:.2f}."
    )


def survival_methods(fit: Survival) -> str:
    """Describe the survival models for a paper's methods section, or "" without an estimate."""
    if fit.goodness_of_fit is None:
        return ""
    rates = fit.per_interval
    text = (
        "Apparent survival and capture probability were estimated with the Cormack–Jolly–Seber "
        f"model (Lebreton et al. 1992) from {fit.recaptures:,} recaptures of {fit.individuals:,} "
        "mice between sessions"
    )
    if fit.interval_days is not None:
        text += ", with survival scaled to each interval's length"
    text += "."
    if fit.removed:
        text += f" Mice that died in a trap or were removed ({fit.removed:,}) were censored then."
    if rates.resident_survival or rates.transient_share:
        text += " Transients were estimated from time since marking (Pradel et al. 1997)."
    if rates.recruitment:
        text += " Recruitment came from survival and reverse-time seniority (Pradel 1996)."
    if len(fit.models) > 1:
        text += f" Of {len(fit.models)} models, {fit.models[0].name} had the lowest AIC."
    if fit.best and fit.best.name != fit.models[0].name:
        text += f" The simplest within 2 AIC units, {fit.best.name}, was taken as best supported."
    text += f" {goodness_of_fit_sentence(fit)}"
    text += " Intervals of probabilities are from the profile likelihood"
    if any(fit.goodness_of_fit.inflation(transients=flag) > 1 for flag in (False, True)):
        text += ", with variances multiplied by ĉ where a model's tests rejected it"
    return text + "."


def _unusual_interval_text(fit: Survival) -> str:
    """Format the typical interval between sessions if it is outside 15 to 60 days, else "".

    Survival over such an interval is reported beside survival over 30 days.
    """
    days = fit.interval_days
    return f"{number(days)} days" if days and not 15 <= days <= 60 else ""
