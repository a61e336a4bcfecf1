"""A calibration in words. A number that the data did not settle is never given as a finding."""

import datetime
import textwrap
from collections.abc import Iterator

from experiments.calibration import choosing, keys
from experiments.calibration.checks import Check
from experiments.calibration.inference.marginals import Parameter
from experiments.calibration.result import CalibrationData
from experiments.formatting import number

UNITS = {
    keys.CAPACITY: "mice/ha",
    choosing.BIRTHS: "young a day",
    choosing.DISPERSAL: "m²/day",
    keys.CONTACT: "ha/day",
    choosing.MALE_CONTACT: "ha/day",
}
ASSUMED = {
    "population.death_rate": "the death rate without crowding",
    "population.maturation_rate": "maturation",
    "space.cell_size": "the size of a cell",
    keys.CAPACITY: "the capacity",
    choosing.BIRTHS: "births",
    choosing.DISPERSAL: "dispersal",
    choosing.TRANSIENTS: "the share of transients",
    keys.CONTACT: "the contact rate",
}
MOST_MISSES_TOLD = 4


def calibration_findings(result: CalibrationData) -> list[str]:
    """Return first how like the real survey the simulated ones are, and then what was learnt."""
    return [*likeness(result), *_settled(result), *_unsettled(result), *_assumed(result)]


def likeness(result: CalibrationData) -> Iterator[str]:
    checks, missed = result.checks, result.missed
    inside = f"{sum(check.within for check in checks.values())} of {len(checks)} statistics"
    if missed:
        told = "; ".join(f"{_lower(c.label)}, {check_text(c)}" for c in missed[:MOST_MISSES_TOLD])
        more = len(missed) - MOST_MISSES_TOLD
        yield (
            f"The model cannot look like these data in every way. It misses: {told}"
            f"{f'; and {more} more' * (more > 0)}. In all, {inside} lie in their 95% bands. The "
            "intervals below do not hold the error of the model itself."
        )
    else:
        yield (
            f"The simulated surveys look like the real one: {inside} lie in their 95% bands, and "
            "none is far outside."
        )
    named = {"density": "density", "monthly_survival": "apparent survival over 30 days"}
    if told := "; ".join(f"{w} {check_text(checks[n])}" for n, w in named.items() if n in checks):
        yield f"By the usual estimators, which were not fitted: {told}."


def check_text(check: Check) -> str:
    observed, simulated, low, high = check_numbers(check)
    return f"{observed} against {simulated} ({low} to {high}) simulated"


def check_numbers(check: Check) -> list[str]:
    """Return the observed value, the simulated one, and the ends of the band."""
    values = (check.observed, check.simulated, check.low, check.high)
    if check.unit == "%":
        return [f"{value:.0%}" if value >= 0.095 else f"{value:.1%}" for value in values]
    if check.unit == "day":
        return [_day_of_year(datetime.date(2001, 1, 1), value) for value in values]
    observed, *others = map(number, values)
    return [f"{observed} {check.unit}".strip(), *others]


def value_text(result: CalibrationData, key: str) -> str:
    """Return the estimate and its interval; or the bound, or nothing, if the data give no more."""
    found = result.parameters[key]
    if not found.identified and not found.edge:
        return "not settled"
    values, unit = (found.estimate, found.low, found.high), UNITS.get(key, "")
    if found.ratio:
        whole = result.parameters[found.prior.relative_to or key].prior.label
        values, unit = found.ratio, f"times the {_lower(whole)}"
    origin = keys.value_at(result.template.tables, key.removesuffix("peak") + "origin_date")
    if key.endswith(".peak") and origin and found.prior.label != key:
        estimate, low, high = (_day_of_year(origin, value) for value in values)
    else:
        estimate, low, high = map(number, values)
    unit = " days" if key.endswith(".lag") else f" {unit}".rstrip()
    if found.edge:
        return f"at most {high}{unit}" if found.edge == "low" else f"at least {low}{unit}"
    return f"{estimate}{unit} ({low} to {high})"


def prior_text(found: Parameter) -> str:
    prior = found.prior
    ratio, scale = "× " * bool(prior.relative_to), ", log" * prior.logarithmic
    return f"{ratio}{number(prior.low)} to {number(prior.high)}{scale}"


def _settled(result: CalibrationData) -> Iterator[str]:
    for key, found in result.parameters.items():
        if found.identified:
            yield f"{found.prior.label}: {value_text(result, key)}.{_sites(result, key)}"


def _sites(result: CalibrationData, key: str) -> str:
    if key != keys.CAPACITY or result.sites is None:
        return ""
    if not result.sites["differs"].any():
        return " No site clearly differs from that mean."
    least, most = (result.sites.loc[result.sites["capacity"].agg(f)] for f in ("idxmin", "idxmax"))
    return (
        f" That is the mean of sites that differ, from about {least['capacity']:.2g} at "
        f"{least['site']} to {number(float(f'''{most['capacity']:.2g}'''))} at {most['site']}."
    )


def _unsettled(result: CalibrationData) -> Iterator[str]:
    labels = {key: _lower(found.prior.label) for key, found in result.parameters.items()}
    if bounded := [key for key, found in result.parameters.items() if found.edge]:
        told = "; ".join(f"{labels[key]}, {value_text(result, key)}" for key in bounded)
        yield f"Only bounded, as the posterior reaches an end of its prior range: {told}."
    if loose := [
        k for k, found in result.parameters.items() if not (found.identified or found.edge)
    ]:
        yield (
            f"The data did not settle: {'; '.join(labels[key] for key in loose)}. The other "
            "intervals allow for any value that these may have."
        )


def _assumed(result: CalibrationData) -> Iterator[str]:
    tables = result.template.tables
    words = [
        w for k, w in ASSUMED.items() if k not in result.parameters and keys.number_at(tables, k)
    ]
    words += ["movement"] * (result.fit is None)
    untested = result.outline.prevalence is None and "infection" in tables
    why = " With no serology, nothing here bears on the infection." * untested
    if words:
        yield f"Assumed, and not estimated: {', '.join(words)}.{why}"


def scenario_comments(result: CalibrationData, *, traps: bool = False) -> str:
    """Return the head of a scenario's file, which says where each of its numbers is from."""
    kind = "simulated data: " * bool(result.fit and result.fit.simulated)
    movement = " The movement of residents is that of the fit." * bool(result.fit)
    paragraphs = [
        f"Calibrated to {kind}{result.outline.source}. Each value listed here is a posterior "
        f"median, with its 95% interval.{movement} All others are assumed. To run with the "
        "uncertainty, add --posterior and this folder.",
        *[next(likeness(result))] * bool(result.missed),
    ]
    lines = [line for text in paragraphs for line in (*_wrapped(text), "")]
    for key, found in result.parameters.items():
        caution = "" if found.identified else "; the value below only lets the file run"
        if traps or not key.startswith("trapping."):
            lines += _wrapped(f"{key}: {value_text(result, key)}{caution}")
    return "".join(f"# {line}".rstrip() + "\n" for line in lines) + "\n"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap("".join(c if c.isprintable() else " " for c in text), 98)


def _day_of_year(start: datetime.date, days: float) -> str:
    date = start + datetime.timedelta(days=days % 365)
    return f"{date.day} {date:%b}"


def _lower(label: str) -> str:
    return label[:1].lower() + label[1:]
