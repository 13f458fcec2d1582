"""A table that was read, and the conversion of its columns to arrays."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyjax.io.cells import is_mostly_numbers, nameless, parse_numbers, tidy, with_ascii_digits
from fuzzyjax.io.decimals import SAMPLE_ROWS, decimal_mark, proven_mark
from fuzzyjax.io.grid import Origin
from fuzzyjax.io.layout import ROW_NAMES
from fuzzyjax.io.messages import listed, option, shown, suggestion, warn


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    r"""Named columns whose rows know their place in the file. Made by `read_table`.

    A column is converted and checked only when it is asked for, so a flaw in an unused
    column does no harm.

    Attributes:
        dropped: The number of rows that `drop_missing` has left out.

    Examples:
        >>> from io import StringIO
        >>> from fuzzyjax.io import read_table
        >>> table = read_table(StringIO("id,x,y\na,1,2\nb,NA,3\nc,4,5\n"))
        >>> complete = table.drop_missing(["x", "y"])
        >>> complete.numbers(["x", "y"]).tolist()
        [[1.0, 2.0], [4.0, 5.0]]
        >>> complete.labels("id").tolist(), complete.lines.tolist(), complete.dropped
        (['a', 'c'], [2, 4], 1)
    """

    _cells: pl.DataFrame
    _lines: pl.Series
    _origin: Origin
    _decimal: str | None
    _missing_values: tuple[str, ...]
    dropped: int = 0

    def __len__(self) -> int:
        return self._cells.height

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows from {self.name}: {listed(self.columns)}>"

    @property
    def name(self) -> str:
        """The file, as messages call it."""
        return self._origin.name

    @property
    def columns(self) -> tuple[str, ...]:
        """The column names. An unnamed first column holds row names and is not among them."""
        return tuple(name for name in self._cells.columns if name != ROW_NAMES)

    @property
    def lines(self) -> NDArray[np.int64]:
        """The line of the file, or the row of the sheet, on which each row starts, from 1."""
        return self._lines.to_numpy().astype(np.int64)

    def find(self, name: str) -> str:
        """Return the table's spelling of a name, ignoring case, spaces and underscores."""
        if name != ROW_NAMES and name in self._cells:
            return name
        matches = [column for column in self.columns if folded(column) == folded(name)]
        if len(matches) == 1:
            return matches[0]
        advice = f"it could be {listed(matches)}" if matches else suggestion(name, self.columns)
        raise ValueError(f"{self.name} has no column {shown(name)}; {advice}")

    def where(self, row: int, column: str) -> str:
        """Name the file, line and column of a cell, for a message; `row` counts from 0."""
        return f"{self._origin.at(self._lines[int(row)])}, column {shown(self.find(column))}"

    def is_numeric(self, column: str) -> bool:
        """Tell whether most cells, or most distinct values, are meant as numbers."""
        cells = nameless(self._cells[self.find(column)])
        if cells.dtype == pl.String and cells.cast(pl.Float64, strict=False).count() == len(self):
            return True
        return cells.dtype.is_numeric() or is_mostly_numbers(self._text(column))

    def n_missing(self, column: str) -> int:
        """Count the missing cells of a column."""
        return self._text(column).null_count()

    def drop_missing(self, columns: str | Sequence[str]) -> Self:
        """Return the rows that are complete in these columns, counting the rest in `dropped`."""
        names = [columns] if isinstance(columns, str) else columns
        keep = pl.repeat(True, len(self), eager=True)
        for name in names:
            keep &= self._text(name).is_not_null()
        if not keep.any():
            raise ValueError(f"{self.name}: no row is complete in the columns {listed(names)}")
        cells, lines = self._cells.filter(keep), self._lines.filter(keep)
        dropped = self.dropped + len(self) - len(lines)
        return replace(self, _cells=cells, _lines=lines, dropped=dropped)

    def numbers(
        self, columns: str | Sequence[str], *, allow_missing: bool = False
    ) -> NDArray[np.float64]:
        """Return a vector for one name, or a matrix with a column for each name of a list.

        Words and infinities are errors. So are missing cells, unless `allow_missing` makes
        them NaN.
        """
        if isinstance(columns, str):
            return self._numbers(columns, allow_missing).to_numpy(writable=True)
        matrix = np.empty((len(self), len(columns)))
        for index, column in enumerate(columns):
            matrix[:, index] = self._numbers(column, allow_missing).to_numpy()
        return matrix

    def labels(self, column: str) -> NDArray[np.str_]:
        """Return a column of group ids as text. A missing cell is an error."""
        levels, codes = self.levels(column)
        return np.array(levels)[codes]

    def levels(
        self, column: str, *, allow_missing: bool = False
    ) -> tuple[list[str], NDArray[np.int64]]:
        """Return the sorted distinct labels, and each row's index into them (-1 if missing)."""
        text = self._text(column)
        if text.str.ends_with(".0").any():
            text = text.str.replace(r"^(-?\d+)\.0$", "$1")  # 7.0 is group 7.
        if not allow_missing:
            self._refuse_missing(text, column)
        levels = text.drop_nulls().unique().sort()
        keys = levels.str.normalize("NFKC").str.to_lowercase().str.strip_suffix(".")
        if not (repeated := keys.filter(keys.is_duplicated())).is_empty():
            alike = listed(levels.filter(keys == repeated[0]).to_list())
            warn(f"{self.name}, column {shown(column)}: {alike} look alike but count as different")
        codes = text.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
        return levels.to_list(), codes.to_numpy(writable=True)

    def _text(self, column: str) -> pl.Series:
        """Return tidy cells, with null for the missing ones."""
        cells = nameless(self._cells[self.find(column)])
        try:
            text = tidy(cells.cast(pl.String))
        except pl.exceptions.PolarsError:
            raise ValueError(
                f"{self.name}, column {shown(column)}: {cells.dtype} is neither numbers nor text"
            ) from None
        missing = text.is_in(["", *self._missing_values])
        if self._has_missing_codes:  # -999 is also written -999.0.
            missing |= text.str.replace(r"[.,]0+$", "").is_in(self._missing_values)
        return text.set(missing.fill_null(False), None) if missing.any() else text

    @property
    def _has_missing_codes(self) -> bool:
        return any(mark[-1:].isdigit() for mark in self._missing_values)

    def _numbers(self, column: str, allow_missing: bool) -> pl.Series:
        cells = nameless(self._cells[self.find(column)])
        if cells.dtype.is_numeric():
            if self._has_missing_codes:
                cells = cells.set(self._text(column).is_null(), None)
            present = numbers = cells.cast(pl.Float64).fill_nan(None)
        else:
            present = with_ascii_digits(self._text(column))
            mark = self._decimal or decimal_mark(
                present,
                self._origin.separator,
                lambda: self._marks,
                partial(self.where, column=column),
            )
            numbers = parse_numbers(present, mark)

        flawed = (present.is_not_null() & ~numbers.is_finite().fill_null(False)).arg_true()
        if not flawed.is_empty():
            row = flawed[0]
            cell = str(cells[row]).strip()
            problem = "is not a number" if numbers[row] is None else "is not finite"
            if re.fullmatch(r"-?\d*[.,]\d+", cell):
                problem += f" with the decimal mark in use; correct it, or set {option('decimal')}"
            elif numbers[row] is None and flawed.to_list() == [0] and len(self) > 1:
                problem += f"; correct or delete the line, or set {option('header_line')} to it"
            raise ValueError(f"{self.where(row, column)}: {shown(cell)} {problem}")
        if not allow_missing:
            self._refuse_missing(present, column)
        return numbers

    @cached_property
    def _marks(self) -> set[str]:
        """Return the decimal marks that the first rows of the numeric columns prove."""
        top = self._cells.head(SAMPLE_ROWS)
        texts = (tidy(nameless(cells)) for cells in top if cells.dtype == pl.String)
        marks = (proven_mark(with_ascii_digits(text)) for text in texts if is_mostly_numbers(text))
        return {mark for mark in marks if mark}

    def _refuse_missing(self, cells: pl.Series, column: str) -> None:
        if count := cells.null_count():
            raise ValueError(
                f"{self.where(cells.is_null().arg_true()[0], column)}: missing value ({count} in "
                "this column); fill it in, or drop incomplete rows with drop_missing "
                "(--drop-missing)"
            )


def folded(name: str) -> str:
    """Reduce a column name to what tells it from others."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())
