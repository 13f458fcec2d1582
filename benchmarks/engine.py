"""The time of one iteration, through the public interface, on one core and on all."""

import os

import jax

import fuzzyjax as fj
from benchmarks.measuring import Timing, timed

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", os.cpu_count())
FEW, MANY = 2, 22
# XLA runs the pass over blocks on one core of each device.
PLACEMENTS = {"one device": None, f"{len(jax.devices())} devices": jax.devices()}


def seconds_per_iteration(objective, data, n_starts, devices=None):
    """The difference between a long and a short plain solve, so that the set-up cancels."""
    data = jax.device_put(data)

    def solve(max_iter):
        solver = fj.solvers.FixedPoint(accelerate=False, tol=0.0, max_iter=max_iter)
        options = {"n_starts": n_starts, "init": "random", "solver": solver, "race": False}
        fit = fj.solve(objective, data, jax.random.key(0), devices=devices, **options)
        assert fit.n_iter == max_iter

    short, long = timed(lambda: solve(FEW)), timed(lambda: solve(MANY))
    return Timing((long.warm - short.warm) / (MANY - FEW), None)
