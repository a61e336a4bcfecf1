"""An analysis in words, for the console and for a notebook."""

from collections.abc import Iterator

from abm.formatting import fill, number
from abm.scenario.selectors import STATES
from mean_field.analysis.overview import AnalysisData
from mean_field.analysis.steady_states import Equilibrium
from mean_field.analysis.with_pairs import PairAnalysis

LABEL_WIDTH = 20


def headline(analysis: AnalysisData) -> str:
    parts = [f"R0 {_number(analysis.r0)}"]
    if analysis.r0_periodic is not None:
        parts.insert(0, f"periodic R0 {_number(analysis.r0_periodic)}")
    parts.append(f"critical capacity {_number(analysis.critical_capacity, _of_hosts(analysis))}")
    return f"{_title(analysis)}: {', '.join(parts)}"


def analysis_lines(analysis: AnalysisData) -> Iterator[str]:
    yield _title(analysis)
    yield from _aligned(analysis_rows(analysis))
    if analysis.pairs:
        yield f"With pairs, at scale {analysis.pairs.scale:g}"
        yield from _aligned(pair_rows(analysis))
        yield from _sigma_lines(analysis.pairs, _density_unit(analysis))


def analysis_rows(analysis: AnalysisData) -> dict[str, str]:
    density, speed = _density_unit(analysis), " m/day" * (analysis.units == "field")
    species = analysis.by_species
    rows = {"R0": _number(analysis.r0)}
    if analysis.r0_periodic is not None:
        days = " days" * (analysis.units == "field")
        period = f"with a period of {analysis.period:g}{days}"
        seasonal = f"{number(analysis.r0_periodic, 5)} (the threshold, {period})"
        rows = {"Periodic R0": seasonal, "R0, constant rates": rows["R0"]}
    rows |= {
        "Critical capacity": _number(analysis.critical_capacity, _of_hosts(analysis)),
        "Critical density": _number(analysis.critical_density, _of_hosts(analysis)),
    }
    for label, state in (("Disease-free", analysis.disease_free), ("Endemic", analysis.endemic)):
        rows[f"{label} state"] = _state(state, density)
    rows |= {
        "Population front": _number(analysis.front_speed["population"], speed),
        "Infection front": _number(analysis.front_speed["infection"], speed),
    }
    if sum(found["host"] for found in species.values()) > 1 and analysis.r0:
        rows["R0 within species"] = ", ".join(f"{n} {_number(s['r0'])}" for n, s in species.items())
    return rows


def pair_rows(analysis: AnalysisData) -> dict[str, str]:
    if (pairs := analysis.pairs) is None:
        return {}
    share = pairs.equilibrium and pairs.equilibrium.prevalence
    return {
        "Critical capacity": _number(pairs.critical_capacity, _of_hosts(analysis)),
        "Equilibrium": _state(pairs.equilibrium, _density_unit(analysis)),
        "Prevalence": "none" if share is None else f"{share:.1%}",
    }


def _sigma_lines(pairs: PairAnalysis, density: str) -> Iterator[str]:
    if pairs.by_sigma:
        sigma = "σ (m)" if density else "σ"
        yield f"  {sigma:>10}{'Prevalence':>12}{'Density':>10}{'Critical capacity':>19}"
    for row in pairs.by_sigma:
        sigma, prevalence, mice, critical = (
            absent if row[key] is None else fill(form, value=row[key])
            for key, form, absent in (
                ("sigma", "{value:.3g}", "no range"),
                ("prevalence", "{value:.1%}", "none"),
                ("density", "{value:.4g}", "none"),
                ("critical_capacity", "{value:.4g}", "none"),
            )
        )
        remarks = ["as given"] * (row["factor"] == 1) + row["warnings"]
        remark = ", ".join(remarks).replace("_", " ")
        yield f"  {sigma:>10}{prevalence:>12}{mice:>10}{critical:>19}  {remark}".rstrip()


def _number(value: float | None, unit: str = "") -> str:
    return "none" if value is None else f"{number(value, 5)}{unit}"


def _state(state: Equilibrium | None, unit: str) -> str:
    """Give each species a line of its own, hosts first."""
    if state is None:
        return "none"
    lines = []
    for species, found in state.by_species.items():
        parts = [f"{name} {_number(found[name])}" for name in STATES if found[name]]
        line = ", ".join(parts) + unit if parts else "no mice"
        if declared := [name for name in state.by_state if name not in STATES and found[name]]:
            line += ", of which " + ", ".join(f"{name} {_number(found[name])}" for name in declared)
        if len(state.by_species) > 1:
            share = f"; prevalence {found['prevalence']:.1%}" if found["prevalence"] else ""
            line = f"{species}: {line}{share}"
        lines.append(line)
    verdict = {True: "stable", False: "unstable", None: "stability undecided"}[state.stable]
    lines[0] += (f"; virus {number(state.virus, 5)}" if state.virus else "") + f" ({verdict})"
    return "\n".join(lines)


def _title(analysis: AnalysisData) -> str:
    return analysis.name + ("" if analysis.at is None else f", as at time {analysis.at:g}")


def _density_unit(analysis: AnalysisData) -> str:
    return " mice/ha" * (analysis.units == "field")


def _of_hosts(analysis: AnalysisData) -> str:
    """Return the unit of the hosts' density."""
    hosts = ", ".join(name for name, found in analysis.by_species.items() if found["host"])
    return _density_unit(analysis) + f" of {hosts}" * (len(analysis.by_species) > 1)


def _aligned(rows: dict[str, str]) -> Iterator[str]:
    for label, value in rows.items():
        yield f"  {label:<{LABEL_WIDTH}}" + value.replace("\n", "\n" + " " * (2 + LABEL_WIDTH))
