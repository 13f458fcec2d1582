"""An edit of the user's code never gets the program of the code before it."""

import types

import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax.runtime.stages import compiled
from tests.problems import key

DATA = fj.Data([1.0, 3.0])
SOURCE = """
import fuzzyjax as fj

SHIFT, TABLE = 0.0, {"shift": 0.0}

def helper():
    return 0.0

class Settings:
    shift = 0.0

def shifts():
    return SHIFT + TABLE["shift"] + helper() + Settings.shift + settings.shift

class Part(fj.prototypes.Point):
    def errors(self, params, data):
        return super().errors(params, data) + shifts()

custom = fj.prototypes.Custom(lambda p, x, y: ((x - p) ** 2).sum() + shifts(), lambda key: [0.0])
"""


def first_error(prototype, params, data):
    return prototype.errors(params, data)[0]


@pytest.mark.parametrize(
    "edit",
    [
        "SHIFT = 5.0",
        "TABLE['shift'] = 5.0",
        "Settings.shift = 5.0",
        "settings.shift = 5.0",
        "def helper(): return 5.0",
        "helper.__code__ = (lambda: 5.0).__code__",
        SOURCE.replace("+ shifts()", "+ 5.0"),
    ],
    ids=["global", "item", "class", "module", "helper", "code", "cell run again"],
)
@pytest.mark.parametrize("is_new_process", [False, True])
def test_an_edit_is_seen(edit, is_new_process, folder, restart):
    notebook = {"__name__": "notebook", "settings": types.ModuleType("settings")}
    notebook["settings"].shift = 0.0

    def errors():
        center = np.zeros(1)
        pairs = (
            (notebook["custom"], center),
            (notebook["Part"](), fj.prototypes.PointParams(center)),
        )
        return [compiled(first_error, *pair, DATA, is_small=True) for pair in pairs]

    exec(SOURCE, notebook)
    assert errors() == [1, 1]
    exec(edit, notebook)
    if is_new_process:
        restart()
    assert errors() == [6, 6]


def test_a_fit_follows_an_array_that_its_error_closes_over(folder):
    shift = np.zeros(1)
    part = fj.prototypes.Custom(lambda p, x, y: ((x + shift - p) ** 2).sum(), lambda _: np.zeros(1))
    for value in (0, 10):
        shift[:] = value
        fit = fj.solve(fj.Objective(part, n_clusters=1), DATA, key(), init=[[0.0]])
        np.testing.assert_allclose(fit.params.clusters, [[2 + value]])
