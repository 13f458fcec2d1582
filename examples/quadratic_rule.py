"""A new rule: quadratic regularisation, whose memberships are exactly 0 for distant clusters."""

import jax
import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj
from fuzzyjax.testing import check_partition


class Quadratic(fj.partitions.Partition):
    """Minimise `Σ u e + strength Σ u² / 2`: project `-e / strength` on the simplex."""

    strength: float

    def memberships(self, errors):
        scores = (errors.min(axis=0) - errors) / self.strength
        leading = jnp.cumsum(jnp.sort(scores, axis=0, descending=True), axis=0)
        counts = jnp.arange(1, len(errors) + 1, dtype=errors.dtype)[:, None]
        return jnp.maximum(scores - jnp.max((leading - 1) / counts, axis=0), 0)

    def regularizer(self, memberships):
        return self.strength * jnp.sum(memberships**2, axis=0) / 2


def main():
    rule = Quadratic(strength=0.02)
    check_partition(rule)

    objective = fj.Objective(fj.prototypes.Linear(), rule, n_clusters=2)
    data = fj.Data(*fj.datasets.load_tone())
    fit = fj.solve(objective, data, jax.random.key(0))
    slopes = np.ravel(fit.params.clusters.coef)
    n_crisp = np.sum(np.min(np.asarray(jax.jit(objective.memberships)(fit.params, data)), 1) == 0)
    print(f"slopes {slopes.round(3)}; {n_crisp} of {data.n_rows} rows are in one cluster only")
    return {"slopes": slopes, "n_crisp": n_crisp}


if __name__ == "__main__":
    main()
