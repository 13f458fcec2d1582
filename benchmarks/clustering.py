"""c-means against three packages, and c-varieties against NumPy."""

import sys

import numpy as np

import fuzzyjax as fj
from benchmarks import references
from benchmarks.engine import seconds_per_iteration
from benchmarks.measuring import MissingPeerError, in_python, in_r, timed, versus

N, P, C = 500_000, 10, 8
PYTHON_ITERATION = "print((seconds(lambda: run(12)) - seconds(lambda: run(2))) / 10)"
PEERS = {
    "fuzzy-c-means": lambda x: in_python(
        "fcmeans",
        "run = lambda n: fcmeans.FCM(n_clusters=8, max_iter=n, error=1e-9, random_state=0).fit(d)\n"
        + PYTHON_ITERATION,
        x,
    ),
    "scikit-fuzzy": lambda x: in_python(
        "skfuzzy",
        "run = lambda n: skfuzzy.cmeans(d.T, 8, 2, 0, n + 1, seed=0)\n" + PYTHON_ITERATION,
        x,
    ),
    "e1071": lambda x: in_r(
        "e1071",
        "run <- function(n) cmeans(d, d[1:8, ], iter.max = n, control = list(reltol = 1e-300))\n"
        "cat((seconds(run(12)) - seconds(run(2))) / 10)",
        x,
    ),
}


def blobs():
    rng = np.random.default_rng(0)
    return 3 * rng.normal(size=(C, P))[rng.integers(C, size=N)] + rng.normal(size=(N, P))


def cmeans():
    x, peers = blobs(), {}
    for name, measure in PEERS.items():
        try:
            (peers[name],) = measure(x)
        except MissingPeerError as hint:
            print(f"skipped {name}: {hint}", file=sys.stderr)
    objective = fj.Objective(fj.prototypes.Point(), n_clusters=C)
    if not peers:
        return
    fastest, *others = sorted(peers, key=peers.get)
    one, eight = (seconds_per_iteration(objective, fj.Data(x), n) for n in (1, 8))
    work = "c-means, one iteration: 500,000 × 10, 8 clusters, each of 8 starts"
    yield versus(work, eight / 8, fastest, peers[fastest])
    yield from (versus("the same", eight / 8, name, peers[name]) for name in others)
    yield versus("the same, a single start", one, fastest, peers[fastest])


def varieties():
    x, rng, temperatures = blobs(), np.random.default_rng(0), (1.0, N / C)
    rows, variables = map(fj.partitions.Entropy, temperatures)
    objective = fj.Objective(fj.prototypes.Subspace(1, variables), rows, C)
    ours = seconds_per_iteration(objective, fj.Data(x), 8)
    start = x[:C].copy(), rng.normal(size=(C, P)), np.full((C, P), 1 / P)
    theirs = timed(lambda: references.varieties_step(x, *start, *temperatures), 3)
    work = "c-varieties with selection, one iteration: the same sizes, each of 8 starts"
    yield versus(work, ours / 8, "NumPy", theirs.seconds)
