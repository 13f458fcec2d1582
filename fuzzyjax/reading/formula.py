"""A formula such as `y ~ a * log(x) + offset(t) | group`, taken apart as R would.

formulaic expands the operators. It sees an alias in place of each column and each call, so it never
meets an expression, and what it would read otherwise than R does is refused first.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from fuzzyjax.reading.coding import shown, suggestion
from fuzzyjax.reading.expressions import (
    NAME,
    NUMBER,
    column_of,
    columns_in,
    is_code,
    quoted,
    spell,
    tokenize,
)

MAX_PRODUCTS = 100_000  # that `(a + b + ...)^k` may try; formulaic takes seconds for so many
OPENERS, CLOSERS = ("(", "[", "{"), (")", "]", "}")
SYMBOLS = ("+", "-", "*", "/", ":", "^", "(", ")", ".")
SYNONYMS = {"**": "^", "%in%": ":"}

Product: TypeAlias = tuple[str, ...]  # the expressions that a term multiplies


class Formula(NamedTuple):
    """The expressions of a formula, by their roles. The terms are in R's order."""

    response: tuple[str, ...]
    terms: tuple[Product, ...]
    intercept: bool
    offsets: tuple[str, ...]
    group: str | None


def is_formula(option: Any) -> bool:
    """Whether `gate` or `common` is a formula, and not the name of a column."""
    return isinstance(option, str) and option.lstrip().startswith("~")


def read_formula(text: str, names: Sequence[str], reserved: Collection[str] = ()) -> Formula:
    """Parse a formula over the columns `names`, of which `.` leaves out the `reserved` ones."""
    try:
        left, right = _sides(text)
        right, *after_bar = _split(right, "|")
        response, pieces, group = _response(left), list(_pieces(right)), _group(after_bar)
        offsets = [piece for piece in pieces if piece.startswith("offset(")]
        inner_offsets = tuple(spell(tokenize(offset)[2:-1]) for offset in offsets)
        others = [*response, *inner_offsets, *([quoted(group)] if group else [])]
        taken = {*reserved, *(name for other in others for name in columns_in(other, names))}
        terms = _expand(pieces, [quoted(name) for name in names if name not in taken])
        if sorted(term for term in terms if set(term) & set(offsets)) != sorted(zip(offsets)):
            raise ValueError("an offset() can only be added, once, as a term of its own")
        for term in terms:
            if set(term) & set(response):
                raise ValueError("the response is among its own inputs")
        for column in filter(None, map(column_of, pieces)):  # also those that `-` has taken out
            if column not in names:
                raise ValueError(f"X has no column {shown(column)}; {suggestion(column, names)}")
    except ValueError as error:
        raise ValueError(f"in the formula {shown(text)}: {error}") from None
    products = tuple(term for term in terms if term and term[0] not in offsets)
    return Formula(response, products, () in terms, inner_offsets, group)


def code_in(text: str) -> list[str]:
    """The expressions of a formula that are Python code. This runs none of them."""
    left, right = _sides(text)
    calls = [piece for piece in _pieces(_split(right, "|")[0]) if piece.endswith(")")]
    inner = (spell(tokenize(c)[2:-1]) if c.startswith("offset(") else c for c in calls if c != ")")
    return [expression for expression in (*_response(left), *inner) if is_code(expression)]


def _sides(text: str) -> list[list[str]]:
    if not isinstance(text, str):
        raise TypeError(f"a formula is a string, such as 'y ~ x', got {text!r}")
    sides = _split(tokenize(text), "~")
    if len(sides) != 2:
        raise ValueError("it needs one ~, as in 'y ~ x', or in '~ x' if y is passed apart")
    return sides


def _depths(tokens: Sequence[str]) -> list[int]:
    """The number of brackets that are open after each token."""
    depths = list(itertools.accumulate((t in OPENERS) - (t in CLOSERS) for t in tokens))
    if depths and (depths[-1] != 0 or min(depths) < 0):
        raise ValueError("its brackets do not match")
    return depths


