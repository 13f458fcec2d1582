"""Pictures of regressions and of fuzzy numbers."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from sklearn.utils.validation import check_is_fitted

from fuzzyjax._checks import require_count
from fuzzyjax.estimators.inputs import named, read_inputs, read_response
from fuzzyjax.estimators.regressor import Regressor
from fuzzyjax.fuzzy_array import FuzzyArray, centers
from fuzzyjax.plot._drawing import (
    INK,
    LITERAL,
    Points,
    color,
    count_along_x,
    note,
    prepared,
    result,
    short,
    thinned,
)

N_GRID = 200
MOST_NUMBERS, MOST_NAMED_OUTLIERS = 50, 10


def lines(model: Any, X: Any, y: Any, *, output: int = 0, ax: Axes | None = None) -> Axes:
    """The fitted lines of a regression on one input, over the rows.

    Whiskers and bands span the spreads of fuzzy numbers; the band of a mixture is ± 2σ. For a
    fuzzy input the lines are drawn at its mean spreads.

    Args:
        model: A fitted regression. Columns that only its gate uses do not count as inputs.
        X: The training inputs.
        y: The training responses.
        output: Which column of `y` to draw, if it has several.
        ax: The axes to draw on.
    """
    table, observed, points = _read(model, X, y, output)
    if len(model._inputs) != 1:
        raise ValueError(f"lines needs one input, not {len(model._inputs)}: use plot.fitted")
    (name,) = model._inputs
    column = model._columns.index(name)
    grid, rows = _along(table, column, getattr(model, "feature_names_in_", None))
    each = _each_fitted(model, rows, output)

    ax = prepared(ax, "Fitted lines", short(name), _response_name(y, output))
    sigmas = getattr(model, "sigma_", None)
    for k in range(points.n_clusters):
        line = each[:, k]
        if sigmas is not None:
            line = FuzzyArray(line, 2 * np.ravel(sigmas[k])[output])
        if isinstance(line, FuzzyArray):
            ax.fill_between(grid, line.lower, line.upper, color=color(k), alpha=0.14, linewidth=0)
        ax.plot(grid, centers(line), color=color(k))
    _draw(
        ax, points, table[points.rows, column], observed, None if sigmas is None else "bands: ± 2σ"
    )
    return ax


def fitted(model: Any, X: Any, y: Any, *, output: int = 0, ax: Axes | None = None) -> Axes:
    """Observed against fitted values, for any number of inputs; the arguments are as for `lines`.

    Each row is fitted by its own cluster, and an outlier by the nearest. That choice has seen `y`,
    so the picture shows how well the clusters fit, and not how well `predict` does.
    """
    _, observed, points = _read(model, X, y, output)
    each = _each_fitted(model, X, output)[points.rows]
    nearest = np.abs(centers(each) - centers(observed)[:, None]).argmin(axis=1)
    own = each[np.arange(len(each)), np.where(points.labels < 0, nearest, points.labels)]

    ax = prepared(ax, "Observed and fitted", "fitted", _response_name(y, output))
    _draw(ax, points, own, observed)
    middle = float(np.median(centers(own)))
    ax.axline((middle, middle), slope=1, color=INK, linewidth=0.8, zorder=0)
    return ax


def residuals(model: Any, *, ax: Axes | None = None) -> Axes:
    """The standardized residuals of a `RobustLRRegression` by row, with its cutoff.

    The worst outliers carry their row numbers, from 0. Beyond the cutoff the scale turns
    logarithmic if they are far out.
    """
    values = result(model, "standardized_residuals_")
    points = Points.of(model, None, None, len(values))
    ax = prepared(ax, "Robust residuals", "row", "residual / scale")
    if np.abs(values).max() > 10 * model.cutoff:
        ax.set_yscale("symlog", linthresh=model.cutoff)
        ax.yaxis.set_major_formatter("{x:g}")
    ax.axhspan(-model.cutoff, model.cutoff, color=color(0), alpha=0.1, linewidth=0)
    points.draw(ax, points.rows, values[points.rows])
    outliers = points.rows[points.labels < 0]
    for row in outliers[np.argsort(-np.abs(values[outliers]))][:MOST_NAMED_OUTLIERS]:
        place = row, values[row]
        ax.annotate(str(row), place, (4, 2), textcoords="offset points", fontsize="small")
    count_along_x(ax)
    ax.margins(y=0.08)
    return ax


def fuzzy_numbers(
    numbers: FuzzyArray, labels: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The membership functions of one fuzzy number or of a vector; of more than 50, a sample.

    Args:
        numbers: The numbers, with any profiles.
        labels: A name to write above each.
        ax: The axes to draw on.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> ages = fj.FuzzyArray([20, 45], 15, profile=["triangular", "parabolic"])
        >>> len(fj.plot.fuzzy_numbers(ages, ["young", "mature"], ax=Figure().subplots()).lines)
        2
    """
    if not isinstance(numbers, FuzzyArray) or numbers.ndim > 1:
        raise ValueError("numbers must be a FuzzyArray that holds one number or a vector")
    numbers = jax.tree.map(np.atleast_1d, numbers)
    if labels is not None and len(labels) != len(numbers):
        raise ValueError(f"{len(labels)} labels for {len(numbers)} numbers")
    ax = prepared(ax, "Fuzzy numbers", "value", "membership")
    levels = np.geomspace(1e-3, 1, N_GRID)  # a normal profile never reaches 0
    levels = np.union1d(levels, 1 - levels[:-1])
    rows = thinned(np.zeros(len(numbers), bool), MOST_NUMBERS)
    for k, row in enumerate(rows):
        lower, upper = numbers[row].alpha_cut(levels)
        outline = np.r_[lower, upper[::-1]], np.r_[levels, levels[::-1]]
        ax.plot(*outline, color=color(k))
        ax.fill(*outline, color=color(k), alpha=0.1, linewidth=0)
        if labels is not None:
            ax.text(numbers.center[row], 1.02, short(list(labels)[row]), ha="center", **LITERAL)
    if len(rows) < len(numbers):
        note(ax, f"{len(rows)} of {len(numbers):,}")
    ax.set_ylim(0, 1.1)
    return ax


