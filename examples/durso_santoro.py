"""The experiments of D'Urso and Santoro (2006): clusterwise regression of a fuzzy response.

The center is `A (1, x)` and the spread is `b center + d`. Every fit has the default settings.
"""

from pathlib import Path

import numpy as np

import fuzzyjax as fj

DATA = {f"experiment {number}": fj.datasets.load_yang_ko(number) for number in (1, 2, 3)}
DATA["tone"] = fj.datasets.load_tone()

# The printed figures, by data and number of clusters, with an entry for each cluster.
PRINTED = {
    ("experiment 1", 1): {"R2": [0.0234]},
    ("experiment 1", 2): {
        "A": [(22.85, -1.11), (-0.88, 0.78)],
        "b": [-0.0074, -0.0172],
        "d": [0.87, 1.02],
        "R2": [0.9677, 0.9749],
        "PC": 0.8997,
    },
    ("experiment 2", 1): {"R2": [0.0754]},
    ("experiment 2", 2): {
        "A": [(4.83, 0.29), (13.62, 1.61)],
        "b": [-0.04, 0.04],
        "d": [1.21, 0.88],
        "R2": [0.54, 0.98],
        "PC": 0.9,
    },
    ("experiment 2", 3): {
        "A": [(-0.88, 0.78), (23.08, -1.13), (16.23, 1.46)],
        "b": [-0.02, 0.02, 0.03],
        "d": [1.02, 0.68, 1.56],
        "R2": [0.98, 0.98, 0.98],
        "PC": 0.9,
    },
    ("experiment 3", 1): {"R2": [0.1140]},
    ("experiment 3", 2): {
        "A": [(20.47, -1.09, 0.07), (-0.91, 0.79, 0.01)],  # -1.09 is a misprint of -1.01
        "b": [-0.01, -0.02],
        "d": [0.95, 0.97],
        "R2": [0.9559, 0.9455],
        "PC": 0.9235,
    },
    ("tone", 1): {"A": [(1.31, 0.35)], "R2": [0.34]},
    ("tone", 2): {"A": [(-0.048, 1.017), (1.919, 0.044)], "R2": [0.9675, 0.9183], "PC": 0.8949},
}
MEMBERSHIP_TABLES = {
    ("experiment 1", 2): 2,
    ("experiment 2", 3): 6,
    ("experiment 3", 2): 9,
    ("tone", 2): 11,
}


def printed_memberships(case):
    path = Path(__file__).with_name("durso_santoro_tables") / f"table_{MEMBERSHIP_TABLES[case]}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]


def fit(name, n_clusters):
    """Our figures under the paper's names, and with the clusters in the paper's order."""
    model = fj.ClusterwiseRegression(n_clusters).fit(*DATA[name])
    intercepts = np.array(PRINTED[name, n_clusters].get("A", [[0]]))[:, :1]
    order = np.abs(intercepts - model.intercept_).argmin(axis=1)
    figures = {"A": np.column_stack([model.intercept_, model.coef_])[order]}
    if hasattr(model, "spread_slope_"):
        figures |= {"b": model.spread_slope_[order, 0], "d": model.spread_intercept_[order, 0]}
    return figures | {
        "R2": model.r2_[order],
        "PC": model.partition_coefficient_,
        "memberships": model.memberships_[:, order],
        "loss": model.loss_,
    }


def main():
    figures = {case: fit(*case) for case in PRINTED}
    for case, ours in figures.items():
        print(f"{case[0]}, c = {case[1]}: loss {ours['loss']:.8f}")
        for name, printed in PRINTED[case].items():
            print(f"  {name:3}ours   ", *(f"{value:8.4f}" for value in np.ravel(ours[name])))
            print("     printed", *(f"{value:8g}" for value in np.ravel(printed)))
        if case in MEMBERSHIP_TABLES:
            gap = np.abs(ours["memberships"] - printed_memberships(case)).max()
            print(f"  memberships: within {gap:.1g} of table {MEMBERSHIP_TABLES[case]}")
    print("But for experiment 3, the printed R2 of clusters do not follow the paper's formula.")
    return figures


if __name__ == "__main__":
    main()
