"""Clusterwise and fuzzy regression, c-means and c-varieties on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from fuzzyjax import datasets, distances, partitions, penalties, prototypes, solvers
from fuzzyjax.data import Data
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.objective import Objective, Params
from fuzzyjax.solvers.batching import batch
from fuzzyjax.solvers.fit import Fit
from fuzzyjax.solvers.solve import solve
from fuzzyjax.solvers.stream import Stream
