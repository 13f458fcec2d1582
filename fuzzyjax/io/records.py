"""Estimators and their parts as JSON data and arrays, and back.

The tags and the names of the fields are the file format. After renaming a class, keep its tag;
after renaming, adding or removing a field or a fitted attribute, add a migration in `models.py`.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fuzzyjax import distances, partitions, penalties, prototypes, solvers
from fuzzyjax._quantile import Cut
from fuzzyjax.analysis.robust import LeastMedian
from fuzzyjax.estimators.clusterwise import ClusterwiseRegression, RegressionMixture
from fuzzyjax.estimators.general import ClusterModel
from fuzzyjax.estimators.inputs import Scaling
from fuzzyjax.estimators.running import Model
from fuzzyjax.estimators.single import DiamondRegression, LRRegression, RobustLRRegression
from fuzzyjax.estimators.stepwise import StepwiseRegression
from fuzzyjax.estimators.summary import ResultTable
from fuzzyjax.estimators.varieties import FuzzyCMeans, FuzzyCVarieties
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions.mixture import Gate
from fuzzyjax.prototypes.frame import Frame

ESTIMATORS: dict[str, Any] = {
    "ClusterModel": ClusterModel,
    "ClusterwiseRegression": ClusterwiseRegression,
    "DiamondRegression": DiamondRegression,
    "FuzzyCMeans": FuzzyCMeans,
    "FuzzyCVarieties": FuzzyCVarieties,
    "LRRegression": LRRegression,
    "RegressionMixture": RegressionMixture,
    "RobustLRRegression": RobustLRRegression,
    "StepwiseRegression": StepwiseRegression,
}
PARTS: dict[str, Any] = {
    "Cut": Cut,
    "DiamondLinear": prototypes.DiamondLinear,
    "DiamondParams": prototypes.DiamondParams,
    "Entropy": partitions.Entropy,
    "FixedPoint": solvers.FixedPoint,
    "Frame": Frame,
    "Fuzzy": partitions.Fuzzy,
    "Gate": Gate,
    "GaussianLinear": prototypes.GaussianLinear,
    "GaussianParams": prototypes.GaussianParams,
    "Graded": partitions.Graded,
    "Hard": partitions.Hard,
    "Jaxopt": solvers.Jaxopt,
    "LRLinear": prototypes.LRLinear,
    "LRParams": prototypes.LRParams,
    "LeastMedian": LeastMedian,
    "Linear": prototypes.Linear,
    "LinearParams": prototypes.LinearParams,
    "Mixture": partitions.Mixture,
    "Model": Model,
    "Noise": partitions.Noise,
    "Objective": Objective,
    "Params": Params,
    "Point": prototypes.Point,
    "PointParams": prototypes.PointParams,
    "Possibilistic": partitions.Possibilistic,
    "Race": solvers.Race,
    "Ridge": penalties.Ridge,
    "Scaling": Scaling,
    "Subspace": prototypes.Subspace,
    "SubspaceParams": prototypes.SubspaceParams,
    "Trimmed": partitions.Trimmed,
}
CONSTANTS: dict[str, Any] = {
    "absolute": distances.absolute,
    "diamond": distances.diamond,
    "huber": distances.huber,
    "lr": distances.lr,
    "squared_euclidean": distances.squared_euclidean,
    "float32": np.float32,
    "float64": np.float64,
}
NUMBER_KINDS = "biuf"

_TAGS = {kind: tag for tag, kind in (ESTIMATORS | PARTS).items()}
_NOT_SAVED = ("devices", "checkpoint", "_metadata_request")  # they belong to a process


def encode(value: Any, store: Callable[[np.ndarray], str], place: str) -> Any:
    """`value` as JSON data. `store` takes an array and names it; `place` is for a refusal."""

    def each(items: Any) -> Any:
        if isinstance(items, dict):
            return {name: encode(item, store, f"{place}.{name}") for name, item in items.items()}
        return [encode(item, store, place) for item in items]

    if tag := _TAGS.get(type(value)):
        return {tag: each(_fields(value))}
    for tag, constant in CONSTANTS.items():
        if value is constant:
            return {"constant": tag}
    match value:
        case None | bool() | int() | str():
            return value
        case np.generic() if value.dtype.kind in NUMBER_KINDS:
            return {"scalar": store(np.asarray(value))}
        case float():
            return value if math.isfinite(value) else {"float": repr(value)}
        case list() | set() | range():
            return each(value)
        case tuple() if type(value) is tuple:
            return {"tuple": each(value)}
        case dict() if all(isinstance(name, str) for name in value):
            return {"dict": each(value)}
        case ResultTable():
            return {"table": each(dict(value))}
        case functools.partial():
            function = getattr(value.func, "fun", value.func)  # JAX wraps an inner partial
            return {"partial": each([function, list(value.args), value.keywords])}
        case np.dtype():
            return value.name
        case np.random.Generator() | np.random.RandomState():
            return None
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        if array.dtype.kind in NUMBER_KINDS:
            return {"array": store(array)}
        if array.ndim == 1 and all(isinstance(name, str) for name in array):
            return {"names": array.tolist()}
    name = getattr(value, "__qualname__", type(value).__qualname__)
    raise TypeError(
        f"cannot save {name}, found in {place}: a saved model holds no code, so it takes only the "
        "built-in estimators, parts and distances; use pickle for your own"
    )


def decode(data: Any, fetch: Callable[[str], np.ndarray]) -> Any:
    """The inverse of `encode`; `fetch` gives the array of a name."""

    def each(items: Any) -> Any:
        if isinstance(items, dict):
            return {name: decode(item, fetch) for name, item in items.items()}
        return [decode(item, fetch) for item in items]

    if not isinstance(data, dict):
        return each(data) if isinstance(data, list) else data
    ((tag, content),) = data.items()
    match tag:
        case "constant":
            return CONSTANTS[content]
        case "scalar":
            return fetch(content)[()]
        case "float":
            return float(content)
        case "tuple":
            return tuple(each(content))
        case "dict":
            return each(content)
        case "table":
            return ResultTable(each(content))
        case "partial":
            function, arguments, keywords = each(content)
            return jax.tree_util.Partial(function, *arguments, **keywords)
        case "array":
            return fetch(content)
        case "names":
            return np.array(content, dtype=object)
    return _built(tag, each(content))


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if type(value) in ESTIMATORS.values():
        return {name: item for name, item in vars(value).items() if name not in _NOT_SAVED}
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _built(tag: str, fields: dict[str, Any]) -> Any:
    if tag in ESTIMATORS:
        estimator = ESTIMATORS[tag]()
        vars(estimator).update(fields)
        return estimator
    kind = PARTS[tag]
    if issubclass(kind, tuple):
        return kind(**fields)
    if fields.keys() != {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"{tag} has other fields than {', '.join(fields)}")
    part = object.__new__(kind)  # a fitted part holds more than its constructor takes
    for name, value in fields.items():
        object.__setattr__(part, name, value)
    return part
