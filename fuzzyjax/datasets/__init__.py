"""The data of the papers. Each loader returns `(X, y)` in float64."""

import csv
from pathlib import Path

import numpy as np

from fuzzyjax._checks import require_choice, require_count
from fuzzyjax.fuzzy_array import FuzzyArray

__all__ = ["load_tone", "load_two_lines", "load_wine", "load_wu", "load_yang_ko", "path"]

_NAMES = ("tone", "two_lines", "wine", "wu", "yang_ko")


def path(name: str) -> Path:
    """The CSV file, with column names, of `tone`, `two_lines`, `wine`, `wu` or `yang_ko`.

    Examples:
        >>> fj.datasets.path("tone").read_text().split()[0]
        'stretch_ratio,tuned'
    """
    require_choice(name, "name", _NAMES)
    return Path(__file__).with_name(f"{name}.csv")


def _read(name: str) -> np.ndarray:
    _, *rows = csv.reader(path(name).read_text(encoding="utf-8").splitlines())
    return np.array([[float(cell or "nan") for cell in row] for row in rows])


def load_tone() -> tuple[np.ndarray, np.ndarray]:
    """Tone perception: the stretch of the overtones `(150, 1)`, and the octave tuned by ear.

    Source: Cohen (1980), as in the R package mixtools 2.0.0 (GPL >= 2).

    Examples:
        >>> fj.datasets.load_tone()[0].shape
        (150, 1)
    """
    table = _read("tone")
    return table[:, :1], table[:, 1]


def load_yang_ko(experiment: int = 1) -> tuple[np.ndarray, FuzzyArray]:
    """Crisp inputs and a symmetric triangular response, on two or three lines.

    Experiment 1 has 40 rows and one input, 2 has 60 rows, and 3 has 40 rows and two inputs.

    Source: Yang and Ko (1997), as modified and extended by D'Urso and Santoro (2006).

    Examples:
        >>> fj.datasets.load_yang_ko(3)[0].shape
        (40, 2)
    """
    require_count(experiment, "experiment", highest=3)
    table = _read("yang_ko")[: 60 if experiment == 2 else 40]
    return table[:, 1 : 3 if experiment == 3 else 2], FuzzyArray(table[:, 3], table[:, 4])


def load_wu() -> tuple[FuzzyArray, FuzzyArray]:
    """Two triangular inputs `(14, 2)` and a triangular response.

    Source: Wu's data, as printed in table 2 of Zhang and Lu (2016; CC BY 4.0).

    Examples:
        >>> fj.datasets.load_wu()[1][0]
        FuzzyArray(center=162., left=51., right=32., profile='triangular')
    """
    center, lower, upper = _read("wu").reshape(-1, 3, 3).transpose(2, 0, 1)
    table = FuzzyArray.from_bounds(lower, center, upper, columns=("x1", "x2", "y"))
    return table[:, :2], table[:, 2]


def load_two_lines() -> tuple[np.ndarray, np.ndarray]:
    """Artificial rows `(24, 5)` on two lines, each in three of the variables, and their groups.

    Source: table I of Honda, Ichihashi, Masulli and Rovetta (2005).

    Examples:
        >>> fj.datasets.load_two_lines()[0].shape
        (24, 5)
    """
    table = _read("two_lines")
    return table[:, 1:-1], table[:, -1].astype(int)


def load_wine() -> tuple[np.ndarray, np.ndarray]:
    """Chemical analyses `(178, 13)` of Italian wines, unscaled, and their three cultivars.

    Source: Forina et al.; Aeberhard and Forina, UCI Machine Learning Repository (CC BY 4.0).

    Examples:
        >>> fj.datasets.load_wine()[0].shape
        (178, 13)
    """
    table = _read("wine")
    return table[:, :-1], table[:, -1].astype(int)
