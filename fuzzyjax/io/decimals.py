"""Find out whether a column writes one and a half as 1.5 or as 1,5."""

from collections.abc import Callable

import polars as pl

from fuzzyjax.io.cells import parse_numbers
from fuzzyjax.io.messages import option, shown, warn

SAMPLE_ROWS = 1000
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def proven_mark(cells: pl.Series) -> str | None:
    """Return the mark with more cells that only it can read, if there is one."""
    for part in (cells.head(SAMPLE_ROWS), cells):
        marked = part.filter(part.str.contains("[.,]"))
        lead = parse_numbers(marked, ".").count() - parse_numbers(marked, ",").count()
        if lead:
            return "." if lead > 0 else ","
    return None


def decimal_mark(
    cells: pl.Series,
    separator: str | None,
    marks_in_table: Callable[[], set[str]],
    where: Callable[[int], str],
) -> str:
    """Settle a column's mark by its own cells, else by the other columns, else by the format.

    Args:
        cells: The column.
        separator: The file's separator, or None for a workbook or a Parquet file.
        marks_in_table: Gives the marks that the table's columns prove.
        where: Gives the place of a row of this column, for messages.
    """
    own = proven_mark(cells)
    if own == ".":
        return own
    ambiguous = cells.str.contains(_AMBIGUOUS).arg_true()
    if ambiguous.is_empty():
        return own or "."

    marks = {own} if own else marks_in_table()
    points = ambiguous.filter(cells.gather(ambiguous).str.contains(".", literal=True))
    row = ambiguous[0] if points.is_empty() else points[0]
    doubt = f"{where(row)}: {shown(cells[row])} may hold a decimal mark or a thousands separator"
    if not points.is_empty() and separator in (",", None):
        # In these formats 1.234 is nearly always a fraction: never make it 1234 unasked.
        if "," not in marks and len(points) == len(ambiguous):
            return "."
    elif len(marks) == 1:
        return next(iter(marks))
    elif not marks and separator != ";" and len(points) == len(ambiguous):
        warn(f"{doubt}; read as a decimal point, which {option('decimal')} confirms or changes")
        return "."
    raise ValueError(f"{doubt}; set {option('decimal')} to '.' or ','")
