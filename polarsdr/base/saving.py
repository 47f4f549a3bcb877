"""Atomic file writes: a reader, even after a crash, sees all of a file or none of it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def make_folder(folder: Path, option: str) -> None:
    """Create a writable folder, or raise a `ValueError` that names the command's `option`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise ValueError(f"{option} needs a folder, but {folder} is a file") from None
    except OSError as error:
        raise ValueError(f"{option}: cannot create {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise ValueError(f"{option}: cannot write in {folder}: permission denied")


@contextmanager
def replacing(path: Path, sync: bool = True) -> Iterator[BinaryIO]:
    """Open a new file that atomically replaces `path` when the block ends without an error.

    With `sync`, the data reaches the disk first.
    """
    temporary = f".{path.name}.{os.getpid()}.tmp"
    try:
        with ExitStack() as stack:
            folder = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            stack.callback(path.with_name(temporary).unlink, missing_ok=True)
            unnamed = _open_unnamed(path.parent)
            file = stack.enter_context(open(unnamed or path.with_name(temporary), "wb"))
            yield file
            file.flush()
            if sync:
                os.fsync(file.fileno())
            if unnamed:
                os.link(f"/proc/self/fd/{unnamed}", temporary, dst_dir_fd=folder)
            os.replace(path.with_name(temporary), path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _open_unnamed(folder: Path) -> int | None:
    """Open a file without a name where Linux allows it, and otherwise return None.

    A killed writer then leaves no temporary file, on which Polars would fail to read the folder.
    """
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None
