import math

import pytest

from abm.errors import InputError
from experiments.calibration.keys import is_held, number_at, with_numbers

CONTACT, MALES = "infection.contact_rate", 'infection.contact_rate."male -> male"'
TABLES = {
    "infection": {"contact_rate": {"default": 1, "male -> male": 3, "any -> juvenile": 0}},
    "movement": {
        "home_sigma": {"female": 10, "male": 20, "transient": math.inf},
        "home_drift": {"female": 1, "male": 2},
        "diffusion": {"default": 5, "subadult female": 7, "subadult male": 7},
    },
    "population": {"death_rate": 0.1},
    "forcing": [{"kind": "cycle", "peak": 3}],
}


def changed(values, held=()):
    tables = with_numbers(TABLES, values, held)
    table, key = next(iter(values)).split(".")[:2]
    return tables[table][int(key) if key.isdecimal() else key]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({CONTACT: 2}, {"default": 2, "male -> male": 6, "any -> juvenile": 0}),
        ({MALES: 5, CONTACT: 2}, {"default": 2, "male -> male": 5, "any -> juvenile": 0}),
        ({"movement.home_sigma": 5}, {"female": 5, "male": 10, "transient": math.inf}),
        ({"population.death_rate.male": 0.2}, {"default": 0.1, "male": 0.2}),
        ({"forcing.0.peak": 9}, {"kind": "cycle", "peak": 9}),
        (
            {"movement.diffusion.subadult": 9},
            {"default": 5, "subadult female": 9, "subadult male": 9},
        ),
        (
            {"movement.home_drift.subadult": 9},
            {"female": 1, "male": 2, "subadult female": 9, "subadult male": 9},
        ),
    ],
)
def test_a_number_goes_into_its_table(values, expected):
    assert changed(values) == expected
    for key, value in values.items():
        assert number_at(with_numbers(TABLES, values), key) == value


def test_a_held_class_keeps_its_value_when_the_others_change():
    assert changed({CONTACT: 2}, [MALES])["male -> male"] == 3


def test_holding_a_table_holds_its_keys_but_not_the_reverse():
    assert is_held(MALES, ["infection"]) and is_held(CONTACT, [f"{CONTACT}.default"])
    assert not is_held(CONTACT, [MALES]) and not is_held(CONTACT, ["infection.contact"])


def test_a_key_with_no_table_is_refused():
    with pytest.raises(InputError, match=r"no forcing\.1"):
        with_numbers(TABLES, {"forcing.1.peak": 1})


def test_a_value_for_one_sex_leaves_the_young_of_both_sexes_as_they_were():
    tables = {"trapping": {"trappability": {"default": 0.1, "juvenile": 0.02}}}
    assert with_numbers(tables, {"trapping.trappability.male": 0.3})["trapping"][
        "trappability"
    ] == {
        "default": 0.1,
        "juvenile female": 0.02,
        "juvenile male": 0.02,
        "male": 0.3,
    }


@pytest.mark.parametrize(("male", "cv"), [(0.2, 1.0), (0.6, 0.66), (1.5, 0.052)])
def test_an_estimated_variation_in_trappability_is_kept_possible(male, cv):
    """At a mean p above 1/2, the most that types can vary is to have half of the mice at 1."""
    tables = {"trapping": {"trappability": 0.1}, "population": {}}
    values = {"trapping.trappability.male": male, "population.variation.trappability": 1.0}
    result = with_numbers(tables, values)
    assert result["trapping"]["trappability"]["male"] == min(male, 0.95)
    assert result["population"]["variation"]["trappability"] == pytest.approx(cv, abs=0.001)
