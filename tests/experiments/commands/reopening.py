"""Checks that a result from `open_results` is the one that its command returned."""

import io
from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image

import experiments
from abm.notes import Note
from experiments.trapping.movement.walk import SearchSpace


def assert_same(ours, theirs, where="result"):
    """Compare two values, with their types, at every depth. NaN equals NaN."""
    assert type(ours) is type(theirs), where
    if isinstance(ours, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=where)
    elif isinstance(ours, pd.Series):
        pd.testing.assert_series_equal(ours, theirs, check_exact=True, obj=where)
    elif isinstance(ours, xr.Dataset | xr.DataArray):
        xr.testing.assert_identical(ours, theirs)
    elif isinstance(ours, np.ndarray | np.generic | float):
        np.testing.assert_array_equal(ours, theirs, where, strict=True)
    elif isinstance(ours, Note):
        assert (ours.kind, str(ours)) == (theirs.kind, str(theirs)), where
    elif is_dataclass(ours) or isinstance(ours, SearchSpace):
        for name in [each.name for each in fields(ours)] if is_dataclass(ours) else vars(theirs):
            assert_same(getattr(ours, name), getattr(theirs, name), f"{where}.{name}")
    elif isinstance(ours, Mapping):
        assert list(ours) == list(theirs), where
        for key in ours:
            assert_same(ours[key], theirs[key], f"{where}[{key!r}]")
    elif isinstance(ours, list | tuple):
        for number, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, f"{where}[{number}]")
    else:
        assert ours == theirs, where


def assert_shows_the_same(opened, returned):
    assert (str(opened), opened._repr_html_()) == (str(returned), returned._repr_html_())
    if hasattr(type(returned), "summary"):
        assert_same(opened.summary(), returned.summary(), "summary")


def drawn_data(result):
    """Return the name of each figure of a result, with its lines, points, bars and images."""

    def of(axis):
        data = [line.get_xydata() for line in axis.lines]
        data += [each.get_array() for each in (*axis.images, *axis.collections)]
        data += [patch.get_patch_transform().get_matrix() for patch in axis.patches]
        for collection in axis.collections:
            data += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
        return [np.asarray(each, dtype=float).tobytes() for each in data]

    return [(name, list(map(of, figure.axes))) for name, figure in result._figures()]


def assert_reopens(returned, folder):
    """Open a folder, and compare each figure with the report's, by pixel. Return their number."""
    opened = experiments.open_results(folder)
    assert_same(opened, returned)
    assert_shows_the_same(opened, returned)
    saved = {path.stem: path for path in folder.glob("figures/*.png")}
    count = len(saved)
    for name, figure in opened._figures() if saved else ():
        if name in saved:
            figure.savefig(png := io.BytesIO(), format="png", dpi=130)
            assert np.array_equal(Image.open(png), Image.open(saved.pop(name))), name
    assert not saved
    return count
