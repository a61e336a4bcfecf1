import json
import math

import pytest

from abm import InputError, load_scenario, simulate
from experiments import transmission_summary
from experiments.presentation.reports.risk import transmission_section
from mean_field import r0


def logged(changes, preset="ak_endemic"):
    return simulate(load_scenario(preset, {"record.transmissions": True, **changes}), threads=1)


def groups_of(results, **options):
    return transmission_summary(results, **options).reproduction.set_index("group")


def assert_near(group, expected):
    """Within four standard errors, which is about the width of the 95% interval."""
    assert abs(group["estimate"] - expected) < group["high"] - group["low"] < 0.2 * expected


def test_at_the_endemic_equilibrium_a_case_replaces_itself():
    """An infectious mouse lives 1/b = 1, so a run of 7 hides a seventh of what its cases do."""
    changes = {"initial.prevalence": 0.5, "run.duration": 7, "run.step": 0.01}
    found = transmission_summary(logged(changes))
    overall = found.reproduction.iloc[0]
    assert_near(overall, 1)
    assert overall["so_far"] == pytest.approx(6 / 7, abs=overall["high"] - overall["low"])
    assert not overall["lower_bound"]
    assert found.generation_time == pytest.approx(1, abs=0.05)
    assert found.distances.empty


def test_when_the_infection_is_rare_a_case_infects_r0():
    changes = {"run.scale": 20_000, "run.duration": 6, "initial.prevalence": 0.002}
    changes |= {"habitat.capacity": 22, "run.step": 0.02}
    assert_near(groups_of(logged(changes)).loc["all"], 1.1)


@pytest.mark.slow
def test_each_sex_infects_as_the_next_generation_matrix_says():
    """R = δ/(δ + d) · Σ β S / (γ + d), where each sex has K/2 susceptibles and d = b/2."""
    changes = {
        "habitat.capacity": 600,
        "run.scale": 300,
        "run.duration": 6,
        "run.replicates": 4,
        "run.step": 0.01,
    }
    groups = groups_of(logged(changes | {"initial.prevalence": 0.01}, "allen_seir"))
    assert_near(groups.loc["male"], 4 / 6 * (0.01 + 0.002) * 300 / 2.5)
    assert_near(groups.loc["female"], 4 / 6 * (0.002 + 0.002) * 300 / 3)


@pytest.mark.slow
def test_a_stage_is_that_at_the_time_of_infection():
    """Only adults pass it on, so a juvenile does so only if it grows up: m/(m + c) = 2/3."""
    changes = {"population": {"birth_rate": 1.5, "death_rate": 1}, "habitat.capacity": math.inf}
    changes |= {"population.maturation_rate": {"juvenile": 2}, "run.duration": 10}
    changes["infection.contact_rate"] = {"default": 0, "adult -> default": 0.7}
    changes |= {"run.scale": 800_000, "initial": {"density": 1, "prevalence": 0.015}}
    groups = groups_of(logged(changes | {"run.step": 0.02}))
    assert_near(groups.loc["adult"], 0.7)
    assert_near(groups.loc["juvenile"], 0.7 * 2 / 3)


def test_births_count_only_where_mothers_pass_it_on():
    changes = {"infection.contact_rate": 0, "run.duration": 12, "run.step": 0.02}
    vertical = changes | {"infection.vertical_transmission": 0.8}
    assert_near(groups_of(logged(vertical)).loc["all"], r0(load_scenario("ak_endemic", vertical)))
    found = transmission_summary(logged(changes | {"infection.infected_birth_fraction": 0.05}))
    assert found.routes["birth"] > 0
    assert found.reproduction["estimate"].eq(0).all()


def test_a_run_shorter_than_an_infection_gives_a_lower_bound():
    results = logged({"run.duration": 1})
    assert groups_of(results)["lower_bound"].all()
    assert (
        "at least"
        in transmission_section(transmission_summary(results), results).blocks[0].items[1]
    )


def test_a_period_chooses_the_cases_but_not_whom_they_infect():
    results = logged({"run.duration": 12, "run.scale": 100})
    whole, early, late = (
        groups_of(results, **o).loc["all"] for o in ({}, {"until": 2}, {"since": 2})
    )
    assert early["cases"] + late["cases"] == whole["cases"]
    caused = [group["cases"] * group["so_far"] for group in (early, late, whole)]
    assert caused[0] + caused[1] == pytest.approx(caused[2])
    assert early["low"] > 1


def test_the_homes_of_source_and_case_are_two_ranges_apart():
    """On each axis: two offsets of variance σ², and two places among the 4 sites of a cell."""
    space = {"cells": [30, 30], "cell_size": 1, "boundary": "periodic", "sites_per_cell": 4}
    changes = {"space": space, "movement": {"diffusion": 200, "home_sigma": 1.5}, "run.scale": 3}
    found = transmission_summary(logged(changes | {"run.duration": 0.6, "initial.prevalence": 0.5}))
    squares = found.distances["homes"] ** 2
    expected = 2 * (2 * 1.5**2 + 2 * (1 - 1 / 16) / 12)
    assert abs(squares.mean() - expected) < 4 * squares.sem() < 0.05 * expected
    assert found.distance_statistics().loc["homes", "median"] ** 2 == pytest.approx(
        squares.median(), rel=0.03
    )
    assert found.mixing.to_numpy().sum() == len(squares)


@pytest.mark.parametrize("prevalence", [0, 0.1])
def test_a_log_without_infections_has_a_summary_and_a_section(prevalence):
    changes = {"infection.contact_rate": 0, "initial.prevalence": prevalence, "run.scale": 5}
    results = logged(changes | {"space.cells": [2, 2], "run.duration": 1})
    found = transmission_summary(results)
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    assert summary["reproduction_number"]["all"]["estimate"] is None
    assert transmission_section(found, results).blocks[0].items == ["Infections in the log: none."]


def test_results_without_a_log_name_the_key():
    with pytest.raises(InputError, match=r"record\.transmissions"):
        transmission_summary(logged({"record.transmissions": False, "run.duration": 1}))
