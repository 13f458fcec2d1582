"""Save each estimator, with what it must give: `python -m tests.saving.saved.make`.

It writes only the files that the current version lacks: those of a released one never change.
"""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import polars as pl

import fuzzyjax as fj
from fuzzyjax.partitions import (
    Balanced,
    Coupled,
    Entropy,
    Fuzzy,
    Graded,
    Markov,
    Noise,
    Polynomial,
    PossibilisticFuzzy,
    Trimmed,
)
from fuzzyjax.saving.archive import VERSION

FOLDER = Path(__file__).parent
# A released file never moves, and version 1 was released in another folder.
SAVED = sorted([*FOLDER.parents[1].glob("io/saved/v1/*.fjx"), *FOLDER.glob("v*/*.fjx")])


def rows():
    """Inputs, a response and their fuzzy forms, made without a random generator."""
    i = np.arange(24.0)
    a, b, noise = i / 4, np.cos(3 * i), np.sin(7 * i) / 10
    y = np.where(i % 2 == 0, 1 + 2 * a, 20 - a) + b + noise
    X = pl.DataFrame({"a": a, "b": b})
    gaps = pl.DataFrame({"a": a, "b": np.where(i == 5, np.nan, b), "y": y})
    fuzzy_x = fj.FuzzyArray(X, 0.2 + np.abs(np.sin(np.outer(i, [1, 2]))), 0.3)
    line = np.where(i == 9, 40, 2 * a - b + noise)
    fuzzy_y = fj.FuzzyArray(line, 1 + a / 5, 2 + noise, profile=("normal", "parabolic"))
    return {
        "ClusterModel": (X, y),
        "ClusterwiseRegression": (X, fj.FuzzyArray(y, 1 + a / 5)),
        "DiamondRegression": (fuzzy_x, fuzzy_y),
        "FuzzyCMeans": (X, None),
        "FuzzyCVarieties": (gaps, None),
        "LRRegression": (fuzzy_x, fuzzy_y),
        "RegressionMixture": (X, y),
        "RobustLRRegression": (X, fuzzy_y),
        "StepwiseRegression": (fuzzy_x, fuzzy_y),
    }


def estimators():
    huber = jax.tree_util.Partial(fj.distances.huber, delta=0.5)
    return [
        fj.ClusterModel(fj.prototypes.Linear(distance=huber), penalty=fj.penalties.Ridge(0.01)),
        fj.ClusterwiseRegression(partition=Trimmed(Fuzzy(1.5), 0.1), common=["b"], gate=True),
        fj.DiamondRegression("symmetric"),
        fj.FuzzyCMeans(2, partition=Noise(Fuzzy()), standardize=True, dtype=np.float32),
        fj.FuzzyCVarieties(variable_partition=Graded(Entropy()), race=fj.solvers.Race(5000)),
        fj.LRRegression(),
        fj.RegressionMixture(gate=["b"], inputs=("a", "b")),
        fj.RobustLRRegression("lts"),
        fj.StepwiseRegression(fj.LRRegression()),
    ]


