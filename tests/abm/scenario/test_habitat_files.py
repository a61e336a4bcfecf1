import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from abm import InputError, load_scenario
from abm.files.output import OutputFolder
from abm.scenario.model import build_model
from abm.scenario.saving import save_scenario

NAN = np.nan
GRID = np.array([[1.5, 2, NAN, 8], [4, 0, 6, 7]])  # north first
CAPACITY = [[4, 0, 6, 7], [1.5, 2, 0, 8]]  # south first
CELL = {"space.cell_size": 10}


def model(file, changes=None):
    tables = {
        "run": {"duration": 10},
        "habitat": {"capacity": file},
        "population": {"birth_rate": 0.05, "death_rate": 0.01},
    }
    return build_model(load_scenario(tables, changes))


def land(file, changes=None):
    return model(file, changes).landscape


@pytest.fixture
def array(tmp_path):
    def save(values):
        np.save(tmp_path / "map.npy", values)
        return tmp_path / "map.npy"

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5,2,NA,8\n4,0,6,7\n", "utf-8"),
        ("1,5;2;;8\r\n4;0;6;7\r\n", "utf-8-sig"),
        ("1.5\t2\t#N/A\t8\r4\t0\t6\t7", "utf-16"),
        ("Capacité\n\n1.5 2 nan 8\n\n4   0 6 7\n", "cp1252"),
        ("Our map,,,,\n,,,,\n,1.5,2,,8,\n,4,0,6,7,\n,,,,\n", "utf-8"),
    ],
)
def test_a_table_has_north_first_however_it_was_saved(saved, text, encoding):
    landscape = land(saved(text, encoding=encoding), CELL)
    assert landscape.capacity[0].tolist() == CAPACITY
    assert (landscape.cell_area, landscape.habitat_cells) == (pytest.approx(0.01), 6)


def test_arrays_and_workbooks_read_as_tables_do(array, tmp_path):
    pd.DataFrame(GRID).to_excel(tmp_path / "map.xlsx", header=False, index=False)
    for file in (array(GRID), tmp_path / "map.xlsx"):
        assert land(file, CELL).capacity[0].tolist() == CAPACITY


def test_the_other_sheets_of_a_map_are_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "map.xlsx") as book:
        for name in ("2020", "2021"):
            pd.DataFrame(GRID).to_excel(book, sheet_name=name, header=False, index=False)
    assert "Not read: 2021." in str(land(tmp_path / "map.xlsx", CELL).notes[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 cells"),
        ("1,2\n,\n4,5\n", "line 2 is empty"),
        ("1,2\n4,wood\n", "'wood' is not a number"),
        ("1,-9999\n4,5\n", "habitat.raster.nodata"),
        ("1,-0.2\n4,5\n", "habitat.raster.slope"),
        ("X,Y,capacity\n0,0,5\n10,0,6\n", "list of points"),
        (pd.DataFrame(np.full((2, 6), 9)).to_csv(), "first row .* like labels"),
        (pd.DataFrame(np.full((6, 2), 9), columns=["V1", "V2"]).to_csv(), "first column"),
        ("0,0\n0,NA\n", "no habitat"),
    ],
)
def test_a_doubtful_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        land(saved(text), CELL)


def test_space_cells_resolves_an_ambiguous_table_and_must_match_it(saved):
    counting = saved("1,2,3,4,5\n,,,,\n9,9,9,9,9\n")
    assert land(counting, CELL | {"space.cells": [5, 3]}).habitat_cells == 10
    assert land(counting, CELL | {"space.cells": [5, 2]}).shape == (2, 5)
    with pytest.raises(InputError, match=r"makes \[2, 1\]"):
        land(saved("3,4\n"), CELL | {"space.cells": [1, 2]})


def test_a_plain_grid_needs_a_cell_size_and_is_never_unpickled(array, tmp_path):
    with pytest.raises(InputError, match=r"space\.cell_size"):
        land(array(GRID))
    with pytest.raises(InputError, match="not an array of numbers"):
        land(array(np.array([{}], dtype=object)), CELL)
    with pytest.raises(InputError, match="no such file"):
        land(tmp_path / "absent.tif")


def test_the_linear_rule_stops_at_zero(array):
    rule = {"habitat.raster": {"slope": 2, "intercept": -4}}
    assert land(array(GRID), CELL | rule).capacity[0].tolist() == [[4, 0, 8, 10], [0, 0, 0, 12]]


