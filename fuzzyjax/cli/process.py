"""Settings for a process that runs one command and ends. A library must make none of them."""

import gc
import importlib
import io
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from fuzzyjax.cli import cache

SMALL_WORK = 2**16  # cells, times fits: below this, optimising code takes longer than it saves
RARELY = 500_000  # objects between collections: imports make many, and hardly any garbage


class Process:
    """A process that belongs to the caller, and is left as it is."""

    @contextmanager
    def computing(self, work: int) -> Iterator[None]:
        """Surround the fit, which handles about `work` cells and writes no result."""
        yield

    def absorbs(self, warning: str) -> bool:
        """Deal with a warning if it is no concern of the user's."""
        return False


class Standalone(Process):
    """The command's own process, which should start fast and stop at once."""

    def __init__(self) -> None:
        gc.set_threshold(RARELY)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # scikit-learn imports pandas and scipy.stats, which are slow and of no use here.
        with _ending_on_interrupt(), _postponing("pandas", "scipy.stats"):
            for name in ("sklearn.base", "jax", "polars"):
                importlib.import_module(name)
        self._cache = cache.switch_on()

    @contextmanager
    def computing(self, work: int) -> Iterator[None]:
        import jax

        if work < SMALL_WORK:
            jax.config.update("jax_disable_most_optimizations", True)
        with _ending_on_interrupt():
            yield
        gc.freeze()  # spares the collections at exit

    def absorbs(self, warning: str) -> bool:
        if self._cache is None or "persistent compilation cache" not in warning:
            return False
        with suppress(OSError):  # JAX would never replace an entry that is cut short
            cache.prune(self._cache, keep=0)
        return True


@contextmanager
def _ending_on_interrupt() -> Iterator[None]:
    """Leave Ctrl-C to the system: Python would not hear it until a compilation had ended."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _postponing(*names: str) -> Iterator[None]:
    """Let `import name` pass without work. The module is imported if it is ever used."""
    stand_ins = [_StandIn(name) for name in names if name not in sys.modules]
    sys.modules.update({module.__name__: module for module in stand_ins})
    try:
        yield
    finally:
        for module in stand_ins:
            module.withdraw()


class _StandIn(ModuleType):
    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, attribute: str) -> Any:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), attribute)
