"""The closed set of functions that a formula may call, with R's names and R's results.

A function in `LEARNING` fills its `state` from the training rows, with plain numbers and lists, and
finds it filled for all later rows.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from fuzzyjax._utils.checks import warn
from fuzzyjax.reading.coding import Factor, label_of, listed, shown

MAX_BASIS_SIZE = 100  # columns of one polynomial or spline; more is a slip, and slow
CUBIC = 3

State = dict[str, Any]


def numbers(values: Any) -> np.ndarray:
    """Numbers or booleans as floats."""
    if isinstance(values, Factor | str):
        raise ValueError("text cannot be used as a number")
    if isinstance(values, list):
        raise ValueError("c() can only list knots or levels, or follow %in%")
    return np.asarray(values, np.float64)


def factor(values: Any, levels: list[Any] | None = None) -> Factor:
    """Categories: those of `values` in their order, or `levels`, whose first is the baseline."""
    if isinstance(values, Factor):
        return values if levels is None else Factor.of(values.labels, levels)
    if np.ndim(values) != 1:
        raise ValueError("a factor needs one column")
    if np.asarray(values).dtype.kind == "f" and np.abs(values).max(initial=0) >= 2**53:
        raise ValueError("such long numbers lose their last digits: make the column categorical")
    return Factor.of(values, levels)


def relevel(state: State, values: Any, ref: Any) -> Factor:
    """The same factor with the baseline `ref`."""
    found, baseline = factor(values), label_of(ref)
    if not state and baseline not in found.levels:
        raise ValueError(f"{shown(baseline)} is not among the levels {listed(found.levels)}")
    state["baseline"] = baseline
    return factor(found, [baseline, *found.levels])


def contrasts(state: State, values: Any, coding: Any = None, levels: Any = None) -> Factor:
    """The `C(kind, Treatment("north"))` of patsy and formulaic; no other coding is offered."""
    if not isinstance(coding, dict | None):
        raise ValueError("the only coding is Treatment(baseline)")
    found = factor(values, levels)
    return found if not coding or coding["ref"] is None else relevel(state, found, coding["ref"])


def _treatment(reference: Any = None, *, base: Any = None) -> dict[str, Any]:
    return {"ref": base if reference is None else reference}


def cut(x: Any, breaks: Any, *, right: bool = True, include_lowest: bool = False) -> Factor:
    """The intervals between `breaks` as levels, such as `(0,3]`."""
    x, edges = _vector(x), np.unique(np.asarray(breaks, float))
    if len(edges) < 3:
        raise ValueError("it needs three breaks or more, as in cut(x, c(-Inf, 0, Inf))")
    openers, closers = (list(bracket * (len(edges) - 1)) for bracket in ("(]" if right else "[)"))
    places = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:  # R's name, which without `right` means the highest
        openers[0], closers[-1] = "[", "]"
        places[x == edges[0]], places[x == edges[-1]] = 0, len(edges) - 2
    if (is_outside := (places < 0) | (places > len(edges) - 2)).any():
        raise ValueError(f"{x[is_outside][0]:g} lies in none of the intervals")
    spans = (",".join(map(label_of, pair)) for pair in itertools.pairwise(edges))
    levels = list(map("".join, zip(openers, spans, closers, strict=True)))
    return Factor.of(np.array(levels)[places], levels)


def interaction(*factors: Any) -> Factor:
    """One level for each combination that occurs, such as `low.u`; the first varies fastest."""
    parts = list(map(factor, factors))
    labels = np.array(list(map(".".join, zip(*(part.labels for part in parts), strict=True))))
    return Factor.of(labels, labels[np.lexsort([part.codes for part in parts])].tolist())


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """`yes` where `test` holds, and else `no`."""
    if not any(isinstance(branch, Factor | str) for branch in (yes, no)):
        return np.where(numbers(test) != 0, yes, no)
    return Factor.of(np.where(numbers(test) != 0, texts(yes), texts(no)))


def texts(values: Any) -> Any:
    """Any values as the names of levels."""
    is_column = isinstance(values, Factor) or np.ndim(values) > 0
    return factor(values).labels if is_column else label_of(values)


def log(x: Any, base: Any = np.e) -> np.ndarray:
    """The logarithm, by default the natural one."""
    return np.log(numbers(x)) / np.log(numbers(base))


def scale(state: State, x: Any, center: Any = True, scale: Any = True) -> np.ndarray:
    """Less the mean, over the standard deviation; either can be a number, or `FALSE` for none."""
    x = _vector(x)
    if not state:
        state["center"] = float(x.mean() if center is True else center)
        deviation = np.sqrt(np.sum((x - state["center"]) ** 2) / max(len(x) - 1, 1))
        state["scale"] = float(deviation if scale is True else scale or 1)
    return (x - state["center"]) / state["scale"]


def poly(state: State, x: Any, degree: Any = 1, *, raw: bool = False) -> np.ndarray:
    """Polynomials that are orthonormal on the training rows, or with `raw` the plain powers."""
    from formulaic import transforms

    x, degree = _vector(x), _count(degree, "degree")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not state:
        if degree >= len(np.unique(x)):
            raise ValueError("the degree must be below the number of distinct values")
        recurrence: State = {}
        transforms.poly(x, degree, _state=recurrence)
        for name, by_degree in recurrence.items():
            state[name] = [float(by_degree[k]) for k in sorted(by_degree)]
    return np.asarray(transforms.poly(x, degree, _state=state))


def bs(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = CUBIC,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> np.ndarray:
    """B-splines. Beyond the boundary knots the outer polynomials go on, with a warning."""
    x, degree, first = _vector(x), _count(degree, "degree"), 0 if intercept else 1
    _place_knots(state, x, df, knots, Boundary_knots, smallest_df=degree + 1 - first)
    lower, *_, upper = state["knots"]
    if (is_beyond := (x < lower) | (x > upper)).any():
        warn(
            f"bs() is given {x[is_beyond][0]:g}, beyond its boundary knots {lower:g} and "
            f"{upper:g}, where its curve can run wild: widen Boundary.knots, or use ns()"
        )
    return _b_splines(state["knots"], degree)(x)[:, first:]


def ns(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> np.ndarray:
    """Natural cubic splines, which are straight beyond the boundary knots."""
    x, first = _vector(x), 0 if intercept else 1
    _place_knots(state, x, df, knots, Boundary_knots, smallest_df=2 - first)
    splines, ends = _b_splines(state["knots"], CUBIC), np.array(state["knots"])[[0, -1]]
    nearest = np.clip(x, *ends)
    basis = splines(nearest) + (x - nearest)[:, None] * splines(nearest, nu=1)
    # Keep the combinations whose second derivatives vanish at both ends: the null space of those
    # two conditions, which is spanned by all but the first two columns of their Q.
    q, _ = np.linalg.qr(splines(ends, nu=2)[:, first:].T, mode="complete")
    return basis[:, first:] @ q[:, len(ends) :]


def _regression_spline(is_cyclic: bool) -> Callable[..., np.ndarray]:
    """The `cr` and `cc` of formulaic, which follow R's mgcv."""

    def basis(
        state: State, x: Any, df: Any = None, knots: Any = None, *, constraints: Any = None
    ) -> np.ndarray:
        from formulaic import transforms

        spline = transforms.cyclic_cubic_spline if is_cyclic else transforms.natural_cubic_spline
        df = None if df is None else _count(df, "df")
        columns = spline(_vector(x), df, knots, constraints=constraints, _state=state)
        state.update({name: np.asarray(value).tolist() for name, value in state.items()})
        return np.column_stack(list(columns.values()))

    return basis


