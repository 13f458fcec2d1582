"""The public interface, pinned. `python -m tests.test_surface` rewrites the pin."""

import argparse
import inspect
import subprocess
import sys
from dataclasses import fields as fields_of
from dataclasses import is_dataclass
from pathlib import Path

import fuzzyjax as fj
from fuzzyjax.cli.arguments import parser

PIN = Path(__file__).with_name("surface.txt")
PART_BASES = fj.prototypes.Prototype, fj.partitions.Partition, fj.solvers.Solver, fj.families.Family
# Users read these, and never construct them.
RESULTS = (
    fj.ClusterChoice,
    fj.Covariance,
    fj.Fit,
    fj.Fits,
    fj.LikelihoodRatioTest,
    fj.Rows,
    fj.Summary,
    fj.Uncertainty,
    fj.WaldTest,
    fj.io.Table,
)
# The other members of these classes serve the engine, and the reference leaves them out.
PUBLIC = {
    fj.Data: {
        "x",
        "y",
        "weights",
        "groups",
        "group_weights",
        "covariates",
        "n_rows",
        "dtype",
        "offset",
        "trials",
        "known_labels",
    },
    fj.Stream: {"n_rows", "columns", "from_arrays"},
    fj.Rows: {"sum", "total_weight", "sample", "in_memory", "example"},
    fj.Fit: {*fj.Fit.__dataclass_fields__, "n_failed"} - {"has_chance_cluster", "is_cut_short"},
    fj.Objective: {
        *fj.Objective.__dataclass_fields__,
        *("loss", "joint_loss", "errors", "memberships", "predict", "init"),
    },
    fj.Params: {"clusters", "partition"},
    fj.families.Family: {
        *("link", "links", "nuisance", "is_discrete", "is_positive", "has_trials"),
        *("log_density", "distribution", "check"),
    },
    fj.penalties.ElasticNet: {"strength", "l1_ratio"},
    fj.penalties.Lasso: {"strength"},
    fj.partitions.Chain: {"logits", "transitions"},
}
# These only shut off an option of the base class.
SHUT_OFF = {"fuzzyjax.RegressionMixture.distance", "fuzzyjax.prototypes.MixedLinear.distance"}


def signature(function):
    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty and callable(default):
            default = default.__name__
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(p) for p in parameters if p.name not in ("self", "cls")]))


def members(path, cls):
    """The constructor, the fields and the methods. A part's hooks stand once, with their base."""
    base = next((base for base in PART_BASES if issubclass(cls, base) and cls is not base), None)
    inherited = {name for parent in cls.__mro__ if is_ours(parent) for name in vars(parent)}
    fields = {field.name for field in fields_of(cls)} if is_dataclass(cls) else set()
    is_estimator = hasattr(cls, "get_params")
    public = fields if base else PUBLIC.get(cls, (inherited - fields) if is_estimator else None)
    for name in inherited | fields if public is None else public:
        if not name.startswith("_") and not name.endswith("_request"):
            value = getattr(cls, name, None)
            is_method = inspect.isroutine(value) and name not in fields
            yield f"{path}.{name}{signature(value) if is_method else ''}"
    if issubclass(cls, Warning):
        yield f"{path} is a {cls.__base__.__name__}"
    elif cls not in (*PART_BASES, *RESULTS):
        yield path + signature(cls.__init__ if is_dataclass(cls) else cls)


def is_ours(cls):
    return cls.__module__.startswith("fuzzyjax")


def results():
    """The fitted attributes, as the saved models have them."""
    for file in sorted(Path(__file__).parent.glob("*/saved/v*/*.fjx")):
        model = fj.load(file)
        names = (name for name in vars(model) if name.endswith("_") and name[0] != "_")
        yield from (f"fuzzyjax.{type(model).__name__}.{name}" for name in names)


def names(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from names(value)
        elif inspect.isclass(value):
            yield from members(path, value)
        else:
            yield path + (signature(value) if callable(value) else "")


def flags(command, prefix):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(inner, f"{prefix} {name}")
        else:
            shown = " ".join(action.option_strings) or action.dest.upper()
            choices = f" {sorted(action.choices)}" if action.choices else ""
            yield f"{prefix} {shown} nargs={action.nargs}{choices}"


def surface():
    found = {*names(fj), *names(fj.plot), *results(), *flags(parser(), "$ fuzzyjax")}
    return sorted(found - SHUT_OFF)


def test_the_surface_is_the_pinned_one():
    assert surface() == PIN.read_text(encoding="utf-8").splitlines()


def test_everything_listed_loads_without_the_extras():
    script = "import sys; sys.modules.update(matplotlib=None, pandas=None); from fuzzyjax import *"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_engine_loads_nothing_that_it_does_not_need():
    script = (
        "import sys, fuzzyjax as fj; fj.solve, fj.solvers, fj.datasets, fj.analysis; "
        "print({'sklearn', 'jaxopt', 'optax', 'pandas', 'polars', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


if __name__ == "__main__":
    PIN.write_text("\n".join(surface()) + "\n", encoding="utf-8")
