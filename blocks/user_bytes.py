"""The bytes that the user sends."""

import time
from collections.abc import Iterator
from typing import Any

import zmq

from polarsdr.io.files import Input
from polarsdr.io.zmq.sockets import Endpoint, checked_address
from polarsdr.stream.batches import Bytes
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

# Small, because on a slow link each byte becomes tens of thousands of samples.
_PIECE_BYTES = 1024
_QUEUED_MESSAGES = 16
_COUNTING_S = 0.3  # for the messages that are still queued at the end


class ByteSource(Source):
    """A file, standard input for "-", or a ZeroMQ address at which it binds a PULL socket.

    A file or a pipe is one message, and ends the run. Each ZeroMQ message is a message.
    """

    gives = Bytes

    def __init__(
        self, input: str | None = None, curve_key: str | None = None, curve_peer: str | None = None
    ) -> None:
        if not input:
            raise ValueError(
                "say what to send: --input FILE, --input - for a pipe, or --input "
                "tcp://127.0.0.1:5557 for ZeroMQ messages"
            )
        self._input = str(input)
        self._address = checked_address("input", input) if "://" in self._input else None
        if not self._address and (curve_key or curve_peer):
            raise ValueError(f"CURVE keys are for a ZeroMQ address, not for the file {input}")
        self._curve = curve_key, curve_peer
        self._file: Input | None = None
        self._endpoint: Endpoint | None = None
        self._unsent = memoryview(b"")
        self._ended = False
        self._dropped = 0

    def open(self, context: Context) -> None:
        super().open(context)
        if self._address is None:
            self._file = Input(self._input)
            context.inputs.append(self._file.path)
            return
        self._endpoint = Endpoint(zmq.PULL, *self._curve)
        self._endpoint.socket.rcvhwm = _QUEUED_MESSAGES
        self._endpoint.bind(self._address, context.warn)
        if self._address.startswith("ipc://"):
            context.warn(
                "over ipc, ZeroMQ loses the last messages of a sender that exits before they are "
                "on the air: keep the sender running, or use tcp"
            )

    def read(self, timeout_s: float) -> Bytes | None:
        if self._endpoint:
            return self._read_message(self._endpoint.socket, timeout_s)
        if self._ended or not self._file:
            raise EndOfStream
        data = self._file.read(_PIECE_BYTES, timeout_s)
        if data is None:
            self._ended = True
            return Bytes(b"", ends_message=True)
        return Bytes(data) if data else None

    def counts(self) -> dict[str, Any]:
        return {"messages_dropped": self._dropped}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if self._dropped:
            yield f"{self._dropped:,} queued messages were not sent. Their senders may hold more."

    def close(self) -> None:
        give_up = time.monotonic() + _COUNTING_S
        while self._endpoint and time.monotonic() < give_up and self._endpoint.socket.poll(20):
            self._endpoint.socket.recv_multipart(copy=False)
            self._dropped += 1
        for opened in (self._file, self._endpoint):
            if opened:
                opened.close()

    def _read_message(self, socket: zmq.Socket, timeout_s: float) -> Bytes | None:
        if not self._unsent:
            if not socket.poll(round(timeout_s * 1e3)):
                return None
            self._unsent = memoryview(b"".join(socket.recv_multipart()))
        piece, self._unsent = self._unsent[:_PIECE_BYTES], self._unsent[_PIECE_BYTES:]
        return Bytes(bytes(piece), ends_message=not self._unsent)
