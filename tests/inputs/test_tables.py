"""Formulas, factors, missing rows and named outputs, through the estimators."""

import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

import fuzzyjax as fj
from fuzzyjax.fuzzy_array import centers
from fuzzyjax.inputs.arguments import RawData
from fuzzyjax.inputs.reader import read_new, read_observed, read_training
from tests.inputs.tables import NEW, ROW, TABLE

BY_HAND = np.column_stack([TABLE["a"] == "mid", TABLE["a"] == "top", np.log(TABLE["x"])])


def read(X, y=None, sample_weight=None, groups=None, *, is_binomial=False, **options):
    """The estimator, its rows and its schema, without a fit."""
    model = fj.RegressionMixture(**options)
    raw = RawData(X, y, sample_weight, groups)
    model.family = "binomial" if is_binomial else "normal"
    return model, *read_training(model, raw)


def quick(kind, **options):
    """With one cluster, since these few rows of noise give two many optima."""
    small = {"n_starts": 4, "n_clusters": 1}
    return kind(**options, **{name: small[name] for name in small.keys() & kind().get_params()})


def test_coefficients_and_predictions_are_those_of_lm():
    """The figures are R 4.2.2's."""
    model = fj.LRRegression(formula="y ~ a * log(x) + on + offset(z / 2)")
    model.fit(TABLE, sample_weight=1 + ROW % 3)
    expected = [2.3433253, 6.1042380, 6.8671882, 3.2482913, 1.7082995, -5.0944466, -7.0115990]
    assert_allclose([model.intercept_, *model.coef_], expected)
    assert_allclose(model.predict(NEW), [13.0273391, 8.4298327, 2.8849353])
    model = fj.LRRegression(formula="y ~ 0 + a + poly(x, 2)").fit(TABLE)
    assert_allclose(model.coef_, [7.3151491, 7.1711093, 7.0137416, 1.2970316, 1.6142853])
    assert_allclose(model.predict(NEW), [7.5768553, 6.9143879, 9.7829410])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fuzzyjax.exceptions.FitWarning")
