import io
import json
from typing import NamedTuple

import polars as pl
import pytest

from fuzzyjax.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def rows(self):
        assert self.status == 0, self.err
        return pl.read_csv(io.StringIO(self.out))

    @property
    def error(self):
        assert self.status != 0
        assert self.out == ""
        *notes, last = self.err.splitlines()
        assert all(line.startswith("fuzzyjax: ") and "error" not in line for line in notes)
        assert last.startswith("fuzzyjax: error: ")
        return last


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, default_precision):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(line, *more):
        return Run(main([*line.split(), *more]), *capsys.readouterr())

    return run
