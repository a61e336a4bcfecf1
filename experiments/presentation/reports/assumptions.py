"""The section of a study's report that lists every input, and whether it is fitted or assumed."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from abm.scenario.classes import as_table
from abm.scenario.loading import SIGMA_VARIATION
from abm.scenario.model import build_model
from abm.scenario.schema import to_data
from abm.scenario.variation import variation_of
from experiments.calibration import keys
from experiments.calibration.default_priors import DISPERSAL, MALE_CONTACT
from experiments.formatting import number
from experiments.presentation.reports.page import Block, Listing, Section, TableBlock
from experiments.presentation.sentences.calibration import parameter_text
from experiments.studies.contact_tuning import Origin
from experiments.studies.result import StudyData
from experiments.studies.variants import assumed_movement, not_overridden
from experiments.trapping.movement.scenario_table import PARAMETERS

Row = tuple[str, str, str]  # quantity, value as simulated, source of the value

LABELS = {
    "home_sigma": "Home range σ (m)",
    "diffusion": "Diffusion D (m²/day)",
    "home_drift": "Home drift (m²/day)",
    "capacity": "Capacity (mice/ha)",
    "birth_rate": "Births (per breeding adult and day)",
    "death_rate": "Density-independent mortality (per day)",
    "maturation_rate": "Maturation (per day)",
    "transient_fraction": "New adults that never settle",
    "immigration_rate": "Immigration (per ha and day)",
    "types": "Lifelong types (shares at birth)",
    "variation": "Variation among mice (CV)",
    "emigration_rate": "Emigration (per day)",
    "crowded_emigration_rate": "Further emigration at the capacity (per day)",
    "settlement_rate": "Settlement of transients (per day)",
    "settlement_crowding": "Effect of residents on settlement",
    "onset_rate": "Onset (per day)",
    "recovery_rate": "Recovery (per day)",
    "import_rate": "Infection from outside (per day)",
    "vertical_transmission": "Infection from the mother",
}


def assumptions_section(study: StudyData) -> Section:
    """Build the section "Fitted and assumed": a table of the inputs, with assumed ones last."""
    rows = _movement_rows(study) + _calibrated_rows(study) + _contact_rows(study)
    rows += _life_history_rows(study) + _landscape_rows(study)
    rows.sort(key=lambda row: row[2].startswith("Assumed"))
    given = (
        "The fit gives the movement of mice that stay among the traps, and the calibration gives "
        "the rates that are identifiable from the survey."
        if study.calibration.rates
        else "The data give the movement of mice that stay among the traps. They are not used for "
        "mice that leave, or for the contact rate."
    )
    blocks: list[Block] = [
        f"{given} All else comes from the base scenario, {study.base.name}: change it with --set "
        "or --base. The intervals do not allow for error in what is assumed.",
        TableBlock(pd.DataFrame(rows, columns=["Quantity", "As simulated", "Source"])),
    ]
    if study.fit.density is not None and not study.calibration.rates:
        blocks.append(
            f"For comparison, the traps give a naive density of {number(study.fit.density)} mice "
            "per hectare, which misses those never caught. In the fitted scenario the agents reach "
            f"{number(study.outcomes[0].estimates['density'].estimate)}."
        )
    if others := study.compared[1:]:
        changes = [(each.name, changes_text(each.variant.changes)) for each in others]
        blocks.append(TableBlock(pd.DataFrame(changes, columns=["Scenario", "Changed values"])))
    settings = study.outcomes[0].endemic_run.to_toml()
    return Section("Fitted and assumed", [*blocks, Listing("The whole fitted scenario", settings)])


def changes_text(changes: Mapping[str, Any]) -> str:
    """Format changes to a scenario as "key: value", separated by full stops."""
    return ". ".join(f"{key}: {_format(value)}" for key, value in changes.items())


def _format(value: Any) -> str:
    """Format a scenario's value, which may be a number or a table by class of mouse."""
    if isinstance(value, dict) and set(value) != {"default"}:
        named = sorted(value.items(), key=lambda entry: entry[0] == "default")
        return "; ".join(
            f"{'others' if key == 'default' else key.replace('->', '→')} {_format(entry)}"
            for key, entry in named
        )
    value = value["default"] if isinstance(value, dict) else value
    if isinstance(value, float):
        return number(value) if math.isfinite(value) else "unlimited"
    return str(value)


def _is_estimated(study: StudyData, key: str) -> bool:
    """Return whether the study's calibration estimated the scenario key."""
    rates = study.calibration.rates
    return rates is not None and key in rates.parameters


def _calibrated_rows(study: StudyData) -> list[Row]:
    """Return a table row for each calibrated parameter that the simulations use."""
    if not (rates := study.calibration.rates):
        return []
    is_tuned = study.calibration.origin is Origin.ASSUMED
    return [
        (parameter.prior.label, parameter_text(rates, key), "Calibrated")
        if parameter.identified or parameter.edge
        else (parameter.prior.label, "drawn, largely from its prior", "Not identifiable")
        for key, parameter in rates.parameters.items()
        if not (keys.is_of_traps(key) or (is_tuned and key.startswith(keys.CONTACT)))
    ]


