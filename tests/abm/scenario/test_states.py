"""How a scenario's declared states, virus reservoir and repeating entries are resolved."""

import tomllib

import numpy as np
import pytest

from abm import load_scenario
from abm.errors import InputError
from abm.notes import has_note
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from abm.scenario.notes import ScenarioNote
from tests import wider_biology as cases


def model_of(changes):
    return build_model(load_scenario("ak_endemic", changes))


def transition(origin, to, **more):
    return {"infection.transitions": [{"from": origin, "to": to, "rate": 1} | more]}


WINTER = {"kind": "interval", "target": "birth_rate", "start": 0.2, "end": 0.3, "factor": 0}


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"infection.states.chronic.counts_as": "infectious"}, "'chronic' is never entered"),
        (cases.CHRONIC | {"infection.first_state": None}, "'acute' is never entered"),
        (cases.CHRONIC | {"infection.onset_rate": 1}, "onset_rate: the state 'exposed' is never"),
        (
            cases.CHRONIC | transition("acute", "cronic"),
            "'cronic' is an unknown state.*mean 'chronic'",
        ),
        (cases.RESERVOIR | {"infection.environment.decay_rate": 0}, "decay_rate = 0.*never decays"),
        (transition("susceptible", "infectious"), "import_rate"),
        (transition("infectious", "infectious"), "to itself"),
        (transition("infectious", "recovered", steps=300), "classes of mice"),
        (transition("infectious", "recovered", form=1), "form is not a known key.*'from'"),
        (transition("exposed", "recovered"), "No case ever becomes infectious"),
        ({"infection.young_of.susceptible": "infectious"}, "infected_birth_fraction"),
        ({"infection.states.count.counts_as": "infectious"}, "'count' cannot name a state"),
        ({"infection.states.sick.infectiousness": 1}, "sick.counts_as is missing"),
        ({"infection.contact_exponent": 0}, "reference_density"),
        ({"population.maturation_steps": 3}, "maturation_rate"),
        (cases.BYSTANDER | {"habitat.competition_weights": {"vole -> vole": 2}}, "two different"),
        ({"forcing": [WINTER | {"species": "vole"}]}, "'vole' is not in population.species"),
        ({"forcing": [WINTER | {"period": 0.05}]}, "within one `period`"),
        ({"interventions": [{"kind": "cull", "rate": 1, "period": 2}]}, "Give an `end`"),
    ],
)
def test_an_invalid_scenario_gets_a_specific_error(changes, words):
    with pytest.raises(InputError, match=words):
        model_of(changes)


@pytest.mark.parametrize(
    "changes, kind",
    [
        (cases.CHRONIC | transition("acute", "chronic", rate=0), ScenarioNote.STATE_NEVER_ENTERED),
        ({'infection.contact_rate."recovered -> any"': 1}, ScenarioNote.SOURCE_CANNOT_INFECT),
        ({'infection.contact_rate."any -> recovered"': 1}, ScenarioNote.RECIPIENT_IS_IMMUNE),
        (cases.COMPETITOR | {"habitat.capacity.vole": 200}, ScenarioNote.OUTCOMPETED),
    ],
)
def test_a_setting_without_effect_gets_a_note(changes, kind):
    assert has_note(model_of(changes | {"infection.recovery_rate": 1}).notes, kind)


def test_a_declared_state_selector_overrides_its_standard_state():
    deaths = {"default": 0.5, "infectious": 0.6, "chronic": 0.7}
    model = model_of(cases.CHRONIC | {"population.death_rate": deaths})
    assert model.classes.declared_states == ("susceptible", "acute", "chronic")
    assert model.biology.rates[:, Process.DEATH].tolist() == [0.5, 0.6, 0.7]
    assert model.biology.contact[0].tolist() == [0, 0.2, 0.05]


def test_declared_states_round_trip_through_toml():
    scenario = load_scenario("puumala")
    assert load_scenario(tomllib.loads(scenario.to_toml())) == scenario


def test_an_interval_repeats_from_its_start_for_its_species():
    winters = WINTER | {"period": 0.3, "species": "vole"}
    model = model_of(cases.BYSTANDER | {"forcing": [winters]})
    mouse, vole = model.classes.first_of_species
    births = model.environment.rates([0, 0.2, 0.3, 0.8, 0.9])[:, 0, :, Process.BIRTH]
    assert births[:, vole].tolist() == [1, 0, 1, 0, 1] and births[:, mouse].all()
    over_steps = model.environment.rates([0.25, 0.75, 30], 0.4)[:, 0, vole, Process.BIRTH]
    assert over_steps == pytest.approx(1 - np.array([0.15, 0.15, 0.1]) / 0.4)


def test_a_cull_repeats_to_the_end_of_the_run():
    culls = [{"kind": "cull", "fraction": 0.5, "start": 10, "period": 40}]
    assert [p.time for p in model_of({"interventions": culls}).environment.pulses] == [10, 50, 90]
