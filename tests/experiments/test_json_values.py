import datetime
import json
import math

import numpy as np

from experiments.json_values import json_ready


def test_nested_results_become_strict_json():
    result = {
        "ends": (1.5, math.inf),
        "by_site": {np.int64(3): np.array([np.nan, 2.0]), 4: np.float32(0.5)},
        "date": datetime.date(2020, 5, 1),
        "known": np.True_,
    }
    assert json.loads(json.dumps(json_ready(result), allow_nan=False)) == {
        "ends": [1.5, None],
        "by_site": {"3": [None, 2.0], "4": 0.5},
        "date": "2020-05-01",
        "known": True,
    }