def _movement_rows(study: StudyData) -> list[Row]:
    """Return table rows for σ, D and home drift: as fitted, and as assumed for mice that leave."""
    fit, assumed, rows = study.fit, assumed_movement(study.base), []
    simulated, rates = study.outcomes[0].endemic_run, study.calibration.rates
    source = "Fitted" if fit.settings else "Typed in"
    sources = dict.fromkeys(PARAMETERS, source)
    if fit.pooled.diffusion.unbounded:
        bounded = math.isfinite(fit.pooled.diffusion.low)
        sources["diffusion"] = f"{source}: a lower bound" if bounded else "Assumed: no bound"
    if fit.pooled.drift_held:
        sources["home_drift"] = "Assumed: not fitted"
    for name in ("home_sigma", "diffusion", "home_drift"):
        in_force = not_overridden(as_table(getattr(simulated.movement, name)), assumed[name])
        if rates and keys.is_held(f"movement.{name}", rates.template.held):
            sources[name] = "Assumed: given"
        if not _is_estimated(study, f"movement.{name}"):
            rows.append((LABELS[name], _format(in_force), sources[name]))
        if name == "home_drift" and _is_estimated(study, DISPERSAL):
            assumed[name].pop("subadult", None)
        if any(assumed[name].values()):
            fitted = {} if rates else as_table(fit.movement[name])
            unused = {key: value for key, value in fitted.items() if key not in in_force}
            instead = f" (fitted for those that stayed: {_format(unused)})" if unused else ""
            rows.append((LABELS[name], _format(assumed[name]) + instead, "Assumed"))
    cv, given = (variation_of(s.population).get(keys.HOME_SIGMA) for s in (simulated, study.base))
    if cv and not given and not _is_estimated(study, SIGMA_VARIATION):
        rows.insert(
            1, ("Variation in σ among mice (CV)", f"{_format(cv)}; each σ is a mean", source)
        )
    return rows


def _contact_rows(study: StudyData) -> list[Row]:
    """Return table rows for the uncalibrated transmission rates and the course of infection."""
    infection = study.outcomes[0].endemic_run.infection
    assert infection
    rows, origin, contact = [], study.calibration.origin, _format(infection.contact_rate)
    if origin is Origin.ASSUMED:
        ratios = "calibrated" if _is_estimated(study, MALE_CONTACT) else "assumed"
        rows.append(("Contact (ha/day)", contact, f"Tuned; ratios {ratios}"))
        rows.append(("Target prevalence", f"{study.calibration.target:.1%}", "Assumed"))
    elif origin is Origin.CONTACT:
        rows.append(("Contact (ha/day)", contact, "Assumed: given"))
    if reservoir := infection.environment:
        source = "Tuned with contact" if origin is Origin.ASSUMED else "Assumed"
        rows.append(("Uptake of virus", _format(reservoir.uptake_rate), source))
        rows.append(("Shedding (per day)", _format(reservoir.shedding_rate), "Assumed"))
        rows.append(("Decay of virus (per day)", _format(reservoir.decay_rate), "Assumed"))
    if infection.contact_exponent != 1:
        rows.append(("Contact exponent", _format(infection.contact_exponent), "Assumed"))
    for transition in infection.transitions:
        label = f"From {transition.origin} to {transition.to} (per day)"
        rows.append((label, _format(transition.rate), "Assumed"))
    if infection.recovery_rate is None and not infection.transitions:
        rows.append(("Infection", "lasts for life", "Assumed"))
    return rows


def _life_history_rows(study: StudyData) -> list[Row]:
    """Return a table row for each non-zero rate that is taken from the base scenario."""
    data = to_data(study.base)
    for name in list(cvs := data["population"].get("variation", {})):
        if _is_estimated(study, f"population.variation.{name}"):
            del cvs[name]
    return [
        (LABELS[key], _format(value), "Assumed")
        for table in ("population", "dispersal", "infection")
        for key, value in data.get(table, {}).items()
        if key in LABELS and value and not _is_estimated(study, f"{table}.{key}")
    ]


def _landscape_rows(study: StudyData) -> list[Row]:
    """Return table rows for the landscape, capacity, initial focus, forcing and scale."""
    base, model = study.base, build_model(study.outcomes[0].focus_run)
    land, endemic_land = model.landscape, build_model(study.outcomes[0].endemic_run).landscape
    height, width = (number(cells * land.cell_size) for cells in endemic_land.shape)
    edges = "periodic" if land.periodic else "with walls"
    if study.open_land:
        edges += f", or for a focus a periodic band {number(land.shape[0] * land.cell_size)} m wide"
    capacity = land.total(land.capacity[model.hosts].sum(0)) / land.habitat_cells
    focus = land.total(model.start.infected) * land.cell_area
    rows = {
        "Landscape": f"{width} m × {height} m, {edges}; mice meet and compete within cells of "
        f"{number(land.cell_size)} m",
    }
    if not _is_estimated(study, keys.CAPACITY):
        varies = land.capacity[0].size > 1
        rows[LABELS["capacity"]] = f"{number(capacity)} on average" if varies else number(capacity)
    if land.preference is not None:
        liked = land.preference[land.preference > 0]
        rows["Habitat preference"] = f"{number(liked.min())} to {number(liked.max())}"
    rows["Focus"] = f"{number(focus)} ha, with a prevalence of {_format(base.initial.prevalence)}"
    for name, entries in (("forcing", base.forcing), ("interventions", base.interventions)):
        if entries:
            rows[f"Entries of {name}"] = str(len(entries))
    if base.run.scale != 1:
        rows["Simulated mice for each real one"] = f"{base.run.scale:g}"
    return [(name, text, "Assumed") for name, text in rows.items()]
