"""Settings for the tests and the docstrings' examples."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fuzzyjax as fj

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_disable_most_optimizations", True)  # the tests' time goes to compiling


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(fj=fj, np=np, jax=jax, jnp=jnp)


@pytest.fixture
def default_precision():
    """JAX's own default, float32, as a user of the estimators has it."""
    with jax.enable_x64(False):
        yield
