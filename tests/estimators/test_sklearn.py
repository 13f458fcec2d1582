import dataclasses
import inspect
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import fuzzyjax as fj
from fuzzyjax.estimators.options import with_options
from fuzzyjax.partitions import Fuzzy, Hard, Trimmed
from fuzzyjax.search import checkpoint
from tests.combinations.catalogue import MODELS
from tests.samples import blobs, lines, subjects

# The checks are of conventions, not of the search.
SHORT_SEARCH = {"n_starts": 8, "max_iter": 20, "refine": False}
ESTIMATORS = [
    pytest.param(model.estimator, id=name) for name, model in MODELS.items() if not model.is_variant
]


class PossibilisticCenters(fj.PossibilisticRegression):
    """The checks take predictions for arrays, and this model's are fuzzy even for a crisp y."""

    def predict(self, X):
        return super().predict(X).center


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fuzzyjax.exceptions.FitWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimator_checks(estimator):
    if isinstance(estimator, fj.PossibilisticRegression):
        estimator = PossibilisticCenters()
    if isinstance(estimator, fj.CategoricalMixture):
        estimator = fj.CategoricalMixture()  # the catalogue's names its columns
    options = {name: n for name, n in SHORT_SEARCH.items() if name in estimator.get_params()}
    estimator = clone(estimator).set_params(**options)
    results = check_estimator(estimator, on_skip=None, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    if isinstance(estimator, fj.CategoricalMixture):
        # Two checks ignore the tag `categorical`, and give every row levels of its own. Then there
        # are no classes to find, and the levels of a row of weight 0 are unseen.
        failed.pop("check_clustering")
        assert "the level" in str(failed.pop("check_sample_weight_equivalence_on_dense_data"))
    assert not failed, "\n".join(f"{name}: {error}" for name, error in failed.items())
    assert len(results) > 40


def test_cross_validation_does_not_peek_at_y():
    X, y, _ = lines()
    scores = cross_val_score(fj.ClusterwiseRegression(), X, y, cv=KFold(5))
    assert scores.max() < 0.3  # with y, each row would be within 0.3 of its line


@pytest.mark.slow
def test_folds_and_values_of_m_share_their_compilations(caplog):
    X, y, _ = lines(n=700)
    grid = {"partition": [Fuzzy(m) for m in np.linspace(1.2, 3, 10)]}
    model = fj.ClusterwiseRegression(n_starts=3)
    with jax.log_compiles():
        GridSearchCV(model, {"partition": grid["partition"][:1]}, cv=4).fit(X, y)
        caplog.clear()
        GridSearchCV(model, grid, cv=5).fit(X, y)
    assert not [line for line in caplog.messages if line.startswith("Compiling jit(")]


@pytest.mark.filterwarnings("ignore:these terms entered by gains")
def test_fuzzy_arrays_go_through_model_selection():
    X, y = fj.datasets.load_wu()
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
    assert X_test.columns == ("x1", "x2")
    assert fj.DiamondRegression().fit(X_train, y_train).score(X_test, y_test) > 0.8
    assert cross_val_score(fj.DiamondRegression(), X, y, cv=2).min() > 0.8
    search = GridSearchCV(fj.StepwiseRegression(), {"enter": [0.01, 5.0]}, cv=2)
    with pytest.warns(fj.exceptions.FitWarning, match="no column entered"):
        search.fit(X, y)
    assert search.best_params_ == {"enter": 0.01}
    assert isinstance(search.predict(X), fj.FuzzyArray)


def test_pipeline():
    X, labels = blobs()
    pipeline = make_pipeline(StandardScaler(), fj.FuzzyCMeans(3)).fit(X * [1, 1000])
    assert len(set(zip(labels, pipeline.predict(X * [1, 1000]), strict=True))) == 3
    varieties = make_pipeline(StandardScaler(), fj.FuzzyCVarieties()).set_output(transform="polars")
    assert varieties.fit_transform(X).columns == ["cluster0_score0", "cluster1_score0"]


def test_devices_survive_clone_and_stay_out_of_pickles():
    X, y, _ = lines(n=201)
    sharded = clone(fj.ClusterwiseRegression(devices=jax.devices()))
    assert sharded.devices == jax.devices()
    copy = pickle.loads(pickle.dumps(sharded.fit(X, y)))
    assert copy.devices is None
    assert sharded.devices == jax.devices()
    plain = fj.ClusterwiseRegression().fit(X, y)
    np.testing.assert_allclose(copy.memberships_, plain.memberships_, atol=1e-7)
    np.testing.assert_allclose(copy.predict(X), plain.predict(X), rtol=1e-7)


@pytest.mark.parametrize("estimator", [param.values[0] for param in ESTIMATORS], ids=repr)
def test_help_describes_every_option(estimator):
    text = inspect.getdoc(estimator)
    assert [name for name in estimator.get_params(deep=False) if f"    {name}:" not in text] == []


def test_set_params_reaches_into_parts():
    rule = Trimmed(Fuzzy(2.0), 0.1)
    model = fj.FuzzyCMeans(partition=rule).set_params(partition__rule__m=1.5, n_clusters=4)
    assert (repr(model.partition), model.n_clusters) == (repr(Trimmed(Fuzzy(1.5), 0.1)), 4)
    assert rule.rule.m == 2
    assert fj.FuzzyCMeans().set_params(partition__m=3).partition.m == 3
    assert (
        fj.FuzzyCMeans(partition=Hard()).set_params(partition__m=3, partition=Fuzzy()).partition.m
        == 3
    )
    stepwise = fj.StepwiseRegression(fj.DiamondRegression()).set_params(
        estimator__intercept="crisp"
    )
    assert stepwise.estimator.intercept == "crisp"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"partition__m": 0.5}, "m must"),
        ({"partition__n": 2}, "no option 'n'"),
        ({"partitions__m": 2}, "Invalid parameter 'partitions'"),
        ({"family__link": "log"}, "set family to an object first"),
    ],
)
def test_set_params_checks_what_it_sets(options, cause):
    with pytest.raises(ValueError, match=cause):
        fj.RegressionMixture().set_params(**options)


