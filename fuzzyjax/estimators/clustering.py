"""What all clustering estimators share: the options of the search, and memberships."""

import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from fuzzyjax._compat import has_only_group_cut
from fuzzyjax._utils.messages import mention, phrase
from fuzzyjax.data import Data
from fuzzyjax.data.stream import Stream
from fuzzyjax.diagnostics import common
from fuzzyjax.diagnostics.identification import separated_gate, unidentified_mixture
from fuzzyjax.estimators.base import Estimator
from fuzzyjax.estimators.classification import Classification
from fuzzyjax.estimators.regimes import Regimes
from fuzzyjax.exceptions import FitWarning
from fuzzyjax.fitted.estimates import component_values, gate_estimates, joint_gate
from fuzzyjax.fitted.notes import FitNote, warn_of
from fuzzyjax.fitted.recipe import Recipe, Solution
from fuzzyjax.fitted.state import (
    Predictor,
    digest_of,
    fitted_state,
    observed_rows,
    row_errors,
    row_memberships,
)
from fuzzyjax.inputs.reader import RawData
from fuzzyjax.inputs.weights import aic_and_bic
from fuzzyjax.objective import Objective
from fuzzyjax.partitions import Partition
from fuzzyjax.prediction.gate import gate_after_fit
from fuzzyjax.prediction.mixing import has_own_gate
from fuzzyjax.search.checkpoint import SharedPath
from fuzzyjax.search.fit import Fit
from fuzzyjax.search.plan import SAMPLE_ROWS
from fuzzyjax.solvers import FixedPoint, Race, Solver

MORE_STEPS = mention("raise {max_iter} or {tol}")


