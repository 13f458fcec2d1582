import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from statsmodels.datasets import randhie

from fuzzyjax import datasets


@pytest.mark.parametrize("name", ["tone", "two_lines", "wine", "yang_ko"])
@pytest.mark.parametrize(("as_frame", "library"), [(True, pd), ("pandas", pd), ("polars", pl)])
def test_a_frame_holds_the_array_under_the_names_of_the_file(name, as_frame, library):
    load = getattr(datasets, f"load_{name}")
    (X, y), (frame, series) = load(), load(as_frame=as_frame)
    assert isinstance(frame, library.DataFrame)
    assert_array_equal(frame.to_numpy(), X)
    assert_array_equal(pd.read_csv(datasets.path(name))[list(frame.columns)][: len(X)], X)
    assert_array_equal(getattr(series, "center", series), getattr(y, "center", y))


def test_frames_are_of_polars_where_pandas_is_not_installed(monkeypatch):
    monkeypatch.setattr(datasets, "find_spec", lambda name: None)
    X, y = datasets.load_doctor_visits(as_frame=True)
    assert X["health"].dtype.categories.to_list() == ["excellent", "good", "fair", "poor"]
    assert isinstance(y, pl.Series)


def test_doctor_visits_are_a_seeded_sample_of_the_rand_experiment():
    source = randhie.load_pandas().data.query("physlm in (0, 1)")
    source = source.iloc[np.sort(np.random.default_rng(0).choice(len(source), 1000, replace=False))]
    X, y = datasets.load_doctor_visits()
    assert_array_equal(y, source["mdvis"])
    assert_array_equal(X[:, 0], np.expm1(source["lncoins"]).round())
    assert_array_equal(X[:, 1:], source[["disea", "physlm", "hlthg", "hlthf", "hlthp"]].round(1))
    frame, _ = datasets.load_doctor_visits(as_frame=True)
    assert_array_equal(pd.get_dummies(frame, drop_first=True).to_numpy(float), X)
