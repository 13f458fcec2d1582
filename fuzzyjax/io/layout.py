"""Find the table among a file's rows: its header, its row names and its end."""

import re
from collections import Counter
from dataclasses import replace

import polars as pl

from fuzzyjax.io.cells import MISSING_VALUES, NUMBER_LIKE, tidy_name
from fuzzyjax.io.grid import Grid, Origin, is_filled
from fuzzyjax.io.messages import option, shown, warn

ROW_NAMES = ""  # The name of a first column that the file leaves unnamed.

_TOP_ROWS = 100
_NUMBER = re.compile(NUMBER_LIKE)
_YEAR = re.compile(r"(19|20)\d\d")
_TOTAL = re.compile(r"((grand )?totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого):?", re.I)


def extract_table(grid: Grid, header_line: int | None) -> Grid:
    """Return the data rows under their column names; `header_line` 0 means no header."""
    grid = grid.without_empty_rows()
    if header_line:
        grid = grid[int((grid.lines < header_line).sum()) :]
        if not grid or grid.lines[0] != header_line:
            raise ValueError(f"{grid.origin.at(header_line)} is empty, so it is not the header")
    if not grid:
        raise ValueError(f"{grid.origin.name} is empty")

    if header_line == 0:
        names = [f"column{number + 1}" for number in range(grid.widths[0])]
    else:
        if header_line is None:
            grid = _without_titles(grid)
        names, grid = _row(grid, 0), grid[1:]
    if not grid:
        raise ValueError(f"{grid.origin.name} has a header but no rows")
    grid = _without_totals(grid)
    if _has_row_names(grid, names):
        names = [ROW_NAMES, *names]
    _refuse_ragged_rows(grid, names)
    return replace(grid, cells=name_columns(grid.cells, names, grid.origin))


def name_columns(cells: pl.DataFrame, names: list[str], origin: Origin) -> pl.DataFrame:
    """Name the columns, leaving out those with neither a name nor content."""
    columns: list[pl.Series] = []
    for number, (name, column) in enumerate(zip(names, cells, strict=False), start=1):
        if name or column.dtype != pl.String or is_filled(column).any():
            columns.append(column.alias(name or (f"column{number}" if columns else ROW_NAMES)))
    for name, count in Counter(column.name for column in columns).items():
        if count > 1:
            raise ValueError(
                f"{origin.name}: {count} columns are named {shown(name)}; rename them, or set "
                f"{option('header_line')} if the names are on another line"
            )
    return pl.DataFrame({column.name: column for column in columns})


def _row(grid: Grid, index: int) -> list[str]:
    return [tidy_name(cell) for cell in grid.cells.row(index)[: grid.widths[index]]]


def _without_titles(grid: Grid) -> Grid:
    index = _header_index([_row(grid, index) for index in range(min(len(grid), _TOP_ROWS))])
    header, line = _row(grid, index), grid.lines[index]
    numbers = [name for name in header if _NUMBER.fullmatch(name)]
    if numbers and (len(numbers) == len(header) or not all(map(_YEAR.fullmatch, numbers))):
        raise ValueError(
            f"{grid.origin.at(line)}: {shown(numbers[0])} looks like data, not a column name; "
            f"set {option('header_line')} to the line with the names, or to 0 if there is none"
        )
    if index:
        warn(
            f"{grid.origin.at(line)}: read as the header, skipping the text above it; "
            f"{option('header_line')} confirms or changes that"
        )
    return grid[index:]


def _header_index(rows: list[list[str]]) -> int:
    """Choose the fullest row of words above the data."""
    filled = [sum(map(bool, row)) for row in rows]
    comment = [row[0].startswith("# ") for row in rows]
    full = max((n for n, skip in zip(filled, comment, strict=True) if not skip), default=1)
    candidates: dict[int, tuple[bool, int, bool]] = {}
    for index, row in enumerate(rows):
        if 2 * filled[index] < full:
            continue
        has_data = any(_NUMBER.fullmatch(cell) or cell in MISSING_VALUES for cell in row)
        if candidates and has_data and 2 * filled[index] > full and not comment[index]:
            break
        # An unnamed first column is no gap in the header.
        named = min(filled[index] + (not row[0]), full)
        candidates[index] = (not has_data, named, not comment[index])
    return max(candidates, key=candidates.__getitem__, default=0)


def _without_totals(grid: Grid) -> Grid:
    last = _row(grid, len(grid) - 1)
    column, label = next(((index, cell) for index, cell in enumerate(last) if cell), (0, ""))
    if len(grid) < 3 or not _TOTAL.fullmatch(label):
        return grid
    cells = grid.cells.to_series(column)
    if (cells == cells[-1]).sum() > 1:  # A level like any other.
        return grid
    warn(f"{grid.origin.at(grid.lines[-1])}: left out {shown(label)} as a row of totals")
    return grid[:-1]


def _has_row_names(grid: Grid, names: list[str]) -> bool:
    """Recognise R's write.table, whose header is one cell shorter than its rows."""
    if grid.widths[0] != len(names) + 1 or not is_filled(grid.cells.to_series(len(names))).any():
        return False
    first = grid.cells.to_series(0)
    numbers = first.cast(pl.Float64, strict=False)
    counts_rows = (numbers == pl.int_range(1, len(grid) + 1, eager=True)).all(ignore_nulls=False)
    evident = counts_rows or grid.quoted or not numbers.count()
    return bool(evident) and grid.widths.n_unique() == 1 and first.n_unique() == len(grid)


def _refuse_ragged_rows(grid: Grid, names: list[str]) -> None:
    # Separators may trail the header or the rows, but all rows must agree.
    width = grid.widths[0]
    overflows = any(is_filled(column).any() for column in grid.cells.get_columns()[len(names) :])
    if overflows or any(names[width:]) or (grid.widths == len(names)).any():
        width = len(names)
    ragged = (grid.widths != width).arg_true()
    if not ragged.is_empty():
        row = ragged[0]
        raise ValueError(
            f"{grid.origin.at(grid.lines[row])}: expected {width} cells but found "
            f"{grid.widths[row]}; correct the line, or set {option('separator')} or "
            f"{option('header_line')}"
        )