@dataclass(eq=False, repr=False, kw_only=True)
class Clustering(Classification, Regimes, Estimator):
    """The base of the clustering estimators. Clusters are numbered from 0, the largest first.

    Args:
        n_starts: The number of starts.
        init: `"mixed"`, `"++"`, `"random"` or `"elemental"`. Or one start, whose order of clusters
            is kept: another fit's `params_`, a row of parameters for each cluster (centers, or
            the intercept and then the coefficients), memberships `(n, c)` or labels `(n,)`.
        tol: The relative change of the parameters at which to stop.
        max_iter: The most steps for each start.
        race: Whether to race the starts on a sample when there are many rows, or a `solvers.Race`.
        refine: Whether to go on from the best starts by crossing and splitting their clusters, or a
            multiple of that effort, such as 10. By default `True`, unless there is a single start.
        random_state: The seed of the starts; `None` draws one.
        checkpoint: A file in which a long fit keeps its state, and from which it resumes. Clones,
            as in cross-validation, each add a digest of their own fit to the name.

    Attributes:
        memberships_: `(n, c)`; `None` after a fit to a `Stream`.
        labels_: `(n,)`, the cluster of the largest membership, or -1 for a row that `Trimmed` or
            `Noise` has mostly left out.
        sizes_: `(c,)`, the weighted sum of each cluster's memberships.
        partition_coefficient_: The mean of `Σ u²`: 1 if hard, `1 / c` if uniform.
        entropy_: The relative entropy of the memberships: 1 if hard, 0 if uniform.
        mean_posteriors_: `(c, c)`: the mean memberships of the rows that each cluster is given.
        start_losses_: `(n_starts,)`; infinite for a start that failed or collapsed.
        n_best_: How many starts reached the best loss. If it is 1, more may find a lower one.
        refined_losses_: The best loss after each round of refinement; empty if none was needed.
            Like `start_losses_`, they precede any continuation, such as that of `Graded`.
        n_failed_: How many starts failed or collapsed.
        transitions_: Under `Markov`, `(c, c)`: row `j` has the chances of what follows cluster `j`.
        most_likely_path_: Under `Markov`, `(n,)`: the most likely sequence of clusters.
        next_probabilities_: Under `Markov`, `(c,)`: those of the row after the last; with groups
            `(g, c)`, in the order in which the groups first appear.
    """

    n_starts: int = 32
    init: Any = "mixed"
    tol: Any = 1e-8
    max_iter: Any = 1000
    race: bool | Race = True
    refine: bool | float | None = None
    random_state: Any = 0
    checkpoint: Any = None

    _has_clusters = True

    @property
    def _metric(self) -> str:
        """For validity indices: `"manhattan"` if the errors are such distances, and not squares."""
        return "euclidean"

    @property
    def _n_free_dims(self) -> int:
        """For validity indices: the dimension of a cluster's subspace, which is 0 for a center."""
        return 0

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        known_labels: Any = None,
    ) -> Self:
        """Fit to inputs `(n, p)`, and to responses if the model has any.

        The last three arguments may each name a column of a data frame, which is then no input.

        Args:
            X: The inputs, or a `Stream` that holds all of the following too.
            y: The responses.
            sample_weight: `(n,)`; a weight of 2 counts a row twice.
            groups: `(n,)` ids of any kind. The rows of a group share one membership; under
                `Markov` they are a sequence of their own.
            known_labels: `(n,)`, the cluster to which each row is pinned, or -1 where it is
                unknown. Cluster `k` is then the one of the label `k`, whatever its size.
        """
        warn_of(self._fit_quietly(RawData(X, y, sample_weight, groups, known_labels)))
        return self

    def fit_predict(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        *,
        known_labels: Any = None,
    ) -> np.ndarray | None:
        """Fit, and return `labels_`."""
        warn_of(self._fit_quietly(RawData(X, y, sample_weight, groups, known_labels)))
        return self.labels_

    def memberships(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> np.ndarray:
        """The memberships `(n, c)` of any rows; a regression needs their `y`.

        Weights matter only with `groups`, where they give each row's say in its group.
        """
        data, state = observed_rows(self, X, y, sample_weight, groups), self._state
        if state.digest is not None and state.digest == digest_of(data):
            return np.array(self.memberships_)
        if data.groups is None and has_only_group_cut(state):
            message = (
                phrase("the cut of Trimmed", "the cut of --trim")
                + " is that of groups' mean errors, and single rows vary more, so too many "
                "are left out" + phrase(": pass groups to `memberships`", "")
            )
            warnings.warn(message, FitWarning, stacklevel=2)
        return self._per_row(row_memberships, data)

    def errors(self, X: Any, y: Any = None) -> np.ndarray:
        """The error `(n, c)` of each row in each cluster; a regression needs their `y`."""
        return self._per_row(row_errors, observed_rows(self, X, y))

    def _per_row(self, function: Callable[[Predictor, Data], Any], data: Data) -> Any:
        """Call `FittedState.per_row`. Override it if rows with NaN need another predictor."""
        return self._state.per_row(function, data)

    def _search(self, objective: Objective, solver: Solver | None = None) -> Recipe:
        """The recipe that searches `objective` as the options say."""
        is_shared = self._shares_checkpoint and self.checkpoint is not None
        has_starts = isinstance(self.init, str | None) and self.n_starts != 1
        return Recipe(
            objective,
            random_state=self.random_state,
            n_starts=self.n_starts,
            init=self.init,
            solver=solver or FixedPoint(tol=self.tol, max_iter=self.max_iter),
            race=self.race,
            refine=has_starts if self.refine is None else self.refine,
            devices=self.devices,
            checkpoint=SharedPath(self.checkpoint) if is_shared else self.checkpoint,
        )

    def _set_clusters(self, solution: Solution, data: Data | Stream) -> None:
        """Assign the results of any clustering, after `_set_solution`."""
        fit, memberships, state = solution.fit, solution.memberships, self._state
        self.memberships_ = memberships
        self.labels_ = None if memberships is None else state.labels(memberships)
        self.sizes_ = fit.sizes
        self.start_losses_ = fit.start_losses
        self.n_best_ = int(fit.n_best)
        self.n_failed_ = int(fit.n_failed)
        rounds = np.zeros(0) if fit.refinement is None else fit.refinement.losses
        self.refined_losses_ = rounds[np.isfinite(rounds)]
        self.partition_coefficient_ = float(solution.membership_gram.trace() / state.total_weight)

        gate = joint_gate(fit.params, state)
        if state.schema.gate and gate is None and not has_own_gate(state):
            rows = data.example
            gate = gate_after_fit(state, rows, state.per_row(row_errors, rows), memberships)
        if estimates := gate_estimates(gate, state.schema):
            self.gate_intercept_ = estimates["gate_intercept_"].value
            self.gate_coef_ = estimates["gate_coef_"].value
        has_cluster_axis = state.predictor.objective.has_one_prototype
        state = dataclasses.replace(
            state, gate=gate, has_cluster_axis=has_cluster_axis, search_doubt=_search_doubt(fit)
        )
        state = dataclasses.replace(state, has_chance_cluster=bool(fit.has_chance_cluster))
        if state.predictor.objective.partition._has_local_minima:
            state = dataclasses.replace(state, digest=digest_of(data.example))
            if self.race and data.n_rows >= 2 * (getattr(self.race, "n_rows", 0) or SAMPLE_ROWS):
                doubt = "the starts raced without the penalty, and only a few were tried with it"
                state = dataclasses.replace(state, search_doubt=doubt + ": race=False tries all")
        doubts = (
            *separated_gate(state, data),
            *unidentified_mixture(state, data),
            *common.groups_of_one_row(state.schema, data),
        )
        self._state = dataclasses.replace(state, notes=state.notes + doubts)
        self.__dict__.update(component_values(self._state.mixing, self._state))
        self._set_regimes(data.example)

    def _set_criteria(self, log_likelihood: float, n_parameters: int, data: Data | Stream) -> None:
        """Set the log-likelihood, and the information criteria that follow from it."""
        self.log_likelihood_, self.n_parameters_ = log_likelihood, n_parameters
        self.aic_, self.bic_ = aic_and_bic(log_likelihood, n_parameters, data, self.weight_type)

    def _likelihood_facts(self) -> dict[str, Any]:
        """List those for a summary, if the model has them."""
        if not hasattr(self, "log_likelihood_"):
            return {}
        fit = {"log-likelihood": self.log_likelihood_, "parameters": self.n_parameters_}
        return fit | {"AIC": self.aic_, "BIC": self.bic_}

    def _negative_inertia(self, X: Any, sample_weight: Any) -> float:
        """Minus the weighted sum of each row's smallest error."""
        data = observed_rows(self, X, None, sample_weight)
        return -float(data.weights @ self._per_row(row_errors, data).min(axis=1))


def _search_doubt(fit: Fit) -> str:
    """Say why a better optimum may well exist, if the search gives a reason to think so."""
    advice = "; try a larger refine=, such as refine=10"
    if fit.refinement is None:
        is_alone = fit.n_best == 1 and len(fit.start_losses) > 1
        return "no other start confirmed it; try refine=True" if is_alone else ""
    if fit.refinement.was_improving:
        return "the search was still improving as its budget ended" + advice
    return "no other fit confirmed it" + advice if fit.refinement.n_confirming < 2 else ""


def require_likelihood(rule: Partition) -> None:
    """Refuse a coupling that leaves a mixture without its likelihood."""
    if rule.couples_rows and not rule.is_likelihood:
        fault = " has no likelihood, so it has no place in a mixture"
        raise ValueError(type(rule).__name__ + fault + phrase(": use ClusterModel", ""))


def clustering_notes(solution: Solution, data: Data | Stream) -> list[FitNote]:
    """The warnings that any clustering may need."""
    objective = solution.predictor.objective
    group_counts = None if solution.group_counts is None else solution.group_counts[0]
    advice = MORE_STEPS
    if objective.is_penalized or objective.partition._unchecked_penalty:
        advice += phrase(", or smooth any kink of the penalty, such as that of abs", "")
    found = [
        *common.no_convergence(solution.fit, advice),
        *common.coarse_floats(data),
        *common.collapsed_clusters(solution.fit, group_counts),
        *common.coincident_clusters(solution.membership_gram, objective.partition),
    ]
    if group_counts is not None and objective.prototypes[0].defines("collapsed"):
        found += common.clusters_of_one_group(solution.fit, group_counts)
    is_continuous = all(
        part._is_line and not (part.family and part.family.is_discrete)
        for part in objective.prototypes
    )
    if is_continuous and isinstance(data, Data) and solution.memberships is not None:
        found += common.clusters_on_levels(data, solution.memberships)
    return found


def search_facts(model: Clustering) -> dict[str, Any]:
    """The lines of a summary that say how the search went."""
    partition = fitted_state(model).predictor.objective.partition
    rule = jax.tree.map(lambda number: np.array(number).tolist(), partition)
    starts = f"{model.n_best_} of {len(model.start_losses_)} reached this loss"
    if "lowered" in (refinement := _refinement_facts(model)).get("refinement", ""):
        starts = starts.replace("this loss", "their best loss")
    end = "converged" if model.converged_ else "not converged"
    if model.converged_ and fitted_state(model).is_flat:
        end = "stopped on a flat likelihood"
    return {
        "rule": " ".join(repr(rule).split()),
        "loss": model.loss_,
        "starts": f"{starts}, {model.n_failed_} failed" if model.n_failed_ else starts,
        **refinement,
        "steps": f"{model.n_iter_}, {end}",
        "partition coefficient": model.partition_coefficient_,
    }


def _refinement_facts(model: Clustering) -> dict[str, str]:
    facts = {}
    if len(rounds := getattr(model, "refined_losses_", [])):  # an older release's model has none
        gain = model.start_losses_.min() - rounds[-1]
        outcome = f"lowered the loss by {gain:.4g}" if gain > 0 else "found no lower loss"
        facts["refinement"] = f"{len(rounds)} rounds {outcome}"
    doubt = fitted_state(model).search_doubt
    return facts | ({"optimum": doubt} if doubt else {})


def cluster_sizes(model: Clustering) -> dict[str, Any]:
    """The first columns of a summary's table of clusters."""
    state = fitted_state(model)
    sizes = {"cluster": range(len(model.sizes_)), "size": model.sizes_}
    if state.group_counts is None:
        return sizes | {"share": model.sizes_ / state.total_weight}
    return sizes | {"groups": state.group_counts, "share": state.group_counts / state.n_groups}
