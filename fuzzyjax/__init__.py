"""Clusterwise and fuzzy regression, c-means and c-varieties on JAX."""

import importlib as _importlib
import typing as _typing

from fuzzyjax import (
    analysis,
    datasets,
    distances,
    exceptions,
    partitions,
    penalties,
    prototypes,
    solvers,
)
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.batching import batch
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.solve import solve
from fuzzyjax.solvers.stream import Stream

if _typing.TYPE_CHECKING:
    from fuzzyjax import io, plot, testing
    from fuzzyjax.estimators.choice import (
        ClusterChoice,
        LikelihoodRatioTest,
        choose_clusters,
        likelihood_ratio_test,
    )
    from fuzzyjax.estimators.clusterwise import ClusterwiseRegression, RegressionMixture
    from fuzzyjax.estimators.general import ClusterModel
    from fuzzyjax.estimators.single import DiamondRegression, LRRegression, RobustLRRegression
    from fuzzyjax.estimators.stepwise import StepwiseRegression
    from fuzzyjax.estimators.summary import ResultTable, Summary
    from fuzzyjax.estimators.uncertainty import Uncertainty, bootstrap
    from fuzzyjax.estimators.varieties import FuzzyCMeans, FuzzyCVarieties
    from fuzzyjax.io.models import load, save

__version__ = "0.1.0"

# Imported on first use, so that the engine does not wait for scikit-learn or matplotlib.
_LAZY_MODULES = ("io", "plot", "testing")
_LAZY_NAMES = {
    "estimators.choice": (
        "ClusterChoice",
        "LikelihoodRatioTest",
        "choose_clusters",
        "likelihood_ratio_test",
    ),
    "estimators.clusterwise": ("ClusterwiseRegression", "RegressionMixture"),
    "estimators.general": ("ClusterModel",),
    "estimators.single": ("DiamondRegression", "LRRegression", "RobustLRRegression"),
    "estimators.stepwise": ("StepwiseRegression",),
    "estimators.summary": ("ResultTable", "Summary"),
    "estimators.uncertainty": ("Uncertainty", "bootstrap"),
    "estimators.varieties": ("FuzzyCMeans", "FuzzyCVarieties"),
    "io.models": ("load", "save"),
}

__all__ = [
    "ClusterChoice",
    "ClusterModel",
    "ClusterwiseRegression",
    "Data",
    "DiamondRegression",
    "Fit",
    "FuzzyArray",
    "FuzzyCMeans",
    "FuzzyCVarieties",
    "LRRegression",
    "LikelihoodRatioTest",
    "Objective",
    "Params",
    "RegressionMixture",
    "ResultTable",
    "RobustLRRegression",
    "StepwiseRegression",
    "Stream",
    "Summary",
    "Uncertainty",
    "analysis",
    "batch",
    "bootstrap",
    "choose_clusters",
    "datasets",
    "distances",
    "exceptions",
    "io",
    "likelihood_ratio_test",
    "load",
    "partitions",
    "penalties",
    "plot",
    "prototypes",
    "save",
    "solve",
    "solvers",
    "testing",
]


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY_MODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
