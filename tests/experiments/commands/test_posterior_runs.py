"""`run --posterior`, from a calibration's folder that the tests write themselves."""

import json

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import InputError, Scenario, load_scenario, open_results
from abm.scenario.biology import Process
from abm.scenario.loading import tables_in
from abm.scenario.model import build_model
from abm.scenario.schema import to_data
from experiments.calibration import keys
from experiments.calibration.apply_posterior import LAND_KEYS, RUN_KEYS, CalibratedMice
from tests.report_checks import check_page

SEASON = {"kind": "cycle", "target": "birth_rate", "amplitude": 0.2, "period": 365.25, "peak": 100}
DRAWS = {
    "habitat.capacity": [10.0, 40, 20],
    "infection.contact_rate": [0.001, 0.002, 0.004],
    "forcing.0.peak": [90.0, 100, 110],
    "forcing.1.lag": [30.0, 60, 90],
    "trapping.trappability": [0.1, 0.2, 0.3],
}
MEADOW = {
    "run": {"duration": 20, "replicates": 3, "start_date": "2021-01-31"},
    "space": {"cells": [20, 10], "cell_size": 25},
    "habitat": {"capacity": 5},
    "population": {"birth_rate": 0.5, "death_rate": 0.1},
    "infection": {"contact_rate": 0.3, "import_rate": 1e-4},
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rain.csv").write_text("date,rain\n2019-01-01,1\n2030-01-01,2\n")
    series = {"kind": "series", "target": "capacity", "file": tmp_path / "rain.csv", "slope": 0.1}
    changes = {"run.start_date": "2021-01-01", "forcing": [SEASON, series]}
    folder = tmp_path / "calibration"
    folder.mkdir()
    (folder / "calibrated.toml").write_text(load_scenario("study_base", changes).to_toml(), "utf-8")
    pd.DataFrame(DRAWS).to_csv(folder / "posterior.csv", index=False)
    parameters = {key: {"identified": key != "forcing.0.peak"} for key in DRAWS}
    summary = {"parameters": parameters, "held": [], "serology": True}
    (folder / "calibration.json").write_text(json.dumps(summary))
    return folder


def carried(folder, changes=None, held=()):
    return CalibratedMice.open(folder, held).apply(load_scenario(MEADOW, changes))


def test_each_replicate_takes_one_draw(folder, hantasim, tmp_path):
    (tmp_path / "meadow.toml").write_text(load_scenario(MEADOW).to_toml(), "utf-8")
    options = ("--posterior", folder, "--replicates", 4, "--out", "r", "--threads", 1)
    outcome = hantasim("run", "meadow.toml", *options, "--set", "population.death_rate=0.007")
    assert outcome.code == 0 and "from the prior: forcing.0.peak" in outcome.err
    assert "one draw of a calibration" in " ".join(outcome.out.split())
    check_page((tmp_path / "r/report.html").read_text("utf-8"))
    results, capacities = open_results("r"), [10, 40, 20, 10]
    assert pd.read_csv("r/draws.csv")["habitat.capacity"].tolist() == capacities
    assert results["capacity"].isel(time=0).values == pytest.approx(capacities)
    assert results["susceptible"].isel(time=0).values == pytest.approx(capacities, abs=0.1)
    population = load_scenario("r").population
    assert (population.birth_rate, population.death_rate) == (0.06, 0.007)
    assert hantasim("run", "meadow.toml", *options, "--resume").code == 2


def test_the_posterior_replaces_the_mice_and_keeps_the_landscape(folder):
    result = carried(folder)
    last = result.draws[2]
    assert last.infection.contact_rate["adult male -> adult male"] == pytest.approx(0.012)
    assert last.infection.import_rate == 1e-4 and last.population.mating == "female"
    assert [forcing.peak for forcing in last.forcing] == [110 - 30]
    assert "forcing_not_carried" in [note.code for note in result.warnings]


def test_a_lag_goes_to_the_scenarios_own_series(folder, tmp_path):
    (tmp_path / "future.csv").write_text("date,rain\n2019-01-01,5\n2030-01-01,9\n")
    own = {"kind": "series", "target": "capacity", "file": tmp_path / "future.csv", "lag": 1}
    series = carried(folder, {"forcing": [own]}).draws[1].forcing[0]
    assert (series.file, series.lag, series.slope) == (str(tmp_path / "future.csv"), 60, 0.1)


@pytest.mark.parametrize(
    "habitat",
    [
        {"capacity": "MAP"},
        {"capacity": "MAP", "raster": {"slope": 2, "intercept": 1}},
        {"capacity": "MAP", "raster": {"classes": {"1": 3, "default": 30}}},
        {"capacity": 2, "patches": [{"region": {"disc": [0, 0, 99]}, "capacity": 50}]},
    ],
)
def test_a_map_keeps_its_proportions_and_its_average_mouse_gets_the_capacity(folder, habitat):
    np.savetxt(folder / "map.csv", np.tile([1, 1, 1, 8], (10, 5)), delimiter=",")
    if habitat["capacity"] == "MAP":
        habitat = habitat | {"capacity": folder / "map.csv"}
    before = build_model(load_scenario(MEADOW, {"habitat": habitat})).landscape.capacity
    after = build_model(carried(folder, {"habitat": habitat}).draws[1]).landscape.capacity
    assert (after**2).sum() / after.sum() == pytest.approx(40, rel=1e-4)
    assert after / after.max() == pytest.approx(before / before.max(), rel=1e-4)
    assert carried(folder, {"habitat": habitat}, ["habitat.capacity"]).draws[1].habitat == (
        load_scenario(MEADOW, {"habitat": habitat}).habitat
    )


def test_without_serology_the_infection_is_the_scenarios(folder):
    summary = json.loads((folder / "calibration.json").read_text())
    (folder / "calibration.json").write_text(json.dumps(summary | {"serology": False}))
    result = carried(folder)
    assert result.draws[0].infection.contact_rate == 0.3
    assert "infection_assumed" in [note.code for note in result.warnings]


# A value for every key that describes the mice, each different from the one in MEADOW.
OF_THE_MICE = {
    "habitat.competition": "abramson-kenkre",
    "habitat.competition_weights": 0.5,
    "habitat.crowding_on_births": 0.8,
    "population.birth_rate": 0.07,
    "population.mating": "harmonic",
    "population.litter_size": 4,
    "population.death_rate": 0.005,
    "population.maturation_rate": {"juvenile": 0.05, "subadult": 0.03},
    "population.maturation_steps": 2,
    "population.transient_fraction": 0.1,
    "population.variation": {"contact_rate": 0.5},
    "dispersal.emigration_rate": 0.001,
    "dispersal.crowded_emigration_rate": 0.002,
    "dispersal.settlement_rate": 0.05,
    "dispersal.settlement_crowding": 1,
    "infection.contact_rate": 0.002,
    "infection.contact_exponent": 0.5,
    "infection.reference_density": 10,
    "infection.onset_rate": 0.2,
    "infection.recovery_rate": 0.01,
    "infection.vertical_transmission": 0.1,
    "infection.infected_birth_fraction": 0.01,
    "infection.first_state": "exposed",
    "infection.young_of": {"recovered": "protected"},
    "infection.states": {"protected": {"counts_as": "recovered"}},
    "infection.transitions": [{"from": "protected", "to": "susceptible", "rate": 0.02, "steps": 1}],
    "infection.environment": {"shedding_rate": 1, "decay_rate": 0.2, "uptake_rate": 0.001},
    "movement.diffusion": 300,
    "movement.home_sigma": 17,
    "movement.home_drift": 4,
    "movement.patch_exchange": 0.01,
}
WINTER = {"kind": "interval", "target": "birth_rate", "factor": 0, "period": 365}
WINTER |= {"start": -60, "end": 90}


def recalibrate(folder, changes, draws=None):
    """Rewrite the calibration in `folder` with other values, and with only these draws."""
    scenario = load_scenario(folder / "calibrated.toml", changes)
    (folder / "calibrated.toml").write_text(scenario.to_toml(), "utf-8")
    draws = draws or {"habitat.capacity": DRAWS["habitat.capacity"]}
    pd.DataFrame(draws).to_csv(folder / "posterior.csv", index=False)
    summary = {"parameters": {key: {} for key in draws}, "held": [], "serology": True}
    (folder / "calibration.json").write_text(json.dumps(summary))
    return scenario


def notes_of(result):
    return {note.code: str(note) for note in result.warnings}


def birth_factor(scenario, days):
    environment = build_model(scenario).environment
    births = environment.rates(days)[:, 0, :, Process.BIRTH].max(1)
    return births / environment.unforced[0, :, Process.BIRTH].max()


def test_every_scenario_key_is_listed_as_of_the_mice_the_land_or_the_run():
    """A new key fails here until someone decides whether a calibration carries it."""
    listed = [*OF_THE_MICE, *LAND_KEYS, *RUN_KEYS, "forcing", "population.types"]
    in_schema = []
    for name, field in Scenario.model_fields.items():
        table = None if name in listed else next(tables_in(field.annotation), None)
        in_schema += [f"{name}.{key}" for key in table.model_fields] if table else [name]
    assert sorted(in_schema) == sorted(listed)


def test_every_key_of_the_mice_is_carried_and_named_in_a_note(folder):
    calibrated = to_data(recalibrate(folder, OF_THE_MICE | {"forcing": None}))
    result, meadow = carried(folder), to_data(load_scenario(MEADOW))
    for key in OF_THE_MICE:
        assert keys.value_at(to_data(result.draws[0]), key) == keys.value_at(calibrated, key), key
        assert keys.value_at(meadow, key) != keys.value_at(calibrated, key), key
        assert key in notes_of(result)["replaced"]
    for key in {*LAND_KEYS, *RUN_KEYS} - {"habitat.capacity"}:
        assert keys.value_at(to_data(result.draws[0]), key) == keys.value_at(meadow, key), key


def test_types_are_carried(folder):
    """They cannot stand beside `variation`, so the test above leaves them out."""
    recalibrate(folder, {"population.types": {"shy": 0.8, "bold": 0.2}})
    assert carried(folder).draws[0].population.types == {"shy": 0.8, "bold": 0.2}


def test_a_note_says_what_came_from_where(folder):
    sources = notes_of(carried(folder, held=["movement"]))["sources"]
    from_calibration, from_scenario = sources.split("From the scenario")
    for part in ("life history", "infection", "the capacity", "the cycle forcing of birth_rate"):
        assert part in from_calibration and part not in from_scenario
    assert "movement" in from_scenario and "movement" not in from_calibration


def test_seasons_written_as_intervals_are_carried_on_their_dates(folder):
    summer = WINTER | {"start": 200, "end": 230, "factor": 0.5}
    recalibrate(folder, {"forcing": [WINTER, summer]})
    result = carried(folder, {"run.start_date": "2019-03-01", "run.duration": 400})
    dates = np.array(["2019-03-15", "2019-05-01", "2019-08-01", "2019-12-01"], "datetime64[D]")
    days = (dates - np.datetime64("2019-03-01")).astype(float)
    assert birth_factor(result.draws[0], days).tolist() == [0, 1, 0.5, 0]


def test_the_calibrated_season_replaces_the_scenarios_and_is_not_applied_twice(folder):
    recalibrate(folder, {"forcing": [WINTER]})
    drought = {"kind": "interval", "target": "birth_rate", "factor": 0.5, "start": 5, "end": 9}
    result = carried(folder, {"forcing": [SEASON, drought]})
    assert [(f.kind, f.factor) for f in result.central.forcing] == [
        ("interval", 0.5),
        ("interval", 0),
    ]
    assert "the cycle forcing of birth_rate" in notes_of(result)["forcing_replaced"]


@pytest.mark.parametrize(
    ("held", "expected"),
    [("forcing.0.amplitude", (0.9, 80)), ("forcing.0.peak", (0.2, 7)), ("forcing", (0.9, 7))],
)
def test_a_held_key_of_a_season_keeps_the_scenarios_value(folder, held, expected):
    season = SEASON | {"amplitude": 0.9, "peak": 7}
    (forcing,) = carried(folder, {"forcing": [season]}, [held]).draws[2].forcing
    assert (forcing.amplitude, forcing.peak) == expected


def test_noise_and_cycles_of_any_period_are_carried(folder):
    noise = {"kind": "noise", "target": "capacity", "reversion_rate": 0.01, "volatility": 0.02}
    voles = SEASON | {"target": "death_rate", "period": 1300}
    recalibrate(folder, {"forcing": [noise, voles]}, {"forcing.0.volatility": [0.01, 0.03]})
    weather, cycle = carried(folder).draws[1].forcing
    assert (weather.volatility, weather.per_replicate, cycle.period) == (0.03, True, 1300)


@pytest.mark.parametrize(
    "forcing",
    [
        {"kind": "interval", "target": "capacity", "factor": 0.5, "start": 5, "end": 9},
        SEASON | {"region": {"disc": [0, 0, 99]}},
        SEASON | {"target": "immigration_rate"},
    ],
)
def test_forcing_of_the_surveys_place_or_time_is_left_out_with_a_note(folder, forcing):
    recalibrate(folder, {"forcing": [forcing], "population.immigration_rate": 0.01})
    result = carried(folder)
    assert not result.central.forcing
    assert forcing["target"] in notes_of(result)["forcing_not_carried"]
    assert "population.immigration_rate" in notes_of(result)["other_arrivals"]


@pytest.mark.parametrize(
    ("calibrated", "given", "factor"),
    [
        ({"slope": 0.1}, {}, np.exp(0.1 * (6 - 1.5))),  # about the calibration's mean, 1.5
        ({"slope": 0.1}, {"reference": 4}, np.exp(0.1 * (6 - 4))),
        ({}, {"slope": 0.3}, 6 / 1.5),  # A positive series has the rule "relative" by default.
        ({"rule": "linear"}, {}, 1 + 0.25 / 0.5 * (6 - 1.5)),  # the default slope: 0.25 for an SD
    ],
)
def test_a_future_climate_is_not_centred_on_its_own_mean(
    folder, tmp_path, calibrated, given, factor
):
    (tmp_path / "future.csv").write_text("date,rain\n2019-01-01,6\n2030-01-01,6\n")
    series = {"kind": "series", "target": "capacity"}
    recalibrate(folder, {"forcing": [series | calibrated | {"file": tmp_path / "rain.csv"}]})
    result = carried(folder, {"forcing": [series | given | {"file": tmp_path / "future.csv"}]})
    assert build_model(result.draws[0]).environment.capacity_factor(10) == pytest.approx(factor)
    assert ("reference_kept" in notes_of(result)) == ("reference" in given)


def test_two_series_of_one_target_are_paired_by_their_index(folder, tmp_path):
    (tmp_path / "both.csv").write_text("date,rain,heat,ndvi\n2019-01-01,1,5,1\n2030-01-01,2,9,3\n")
    series = {"kind": "series", "target": "capacity", "file": tmp_path / "both.csv"}
    rain, heat, ndvi = (series | {"column": name} for name in ("rain", "heat", "ndvi"))
    recalibrate(folder, {"forcing": [rain | {"slope": 0.1}, heat | {"slope": -0.2}]})
    result = carried(folder, {"forcing": [heat, rain]})
    assert [forcing.slope for forcing in result.central.forcing] == [-0.2, 0.1]
    assert "other_index" not in notes_of(result)
    assert "'ndvi'" in notes_of(carried(folder, {"forcing": [heat, ndvi]}))["other_index"]


def test_range_traps_take_the_calibrated_response_to_traps(folder):
    (folder / "survey.toml").write_text("[trapping]\ntrappability = 0.2\ntrap_response = 3.0\n")
    traps = {"positions": [[50, 50], [60, 50]], "detection": "range"}
    result = carried(folder, {"trapping": traps})
    assert (result.central.trapping.trappability, result.central.trapping.trap_response) == (0.2, 3)
    assert (result.draws[2].trapping.trappability, result.draws[2].trapping.trap_response) == (
        0.3,
        3,
    )
    point_traps = carried(folder, {"trapping": traps | {"detection": "point"}}).draws[2].trapping
    assert (point_traps.trappability, point_traps.trap_response) == (0.5, 1)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"infection": None}, "infection_not_carried"),
        ({"run.scale": 10}, "other_scale"),
        ({"run.start_date": None}, "start_date_assumed"),
    ],
)
def test_a_difference_from_the_calibration_gets_a_note(folder, changes, code):
    assert code in notes_of(carried(folder, changes))
    assert code not in notes_of(carried(folder))


def test_what_cannot_take_a_posterior_is_refused(folder, tmp_path):
    with pytest.raises(InputError, match='units = "field"'):
        experiments.run("ak_endemic", posterior=folder)
    with pytest.raises(InputError, match=r"has no posterior\.csv"):
        experiments.run(MEADOW, posterior=tmp_path)
    (folder / "calibration.json").write_text("[]")
    with pytest.raises(InputError, match="damaged"):
        experiments.run(MEADOW, posterior=folder)
