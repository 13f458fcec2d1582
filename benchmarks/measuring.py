"""Timers, the table's rows, and calls of peers in other processes."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

HEADER = """\
| Work | fuzzyjax (first call) | Against | Ratio | Target | Loss: ours, theirs |
| --- | --- | --- | --- | --- | --- |"""
R_HINT = "apt install r-cran-flexmix r-cran-e1071 r-cran-robustbase libopenblas0-pthread"
PYTHON_HINT = (
    "fuzzy-c-means needs NumPy 1, so give it an environment of its own: python -m venv peers; "
    "peers/bin/pip install fuzzy-c-means scikit-fuzzy scipy packaging; "
    "export FUZZYJAX_PEER_PYTHON=$PWD/peers/bin/python"
)


class MissingPeerError(Exception):
    """Says how to install the peer."""


class Timing(NamedTuple):
    warm: float
    cold: float | None
    result: Any = None

    def __str__(self):
        return duration(self.warm) + ("" if self.cold is None else f" ({duration(self.cold)})")


def timed(function, repeats=5):
    """The first call's time, and the best of the later ones. It must wait for its result."""
    times = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return Timing(min(times[1:] or times), times[0], result)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def row(work, ours, theirs, ratio, target, is_met, losses=()):
    shown = ", ".join(f"{loss:.9g}" for loss in losses)
    verdict = target and f"{target}: {'met' if is_met else '**missed**'}"
    return f"| {work} | {ours} | {theirs} | {ratio} | {verdict} | {shown} |"


def faster(work, ours, peer, seconds, target=None, losses=()):
    """A row for which a higher ratio is better."""
    ratio, theirs = seconds / ours.warm, f"{peer}, {duration(seconds)}"
    shown = f"{ratio:.3g}× faster" if ratio >= 1 else f"{1 / ratio:.3g}× slower"
    return row(
        work, ours, theirs, shown, f"{target}×" if target else "", ratio >= (target or 0), losses
    )


def within(work, ours, peer, seconds, target):
    """A row for which a lower ratio is better."""
    ratio, theirs = ours.warm / seconds, f"{peer}, {duration(seconds)}"
    return row(work, ours, theirs, f"{ratio:.3g}× as long", f"within {target}×", ratio <= target)


def in_r(package, script, table):
    """The numbers that `script` prints; it finds `table` as the matrix `d`."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise MissingPeerError(f"R's {package} is missing; on Debian: {R_HINT}")
    opening = (
        f"suppressMessages(library({package})); set.seed(1); options(digits = 15)\n"
        f"d <- matrix(readBin('table', 'double', {table.size}), {len(table)}, byrow = TRUE)\n"
        "seconds <- function(call) system.time(call)[['elapsed']]\n"
    )
    return _numbers_from("Rscript", opening + script, table)


def in_python(module, script, table):
    """As `in_r`, in the interpreter that FUZZYJAX_PEER_PYTHON names."""
    python = os.environ.get("FUZZYJAX_PEER_PYTHON", sys.executable)
    if subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode:
        raise MissingPeerError(f"{module} is missing. {PYTHON_HINT}")
    opening = (
        f"import {module}, numpy, timeit\n"
        f"d = numpy.fromfile('table').reshape({table.shape})\n"
        "seconds = lambda call: min(timeit.repeat(call, number=1, repeat=2))\n"
    )
    return _numbers_from(python, opening + script, table)


def _numbers_from(interpreter, script, table):
    with tempfile.TemporaryDirectory() as folder:
        table.tofile(Path(folder, "table"))
        Path(folder, "script").write_text(script)
        printed = subprocess.check_output([interpreter, "script"], cwd=folder, text=True)
    return [float(number) for number in printed.split()]
