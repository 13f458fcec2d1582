"""A model's results for each row, as the new columns of a table."""

from typing import Any

import numpy as np

from fuzzyjax.cli.columns import Sample
from fuzzyjax.cli.console import say
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.io.table import Table, folded
from fuzzyjax.io.writing import write_table

Results = dict[str, np.ndarray]


def takes_gaps(estimator: Any) -> bool:
    """Whether an input may be missing."""
    return hasattr(estimator, "impute")


def of_training(estimator: Any, sample: Sample) -> Results:
    """The results for the rows that the estimator was fitted to."""
    results = _of_inputs(estimator, sample.X)
    if hasattr(estimator, "memberships_"):
        results |= _clusters(estimator, estimator.memberships_)
    if hasattr(estimator, "outliers_"):
        results["standardized_residual"] = estimator.standardized_residuals_
        results["outlier"] = estimator.outliers_.astype(int)
    return results


def of_new(estimator: Any, sample: Sample) -> Results:
    """The results for any rows; memberships in a regression only if they have a response."""
    results = _of_inputs(estimator, sample.X)
    if hasattr(estimator, "memberships") and (sample.y is not None or not _regresses(estimator)):
        results |= _clusters(estimator, estimator.memberships(*sample))
    return results


def write(path: str, table: Table, results: Results) -> None:
    """Write the rows with their results, which give way to input columns of the same name."""
    prefix, taken = "", set(map(folded, table.columns))
    while any(folded(prefix + name) in taken for name in results):
        prefix += "new_"
    if prefix:
        say(f"the new columns begin with {prefix}, since the table has one of their names")
    write_table(path, table, {prefix + name: values for name, values in results.items()})


def _regresses(estimator: Any) -> bool:
    return not takes_gaps(estimator) and getattr(estimator, "_y_shape", ()) is not None


def _of_inputs(estimator: Any, X: Any) -> Results:
    results: Results = {}
    if _regresses(estimator):
        results |= _spread_out("fitted", estimator.predict(X))
        if hasattr(estimator, "predict_each"):
            results |= _spread_out("fitted", estimator.predict_each(X))
            results |= _spread_out("chance", estimator.predict_clusters(X))
    if hasattr(estimator, "loadings_"):
        results |= zip(estimator.get_feature_names_out(), estimator.transform(X).T, strict=True)
    if takes_gaps(estimator) and len(gaps := np.flatnonzero(np.isnan(X.to_numpy()).any(axis=0))):
        filled = estimator.impute(X)
        results |= {f"imputed_{X.columns[j]}": filled[:, j] for j in gaps}
    return results


def _clusters(estimator: Any, memberships: np.ndarray) -> Results:
    return _spread_out("membership", memberships) | {"cluster": estimator._labels(memberships)}


def _spread_out(name: str, values: Any) -> Results:
    """One column for each entry of a row, and for each bound and spread."""
    if values.ndim > 1:
        parts = (_spread_out(f"{name}_{k}", values[:, k]) for k in range(values.shape[1]))
        return {column: cells for part in parts for column, cells in part.items()}
    if isinstance(values, FuzzyArray):
        ends = {f"{name}_lower": values.lower, f"{name}_upper": values.upper}
        spreads = {f"{name}_left_spread": values.left, f"{name}_right_spread": values.right}
        return {name: values.center} | ends | spreads
    return {name: values}
