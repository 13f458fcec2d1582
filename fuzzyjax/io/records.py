"""Locate the rows of standard CSV and count their cells, without splitting them.

Polars pads short rows and numbers no lines, so both are found here, at a tenth of its cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyjax.io.grid import Indices

_BLOCK_BYTES = 1 << 19  # The masks of a block stay in the processor's cache.
_QUOTE, _LINE_FEED = b'"\n'


class Records(NamedTuple):
    """For each row: its first byte, its line feed, its first line, and its number of cells."""

    starts: Indices
    ends: Indices
    lines: Indices
    widths: Indices

    def take(self, rows: Indices | NDArray[np.bool_] | slice) -> "Records":
        """Select rows."""
        return Records(*(field[rows] for field in self))


def find_records(data: bytes, separator: str) -> Records | None:
    """Scan text that ends with a line feed; return None unless quotes enclose whole cells."""
    text = np.frombuffer(data, np.uint8)
    may_touch_quote = byte_set(separator + '"\r\n')
    ends, lines_before, separators_before = [np.array([-1])], [np.array([0])], [np.array([0])]
    n_quotes = n_lines = n_separators = 0
    for offset in range(0, len(text), _BLOCK_BYTES):
        block = text[offset : offset + _BLOCK_BYTES]
        is_separator, breaks = block == ord(separator), np.flatnonzero(block == _LINE_FEED)
        lines = n_lines + np.arange(1, len(breaks) + 1)
        n_lines += len(breaks)
        if n_quotes % 2 or data.find(_QUOTE, offset, offset + len(block)) >= 0:
            quotes = np.flatnonzero(block == _QUOTE)
            # The stretches between quotes lie by turns outside and inside a cell.
            is_outside = (n_quotes + np.arange(len(quotes) + 1)) % 2 == 0
            neighbours = offset + quotes + np.where(is_outside[:-1], -1, 1)
            if not may_touch_quote[text[neighbours]].all():
                return None
            n_quotes += len(quotes)
            is_outside = np.repeat(is_outside, np.diff(quotes, prepend=0, append=len(block)))
            is_separator &= is_outside
            breaks, lines = breaks[is_outside[breaks]], lines[is_outside[breaks]]
        ends.append(offset + breaks)
        lines_before.append(lines)
        separators_before.append(n_separators + _count_before(is_separator, breaks))
        n_separators += int(np.count_nonzero(is_separator))
    if n_quotes % 2:
        return None
    bounds, widths = np.concatenate(ends), np.diff(np.concatenate(separators_before)) + 1
    return Records(bounds[:-1] + 1, bounds[1:], np.concatenate(lines_before)[:-1] + 1, widths)


def byte_set(characters: str) -> NDArray[np.bool_]:
    """Return a table that tells for each byte whether it occurs in these characters."""
    return np.isin(np.arange(256), list(characters.encode()))


def _count_before(mask: NDArray[np.bool_], positions: Indices) -> Indices:
    """Return `cumsum(mask)` just before each position, summing 64 entries at a time."""
    bits = np.packbits(mask, bitorder="little")
    words = np.append(bits, np.zeros(-len(bits) % 8, np.uint8)).view("<u8")
    through_word = np.cumsum(np.bitwise_count(words), dtype=np.int64)[positions >> 6]
    return through_word - np.bitwise_count(words[positions >> 6] >> (positions & 63).astype("u8"))
