import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fuzzyjax._utils.checks import as_floats, warn_of_row_order

WAITS = np.array([1, "NaT", 3], "timedelta64[ms]")


@pytest.mark.parametrize(
    "values",
    [
        np.ma.masked_equal([1, -9999, 3], -9999),
        np.ma.masked_array(WAITS.astype(int).astype(object), [0, 1, 0]),
        [1, np.ma.masked, 3],
        [np.ma.masked_equal([cell], 2) for cell in (1, 2, 3)],
        [1, None, 3],
        [1, pd.NA, 3],
        [1, pd.NaT, 3],
        WAITS,
        WAITS.astype("datetime64[ms]"),
        pd.Series(WAITS),
        pd.DataFrame({"wait": WAITS}),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.DataFrame({"count": [1, None, 3]}, dtype="Int64"),
        pl.Series(WAITS),
        pl.Series([1, None, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*converting a masked element")
def test_every_kind_of_missing_cell_is_nan(values):
    np.testing.assert_array_equal(as_floats(values, "x").ravel(), [1, np.nan, 3])


def test_a_masked_array_keeps_its_precision_and_its_values():
    masked = np.ma.masked_equal(np.float32([1, 2]), 2)
    assert as_floats(masked, "x").dtype == np.float32
    assert masked.data.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("first", "second", "is_reordered"),
    [
        ([0, 1, 2], [2, 1, 0], True),
        (["a", "a", "b"], ["a", "b", "a"], True),
        ([(1, "a"), (1, "b")], [(1, "b"), (1, "a")], True),
        ([0, 1, 2], pd.array([0, 1, 2], "Int64"), False),
        ([7, 3, 5], [0, 1, 2], False),
        ([(1, "a"), (1, "b")], [1, 0], False),
        ([0.0, np.nan], [0.0, np.nan], False),
    ],
)
def test_only_the_same_labels_in_another_order_are_warned_of(first, second, is_reordered):
    X, y = (pd.Series(0.0, pd.Index(labels)) for labels in (first, second))
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_row_order({"weights": [1, 2], "X": X, "y": y})
    assert [str(warning.message)[:7] for warning in caught] == ["X and y"] * is_reordered
