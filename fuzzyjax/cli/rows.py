"""Compute a model's results for each row, as the new columns of a table."""

from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.utils import get_tags

from fuzzyjax.cli.columns import Sample
from fuzzyjax.cli.console import say
from fuzzyjax.fitted.state import fitted_state
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.inputs.reader import read_columns
from fuzzyjax.io.cells import folded
from fuzzyjax.io.table import Table
from fuzzyjax.io.writing import write_table

Results = dict[str, np.ndarray]


def takes_gaps(estimator: Any) -> bool:
    """Whether an input may be missing."""
    return get_tags(estimator).input_tags.allow_nan


def regresses(estimator: Any) -> bool:
    """Whether a fitted estimator has a response."""
    return fitted_state(estimator).schema.y_shape is not None


def of_training(estimator: Any) -> Results:
    """Collect the results that the fit has kept for its own rows."""
    results: Results = {}
    if hasattr(estimator, "memberships_"):
        results |= _clusters(estimator, estimator.memberships_)
    if hasattr(estimator, "transitions_"):
        results["path"] = estimator.most_likely_path_
    if hasattr(estimator, "outliers_"):
        results["standardized_residual"] = estimator.standardized_residuals_
        results["outlier"] = estimator.outliers_.astype(int)
    return results


def of_observed(estimator: Any, sample: Sample) -> Results:
    """Compute the memberships of any rows. For a regression, they include the response."""
    results = _clusters(estimator, estimator.memberships(*sample))
    if hasattr(estimator, "transitions_"):
        results["path"] = estimator.most_likely_path(*sample)
    return results


def of_distribution(estimator: Any, X: Any, arguments: Namespace) -> Results:
    """Compute the prediction interval and the quantiles of a mixture, if flags ask for them."""
    level, levels = getattr(arguments, "interval", None), getattr(arguments, "quantiles", None)
    results: Results = {}
    if (level is not None or levels) and not hasattr(estimator, "predict_quantiles"):
        raise ValueError("--interval and --quantiles need a mixture of regressions")
    if level is not None:
        ends = estimator.predict_interval(X, level)
        results |= _spread_out("interval_lower", ends[..., 0])
        results |= _spread_out("interval_upper", ends[..., 1])
    if levels:
        quantiles = estimator.predict_quantiles(X, levels)
        for j, p in enumerate(levels):
            results |= _spread_out(f"quantile_{p:g}", quantiles[..., j])
    return results


def of_residuals(estimator: Any, sample: Sample, seed: int) -> Results:
    """Compute the quantile residuals of a mixture."""
    residuals = estimator.quantile_residuals(sample.X, sample.y, random_state=seed)
    return _spread_out("quantile_residual", residuals)


def of_band(uncertainty: Any, X: Any) -> Results:
    """Compute the limits of the bootstrap's confidence band about the fitted values."""
    low, high = uncertainty.confidence_band(X)
    return _spread_out("band_low", low) | _spread_out("band_high", high)


def scattered(results: Results, is_present: np.ndarray) -> Results:
    """Spread the results of some rows over all rows, with empty cells in the others."""
    places = np.maximum(is_present.cumsum() - 1, 0)
    return {name: np.ma.array(cells[places], mask=~is_present) for name, cells in results.items()}


def write(path: str, table: Table, results: Results) -> None:
    """Write the rows with their results, whose names get a prefix if the table has one of them."""
    prefix, taken = "", set(map(folded, table.columns))
    while any(folded(prefix + name) in taken for name in results):
        prefix += "new_"
    if prefix:
        say(f"the new columns begin with {prefix}, since the table has one of their names")
    write_table(path, table, {prefix + name: values for name, values in results.items()})


def of_inputs(estimator: Any, X: Any, kind: str | None = None, groups: Any = None) -> Results:
    """Compute the results that need no response; the options are those of a mixture's `predict`."""
    results: Results = {}
    options = {name: v for name, v in (("kind", kind), ("groups", groups)) if v is not None}
    if options and not hasattr(estimator, "predict_quantiles"):
        raise ValueError("--kind and --known-groups need a mixture of regressions")
    if regresses(estimator):
        results |= _spread_out("fitted", estimator.predict(X, **options))
        if hasattr(estimator, "predict_each"):
            results |= _spread_out("fitted", estimator.predict_each(X))
            results |= _spread_out("chance", estimator.predict_clusters(X))
    if hasattr(estimator, "loadings_"):
        results |= zip(estimator.get_feature_names_out(), estimator.transform(X).T, strict=True)
    if takes_gaps(estimator) and hasattr(estimator, "impute") and not isinstance(X, FuzzyArray):
        schema = fitted_state(estimator).schema
        if len(gaps := np.flatnonzero(np.isnan(read_columns(estimator, schema, X)).any(axis=0))):
            filled = estimator.impute(X)
            results |= {f"imputed_{schema.columns[j]}": filled[:, j] for j in gaps}
    return results


def _clusters(estimator: Any, memberships: np.ndarray) -> Results:
    labels = fitted_state(estimator).labels(memberships)
    return _spread_out("membership", memberships) | {"cluster": labels}


def _spread_out(name: str, values: Any) -> Results:
    """Split values into a column for each entry of a row, and for each bound and spread."""
    if values.ndim > 1:
        parts = (_spread_out(f"{name}_{k}", values[:, k]) for k in range(values.shape[1]))
        return {column: cells for part in parts for column, cells in part.items()}
    if isinstance(values, FuzzyArray):
        ends = {f"{name}_lower": values.lower, f"{name}_upper": values.upper}
        spreads = {f"{name}_left_spread": values.left, f"{name}_right_spread": values.right}
        return {name: values.center} | ends | spreads
    return {name: values}
