"""What must always hold, over cases that cover every pair of models and features."""

import jax
import numpy as np
import pandas as pd
import pytest

import fuzzyjax as fj
from fuzzyjax.partitions import Mixture
from tests.combinations import generate, table
from tests.combinations.catalogue import MODELS

CASES = generate.stored_cases()
QUICK = "PossibilisticRegression", "LeastAbsoluteRegression"  # the others compile, and are slow
TOLERANCES = {"float64": 1e-5, "float32": 5e-3}  # in standard deviations of the answers
STALE = "run `python -m tests.combinations.generate`, and read what changes"

pytestmark = pytest.mark.usefixtures("default_precision")


@pytest.mark.slow
def test_the_cases_and_the_manual_follow_the_code():
    assert generate.PAGE.read_text("utf-8") == generate.page_text(), STALE
    assert {case.model for case in CASES} == MODELS.keys(), STALE
    assert not generate.possible_pairs().difference(*map(generate.pairs_of, CASES)), STALE


def test_every_estimator_has_joined():
    public = (getattr(fj, name) for name in fj.__all__)
    estimators = {kind for kind in public if isinstance(kind, type) and hasattr(kind, "fit")}
    assert estimators == {type(model.estimator) for model in MODELS.values()}


class Trial:
    """A case, its fit, and the means to compare other fits with it."""

    def __init__(self, case):
        self.case, self.has, self.rows = case, set(case.features), table.rows(case)
        self.complete = self.rows.dropna().reset_index(drop=True)
        self.call = table.arguments(case, self.rows)
        self.model = self.call.fit()
        self.answers = self.answers_of(self.model)
        self.tolerance = TOLERANCES[self.model.dtype]

    def answers_of(self, model, rows=None, **options):
        """The predictions for all complete rows, or the memberships if there is no response."""
        X = table.arguments(self.case, self.complete if rows is None else rows, **options).X
        found = model.predict(X) if MODELS[self.case.model].response else model.memberships(X)
        if isinstance(found, fj.FuzzyArray):
            return np.column_stack([found.center, found.left, found.right])
        return found

    def refit(self, rows, **options):
        return table.arguments(self.case, rows.reset_index(drop=True), **options).fit()

    def assert_same(self, answers, claim):
        tolerance = self.tolerance * self.answers.std()
        np.testing.assert_allclose(answers, self.answers, 0, tolerance, False, err_msg=claim)


def check_the_fit(trial):
    model, results = trial.model, vars(trial.model)
    numbers = [v for k, v in results.items() if k.endswith("_") and k != "start_losses_"]
    leaves = map(np.asarray, jax.tree.leaves(numbers))
    assert all(np.isfinite(leaf).all() for leaf in leaves if leaf.dtype.kind == "f")
    assert np.isfinite(trial.answers).all()
    assert model.n_dropped_ == len(trial.rows) - len(trial.complete)
    assert "nan" not in str(model.summary()).split()


def check_order(trial):
    shuffled = trial.rows.sample(frac=1, random_state=0)
    trial.assert_same(trial.answers_of(trial.refit(shuffled)), "the order of the rows")
    if trial.has & {"names", "factors", "formula"} and trial.case.model != "ClusterModel":
        model = trial.refit(trial.rows, reverse_columns=True)
        answers = trial.answers_of(model, reverse_columns=True)
        trial.assert_same(answers, "the order of named columns")


def check_weights(trial):
    rows, weights = trial.rows, trial.rows["weight"]
    if "weights" in trial.has:
        other = trial.refit(rows.loc[rows.index.repeat(weights)].assign(weight=1))
    elif "sampling weights" in trial.has:
        kept = rows.assign(weight=weights * 1234.5)[weights > 0]
        if "devices" in trial.has:  # there another number of rows would compile again
            fillers = trial.complete.iloc[[0] * (len(trial.complete) - len(kept.dropna()))]
            kept = pd.concat([kept, fillers.assign(weight=0)])
        other = trial.refit(kept)
    elif "dropped rows" in trial.has:
        other = trial.refit(trial.complete)
    else:
        return
    trial.assert_same(trial.answers_of(other), "weights are repeats, and 0 is no row")
    assert other.loss_ == pytest.approx(trial.model.loss_, rel=trial.tolerance)


