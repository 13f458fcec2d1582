"""The expressions within a formula, such as `log(x + 1)` or `I(x^2)`.

They are read as R reads them, and computed by walking their syntax tree, which can reach nothing
but the functions of `transforms`. Any other expression is Python code: formulaic runs it, and a
model that holds one cannot be saved.
"""

import ast
import functools
import operator
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fuzzyjax.reading import transforms
from fuzzyjax.reading.coding import Factor
from fuzzyjax.reading.transforms import LEARNING, PLAIN, State, numbers, texts

NAME = re.compile(r"`[^`]+`|(?:\w+::)?\.?[^\W\d][\w.]*")
NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
TOKEN = re.compile(
    rf"""{NAME.pattern}|{NUMBER.pattern}|"[^"]*"|'[^']*'|%[\w/*]*%|[<>=!]=|\*\*|//|\S"""
)
COLUMN = "``"  # around the name of a column that stands alone; no expression begins so
PACKAGE = re.compile(r"^(np\.|numpy\.|(base|stats|splines)::)")
SPACED = {"+", "-", "*", "<", ">", "<=", ">=", "==", "!=", "&", "|", "%in%", "%%", "%/%"}
WHAT_IS_OFFERED = (
    "a formula knows the columns of X, the functions that the manual lists, such as "
    "relevel(kind, 'baseline'), and NumPy as np"
)

# Python's words bind as loosely as R's symbols do, so that `x > 1 & z < 2` means the same.
IN_PYTHON = {"^": "**", "&": "and", "|": "or", "!": "not", "%in%": "in", "%%": "%", "%/%": "//"}
CONSTANTS = {
    **dict.fromkeys(("TRUE", "True", "T"), True),
    **dict.fromkeys(("FALSE", "False", "F"), False),
    **dict.fromkeys(("pi", "np.pi"), np.pi),
    **dict.fromkeys(("Inf", "np.inf"), np.inf),
}
OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Name, ast.List, ast.Tuple, ast.Load, ast.In)


def tokenize(text: str) -> list[str]:
    """The names, numbers, quoted strings and symbols of `text`."""
    return TOKEN.findall(text)


def spell(tokens: Sequence[str]) -> str:
    """One spelling for an expression, however it was spaced. A lone name is a quoted column."""
    if len(tokens) == 1 and NAME.fullmatch(tokens[0]):
        return quoted(tokens[0].strip("`"))
    text = ""
    for token in tokens:
        follows_operand = bool(re.search(r"""[\w.`"')\]]$""", text))
        if token in SPACED and follows_operand:
            text += f" {token} "
        elif follows_operand and re.match(r"""[\w`"']""", token):
            text += f" {token}"
        else:
            text += ", " if token == "," else token
    return text


def quoted(column: str) -> str:
    """The expression that stands for a column, whatever its name."""
    return COLUMN + column + COLUMN


def column_of(text: str) -> str | None:
    """The column, if the expression is nothing else."""
    return text.removeprefix(COLUMN).removesuffix(COLUMN) if text.startswith(COLUMN) else None


def columns_in(text: str, names: Collection[str]) -> tuple[str, ...]:
    """The columns that an expression needs, of a table with these `names`."""
    if (column := column_of(text)) is not None:
        return (column,)
    if (tree := parse(text)) is None:
        words = (token.strip("`") for token in tokenize(text) if NAME.fullmatch(token))
        found = (word if word in names else word.split(".")[0] for word in words)
        return tuple(dict.fromkeys(word for word in found if word in names))
    functions = [call.func for call in _calls(tree)]
    used = (n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in functions)
    return tuple(dict.fromkeys(name for name in used if name in names or name not in CONSTANTS))


def minuend(text: str, subtrahend: str) -> str | None:
    """The column `n`, if the expression is `n - s` and the `subtrahend` is the column `s`."""
    match parse(text):
        case ast.BinOp(left=ast.Name(id=whole), op=ast.Sub(), right=ast.Name(id=part)):
            return quoted(whole) if quoted(part) == subtrahend else None
    return None


def is_code(text: str) -> bool:
    """Whether an expression goes beyond the closed set of operators and functions."""
    return column_of(text) is None and parse(text) is None


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr | None:
    """The syntax tree of an expression, if all of it is in the closed set."""
    # R's names may hold dots or be Python's keywords, so each is parsed under an alias.
    tokens = tokenize(text)
    aliases = {token: f"_{k}" for k, token in enumerate(tokens) if NAME.fullmatch(token)}
    names = {alias: token.strip("`") for token, alias in aliases.items()}
    source = " ".join(aliases.get(token) or IN_PYTHON.get(token, token) for token in tokens)
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names.get(node.arg, node.arg).replace(".", "_")
    return tree if "#" not in tokens and all(map(_is_closed, ast.walk(tree))) else None


