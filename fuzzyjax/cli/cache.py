"""Compiled code, kept between runs in the user's cache folder."""

import os
import sys
from pathlib import Path

MAX_ENTRIES = 200


def switch_on() -> Path | None:
    """Have JAX use the folder, unless there is none or the user has given JAX another."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" in os.environ or (folder := private_folder()) is None:
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder


def private_folder() -> Path | None:
    """The cache folder, if it is wanted and only this user can write to it: it holds code."""
    if os.environ.get("FUZZYJAX_NO_CACHE"):
        return None
    try:
        folder = _user_cache() / "fuzzyjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        prune(folder, keep=MAX_ENTRIES)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    return folder if os.access(folder, os.W_OK) else None


def prune(folder: Path, keep: int) -> None:
    """Delete all of JAX's entries but the newest."""
    entries = sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime)
    for entry in entries[keep:]:
        entry.unlink(missing_ok=True)


def _user_cache() -> Path:
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.path.isabs(folder := os.environ.get(variable, "")):
            return Path(folder)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
