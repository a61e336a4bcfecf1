"""Any scenario input is either refused with a message or gives finite numbers."""

import tomllib

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abm import InputError, Scenario, load_scenario
from abm.engine.events.tables import tabulate_chances
from abm.scenario.loading import preset_text, tables_in
from abm.simulation.plan import make_plan

quick = settings(
    max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
KEYS = [
    *Scenario.model_fields,
    *(
        f"{name}.{key}"
        for name, field in Scenario.model_fields.items()
        for table in tables_in(field.annotation)
        for key in table.model_fields
    ),
]
WORDS = st.sampled_from(
    ["default", "male", "adult female", "transient", "male -> male", "mouse", "", "disc", "kind"]
)
NUMBERS = st.sampled_from(
    [0, 1, -1, 0.5, 3, 1e-300, 1e-9, 1e9, 1e99, 2**70, float("inf"), float("nan")]
)
VALUES = st.recursive(
    NUMBERS | WORDS | st.booleans() | st.none(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=4,
)


def assert_refused_or_sound(source, changes=None):
    try:
        scenario = load_scenario(source, changes)
        plan = make_plan(scenario)
    except InputError as error:
        assert 20 < len(str(error)) < 2000
    else:
        chances = tabulate_chances(plan.model, plan.clock.step, np.zeros(1))
        assert np.isfinite(chances.constant).all() and np.isfinite(chances.forced).all()
        assert plan.clock.steps > 0
        assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario


@quick
@given(
    st.sampled_from(["home_ranges", "torre_modulated"]),
    st.dictionaries(st.sampled_from(KEYS), NUMBERS | VALUES, max_size=2),
)
def test_any_value_for_any_key(name, changes):
    assert_refused_or_sound(name, changes)


@quick
@given(st.integers(0, 700), st.integers(0, 12), st.binary(max_size=3))
def test_any_damage_to_a_file(tmp_path, place, cut, inserted):
    content = preset_text("home_ranges").encode()
    (tmp_path / "s.toml").write_bytes(content[:place] + inserted + content[place + cut :])
    assert_refused_or_sound(tmp_path / "s.toml")