def check_units(trial):
    model = MODELS[trial.case.model]
    free = set(model.free.split())
    if "noise" in trial.has and isinstance(model.rule, Mixture):
        free -= {"y"}  # the noise has a density, in the units of y
    if "fuzzy inputs" in trial.has and model.response is None:
        free -= {"each"}
    # The two factors of "each" have the product 1, which leaves a density of X as it is.
    first, second = (30, 1 / 30) if "each" in free else (30, 30) if "all" in free else (1, 1)
    y_factor, shift = 50 if "y" in free else 1, 10 * ("origin" in free)

    def converted(rows):
        factors = {"x1": first, "x2": second, "y": y_factor}
        changed = {f"{n}{s}": rows[n + s] * f for n, f in factors.items() for s in ("", " spread")}
        changed |= {"y2": rows["y2"] * y_factor, "x1": changed["x1"] + shift * first}
        return rows.assign(**changed, z=rows["z"] * 7 + 3)

    if "all" in free and "factors" in trial.has:
        return  # a level has no units to change with the others
    answers = trial.answers_of(trial.refit(converted(trial.rows)), converted(trial.complete))
    trial.assert_same(answers / y_factor, "the units")


def check_memberships(trial):
    if not hasattr(trial.model, "memberships"):
        return
    call = table.arguments(trial.case, trial.complete)
    stored = trial.model.memberships_
    labels = call.keywords.pop("known_labels", np.full(len(stored), -1))
    found = trial.model.memberships(call.X, call.y, **call.keywords)
    is_free = labels < 0
    np.testing.assert_allclose(found[is_free], stored[is_free], atol=10 * trial.tolerance)
    is_held = ~is_free & (call.keywords.get("sample_weight", 1) > 0) & stored.any(axis=1)
    np.testing.assert_array_equal(stored[is_held].argmax(axis=1), labels[is_held])


def check_standard_errors(trial):
    """A mixture's summary has the errors that its training rows give when passed again."""
    if "coefficients" in trial.model.summary().tables:
        _, X, y, keywords = trial.call
        again = trial.model.uncertainty(X, y, **keywords).standard_errors
        for name, errors in trial.model.uncertainty().standard_errors.items():
            np.testing.assert_allclose(again[name], errors, trial.tolerance, equal_nan=False)


def check_stream(trial):
    """Each new stream compiles, so only the checks after this one use the stream's fit."""
    if "stream" in trial.has:
        trial.model = table.streamed(trial.call).fit()
        answers = trial.answers_of(trial.model)
        trial.assert_same(answers, "a stream is its rows")
        trial.answers = answers


def check_saving(trial, path):
    fj.save(trial.model, path)
    loaded = fj.load(path)
    np.testing.assert_array_equal(trial.answers_of(loaded), trial.answers)
    assert str(loaded.summary()) == str(trial.model.summary())


def check_uses(trial):
    if "bootstrap" in trial.has:
        result = table.bootstrap(trial.call)
        assert result.n_failed <= 1
        assert all(np.isfinite(errors).all() for errors in result.standard_errors.values())
        assert any(errors.any() for errors in result.standard_errors.values())
        assert None not in result.summary().tables["estimates"]["standard error"]
    if "choice of count" in trial.has:
        choice = table.choose_clusters(trial.call)
        assert choice.table["sound"] == [not trial.model.summary().notes]
        assert choice.table["loss"] == [trial.model.loss_]
        assert choice.table["bic"] != [None]
    if "plots" in trial.has:
        call = table.arguments(trial.case, trial.rows)
        figure = fj.plot.overview(trial.model, call.X, call.y)
        assert figure.axes
        assert all(ax.has_data() for ax in figure.axes)


@pytest.mark.filterwarnings("ignore:.* (starts (failed or )?collapsed|resamples failed)")
@pytest.mark.filterwarnings("ignore:a possibilistic fit rests on the most extreme rows")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=str(case), marks=() if case.model in QUICK else pytest.mark.slow)
        for case in CASES
    ],
)
def test_what_must_always_hold(case, tmp_path):
    assert len(jax.devices()) > 1
    trial = Trial(case)
    check_the_fit(trial)
    check_order(trial)
    check_weights(trial)
    check_units(trial)
    check_memberships(trial)
    check_standard_errors(trial)
    check_stream(trial)
    check_saving(trial, tmp_path / "model.fjx")
    check_uses(trial)
