import numpy as np
import pytest

from abm import InputError, load_scenario, simulate
from abm.results import notes_of
from benchmarks.pairs import strips
from experiments.outcomes import late_means
from mean_field import solve

STILL = {
    "space": {"cells": [12, 1], "cell_size": 1},
    "run": {"duration": 3, "record_every": 1, "scale": 2},
    "initial.prevalence": 0.3,
}


def with_capacity(capacity, changes=None):
    return load_scenario("ak_endemic", STILL | {"habitat.capacity": capacity} | (changes or {}))


def test_cells_that_no_mouse_leaves_each_get_their_own_correction(tmp_path):
    capacities = [0, 60, *np.linspace(25, 50, 10)]
    np.savetxt(tmp_path / "land.csv", [capacities], delimiter=",")
    results = solve(with_capacity(str(tmp_path / "land.csv")), pairs=True)
    by_cell = results["map"].sel(state="infectious").values[0, -1, 0]
    for cell in (1, 2, 4, 7):
        alone = solve(with_capacity(capacities[cell], {"space.cells": [1, 1]}), pairs=True)
        assert by_cell[cell] == pytest.approx(alone["infectious"][0, -1].item(), rel=3e-3)
    assert np.isnan(by_cell[0])
    assert results.attrs["cell_by_cell"]
    assert any("each cell" in note for note in notes_of(results))


def test_species_with_unrelated_maps_are_refused(tmp_path):
    maps = {name: str(tmp_path / f"{name}.csv") for name in ("deer", "brush")}
    for path, values in zip(
        maps.values(), np.random.default_rng(0).uniform(20, 40, (2, 1, 12)), strict=True
    ):
        np.savetxt(path, values, delimiter=",")
    with pytest.raises(InputError, match="in proportion"):
        solve(with_capacity(maps, {"population.species": list(maps)}), pairs=True)


@pytest.mark.slow
def test_the_correction_is_nearer_to_the_agents_than_the_plain_mean_field():
    scenario = strips(poor=10, rich=20, width=200, every=400)
    agents, plain, pairs = (
        float(late_means(results)["prevalence"].mean())
        for results in (simulate(scenario, threads=1), solve(scenario), solve(scenario, pairs=True))
    )
    assert abs(pairs - agents) < abs(plain - agents) / 2
