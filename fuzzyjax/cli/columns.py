"""What the columns of a table are to a model, and the arrays that they make."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fuzzyjax.cli.console import say
from fuzzyjax.cli.variables import SPREADS, Variable, refuse_rows
from fuzzyjax.estimators.inputs import named
from fuzzyjax.fuzzy_array import PROFILES, FuzzyArray
from fuzzyjax.io.coding import Coding
from fuzzyjax.io.messages import listed, shown
from fuzzyjax.io.table import Table


class Sample(NamedTuple):
    """The arguments of an estimator's `fit`."""

    X: Any
    y: Any
    weights: np.ndarray | None
    groups: np.ndarray | None


@dataclass(frozen=True)
class Columns:
    """The columns in use. A saved model keeps them, to read other tables in the same way.

    Attributes:
        x: The inputs.
        gate: The columns of a gate, which may be inputs too.
        profile: For both sides of a fuzzy `y` or for each, an area or the column that holds it.
    """

    x: tuple[Variable, ...]
    y: Variable | None = None
    gate: tuple[Variable, ...] = ()
    profile: tuple[float | str, ...] = ()
    weights: str | None = None
    groups: str | None = None

    @classmethod
    def choose(cls, table: Table, arguments: Namespace) -> Self:
        """Find the columns that the flags name, and by default the inputs."""
        flags = vars(arguments)
        y = Variable.parse(table, flags["y"]) if "y" in flags else None
        if flags.get("profile") is not None and not (y and y.is_fuzzy):
            raise ValueError("--profile needs a fuzzy response, such as --y center:spread")
        weights, groups = (
            None if flags.get(flag) is None else table.find(flags[flag])
            for flag in ("weights", "groups")
        )
        x, gate = parse_all(table, arguments.x), parse_all(table, flags.get("gate"))
        chosen = cls(x, y, gate, _profile(table, flags.get("profile")), weights, groups)
        if x and arguments.exclude:
            raise ValueError("--exclude applies to the default inputs: leave it out, or --x")
        if not x:
            chosen = replace(chosen, x=_default_inputs(table, chosen.used, arguments))
        for variable in chosen.variables:
            if y and variable.name in (y.name, *y.columns):
                raise ValueError(f"{shown(variable.name)} is both the response and an input")
            if variable.is_fuzzy and not y:
                raise ValueError(f"{arguments.command} needs crisp columns, not {variable}")
        return chosen

    def coded(self, table: Table, categorical: list[str] | None) -> Self:
        """Learn which inputs are text, and their levels."""
        crisp = [variable.name for variable in self.variables if not variable.is_fuzzy]
        forced = [str(variable) for variable in parse_all(table, categorical)]
        if strays := [name for name in forced if name not in crisp]:
            raise ValueError(f"--categorical {listed(strays)} is not among the crisp inputs")
        levels = Coding.learn(table, crisp, categorical=forced).levels
        x, gate = (
            tuple(replace(v, levels=levels.get(str(v), ())) for v in variables)
            for variables in (self.x, self.gate)
        )
        coded = replace(self, x=x, gate=gate)
        for term, count in Counter(terms(coded.variables)).items():
            if count > 1:
                raise ValueError(f"the input {shown(term)} is given {count} times")
        return coded

    @property
    def variables(self) -> tuple[Variable, ...]:
        """What makes up `X`."""
        return *self.x, *(variable for variable in self.gate if variable not in self.x)

    @property
    def used(self) -> list[str]:
        """The names of all columns in use."""
        variables = (*self.variables, self.y) if self.y else self.variables
        others = *self.profile, self.weights, self.groups
        return [
            *(column for variable in variables for column in variable.columns),
            *(name for name in others if isinstance(name, str)),
        ]

    def roles(self) -> dict[str, list[str]]:
        """The words for each flag that has any."""
        words: dict[str, Any] = {"y": [self.y], "x": self.x, "gate": self.gate}
        words |= {"weights": [self.weights], "groups": [self.groups]}
        return {flag: list(map(str, given)) for flag, given in words.items() if any(given)}

    def sample(self, table: Table, allow_missing: bool) -> Sample:
        """The arrays; the inputs carry their names."""
        names = terms(self.variables)
        if any(variable.is_fuzzy for variable in self.variables):
            parts = zip(*(variable.parts(table) for variable in self.variables), strict=True)
            X = FuzzyArray(*map(np.hstack, parts), columns=names)
        else:
            X = named(np.hstack([v.centers(table, allow_missing) for v in self.variables]), names)
        weights = None
        if self.weights is not None:
            weights = table.numbers(self.weights)
            refuse_rows(table, self.weights, weights < 0, "a weight is negative")
        groups = None if self.groups is None else table.levels(self.groups)[1]
        return Sample(X, self._response(table), weights, groups)

    def to_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return asdict(self)

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """The inverse of `to_dict`."""

        def variable(fields: Any) -> Variable:
            return Variable(tuple(fields["columns"]), fields["separator"], tuple(fields["levels"]))

        try:
            x, gate = (tuple(map(variable, data[role])) for role in ("x", "gate"))
            y = data["y"] and variable(data["y"])
            return cls(x, y, gate, tuple(data["profile"]), data["weights"], data["groups"])
        except (LookupError, TypeError):
            raise ValueError("the model's record of its columns is damaged") from None

    def _response(self, table: Table) -> Any:
        if self.y is None:
            return None
        center, left, right = (part[:, 0] for part in self.y.parts(table))
        if not self.y.is_fuzzy:
            return center
        sides = [_areas(table, side) for side in self.profile or [PROFILES["triangular"]]]
        return FuzzyArray(center, left, right, profile=(sides[0], sides[-1]))


