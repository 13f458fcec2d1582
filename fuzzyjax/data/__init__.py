"""Where rows live: in memory, on devices, or in a stream."""

from fuzzyjax.data.rows import Data, Rows

__all__ = ["Data", "Rows"]
