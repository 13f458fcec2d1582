"""The wording shared by errors and warnings about tables."""

import os
import sys
import warnings
from collections.abc import Sequence
from difflib import get_close_matches


class TableWarning(UserWarning):
    """A table was read on an assumption, which the message names.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", TableWarning)  # Refuse every assumption.
    """


def warn(message: str) -> None:
    """Issue a `TableWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TableWarning, stacklevel=level)


def option(name: str, value: object = None) -> str:
    """Spell an option for both Python and the command."""
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is None else f"{name}={value!r} ({flag} {value})"


def shown(text: str) -> str:
    """Quote text from a file so that it is short, on one line and free of control codes."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str]) -> str:
    """Quote the first few names."""
    rest = f" and {len(names) - 10} more" if len(names) > 10 else ""
    return ", ".join(map(shown, names[:10])) + rest


def suggestion(wanted: str, names: Sequence[str]) -> str:
    """Offer the nearest name, or the choices if none is near."""
    by_lower_case = {name.casefold(): name for name in names}
    if near := get_close_matches(wanted.casefold(), by_lower_case, n=1):
        return f"did you mean {shown(by_lower_case[near[0]])}?"
    return f"the choices are {listed(names)}"


def first_line(error: BaseException) -> str:
    """Shorten a library's error to one line."""
    return str(error).strip().partition("\n")[0]
