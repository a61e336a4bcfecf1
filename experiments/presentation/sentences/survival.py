"""Describe survival and recruitment for the reports and for a paper's methods."""

from experiments.formatting import number
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import (
    clipped,
    is_unknown,
    p_value_text,
    share_text,
)
from experiments.trapping.population.survival.goodness_of_fit import (
    SIGNIFICANCE_LEVEL,
    ChiSquareTest,
    GoodnessOfFit,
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
MEANING = (
    "Survival is apparent: a mouse that leaves the grid counts as dead. Transients pass through, "
    "or live too far off the grid to be caught again, and the other mice are residents. Constant "
    "survival counts transients as dead. Recruits are born, or immigrate."
)
_GROUP_NAMES = {"positive": "seropositives", "negative": "seronegatives"}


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


def survival_sentence(fit: Survival) -> str:
    """Return the sentence of an answer that gives apparent survival, or "" if that is unknown.

    It comes from the best-supported model, unless that has more than two groups or lacks a rate. It
    is over 30 days, unless the sessions are so far from monthly that this would be extrapolated.
    """
    interval = _unusual_interval_text(fit)
    monthly = fit.interval_days is not None and not interval
    later = f"{interval or '30 days'} later" if fit.interval_days else "at the next session"
    stayed = f"were alive and still on the grid {later}"
    best = best_unless_constant(fit)
    rates = dict(best.monthly if monthly else best.per_interval) if best else {}
    rates.pop(OTHER, None)  # the mice in none of the groups
    shares = {k: share_text(rate) for k, rate in rates.items() if rate and not is_unknown(rate)}
    if best and 0 < len(shares) == len(rates) <= 2:
        mice = "resident mice" if best.transients else "marked mice"
        if len(shares) == 1:
            ((level, share),) = shares.items()
            whose = f" of known {best.varies_by}" if level == KNOWN else ""
            return f"An estimated {share} of {mice}{whose} {stayed}."
        levels = (f"{clipped(level_name(k, best.varies_by), 3)}, {shares[k]}" for k in shares)
        return f"The share of {mice} that {stayed} varied by {best.varies_by}: {'; '.join(levels)}."
    constant = (fit.monthly if monthly else fit.per_interval).survival
    if constant is None or is_unknown(constant):
        return ""
    varying = f", though this varied by {best.varies_by}" if best and len(rates) > 1 else ""
    return f"An estimated {share_text(constant)} of marked mice {stayed}{varying}."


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
    """Return sentences on the best-supported model, and on the differences between groups."""
    findings = []
    if best := best_unless_constant(fit):
        findings.append(
            f"The best-supported model is {best.name}. The model with constant survival and "
            f"capture, which many studies report, is {best.constant_delta_aic:,.1f} AIC units "
            "behind."
        )
    for factor, p_value in fit.differences.items():
        verdict = "differed" if p_value < SIGNIFICANCE_LEVEL else "did not clearly differ"
        findings.append(f"Apparent survival {verdict} by {factor} ({p_value_text(p_value)}).")
    return findings


def _goodness_of_fit_sentence(tests: GoodnessOfFit) -> str:
    """Report the goodness-of-fit tests of the survival model."""
    if not tests.overall.degrees:
        return "The histories were too sparse for a test of the model's fit."

    def test_text(test: ChiSquareTest) -> str:
        """Format one test's χ², degrees of freedom and P value."""
        if not test.degrees:
            return "too sparse to test"
        return f"χ² = {test.chi_square:,.1f} on {test.degrees:,} df, {p_value_text(test.p_value)}"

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
        f"model (Lebreton et al. 1992) from {fit.individuals:,} capture histories with "
        f"{fit.recaptures:,} recaptures between sessions"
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
    text += f" {_goodness_of_fit_sentence(fit.goodness_of_fit)}"
    text += " Intervals of probabilities came from the profile likelihood"
    if any(fit.goodness_of_fit.inflation(transients=flag) > 1 for flag in (False, True)):
        text += ", with variances multiplied by ĉ where a model's tests rejected it"
    return text + "."


def _unusual_interval_text(fit: Survival) -> str:
    """Format the typical interval between sessions if it is outside 15 to 60 days, else "".

    Survival over such an interval is reported beside survival over 30 days.
    """
    days = fit.interval_days
    return f"{number(days)} days" if days and not 15 <= days <= 60 else ""
