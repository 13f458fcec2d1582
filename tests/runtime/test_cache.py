"""The cache may save time, and must change nothing else. The script is a user's whole program."""

import json
import os
import stat
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fuzzyjax as fj
from fuzzyjax._utils.atomic import DRAFT_SUFFIX
from fuzzyjax._utils.linalg import safe_divide
from fuzzyjax.runtime import cache, compilation
from fuzzyjax.runtime.programs import quickly_compiled
from tests.processes import PATIENCE, python

SECRET = 0.123456789012345


def halves():
    return quickly_compiled(safe_divide, np.array([1.0, SECRET]), np.array([2.0, 2.0]))[0]


@pytest.mark.slow
def test_a_later_process_compiles_nothing_and_imports_only_what_it_needs(folder):
    def finish(process):
        printed, errors = process.communicate(timeout=PATIENCE)
        assert (process.returncode, errors) == (0, "")
        return json.loads(printed)

    script = "tests.runtime.test_cache"
    with python(script) as one, python(script) as two:  # they write the same entries at once
        first, second = finish(one), finish(two)
    with python(script) as process:
        later = finish(process)
    assert first["losses"] == second["losses"] == later["losses"]
    assert first["n_traced"] > later["n_traced"] == 0
    assert later["kept_settings"]
    assert not {"formulaic", "jaxopt", "matplotlib", "optax", "polars"} & set(later["modules"])


def test_the_folder_is_private_and_holds_no_data(folder):
    halves()
    (entry,) = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, entry)] == [0o700, 0o600]
    assert np.float64(SECRET).tobytes() not in entry.read_bytes()


def test_a_function_that_closes_over_rows_is_not_stored(folder):
    rows = np.full(20, SECRET)
    assert quickly_compiled(lambda shift: (shift + rows).max(), np.zeros(())) == SECRET
    assert not list(folder.glob("*"))


def test_functions_that_differ_only_in_the_argument_that_they_read(folder):
    pair = np.ones(2), np.zeros(2)
    assert quickly_compiled(lambda x, y: x.sum(), *pair) == 2
    assert quickly_compiled(lambda x, y: y.sum(), *pair) == 0


def _change_a_byte(entry, _):
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)


@pytest.mark.parametrize(
    ("harm", "n_compiled"),
    [
        (lambda entry, patch: None, 1),
        (_change_a_byte, 2),
        (lambda entry, patch: entry.write_bytes(entry.read_bytes()[:100]), 2),
        (lambda entry, patch: entry.chmod(0o666), 2),
        (lambda entry, patch: entry.parent.chmod(0o777), 2),
        (lambda entry, patch: patch.setattr(cache, "_environment", lambda: "another CPU"), 2),
        (lambda entry, patch: patch.setattr(cache, "SOURCE", "another release"), 2),
        (lambda entry, patch: patch.setenv("FUZZYJAX_CACHE", "off"), 2),
        (lambda entry, patch: patch.setenv("FUZZYJAX_CACHE", str(entry / "below a file")), 2),
    ],
)
def test_only_a_sound_entry_is_used(harm, n_compiled, folder, restart, compilations, monkeypatch):
    halves()
    harm(next(folder.iterdir()), monkeypatch)
    restart()
    assert (halves(), len(compilations)) == (0.5, n_compiled)


def test_an_entry_that_xla_refuses_is_compiled_again(folder, restart, compilations, monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("not an executable")

    halves()
    restart()
    monkeypatch.setattr(compilation.serialize_executable, "deserialize_and_load", refuse)
    assert (halves(), len(compilations)) == (0.5, 2)


def test_a_full_disk_costs_only_time(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert halves() == 0.5
    assert not list(folder.iterdir())


def test_the_oldest_entries_leave_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    (cache.folder() / "notes.txt").write_text("x" * 5000)
    for age, name in enumerate("ab"):
        cache.write(name, bytes(1000))
        os.utime(folder / (cache._key(name) + cache.SUFFIX), (age, age))
    cache.read("a")
    cache.write("c", bytes(1000))
    assert [cache.read(name) is not None for name in "abc"] == [True, False, True]
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize("suffix", [DRAFT_SUFFIX, ".tmp"])
def test_the_draft_of_a_killed_writer_is_pruned(suffix, folder):
    killed, busy, other = (
        cache.folder() / f".{name}{suffix}" for name in ("0a" * 8, "1b" * 8, "a")
    )
    for path in (killed, busy, other):
        path.touch()
    for path in (killed, other):
        os.utime(path, (0, 0))
    cache.write("a", 1)
    assert [path.exists() for path in (killed, busy, other)] == [False, True, True]


def test_the_default_folder_follows_xdg(tmp_path, monkeypatch):
    monkeypatch.delenv("FUZZYJAX_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "fuzzyjax"


def test_a_loaded_program_may_call_lapack(folder, restart, compilations):
    for _ in range(2):
        roots = quickly_compiled(lambda a: jnp.linalg.cholesky(a), np.full((3, 1, 1), 4.0))
        assert (roots.sum(), len(compilations)) == (6, 1)
        restart()


if __name__ == "__main__":
    traced, lower, settings = [], compilation.Program._lower, dict(jax.config.values)
    compilation.Program._lower = lambda *arguments: traced.append(None) or lower(*arguments)
    X, y = fj.datasets.load_tone()
    losses = [fj.RegressionMixture().fit(X, y).loss_, fj.FuzzyCVarieties().fit(np.c_[X, y]).loss_]
    losses.append(fj.bootstrap(fj.RegressionMixture(), X, y, 8).standard_errors["coef_"].sum())
    kept = all(jax.config.values[name] == value for name, value in settings.items())
    found = {"losses": losses, "n_traced": len(traced), "kept_settings": kept}
    print(json.dumps(found | {"modules": list(sys.modules)}))