def parse_all(table: Table, words: list[str] | None) -> tuple[Variable, ...]:
    """The variables of a flag. Commas part them too, unless a column's name has one."""
    if not any("," in column for column in table.columns):
        words = [part for word in words or () for part in word.strip(",").split(",")]
    return tuple(Variable.parse(table, word) for word in words or ())


def terms(variables: Iterable[Variable]) -> list[str]:
    """The names that the estimator knows these variables by."""
    return [term for variable in variables for term in variable.terms]


def describe(table: Table, columns: Columns) -> None:
    """Say which columns and how many rows are in use."""
    dropped = f" ({table.dropped:,} incomplete left out)" * bool(table.dropped)
    roles = (f"{flag}: {', '.join(words)}" for flag, words in columns.roles().items())
    say("; ".join([f"{len(table):,} row{'s' * (len(table) != 1)}{dropped}", *roles]))


def _default_inputs(table: Table, taken: list[str], arguments: Namespace) -> tuple[Variable, ...]:
    excluded, forced = (
        {column for variable in parse_all(table, words) for column in variable.columns}
        for words in (arguments.exclude, arguments.categorical)
    )
    free = [column for column in table.columns if column not in excluded.union(taken)]
    filled = (column for column in free if table.n_missing(column) < len(table))
    inputs = [column for column in filled if column in forced or table.is_numeric(column)]
    if not inputs:
        raise ValueError(f"{table.name} has no numeric column left for an input: give --x")
    if text := [column for column in free if column not in inputs]:
        say(f"left out, since they hold text or nothing: {listed(text)}")
    return tuple(Variable((column,)) for column in inputs)


def _profile(table: Table, word: str | None) -> tuple[float | str, ...]:
    def side(word: str) -> float | str:
        with suppress(ValueError):
            return _area(word) or table.find(word)
        raise ValueError(
            f"--profile needs {', '.join(PROFILES)}, a positive area or a column, not {shown(word)}"
        )

    if word is None:
        return ()
    return tuple(map(side, [word] if word in table.columns else word.split(SPREADS, 1)))


def _area(word: str) -> float:
    """The area of a profile that is given by name or as a number, or 0 if it is neither."""
    with suppress(ValueError):
        area = PROFILES.get(word.lower()) or float(word)
        return area if 0 < area < np.inf else 0
    return 0


def _areas(table: Table, side: float | str) -> Any:
    if not isinstance(side, str):
        return side
    if table.is_numeric(side):
        areas = table.numbers(side)
    else:
        levels, codes = table.levels(side)
        areas = np.array([_area(level) for level in levels])[codes]
    refuse_rows(table, side, areas <= 0, f"a profile is {', '.join(PROFILES)} or a positive area")
    return areas
