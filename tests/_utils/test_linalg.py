import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fuzzyjax._utils.linalg import eigh, pseudo_inverse, solve_gram, solve_tied


def test_a_gram_system_is_solved_whatever_its_rank_and_units():
    rng = np.random.default_rng(0)
    a, b, y = rng.normal(size=(3, 20))
    design = np.column_stack([1e-9 * a, 0 * a, 1e9 * b, a + b])
    solution = jax.jit(solve_gram)(design.T @ design, y @ design)
    first, second = np.linalg.lstsq(np.column_stack([a, b]), y)[0]
    assert_allclose(solution, [1e9 * first, 0, 1e-9 * second, 0], rtol=1e-10)


def test_a_large_gram_system_drops_the_later_of_two_copies():
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(200, 41)), rng.normal(size=200)
    design[:, [5, 30, 40]] = design[:, [2, 3, 29]]
    kept, wanted = np.delete(np.arange(41), [5, 30, 40]), np.zeros(41)
    wanted[kept] = np.linalg.lstsq(design[:, kept], y)[0]
    assert_allclose(jax.jit(solve_gram)(design.T @ design, y @ design), wanted, rtol=1e-9)


def test_tied_systems_equal_one_stacked_regression():
    rng = np.random.default_rng(0)
    designs, ys = rng.normal(size=(2, 10, 3)), rng.normal(size=(2, 10))
    stacked = np.column_stack([block_diag(*designs[..., ::2]), designs[..., 1].ravel()])
    wanted = np.linalg.lstsq(stacked, ys.ravel())[0][[[0, 4, 1], [2, 4, 3]]]
    rights, shared = np.einsum("cn,cnk->ck", ys, designs), np.array([False, True, False])
    assert_allclose(jax.jit(solve_tied)(designs.mT @ designs, rights, shared), wanted)


def test_the_pseudo_inverse_keeps_directions_of_any_units():
    matrix = block_diag(1e-20 * np.ones((2, 2)), -1e20, 0)
    wanted = block_diag(0.25e20 * np.ones((2, 2)), -1e-20, 0)
    assert_allclose(jax.jit(pseudo_inverse)(matrix), wanted)


def test_an_eigenvector_has_its_derivative_though_other_eigenvalues_are_equal():
    def turn(change):
        return jax.jvp(lambda m: eigh(m)[1][:, -1], [np.diag([1.0, 1, 3])], [change])

    vector, moved = jax.jit(turn)(np.ones((3, 3)))
    assert_allclose(np.asarray(moved) / np.asarray(vector)[2], [0.5, 0.5, 0])
