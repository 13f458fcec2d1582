"""Replace a file in one step, or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` once the block has succeeded.

    A failed write leaves the old file whole and nothing else behind. An existing file keeps
    its permissions, and a symbolic link is followed.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "note.txt")
        ...     with atomic_write(path) as file:
        ...         _ = file.write(b"whole")
        ...     path.read_text()
        'whole'
    """
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device has no old content to protect, and must not be replaced.
        with open(path, "wb") as file:
            yield file
        return

    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    # Beside the target, because a rename is atomic only within one file system.
    draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):  # Name the file that the caller knows.
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        if draft.exists():
            draft.unlink()
