"""Writing a file so that readers, and whoever comes after a crash, see all of it or none."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def make_folder(folder: Path, option: str) -> None:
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
    """A new file, which takes the place of `path` once complete and, with `sync`, on the disk."""
    draft = f".{path.name}.{os.getpid()}.tmp"
    try:
        with ExitStack() as stack:
            folder = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            stack.callback(path.with_name(draft).unlink, missing_ok=True)
            nameless = _open_nameless(path.parent)
            file = stack.enter_context(open(nameless or path.with_name(draft), "wb"))
            yield file
            file.flush()
            if sync:
                os.fsync(file.fileno())
            if nameless:
                os.link(f"/proc/self/fd/{nameless}", draft, dst_dir_fd=folder)
            os.replace(path.with_name(draft), path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _open_nameless(folder: Path) -> int | None:
    """Where Linux allows it. A killed writer then leaves no draft, which Polars would trip on."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None
