"""Stepwise selection for Diamond's regression (Campobasso and Fanizzi).

The paper prints no figures, so this is a simulation. Sales follow advertising and price. An
analyst's forecast, a noisy blend of the two, is the best single input and enters first. It leaves
once both causes are in.
"""

import numpy as np

import fuzzyjax as fj

COLUMNS = ("advertising", "price", "forecast", "rainfall", "staff")


def simulate(n_rows=200):
    rng = np.random.default_rng(0)
    center = rng.normal(10, 2, (n_rows, len(COLUMNS)))
    left, right = rng.uniform(0.2, 1, (2, *center.shape))
    center[:, 2] = 30 + 2 * center[:, 0] - 1.5 * center[:, 1] + rng.normal(0, 2.5, n_rows)
    X = fj.FuzzyArray(center, left, right, columns=COLUMNS)
    intercept = fj.FuzzyArray(30 + rng.normal(0, 1, n_rows), left=0.5, right=1.5)
    return X, intercept + 2 * X[:, 0] - 1.5 * X[:, 1]


def main():
    model = fj.StepwiseRegression(fj.DiamondRegression("asymmetric")).fit(*simulate())
    print(model.summary())
    print("\nThe truth: intercept 30 with the spreads 0.5 and 1.5, advertising 2, price -1.5")
    return {
        "steps": list(zip(model.path_["action"], model.path_["column"], strict=True)),
        "coef": model.coef_,
        "spreads": model.estimator_.spread_intercept_,
        "ffi": model.estimator_.ffi_,
    }


if __name__ == "__main__":
    main()
