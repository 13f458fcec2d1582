"""Clusterwise and fuzzy regression, c-means and c-varieties on JAX."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from fuzzyjax import (
        analysis,
        datasets,
        distances,
        exceptions,
        io,
        partitions,
        penalties,
        plot,  # noqa: F401
        prototypes,
        solvers,
        testing,
    )
    from fuzzyjax.data import Data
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
    from fuzzyjax.fuzzy_array import FuzzyArray
    from fuzzyjax.io.models import load, save
    from fuzzyjax.objective import Objective, Params
    from fuzzyjax.solvers.batching import batch
    from fuzzyjax.solvers.fit import Fit
    from fuzzyjax.solvers.solve import solve
    from fuzzyjax.solvers.stream import Stream

__version__ = "0.1.0"

# Imported on first use, so that nothing waits for JAX, scikit-learn or matplotlib without need.
_HOMES = {
    "data": ("Data",),
    "fuzzy_array": ("FuzzyArray",),
    "objective": ("Objective", "Params"),
    "solvers.batching": ("batch",),
    "solvers.fit": ("Fit",),
    "solvers.solve": ("solve",),
    "solvers.stream": ("Stream",),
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
    "prototypes",
    "save",
    "solve",
    "solvers",
    "testing",
]


def __getattr__(name: str) -> _typing.Any:
    if name not in (*__all__, "plot"):  # `import *` and `help` must work without matplotlib
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = _importlib.import_module(f"{__name__}.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
