import pytest

import abm
from experiments.presentation.viewer.controls import CONTROLS
from experiments.presentation.viewer.scene import Scene

CAPACITY, CONTACT_RATE, *_, SCALE, SEED = CONTROLS


@pytest.fixture
def tab():
    pytest.importorskip("solara")
    from experiments.presentation.viewer.tab import Tab, set_menu

    set_menu(abm.load_scenario("ak_endemic", {"run.scale": 10}))
    return Tab()


def reset(tab):
    """Start a new scene, as Mesa's Reset button does."""
    tab.scene.value = Scene(options=tab.options)


def test_reset_clears_a_rejected_value_and_keeps_a_good_one(tab):
    tab.enter(CONTACT_RATE, "0.2")
    running = tab.scene.value
    tab.enter(CONTACT_RATE, "-1")
    assert tab.scene.value is running
    assert tab.text(CONTACT_RATE) == "-1" and "Not applied" in tab.message.value
    reset(tab)
    assert tab.text(CONTACT_RATE) == "0.2" and not tab.message.value
    tab.enter(SEED, "3")
    assert not tab.message.value
    assert tab.scene.value.settings.infection.contact_rate == 0.2


def test_a_rejected_value_does_not_block_the_others(tab):
    tab.enter(CAPACITY, "many")
    tab.enter(SEED, "3")
    tab.show_pairs(True)
    assert tab.scene.value.settings.run.seed == 3 and tab.scene.value.pairs
    assert list(tab.rejected.value) == [CAPACITY] and "'many'" in tab.message.value
    tab.enter(CAPACITY, "30")
    assert not tab.rejected.value and not tab.message.value


def test_a_rejected_value_is_applied_once_another_makes_it_valid(tab):
    tab.enter(SCALE, "1e11")
    assert SCALE in tab.rejected.value
    tab.enter(CAPACITY, "1e-8")
    assert not tab.rejected.value
    assert tab.scene.value.settings.run.scale == 1e11


def test_every_scene_of_a_tab_waits_for_the_page_before_it_steps(tab):
    times = []
    tab = type(tab)(before_step=lambda: times.append(tab.scene.value.now))
    for start_afresh in (lambda: None, lambda: tab.enter(SEED, "3"), lambda: reset(tab)):
        start_afresh()
        tab.scene.value.step()
    assert times == [0, 0, 0]


def test_another_scenario_discards_the_typed_values(tab):
    tab.enter(SEED, "3")
    tab.enter(CAPACITY, "-1")
    tab.choose("allen_seir")
    assert (tab.text(SEED), tab.text(CAPACITY), tab.message.value) == ("0", "1000", "")
