"""Solvers: they turn an objective and a start into a fit, and know no model."""

from fuzzyjax.solvers.base import Solver, State
from fuzzyjax.solvers.fixed_point import FixedPoint
from fuzzyjax.solvers.gradient import Jaxopt, Optax
from fuzzyjax.solvers.race import Race
from fuzzyjax.solvers.step import alternate

__all__ = ["FixedPoint", "Jaxopt", "Optax", "Race", "Solver", "State", "alternate"]
