"""What a mixture of regressions checks in its rows, and the warnings that follow its fit."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from fuzzyjax._utils.checks import refuse_cells
from fuzzyjax._utils.tree import Array, replace
from fuzzyjax.analysis import refits
from fuzzyjax.analysis.information import expected_information
from fuzzyjax.analysis.squares import Squares, sums_of_squares
from fuzzyjax.data import Data, Rows
from fuzzyjax.data.stream import Stream
from fuzzyjax.exceptions import ExactFitWarning, FitWarning, SeparationWarning
from fuzzyjax.families import BY_NAME, Family
from fuzzyjax.families.links import LINKS
from fuzzyjax.fitting.notes import FitNote
from fuzzyjax.fitting.precision import precision
from fuzzyjax.fitting.schema import Schema
from fuzzyjax.fitting.state import FittedState, Predictor
from fuzzyjax.fitting.weights import row_count, rows_per_weight
from fuzzyjax.objective import Objective, Params
from fuzzyjax.prototypes import GeneralizedLinear, RandomInterceptLinear

MANY_TIES = 0.25  # the share of the commonest response
SMALLEST_MEAN_WEIGHT = 0.5  # below this, a group's likelihood is that of far fewer rows
# With less information than this, a typical row's logit or log rate has an error above 100.
NO_INFORMATION = 1e-4
NO_ROWS = 0.01  # a component with the weight of fewer rows is empty
LIMITS = {
    "dispersion": "its dispersion has gone to 0: it varies no more than Poisson counts do",
    "df": "its degrees of freedom have gone to infinity: its tails are no heavier than normal",
    "variance_ratio": "its random intercepts have no variance: its groups do not differ",
}


class MixtureDiagnostics(NamedTuple):
    """The sums over the rows that a mixture needs after its fit. A family adds the last two."""

    squares: Squares
    log_likelihood: Array
    sigma_at_floor: Array  # (c,)
    at_limit: dict[str, Array] | None = None  # (c,) for each nuisance parameter
    fisher: Array | None = None  # (c, k, k), for counts


def check_responses(family: Family, data: Data, rows: np.ndarray | None = None) -> None:
    """Raise if the family cannot give some response; `rows` are the numbers that name them."""
    family.check(data.y, data.trials, rows)
    if type(family) in BY_NAME.values() or data.y.ndim > 1:
        return
    # A user's family need not state its range, but its density shows it.
    given = family.nuisance | ({} if data.trials is None else {"trials": data.trials})
    own = family.first_mean(data.y, data.trials)
    with precision(data.dtype), np.errstate(all="ignore"):
        means = own, np.full_like(own, np.median(own))
        logs = np.column_stack([family.log_density(data.y, mean, **given) for mean in means])
    message = f"{type(family).__name__} has no finite log density for y"
    refuse_cells(np.asarray, ~np.isfinite(logs).any(axis=1), message, rows=rows)


def mixture_diagnostics(objective: Objective, params: Params, rows: Rows) -> MixtureDiagnostics:
    """The `diagnostics` of `solve_recipe`."""
    prototype, clusters = objective.prototype, params.clusters
    found = MixtureDiagnostics(
        squares=sums_of_squares(objective, params, rows),
        log_likelihood=refits.log_likelihood(objective, params, rows),
        sigma_at_floor=prototype.at_floor(clusters),
    )
    if not isinstance(prototype, GeneralizedLinear):
        return found

    found = found._replace(at_limit=prototype.at_limit(clusters))
    if prototype.family.is_discrete:
        found = found._replace(fisher=expected_information(objective, params, rows).fisher)
    return found


def mixture_notes(
    found: MixtureDiagnostics, state: FittedState, data: Data | Stream, n_failed: int
) -> Iterator[FitNote]:
    """The warnings that only a likelihood needs."""
    for k in np.flatnonzero(found.sigma_at_floor):
        message = f"cluster {k} fits its rows exactly: its sigma and the likelihood mean nothing"
        yield FitNote(ExactFitWarning, message)
    for name, is_at_limit in (found.at_limit or {}).items():
        for k in np.flatnonzero(is_at_limit & ~found.sigma_at_floor & (name != "sigma")):
            cause = LIMITS.get(name, f"its {name} has gone to 0 or to infinity")
            yield FitNote(FitWarning, f"cluster {k} is at the edge of its model, as {cause}")
    yield from range_notes(state, data)
    if found.fisher is not None:
        yield from _separation(found.fisher * rows_per_weight(data), state, data.example)
    else:
        yield from _tied_responses(data, n_failed)
    yield from _light_groups(data)
    if isinstance(state.predictor.objective.prototype, RandomInterceptLinear):
        yield from _single_rows(data.example)  # which is all rows: streams are refused


def empty_zeros(zero_proportion: float | None, data: Data | Stream) -> Iterator[FitNote]:
    """The clusters give all the zeros that there are."""
    if zero_proportion is not None and zero_proportion * row_count(data) < NO_ROWS:
        message = "the zero component is empty, as y has no excess of zeros: omit zero_inflated"
        yield FitNote(FitWarning, message)


def misplaced_exposure(family: Family, schema: Schema) -> Iterator[FitNote]:
    """An exposure's logarithm is added to a line that is no logarithm."""
    if schema.design and schema.design.roles.exposure and LINKS[family.link].has_units:
        message = (
            f"under the {family.link} link the mean is not proportional to the exposure, whose "
            f"logarithm is added to the line: use {type(family).__name__}(link='log'), or an offset"
        )
        yield FitNote(FitWarning, message)


