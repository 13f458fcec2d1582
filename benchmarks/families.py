"""Mixtures of Poisson and of binomial regressions against R's flexmix."""

import numpy as np

import fuzzyjax as fj
from benchmarks.measuring import fresh, in_r, timed, versus

N_ROWS, N_INPUTS, N_CLUSTERS, N_TRIALS = 100_000, 8, 4, 20
OPTIONS = {
    "normal": {},
    "poisson": {"family": "poisson"},
    "binomial": {"family": "binomial", "trials": N_INPUTS},
}
IN_R = {"poisson": "X1", "binomial": f"cbind(X1, {N_TRIALS} - X1)"}


def simulated(family):
    """`X`, with the trials of a binomial in one more column, and `y` from four crossing planes."""
    rng = np.random.default_rng(0)
    slopes = 0.3 * rng.normal(size=(N_CLUSTERS, N_INPUTS))
    x, labels = rng.normal(size=(N_ROWS, N_INPUTS)), rng.integers(N_CLUSTERS, size=N_ROWS)
    lines = np.sum(slopes[labels] * x, axis=1)
    if family == "binomial":
        y = rng.binomial(N_TRIALS, 1 / (1 + np.exp(-lines)))
        return np.column_stack([x, np.full(N_ROWS, N_TRIALS)]), y
    return x, rng.poisson(np.exp(2 + lines)) if family == "poisson" else rng.normal(lines, 0.3)


def large_families():
    for family, response in IN_R.items():
        X, y = simulated(family)
        script = f"""
            d <- data.frame(d); model <- FLXMRglm(family = "{family}")
            took <- seconds(m <- flexmix({response} ~ ., data = d, k = {N_CLUSTERS}, model = model))
            cat(took, -logLik(m))"""
        seconds, loss = in_r("flexmix", script, np.column_stack([y, X[:, :N_INPUTS]]))
        model = fj.RegressionMixture(N_CLUSTERS, **OPTIONS[family])
        ours = timed(lambda model=model, X=X, y=y: model.fit(X, y).loss_, 3)
        work = f"{family} mixture: {N_ROWS:,} × {N_INPUTS}, {N_CLUSTERS} clusters, 32 starts"
        yield versus(work, ours.seconds, "one flexmix start", seconds, (ours.result, loss))


def first_families():
    def waits(family):
        X, y = simulated(family)
        call = f"fj.RegressionMixture({N_CLUSTERS}, **{OPTIONS[family]}).fit(X, y).loss_"
        return fresh(call, np.column_stack([y, X]), rounds=1)

    normal = waits("normal")
    for family in IN_R:
        works = f"{family} mixture, first call: empty cache", "the same, in a later process"
        for work, ours, theirs in zip(works, waits(family), normal, strict=True):
            yield versus(work, ours.call, "the normal family", theirs.call)
