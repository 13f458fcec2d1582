"""Simulated data that several test modules use."""

import numpy as np


def lines(n=200, seed=0, noise=0.3):
    """x `(n, 1)` uniform on (0, 10), y on 1 + 2x or on 30 - x, and each row's line."""
    rng = np.random.default_rng(seed)
    x, labels = rng.uniform(0, 10, n), np.arange(n) % 2
    y = np.where(labels == 0, 1 + 2 * x, 30 - x) + noise * rng.normal(size=n)
    return x[:, None], y, labels


def line(n=200, seed=0):
    """x `(n, 1)` uniform on (0, 10), and y on 1 + 2x with the noise 0.3."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n)
    return x[:, None], 1 + 2 * x + rng.normal(0, 0.3, n)


def blobs(n_each=50, seed=0, noise=0.5):
    """Rows `(3 n_each, 2)` around (0, 0), (6, 0) and (0, 6), and each row's center."""
    labels = np.repeat(np.arange(3), n_each)
    centers = np.array([[0.0, 0.0], [6.0, 0.0], [0.0, 6.0]])
    return centers[labels] + noise * np.random.default_rng(seed).normal(
        size=(len(labels), 2)
    ), labels


def planes(n, n_inputs, n_clusters, seed=0, noise=0.3):
    """Rows on separated random planes, each row's plane, and the planes `(c, 1 + p)`."""
    rng = np.random.default_rng(seed)
    coefficients = 2 * rng.normal(size=(n_clusters, 1 + n_inputs))
    coefficients[:, 0] = 8 * np.arange(n_clusters)
    x, labels = rng.normal(size=(n, n_inputs)), rng.integers(n_clusters, size=n)
    y = coefficients[labels, 0] + np.sum(coefficients[labels, 1:] * x, axis=1)
    return x, y + noise * rng.normal(size=n), labels, coefficients


def subjects(n_subjects=80, seed=0):
    """x, a covariate that tilts each subject's odds of two near lines, y, and the subjects."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n_subjects), rng.integers(2, 9, n_subjects))
    covariate = rng.normal(size=n_subjects)
    second = (rng.logistic(size=n_subjects) < 1.5 * covariate - 0.5)[ids]
    x, noise = rng.uniform(0, 4, len(ids)), rng.normal(size=len(ids))
    y = np.where(second, 3 - 0.5 * x + 0.8 * noise, 1 + x + 0.5 * noise)
    return x, covariate[ids], y, ids


def clinics(n_clinics=60, seed=0):
    """Columns for two kinds of clinic, each with five rows: counts, successes and a measurement."""
    rng = np.random.default_rng(seed)
    clinic = np.repeat(np.arange(n_clinics), 5)
    is_second, n = clinic % 3 == 0, len(clinic)
    x, hours, trials = rng.uniform(-1, 1, n), rng.uniform(1, 3, n), rng.integers(5, 30, n)
    line = np.where(is_second, 1.5 - x, 0.5 * x)
    return {
        "clinic": clinic,
        "x": x,
        "hours": hours,
        "trials": trials,
        "count": rng.poisson(hours * np.exp(line)),
        "successes": rng.binomial(trials, 1 / (1 + np.exp(-line))),
        "level": 3 * line + 0.7 * rng.normal(size=n_clinics)[clinic] + 0.4 * rng.normal(size=n),
    }
