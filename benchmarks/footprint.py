"""Memory. It is read from /proc, so it needs Linux."""

import ctypes
import gc
import re
import sys
from pathlib import Path

import numpy as np

import fuzzyjax as fj
from benchmarks.measuring import MissingPeerError, duration, row, timed
from tests.samples import planes


def added_memory(function):
    """The timing of one call, and by how many bytes it raised the peak of resident memory."""

    def read(field):
        return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    if sys.platform != "linux":
        raise MissingPeerError("memory is measured on Linux only")
    gc.collect()  # or what an earlier call left behind would hide as much of this one's
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = read("VmRSS")
    return timed(function, 0).seconds, read("VmHWM") - before


def many_rows():
    def measure(n):
        x, y, *_ = planes(n, 8, 4)
        _, cold = added_memory(lambda: fj.ClusterwiseRegression(4).fit(x, y))
        return (
            *added_memory(lambda: fj.ClusterwiseRegression(4).fit(x, y)),
            cold,
            x.nbytes + y.nbytes,
        )

    (seconds, memory, cold, size), (few_seconds, few_memory, *_) = measure(10**7), measure(10**6)
    work = "10 million × 8, 4 clusters, 32 starts: memory added, with compiling"
    cells = f"{cold / 1e9:.2f} GB", f"the data, {size / 1e9:.2f} GB", f"{cold / size:.2f}× as much"
    yield row(work, *cells)
    ours = f"{duration(seconds)}, {memory / 1e9:.2f} GB"
    theirs = f"1 million rows, {duration(few_seconds)}, {few_memory / 1e9:.2f} GB"
    ratios = f"{seconds / few_seconds:.1f}×, {memory / few_memory:.1f}×"
    yield row("the same, warm: time and memory", ours, theirs, ratios)


def wide():
    rng = np.random.default_rng(0)
    x = np.vstack([rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 500)) for _ in range(2)])
    x += rng.normal(size=x.shape)
    model = fj.FuzzyCVarieties(2, 2, partition=fj.partitions.Fuzzy(1.2))
    model.fit(x)
    seconds, memory = added_memory(lambda: model.fit(x))
    block = 256 * 500**2 * 8
    cells = f"{memory / 1e9:.2f} GB, {duration(seconds)}", f"one block × p², {block / 1e9:.2f} GB"
    work = "c-varieties, 2,000 × 500, 32 starts: memory added, warm"
    yield row(work, *cells, f"{memory / block:.2f}× as much")


def stream():
    x, y, *_ = planes(50_000, 8, 4)

    def measure(n_pieces):
        source = fj.Stream(lambda: (fj.Data(x, y) for _ in range(n_pieces)))
        fj.ClusterwiseRegression(4).fit(source)
        return added_memory(lambda: fj.ClusterwiseRegression(4).fit(source))

    (few_seconds, few), (seconds, many) = measure(10), measure(100)
    ours = f"{many / 1e6:.0f} MB, {duration(seconds)}"
    theirs = f"500,000 rows, {few / 1e6:.0f} MB, {duration(few_seconds)}"
    yield row("a stream of 5 million × 8: memory added, warm", ours, theirs)
