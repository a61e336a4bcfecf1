"""Scenarios drawn from the whole schema. Each is a function of its seed.

Rates are of order 1 and runs last 2 units of time, so that every process has an effect and none
reaches equilibrium. Mice cross their home ranges almost instantly, as the mean field assumes.
"""

import math

import numpy as np

from abm import Scenario, load_scenario
from abm.scenario.classes import Classes, as_table
from abm.scenario.loading import plain_value
from abm.scenario.model import build_model

DURATION, RECORD_EVERY = 2.0, 0.5
SHAPES = [None, None, (2, 1), (6, 1), (1, 5), (3, 3), (4, 3), (4, 3), (3, 4)]
MOST_CLASSES_WITH_TYPES = 120  # more would leave too few mice in each class
# With a preference most mice walk hop by hop, at a cost inversely proportional to this time.
RANGE_CROSSED_HOP_BY_HOP = 3e-3


def draw_scenario(seed, folder, *, mice, replicates):
    """Return a scenario with about this many mice at the start. Its files go into the folder."""
    tables = Draw(seed, folder).tables()
    model = build_model(load_scenario(tables))
    density = sum(model.landscape.total(total) for total in model.start.totals)
    scale = mice / (density * model.mice_per_density)
    return load_scenario(tables, {"run.scale": scale, "run.replicates": replicates})


def scaled_for_bold(table, factor, name):
    """Return a table by class in which the values of bold mice, or bold sources, are scaled."""
    default = "any -> any" if name == "contact_rate" else "any"
    return table | {
        f"bold {key.replace('default', default)}".replace("bold any", "bold"): value * factor
        for key, value in table.items()
    }


