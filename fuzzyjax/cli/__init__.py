"""The command `fuzzyjax`. What is slow to import is imported once it is needed."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from fuzzyjax.cli.arguments import parser
from fuzzyjax.cli.console import say
from fuzzyjax.cli.process import Process, Standalone

__all__ = ["main"]

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    Without `argv` it takes the process's arguments, and tunes the whole process for one run.
    With `argv` it changes no global setting.
    """
    try:
        arguments = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            process = Standalone() if argv is None else Process()
            _show_warnings(process)
            _run(arguments, process)
            sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        if argv is None:  # or else Python would try once more to flush, and complain
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        say(f"error: {_cause(error)}")
        return FAILED
    return 0


def _run(arguments: Any, process: Process) -> None:
    if arguments.command == "predict":
        from fuzzyjax.cli.predicting import predict

        predict(arguments, process)
    else:
        from fuzzyjax.cli.fitting import fit

        fit(arguments, process)


def _show_warnings(process: Process) -> None:
    """Show each warning once, on one line."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen and not process.absorbs(text):
            seen.add(text)
            say(f"warning: {text}")

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or "out of memory"
