"""Arrays, data frames and fuzzy numbers on their way into an estimator."""

import difflib
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import narwhals as nw
import numpy as np
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from fuzzyjax._checks import refuse_cells
from fuzzyjax._tree import Array
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray, centers

FLOATS = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}
SIZES = {"float64": (1e-70, 1e70), "float32": (1e-12, 1e14)}  # their squares have room to spare


def read_inputs(estimator: Any, X: Any, *, reset: bool) -> Any:
    """`X` as a table of floats. Its names are recorded if `reset`, and compared otherwise."""
    if not isinstance(X, FuzzyArray):
        _refuse_text(X)
        return validate_data(estimator, X, reset=reset, **FLOATS)
    if X.ndim not in (1, 2):
        raise ValueError(f"X must have the shape (rows, columns), got {X.shape}")
    X = jax.tree.map(np.asarray, X[:, None] if X.ndim == 1 else X)
    validate_data(estimator, named(X.center, X.columns), reset=reset, **FLOATS)
    return X


def named(table: np.ndarray, columns: Sequence[str] | None) -> Any:
    """A data frame if there are names, since scikit-learn reads them from nothing else."""
    if columns is None:
        return table
    import polars  # slow to import

    return polars.DataFrame(table, schema=list(columns), orient="row")


def read_response(y: Any, *, several: bool) -> Any:
    """`y` as a vector of crisp or fuzzy numbers, or as a table if `several` outputs are allowed."""
    if isinstance(y, FuzzyArray):
        if y.ndim == 0 or y.shape[1:] not in ((), (1,)):
            raise ValueError(f"a fuzzy y must have one number for each row, got {y.shape}")
        return jax.tree.map(np.asarray, y if y.ndim == 1 else y[:, 0])
    y = check_array(y, ensure_2d=False, input_name="y", **FLOATS)
    if not several and y.shape[1:] in ((2,), (3,)):
        raise ValueError(
            f"y should be a 1d array, got the shape {y.shape}: for bounds or spreads, pass a "
            "FuzzyArray, such as FuzzyArray.from_interval(lower, upper)"
        )
    return y if several else column_or_1d(y, warn=True)


def read_weights(sample_weight: Any) -> Array | None:
    """The weights as floats, of which `Data` checks the signs and the length."""
    if sample_weight is None:
        return None
    weights = check_array(sample_weight, ensure_2d=False, input_name="sample_weight", **FLOATS)
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows: there is no weight to fit")
    return weights


def read_groups(ids: Any) -> Array | None:
    """Number any kind of id from 0, in an order that does not depend on that of the rows."""
    if ids is None:
        return None
    if isinstance(ids, list | tuple):  # NumPy would unpack tuples, and make 1 and "1" one id
        ids = np.fromiter(ids, object, len(ids))
    ids = np.asarray(ids)
    if ids.ndim != 1:
        raise ValueError(f"groups must have one id for each row, got the shape {ids.shape}")
    if ids.dtype != object:
        refuse_cells(lambda cells: cells != cells, ids, "groups has a missing id")
        return np.unique(ids, return_inverse=True)[1]
    refuse_cells(np.vectorize(_is_missing), ids, "groups has a missing id")
    order = sorted(set(ids), key=lambda id_: (str(id_), type(id_).__name__))
    numbers = {id_: number for number, id_ in enumerate(order)}
    return np.array([numbers[id_] for id_ in ids])


def _is_missing(id_: Any) -> bool:
    same = id_ == id_  # not for NaN, and pandas's NA will not say
    return id_ is None or not (isinstance(same, bool | np.bool_) and same)


