"""An accelerator's plan, run on a CPU: what is uploaded, where it runs, and what is refused."""

import pickle
from collections import Counter

import jax
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax._utils.platforms import as_accelerator
from fuzzyjax.data.blocks import CPU_BLOCK_ROWS, default_block_size
from fuzzyjax.partitions import Fuzzy
from fuzzyjax.prototypes import Linear, Medoid, Point
from fuzzyjax.runtime import compilation, device
from fuzzyjax.search import batching
from fuzzyjax.search.plan import plan
from fuzzyjax.search.problem import make_problem
from tests.problems import FAMILIES, OPTIONS, assert_same_fit, key, plain_fit
from tests.samples import blobs, lines

N_ROWS = 2**14  # enough for a race, and in need of no padding
X, Y, _ = lines(N_ROWS)
LINES = fj.Objective(Linear())
FIRST, *_, LAST = jax.devices()


class Tensor:
    """An array that offers only DLPack, as PyTorch's does on a GPU."""

    def __init__(self, values):
        self._values = jax.numpy.asarray(values)

    def __dlpack__(self, **options):
        return self._values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()


@pytest.fixture
def traffic(monkeypatch):
    """Counts calls, and the bytes of all arrays of rows that go up to the device or come down."""
    counts, call = Counter(), compilation.Program.__call__

    def count(way, kind, arrays):
        long = (a for a in jax.tree.leaves(arrays) if isinstance(a, kind) and a.size >= 4096)
        counts[way] += sum(array.nbytes for array in long)

    def called(program, arrays, *rest):
        count("up", np.ndarray, arrays)
        counts["calls"] += 1
        return call(program, arrays, *rest)

    def counting(way, kind, function):
        return lambda first, *a, **k: count(way, kind, first) or function(first, *a, **k)

    monkeypatch.setattr(compilation.Program, "__call__", called)
    monkeypatch.setattr(jax, "device_put", counting("up", np.ndarray, jax.device_put))
    for name in ("asarray", "isfinite", "count_nonzero"):
        monkeypatch.setattr(np, name, counting("down", jax.Array, getattr(np, name)))
    return counts


@pytest.fixture
def places(monkeypatch):
    """The devices on which results are computed."""
    seen, on_host = set(), compilation._on_host
    monkeypatch.setattr(compilation, "_on_host", lambda a: seen.update(a.devices()) or on_host(a))
    return seen


def assert_finds_the_lines(fit):
    assert fit.converged
    np.testing.assert_allclose(np.sort(fit.params.clusters.coef.ravel()), [-1, 2], atol=0.02)


@pytest.mark.parametrize("convert", [np.array, Tensor], ids=["host", "device"])
@pytest.mark.slow
def test_rows_are_uploaded_once_and_those_on_the_device_never_leave_it(convert, request):
    columns = [convert(column) for column in (X, Y, np.ones(N_ROWS))]
    traffic = request.getfixturevalue("traffic")
    with as_accelerator():
        assert_finds_the_lines(fj.solve(LINES, fj.Data(*columns), key()))
    assert (traffic["up"], traffic["down"]) == (3 * Y.nbytes * (convert is np.array), 0)
    assert traffic["calls"] <= 16


@pytest.mark.slow
def test_a_medoids_candidates_are_uploaded_once_too(traffic):
    with as_accelerator():
        assert fj.solve(fj.Objective(Medoid(X.copy())), fj.Data(X), key()).converged
    assert (traffic["up"], traffic["down"]) == (3 * X.nbytes, 0)


