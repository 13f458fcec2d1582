"""An edit of the user's code never gets the program of the code before it."""

import copy
import sys
import types

import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax.runtime.fingerprint import snapshot
from fuzzyjax.runtime.programs import quickly_compiled
from tests.problems import key

DATA = fj.Data([1.0, 3.0])
SOURCE = """
import os

import fuzzyjax as fj

SHIFT, TABLE = 0.0, {"shift": 0.0}

def helper():
    return 0.0

class Settings:
    shift = 0.0

class Named:
    __name__, shift = "named", 0.0
    def __call__(self):
        return self.shift

def imported():
    from local_settings import shift
    return shift + float(os.environ.get("FUZZYJAX_TEST_SHIFT", 0))

helper.shift, named = 0.0, Named()

def shifts():
    hidden = getattr(helper, "shift", 0) + named() + imported()
    return SHIFT + TABLE["shift"] + helper() + Settings.shift + settings.shift + hidden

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
        "helper.shift = 5.0",
        "named.shift = 5.0",
        "import local_settings; local_settings.shift = 5.0",
        "os.environ['FUZZYJAX_TEST_SHIFT'] = '5'",
        pytest.param(SOURCE.replace("+ shifts()", "+ 5.0"), id="cell run again"),
    ],
)
@pytest.mark.parametrize("is_new_process", [False, True])
def test_an_edit_is_seen(edit, is_new_process, folder, restart, monkeypatch):
    notebook = {"__name__": "notebook", "settings": types.ModuleType("settings")}
    monkeypatch.setitem(sys.modules, "local_settings", types.ModuleType("local_settings"))
    monkeypatch.setenv("FUZZYJAX_TEST_SHIFT", "0")
    notebook["settings"].shift = sys.modules["local_settings"].shift = 0.0

    def errors():
        center = np.zeros(1)
        pairs = (
            (notebook["custom"], center),
            (notebook["Part"](), fj.prototypes.PointParams(center)),
        )
        return [quickly_compiled(first_error, *pair, DATA) for pair in pairs]

    exec(SOURCE, notebook)
    assert errors() == [1, 1]
    exec(edit, notebook)
    if is_new_process:
        restart()
    assert errors() == [6, 6]


@pytest.mark.parametrize("name", ["code", "optax", "fuzzyjax.mine"])
def test_a_users_module_may_have_the_name_of_a_library(
    name, tmp_path, folder, restart, monkeypatch
):
    path = tmp_path / name.replace(".", "/") / "model.py"
    for shift in (0.0, 5.0):
        module = types.ModuleType(f"{name}.model")
        module.__file__ = str(path)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        source = SOURCE.replace("+ shifts()", f"+ {shift}")
        exec(compile(source, path, "exec"), vars(module))
        restart()
        params = fj.prototypes.PointParams(np.zeros(1))
        assert quickly_compiled(first_error, module.Part(), params, DATA) == 1 + shift


def test_a_fit_follows_an_array_that_its_error_closes_over(folder):
    shift = np.zeros(1)
    part = fj.prototypes.Custom(lambda p, x, y: ((x + shift - p) ** 2).sum(), lambda _: np.zeros(1))
    for value in (0, 10):
        shift[:] = value
        fit = fj.solve(fj.Objective(part, n_clusters=1), DATA, key(), init=[[0.0]])
        np.testing.assert_allclose(fit.params.clusters, [[2 + value]])


def test_the_source_of_a_stream_is_not_read():
    x = np.zeros((9, 1))
    stream = fj.Stream.from_arrays(x)
    before = snapshot([stream])
    x[0] = 1
    assert snapshot([stream]) == before


def test_what_python_caches_in_a_class_is_no_edit():
    class Settings:
        scale: float = 1.0

    before = snapshot([Settings])
    copy.copy(Settings())  # which notes the class's slots in it
    assert snapshot([Settings]) == before
    assert not before.holds_data


def test_a_function_may_refer_to_fuzzy_numbers():
    def holding(numbers):
        return lambda: numbers

    first, second = (snapshot([holding(fj.FuzzyArray([0.0], spread))]) for spread in (1.0, 2.0))
    assert first.digest != second.digest
