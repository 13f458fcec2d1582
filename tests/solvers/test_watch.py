"""Checkpoints and interruptions. The process that is killed runs this file as a script."""

import functools
import os
import signal
import sys
import threading

import chex
import jax
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax.solvers import watch
from fuzzyjax.solvers.problem import pose
from tests.solvers.families import key
from tests.solvers.processes import PATIENCE, python

OBJECTIVE = fj.Objective(fj.prototypes.Point(), fj.partitions.Fuzzy(2.0), 3)
DATA = fj.Data(np.random.default_rng(0).normal(size=(401, 2)))
OPTIONS = {"n_starts": 24, "race": fj.solvers.Race(100)}  # two batches, then the finalists


def solve(checkpoint, **options):
    return fj.solve(OBJECTIVE, DATA, key(), checkpoint=checkpoint, **OPTIONS | options)


def count_steps(set_attribute, at_step=None, send=None):
    """A list that grows with the steps of watched searches; one of them sends a signal."""
    steps, see = [], watch._Watch.see

    def counting(self, *arguments):
        steps.append(None)
        if len(steps) == at_step:
            os.kill(os.getpid(), send)
            while not self.stop:  # or a search this small would end before the signal is taken
                os.sched_yield()
        return see(self, *arguments)

    set_attribute(watch._Watch, "see", counting)
    return steps


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        steps = count_steps(patch.setattr)
        return solve(tmp_path_factory.mktemp("unbroken") / "fit.npz"), len(steps)


def test_a_killed_search_resumes_to_the_same_fit(unbroken, tmp_path, monkeypatch):
    (expected, n_steps), path = unbroken, tmp_path / "fit.npz"
    with python("tests.solvers.test_watch", path, n_steps - 10) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == -signal.SIGKILL, errors
    steps = count_steps(monkeypatch.setattr)
    chex.assert_trees_all_equal(solve(path), expected)
    assert len(steps) <= 15 < n_steps / 4
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("shard", [None, "rows", "starts"])
def test_ctrl_c_stops_a_search_and_leaves_its_checkpoint(unbroken, shard, tmp_path):
    options = {} if shard is None else {"devices": jax.devices(), "shard": shard}
    path, counts = tmp_path / "fit.npz", []
    with pytest.MonkeyPatch.context() as patch:
        counts.append(count_steps(patch.setattr))
        expected = solve(path, **options)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        counts.append(count_steps(patch.setattr, 60, signal.SIGINT))
        solve(path, **options)
    with pytest.MonkeyPatch.context() as patch:
        counts.append(count_steps(patch.setattr))
        chex.assert_trees_all_equal(solve(path, **options), expected)
    whole, interrupted, resumed = map(len, counts)
    assert interrupted < whole
    assert resumed <= whole - 50
    np.testing.assert_allclose(expected.loss, unbroken[0].loss, rtol=1e-10)


def test_reports_come_while_the_search_runs():
    reported = threading.Event()
    problem = pose(OBJECTIVE, DATA, key())
    assert watch.watched(
        lambda _: reported.wait(PATIENCE), problem, report=lambda _: reported.set()
    )
    assert not watch._watches


@pytest.mark.parametrize(
    "change",
    [
        {"data": fj.Data(DATA.x + 1e-9)},
        {"key": key(1)},
        {"objective": fj.Objective(fj.prototypes.Point(), fj.partitions.Fuzzy(2.1), 3)},
        {"solver": fj.solvers.FixedPoint(accelerate=False)},
        {"n_starts": 25},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_checkpoint_of_another_fit_is_refused_and_kept(change, tmp_path):
    arguments, path = {"objective": OBJECTIVE, "data": DATA, "key": key()}, tmp_path / "fit.npz"
    with pytest.raises(ZeroDivisionError):
        watch.watched(lambda _: 1 / 0, pose(**arguments), path)
    with pytest.raises(ValueError, match="checkpoint of another fit"):
        fj.solve(**arguments | change, checkpoint=path)
    assert path.exists()


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n", b"PK\x03\x04 cut short"])
def test_another_file_is_never_overwritten(content, tmp_path):
    path = tmp_path / "precious"
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a checkpoint"):
        solve(path)
    assert path.read_bytes() == content


def test_a_checkpoint_that_cannot_work_is_refused_at_once(tmp_path):
    with pytest.raises(FileNotFoundError):
        solve(tmp_path / "missing" / "fit.npz")
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(functools.partial(fj.solve, checkpoint=tmp_path / "fit"))(OBJECTIVE, DATA, key())


if __name__ == "__main__":
    watch.SECONDS_BETWEEN_CHECKPOINTS = 0
    count_steps(setattr, int(sys.argv[2]), signal.SIGKILL)
    solve(sys.argv[1])
