"""What every estimator does: read the rows, assemble an objective, solve, name the results."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jax.tree_util import Partial
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from fuzzyjax import exceptions
from fuzzyjax._checks import require_choice, require_count
from fuzzyjax._tree import Array, cast
from fuzzyjax.analysis.inference import Procedure, minimise, n_parameters
from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators import inputs
from fuzzyjax.estimators.running import Model, Outcome, arranged, per_row, run
from fuzzyjax.estimators.summary import ResultTable, Summary
from fuzzyjax.exceptions import FitWarning
from fuzzyjax.fuzzy_array import centers
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.problem import pose
from fuzzyjax.solvers.shards import Devices, as_mesh
from fuzzyjax.solvers.stream import Stream

Doubt = tuple[type[Warning], str]


@dataclass(eq=False, repr=False, kw_only=True)
class Estimator(BaseEstimator):
    """The base of all estimators.

    Args:
        dtype: `"float64"`, or `"float32"` for accelerators. JAX's global mode plays no part.
        devices: A mesh or a list of this process's devices, among which to share out the rows.
            It is not pickled or saved.

    Attributes:
        loss_: The objective's minimum.
        params_: The `Params` of the objective, from which another fit can start.
        n_iter_: The number of passes over the rows.
        converged_: Whether the stopping rule fired.
        n_features_in_: The number of columns of `X`.
        feature_names_in_: Their names, if they had any.
    """

    dtype: Any = "float64"
    devices: Devices | None = None
    _has_weights = _has_groups = False

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to inputs `(n, p)` and responses `(n,)`; a weight of 2 counts a row twice.

        `X` may also be a `Stream`, which then holds the responses and the weights too.
        """
        return self._fit(X, y, sample_weight)._warn()

    def summary(self) -> Summary:
        """The fit's figures and estimates, to print, show in a notebook, or turn into a frame."""
        check_is_fitted(self)
        notes = [message for _, message in self._doubts]
        return Summary(self._title(), {"rows": self._n_rows} | self._facts(), self._tables(), notes)

    # What a model says of itself.

    def _objective(self, data: Rows) -> Objective:
        raise NotImplementedError

    def _settings(self, data: Rows) -> dict[str, Any]:
        """The arguments of `solve`."""
        return {"key": key_of(0), "n_starts": 1}

    def _procedure(self, data: Rows) -> Procedure:
        return Partial(minimise)

    def _details(self) -> Callable[[Objective, Params, Rows], Any]:
        """A pure function of the fit, compiled with it; `_name` finds its value in the outcome."""
        return Partial(_nothing)

    def _prepared(self, data: Any, reset: bool) -> Any:
        """The rows as the objective takes them."""
        return data

    def _estimates(self, params: Params) -> dict[str, Array]:
        """The results that have standard errors, by the names of their attributes."""
        raise NotImplementedError

    def _shown_estimates(self) -> dict[str, Array]:
        return self._estimates(self.params_)

    def _terms(self) -> dict[str, Any]:
        """What a summary calls the entries of each estimate, for one cluster."""
        return {}

    def _name(self, outcome: Outcome, data: Rows) -> None:
        fit = outcome.fit
        self.params_, self.loss_ = fit.params, float(fit.loss)
        self.n_iter_, self.converged_ = int(fit.n_iter), bool(fit.converged)
        self.__dict__.update({k: v for k, v in self._estimates(fit.params).items() if k[-1] == "_"})

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        if not self.converged_:
            advice = ": raise max_iter or tol" if hasattr(self, "max_iter") else ""
            yield (
                ConvergenceWarning,
                f"the fit had not converged after {self.n_iter_} steps{advice}",
            )
        if self._dtype == "float32" and isinstance(data, Data):
            for name, values in (("X", data.x), ("y", data.y)):
                if values is not None and _is_coarse(centers(values)):
                    yield FitWarning, f"float32 holds under 3 digits of {name}'s range: center it"

    def _resampled(self, X: Any) -> tuple["Estimator", Any]:
        """The fitted model that a bootstrap refits, and its inputs."""
        return self, X

    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        return {"loss": self.loss_}

    def _tables(self) -> dict[str, ResultTable]:
        terms, estimates = self._listed(self._shown_estimates())
        headers = ["estimate"] if len(estimates) == 1 else self._cluster_names()
        return {
            "estimates": ResultTable({"term": terms, **dict(zip(headers, estimates, strict=True))})
        }

    # The way from the user's rows to the results.

    def _fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit a copy and take over its results, so that a failure leaves the last fit whole."""
        fresh = type(self)(**self.get_params(deep=False))
        with fresh._precision():
            data = fresh._rows(X, y, sample_weight, groups, reset=True)
            fresh._learn(data)
        fresh._has_weights = sample_weight is not None and bool(np.any(data.weights != 1))
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update(vars(fresh))
        return self

    def _learn(self, data: Data | Stream) -> None:
        objective, settings = self._objective(data), self._settings(data)
        rows: Any = data
        places: Any = slice(data.n_rows)
        if isinstance(data, Data) and isinstance(settings.get("init", ""), str):
            rows, places = arranged(data)
            _require_distinct_rows(data, rows, objective.n_clusters)
        problem = pose(objective, rows, devices=self._mesh(), **settings)
        checkpoint = getattr(self, "checkpoint", None)
        outcome = run(problem, self._procedure(data), self._details(), checkpoint)
        if not np.isfinite(outcome.fit.loss):
            raise ValueError(
                f"all {problem.n_starts} starts failed with a loss that is NaN or infinite: the "
                "error overflows, is undefined, or is negative where the rule needs it positive"
            )
        if outcome.memberships is not None:
            outcome = outcome._replace(memberships=outcome.memberships[places])
        self._model, self._n_rows = outcome.model, data.n_rows
        self._name(outcome, data)
        self._doubts = [(kind.__name__, text) for kind, text in self._find_doubts(outcome, data)]

    def _warn(self, stacklevel: int = 3) -> Self:
        for name, message in self._doubts:
            warnings.warn(
                message, getattr(exceptions, name, ConvergenceWarning), stacklevel=stacklevel
            )
        return self

    def _rows(
        self, X: Any, y: Any = None, weights: Any = None, groups: Any = None, *, reset: bool = False
    ) -> Any:
        """Checked and prepared rows: for training if `reset`, and else like the training rows."""
        if isinstance(X, Stream):
            if not reset or any(part is not None for part in (y, weights, groups)):
                raise ValueError(
                    "a Stream serves `fit` alone, and holds its own y, weights and groups"
                )
            inputs.read_inputs(self, inputs.named(centers(X.example.x), X.columns), reset=True)
            return self._prepared(cast(X, self._dtype), reset)
        if not reset:
            check_is_fitted(self)
        tags = self.__sklearn_tags__()
        if y is None and reset and tags.target_tags.required:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        x = inputs.read_inputs(self, X, reset=reset)
        inputs.check_numbers(x, "X", self._columns, self._dtype, tags.input_tags.allow_nan)
        if y is not None:
            y = inputs.read_response(y, several=tags.target_tags.multi_output)
            inputs.check_numbers(y, "y", None, self._dtype)
        data = Data(x, y, inputs.read_weights(weights), inputs.read_groups(groups))
        return cast(self._prepared(data, reset), self._dtype)

    def _per_row(self, function: Callable[[Model, Data], Any], data: Data) -> Any:
        with self._precision():
            return per_row(function, self._model, data)

    def _n_parameters(self, data: Rows) -> int:
        with self._precision():
            return int(n_parameters(self._model.objective, self._model.params, data))

    def _listed(self, values: dict[str, Array]) -> tuple[list[str], np.ndarray]:
        """The terms of all estimates, and the values in a row for each cluster or in one."""
        n_rows, known = len(self._cluster_names()) or 1, self._terms()
        terms: list[str] = []
        for name, value in values.items():
            shape = np.shape(value)[bool(self._cluster_names()) :]
            numbered = [name + str(list(index)) * bool(index) for index in np.ndindex(shape)]
            terms += map(str, np.ravel(known.get(name, numbered)))
        return terms, np.hstack([np.reshape(value, (n_rows, -1)) for value in values.values()])

    def _cluster_names(self) -> list[str]:
        """What the first axis of the estimates counts, if it counts clusters."""
        return []

    @property
    def _columns(self) -> list[str]:
        numbered = (f"x{j}" for j in range(self.n_features_in_))
        return list(getattr(self, "feature_names_in_", numbered))

    @property
    def _dtype(self) -> str:
        name = self.dtype if isinstance(self.dtype, str) else np.dtype(self.dtype).name
        require_choice(name, "dtype", inputs.SIZES)
        return name

    def _precision(self) -> AbstractContextManager:
        return jax.enable_x64(self._dtype == "float64")

    def _mesh(self) -> Any:
        mesh = as_mesh(self.devices)
        if mesh is not None and mesh.is_multi_process:
            raise ValueError("an estimator runs in one process: use `solve` for several hosts")
        return mesh

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "loss_")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"devices": None}  # a device belongs to its process

    def __sklearn_clone__(self) -> Self:
        return BaseEstimator.__sklearn_clone__(copy.copy(self)).set_params(devices=self.devices)


def seed_of(random_state: Any) -> int:
    """A seed from an integer, a NumPy generator or `None`, without NumPy's global generator."""
    if random_state is None or isinstance(
        random_state, np.random.Generator | np.random.RandomState
    ):
        return int.from_bytes((random_state or np.random.default_rng()).bytes(4)) >> 1
    return require_count(random_state, "random_state", lowest=0, highest=2**32 - 1)


def key_of(random_state: Any) -> Array:
    """The key of `jax.random.key(seed)`, made without compiling."""
    words: Array = np.array([0, seed_of(random_state)], np.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _nothing(objective: Objective, params: Params, rows: Rows) -> None:
    return None


def _require_distinct_rows(data: Data, merged: Data, n_clusters: int) -> None:
    n_distinct, n_rows = np.count_nonzero(merged.weights), np.count_nonzero(data.weights)
    if n_distinct < n_clusters <= n_rows:
        raise ValueError(f"{n_distinct} distinct rows are too few for {n_clusters} clusters")


def _is_coarse(values: np.ndarray) -> bool:
    ranges, sizes = np.fmax.reduce(values) - np.fmin.reduce(values), np.abs(values[0])
    return bool(np.any((ranges > 0) & (ranges < 1e3 * np.finfo(np.float32).eps * sizes)))
