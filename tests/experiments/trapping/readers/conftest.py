import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def mice(captures):
    """The shared survey as a lab might record it, with every form of time and place."""
    return pd.DataFrame(
        {
            "tag": "M" + captures["id"].astype(str),
            "date": pd.Timestamp("2021-03-01") + pd.to_timedelta(captures["occasion"], unit="D"),
            "session": captures["occasion"] // 30 + 1,
            "night": captures["occasion"] % 30,
            "trap": captures["trap"],
            "x": captures["x"].astype(np.int64),
            "y": captures["y"].astype(np.int64),
        }
    )


@pytest.fixture(scope="session")
def dated(mice):
    """The shared survey with dates and coordinates."""
    return mice[["tag", "date", "x", "y"]]


@pytest.fixture(scope="session")
def undated(mice):
    """The shared survey with numbered sessions and nights, and trap names."""
    return mice[["tag", "session", "night", "trap"]]
