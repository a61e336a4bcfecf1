"""Scenarios: read and validate a scenario file, and turn it into a numerical `Model`.

`loading.load_scenario` returns a `schema.Scenario`, which mirrors the TOML file.
`model.build_model` turns that into the arrays that the agents and the mean field run on.
"""
