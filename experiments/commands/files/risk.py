"""The files of a run on risk."""

import xarray as xr

from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from abm.results.geotiff import geotiff_bytes, is_georeferenced
from abm.results.storage import save_dataset
from experiments.risks.assessment import RiskData


def save_risk(found: RiskData, results: xr.Dataset, folder: OutputFolder) -> None:
    """Write the tables and the maps into the subfolder risk/."""
    tables = {"loss": found.persistence.times, "outbreaks": found.spells}
    if found.maps is not None:
        tables["refugia"] = found.refugia
        save_dataset(found.maps, folder, "risk/maps.nc", results.attrs)
        for name, values in found.maps.items() if is_georeferenced(results) else ():
            folder.write_bytes(f"risk/{name}.tif", geotiff_bytes(results, values))
    for name, table in tables.items():
        folder.write_text(f"risk/{name}.csv", csv_text(table))
