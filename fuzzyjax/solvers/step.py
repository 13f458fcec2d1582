"""One alternation: memberships from parameters, then parameters from memberships."""

from fuzzyjax._tree import Array, PyTree, full_precision
from fuzzyjax.data import Data, Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers import newton


@full_precision
def alternate(objective: Objective, params: Params, data: Rows) -> tuple[Array, Params]:
    """The loss at `params`, and the parameters that best fit the memberships there.

    This is the step of the papers, and the whole of the plain fixed-point iteration. It takes one
    pass over the rows with a closed form, and two with the numerical inner step.

    Examples:
        >>> objective = fj.Objective(fj.prototypes.Point(), fj.partitions.Hard(), 2)
        >>> params = fj.Params(fj.prototypes.PointParams(np.array([[0.0], [5.0]])))
        >>> loss, params = fj.solvers.alternate(objective, params, fj.Data([0, 2, 7]))
        >>> float(loss), np.asarray(params.clusters.center).ravel()
        (8.0, array([1., 7.]))
    """
    assigner, clusters = objective.assigner(params, data), objective.tied(params.clusters)
    (loss, learnt), statistics = assigner.sweep(
        lambda block, shares: _collect(objective, clusters, block, shares.weights)
    )

    def total(collect: PyTree) -> PyTree:
        return assigner.sum(lambda block, shares: collect(block, shares.weights))

    clusters = _improve(objective, clusters, statistics, total)
    state = objective.partition.update(params.partition, learnt)
    return loss + objective.total_cost(params), Params(clusters, state)


def refit(objective: Objective, clusters: PyTree, total: newton.Total) -> PyTree:
    """Improve the clusters under weights that are given, not made from their errors."""
    clusters = objective.tied(clusters)
    statistics = total(lambda block, weights: _collect(objective, clusters, block, weights))
    return _improve(objective, clusters, statistics, total)


def has_closed_form(objective: Objective) -> bool:
    """Whether the prototypes' own `update` minimises the weighted error."""
    return objective.penalty is None and all(p.has_closed_form for p in objective.prototypes)


def _collect(objective: Objective, clusters: PyTree, block: Data, weights: Array) -> PyTree:
    if has_closed_form(objective):
        return objective.each(lambda part, p, w: part.statistics(p, block, w), clusters, weights)
    return objective.each(lambda part, p, w: newton.collect(part, p, w, block), clusters, weights)


def _improve(
    objective: Objective, clusters: PyTree, statistics: PyTree, total: newton.Total
) -> PyTree:
    if not has_closed_form(objective):
        return newton.improve(objective, clusters, statistics, total)
    if objective.alike:
        return objective.prototype.update_together(clusters, statistics)
    return objective.each(lambda part, p, s: part.update(p, s), clusters, statistics)
