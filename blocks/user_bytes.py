"""The bytes that the user sends: files, a pipe, or other programs' packets."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO, Any

from polarsdr.base.settings import FileName, InputFile
from polarsdr.base.terminal import printable
from polarsdr.blocks.packet_input import PacketSource
from polarsdr.io.files import STANDARD_STREAM, Input
from polarsdr.io.packets import outbox
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.stream.batches import Bytes
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Receipt

# Small, because on a slow link each byte becomes tens of thousands of samples.
_PIECE_BYTES = 1024
_MAX_NAMES_SHOWN = 5


class ByteSource(Source):
    """Reads messages to send: a file, standard input for "-", or each file of a folder.

    At an address it binds instead, and takes datagrams, KISS frames, or ZeroMQ messages with PULL.
    One that would go on the air later than `max_delay` after it came is dropped and counted. That
    is 1 s for UDP, and by default the other two hold their senders back instead.
    """

    gives = Bytes

    def __init__(
        self,
        input: FileName | None = None,
        max_delay: float | str | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        if not input:
            raise ValueError(
                "say what to send: --input FILE, a folder, - for a pipe, or an address such as "
                "udp://127.0.0.1:5000, kiss://127.0.0.1:8001 or, for ZeroMQ, tcp://127.0.0.1:5557"
            )
        input, scheme = str(input), scheme_of(str(input))
        self._reader: Source
        if scheme not in (None, "folder"):
            self._reader = PacketSource(input, max_delay, curve_key, curve_peer)
        elif curve_key or curve_peer:
            raise ValueError(f"CURVE keys are for a ZeroMQ address, not for {input}")
        elif max_delay is not None:
            raise ValueError(f"--max-delay is for packets from an address, not for {input}")
        elif scheme or (input != STANDARD_STREAM and os.path.isfile(input)):
            self._reader = _FileSource(input, is_folder=bool(scheme))
        else:
            self._reader = _PipeSource(input)

    def open(self, context: Context) -> None:
        super().open(context)
        self._reader.open(context)

    def read(self, timeout_s: float) -> Bytes | None:
        batch = self._reader.read(timeout_s)
        self.backlog = self._reader.backlog
        return batch

    def acknowledge(self, receipt: Receipt) -> None:
        self._reader.acknowledge(receipt)

    def close(self) -> None:
        self._reader.close()

    def counts(self) -> dict[str, Any]:
        return {"messages_dropped": 0} | self._reader.counts()

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        yield from self._reader.hints(summary)


class _PipeSource(Source):
    """One message without a name, which is sent as it flows."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._input: Input | None = None
        self._has_ended = False

    def open(self, context: Context) -> None:
        super().open(context)
        self._input = Input(self._path)
        context.inputs.append(self._input.path)

    def read(self, timeout_s: float) -> Bytes | None:
        assert self._input
        if self._has_ended:
            raise EndOfStream
        data = self._input.read(_PIECE_BYTES, timeout_s)
        self._has_ended = data is None
        return None if data == b"" else Bytes(data or b"", self._has_ended, flows=True)

    def close(self) -> None:
        if self._input:
            self._input.close()


class _FileSource(Source):
    """A message for each file. One that cannot be sent fails the run, after the others."""

    def __init__(self, path: str, is_folder: bool) -> None:
        self._path, self._is_folder = path, is_folder
        self._folder = path if is_folder else os.path.dirname(path)
        self._waiting: deque[str] = deque()
        self._failed: list[str] = []
        self._copy: IO[bytes] | None = None
        self._name = ""  # of the file that was begun last

    def open(self, context: Context) -> None:
        super().open(context)
        if not self._is_folder:
            context.inputs.append(self._path)
            self._begin(os.path.basename(self._path))
            return
        found = outbox.listing(self._path)
        if found.passed_over:
            context.warn(
                "hidden files, special files and links to folders are not sent: "
                + _listed(found.passed_over)
            )
        if not found.files:
            raise ValueError(f"there are no files to send in {self._path}")
        self._waiting += found.files
        context.inputs += [os.path.join(self._folder, name) for name in found.files]

    def read(self, timeout_s: float) -> Bytes | None:
        if not self._copy:
            if not self._waiting:
                raise EndOfStream
            try:
                self._begin(name := self._waiting.popleft())
            except ValueError as error:
                self._failed.append(name)
                self.context.warn(str(error))
                return None
        assert self._copy
        if not (data := self._copy.read(_PIECE_BYTES)):
            self._copy.close()
            self._copy, self.backlog = None, len(self._waiting)
        return Bytes(data, not data, self._name)

    def close(self) -> None:
        if self._copy:
            self._copy.close()
        if self._failed:
            self.context.fail(
                f"{_file_count(self._failed)} could not be sent: {_listed(self._failed)}"
            )

    def counts(self) -> dict[str, Any]:
        left = len(self._waiting) if self.context.stopping.is_set() else 0
        return {"messages_dropped": len(self._failed) + left}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if left := self._waiting:
            begun = f" The last that it began is {printable(self._name)}." if self._name else ""
            yield f"The run ended with {_file_count(left)} not sent: {_listed(left)}.{begun}"

    def _begin(self, name: str) -> None:
        path = os.path.join(self._folder, name)
        try:
            self._name, self._copy = outbox.name_on_air(name), outbox.snapshot_file(path)
        except ValueError as error:
            raise ValueError(f"cannot send {printable(path)}: {error}") from None


def _file_count(names: Sequence[str]) -> str:
    return "1 file" if len(names) == 1 else f"{len(names):,} files"


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(printable, list(names)[:_MAX_NAMES_SHOWN]))
    more = len(names) - _MAX_NAMES_SHOWN
    return f"{shown} and {more:,} more" if more > 0 else shown
