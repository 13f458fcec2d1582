"""Rows that depend on each other through a penalty or given sizes, against SciPy's `J(U, θ)`."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import fuzzyjax as fj
from fuzzyjax.partitions import Balanced, Coupled, Entropy, Fuzzy, Hard, Mixture, Noise, Partition
from fuzzyjax.penalties import Neighbors, grid_edges
from fuzzyjax.prototypes import Point
from fuzzyjax.testing import check_objective, check_partition
from tests.generated import untidy

KEY, N = jax.random.key(0), 18
EDGES = grid_edges((3, 6))
SIGNS = np.where(np.arange(len(EDGES)) % 5, 1.0, -2.0)
SHARES = np.array([0.2, 0.5, 0.3])


def rows(seed=0):
    rng = np.random.default_rng(seed)
    x = np.repeat([[0.0, 0], [3, 0], [0, 3]], [9, 5, 4], axis=0) + rng.standard_t(4, (N, 2))
    return x, rng.choice([0.5, 1, 3], N)


X, W = rows()


def fuzzy(u, errors):
    return jnp.sum(u**2 * errors, axis=1)


def entropy(u, errors):
    return jnp.sum(u * errors + 1.5 * u * jnp.log(u), axis=1)


def hard(u, errors):
    return jnp.sum(u * errors, axis=1)


def links(u):
    agreement = jnp.sum(u[EDGES[:, 0]] * u[EDGES[:, 1]], axis=1)
    return 0.7 * jnp.sum(jnp.where(SIGNS > 0, SIGNS * (1 - agreement), -SIGNS * agreement))


def stiff(u):
    return 200 * jnp.sum((u[0] - u[-1]) ** 2) + 300 * jnp.sum((u.mean(axis=0) - 1 / 3) ** 2)


# A rule joins with one line: the rule, each row's loss, the penalty, and the sizes that it fixes.
FORMS = {
    "fuzzy links": (Coupled(Fuzzy(2.0), Neighbors(EDGES, 0.7, SIGNS)), fuzzy, links, None),
    "entropy sizes": (Balanced(Entropy(1.5), SHARES), entropy, None, SHARES),
    "entropy stiff": (Coupled(Entropy(1.5), stiff), entropy, stiff, None),
    "hard links": (Coupled(Hard(), Neighbors(EDGES, 0.7, SIGNS)), hard, links, None),
    "fuzzy sizes": (Balanced(Fuzzy(2.0)), fuzzy, None, np.full(3, 1 / 3)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (k > 0)) for k, n in enumerate(FORMS)]
)
def test_a_fit_is_a_minimum_of_the_joint_loss(name):
    rule, of_rows, penalty, shares = FORMS[name]
    objective = fj.Objective(Point(), rule, 3)
    evaluate = jax.jit(lambda *both: (objective.loss(*both), objective.memberships(*both)))

    @jax.jit
    @jax.value_and_grad
    def joint(flat, x, w):
        centers, u = flat[:6].reshape(3, 2), flat[6:].reshape(N, 3)
        return w @ of_rows(u, jnp.sum((x[:, None] - centers) ** 2, 2)) + (
            penalty(u) if penalty else 0
        )

    for seed in untidy.seeds(2):
        x, w = rows(seed)
        sums, totals = np.kron(np.eye(N), np.ones(3)), np.ones(N)
        if shares is not None:
            sums, totals = (
                np.r_[sums, np.kron(w, np.eye(3))[1:]],
                np.r_[totals, shares[1:] * w.sum()],
            )
        options = {
            "constraints": optimize.LinearConstraint(
                np.pad(sums, [(0, 0), (6, 0)]), totals, totals
            ),
            "bounds": [(None, None)] * 6 + [(1e-14, 1)] * (3 * N),
            "options": {"maxiter": 300, "ftol": 1e-12},
        }

        def minimum(start, x=x, w=w, options=options):
            return optimize.minimize(joint, start, (x, w), "SLSQP", jac=True, **options).fun

        fit = fj.solve(objective, data := fj.Data(x, weights=w), KEY)
        loss, u = evaluate(fit.params, data)
        ours = np.r_[fit.params.clusters.center.ravel(), np.maximum(u, 1e-14).ravel()]
        assert fit.converged
        assert_allclose([loss, joint(ours, x, w)[0]], fit.loss, rtol=1e-10)
        assert_allclose(sums @ ours[6:], totals, atol=1e-9)
        assert_allclose(fit.sizes, w @ u, atol=1e-6)
        assert fit.loss <= minimum(ours) + 1e-7
        assert fit.loss <= minimum(np.r_[x[[0, 10, 15]].ravel(), np.full(3 * N, 1 / 3)]) + 1e-7


def test_balanced_entropy_is_sinkhorns_scaling_at_any_temperature():
    errors = np.sum((X - X[[0, 1, 2], None]) ** 2, axis=2)
    memberships = jax.jit(lambda t: Balanced(Entropy(t)).memberships(errors))
    logs = -errors / 1.5
    for _ in range(2000):
        logs = special.log_softmax(special.log_softmax(logs, axis=1), axis=0)
    assert_allclose(memberships(1.5), np.exp(logs), atol=1e-10)
    rows, places = optimize.linear_sum_assignment(np.repeat(errors, 6, axis=0).T)
    assert_allclose(memberships(1e-5), np.eye(3)[places // 6].T[:, rows], atol=1e-6)


def test_linked_rows_with_equal_errors_part():
    rule = Coupled(Entropy(0.1), Neighbors([[0, 1]], 5.0, [-1]))
    u = jax.jit(rule.memberships)(np.array([[0.0, 0.0], [1.0, 1.0]]))
    assert u[:, 0] @ u[:, 1] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fuzzy links", "entropy sizes"])
def test_a_fit_has_its_derivatives_and_keeps_the_contracts(name):
    objective = fj.Objective(Point(), FORMS[name][0], 3)
    check_partition(objective.partition)
    check_objective(objective, fj.Data(X, weights=W))

    def results(shift):
        data = fj.Data(X + shift * np.eye(N, 2), weights=W)
        fit = fj.solve(objective, data, KEY, init=X[[0, 10, 15]])
        return jnp.r_[fit.loss, fit.sizes, fit.params.clusters.center.ravel()]

    differences = (results(1e-3) - results(-1e-3)) / 2e-3
    assert_allclose(jax.jit(jax.jacrev(results))(0.0), differences, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fuzzy links", "entropy sizes"])
def test_an_estimator_keeps_labels_assigns_new_rows_and_is_saved(name, tmp_path):
    rule, labels = FORMS[name][0], np.r_[2, np.full(N - 1, -1)]
    model = fj.FuzzyCMeans(partition=rule).fit(X, sample_weight=W, known_labels=labels)
    assert model.converged_
    assert_array_equal(model.memberships_[0], [0, 0, 1])
    assert_allclose(model.memberships(X)[1:], model.memberships_[1:], atol=1e-9)
    alone = rule.rule.memberships(model.errors(X[1:]).T).T
    assert_allclose(
        model.memberships(X[1:]), alone if "links" in name else model.memberships_[1:], atol=1e-9
    )
    fj.save(model, tmp_path / "model")
    for copy in (fj.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.memberships(X[3:]), model.memberships(X[3:]))
        assert repr(copy.summary()) == repr(model.summary())
    fj.plot.overview(model, X).clear()


@pytest.mark.slow
def test_an_image_races_uncoupled_and_is_finished_coupled():
    truth = np.repeat(np.arange(3), [50 * 96, 30 * 96, 16 * 96])
    noisy = truth + 0.4 * np.random.default_rng(0).normal(size=truth.shape)
    rule = Coupled(Entropy(0.32), Neighbors(grid_edges((96, 96)), 0.4))
    model = fj.FuzzyCMeans(partition=rule).fit(noisy[:, None])
    assert model.converged_
    assert (
        np.mean(model.labels_ == truth) > 0.99 > 0.87 > np.mean(noisy.round().clip(0, 2) == truth)
    )


@pytest.mark.slow
def test_links_choose_among_the_optima_of_a_race():
    rng, n = np.random.default_rng(0), 96 * 96
    side, wider_side = np.arange(n) >= n / 2, rng.random(n) < 0.5
    x = np.c_[3.0 * side, 3.3 * wider_side] + 0.3 * rng.normal(size=(n, 2))
    rule = Coupled(Entropy(1.0), Neighbors(grid_edges([n]), 3.0))
    model = fj.FuzzyCMeans(2, partition=rule).fit(x)
    assert fj.analysis.adjusted_rand(side, model.labels_) > 0.99
    assert "race=False" in model.summary().facts["optimum"]


class EqualSizes(Partition):
    def memberships(self, errors):
        def scale(logs, _):
            return jax.nn.log_softmax(jax.nn.log_softmax(logs, axis=1), axis=0), None

        return jnp.exp(jax.lax.scan(scale, -errors / 8, length=100)[0])

    def regularizer(self, memberships):
        return -8 * jax.scipy.special.entr(memberships).sum(axis=0)


class Witness(Partition):
    """Gives each row to the cluster that its place and its weight name."""

    couples_rows = True
    row_weights: jax.Array | None = None

    def for_rows(self, data):
        return Witness(data.weights)

    def memberships(self, errors):
        places = jnp.arange(errors.shape[1]) + self.row_weights.astype(int)
        return jax.nn.one_hot(places % 3, 3, axis=0, dtype=errors.dtype)


def test_a_rule_that_reads_other_rows_without_saying_so_is_found_out():
    fit = fj.solve(fj.Objective(Point(), EqualSizes(), 3), fj.Data(X), KEY, init=X[[0, 10, 15]])
    assert_allclose(fit.sizes, 6)
    with pytest.raises(AssertionError, match="couples_rows"):
        check_partition(EqualSizes())


@pytest.mark.slow
def test_a_users_coupled_rule_sees_the_rows_as_given():
    x, weights = np.tile(X, (500, 1)), np.tile(W, 500)
    model = fj.FuzzyCMeans(partition=Witness(), n_starts=2).fit(x, sample_weight=weights)
    assert_array_equal(model.labels_, (np.arange(len(x)) + weights.astype(int)) % 3)


def solved(rule, data=None, **options):
    return fj.solve(fj.Objective(Point(), rule, 3), data or fj.Data(X), KEY, **options)


LINKED, GAPPY = FORMS["fuzzy links"][0], np.where(np.eye(N, 2, -3), np.nan, X)
REFUSALS = [
    (lambda: solved(Coupled(Fuzzy(), Neighbors([[0, N]]))), "row 18, outside the 18 rows"),
    (lambda: Neighbors([[0, -1]]), "outside the rows"),
    (lambda: Neighbors([[1, 1]]), "to itself"),
    (lambda: Neighbors([[0.5, 1]]), "must be integers"),
    (lambda: Neighbors([[0, 1]], weights=[1, 2]), "1 edges"),
    (lambda: Neighbors([[0, 1]], -1.0), "strength"),
    (lambda: solved(Coupled(Fuzzy(), lambda u: u[0] @ u[N])), "outside the memberships"),
    (lambda: solved(Coupled(Fuzzy(), lambda u: u[0])), "one number"),
    (lambda: Balanced(Entropy(1.0), [0.5, 0.6]), "add up to 1"),
    (lambda: solved(Balanced(Entropy(1.0), [0.5, 0.5])), "each of 3 clusters"),
    (lambda: solved(Balanced(Fuzzy()), fj.Data(X, known_labels=np.arange(N) // 9 - 1)), "fill its"),
    (lambda: Balanced(Hard()), "hard memberships"),
    (lambda: Coupled(Noise(Fuzzy(), 1.0), links), "cannot wrap Noise"),
    (lambda: Noise(LINKED), "couples the rows"),
    (lambda: solved(LINKED, fj.Data(X, groups=np.arange(N) // 2)), "takes no groups"),
    (lambda: solved(Witness(), fj.Data(X, known_labels=np.zeros(N))), "takes no known_labels"),
    (lambda: solved(LINKED, fj.Stream.from_arrays(X)), "not a Stream"),
    (lambda: solved(LINKED, devices=jax.devices()[:2]), "shard='starts'"),
    (
        lambda: solved(LINKED, solver=fj.solvers.Optax(optax.adam(0.1), batch_size=4)),
        "mini-batches",
    ),
    (lambda: fj.bootstrap(fj.FuzzyCMeans(partition=LINKED), X), "cannot resample"),
    (lambda: fj.FuzzyCMeans(partition=LINKED, missing="drop").fit(GAPPY), "by their places"),
    (lambda: fj.GaussianMixture(partition=Balanced(Mixture())).fit(X), "no likelihood"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_grid_has_each_pair_of_adjacent_pixels_once():
    places = np.array(list(np.ndindex(3, 4, 2)))
    steps = np.abs(places[:, None] - places)
    for diagonal, distances in ((False, steps.sum(axis=2)), (True, steps.max(axis=2))):
        wanted = np.argwhere(np.triu(distances == 1)).tolist()
        assert sorted(grid_edges((3, 4, 2), diagonal).tolist()) == wanted
