import numpy as np
import pytest

from abm import InputError, load_scenario, open_results, simulate, table, write_geotiff
from abm.files.output import OutputFolder
from abm.results import save_results
from abm.results.geotiff import save_geotiffs
from mean_field import solve

rasterio = pytest.importorskip("rasterio")

VALUES = np.arange(1.0, 36).reshape(5, 7)
MICE = {
    "run": {"duration": 60, "record_every": 30},
    "population": {"birth_rate": 0.05, "death_rate": 0.01},
    "infection": {"contact_rate": 0.006},
    "movement": {"diffusion": 100},
    "initial": {"prevalence": 0.2},
}


def scenario_on(file, changes=None):
    return load_scenario(MICE, {"habitat.capacity": file, **(changes or {})})


def exported(source, tmp_path, changes=None):
    """Export the capacity map, check that it overlays its source, and return its values."""
    save_results(solve(scenario_on(source, changes)), OutputFolder(tmp_path / "run"))
    results = open_results(tmp_path / "run")
    path = write_geotiff(results, results.capacity_map, tmp_path / "out.tif")
    with rasterio.open(source) as given, rasterio.open(path) as written:
        assert written.crs == given.crs
        assert written.bounds == pytest.approx(given.bounds, rel=1e-14)
        return written.read(1)


@pytest.mark.parametrize(
    "options", [{}, {"crs": "EPSG:2258", "transform": (100, 0, 16e5, 0, -100, 15e5)}]
)
def test_an_exported_capacity_map_equals_its_source(geotiff, tmp_path, options):
    values = np.where(VALUES == 9, np.nan, VALUES)
    np.testing.assert_array_equal(exported(geotiff(values, **options), tmp_path), values)


def test_finer_cells_keep_their_resolution(geotiff, tmp_path):
    written = exported(geotiff(VALUES), tmp_path, {"space.cell_size": 15})
    np.testing.assert_array_equal(written, VALUES.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize("changes", [{"space.cell_size": 60}, {"record.map_block": 2}])
def test_a_map_that_does_not_tile_the_source_uses_the_source_pixels(geotiff, tmp_path, changes):
    written = exported(geotiff(VALUES), tmp_path, changes)
    assert written.shape == VALUES.shape
    assert (written[3:, :2] == VALUES[3:, :2].mean()).all()  # the south-west corner
    assert written[0, -1] == VALUES[0, -1]  # the north-east corner, a quarter of a pixel


def test_a_strip_too_narrow_for_a_cell_is_nodata(geotiff, tmp_path):
    written = exported(geotiff(VALUES), tmp_path, {"space.cell_size": 90})
    assert np.isnan(written[:, 6]).all()
    assert not np.isnan(written[:, :6]).any()


def test_times_become_bands_and_overwriting_needs_force(geotiff, tmp_path):
    results, path = solve(scenario_on(geotiff(VALUES))), tmp_path / "out.tif"
    infectious = results["map"].sel(state="infectious", replicate=0)
    with rasterio.open(write_geotiff(results, infectious, path)) as written:
        assert written.descriptions[-1] == "map, map_time = 60.0"
        np.testing.assert_array_equal(written.read(), infectious[:, ::-1])
    with pytest.raises(InputError, match="force=True"):
        write_geotiff(results, infectious, path)
    with pytest.raises(InputError, match="at most one more dimension"):
        write_geotiff(results, results["map"], path, force=True)


def test_meuse_keeps_its_bounds_and_its_values(shared_data, tmp_path):
    source = shared_data / "rasters" / "meuse.tif"
    written = exported(source, tmp_path, {"run.duration": 0.01})
    with rasterio.open(source) as given:
        np.testing.assert_array_equal(
            written, given.read(1, masked=True).astype("f").filled(np.nan)
        )


@pytest.mark.parametrize("movement", [{"diffusion": 5000}, {"diffusion": 900, "home_sigma": 60}])
def test_no_mouse_is_ever_in_a_nodata_cell_of_meuse(shared_data, movement):
    source = shared_data / "rasters" / "meuse.tif"
    changes = {"habitat.raster.slope": 0.02, "movement": movement | {"home_drift": 50}}
    changes |= {"run.step": 1, "record.mice_at": list(range(61))}
    mice = table(simulate(scenario_on(source, changes), threads=1), "mice")
    assert mice["time"].nunique() == 61
    with rasterio.open(source) as given:
        for prefix in ("", "home_"):
            columns = (mice[f"{prefix}x"] - given.bounds.left) // 40
            rows = (given.bounds.top - mice[f"{prefix}y"]) // 40
            assert given.read_masks(1)[rows.astype(int), columns.astype(int)].all()


@pytest.mark.slow
@pytest.mark.parametrize("movement", [{"diffusion": 100}, {"diffusion": 900, "home_sigma": 30}])
def test_agents_and_mean_field_agree_on_meuse_at_a_large_scale(shared_data, movement):
    changes = {"habitat.raster.slope": 0.03, "movement": movement, "run.scale": 100}
    scenario = scenario_on(shared_data / "rasters" / "meuse.tif", changes | {"run.duration": 180})
    agents, limit = simulate(scenario, threads=1), solve(scenario)
    assert limit.infectious[0, -1] > 1.5 * limit.infectious[0, 0]
    for state in ("susceptible", "infectious"):
        np.testing.assert_allclose(agents[state], limit[state], rtol=0.03)
    blocks = [
        side["map"][0, -1].fillna(0).coarsen(y=23, x=20).sum().to_numpy()
        for side in (agents, limit)
    ]
    assert abs(blocks[0] - blocks[1]).sum() < 0.03 * blocks[1].sum()


def test_the_reservoir_has_a_map(geotiff, tmp_path):
    reservoir = {"shedding_rate": 1, "decay_rate": 0.1, "uptake_rate": 0.001}
    results = solve(scenario_on(geotiff(VALUES), {"infection.environment": reservoir}))
    save_geotiffs(results, OutputFolder(tmp_path / "run"))
    with rasterio.open(tmp_path / "run/maps/virus.tif") as written:
        last = written.read(written.count)
    assert last.mean() == pytest.approx(float(results["virus"][0, -1]), rel=1e-5)
    assert last.min() > 0
