"""What the text of a cell means: blank, missing, a number or a word."""

import unicodedata

import polars as pl

MISSING_VALUES = (
    *("NA", "na", "N/A", "n/a", "n.a.", "<NA>", "NaN", "nan", "-nan", "NAN", "NULL", "null"),
    *(".", "?", "\\N", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
)
SPACES = " \t\n\0\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
# Digits with any marks between them: a number in some country's convention.
NUMBER_LIKE = r"[-+−]?[.,]?\d[\d.,'’ \xa0\u202f]*(?:[eE][-+]?\d+)?"

_DOTTED_DATE = r"^(?:\d\d?\. ?\d\d?\. ?(?:\d{4}|\d\d)|\d{4}\.\d\d?\.\d\d?\.?)$"
_TO_ASCII = dict(zip("０１２３４５６７８９．，＋－−–’", "0123456789.,+---'", strict=True))


def tidy_name(name: str | None) -> str:
    """Trim a column name, and join the lines of a wrapped one."""
    return " ".join(unicodedata.normalize("NFC", name or "").strip(SPACES).split())


def nameless(cells: pl.Series) -> pl.Series:
    """Drop a column's name, because polars takes one like ^a$ for a pattern."""
    return cells.alias("")


def tidy(cells: pl.Series) -> pl.Series:
    """Trim cells, and give spaces and accents one spelling."""
    cells = cells.str.strip_chars(SPACES)
    if _is_ascii(cells):
        return cells
    return cells.str.normalize("NFC").str.replace_all(r"\p{Zs}", " ")


def with_ascii_digits(cells: pl.Series) -> pl.Series:
    """Replace typographic minus signs and full-width digits; drop a shared currency sign."""
    if not _is_ascii(cells):
        cells = cells.str.replace_many(_TO_ASCII)
    elif not cells.str.contains("$", literal=True).any():
        return cells
    if cells.str.extract(r"(\p{Sc})").drop_nulls().n_unique() == 1:
        return cells.str.replace(r" ?\p{Sc} ?", "")
    return cells


def parse_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Read cells with the given decimal mark; what is not a number becomes null."""
    if decimal == ",":
        cells = cells.str.replace_many({",": ".", ".": ","})
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count():
        return numbers
    # Only whole groups count as thousands (in threes, or in India's twos): 1,5 is never 15.
    grouped = r"^[-+]?[1-9](?:\d{0,2}(?:[, ']\d{3})+|\d?(?:,\d\d)+,\d{3})(?:\.\d*)?$"
    ungrouped = cells.str.replace_many([",", " ", "'"], [""]).cast(pl.Float64, strict=False)
    return ungrouped.zip_with(cells.str.contains(grouped).fill_null(False), numbers)


def is_mostly_numbers(cells: pl.Series) -> bool:
    """Tell whether most cells are meant as numbers, however badly written."""
    cells = cells.drop_nulls()
    if 2 * cells.cast(pl.Float64, strict=False).count() >= len(cells):
        return True
    if 2 * cells.str.contains(_DOTTED_DATE).sum() > len(cells):
        return False
    # 12 %, (12), 12 kg and 1.5kg are quantities; 1st, 3A and 18-25 are labels.
    unit = r"(?:[%)\-\p{Sc}]|°.?| [^\d\s]{1,5})"
    quantity = rf"^[(<>~\p{{Sc}}]? ?{NUMBER_LIKE}{unit}?$|^-?\d+[.,]\d+\D{{1,5}}$"
    if 2 * cells.str.contains(quantity).sum() >= len(cells):
        return True
    # Distinct values count too: many measurements beside one frequent "n.d." are no levels.
    values = cells.unique()
    return 2 * values.str.contains(quantity).sum() > len(values)


def _is_ascii(cells: pl.Series) -> bool:
    return cells.str.len_bytes().equals(cells.str.len_chars())
