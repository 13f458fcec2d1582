"""One line of progress, shown only on a terminal and only once there has been a wait."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 1.0
CLEAR_LINE = "\r\x1b[K"


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Give a function that rewrites the line on standard error, and clear the line at the end."""
    began, is_shown = time.monotonic(), False
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()

    def show(text: str) -> None:
        nonlocal is_shown
        if is_terminal and time.monotonic() - began >= QUIET_SECONDS:
            print(CLEAR_LINE + text, end="", file=sys.stderr, flush=True)
            is_shown = True

    try:
        yield show
    finally:
        if is_shown:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)
