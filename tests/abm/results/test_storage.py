"""The NetCDF files, as GDAL, plain xarray and `open_results` read them."""

import sys
import warnings
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr

import experiments
from abm import load_scenario, open_results, simulate
from abm.files.output import OutputFolder
from abm.results import save_results, storage
from mean_field import solve

VALUES = np.arange(1.0, 36).reshape(5, 7)
MICE = {
    "run": {"duration": 60, "record_every": 30},
    "population": {"birth_rate": 0.05, "death_rate": 0.01},
    "infection": {"contact_rate": 0.006},
    "movement": {"diffusion": 100},
    "initial": {"prevalence": 0.2},
}
IN_FEET = {"crs": "EPSG:2258", "transform": (100, 0, 16e5, 0, -100, 15e5)}
UDUNITS = {"1", "", "day", "m", "ha", "ha-1", "ha-2"}


@pytest.fixture
def rasterio():
    return pytest.importorskip("rasterio")


def scenario_on(capacity, changes=None):
    return load_scenario(MICE, {"habitat.capacity": capacity, **(changes or {})})


def saved(results, tmp_path):
    """Save results, check that they are unchanged and reopen identically, and return the file."""
    before = results.copy(deep=True)
    save_results(results, OutputFolder(tmp_path / "run"))
    xr.testing.assert_identical(results, before)
    xr.testing.assert_identical(open_results(tmp_path / "run"), before)
    return tmp_path / "run/results.nc"


def assert_same_map(rasterio, file, variable, geotiff, band=1):
    with rasterio.open(f"netcdf:{file}:{variable}") as actual, rasterio.open(geotiff) as expected:
        assert actual.crs == expected.crs
        assert actual.transform[:6] == pytest.approx(expected.transform[:6], rel=0, abs=1e-6)
        np.testing.assert_allclose(actual.read(band), expected.read(expected.count), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, IN_FEET, {"crs": None}], ids=["UTM", "feet", "no CRS"])
@pytest.mark.parametrize(
    "values",
    [np.where(VALUES == 9, np.nan, VALUES), VALUES[:1], VALUES[:, :1]],
    ids=["map", "row", "column"],
)
def test_gdal_aligns_a_netcdf_map_with_its_source(rasterio, geotiff, tmp_path, values, options):
    source = geotiff(values, **options)
    assert_same_map(rasterio, saved(solve(scenario_on(source)), tmp_path), "capacity_map", source)


@pytest.mark.parametrize(
    "options, changes",
    [
        ({"crs": "EPSG:4326", "transform": (4e-4, 0, -106.7, 0, -4e-4, 34.3)}, {}),
        ({"crs": "EPSG:28992", "transform": (40, 0, 178_400, 0, -40, 334_000)}, {}),
        ({}, {"habitat.raster.window": [500_030, 4_000_030, 500_150, 4_000_120]}),
        (IN_FEET, {}),
    ],
    ids=["degrees", "a projection that CF cannot name", "window", "feet"],
)
def test_gdal_aligns_every_netcdf_map_with_its_geotiff(
    rasterio, geotiff, tmp_path, options, changes
):
    scenario, out = scenario_on(geotiff(VALUES, **options), changes), tmp_path / "run"
    results = experiments.solve(scenario, noise=True, replicates=2, out=out, report=False)
    assert_same_map(rasterio, out / "results.nc", "capacity_map", out / "maps/capacity.tif")
    for name in ("presence", "mean_infectious", "refugium"):
        assert_same_map(rasterio, out / "risk/maps.nc", name, out / f"risk/{name}.tif")
    with rasterio.open(f"netcdf:{out / 'results.nc'}:map") as file:
        north_up = results["map"].to_numpy()[..., ::-1, :]
        np.testing.assert_array_equal(file.read(), north_up.reshape(-1, *file.shape))


@pytest.mark.parametrize("units", ["field", "dimensionless"])
@pytest.mark.parametrize("columns, rows", [(4, 3), (4, 1), (1, 3)])
def test_a_plain_grid_gets_a_transform_but_no_crs(rasterio, tmp_path, units, columns, rows):
    changes = {"units": units, "space.cells": [columns, rows], "space.cell_size": 50}
    with rasterio.open(f"netcdf:{saved(solve(scenario_on(20, changes)), tmp_path)}:map") as file:
        assert file.crs is None
        assert file.transform[:6] == (50, 0, 0, 0, -50, 50 * rows)