def _b_splines(knots: list[float], degree: int) -> Any:
    from scipy.interpolate import BSpline

    _count(len(knots), "the number of knots")
    repeated = np.pad(knots, degree, mode="edge")
    return BSpline(repeated, np.eye(len(repeated) - degree - 1), degree)


def _place_knots(
    state: State, x: np.ndarray, df: Any, inner: Any, boundary: Any, smallest_df: int
) -> None:
    """The knots as given, or as many quantiles as make `df` columns, between the two ends."""
    if state:
        return
    lower, upper = (x.min(), x.max()) if boundary is None else sorted(boundary)
    if inner is None:
        n_inner = 0 if df is None else _count(df, "df", smallest_df) - smallest_df
        inside = x[(lower <= x) & (x <= upper)]
        inner = np.quantile(inside, np.linspace(0, 1, n_inner + 2)[1:-1])
    inner = np.sort(np.ravel(inner))
    if not (lower < upper and np.all((lower < inner) & (inner < upper))):
        raise ValueError(f"the knots must lie strictly between {lower:g} and {upper:g}; use fewer")
    state["knots"] = [float(knot) for knot in (lower, *inner, upper)]


def _vector(values: Any) -> np.ndarray:
    vector = numbers(values)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise ValueError("its argument must be one column of finite numbers")
    return vector


