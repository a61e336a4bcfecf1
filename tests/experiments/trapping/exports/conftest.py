import pandas as pd
import pytest

import experiments
from tests.experiments.trapping.open_population import (
    Mice,
    Site,
    schedule,
    square_grid,
    trap_population,
)

ODD_TAGS = ["A 1", "a,b", "x#1", "*/ 01 1;", "/* z", "ネズミ1", "it's", 'a"b', "5%20", "b~2"]


@pytest.fixture(scope="session")
def fit_to(tmp_path_factory):
    """A function that runs `fit` without its slow parts, and returns the fit and its folder."""

    def fit(*captures, **options):
        out = tmp_path_factory.mktemp("fit")
        quick = {"resamples": 0, "models": False, "report": False}
        return experiments.fit(*captures, out=out, **quick | options), out

    return fit


@pytest.fixture(scope="session")
def front_royal(fit_to, shared_data):
    """A fit of the white-footed mice at NEON's site SCBI."""
    return fit_to(shared_data / "neon", species="PELE", groups=False)


@pytest.fixture(scope="session")
def two_sites(fit_to):
    """A fit of two sites with uneven schedules, awkward labels, trap deaths and unsexed mice."""
    sites = [
        Site(square_grid(7), schedule(4, gaps=[30, 45])),
        Site(square_grid(6), schedule(4, nights=4, gaps=[20, 35], first=9)),
    ]
    captures, traps, _ = trap_population(Mice(density=30), sites)
    captures = captures.astype({"id": str})
    tags = captures["id"].unique()
    captures["id"] = captures["id"].replace(dict(zip(tags, ODD_TAGS, strict=False)))
    last = ~captures.sort_values("date").duplicated("id", keep="last").sort_index()
    captures["fate"] = (last & captures["id"].isin(tags[::9])).map(
        {True: "dead", False: "released"}
    )
    captures.loc[captures["id"].isin(tags[::7]), "sex"] = ""
    names = dict(zip(traps["site"].unique(), ["Río #1, east", "北 */"], strict=True))
    captures, traps = (
        table.assign(site=table["site"].map(names), trap=table["trap"] + " #/é")
        for table in (captures, traps)
    )
    return fit_to(pd.DataFrame(captures), traps=traps)