def _read(model: Any, X: Any, y: Any, output: int) -> tuple[Any, Any, Points]:
    """All inputs, the responses of the rows to draw, and those rows."""
    if not isinstance(model, Regressor) or y is None:
        raise ValueError(f"this picture needs a regression and its y, got {type(model).__name__}")
    check_is_fitted(model)
    table, observed = read_inputs(model, X, reset=False), read_response(y, several=True)
    if len(table) != len(observed):
        raise ValueError(f"X has {len(table):,} rows, but y has {len(observed):,}")
    require_count(output, "output", lowest=0, highest=centers(observed)[0].size - 1)
    points = Points.of(model, X, y, len(table))
    return table, (observed[:, output] if observed.ndim > 1 else observed)[points.rows], points


def _along(table: Any, column: int, names: Any) -> tuple[np.ndarray, Any]:
    """A grid over one column, and rows that run along it with all else at its mean."""
    values = centers(table)[:, column]
    grid = np.linspace(values.min(), values.max(), N_GRID)
    rows = jax.tree.map(lambda part: np.tile(part.mean(axis=0, dtype=float), (N_GRID, 1)), table)
    centers(rows)[:, column] = grid
    return grid, rows if isinstance(rows, FuzzyArray) else named(rows, names)


def _each_fitted(model: Any, X: Any, output: int) -> Any:
    """`(n, c)`, where a single regression is one cluster."""
    each = model.predict_each(X) if hasattr(model, "predict_each") else model.predict(X)[:, None]
    return each[..., output] if each.ndim > 2 else each


def _draw(ax: Axes, points: Points, x: Any, y: Any, legend_title: str | None = None) -> None:
    """Points at the centers, with whiskers over any spreads."""
    middle = np.column_stack([centers(x), centers(y)])
    for axis, values in enumerate((x, y)):
        if isinstance(values, FuzzyArray):
            ends = np.stack([middle, middle], axis=1)
            ends[..., axis] = np.column_stack([values.lower, values.upper])
            opacity = 0.1 if points.is_crowded else 0.5
            whiskers = LineCollection(list(ends), colors=points.colors, linewidths=0.8, zorder=1)
            whiskers.set(alpha=opacity, rasterized=points.is_crowded)
            ax.add_collection(whiskers)
    points.draw(ax, middle[:, 0], middle[:, 1], legend_title)


def _response_name(y: Any, output: int) -> str:
    if (columns := getattr(y, "columns", None)) is not None:
        return short(columns[output])
    is_table = not isinstance(y, FuzzyArray) and np.shape(y)[1:] not in ((), (1,))
    return short(getattr(y, "name", None) or (f"y{output}" if is_table else "y"))
