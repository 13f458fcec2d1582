"""The loss, and the E-step that evaluates it."""

from fuzzyjax.objective.loss import Objective, Params

__all__ = ["Objective", "Params"]
