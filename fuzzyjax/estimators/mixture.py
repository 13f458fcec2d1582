"""Mixtures of regressions, fitted by EM."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from fuzzyjax._utils.checks import require_choice, warn
from fuzzyjax._utils.messages import about, mention
from fuzzyjax._utils.tree import replace
from fuzzyjax.data import Data
from fuzzyjax.data.stream import Stream
from fuzzyjax.diagnostics import likelihood
from fuzzyjax.diagnostics.lost_levels import absent_levels, lost_levels
from fuzzyjax.estimators import growth
from fuzzyjax.estimators.clustering import clustering_notes, require_likelihood
from fuzzyjax.estimators.clusterwise_regression import (
    ClusterwiseRegression,
    cluster_squares,
    common_terms,
)
from fuzzyjax.estimators.likelihoods import Likelihoods
from fuzzyjax.estimators.regressor import redundant_terms
from fuzzyjax.exceptions import FitWarning
from fuzzyjax.families import Family, Normal, as_family
from fuzzyjax.fitted.estimates import (
    Estimate,
    Estimates,
    for_each_output,
    gate_estimates,
    joint_gate,
    line_estimates,
    proportion_estimates,
)
from fuzzyjax.fitted.notes import FitNote, warn_of
from fuzzyjax.fitted.recipe import Recipe, Solution, seed_of
from fuzzyjax.fitted.state import Predictor, fitted_state, new_rows, observed_rows
from fuzzyjax.inference.uncertainty import require_level
from fuzzyjax.inputs.arguments import RawData
from fuzzyjax.inputs.reader import read_again
from fuzzyjax.inputs.schema import Schema
from fuzzyjax.objective import Objective, Params
from fuzzyjax.partitions import Mixture, Partition, ZeroInflated
from fuzzyjax.prediction.mixing import log_densities
from fuzzyjax.prediction.predictive import predictive
from fuzzyjax.prototypes import (
    GaussianLinear,
    GeneralizedLinear,
    MixedLinear,
    Prototype,
    RandomInterceptLinear,
)
from fuzzyjax.results import ResultTable, Summary


@dataclass(eq=False, repr=False)
class RegressionMixture(ClusterwiseRegression, Likelihoods):
    """A mixture of regressions, fitted by EM: `p(y | x) = Σ_k π_k f(y; μ_k(x))`.

    The density `f` is the family's, normal by default, and its link `g` gives the means:
    `g(μ_k) = line_k(x) + offset`. The loss is the negative log-likelihood, and the memberships are
    posterior probabilities. A start in which a component collapses onto a few rows never wins over
    a sound one. `y` must be crisp. `predict` gives the mixture's mean, which may lie where no row
    does; `predict_quantiles` and `sample` describe the whole distribution.

    Args:
        partition: `Mixture()` by default; `Trimmed(Mixture())` or `Noise(Mixture(), error)`
            make it robust, and `Markov()` a switching regression.
            A rule of your own must declare `is_likelihood`.
        common_variance: Whether all clusters have the same `σ`, or the same dispersion.
        family: `"normal"`, `"student"`, `"poisson"`, `"negative_binomial"`, `"binomial"` or
            `"gamma"`; or a `families.Family`, such as `families.Gamma(link="log")`.
        offset: The column of `X` that is added to every line.
        exposure: The column whose logarithm is added to every line: the time or size of a count.
        trials: The column that holds the number of trials of a binomial response.
        zero_inflated: Whether counts have one more component, which gives only zeros. It is not
            among the `n_clusters`.
        random_intercept: Whether each of the `groups` has a normal intercept of its own.
        random_slopes: The inputs, by name or position, in which each group has a normal slope too:
            a growth mixture. A formula says the same by a term such as `(time | subject)`.
        common_group_covariance: Whether the random effects vary alike in all clusters.
        penalty: `penalties.Lasso` or `penalties.ElasticNet`, for exact zeros; or `penalties.Ridge`.

    Attributes:
        sigma_: `(c,)` or `(c, t)`, the scale of normal or Student noise. Other families have
            `dispersion_` or nothing, and `StudentT(df=None)` has `df_` too.
        group_sigma_: `(c,)`, the standard deviation of the random intercepts, if there are any.
        group_covariance_: `(c, q, q)`, of the random intercept and then of any slopes. With slopes,
            also `slope_sigma_`, `(c, q - 1)`, and `group_correlation_`, `(c, q, q)`.
        proportions_: `(c,)`, the `π`; under a gate, their mean over the rows or the groups.
        zero_proportion_: The same for the zero component, if there is one.
        gate_log_odds_: Under a gate, `(m - 1, 1 + q)`: the intercept and the coefficients of the
            log odds against cluster 0, for each later cluster and last for any zero component.
        log_likelihood_: Of the training rows, with all its constants and without any penalty.
        n_parameters_: The number `k` of free parameters; a lasso's zeros do not count.
        aic_: `2 k - 2 log L`; also `bic_`, which is `k log n - 2 log L`. Weights whose mean is
            below 1 are scaled up to 1 for these, and for standard errors.

    Examples:
        >>> model = fj.RegressionMixture(n_clusters=2).fit(*fj.datasets.load_tone())
        >>> round(model.log_likelihood_, 3), model.sigma_.round(3), model.proportions_.round(2)
        (141.198, array([0.046, 0.133]), array([0.7, 0.3]))
        >>> counts = fj.RegressionMixture(1, family="poisson")
        >>> counts = counts.fit([[0], [0], [1], [1]], [1, 3, 4, 8])
        >>> counts.predict([[1]]).round(6), counts.predict_interval([[1]], level=0.9)
        (array([6.]), array([[ 2., 10.]]))
    """

    _: KW_ONLY
    common_variance: bool = False
    family: Family | str = "normal"
    offset: Any = None
    exposure: Any = None
    trials: Any = None
    zero_inflated: bool = False
    random_intercept: bool = False
    penalty: Any = None
    random_slopes: Any = ()
    common_group_covariance: bool = False
    distance: ClassVar[None] = None  # type: ignore[misc]  # no option: the family gives the error
    _diagnostics = staticmethod(likelihood.mixture_diagnostics)

    @property
    def _is_binomial(self) -> bool:  # type: ignore[override]
        return as_family(self.family).has_trials

    def _read(self, raw: RawData) -> tuple[Data | Stream, Schema]:
        data, schema = super()._read(raw)
        if isinstance(data, Data) and not schema.has_fuzzy_y:  # before the rows lose their order
            rows = None if schema.dropped_rows is None else schema.kept_rows(data.n_rows)
            likelihood.check_responses(as_family(self.family), data, rows)
        return data, schema

    def _set_results(
        self, solution: Solution, data: Data | Stream, schema: Schema
    ) -> list[FitNote]:
        self._set_solution(solution, data, schema)
        self._set_clusters(solution, data)
        self._set_coefficients(self._estimates(self.params_))
        self._set_sums_of_squares(solution.diagnostics.squares)
        self._set_components(data)
        n_parameters = self._state.n_parameters(data) - self._n_zeros(data)
        self._set_criteria(float(solution.diagnostics.log_likelihood), n_parameters, data)
        self._set_inference(data)

        return [
            *redundant_terms(self._state, data, self.degree),
            *clustering_notes(solution, data),
            *lost_levels(self._state, data, solution.memberships),
            *absent_levels(self._state, data, solution),
            *likelihood.mixture_notes(solution.diagnostics, self._state, data, self.n_failed_),
            *likelihood.misplaced_exposure(self._state.prototype.family, schema),
            *likelihood.empty_zeros(getattr(self, "zero_proportion_", None), self._state, data),
        ]

    def _recipe(self, data: Data | Stream, schema: Schema) -> Recipe:
        if schema.has_fuzzy_y:
            raise ValueError("RegressionMixture needs a crisp y: use ClusterwiseRegression")
        if not (self.penalty is None or callable(self.penalty)):
            raise TypeError(f"penalty must be such as penalties.Lasso(1.0), got {self.penalty!r}")
        family = as_family(self.family)
        prototype, rule = self._prototype(family, data.example, schema), self._rule(family)
        return self._search(Objective(prototype, rule, self.n_clusters, penalty=self.penalty))

    def _prototype(self, family: Family, example: Data, schema: Schema) -> Prototype:
        options: dict[str, Any] = {
            "degree": self.degree,
            "intercept": schema.intercept,
            "common": common_terms(schema),
            "common_variance": bool(self.common_variance),
        }
        slopes, is_common = schema.random_slopes, bool(self.common_group_covariance)
        if self.random_intercept or slopes or schema.formula_has_random_effects:
            if example.groups is None:
                name = mention("{random_slopes}" if slopes else "{random_intercept}")
                raise ValueError(
                    name + mention(" needs {groups}, or a formula that ends in | group")
                )
            if not (slopes or is_common):
                return RandomInterceptLinear(family=family, **options)
            return MixedLinear(
                family=family, random_slopes=slopes, common_group_covariance=is_common, **options
            )
        if is_common:
            raise ValueError(mention("{common_group_covariance} needs random effects"))
        is_normal = type(family) is Normal and family.link == "identity"
        if is_normal and example.offset is None and example.trials is None:
            return GaussianLinear(**options)  # its step is exact, and it takes several outputs
        return GeneralizedLinear(family=family, **options)

    def _rule(self, family: Family) -> Partition:
        rule = self.partition or Mixture()
        if not (
            isinstance(rule, Partition) and (rule.is_likelihood or rule._innermost.is_likelihood)
        ):
            raise ValueError(f"partition must be Mixture() or wrap it, got {self.partition!r}")
        require_likelihood(rule)
        if not (self.zero_inflated or rule.has_zero_component):
            return rule
        if rule.couples_rows and not rule.has_zero_component:
            raise ValueError(
                mention("{zero_inflated} needs independent rows, which are here coupled")
            )
        if not family.is_discrete:
            name = type(family).__name__
            raise ValueError(f"zero inflation needs a family of counts such as Poisson, not {name}")
        if rule.has_zero_component:
            return rule
        if type(inner := rule._innermost) is not Mixture:
            warn(f"zero_inflated replaces {type(inner).__name__}: subclass ZeroInflated to keep it")
        return ZeroInflated() if inner is rule else replace(rule, rule=ZeroInflated())

    def _estimates(self, params: Params) -> Estimates:
        schema = self._state.schema
        estimates = line_estimates(params.clusters, schema, self.degree)
        estimates |= gate_estimates(joint_gate(params, self._state), schema)
        for name, value in self._state.prototype.noise_parameters(params.clusters).items():
            labels = for_each_output([name.replace("_", " ")], schema)
            estimates[f"{name}_"] = Estimate(value, labels, is_positive=True)
        estimates |= growth.covariance_estimates(self._state, params.clusters)
        return estimates | proportion_estimates(params, self._state)

    def _set_components(self, data: Data | Stream) -> None:
        """Assign the proportions, `sigma_` or its like, and any random effects."""
        for name, estimate in self._estimates(self.params_).items():
            if estimate.is_positive or name.startswith("group_"):
                setattr(self, name, estimate.value)
        if self._state.groups is not None:
            groups = growth.with_effects(self._state, data.example)
            self._state = dataclasses.replace(self._state, groups=groups)

    def _n_zeros(self, data: Data | Stream) -> int:
        """The number of coefficients that a lasso has set to zero, the common ones once."""
        prototype = self._state.prototype
        if prototype.penalty is None:
            return 0
        is_zero = (self.params_.clusters.coef == 0) & prototype.identified(data.example)[1:]
        is_common = prototype.common_terms(1 + is_zero.shape[1])[1:]
        return int(is_zero[:, ~is_common].sum() + is_zero[0, is_common].sum())

    def summary(self, *, level: float = 0.95, exponentiate: bool = False) -> Summary:
        """The fit's figures and estimates, to print, show in a notebook, or put in a paper.

        Its table `"coefficients"` has each estimate's standard error, z, p and interval.

        Args:
            level: The coverage of the intervals.
            exponentiate: Whether to give odds or rate ratios in place of their logarithms.
        """
        family = (state := fitted_state(self)).prototype.family
        name = f"{type(family).__name__}, {family.link} link"
        if levels := state.schema.response_levels:
            name += f", for the chance of {levels[1]!r} against {levels[0]!r}"
        title = "Growth mixture" if state.prototype._random_slopes else "Mixture of regressions"
        return self._summary(title, {"family": name}, cluster_squares(self), level, exponentiate)

    def random_effects(self) -> ResultTable:
        """A row for each group of the fit: its id, its cluster, and its expected effects there.

        They are the best linear unbiased predictions, and add to that cluster's coefficients.
        """
        if (groups := self._groups()).effects is None:
            raise ValueError(mention("this needs {random_intercept} or {random_slopes}"))
        likeliest = np.asarray(self.memberships_)[groups.rows].argmax(axis=1)
        effects = groups.effects[np.arange(len(likeliest)), likeliest].T
        return self._group_table(zip(growth.effect_names(self._state), effects, strict=True))

    # The predictive distribution.

    def predict(self, X: Any, *, groups: Any = None, kind: str | None = None) -> Any:
        """The expected responses `(n,)`, or `(n, t)` for several outputs.

        Args:
            X: The inputs.
            groups: To predict groups of the fit by their own memberships and random effects: their
                ids `(n,)`, the name of their column, or `True` for the formula's. By default each
                row is one of a new group.
            kind: For a binomial, `"probability"` or `"count"`. By default it is a count if `X` has
                the trials.
        """
        data, state = new_rows(self, X), fitted_state(self)
        if kind is not None:
            data = _of_kind(data, kind, state.schema)
        expected = self._predict(data)
        if groups is None or groups is False:
            return state.schema.with_offset(expected, data)
        self._groups()
        places = growth.known_places(state.schema, X, groups, data.n_rows)
        return growth.for_known_groups(self, data, places, expected)

    def log_likelihood(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """The log-likelihood of any rows: for cross-validation, a better score than R².

        Under `Trimmed` it leaves out the least likely fraction of these rows, so it compares only
        models that trim the same fraction.
        """
        return self._log_likelihood(
            self._possible(observed_rows(self, X, y, sample_weight, groups))
        )

    def score_samples(self, X: Any, y: Any = None) -> np.ndarray:
        """The log density `(n,)` of each row's response, with the row taken on its own.

        scikit-learn calls this with `X` alone, so that is no error: it gives NaN, with a warning.
        """
        design = fitted_state(self).schema.design
        if y is None and not (design and design.roles.response):
            n_rows = new_rows(self, X).n_rows
            message = "score_samples needs y: without it no row has a density, so all are NaN"
            warn_of([FitNote(FitWarning, message)])
            return np.full(n_rows, np.nan)
        return log_densities(fitted_state(self), self._possible(observed_rows(self, X, y)))

    def quantile_residuals(self, X: Any, y: Any = None, *, random_state: Any = 0) -> np.ndarray:
        """`Φ⁻¹(F(y))` `(n,)`, for the whole mixture's distribution function (Dunn and Smyth, 1996).

        They are standard normal if the model is right. A count is placed at random within its step
        of `F`. Each row is taken on its own, so the residuals of a group are correlated.
        """
        data = self._possible(observed_rows(self, X, y))
        rng = np.random.default_rng(seed_of(random_state))
        return predictive(self._state, data.without_groups()).quantile_residuals(data.y, rng)

    def predict_quantiles(self, X: Any, quantiles: Any) -> np.ndarray:
        """The quantiles `(n, q)` of each row's response; `(n, t, q)` for several outputs.

        They take the fitted parameters as known, and each row as one of a new group.
        """
        levels = np.ravel(np.asarray(quantiles, float))
        if not (len(levels) and np.all((levels > 0) & (levels < 1))):
            message = f"quantiles must be numbers between 0 and 1, got {levels.tolist()}"
            raise ValueError(about(message))
        data = self._in_range(new_rows(self, X)).without_groups()
        return predictive(self._state, data).quantiles(levels)

    def predict_interval(self, X: Any, level: float = 0.95) -> np.ndarray:
        """The ends `(n, 2)` of the central interval that holds a response with this probability.

        For counts it holds at least that probability, its ends included.
        """
        require_level(level)
        return self.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2])

    def sample(self, X: Any, *, groups: Any = None, random_state: Any = None) -> np.ndarray:
        """A random response `(n,)` for each row. A group shares its cluster and its effects.

        Under `Markov` the clusters of the rows, or of each group's rows, are drawn as a chain.
        """
        data = read_again(self, fitted_state(self).schema, RawData(X, groups=groups))
        rng = np.random.default_rng(seed_of(random_state))
        return predictive(self._state, self._in_range(data)).sample(rng, data.groups)

    def _simulator(self, data: Data) -> Callable[[np.random.Generator], Data]:
        sample = predictive(self._state, data).sample
        return lambda rng: replace(
            data, y=sample(rng, data.groups, data.known_labels).astype(data.y.dtype)
        )

    def _predict(self, data: Data) -> Any:
        return super()._predict(self._in_range(data))

    def _score(self, data: Data, schema: Schema) -> float:
        # Successes without their trials would be compared with probabilities.
        return super()._score(self._possible(data) if schema.is_binomial else data, schema)

    def _per_row(self, function: Callable[[Predictor, Data], Any], data: Data) -> Any:
        return super()._per_row(function, data if data.y is None else self._possible(data))

    def _in_range(self, data: Data) -> Data:
        """Warn if the link gives any row an impossible mean, and return the rows."""
        warn_of(likelihood.range_notes(self._state, data))
        return data

    def _possible(self, data: Data) -> Data:
        """Raise if the family cannot give one of the responses, and return the rows."""
        likelihood.check_responses(self._state.prototype.family, data)
        return data


def _of_kind(data: Data, kind: str, schema: Schema) -> Data:
    """The rows without their trials for a probability; for a count, they must have any."""
    require_choice(kind, "kind", ("probability", "count"))
    if not schema.is_binomial:
        raise ValueError(mention("{kind} is for the binomial family"))
    roles = schema.design and schema.design.roles
    if kind == "count" and data.trials is None and roles and (roles.trials or roles.response[1:]):
        raise ValueError("a count needs the number of trials, which X lacks")
    return data if kind == "count" else replace(data, trials=None)
