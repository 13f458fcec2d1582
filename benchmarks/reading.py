"""Reading tables, beside polars. Both sides end with the numbers in a NumPy matrix."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import row, timed, versus
from fuzzyjax.io import read_table

NAMES = [f"x{j}" for j in range(10)]
READERS = {
    "ours": "from fuzzyjax.io import read_table; read = lambda: read_table(path).numbers(names)",
    "polars": "import polars; read = lambda: polars.read_csv(path).select(names).to_numpy()",
}


def added_memory(reader, path):
    """By how many bytes one read raises the peak of a fresh process. It needs Linux."""
    script = f"""
path, names = {str(path)!r}, {NAMES}
import numpy; {READERS[reader]}
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before = peak(); read(); print(1024 * (peak() - before))
"""
    return int(subprocess.check_output([sys.executable, "-c", script]))


def long_table():
    frame = pl.DataFrame(np.random.default_rng(0).normal(size=(10**6, 10)).round(6), NAMES)
    notes = pl.Series("note", ["plain"] * 9 + ["two\nlines"]).gather(np.arange(10**6) % 10)
    for kind, table in {"": frame, ", with quoted line breaks": frame.with_columns(notes)}.items():
        with tempfile.TemporaryDirectory() as folder:
            table.write_csv(path := Path(folder, "table.csv"))
            yield from beside_polars(f"reading 1,000,000 × 10 numbers{kind}", path)


def beside_polars(work, path):
    ours = timed(lambda: read_table(path).numbers(NAMES))
    theirs = timed(lambda: pl.read_csv(path).select(NAMES).to_numpy())
    np.testing.assert_array_equal(ours.result, theirs.result)
    yield versus(work, ours.seconds, "polars", theirs.seconds)
    if sys.platform == "linux":
        ours, theirs = (added_memory(reader, path) for reader in READERS)
        cells = f"{ours / 1e6:.0f} MB", f"polars, {theirs / 1e6:.0f} MB"
        yield row("the same: memory added", *cells, f"{ours / theirs:.3g}× as much")


def wide_table():
    """The command's time on 20,000 columns, less its time on two."""
    values = np.random.default_rng(0).normal(size=(10, 20_000)).round(6)
    frame = pl.DataFrame(values, [f"x{j}" for j in range(20_000)])

    def command(path, *flags):
        call = [sys.executable, "-m", "fuzzyjax", "regress", path, "--y", "x0", *flags]
        return timed(lambda: subprocess.run(call, capture_output=True), 3).seconds

    with tempfile.TemporaryDirectory() as folder:
        frame.write_csv(wide := Path(folder, "wide.csv"))
        frame[:, :2].write_csv(narrow := Path(folder, "narrow.csv"))
        start_up, theirs = command(narrow), timed(lambda: pl.read_csv(wide)).seconds
        for case, flags in {"one input": ["--x", "x1"], "refusing all as inputs": []}.items():
            ours = max(command(wide, *flags) - start_up, 1e-3)
            work = f"the command on 20,000 columns, {case}: time beyond that on two columns"
            yield versus(work, ours, "polars' read", theirs)
