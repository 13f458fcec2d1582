"""Fit the package's docstrings, which are written to be read in `help()`, to autodoc."""

import inspect
import re
import sys
from typing import Any

from sphinx.application import Sphinx

import fuzzyjax as fj

PART_BASES = fj.prototypes.Prototype, fj.partitions.Partition, fj.solvers.Solver, fj.families.Family

FORMULA = re.compile(r"(\A\S.*|\n\S.*)\n\n(?=    )")  # an indented block after a paragraph
BOLD = re.compile(r"\*\*[^*\s][^*\n]*\*\*")
PLURAL = re.compile(r"`[^`]+`(\w)?")


def _as_rst(app: Sphinx, kind: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Keep the layout of formulas, and avoid the markup that reStructuredText cannot nest."""
    text = FORMULA.sub(r"\1\n\n.. code-block:: text\n\n", "\n".join(lines))
    text = BOLD.sub(lambda bold: bold[0].replace("`", ""), text)
    text = PLURAL.sub(lambda code: f"{code[0][:-1]}\\ {code[1]}" if code[1] else code[0], text)
    lines[:] = text.split("\n")


def _skip(app: Sphinx, kind: str, name: str, obj: Any, skip: bool, options: Any) -> bool:
    """Leave out fields, other libraries' methods, and the methods of built-in parts."""
    page = app.env.current_document
    owner = getattr(sys.modules.get(page.autodoc_module), page.autodoc_class or "", object)
    if kind == "class" and issubclass(owner, PART_BASES) and owner not in PART_BASES:
        return True
    function = obj.fget if isinstance(obj, property) else obj
    home = getattr(function, "__module__", None) or ""
    if skip or not home.startswith("fuzzyjax") or not callable(function):
        return True
    is_described = inspect.isclass(function) or function.__doc__
    return not (is_described or home.startswith("fuzzyjax.estimators"))


def setup(app: Sphinx) -> dict[str, bool]:
    """Run before napoleon, which reads the sections."""
    app.connect("autodoc-process-docstring", _as_rst, priority=400)
    app.connect("autodoc-skip-member", _skip, priority=400)
    return {"parallel_read_safe": True}
