"""Fuzzy c-regression against NumPy, and the engine against itself."""

import jax
import numpy as np

import fuzzyjax as fj
from benchmarks import references
from benchmarks.engine import seconds_per_iteration
from benchmarks.measuring import row, timed, versus
from tests.samples import planes

KEY = jax.random.key(0)


def iteration():
    n, p, c, n_starts = 200_000, 8, 4, 16
    x, y, *_ = planes(n, p, c)
    objective = fj.Objective(fj.prototypes.Linear(), n_clusters=c)
    design, rng = np.vstack([np.ones(n), x.T]), np.random.default_rng(0)
    starts = [references.random_lines(design, y, c, rng) for _ in range(n_starts)]
    theirs = timed(lambda: [references.c_regression_step(design, y, s) for s in starts])
    square = rng.normal(size=(2000, 2000))
    rate = 2 * len(square) ** 3 / timed(lambda: square @ square).seconds
    flops = n * c * n_starts * (2 * (p + 2) + (p + 2) * (p + 3))
    ours = seconds_per_iteration(objective, fj.Data(x, y), n_starts)
    work = "c-regression, one iteration: 200,000 × 8, 4 clusters, 16 starts"
    yield versus(work, ours, "NumPy", theirs.seconds)
    yield versus("the same", ours, f"its flops at {rate / 1e9:.0f} GFLOP/s", flops / rate)


def whole_fit():
    x, y, *_ = planes(100_000, 8, 4)
    ours = timed(lambda: fj.ClusterwiseRegression(4).fit(x, y).loss_)
    theirs = timed(lambda: references.c_regression(x, y, 4, 32, np.random.default_rng(0)), 0)
    work = "c-regression, whole fit: 100,000 × 8, 4 clusters, 32 starts"
    yield versus(work, ours.seconds, "NumPy", theirs.seconds, (ours.result, theirs.result))


def crossing_lines(n_sets, sigma):
    """The lines y = 0 and y = x of Hathaway and Bezdek's simulation."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, (n_sets, 200))
    return x, x * rng.integers(2, size=x.shape) + sigma * rng.normal(size=x.shape)


def acceleration():
    objective = fj.Objective(fj.prototypes.GaussianLinear(), fj.partitions.Mixture(), 2)
    x, y = crossing_lines(200, sigma=0.75)

    def run(accelerate):
        solver = fj.solvers.FixedPoint(accelerate=accelerate, max_iter=10_000)
        fit = fj.batch(
            lambda x, y: fj.solve(objective, fj.Data(x, y), KEY, n_starts=1, solver=solver)
        )
        return timed(lambda: jax.block_until_ready(fit(x, y)))

    fast, plain = run(True), run(False)
    passes = [float(timing.result.n_iter.mean()) for timing in (fast, plain)]
    losses = [float(timing.result.loss.mean()) for timing in (fast, plain)]
    work, ratio = "EM on 200 sets of overlapping lines, accelerated", passes[0] / passes[1]
    cells = f"{passes[0]:.0f} passes", f"plain, {passes[1]:.0f} passes", f"{ratio:.2f}× as many"
    yield row(work, *cells, losses)
    yield versus("the same, in time", fast.seconds, "plain", plain.seconds)


def many_data_sets():
    (x, y), rng = crossing_lines(1000, sigma=0.25), np.random.default_rng(0)
    objective = fj.Objective(fj.prototypes.Linear())
    fit = fj.batch(lambda x, y: fj.solve(objective, fj.Data(x, y), KEY, n_starts=8).loss)
    ours = timed(lambda: float(fit(x, y).mean()), 3)
    pairs = zip(x[..., None], y, strict=True)
    theirs = timed(
        lambda: np.mean([references.c_regression(*pair, 2, 8, rng) for pair in pairs]), 0
    )
    work = "c-regression of 1,000 data sets of 200 rows, 8 starts each"
    yield versus(work, ours.seconds, "NumPy", theirs.seconds, (ours.result, theirs.result))


def small_cluster():
    found = 0
    for seed in range(10):
        x, y, labels, truth = planes(132_000, 8, 4, seed)
        rows = np.r_[np.flatnonzero(labels < 3)[:97_000], np.flatnonzero(labels == 3)[:980]]
        rows = np.random.default_rng(seed).permutation(rows)
        model = fj.RegressionMixture(4).fit(x[rows], y[rows])
        found += np.abs(model.coef_ - truth[3, 1:]).max(axis=1).min() < 0.1
    yield row("racing finds a cluster of 1% of the rows", f"{found} of 10")