def test_the_projection_also_has_cf_attributes(geotiff, tmp_path):
    with netCDF4.Dataset(saved(solve(scenario_on(geotiff(VALUES))), tmp_path)) as file:
        mapping = file[file["map"].grid_mapping]
        assert mapping.grid_mapping_name == "transverse_mercator"
        assert mapping.longitude_of_central_meridian == -105  # UTM zone 13
        assert (file["x"].axis, file["y"].standard_name) == ("X", "projection_y_coordinate")


def test_saving_needs_no_gis_extra(geotiff, tmp_path, monkeypatch):
    results = solve(scenario_on(geotiff(VALUES)))
    monkeypatch.setitem(sys.modules, "pyproj", None)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with netCDF4.Dataset(saved(results, tmp_path)) as file:
        assert file["spatial_ref"].crs_wkt == results.attrs["crs"]


GRID = {"space.cells": [4, 3], "space.cell_size": 50}
BIOLOGY = {
    "population.species": ["mouse", "vole"],
    "infection.contact_rate": {"mouse -> mouse": 0.006, "default": 0},
    "initial.prevalence": {"mouse": 0.2, "vole": 0},
    "infection.first_state": "acute",
    "infection.states": {"acute": {"counts_as": "infectious"}},
    "infection.environment": {
        "shedding_rate": 1,
        "decay_rate": 1,
        "uptake_rate": {"mouse": 0.001, "vole": 0},
    },
}
RUNS = {
    "agents": lambda: simulate(scenario_on(20, GRID | {"record.mice_at": [30]})),
    "biology": lambda: solve(scenario_on(20, GRID | BIOLOGY)),
    "pairs": lambda: solve(scenario_on(20, GRID | {"space.boundary": "periodic"}), pairs=True),
    "dimensionless": lambda: solve(load_scenario("ak_endemic", {"run.duration": 1})),
}


@pytest.mark.parametrize("name", RUNS)
def test_every_variable_is_described(name, tmp_path):
    results = RUNS[name]()
    with netCDF4.Dataset(saved(results, tmp_path)) as file:
        assert file.Conventions.startswith("CF-")
        for key, variable in file.variables.items():
            assert variable.long_name and variable.dimensions == results[key].dims
            if variable.dtype is not str and "." not in key:
                assert variable.units in (UDUNITS if name != "dimensionless" else {"1", ""}), key
            assert key not in file.dimensions or "_FillValue" not in variable.ncattrs()


@pytest.mark.parametrize("decoding", [{}, {"decode_timedelta": True}])
def test_plain_xarray_still_reads_times_as_numbers(tmp_path, decoding):
    results = RUNS["agents"]()
    assert results["infectious"].attrs["units"] == "mice/ha"
    with warnings.catch_warnings(action="error"):
        file = xr.load_dataset(saved(results, tmp_path), **decoding)
    assert file["time"].attrs["unit"] == file["time"].attrs["units"] == "day"
    assert file["time"].dtype == file["map_time"].dtype == file["mice.time"].dtype == float
    xr.testing.assert_equal(file, results)


def test_results_round_trip_in_a_non_ascii_folder_on_windows(tmp_path, monkeypatch):
    results = solve(load_scenario("home_ranges", {"run.duration": 2}))
    save_results(results, OutputFolder(tmp_path / "plain"))
    expected = open_results(tmp_path / "plain")
    with monkeypatch.context() as windows:
        windows.setattr(storage, "sys", SimpleNamespace(platform="win32"))
        windows.setattr(xr.Dataset, "to_netcdf", None)
        save_results(results, OutputFolder(tmp_path / "José"))
        xr.testing.assert_identical(open_results(tmp_path / "José"), expected)
    (tmp_path / "José").rename(tmp_path / "moved")
    xr.testing.assert_identical(open_results(tmp_path / "moved"), expected)