@pytest.mark.parametrize(
    "kind", [fj.RegressionMixture, fj.LRRegression, fj.PossibilisticRegression]
)
def test_a_formula_is_the_matrix_coded_by_hand_and_is_saved(kind, tmp_path):
    y, offset = TABLE["y"].to_numpy(), TABLE["z"].to_numpy()
    table = pd.concat([TABLE, TABLE[:1].assign(a=None)])
    model = quick(kind, formula="y ~ a + log(x) + offset(z)", missing="drop").fit(table)
    columns = pd.DataFrame(BY_HAND, columns=["a=mid", "a=top", "log(x)"])
    fitted = centers(quick(kind).fit(columns, y - offset).predict(columns)) + offset
    assert_allclose(centers(model.predict(TABLE)), fitted, rtol=1e-5)
    assert (model.n_dropped_, list(model.dropped_rows_)) == (1, [24])
    if not isinstance(model.predict(TABLE), fj.FuzzyArray):
        assert_allclose(model.score(table), 1 - np.mean((y - fitted) ** 2) / y.var(), rtol=1e-4)

    fj.save(model, tmp_path / "model.fjx")
    others = pl.DataFrame({name: TABLE[name].tolist() for name in ("z", "x", "a")})
    for copy in (fj.load(tmp_path / "model.fjx"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(centers(copy.predict(others)), centers(model.predict(TABLE)))


def test_a_clustering_takes_factors_with_missing_cells():
    table = TABLE[["x", "a", "on"]].copy()
    table.loc[2, "a"] = None
    model = fj.FuzzyCMeans(2, n_starts=4).fit(table)
    assert model.centers_.shape == (2, 4)
    assert list(model.feature_names_in_) == ["x", "a", "on"]
    assert_allclose(model.memberships(table), model.memberships_, atol=1e-6)
    assert np.isfinite(model.impute(table)).all()


def test_a_fuzzy_response_is_passed_beside_the_formula():
    y = fj.FuzzyArray(TABLE["y"], 1 + TABLE["x"] / 9)
    model = fj.LRRegression(formula="~ a + log(x)").fit(TABLE, y)
    assert_allclose(model.coef_, fj.LRRegression().fit(BY_HAND, y).coef_)


def test_cross_validation_with_and_without_y():
    model = fj.LRRegression(formula="y ~ a + log(x)")
    expected = cross_val_score(fj.LRRegression(), BY_HAND, TABLE["y"], cv=2)
    assert_allclose(cross_val_score(model, TABLE, cv=2), expected)
    assert_allclose(cross_val_score(model, TABLE, TABLE["y"], cv=2, scoring="r2"), expected)
    assert_allclose(cross_val_score(model, TABLE[["a", "x"]], TABLE["y"], cv=2), expected)


def test_python_code_works_but_is_neither_saved_nor_loaded(tmp_path):
    path, edited = tmp_path / "model.fjx", tmp_path / "edited.fjx"
    model = fj.LRRegression(formula="y ~ a + np.cbrt(x)").fit(TABLE)
    closed = fj.LRRegression(formula="y ~ a + I(x^(1/3))").fit(TABLE)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(NEW), closed.predict(NEW))
    with pytest.raises(TypeError, match=r"'np.cbrt\(x\)' is Python code"):
        fj.save(model, path)
    with pytest.raises(TypeError, match="holds no code"):
        fj.save(model.set_params(formula="y ~ a"), path)

    def load_with(old, new):
        with zipfile.ZipFile(path) as source, zipfile.ZipFile(edited, "w") as target:
            for name in source.namelist():
                target.writestr(name, source.read(name).replace(old.encode(), new.encode()))
        return fj.load(edited)

    fj.save(closed, path)
    with pytest.raises(ValueError, match="Python code"):
        load_with(closed.formula, "y ~ np.cbrt(x)")
    with pytest.raises(ValueError, match="never runs"):
        load_with(json.dumps("I(x^(1/3))"), json.dumps("np.cbrt(x)"))


@pytest.mark.slow
def test_formulaic_is_imported_only_for_its_functions():
    code = (
        "import sys, polars, fuzzyjax as fj; from fuzzyjax.inputs.reader import *; "
        "raw = RawData(polars.DataFrame({'a': list('uvu'), 'x': [1, 2, 4]}), [1, 2, 3]); "
        "read_training(fj.LRRegression(formula='~ a'), raw); print('formulaic' in sys.modules); "
        "read_training(fj.LRRegression(formula='~ poly(x)'), raw); "
        "print('formulaic' in sys.modules)"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert output.stdout.split() == ["False", "True"]


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (fj.LRRegression(formula="~ x"), [TABLE], "needs a response"),
        (fj.LRRegression(formula="log(y) ~ x"), [TABLE, TABLE["y"]], "differs from the formula"),
        (fj.LRRegression(formula="y ~ x | a"), [TABLE], "has no clusters"),
        (fj.LRRegression(formula="cbind(y, z) ~ x"), [TABLE], "takes one response"),
        (fj.LRRegression(formula="b ~ x"), [TABLE], "family='binomial'"),
        (fj.LRRegression(formula="y ~ 0"), [TABLE], "neither a term nor"),
        (fj.LRRegression(formula="~ x"), [fj.FuzzyArray(TABLE[["x"]], 1.0), ROW], "crisp X"),
        (fj.LRRegression(), [TABLE[["x"]], TABLE["b"]], "family='binomial'"),
        (fj.LRRegression(), ["y ~ x", TABLE], "a formula is an option"),
        (fj.LRRegression(formula="y ~ x"), [TABLE.to_dict()], "not a dict"),
        (fj.RegressionMixture(formula="y ~ x"), [TABLE, None, None, "id"], "no column.*id"),
        (fj.RegressionMixture(formula="y ~ x", gate="a + b"), [TABLE], "begins with ~"),
        (fj.LRRegression(missing="omit"), [TABLE[["x"]], ROW], "'raise', 'drop'"),
        (fj.LRRegression(missing="drop"), [TABLE[["x"]], ROW[1:]], "24 rows, but y has 23"),
        (fj.LRRegression(missing="drop"), [TABLE[["x"]], ROW * np.nan], "leaves none"),
        (fj.RegressionMixture(formula="y ~ x | a"), [TABLE, None, None, ROW], "leave out groups"),
    ],
)
def test_what_cannot_work_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*arguments)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_bundled_frame_is_coded_as_its_array(library):
    data = read(*fj.datasets.load_doctor_visits(as_frame=library), formula="visits ~ .")[1]
    assert_array_equal(data.x, fj.datasets.load_doctor_visits()[0])


