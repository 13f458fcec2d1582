"""What a person waits for: whole scripts, and first calls in a fresh process."""

import logging.handlers
import os
import subprocess
import sys
import tempfile

import jax
import numpy as np

import fuzzyjax as fj
from benchmarks.measuring import (
    CHECKOUT,
    MissingPeerError,
    first_calls,
    fresh,
    in_r,
    row,
    timed,
    versus,
)
from benchmarks.mixtures import large_planes, one_flexmix_start, step_flexmix_on_tone
from tests.samples import planes

TONE = np.column_stack(fj.datasets.load_tone()[::-1])
STEP_FLEXMIX = "stepFlexmix(X1 ~ ., data = data.frame(d), k = {}, nrep = 32, verbose = FALSE)"
CHOOSE = "fj.choose_clusters(fj.RegressionMixture(), X, y, range(1, 6)).estimator.bic_"
RELEASE = "691b77e79a911ad4a305b129cd38c387f95c119d"  # 0.1.0
ESTIMATORS = {  # the call, and the data set of its paper
    "ClusterwiseRegression(2)": "tone",
    "ClusterwiseRegression(3)": "yang_ko",
    "FuzzyCMeans(3)": "two_lines",
    "FuzzyCVarieties(2)": "two_lines",
    "LRRegression()": "wu",
    "RobustLRRegression()": "wu",
    "DiamondRegression()": "wu",
    "StepwiseRegression()": "wu",
}


def _large_table():
    x, responses = large_planes()
    return np.column_stack([responses["crossing"], x])


def scripts():
    """Whole processes on both sides, with their imports."""
    bootstrap = """
        d <- data.frame(d)
        start <- posterior(stepFlexmix(X1 ~ X2, data = d, k = 2, nrep = 32, verbose = FALSE))
        for (b in 1:1000) {
            rows <- sample(nrow(d), replace = TRUE)
            try(flexmix(X1 ~ X2, data = d[rows, ], cluster = start[rows, ]), silent = TRUE)
        }"""
    for work, table, ours, peer, theirs in [
        ("two lines through the tone data", TONE, "fj.RegressionMixture(2).fit(X, y).loss_",
         "stepFlexmix", STEP_FLEXMIX.format(2)),
        ("choose among 1 to 5 lines", TONE, CHOOSE, "stepFlexmix", STEP_FLEXMIX.format("1:5")),
        ("two lines and 1,000 resamples", TONE, "fj.bootstrap(fj.RegressionMixture(), X, y).level",
         "flexmix", bootstrap),
        ("4 planes, 100,000 × 8", _large_table(), "fj.RegressionMixture(4).fit(X, y).loss_",
         "one flexmix start", "flexmix(X1 ~ ., data = data.frame(d), k = 4)"),
    ]:  # fmt: skip
        # R's clock runs from the start of its process.
        script = f"invisible({{{theirs}}}); cat(proc.time()[[3]])"
        seconds = np.median([in_r("flexmix", script, table) for _ in range(3)])
        first, later = fresh(ours, table)
        yield versus(f"script, {work}: first run", first.script, peer, seconds)
        yield versus("the same, a later run", later.script, peer, seconds)


def tone():
    waits = fresh("fj.RegressionMixture(2).fit(X, y).loss_", TONE)
    yield from first_calls("mixture, the tone data", waits, "stepFlexmix", *step_flexmix_on_tone())


def counts():
    script = f"cat(seconds(m <- {STEP_FLEXMIX.format('1:5')}), min(BIC(m)))"
    work, waits = "choose among 1 to 5 lines by BIC", fresh(CHOOSE, TONE, rounds=1)
    yield from first_calls(work, waits, "stepFlexmix", *in_r("flexmix", script, TONE))


def large():
    table = _large_table()
    waits = fresh("fj.RegressionMixture(4).fit(X, y).loss_", table)
    theirs = one_flexmix_start(table[:, 1:], table[:, 0], 4)
    yield from first_calls("mixture, 100,000 × 8", waits, "one flexmix start", *theirs)


def estimators():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise MissingPeerError("release 0.1.0 is not in this checkout's history")
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        for estimator, name in ESTIMATORS.items():
            setup = f"data = fj.datasets.load_{name}()\n"
            setup += "data = data if isinstance(data, tuple) else (data,)"
            call = f"fj.{estimator}.fit(*data).loss_"
            (old,) = fresh(call, setup=setup, rounds=1, n_runs=1, package=release)
            waits = fresh(call, setup=setup, rounds=1)
            yield from first_calls(f"`{estimator}`, {name}", waits, "0.1.0", old.call, old.result)


def command():
    fit = ["-m", "fuzzyjax", "clusterwise", str(fj.datasets.path("tone"))]
    fit += ["--y", "tuned", "--x", "stretch_ratio", "--clusters", "2"]

    def seconds(arguments, cache):
        options = {"env": os.environ | {"FUZZYJAX_CACHE": cache}, "capture_output": True}
        call = [sys.executable, *arguments]
        return timed(lambda: subprocess.run(call, check=True, **options), 0).seconds

    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([seconds(call, cache) for call in (["-c", "import jax"], fit, fit)])
    base, first, later = np.median(rounds, axis=0)
    yield versus("the command on the tone data: first run", first, "`import jax`", base)
    yield versus("the same, a later run", later, "`import jax`", base)


def compilations():
    log = logging.handlers.BufferingHandler(10**6)
    logging.getLogger("jax").handlers, logging.getLogger("jax").propagate = [log], False
    jax.config.update("jax_log_compiles", True)
    x, y, *_ = planes(300, 3, 2)
    fj.RegressionMixture().fit(x[:150], y[:150])
    log.buffer.clear()
    for options in ({"n_starts": 100}, {"max_iter": 500}, {"tol": 1e-5}, {"random_state": 1}, {}):
        fj.RegressionMixture(**options).fit(x, y)
    count = sum(record.getMessage().startswith("Compiling") for record in log.buffer)
    work = "after one fit: twice the rows, and another `n_starts`, `max_iter`, `tol` and seed"
    yield row(work, f"{count} compilations")