@pytest.mark.slow
def test_a_stream_is_uploaded_once_in_each_pass(traffic):
    start = [[1.5, 2.0], [29.0, -1.0]]
    with as_accelerator():
        fit = fj.solve(LINES, fj.Stream.from_arrays(X, Y, chunk_rows=4096), key(), init=start)
    assert_finds_the_lines(fit)
    assert traffic["up"] == fit.n_iter * 3 * Y.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_an_accelerators_plan_finds_the_fit_of_a_cpus(family):
    objective, data = FAMILIES[family]
    with as_accelerator():
        fit = fj.solve(objective, jax.device_put(data, FIRST), key(), n_starts=OPTIONS["n_starts"])
    assert_same_fit(fit, plain_fit(family), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shard", ["rows", "starts"])
def test_several_accelerators_get_the_rows_once(shard, traffic):
    with as_accelerator():
        fit = fj.solve(LINES, fj.Data(X, Y), key(), devices=jax.devices(), shard=shard)
    assert_finds_the_lines(fit)
    assert traffic["up"] == 3 * 8 * (N_ROWS + 4096)  # and the sample that they have put together


def test_a_pass_has_no_branch_and_no_loop_of_unknown_length():
    def one_pass(rows, m):
        objective = fj.Objective(Point(), Fuzzy(m))
        return fj.solvers.alternate(objective, objective.init(key(), rows.example), rows)

    with as_accelerator():
        rows = make_problem(fj.Objective(Point()), fj.Data(X), key(), block_size=4096).rows
        traced = jax.jit(one_pass).trace(rows, 2.0)
    text = str(traced.jaxpr)
    assert "while[" not in text  # a counted loop is a scan
    # All that is left is `materialize`'s choice of a platform, and its branch for a CPU.
    assert text.count("cond[") == 2 * text.count("platform_index")
    assert "stablehlo.sign" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_the_plan_follows_the_memory_and_what_a_prototype_holds_for_a_row():
    def planned(objective, memory):
        with as_accelerator(memory=memory):
            problem = make_problem(objective, fj.Data(X), key(), n_starts=1000)
            return problem.block_size, plan(problem)

    points, medoids = fj.Objective(Point()), fj.Objective(Medoid(X, fj.distances.euclidean))
    (block, roomy), (_, tight) = planned(points, 2**36), planned(points, 2**28)
    assert (block, roomy.chunk_size) == (32_768, 1024)
    assert tight.chunk_size > 1
    assert tight.chunk_size * tight.floats_per_start * 8 <= 2**28 / 4
    assert tight.most_finalists > 1
    assert planned(medoids, 2**30)[0] * N_ROWS * 8 <= 2**30 / 4


def test_a_generalized_linear_model_is_measured_too():
    objective = fj.Objective(fj.prototypes.GeneralizedLinear(), fj.partitions.Mixture())
    with as_accelerator():
        assert make_problem(objective, fj.Data(X, Y), key()).block_size == default_block_size()


@pytest.mark.parametrize(
    ("objective", "memory", "subject"),
    [(LINES, 2**18, "the rows would"), (fj.Objective(Linear(), n_clusters=50), 2**22, "one start")],
)
def test_a_fit_that_cannot_fit_is_refused(objective, memory, subject):
    with as_accelerator(memory=memory), pytest.raises(ValueError, match=f"{subject} .* GiB"):
        fj.solve(objective, fj.Data(X, Y), key())


def test_a_batch_keeps_to_the_budget(monkeypatch):
    def total(x):
        return jax.numpy.outer(x, x).sum()

    sizes, chunks_of, x = [], batching.chunks_of, np.ones((100, 256))
    monkeypatch.setattr(batching, "chunks_of", lambda a, n: sizes.append(n) or chunks_of(a, n))
    with as_accelerator(memory=2**25):
        np.testing.assert_array_equal(fj.batch(total)(Tensor(x)), 256**2)
        with pytest.raises(ValueError, match="a batch of 100 would need"):
            fj.batch(total, batch_size=100)(x)
    assert sizes == [3]


@pytest.mark.slow
def test_a_fit_and_its_predictions_stay_on_the_device_that_was_named(places):
    x = blobs()[0]
    model = fj.FuzzyCMeans(devices=[LAST]).fit(x)
    labels = model.predict(x)
    fj.FuzzyCMeans().fit(jax.device_put(x, LAST)).predict(x)
    fit = fj.solve(fj.Objective(Point()), fj.Data(jax.device_put(x, LAST)), key())
    assert places == fit.loss.devices() == {LAST}
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(x), labels)


def test_a_cpu_fit_beside_an_accelerator_is_a_cpu_fit():
    with as_accelerator(devices=[FIRST]):
        assert default_block_size() > CPU_BLOCK_ROWS
        with device.on(device.host()):
            problem = make_problem(LINES, fj.Data(X, Y), key(), devices=[device.host()])
            assert compilation._can_be_stored(set())
    assert (problem.mesh, problem.block_size) == (None, CPU_BLOCK_ROWS)
    assert problem.rows.span is not None


def test_float64_is_refused_only_where_a_tpu_would_compute_in_it(places):
    x = blobs()[0]
    model = fj.FuzzyCMeans().fit(x)
    places.clear()
    with as_accelerator("tpu", devices=[FIRST]):
        with pytest.raises(ValueError, match="dtype='float32'"):
            fj.FuzzyCMeans().fit(x)
        with pytest.raises(ValueError, match="a TPU has no float64"):
            fj.solve(LINES, fj.Data(X, Y), key())
        np.testing.assert_array_equal(model.predict(x), model.labels_)
        fj.LeastAbsoluteRegression().fit(X[:20], Y[:20]).predict(X[:20])  # SciPy solves it
    assert places
    assert FIRST not in places


def test_estimators_read_dlpack():
    x, weights = blobs()[0], np.linspace(1, 2, 150)
    expected = fj.FuzzyCMeans().fit(x, sample_weight=weights)
    model = fj.FuzzyCMeans().fit(Tensor(x), sample_weight=Tensor(weights))
    assert model.loss_ == expected.loss_
    np.testing.assert_array_equal(model.memberships(Tensor(x)), expected.memberships(x))


def test_a_bad_cell_on_the_device_is_named():
    with as_accelerator(), pytest.raises(ValueError, match=r"y has NaN or infinity: row 7\b"):
        fj.solve(LINES, fj.Data(X, jax.numpy.asarray(Y).at[7].set(np.nan)), key())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_prototypes_own_predict_multiplies_at_full_precision(family):
    objective, data = FAMILIES[family]
    prototype = objective.prototype
    params = jax.eval_shape(lambda: prototype.init(key(), data))
    text = (
        jax.jit(lambda params, x: prototype.predict(params, x[0])).lower(params, data.x).as_text()
    )
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)