def _is_closed(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return PACKAGE.sub("", name) in PLAIN | LEARNING
        case ast.Compare(ops=[ast.In()], left=left):  # R binds %in% tighter than arithmetic
            return isinstance(left, ast.Name | ast.Call)
        case ast.BinOp(left=ast.BinOp(op=ast.Mult() | ast.Div()), op=ast.Mod() | ast.FloorDiv()):
            return False  # and %% tighter than a product
        case ast.Compare(ops=[_]) | ast.Constant(value=int() | float() | str()):
            return True
        case ast.keyword(arg=name):
            return name is not None
    return isinstance(node, NODES) or type(node) in OPERATORS


def empty_states(text: str) -> list[State]:
    """Room for what the functions of an expression learn from the training rows."""
    if column_of(text) is not None:
        return []
    return [{}] if is_code(text) else [{} for _ in _calls(parse(text))]


def compute(text: str, columns: dict[str, Any], states: list[State]) -> Any:
    """The value of an expression of the closed set, which fills `states` if they are empty."""
    if (column := column_of(text)) is not None:
        return columns[column]
    if (tree := parse(text)) is None:
        raise ValueError("it is Python code, which a loaded model never runs")
    return _value(tree, columns, dict(zip(_calls(tree), states, strict=True)))


def _calls(tree: Any) -> list[ast.Call]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Call)]


def _value(node: ast.expr, columns: dict[str, Any], states: dict[ast.Call, State]) -> Any:
    def value(child: ast.expr) -> Any:
        return _value(child, columns, states)

    match node:
        case ast.Constant(value=constant):
            return constant
        case ast.Name(id=name):
            return columns[name] if name in columns else CONSTANTS[name]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return list(map(value, items))
        case ast.UnaryOp(op=symbol, operand=operand):
            return OPERATORS[type(symbol)](numbers(value(operand)))
        case ast.BinOp(left=left, op=symbol, right=right):
            return _combine(symbol, value(left), value(right))
        case ast.BoolOp(op=symbol, values=operands):
            return functools.reduce(functools.partial(_combine, symbol), map(value, operands))
        case ast.Compare(left=left, ops=[symbol], comparators=[right]):
            return _compare(symbol, value(left), value(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            name, options = PACKAGE.sub("", name), {str(k.arg): value(k.value) for k in keywords}
            if name in PLAIN:
                return PLAIN[name](*map(value, arguments), **options)
            return LEARNING[name](states[node], *map(value, arguments), **options)
    raise AssertionError(node)


def _combine(symbol: ast.AST, left: Any, right: Any) -> np.ndarray:
    left, right = numbers(left), numbers(right)
    if {left.ndim, right.ndim} == {1, 2}:  # NumPy would pair the rows of one with the columns
        raise ValueError("a basis of several columns can only be multiplied by `:`")
    return OPERATORS[type(symbol)](left, right)


def _compare(symbol: ast.cmpop, left: Any, right: Any) -> np.ndarray:
    if isinstance(symbol, ast.In):
        return np.isin(texts(left), [texts(item) for item in np.atleast_1d(right).tolist()])
    if isinstance(symbol, ast.Eq | ast.NotEq) and Factor in (type(left), type(right)):
        return OPERATORS[type(symbol)](texts(left), texts(right))
    return _combine(symbol, left, right)


def run_code(text: str, columns: dict[str, Any], states: list[State]) -> Any:
    """The value of Python code, which sees the columns as pandas Series, and NumPy as `np`."""
    import pandas
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    # Python would read `^` as a bitwise operator, and `a.b` as an attribute.
    tokens = (
        f"`{token}`" if "." in token and token in columns else token for token in tokenize(text)
    )
    source = " ".join("**" if token == "^" else token for token in tokens)
    names = {name: TRANSFORMS[name] for name in ("np", "center", "scale")}
    for name, values in columns.items():
        names[name] = pandas.Series(values.labels if isinstance(values, Factor) else values)
    try:
        result = stateful_eval(source, PLAIN | names, None, states[0], None)
    except (NameError, SyntaxError) as error:
        raise ValueError(f"{error.args[0]}; {WHAT_IS_OFFERED}") from None
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, Factor):
        return result
    array = np.asarray(result)
    return transforms.factor(array) if array.dtype.kind in "OU" else array
