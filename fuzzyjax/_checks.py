"""Refusals of bad input that name the cause. Traced values pass unchecked."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import numpy as np

from fuzzyjax._tree import Array, is_concrete


def as_floats(values: Any, name: str) -> Array:
    """Read anything array-like as floats; JAX arrays stay JAX arrays and the rest is NumPy."""
    if isinstance(values, jax.Array):
        return values if jax.dtypes.issubdtype(values.dtype, np.floating) else values.astype(float)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("complex values have no order")
        return array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def refuse_cells(
    is_bad: Callable[[np.ndarray], np.ndarray],
    values: Array,
    message: str,
    columns: Sequence[str] | None = None,
) -> None:
    """Raise `message`, with the first column and the first rows for which `is_bad` holds."""
    if not is_concrete(values):
        return
    bad = np.atleast_1d(is_bad(np.asarray(values)))
    if not bad.any():
        return
    place = ""
    if bad.ndim > 1:
        bad = bad.reshape(len(bad), -1)
        column = int(bad.any(axis=0).argmax())
        place = f"column {column if columns is None else repr(str(columns[column]))}, "
        bad = bad[:, column]
    rows = np.flatnonzero(bad)
    listed = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5} more" * (len(rows) > 5))
    raise ValueError(f"{message}: {place}row{'s' * (len(rows) > 1)} {listed} (counting from 0)")


def require(value: Any, is_valid: Callable[[np.ndarray], Any], message: str) -> None:
    """Raise `message` unless a hyperparameter is finite and valid."""
    if not is_concrete(value):
        return
    number = np.asarray(value)
    if number.dtype.kind not in "fiu" or not np.all(np.isfinite(number) & is_valid(number)):
        raise ValueError(f"{message}, got {value!r}")


def require_count(value: Any, name: str, lowest: int = 1, highest: int | None = None) -> int:
    """Return `value` as an integer, or refuse it with its limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < lowest:
        raise ValueError(f"{name} must be an integer of at least {lowest}, got {value!r}")
    if highest is not None and value > highest:
        raise ValueError(f"{name} is {value:,}, above the limit of {highest:,}")
    return int(value)


def require_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
