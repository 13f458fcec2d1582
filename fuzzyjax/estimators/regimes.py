"""The results and forecasts of clusters that follow each other as a Markov chain."""

from typing import Any

import numpy as np

from fuzzyjax._utils.checks import as_floats, require, require_count
from fuzzyjax._utils.tree import Array
from fuzzyjax.data import Data
from fuzzyjax.fitted.state import FittedState, Predictor, fitted_state, observed_rows

MOST_STEPS = 10**7


class Regimes:
    """A mixin for a clustering, which has these results and methods under `Markov`."""

    def most_likely_path(
        self: Any, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> np.ndarray:
        """Under `Markov`, the sequence of clusters `(n,)` that is most likely as a whole."""
        _transitions(fitted_state(self))
        return self._per_row(_path, observed_rows(self, X, y, sample_weight, groups))

    def forecast_clusters(self, n_steps: int = 1, *, start: Any = None) -> np.ndarray:
        """Under `Markov`, the probabilities `(n_steps, c)` of the rows after the training rows.

        Args:
            n_steps: How many rows to look ahead.
            start: `(c,)`, the probabilities of the first of them; by default
                `next_probabilities_`. After a fit to several sequences, give one row of that.
        """
        transitions = _transitions(fitted_state(self))
        require_count(n_steps, "n_steps", highest=MOST_STEPS)
        if start is None and self.next_probabilities_.ndim > 1:
            raise ValueError("this fit has several sequences: pass start=next_probabilities_[k]")
        start = self.next_probabilities_ if start is None else as_floats(start, "start")
        is_whole = start.shape == transitions.shape[1:] and abs(start.sum() - 1) < 1e-5
        require(start, lambda p: is_whole & (p >= 0), "start must be the clusters' probabilities")
        chances = [np.asarray(start)]
        for _ in range(n_steps - 1):
            chances.append(chances[-1] @ transitions)
        return np.array(chances)

    def _set_regimes(self: Any, data: Data) -> None:
        """Assign the results of a chain, if the rule has one."""
        if self._state.transitions is None:
            return
        self.transitions_ = self._state.transitions
        self.most_likely_path_ = self._per_row(_path, data)
        lasts: Any = -1
        if data.groups is not None:
            lasts = list({group: row for row, group in enumerate(data.groups.tolist())}.values())
        self.next_probabilities_: np.ndarray = self.memberships_[lasts] @ self.transitions_


def _transitions(state: FittedState) -> np.ndarray:
    if state.transitions is None:
        raise ValueError("this needs clusters that follow each other: use partition=Markov()")
    return state.transitions


def _path(predictor: Predictor, data: Data) -> Array:
    objective, params = predictor.objective, predictor.params
    rule: Any = predictor.rule.given(params.partition, None).for_rows(data)
    return rule.most_likely_path(objective.errors(params, data).T)
