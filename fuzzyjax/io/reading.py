"""The one entry for every table, whatever its format."""

import io
import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import IO

import polars as pl

from fuzzyjax.io.cells import MISSING_VALUES, tidy_name
from fuzzyjax.io.decoding import decode
from fuzzyjax.io.delimited import split_text
from fuzzyjax.io.grid import Origin
from fuzzyjax.io.layout import ROW_NAMES, extract_table, name_columns
from fuzzyjax.io.messages import first_line, option
from fuzzyjax.io.table import Table

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_PARQUET = b"PAR1\x15"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Source,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
    missing_values: Collection[str] = MISSING_VALUES,
) -> Table:
    r"""Read a CSV, TSV, Excel or Parquet table; the content tells which.

    Every option is detected if it is left out. An assumption gives a `TableWarning`, and an
    ambiguity an error that names the option that settles it.

    Args:
        source: A path, an open file, or "-" for standard input.
        encoding: The encoding of a text file, such as "cp1251".
        separator: The character between cells, or "tab" or "space".
        decimal: The decimal mark, "." or ",".
        sheet: The name of a workbook's sheet, or its number from 1.
        header_line: The line or sheet row with the column names, from 1. With 0 there is no
            header, and the columns are `column1`, `column2` and so on.
        missing_values: The texts that, like an empty cell, mean a missing value.

    Raises:
        ValueError: If the content is not a table, or is ambiguous.
        OSError: If the file cannot be read.

    Examples:
        >>> from io import StringIO
        >>> table = read_table(StringIO("Town;Rent\nBonn;1.250,50\nUlm;980\n"))
        >>> table.columns
        ('Town', 'Rent')
        >>> table.numbers("rent").tolist()
        [1250.5, 980.0]
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} must be '.' or ',', not {decimal!r}")
    if header_line is not None and not 0 <= header_line < 2**32:
        raise ValueError(f"{option('header_line')} must be a line number or 0, not {header_line}")

    name, data = _read_source(source)
    if isinstance(data, str):
        data, encoding = data.encode(), "utf-8"
    if data.startswith(_WORKBOOKS):
        from fuzzyjax.io.workbook import read_sheet  # Only workbooks wait for fastexcel.

        grid = read_sheet(data, name, sheet, decimal)
    elif sheet is not None:
        raise ValueError(f"{name} is not a workbook, so {option('sheet')} does not apply")
    elif data.startswith(_PARQUET) or data[:4] == data[-4:] == b"PAR1":
        cells = _read_parquet(data, name)
        rows = pl.int_range(1, cells.height + 1, eager=True)
        return Table(cells, rows, Origin(name), decimal, tuple(missing_values))
    else:
        grid = split_text(decode(data, encoding, name), name, separator, header_line or 1)
    grid = extract_table(grid, header_line)
    return Table(grid.cells, grid.lines, grid.origin, decimal, tuple(missing_values))


def _read_source(source: Source) -> tuple[str, bytes | str]:
    if source == "-":
        return "standard input", getattr(sys.stdin, "buffer", sys.stdin).read()
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), Path(source).expanduser().read_bytes()
    return str(getattr(source, "name", "the table")), source.read()


def _read_parquet(data: bytes, name: str) -> pl.DataFrame:
    try:
        cells = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise ValueError(
            f"{name} is a damaged or cut-short Parquet file ({first_line(error)})"
        ) from None
    if cells.is_empty():
        raise ValueError(f"{name} has no rows")
    index = "__index_level_0__"  # How pandas stores its row names.
    if index in cells.columns:
        cells = cells.select(index, pl.exclude(index))
    names = [ROW_NAMES if column == index else tidy_name(column) for column in cells.columns]
    return name_columns(cells, names, Origin(name))
