import tomllib

import numpy as np
import pytest

from abm import InputError, load_scenario, presets
from abm.notes import has_note
from abm.scenario.loading import parse_setting
from abm.scenario.model import build_model
from abm.scenario.notes import ScenarioNote

TEXT = """name = "Año 1"
[run]
duration = 10
[habitat]
capacity = 12.5
[population]
birth_rate = 1
death_rate = 0.5
"""


@pytest.mark.parametrize("name", presets())
def test_presets_build_and_round_trip_through_toml(name):
    scenario = load_scenario(name)
    assert scenario.name == name
    assert scenario.description
    assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario
    assert not has_note(build_model(scenario).notes, ScenarioNote.UNUSED_SELECTOR)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_loads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert load_scenario(tmp_path / "s.toml") == load_scenario(tomllib.loads(TEXT))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"population.death_rate": -1}, r"population.death_rate = -1 .* 0 or more"),
        ({"population.death_rate": float("nan")}, "death_rate = nan"),
        ({"population.death_rate": "0,5"}, "death_rate = '0,5' .* number"),
        ({"population.death_rate": True}, "death_rate = true"),
        ({"population.death_rate": 10**400}, "death_rate"),
        ({"population.death_rate": None}, "population.death_rate is missing"),
        ({"population.death_rate.male": -2}, "For 'male', use"),
        ({"population.death_rate.mael": 2}, "Did you mean 'male'"),
        ({"population.death_rate": {"male": 1}}, "no value for female susceptible"),
        ({"population.death_rate.male female": 1}, "both female and male"),
        (
            {"population.death_rate": {"default": 1, "male": 2, "infectious": 3}},
            "tie for male infectious",
        ),
        ({"infection.contact_rate.male": 1}, "source -> recipient"),
        ({"habitat.capacty": 3}, "Did you mean 'capacity'"),
        ({"run.capacity": 3}, "Did you mean 'habitat.capacity'"),
        ({"habitat.capacity": {"male": 3}}, "only by species"),
        ({"habitat.capacity": 0}, "no habitat"),
        ({"habitat.capacity": float("inf")}, "initial.density is missing"),
        ({"initial.prevalence": 13}, "not a percentage"),
        ({"infection": None}, r"needs an \[infection\] table"),
        ({"population.mating": "females"}, "Did you mean 'female'"),
        ({"population.species": ["male"]}, "cannot name a species"),
        ({"space.cells": [40]}, r"Write it as \[nx, ny\]"),
        ({"space.cell_size": 25}, "needs space.cells"),
        ({"run.replicates": 1.5}, "whole number"),
        (
            {"initial.region": {"disc": [50, 50, 1]}},
            "initial.region does not contain the centre of any cell",
        ),
        ({"initial.region": {"river": [[0, 0], [1, 1]]}}, "needs a `width`"),
        ({"forcing": [{"kind": "cycel"}]}, "forcing.0.kind = 'cycel' .* 'cycle'"),
        (
            {
                "forcing": [
                    {"kind": "interval", "target": "capacity", "start": 1, "end": 2, "factor": 0}
                ]
            },
            "above 0",
        ),
        (
            {"forcing": [{"kind": "cycle", "target": "onset_rate", "amplitude": 1, "period": 2}]},
            "would do nothing",
        ),
        ({"forcing.0.period": 3}, "not an index of that list"),
        ({"interventions": [{"kind": "cull"}]}, "either a `rate`"),
        ({"format": 2}, "Upgrade hantasim"),
    ],
)
def test_errors_name_the_key_the_value_and_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        build_model(load_scenario("ak_endemic", changes))


@pytest.mark.parametrize(
    "text, message",
    [
        ("[run\n", "not valid TOML.*line 1"),
        ("name = “x”", "straight quotes"),
        ("format =\N{NO-BREAK SPACE}1", "no-break spaces"),
        ("a = " + "[" * 20 + "]" * 20, "nests"),
        ("a = " + "[" * 100_000, "nests"),
        ("# x\n" * 600_000, "characters"),
        ("format = 7\nfuture = 1", "format = 7, newer"),
    ],
    ids=["broken", "curly", "no-break", "deep", "very deep", "long", "newer"],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.toml")


def test_settings_can_change_values_by_class_and_list_entries():
    settings = [
        'population.death_rate."adult male"=3',
        "population.mating=female",
        "forcing[0].amplitude = 0.5",
        "forcing.0.peak=2",
        "movement.home_sigma={default = inf, male = 1e1}",
    ]
    scenario = load_scenario(
        "torre_modulated", dict(map(parse_setting, settings)) | {"run.seed": np.int64(4)}
    )
    assert scenario.population.death_rate == {"default": 1, "adult male": 3}
    assert (scenario.population.mating, scenario.run.seed) == ("female", 4)
    assert (scenario.forcing[0].amplitude, scenario.forcing[0].peak) == (0.5, 2)
    assert scenario.movement.home_sigma == {"default": np.inf, "male": 10}


@pytest.mark.parametrize(
    "setting", ["run.seed", "=3", "run.scale=1,5", "run.scale=.5", "run.seed=1\nx=2"]
)
def test_bad_settings(setting):
    with pytest.raises(InputError, match=r"(?i)write"):
        parse_setting(setting)


def test_changes_override_a_movement_file_and_paths_are_relative_to_the_scenario(tmp_path):
    (tmp_path / "m.toml").write_text("[movement]\ndiffusion = 3\nhome_sigma = 4")
    (tmp_path / "s.toml").write_text(
        TEXT.replace("12.5", '"k.csv"') + "[movement]\npatch_exchange = 2"
    )
    scenario = load_scenario(
        tmp_path / "s.toml", {"movement.diffusion": 5}, movement=tmp_path / "m.toml"
    )
    assert tuple(dict(scenario.movement).values()) == (5, 4, 0, 2)
    assert scenario.habitat.capacity == str(tmp_path / "k.csv")
