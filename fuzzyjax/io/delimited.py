"""Split the text of a CSV or TSV file into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice, zip_longest

import polars as pl

from fuzzyjax.io.grid import Grid, Origin
from fuzzyjax.io.messages import option

# On a tie the earlier one wins: the commas in a file with semicolons are decimal marks.
_SEPARATORS = ("\t", ";", "|", ",")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1 << 20


def split_text(text: str, name: str, separator: str | None, first_line: int) -> Grid:
    """Split the lines from `first_line` on, finding the separator if none is given."""
    if separator is not None:
        separator = _SEPARATOR_NAMES.get(separator, separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
            raise ValueError(
                f"{option('separator')} must be one ASCII character, tab or space, "
                f"not {separator!r}"
            )
    # Lines that are not part of the table are emptied, so that the others keep their numbers.
    if hint := re.match(r'"?sep=([\t -~])"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    if first_line > 1:
        *skipped, rest = (text + "\n").split("\n", first_line - 1)
        text = "\n" * len(skipped) + rest

    origin = Origin(name, separator or _find_separator(text))
    return _split_regular(text, origin) or _split_irregular(text, origin)


def _find_separator(text: str) -> str:
    """Choose the character that divides the most lines into the same number of cells."""
    # Each quoted cell becomes "_", which hides the separators in it.
    sample = re.sub(r'"[^"]*"', "_", text[:_SAMPLE_CHARACTERS]).split("\n")
    lines = [line.strip(" ") for line in islice(filter(str.strip, sample), _SAMPLE_LINES)]
    lines = [line for line in lines if not line.startswith("# ")] or lines

    def agreeing_lines(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    if len(lines) > 1 and not re.search(r"[,;\t|]|^_$|^[-\d.]+$", lines[0]):
        numbers = (re.fullmatch(r"[-+−]?[\d.]+(,\d+)?|NA", line) for line in lines[1:])
        if all(numbers):
            return "\t"  # A single column, whose commas are decimal marks.
    best = max(_SEPARATORS, key=agreeing_lines)
    if 2 * agreeing_lines(best) >= len(lines):
        return best
    lines = [re.sub(" +", " ", line) for line in lines]
    if 2 * agreeing_lines(" ") > len(lines) and (" " in lines[0] or lines[0] == "_"):
        return " "
    return best if lines and (best in lines[0] or best in lines[-1]) else "\t"


def _split_regular(text: str, origin: Origin) -> Grid | None:
    """Split with polars, if each line is one row and quotes enclose whole cells.

    Polars pads short rows and numbers no lines, so both are counted here.
    """
    separator, quoted = str(origin.separator), '"' in text
    lines = pl.Series(text.split("\n"), dtype=pl.String)
    numbers = (lines != "").arg_true()
    lines = unquoted = lines.gather(numbers)
    if lines.is_empty():
        return None
    if quoted or separator == " ":
        mark = rf"\x{ord(separator):02x}"
        cell = rf'(?:(?:"[^"]*")+|[^"{mark}]{"+" if separator == " " else "*"})'
        if not lines.str.contains(f"^{cell}(?:{mark}{cell})*$").all():
            return None
        unquoted = lines.str.replace_all(r'"[^"]*"', "")
    widths = unquoted.str.count_matches(separator, literal=True) + 1
    header = separator.join(f'"{column}"' for column in range(widths.to_numpy().max()))
    body = lines.str.join("\n").cast(pl.Binary).item()
    cells = pl.read_csv(
        b"\n".join([header.encode(), body, b""]), separator=separator, infer_schema=False
    )
    return Grid(origin, cells, numbers + 1, widths, quoted)


def _split_irregular(text: str, origin: Origin) -> Grid:
    """Split row by row: line breaks in cells, inch marks, spaces around quotes."""
    separator = str(origin.separator)
    padding = " +$" if separator == " " else f'(?<=") +(?={re.escape(separator)}|$)'
    file = io.StringIO(re.sub(padding, "", text, flags=re.MULTILINE))
    reader = csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True)
    rows, starts = [], [1]
    try:
        for row in reader:
            rows.append(tuple(row))
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise ValueError(
            f"{origin.at(starts[-1])}: a quote is not closed at the end of its cell; the file "
            f"is cut short, has a stray quote or needs another {option('separator')}"
        ) from None
    columns = {str(index): column for index, column in enumerate(zip_longest(*rows))}
    cells = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    lines = pl.Series(starts[:-1] if columns else [], dtype=pl.UInt32)
    widths = pl.Series(map(len, rows) if columns else [], dtype=pl.UInt32)
    return Grid(origin, cells, lines, widths, '"' in text)