def check_numbers(
    values: Any, name: str, columns: Sequence[str] | None, dtype: str, allow_nan: bool = False
) -> None:
    """Refuse NaN, infinity, and numbers whose squares `dtype` cannot hold."""
    smallest, largest = SIZES[dtype]
    parts = [values.left, values.right] if isinstance(values, FuzzyArray) else []
    for part in [centers(values), *parts]:
        if -largest <= float(part.min()) and float(part.max()) <= largest:
            continue
        if not allow_nan:
            refuse_cells(np.isnan, part, f"{name} has NaN", columns)
        refuse_cells(np.isinf, part, f"{name} has infinity", columns)
        message = f"{name} has values beyond {largest:g}, too large to square in {dtype}"
        refuse_cells(lambda cells: np.abs(cells, dtype=float) > largest, part, message, columns)
    table = centers(values).reshape(len(values), -1)
    for j in np.flatnonzero(~(np.abs(table[:64], dtype=float) >= smallest).any(axis=0)):
        if 0 < float(np.fmax.reduce(np.abs(table[:, j]), initial=0)) < smallest:
            place = name if columns is None else f"{name}, column {columns[int(j)]!r},"
            raise ValueError(f"{place} is below {smallest:g}, too small to square in {dtype}")


def _refuse_text(X: Any) -> None:
    if not nw.dependencies.is_into_dataframe(X):
        return
    for name, kind in nw.from_native(X).schema.items():
        if kind.is_temporal() or kind in (nw.String, nw.Categorical, nw.Enum):
            raise ValueError(
                f"X, column {name!r}, holds {kind.base_type().__name__} and not numbers: encode "
                "it, for example with OneHotEncoder(drop='first'), or leave it out"
            )


def positions(columns: Any, names: Sequence[str], option: str) -> list[int]:
    """The places among `names` of columns that are given by name, position, or as coded text."""
    found = []
    for column in [columns] if isinstance(columns, str | int | np.integer) else columns:
        if isinstance(column, bool | np.bool_):
            raise ValueError(f"{option} takes names or positions, not a mask: use np.flatnonzero")
        if isinstance(column, str) and column in names:
            found.append(names.index(column))
        elif levels := [j for j, name in enumerate(names) if name.startswith(f"{column}=")]:
            found += levels
        elif column in range(len(names)):
            found.append(int(column))
        else:
            hint = f"nearest is {difflib.get_close_matches(str(column), names, 1, cutoff=0)[0]!r}"
            if isinstance(column, str) and names[0] == "x0":
                hint += ", as X is not a data frame with names"
            raise ValueError(f"{option} has no column {column!r} to use; {hint}")
    if len(set(found)) < len(found):
        raise ValueError(f"{option} names a column twice: {columns!r}")
    return found


class Scaling(NamedTuple):
    """Each column's mean and standard deviation, with the divisor `n - 1`; NaN is passed over."""

    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, repeats: np.ndarray) -> "Scaling":
        """Measure `table`, whose rows count `repeats` times; a constant column gets the scale 1."""
        seen = ~np.isnan(table) * repeats[:, None]
        first = np.nan_to_num(table[seen.argmax(axis=0), np.arange(table.shape[1])])
        shifted, counts = np.nan_to_num(table - first.astype(float)), seen.sum(axis=0)
        mean = np.sum(seen * shifted, axis=0) / np.maximum(counts, 1e-300)
        variance = np.sum(seen * (shifted - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
        return cls(first + mean, np.where(variance > 0, np.sqrt(variance), 1))

    def apply(self, table: np.ndarray) -> np.ndarray:
        """In standard deviations from the mean."""
        return (table - self.mean) / self.scale

    def undo(self, table: np.ndarray) -> np.ndarray:
        """The inverse of `apply`."""
        return self.mean + self.scale * table


def total_weight(data: Any) -> float:
    """The sum of the weights of `Data` or of a `Stream`."""
    return float(data.weights.sum(dtype=float) if isinstance(data, Data) else data.total_weight())


def row_count(data: Any) -> float:
    """Weights are numbers of rows, unless they have been scaled down to a mean below 1."""
    n_weighed = int(np.count_nonzero(data.weights)) if isinstance(data, Data) else 1
    return max(total_weight(data), n_weighed)


def rows_per_weight(data: Any) -> float:
    """The factor that turns weights, or a weighted log-likelihood, into those of counted rows."""
    return row_count(data) / total_weight(data)


def repeats_of(data: Data) -> np.ndarray:
    """The number of rows that each row stands for."""
    return data.weights * rows_per_weight(data)
