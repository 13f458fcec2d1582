"""What every partition rule is."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp

from fuzzyjax._quantile import Cut
from fuzzyjax._tree import Array, PyTree
from fuzzyjax.data import Data

FEW = 16  # so few clusters are reduced slice by slice, which XLA fuses far better

Quantile: TypeAlias = Callable[["Partition", Callable[["Partition", Array], Array], Array], Cut]
"""`quantile(rule, score, level)` cuts `score(rule, errors)` of all rows at `level`."""


class Assignment(NamedTuple):
    """A rule's answer to errors `(c, n)`: memberships and weights `(c, n)`, and losses `(n,)`."""

    memberships: Array
    weights: Array
    losses: Array


class Partition(eqx.Module):
    """A partition rule. It knows only a matrix of errors.

    For each row it finds the memberships `u` that minimise `Σ weights(u) errors + regularizer(u)`.
    A new rule defines `memberships`, and `weights` or `regularizer` as its formula needs. Arrays
    are `(c, n)` here, clusters first, because that keeps the rows contiguous in memory.

    Examples:
        >>> class Softmax(fj.partitions.Partition):
        ...     def memberships(self, errors):
        ...         return jax.nn.softmax(-errors, axis=0)
        ...
        ...     def regularizer(self, memberships):
        ...         return -jax.scipy.special.entr(memberships).sum(axis=0)
        >>> np.asarray(Softmax().assign(np.zeros((2, 1))).losses).round(4)
        array([-0.6931])
    """

    def __check_init__(self) -> None:
        if all(getattr(type(self), m) is getattr(Partition, m) for m in ("memberships", "assign")):
            raise TypeError(f"{type(self).__name__} must define the method `memberships`")

    def memberships(self, errors: Array) -> Array:
        """The optimal memberships `(c, n)` for errors `(c, n)`."""
        return self.assign(errors).memberships

    def weights(self, memberships: Array) -> Array:
        """The weights `(c, n)` that multiply the errors."""
        return memberships

    def regularizer(self, memberships: Array) -> Array:
        """The part of each row's loss `(n,)` that does not involve the errors."""
        return jnp.zeros_like(memberships[0])

    def joint(self, errors: Array, memberships: Array) -> Array:
        """Each row's loss `(n,)` under any memberships."""
        return over_clusters(self.weights(memberships) * errors) + self.regularizer(memberships)

    def assign(self, errors: Array) -> Assignment:
        """Memberships, weights and losses at once. Override it to share work between them."""
        memberships = self.memberships(errors)
        return Assignment(memberships, self.weights(memberships), self.joint(errors, memberships))

    # Learnt state, such as mixing proportions. It is kept in `Params.partition`, clusters first.

    def init(self, n_clusters: int, data: Data) -> PyTree:
        """The state at a start."""
        return None

    def given(self, state: PyTree, covariates: Array | None) -> Self:
        """This rule with its state filled in, for rows with these covariates."""
        return self

    def statistics(self, state: PyTree, memberships: Array, data: Data) -> PyTree:
        """Sums over rows from which `update` learns the state."""
        return None

    def update(self, state: PyTree, statistics: PyTree) -> PyTree:
        """The next state."""
        return state

    def canonical(self, state: PyTree) -> PyTree:
        """The one state to report among those that mean the same."""
        return state

    def prior(self, state: PyTree, covariates: Array | None) -> Array | None:
        """The shares `(c, n)` or `(c, 1)` expected before errors are seen, if the rule has any."""
        return None

    def calibrated(self, quantile: Quantile) -> Self:
        """This rule with whatever it needs from all rows at once filled in."""
        return self

    def for_groups(self, sizes: Array) -> Self:
        """This rule for errors that are sums over `sizes` `(n,)` rows: a threshold must grow."""
        return self

    # Continuation: starts pass through the preludes and are ranked under `at(0)`; the winner
    # alone goes on through `at(1 / n_stages)`, ..., `at(1)`.

    @property
    def n_stages(self) -> int:
        """The number of stages that follow the ranking of the starts."""
        return 0

    def at(self, progress: float) -> "Partition":
        """The rule part of the way through its schedule."""
        return self

    def resume(self, state: PyTree, mean_errors: Array) -> PyTree:
        """The state for the first stage, given each cluster's mean error `(c,)` at the ranking."""
        return state

    def preludes(self) -> list[Self]:
        """Softer versions of this rule that every start passes through first."""
        return []

    # What the engine may assume.

    @property
    def descends(self) -> bool:
        """Whether the memberships and the state truly minimise the loss."""
        return True

    @property
    def differentiable(self) -> bool:
        """Whether a fit is determined by the vanishing of the loss's gradient."""
        return self.descends

    @property
    def robust(self) -> bool:
        """Whether the rule can leave rows out."""
        return False

    @property
    def takes_negative_errors(self) -> bool:
        """Whether errors may be negative, as log densities are."""
        return True

    def magnitude(self, loss: Array, total_weight: Array) -> Array:
        """The size against which a difference between two losses is large or small."""
        return jnp.abs(loss)

    def among_rows(self) -> None:
        """Raise if the rule cannot share out rows among clusters."""

    def among_variables(self) -> "Partition":
        """The rule as it shares out a cluster's attention among variables."""
        return self


def over_clusters(values: Array) -> Array:
    """Sum the first axis."""
    return values.sum(axis=0) if len(values) > FEW else functools.reduce(jnp.add, list(values))


def least(errors: Array) -> Array:
    """Each row's smallest error."""
    return errors.min(axis=0) if len(errors) > FEW else functools.reduce(jnp.minimum, list(errors))


def x_log_x(values: Array) -> Array:
    """`x log x`, with the value 0 and a finite gradient at 0."""
    return values * jnp.log(jnp.where(values > 0, values, 1))
