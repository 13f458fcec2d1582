"""Watching a long search from the host: to report on it, to interrupt it, to checkpoint it.

A checkpoint holds the state of every loop that the search has entered. A resumed search retraces
its path, and each loop jumps to its saved state, so the answer is that of an unbroken run.
"""

import itertools
import os
import threading
import time
import zipfile
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

from fuzzyjax._atomic import atomic_write
from fuzzyjax._tree import Array, is_concrete, replace
from fuzzyjax.solvers.host import as_words, from_words
from fuzzyjax.solvers.problem import Problem, fingerprint
from fuzzyjax.solvers.shards import AXIS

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
            return jax.block_until_ready(
                search(replace(problem, watch=np.array([number, 0], np.int32)))
            )

    _watches[number] = watch
    try:
        with ThreadPoolExecutor(1) as pool:
            try:
                future = pool.submit(run)
                while wait([future], timeout=0.2).not_done:
                    report(watch.n_steps)
            except BaseException:
                watch.stop = True
                watch.save()
                raise
    finally:
        del _watches[number]
    result = future.result()
    if watch.path is not None:
        watch.path.unlink(missing_ok=True)
    return result


def in_own_lane(problem: Problem) -> Problem:
    """Keep apart the loops of devices that share out the starts, which run in any order."""
    if problem.watch is None:
        return problem
    return replace(problem, watch=problem.watch.at[1].set(1 + jax.lax.axis_index(AXIS)))


def visit(address: Array, state: T, n_steps_before: Array) -> tuple[T, Array]:
    """Show a loop's state to the watch and lane at `address`.

    Returns the state to go on with, and whether to stop.
    """

    def on_host(address: Array, words: list[Array], n_steps_before: Array) -> tuple:
        number, lane = np.asarray(address).tolist()
        watch, is_new_loop = _watches[number], int(n_steps_before) == 0
        return watch.see(lane, [np.array(word) for word in words], is_new_loop), np.bool(watch.stop)

    words = as_words(state)
    like = jax.eval_shape(lambda: (words, jnp.bool(False)))
    words, stop = io_callback(on_host, like, address, words, n_steps_before)
    return from_words(words, state), stop


class _Watch:
    def __init__(self, path: Path | None, problem: Problem) -> None:
        self.path, self.stop, self.n_steps = path, False, 0
        self._states: dict[str, list[np.ndarray]] = {}  # by lane and loop
        self._n_loops: Counter[int] = Counter()  # that each lane has entered
        self._lock = threading.RLock()
        if path is not None:
            self._digest = fingerprint(problem)
            if path.exists():
                self._load(path)
        self.save()  # a path that cannot be written fails now, not in an hour

    def see(self, lane: int, words: list[np.ndarray], is_new_loop: bool) -> list[np.ndarray]:
        with self._lock:
            self.n_steps += 1
            if self.path is None or self.stop:
                return words
            self._n_loops[lane] += is_new_loop
            loop = f"{lane}.{self._n_loops[lane]}"
            if not (is_new_loop and loop in self._states):
                self._states[loop] = words
            if time.monotonic() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS:
                self.save()
            return self._states[loop]

    def save(self) -> None:
        if self.path is None:
            return
        with self._lock, atomic_write(self.path) as file:
            arrays: dict[str, Any] = {
                f"{loop}/{place}": word
                for loop, words in self._states.items()
                for place, word in enumerate(words)
            }
            np.savez(file, digest=self._digest, **arrays)
        self._saved_at = time.monotonic()

    def _load(self, path: Path) -> None:
        try:
            with path.open("rb") as file, np.load(file) as saved:
                arrays = dict(saved)
            digest = str(arrays.pop("digest"))
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise ValueError(f"{path} is not a checkpoint: remove it or name another") from None
        if digest != self._digest:
            raise ValueError(f"{path} is the checkpoint of another fit: remove it or name another")
        for name, word in arrays.items():
            self._states.setdefault(name.split("/")[0], []).append(word)
