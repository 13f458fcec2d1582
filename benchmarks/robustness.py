"""False alarms on clean data and recovery under outliers, by seeded simulation beside `ltsReg`."""

import warnings

import numpy as np

import fuzzyjax as fj
from benchmarks.measuring import in_r, row

TABLES = {20: 60, 100: 20, 1000: 4, 10_000: 2}  # how many are drawn, by their rows
COEFFICIENTS = np.array([1, 2, -2, 10, -10, 20])
LEVELS = [0, 1, 0, 2, 0, 0, 3, 0, 1, 0, 2, 3, 0, 0, 1, 0, 2, 0, 3, 0]  # which repeat
OUTLYING, SHIFT, LEVERAGE = 0.2, 15, 5  # the shifts are in standard deviations
TOLERATED = 1.5  # times the error of least squares on the clean rows
FLAGS_OF_LTSREG = """
    for (rows in split(seq_len(nrow(d)), (seq_len(nrow(d)) - 1) %/% {n})) {{
        m <- ltsReg(d[rows, -1], d[rows, 1], mcd = FALSE)
        cat(m$coefficients, 1 - m$lts.wt, "\\n")
    }}"""


def draw(rng, n, has_factor, share):
    """Five inputs. The first rows are outliers in `y`, and every other of those in `x` too."""
    X, n_bad = rng.normal(size=(n, 5)), round(share * n)
    if has_factor:
        X[:, 2:] = np.eye(4)[np.resize(LEVELS, n), 1:]
    truth = COEFFICIENTS[0] + X @ COEFFICIENTS[1:]
    y = truth + rng.normal(size=n)
    y[:n_bad] -= SHIFT
    X[:n_bad:2, 0] += LEVERAGE
    return np.column_stack([y, X])


def our_fits(method, tables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fj.exceptions.FitWarning)
        models = [fj.RobustLRRegression(method).fit(t[:, 1:], t[:, 0]) for t in tables]
    return [(np.r_[model.intercept_, model.coef_], model.outliers_) for model in models]


def their_fits(tables):
    script = FLAGS_OF_LTSREG.format(n=len(tables[0]))
    printed = np.reshape(in_r("robustbase", script, np.vstack(tables)), (len(tables), -1))
    return [(numbers[:6], numbers[6:] > 0) for numbers in printed]


def simulate(work, share, score):
    for n, count in TABLES.items():
        for has_factor in (False, True):
            rng = np.random.default_rng([n, has_factor])
            tables = [draw(rng, n, has_factor, share) for _ in range(count)]
            lms, lts, theirs = (
                np.mean([score(table, *fit) for table, fit in zip(tables, fits, strict=True)])
                for fits in (our_fits("lms", tables), our_fits("lts", tables), their_fits(tables))
            )
            title = f"{work}: {count} tables of {n:,} rows" + ", with a factor" * has_factor
            yield row(title, f"LMS {lms:.1%}, LTS {lts:.1%}", f"ltsReg, {theirs:.1%}")


def false_alarms():
    yield from simulate("clean rows flagged", 0, lambda _, __, flags: flags.mean())


def recovery():
    def has_recovered(table, line, flags):
        n_bad = round(OUTLYING * len(table))
        y, design = table[n_bad:, 0], np.insert(table[n_bad:, 1:], 0, 1, axis=1)
        ideal = np.linalg.lstsq(design, y)[0]
        ours, least = (np.linalg.norm(y - design @ each) for each in (line, ideal))
        return flags[:n_bad].all() and ours <= TOLERATED * least

    yield from simulate(f"recovered from {OUTLYING:.0%} outliers", OUTLYING, has_recovered)
