"""Python processes that import the tests' modules and are ended with the test."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

SETTINGS = {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
PATIENCE = 180  # seconds, after which a process is taken to hang


@contextlib.contextmanager
def python(module, *arguments, n_devices=1):
    with subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        cwd=Path(__file__).parents[1],
        env=os.environ | SETTINGS | {"JAX_NUM_CPU_DEVICES": str(n_devices)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()
