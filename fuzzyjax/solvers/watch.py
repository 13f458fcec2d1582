"""Watching a long search from the host: to report on it, to interrupt it, to checkpoint it.

A checkpoint holds the state of every loop that the search has entered. A resumed search retraces
its path, and each loop jumps to its saved state, so the answer is that of an unbroken run.
"""

import hashlib
import itertools
import os
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

from fuzzyjax._atomic import atomic_write
from fuzzyjax._tree import Array, PyTree, is_concrete, replace
from fuzzyjax.solvers.host import as_words, from_words
from fuzzyjax.solvers.problem import Problem
from fuzzyjax.solvers.stream import Stream

T = TypeVar("T")
SECONDS_BETWEEN_CHECKPOINTS = 1.0

# The compiled search knows its watch by a number, so that a new watch is no new compilation.
_watches: dict[int, "_Watch"] = {}
_numbers = itertools.count()


def watched(
    search: Callable[[Problem], T],
    problem: Problem,
    checkpoint: str | os.PathLike[str] | None = None,
    report: Callable[[int], None] = lambda n_steps: None,
) -> T:
    """Run `search(problem)` in another thread, so that this one can report and take Ctrl-C."""
    if not is_concrete(problem) or (problem.mesh is not None and problem.mesh.is_multi_process):
        raise ValueError("a checkpoint needs a plain call in one process, outside jit and vmap")
    number = next(_numbers)
    watch = _Watch(None if checkpoint is None else Path(checkpoint), problem)
    x64, device = jax.enable_x64.value, jax.default_device.value

    def run() -> T:
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.block_until_ready(search(replace(problem, watch=np.int32(number))))

    _watches[number] = watch
    try:
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(run)
            try:
                while wait([future], timeout=0.2).not_done:
                    report(watch.n_steps)
            finally:
                watch.stop = True
    finally:
        del _watches[number]
    result = future.result()
    if watch.path is not None:
        watch.path.unlink(missing_ok=True)
    return result


def visit(number: Array, state: T, n_steps_before: Array) -> tuple[T, Array]:
    """Show a loop's state to its watch. Returns the state to go on with, and whether to stop."""

    def on_host(number: Array, words: list[Array], n_steps_before: Array) -> tuple:
        watch = _watches[int(number)]
        return watch.see([np.array(w) for w in words], int(n_steps_before) == 0), np.bool(
            watch.stop
        )

    words = as_words(state)
    like = jax.eval_shape(lambda: (words, jnp.bool(False)))
    words, stop = io_callback(on_host, like, number, words, n_steps_before)
    return from_words(words, state), stop


class _Watch:
    def __init__(self, path: Path | None, problem: Problem) -> None:
        self.path, self.stop, self.n_steps = path, False, 0
        self._loops: list[list[np.ndarray]] = []
        self._current, self._saved_at = -1, time.monotonic()
        if path is not None:
            self._digest = _digest(problem)
            if path.exists():
                self._loops = self._load(path)
            self._save(path)  # a path that cannot be written fails now, not in an hour

    def see(self, words: list[np.ndarray], is_new_loop: bool) -> list[np.ndarray]:
        self.n_steps += 1
        if self.path is None or self.stop:
            return words
        self._current += is_new_loop
        if is_new_loop and self._current < len(self._loops):
            return self._loops[self._current]
        self._loops[self._current :] = [words]
        if time.monotonic() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS:
            self._save(self.path)
        return words

    def _save(self, path: Path) -> None:
        arrays: dict[str, Any] = {
            f"{loop}/{place}": word
            for loop, words in enumerate(self._loops)
            for place, word in enumerate(words)
        }
        with atomic_write(path) as file:
            np.savez(file, digest=self._digest, **arrays)
        self._saved_at = time.monotonic()

    def _load(self, path: Path) -> list[list[np.ndarray]]:
        try:
            with path.open("rb") as file, np.load(file) as saved:
                digest = str(saved["digest"])
                names = [name for name in saved.files if name != "digest"]
                loops = itertools.groupby(names, lambda name: name.split("/")[0])
                states = [[saved[name] for name in names] for _, names in loops]
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(f"{path} is not a checkpoint: remove it or name another") from None
        if digest != self._digest:
            raise ValueError(f"{path} is the checkpoint of another fit: remove it or name another")
        return states


def _digest(problem: Problem) -> str:
    """A fingerprint of the data, the parts and the settings."""
    parts: PyTree = problem.objective, problem.solver, problem.start, problem.rows
    leaves = jax.tree_util.tree_leaves_with_path((parts, jax.random.key_data(problem.key)))
    kinds = problem.objective.partition, *problem.objective.prototypes, problem.solver
    settings = [type(part).__name__ for part in kinds], problem.objective.n_clusters
    search = problem.scheme, problem.n_starts, problem.block_size, problem.race, problem.history
    digest = hashlib.sha256(repr((settings, search, jax.__version__)).encode())
    for path, leaf in leaves:
        digest.update(str(path).encode())
        digest.update(np.ascontiguousarray(leaf) if hasattr(leaf, "dtype") else b"")
    if isinstance(problem.rows, Stream):
        digest.update(problem.rows.digest.encode())
    return digest.hexdigest()
