import chex
import equinox as eqx
import jax
import numpy as np

from fuzzyjax._utils.tree import as_leaf, cast
from fuzzyjax.partitions import Fuzzy, Partition
from fuzzyjax.prototypes import Custom


def test_look_alike_parts_never_share_a_compiled_function():
    def rule_class(factor):
        class Scaled(Partition):
            scale: float = eqx.field(converter=as_leaf)

            def memberships(self, errors):
                return factor * self.scale * errors

        return Scaled

    weigh = jax.jit(lambda rule: rule.memberships(1.0))
    rules = [rule_class(factor)(2) for factor in range(30)]
    assert [weigh(rule) for rule in 2 * rules] == 2 * list(range(0, 60, 2))


def test_look_alike_functions_never_share_a_compiled_function():
    error = jax.jit(lambda prototype: prototype.error(1.0, None, None))
    prototypes = [Custom(lambda p, x, y, k=k: k * p, jax.random.normal) for k in range(10)]
    assert [error(prototype) for prototype in prototypes] == list(range(10))


def test_a_new_hyperparameter_is_no_new_trace():
    @eqx.filter_jit
    @chex.assert_max_traces(1)
    def fuzzifier(rule):
        return rule.m

    values = [2, 1.5, np.float32(3), np.int64(4), np.array(5.0), np.array(6)]
    assert [fuzzifier(cast(Fuzzy(m), np.float64)) for m in values] == values