def built_in_parts():
    given = dict.fromkeys(["Graded", "Noise"], (Fuzzy(),))
    given |= {"Balanced": (Fuzzy(),), "Coupled": (Fuzzy(), abs), "Custom": (abs,)}
    given |= {"Neighbors": ([[0, 1]],)}
    given |= dict.fromkeys(["Ridge", "Lasso", "ElasticNet"], (1.0,))
    for module in (fj.partitions, fj.families, fj.penalties):
        for name in sorted(set(module.__all__) - {"Partition", "Family", "Link"}):
            if dataclasses.is_dataclass(kind := getattr(module, name)):
                yield pytest.param(kind(*given.get(name, ())), id=name)


@pytest.mark.parametrize("part", list(built_in_parts()))
def test_a_part_keeps_the_options_that_are_not_set(part):
    assert repr(with_options(part, "part", {})) == repr(part)


def test_a_grid_search_passes_groups_to_fit_by_routing():
    x, _, y, ids = subjects()
    with sklearn.config_context(enable_metadata_routing=True):
        model = fj.RegressionMixture(tol=1e-4).set_fit_request(groups=True)
        search = GridSearchCV(model, {"n_clusters": [2]}, cv=GroupKFold(2))
        search.fit(x[:, None], y, groups=ids)
    assert search.best_estimator_.loss_ == model.fit(x[:, None], y, groups=ids).loss_


def test_clones_have_checkpoints_of_their_own(tmp_path, monkeypatch):
    paths, write = set(), checkpoint.atomic_write
    monkeypatch.setattr(checkpoint, "atomic_write", lambda path: paths.add(path) or write(path))
    (X, y, _), path = lines(), tmp_path / "fit.npz"
    path.write_bytes(b"the checkpoint of another fit")
    model = fj.ClusterwiseRegression(checkpoint=path)
    assert np.isfinite(cross_val_score(model, X, y, cv=3, error_score="raise")).all()
    assert len(paths - {path}) == 3
    assert list(tmp_path.iterdir()) == [path]
    twin = pickle.loads(pickle.dumps(clone(model)))  # as it reaches another process
    assert twin.fit(X, y).get_params() == model.get_params()
    with pytest.raises(ValueError, match="not a checkpoint"):
        model.fit(X, y)


def test_fit_predict_takes_weights_by_position():
    X, weights = blobs()[0], np.arange(150) % 3
    model = fj.FuzzyCMeans()
    np.testing.assert_array_equal(model.fit_predict(X, None, weights), model.predict(X))
    assert model.sizes_.sum() == pytest.approx(weights.sum())


def test_pythons_float_is_a_dtype_that_can_be_saved(tmp_path):
    X, y, _ = lines()
    fj.save(fj.LRRegression(dtype=float).fit(X, y), tmp_path / "model.fjx")
    assert fj.load(tmp_path / "model.fjx").dtype is float


def test_stepwise_selection_of_fuzzy_inputs_under_pandas_output():
    X, y = fj.datasets.load_wu()
    plain = fj.StepwiseRegression().fit(X, y)
    with sklearn.config_context(transform_output="pandas"):
        model = fj.StepwiseRegression().fit(X, y)
        np.testing.assert_array_equal(model.predict(X).center, plain.predict(X).center)
        assert model.transform(X).columns == ("x1",)


def test_names_out_check_the_names_in():
    model = fj.FuzzyCVarieties().fit(pd.DataFrame(blobs()[0], columns=["a", "b"]))
    assert list(model.get_feature_names_out(["a", "b"])) == ["cluster0_score0", "cluster1_score0"]
    with pytest.raises(ValueError, match="input_features"):
        model.get_feature_names_out(["b", "a"])
