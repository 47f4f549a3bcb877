"""The folder of sockets that only their user can open, where each running receiver has its own."""

import fcntl
import hashlib
import itertools
import os
import re
import stat
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from polarsdr.io.zmq.control import ControlSocket
from polarsdr.io.zmq.ipc import is_abandoned

_SUFFIX, _CONTROL_SUFFIX = ".pub", ".ctl"
_NAME_LETTERS = 16
# A socket's path holds 103 bytes on macOS. This leaves room for a name, its number and a suffix.
_LONGEST_FOLDER = 72


def private_folder() -> Path:
    """The user's folder of sockets, made if need be. Raises `OSError` if others could open it."""
    wanted = ""
    with suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a missing XDG_RUNTIME_DIR, as in any container
        wanted = platformdirs.user_runtime_dir("polarsdr")
        if len(os.fsencode(wanted)) <= _LONGEST_FOLDER:
            return _made_private(Path(wanted))
    # The digest keeps apart sessions whose own folders differ.
    digest = hashlib.sha256(os.fsencode(wanted)).hexdigest()[:12]
    return _made_private(Path(f"/tmp/polarsdr-{os.getuid()}-{digest}"))


def _made_private(folder: Path) -> Path:
    """Make the folder, or check it. One that is open to others may hold their sockets."""
    for each in (folder.parent, folder):
        each.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not a folder of your own")
    return folder


def addresses_in(folder: Path) -> set[str]:
    """Where receivers publish. A killed one's address stays, until the next receiver starts."""
    return {f"ipc://{path}" for path in folder.glob(f"*{_SUFFIX}")}


def controls_in(folder: Path) -> dict[str, Path]:
    """The control sockets of the receivers that run, by their names."""
    paths = sorted(folder.glob(f"*{_CONTROL_SUFFIX}"))
    return {path.stem: path for path in paths if not is_abandoned(str(path))}


class PrivateSocket:
    """Calls `bind` with the flowgraph's first free address: zmq-rx-1.pub, zmq-rx-2.pub, ...

    So a receiver that restarts gets its `name` again, and its subscribers find it by themselves.
    `control` listens beside it, at zmq-rx-1.ctl.
    """

    def __init__(self, flowgraph: str, bind: Callable[[str], object]) -> None:
        folder = private_folder()
        stem = re.sub(r"[^A-Za-z0-9]+", "-", flowgraph)[:_NAME_LETTERS].strip("-") or "receiver"
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)  # receivers that start together take turns
            for path in folder.glob(f"*{_SUFFIX}"):
                if is_abandoned(str(path)):
                    path.with_suffix(_CONTROL_SUFFIX).unlink(missing_ok=True)
                    path.unlink(missing_ok=True)
            paths = (folder / f"{stem}-{number}{_SUFFIX}" for number in itertools.count(1))
            self._path = next(path for path in paths if not os.path.lexists(path))
            self.name, self.address = self._path.stem, f"ipc://{self._path}"
            bind(self.address)
            control_path = self._path.with_suffix(_CONTROL_SUFFIX)
            control_path.unlink(missing_ok=True)  # the name is ours, so it is a dead receiver's
            self.control = ControlSocket(control_path)
        finally:
            os.close(lock)

    def remove(self) -> None:
        """Remove both paths. Call it before the socket closes, when another may take its path."""
        self.control.close()
        self._path.unlink(missing_ok=True)