class Draw:
    """Draws a random scenario from a seed. Most methods return the table of the same name."""

    range_crossed_in = 1e-4

    def __init__(self, seed, folder):
        self.seed, self.folder, self.random = seed, folder, np.random.default_rng(seed)
        self.shape = self.pick(SHAPES)
        self.field = self.chance(0.3)
        self.cell = self.number(0.5, 2) * (50 if self.field else 1)
        self.species = ["deer", "brush"] if self.chance(0.3) else ["deer"]
        self.sexes = ["female", "male"] if self.chance(0.5) else []
        self.stages = ["juvenile", "subadult"][: self.pick([0, 1, 2, 2])]
        self.transients = self.chance(0.35)
        self.infected = self.chance(0.93)
        self.states = ["susceptible", "infectious"] * self.infected
        self.states += [s for s in ("exposed", "recovered") if self.infected and self.chance(0.5)]
        self.refuge = [int(self.random.integers(cells)) for cells in self.shape or ()]  # habitat
        self.declared = {}

    def tables(self):
        """Return the tables of a whole random scenario.

        Each of the later parts has its own generator, so that adding one changes no other part.
        """
        tables, first = self.identical_mice(), self.random
        parts = [self.add_dispersal, self.add_types, self.add_preference]
        for stream, add_part in enumerate(parts, 1):
            self.random = np.random.default_rng([self.seed, stream])
            add_part(tables)
        self.random = first
        return tables

    def identical_mice(self):
        """Return the tables of a scenario without dispersal, types or habitat preference."""
        tables = {
            "units": "field" if self.field else "dimensionless",
            "run": {"duration": DURATION, "record_every": RECORD_EVERY, "seed": self.seed},
            "habitat": self.habitat() | self.competition(),
            "population": self.population(),
            "initial": self.initial(),
        }
        if self.infected:
            tables["infection"] = self.infection()
            tables["infection"] |= self.course(tables["infection"]) | self.routes()
        if self.shape:
            tables |= {"space": self.space(), "movement": self.movement()}
        given = {key for table in tables.values() if isinstance(table, dict) for key in table}
        given |= set(tables.get("infection", {}).get("environment", ()))
        targets = sorted(k for k in given if k.endswith(("_rate", "capacity", "exchange")))
        tables["forcing"] = [self.forcing(n, targets) for n in range(self.pick([0, 1, 2, 3]))]
        tables["interventions"] = [self.intervention() for _ in range(self.pick([0, 1, 2]))]
        return tables

    def add_dispersal(self, tables):
        """Sometimes add [dispersal], with a walk for its transients, and force one of its rates."""
        if not self.chance(0.45):
            return
        ways_out = ["emigration_rate", "crowded_emigration_rate"]
        keys = self.pick([ways_out, ways_out[:1], ways_out[1:], *[[]] * self.transients])
        rates = {key: self.by_class(0.3, 1.5, young=False) for key in keys}
        if not rates or self.chance(0.85):
            rates["settlement_rate"] = self.by_class(0.7, 2.5, young=False)
        tables["dispersal"] = rates | self.some(
            0.7 * ("settlement_rate" in rates), settlement_crowding=self.by_class(0.5, 1.8)
        )
        if self.shape and not self.transients:
            for species in self.species:
                walk = self.number(0.05, 1) * self.cell**2
                tables["movement"]["diffusion"][f"{species} transient"] = walk
        if self.chance(0.5):
            forcing = self.forcing("dispersal", list(rates))
            tables["forcing"].append(forcing | {"target": self.pick(list(rates))})

    def add_types(self, tables):
        """Sometimes add `variation`, or two types that differ in some of their values."""
        classes = len(Classes(Scenario.model_validate(plain_value(tables))))
        if self.chance(0.55) or 2 * classes > MOST_CLASSES_WITH_TYPES:
            return
        population = tables["population"]
        if self.chance(0.55) and 3 * classes <= MOST_CLASSES_WITH_TYPES:
            population["variation"] = {"contact_rate": self.number(0.3, 1)} | self.some(
                0.7, home_sigma=self.number(0.2, 0.5), trappability=self.number(0.2, 0.8)
            )
            return
        bold = self.number(0.2, 0.6)
        population["types"] = {"shy": 1 - bold, "bold": bold}
        for name in ("population", "infection", "dispersal", "movement"):
            for key, value in tables.get(name, {}).items():
                varies = key.endswith(("_rate", "sigma", "diffusion")) and key != "maturation_rate"
                if varies and self.chance(0.5):
                    factor = self.number(0.6, 1.6)
                    tables[name][key] = scaled_for_bold(as_table(value), factor, key)

    def add_preference(self, tables):
        """Sometimes add a preference: from a map or the capacity, in patches, or in both ways."""
        if not self.shape or self.chance(0.55):
            return
        habitat, source = tables["habitat"], self.pick(["patches", "capacity", "map"])
        if source == "capacity":
            habitat["preference"] = "capacity"
        elif source == "map":
            path = self.folder / f"preference{self.seed}.csv"
            contrast = self.pick([1.2, 3])
            np.savetxt(path, self.random.uniform(1, contrast, self.shape[::-1]), "%.2f", ",")
            habitat["preference"] = str(path)
        for _ in range(self.pick([1, 2] if source == "patches" else [0, 0, 1])):
            preference = self.by_species(*self.pick([(0.2, 0.6), (1.5, 4)]))
            habitat["patches"].append({"region": self.region(), "preference": preference})
        movement = tables["movement"]
        for key, sigma in movement["home_sigma"].items():
            if 0 < sigma < math.inf:
                fastest = sigma**2 / RANGE_CROSSED_HOP_BY_HOP
                if key not in movement["diffusion"]:  # Only σ differs by type.
                    key = key.removeprefix("bold").strip() or "default"
                movement["diffusion"][key] = min(movement["diffusion"][key], fastest)

    def space(self):
        return {
            "cells": self.shape,
            "cell_size": self.cell,
            "boundary": self.pick(["reflecting", "periodic"]),
        } | self.some(0.25, sites_per_cell=self.pick([2, 3]))

    def habitat(self):
        habitat = {
            "capacity": self.by_species(10, 20),
            "competition": self.pick(["logistic", "abramson-kenkre"]),
        }
        if not self.shape:
            return habitat
        if self.chance(0.2):
            path = self.folder / f"capacity{self.seed}.csv"
            np.savetxt(path, self.random.uniform(8, 25, self.shape[::-1]), "%.2f", ",")
            habitat["capacity"] = str(path)
        patches = [
            {"region": self.region(), "capacity": self.by_species(7, 30)}
            for _ in range(self.pick([0, 1, 2]))
        ]
        barriers = {self.any_cell() for _ in range(self.pick([0, 0, 1, 3]))} - {tuple(self.refuge)}
        patches += [{"region": self.disc(cell, 0.3), "capacity": 0} for cell in sorted(barriers)]
        return habitat | {"patches": patches}

    def competition(self):
        """Return random keys for competition between species and for crowding on births."""
        weights = {"brush -> deer": self.number(0.1, 0.5), "deer -> brush": self.number(0, 0.4)}
        return self.some(0.7 * (len(self.species) > 1), competition_weights=weights) | self.some(
            0.3, crowding_on_births=self.number(0.2, 0.6)
        )

    def population(self):
        mating = self.pick(["any", "female", "harmonic"]) if self.sexes else "any"
        fertility = 1.0 if mating == "any" else 1.6
        population = {
            "species": self.species,
            "mating": mating,
            "birth_rate": self.by_class(fertility, 1.6 * fertility, young=False),
            "death_rate": self.by_class(0.1, 0.4),
        }
        if self.stages:
            population["maturation_rate"] = {stage: self.number(1, 2) for stage in self.stages}
            if len(self.stages) == 1:
                population["maturation_rate"] = self.by_class(1, 2)
            population |= self.some(0.3, maturation_steps=self.pick([2, {"juvenile": 3}]))
        if self.transients:
            population["transient_fraction"] = self.by_class(0.1, 0.6)
        return population | self.some(
            0.4, litter_size=self.by_class(1.5, 4), immigration_rate=self.by_class(0.5, 4)
        )

    def infection(self):
        contact = {"default": self.number(0.03, 0.1) / len(self.species)}
        for _ in range(self.pick([0, 1, 1])):
            words = ["any", *self.species, *self.sexes, *self.stages, "adult"]
            contact[f"{self.pick(words)} -> {self.pick(words[1:])}"] = self.number(0, 0.15)
        infection = {"contact_rate": contact}
        for state, key in (("exposed", "onset_rate"), ("recovered", "recovery_rate")):
            if state in self.states:
                infection[key] = self.by_class(0.4, 2)
        return infection | self.some(
            0.4,
            import_rate=self.by_class(0.02, 0.3),
            vertical_transmission=self.by_class(0.1, 0.9),
            infected_birth_fraction=self.by_class(0.02, 0.3),
        )

    def course(self, infection):
        """Return declared states, with Erlang stays, competing transitions, relapse and waning."""
        if not self.chance(0.45):
            return {}
        first = "exposed" if "onset_rate" in infection else "infectious"
        states = {"chronic": {"counts_as": "infectious", "infectiousness": self.number(0.2, 1.5)}}
        transitions = [("infectious", "chronic", self.pick([1, 2]))]
        course = {"states": states}
        if self.chance(0.4):
            states["latent"] = {"counts_as": "exposed", "infectiousness": self.number(0, 0.5)}
            transitions.append(("latent", first, self.pick([1, 2])))
            course["first_state"] = "latent"
        if self.chance(0.5):
            states["protected"] = {"counts_as": "recovered", "seropositive": self.chance(0.5)}
            transitions.append(("protected", "susceptible", 1))
            course["young_of"] = {self.pick(["infectious", "chronic"]): "protected"}
        if self.chance(0.3):
            transitions.append(("chronic", "infectious", 1))
        if self.chance(0.3):
            states["cleared"] = {"counts_as": "susceptible", "seropositive": True}
            transitions.append(("infectious", "cleared", 1))
        course["transitions"] = [
            {"from": origin, "to": to, "rate": self.by_class(0.4, 1.5), "steps": steps}
            for origin, to, steps in transitions
        ]
        self.declared = states
        return course

    def routes(self):
        """Return random keys for infection from the environment and for nonlinear contact."""
        routes = self.some(
            0.35,
            environment={
                "shedding_rate": self.by_class(1, 3),
                "decay_rate": self.number(0.7, 3),
                "uptake_rate": self.by_class(0.02, 0.07),
            },
        )
        if self.chance(0.35):
            routes["contact_exponent"] = self.pick([0, 0.5, 1.4])
            routes["reference_density"] = self.number(8, 16)
        return routes

    def movement(self):
        """Return [movement], in which each group walks freely, keeps a range, or stays home."""
        area, sigma, diffusion = self.cell**2, {}, {}
        ranges = self.chance(0.65)
        for key in ["default", self.word(transients=False), *["transient"] * self.transients]:
            gait = self.pick(["free", "range", "range", "range", "still"]) if ranges else "free"
            spread = self.number(0.35, 1.3) * self.cell
            keys = [key]
            if key == "transient":  # a two-word key takes precedence over the others
                keys = [f"{species} transient" for species in self.species]
            for name in keys:
                sigma[name] = {"free": math.inf, "range": spread, "still": 0}[gait]
                walk = self.number(0.05, 1) * area
                diffusion[name] = spread**2 / self.range_crossed_in if gait == "range" else walk
        return {"diffusion": diffusion, "home_sigma": sigma} | self.some(
            0.4,
            home_drift=self.by_class(0.03 * area, 0.4 * area),
            patch_exchange=self.by_class(1, 5),
        )

    def initial(self):
        initial = self.some(0.5, density=self.by_species(4, 16))
        if self.infected:
            initial["prevalence"] = self.by_class(0.15, 0.5)
        if self.shape:
            initial |= self.some(0.4, region=self.region(self.refuge))
        if self.shape and self.infected:
            initial |= self.some(0.6, infected_region=self.region(self.refuge))
        return initial

    def forcing(self, number, targets):
        kind = self.pick(["cycle", "interval", "noise", "series"])
        forcing = {"kind": kind, "target": self.pick([*targets, "capacity"])} | self.somewhere()
        if forcing["target"] != "decay_rate":
            forcing |= self.some(0.4 * (len(self.species) > 1), species=self.pick(self.species))
        wave = {
            "amplitude": self.number(0.2, 0.6),
            "period": self.number(1, 4),
            "peak": self.number(0, 2),
        }
        if kind == "cycle":
            return forcing | wave
        if kind == "interval":
            return forcing | self.period() | {"factor": self.number(0.4, 1.8)}
        if kind == "noise":
            forcing |= {"volatility": self.number(0.2, 0.5), "floor": 0.5}
            if not self.shape and self.chance(0.5):  # slow, as each path is solved on its own
                return forcing | {"reversion_rate": 0.1, "per_replicate": True}
            forcing |= {"reversion_rate": self.number(0.3, 1)} | self.pick([wave, {}])
            if "period" not in forcing:  # Noise without a cycle is lognormal.
                del forcing["floor"]
                forcing |= {"rule": "exponential", "sd": forcing.pop("volatility")}
            return forcing
        path = self.folder / f"series{self.seed}-{number}.csv"
        rows = [f"{time / 2 - 1},{self.number(0.6, 1.6)}\n" for time in range(9)]
        path.write_text("time,index\n" + "".join(rows))
        rule = self.pick(["factor", "relative", "linear", "exponential"])
        slope = {"slope": self.number(0.3, 0.9)} if rule in ("linear", "exponential") else {}
        forcing |= {"file": str(path), "rule": rule, "lag": self.number(0, 0.5)} | slope
        return forcing | self.some(0.4 * (rule != "factor"), reference=1.1, floor=0.8)

    def intervention(self):
        kinds = ["cull", "reduce_habitat", *["vaccinate", "reduce_contact"] * self.infected]
        intervention = {"kind": (kind := self.pick(kinds))} | self.somewhere()
        if kind.startswith("reduce"):
            intervention |= self.some(
                0.4 * (len(self.species) > 1), species=[self.pick(self.species)]
            )
            return intervention | self.period() | {"factor": self.number(0.4, 0.9)}
        if self.chance(0.5):
            return intervention | self.period() | {"rate": self.by_class(0.2, 1)}
        start = self.pick([0, 0.5, 0.71, 1, 1.23])  # at a record, or well between two
        intervention |= self.some(0.4, period=self.pick([0.5, 1]))
        return intervention | {"start": start, "fraction": self.by_class(0.2, 0.7)}

    def period(self):
        """Return a random start and end, which sometimes repeat with a period."""
        start = self.number(0, 1.2)
        if self.chance(0.4):
            end = start + self.number(0.15, 0.4)
            return {"start": start, "end": end, "period": self.number(0.5, 0.9)}
        return {"start": start, "end": start + self.number(0.3, 1.5)}

    def somewhere(self):
        """Return the key of a random region, or no key for the whole map."""
        return self.some(0.5, region=self.region()) if self.shape else {}

    def region(self, cell=None):
        """Return a random region that holds the centre of a cell."""
        cell = cell or self.any_cell()
        x, y = self.disc(cell, 1)["disc"][:2]
        west, south, east, north = (self.number(0.2, 1.8) * self.cell for _ in range(4))
        return self.pick(
            [
                self.disc(cell, self.number(0.4, 1.6)),
                {"rectangle": [x - west, y - south, x + east, y + north]},
                {"river": [[x - west, y - south], [x, y], [x + east, y]], "width": north},
            ]
        )

    def disc(self, cell, radius):
        """Return a disc around the centre of a cell, with its radius given in cells."""
        return {"disc": [*((index + 0.5) * self.cell for index in cell), radius * self.cell]}

    def any_cell(self):
        return tuple(int(self.random.integers(cells)) for cells in self.shape)

    def by_class(self, low, high, *, young=True):
        """Return a random number, or a default with another value for one class of mice."""
        if self.chance(0.4):
            return self.number(low, high)
        key = self.word(young=young)
        return {"default": self.number(low, high), key: self.number(low, high)}

    def by_species(self, low, high):
        return {species: self.number(low, high) for species in self.species}

    def word(self, *, young=True, transients=True):
        """Return a random selector: a species, a sex, a stage or a state."""
        stages = ["adult", *self.stages * young, *["transient"] * (self.transients and transients)]
        return self.pick([*self.species, *self.sexes, *stages, *self.states, *self.declared])

    def some(self, chance, **values):
        """Keep each of the keyword arguments with the probability `chance`."""
        return {key: value for key, value in values.items() if self.chance(chance)}

    def number(self, low, high):
        """Return a uniform random number, rounded to three significant digits."""
        return float(f"{self.random.uniform(low, high):.3g}")

    def chance(self, probability):
        """Return True with the given probability."""
        return bool(self.random.random() < probability)

    def pick(self, options):
        return options[self.random.integers(len(options))]
