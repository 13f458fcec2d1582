"""The alternating iteration of the papers, and its acceleration."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from fuzzyjax._linalg import ratio
from fuzzyjax._tree import Array, select
from fuzzyjax.data import Rows
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.base import Solver, State, yardsticks
from fuzzyjax.solvers.step import alternate

FIRST, SECOND, LEAP = 0, 1, 2


class _Memory(NamedTuple):
    trial: Array  # the flattened parameters that the next pass evaluates
    saved: Array  # after FIRST its point; after SECOND the plain iterate, should the leap fail
    phase: Array
    reach: Array  # the longest leap allowed, in plain steps


class FixedPoint(Solver):
    """Alternate between memberships and parameters; one step is one `alternate`.

    With `accelerate`, every two plain steps are followed by a leap along their parabola (SQUAREM:
    Varadhan and Roland, 2008), which is kept only if it lowers the loss. Objectives whose steps do
    not always descend, such as `Graded`, take plain steps only.

    Args:
        accelerate: Whether to leap.
        tol: The relative change of the parameters at which to stop.
        max_iter: The most steps for each start and stage.

    Examples:
        >>> objective, data = fj.Objective(fj.prototypes.Point()), fj.Data([0, 1, 9, 10])
        >>> start = fj.Params(fj.prototypes.PointParams(np.array([[2.0], [6.0]])))
        >>> solver = fj.solvers.FixedPoint()
        >>> state = solver.init(objective, start, data, jax.random.key(0))
        >>> step = jax.jit(solver.step)
        >>> while not state.converged:
        ...     state = step(objective, state, data)
        >>> np.asarray(state.params.clusters.center).round(2).ravel()
        array([0.5, 9.5])
    """

    accelerate: bool = eqx.field(default=True, static=True, kw_only=True)

    def init(self, objective: Objective, params: Params, data: Rows, key: Array) -> State:
        flat, unravel = ravel_pytree(params)
        memory = _Memory(flat, flat, jnp.int32(FIRST), jnp.array(4, flat.dtype))
        return self._first_state(unravel(flat), data, memory)

    def step(self, objective: Objective, state: State, data: Rows) -> State:
        trial, saved, phase, reach = state.memory
        unravel = ravel_pytree(state.params)[1]
        loss, improved = alternate(objective, unravel(trial), data)
        image = ravel_pytree(improved)[0]
        sizes = yardsticks(objective, trial, image)
        change = jnp.abs(ratio(image - trial, sizes)).max()
        # At the end the image has the same loss to rounding, and is one refinement further.
        params = unravel(jnp.where(change <= jnp.minimum(self.tol, 1e-8), image, trial))
        stepped = self._next_state(objective, state, (params, loss), change)
        if not (self.accelerate and objective.descends):
            return stepped._replace(memory=state.memory._replace(trial=image))

        velocity, bend = trial - saved, image - 2 * trial + saved
        speed, curvature = (jnp.linalg.norm(ratio(v, sizes)) for v in (velocity, bend))
        length = jnp.clip(ratio(speed, curvature, 1.0), 1, reach)
        leap = saved + length * (2 * velocity + length * bend)
        memory = select(
            phase == SECOND,
            _Memory(leap, image, phase + 1, jnp.where(length == reach, 4 * reach, reach)),
            _Memory(image, trial, (phase + 1) % 3, reach),
        )
        slack = 16 * jnp.finfo(loss.dtype).eps * jnp.abs(state.loss)
        overshot = (phase == LEAP) & (jnp.isnan(stepped.loss) | (loss > state.loss + slack))
        retreat = _Memory(saved, saved, jnp.int32(FIRST), jnp.maximum(reach / 16, 2))
        return select(
            overshot,
            state._replace(n_iter=stepped.n_iter, memory=retreat),
            stepped._replace(memory=memory),
        )
