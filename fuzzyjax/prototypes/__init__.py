"""Prototypes: what one cluster is, and how far a row is from it."""

from fuzzyjax.prototypes.base import Prototype
from fuzzyjax.prototypes.custom import Custom, Nonlinear
from fuzzyjax.prototypes.diamond import DiamondLinear, DiamondParams
from fuzzyjax.prototypes.linear import GaussianLinear, GaussianParams, Linear, LinearParams
from fuzzyjax.prototypes.lr import LRLinear, LRParams
from fuzzyjax.prototypes.point import Point, PointParams
from fuzzyjax.prototypes.subspace import Subspace, SubspaceParams

__all__ = [
    "Custom",
    "DiamondLinear",
    "DiamondParams",
    "GaussianLinear",
    "GaussianParams",
    "LRLinear",
    "LRParams",
    "Linear",
    "LinearParams",
    "Nonlinear",
    "Point",
    "PointParams",
    "Prototype",
    "Subspace",
    "SubspaceParams",
]
