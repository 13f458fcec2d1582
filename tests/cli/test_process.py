import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from fuzzyjax.cli import cache, files, process

COMMAND = [sys.executable, "-m", "fuzzyjax", "clusterwise", "example:tone", "--y", "tuned"]
USED = b"fuzzyjax: 150 rows; y: tuned; x: stretch_ratio\n"


def test_a_closed_pipe_is_quiet_and_costs_neither_the_model_nor_the_cache():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "--save", "m.fjx"], **pipes) as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (USED, 141)
    assert Path("m.fjx").exists()
    assert list(Path("cache/fuzzyjax").glob("*-cache"))
    assert Path("cache/fuzzyjax").stat().st_mode & 0o777 == 0o700


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_is_quiet(monkeypatch):
    monkeypatch.setenv("FUZZYJAX_NO_CACHE", "1")
    with subprocess.Popen([*COMMAND, "--bootstrap", "1000000"], stderr=subprocess.PIPE) as child:
        assert child.stderr.readline() == USED
        child.send_signal(signal.SIGINT)
        assert child.stderr.read() == b""
        assert child.wait() in (130, -signal.SIGINT)
    assert not os.listdir()


def test_a_call_with_arguments_changes_no_setting(run, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    before = dict(jax.config.values)
    monkeypatch.setattr(files, "read", interrupted)
    assert run("cmeans example:wine") == (130, "", "")
    assert (jax.config.values, os.listdir()) == (before, [])


def test_no_cache_is_kept_where_it_cannot_be_or_others_can_write():
    Path("cache").touch()
    assert cache.private_folder() is None
    Path("cache").unlink()
    cache.private_folder().chmod(0o777)
    assert cache.private_folder() is None


def test_the_cache_keeps_its_newest_entries(monkeypatch):
    monkeypatch.setattr(cache, "MAX_ENTRIES", 2)
    folder = cache.private_folder()
    for time, name in enumerate(["notes", "c-cache", "a-cache", "b-cache"]):
        (folder / name).touch()
        os.utime(folder / name, (time, time))
    assert sorted(os.listdir(cache.private_folder())) == ["a-cache", "b-cache", "notes"]


def test_a_postponed_module_is_imported_only_once_it_is_used(tmp_path, monkeypatch):
    name = "slow_to_import"
    Path(f"{name}.py").write_text("answer = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with process._postponing(name):
        module = __import__(name)
    assert name not in sys.modules
    assert module.answer == sys.modules.pop(name).answer == 42
