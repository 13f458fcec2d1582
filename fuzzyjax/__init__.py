"""Clusterwise and fuzzy regression, c-means and c-varieties on JAX."""

import importlib as _importlib
import typing as _typing

from fuzzyjax import _compat  # noqa: F401 (lets old pickles find their classes)

if _typing.TYPE_CHECKING:  # `as` tells a type checker that the name is public
    from fuzzyjax import analysis as analysis
    from fuzzyjax import datasets as datasets
    from fuzzyjax import distances as distances
    from fuzzyjax import exceptions as exceptions
    from fuzzyjax import families as families
    from fuzzyjax import io as io
    from fuzzyjax import partitions as partitions
    from fuzzyjax import penalties as penalties
    from fuzzyjax import plot as plot
    from fuzzyjax import prototypes as prototypes
    from fuzzyjax import solvers as solvers
    from fuzzyjax import testing as testing
    from fuzzyjax.data import Data as Data
    from fuzzyjax.data import Rows as Rows
    from fuzzyjax.data.stream import Stream as Stream
    from fuzzyjax.estimators.c_means import FuzzyCMeans as FuzzyCMeans
    from fuzzyjax.estimators.categorical_mixture import CategoricalMixture as CategoricalMixture
    from fuzzyjax.estimators.cluster_model import ClusterModel as ClusterModel
    from fuzzyjax.estimators.clusterwise_regression import (
        ClusterwiseRegression as ClusterwiseRegression,
    )
    from fuzzyjax.estimators.each import Fits as Fits
    from fuzzyjax.estimators.each import fit_each as fit_each
    from fuzzyjax.estimators.fuzzy_coefficients import (
        LeastAbsoluteRegression as LeastAbsoluteRegression,
    )
    from fuzzyjax.estimators.fuzzy_coefficients import (
        PossibilisticRegression as PossibilisticRegression,
    )
    from fuzzyjax.estimators.fuzzy_regression import DiamondRegression as DiamondRegression
    from fuzzyjax.estimators.fuzzy_regression import LRRegression as LRRegression
    from fuzzyjax.estimators.fuzzy_regression import RobustLRRegression as RobustLRRegression
    from fuzzyjax.estimators.gaussian_mixture import GaussianMixture as GaussianMixture
    from fuzzyjax.estimators.mixture import RegressionMixture as RegressionMixture
    from fuzzyjax.estimators.stepwise import StepwiseRegression as StepwiseRegression
    from fuzzyjax.estimators.takagi_sugeno import TakagiSugenoRegression as TakagiSugenoRegression
    from fuzzyjax.estimators.varieties import FuzzyCVarieties as FuzzyCVarieties
    from fuzzyjax.fuzzy_array import FuzzyArray as FuzzyArray
    from fuzzyjax.inference.bootstrap import bootstrap as bootstrap
    from fuzzyjax.inference.likelihood_ratio import LikelihoodRatioTest as LikelihoodRatioTest
    from fuzzyjax.inference.likelihood_ratio import likelihood_ratio_test as likelihood_ratio_test
    from fuzzyjax.inference.selection import ClusterChoice as ClusterChoice
    from fuzzyjax.inference.selection import choose_clusters as choose_clusters
    from fuzzyjax.inference.uncertainty import Uncertainty as Uncertainty
    from fuzzyjax.inference.wald import Covariance as Covariance
    from fuzzyjax.inference.wald import WaldTest as WaldTest
    from fuzzyjax.objective import Objective as Objective
    from fuzzyjax.objective import Params as Params
    from fuzzyjax.results import ResultTable as ResultTable
    from fuzzyjax.results import Summary as Summary
    from fuzzyjax.saving.archive import load as load
    from fuzzyjax.saving.archive import save as save
    from fuzzyjax.search.batching import batch as batch
    from fuzzyjax.search.fit import Fit as Fit
    from fuzzyjax.search.solve import solve as solve

__version__ = "0.3.0"

# Imported on first use, so that nothing waits for JAX, scikit-learn or matplotlib without need.
_HOMES = {
    "data": ("Data", "Rows"),
    "fuzzy_array": ("FuzzyArray",),
    "objective": ("Objective", "Params"),
    "search.batching": ("batch",),
    "search.fit": ("Fit",),
    "search.solve": ("solve",),
    "data.stream": ("Stream",),
    "inference.selection": ("ClusterChoice", "choose_clusters"),
    "inference.likelihood_ratio": ("LikelihoodRatioTest", "likelihood_ratio_test"),
    "estimators.clusterwise_regression": ("ClusterwiseRegression",),
    "estimators.mixture": ("RegressionMixture",),
    "estimators.cluster_model": ("ClusterModel",),
    "estimators.fuzzy_regression": ("DiamondRegression", "LRRegression", "RobustLRRegression"),
    "estimators.fuzzy_coefficients": ("LeastAbsoluteRegression", "PossibilisticRegression"),
    "estimators.stepwise": ("StepwiseRegression",),
    "results": ("ResultTable", "Summary"),
    "inference.uncertainty": ("Uncertainty",),
    "inference.bootstrap": ("bootstrap",),
    "estimators.c_means": ("FuzzyCMeans",),
    "estimators.gaussian_mixture": ("GaussianMixture",),
    "estimators.categorical_mixture": ("CategoricalMixture",),
    "inference.wald": ("Covariance", "WaldTest"),
    "estimators.takagi_sugeno": ("TakagiSugenoRegression",),
    "estimators.varieties": ("FuzzyCVarieties",),
    "estimators.each": ("Fits", "fit_each"),
    "saving.archive": ("load", "save"),
}
_SUBMODULES = (
    *("analysis", "datasets", "distances", "exceptions", "families", "io"),
    *("partitions", "penalties", "prototypes", "solvers", "testing"),
)
_PUBLIC = sorted([*_SUBMODULES, *(name for names in _HOMES.values() for name in names)])

if not _typing.TYPE_CHECKING:  # a type checker cannot compute the list, and reads the imports
    __all__ = _PUBLIC


def __getattr__(name: str) -> _typing.Any:
    if name not in (*_PUBLIC, "plot"):  # `import *` and `help` must work without matplotlib
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = _importlib.import_module(f"{__name__}.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(_PUBLIC)
