"""The classes that a stored result may hold. Opening a file constructs nothing else.

The names of these classes and of their fields are part of the file format. A class can be moved
freely, and can be renamed if it keeps its stored name here. A new field needs a default.
"""

import inspect
from functools import cache
from importlib import import_module
from typing import Any

# The classes of each module of `experiments`. "Stored=Class" stores a class under another name.
_BY_MODULE = {
    "calibration.checks": "PredictiveCheck=Check",
    "calibration.inference.priors": "Parameter Prior",
    "calibration.keys": "Template",
    "calibration.observation.statistics": "SurveyOutline Visits",
    "commands.calibrate": "Calibration",
    "commands.compare": "Baseline Comparison",
    "commands.fit": "Fit MovementFit",
    "commands.forecast": "Forecast",
    "commands.inspection": "Inspection",
    "commands.reproduce": "Finding Reproduction",
    "commands.study": "Study",
    "commands.sweep": "Sweep",
    "forecasting.model.climate": "ClimateIndex",
    "forecasting.model.plot": "PlotSettings",
    "forecasting.result": "EstimatedRates",
    "forecasting.series": "Detection SiteSeries",
    "intervals": "Interval",
    "papers.checks": "PublishedCheck=Check",
    "papers.result": "Curve MapPanel Panel Published",
    "studies.contact_tuning": "ContactTuning Origin TuningTrial=Trial",
    "studies.equations": "PairCorrection",
    "studies.measures": "Measures Spread",
    "studies.result": "Outcome",
    "studies.sensitivity": "Assumption DieOut Shift",
    "studies.variants": "Variant",
    "survey_design": "Goal",
    "trapping.layouts": "TrapLayout=Layout",
    "trapping.movement.estimation": "MovementEstimates",
    "trapping.movement.groups": "GroupFit",
    "trapping.movement.habitat": "HabitatPreference",
    "trapping.movement.sigma_trends": "SigmaTrend",
    "trapping.movement.statistics": "RecaptureStatistics",
    "trapping.movement.variation": "RangeVariation WalkMixtures",
    "trapping.movement.walk": "SearchSpace Walk",
    "trapping.population.density.histories": "ClosedPeriod SpatialHistories",
    "trapping.population.density.result": "DensityFit DetectionModel SexEstimates",
    "trapping.population.estimation": "Population",
    "trapping.population.life_history": "Breeding LifeHistory Season StageDuration",
    "trapping.population.survival.goodness_of_fit": "ChiSquareTest GoodnessOfFit",
    "trapping.population.survival.result": "BestModel GroupSurvival RankedModel Rates Survival",
    "trapping.readers.histories.records": "EncounterHistories",
    "trapping.serology": "Incidence Prevalence Serology",
    "trapping.sessions": "TrappingSession",
    "trapping.survey": "Survey UnmatchedTests",
    "zones": "Effect PlaceEstimates",
}
PLACES = {
    entry.partition("=")[0]: (f"experiments.{module}", entry.rpartition("=")[2])
    for module, entries in _BY_MODULE.items()
    for entry in entries.split()
}
_STORED_NAMES = {place: name for name, place in PLACES.items()}

# Instances of these classes hold functions. They are stored by `name`, and looked up in a list.
LISTED = {
    "Assumption": ("experiments.studies.sensitivity", "ASSUMPTIONS"),
    "Published": ("experiments.papers.catalogue", "CATALOGUE"),
}


def stored_name(kind: type) -> str | None:
    """Return the name under which a class is stored, or None if it cannot be stored."""
    return _STORED_NAMES.get((kind.__module__, kind.__qualname__))


@cache
def stored_class(name: str) -> Any:
    """Import and return the class that is stored under a name."""
    module, attribute = PLACES[name]
    return getattr(import_module(module), attribute)


@cache
def field_names(name: str) -> tuple[str, ...]:
    """Return the arguments of a class's constructor, which are the attributes that are stored."""
    return tuple(inspect.signature(stored_class(name)).parameters)


def listed_instances(name: str) -> dict[str, Any]:
    """Return the instances of a class in `LISTED`, by their names."""
    module, attribute = LISTED[name]
    return {each.name: each for each in getattr(import_module(module), attribute)}
