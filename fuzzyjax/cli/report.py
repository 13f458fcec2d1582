"""What a fit prints: tables, or JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fuzzyjax.cli.columns import Columns
from fuzzyjax.cli.wording import Wording
from fuzzyjax.fitted.state import fitted_state
from fuzzyjax.fuzzy_array import FuzzyArray
from fuzzyjax.io.table import Table
from fuzzyjax.results import ResultTable

LEFT_OUT = (
    *("params_", "memberships_", "labels_", "most_likely_path_"),
    *("outliers_", "standardized_residuals_"),
    *("n_dropped_", "dropped_rows_"),  # the command drops rows itself, and counts them in `dropped`
)
TABLES = ("coefficients", "rules")  # tables of a summary that no attribute holds
COMPUTED = ("probabilities", "entropy", "mean_posteriors")  # attributes that are not stored
MAX_LISTED = 20


@dataclass(frozen=True)
class Report:
    """A fitted estimator, with its `ClusterChoice` and its `Uncertainty` if there are any."""

    table: Table
    columns: Columns
    estimator: Any
    choice: Any
    uncertainty: Any

    def as_text(self, markup: str | None, exponentiate: bool) -> str:
        """Format the summaries. On a terminal their warnings have gone to standard error."""
        summary = self.estimator.summary(**_options(exponentiate))
        facts = dict(summary.facts)
        if self.uncertainty:
            fuller = self.uncertainty.summary(exponentiate=exponentiate)
            facts = {n: fact for n, fact in facts.items() if n != "standard errors"} | fuller.facts
            summary = replace(summary, tables=summary.tables | fuller.tables, _view=fuller._view)
        if lines := self._outlier_lines():
            rest = f" and {len(lines) - MAX_LISTED} more" * (len(lines) > MAX_LISTED)
            facts["outliers on lines"] = ", ".join(map(str, lines[:MAX_LISTED])) + rest
        if "optimum" in facts:  # its advice names Python's options
            doubt, _, advice = facts["optimum"].replace(":", ";").partition(";")
            facts["optimum"] = doubt + "; try a larger --refine" * ("refine" in advice)
        summaries = [self.choice.summary()] if self.choice else []
        summaries.append(replace(summary, facts=facts, notes=summary.notes if markup else []))
        texts = (getattr(s, f"to_{markup}")().rstrip() if markup else repr(s) for s in summaries)
        return "\n\n".join(texts)

    def group_table(self) -> Any:
        """Make a data frame of each group's memberships, and any random effects."""
        columns = list(self.estimator.group_memberships().items())
        if fitted_state(self.estimator).prototype._random_slopes is not None:
            effects = list(self.estimator.random_effects().items())[2:]
            columns += [(f"effect: {name}", cells) for name, cells in effects]
        return ResultTable(dict(columns)).to_polars()

    def as_json(self, wording: Wording, exponentiate: bool) -> str:
        """Format the fitted attributes and the columns in use, with null for NaN and infinity."""
        summary = self.estimator.summary(**_options(exponentiate))
        document = {
            "model": type(self.estimator).__name__,
            "rows": len(self.table),
            "dropped": self.table.dropped,
            "columns": self.columns.roles(),
            **_attributes(self.estimator),
            **{
                name: value
                for name in COMPUTED
                if (value := getattr(self.estimator, f"{name}_", None)) is not None
            },
            # They name the coefficients, so a factor appears as its dummies.
            "feature_names_in": (names := fitted_state(self.estimator).schema.columns),
            "n_features_in": len(names),
            "warnings": [wording(note) for note in summary.notes],
        }
        if formula := self.columns.formulas.get("formula"):
            document["formula"] = formula
        document |= {name: summary.tables[name] for name in TABLES if name in summary.tables}
        if (lines := self._outlier_lines()) is not None:
            document["outlier_lines"] = lines
        if self.choice:
            document["choice"] = _picked(self.choice, "n_clusters", "criterion", "table")
        if self.uncertainty:
            found = _picked(self.uncertainty, "level", "n_failed")
            for name, values in _picked(self.uncertainty, "standard_errors", "intervals").items():
                found[name] = {key.rstrip("_"): value for key, value in values.items()}
            document["bootstrap"] = found
        return json.dumps(plain(document), allow_nan=False)

    def _outlier_lines(self) -> list[int] | None:
        outliers = getattr(self.estimator, "outliers_", None)
        return None if outliers is None else self.table.lines[outliers].tolist()


def _options(exponentiate: bool) -> dict[str, bool]:
    return {"exponentiate": True} if exponentiate else {}  # which only a mixture's summary takes


def _attributes(estimator: Any) -> dict[str, Any]:
    return {
        name[:-1]: _attributes(value) if name == "estimator_" else value
        for name, value in vars(estimator).items()
        if name.endswith("_") and name not in LEFT_OUT
    }


def _picked(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def plain(value: Any) -> Any:
    """Convert a value to JSON data."""
    if isinstance(value, FuzzyArray):
        value = _picked(value, "center", "left", "right")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
