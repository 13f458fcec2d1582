"""Settings for the tests and the docstrings' examples."""

import atexit
import functools
import gc
import os
import signal
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax.runtime import cache, programs

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)

# Nearly all of the tests' time goes to tracing and compiling.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000, 50, 100)
if jax.__version_info__[:2] == (0, 10):  # XLA aborts on a flag that it does not know
    flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    os.environ.setdefault("XLA_FLAGS", flags)

# The workers and subprocesses of one run share a cache of programs, which is not the user's own.
# .ci/run names a folder, so that the slow tests find the programs of the quick ones.
cache.MAX_BYTES *= 8
if "FUZZYJAX_TEST_CACHE" in os.environ:
    os.environ["FUZZYJAX_CACHE"] = os.environ["FUZZYJAX_TEST_CACHE"]
elif "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="fuzzyjax-tests-")
    atexit.register(_cache.cleanup)
    os.environ["FUZZYJAX_CACHE"] = _cache.name


def on_a_roomy_stack(function):
    """CPython maps and unmaps its stack in pieces of 16 KiB, which slows JAX's deep tracing."""
    return function()


# A frame of just over 1 MiB gets a piece of 2 MiB, whose rest serves all the calls within.
on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=2**17)


def pytest_itemcollected(item):
    item.setup = functools.partial(on_a_roomy_stack, item.setup)
    item.runtest = functools.partial(on_a_roomy_stack, item.runtest)


def pytest_collection_modifyitems(items):
    """Put the users of the estimators together, so that one worker compiles their programs."""
    first = "fuzzyjax/estimators", "tests/estimators", "tests/plot", "tests/test_docs", "tests/cli"
    first += "tests/test_papers", "tests/saving", "tests/inference", "tests/prediction"
    items.sort(key=lambda item: [*map(item.nodeid.startswith, first), True].index(True))


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(fj=fj, np=np, jax=jax, jnp=jnp)


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    """Every compiled program holds memory maps, and XLA crashes at Linux's limit of 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 52_000:
        jax.clear_caches()
        programs.forget_programs()
        gc.collect()


@pytest.fixture
def ctrl_c():
    """A run in the background inherits an ignored SIGINT, and would wait for it for ever."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def optimized():
    """For a simulation, which runs far longer than it compiles."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def default_precision():
    """JAX's own default, float32, as a user of the estimators has it."""
    with jax.enable_x64(False):
        yield
