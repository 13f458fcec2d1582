"""Settings for a process that runs one command and ends. A library must make none of them."""

import gc
import io
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

RARELY = 500_000  # objects between collections: imports make many, and hardly any garbage


class Process:
    """A process that belongs to the caller, and is left as it is."""

    @contextmanager
    def busy(self) -> Iterator[None]:
        """Surround an import or a fit: long work that writes no result."""
        yield


class Standalone(Process):
    """The command's own process, which should start fast and stop at once."""

    def __init__(self) -> None:
        gc.set_threshold(RARELY)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")

    @contextmanager
    def busy(self) -> Iterator[None]:
        """Leave Ctrl-C to the system: Python would not hear it until a compilation had ended."""
        handler = signal.getsignal(signal.SIGINT)
        if handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
        gc.freeze()  # spares the collections at exit
