"""A file, a pipe or standard output that a sink writes."""

import os
from typing import BinaryIO

from polarsdr.base import checks
from polarsdr.io.files import STANDARD_STREAM, check_output, empty, open_output, write_all
from polarsdr.stream.context import Context, RunError
from polarsdr.stream.receipts import Undelivered


class OutputFile:
    """An unbuffered output. A slow reader holds up the run, but never its end.

    A file that holds something is replaced with `overwrite`, added to with `append`, or refused.
    """

    def __init__(self, path: str, overwrite: bool, append: bool) -> None:
        self.path, self.appends = path, checks.flag("append", append)
        self.name = "standard output" if path == STANDARD_STREAM else path
        self._may_exist = checked_overwrite(overwrite, append) or append
        check_output(path, self._may_exist)
        self._file: BinaryIO | None = None
        self._has_begun = False
        self.written = 0
        self.is_cut_short = False

    def open(self, context: Context) -> None:
        """Open and lock it, without changing what it holds."""
        self._context = context
        self._file = open_output(self.path, self._may_exist, context.inputs)
        if self.path != STANDARD_STREAM:
            context.inputs.append(self.path)
            if self.appends and self._file.seekable():
                self._file.seek(0, os.SEEK_END)

    def begin(self) -> None:
        """Empty it, unless it appends. `open` does not, as a later stage may refuse the run."""
        assert self._file
        if not (self._has_begun or self.appends):
            empty(self._file)
        self._has_begun = True

    def write(self, data: bytes) -> None:
        """Write all of `data`, unless the run stops first. Raises `RunError` if that fails."""
        assert self._file
        self.begin()
        if self.is_cut_short:  # what came after a hole would hide it
            return
        try:
            count = write_all(self._file, data, self._context.stopping)
        except OSError as error:
            self._context.report(Undelivered())
            raise RunError(f"cannot write {self.name}: {error.strerror}") from None
        self.written += count
        if count < len(data):
            self.is_cut_short = True
            self._context.report(Undelivered())
            self._context.warn(f"{self.name} was not being read, and lacks the last frames")

    def close(self) -> None:
        """Close it, if it was opened."""
        if self._file:
            self._file.close()


def checked_overwrite(overwrite: bool, append: bool) -> bool:
    """`overwrite`, after a check that `append` is not set too."""
    if checks.flag("overwrite", overwrite) and checks.flag("append", append):
        raise ValueError("--append keeps the file, and --overwrite replaces it: give only one")
    return overwrite