def test_groups_come_from_the_column_after_the_bar():
    model, data, schema = read(TABLE, formula="y ~ x | a")
    assert_array_equal(data.groups, read(TABLE[["x"]], ROW, groups=TABLE["a"])[1].groups)
    assert_array_equal(read_observed(model, schema, RawData(TABLE)).groups, data.groups)
    assert read_observed(model, schema, RawData(TABLE[["x", "y"]])).groups is None
    with pytest.raises(ValueError, match="needs y, or 'y' in X"):
        read_observed(model, schema, RawData(TABLE[["x"]]))


@pytest.mark.parametrize("formula", [None, "~ x + z"])
def test_rows_that_lack_anything_are_dropped_and_others_keep_their_numbers(formula):
    X, y = TABLE[["x", "z"]].copy(), np.ma.masked_where(ROW == 3, TABLE["y"])
    X.loc[0, "z"] = np.nan
    weights, groups = np.where(ROW == 5, np.nan, ROW), [None if k == 7 else k % 4 for k in ROW]
    model, data, schema = read(X, y, weights, groups, formula=formula, missing="drop")
    kept = np.delete(np.arange(24), [0, 2, 4, 6])
    assert_array_equal(schema.kept_rows(20), kept)
    for rows in (data, read_observed(model, schema, RawData(X, y, weights, groups))):
        assert_array_equal(rows.x, X.iloc[kept])
        assert_array_equal([rows.y, rows.weights, rows.groups], [y[kept], kept + 1, ROW[kept] % 4])

    with pytest.raises(ValueError, match="column 'z', row 0"):
        read_new(model, schema, X)
    with pytest.raises(ValueError, match=r"column 'z', row 0.*missing='drop'"):
        read(X, y, formula=formula)
    X.loc[9, "x"] = 1e99
    with pytest.raises(ValueError, match="column 'x', row 9"):
        read(X, y, formula=formula, missing="drop")


def test_only_columns_in_use_make_a_row_incomplete_and_dropped_rows_teach_nothing():
    table = TABLE.assign(z=np.nan, y=TABLE["y"].where(TABLE["a"] != "low"))
    _, data, schema = read(table, formula="y ~ a + scale(x)", missing="drop")
    assert schema.columns == ("a=top", "scale(x)")
    assert_allclose([data.n_rows, data.x[:, 1].std(ddof=1)], [16, 1])


def test_fuzzy_rows_are_dropped_too():
    X = fj.FuzzyArray(TABLE[["x"]], np.where(ROW == 2, np.nan, 1.0)[:, None])
    y = fj.FuzzyArray(np.where(ROW == 4, np.nan, ROW), 1.0)
    _, data, schema = read(X, y, missing="drop")
    assert (list(schema.dropped_rows), data.x.shape, data.y.shape) == ([1, 3], (22, 1), (22,))


def test_hidden_missing_cells_are_found_in_every_argument():
    X, masked = TABLE[["x"]].to_numpy(), np.ma.masked_where(ROW == 3, ROW)
    durations = pd.Series(pd.to_timedelta(masked.astype(float).filled(np.nan), "s"))
    objects = pd.DataFrame({"x": [1, 2.5, pd.NA] + [3] * 21}, dtype=object)
    for arguments in (
        (masked[:, None], ROW),
        (objects, ROW),
        (X, masked),
        (X, durations),
        (X, ROW, masked),
        (X, ROW, None, masked),
    ):
        with pytest.raises(ValueError, match="row 2"):
            read(*arguments)


