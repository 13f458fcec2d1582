"""The course of every command that fits a model."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import fuzzyjax as fj
from fuzzyjax._atomic import atomic_write
from fuzzyjax.cli import files, rows
from fuzzyjax.cli.assembly import assemble
from fuzzyjax.cli.columns import Columns, Sample, describe, terms
from fuzzyjax.cli.process import Process
from fuzzyjax.cli.report import Report


def fit(arguments: Namespace, process: Process) -> None:
    """Read the table, fit, and write the results."""
    files.check_outputs(arguments)
    table = files.read(arguments)
    columns = Columns.choose(table, arguments)
    if arguments.drop_missing:
        table = table.drop_missing(columns.used)
    columns = columns.coded(table, arguments.categorical)
    estimator = assemble(arguments, table, columns)
    sample = columns.sample(table, rows.takes_gaps(estimator))
    describe(table, columns)

    n_cells = len(table) * (len(terms(columns.variables)) + 2)
    n_fits = 1 + (arguments.bootstrap or 0) // 32  # a resample has one start, and a fit has 32
    with process.computing(n_cells * n_fits):
        report = Report(table, columns, *_results(estimator, sample, arguments))
        results = rows.of_training(report.estimator, sample) if arguments.out else {}

    # Files first: a reader that closes the pipe early must not cost them.
    if arguments.save:
        fj.save(report.estimator, arguments.save, metadata={"columns": columns.to_dict()})
    if arguments.plot:
        _plot(report.choice or report.estimator, sample, arguments.plot)
    if arguments.out:
        rows.write(arguments.out, table, results)
    if arguments.out != "-":
        print(report.as_json() if arguments.json else report.as_text())


def _results(estimator: Any, sample: Sample, arguments: Namespace) -> tuple[Any, Any, Any]:
    """The fitted estimator, the choice of its number of clusters, and its uncertainty."""
    X, y, choice, uncertainty = sample.X, sample.y, None, None
    extras: dict[str, Any] = {"sample_weight": sample.weights}
    if sample.groups is not None:
        extras["groups"] = sample.groups
    if isinstance(counts := getattr(arguments, "clusters", None), range):
        choice = fj.choose_clusters(
            estimator, X, y, counts, criterion=arguments.criterion, **extras
        )
        estimator = choice.estimator
    level = {} if arguments.level is None else {"level": arguments.level}
    if level and arguments.bootstrap is None:
        raise ValueError("--level needs --bootstrap")
    if arguments.bootstrap is not None:  # before the fit, so that a bad count is refused at once
        uncertainty = fj.bootstrap(
            estimator, X, y, arguments.bootstrap, random_state=arguments.seed, **level, **extras
        )
    return estimator if choice else estimator.fit(X, y, **extras), choice, uncertainty


def _plot(result: Any, sample: Sample, path: str) -> None:
    from fuzzyjax.plot import overview

    figure = overview(result, sample.X, sample.y)
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())
