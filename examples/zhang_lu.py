"""Table 3 of Zhang and Lu (2016): LR regression on Wu's data, with eight kinds of outliers.

The table holds only if the data's bounds are passed as if they were spreads. Its LMS-WLS half is
least squares without the edited rows, so those get the weight 0 here. The last lines show which
rows `RobustLRRegression` finds by itself, in three cases in which 14 rows are enough for that.
"""

import csv
from pathlib import Path

import numpy as np

import fuzzyjax as fj

X1, X2, Y = range(3)
CENTER, LEFT, RIGHT = range(3)
WHOLE = slice(None)
# Each case's edits: the row (from 1), the variable, the part, and the new value.
EDITS = {
    "a": [],
    "b": [(14, Y, CENTER, 1000)],
    "c": [(2, X1, WHOLE, (3000, 1000, 4000)), (2, X2, WHOLE, (30000, 20000, 1000))],
    "d": [(10, Y, LEFT, 300)],
    "e": [(2, Y, CENTER, 500), (3, X2, CENTER, 40000)],
    "f": [(7, Y, RIGHT, 600)],
    "g": [(5, Y, CENTER, 700), (14, Y, LEFT, 400)],
    "h": [(2, X1, LEFT, 1000), (5, Y, RIGHT, 400), (7, Y, CENTER, 500)],
}
PROFILES = ["parabolic"] * 5 + ["triangular"] * 5 + ["square-root"] * 4
FIGURES = ["R2", "c0", "a1", "a2", "r1", "r2", "s1", "s2", "b", "d", "g", "h"]


def printed_table():
    path = Path(__file__).with_name("zhang_lu_tables") / "table_3.csv"
    _, *rows = csv.reader(path.read_text().splitlines())
    return {(case, method): np.array(cells, float) for case, method, *cells in rows}


def edited_data(case):
    cells = np.loadtxt(fj.datasets.path("wu"), delimiter=",", skiprows=1).reshape(-1, 3, 3)
    for row, variable, part, value in EDITS[case]:
        cells[row - 1, variable, part] = value
    table = fj.FuzzyArray(*cells.transpose(2, 0, 1), profile=PROFILES)
    return table[:, :Y], table[:, Y]


def edited_rows(case):
    return sorted({row for row, *_ in EDITS[case]})


def fit(case, method):
    """Our values of `FIGURES`."""
    weights = ~np.isin(np.arange(1, 15), edited_rows(case) if method == "LMS-WLS" else [])
    model = fj.LRRegression().fit(*edited_data(case), sample_weight=weights)
    (b, g), (d, h) = model.spread_slope_, model.spread_intercept_
    slopes = model.left_coef_, model.coef_, model.right_coef_
    return np.hstack([model.r2_, model.intercept_, *slopes, b, d, g, h])


def flagged_rows(case):
    return (1 + np.flatnonzero(fj.RobustLRRegression().fit(*edited_data(case)).outliers_)).tolist()


def main():
    printed = printed_table()
    table = {key: fit(*key) for key in printed}
    print(" " * 17, *(f"{name:>9}" for name in FIGURES))
    for (case, method), ours in table.items():
        print(f"{case} {method:8}ours   ", *(f"{value:9.4f}" for value in ours))
        print(f"{'printed':>17}", *(f"{value:9.4f}" for value in printed[case, method]))
    flagged = {case: flagged_rows(case) for case in "abf"}
    for case, rows in flagged.items():
        print(f"case {case}: edited rows {edited_rows(case)}, flagged rows {rows}")
    return {"table": table, "flagged": flagged}


if __name__ == "__main__":
    main()