def test_an_index_in_another_order_is_paired_by_position_with_a_warning():
    with pytest.warns(fj.exceptions.FitWarning, match="X and y have the same index"):
        _, data, _ = read(TABLE[["x"]], TABLE["y"][::-1])
    assert_array_equal(data.y, TABLE["y"][::-1])


def test_several_outputs_are_matched_by_name():
    X, Y = TABLE[["x"]], TABLE[["y", "z"]]
    model = fj.ClusterwiseRegression(n_starts=4).fit(X, Y)
    assert model.score(X, Y[["z", "y"]]) == model.score(X, Y) == model.score(X, Y.to_numpy())
    assert_allclose(model.memberships(X, Y[["z", "y"]]), model.memberships_, atol=1e-6)
    with pytest.warns(fj.exceptions.FitWarning, match="matched by position"):
        assert model.score(X, Y.set_axis(["y", "w"], axis=1)) == model.score(X, Y)
    _, data, schema = read(TABLE, formula="cbind(y, z) ~ x")
    assert_array_equal(data.y, Y)
    assert schema.response_names == ("y", "z")
    assert read(X, pl.Series("yield", ROW))[2].response_names == ("yield",)


def test_a_binomial_response_as_labels_or_as_two_counts():
    X, b = TABLE[["x"]], TABLE["b"]
    for y in (b, b.tolist(), b.to_numpy(str), b.to_frame(), pl.Series(b.tolist()), b == "v"):
        assert_array_equal(read(X, y, is_binomial=True)[1].y, b == "v")
    reordered = pd.Categorical(b, ["v", "u"])
    for y in (reordered, pd.Series(reordered)):
        assert_array_equal(read(X, y, is_binomial=True)[1].y, b == "u")

    model, data, schema = read(TABLE, formula="b ~ x", is_binomial=True)
    assert (schema.response_levels, list(data.y)) == (("u", "v"), list(b == "v"))
    assert list(read_observed(model, schema, RawData(X[:2], ["v", "v"])).y) == [1, 1]
    with pytest.raises(ValueError, match=r"y, row 1 .* 'w' was not"):
        read_observed(model, schema, RawData(X[:2], ["v", "w"]))
    with pytest.raises(ValueError, match="needs two labels"):
        read(X, TABLE["a"], is_binomial=True)

    model, data, schema = read(TABLE, formula="cbind(n, 20 - n) ~ x", is_binomial=True)
    assert_array_equal([data.y, data.trials], [TABLE["n"], np.full(24, 20)])
    assert list(read_new(model, schema, NEW).trials) == [20] * 3
    assert read_new(model, schema, X).trials is None
    with pytest.raises(ValueError, match="column 'n', row 1"):
        read_new(model, schema, NEW.assign(n=[1, None, 2]))


def test_new_rows_have_the_trials_of_a_cbind_before_their_successes_are_known():
    table = TABLE.assign(total=20 + ROW)
    options = {"formula": "cbind(n, total - n) ~ x", "is_binomial": True}
    for y in (None, table["n"], np.column_stack([table["n"], table["total"] - table["n"]])):
        model, data, schema = read(table, y, **options)
        assert_array_equal([data.y, data.trials], [table["n"], table["total"]])
    new = table[["x", "total"]]
    assert_array_equal(read_new(model, schema, new).trials, table["total"])
    for wrong in (-4, 2.5):
        with pytest.raises(ValueError, match=r"whole numbers of at least 0, row 1 "):
            read_new(model, schema, new.assign(total=np.where(ROW == 2, wrong, 9)))


def test_successes_that_are_passed_beside_a_cbind_keep_its_trials():
    _, data, _ = read(TABLE, TABLE["n"], formula="cbind(n, 20 - n) ~ x", is_binomial=True)
    assert_array_equal(data.trials, np.full(24, 20))


