"""`fuzzyjax predict`."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fuzzyjax.cli import files, rows
from fuzzyjax.cli.columns import Columns, describe, terms
from fuzzyjax.cli.console import say
from fuzzyjax.cli.process import Process
from fuzzyjax.cli.variables import Variable
from fuzzyjax.io.models import load, read_metadata
from fuzzyjax.io.table import Table


def predict(arguments: Namespace, process: Process) -> None:
    """Write the rows of a table with a saved model's results for them."""
    files.check_outputs(arguments)
    estimator = load(arguments.model)
    known = _saved_columns(arguments.model, estimator)
    inputs = Columns(known.x, gate=known.gate)
    table = files.read(arguments)
    if arguments.drop_missing:
        table = table.drop_missing(inputs.used)
    columns = _available(table, known, inputs) if hasattr(estimator, "memberships") else inputs
    sample = columns.sample(table, rows.takes_gaps(estimator))
    describe(table, columns)
    with process.computing(len(table) * len(terms(columns.variables))):
        results = rows.of_new(estimator, sample)
    rows.write(arguments.out, table, results)


def _saved_columns(path: str, estimator: Any) -> Columns:
    match read_metadata(path):
        case {"columns": {"x": _} as columns}:
            return Columns.from_dict(columns)
    is_fuzzy = getattr(getattr(estimator, "estimator_", estimator), "_has_fuzzy_x", False)
    if is_fuzzy or not hasattr(estimator, "feature_names_in_"):
        raise ValueError(
            f"{path} does not say which columns it reads: save it with --save, or after a fit "
            "to a data frame of crisp inputs"
        )
    return Columns(tuple(Variable((name,)) for name in estimator.feature_names_in_))


def _available(table: Table, known: Columns, inputs: Columns) -> Columns:
    """The inputs, and the response, the groups and their weights as far as the table has them."""

    def lacking(columns: Columns) -> list[str]:
        return [name for name in columns.used if name not in inputs.used and not is_full(name)]

    def is_full(name: str) -> bool:
        with suppress(ValueError):
            return table.n_missing(name) == 0
        return False

    if names := lacking(ungrouped := replace(known, weights=None, groups=None)):
        say(f"no memberships, since {names[0]!r} is absent or has missing cells")
        return inputs
    if known.groups is None:
        return ungrouped
    if lacking(unweighted := replace(known, weights=None)):
        say(f"each row is its own group, since {known.groups!r} is absent or has missing cells")
        return ungrouped
    if lacking(known):
        say(f"a group's rows weigh alike, since {known.weights!r} is absent or has missing cells")
        return unweighted
    return known
