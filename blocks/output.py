"""The bytes that the good frames carried, to a file, a pipe or standard output."""

import os
import select
import stat
from typing import Any, BinaryIO

from polarsdr import checks
from polarsdr.io.files import STANDARD_STREAM, check_output, create_output
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context, RunError


class Output(Sink):
    """Writes each batch at once. A reader that is slow holds up the run, but never its end."""

    takes = DecodedFrames

    def __init__(self, output: str, overwrite: bool = False) -> None:
        self._path, self._overwrite = output, checks.flag("overwrite", overwrite)
        self._name = "standard output" if output == STANDARD_STREAM else output
        check_output(output, self._overwrite)
        self._file: BinaryIO | None = None
        self._written = 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._file = create_output(self._path, self._overwrite, context.inputs)
        self._descriptor = self._file.fileno()
        self._can_stall = not stat.S_ISREG(os.fstat(self._descriptor).st_mode)

    def write(self, batch: DecodedFrames) -> None:
        data = memoryview(batch.good_bytes())
        while data and self._has_room():
            try:
                count = os.write(
                    self._descriptor, data[: select.PIPE_BUF if self._can_stall else None]
                )
            except OSError as error:
                raise RunError(f"cannot write {self._name}: {error.strerror}") from None
            data, self._written = data[count:], self._written + count

    def close(self) -> None:
        if self._file:
            self._file.close()

    def counts(self) -> dict[str, Any]:
        return {"bytes_written": self._written}

    def _has_room(self) -> bool:
        while self._can_stall and not select.select([], [self._descriptor], [], 0.05)[1]:
            if self.context.stopping.is_set():
                self.context.warn(f"{self._name} was not being read, and lacks the last frames")
                return False
        return True
