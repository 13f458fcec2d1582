"""The design matrix of a table with factors or a formula: learnt once, and applied to any rows."""

import copy
import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fuzzyjax._utils.checks import name_rows
from fuzzyjax.reading import expressions
from fuzzyjax.reading.coding import Factor, check_text, dummy_names, require_levels, shown
from fuzzyjax.reading.expressions import column_of, columns_in
from fuzzyjax.reading.formula import Product, is_formula
from fuzzyjax.reading.frames import Frame, Values, positions
from fuzzyjax.reading.roles import Roles
from fuzzyjax.reading.transforms import State, factor

MAX_TERM_COLUMNS = 2000  # with more, a fit's statistics would not fit in memory
BOOLEAN_LEVELS = ("False", "True")


@dataclass(frozen=True)
class Variable:
    """A column or an expression of columns, and what it learnt from the training rows.

    Attributes:
        text: The expression.
        columns: Those that it needs.
        states: What its functions learnt, such as the knots of a spline.
        levels: Those of a factor, with the baseline first.
        n_basis: The number of columns of a polynomial or a spline.
        is_boolean: It is one column of 0 and 1, unless a term needs both levels.
    """

    text: str
    columns: tuple[str, ...]
    states: list[State]
    levels: tuple[str, ...] = ()
    n_basis: int | None = None
    is_boolean: bool = False

    compute = staticmethod(expressions.compute)

    @classmethod
    def learn(cls, text: str, frame: Frame) -> "Variable":
        """From the rows in which it has all that it needs."""
        columns, states = columns_in(text, frame.names), expressions.empty_states(text)
        variable = (_CodeVariable if expressions.is_code(text) else cls)(text, columns, states)
        if not len(rows := frame.take(~frame.is_incomplete(columns))):
            raise ValueError(f"X, column {shown(variable.label)}, has nothing but missing values")
        values = variable._computed(rows, states)
        if isinstance(variable, _CodeVariable):
            variable.require_row_by_row(rows, values)
        if isinstance(values, Factor):
            return dataclasses.replace(variable, levels=values.levels)
        n_basis = values.shape[1] if values.ndim == 2 else None
        return dataclasses.replace(variable, n_basis=n_basis, is_boolean=values.dtype == bool)

    @property
    def label(self) -> str:
        """Its name in results and messages."""
        column = column_of(self.text)
        return self.text if column is None else column

    @property
    def is_factor(self) -> bool:
        """Whether it sorts the rows into levels, as a boolean does too."""
        return bool(self.levels) or self.is_boolean

    def values(self, frame: Frame) -> Values:
        """Its values in rows that are complete; a factor has the levels of the training rows."""
        values = self._computed(frame, copy.deepcopy(self.states))
        if self.levels:
            place = f"X, column {shown(self.label)}"
            return factor(values).recoded(
                self.levels, lambda row: f"{place}, {name_rows(frame.rows[[row]])}"
            )
        if isinstance(values, Factor):
            raise ValueError(f"X, column {shown(self.label)}, holds text, but held numbers in fit")
        return values.astype(np.float64, copy=False)

    def names(self, all_levels: bool) -> list[str]:
        """The names of its columns, with or without one for a factor's baseline."""
        if self.levels:
            return dummy_names(self.label, self.levels if all_levels else self.levels[1:])
        if self.is_boolean and all_levels:
            return dummy_names(self.label, BOOLEAN_LEVELS)
        if self.n_basis is None:
            return [self.label]
        return [f"{self.label}[{k + 1}]" for k in range(self.n_basis)]

    def matrix(self, frame: Frame, all_levels: bool = False) -> np.ndarray:
        """A column for each of `names`, with NaN in the rows that lack something."""
        matrix = np.full((len(frame), len(self.names(all_levels))), np.nan)
        is_complete = ~frame.is_incomplete(self.columns)
        if is_complete.any():
            values = self.values(frame.take(is_complete))
            if isinstance(values, Factor):
                values = values.dummies(self.levels if all_levels else self.levels[1:])
            elif self.is_boolean and all_levels:
                values = np.column_stack([1 - values, values])
            matrix[is_complete] = values.reshape(len(values), -1)
        return matrix

    def _computed(self, frame: Frame, states: list[State]) -> Values:
        columns = {name: frame.values(name) for name in self.columns}
        try:
            with np.errstate(all="ignore"):
                values = self.compute(self.text, columns, states)
        except Exception as error:  # Python code can raise anything
            raise ValueError(f"cannot compute {shown(self.label)}: {error}") from error
        if not isinstance(values, Factor):
            values = np.asarray(values)
            if values.shape[:1] != (len(frame),) or values.ndim > 2 or not self.columns:
                raise ValueError(f"{shown(self.label)} does not give a value for each row")
            is_finite = np.isfinite(values).reshape(len(frame), -1).all(axis=1)
            frame.refuse(~is_finite, f"X has NaN or infinity in {shown(self.label)}")
        return values


