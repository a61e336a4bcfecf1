"""Rasters that need projecting or cropping, or whose values cannot be capacities."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from abm import InputError, load_scenario
from abm.files.output import OutputFolder
from abm.notes import has_note
from abm.scenario.model import build_model
from abm.scenario.notes import RasterNote
from abm.scenario.rasters import georeferenced
from abm.scenario.saving import fingerprint_of, save_scenario
from abm.simulation.plan import make_plan

SAMPLES = Path(__file__).parent / "samples"
GRID = np.arange(1.0, 49).reshape(6, 8)  # north first
SINUSOIDAL = "+proj=sinu +R=6371007.181"


def scenario(file, changes=None, **raster):
    tables = {
        "run": {"duration": 10},
        "habitat": {"capacity": file} | ({"raster": raster} if raster else {}),
        "population": {"birth_rate": 0.05, "death_rate": 0.01},
    }
    return load_scenario(tables, changes)


def land(file, changes=None, **raster):
    return build_model(scenario(file, changes, **raster)).landscape


def hectares(west, south, east, north):
    """The area between two meridians and two parallels of WGS 84, for a small box."""
    latitude, squared = np.radians((south + north) / 2), 0.00669438
    radii = 6378137**2 * (1 - squared) / (1 - squared * np.sin(latitude) ** 2) ** 2
    return radii * np.cos(latitude) * np.radians(east - west) * np.radians(north - south) / 1e4


@pytest.fixture(autouse=True)
def rasterio():
    return pytest.importorskip("rasterio")


def test_degrees_are_projected_with_their_scale_and_nodata(rasterio):
    with rasterio.open(SAMPLES / "modis_degrees.tif") as file:
        ndvi, bounds = file.read(1, masked=True) * 1e-4, file.bounds
    landscape = land(SAMPLES / "modis_degrees.tif", slope=50)
    capacities = landscape.capacity[0][landscape.habitat]
    assert "UTM zone 12N" in landscape.crs
    assert set(capacities.round(6)) <= set((50 * ndvi.compressed()).round(6))
    # An edge falls within half a pixel of its place, which is up to 4% of so small a map.
    area = hectares(*bounds) * ndvi.count() / ndvi.size
    assert landscape.habitat_area == pytest.approx(area, rel=0.04)
    assert capacities.mean() == pytest.approx(50 * ndvi.mean(), rel=0.02)


def test_the_padding_of_a_projected_raster_is_not_habitat():
    everywhere = {"habitat.patches": [{"region": {"disc": [0, 0, 1e8]}, "capacity": 5}]}
    file, fine = SAMPLES / "index_degrees.tif", {"space.cell_size": 20}
    for changes in (fine, fine | everywhere):
        landscape = land(file, changes, slope=10, intercept=20)
        assert landscape.habitat_area == pytest.approx(
            hectares(-107.9, 34.35, -107.83334, 34.4), rel=0.005
        )
        assert landscape.habitat_cells < 0.97 * landscape.cells


@pytest.mark.parametrize(
    ("crs", "transform", "keys"),
    [
        ("EPSG:4326", (0.001, 0, -106.9, 0, -0.001, 34.4), {}),
        ("EPSG:4326", (0.001, 0, 253.1, 0, 0.001, 34.3), {}),
        ("EPSG:4326", (0.001, 0, 179.97, 0, -0.001, -17), {}),
        (None, (0.001, 0, -71, 0, -0.001, -41), {"crs": "EPSG:4326"}),
        ("EPSG:3857", (100, 0, 1e6, 0, -100, 8399738), {}),
        (SINUSOIDAL, (100, 0, -9.81e6, 0, -100, 3.82e6), {}),
        ("EPSG:32613", (80, 60, 500_000, 60, -80, 4e6), {}),
        ("EPSG:32613", (100, 0, 350_000, 0, -100, 3.9e6), {"project_to": "EPSG:2258"}),
    ],
)
def test_classes_keep_their_codes_places_and_distances(rasterio, geotiff, crs, transform, keys):
    from rasterio.warp import transform as moved

    cover = np.full((60, 60), 41.0)
    cover[5:15, 5:15], cover[40:50, 45:55] = 81, 11
    file = geotiff(cover, crs=crs, transform=transform)
    landscape = land(file, classes={"41": 1, "81": 2, "11": 3}, **keys)
    assert set(np.unique(landscape.capacity)) <= {0, 1, 2, 3}

    x, y = np.meshgrid(*landscape.centres())
    centroids = [[axis[landscape.capacity[0] == k].mean() for axis in (x, y)] for k in (2, 3)]
    true = np.reshape(transform, (2, 3)) @ [[10, 50], [10, 45], [1, 1]]
    source = crs or "EPSG:4326"
    expected = (
        np.transpose(moved(source, landscape.crs, *true)) * landscape.footprint.metres_per_unit
    )
    assert centroids == pytest.approx(expected, abs=landscape.cell_size / 2)
    in_space = np.array(moved(source, "EPSG:4978", *true, [0, 0]))
    assert np.linalg.norm(np.diff(expected, axis=0)) == pytest.approx(
        np.linalg.norm(np.diff(in_space)), rel=0.002
    )


def test_a_raster_is_not_projected_if_barely_distorted_or_if_the_user_says_so(geotiff):
    for north, keys in ((1.7e6, {}), (8.4e6, {"project_to": "own"})):
        landscape = land(
            geotiff(GRID, crs="EPSG:3857", transform=(30, 0, 0, 0, -30, north)), **keys
        )
        assert landscape.capacity[0].tolist() == GRID[::-1].tolist()
        assert has_note(landscape.notes, RasterNote.DISTORTED)


def test_a_raster_of_luxembourg_gives_its_true_area(shared_data):
    assert land(shared_data / "rasters" / "elev.tif").habitat_area == pytest.approx(
        258_600, rel=0.02
    )


def test_a_global_raster_needs_a_window(geotiff):
    file = geotiff(np.ones((180, 360)), crs="EPSG:4326", transform=(1, 0, -180, 0, -1, 90))
    with pytest.raises(InputError, match=r"laid flat.*window"):
        land(file)
    assert "UTM zone 13N" in land(file, window=[-107, 33, -104, 36]).crs
    assert "Lambert_Azimuthal" in land(file, window=[-125, 25, -70, 50]).crs


def test_an_impossible_density_from_a_file_is_refused_unless_max_density_allows_it():
    file = SAMPLES / "modis_scale10000.tif"
    with pytest.raises(InputError, match=r"2,993,500,000 mice a hectare.*max_density"):
        land(file, slope=50)
    assert land(file, slope=50, max_density=3e9).capacity.max() == 2_993_500_000
    assert land(file, {"units": "dimensionless"}).capacity.max() == 59_870_000


def test_abramson_and_kenkre_s_capacity_is_judged_by_the_density_that_it_gives(geotiff):
    changes = {"habitat.competition": "abramson-kenkre"}
    assert land(geotiff(GRID), changes, slope=1000).capacity.max() == 48_000
    with pytest.raises(InputError, match="3,840 mice a hectare"):
        land(geotiff(GRID), changes, slope=2000)


@pytest.mark.parametrize(("capacity", "noted"), [(2000, False), (1e5, True), (np.inf, False)])
def test_an_impossible_typed_capacity_only_gets_a_note(capacity, noted):
    landscape = land(capacity, {"initial.density": 1})
    assert has_note(landscape.notes, RasterNote.UNREAL_DENSITY) == noted


@pytest.fixture(params=["tif", "south first", "asc", "large asc", "npy", "csv", "bare tif"])
def grid_file(request, geotiff, tmp_path, monkeypatch):
    """Save GRID in each format, with 30 m pixels from (600, 900). Return the file and its keys."""
    plain = {"pixel_size": 30, "origin": [600, 900]}
    file = tmp_path / f"map.{request.param[-3:]}"
    match request.param:
        case "tif":
            return geotiff(GRID, crs=None, transform=(30, 0, 600, 0, -30, 1080)), {}
        case "south first":
            return geotiff(GRID[::-1], crs=None, transform=(30, 0, 600, 0, 30, 900)), {}
        case "bare tif":
            return geotiff(GRID, crs=None, transform=(1, 0, 0, 0, 1, 0)), plain
        case "npy":
            np.save(file, GRID)
        case "csv":
            np.savetxt(file, GRID, delimiter=",")
        case form:
            monkeypatch.setattr(georeferenced, "LARGE_TEXT_BYTES", 0 if "large" in form else 1e6)
            header = "ncols 8\nnrows 6\nxllcorner 600\nyllcorner 900\ncellsize 30"
            np.savetxt(file, GRID, header=header, comments="")
            return file, {}
    return file, plain


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_window_keeps_its_values_origin_and_fingerprint_when_saved(grid_file, tmp_path):
    file, keys = grid_file
    given = scenario(file, window=[660, 940, 745, 1020], **keys)
    save_scenario(given, OutputFolder(tmp_path / "out"))
    saved = load_scenario(tmp_path / "out")
    for version in (given, saved):
        landscape = build_model(version).landscape
        assert landscape.capacity[0].tolist() == GRID[4:1:-1, 2:5].tolist()
        assert landscape.origin == (660, 930)
    other = scenario(file, window=[690, 940, 775, 1020], **keys)
    assert fingerprint_of(given) == fingerprint_of(saved) != fingerprint_of(other)


def test_a_window_in_degrees_keeps_its_scale_once_saved(tmp_path):
    given = scenario(
        SAMPLES / "modis_degrees.tif", slope=50, window=[-108.89, 34.36, -108.85, 34.39]
    )
    save_scenario(given, OutputFolder(tmp_path))
    assert fingerprint_of(load_scenario(tmp_path)) == fingerprint_of(given)
    assert build_model(load_scenario(tmp_path)).landscape.capacity.max() < 30


def test_the_fingerprint_depends_only_on_values_inside_the_window(geotiff):
    def fingerprint(values):
        return fingerprint_of(scenario(geotiff(values), window=[500_000, 0, 500_060, 5e6]))

    assert fingerprint(GRID) == fingerprint(np.where(GRID == 8, 1, GRID))
    assert fingerprint(GRID) != fingerprint(np.where(GRID == 9, 1, GRID))


def test_a_window_of_a_huge_raster_uses_little_memory(tmp_path):
    file = SAMPLES / "continent.tif"
    with pytest.raises(InputError, match=r"raster.window.*x from -1290000 to -690000"):
        land(file)
    given = scenario(file, intercept=10, window=[-1_020_000, 1_310_000, -1_017_000, 1_311_500])
    build_model(given)  # for its imports
    tracemalloc.start()
    assert build_model(given).landscape.shape == (50, 100)
    fingerprint_of(given)
    save_scenario(given, OutputFolder(tmp_path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6  # of 400 million pixels


def test_a_window_beyond_the_raster_is_noted_or_refused(geotiff):
    file = geotiff(GRID)
    assert has_note(land(file, window=[0, 0, 500_060, 5e6]).notes, RasterNote.WINDOW_CLIPPED)
    with pytest.raises(InputError, match=r"holds no pixel.*x from 500000 to 500240"):
        land(file, window=[-107, 34, -106, 35])
    with pytest.raises(InputError, match="west, south, east, north"):
        land(file, window=[500_060, 0, 0, 5e6])


@pytest.mark.parametrize(
    "path", [r'"C:\Users\me\map.tif"', r'"data\map.tif"', r'"data\new.tif"', r"'data\new.tif'"]
)
@pytest.mark.parametrize(
    "table",
    ["capacity = {}", 'capacity = 9\n[[forcing]]\nkind="series"\ntarget="capacity"\nfile={}'],
)
def test_a_windows_path_gets_a_hint(saved, table, path):
    text = "run.duration = 1\npopulation = {birth_rate = 2, death_rate = 1}\n[habitat]\n"
    with pytest.raises(InputError, match=r"data/map.tif") as refusal:
        build_model(load_scenario(saved(text + table.format(path), "windows.toml")))
    assert "\n" not in str(refusal.value)


def test_projecting_a_raster_changes_the_fingerprint(geotiff):
    file = geotiff(GRID, crs=SINUSOIDAL, transform=(100, 0, -9.81e6, 0, -100, 3.82e6))
    unprojected = fingerprint_of(scenario(file))
    assert make_plan(scenario(file)).fingerprint != unprojected
    assert make_plan(scenario(file, project_to="own")).fingerprint == unprojected
