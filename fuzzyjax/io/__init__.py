"""Tables in files: read them as people save them, code them as numbers, write results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fuzzyjax.io.messages import TableWarning

if TYPE_CHECKING:
    from fuzzyjax.io.coding import Coding
    from fuzzyjax.io.reading import read_table
    from fuzzyjax.io.table import Table
    from fuzzyjax.io.writing import write_table
    from fuzzyjax.saving.archive import read_metadata

__all__ = ["Coding", "Table", "TableWarning", "read_metadata", "read_table", "write_table"]

# Imported on first use, so that a command that reads no table does not wait for polars.
_MODULES = {
    "Coding": "io.coding",
    "Table": "io.table",
    "read_metadata": "saving.archive",
    "read_table": "io.reading",
    "write_table": "io.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"fuzzyjax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