class _CodeVariable(Variable):
    """An expression that is run as Python. No saved file can name this class."""

    compute = staticmethod(expressions.run_code)

    def require_row_by_row(self, frame: Frame, values: Values) -> None:
        """Code such as `x - x.mean()` would mean something else in every other table."""
        some = np.arange(len(frame) // 2, -1, -1)
        again = self._computed(frame.take(some), copy.deepcopy(self.states))
        if isinstance(values, Factor):
            is_same = np.array_equal(factor(again).labels, values.labels[some])
        else:
            is_same = np.allclose(again, values[some], rtol=1e-9, atol=0)  # type: ignore[arg-type]
        if not is_same:
            raise ValueError(
                f"{shown(self.label)} depends on the other rows, so new rows could not be coded as "
                "these are: compute it beforehand, or use center(), scale() or mean()"
            )


class Part(NamedTuple):
    """A variable within a term, and whether a factor's baseline gets a column there too."""

    text: str
    all_levels: bool


Term = tuple[Part, ...]


@dataclass(frozen=True)
class Design:
    """How a table becomes numbers. The matrix has the inputs' columns, then the gate's others."""

    roles: Roles
    variables: dict[str, Variable]

    @classmethod
    def learn(cls, roles: Roles, frame: Frame) -> Self:
        """Learn the levels of the factors, the knots of the splines and the like."""
        design = cls(roles, {text: Variable.learn(text, frame) for text in roles.expressions})
        for text in dict.fromkeys(itertools.chain(*roles.inputs, *roles.gate)):
            variable, column = design.variables[text], column_of(text)
            place = f"X, column {shown(variable.label)}"
            if variable.levels and column and frame.is_text(column):
                check_text(variable.levels, len(frame), place)
            elif variable.levels:
                require_levels(variable.levels, place, MAX_TERM_COLUMNS)
        for term in design._terms:
            if (width := math.prod(map(len, design._names_by_part(term)))) > MAX_TERM_COLUMNS:
                raise ValueError(
                    f"the term {shown(design._label(term))} makes {width:,} columns, above the "
                    f"limit of {MAX_TERM_COLUMNS:,}"
                )
        for name, count in Counter(design.names[: design.n_inputs]).items():
            if count > 1:
                raise ValueError(f"the input {shown(name)} is given {count} times")
        return design

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the matrix's columns."""
        return tuple(name for term in self._terms for name in self._names(term))

    @property
    def n_inputs(self) -> int:
        """The number of the matrix's first columns that are inputs."""
        return sum(map(len, self.input_terms.values()))

    @property
    def input_terms(self) -> dict[str, tuple[int, ...]]:
        """The columns of each term of the inputs, by its label."""
        places = self._places()
        return {self._label(term): places[term] for term in self._input_terms}

    @property
    def factor_terms(self) -> list[str]:
        """The labels of the inputs' terms that are made of factors and booleans alone."""
        return [
            self._label(term)
            for term in self._input_terms
            if all(self.variables[part.text].is_factor for part in term)
        ]

    @property
    def response_names(self) -> tuple[str, ...]:
        """The labels of the formula's responses."""
        return tuple(self.variables[text].label for text in self.roles.response)

    @property
    def gate_columns(self) -> tuple[int, ...]:
        """The columns of the gate."""
        places = self._places()
        return tuple(j for term in self._gate_terms for j in places[term])

    def common_columns(self, listed: Any) -> tuple[int, ...]:
        """The columns of the terms in `roles.common`, and of those `listed` by name or position."""
        by_product = dict(zip(self.roles.inputs, self.input_terms.values(), strict=True))
        found = [j for product in self.roles.common for j in by_product[product]]
        listed = () if is_formula(listed) else listed
        for entry in [listed] if isinstance(listed, str | int | np.integer) else listed:
            found += self._columns_named(entry)
        return tuple(dict.fromkeys(found))

    def needs(self, texts: Iterable[str | None]) -> list[str]:
        """The table's columns behind some expressions."""
        columns = (name for text in texts if text for name in self.variables[text].columns)
        return list(dict.fromkeys(columns))

    def matrix(self, frame: Frame) -> np.ndarray:
        """`(n, len(names))`, with NaN where a value is missing."""
        parts = dict.fromkeys(itertools.chain(*self._terms))
        blocks = {part: self.variables[part.text].matrix(frame, part.all_levels) for part in parts}
        matrix = np.empty((len(frame), len(self.names)))
        for term, places in self._places().items():
            product = blocks[term[0]]
            for part in term[1:]:  # as in R, the first part varies fastest
                product = (blocks[part][:, :, None] * product[:, None, :]).reshape(len(frame), -1)
            matrix[:, places[0] : places[-1] + 1] = product
        return matrix

    def vector(self, text: str, frame: Frame, role: str) -> np.ndarray:
        """An expression that must be one number for each row."""
        variable = self.variables[text]
        if variable.levels or variable.n_basis is not None:
            raise ValueError(f"the {role} {shown(variable.label)} must be one column of numbers")
        return variable.matrix(frame)[:, 0]

    def response(self, frame: Frame) -> np.ndarray:
        """`(n,)`, or `(n, t)` for `cbind`. Of two labels, the second counts as 1."""
        table = np.hstack([self.variables[text].matrix(frame) for text in self.roles.response])
        return table[:, 0] if table.shape[1] == 1 else table

    def offset(self, frame: Frame) -> np.ndarray | None:
        """The sum of the offsets and of the logarithm of the exposure, if there are any."""
        parts = [self.vector(text, frame, "offset") for text in self.roles.offsets]
        if self.roles.exposure is not None:
            exposure = self.vector(self.roles.exposure, frame, "exposure")
            name = shown(self.variables[self.roles.exposure].label)
            frame.refuse(exposure <= 0, f"an exposure must be positive: column {name}")
            parts.append(np.log(exposure))
        return np.sum(parts, axis=0) if parts else None

    @property
    def _input_terms(self) -> list[Term]:
        return self._with_contrasts(self.roles.inputs, self.roles.intercept)

    @property
    def _gate_terms(self) -> list[Term]:
        return self._with_contrasts(self.roles.gate, has_intercept=True)

    @property
    def _terms(self) -> list[Term]:
        return list(dict.fromkeys(self._input_terms + self._gate_terms))

    def _with_contrasts(self, products: Sequence[Product], has_intercept: bool) -> list[Term]:
        """R's rule: a factor loses its baseline where an earlier term holds the rest of its term.

        Without an intercept, the first factor keeps its baseline, and so stands in for it.
        """
        terms, has_constant = [], has_intercept
        for k, product in enumerate(products):
            parts = []
            for text in product:
                is_factor, rest = self.variables[text].is_factor, set(product) - {text}
                is_spanned = not rest or any(rest <= set(earlier) for earlier in products[:k])
                parts.append(Part(text, is_factor and not (is_spanned and has_constant)))
                has_constant = has_constant or is_factor
            terms.append(tuple(parts))
        return terms

    def _places(self) -> dict[Term, tuple[int, ...]]:
        counter = itertools.count()
        return {term: tuple(next(counter) for _ in self._names(term)) for term in self._terms}

    def _label(self, term: Term) -> str:
        return ":".join(self.variables[part.text].label for part in term)

    def _names_by_part(self, term: Term) -> list[list[str]]:
        return [self.variables[part.text].names(part.all_levels) for part in term]

    def _names(self, term: Term) -> list[str]:
        combinations = itertools.product(*reversed(self._names_by_part(term)))
        return [":".join(reversed(names)) for names in combinations]

    def _columns_named(self, entry: Any) -> list[int]:
        """Those of a term, of all terms of one column of the table, or one column of the matrix."""
        terms = self.input_terms
        if not isinstance(entry, str):
            return list(terms[list(terms)[positions([entry], list(terms), "common")[0]]])
        if entry in terms:
            return list(terms[entry])
        found: list[int] = []
        for product, (label, places) in zip(self.roles.inputs, terms.items(), strict=True):
            if _parts_of(label) == _parts_of(entry) or self.needs(product) == [entry]:
                found += places
        return found or positions(entry, self.names[: self.n_inputs], "common")


def _parts_of(label: str) -> set[str]:
    return set(label.replace(" ", "").split(":"))
