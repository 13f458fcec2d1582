"""A mixture of Poisson regressions: under `Mixture`, an error is a negative log density."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import fuzzyjax as fj


class Poisson(fj.prototypes.Prototype):
    def init(self, key, data):
        return jnp.zeros(1 + data.x.shape[1], data.dtype)

    def error(self, line, x, y):
        log_mean = line[0] + line[1:] @ x
        return jnp.exp(log_mean) - y * log_mean + gammaln(y + 1)


def main():
    rng = np.random.default_rng(0)
    x, is_first = rng.uniform(0, 2, 500), rng.uniform(size=500) < 0.7
    counts = rng.poisson(np.exp(np.where(is_first, 1 + x, 3 - x)))

    objective = fj.Objective(Poisson(), fj.partitions.Mixture(), n_clusters=2)
    fit = fj.solve(objective, fj.Data(x, counts), jax.random.key(0), n_starts=8)
    lines, proportions = np.asarray(fit.params.clusters), np.exp(fit.params.partition.intercept)
    print("lines      ", *lines.round(2), "true: [1 1] [3 -1]")
    print("proportions", proportions.round(2), "true: 0.7 and 0.3")
    print(f"log-likelihood {-fit.loss:.2f}")
    return {"lines": lines, "proportions": proportions}


if __name__ == "__main__":
    main()
