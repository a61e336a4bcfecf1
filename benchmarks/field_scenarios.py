"""Populations of mice at real densities, drawn at random. Every range of values is assumed."""

import math
from typing import Any

import numpy as np

from abm import load_scenario
from abm.scenario.schema import Scenario
from mean_field import r0

SIDE = 1600  # metres
REPLICATES = 8


def field_scenarios(seed: int, count: int = 30) -> list[Scenario]:
    """Return scenarios at scale 1 on uniform land, with an R0 of 1.2 to 3."""
    random = np.random.default_rng(seed)
    return [_random_scenario(random, 1000 * seed + number) for number in range(count)]


def _random_scenario(random: np.random.Generator, seed: int) -> Scenario:
    """Draw one scenario, and scale its contact rates to give a randomly chosen R0."""

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def sometimes(chance: float, **values: Any) -> dict[str, Any]:
        return {key: value for key, value in values.items() if random.random() < chance}

    cell, sigma = int(random.choice([25, 25, 50])), log_uniform(10, 35)
    seasons = {"kind": "cycle", "target": "birth_rate", "amplitude": 0.5, "period": 365}
    tables = {
        "units": "field",
        "run": {"duration": 2190, "record_every": 73, "step": 1, "replicates": REPLICATES},
        "space": {
            "cells": [SIDE // cell] * 2,
            "cell_size": cell,
            "boundary": str(random.choice(["periodic", "reflecting"])),
        },
        "habitat": {"capacity": log_uniform(8, 40)},
        "population": {
            "mating": "female",
            "birth_rate": log_uniform(0.045, 0.08),
            "death_rate": log_uniform(0.004, 0.008),
            "maturation_rate": {"juvenile": 0.048, "subadult": 0.029},
            "transient_fraction": random.uniform(0, 0.2),
        }
        | sometimes(0.3, litter_size=log_uniform(2, 5)),
        "infection": sometimes(0.25, onset_rate=log_uniform(0.05, 0.15), recovery_rate=0.005),
        "movement": {
            "diffusion": {"default": sigma**2 / log_uniform(0.2, 3), "transient": 200},
            "home_sigma": {"default": sigma, "adult male": sigma * log_uniform(1, 1.5)},
            "home_drift": {"default": log_uniform(0.3, 3), "subadult": log_uniform(10, 400)},
        },
        "initial": {"prevalence": 0.15},
    } | sometimes(0.25, forcing=[seasons])
    male_contact_factor, target_r0 = log_uniform(1, 4), log_uniform(1.2, 3)

    def with_contact(rate: float) -> Scenario:
        contact = {
            "default": rate,
            "adult male -> adult male": male_contact_factor * rate,
            "any -> juvenile": 0,
        }
        return load_scenario(tables, {"infection.contact_rate": contact, "run.seed": seed})

    return with_contact(0.001 * target_r0 / r0(with_contact(0.001)))
