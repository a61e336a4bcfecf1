"""A folder that the NetCDF library cannot reach, as on Windows."""

from types import SimpleNamespace

import xarray as xr

import mean_field
from abm import load_scenario, open_results
from abm.files.output import OutputFolder
from abm.results import save_results, storage


def test_results_pass_through_memory_unchanged(tmp_path, monkeypatch):
    results = mean_field.solve(load_scenario("home_ranges", {"run.duration": 2}))
    save_results(results, OutputFolder(tmp_path / "plain"))
    expected = open_results(tmp_path / "plain")
    with monkeypatch.context() as windows:
        windows.setattr(storage, "sys", SimpleNamespace(platform="win32"))
        windows.setattr(xr.Dataset, "to_netcdf", None)
        save_results(results, OutputFolder(tmp_path / "José"))
        xr.testing.assert_identical(open_results(tmp_path / "José"), expected)
    (tmp_path / "José").rename(tmp_path / "moved")
    xr.testing.assert_identical(open_results(tmp_path / "moved"), expected)
