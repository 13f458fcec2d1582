"""Read one sheet of an Excel or OpenDocument workbook as cells of text."""

import fastexcel
import polars as pl

from fuzzyjax.io.grid import Grid, Origin
from fuzzyjax.io.messages import first_line, listed, option, shown, suggestion, warn


def read_sheet(data: bytes, name: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """Read the given sheet, or else the largest visible one."""
    try:
        book = fastexcel.read_excel(data)
        title = _largest_sheet(book, name) if sheet is None else _find_sheet(book, name, sheet)
        texts, values, flags = (
            pl.DataFrame(book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind))
            for kind in ("string", "float", "boolean")
        )
    except (fastexcel.FastExcelError, pl.exceptions.PanicException) as error:
        raise ValueError(
            f"{name} is not a readable workbook: it is cut short, has a password or is another "
            f"kind of file ({first_line(error)})"
        ) from None
    columns = zip(texts, values, flags, strict=True)
    cells = pl.DataFrame([_exact_text(*column, decimal or ".") for column in columns])
    return Grid(
        Origin(f"{name}, sheet {shown(title)}"),
        cells,
        lines=pl.int_range(1, cells.height + 1, eager=True),
        widths=pl.repeat(cells.width, cells.height, eager=True),
    )


def _exact_text(text: pl.Series, value: pl.Series, flag: pl.Series, decimal: str) -> pl.Series:
    """Spell number cells in full, because fastexcel's text keeps only nine decimals."""
    # Text never converts to a flag, which tells the number 7 from the text 007.
    is_number = flag.is_not_null() & text.cast(pl.Float64, strict=False).is_not_null()
    spelt = value.cast(pl.String).str.strip_suffix(".0").str.replace(".", decimal, literal=True)
    return spelt.zip_with(is_number, text.str.replace(r"^([\d-]{10}) 00:00:00$", "$1"))


def _largest_sheet(book: fastexcel.ExcelReader, name: str) -> str:
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    sheets = (
        book.load_sheet(title, header_row=None, dtypes="string") for title in book.sheet_names
    )
    sizes = {
        sheet.name: sheet.width * sheet.height
        for sheet in sheets
        if sheet.width and sheet.visible == "visible"
    }
    if not sizes:
        raise ValueError(f"{name} is empty")
    largest = max(sizes, key=sizes.__getitem__)
    if len(sizes) > 1:
        warn(
            f"{name}: read {shown(largest)}, the largest of the sheets {listed(list(sizes))}; "
            f"{option('sheet')} confirms or changes that"
        )
    return largest


def _find_sheet(book: fastexcel.ExcelReader, name: str, sheet: str | int) -> str:
    titles = book.sheet_names
    known = {str(number): title for number, title in enumerate(titles, start=1)}
    if isinstance(sheet, str):
        known |= {title.strip().casefold(): title for title in titles}
    if title := known.get(str(sheet).strip().casefold()):
        return title
    raise ValueError(f"{name} has no sheet {sheet!r}; {suggestion(str(sheet), titles)}")