@pytest.mark.parametrize("series", [pl.Series, lambda ids: pd.Series(ids, dtype="Int64")])
def test_long_ids_stay_apart_beside_a_missing_one(series):
    ids = series([None, *(10**17 + ROW[1:] % 4).tolist()])
    _, data, _ = read(TABLE[["x"]], ROW, groups=ids, missing="drop")
    assert_array_equal(data.groups, ROW[1:] % 4)


def test_long_ids_are_not_merged_into_one_level():
    with pytest.raises(ValueError, match="lose their last digits"):
        read(TABLE.assign(id=10**17 + 9 * (ROW % 4)), formula="y ~ factor(id)")


def test_a_column_that_mixes_text_with_numbers_is_named():
    with pytest.raises(ValueError, match="column 'z', which mixes types"):
        read(TABLE[["x"]].assign(z=[1.5, "high", None] * 8), ROW)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    "term",
    [
        *("ifelse(on, x, 0)", "ifelse(is.na(x), 0, x)", "np.nan_to_num(x)", "x.fillna(0)"),
        "ifelse(is.na(x), 0, np.cbrt(x)^3)",
    ],
)
def test_a_row_whose_missing_value_the_formula_fills_in_is_kept(term, missing):
    table = TABLE.assign(x=TABLE["x"].where(TABLE["on"]))
    model, data, schema = read(table, formula=f"y ~ {term}", missing=missing)
    for rows in (
        data,
        read_new(model, schema, table),
        read_observed(model, schema, RawData(table)),
    ):
        assert_allclose(rows.x[:, 0], table["x"].fillna(0))
    alone = pl.DataFrame({"x": [None], "on": [False]})
    assert read_new(model, schema, alone).x.tolist() == [[0]]


@pytest.mark.parametrize("term", ["ifelse(x > 3, 1, 0)", "np.isnan(z) + I(np.cbrt(x) > 1.5)"])
def test_a_comparison_does_not_fill_in_a_missing_value(term):
    table = TABLE.assign(x=TABLE["x"].where(ROW != 3))
    assert list(read(table, formula=f"y ~ {term}", missing="drop")[2].dropped_rows) == [2]
    with pytest.raises(ValueError, match="column 'x', row 2"):
        read(table, formula=f"y ~ {term}")


def test_a_gate_that_names_a_column_is_no_formula():
    table = TABLE.rename(columns={"z": "~ I(1 / 0)"})
    assert read(table, formula="y ~ x", gate="~ I(1 / 0)")[2].gate_names == ["~ I(1 / 0)"]


def test_dates_as_objects_are_named_without_a_formula_too():
    with pytest.raises(ValueError, match="column 'day', holds dates"):
        read(TABLE[["x"]].assign(day=pd.date_range("2024-01-01", periods=24).date), ROW)


def test_a_model_of_the_second_release_keeps_the_coding_that_it_was_fitted_with():
    """Each term of its formula is read otherwise today. The figures are those of that release."""
    model = fj.load(Path(__file__).parent / "saved" / "0.2.0.fjx")
    expected = [6.733984865, 8.044518514, 8.117111513, 4.87117612, 8.448182534, 7.278525172]
    assert_allclose(model.predict(TABLE[:6]), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new"), [("log(x)", "exp(x)"), ("log(x)", "log(n)"), ("``a``", "``b``"), ("^2", "^3")]
)
def test_a_file_in_which_any_one_mention_of_a_term_differs_is_refused(old, new, tmp_path):
    path, edited = tmp_path / "model.fjx", tmp_path / "edited.fjx"
    fj.save(fj.LRRegression(formula="y ~ a + log(x) + offset(z^2)").fit(TABLE), path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    text = members["model.json"].decode()
    mentions = list(re.finditer(re.escape(old), text))
    assert len(mentions) >= 3
    for mention in mentions:
        changed = text[: mention.start()] + new + text[mention.end() :]
        with zipfile.ZipFile(edited, "w") as archive:
            for name, content in (members | {"model.json": changed}).items():
                archive.writestr(name, content)
        with pytest.raises(ValueError, match="damaged"):
            fj.load(edited)
