"""What all clustering estimators share: starts, memberships, and doubts about clusters."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from fuzzyjax.data import Data, Rows
from fuzzyjax.estimators import running
from fuzzyjax.estimators.base import Doubt, Estimator, key_of
from fuzzyjax.estimators.inputs import total_weight
from fuzzyjax.estimators.running import Outcome
from fuzzyjax.estimators.summary import ResultTable
from fuzzyjax.exceptions import CoincidentClustersWarning, CollapsedClusterWarning, FitWarning
from fuzzyjax.partitions import Trimmed
from fuzzyjax.solvers import FixedPoint, Race, Solver

SAME_DIRECTION = 1 - 2e-4  # the cosine from which two clusters' memberships count as the same


@dataclass(eq=False, repr=False, kw_only=True)
class Clustering(Estimator):
    """The base of the clustering estimators. Clusters are numbered from 0, the largest first.

    Args:
        n_starts: The number of starts.
        init: `"mixed"`, `"++"`, `"random"` or `"elemental"`. Or one start, whose order of clusters
            is kept: another fit's `params_`, a row of parameters for each cluster (centers, or
            the intercept and then the coefficients), memberships `(n, c)` or labels `(n,)`.
        tol: The relative change of the parameters at which to stop.
        max_iter: The most steps for each start.
        race: Whether to race the starts on a sample when there are many rows, or a `solvers.Race`.
        random_state: The seed of the starts; `None` draws one.
        checkpoint: A file in which a long fit keeps its state, and from which it resumes.

    Attributes:
        memberships_: `(n, c)`; `None` after a fit to a `Stream`.
        labels_: `(n,)`, the cluster of the largest membership, or -1 for a row that `Trimmed` or
            `Noise` has mostly left out.
        sizes_: `(c,)`, the weighted sum of each cluster's memberships.
        partition_coefficient_: The mean of `Σ u²`: 1 if hard, `1 / c` if uniform.
        start_losses_: `(n_starts,)`; infinite for a start that failed or collapsed.
        n_best_: How many starts reached the best loss. If it is 1, more may find a lower one.
        n_failed_: How many starts failed or collapsed.
    """

    n_starts: int = 32
    init: Any = "mixed"
    tol: Any = 1e-8
    max_iter: Any = 1000
    race: bool | Race = True
    random_state: Any = 0
    checkpoint: Any = None

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to inputs `(n, p)`, and to responses if the model has any.

        Args:
            X: The inputs, or a `Stream` that holds all of the following too.
            y: The responses.
            sample_weight: `(n,)`; a weight of 2 counts a row twice.
            groups: `(n,)` ids of any kind. The rows of a group share one membership.
        """
        return self._fit(X, y, sample_weight, groups)._warn()

    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> np.ndarray | None:
        """Fit, and return `labels_`."""
        return self._fit(X, y, sample_weight, groups)._warn().labels_

    def memberships(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> np.ndarray:
        """The memberships `(n, c)` of any rows; a regression needs their `y`.

        Weights matter only with `groups`, where they give each row's say in its group.
        """
        return self._memberships(self._scored_rows(X, y, sample_weight, groups))

    def errors(self, X: Any, y: Any = None) -> np.ndarray:
        """The error `(n, c)` of each row in each cluster; a regression needs their `y`."""
        return self._per_row(running.errors, self._scored_rows(X, y))

    def _scored_rows(self, X: Any, y: Any, weights: Any = None, groups: Any = None) -> Data:
        return self._rows(X, y, weights, groups)

    def _memberships(self, data: Data) -> np.ndarray:
        if self._has_groups and data.groups is None and isinstance(self._model.rule, Trimmed):
            message = (
                "the cut of Trimmed is that of groups' mean errors, and single rows vary more, so "
                "too many are left out: pass groups to `memberships`"
            )
            warnings.warn(message, FitWarning, stacklevel=3)
        return self._per_row(running.memberships, data)

    def _closeness(self, X: Any, weights: Any) -> float:
        data = self._rows(X, None, weights)
        return -float(data.weights @ self._per_row(running.errors, data).min(axis=1))

    def _solver(self) -> Solver:
        return FixedPoint(tol=self.tol, max_iter=self.max_iter)

    def _settings(self, data: Rows) -> dict[str, Any]:
        options = {"n_starts": self.n_starts, "init": self.init, "race": self.race}
        return {"key": key_of(self.random_state), "solver": self._solver(), **options}

    def _n_dims(self, data: Data) -> int:
        """The number of dimensions in which a row can miss its prototype."""
        return data.x.shape[1] if data.y is None else int(np.prod(data.y.shape[1:]))

    def _labels(self, memberships: np.ndarray) -> np.ndarray:
        labels = memberships.argmax(axis=1)
        if self._model.rule.robust:
            labels[memberships.sum(axis=1) < 0.5] = -1
        return labels

    def _name(self, outcome: Outcome, data: Rows) -> None:
        super()._name(outcome, data)
        fit, memberships = outcome.fit, outcome.memberships
        self.memberships_ = memberships
        self.labels_ = None if memberships is None else self._labels(memberships)
        self.sizes_, self.start_losses_ = fit.sizes, fit.start_losses
        self.n_best_, self.n_failed_ = int(fit.n_best), int(fit.n_failed)
        self._total_weight, self._has_groups = total_weight(data), data.example.groups is not None
        self.partition_coefficient_ = float(outcome.overlap.trace() / self._total_weight)

    def _find_doubts(self, outcome: Outcome, data: Rows) -> Iterator[Doubt]:
        yield from super()._find_doubts(outcome, data)
        if len(self.sizes_) == 1:
            return
        for k in np.flatnonzero(outcome.fit.collapsed):
            message = (
                f"cluster {k} has collapsed, with the weight of {self.sizes_[k]:.3g} rows: it is "
                "empty, too small for its parameters, or sits on tied values; try fewer clusters"
            )
            yield CollapsedClusterWarning, message
        if self.n_failed_ > len(self.start_losses_) / 2:
            message = (
                f"{self.n_failed_} of {len(self.start_losses_)} starts failed or collapsed, so the "
                "data may have fewer clusters, or many tied values; this is the best of the rest"
            )
            yield CollapsedClusterWarning, message
        norms = np.sqrt(outcome.overlap.diagonal())
        pairs = np.argwhere(np.triu(outcome.overlap > SAME_DIRECTION * np.outer(norms, norms), 1))
        if len(pairs):
            message = (
                f"clusters {pairs[0, 0]} and {pairs[0, 1]} coincide: try fewer clusters, or a "
                "harder rule (a lower m, such as Fuzzy(1.1), or a lower temperature)"
            )
            yield CoincidentClustersWarning, message

    def _cluster_names(self) -> list[str]:
        objective = self._model.objective
        return [f"cluster {k}" for k in range(objective.n_clusters) if objective.alike]

    def _facts(self) -> dict[str, Any]:
        starts = f"{self.n_best_} of {len(self.start_losses_)} reached this loss"
        rule = jax.tree.map(
            lambda number: np.array(number).tolist(), self._model.objective.partition
        )
        return {
            "rule": " ".join(repr(rule).split()),
            "loss": self.loss_,
            "starts": starts + f", {self.n_failed_} failed" * bool(self.n_failed_),
            "steps": f"{self.n_iter_}, {'converged' if self.converged_ else 'not converged'}",
            "partition coefficient": self.partition_coefficient_,
        }

    def _by_cluster(self) -> dict[str, Any]:
        shares = self.sizes_ / self._total_weight
        return {"cluster": range(len(shares)), "size": self.sizes_, "share": shares}

    def _tables(self) -> dict[str, ResultTable]:
        return super()._tables() | {"clusters": ResultTable(self._by_cluster())}
