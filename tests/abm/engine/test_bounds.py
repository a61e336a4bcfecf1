import numba
import numpy as np
import pytest


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="only under `make test-bounds`")
def test_the_bounds_checks_reach_the_kernels(engine):
    mice = engine({"space.cells": [10, 10]})
    mice.census = mice.census._replace(group=np.full(1, 9, dtype=np.uint8), packed=False)
    with pytest.raises(IndexError):
        mice.advance(1)
