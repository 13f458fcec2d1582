"""How a search spends time and memory, decided from shapes alone."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax

from fuzzyjax._tree import is_concrete
from fuzzyjax.prototypes import Prototype
from fuzzyjax.solvers.fixed_point import FixedPoint
from fuzzyjax.solvers.problem import Problem, Race
from fuzzyjax.solvers.step import has_closed_form

T = TypeVar("T")
MAX_FLOATS = 2**27  # in one start's statistics, and in all starts' parameters: 1 GiB in float64
BATCH_FLOATS = 2**25  # the working memory that a batch of starts aims at
SMALL_WORK = 2**20  # below this, compiling takes far longer than running
LONG_WORK = 2**25


class Plan(NamedTuple):
    """The sizes of a search."""

    race: Race | None
    n_sampled: int  # rows in the sample from which starts are drawn, and on which they race
    n_drawn: int  # rows drawn for one cluster of one start
    batch_size: int


def plan(problem: Problem) -> Plan:
    """Choose the sizes, or refuse a problem that cannot fit in memory."""
    objective, example, n_rows = problem.objective, problem.rows.example, problem.rows.n_rows
    c = objective.n_clusters
    n_needed = max(int(prototype.n_seed_rows(example)) for prototype in objective.prototypes)
    n_sampled = (problem.race and problem.race.n_rows) or max(
        4096 if c > 1 else 1024, 25 * c * n_needed
    )
    race = problem.race if example.groups is None and n_rows >= 2 * n_sampled else None

    n_parameters = c * max(prototype.size(example) for prototype in objective.prototypes)
    n_statistics = c * max(_n_statistics(problem, part) for part in objective.prototypes)
    n_drawn = max(32, min(4 * n_needed, n_needed + 256))
    needed = max(problem.n_starts * max(n_parameters, c * n_drawn), n_statistics)
    if needed > MAX_FLOATS:
        raise ValueError(
            f"{problem.n_starts:,} starts of {c:,} clusters of this model need arrays of "
            f"{needed:,} floats, above the limit of {MAX_FLOATS:,}: use fewer starts, clusters or "
            "columns, or a lower degree"
        )
    if problem.history and problem.n_starts * problem.solver.max_iter > MAX_FLOATS:
        raise ValueError(
            f"a history of {problem.solver.max_iter:,} steps for {problem.n_starts:,} starts is "
            f"above the limit of {MAX_FLOATS:,} floats: lower max_iter"
        )
    n_groups = 0 if example.group_weights is None else len(example.group_weights)
    per_start = 16 * n_statistics + 4 * c * (
        problem.block_size * (example.x.shape[1] + 2) + n_groups
    )
    per_start += 2 * objective.partition.robust * (n_sampled if race else n_rows)
    # On a CPU, 64 clusters fill a matrix product, and more only wait longer for the slowest start.
    wanted = -(-64 // c) if jax.default_backend() == "cpu" else problem.n_starts
    return Plan(
        race, min(n_sampled, n_rows), n_drawn, max(1, min(wanted, BATCH_FLOATS // per_start))
    )


def _n_statistics(problem: Problem, prototype: Prototype) -> int:
    example = problem.rows.example
    if not isinstance(problem.solver, FixedPoint):
        return prototype.size(example)
    if not has_closed_form(problem.objective):
        return prototype.size(example) ** 2
    params = jax.eval_shape(prototype.init, problem.key, example)
    shapes = jax.eval_shape(prototype.statistics, params, example, example.weights)
    return sum(leaf.size for leaf in jax.tree.leaves(shapes))


def work(problem: Problem) -> int:
    """A rough count of the operations in one step of all starts."""
    width = problem.rows.example.x.shape[1] + 2
    return problem.rows.n_rows * width * problem.objective.n_clusters * problem.n_starts


def is_long(problem: Problem) -> bool:
    """Whether the search will take seconds on a CPU."""
    if work(problem) < LONG_WORK:
        return False
    race, n_sampled, *_ = plan(problem)
    if race is None:
        return True
    return work(problem) * (n_sampled / problem.rows.n_rows + 2 / problem.n_starts) > LONG_WORK


def compiled(function: Callable[..., T], is_small: bool, *arguments: Any) -> T:
    """Call `function` under `jit`; for small work on a CPU, favour a short compilation."""
    under_trace = not is_concrete((jax.device_put(0.0), arguments))
    options = {} if under_trace or jax.default_backend() != "cpu" else _cpu_options(is_small)
    return _jitted(function, *options.items())(*arguments)


def _cpu_options(is_small: bool) -> dict[str, Any]:
    """The compiler's options, for those versions that are known to take them."""
    options: dict[str, Any] = {}
    version = jax.__version_info__[:2]
    if version == (0, 10):
        # The older emitters' code is as fast here, and compiles sooner in a fifth of the memory.
        options["xla_cpu_use_fusion_emitters"] = False
    if version <= (0, 12) and is_small and not jax.config.read("jax_disable_most_optimizations"):
        options["xla_backend_optimization_level"] = 1
    return options


@functools.cache
def _jitted(function: Callable[..., T], *options: tuple[str, Any]) -> Callable[..., T]:
    settings: dict[str, Any] = {"compiler_options": dict(options) or None}
    return eqx.filter_jit(function, **settings)
