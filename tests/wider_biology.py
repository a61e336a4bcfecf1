"""Changes to `ak_endemic` (b = 1, c = 0.5, K = 40, a = 0.1), each with a closed form.

At equilibrium there are 20 mice, and every mouse dies at the rate b.
"""

PROTECTED = {
    "infection.states": {"protected": {"counts_as": "recovered"}},
    "infection.young_of": {"infectious": "protected"},
    "infection.transitions": [{"from": "protected", "to": "susceptible", "rate": 1}],
}
CHRONIC = {
    "infection.contact_rate": 0.2,
    "infection.first_state": "acute",
    "infection.states": {
        "acute": {"counts_as": "infectious", "seropositive": False},
        "chronic": {"counts_as": "infectious", "infectiousness": 0.25},
    },
    "infection.transitions": [{"from": "acute", "to": "chronic", "rate": 2}],
}
RESERVOIR = {
    "infection.contact_rate": 0.02,
    "infection.environment": {"shedding_rate": 3, "decay_rate": 2, "uptake_rate": 0.04},
}
BYSTANDER = {
    "population.species": ["mouse", "vole"],
    "habitat.capacity": {"mouse": 40, "vole": 30},
    "infection.contact_rate": {"default": 0, "mouse -> mouse": 0.1},
    "initial.prevalence": {"mouse": 0.1},
}
COMPETITOR = BYSTANDER | {"habitat.competition_weights": {"vole -> mouse": 0.4}}
FREQUENCY_DEPENDENT = {"infection.contact_exponent": 0, "infection.reference_density": 20}


def incubation(rate, steps):
    """Return the changes for an Erlang incubation period with mean 1/rate."""
    transition = {"from": "exposed", "to": "infectious", "rate": rate, "steps": steps}
    return {"infection.transitions": [transition]}
