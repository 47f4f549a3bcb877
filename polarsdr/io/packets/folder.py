"""One file for each message."""

import itertools
import os
import re
import unicodedata
from datetime import UTC, datetime
from pathlib import Path

from polarsdr.base.saving import make_folder, replacing
from polarsdr.io.packets.ports import Outlet
from polarsdr.modem.link.message import Message

_LONGEST_STEM, _LONGEST_SUFFIX = 180, 24  # bytes, which leaves room for a number and a draft's name


def plain_name(name: str) -> str:
    """A stranger's name without folders, controls, or a start that hides it or is an option."""
    name = re.split(r"[/\\]", name)[-1]
    name = "".join("_" if unicodedata.category(c)[0] == "C" or c == ":" else c for c in name)
    stem, suffix = os.path.splitext(re.sub(r"^[.\-\s]", "_", name))
    parts = (stem, _LONGEST_STEM), (suffix, _LONGEST_SUFFIX)
    return "".join(part.encode()[:most].decode(errors="ignore") for part, most in parts)


class FolderOutlet(Outlet):
    """A file appears only when it is whole. It replaces another only with `overwrite`."""

    def __init__(self, folder: str, overwrite: bool) -> None:
        self._folder, self._overwrite = Path(folder), overwrite
        make_folder(self._folder, "--output")

    def put(self, message: Message) -> None:
        name = plain_name(message.name or "") or f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}Z.bin"
        stem, suffix = os.path.splitext(name)
        names = itertools.chain([name], (f"{stem}-{n}{suffix}" for n in itertools.count(2)))
        path = next(filter(self._is_free, map(self._folder.joinpath, names)))
        with replacing(path, sync=message.name is not None) as file:
            file.writelines(message.pieces())

    def _is_free(self, path: Path) -> bool:
        return not os.path.lexists(path) or (self._overwrite and path.is_file())
