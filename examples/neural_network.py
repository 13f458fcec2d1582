"""A small neural network for each cluster, trained with optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import fuzzyjax as fj

WIDTH = 24


def init(key):
    inner, bias, outer, levels = jax.random.normal(key, (4, WIDTH))
    return {"inner": inner, "bias": bias, "outer": outer / WIDTH, "level": levels[0]}


def network(layers, x):
    return layers["level"] + layers["outer"] @ jnp.tanh(layers["inner"] * x[0] + layers["bias"])


def curves(x):
    return np.stack([np.sin(2 * x) - 1.5, x**2 / 2 + 0.5], axis=-1)


def main():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 100)
    y = curves(x)[np.arange(100), rng.integers(2, size=100)] + rng.normal(0, 0.05, 100)

    objective = fj.Objective(fj.prototypes.Nonlinear(network, init), n_clusters=2)
    solver = fj.solvers.Optax(optax.adam(0.03), max_iter=600)
    fit = fj.solve(objective, fj.Data(x, y), jax.random.key(0), n_starts=8, solver=solver)

    grid = np.linspace(-1.8, 1.8, 50)
    fitted = np.asarray(jax.jit(objective.predict)(fit.params, grid))
    gap = np.abs(fitted[:, np.argsort(fitted[0])] - curves(grid)).max()
    print(f"the networks stay within {gap:.3f} of the two curves")
    return gap


if __name__ == "__main__":
    main()