def range_notes(state: FittedState, data: Data | Stream) -> Iterator[FitNote]:
    """On some rows a cluster's line leaves the values that its link can take."""
    family = getattr(state.predictor.objective.prototype, "family", None)
    if family is None or not family.can_leave_range:
        return
    chunks = data.chunks() if isinstance(data, Stream) else [data]
    inputs = (replace(chunk.with_x(chunk.x), offset=chunk.offset) for chunk in chunks)
    counts = np.sum([state.per_row(_is_out_of_range, rows).sum(axis=0) for rows in inputs], axis=0)
    better = "logit" if family.has_trials else "log"
    for k in np.flatnonzero(counts):
        message = (
            f"under the {family.link} link cluster {k} has no valid mean for {counts[k]} of the "
            f"rows, so their predictions mean nothing: use {type(family).__name__}(link={better!r})"
        )
        yield FitNote(FitWarning, message)


def _is_out_of_range(predictor: Predictor, data: Data) -> Array:
    """`(n, c)`."""
    prototype, clusters = predictor.objective.prototype, predictor.params.clusters
    lines = jax.vmap(prototype.predictors, (0, None), 1)(clusters, data)
    return prototype.family.is_out_of_range(lines)


def _separation(fisher: np.ndarray, state: FittedState, example: Data) -> Iterator[FitNote]:
    """Along some direction of a cluster's coefficients, no row has any say."""
    objective = state.predictor.objective
    prototype, (n_clusters, n_terms, _) = objective.prototype, fisher.shape
    is_free = np.array(prototype.identified(example))
    is_free[1:] &= prototype.penalty is None and objective.penalty is None
    is_common = prototype.common_terms(n_terms)

    # Number the free coefficients of all clusters, the common ones once.
    owners = np.where(is_common, 0, np.arange(n_clusters)[:, None])
    ids = (owners * n_terms + np.arange(n_terms))[:, is_free]
    places = np.searchsorted(np.unique(ids), ids)
    joint = np.zeros((len(np.unique(ids)),) * 2)
    np.add.at(joint, (places[:, :, None], places[:, None]), fisher[:, is_free][:, :, is_free])
    values, vectors = np.linalg.eigh(joint)
    rounding = 10 * np.finfo(fisher.dtype).eps * values.max(initial=0)
    openness = np.square(vectors[:, values < max(NO_INFORMATION, rounding)]).sum(axis=1)

    cause = "a rate of 0 on all its rows or on some level of a column, as zero_inflated may explain"
    if prototype.family.has_trials:
        cause = "probabilities of 0 or 1, as its inputs separate the successes from the failures"
    for k in np.flatnonzero(openness[places].sum(axis=1) > 0.5 / n_clusters):
        message = (
            f"cluster {k} has {cause}: some of its coefficients have no finite estimate, so their "
            "sizes mean nothing; try fewer clusters or a penalty"
        )
        yield FitNote(SeparationWarning, message)


def _tied_responses(data: Data | Stream, n_failed: int) -> Iterator[FitNote]:
    if not n_failed or not isinstance(data, Data):
        return
    _, places = np.unique(data.y, axis=0 if data.y.ndim > 1 else None, return_inverse=True)
    share = float(np.bincount(places, data.weights).max() / data.weights.sum())
    if share > MANY_TIES:
        message = (
            f"{share:.0%} of the responses are tied values, and {n_failed} starts "
            "collapsed: normal noise describes them badly"
        )
        yield FitNote(FitWarning, message)


def _single_rows(data: Data) -> Iterator[FitNote]:
    if data.groups is not None and np.bincount(data.groups, data.weights > 0).max() < 2:
        message = (
            "no group has two rows, so the random intercepts cannot be told from the noise: only "
            "the sum of their variances means anything"
        )
        yield FitNote(FitWarning, message)


def _light_groups(data: Data | Stream) -> Iterator[FitNote]:
    mean_weight = 1 / rows_per_weight(data)
    if data.example.groups is not None and mean_weight < SMALLEST_MEAN_WEIGHT:
        message = (
            f"the mean weight is {mean_weight:.3g}, so a group counts as far fewer rows than it "
            "has and its membership is vague: scale the weights to a mean of 1"
        )
        yield FitNote(FitWarning, message)
