"""Shapes, medians, medoids, fuzzy centers, local models and their rules suit an accelerator."""

import re

import jax
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax import partitions, prototypes
from fuzzyjax._utils.tree import cast
from fuzzyjax.prototypes.variance import WithVariance
from tests.samples import blobs

X, LABELS = blobs()
SPREADS = np.random.default_rng(1).uniform(1, 2, (2, *X.shape))
FUZZY_X = fj.FuzzyArray(X, *SPREADS)
FUZZY_Y = fj.FuzzyArray(X[:, 0] * LABELS + SPREADS[0, :, 1], *SPREADS[:, :, 0])
PROBLEMS = {
    "ellipsoids": (prototypes.Ellipsoid(), partitions.Polynomial(), fj.Data(X)),
    "labelled normals": (
        prototypes.Gaussian(),
        partitions.Mixture(),
        fj.Data(X, known_labels=np.where(np.arange(len(X)) % 10, -1, LABELS)),
    ),
    "medians": (prototypes.Median(), partitions.PossibilisticFuzzy(), fj.Data(X)),
    "medoids": (prototypes.Medoid(X), partitions.Hard(), fj.Data(X)),
    "fuzzy medoids": (prototypes.FuzzyMedoid(FUZZY_X), partitions.Fuzzy(), fj.Data(FUZZY_X)),
    "local models": (
        prototypes.Joint(prototypes.Gaussian(), WithVariance(prototypes.LRLinear())),
        partitions.GathGeva(),
        fj.Data(X, FUZZY_Y),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_float32_solve_lowers_for_cuda_and_tpu_and_finds_the_clusters(name):
    prototype, rule, data = PROBLEMS[name]
    objective, key = fj.Objective(prototype, rule, 3), jax.random.key(0)
    with jax.enable_x64(False):
        single, rows = cast((objective, data), np.float32)
        solve = jax.jit(lambda rows, key: fj.solve(single, rows, key, n_starts=6))
        text = jax.export.export(solve, platforms=["cuda", "tpu"])(rows, key).mlir_module()
        fit = jax.device_get(solve(rows, key))
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)|xf64>", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("[HIGHEST, HIGHEST]" in line for line in products)
    assert fit.converged
    assert fit.loss.dtype == np.float32

    in_float64 = jax.jit(lambda at: (objective.loss(at, data), objective.memberships(at, data)))
    loss, memberships = in_float64(cast(fit.params, np.float64))
    assert fit.loss == pytest.approx(float(loss), rel=1e-3)
    assert fj.analysis.adjusted_rand(LABELS, np.argmax(memberships, axis=1)) == pytest.approx(1)
