import pickle

import jax
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import fuzzyjax as fj
from fuzzyjax.partitions import Fuzzy
from tests.samples import blobs, lines

# Estimators in one entry compile the same programs.
FAMILIES = {
    "clusterwise": [fj.ClusterwiseRegression()],
    "mixture": [fj.RegressionMixture()],
    "cmeans": [fj.FuzzyCMeans()],
    "varieties": [fj.FuzzyCVarieties()],
    "least squares": [fj.LRRegression(), fj.StepwiseRegression(fj.LRRegression())],
    "robust": [fj.RobustLRRegression(n_starts=64)],
    "diamond": [fj.DiamondRegression()],
}
QUICK = "clusterwise", "cmeans"  # the checks compile a dozen shapes for each family


@pytest.mark.filterwarnings("ignore::fuzzyjax.exceptions.FitWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize(
    "family",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in FAMILIES],
)
def test_estimator_checks(family):
    for estimator in FAMILIES[family]:
        results = check_estimator(estimator, on_skip=None, on_fail=None)
        failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
        assert not failed
        assert len(results) > 40


def test_cross_validation_does_not_peek_at_y():
    X, y, _ = lines()
    scores = cross_val_score(fj.ClusterwiseRegression(), X, y, cv=KFold(5))
    assert scores.max() < 0.3  # with y, each row would be within 0.3 of its line


def test_folds_and_values_of_m_share_their_compilations(caplog):
    X, y, _ = lines(n=700)
    grid = {"partition": [Fuzzy(m) for m in np.linspace(1.2, 3, 10)]}
    with jax.log_compiles():
        GridSearchCV(fj.ClusterwiseRegression(n_starts=3), grid, cv=5).fit(X, y)
    compiled = [line for line in caplog.messages if line.startswith("Compiling jit(")]
    assert 1 <= len(compiled) <= 2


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
