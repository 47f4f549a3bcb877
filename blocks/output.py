"""The good frames' bytes, or soft symbols, to a file, a pipe or standard output."""

import os
from typing import Any, BinaryIO

from polarsdr.base import checks
from polarsdr.blocks.packet_output import open_outlet
from polarsdr.io.files import STANDARD_STREAM, check_output, empty, open_output, write_all
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.io.packets.ports import Outlet
from polarsdr.stream.batches import DecodedFrames, LinkFrames, Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context, RunError


class Output(Sink):
    """Writes each batch at once. A reader that is slow holds up the run, but never its end.

    With `append`, a file keeps what it holds. A folder or an address gets whole messages.
    """

    takes = DecodedFrames

    def __init__(
        self,
        output: str,
        overwrite: bool = False,
        append: bool = False,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        if checks.flag("append", append) and overwrite:
            raise ValueError("--append keeps the file, and --overwrite replaces it: give only one")
        self._path, self._overwrite = output, checks.flag("overwrite", overwrite) or append
        self._name = "standard output" if output == STANDARD_STREAM else output
        self._curve = curve_key, curve_peer
        self._outlet: Outlet | None = None
        if not scheme_of(str(output)):
            check_output(output, self._overwrite)
        self._file: BinaryIO | None = None
        self._written = 0
        self._emptied = self._append = append

    def open(self, context: Context) -> None:
        super().open(context)
        if scheme_of(str(self._path)):
            replaces = self._overwrite and not self._append
            self._outlet = open_outlet(str(self._path), replaces, self._curve, context)
            return
        self._file = open_output(self._path, self._overwrite, context.inputs)
        if self._append and self._path != STANDARD_STREAM and self._file.seekable():
            self._file.seek(0, os.SEEK_END)

    def tick(self) -> None:
        self._empty_once()
        if self._outlet:
            self._outlet.tend()

    def write(self, batch: DecodedFrames) -> None:
        if not isinstance(batch, LinkFrames) or (batch.streams and self._file):
            self._write_bytes(batch.good_bytes())
            return
        for message in batch.messages:
            if self._outlet:
                self._outlet.put(message)
                self._written += message.size
            for piece in () if self._outlet else message.pieces():
                self._write_bytes(piece)
        self.context.undelivered |= bool(self._outlet and self._outlet.dropped)

    def flush(self) -> None:
        if self._outlet:
            self._outlet.finish(self.context.stopping)
            self.context.undelivered |= bool(self._outlet.dropped)

    def close(self) -> None:
        for opened in (self._file, self._outlet):
            if opened:
                opened.close()

    def counts(self) -> dict[str, Any]:
        dropped = {"messages_dropped": self._outlet.dropped} if self._outlet else {}
        return {"bytes_written": self._written} | dropped

    def _empty_once(self) -> None:
        # Not in `open`: a later stage may still refuse the run, which must then replace nothing.
        if self._file and not self._emptied:
            self._emptied = True
            empty(self._file)

    def _write_bytes(self, data: bytes) -> None:
        assert self._file
        self._empty_once()
        try:
            count = write_all(self._file, data, self.context.stopping)
        except OSError as error:
            raise RunError(f"cannot write {self._name}: {error.strerror}") from None
        self._written += count
        if count < len(data):
            self.context.undelivered = True
            self.context.warn(f"{self._name} was not being read, and lacks the last frames")


class SymbolOutput(Output):
    """Soft symbols as raw little-endian float32, to a file, a pipe or standard output."""

    takes = Samples  # type: ignore[assignment]

    def write(self, batch: Samples) -> None:  # type: ignore[override]
        self._write_bytes(batch.data.astype("<f4").tobytes())
