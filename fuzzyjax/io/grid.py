"""The cells of a file before anything is known about its header."""

from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from fuzzyjax.io.cells import SPACES, nameless


@dataclass(frozen=True)
class Origin:
    """Where a table came from.

    Attributes:
        name: The file, as messages call it.
        separator: What divides the cells of a text file; None for other formats.
    """

    name: str
    separator: str | None = None

    def at(self, line: int) -> str:
        """Name a line of a text file, or a row of another format."""
        return f"{self.name}, {'line' if self.separator else 'row'} {line}"


@dataclass(frozen=True)
class Grid:
    """Rows of cells.

    Attributes:
        origin: Where they came from.
        cells: The cells, with short rows padded by nulls.
        lines: The line on which each row starts, from 1.
        widths: The number of cells in each row before padding.
        quoted: Whether the file puts text in quotes.
    """

    origin: Origin
    cells: pl.DataFrame
    lines: pl.Series
    widths: pl.Series
    quoted: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | pl.Series) -> Self:
        return replace(
            self, cells=self.cells[rows, :], lines=self.lines[rows], widths=self.widths[rows]
        )

    def without_empty_rows(self) -> Self:
        """Leave out the rows that hold nothing but spaces."""
        empty = pl.int_range(len(self), eager=True)
        for column in self.cells:  # Each column need only be checked in the rows still empty.
            empty = empty.filter(~is_filled(column.gather(empty)))
        if empty.is_empty():
            return self
        return self[pl.repeat(True, len(self), eager=True).scatter(empty, False).arg_true()]


def is_filled(cells: pl.Series) -> pl.Series:
    """Tell which cells hold more than spaces."""
    return nameless(cells).str.strip_chars(SPACES).fill_null("") != ""
