"""The time of one iteration, through the public interface."""

import jax

import fuzzyjax as fj
from benchmarks.measuring import timed

jax.config.update("jax_enable_x64", True)
FEW, MANY = 2, 22


def seconds_per_iteration(objective, data, n_starts):
    """The difference between a long and a short plain solve, so that the set-up cancels."""

    def solve(max_iter):
        solver = fj.solvers.FixedPoint(accelerate=False, tol=0.0, max_iter=max_iter)
        options = {"n_starts": n_starts, "init": "random", "solver": solver, "race": False}
        fit = fj.solve(objective, data, jax.random.key(0), **options)
        assert fit.n_iter == max_iter

    short, long = timed(lambda: solve(FEW)), timed(lambda: solve(MANY))
    return (long.seconds - short.seconds) / (MANY - FEW)