def test_classes_become_capacities_before_they_are_averaged(array):
    file, classes = array([[41, 81], [81, 81]]), {"41": 20, "81": 4}
    rule = {"habitat.raster": {"classes": classes, "pixel_size": 5}}
    assert land(file, CELL | rule).capacity.item() == 8
    with pytest.raises(InputError, match="no capacity for 81"):
        land(file, CELL | {"habitat.raster.classes": {"41": 20}})
    with pytest.raises(InputError, match="class codes are whole numbers"):
        land(array(GRID), CELL | {"habitat.raster.classes": {"default": 1}})


def test_a_cell_is_habitat_if_half_of_it_is(array):
    file = array([[6, NAN, 9, 0], [2, 0, NAN, NAN]])
    assert land(file, CELL | {"habitat.raster.pixel_size": 5}).capacity.tolist() == [[[4, 0]]]


@pytest.mark.parametrize("cell_size", [4, 7.5, 15, 20])
def test_resampling_conserves_the_capacity_of_the_land(array, cell_size):
    values = np.random.default_rng(0).uniform(1, 9, (6, 12))
    landscape = land(array(values), {"space.cell_size": cell_size, "habitat.raster.pixel_size": 10})
    assert landscape.capacity.sum() * landscape.cell_area == pytest.approx(values.sum() * 0.01)


def test_a_patch_overrides_zero_capacity_but_not_nodata(array):
    patches = [{"region": {"rectangle": [0, 0, 40, 20]}, "capacity": 3}]
    landscape = land(array(GRID), CELL | {"habitat.patches": patches})
    assert landscape.capacity[0].tolist() == [[3, 3, 3, 3], [3, 3, 0, 3]]


def test_a_species_with_a_number_shares_the_habitat_of_the_map(array):
    landscape = land({"a": array(GRID), "b": 2}, CELL | {"population.species": ["a", "b"]})
    assert landscape.capacity.tolist() == [CAPACITY, [[2, 0, 2, 2], [2, 2, 0, 2]]]


def test_a_geotiff_sets_the_grid_and_the_coordinates_of_regions(geotiff):
    patch = {"region": {"disc": [500_015, 4_000_045, 5]}, "capacity": 50}
    file = geotiff(GRID)
    built = model(file, {"habitat.patches": [patch]})
    file.unlink()
    landscape = pickle.loads(pickle.dumps(built)).landscape
    assert landscape.capacity[0].tolist() == [[4, 0, 6, 7], [50, 2, 0, 8]]
    assert (landscape.origin, landscape.cell_size) == ((500_000, 4_000_000), 30)
    assert "UTM zone 13N" in landscape.crs


def test_a_raster_stored_south_first_is_the_same_land(geotiff):
    landscape = land(geotiff(GRID[::-1], transform=(30, 0, 500_000, 0, 30, 4_000_000)))
    assert landscape.capacity[0].tolist() == CAPACITY
    assert landscape.origin == (500_000, 4_000_000)


def test_feet_become_metres(geotiff):
    landscape = land(geotiff(GRID, crs="EPSG:2258", transform=(100, 0, 16e5, 0, -100, 15e5)))
    foot = 1200 / 3937
    assert landscape.cell_size == pytest.approx(100 * foot)
    assert landscape.origin == pytest.approx((16e5 * foot, (15e5 - 200) * foot))
    assert landscape.capacity[0].tolist() == CAPACITY


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"crs": None, "transform": (0.01, 0, -106, 0, -0.01, 35)},
            "look like degrees.*raster.crs",
        ),
        ({"crs": None, "transform": (30, 1, 500_000, 1, -30, 4e6)}, "rotated"),
        ({"bands": 3}, "habitat.raster.band"),
    ],
)
def test_a_raster_that_would_mislead_is_refused(geotiff, options, message):
    with pytest.raises(InputError, match=message):
        land(geotiff(GRID, **options))


def test_an_ascii_grid_keeps_its_projection_in_a_saved_scenario(saved, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    header = "ncols 4\r\nnrows 2\r\nxllcenter 500015\r\nyllcenter 4000015\r\ncellsize 30\r\n"
    file = saved(f"{header}NODATA_value -1\r\n1,5 2 -1 8\r\n4 0 6 7\r\n", "map.asc", "utf-16")
    saved(rasterio.CRS.from_epsg(32613).to_wkt(), "map.prj")
    save_scenario(model(file).scenario, OutputFolder(tmp_path / "out"))
    landscape = build_model(load_scenario(tmp_path / "out")).landscape
    assert landscape.capacity[0].tolist() == CAPACITY
    assert landscape.origin == (500_000, 4_000_000)
    assert "13N" in landscape.crs
    with pytest.raises(InputError, match="holds 7 values"):
        land(saved(f"{header}1 2 3 4\n5 6 7\n", "short.asc"))


def test_the_missing_extra_is_named(geotiff, monkeypatch):
    file = geotiff(GRID)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="'gis' extra"):
        land(file)
