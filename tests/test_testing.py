"""The checks must catch broken parts. The sound ones go through them in their own tests."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax._utils.linalg import safe_divide
from fuzzyjax.partitions import Entropy, Hard
from fuzzyjax.testing import check_objective, check_partition, check_prototype

DATA = fj.Data(np.zeros(8), [-3, -2.5, -2, -1.5, 1, 2, 2.5, 4])
SOUND, LEAKS, AVERAGES, FORGETS, OVERSHOOTS, STOPS_SHORT = range(6)


class Softmax(fj.partitions.Partition):
    temperature: float = 1.0
    total: float = 1.0
    floor: float = 0.0

    def memberships(self, errors):
        odds = jnp.exp(-(errors - errors.min(axis=0)) / self.temperature) + self.floor
        return self.total * odds / odds.sum(axis=0)

    def regularizer(self, memberships):
        return jnp.sum(memberships * jnp.log(memberships + 1e-30), axis=0)


class Mislaid(Entropy):
    def regularizer(self, memberships):
        return 0.0


class Widening(Hard):
    def assign(self, errors):
        return super().assign(errors.astype(np.float64))


class Level(fj.prototypes.Prototype):
    """A mean with a fault of choice. The choice is traced, so all share one compilation."""

    fault: float

    def init(self, key, data):
        return jnp.zeros(())

    def error(self, level, x, y):
        return (y - level) ** 2

    def statistics(self, level, data, weights):
        weights = weights + 0.1 * (self.fault == LEAKS)
        sums = jnp.stack([weights @ data.y, weights.sum()])
        return jnp.where(self.fault == AVERAGES, sums / data.n_rows, sums)

    def update(self, level, sums):
        mean = safe_divide(sums[0], sums[1], jnp.where(self.fault == FORGETS, 0, level))
        step = jnp.where(self.fault == OVERSHOOTS, 3, 1) * (mean - level)
        return level + jnp.where((self.fault == STOPS_SHORT) & (abs(step) < 0.5), 0, step / 1.1)


def test_sound_parts_pass():
    assert check_partition(Softmax()) is None
    assert check_prototype(Level(float(SOUND)), DATA) is None
    assert check_objective(fj.Objective(Level(float(SOUND)), Hard()), DATA) is None


@pytest.mark.parametrize(
    ("rule", "promise"),
    [
        (Softmax(temperature=2.0), "memberships are optimal|the loss's gradient"),
        (Softmax(floor=5.0), "memberships are optimal|the loss's gradient"),
        (Softmax(total=2.0), r"lie in \[0, 1\]"),
        (Softmax(temperature=0.0), "finite"),
        (Mislaid(1.0), "both forms of the loss agree"),
    ],
)
def test_a_broken_rule_is_caught(rule, promise):
    with pytest.raises(AssertionError, match=promise):
        check_partition(rule)


def test_a_rule_that_changes_the_precision_is_caught():
    with pytest.raises(AssertionError, match="keeps shapes and the precision"):
        check_partition(Widening(), dtype=np.float32)


@pytest.mark.parametrize(
    ("fault", "promise"),
    [
        (LEAKS, "ignore zero weights"),
        (AVERAGES, "statistics add"),
        (FORGETS, "changes nothing if no row has weight"),
        (OVERSHOOTS, "does not raise the weighted error"),
    ],
)
def test_a_broken_closed_form_is_caught(fault, promise):
    with pytest.raises(AssertionError, match=promise):
        check_prototype(Level(float(fault)), DATA)


def test_an_error_that_is_no_scalar_is_caught():
    vector = fj.prototypes.Custom(lambda level, x, y: (y - level * x) ** 2, jax.random.normal)
    with pytest.raises(AssertionError, match="`error` is a scalar"):
        check_prototype(vector, DATA)


@pytest.mark.parametrize(
    ("fault", "promise"),
    [(OVERSHOOTS, "the loss never rises"), (STOPS_SHORT, "the gradient vanishes")],
)
def test_a_broken_iteration_is_caught(fault, promise):
    with pytest.raises(AssertionError, match=promise):
        check_objective(fj.Objective(Level(float(fault)), Hard()), DATA, max_iter=50)