def later_models():
    """Those since version 1, each with its rows. A file is named after its class, and a variant."""
    (X, y), (fuzzy_x, fuzzy_y) = rows()["ClusterModel"], rows()["LRRegression"]
    i = np.arange(24)
    table = X.with_columns(
        y=y,
        kind=np.array(["low", "mid", "top"])[i % 3],
        unit=i % 8,
        count=np.where(i % 5 == 0, 0, y.round()),
        hours=1 + i % 3 / 2,
        trials=np.full(24, 25),
        gaps=np.where(i == 5, np.nan, y),
    )
    mixture, c_means = (
        functools.partial(fj.RegressionMixture, 1),
        functools.partial(fj.FuzzyCMeans, 2),
    )
    kernel = jax.tree_util.Partial(fj.distances.gaussian_kernel, width=3.0)
    in_line = fj.penalties.Neighbors(fj.penalties.grid_edges((24,)), strength=0.5)
    return {
        "ClusterwiseRegression-formula": (
            fj.ClusterwiseRegression(
                formula="gaps ~ log(a + 1) + poly(b, 2) + kind", missing="drop"
            ),
            table,
            None,
        ),
        "FuzzyCMeans-balanced": (c_means(partition=Balanced(Entropy(0.5), [0.25, 0.75])), X, None),
        "FuzzyCMeans-coupled": (c_means(partition=Coupled(Fuzzy(), in_line)), X, None),
        "FuzzyCMeans-kernel": (c_means(metric=kernel), X, None),
        "FuzzyCMeans-fuzzy": (c_means(), fuzzy_x, None),
        "FuzzyCMeans-gath-geva": (c_means(metric="gath-geva"), X, None),
        "FuzzyCMeans-gustafson-kessel": (c_means(metric="gustafson-kessel"), X, None),
        "FuzzyCMeans-manhattan": (c_means(metric="manhattan", partition=Polynomial()), X, None),
        "FuzzyCMeans-medoids": (c_means(medoids=True), X, None),
        "FuzzyCMeans-possibilistic": (c_means(partition=PossibilisticFuzzy()), X, None),
        "GaussianMixture": (fj.GaussianMixture(2), X, None),
        "GaussianMixture-tied": (fj.GaussianMixture(2, covariance_type="tied"), X, None),
        "CategoricalMixture": (
            fj.CategoricalMixture(continuous=["y"]),
            table.select("y", "kind", odd=i % 2 * (i > 6) + (i == 2)),
            None,
        ),
        "RegressionMixture-random-slopes": (
            mixture(formula="y ~ a + (a | unit)"),
            table.with_columns(y=y + 3 * np.sin(i % 8)),
            None,
        ),
        "LeastAbsoluteRegression": (fj.LeastAbsoluteRegression(), X, fuzzy_y),
        "PossibilisticRegression": (fj.PossibilisticRegression(h=0.5), X, fuzzy_y),
        "RegressionMixture-binomial": (
            mixture(family="binomial", formula="count ~ a", trials="trials"),
            table,
            None,
        ),
        "RegressionMixture-gamma": (mixture(family=fj.families.Gamma(link="log")), X, y),
        "RegressionMixture-lasso": (mixture(penalty=fj.penalties.Lasso(1.0)), X, y),
        "RegressionMixture-markov": (
            fj.RegressionMixture(partition=Markov()),
            X,
            np.where(i // 5 % 2, 9, 0) + np.sin(7 * i),
        ),
        "RegressionMixture-negative-binomial": (
            mixture(family="negative_binomial", formula="count ~ a"),
            table,
            None,
        ),
        "RegressionMixture-poisson": (
            mixture(family="poisson", formula="count ~ a", exposure="hours", zero_inflated=True),
            table,
            None,
        ),
        "RegressionMixture-zero-gate": (
            mixture(family="poisson", formula="count ~ a", gate="~ b", zero_inflated=True),
            table,
            None,
        ),
        "RegressionMixture-panel": (
            fj.RegressionMixture(formula="y ~ a + b | unit", gate="~ b"),
            table,
            None,
        ),
        "RegressionMixture-transforms": (
            mixture(formula="y ~ ns(a, 2) + bs(b, df=4) + scale(hours):relevel(kind, 'mid')"),
            table,
            None,
        ),
        "RegressionMixture-random-intercept": (
            mixture(formula="y ~ a | unit", random_intercept=True),
            table,
            None,
        ),
        "RegressionMixture-student": (mixture(family="student"), X, y),
        "TakagiSugenoRegression": (fj.TakagiSugenoRegression(2), X, y),
    }


def all_models():
    """Each unfitted estimator, by the name of its file."""
    models = {type(model).__name__: model for model in estimators()}
    return models | {name: row[0] for name, row in later_models().items()}


def rows_of(name):
    return rows().get(name) or later_models()[name][1:]


def observed(model, name=None):
    """What a user sees of a fitted model, as JSON data."""
    X, y = rows_of(name or type(model).__name__)
    numbers = {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and np.asarray(jax.tree.leaves(value)[:1]).dtype.kind in "biuf"
    }
    numbers["predict"] = model.predict(X)
    if hasattr(model, "memberships"):
        numbers["memberships"] = model.memberships(X, y)
    if hasattr(model, "transform"):
        numbers["transform"] = model.transform(X)
    estimates = model.summary().tables["estimates"]
    return {
        "columns": list(model.feature_names_in_),
        "estimates": dict(estimates),
        "numbers": {
            name: [float(n) for leaf in jax.tree.leaves(value) for n in np.ravel(leaf)]
            for name, value in numbers.items()
        },
    }


if __name__ == "__main__":
    folder = FOLDER / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    for name, model in all_models().items():
        if not (file := folder / f"{name}.fjx").exists():
            fj.save(model.fit(*rows_of(name)), file, metadata={"name": name})
            file.with_suffix(".json").write_text(json.dumps(observed(model, name)) + "\n")