def _split(tokens: Sequence[str], separator: str) -> list[list[str]]:
    """Cut at each separator that is outside all brackets."""
    parts: list[list[str]] = [[]]
    for token, depth in zip(tokens, _depths(tokens), strict=True):
        if token == separator and depth == 0:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _response(tokens: list[str]) -> tuple[str, ...]:
    """As in R, the left side is arithmetic, and only `cbind` makes several responses."""
    if tokens[:2] == ["cbind", "("] and _depths(tokens).index(0, 1) == len(tokens) - 1:
        return tuple(map(spell, _split(tokens[2:-1], ",")))
    return (spell(tokens),) if tokens else ()


def _group(after_bar: list[list[str]]) -> str | None:
    match after_bar:
        case []:
            return None
        case [[name]] | [["factor" | "as.factor" | "C", "(", name, ")"]] if NAME.fullmatch(name):
            return name.strip("`")
    raise ValueError("| must be followed by one column, whose rows share a cluster")


def _pieces(tokens: list[str]) -> Iterator[str]:
    """The right side as symbols, numbers and whole expressions."""
    depths, start = _depths(tokens), 0
    while start < len(tokens):
        token, end = tokens[start], start
        if token == "{":  # formulaic's way to write I()
            end = depths.index(depths[start] - 1, start)
            yield spell(["I", "(", *tokens[start + 1 : end], ")"])
        elif NAME.fullmatch(token):
            if tokens[start + 1 : start + 2] == ["("]:
                end = depths.index(depths[start], start + 1)
            yield spell(tokens[start : end + 1])
        else:
            yield token
        start = end + 1


def _is_expression(piece: str) -> bool:
    return column_of(piece) is not None or bool(NAME.match(piece))


def _expand(pieces: list[str], free_columns: list[str]) -> list[Product]:
    """The terms, of which the intercept is the empty product."""
    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    _refuse_other_readings(pieces)
    if "." in pieces and not free_columns:
        raise ValueError("no column is left for the .")
    added = [piece for column in free_columns for piece in ("+", column)]
    dot = ["(", *added[1:], ")"]
    pieces = [part for piece in pieces for part in (dot if piece == "." else [piece])]
    pieces = [SYNONYMS.get(piece, piece) for piece in pieces]
    expressions = list(dict.fromkeys(filter(_is_expression, pieces)))
    for symbol, power in itertools.pairwise(pieces):
        if symbol == "^" and len(expressions) ** min(int(power), 64) > MAX_PRODUCTS:
            raise ValueError(f"^{power} makes too many terms")
    aliases = {expression: f"v{k}" for k, expression in enumerate(expressions)}
    try:
        terms: Any = Algebra(" ".join(aliases.get(piece, piece) for piece in pieces))
    except FormulaicError:
        raise ValueError("an operator or a term is missing") from None
    # R orders the parts of an interaction by their first appearance in the formula.
    used = [{factor.expr for factor in term.factors} for term in terms]
    return [tuple(e for e in expressions if aliases[e] in factors) for factors in used]


def _refuse_other_readings(pieces: list[str]) -> None:
    """Let through only what formulaic and R read alike."""
    if not pieces:
        raise ValueError("it has no terms; write ~ 1 for the intercept alone")
    padded = ["+", *(SYNONYMS[piece] if piece == "**" else piece for piece in pieces), "+"]
    for k, depth in enumerate(_depths(pieces)):
        before, piece, after = padded[k : k + 3]
        if piece == "^":
            if _is_expression(before):
                raise ValueError("^ crosses terms, as in (a + b)^2; for a power write I(x^2)")
            if not (after.isdecimal() and int(after) > 0):
                raise ValueError("^ needs a whole number, as in (a + b)^2")
        elif "|" in pieces:
            raise ValueError(
                "(1 | group) is not offered: end the formula with | group, so that a group's rows "
                "share a cluster, and set random_intercept=True"
            )
        elif NUMBER.fullmatch(piece):
            is_intercept = piece in ("0", "1") and depth == 0 and {before, after} <= {"+", "-"}
            if not (is_intercept or before == "^"):
                raise ValueError(f"{piece} is not a term; put arithmetic inside I()")
        elif piece == "%in%":
            if after in ("(", "."):
                raise ValueError("%in% must be followed by one column; write / or :")
        elif piece == "-" and before in ("-", "(", "*", "/", ":"):
            raise ValueError("an operator or a term is missing")
        elif not (piece in SYMBOLS or _is_expression(piece)):
            raise ValueError(f"{shown(piece)} has no meaning here; put arithmetic inside I()")
