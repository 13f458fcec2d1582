"""A formula of a flag, read against a table's columns."""

import re
from collections.abc import Collection
from typing import NamedTuple

from fuzzyjax.io.messages import shown
from fuzzyjax.io.table import Table
from fuzzyjax.reading.expressions import CONSTANTS, NUMBER, column_of, columns_in, tokenize
from fuzzyjax.reading.formula import Formula, code_in, read_formula

# A string or a number, which stays; or a name that is neither a function's nor an argument's.
_WORD = re.compile(
    rf""""[^"]*"|'[^']*'|%\w*%|{NUMBER.pattern}"""
    r"|(?P<name>`[^`]+`|[^\W\d][\w.]*+)(?P<call>\s*(?:\(|::|=(?!=)))?"
)


class Written(NamedTuple):
    """A formula for the estimator, and the columns that its parts need."""

    text: str
    inputs: list[str]
    offsets: list[str]
    response: list[str]
    group: str | None


def read(table: Table, text: str, reserved: Collection[str]) -> Written:
    """Read a formula, whose `.` leaves out the `reserved` columns."""
    text = _WORD.sub(lambda word: _as_in_table(table, word), text)
    formula = read_formula(text, table.columns, reserved)
    if code := code_in(text):
        raise ValueError(
            f"the formula's {shown(code[0])} is not among the functions and operators that the "
            "manual lists, and the command runs no Python code"
        )

    def needs(*expressions: str) -> list[str]:
        names = (name for each in expressions for name in columns_in(each, table.columns))
        return list(map(table.find, dict.fromkeys(names)))

    # The estimator is given only the columns in use, so it could not work out . or - itself.
    if {".", "-"}.intersection(tokenize(text)):
        text = _written_out(formula)
    inputs = needs(*(expression for term in formula.terms for expression in term))
    group = formula.group and table.find(formula.group)
    return Written(text, inputs, needs(*formula.offsets), needs(*formula.response), group)


def _as_in_table(table: Table, word: re.Match[str]) -> str:
    """As in every flag, a column is found whatever the case and the spaces of its name."""
    name = (word["name"] or "").strip("`")
    if word["call"] or name in CONSTANTS or not name or name not in table:
        return word[0]
    return word[0] if table.find(name) == name else _spelt(table.find(name))


def _written_out(formula: Formula) -> str:
    def source(expression: str) -> str:
        return _spelt(name) if (name := column_of(expression)) else expression

    response = ", ".join(map(source, formula.response))
    terms = [":".join(map(source, term)) for term in formula.terms]
    terms += [f"offset({source(offset)})" for offset in formula.offsets]
    left = f"cbind({response})" if len(formula.response) > 1 else response
    right = " + ".join(terms or ["1"]) + " - 1" * (not formula.intercept)
    return f"{left} ~ {right}".strip() + (f" | {_spelt(formula.group)}" if formula.group else "")


def _spelt(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
