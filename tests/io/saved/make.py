"""Write a saved file of each estimator, with what it must give: `python -m tests.io.saved.make`.

Run it once for a new version of the format. The files of a released version never change.
"""

import json
from pathlib import Path

import jax
import numpy as np
import polars as pl

import fuzzyjax as fj
from fuzzyjax.io.models import VERSION
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Noise, Trimmed

FOLDER = Path(__file__).parent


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


def observed(model):
    """What a user sees of a fitted model, as JSON data."""
    X, y = rows()[type(model).__name__]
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
    for model in estimators():
        name = type(model).__name__
        fj.save(model.fit(*rows()[name]), folder / f"{name}.fjx", metadata={"name": name})
        (folder / f"{name}.json").write_text(json.dumps(observed(model)) + "\n")
