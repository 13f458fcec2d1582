"""Tune the fuzzifier by the gradient of a validation loss, taken through the whole fit."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import fuzzyjax as fj


def crossing_lines(n, rng):
    x = rng.uniform(-3, 3, n)
    return fj.Data(x, x * rng.integers(2, size=n) + 0.3 * rng.standard_t(3, n))


def validation_loss(m, training, validation):
    """The mean distance from a new row to the nearer line: the same yardstick for every m."""
    objective = fj.Objective(fj.prototypes.Linear(), fj.partitions.Fuzzy(m), n_clusters=2)
    fit = fj.solve(objective, training, jax.random.key(0), init=[[0.0, -1.0], [0.0, 2.0]])
    return jnp.sqrt(objective.errors(fit.params, validation).min(axis=1)).mean()


def main():
    rng = np.random.default_rng(0)
    training, validation = crossing_lines(200, rng), crossing_lines(1000, rng)
    with_gradient = jax.jit(jax.value_and_grad(validation_loss))

    def evaluate(m):
        return [float(part) for part in with_gradient(float(m[0]), training, validation)]

    best = minimize(evaluate, [1.2], jac=True, bounds=[(1.1, 5)])
    grid = {m: evaluate([m])[0] for m in (1.2, 1.5, 2, 3, 4)}
    for m, loss in grid.items():
        print(f"m = {m:.2f}: {loss:.5f}")
    print(f"m = {best.x[0]:.2f}: {best.fun:.5f}, found by the gradient in {best.nfev} fits")
    return {"m": best.x[0], "loss": best.fun, "grid": grid}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
