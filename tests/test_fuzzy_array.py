import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid

from fuzzyjax import FuzzyArray
from fuzzyjax.exceptions import FitWarning
from fuzzyjax.fuzzy_array import PROFILES


def parts(numbers):
    return np.stack([numbers.center, numbers.left, numbers.right], axis=-1)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_with_the_same_names_are_matched_by_name(frame):
    lower, upper = frame({"a": [1.0], "b": [2.0]}), frame({"b": [8.0], "a": [3.0]})
    assert_array_equal(FuzzyArray(lower, upper, upper).right, [[3, 8]])
    assert_array_equal(FuzzyArray.from_interval(lower, upper).center, [[2, 5]])
    assert_array_equal(FuzzyArray.from_bounds(lower, lower, upper).upper, [[3, 8]])


def test_arithmetic_keeps_names_and_matches_by_them():
    frame = pd.DataFrame({"a": [1.0, 3.0], "b": [10.0, 30.0]})
    table, turned = FuzzyArray(frame, frame / 10), frame[["b", "a"]]
    doubled = 2 * table
    for found in (table + FuzzyArray(turned, turned / 10), table * (2 * turned) / turned):
        assert found.columns == doubled.columns == ("a", "b")
        assert_allclose(parts(found), parts(doubled))
    assert_allclose((table - turned.mean()).center, [[-1, -10], [1, 10]])
    assert_allclose((turned.mean() + table).center, [[3, 30], [5, 50]])
    assert_allclose((frame["a"] * table[:, 1]).center, [10, 90])
    assert_allclose(FuzzyArray(frame.to_numpy(), turned, columns=["a", "b"]).left, frame)


@pytest.mark.parametrize("number", [2, 0.5, np.float64(0.5), np.int64(2)])
@pytest.mark.parametrize("profile", ["triangular", ("normal", 0.4), [0.5, 0.7]])
@pytest.mark.parametrize("xp", [np, jax.numpy])
def test_a_number_does_not_widen_float32(number, profile, xp):
    ones = xp.ones(2, np.float32)
    y = FuzzyArray(ones, number, profile=profile)
    results = [y, y + number, y - number, number - y, y * number, y / number, -y, y - y[::1] * -1]
    results += [y.membership(number), y.alpha_cut(0.5), FuzzyArray.from_interval(ones, 2 * number)]
    results += [FuzzyArray.from_bounds(-number, ones, 2 * number)]
    assert {leaf.dtype for leaf in jax.tree.leaves(results)} == {np.dtype(np.float32)}


def test_missing_cells_become_nan():
    masked = np.ma.masked_equal([1.0, -9999.0], -9999)
    wait = pd.Series(pd.to_timedelta([1, None], "s"))
    assert np.isnan(parts(FuzzyArray(masked, wait, [1, pd.NA]))).tolist() == [[0] * 3, [1] * 3]
    assert np.isnan((FuzzyArray([1, 2], 1) * masked).left).tolist() == [False, True]
    for profile in (masked, ["normal", pd.NA]):
        with pytest.raises(ValueError, match="profile"):
            FuzzyArray([1, 2], 1, profile=profile)


@pytest.mark.parametrize(
    "combine",
    [
        lambda a, b: FuzzyArray(a, b),
        lambda a, b: FuzzyArray(a.to_numpy(), a, b),
        lambda a, b: FuzzyArray(a.to_frame(), b.to_frame()),
        lambda a, b: FuzzyArray(a.to_frame(), 1, profile=b),
        lambda a, b: FuzzyArray.from_bounds(a - 9, a, b + 9),
        lambda a, b: FuzzyArray.from_interval(a, b + 9),
        lambda a, b: FuzzyArray(a, 1) + b,
        lambda a, b: b - FuzzyArray(a, 1),
        lambda a, b: b * FuzzyArray(a.to_frame(), 1)[:, 0],
        lambda a, b: (2 * FuzzyArray(a, 1) - 1) / b,
        lambda a, b: FuzzyArray(a, 1) - FuzzyArray.from_interval(b, b),
        lambda a, b: FuzzyArray(a, 1).membership(b),
    ],
)
def test_rows_in_another_order_are_paired_by_position_with_a_warning(combine):
    first = pd.Series([1.0, 2.0, 3.0], index=list("pqr"))
    with pytest.warns(FitWarning, match="different orders") as caught:
        found = combine(first, first[::-1])
    assert [warning.filename for warning in caught] == [__file__]
    expected = combine(first, first[::-1].set_axis(first.index))
    assert_array_equal(jax.tree.leaves(found), jax.tree.leaves(expected))


def test_the_index_follows_the_rows_and_stays_out_of_the_tree():
    values = pd.Series([1.0, 2.0, 3.0])
    numbers = FuzzyArray(values, 1)
    assert_array_equal((numbers[::-1] + values[::-1]).center, [6, 4, 2])
    assert jax.tree.structure(numbers) == jax.tree.structure(FuzzyArray([1, 2, 3], 1))


def test_spreads_bounds_and_intervals_describe_the_same_numbers():
    wanted = [[2, 1, 1], [7, 3, 3]]
    assert_array_equal(parts(FuzzyArray([2, 7], [1, 3])), wanted)
    assert_array_equal(parts(FuzzyArray.from_bounds([1, 4], [2, 7], [3, 10])), wanted)
    assert_array_equal(parts(FuzzyArray.from_interval([1, 4], [3, 10])), wanted)
    skewed = FuzzyArray(5, 1, 2)
    assert (skewed.lower, skewed.upper) == (4, 7)


