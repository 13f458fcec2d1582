"""The commands and their flags. One that is left out is `None`: the estimator has the default."""

import os
from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Sequence
from typing import Any, NoReturn

from fuzzyjax import __version__
from fuzzyjax.cli.console import say

NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
OUTPUT: dict[str, Any] = {"type": os.path.expanduser, "metavar": "FILE"}
FAMILIES = ("normal", "student", "poisson", "negative_binomial", "binomial", "gamma")
FUZZY_NUMBERS = """\
A fuzzy number in --y or --x is two or three columns:
  spreads   CENTER:SPREAD   CENTER:LEFT:RIGHT
  bounds    LOWER..UPPER    LOWER..CENTER..UPPER"""


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working once a later release had a similar flag.
        super().__init__(allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        say(f"error: {message} (see {self.prog} --help)")
        raise SystemExit(2)


def parse(words: Sequence[str] | None) -> Namespace:
    """The arguments of a command, or `SystemExit`."""
    top = parser()
    arguments = top.parse_args(words)
    if "y" in arguments and arguments.y is None and arguments.formula is None:
        top.prog += f" {arguments.command}"
        top.error("the following arguments are required: --y, or --formula")
    return arguments


def parser() -> ArgumentParser:
    """The parser of all commands."""
    top = _Parser(
        prog="fuzzyjax",
        description="Clusterwise and fuzzy regression, mixtures, c-means and c-varieties.",
        epilog="Try: fuzzyjax clusterwise example:tone --y tuned",
    )
    top.add_argument("--version", action="version", version=f"fuzzyjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    regressions = _clusterwise, _takagi_sugeno, _regress, _stepwise
    for add_flags in (*regressions, _cmeans, _varieties, _predict):
        name, purpose = add_flags.__name__[1:].replace("_", "-"), add_flags.__doc__
        usage = f"%(prog)s {'MODEL ' * (name == 'predict')}FILE [flags]"  # lists would take FILE
        command = commands.add_parser(name, help=purpose, description=purpose, usage=usage)
        add_flags(command)
        _reading(command)
    return top


def _clusterwise(command: ArgumentParser) -> None:
    """Fit several regressions at once, and find the rows of each."""
    _fitting(command, has_response=True)
    add = command.add_argument_group("regressions").add_argument
    add("--degree", type=int, metavar="N", help="the highest power of each input (1)")
    add("--no-intercept", action="store_false", dest="intercept", default=None, help="fix it at 0")
    add("--common", **NAMES, help="inputs whose coefficients all clusters share, or '~ TERMS'")
    add("--common-variance", **SWITCH, help="one variance for all clusters of a mixture")
    gate = "what predicts the cluster: columns, or '~ TERMS' (the inputs)"
    add("--gate", nargs="*", metavar="COLUMN", help=gate)
    _clustering(command, default=2, mixture="a mixture of regressions, fitted by EM")

    add = command.add_argument_group("mixtures (each implies --mixture)").add_argument
    add("--family", type=_with_underscores, choices=FAMILIES, help="of the response (normal)")
    add("--link", metavar="NAME", help="such as log, identity, logit or probit (the family's own)")
    add("--df", type=float, nargs="?", const=True, help="student: degrees of freedom; bare, fitted")
    add("--offset", metavar="COLUMN", help="is added to every line")
    add("--exposure", metavar="COLUMN", help="the time or size of a count")
    add("--trials", metavar="COLUMN", help="binomial: the number of trials")
    add("--zero-inflated", **SWITCH, help="counts: one more component, which gives only zeros")
    add("--random-intercept", **SWITCH, help="an intercept for each group")
    add("--penalty", choices=("lasso", "elastic-net", "ridge"), help="shrink the coefficients")
    add("--strength", type=float, metavar="S", help="of the penalty; required with it")
    add("--l1-ratio", type=float, metavar="R", help="elastic-net: the lasso's share (0.5)")
    _predictive(add)


def _takagi_sugeno(command: ArgumentParser) -> None:
    """Learn rules that each hold in a region of the inputs, and predict by blending them."""
    _fitting(command, has_response=True)
    add = command.add_argument_group("rules").add_argument
    add("--degree", type=int, metavar="N", help="the highest power of each input (1)")
    add("--premises", **NAMES, help="inputs that say where a rule holds (those with 3+ values)")
    add("--diagonal", **SWITCH, help="regions whose axes are parallel to the columns'")
    _clustering(command, default=3, mixture="the cluster-weighted model, fitted by EM")


def _regress(command: ArgumentParser) -> None:
    """Fit one regression to fuzzy or crisp numbers."""
    _fitting(command, has_response=True)
    add = command.add_argument_group("regression").add_argument
    methods = ("ls", "lms", "lts", "absolute", "diamond", "tanaka", "lee-tanaka")
    meanings = (
        "least squares (the default); the robust lms or lts; least absolute deviations; Diamond's "
        "model; or the possibilistic tanaka or lee-tanaka"
    )
    add("--method", choices=methods, default="ls", help=meanings)
    add("--breakdown", type=float, metavar="SHARE", help="lms, lts: outliers to withstand (0.5)")
    add("--cutoff", type=float, metavar="SCALES", help="lms, lts: where outliers begin (2.5)")
    add("--starts", type=int, metavar="N", help="lms, lts: the number of subsets")
    add("--h", type=float, help="tanaka, lee-tanaka: the membership that the fit must hold (0)")
    add("--center-weight", type=float, metavar="W", help="lee-tanaka: of the centers' errors (1)")
    _single_regression(add)


def _stepwise(command: ArgumentParser) -> None:
    """Choose the inputs of a fuzzy regression."""
    _fitting(command, has_response=True)
    add = command.add_argument_group("selection").add_argument
    methods = "Diamond's model (the default) or least squares"
    add("--method", choices=("diamond", "ls"), default="diamond", help=methods)
    add("--enter", type=float, metavar="GAIN", help="the gain that lets a column in (0.01)")
    add("--remove", type=float, metavar="COST", help="the cost below which one leaves (0.005)")
    add("--min-tolerance", type=float, metavar="T", help="the tolerance needed to enter (0.1)")
    add("--direction", choices=("both", "forward"), help="forward removes nothing (both)")
    add("--criterion", choices=("index", "f-test", "bic"), help="what decides a step (index)")
    add("--alpha", type=float, metavar="P", help="the level of the F-test (0.05)")
    _single_regression(add)


def _cmeans(command: ArgumentParser) -> None:
    """Cluster the rows about points, with or without a shape."""
    _fitting(command, has_response=False)
    add = command.add_argument_group("centers").add_argument
    metrics = "euclidean", "manhattan", "gustafson-kessel", "gath-geva"
    add("--metric", choices=metrics, help="the last two learn each cluster's shape (euclidean)")
    add("--medoids", **SWITCH, help="each center is one of the rows")
    add("--diagonal", **SWITCH, help="--mixture: columns are independent within a cluster")
    _clustering(command, default=3, mixture="a mixture of normal distributions, fitted by EM")


def _varieties(command: ArgumentParser) -> None:
    """Cluster the rows about lines or planes, and select their variables."""
    _fitting(command, has_response=False)
    add = command.add_argument_group("varieties").add_argument
    add("--components", type=int, metavar="N", help="the dimension of each variety (1)")
    selection = "grade the variables of each cluster, at this temperature (automatic)"
    add("--select-variables", type=float, nargs="?", const=True, metavar="T", help=selection)
    add("--robust-scale", type=float, metavar="SIZE", help="ignore cells with larger residuals")
    _clustering(command, default=2)


def _predict(command: ArgumentParser) -> None:
    """Apply a saved model to the rows of a file."""
    command.add_argument(
        "model", type=os.path.expanduser, metavar="MODEL", help="a file from --save"
    )
    command.add_argument("--out", **OUTPUT, default="-", help=".csv, .tsv or .parquet (stdout)")
    _predictive(command.add_argument_group("mixtures of regressions").add_argument)


def _fitting(command: ArgumentParser, has_response: bool) -> None:
    add = command.add_argument_group("columns").add_argument
    if has_response:
        command.epilog = FUZZY_NUMBERS
        add("--y", metavar="COLUMN", help="the response; required, unless the formula has it")
        add("--formula", help="as in R, such as 'y ~ log(x) + kind | group', in place of --x")
        add("--profile", help="of a fuzzy response: a name, an area, a column, or LEFT:RIGHT")
    add("--x", **NAMES, help="the inputs (all numeric columns that have no other use)")
    add("--exclude", **NAMES, help="columns to leave out of the default inputs")
    add("--categorical", **NAMES, help="inputs whose numbers are labels")
    add("--weights", metavar="COLUMN", help="how many times each row counts")
    add("--weight-type", choices=("counts", "sampling"), help="sampling is a survey's (counts)")
    if not has_response:
        add(
            "--reference", metavar="COLUMN", help="labels for --criterion adjusted_rand, fuzzy_rand"
        )
        add("--standardize", **SWITCH, help="measure each column in standard deviations")

    add = command.add_argument_group("results").add_argument
    add("--json", **SWITCH, help="print JSON in place of tables")
    add("--out", **OUTPUT, help="write the rows with their results: .csv, .tsv, .parquet or -")
    add("--save", **OUTPUT, help="save the model for `fuzzyjax predict`")
    add("--plot", **OUTPUT, help="draw the fit: .png, .svg or .pdf")
    add("--bootstrap", type=int, metavar="N", help="standard errors from N resamples")
    add("--level", type=float, metavar="P", help="the coverage of their intervals (0.95)")
    add("--seed", type=int, default=0, metavar="N", help="of the starts and the resamples (0)")
    add("--dtype", choices=("float64", "float32"), help="float32 suits accelerators (float64)")


def _clustering(command: ArgumentParser, default: int, mixture: str | None = None) -> None:
    group = command.add_argument_group("clusters")
    add = group.add_argument
    add("--clusters", type=_counts, metavar="N", help=f"a number ({default}), or a range like 1:6")
    add("--criterion", metavar="NAME", help="what chooses from the range, such as bic or xie_beni")
    add("--groups", metavar="COLUMN", help="ids of the rows that share a membership")
    add("--known-labels", metavar="COLUMN", help="the cluster of some rows; empty for the others")
    add("--starts", type=int, metavar="N", help="the number of starts (32)")
    add("--max-iter", type=int, metavar="N", help="the most steps for each start (1000)")
    add("--tol", type=float, help="the relative change at which to stop (1e-8)")

    add = group.add_mutually_exclusive_group().add_argument
    add("--m", type=float, help="fuzzy memberships with this exponent (2)")
    add("--hard", **SWITCH, help="memberships of 0 or 1")
    add("--temperature", type=float, metavar="T", help="memberships by the entropy rule")
    polynomial = "the polynomial fuzzifier, which gives exact zeros (0.5)"
    add("--polynomial", type=float, nargs="?", const=True, metavar="BETA", help=polynomial)
    typical = "typicalities that need not sum to one, with this exponent (2)"
    add("--possibilistic", type=float, nargs="?", const=True, metavar="M", help=typical)
    both = "memberships and typicalities; up to four numbers: a, b, m and eta (1 1 2 2)"
    add("--possibilistic-fuzzy", type=float, nargs="*", metavar="NUMBER", help=both)
    if mixture:
        add("--mixture", **SWITCH, help=mixture)

    add = group.add_mutually_exclusive_group().add_argument
    add("--trim", type=float, metavar="FRACTION", help="leave out the rows that fit worst")
    noise = "add a noise cluster, at this error (automatic)"
    add("--noise", type=float, nargs="?", const=True, metavar="ERROR", help=noise)


def _predictive(add: Any) -> None:
    interval = "add to the rows an interval that holds a response with this probability (0.95)"
    add("--interval", type=float, nargs="?", const=0.95, metavar="P", help=interval)
    add("--quantiles", type=float, nargs="+", metavar="P", help="add these of the response")


def _single_regression(add: Any) -> None:
    kinds = "asymmetric", "symmetric", "crisp"
    add("--intercept", choices=kinds, help="diamond: the kind of intercept (asymmetric)")
    add("--max-nodes", type=int, metavar="N", help="diamond: the limit of the search (20000)")
    add("--band", **SWITCH, help="add to the rows the confidence band of --bootstrap")


def _reading(command: ArgumentParser) -> None:
    source = "a CSV, TSV, Excel or Parquet table, - for stdin, or example:NAME"
    command.add_argument("file", **OUTPUT, help=source)
    add = command.add_argument_group("reading (detected by default)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--separator", metavar="MARK", help="a character, tab or space")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--sheet", metavar="NAME", help="a name, or a number from 1")
    add("--header-line", type=int, metavar="N", help="from 1; 0 if there is no header")
    add("--first-line", type=int, metavar="N", help="the line on which the data begin")
    add("--last-line", type=int, metavar="N", help="the line on which they end")
    lines: dict[str, Any] = NAMES | {"type": int, "metavar": "N", "default": []}
    add("--skip-lines", **lines, help="other lines to leave out")
    add("--quote", choices=("double", "single", "none"), help="what encloses a cell")
    add("--row-names", action=BooleanOptionalAction, help="whether the first column names the rows")
    add("--keep-totals", action="store_true", help="take rows of totals or means for data")
    marks: dict[str, Any] = NAMES | {"metavar": "MARK", "default": []}
    add("--missing", **marks, help="more marks of a missing cell, such as -999")
    add("--not-missing", **marks, help="marks that are ordinary text here, such as NA")
    add("--drop-missing", **SWITCH, help="leave out rows with a missing cell in a column in use")


def _with_underscores(text: str) -> str:
    return text.lower().replace("-", "_")


def _counts(text: str) -> int | range:
    first, colon, last = text.partition(":")
    if not (first.isdecimal() and (not colon or (last.isdecimal() and int(first) <= int(last)))):
        raise ArgumentTypeError(f"expected a number or a range such as 1:6, got {text!r}")
    return range(int(first), int(last) + 1) if colon else int(first)
