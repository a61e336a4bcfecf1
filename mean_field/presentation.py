"""The public `analyze` and `Analysis`, and the text of an analysis for consoles and notebooks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from abm.display.displayed import Displayed, Figures, Overview
from abm.formatting import number
from abm.notes import is_wording_of, rank_notes
from abm.scenario.loading import Source
from abm.scenario.model import Model
from abm.scenario.schema import STATES
from mean_field.analysis.equilibrium_summary import Equilibrium
from mean_field.analysis.over_draws import OverDraws
from mean_field.analysis.overview import AnalysisData, analyze_equations
from mean_field.analysis.with_pairs import PairAnalysis
from mean_field.notes import MeanFieldNote

LABEL_WIDTH = 20


@dataclass(frozen=True, repr=False)
class Analysis(AnalysisData, Displayed):
    """The results of `analyze`. A value that is not defined is None.

    Attributes:
        name: The scenario's name.
        units: The scenario's units.
        at: The time at which the forcing was frozen; None if it was left out.
        r0: The basic reproduction number, at constant rates.
        critical_capacity: The hosts' mean carrying capacity in force at which R0 is 1, if it
            changes everywhere in proportion, and that of other species stays.
        critical_factor: The factor on the hosts' capacity that gives the critical capacity.
        critical_density: The mean density of hosts at that capacity.
        equilibrium: Where the scenario settles if it has any infection: `endemic` if that can
            last, or else `disease_free`.
        disease_free: The equilibrium without infection.
        endemic: The equilibrium with infection.
        front_speed: The speed of the `population` into empty land, and of the `infection` into a
            disease-free population.
        notes: Warnings, in words.
        r0_periodic: R0 under the forcing and the interventions, where they repeat. It is then
            this, and not `r0`, that must be above 1 for an infection to invade.
        period: The time after which they repeat.
        by_species: For each species, hosts first: whether it is a `host`, the `r0` among its mice,
            its `capacity` and `critical_capacity`, and its part of the `equilibrium`.
        pairs: The equilibrium and the critical capacity with the pair correction, if requested.
        posterior: With a posterior, `r0`, `r0_periodic`, `critical_capacity` and `critical_density`
            over its `draws`. Each has a median `estimate`, a 95% interval from `low` to `high`, and
            the `values` of the draws. It also has `probability_r0_above_1` and
            `probability_r0_periodic_above_1`. All other attributes are at the posterior's medians.
    """

    def _headline(self) -> str:
        """Return the one-line summary that is shown as the `repr`: R0 and the critical capacity."""
        parts = [f"R0 {_format_number(self.r0)}"]
        if self.r0_periodic is not None:
            parts.insert(0, f"periodic R0 {_format_number(self.r0_periodic)}")
        critical = _format_number(self.critical_capacity, _host_density_unit(self))
        return f"{_title(self)}: {', '.join(parts)}, critical capacity {critical}"

    def _overview(self) -> Overview:
        """Return the answer, the table of results and the notes, for a notebook."""
        rows = analysis_rows(self) | {f"{k}, with pairs": v for k, v in pair_rows(self).items()}
        rows |= {f"{k}, posterior (95%)": v for k, v in posterior_rows(self).items()}
        table = pd.DataFrame(rows.items(), columns=["Quantity", "Value"])
        answer = [" ".join(sentences) for sentences in analysis_answer(self)]
        return Overview(table.replace("\n", ". ", regex=True), answer, self.notes)

    def _figures(self) -> Figures:
        """Return the figure of the analysis, with its name."""
        from mean_field.figure import analysis_figure

        return [("analysis", analysis_figure(self))]


def analyze(scenario: Source | Model, *, at: float | None = None, pairs: bool = False) -> Analysis:
    """Return R0, the critical capacity, the equilibria with their stability, and front speeds.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.
        pairs: Whether to add the equilibrium and the critical capacity with the pair correction,
            at `run.scale` and against σ. It needs uniform land.
    """
    return Analysis(**vars(analyze_equations(scenario, at, pairs)))


def analysis_answer(analysis: AnalysisData) -> tuple[list[str], list[str]]:
    """Return sentences on whether the infection can persist, and on how far to trust that."""
    pairs, unit = analysis.pairs, _density_unit(analysis)
    condition = "" if analysis.r0_periodic is None else "at constant rates "
    conclusion = [_invasion_sentence(analysis)]
    if pairs and pairs.equilibrium:
        conclusion.append(
            f"With the pair correction, {condition}{_settling_clause(pairs.equilibrium, unit)}"
        )
        if pairs.equilibrium.prevalence is not None and analysis.endemic:
            conclusion[-1] += f" ({analysis.endemic.prevalence or 0:.1%} without the correction)"
    elif (state := analysis.equilibrium) and state.stable is not False:
        opening = "The pair correction found no steady state, but without it " if pairs else ""
        conclusion.append(f"{opening}{condition}{_settling_clause(state, unit)}")
    if analysis.critical_capacity:
        critical = number(analysis.critical_capacity) + unit
        if pairs and pairs.critical_capacity:
            critical = f"{number(pairs.critical_capacity)}{unit} ({critical} uncorrected)"
        elif pairs:
            critical += " (uncorrected)"
        conclusion.append(f"{condition}the hosts' critical carrying capacity is {critical}")

    trust = rank_notes(analysis.notes).caveats[:1]
    if analysis.at is not None:
        trust.append(f"The forcing and interventions are held as at time {analysis.at:g}.")
    elif any(is_wording_of(note, MeanFieldNote.FORCING_LEFT_OUT) for note in analysis.notes):
        trust.append("The scenario's forcing and interventions are left out; --at includes them.")
    trust.append(
        "The pair correction allows roughly for clustering, but not for extinction by chance."
        if pairs
        else "These equations describe very many mice. A small population can lose the infection "
        "by chance, and mice that stay near home spread it less."
    )
    trust.append("`hantasim compare` tests that by simulation.")
    if analysis.posterior:
        trust.append("Values without an interval are for the posterior's medians.")
    else:
        trust.append("The scenario's rates are taken as exact.")
    return [f"{text[0].upper()}{text[1:]}." for text in conclusion], trust


def _invasion_sentence(analysis: AnalysisData) -> str:
    """Say whether the infection can spread: by R0, unless the pair correction overrules that."""
    drawn, pairs, is_periodic = analysis.posterior, analysis.pairs, analysis.r0_periodic is not None
    r0 = analysis.r0_periodic if is_periodic else analysis.r0
    name = "the periodic R0" if is_periodic else "R0"
    if drawn and (draws := drawn.r0_periodic or drawn.r0):
        low, high, name = draws.low, draws.high, "the periodic R0" if drawn.r0_periodic else "R0"
        evidence = (
            f"{name} is {_format_interval(draws)}, and exceeds the threshold of 1 in "
            f"{draws.share_above_1():.0%} of the posterior's draws"
        )
    elif r0 is None:
        return "R0 is not defined, as there is no infection or no steady state to invade"
    else:
        low, high, value = r0, r0, number(r0, 5 if abs(r0 - 1) < 0.01 else 3)
        evidence = f"{name} is {value}, {'above' if r0 > 1 else 'not above'} the threshold of 1"
    if high <= 1:
        return f"The infection cannot sustain itself: {evidence}"
    if pairs and (pairs.critical_factor or 0) > 1:
        return (
            "With the pair correction, the capacity is too low to sustain the infection"
            f"{' at constant rates' if is_periodic else ''}, although without it {evidence}"
        )
    verdict = "can spread" if low > 1 else "may or may not be able to spread"
    return f"The infection {verdict}: {'without the pair correction, ' if pairs else ''}{evidence}"


def _settling_clause(state: Equilibrium, unit: str) -> str:
    """Say at what density and prevalence the mice settle."""
    density = number(sum(getattr(state, each) for each in STATES))
    text = f"the mice settle at a total density of {density}{unit}"
    if state.prevalence is None:
        return text
    share = f"{state.prevalence:.1%}" if state.prevalence else "none"
    return f"{text}, and {share} of the hosts are infectious"


def analysis_lines(analysis: AnalysisData) -> Iterator[str]:
    """Yield the lines that the console prints for an analysis."""
    yield _title(analysis)
    if analysis.posterior and (rows := posterior_rows(analysis)):
        yield f"Over {analysis.posterior.draws:,} posterior draws: the median and 95% interval"
        yield from _aligned(rows)
        yield "At the medians of the parameters"
    yield from _aligned(analysis_rows(analysis))
    if analysis.pairs:
        yield f"With pairs, at scale {analysis.pairs.scale:g}"
        yield from _aligned(pair_rows(analysis))
        yield from _sigma_lines(analysis.pairs, _density_unit(analysis))


def analysis_rows(analysis: AnalysisData) -> dict[str, str]:
    """Return the results of an analysis as text, by the label of each row."""
    density, speed = _density_unit(analysis), " m/day" if analysis.units == "field" else ""
    species, hosts = analysis.by_species, _host_density_unit(analysis)
    rows = {"R0": _format_number(analysis.r0)}
    if analysis.r0_periodic is not None:
        days = " days" if analysis.units == "field" else ""
        period = f"with a period of {analysis.period:g}{days}"
        seasonal = f"{number(analysis.r0_periodic, 5)} (the threshold, {period})"
        rows = {"Periodic R0": seasonal, "R0, constant rates": rows["R0"]}
    rows |= {
        "Critical capacity": _format_number(analysis.critical_capacity, hosts),
        "Critical density": _format_number(analysis.critical_density, hosts),
        "Disease-free state": _format_equilibrium(analysis.disease_free, density),
        "Endemic state": _format_equilibrium(analysis.endemic, density),
        "Population front": _format_number(analysis.front_speed["population"], speed),
        "Infection front": _format_number(analysis.front_speed["infection"], speed),
    }
    if sum(values["host"] for values in species.values()) > 1 and analysis.r0:
        within = (f"{name} {_format_number(values['r0'])}" for name, values in species.items())
        rows["R0 within species"] = ", ".join(within)
    return rows


def posterior_rows(analysis: AnalysisData) -> dict[str, str]:
    """Return the thresholds over a posterior as text by label; empty without a posterior."""
    if (drawn := analysis.posterior) is None:
        return {}
    rows, unit = {}, _density_unit(analysis)
    constant = "R0, constant rates" if drawn.r0_periodic else "R0"
    for label, r0 in (("Periodic R0", drawn.r0_periodic), (constant, drawn.r0)):
        if r0:
            rows[label] = f"{_format_interval(r0)}; above 1 in {r0.share_above_1():.1%} of draws"
    for name, critical in (
        ("capacity", drawn.critical_capacity),
        ("density", drawn.critical_density),
    ):
        if critical:
            rows[f"Critical {name}"] = _format_interval(critical, unit)
    return rows


def _format_interval(drawn: OverDraws, unit: str = "") -> str:
    """Format a median with its unit, and its 95% interval."""
    middle, low, high = (
        "infinite" if value == math.inf else number(value)
        for value in (drawn.estimate, drawn.low, drawn.high)
    )
    return f"{middle}{unit if drawn.estimate < math.inf else ''} ({low} to {high})"


def pair_rows(analysis: AnalysisData) -> dict[str, str]:
    """Return the results with the pair correction as text by label; empty without them."""
    if (pairs := analysis.pairs) is None:
        return {}
    share = pairs.equilibrium and pairs.equilibrium.prevalence
    return {
        "Critical capacity": _format_number(pairs.critical_capacity, _host_density_unit(analysis)),
        "Equilibrium": _format_equilibrium(pairs.equilibrium, _density_unit(analysis)),
        "Prevalence": "none" if share is None else f"{share:.1%}",
    }


def _sigma_lines(pairs: PairAnalysis, density: str) -> Iterator[str]:
    """Yield the text table of prevalence, density and critical capacity against σ."""
    if pairs.by_sigma:
        sigma = "σ (m)" if density else "σ"
        yield f"  {sigma:>10}{'Prevalence':>12}{'Density':>10}{'Critical capacity':>19}"
    for row in pairs.by_sigma:
        sigma = "no range" if row["sigma"] is None else number(row["sigma"], keep_whole=True)
        prevalence = "none" if row["prevalence"] is None else f"{row['prevalence']:.1%}"
        mice, critical = (
            "none" if value is None else number(value, 4, keep_whole=True)
            for value in (row["density"], row["critical_capacity"])
        )
        remarks = ["as given", *row["warnings"]] if row["factor"] == 1 else row["warnings"]
        remark = ", ".join(remarks).replace("_", " ")
        yield f"  {sigma:>10}{prevalence:>12}{mice:>10}{critical:>19}  {remark}".rstrip()


def _format_number(value: float | None, unit: str = "") -> str:
    """Format a number to five digits with its unit, or as "none"."""
    return "none" if value is None else f"{number(value, 5)}{unit}"


def _format_equilibrium(state: Equilibrium | None, unit: str) -> str:
    """Format a steady state's densities and stability, with one line for each species or type."""
    if state is None:
        return "none"
    lines = []
    for species, values in state.by_species.items():
        texts = {name: f"{name} {_format_number(value)}" for name, value in values.items() if value}
        parts = [texts[name] for name in STATES if name in texts]
        line = ", ".join(parts) + unit if parts else "no mice"
        if declared := [texts[name] for name in state.by_state if name in texts.keys() - STATES]:
            line += f", of which {', '.join(declared)}"
        if len(state.by_species) > 1:
            share = f"; prevalence {values['prevalence']:.1%}" if values["prevalence"] else ""
            line = f"{species}: {line}{share}"
        lines.append(line)
    verdict = {True: "stable", False: "unstable", None: "stability undecided"}[state.stable]
    lines[0] += (f"; virus {number(state.virus, 5)}" if state.virus else "") + f" ({verdict})"
    for name, values in state.by_type.items():
        density = number(sum(values[key] or 0 for key in STATES), 5)
        share = f"; prevalence {values['prevalence']:.1%}" if values["prevalence"] else ""
        lines.append(f"type {name}: density {density}{unit}{share}")
    return "\n".join(lines)


def _title(analysis: AnalysisData) -> str:
    """Return the scenario's name, with the time at which its forcing was frozen."""
    return analysis.name + ("" if analysis.at is None else f", as at time {analysis.at:g}")


def _density_unit(analysis: AnalysisData) -> str:
    """Return the unit of density with a leading space, or "" for a dimensionless scenario."""
    return " mice/ha" if analysis.units == "field" else ""


def _host_density_unit(analysis: AnalysisData) -> str:
    """Return the unit of density, naming the hosts if there are several species."""
    hosts = ", ".join(name for name, values in analysis.by_species.items() if values["host"])
    return _density_unit(analysis) + (f" of {hosts}" if len(analysis.by_species) > 1 else "")


def _aligned(rows: dict[str, str]) -> Iterator[str]:
    """Yield each label and its value as an indented line, with the values in one column."""
    for label, value in rows.items():
        yield f"  {label:<{LABEL_WIDTH}}" + value.replace("\n", "\n" + " " * (2 + LABEL_WIDTH))
