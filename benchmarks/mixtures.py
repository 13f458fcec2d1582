"""Mixtures of regressions against R's flexmix."""

import numpy as np

import fuzzyjax as fj
from benchmarks.engine import PLACEMENTS
from benchmarks.measuring import faster, in_r, timed
from tests.samples import planes


def large_mixture():
    x, apart, labels, truth = planes(100_000, 8, 4)
    script = """
        d <- data.frame(d)
        runs <- replicate(5, c(seconds(m <- flexmix(X1 ~ ., data = d, k = 4)), -logLik(m)))
        cat(median(runs[1, ]), min(runs[2, ]))"""
    for kind, y in {"crossing": apart - truth[labels, 0], "far apart": apart}.items():
        seconds, loss = in_r("flexmix", script, np.column_stack([y, x]))
        for placement, devices in PLACEMENTS.items():
            model = fj.RegressionMixture(4, devices=devices)
            ours = timed(lambda model=model, y=y: model.fit(x, y).loss_)
            ours = ours if kind == "crossing" else ours._replace(cold=None)  # compiled already
            work = f"mixture: 100,000 × 8, 4 planes {kind}, 32 starts, {placement}"
            yield faster(work, ours, "one flexmix start", seconds, 10, (ours.result, loss))


def tone():
    x, y = fj.datasets.load_tone()
    script = """
        d <- data.frame(d)
        fit <- function() stepFlexmix(X1 ~ X2, data = d, k = 2, nrep = 32, verbose = FALSE)
        m <- fit()
        cat(min(replicate(3, seconds(fit()))), -logLik(m))"""
    seconds, loss = in_r("flexmix", script, np.column_stack([y, x]))
    ours = timed(lambda: fj.RegressionMixture().fit(x, y).loss_, 25)
    work = "mixture: the tone data, 32 starts"
    yield faster(work, ours, "stepFlexmix", seconds, 30, (ours.result, loss))
    yield faster(
        "the same, first call", ours._replace(warm=ours.cold, cold=None), "stepFlexmix", seconds
    )


def bootstrap():
    x, y = fj.datasets.load_tone()
    script = """
        d <- data.frame(d)
        start <- posterior(stepFlexmix(X1 ~ X2, data = d, k = 2, nrep = 5, verbose = FALSE))
        cat(seconds(for (b in 1:1000) {
            rows <- sample(nrow(d), replace = TRUE)
            try(flexmix(X1 ~ X2, data = d[rows, ], cluster = start[rows, ]), silent = TRUE)
        }))"""
    (seconds,) = in_r("flexmix", script, np.column_stack([y, x]))
    ours = timed(lambda: fj.bootstrap(fj.RegressionMixture(), x, y, 1000))
    yield faster("bootstrap: the tone data, 1,000 resamples", ours, "flexmix", seconds, 30)
