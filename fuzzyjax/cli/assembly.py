"""From flags to an estimator."""

from argparse import Namespace
from typing import Any

import fuzzyjax as fj
from fuzzyjax.cli.columns import Columns, parse_all, terms
from fuzzyjax.io.messages import shown
from fuzzyjax.io.table import Table
from fuzzyjax.partitions import Entropy, Fuzzy, Graded, Hard, Mixture, Noise, Partition, Trimmed

COUNTS = ("clusters", "components", "starts")  # the estimators' arguments begin with n_
OPTIONS = (
    *("degree", "intercept", "common_variance", "standardize", "robust_scale", "tol", "max_iter"),
    *("breakdown", "cutoff", "max_nodes", "enter", "remove", "min_tolerance", "direction"),
)


def assemble(arguments: Namespace, table: Table, columns: Columns) -> Any:
    """The estimator that the command and its flags describe."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    if isinstance(flags.get("clusters"), range):
        del flags["clusters"]
    elif "criterion" in flags:
        raise ValueError("--criterion needs a range to choose from, such as --clusters 1:6")
    match arguments.command:
        case "clusterwise":
            kind = fj.RegressionMixture if arguments.mixture else fj.ClusterwiseRegression
            estimator = kind(partition=_rule(flags), **_roles(flags, table, columns))
        case "cmeans":
            estimator = fj.FuzzyCMeans(partition=_rule(flags))
        case "varieties":
            estimator = fj.FuzzyCVarieties(
                partition=_rule(flags), variable_partition=_variable_rule(flags)
            )
        case "regress":
            estimator = _regression(arguments.method)
        case "stepwise":
            estimator = fj.StepwiseRegression(_regression(arguments.method))
    if "mixture" in flags and columns.y and columns.y.is_fuzzy:
        raise ValueError("--mixture needs a crisp response: leave it out, or give --y one column")
    if "profile" in flags and flags.get("method") == "diamond":
        raise ValueError("--profile does not apply to --method diamond, which is triangular")
    return estimator.set_params(**_parameters(estimator, flags))


def _parameters(estimator: Any, flags: dict[str, Any]) -> dict[str, Any]:
    """Each option under its name in the estimator, or in the one that it wraps."""
    known = {name.removeprefix("estimator__"): name for name in estimator.get_params()}
    parameters = {"random_state": flags["seed"]} if "random_state" in known else {}
    for flag in (flag for flag in (*COUNTS, *OPTIONS) if flag in flags):
        if (name := known.get("n_" * (flag in COUNTS) + flag)) is None:
            context = f"to --method {flags['method']}" if "method" in flags else "without --mixture"
            raise ValueError(f"--{flag.replace('_', '-')} does not apply {context}")
        parameters[name] = flags[flag]
    return parameters


def _regression(method: str) -> Any:
    if method in ("lms", "lts"):
        return fj.RobustLRRegression(method)
    return fj.DiamondRegression() if method == "diamond" else fj.LRRegression()


def _rule(flags: dict[str, Any]) -> Partition:
    rule: Partition = Fuzzy(flags.get("m", 2.0))
    if "hard" in flags:
        rule = Hard()
    elif "mixture" in flags:
        rule = Mixture()
    elif "temperature" in flags:
        rule = Entropy(flags["temperature"])
    if "trim" in flags:
        return Trimmed(rule, flags["trim"])
    return Noise(rule, _unless_bare(flags["noise"])) if "noise" in flags else rule


def _variable_rule(flags: dict[str, Any]) -> Partition | None:
    if "select_variables" not in flags:
        return None
    return Graded(Entropy(_unless_bare(flags["select_variables"])))


def _unless_bare(value: Any) -> float | None:
    """A flag without its number leaves the number to the fit."""
    return None if value is True else value


def _roles(flags: dict[str, Any], table: Table, columns: Columns) -> dict[str, Any]:
    inputs = {variable.name: variable for variable in columns.x}
    common = [variable.name for variable in parse_all(table, flags.get("common"))]
    for name in common:
        if name not in inputs:
            raise ValueError(f"--common {shown(name)} is not among the inputs")
    roles: dict[str, Any] = {"common": terms(inputs[name] for name in common)}
    if "gate" in flags:
        roles |= {"gate": terms(columns.gate or columns.x), "inputs": terms(columns.x)}
    return roles