@pytest.mark.parametrize("profile", [*PROFILES, 0.2, 0.9, 1.5])
def test_a_profile_has_its_area_and_cuts_invert_the_membership(profile):
    number = FuzzyArray(1.0, 2.0, 3.0, profile=profile)
    grid = np.linspace(-20, 30, 200_001)
    area = PROFILES.get(profile, profile)
    assert_allclose(trapezoid(number.membership(grid), grid), 5 * area, rtol=1e-4)
    inside = grid[number.membership(grid) >= 0.3]
    assert_allclose(number.alpha_cut(0.3), inside[[0, -1]], atol=3e-4)


def test_profiles_differ_by_side_and_by_row():
    numbers = FuzzyArray([0, 0], 1, profile=(["triangular", "parabolic"], "square-root"))
    assert_allclose(numbers.membership(-0.25), [0.75, 1 - 0.25**2])
    assert_allclose(numbers.membership(0.25), [0.5, 0.5])
    assert_allclose(numbers[1].profile, (2 / 3, 1 / 3))
    table = FuzzyArray(np.zeros((2, 2)), 1, profile=[0.25, 0.75])
    assert_array_equal(table.profile[0], [[0.25, 0.25], [0.75, 0.75]])


@pytest.mark.parametrize("profile", PROFILES)
def test_a_crisp_number_holds_only_its_center(profile):
    crisp = FuzzyArray(2.0, 0.0, profile=profile)
    assert_array_equal(crisp.membership([1.9, 2.0, 2.1]), [0, 1, 0])
    assert_array_equal(crisp.alpha_cut(0.0), (2, 2))


def test_arithmetic_is_that_of_the_alpha_cuts():
    a = FuzzyArray([1, 2], [1, 2], [3, 4], profile=("normal", "parabolic"))
    lower, upper = a.alpha_cut(0.4)
    assert_allclose((a + a + 1).alpha_cut(0.4), (2 * lower + 1, 2 * upper + 1))
    assert_allclose((5 - a / 2).alpha_cut(0.4), (5 - upper / 2, 5 - lower / 2))
    mixed = (np.array([2, -3]) * a).alpha_cut(0.4)
    assert_allclose(mixed, [[2 * lower[0], -3 * upper[1]], [2 * upper[0], -3 * lower[1]]])
    b = FuzzyArray(3, 1, 2)
    assert_array_equal(parts(b - b), [0, 3, 3])


def test_crisp_operands_may_be_lists_and_broadcast():
    a = FuzzyArray([1, 2], 1, 2, profile=[0.4, 0.6])
    assert_array_equal((a - [1, 1]).center, [0, 1])
    assert_array_equal((a / [1, 2]).right, [2, 1])
    for grown in (a + np.zeros((2, 2)), a * np.ones((2, 2)), a + a[None][[0, 0]]):
        assert_array_equal(grown.profile[0], [[0.4, 0.6], [0.4, 0.6]])


def test_indexing_keeps_the_names_of_the_columns():
    table = FuzzyArray(pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}), 1)
    assert table[[2, 0]].columns == table[table.center[:, 0] > 1].columns == ("a", "b")
    assert table[:, ::-1].columns == ("b", "a")
    assert table[:, 1].columns is None
    assert (len(table), table.shape, table[0].shape) == (3, (3, 2), (2,))


def test_it_passes_through_jit_vmap_and_grad():
    numbers = FuzzyArray([1.0, 2.0], 1.0, 2.0, profile=[0.4, 0.6])
    assert_allclose(parts(jax.jit(jax.vmap(lambda a: -2 * a))(numbers)), parts(-2 * numbers))
    slope = jax.jit(jax.grad(lambda center: FuzzyArray(center, 2.0).membership(0.0)))
    assert_allclose(slope(1.0), -0.5)


def test_the_repr_is_short_and_names_the_profiles():
    assert repr(FuzzyArray(1, 2, profile=("normal", 0.4))).endswith("profile=('normal', 0.4))")
    assert len(repr(FuzzyArray(np.arange(10_000), 1))) < 300


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: FuzzyArray([[1, 2]], [[0, -1]], columns="ab"), "negative: column 'b', row 0"),
        (lambda: FuzzyArray.from_bounds([0, 3], [1, 2], [4, 4]), "above the center: row 1"),
        (lambda: FuzzyArray.from_bounds([0, 0], [1, 2], [0, 4]), "below the center: row 0"),
        (lambda: FuzzyArray.from_interval([2], [1]), "lower is above upper"),
        (lambda: FuzzyArray([1, 2], [1, 2, 3]), "left spreads: shape"),
        (lambda: FuzzyArray(["a"], 1), "center must be an array of real numbers"),
        (lambda: FuzzyArray(1, 1, profile="round"), "profile must be one of"),
        (lambda: FuzzyArray(1, 1, profile=0), "must be positive"),
        (lambda: FuzzyArray(1, 1, profile=None), "profile"),
        (lambda: FuzzyArray(1, 1).alpha_cut(2), "alpha must lie"),
        (lambda: FuzzyArray(1, 1) + FuzzyArray(1, 1, profile="normal"), "different profiles"),
        (lambda: FuzzyArray(1, 1) * FuzzyArray(1, 1), "product"),
        (lambda: np.asarray(FuzzyArray([1], 1)), "would lose its spreads"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
