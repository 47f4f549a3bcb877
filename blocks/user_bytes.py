"""The bytes that the user sends."""

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from polarsdr.io.files import STANDARD_STREAM, Input
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.io.packets.kiss import KissInlet
from polarsdr.io.packets.ports import Inlet
from polarsdr.io.packets.udp import UdpInlet
from polarsdr.io.packets.zeromq import ZmqInlet
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import Bytes
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

# Small, because on a slow link each byte becomes tens of thousands of samples.
_PIECE_BYTES = 1024
_INLETS = {"udp": UdpInlet, "kiss": KissInlet}


class ByteSource(Source):
    """Messages: a file, standard input for "-", or each file of a folder, after which the run ends.

    At an address it binds, and takes datagrams, KISS frames, or ZeroMQ messages with PULL.
    """

    gives = Bytes

    def __init__(
        self, input: str | None = None, curve_key: str | None = None, curve_peer: str | None = None
    ) -> None:
        if not input:
            raise ValueError(
                "say what to send: --input FILE, a folder, - for a pipe, or an address such as "
                "udp://127.0.0.1:5000, kiss://127.0.0.1:8001 or, for ZeroMQ, tcp://127.0.0.1:5557"
            )
        self._input, self._scheme = str(input), scheme_of(str(input))
        if self._scheme not in (None, "folder", *_INLETS):
            self._input = checked_address("input", input)
        elif curve_key or curve_peer:
            raise ValueError(f"CURVE keys are for a ZeroMQ address, not for {input}")
        self._curve = curve_key, curve_peer
        self._paths: deque[str] = deque()
        self._file: Input | None = None
        self._inlet: Inlet | None = None
        self._unsent = memoryview(b"")

    def open(self, context: Context) -> None:
        super().open(context)
        if self._scheme in _INLETS:
            self._inlet = _INLETS[self._scheme](self._input, context.warn)
        elif self._scheme in (None, "folder"):
            self._paths += _files_in(self._input) if self._scheme else [self._input]
            context.inputs += ["/dev/stdin" if p == STANDARD_STREAM else p for p in self._paths]
            self._open_next()
        else:
            self._inlet = ZmqInlet(self._input, context.warn, self._curve)

    def read(self, timeout_s: float) -> Bytes | None:
        if self._inlet:
            return self._read_message(self._inlet, timeout_s)
        if not (file := self._file or self._open_next()):
            raise EndOfStream
        data = file.read(_PIECE_BYTES, timeout_s)
        is_named = file.size is not None and file.path != "/dev/stdin"
        name = os.path.basename(file.path) if is_named else None
        if data is None:
            file.close()
            self._file, self.context.backlog = None, len(self._paths)
            return Bytes(b"", True, name)
        return Bytes(data, False, name) if data else None

    def counts(self) -> dict[str, Any]:
        return {"messages_dropped": self._inlet.dropped if self._inlet else 0}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if self._inlet and (dropped := self._inlet.dropped):
            yield f"{dropped:,} queued messages were not sent. Their senders may hold more."

    def close(self) -> None:
        for opened in (self._file, self._inlet):
            if opened:
                opened.close()

    def _open_next(self) -> Input | None:
        self._file = Input(self._paths.popleft()) if self._paths else None
        return self._file

    def _read_message(self, inlet: Inlet, timeout_s: float) -> Bytes | None:
        if not self._unsent:
            if (message := inlet.take(timeout_s)) is None:
                return None
            self._unsent = memoryview(message)
        piece, self._unsent = self._unsent[:_PIECE_BYTES], self._unsent[_PIECE_BYTES:]
        self.context.backlog = inlet.has_more()
        return Bytes(bytes(piece), ends_message=not self._unsent)


def _files_in(folder: str) -> list[str]:
    files = sorted(str(path) for path in Path(folder).glob("[!.]*") if path.is_file())
    if not files:
        raise ValueError(f"there are no files to send in {folder}")
    return files
