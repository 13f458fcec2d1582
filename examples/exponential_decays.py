"""Two exponential decays, mixed: a new model and its fit in ten lines."""

import jax
import jax.numpy as jnp
import numpy as np

import fuzzyjax as fj


def fit_decays(t, y):
    def error(decay, t, y):
        return (y - decay["height"] * jnp.exp(-decay["rate"] * t[0])) ** 2

    def init(key):
        return {"height": 1.0, "rate": jax.random.exponential(key)}

    objective = fj.Objective(fj.prototypes.Custom(error, init), fj.partitions.Fuzzy(2.0), 2)
    fit = fj.solve(objective, fj.Data(t, y), jax.random.key(0))
    return fit.params.clusters


def main():
    rng = np.random.default_rng(0)
    t, is_slow = rng.uniform(0, 4, 200), rng.uniform(size=200) < 0.6
    y = np.where(is_slow, 3 * np.exp(-0.3 * t), 5 * np.exp(-2 * t)) + rng.normal(0, 0.05, 200)
    decays = fit_decays(t, y)
    print("heights", np.round(decays["height"], 2), "true: 3 and 5")
    print("rates  ", np.round(decays["rate"], 2), "true: 0.3 and 2")
    return decays


if __name__ == "__main__":
    main()