def _count(value: Any, name: str, lowest: int = 1) -> int:
    if np.ndim(value) or value not in range(lowest, MAX_BASIS_SIZE + 1):
        raise ValueError(f"{name} must be a whole number from {lowest} to {MAX_BASIS_SIZE}")
    return int(value)


def _of_numbers(function: Callable[..., Any], n_arguments: int = 1) -> Callable[..., Any]:
    def checked(*arguments: Any) -> Any:
        if len(arguments) != n_arguments:  # NumPy would write its result into a further one
            raise ValueError(f"it takes {n_arguments} argument(s), not {len(arguments)}")
        return function(*map(numbers, arguments))

    return checked


def _statistic(function: Callable[[np.ndarray], Any]) -> Callable[..., float]:
    def of_training_rows(state: State, x: Any) -> float:
        if not state:
            state["value"] = float(function(_vector(x)))
        return state["value"]

    return of_training_rows


_AS_IN_NUMPY = "abs cos exp exp2 expm1 floor log10 log1p log2 sign sin sqrt square tan tanh"
PLAIN: dict[str, Callable[..., Any]] = {
    **{name: _of_numbers(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **dict.fromkeys(("ceiling", "ceil"), _of_numbers(np.ceil)),
    **dict.fromkeys(("pmin", "minimum"), _of_numbers(np.minimum, 2)),
    **dict.fromkeys(("pmax", "maximum"), _of_numbers(np.maximum, 2)),
    **dict.fromkeys(("ifelse", "where"), ifelse),
    **dict.fromkeys(("factor", "as.factor"), factor),
    **dict.fromkeys(("Treatment", "contr.treatment"), _treatment),
    **dict.fromkeys(("as.integer", "trunc"), _of_numbers(np.trunc)),
    **dict.fromkeys(("qlogis", "logit"), _of_numbers(lambda p: np.log(p) - np.log1p(-p))),
    **dict.fromkeys(("acos", "arccos"), _of_numbers(np.arccos)),
    **dict.fromkeys(("asin", "arcsin"), _of_numbers(np.arcsin)),
    **dict.fromkeys(("atan", "arctan"), _of_numbers(np.arctan)),
    **dict.fromkeys(("asinh", "arcsinh"), _of_numbers(np.arcsinh)),
    "I": lambda values: values,
    "as.numeric": numbers,
    "c": lambda *items: list(items),
    "cut": cut,
    "interaction": interaction,
    "log": log,
    "power": _of_numbers(np.power, 2),
    "round": lambda x, digits=0: np.round(numbers(x), int(digits)),
}
LEARNING: dict[str, Callable[..., Any]] = {
    "C": contrasts,
    "bs": bs,
    "cc": _regression_spline(is_cyclic=True),
    "center": lambda state, x: scale(state, x, scale=False),
    "cr": _regression_spline(is_cyclic=False),
    "max": _statistic(np.max),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "min": _statistic(np.min),
    "ns": ns,
    "poly": poly,
    "relevel": relevel,
    "scale": scale,
    "sd": _statistic(lambda x: x.std(ddof=1)),
}
